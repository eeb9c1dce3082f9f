"""Roots, weak instruments, and what a corrected fit says of the route that it took."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import axprod
from axprod._estimation.gmm.profile import Profile
from axprod.datasets import simulate_industry
from benchmarks import audit
from benchmarks.industries import PANEL, cobb_douglas, industry
from tests.support import quietly, spanish

SMALL = simulate_industry(200, 5, seed=3)
PROXY = PANEL | {"free": "L", "proxy": "materials"}
ACF = PANEL | {"free": "L", "proxy": "M", "method": "acf"}


@pytest.fixture(scope="module")
def weak():
    """The wage is as persistent as productivity, so nothing identifies labour."""
    data = industry(cobb_douglas, 300, np.random.default_rng(0), 5, wages=(0.65, 0.2))
    with pytest.warns(axprod.IdentificationWarning, match="Weakly identified"):
        return axprod.prodfun("y ~ L + K", data, dynamic=True, free="L", **PANEL).fit()


def test_intervals_are_centred_nearer_the_truth_than_an_estimate_that_many_instruments_bias():
    errors = []
    useless = [f"z{k}" for k in range(20)]
    for seed in range(9):
        rng = np.random.default_rng(seed)
        data = industry(cobb_douglas, 300, rng, 5, wages=(0.94, 0.15))
        data[useless] = rng.normal(size=(len(data), len(useless)))
        with quietly():
            state = axprod.prodfun("y ~ L + K", data, free="L", dynamic=True, instruments=useless, **PANEL).fit()._state
        average = state.covariance.average
        errors.append([average.estimate[0] - 0.6, average.linear(state.linearised.shift)[0] - 0.6])
    of_estimate, of_centre = np.median(errors, axis=0)
    assert of_estimate > 0.07
    assert abs(of_centre) < 0.65 * of_estimate


def test_the_profile_is_the_criterion_that_refitting_the_law_gives():
    data = industry(cobb_douglas, 300, np.random.default_rng(0), 5)
    with quietly():
        sampling = axprod.parametric("y ~ L + K", data, markov=1, **ACF).fit()._state.estimate.sampling
    stage, found = sampling.stage, sampling.found
    logs, rows = stage.columns @ found.coefficients, np.arange(len(data))
    variance = np.mean(found.moments.law.innovation**2)
    profile = Profile.of(found.moments, stage.columns, rows, variance, found.coefficients, np.eye(2))
    for move in np.array([[0.05, 0.0], [-0.2, 0.1], [0.4, -0.3]]):
        moments = stage.system.at(stage.rest - logs - stage.columns @ move)
        law = moments.law
        explained = sm.OLS(law.innovation, np.hstack([stage.system.instruments, law.regressors.net_terms])).fit()
        assert profile._values(move[None], np.eye(2), moments.persistence)[0][0] == pytest.approx(
            explained.nobs * explained.rsquared, rel=1e-4
        )


def test_a_weak_fit_has_conventional_errors_and_intervals_that_span_its_confidence_set(weak):
    table, pieces = weak.average_elasticities(), weak.diagnostics.confidence_set()
    assert table.lower.L < 0.6 < table.upper.L and table.upper.L - table.lower.L > 5 * table.se.L
    assert_allclose(
        pieces.groupby(level=0, sort=False).agg({"lower": "min", "upper": "max"}), table.iloc[:, 2:], atol=1e-6
    )
    wider = weak.average_elasticities(alpha=0.01)
    assert (wider.lower <= table.lower).all() and (wider.upper >= table.upper).all()
    at_a_point = weak.conf_int("elasticities", {"L": 1.0, "K": 1.0}).iloc[0]
    drawn = weak.bootstrap(19, seed=1).conf_int(lambda result: result.average_elasticities().estimate.L).iloc[0]
    assert min(row.upper - row.lower for row in (at_a_point, drawn)) > 0.8 * (table.upper.L - table.lower.L)
    with pytest.warns(axprod.IdentificationWarning, match="confidence_set"):
        weak.t_test("L = 0.6")


def test_the_confidence_set_of_a_linear_equation_is_that_of_anderson_and_rubin():
    data = industry(cobb_douglas, 100, np.random.default_rng(0), 4, wages=(0.94, 0.03))
    with quietly():
        result = axprod.parametric("y ~ L + K", data, **ACF | {"method": "wooldridge"}).fit()
    stage = result._state.estimate.sampling.stage
    at_the_fit = stage.output - stage.regressors @ result.params.to_numpy()
    by_firm = pd.DataFrame(stage.instruments * at_the_fit[:, None]).groupby(stage.panel.groups[stage.panel.now]).sum()
    design_effect = (by_firm**2).sum().mean() / np.mean(at_the_fit**2)

    def statistic(labour):
        """At the coefficient of capital that makes it least."""
        residuals = stage.output[:, None] - stage.regressors @ np.array([np.full(201, labour), np.linspace(0, 2, 201)])
        explained = stage.instruments @ np.linalg.lstsq(stage.instruments, residuals, rcond=None)[0]
        return len(residuals) * np.min(np.sum(explained**2, axis=0) / np.sum(residuals**2, axis=0)) / design_effect

    points = result._state.diagnosis.profile.accepted(0.05).elasticities[:, 0]
    # The estimate is negative, so the least statistic is at the bound of zero, and the others are measured from it.
    accepted = [value for value in np.linspace(0, 2, 101) if statistic(value) - statistic(0) < 3.84]
    assert_allclose([points.min(), points.max()], [min(accepted), max(accepted)], atol=0.04)


def test_a_set_in_two_pieces_is_listed_and_plotted():
    with quietly():
        result = axprod.parametric("va ~ L + K | C(year)", spanish().query("va > 0"), method="acf", **PROXY).fit()
    # Fits to resampled firms near this root have a standard deviation of 0.036.
    assert pytest.approx(0.036, abs=0.004) == result.bse.L and result.diagnostics.weak
    assert_allclose(result.diagnostics.confidence_set().loc["L"].iloc[:, :2], [[0, 0.2], [0.73, 0.89]], atol=0.03)
    assert "95% set, L:" in str(result.summary()) and len(result.diagnostics.plot().axes[0].patches) == 2


def test_strength_allows_for_constant_returns():
    rng = np.random.default_rng(0)
    data = industry(cobb_douglas, 400, rng, 5, wages=(0.94, 0.01))
    with quietly():
        free, constant = (
            axprod.prodfun("y ~ L + K", data, free="L", proxy="M", returns=returns, **PANEL).fit().diagnostics
            for returns in ("s_shaped", "constant")
        )
    assert free.strength.L < 10 < constant.strength.L


def test_tables_plots_and_markups_of_a_weak_fit_say_so(weak, corrected):
    from matplotlib.text import Text

    assert "weakly identified" in str(weak.average_elasticities())
    assert corrected.average_elasticities().columns.name is None
    for figure in (weak.plot_elasticity(), axprod.compare([weak]).plot()):
        assert any("eakly identified" in item.get_text() for item in figure.findobj(Text))
    with pytest.warns(axprod.IdentificationWarning, match="weakly identified, and these markups"):
        weak.markups("L", 0.6)


def test_a_root_that_resampling_overturns_is_called_weak():
    with quietly():
        result = axprod.prodfun("va ~ L + K | C(year)", spanish().query("va > 0"), **PROXY).fit()
    # Fits from scratch to resampled firms have a standard deviation of 0.23, since some go to another root.
    assert result.diagnostics.weak
    assert np.ptp(result.conf_int().loc["L"]) > 0.7
    assert set(result.diagnostics.rejections) == {
        "the innovation is serially correlated",
        "the proxy does not reveal productivity",
    }


@pytest.mark.parametrize("method", ["auto", "acf"])
def test_another_solution_can_be_followed(method, tmp_path):
    build = (
        axprod.prodfun if method == "auto" else lambda *given, **more: axprod.parametric(*given, method="acf", **more)
    )
    model = build("y ~ L + K", industry(cobb_douglas, 300, np.random.default_rng(1), 5), free="L", proxy="M", **PANEL)
    with quietly():
        solutions = model.fit().diagnostics.solutions
    with pytest.warns(axprod.IdentificationWarning, match="free inputs fall with the innovation"):
        second = model.fit(solution=2)
    assert_allclose(second.average_elasticities().estimate[:2], solutions.loc[2, ["L", "K"]], atol=0.08)
    assert solutions.L[2] > solutions.L[1] + 0.2
    second.save(tmp_path / "fit.axprod")
    text = str(axprod.load(tmp_path / "fit.axprod").summary(detail=True))
    assert "2 (chosen)" in text and "as solution= asked" in text
    with pytest.raises(axprod.InputError, match="solution=9 does not exist"):
        model.fit(solution=9)
    with pytest.raises(axprod.InputError, match="without a correction"):
        axprod.prodfun("va ~ L + K", SMALL).fit(solution=1)


def test_the_summary_says_that_instruments_were_dropped():
    case = audit.ROUTES["shares, linear instruments"]
    with pytest.warns(axprod.IdentificationWarning) as caught:
        result = audit.fit(case, audit.sample(case, np.random.default_rng(0)))
    assert any("rejects the moments" in str(warning.message) for warning in caught)
    text = " ".join(str(result.summary(detail=True)).split())
    assert "linear instruments only" in text and "no sign of weakness" not in text
    # Over the audit's 100 samples the estimates have these standard deviations.
    ratios = result.average_elasticities().se[["L", "K"]] / [0.014, 0.012]
    assert ratios.between(0.8, 1.4).all()


@pytest.mark.parametrize(("switching", "route"), [(0.01, "from levels"), (0.025, "from unforeseen changes")])
def test_a_control_near_the_threshold_is_named(switching, route):
    flips = np.random.default_rng(0).random(len(SMALL)) < switching
    data = SMALL.assign(exporter=(SMALL.firm + SMALL.assign(flips=flips).groupby("firm").flips.cumsum()) % 2)
    with pytest.warns(axprod.IdentificationWarning, match="effect of exporter is fragile"):
        text = str(axprod.parametric("va ~ L + K | exporter", data, method="lp", **PROXY).fit().summary(detail=True))
    assert f"Effects {route}" in text


def test_draws_have_diagnostics_and_averages_of_their_own():
    result = axprod.parametric("va ~ L + K | C(year)", SMALL, method="lp", markov=1, **PROXY).fit()
    draws = result.bootstrap(39, seed=1)
    table = draws.conf_int(lambda draw: [draw.diagnostics.persistence, draw.average_elasticities().estimate.L])
    # That of an autoregression of 800 pairs.
    assert table.se[0] == pytest.approx(np.sqrt((1 - table.estimate[0] ** 2) / 800), rel=0.5)
    assert table.se[1] == pytest.approx(result.average_elasticities().se.L, rel=0.35)
    with pytest.warns(axprod.DataWarning, match="the same in every draw"):
        draws.conf_int(lambda draw: draw.diagnostics.pairs)


def test_one_row_neither_scales_every_markup_nor_goes_unnamed():
    data = SMALL.assign(va=SMALL.va * np.where(SMALL.index == 17, 1000, 1))
    with quietly(), pytest.warns(axprod.DataWarning, match=r": 17 \("):
        result = axprod.parametric("va ~ L + K | C(year)", data, method="lp", **PROXY).fit()
    shares = result.params.L / result.markups("L", data.wage_bill / data.va)
    assert (shares / data.elasticity_L).median() == pytest.approx(1, abs=0.05)


def test_one_tiny_share_does_not_decide_the_elasticity():
    data = simulate_industry(200, 5, gross=True)
    data.loc[17, "share"] /= 1000
    with quietly(), pytest.warns(axprod.DataWarning, match=r": 17 \("):
        result = axprod.prodfun("output ~ L + K + M | C(year)", data, free="L", shares={"M": "share"}, **PANEL).fit()
    assert result.elasticities().M.mean() == pytest.approx(data.elasticity_M.mean(), abs=0.015)
    with pytest.warns(axprod.IdentificationWarning, match="assumes a markup of one on M"):
        result.markups("L", 0.3)


@pytest.mark.parametrize("values", [np.log(SMALL.L), SMALL.K / SMALL.L, 1.0 * (SMALL.L > 1), SMALL.va / SMALL.L])
def test_an_instrument_made_of_a_free_input(values):
    with pytest.raises(axprod.InputError, match="'made' is a function of this period's"):
        axprod.prodfun("va ~ L + K", SMALL.assign(made=values), instruments="made", **PROXY)


def test_sound_instruments_and_controls_draw_no_warning():
    data = SMALL.assign(square=SMALL.K**2)
    assert axprod.prodfun("va ~ L + K | lag(K)", data, instruments=["square", "wage"], loss="log", **PROXY).exog_names


@pytest.mark.parametrize("control", ["np.log(L):year", "intensity", "C(L > 1)"])
def test_a_control_that_holds_an_input(control):
    with pytest.raises(axprod.InputError, match="is a function of"):
        axprod.prodfun(f"va ~ L + K | {control}", SMALL.assign(intensity=SMALL.K / SMALL.L))
