"""A quick slice of the audit in benchmarks/audit.py."""

import numpy as np
import pytest

from benchmarks import audit, common
from tests.support import quietly

PAIRS = [
    "no groups + robust loss",
    "weights + firm effects",
    "three inputs + CES",
    "a control + dynamic",
    "sector effects + proxy",
    "not homothetic + basic",
    "jackknife + ACF",
    "constant returns + shares",
    "firm effects + translog",
    "weights + ACF",
    "shares + permanent",
    "exit + drivers",
    "mismeasured + BB",
    "weights + permanent frontier",
    "CES + determinants",
    "quantile + translog",
    "three inputs + two outputs",
    "two outputs + translog",
    "firm effects + cost shares",
    "cost shares + translog",
    "permanent frontier + cost",
    "three inputs + augmenting",
]


@pytest.mark.parametrize("name", PAIRS)
def test_a_pair_of_options_keeps_the_invariants(name):
    case, rng = audit.pairs()[name] | {"firms": 100, "years": 5}, np.random.default_rng(0)
    with quietly():
        found = audit.invariants(case, audit.sample(case, rng), rng, thorough=False)
    assert {name: value for name, value in found.items() if not value <= audit.LIMITS[name]} == {}


@pytest.mark.parametrize("options", [{}, audit.OPTIONS["OLS"]])
def test_one_more_firm_does_not_change_the_error_under_firm_effects(options):
    case = audit.OPTIONS["firm effects"] | options
    data = audit.sample(case | {"firms": 197}, np.random.default_rng(0))
    fewer, more = audit.fit(case, data[data.firm <= 196]), audit.fit(case, data)
    np.testing.assert_allclose(fewer.average_elasticities().se, more.average_elasticities().se, rtol=0.05)


@pytest.mark.parametrize("options", [{}, {"method": "ols"}])
def test_seeded_draws_ignore_the_order_of_rows_without_groups(options):
    case = options | {"groups": False, "firms": 60}
    data = audit.sample(case, np.random.default_rng(0))
    first, second = (
        audit.fit(case, rows).bootstrap(19, seed=1).conf_int("elasticities", data.head(2))
        for rows in (data, data.sample(frac=1, random_state=0))
    )
    np.testing.assert_allclose(first, second, rtol=1e-4)


@pytest.mark.parametrize("name", ["constant returns + augmenting", "exit + augmenting"])
def test_draws_hold_a_rate_that_is_not_identified(name):
    case = audit.pairs()[name]
    with quietly():
        result = audit.fit(case, audit.sample(case, common.generator("audit", name)))
        drawn = result.bootstrap(80, seed=1).conf_int(lambda draw: draw.average_elasticities().estimate)
    assert not result.augmenting().identified.any()
    np.testing.assert_allclose(drawn.se, result.average_elasticities().se, rtol=0.3, atol=1e-6)


def test_the_mean_returns_of_a_cost_have_the_error_of_their_draws_where_an_axiom_binds():
    case = audit.pairs()["decreasing returns + cost"] | {"firms": 150}
    values = []

    def scale(draw):
        values.append(draw.average_elasticities().estimate.scale)
        return values[-1]

    with quietly():
        result = audit.fit(case, audit.sample(case, np.random.default_rng(2)))
        result.bootstrap(80, seed=1).conf_int(scale)
    # A mean of reciprocals has no variance, so the spread is that of the middle 68%.
    spread = np.ptp(np.quantile(values[1:], [0.16, 0.84])) / 2
    assert result.average_elasticities().se.scale == pytest.approx(spread, rel=0.25)


def test_a_permanent_frontier_has_the_error_of_fresh_samples():
    case = audit.OPTIONS["permanent frontier"]
    table = audit.fit(case, audit.sample(case, np.random.default_rng(0))).average_elasticities()
    # Over the audit's 100 samples the estimates have these standard deviations.
    np.testing.assert_allclose(table.se[["L", "K"]], [0.0090, 0.0163], rtol=0.2)
