"""lag() in formulas and instruments, on new points and in files."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import axprod
from tests.support import quietly

FULL = axprod.datasets.simulate_industry(firms=80, years=6).assign(kind=lambda data: np.where(data.L > 30, "a", "b"))
DATA = FULL.sample(frac=0.9, random_state=0)
PANEL = {"groups": "firm", "time": "year"}


def by_hand(data, name, count=1):
    earlier = data.set_index(["firm", data.year + count])[name]
    return earlier.reindex(pd.MultiIndex.from_frame(data[["firm", "year"]])).to_numpy()


HAND = DATA.assign(K1=by_hand(DATA, "K"), K2=by_hand(DATA, "K", 2), kind1=by_hand(DATA, "kind"))


def ols(formula, data=DATA, **options):
    return axprod.parametric(formula, data, **PANEL | options).fit()


@pytest.mark.parametrize(
    ("lagged", "plain"),
    [
        ("lag(K)", "K1"),
        ("L.K", "K1"),
        ("L2.K", "K2"),
        ("lag(K, k=2)", "K2"),
        ("lag(2 * K)", "I(2 * K1)"),
        ("K | np.log(lag(K) / lag(K, 2))", "K | np.log(K1 / K2)"),
        ("K | lag(np.log(K)) + C(lag(kind))", "K | np.log(K1) + C(kind1)"),
    ],
)
def test_a_lag_is_the_column_made_by_hand_also_once_saved(lagged, plain):
    result = ols(f"va ~ L + {lagged}")
    expected = ols(f"va ~ L + {plain}", HAND)
    assert_allclose(result.params, expected.params)
    result.save("fit.axprod", remove_data=True)
    for kept in (result, axprod.load("fit.axprod"), pickle.loads(pickle.dumps(result))):
        with pytest.warns(axprod.DataWarning, match="give NaN"):
            assert_allclose(kept.predict(DATA[::-1]), expected.predict(HAND[::-1]))


def test_points_may_give_the_lag_itself_and_the_data_are_untouched():
    before = DATA.copy()
    result = axprod.prodfun("va ~ L + lag(K)", DATA, **PANEL).fit()
    assert DATA.equals(before) and result.exog_names == ["L", "lag(K)"]
    assert result.predict({"L": 30, "lag(K)": 50})[0] == result.predict([[30, 50]])[0]
    with pytest.raises(axprod.InputError, match=r"need a column called 'lag\(K\)', or the columns 'firm', 'year'"):
        result.predict({"L": 30, "K": 50})


def test_lags_come_from_outside_a_subset_and_a_group():
    expected = ols("va ~ L + K1", HAND, subset=HAND.year > 2003)
    assert_allclose(ols("va ~ L + lag(K)", subset=DATA.year > 2003).params, expected.params)
    fits = axprod.fit_by("va ~ L + lag(K)", DATA, DATA.year > 2003, "ols", **PANEL)
    assert_allclose(fits[True].params, expected.params)
    twice = pd.concat([DATA.assign(copy=0), DATA.assign(copy=1)], ignore_index=True)
    assert ols("va ~ L + lag(K)", twice, subset=twice["copy"]).nobs == HAND.K1.count()


@pytest.mark.parametrize(
    ("times", "period"),
    [
        ([1990, 1993, 1997, 2002, 2004, 2010], "wave"),
        ([200103, 200104, 200201, 200202, 200203, 200204], None),
        (pd.Categorical(list("fedcba"), list("fedcba"), ordered=True), None),
    ],
)
def test_a_few_new_points_keep_the_calendar_of_the_data(times, period):
    data = FULL.assign(when=pd.Series(times).array[FULL.year - 2001])
    ols("va ~ L + lag(K)", data, time="when", period=period).save("fit.axprod")
    result = axprod.load("fit.axprod")
    points = data.query("firm == 1 and year in (2002, 2003, 2005)")
    with quietly():
        assert_allclose(result.predict(points), [np.nan, result.fittedvalues[points.index[1]], np.nan])


def test_a_lag_as_an_instrument():
    options = {"method": "acf", "free": "L", "proxy": "materials"}
    with quietly():
        lagged = ols("va ~ L + K", instruments="lag(K, 2)", **options)
        assert_allclose(lagged.params, ols("va ~ L + K", HAND, instruments="K2", **options).params)
    assert "lag(K, 2)" in str(lagged.summary())


def test_a_function_of_the_users_called_lag_is_still_theirs():
    def lag(values):
        return 2 * values

    assert axprod.parametric("va ~ L + lag(K)", DATA, **PANEL).fit().nobs == len(DATA)


@pytest.mark.parametrize("term", ["K.shift(1)", "K | np.log(K).diff()"])
def test_shifting_rows_is_refused(term):
    with pytest.raises(axprod.InputError, match="across firms"):
        ols(f"va ~ L + {term}")


@pytest.mark.parametrize(
    ("term", "options", "message"),
    [
        ("lag(K)", {"time": None}, "groups= and time="),
        ("lag(K, -1)", {}, "is no lag"),
        ("lag(K, 9)", {}, "missing in every row"),
        ("lag(K)", {"time": DATA.year // 2}, "repeated"),
        ("lag(np.log(K))", {}, "logarithm"),
        ("D.K", {}, "difference"),
    ],
)
def test_mistakes(term, options, message):
    with pytest.raises(axprod.InputError, match=message):
        ols(f"va ~ L + {term}", **options)
