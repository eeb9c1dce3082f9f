"""One notion of a period: in corrections, lags, aggregates and plots."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import axprod
from axprod._cli import main
from tests.support import quietly

PLANTS = axprod.datasets.simulate_industry(firms=60, years=8).assign(t=lambda data: data.year - 2001)
PLANTS = PLANTS.assign(omega=0.1 * PLANTS.t + PLANTS.firm / 60, one=1.0).sample(frac=1, random_state=0)
ACF = {"method": "acf", "groups": "firm", "time": "when", "free": "L", "proxy": "materials"}
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
WRITTEN = {
    "yyyymm by quarter": lambda t: 200100 + t // 4 * 100 + (t % 4 + 1) * 3,
    "yyyymm": lambda t: 200100 + (t + 8) // 12 * 100 + (t + 8) % 12 + 1,
    "yyyyq": lambda t: 20010 + t // 4 * 10 + t % 4 + 1,
    "yyyyqq": lambda t: 200100 + t // 4 * 100 + t % 4 + 1,
    "yyyy.q": lambda t: 2001 + t // 4 + (t % 4 + 1) / 10,
    "yyyyww": lambda t: 200100 + (t + 48) // 52 * 100 + (t + 48) % 52 + 1,
    "yyyymmdd": lambda t: 20040000 + t // 2 * 10_000 + (331, 930)[t % 2],
    "decimal years": lambda t: 2001 + t / 4,
    "two digits": lambda t: (96 + t) % 100,
    "two digits as text": lambda t: f"{(96 + t) % 100:02}",
    "200910": lambda t: (2006 + t) * 100 + 7 + t,
    "2009-10": lambda t: f"{1996 + t}-{(97 + t) % 100:02}",
    "2001-02": lambda t: f"{2001 + t}-{2 + t:02}",
    "2009/2010": lambda t: f"{2009 + t}/{2010 + t}",
    "2001-10 as months": lambda t: f"{2001 + (t + 8) // 12}-{(t + 8) % 12 + 1}",
    "FY99": lambda t: f"FY{(96 + t) % 100:02}",
    "FY2001": lambda t: f"FY {2001 + t}",
    "nendo": lambda t: f"{2001 + t}年度",
    "1990h1": lambda t: f"{1990 + t // 2}h{t % 2 + 1}",
    "2013.Q4": lambda t: f"{2013 + t // 4}.Q{t % 4 + 1}",
    "Q4 2013": lambda t: f"Q{t % 4 + 1} {2013 + t // 4}",
    "2001m7": lambda t: f"{2001 + (t + 6) // 12}m{(t + 6) % 12 + 1}",
    "31dec2001": lambda t: f"{('30jun', '31dec')[t % 2]}{2001 + t // 2}",
    "Mar-01": lambda t: f"{MONTHS[(t + 8) % 12]}-{(99 + (t + 8) // 12) % 100:02}",
    "31/03/2001": lambda t: f"{('31/03', '30/09')[t % 2]}/{2001 + t // 2}",
    "3/31/2001": lambda t: f"{('3/31', '9/30')[t % 2]}/{2001 + t // 2}",
    "01.04.2001": lambda t: f"01.{t % 4 * 3 + 1:02}.{2001 + t // 4}",
    "Stata's days": lambda t: 15340 + int(365.25 * t),
}


def pairs(data, **options):
    with quietly():
        return axprod.parametric("va ~ L + K", data, **ACF | options).fit().diagnostics.pairs


def dated(data, day):
    return data.assign(when=pd.to_datetime((data.year * 10_000 + day).astype(str)))


@pytest.mark.parametrize("kind", list(WRITTEN))
def test_every_way_to_write_time_gives_the_same_pairs_lags_and_growth(kind):
    data = PLANTS.assign(when=PLANTS.t.map(WRITTEN[kind]))
    assert not axprod.parametric("va ~ L + K", data, **ACF)._problem.caveats and pairs(data) == 420
    assert axprod.panel.lag(data, "t", time="when").equals((data.t - 1).where(data.t > 0).rename("lag(t)"))
    assert_allclose(axprod.panel.melitz_polanec(data, "omega", "one", time="when").total, [0.1] * 7)
    assert_allclose(axprod.panel.aggregate_productivity(data, "omega", "one", "when").diff().iloc[1:], 0.1)
    assert list(axprod.panel.quartile_trends(data, "L", "K", "when").index) == list(map(WRITTEN[kind], range(8)))


@given(st.sets(st.tuples(st.integers(0, 5), st.integers(0, 9)), min_size=2), st.integers(1, 3), st.integers(1, 3))
def test_a_lag_is_a_merge_on_firm_and_time(rows, count, length):
    data = pd.DataFrame(list(rows), columns=["firm", "year"]).assign(x=lambda data: np.arange(len(data)) + 0.5)
    merged = data.merge(data.assign(year=data.year + count * length), "left", ["firm", "year"])
    with quietly():
        assert_allclose(axprod.panel.lag(data, "x", count, period=length), merged.x_y)


def test_year_ends_that_differ_wander_or_move():
    data = dated(PLANTS, np.where(PLANTS.firm % 3, 1231, 331))
    data["when"] += pd.to_timedelta(data.year % 7 - 3, "D")
    assert pairs(data) == 420
    table = axprod.panel.melitz_polanec(data, "omega", "one", time="when", base=2003)
    assert list(table.index) == list(range(2004, 2009))
    assert_allclose(table.total, 0.1 * np.arange(1, 6))
    with pytest.raises(axprod.InputError, match="period='year'"):
        axprod.panel.olley_pakes(data.drop(columns="firm"), "omega", "one", "when")
    assert len(axprod.panel.olley_pakes(data.drop(columns="firm"), "omega", "one", "when", period="year")) == 8
    figure = axprod.prodfun("va ~ L + K", data, groups="firm", time="when").fit().plot_trends()
    assert list(figure.axes[0].lines[1].get_xdata()) == list(range(2001, 2009))
    moved = dated(PLANTS, np.where((PLANTS.firm % 4 == 0) & (PLANTS.year > 2004), 630, 1231))
    with pytest.warns(axprod.DataWarning, match=r"15 of 420 pairs.*\(1 year\)"):
        axprod.parametric("va ~ L + K", moved, **ACF)
    assert pairs(moved) == 405


def test_an_odd_row_in_a_biennial_census():
    data = PLANTS.assign(when=2001 + 2 * PLANTS.t)
    data = pd.concat([data, data.query("firm == 1 and t == 0").assign(when=2002)], ignore_index=True)
    assert pairs(data) == 420
    with pytest.warns(axprod.DataWarning, match="1 rows lie between"):
        assert_allclose(axprod.panel.melitz_polanec(data, "omega", "one", time="when").total, [0.1] * 7)


def test_unequal_waves_draw_a_warning_and_period_settles_them(capsys):
    data = PLANTS.query("t in (0, 2, 7)").assign(when=lambda data: data.year)
    with pytest.warns(axprod.DataWarning, match="60 of 120 pairs"):
        axprod.parametric("va ~ L + K", data, **ACF)
    assert (pairs(data, period="wave"), pairs(data, period=5), pairs(data, period="5 years")) == (120, 60, 60)
    assert_allclose(axprod.panel.melitz_polanec(data, "omega", "one").total, [0.2, 0.5])
    data.to_csv("a.csv", index=False)
    with quietly():
        assert (
            main(["va ~ L + K", "a.csv", "--period=wave", *(f"--{name}={value}" for name, value in ACF.items())]) == 0
        )
    assert "120, of 60 firms, one wave apart" in capsys.readouterr().out


def test_firms_that_miss_a_year_draw_no_warning():
    assert not axprod.parametric(
        "va ~ L + K", PLANTS.sample(frac=0.8, random_state=1), **ACF | {"time": "year"}
    )._problem.caveats


@pytest.mark.parametrize(
    "period", [2, "2", "2 years", "24 months", "2Y", pd.Timedelta(days=730), pd.DateOffset(years=2)]
)
def test_a_longer_period_pairs_rows_across_others(period):
    assert pairs(dated(PLANTS, 1231), period=period) == 360


def test_labels_without_a_calendar():
    data = PLANTS.assign(when="wave " + (PLANTS.t + 6).astype(str))
    assert pairs(data, period=1) == 420
    assert_allclose(axprod.panel.melitz_polanec(data, "omega", "one", time="when").total, 0.1)
    with pytest.raises(axprod.InputError, match="order of the periods after, before"):
        axprod.panel.olley_pakes(data, "omega", "one", np.where(data.t < 4, "before", "after"))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"period": value}, "no length of time") for value in (0, -1, "fortnight", True, "", np.nan, [1])]
    + [({"period": 30}, "see period="), ({"time": PLANTS.t.map(lambda t: f"0{t + 1}/0{8 - t}/2001")}, "come first")],
)
def test_mistakes(options, message):
    with pytest.raises(axprod.InputError, match=message):
        pairs(PLANTS.assign(when=PLANTS.year), **options)
