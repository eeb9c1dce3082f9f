"""The parametric benchmarks against statsmodels, programs written here from the papers, and published tables."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.optimize import fsolve, minimize_scalar

import axprod
from axprod.datasets import simulate_industry
from benchmarks.industries import PANEL, acf_sample
from tests.support import quietly

DATA = simulate_industry(250, 6, turnover=0.1, seed=1).eval("K = 4 * K")
LOGS = np.log(DATA[["va", "L", "K", "materials"]]).assign(firm=DATA.firm, year=DATA.year, w=1 + DATA.firm % 3)
PROXY = PANEL | {"free": "L", "proxy": "materials"}


@pytest.mark.parametrize("groups", [None, "firm"])
def test_a_translog_matches_statsmodels(groups):
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.firm}} if groups else {"cov_type": "HC1"}
    peer = smf.wls("va ~ L * K + I(L**2) + I(K**2) + C(year)", LOGS, weights=LOGS.w).fit(**robust)
    result = axprod.parametric("va ~ L + K | C(year)", DATA, "translog", groups=groups, weights=LOGS.w).fit()
    table = result.conf_int("params").rename({"L^2": "I(L ** 2)", "K^2": "I(K ** 2)"}).loc[peer.params.index]
    assert_allclose(table[["estimate", "se"]], np.column_stack([peer.params, peer.bse]), rtol=1e-6)
    assert_allclose(result.predict(), np.exp(peer.fittedvalues) * np.average(np.exp(peer.resid), weights=LOGS.w))
    slopes = peer.params.L + 2 * peer.params["I(L ** 2)"] * LOGS.L + peer.params["L:K"] * LOGS.K
    assert_allclose(result.elasticities().L, slopes)


def test_absorbed_effects_give_the_within_estimator():
    within = smf.ols("va ~ L + K - 1", LOGS - LOGS.groupby("firm").transform("mean")).fit()
    assert_allclose(axprod.parametric("va ~ L + K | C(firm)", DATA).fit().params[:2], within.params, rtol=1e-5)


def innovations(omega):
    """Residuals of a cubic law of motion, and the rows of now and before."""
    rows = LOGS[["firm", "year"]].reset_index()
    pairs = rows.merge(rows.assign(year=rows.year + 1), on=["firm", "year"])
    now, before = pairs.index_x.to_numpy(), pairs.index_y.to_numpy()
    return omega[now] - np.polyval(np.polyfit(omega[before], omega[now], 3), omega[before]), now, before


def test_levinsohn_petrin_matches_a_direct_program():
    first = smf.ols("va ~ L + K * materials + I(K**2) + I(materials**2)", LOGS).fit()
    clean = (first.fittedvalues - first.params.L * LOGS.L).to_numpy()

    def squares(capital):
        news, now, _ = innovations(clean - capital * LOGS.K.to_numpy())
        return np.sum((news + first.resid.to_numpy()[now]) ** 2)

    with quietly():
        found = axprod.parametric("va ~ L + K", DATA, method="lp", **PROXY).fit().params
    assert_allclose(found, [first.params.L, minimize_scalar(squares, bounds=(-1, 2)).x], atol=1e-4)


def test_acf_matches_a_direct_program_and_its_draws_its_sandwich():
    clean = smf.ols("va ~ (L + K + materials)**2 + I(L**2) + I(K**2) + I(materials**2)", LOGS).fit().fittedvalues
    x = LOGS[["L", "K"]].to_numpy()

    def moments(slopes):
        news, now, before = innovations(clean.to_numpy() - x @ slopes)
        return [news @ x[before, 0], news @ x[now, 1]]

    with quietly():
        result = axprod.parametric("va ~ L + K", DATA, method="acf", **PROXY).fit()
    assert_allclose(result.params, fsolve(moments, [0.6, 0.4]), atol=1e-5)
    assert_allclose(result.bootstrap(99, 0).conf_int("params").se, result.conf_int("params").se, rtol=0.3)


@pytest.mark.parametrize(
    ("method", "table", "sds"), [("acf", [0.596, 0.406], [0.006, 0.014]), ("lp", [0.473, 0.588], [0.003, 0.016])]
)
def test_the_third_design_of_ackerberg_caves_and_frazer(method, table, sds):
    data, options = acf_sample(3, np.random.default_rng(0)), PROXY | {"proxy": "M", "markov": 1}
    with quietly():
        found = axprod.parametric("y ~ L + K", data, method=method, degree=1, **options).fit().conf_int("params")
    assert (np.abs(found.estimate - table) < 3 * np.array(sds)).all()
    assert_allclose(found.se, sds, rtol=0.3)


def test_gnr_finds_planted_elasticities():
    data = simulate_industry(gross=True)
    options = PANEL | {"free": "L", "shares": {"M": "share"}}
    result = axprod.parametric("output ~ L + K + M | C(year)", data, method="gnr", **options).fit()
    assert_allclose(result.average_elasticities().estimate[:3], data.filter(like="elasticity").mean(), atol=0.04)
    assert result.productivity().noise.std() == pytest.approx(0.15, abs=0.01)


def test_the_shares_of_rows_that_break_an_axiom():
    labour, capital = np.random.default_rng(0).normal(size=(2, 500))
    data = np.exp(pd.DataFrame({"y": 0.4 * labour + 0.3 * capital + 0.2 * labour**2, "L": labour, "K": capital}))
    found, slope = axprod.parametric("y ~ L + K", data, "translog").fit().check_axioms(), 0.4 + 0.4 * labour
    # The bordered Hessian of this translog, and a ray on which the elasticity of scale climbs through one.
    assert found.monotone == np.mean(slope < 0)
    assert found.convex_isoquants == np.mean((0.4 - slope) * 0.3**2 - 0.3 * slope**2 > 0)
    assert found.s_shape == 0 and found["any"] >= max(found.monotone, found.convex_isoquants)
    data["y"] = np.exp(0.4 * labour + 0.3 * capital + 0.08 * labour**2)
    assert axprod.parametric("y ~ L + K", data, "translog").fit().check_axioms().s_shape > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "acf"}, "needs proxy="),
        (PROXY, "makes no use of proxy="),
        (PROXY | {"method": "op", "form": "translog"}, "linear in the log free"),
        (PROXY | {"method": "lp", "instruments": "wage"}, "no use for instruments"),
        ({"returns": "constant"}, "no returns="),
        ({"degree": 3}, "first stage"),
    ],
)
def test_options_that_do_not_go_together(options, message):
    with pytest.raises(axprod.InputError, match=message):
        axprod.parametric("va ~ L + K", DATA, **options)


def test_zero_inputs_are_counted_and_the_fit_is_kept():
    with pytest.warns(axprod.DataWarning, match="3 of 1,500 rows"):
        result = axprod.parametric("va ~ L + K", DATA.assign(K=DATA.K.where(DATA.index > 2, 0))).fit()
    with pytest.warns(axprod.DataWarning, match="3 of 1,500 points give NaN"):
        result.predict()
    result.save("fit.axprod", remove_data=True)
    for other in (axprod.load("fit.axprod"), pickle.loads(pickle.dumps(result))):
        assert isinstance(other, axprod.ParametricResults) and str(other.summary()) == str(result.summary())
