"""Scale efficiency, mergers, plans and growth, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import axprod
from tests.support import quietly

PRICES = {"L": 2.0, "K": 1.0}


def index(points):
    return points["L"] ** 0.6 * points["K"] ** 0.4


def curve(a):
    """Average product peaks at a = 1."""
    return a**1.4 / (1 + a) ** 0.8


def sample(truth=curve, sd=0.003, firms=300, seed=0):
    """Three years, with growth of 0.02 and then 0.05."""
    rng = np.random.default_rng(seed)
    x = np.exp(rng.normal(0, 1, (firms, 1)).repeat(3, 0) + rng.normal(0, 0.4, (3 * firms, 2)))
    data = pd.DataFrame(x, columns=["L", "K"]).assign(firm=np.arange(3 * firms) // 3, year=np.arange(3 * firms) % 3)
    data["noise"] = rng.normal(0, sd, len(data))
    return data.assign(y=truth(index(data)) * np.exp(np.array([0, 0.02, 0.07])[data.year] + data.noise))


def fitted(data, **options):
    return axprod.prodfun("y ~ L + K | C(year)", data, groups="firm", time="year", **options).fit()


DATA = sample()


@pytest.fixture(scope="module")
def exact():
    return fitted(DATA)


@pytest.fixture(scope="module")
def noisy():
    return fitted(sample(sd=0.1))


def test_scale_efficiency(exact, noisy):
    rows = DATA.head(60)
    truth = curve(index(rows)) / index(rows) / curve(1)
    assert_allclose(exact.scale_efficiency(rows), truth, atol=0.003)
    table = noisy.scale_efficiency(rows, alpha=0.05)
    assert truth.between(table.lower, table.upper).mean() > 0.85 and table.upper.max() <= 1
    assert_allclose(fitted(DATA, returns="constant").scale_efficiency(rows, alpha=0.05).lower, 1)


def test_an_undetermined_peak_still_bounds_the_gain():
    result = fitted(sample(lambda a: a**1.1, 0.1))
    table = result.scale_efficiency({"L": 0.5, "K": 0.5}, alpha=0.05).iloc[0]
    assert table.lower == 0 < table.estimate <= table.upper < 0.9
    text = str(result.summary(detail=True))
    assert "Gain in average product from growing" in text and ", inf)" in text


def test_scale_efficiency_of_a_cost(costs):
    point = {"energy": 10, "customers": 2, "wage": 1, "fuel_price": 1}
    table = costs.scale_efficiency(point, alpha=0.01).iloc[0]
    assert 0 < table.lower < (10 + 40 / 9) / (10 * 0.2**-0.4 + 40 / 9 * 0.2**0.9) < table.upper < 1


def test_a_merger(exact):
    firms = pd.DataFrame({"L": [0.2, 0.5, 0.3], "K": [0.5, 0.2, 0.3]})
    before = curve(index(firms)).sum()
    mix = 3 * curve(index(firms.mean())) / before
    gain = curve(index(firms.sum())) / before
    table = exact.merger(firms)
    assert (list(table.index), list(table)) == (["gain", "mix", "scale"], ["estimate", "lower", "upper"])
    assert_allclose(table.estimate, [gain, mix, gain / mix], rtol=3e-3)
    with pytest.warns(axprod.ExtrapolationWarning, match="merged firm lies beyond the data .it is larger"):
        exact.merger(DATA.nlargest(3, "y"))
    with pytest.raises(axprod.InputError, match="two or more points"):
        exact.merger(firms[:1])


def test_a_merger_of_costs_and_of_several_outputs(costs, several):
    def cost(size):
        return 10 * size**0.6 + 40 / 9 * size**1.9

    table = costs.merger({"energy": [20, 5], "customers": [1, 4], "wage": 1, "fuel_price": 1}, alpha=0.01)
    before = 2 * cost(np.sqrt((0.4**2 + 0.1**2) / 2))
    truth = [before / cost(0.5), before / 2 / cost(0.25), 2 * cost(0.25) / cost(0.5)]
    assert ((table.lower < truth) & (truth < table.upper)).all()
    # Two like farms, one of which makes milk and one meat: together each needs only 1 / √2 of the inputs' aggregate.
    table = several.merger({"land": 15, "L": 1, "milk": [1, 0], "meat": [0, 1]}, alpha=0.01)
    assert table.lower["mix"] < 2**0.5 < table.upper["mix"]


def test_the_expansion_path(exact):
    sizes = np.array([0.5, 1.0, 2.0])
    # A Cobb-Douglas spends its shares, at a cost for each unit of the index.
    unit = (2 / 0.6) ** 0.6 * (1 / 0.4) ** 0.4
    outputs = curve(sizes)
    cost = unit * sizes
    marginal = cost / outputs / (1.4 - 0.8 * sizes / (1 + sizes))
    path = exact.expansion_path(PRICES, outputs, {"year": 0})
    assert_allclose(path, np.column_stack([0.3 * cost, 0.4 * cost, cost, cost / outputs, marginal]), rtol=5e-3)
    drawn = exact.plot_expansion_path(PRICES).axes[0]
    labour, capital = next(line for line in drawn.lines if line.get_label() == "Expansion path").get_data()
    assert_allclose(capital / labour, 4 / 3, rtol=0.01)


@pytest.mark.parametrize(
    "table, values",
    [
        (lambda r: r.expansion_path(PRICES, [0.6], alpha=0.05), lambda r: r.expansion_path(PRICES, [0.6])),
        (lambda r: r.growth(alpha=0.05)[:8], lambda r: r.growth()[:2]),
        (lambda r: r.allocative_efficiency(PRICES, alpha=0.05)[:3], lambda r: r.allocative_efficiency(PRICES)[:3]),
    ],
)
def test_the_delta_method_agrees_with_draws_of_the_function(table, values):
    with quietly():
        result = fitted(sample(sd=0.03, firms=40), homothetic=True)
        assert_allclose(table(result).se, result.bootstrap(59, seed=1).conf_int(values).se, rtol=0.3)


def test_a_mergers_interval_agrees_with_draws(noisy):
    firms = {"L": [0.2, 0.8], "K": [0.8, 0.2]}
    drawn = noisy.bootstrap(99, seed=1).conf_int(lambda draw: draw.merger(firms).estimate)
    assert_allclose(noisy.merger(firms).eval("upper - lower"), 3.93 * drawn.se, rtol=0.2)


def test_plans_for_each_row_give_allocative_efficiency(exact):
    prices = pd.DataFrame({"L": 1 + DATA.firm % 3, "K": 1.0})
    rows = DATA[index(DATA).between(0.3, 3)]
    spent = (prices * DATA[["L", "K"]]).sum(axis=1)
    truth = (prices.L / 0.6) ** 0.6 * (1 / 0.4) ** 0.4 * index(DATA) / spent
    plans = exact.minimize_cost(prices.loc[rows.index], exact.predict(rows), rows[["year"]])
    assert_allclose(plans.cost / spent[rows.index], truth[rows.index], atol=0.004)
    with quietly():
        assert_allclose(exact.allocative_efficiency(prices)[rows.index], plans.cost / spent[rows.index], rtol=1e-7)
    back = exact.maximize_output(prices.loc[rows.index], plans.cost, rows[["year"]])
    assert_allclose(back, plans, rtol=1e-5)
    first = rows.index[0]
    assert_allclose(
        exact.minimize_cost(prices.loc[first], plans.output[first], rows.loc[first, ["year"]]), plans.loc[first], 1e-6
    )
    with pytest.raises(axprod.InputError, match="one for each of the same rows"):
        exact.minimize_cost(prices, [1.0, 2.0])


def test_a_plan_that_drops_an_input_says_so_and_draws_say_it_once():
    result = fitted(DATA.assign(y=(DATA.L + DATA.K) * np.exp(30 * DATA.noise)), isoquants="linear")
    with pytest.warns(axprod.ExtrapolationWarning, match="uses no L, though every firm does"):
        table = result.expansion_path(PRICES, [1.0], alpha=0.05)
    assert table.upper.iloc[0] == np.inf > table.upper.iloc[2]
    with pytest.warns(axprod.ExtrapolationWarning) as said:
        result.bootstrap(19, seed=1).conf_int(lambda draw: draw.minimize_cost(PRICES, 1.0).cost)
    assert len(said) <= 2


def test_growth(exact):
    parts = exact.growth()
    changes = pd.DataFrame({"y": np.log(DATA.y), "a": np.log(index(DATA)), "f": np.log(curve(index(DATA)))})
    changes = changes.assign(noise=DATA.noise).groupby(DATA.firm).diff().dropna()
    assert parts.index.equals(changes.index)
    assert_allclose(parts.total, parts.iloc[:, 1:].sum(axis=1), atol=1e-12)
    truth = np.column_stack(
        [changes.y - changes.a, np.array([0, 0.02, 0.05])[DATA.year[parts.index]], changes.f - changes.a, changes.noise]
    )
    assert np.abs(parts - truth).mean().max() < 0.002
    assert_allclose(fitted(DATA, returns="constant").growth().scale, 0, atol=1e-9)
    with pytest.raises(axprod.InputError, match="groups= and time="):
        axprod.prodfun("y ~ L + K", DATA).fit().growth()


def test_growth_of_a_translog_and_of_costs():
    data = sample(lambda a: a**1.25, 0).assign(cost=lambda rows: index(rows) * np.exp(-0.03 * rows.year))
    inputs = np.log(index(data)).groupby(data.firm).diff().dropna()
    panel = {"groups": "firm", "time": "year"}
    assert_allclose(
        axprod.parametric("y ~ L + K | C(year)", data, "translog", **panel).fit().growth().scale, inputs / 4
    )
    parts = axprod.costfun("cost ~ y | C(year)", data, **panel).fit().growth()
    assert_allclose(parts.scale, 0.2 * np.log(data.y).groupby(data.firm).diff().dropna(), atol=1e-3)
    assert_allclose(parts.technical_change, 0.03 + 0.8 * np.array([0, 0.02, 0.05])[data.year[parts.index]], atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"permanent": True, "determinants": "year"}])
def test_growth_under_a_frontier(options):
    data = axprod.datasets.simulate_farms(100, years=3, permanent=bool(options))
    result = axprod.prodfun("rice ~ land + L", data, groups="farm", time="year", frontier=True, **options).fit()
    parts = result.growth()
    assert_allclose(parts.efficiency, np.log(result.efficiency()).groupby(data.farm).diff().dropna())
    table = result.growth(alpha=0.05).xs("efficiency", level=-1)
    assert np.log(data.efficiency).groupby(data.farm).diff().dropna().between(table.lower, table.upper).mean() > 0.85
