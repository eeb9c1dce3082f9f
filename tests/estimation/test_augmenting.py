"""Technical change that augments labour, on a synthetic CES."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import axprod
from axprod._cli import main
from benchmarks.managers import augmented_panel
from tests.support import assert_same_summary, quietly, saved_without_data

PANEL = {"groups": "firm", "time": "year", "augmenting": "L"}
DATA = augmented_panel(np.random.default_rng(0), firms=300)
SMALL = DATA[DATA.firm < 80]


@pytest.fixture(scope="module")
def fit():
    return axprod.prodfun("y ~ L + K | C(year)", DATA, **PANEL).fit()


def test_the_rate_and_the_elasticities_come_back(fit):
    rate = fit.augmenting().loc["L"]
    assert rate.identified and rate.lower < 0.04 < rate.upper < 0.06
    assert np.sqrt(np.mean((fit.elasticities().L - DATA.elasticity) ** 2)) < 0.012
    assert np.ptp(fit.markups("L", "share").groupby(DATA.year).mean()) < 0.05
    assert "effectiveness of inputs" in str(fit.summary()) and "effectiveness of L" in str(axprod.compare([fit]))


def test_answers_are_for_each_points_period(fit):
    rate = fit.augmenting().estimate["L"]
    early = pd.DataFrame({"L": [1.0], "K": 1.0, "year": 2001})
    late = early.assign(L=np.exp(-9 * rate), year=2010)
    assert_allclose(fit.elasticities(early), fit.elasticities(late))
    assert_allclose(fit.predict(DATA), fit.fittedvalues)
    slopes = [(fit.predict(late.assign(**{name: late[name] + 1e-7})) - fit.predict(late))[0] / 1e-7 for name in "LK"]
    assert_allclose(fit.marginal_products(late).iloc[0], slopes, rtol=1e-5)
    assert_allclose(fit.conf_int("mrts", late).estimate, slopes[0] / slopes[1], rtol=1e-5)
    plan = fit.minimize_cost([1, 2], 1.0, {"year": 2010})
    curves = [plan.to_frame().T, fit.isoquant(1.0, controls={"year": 2010}), fit.ray(late), fit.mpss(late)]
    for curve in curves:
        assert_allclose(fit.predict(curve[["L", "K"]].assign(year=2010)), curve.output.astype(float), rtol=1e-6)
    assert_allclose(fit.mrts(plan[["L", "K"]].to_dict() | {"year": 2010}), 0.5, rtol=1e-4)


def test_intervals_and_draws_carry_the_error_of_the_rate(fit):
    def change(result):
        return result.elasticities({"L": 1, "K": 1, "year": [2001, 2010]}).L.diff().iloc[1]

    draws = fit.bootstrap(59, seed=1)
    assert_allclose(draws.conf_int(lambda draw: draw.augmenting().estimate).se, fit.augmenting().se, rtol=0.2)
    table = draws.conf_int(change).iloc[0]
    truth = 0.9 * np.diff(0.6 / (0.6 + 0.4 * np.exp(0.04 * np.array([-4.5, 4.5]))))[0]
    assert table.se > 0.005 and abs(table.estimate - truth) < 3 * table.se
    point = {"L": 1, "K": 1, "year": 2010}
    assert_allclose(
        draws.conf_int(lambda draw: draw.elasticities(point)).se, fit.conf_int("elasticities", point).se, 0.25
    )


def test_growth_counts_it_as_technical_change(fit):
    parts = fit.growth()
    assert_allclose(parts.technical_change.mean(), 0.04 * DATA.elasticity.mean(), atol=0.002)
    assert_allclose(parts.total, parts.iloc[:, 1:].sum(axis=1), atol=1e-12)


def test_a_cobb_douglas_does_not_identify_it():
    data = augmented_panel(np.random.default_rng(0), exponent=1e-3, firms=100)
    with pytest.warns(axprod.IdentificationWarning, match="do not identify the rate at which L"):
        result = axprod.prodfun("y ~ L + K", data, **PANEL).fit()
    assert result.augmenting().loc["L"].tolist() == [0, np.inf, -np.inf, np.inf, False]
    # Neutral change takes it up, in a trend that the fit adds.
    assert result.model.formula == "y ~ L + K | year"
    assert_allclose(result.params["year"], 0.04 * 0.54, atol=0.004)


@pytest.mark.parametrize(
    "written, later",
    [(lambda year: year, 2012), (lambda year: f"FY{year}", None), (lambda year: pd.Timestamp(year, 12, 31), None)],
)
def test_time_may_be_written_any_way_and_is_saved(written, later):
    data = SMALL.assign(year=SMALL.year.map(written))
    result = axprod.prodfun("y ~ L + K", data, **PANEL).fit()
    assert_allclose(result.augmenting().estimate, 0.04, atol=0.02)
    loaded = saved_without_data(result)
    assert_allclose(loaded.conf_int("output", data[:12]), result.conf_int("output")[:12], rtol=1e-3)
    assert_same_summary(loaded, result)
    years = [written(2001), written(2010), *([later] if later else [])]
    assert (loaded.elasticities({"L": 1, "K": 1, "year": years}).L.diff()[1:] < 0).all()


@pytest.mark.parametrize(
    "options", [{"proxy": "materials", "free": "L", "instruments": "wage"}, {"shares": {"L": "share"}}]
)
def test_it_works_with_a_correction(options):
    data = augmented_panel(np.random.default_rng(0), firms=600, chosen=True)
    with quietly():
        result = axprod.prodfun("y ~ K + L | C(year)", data, **PANEL, **options).fit()
    rate = result.augmenting().loc["L"]
    assert rate.identified and abs(rate.estimate - 0.04) < 3 * rate.se < 0.1
    assert result.diagnostics.overidentification.pvalue > 0.01


@pytest.mark.parametrize(
    "ask, words",
    [
        (lambda: axprod.prodfun("y ~ L + K", SMALL, augmenting="L"), "Pass time="),
        (
            lambda: axprod.prodfun("y ~ L + K", SMALL, groups="firm", time="year", augmenting=["L", "K"]),
            "Leave one input out",
        ),
        (lambda: axprod.prodfun("y ~ L + K", SMALL, groups="firm", time="year", augmenting="l"), "Did you mean 'L'"),
        (lambda: axprod.prodfun("y ~ L + K", SMALL.query("year == 2001"), **PANEL), "more than one period"),
        (lambda: axprod.prodfun("y ~ L + K", SMALL, **PANEL).fit("basic"), "needs method='auto'"),
        (lambda: axprod.prodfun("y + wage ~ L + K", SMALL, **PANEL), "one output"),
        (lambda: axprod.parametric("y ~ L + K", SMALL, **PANEL), "no augmenting="),
        (lambda: axprod.costfun("y ~ L + K", SMALL, **PANEL), "has no augmenting="),
    ],
)
def test_mistakes_are_named(ask, words):
    with pytest.raises(axprod.InputError, match=words):
        ask()


def test_the_command_line(capsys):
    SMALL.to_csv("firms.csv", index=False)
    assert main(["y ~ L + K", "firms.csv", "--groups", "firm", "--time", "year", "--augmenting", "L"]) == 0
    assert "effectiveness of inputs" in capsys.readouterr().out


def test_a_search_that_runs_out_of_work_says_so(monkeypatch):
    monkeypatch.setattr("axprod._estimation.augmenting.SEARCH_STEPS", 0.0)
    with pytest.warns(axprod.ConvergenceWarning, match="did not settle"):
        result = axprod.prodfun("y ~ L + K", DATA, **PANEL).fit()
    assert not result.converged
