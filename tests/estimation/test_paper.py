"""The paper's algorithms and their variants."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import axprod
from axprod._estimation.paper import isoquant
from axprod._estimation.paper.algorithms import survivors
from axprod._estimation.qp import Solver
from axprod.datasets import simulate
from benchmarks.technologies import ces, s_curve, skewed_inputs, two_lines
from tests.support import assert_axioms, fit, panel, quietly, spanish

DATA = simulate("nonhomothetic", 300, 1.0, seed=0)
VARIANTS = [
    {},
    {"grid": "even"},
    {"grid": "kmeans"},
    {"isoquant_estimator": "cnls", "ray_estimator": "cnls"},
    {"isoquant_estimator": "dcnls", "projection": "distance"},
    {"interpolation": "nearest"},
    {"interpolation": "idw", "bandwidth": 0.2, "angle_bandwidth": 0.3},
    {"levels": [2, 6, 11], "rays": {"x1": [1, 1, 3], "x2": [3, 1, 1]}},
]


@pytest.mark.parametrize(
    ("method", "options"), list(product([{"method": "basic"}, {"method": "iterative", "max_iter": 3}], VARIANTS))
)
def test_every_variant_removes_noise(method, options):
    with quietly():
        result = fit(DATA, options=method | options)
    # The noise has sd 1. Projecting by distance ignores the isoquants, which leaves a bias of about that size.
    assert np.sqrt(np.mean((result.fittedvalues - DATA.truth) ** 2)) < (1.2 if "projection" in options else 0.9)
    if "interpolation" not in options:
        assert_axioms(result, DATA[["x1", "x2"]])


@pytest.mark.parametrize("method", [{"method": "basic"}, {"method": "iterative", "max_iter": 2}])
def test_three_inputs_with_controls(method):
    data = panel(200, 3)
    with quietly():
        result = fit(data, "y ~ x1 + x2 + x3 | year", method, variance="auto")
    assert result.rsquared > 0.8 and result.params["year"] == pytest.approx(0.05, abs=0.02)
    assert (result.check_axioms() < [1e-7, 1e-7, 1e-3]).all()


@pytest.mark.parametrize("method", ["auto", "basic", "iterative"])
@pytest.mark.parametrize(("family", "exponent"), [("linear", 1), ("power", 1e-7), ("ces", -0.7)])
def test_parametric_coefficients_are_in_the_users_units(method, family, exponent):
    data = simulate(n=600, sd=0.2, seed=1).eval("x2 = 3 * x2")
    data["y"] += s_curve(ces(data.x1, data.x2, 0.7, exponent) / 1.5) - data.truth
    params = fit(data, options={"method": method}, isoquants=family, homothetic=True).params
    assert_allclose(params[["weight[x1]", "weight[x2]"]], [0.7, 0.3], atol=0.01)
    assert params.get("sigma", 1 / 1.7) == pytest.approx(1 / 1.7, rel=0.05)


def test_the_power_design_recovers_its_exponent():
    result = fit(simulate("power", 1000, 1.0, seed=0), options={"method": "basic"}, isoquants="power")
    assert result.params["weight[x1]"] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(("method", "low", "high"), [("auto", "small", "large"), ("basic", "level 2", "level 5")])
def test_parametric_isoquants_may_differ_by_level(method, low, high):
    options = {"method": method} | ({"grid": "percentile"} if method == "basic" else {})
    params = fit(simulate("nonhomothetic", 1000, 0.3, 1), options=options, isoquants="ces", homothetic=False).params
    assert 0.15 < params[f"weight[x1, {low}]"] < params[f"weight[x1, {high}]"] - 0.1 < 0.55


def test_the_iterate_returned_has_the_least_error_within_tolerance():
    options = {"method": "iterative", "angle_bandwidth": 0.2, "gap_tolerance": 0.2, "interpolation": "idw"}
    with quietly():
        result = fit(DATA, options=options | {"cov_type": "linear"}, variance="constant")
    history = result.history
    assert_allclose(history.angle_bandwidth, 0.2 + 0.25 * np.arange(len(history)))
    assert np.mean(result.resid**2) == pytest.approx(history.error[history.gap <= 0.2].min())
    assert result.converged and "final gap" in " ".join(str(result.summary(detail=True)).split())


def test_a_gap_that_stays_deletes_and_warns():
    with pytest.warns(axprod.ConvergenceWarning, match="gap tolerance"):
        result = fit(
            DATA,
            options={
                "method": "iterative",
                "max_iter": 2,
                "patience": 1,
                "gap_tolerance": 1e-14,
                "cov_type": "linear",
                "grid": "percentile",
            },
        )
    assert not result.converged and "Deleted for a persistent gap: the" in str(result.summary(detail=True))


def test_the_ray_or_isoquant_that_holds_the_gaps_is_the_one_deleted():
    gaps = np.zeros((4, 3))
    gaps[1] = 0.1
    assert [list(kept) for kept in survivors(gaps)] == [[0, 2, 3], [0, 1, 2]]
    assert [list(kept) for kept in survivors(gaps.T)] == [[0, 1, 2], [0, 2, 3]]


@pytest.mark.parametrize("model", [{}, {"homothetic": True}])
def test_units_and_row_order_do_not_matter(model):
    changed = DATA.assign(y=1e6 * DATA.y, x1=1e-3 * DATA.x1)[::-1]
    expected = fit(DATA, options={"method": "basic"}, **model).fittedvalues
    assert_allclose(fit(changed, options={"method": "basic"}, **model).fittedvalues[::-1] / 1e6, expected, atol=0.01)


def test_algorithm_1_keeps_up_with_a_cobb_douglas_on_skewed_firms():
    data = spanish().query("va > 0")
    results = (
        axprod.prodfun("va ~ L + K", data, groups="firm").fit("basic"),
        axprod.parametric("va ~ L + K", data).fit(),
    )
    ours, peer = (np.mean(result.tfp() - 1 - np.log(result.tfp())) for result in results)
    assert ours < 1.15 * peer


@pytest.mark.parametrize("method", ["basic", "iterative"])
def test_the_error_on_skewed_firms_falls_with_the_noise(method):
    rng = np.random.default_rng(0)
    x = skewed_inputs(1000, 2, rng)
    shocks = rng.normal(size=len(x))
    for sd, most in {0.01: 0.01, 0.25: 0.06}.items():
        model = axprod.ProductionModel(two_lines(x) * np.exp(sd * shocks - sd**2 / 2), x)
        assert np.log(model.fit(method, interpolation="idw").fittedvalues / two_lines(x)).std() < most


def test_the_papers_settings_find_a_peak_of_its_own_on_each_ray_of_the_cardboard_firms(firms):
    model = axprod.prodfun("va ~ L + K", firms, groups="firm")
    result = model.fit("iterative", grid="kmeans", angle_bandwidth=0.2, gap_tolerance=0.05, cov_type="linear")
    assert (result.fittedvalues / axprod.datasets.cardboard_truth(firms).output - 1).abs().median() < 0.04
    mixes = {"L": [1.0] * 3, "K": (firms.K / firms.L).quantile([0.25, 0.5, 0.75]).tolist()}
    assert (np.diff(np.log(result.mpss(mixes).output)) > 0.1).all()
    assert result.decompose().groupby("group").size().min() > 10


def test_a_large_gap_and_a_poor_fit_are_owned_up_to():
    options = {"levels": 3, "rays": 2, "angle_bandwidth": 10, "projection": "distance", "interpolation": "nearest"}
    x = skewed_inputs(300, 2, np.random.default_rng(0)) ** [1, 3]
    with pytest.warns(axprod.ConvergenceWarning) as caught:
        result = axprod.ProductionModel(two_lines(x), x).fit("basic", cov_type="linear", **options)
    for words in ("gap of up to", "worse than a Cobb-Douglas"):
        assert any(words in str(item.message) for item in caught) and words in " ".join(str(result.summary()).split())


@pytest.mark.parametrize("share", [1.0, 0.99])
def test_firms_that_use_one_input_each_are_fitted(share):
    rng = np.random.default_rng(3)
    x = rng.uniform(1, 4, (150, 2))
    lacking = x.sum(axis=1) <= np.quantile(x.sum(axis=1), share)
    x[lacking, rng.integers(2, size=lacking.sum())] = 0
    with quietly():
        result = axprod.ProductionModel(x.sum(axis=1) * rng.lognormal(0, 0.05, 150), x).fit("basic")
    assert np.median(np.abs(result.fittedvalues / x.sum(axis=1) - 1)) < 0.05


def test_a_direction_that_all_but_lacks_an_input_does_no_harm():
    share = np.linspace(0, 1, 41) ** 12
    found = isoquant.convex_isoquant(np.column_stack([2 - 2 * share, 2 * share]), np.ones(41), "adcnls", 10, Solver())
    assert_allclose(found.radius(np.array([[1.0, 1.0], [1.5, 0.5]])), 1, rtol=1e-4)
