"""Economic answers against finite differences, closed forms and dense searches."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import axprod
from axprod.datasets import simulate
from benchmarks.technologies import ces
from tests.support import fit, panel, quietly

FITS = {
    "default": lambda: fit(simulate("nonhomothetic", 600, 1.0, seed=0)),
    "homothetic": lambda: fit(simulate("homothetic", 1000, 1.0, seed=0), homothetic=True),
    "basic": lambda: fit(
        simulate("nonhomothetic", 300, 1.0, seed=0), options={"method": "basic", "cov_type": "linear"}
    ),
    "idw": lambda: fit(
        simulate("nonhomothetic", 300, 1.0, seed=0),
        options={"method": "basic", "interpolation": "idw", "cov_type": "linear"},
    ),
    "three inputs": lambda: fit(panel(400, 3), homothetic=False),
    "one input": lambda: fit(panel(200, 1)),
}


@cache
def case(name):
    result = FITS[name]()
    x = pd.DataFrame(result.model.exog, columns=result.exog_names)
    return result, x[result.fittedvalues.rank(pct=True).between(0.4, 0.8)][:12] * 1.0123


@pytest.mark.parametrize("name", FITS)
def test_derivatives_agree_with_finite_differences(name):
    result, at = case(name)
    steps = {
        x: (result.predict(at.assign(**{x: at[x] * (1 + 1e-7)})) - result.predict(at)) / (1e-7 * at[x]) for x in at
    }
    slopes = pd.DataFrame(steps)
    assert_allclose(result.marginal_products(at), slopes, rtol=1e-4, atol=1e-6)
    parts = (slopes * at).div(result.predict(at), axis=0)
    assert_allclose(result.elasticities(at), parts.assign(scale=parts.sum(axis=1)), rtol=1e-4, atol=1e-6)
    if name != "one input":
        assert_allclose(result.mrts(at, ("x2", "x1")), slopes.x2 / slopes.x1, rtol=1e-3)


@pytest.mark.parametrize("name", FITS)
def test_peaks_beat_a_dense_search(name):
    result, at = case(name)
    ray = result.ray(at[:1], points=3000)[1:]
    peak, turn = result.mpss(at[:1]), result.inflection(at[:1])
    assert (peak.output / peak.x1).item() >= (ray.output / ray.x1).max() * (1 - 1e-9)
    assert (result.marginal_products(turn) @ at.iloc[0]).item() >= (
        result.marginal_products(ray) @ at.iloc[0]
    ).max() * 0.9999
    assert_allclose(result.predict(peak), peak.output)


@pytest.mark.parametrize("name", ["default", "homothetic", "three inputs"])
def test_the_elasticity_of_scale_is_one_at_the_most_productive_scale(name):
    result, at = case(name)
    assert result.mpss(at).interior.all()
    assert_allclose(result.elasticities(result.mpss(at)).scale, 1, atol=1e-4)


def test_closed_forms_and_one_isoquant_through_all_inflection_points():
    result, at = case("homothetic")
    peak, turn = result.mpss(at), result.inflection(at)
    assert_allclose(ces(peak.x1, peak.x2), 4**0.2, rtol=0.04)
    assert_allclose(ces(turn.x1, turn.x2), (2 / 3) ** 0.2, rtol=0.08)
    assert_allclose(result.elasticities(at).scale, 5 / (1 + ces(at.x1, at.x2) ** 5), rtol=0.15)
    assert_allclose(result.predict(turn), turn.output.iloc[0])


@pytest.mark.parametrize(("power", "words"), [(1.3, "among the largest firms"), (0.6, "among the smallest firms")])
def test_the_edge_of_the_data_is_not_reported_as_a_finding(power, words):
    result = fit(panel().eval(f"y = (x1 * x2) ** {power / 2}"))
    assert not result.mpss().interior.any() and words in " ".join(str(result.summary()).split())


@pytest.mark.parametrize("name", FITS)
def test_no_point_of_a_dense_search_beats_either_optimum(name):
    result, at = case(name)
    prices = np.arange(2, 2 + at.shape[1]) / at.mean()
    budget = at.iloc[0] @ prices
    grid = budget * np.random.default_rng(0).dirichlet(np.ones(at.shape[1]), 50_000) / prices.to_numpy()
    with quietly():
        best = result.maximize_output(prices, budget)
        cheapest = result.minimize_cost(prices, best.output)
    assert best.output >= result.predict(grid).max() * (1 - 1e-9) and best.cost == pytest.approx(budget)
    assert cheapest.output == pytest.approx(best.output) and cheapest.cost == pytest.approx(budget, rel=1e-5)


def test_cobb_douglas_spends_in_proportion_to_elasticities_and_warns_outside_the_data():
    result = fit(panel().eval("y = x1**0.6 * x2**0.2"))
    assert_allclose(result.maximize_output({"x2": 0.1, "x1": 3}, 4)[["x1", "x2"]], [1, 10], rtol=2e-3)
    with pytest.warns(axprod.ExtrapolationWarning, match="larger than the largest"):
        result.maximize_output([3, 0.1], 1e6)


@pytest.mark.parametrize("name", ["default", "basic", "idw", "three inputs"])
def test_an_isoquant_yields_its_level(name):
    result, at = case(name)
    level = result.predict(at).iloc[0]
    assert_allclose(result.predict(result.isoquant(level)), level, rtol=1e-8)


def test_answers_say_at_which_controls_they_hold():
    result, point = fit(panel(), "y ~ x1 + x2 | year"), {"x1": 1, "x2": 10}
    typical, late = result.mpss(point), result.mpss(point | {"year": 2004})
    assert typical.attrs["controls"] == {"year": 2002} and "year = 2002" in str(result.summary())
    assert late.output[0] / typical.output[0] == pytest.approx(np.exp(2 * result.params["year"]))


def test_a_missing_value_spoils_only_its_own_row():
    result, at = case("default")
    at = at[:3].assign(x2=[1, np.nan, 1]).set_axis(list("aba"))
    for answer in (result.marginal_products, result.elasticities, result.mrts, result.mpss, result.inflection):
        first = pd.DataFrame(answer(at)).iloc[:, 0]
        assert list(first.index) == list("aba") and first.isna().tolist() == [False, True, False]


def test_output_at_the_peak_of_a_ray_that_lacks_an_input_is_the_prediction_there():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.lognormal(size=(300, 2)), columns=["x1", "x2"])
    index = data.x1**0.9 * data.x2**0.1
    result = axprod.prodfun(
        "y ~ x1 + x2", data.assign(y=index**2 / (1 + index**1.5) * rng.lognormal(0, 0.02, 300))
    ).fit()
    peak = result.mpss({"x1": [1.0], "x2": [0.0]})
    assert_allclose(result.predict(peak[["x1", "x2"]]), peak["output"], rtol=1e-6)
