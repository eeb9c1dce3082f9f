"""The synthetic data have the properties that they claim."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from axprod import datasets, panel
from benchmarks.technologies import ces, s_curve
from tests.support import ROOT, assert_axioms

# Table 1 of Yagi, Chen, Johnson and Morita: the mean, then percentiles 10, 25, 50, 75 and 90.
TABLE = {
    "L": [0.554, 0.217, 0.253, 0.334, 0.539, 0.861],
    "K": [0.283, 0.024, 0.047, 0.100, 0.231, 0.519],
    "va": [0.340, 0.059, 0.093, 0.158, 0.298, 0.567],
}


def test_the_cardboard_firms_match_the_published_table(firms):
    for name, published in TABLE.items():
        assert_allclose([firms[name].mean(), *firms[name].quantile([0.1, 0.25, 0.5, 0.75, 0.9])], published, rtol=0.1)
    assert_allclose(firms[list(TABLE)].skew(), [10.28, 11.87, 11.86], rtol=0.2)
    spells = firms.groupby("firm").year.agg(["min", "max"])
    assert len(firms) == 4316 and (spells["min"] > 1997).any() and (spells["max"] < 2007).any()
    assert firms.year.value_counts().between(370, 430).all()


def test_the_true_technology_keeps_the_axioms_and_its_closed_forms(firms):
    def output(x):
        return datasets.cardboard_truth(pd.DataFrame(x, columns=["L", "K"])).output

    assert_axioms(SimpleNamespace(predict=output), firms[["L", "K"]])
    ray = np.outer(np.geomspace(0.1, 30, 4000), [1, 0.4])
    truth = datasets.cardboard_truth({"L": ray[:, 0], "K": ray[:, 1]})
    assert_allclose(truth.mpss, truth.output[np.argmax(truth.output / ray[:, 0])], rtol=2e-3)
    assert_allclose(truth.scale, np.log(output(ray * 1.000001) / truth.output) / 1e-6, rtol=1e-4)
    assert_allclose(
        truth.mrts, (output(ray + [1e-7, 0]) - truth.output) / (output(ray + [0, 1e-7]) - truth.output), rtol=1e-3
    )


def test_the_planted_trends(firms):
    trends = panel.quartile_trends(
        firms.assign(tfp=firms.va / datasets.cardboard_truth(firms).output), ["K", "tfp"], "L"
    )
    assert (trends.K.loc[2006] < trends.K.loc[2003] - 10).all()
    growth = trends.tfp.loc[2007] - trends.tfp.loc[2004]
    assert growth["0-25"] < 6 and growth[["50-75", "75-100"]].min() > 10


def test_the_csv_files_are_the_generators_output(firms):
    pd.testing.assert_frame_equal(pd.read_csv(ROOT / "data/synthetic_cardboard_firms.csv"), firms)
    pd.testing.assert_frame_equal(
        pd.read_csv(ROOT / "data/synthetic_cardboard_plants.csv"), datasets.load_cardboard_plants()
    )


def test_the_papers_designs():
    data = datasets.simulate("nonhomothetic", 2000, 2.0, seed=0)
    assert_allclose(data.truth, s_curve(ces(data.x1, data.x2, 0.25 + 0.3 * data.truth / 15)), atol=1e-9)
    assert_allclose(np.std(data.y - data.truth), 2, rtol=0.05)
    assert_allclose(datasets.true_output("homothetic", data), s_curve(ces(data.x1, data.x2)))
    points = datasets.simulate_isoquant(50, seed=0)
    assert_allclose(points.eval("(x1 - true_x1) * true_x1 - (x2 - true_x2) * true_x2"), 0, atol=1e-9)


def test_labour_intensive_firms_peak_at_small_sizes(firms):
    truth = datasets.cardboard_truth(firms)
    assert 0.25 < np.mean(truth.scale < 1) < 0.35
    peaks = truth.mpss.groupby(pd.qcut(firms.K / firms.L, 4, labels=False)).median()
    assert peaks.is_monotonic_increasing and peaks[0] < firms.va.median() < firms.va.quantile(0.9) < peaks[3]
