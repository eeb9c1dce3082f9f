"""The jackknife against closed forms and refits, the rule that chooses it, and the tails of an interval."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import axprod
from axprod._estimation.sample import Sample
from axprod._inference.confidence import around
from axprod._inference.jackknife import jackknife_deviations, kept_rows
from benchmarks import panels
from benchmarks.costs import cost_sample
from tests.support import fit, quietly

DATA = panels.census(panels.gentle, 63, years=3).sample(np.random.default_rng(0))
DATA["rain"] = np.random.default_rng(1).normal(size=len(DATA))


@pytest.mark.parametrize("count", [12, 21])
def test_for_a_mean_it_is_the_usual_standard_error(count):
    values = np.random.default_rng(0).normal(size=count)
    rows = kept_rows(Sample(np.exp(values[:, None]), values, np.ones(count), np.empty((count, 0))))
    deviations = jackknife_deviations(np.array([values[kept].mean() for kept in rows]), count)
    assert np.linalg.norm(deviations) == pytest.approx(values.std(ddof=1) / np.sqrt(count))


def test_a_polynomials_errors_are_those_of_its_refits():
    def model(rows):
        return axprod.parametric("y ~ x1 + x2 | rain", rows, "translog", groups="firm")

    result = model(DATA).fit(cov_type="jackknife")
    refits = np.array([model(DATA[kept]).fit().params for kept in kept_rows(result._state.sample)])
    assert_allclose(result.bse, np.sqrt(3.2) * refits.std(axis=0), rtol=0.01)
    assert "jackknife of 21 refits" in " ".join(str(result.summary()).split())


def test_an_axiomatic_fits_errors_are_those_of_its_refits_whatever_the_order_and_the_processes():
    options = {"text": "y ~ x1 + x2 | rain", "groups": "firm", "isoquants": "ces", "homothetic": True}
    result = fit(DATA, options={"cov_type": "jackknife"}, **options)
    refits = [result._with(technology).params for _, technology in result._state.refits]
    assert_allclose(result.bse, np.sqrt(3.2) * np.std(refits, axis=0), rtol=0.15)
    shuffled = DATA.sample(frac=1, random_state=0).assign(firm=lambda rows: -rows.firm, x1=lambda rows: 7 * rows.x1)
    other = fit(shuffled, options={"cov_type": "jackknife", "n_jobs": 2}, **options)
    assert_allclose(other.average_elasticities(), result.average_elasticities(), atol=2e-3)
    result.save("fit.axprod", remove_data=True)
    pd.testing.assert_frame_equal(axprod.load("fit.axprod").conf_int("params"), result.conf_int("params"))


def test_it_is_chosen_where_the_likelihood_is_far_from_quadratic(frontier, result):
    data = cost_sample("frontier", 25, np.random.default_rng(2))[0]
    with quietly():
        small = axprod.costfun("cost ~ y0", data, ["w0", "w1"], frontier=True).fit()
    assert [item._state.linearised.refits for item in (small, frontier, result)] == [21, 0, 0]
    assert "by linearisation" in " ".join(str(result.summary()).split())
    shares = small.average_elasticities().loc[["w0", "w1"]]
    assert (shares.lower >= 0).all() and (shares.upper <= 1).all()


def test_a_singular_information_matrix_does_not_reach_the_jackknife():
    data = cost_sample("frontier", 25, np.random.default_rng(28))[0]
    with quietly():
        model = axprod.costfun("cost ~ y0", data, ["w0", "w1"], frontier=True)
        assert model.fit().bse.max() < 0.3 < 3 < model.fit(cov_type="linear").bse.max()


def test_an_effect_that_refits_cannot_see_keeps_its_error():
    data = DATA.assign(alone=1.0 * (DATA.firm == 5))
    with quietly():
        linear, refitted = (
            axprod.parametric("y ~ x1 + x2 | alone", data, groups="firm").fit(cov_type=name).bse["alone"]
            for name in ("linear", "jackknife")
        )
    assert linear <= refitted * (1 + 1e-9) < 2 * linear


@pytest.mark.parametrize("estimate", [-4.0, -1.0, 0.0, 0.3, 9.0])
def test_an_interval_holds_its_estimate_and_leaves_out_alpha(estimate):
    z = np.array([norm.ppf(0.975)])
    lower, upper = around(np.array([estimate]), np.zeros(1), z, z, z[0])
    assert lower < estimate < upper
    assert norm.cdf(lower) / norm.cdf(estimate) == pytest.approx(0.05)
    assert norm.sf(upper) / norm.sf(estimate) == pytest.approx(0.05)


def test_draws_of_a_frontier_estimate_its_determinants_again(frontier):
    drawn = frontier.bootstrap(19, seed=1).conf_int(lambda result: result.determinants().estimate)
    assert_allclose(drawn.se, frontier.determinants().se, rtol=0.4)


def test_the_interval_of_little_noise_reaches_it():
    rng = np.random.default_rng(0)
    x = np.exp(rng.normal(size=(600, 2)))
    data = panels.table(x, np.sqrt(x.prod(axis=1)) * np.exp(rng.normal(0, 0.02, 600) - np.abs(rng.normal(0, 0.4, 600))))
    with quietly():
        noise = axprod.parametric("y ~ x1 + x2", data, "translog", frontier=True).fit().inefficiency().loc["noise"]
    assert noise.lower < 0.02 < noise.upper < 0.05


def test_rows_that_are_lost_in_the_noise_do_not_spoil_the_errors_elsewhere():
    """Near the origin the elasticities of refits differ a hundredfold. Their outputs further out are steady."""
    result = axprod.prodfun("y ~ x1 + x2", axprod.datasets.simulate("power", 600, seed=0), isoquants="power").fit(
        "basic"
    )
    at = pd.DataFrame({"x1": [0.6, 0.8, 1.1]}).eval("x2 = 2 * x1")
    state = result._state
    refits = [refit.surface.output(at.to_numpy() / state.scales.inputs) for _, refit in state.refits]
    direct = state.scales.output * np.std(refits, axis=0) * (16 / 5) ** 0.5
    assert (result.conf_int("output", at).se / direct).between(0.8, 2).all()


def test_an_interval_keeps_its_width_where_every_refit_stops_at_a_limit():
    data = axprod.datasets.load_cardboard().query("year < 2000")
    with quietly():
        model = axprod.prodfun("va ~ L + K", data, groups="firm", returns="decreasing")
        linear, refitted = (
            model.fit(cov_type=way).average_elasticities().loc["scale"] for way in ("linear", "jackknife")
        )
    assert refitted.estimate == pytest.approx(1, abs=0.01)
    assert refitted.upper - refitted.lower > 0.8 * (linear.upper - linear.lower)
