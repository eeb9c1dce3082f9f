"""The routes that answer for many rows or groups at once, against the same answers one at a time."""

import numpy as np
import pandas as pd
import pytest

import axprod
from axprod._estimation import thresholds
from benchmarks import answers


@pytest.fixture(scope="module")
def data():
    return answers.panel(8000)


@pytest.fixture(scope="module")
def fit(data):
    return axprod.prodfun("va ~ L + K", data, groups="firm", homothetic=False).fit()


def test_averages_of_small_and_large_groups_are_those_of_each_alone(data, fit):
    groups = data.firm.where(data.firm < 4, 0)
    table = fit.average_elasticities(by=groups)
    for group in (0, 2):
        pd.testing.assert_frame_equal(table.loc[group], fit.average_elasticities(weights=1.0 * (groups == group)))
    means = fit.elasticities().groupby(groups).mean().stack()
    assert table.estimate.tolist() == pytest.approx(means.tolist())


@pytest.mark.parametrize("statistic", ["mean", "median", "trimmed"])
def test_markups_by_group_are_those_of_each_alone(data, fit, statistic):
    share, groups = data.wage_bill / data.va, data.firm // 7
    table = fit.average_markups("L", share, by=groups, statistic=statistic)
    alone = fit.average_markups("L", share, weights=1.0 * (groups == 100), statistic=statistic)
    assert table.loc[100].tolist() == pytest.approx(alone.iloc[0].tolist())
    if statistic != "trimmed":
        assert table.estimate.tolist() == pytest.approx(fit.markups("L", share).groupby(groups).agg(statistic).tolist())


def test_a_draws_average_is_the_mean_of_its_rows(fit):
    draws = fit.bootstrap(19, seed=1)
    asked = draws.conf_int(lambda draw: draw.average_elasticities(weights="va").estimate)
    summed = draws.conf_int(lambda draw: np.average(draw.elasticities(), 0, fit.model.endog))
    assert asked.se.tolist() == pytest.approx(summed.se.tolist(), rel=0.05)


def test_rows_that_share_a_search_get_nearly_their_own_intervals(result, firms, monkeypatch):
    rows = pd.concat([firms.assign(L=factor * firms.L) for factor in (0.8, 0.9, 1, 1.1, 1.2)], ignore_index=True)
    shared = result.scale_efficiency(rows, alpha=0.05)
    assert (shared.lower <= shared.estimate).all() and (shared.estimate <= shared.upper).all()
    monkeypatch.setattr(thresholds, "SEARCHES", {})
    own = result.scale_efficiency(rows[::20], alpha=0.05)
    gaps = (shared[::20] - own).abs()
    assert gaps.upper.max() < 0.005 and (gaps.lower < 0.01).mean() > 0.97


def test_a_fit_that_starts_on_a_sample_of_firms_ends_where_one_on_all_rows_does(monkeypatch):
    model = axprod.prodfun("va ~ L + K | C(firm)", axprod.datasets.simulate_industry(2500, 6), groups="firm")
    monkeypatch.setattr(thresholds, "SUBSAMPLE_FIRMS", 250)
    monkeypatch.setattr(thresholds, "SUBSAMPLE_ROWS", 1500)
    tables = []
    for factor in (2, np.inf):
        monkeypatch.setattr(thresholds, "ROWS_PER_SAMPLED", factor)
        tables.append(model.fit().average_elasticities())
    gaps = (tables[0].estimate - tables[1].estimate).abs() / tables[1].se
    assert 0 < gaps.max() < 0.5


def test_the_benchmark_has_an_argument_for_every_method(data, fit, costs, several, tmp_path):
    for found in (fit, costs, several):
        rows = data.assign(**dict.fromkeys(found.exog_names, 1.0))
        names = {name for name, _ in answers.calls(found, rows, tmp_path)}
        assert names >= {name for name in dir(type(found)) if not name.startswith("_")} - {"use_t"}


@pytest.mark.parametrize("name", ["mpss", "inflection"])
def test_interpolated_peaks_are_those_of_a_search(result, firms, name):
    rows = pd.concat([firms, firms.assign(L=1.1 * firms.L)], ignore_index=True)
    interpolated, searched = getattr(result, name)(rows)[::10], getattr(result, name)(rows[::10])
    assert interpolated.interior.equals(searched.interior)
    assert interpolated.L.tolist() == pytest.approx(searched.L.tolist(), rel=2e-3)
