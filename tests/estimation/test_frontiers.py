"""Frontiers against likelihoods written out by hand, and quantiles against statsmodels."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad, simpson
from scipy.optimize import minimize

import axprod
from axprod._cli import main
from axprod._estimation.criteria.frontier import Truncated
from benchmarks.frontiers import sample, uneven
from tests.support import assert_axioms, quietly

FORMULA = "rice ~ land + L"
PANEL = axprod.datasets.simulate_farms(80, years=4, permanent=True, seed=1)
LAWS = {
    "half_normal": lambda u, location: stats.halfnorm.pdf(u),
    "exponential": lambda u, location: stats.expon.pdf(u),
    "truncated_normal": lambda u, location: stats.truncnorm.pdf(u, -location, np.inf, location),
}
GRID = np.linspace(0, 1, 401) ** 2 * 12


def joint(theta, data, law, permanent):
    """The density of each unit's outputs and its standard inefficiency on the grid, and each row's scale."""
    residuals = np.log(data.rice) - theta[0] - np.log(data[["land", "L"]] / [1, 100]) @ theta[1:3]
    scales = np.exp(theta[4] + theta[5] * (data.schooling.to_numpy() - 8))
    logs = stats.norm.logpdf(residuals.to_numpy()[:, None] + np.outer(scales, GRID), 0, np.exp(theta[3]))
    logs = logs.reshape(-1, 4 if permanent else 1, len(GRID)).sum(axis=1)
    return np.exp(logs) * LAWS[law](GRID, theta[-1]), scales


@pytest.mark.parametrize(
    "law, permanent",
    [("half_normal", False), ("exponential", False), ("half_normal", True), ("truncated_normal", True)],
)
def test_a_parametric_frontier_maximises_the_likelihood_by_quadrature(law, permanent):
    def loss(theta):
        return -np.log(simpson(joint(theta, PANEL, law, permanent)[0], x=GRID) + 1e-300).sum()

    start = [1.8, 0.6, 0.4, -2.0, -1.2, 0.0] + [0.0] * (law == "truncated_normal")
    best = minimize(loss, start, method="L-BFGS-B", options={"ftol": 1e-13})
    options = {"frontier": law, "determinants": "schooling", "groups": "farm", "permanent": permanent}
    with quietly():
        result = axprod.parametric(FORMULA, PANEL, **options).fit()
    assert_allclose(result.params[["land", "L"]], best.x[1:3], atol=1e-3)
    assert_allclose(result.determinants().estimate, best.x[5], atol=1e-3)
    assert result.llf == pytest.approx(-best.fun, abs=0.005) and f"{result.llf:.1f}" in str(result.summary())
    density, scales = joint(best.x, PANEL, law, permanent)
    density = np.repeat(density, 4 if permanent else 1, axis=0)
    scores = simpson(density * np.exp(-np.outer(scales, GRID)), x=GRID) / simpson(density, x=GRID)
    assert_allclose(result.efficiency(), scores, atol=2e-3)


@pytest.mark.parametrize("linear", [3.0, 0.0, -7.9, -8.1, -60.0])
def test_truncated_cumulants_on_both_sides_of_the_far_tail(linear):
    def moment(function):
        return quad(lambda u: function(u) * np.exp(linear * u - u * u / 2), 0, 15, points=[0.01, 0.1, 1])[0]

    mass = moment(np.ones_like)
    mean = moment(np.positive) / mass
    second, third, fourth = (moment(lambda u, k=k: (u - mean) ** k) / mass for k in (2, 3, 4))
    found = Truncated(np.array([linear]), np.ones(1))
    assert_allclose(np.ravel(found.cumulants()), [mean, second, third, fourth - 3 * second**2], rtol=1e-4)
    assert_allclose(found.log_mass, np.log(mass))


def test_the_axiomatic_frontier_finds_the_truth(farms, frontier):
    assert_axioms(frontier, farms[["land", "L"]])
    assert np.sqrt(np.mean(np.log(frontier.predict() / farms.frontier) ** 2)) < 0.05
    table = frontier.efficiency(alpha=0.05)
    assert np.mean(farms.efficiency.between(table.lower, table.upper)) > 0.9
    assert table.estimate.corr(farms.efficiency) > 0.8
    effect = frontier.determinants().loc["schooling"]
    assert effect.lower < -0.1 < effect.upper < 0 < effect.efficiency
    assert_allclose(frontier.targets().target, farms.rice / table.estimate)
    plan = frontier.minimize_cost([100, 1], output=5)
    assert_allclose(frontier.predict(plan[["land", "L"]]), 5)


def test_permanent_inefficiency_is_one_score_a_farm_unless_it_trends():
    options = {"frontier": True, "groups": "farm", "permanent": True}
    scores = axprod.prodfun(FORMULA, PANEL, **options).fit().efficiency()
    assert scores.groupby(PANEL.farm).std().max() < 1e-12
    assert scores.corr(PANEL.efficiency) > 0.93
    closing = PANEL.assign(rice=PANEL.rice * PANEL.efficiency ** (np.exp(-0.2 * (PANEL.year - 2001)) - 1))
    trend = axprod.prodfun(FORMULA, closing, determinants="year", **options).fit().determinants().loc["year"]
    assert trend.lower < -0.2 < trend.upper < 0


def test_the_wrong_skew_is_said_and_intervals_stay_wide():
    data = sample(100, np.random.default_rng(0))
    data["y"] /= data.efficiency**2
    with pytest.warns(axprod.IdentificationWarning, match="skewed the wrong way"):
        result = axprod.prodfun("y ~ L + K", data, frontier=True).fit()
    table = result.efficiency(alpha=0.05)
    assert result.test_inefficiency().pvalue > 0.5
    assert table.upper.min() > 0.95 and (table.upper - table.lower).min() > 0.1


@given(st.integers(0, 1000), st.sampled_from([{"frontier": True}, {"frontier": "exponential"}, {"quantile": 0.8}]))
def test_rows_inputs_and_units_do_not_matter(seed, options):
    rng = np.random.default_rng(seed)
    data = sample(60, rng)
    other = data.sample(frac=1, random_state=rng).assign(y=data.y * 1e4, K=data.K / 300)
    with quietly():
        first = axprod.prodfun("y ~ L + K", data, **options).fit()
        second = axprod.prodfun("y ~ K + L", other, **options).fit()
    assert_allclose(second.predict().sort_index() / 1e4, first.predict(), rtol=2e-3)


@pytest.mark.parametrize("rows", [6000, 6001])
def test_a_frontier_on_rows_or_cells(rows):
    data = sample(rows, np.random.default_rng(2))
    result = axprod.prodfun("y ~ L + K", data, frontier=True).fit()
    assert ("cells" in str(result.summary(detail=True))) == (rows > 6000)
    assert np.sqrt(np.mean(np.log(result.predict() / data.frontier) ** 2)) < 0.025


def test_a_quantile_follows_noise_that_varies_with_size():
    data = uneven(3000, 1, np.random.default_rng(0))
    result = axprod.prodfun("y ~ L + K", data, quantile=0.9).fit()
    assert_axioms(result, data[["L", "K"]])
    assert_allclose((data.y <= result.predict()).groupby(pd.qcut(data.frontier, 3, False)).mean(), 0.9, atol=0.025)


def test_a_parametric_quantile_is_near_koenker_and_bassetts():
    from statsmodels.formula.api import quantreg

    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.lognormal(size=(4000, 2)), columns=["L", "K"])
    data["y"] = data.L**0.6 * data.K**0.3 * rng.lognormal(0, 0.3, 4000)
    exact = quantreg("np.log(y) ~ np.log(L) + np.log(K)", data).fit(0.75)
    result = axprod.parametric("y ~ L + K", data, quantile=0.75).fit()
    assert_allclose(result.params[["Intercept", "L", "K"]], exact.params, atol=0.005)
    assert_allclose(result.bse[["Intercept", "L", "K"]], exact.bse, rtol=0.2)


def test_quantiles_are_compared_and_plotted_together(farms, frontier):
    fits = {q: axprod.prodfun(FORMULA, farms, quantile=q).fit() for q in (0.1, 0.9)}
    table = axprod.compare(fits | {"frontier": frontier})
    assert_allclose(table.to_frame().loc["Rows below"].iloc[:2].astype(float), [0.1, 0.9], atol=0.02)
    low, high, _ = (line.get_ydata() for line in table.plot(kind="output").axes[0].lines)
    assert (low < high).all()


def test_outputs_without_a_logarithm_are_counted(farms):
    data = farms.assign(rice=farms.rice.where(farms.index >= 3, [0, -1, 0] + [1] * 397))
    with pytest.warns(axprod.DataWarning, match="3 of 400 rows .*do not shape"):
        axprod.prodfun(FORMULA, data, frontier=True).fit()


@pytest.mark.parametrize(
    "controls, options, words",
    [
        ("", {"frontier": True, "dynamic": True, "time": "year"}, "no valid method that joins it with dynamic="),
        ("", {"frontier": True, "quantile": 0.5}, "different models"),
        ("", {"frontier": "gamma"}, "not one of"),
        ("", {"frontier": True, "loss": "robust"}, "has its own loss"),
        ("", {"determinants": "schooling"}, "Add frontier=True"),
        ("", {"quantile": [0.1, 0.9]}, "takes one number"),
        ("", {"quantile": 90}, "between 0 and 1"),
        ("", {"frontier": True, "permanent": True, "weights": "year"}, "one weight"),
        (" | C(farm)", {"frontier": True}, "permanent=True"),
    ],
)
def test_what_has_no_valid_method_is_refused(controls, options, words):
    with pytest.raises(axprod.InputError, match=words):
        axprod.prodfun(FORMULA + controls, PANEL, groups="farm", **options).fit()


def test_controls_are_said_to_shift_the_frontier(farms):
    summary = axprod.prodfun(FORMULA + " | schooling", farms, frontier=True).fit().summary(detail=True)
    assert "The controls shift the frontier" in str(summary)


def test_a_frontier_is_saved_whole(frontier):
    frontier.save("whole.axprod")
    frontier.save("bare.axprod", remove_data=True)
    for copy in (axprod.load("whole.axprod"), pickle.loads(pickle.dumps(frontier))):
        assert_allclose(copy.efficiency(alpha=0.1), frontier.efficiency(alpha=0.1))
    assert str(axprod.load("bare.axprod").summary()) == str(frontier.summary())


def test_the_command_line_fits_a_frontier(farms, capsys):
    farms.to_csv("farms.csv", index=False)
    assert main([FORMULA, "farms.csv", "--frontier", "exponential", "--determinants", "schooling"]) == 0
    assert "Determinants of log inefficiency" in capsys.readouterr().out


def test_noise_that_varies_with_size_does_not_hide_a_gross_shortfall():
    data = uneven(200, 1, np.random.default_rng(3))
    data["y"] *= sample(200, np.random.default_rng(4)).efficiency
    data.loc[smallest := data.frontier.idxmin(), "y"] = 0.05 * data.frontier.min()
    with quietly():
        assert axprod.prodfun("y ~ L + K", data).fit().efficiency()[smallest] < 0.5


def test_firm_effects_leave_no_efficiency_to_measure():
    with quietly():
        result = axprod.prodfun(FORMULA + " | C(farm)", PANEL, groups="farm").fit()
    with pytest.raises(axprod.InputError, match="all persistent inefficiency"):
        result.efficiency()
