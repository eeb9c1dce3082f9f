"""Aggregate productivity and its parts, against their definitions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import axprod
from axprod.panel import aggregate_productivity, melitz_polanec, olley_pakes


def industry(seed=0, firms=30):
    return axprod.datasets.simulate_industry(firms, 4, turnover=0.2, seed=seed).sample(frac=1, random_state=seed)


def mean(rows):
    return np.average(rows.omega, weights=rows.L) if len(rows) else 0.0


@given(st.integers(0, 1000), st.sampled_from([None, 2001]))
def test_the_parts_are_the_textbooks_and_add_up(seed, base):
    data = industry(seed)
    levels, parts = olley_pakes(data, "omega", "L"), melitz_polanec(data, "omega", "L", base=base).loc[2004]
    old, new = data[data.year == (base or 2003)], data[data.year == 2004]
    shares = new.L / new.L.sum()
    assert_allclose(levels.loc[2004], [mean(new), new.omega.mean(), (shares - shares.mean()) @ new.omega], atol=1e-12)
    stay, stayed = old.firm.isin(new.firm), new.firm.isin(old.firm)
    entrants = shares[~stayed].sum() * (mean(new[~stayed]) - mean(new[stayed]))
    exiters = old.L[~stay].sum() / old.L.sum() * (mean(old[stay]) - mean(old[~stay]))
    within = new.omega[stayed].mean() - old.omega[stay].mean()
    expected = [mean(new) - mean(old), entrants, exiters, within]
    assert_allclose(parts[["total", "entrants", "exiters", "survivors_mean"]], expected, atol=1e-12)
    assert parts.survivors_mean + parts.survivors_covariance == pytest.approx(parts.survivors, abs=1e-12)
    assert parts.survivors + parts.entrants + parts.exiters == pytest.approx(parts.total, abs=1e-12)


def test_standard_errors_are_those_of_leaving_out_each_firm():
    data = industry().query("year < 2003")
    without = pd.concat([melitz_polanec(data[data.firm != firm], "omega", "L") for firm in data.firm.unique()])
    table = melitz_polanec(data, "omega", "L", alpha=0.05).loc[2002]
    assert_allclose(table.se, np.sqrt((len(without) - 1) * without.var(ddof=0)))
    plain = aggregate_productivity(data, "omega", np.ones(len(data)), alpha=0.05)
    assert_allclose(plain.se, data.groupby("year").omega.sem())


def test_rows_that_a_fit_dropped_are_counted():
    data = industry()
    with pytest.warns(axprod.DataWarning, match="2 of 120 rows"):
        found = aggregate_productivity(data, data.omega[2:].sort_index(), "L")
    assert_allclose(found, aggregate_productivity(data[2:], "omega", "L"))


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda d: d.assign(L=-d.L), {}, "negative"),
        (lambda d: pd.concat([d, d[:1]]), {}, "repeated"),
        (lambda d: d.assign(firm=range(len(d))), {}, "survives"),
        (lambda d: d.assign(L=d.L * (d.year != 2002)), {}, "period 2002"),
        (lambda d: d[:0], {}, "at all"),
        (lambda d: d, {"base": 1990}, "not in the data"),
        (lambda d: d, {"base": 2004}, "no period after"),
    ],
)
def test_mistakes_are_named(change, options, words):
    with pytest.raises(axprod.InputError, match=words):
        melitz_polanec(change(industry()), "omega", "L", **options)
