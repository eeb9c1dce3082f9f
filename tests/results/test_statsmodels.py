"""The members that statsmodels' results have, against statsmodels' own numbers and against brute force."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

import axprod
from tests.support import fit, panel, quietly, saved_without_data

DATA = panel(400).assign(w=lambda rows: 1 + rows.firm % 3, district=lambda rows: rows.firm % 4)
LOGS = DATA.assign(**np.log(DATA[["y", "x1", "x2"]]))


@pytest.mark.parametrize("weighted", [False, True])
def test_least_squares_is_statsmodels(weighted):
    ours = axprod.parametric("y ~ x1 + x2 | C(district)", DATA, groups="firm", weights="w" if weighted else None).fit()
    model = smf.wls("y ~ x1 + x2 + C(district)", LOGS, weights=LOGS.w if weighted else 1.0)
    theirs = model.fit(cov_type="cluster", cov_kwds={"groups": DATA.firm}, use_t=True)
    for name in ("rsquared", "rsquared_adj", "llf", "aic", "bic", "df_model", "df_resid"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-9), name
    assert_allclose(ours.conf_int(0.1).loc[theirs.params.index], theirs.conf_int(0.1), atol=1e-8)
    restrictions = "x1 + x2 = 1, C(district)[T.1] = 0"
    assert_allclose(ours.t_test(restrictions).summary_frame(), theirs.t_test(restrictions).summary_frame(), atol=1e-8)
    for use_f in (True, False):
        found, expected = (item.wald_test(restrictions, use_f=use_f, scalar=True) for item in (ours, theirs))
        assert_allclose([found.statistic, found.pvalue], [expected.statistic, expected.pvalue], rtol=1e-6)


def test_an_axiomatic_cobb_douglas_has_the_statistics_of_least_squares():
    ours = fit(DATA, isoquants="power", returns="constant", loss="log")
    theirs = smf.ols("I(y - x2) ~ I(x1 - x2)", LOGS).fit()
    assert_allclose([ours.llf, ours.aic, ours.df_model], [theirs.llf, theirs.aic, 1], atol=0.05)
    with pytest.raises(axprod.InputError, match="model itself fixes"):
        ours.t_test("x1 + x2 = 1")


def test_the_likelihood_in_levels_is_that_of_the_variance_function():
    result = fit(DATA, variance=0)
    sd = np.sqrt(np.mean(result.resid**2))
    assert result.llf == pytest.approx(stats.norm.logpdf(result.resid, scale=sd).sum())


def test_params_begin_with_the_average_elasticities(result):
    averages = result.average_elasticities()
    assert_allclose(result.conf_int("params"), averages[:2])
    assert_allclose(result.conf_int(), averages[["lower", "upper"]][:2])
    assert result.t_test("L + K = 1").sd[0] == pytest.approx(averages.se["scale"], rel=1e-4)
    with pytest.raises(axprod.InputError, match="not a linear restriction on the params, which are L, K"):
        result.t_test("labour = 1")


def test_summary_col_takes_every_kind_of_result(result, corrected, frontier, costs, several):
    ols = smf.ols("y ~ x1 + x2", LOGS).fit()
    table = summary_col([ols, result, corrected, frontier, costs, several, saved_without_data(result)]).tables[0]
    assert table.loc["L"].iloc[[1, -1]].tolist() == [f"{result.params['L']:.4f}"] * 2


def test_what_an_estimator_lacks_is_refused_by_name(corrected):
    with pytest.raises(axprod.InputError, match="GMM, which has no aic"):
        _ = corrected.aic
    with quietly(), pytest.raises(axprod.InputError, match="cross_validate"):
        _ = fit(DATA[:100], options={"method": "basic"}).aic


def test_leaving_out_each_firm_is_brute_force():
    data, logs = DATA[DATA.firm < 25], LOGS[DATA.firm < 25]
    errors = []
    for firm, rows in logs.groupby("firm"):
        errors += list(rows.y - smf.ols("y ~ x1 + x2 + C(year)", logs[logs.firm != firm]).fit().predict(rows))
    result = axprod.parametric("y ~ x1 + x2 | C(year)", data, groups="firm").fit()
    assert result.cross_validate(data.firm.nunique()) == pytest.approx(np.sqrt(np.mean(np.square(errors))))


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        (" | C(firm)", {}),
        (" | I(firm == 3)", {}),
        ("", {"frontier": True}),
        ("", {"augmenting": "x1", "time": "year"}),
    ],
)
def test_held_out_errors_are_near_the_noise_whatever_the_model(terms, options):
    with quietly():
        result = fit(DATA, "y ~ x1 + x2" + terms, groups="firm", **options)
        noise = np.log(DATA.y / fit(DATA).fittedvalues).std()
    assert result.cross_validate(3, seed=0) == pytest.approx(noise, rel=0.1)


def test_folds_do_not_depend_on_the_order_of_rows_and_take_zero_outputs():
    data = DATA.assign(y=DATA.y.mask(DATA.index % 50 == 0, 0.0))
    first, second = (fit(rows, groups="firm").cross_validate(3, seed=1) for rows in (data, data[::-1]))
    assert first == pytest.approx(second, rel=1e-3)


def test_compare_puts_fits_on_one_scale_and_the_same_rows():
    ols = axprod.parametric("y ~ x1 + x2", DATA, groups="firm").fit()
    levels = fit(DATA, groups="firm")
    table = axprod.compare({"ols": ols, "levels": levels}, cv=3, seed=2).to_frame()
    assert_allclose(table.loc["AIC"].astype(float), [ols.aic + 2 * LOGS.y.sum(), levels.aic])
    assert table.filter(like="held-out", axis=0).iloc[0, 0] == pytest.approx(ols.cross_validate(3, seed=2))
    fewer = axprod.parametric("y ~ x1 + x2", DATA[20:], groups="firm").fit()
    table = axprod.compare([ols, fewer], cv=3, seed=2).to_frame()
    assert "AIC" not in table.index
    assert_allclose(table.filter(like="held-out", axis=0).astype(float), fewer.cross_validate(3, seed=2))
    with pytest.raises(axprod.InputError, match="one output"):
        axprod.compare([ols, axprod.parametric("x1 ~ y + x2", DATA).fit()], cv=3)


@pytest.mark.parametrize("permanent", [False, True])
def test_old_firms_get_their_own_scores_as_new_ones(permanent):
    farms = axprod.datasets.simulate_farms(60, 4).assign(region=lambda rows: np.where(rows.farm % 2, "north", "south"))
    options = {"groups": "farm", "frontier": True, "permanent": permanent, "determinants": "schooling + C(region)"}
    with quietly():
        result = axprod.prodfun("rice ~ land + L", farms, **options).fit()
    some = farms[farms.farm < 10]
    assert_allclose(result.efficiency(at=some), result.efficiency()[some.index], rtol=1e-6)
    assert_allclose(result.targets(at=some).target, result.targets().target[some.index], rtol=1e-6)
    pd.testing.assert_frame_equal(result.efficiency(0.1, some), result.efficiency(0.1).loc[some.index], atol=0.05)
    with pytest.raises(axprod.InputError, match="schooling"):
        result.efficiency(at=some.drop(columns="schooling"))
