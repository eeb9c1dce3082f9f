"""Permanent effects, errors in inputs, exit and drivers: against planted truths, other programs and refits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.sandbox.regression.gmm import IV2SLS

import axprod
from axprod._estimation.gmm.law_of_motion import probit
from axprod._estimation.gmm.panel import Panel
from axprod._estimation.gmm.system import System
from axprod._estimation.parametric import corrections
from axprod._surface.kinds import PRODUCTION
from axprod.datasets import simulate_industry
from benchmarks.industries import PANEL, cobb_douglas, complements, market_power, untidy
from benchmarks.remedies import DYNAMIC, PROXY, TROUBLES
from benchmarks.technologies import elasticities
from tests.support import assert_axioms, quietly, spanish

LEAVING = untidy(300, np.random.default_rng(0), 5, exits=0.15, learning=0.1, truth=cobb_douglas)


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("permanent effects", "permanent=True"),
        ("errors in capital", "mismeasured="),
        ("errors in the proxy", "mismeasured='M'"),
    ],
)
def test_the_diagnostics_point_to_the_remedy_and_it_works(name, hint):
    design, textbook, remedy = TROUBLES[name]
    data = untidy(3000 if "lasting" in design else 1500, np.random.default_rng(1), **design)
    truth = elasticities(complements, data[["true_L", "true_K"]].to_numpy()).mean(axis=0)
    with pytest.warns(axprod.IdentificationWarning) as said:
        biased = axprod.prodfun("y ~ L + K", data, **textbook).fit()
    assert any(hint in str(item.message) for item in said)
    with quietly():
        result = axprod.prodfun("y ~ L + K", data, **textbook | remedy).fit()
    table = result.average_elasticities(alpha=0.01)[:2]
    assert ((table.lower < truth) & (truth < table.upper)).all() and not result.diagnostics.rejections
    assert np.abs(table.estimate - truth).max() < 0.6 * np.abs(biased.elasticities().mean()[:2] - truth).max()
    assert_axioms(result, data[["L", "K"]])


def test_a_selected_control_points_to_drivers_which_find_the_planted_effect():
    data = untidy(1500, np.random.default_rng(2), learning=0.1, truth=cobb_douglas)
    with quietly(), pytest.warns(axprod.IdentificationWarning, match="changes in exporter.*drivers="):
        axprod.parametric("y ~ L + K | exporter", data, method="acf", **PROXY).fit()
    result = axprod.parametric("y ~ L + K", data, method="acf", drivers="exporter", **PROXY).fit()
    law = result.law_of_motion()
    assert_allclose(law.estimate[["persistence", "exporter"]], [0.65, 0.1], atol=0.02)
    assert "Law of motion" in str(result.summary())
    rescaled = axprod.parametric("y ~ L + K", data, method="acf", drivers=100 * data.exporter, **PROXY).fit()
    assert_allclose(rescaled.law_of_motion().loc["exporter"], law.loc["exporter"] / 100, rtol=1e-5)


def test_the_moments_of_system_gmm_are_those_of_pydynpd():
    """Its version 0.2.2, with "y L1.y n L1.n k L1.k | gmm(y n k, 3:.) | onestep" on logs less their yearly means."""
    data = spanish().assign(y=lambda frame: frame.va + frame.materials)
    logs = np.log(data[["y", "L", "K"]])
    data[["y", "L", "K"]] = np.exp(logs - logs.groupby(data.year).transform("mean"))
    model = axprod.parametric("y ~ L + K", data, method="bb", free=[], mismeasured=["L", "K"], **PANEL)
    panel = Panel.of(model._problem.scales.sample(model._problem.data, PRODUCTION))
    variables = corrections.variables_of(panel, model._problem.correction, np.eye(2, dtype=int))
    system = System.of(panel, model._problem.correction, np.hstack(corrections.instruments(variables)))
    regressors = np.column_stack([panel.y[panel.before], panel.x[panel.now], panel.x[panel.before]])
    moments = system.instruments.T @ np.column_stack([regressors, panel.y[panel.now]])
    found = np.linalg.lstsq(moments[:, :-1], moments[:, -1], rcond=None)[0]
    assert moments.shape[0] == 60
    assert_allclose(found, [0.8931168, 0.8308166, 0.0519493, -0.6776088, -0.0661401], atol=1e-6)


def test_system_gmm_finds_planted_elasticities_and_keeps_its_instruments_few():
    data = untidy(1500, np.random.default_rng(3), 8, lasting=0.35, truth=cobb_douglas)
    with quietly():
        many, few = (
            axprod.parametric("y ~ L + K", rows, method="bb", free="L", **PANEL).fit()
            for rows in (data, data[data.firm < 100])
        )
    assert many.conf_int().le([0.6, 0.4], axis=0).eq([True, False]).all(axis=None)
    assert many.law_of_motion().estimate.iloc[0] == pytest.approx(0.4, abs=0.1)
    assert few.diagnostics.overidentification.df == pytest.approx(12)
    assert many.diagnostics.overidentification.df > 13


def test_wooldridge_is_two_stage_least_squares():
    data = LEAVING.sort_values(["firm", "year"])
    logs = np.log(data[["y", "L", "K", "M"]])
    rows = logs.join(logs.groupby(data.firm).shift().add_suffix("1")).dropna()
    state = np.column_stack([rows.K1**0, rows.K1, rows.M1, rows.K1**2, rows.K1 * rows.M1, rows.M1**2])
    textbook = IV2SLS(rows.y, np.column_stack([rows.L, rows.K, state]), np.column_stack([rows.L1, rows.K, state])).fit()
    with quietly():
        result = axprod.parametric("y ~ L + K", data, method="wooldridge", **PROXY).fit()
    assert_allclose(result.params, textbook.params[:2], rtol=1e-6)
    assert_allclose(result.bse, textbook.bse[:2], rtol=0.25)


def test_the_probit_is_that_of_statsmodels():
    rng = np.random.default_rng(0)
    columns = sm.add_constant(rng.normal(size=(20_000, 2)))
    stays = columns @ [1.0, 0.5, -0.3] > rng.normal(size=len(columns))
    expected = sm.Probit(stays, columns).fit(disp=False)
    coefficients, inverse, _ = probit(columns, stays, np.ones(len(stays)))
    assert_allclose(coefficients, expected.params, atol=2e-4)
    assert_allclose(inverse, expected.cov_params(), rtol=1e-3)


@pytest.mark.parametrize("method", ["acf", "lp"])
def test_errors_with_exit_and_drivers_are_those_of_refitting_every_stage(method):
    """A firm's influence is how the estimates move with its weight, through the probit too."""

    def fitted(weights):
        model = axprod.parametric(
            "y ~ L + K", LEAVING, method=method, weights=weights, exit=True, drivers="exporter", markov=1, **PROXY
        )
        return model.fit()

    with quietly():
        result = fitted(np.ones(len(LEAVING)))
        error = result._state.estimate.sampling.linearisation.error
        signs = np.random.default_rng(1).choice([-1.0, 1.0], size=(3, len(error.influence)))
        firms = pd.factorize(LEAVING.firm, sort=True)[0]
        moves = [(fitted(1 + 0.01 * row[firms]).params - result.params) / 0.01 for row in signs]
    assert_allclose(signs @ error.influence[:, :2], moves, atol=0.15 * result.bse.max())


def test_neither_a_gap_nor_the_end_nor_a_missing_value_is_an_exit():
    data = LEAVING.sample(frac=1, random_state=0).query("not (firm < 100 and year == 2)")
    last = data.groupby("firm").year.transform("max")
    data = data.assign(left=1.0 * (data.year == last).where(data.year < 4))
    data.loc[(data.firm < 50) & (data.year == 4), "K"] = np.nan
    with quietly():
        derived, marked = (
            axprod.parametric("y ~ L + K", data, method="acf", exit=given, **PROXY).fit() for given in (True, "left")
        )
    assert_allclose(derived.params, marked.params)
    assert "exit (from left)" in " ".join(str(marked.summary()).split())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (PANEL | {"permanent": True}, "permanent= belongs to a correction"),
        (DYNAMIC | {"exit": True}, "exit= needs the productivity"),
        (PROXY | {"exit": True, "mismeasured": "K"}, "which mismeasured= cannot separate"),
        (PROXY | {"permanent": True, "markov": 2}, "must be linear"),
        (PANEL | {"shares": {"L": "M"}, "mismeasured": "K"}, "cannot take mismeasured="),
        (PROXY | {"mismeasured": "k"}, "Did you mean 'K'"),
        (PROXY | {"exit": "exporter"}, "have a row in the next period"),
        (PROXY | {"exit": "K"}, "a column that is 1"),
        (PROXY | {"exit": True, "subset": LEAVING.firm.isin(LEAVING.firm[LEAVING.year == 4])}, "the data have 0"),
        (PROXY | {"drivers": ["exporter", 2 * LEAVING.exporter.rename("twice")]}, "'twice' follows from"),
        (DYNAMIC | {"permanent": True, "subset": LEAVING.year < 2}, "needs 3 consecutive periods"),
        (DYNAMIC | {"permanent": True, "mismeasured": "K", "subset": LEAVING.year < 3}, "needs 4 consecutive periods"),
    ],
)
def test_what_has_no_valid_method_is_refused_by_name(options, message):
    with pytest.raises(axprod.InputError, match=message):
        axprod.prodfun("y ~ L + K", LEAVING, **options)


def test_a_benchmark_refuses_a_remedy_that_it_cannot_take():
    with pytest.raises(axprod.InputError, match="method='acf' cannot take permanent=. Use method='bb'"):
        axprod.parametric("y ~ L + K", LEAVING, method="acf", permanent=True, **PROXY)


def test_markups_on_gross_output_need_a_price_or_a_warning():
    data = market_power(800, np.random.default_rng(0))
    with pytest.raises(axprod.InputError, match="instruments= such as its price"):
        axprod.prodfun("y ~ L + K + M", data, **PROXY)
    with pytest.warns(axprod.DataWarning, match="De Loecker and Warzynski's recipe"):
        axprod.parametric("y ~ L + K + M", data, method="acf", **PROXY)
    with quietly():
        result = axprod.prodfun("y ~ L + K + M", data, instruments="price", **PROXY).fit()
        table = result.average_markups("M", "share", by=data.firm % 2, weights="y")
        by_hand = (result.markups("M", "share") * data.y).groupby(data.firm % 2).sum() / data.y.groupby(
            data.firm % 2
        ).sum()
    assert_allclose(table.estimate, by_hand)
    assert_allclose(table.estimate, 1.3, atol=0.1)


def test_an_average_markup_carries_the_error_of_the_elasticity():
    data = simulate_industry(200, 5)
    result = axprod.parametric("va ~ L + K", data, groups="firm").fit()
    # With one share for all, the firms add no error of their own.
    assert_allclose(result.average_markups("L", 0.5).iloc[0], 2 * result.average_elasticities().loc["L"])
    shares = data.wage_bill / data.va
    among_firms = sm.OLS(result.markups("L", shares), np.ones(len(data))).fit("pinv", "cluster", {"groups": data.firm})
    expected = np.hypot(result.bse.L * np.mean(1 / shares), among_firms.bse.iloc[0])
    assert result.average_markups("L", shares).se.iloc[0] == pytest.approx(expected, rel=0.01)


def test_productivity_with_its_growth_and_marginal_products_with_it(plants, corrected):
    omega = corrected.productivity(period_effects=True).omega
    assert np.ptp(omega.groupby(plants.year).mean() - plants.omega.groupby(plants.year).mean()) < 0.03
    average, own = (corrected.marginal_products(productivity=given) for given in (False, True))
    assert (average.attrs["productivity"], own.attrs["productivity"]) == ("average", "own")
    # Each firm hires until its own marginal product is its wage.
    assert np.log(own.L / plants.wage).std() < 0.3 * np.log(average.L / plants.wage).std()
    assert (own.L / plants.wage).mean() == pytest.approx(1, abs=0.05)
