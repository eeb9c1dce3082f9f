"""The correction by expenditures, against least squares, linear programs and firms whose technology is known."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.optimize import linprog

import axprod
from axprod._cli import main
from benchmarks.expenditures import INPUTS, MARKETS, SPENT, Market, cobb_douglas
from benchmarks.technologies import elasticities

FORMULA = "y ~ L + K + M | C(year)"
SOME = {"L": "wages", "M": "purchases"}


def model(data, spent=SPENT, build=axprod.prodfun, formula=FORMULA, **options):
    return build(formula, data, groups="firm", expenditures=spent, **{"revenue": "y"} | options)


@pytest.fixture(scope="module")
def market():
    return Market(firms=300).sample(np.random.default_rng(1))


@pytest.fixture(scope="module")
def bounded(market):
    return model(market, SOME, time="year").fit()


def with_aggregate(data):
    shares = data[list(SOME.values())].div(data.wages + data.purchases, axis=0).mean().to_numpy()
    return shares, data.assign(a=np.log(data[["L", "M"]]) @ shares, k=np.log(data.K), log_y=np.log(data.y))


def test_a_cobb_douglas_is_the_regression_on_the_aggregate(market):
    shares, data = with_aggregate(market)
    peer = smf.ols("log_y ~ a + k + C(year)", data).fit(cov_type="cluster", cov_kwds={"groups": data.firm})
    fit = model(market, SOME, axprod.parametric).fit()
    assert fit.params[["L", "M", "K"]].tolist() == pytest.approx([*peer.params.a * shares, peer.params.k], abs=1e-6)
    assert fit.params.filter(like="year").tolist() == pytest.approx(peer.params.filter(like="year").tolist(), abs=1e-6)
    assert fit.bse["K"] == pytest.approx(peer.bse.k, rel=0.05)


def test_the_identified_set_is_that_of_linear_programs(market):
    shares, data = with_aggregate(market)
    net = data[["a", "k", "log_y"]] - data.groupby("year")[["a", "k", "log_y"]].transform("mean")
    moments = net.cov().to_numpy()[:2]
    cost = np.exp(np.log((data.wages + data.purchases) / data.y).mean())
    table = model(market, SOME, axprod.parametric).fit().bounds()
    for name, row in {"L": [shares[0], 0], "K": [0, 1], "scale": [1, 1], "markup": [1 / cost, 0]}.items():
        ends = [
            sign * linprog(sign * np.array(row), moments[:, :2], moments[:, 2], bounds=[(cost, None), (0, None)]).fun
            for sign in (1, -1)
        ]
        assert table.loc[name, ["lower_bound", "upper_bound"]].tolist() == pytest.approx(ends, abs=1e-6)


@pytest.mark.parametrize("build", [axprod.prodfun, lambda *a, **k: axprod.parametric(*a, "translog", **k)])
def test_averages_follow_the_shares_and_curvature_is_still_learnt(market, build):
    fit = model(market, build=build).fit()
    averages = fit.average_elasticities().estimate
    shares = market[list(SPENT.values())].pipe(lambda spent: spent.div(spent.sum(axis=1), axis=0)).mean()
    assert (averages[:3] / averages["scale"]).tolist() == pytest.approx(shares.tolist(), abs=5e-4)
    truth = elasticities(MARKETS["S-shaped"].truth, market[INPUTS].to_numpy())
    assert np.std(fit.elasticities()[INPUTS].to_numpy() - truth) < 0.8 * np.std(averages[:3].to_numpy() - truth)
    assert fit.tfp(period_effects=False).mean() == pytest.approx(1, abs=1e-3)


def test_every_interval_covers_where_size_comes_from_productivity():
    design = MARKETS["size from productivity"]
    data = design.sample(np.random.default_rng(2))
    fit = model(data).fit()
    truth = elasticities(design.truth, data[INPUTS].to_numpy()).sum(axis=1)
    scale, markup = (fit.bounds().loc[name] for name in ("scale", "markup"))
    assert scale.estimate - truth.mean() > 0.1
    assert scale.lower_bound < truth.mean() < scale.upper_bound and 1 == markup.lower < design.markup < markup.upper
    rows = fit.conf_int("scale_elasticity", data[:200])
    assert rows.lower.le(truth[:200]).all() and rows.upper.ge(truth[:200]).all()
    drawn = fit.bootstrap(99, seed=1).conf_int(lambda draw: draw.elasticities(data[::10]).scale.mean()).iloc[0]
    assert [drawn.lower, drawn.upper] == pytest.approx([scale.lower, scale.upper], abs=0.02)


def test_standard_errors_are_those_of_refits(market):
    linear, refitted = (model(market, SOME).fit(cov_type=how).bse[INPUTS] for how in ("linear", "jackknife"))
    assert (linear / refitted).between(0.65, 1.5).all()


@pytest.mark.parametrize("build", [axprod.prodfun, axprod.parametric])
def test_an_estimate_below_the_share_of_revenue_moves_into_the_identified_set(build):
    data = Market(cobb_douglas, markup=1.0).sample(np.random.default_rng(3))
    data["M"] *= np.random.default_rng(4).lognormal(0, 0.3, len(data))
    assert axprod.parametric(FORMULA, data).fit().params["M"] < 0.5
    row = model(data, {"M": "purchases"}, build).fit().bounds().loc["M"]
    assert row.estimate == pytest.approx(np.exp(np.log(data.purchases / data.y).mean()), abs=1e-3)


def test_under_constant_returns_the_elasticities_are_the_shares():
    data = Market(lambda x: cobb_douglas(x) ** (1 / 0.95), firms=200).sample(np.random.default_rng(5))
    table = model(data, returns="constant").fit().bounds()
    assert table.estimate[:4].tolist() == pytest.approx([0.25 / 0.95, 0.1 / 0.95, 0.6 / 0.95, 1], abs=0.015)
    assert table.loc["markup", ["lower", "upper"]].tolist() == pytest.approx([1.1, 1.1], abs=0.03)


def test_too_high_a_cost_of_capital_contradicts_the_assumptions(market):
    with pytest.warns(axprod.IdentificationWarning, match="accounts contradict"):
        fit = model(market.assign(rent=3 * market.rent)).fit()
    assert fit.bounds().lower_bound.isna().all() and "contradict" in str(fit.summary())


def test_the_answer_depends_on_neither_order_nor_units(market, bounded):
    other = market.sample(frac=1, random_state=1).eval("K = K * 1000").eval("sales = y").eval("y = y / 50")
    spent = dict(reversed(SOME.items()))
    table = model(other, spent, formula="y ~ M + K + L | C(year)", revenue="sales").fit().bounds()
    pd.testing.assert_frame_equal(table.loc[bounded.bounds().index], bounded.bounds(), atol=1e-3)


@pytest.mark.parametrize("remove_data", [False, True])
def test_bounds_are_saved(bounded, remove_data):
    bounded.save("fit.axprod", remove_data)
    for copy in (axprod.load("fit.axprod"), pickle.loads(pickle.dumps(bounded))):
        pd.testing.assert_frame_equal(copy.bounds(), bounded.bounds())
        assert "3. More productive firms are no smaller" in str(copy.summary())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("wages = -wages", "'wages' is zero or negative in most rows"),
        ("wages = wages * (1 - 2 * (firm == 3))", "'wages' is negative in"),
        ("wages = log(wages) + 12", "'wages' seems to be in logs"),
        ("wages = wages / y", "'wages' seems to be in logs, or to be a share"),
        ("sales = log(sales) + 12", "'sales' seems to be in logs"),
        ("rent = rent * 1000", "'rent' is typically .* different units"),
        ("purchases = purchases / 1000", "'purchases' is typically .* different units"),
        ("sales = sales * 100", "revenue 'sales', so the two seem to be in different units"),
    ],
)
def test_a_wrong_column_is_named(market, change, message):
    with pytest.raises(axprod.InputError, match=message):
        model(market.eval("sales = y").eval(change), revenue="sales")


@pytest.mark.parametrize(
    "options",
    [{"dynamic": True, "free": "L"}, {"proxy": "M"}, {"frontier": True}, {"loss": "robust"}, {"isoquants": "ces"}],
)
def test_what_has_no_valid_method_is_refused(market, options):
    with pytest.raises(axprod.InputError, match="expenditures="):
        model(market, time="year", **options)


def test_tests_of_a_point_estimate_are_refused(bounded, result):
    for ask in (lambda: bounded.t_test("K = 0"), lambda: bounded.pvalues, lambda: bounded.test_shape("crs")):
        with pytest.raises(axprod.InputError, match="only bounds"):
            ask()
    with pytest.raises(axprod.InputError, match="belongs to a fit with expenditures"):
        result.bounds()


def test_the_plot_draws_the_table(bounded):
    identified, intervals = (
        np.array(lines.get_segments())[:, :, 0] for lines in bounded.plot_bounds().axes[0].collections
    )
    assert np.hstack([identified, intervals]) == pytest.approx(bounded.bounds().to_numpy()[:, 1:])


def test_the_command_line_and_several_fits(market, bounded, capsys):
    market.to_csv("firms.csv", index=False)
    flags = ["--expenditures", "L=wages", "--expenditures", "M=purchases", "--revenue", "y", "--groups", "firm"]
    assert main([FORMULA, "firms.csv", *flags]) == 0
    assert f"{bounded.bounds().upper_bound['markup']:.3f}" in capsys.readouterr().out
    options = {"groups": "firm", "expenditures": SOME, "revenue": "y"}
    assert len(axprod.fit_by(FORMULA, market, market.firm % 2, method="ols", **options).bounds()) == 10
    with pytest.warns(axprod.DataWarning, match="No fit for dynamic"):
        table = axprod.sensitivity(FORMULA, market, **options)
    assert table.survivors == ["expenditures"]
    pd.testing.assert_frame_equal(table.fits["expenditures"].bounds(), bounded.bounds())
