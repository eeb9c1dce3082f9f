"""Categorical controls that are absorbed, against dummies."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import axprod
from tests.support import fit, panel, quietly, spanish

RNG = np.random.default_rng(1)
DATA = panel(1250).assign(region=RNG.integers(210, size=1250), age=RNG.normal(size=1250))
# Large firms are the productive ones, which misleads a fit without their effects.
DATA["y"] *= DATA.groupby("firm").x1.transform("median") ** 0.3
FORMULA = "y ~ x1 + x2 | C(firm) + C(year) + age"
RESULT = fit(DATA, FORMULA, groups="firm", time="year")
COBB_DOUGLAS = {"isoquants": "power", "returns": "constant"}


@pytest.mark.parametrize("terms", ["C(firm) + C(year) + age", "C(firm) + C(region)"])
@pytest.mark.parametrize("direct", [1000, 0])
def test_logs_match_least_squares_with_dummies(terms, direct, monkeypatch):
    monkeypatch.setattr("axprod._estimation.linear._DIRECT", direct)
    result = fit(DATA, f"y ~ x1 + x2 | {terms}", loss="log", groups="firm", **COBB_DOUGLAS)
    ols = smf.ols(f"np.log(y / x2) ~ np.log(x1 / x2) + {terms}", DATA).fit()
    assert_allclose(result.elasticities().x1, ols.params["np.log(x1 / x2)"], atol=3e-4)
    assert np.std(np.log(result.tfp(period_effects=False)) - ols.resid) < 3e-4
    assert_allclose(result.params.iloc[4:], ols.params[result.params.index[4:]], atol=2e-4)


def test_squares_match_a_gamma_regression_with_dummies():
    result = fit(DATA, FORMULA, variance=2, **COBB_DOUGLAS)
    family = sm.families.Gamma(sm.families.links.Log())
    glm = smf.glm("I(y / x2) ~ np.log(x1 / x2) + C(firm) + C(year) + age", DATA, family=family).fit()
    assert_allclose(result.elasticities().x1, glm.params["np.log(x1 / x2)"], atol=3e-3)
    assert np.std(np.log(result.fittedvalues / DATA.x2 / glm.fittedvalues)) < 5e-3


def test_clustered_errors_match_those_of_the_within_regression():
    result = fit(DATA, FORMULA, loss="log", groups="firm", **COBB_DOUGLAS)
    logs = pd.DataFrame({"y": np.log(DATA.y / DATA.x2), "x": np.log(DATA.x1 / DATA.x2), "age": DATA.age})
    within = (logs - logs.groupby(DATA.firm).transform("mean")).assign(year=DATA.year)
    ols = smf.ols("y ~ x + age + C(year)", within).fit(cov_type="cluster", cov_kwds={"groups": DATA.firm})
    assert_allclose(result.bootstrap(199, seed=0).conf_int("params").se[["x1", "age"]], ols.bse[["x", "age"]], rtol=0.2)


def test_effects_remove_the_bias_with_rows_or_with_cells(monkeypatch):
    z = np.sqrt(DATA.x1 * DATA.x2 / 10)
    truth = (1.6 - z / (1 + z)).mean()
    assert abs(RESULT.elasticities().scale.mean() - truth) < 0.05 < fit(DATA).elasticities().scale.mean() - truth - 0.1
    for name in ("ROWS_TO_REDUCE", "CELLS", "FINE_CELLS"):
        monkeypatch.setattr(f"axprod._estimation.thresholds.{name}", 800)
    gathered = fit(DATA, FORMULA, groups="firm")
    assert "cells" in str(gathered.summary(detail=True))
    assert np.abs(gathered.elasticities() - RESULT.elasticities()).mean().max() < 0.02


def test_points_use_their_categorys_effect_or_the_average():
    assert_allclose(RESULT.predict(DATA), RESULT.fittedvalues)
    effects, point = RESULT.absorbed_effects["C(firm)"], {"x1": 1.0, "x2": 10.0}
    average, own = (RESULT.marginal_products(point | given) for given in ({}, {"firm": 7}))
    assert_allclose(own, average * np.exp(effects[7]))
    assert average.attrs["controls"]["firm"] == "average"
    assert abs(effects.mean()) < 1e-9 and not RESULT.params.index.str.contains("firm").any()
    assert_allclose(
        RESULT.predict(
            RESULT.isoquant(30, controls={"firm": 7, "year": 2000, "age": 0}).assign(firm=7, year=2000, age=0)
        ),
        30,
    )
    assert RESULT.predict(DATA[:2].assign(firm=[0, np.nan])).isna().tolist() == [False, True]
    with pytest.raises(axprod.InputError, match="not seen"):
        RESULT.predict(DATA.assign(firm=-1))


def test_interactions_and_nested_terms_are_absorbed_too():
    data = DATA.assign(sector=DATA.firm % 50)
    result = fit(data, "y ~ x1 + x2 | C(sector) * C(year)", loss="log", **COBB_DOUGLAS)
    ols = smf.ols("np.log(y / x2) ~ np.log(x1 / x2) + C(sector) * C(year)", data).fit()
    assert np.std(np.log(result.tfp(data, period_effects=False)) - ols.resid) < 3e-4
    assert result.absorbed_effects["C(sector):C(year)"].index[-1] == (49, 2004)
    assert_allclose(fit(data, FORMULA + " + C(sector)", groups="firm").fittedvalues, RESULT.fittedvalues, rtol=0.01)


def test_singletons_are_counted_and_change_nothing():
    data = pd.concat([DATA, DATA[:30].assign(firm=1000 + np.arange(30), y=DATA.y[:30] * 3)], ignore_index=True)
    result = fit(data, FORMULA, groups="firm")
    assert "Singletons: 30 " in str(result.summary(detail=True)) and "C(firm), 280 categories" in str(
        result.summary(detail=True)
    )
    assert np.abs(result.elasticities(DATA) - RESULT.elasticities()).mean().max() < 0.01
    assert_allclose(result.tfp(period_effects=False)[-30:], 1, atol=2e-3)


def test_what_does_not_vary_within_the_effects():
    fixed = DATA.assign(x2=DATA.groupby("firm").x2.transform("mean"), age=DATA.firm % 7)
    with pytest.raises(axprod.InputError, match=r"'x2' does not vary within C\(firm\)"):
        fit(fixed, "y ~ x1 + x2 | C(firm)")
    with pytest.raises(axprod.InputError, match="'x2' does not vary"):
        fit(fixed.assign(x2=fixed.x2 * 1.1 ** (DATA.year - 2000)), "y ~ x1 + x2 | C(firm) + C(year)")
    with pytest.raises(axprod.InputError, match="'age' is constant or a combination"):
        fit(fixed, "y ~ x1 | C(firm) + age")
    with pytest.raises(axprod.InputError, match="'x2' does not vary"):
        fit(fixed[:200], "y ~ x1 + x2 | C(firm)")


def test_saving_tests_plots_and_the_papers_estimator():
    RESULT.save("fit.axprod")
    for copy in (axprod.load("fit.axprod"), pickle.loads(pickle.dumps(RESULT))):
        assert copy.predict(DATA).equals(RESULT.predict(DATA)) and copy.resid.equals(RESULT.resid)
    with pytest.warns(axprod.DataWarning, match="every category of C"):
        RESULT.save("fit.axprod", remove_data=True)
    ratios = axprod.load("fit.axprod").predict(DATA) / RESULT.predict(DATA)
    assert_allclose(np.log(ratios).groupby(DATA.firm).median(), -RESULT.absorbed_effects["C(firm)"], atol=0.02)
    assert RESULT.test_shape("crs", 39, 0).pvalue < 0.05 < RESULT.test_shape("axioms", 39, 0).pvalue
    ols = smf.ols("np.log(y / x2) ~ np.log(x1 / x2) + C(firm) + C(year) + age", DATA).fit()
    assert_allclose(np.log(RESULT.decompose(2).total), ols.resid - np.log(np.exp(ols.resid).mean()), atol=1e-5)
    with quietly():
        paper = fit(DATA, FORMULA, {"method": "basic"}, homothetic=True, variance="auto")
        assert "<img" in RESULT.to_html() and np.std(np.log(paper.tfp())) < 0.25


def test_the_spanish_panel_with_firm_and_year_effects():
    data = spanish()
    found = fit(data, "va ~ L + K | C(firm) + C(year)", groups="firm").elasticities().mean()
    logs = np.log(data[data.va > 0][["va", "L", "K"]])
    within = (logs - logs.groupby(data.firm).transform("mean")).assign(year=data.year)
    assert_allclose(found[:2], smf.ols("va ~ L + K + C(year)", within).fit().params[["L", "K"]], atol=0.06)


def test_a_mistyped_output_is_set_aside_although_its_firms_effect_hides_it():
    data, text = spanish(), "va ~ L + K | C(firm) + C(year)"
    wrong = data.assign(va=data.va * np.where(data.index == 3000, 1000, 1))
    with pytest.warns(axprod.DataWarning, match=r": 3000 \("):
        result = fit(wrong, text, groups="firm")
    assert_allclose(result.fittedvalues, fit(data.drop(3000), text, groups="firm").fittedvalues)
    before, after = (fit(rows, text, groups="firm", loss="robust") for rows in (data, wrong))
    assert_allclose(after.fittedvalues, before.fittedvalues, rtol=0.03)


@pytest.mark.parametrize(
    ("build", "options"),
    [
        (axprod.parametric, {}),
        (axprod.prodfun, {"proxy": "materials", "free": "L"}),
        (axprod.prodfun, {"expenditures": {"L": "wage_bill"}, "revenue": "va"}),
    ],
)
@pytest.mark.filterwarnings("ignore::axprod.AxprodWarning")
def test_the_last_category_may_have_no_row_with_a_logarithm(build, options):
    data = axprod.datasets.simulate_industry(1100, 3).eval("district = firm // 5")
    last = data.district == data.district.max()
    fits = [
        build("va ~ L + K | C(district)", rows, groups="firm", time="year", **options).fit()
        for rows in (data.assign(K=data.K * ~last), data[~last])
    ]
    assert fits[0].absorbed_effects["C(district)"].iloc[-1] == 0
    assert fits[0].predict(data[:50]).tolist() == pytest.approx(fits[1].predict(data[:50]).tolist(), rel=0.01)
    assert fits[0].conf_int("output", data[last]).eval("upper / lower").min() > 100
