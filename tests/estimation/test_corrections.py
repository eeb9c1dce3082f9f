"""Corrections for simultaneity against planted truths, and their invariances."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import axprod
from axprod.datasets import simulate_industry
from benchmarks.industries import PANEL, acf_sample, cobb_douglas, industry
from tests.support import assert_axioms, assert_same_summary, quietly, saved_without_data, spanish

PROXY = PANEL | {"free": "L", "proxy": "materials"}
SMALL = simulate_industry(200, 5, seed=3)


def fit(data, formula="va ~ L + K | C(year)", **options):
    return axprod.prodfun(formula, data, **PROXY | options).fit()


def error(result, data):
    truth = data.filter(like="elasticity").to_numpy()
    return np.sqrt(np.mean((result.elasticities().to_numpy()[:, :-1] - truth) ** 2))


@pytest.mark.parametrize(
    ("gross", "options"),
    [(False, {}), (False, {"proxy": None, "dynamic": True}), (True, {"proxy": None, "shares": {"M": "share"}})],
)
def test_each_correction_removes_most_of_the_bias_and_keeps_the_axioms(gross, options):
    data = simulate_industry(gross=gross, turnover=0.05)
    formula = "output ~ L + K + M" if gross else "va ~ L + K"
    result = fit(data, formula + " | C(year)", **options)
    with quietly():
        uncorrected = axprod.prodfun(formula + " | C(year)", data, **PANEL).fit()
    assert error(result, data) < 0.4 * error(uncorrected, data)
    assert result.check_axioms().max() < 1e-3 and not result.diagnostics.weak
    assert result.params.iloc[-1] == pytest.approx(0.14, abs=0.04)
    assert result.tfp(period_effects=False).mean() == pytest.approx(1, abs=0.01)
    table, truth = result.average_elasticities(alpha=0.01)[:-1], data.filter(like="elasticity").mean().to_numpy()
    assert ((table.lower < truth) & (truth < table.upper) & (table.se < 0.06)).all()


def test_the_axioms_hold_on_a_real_panel():
    with quietly():
        result = fit(data := spanish(), "va ~ L + K", proxy=None, dynamic=True)
    assert_axioms(result, data[["L", "K"]])
    assert 0.6 < result.elasticities().L.mean() < 0.9 and 0.9 < result.elasticities().scale.mean() < 1.15


def test_productivity_is_split_as_planted(plants, corrected):
    parts = corrected.productivity()
    assert np.corrcoef(parts.omega, plants.omega)[0, 1] > 0.98
    assert_allclose(
        [parts.noise.std(), parts.innovation.std(), corrected.diagnostics.persistence], [0.15, 0.15, 0.6], 0.07
    )
    assert_allclose(parts.omega + parts.noise, np.log(corrected.tfp()), atol=1e-10)
    assert parts.innovation.isna().equals(plants.year == 2001)


@pytest.mark.parametrize("design", [1, 3])
def test_the_true_solution_is_chosen_and_the_other_reported(design):
    with quietly():
        result = fit(acf_sample(design, np.random.default_rng(0)), "y ~ L + K", proxy="M")
    solutions = result.diagnostics.solutions
    assert_allclose(solutions.iloc[0, :2], [0.6, 0.4], atol=0.06)
    assert solutions.response.iloc[0] > 0.2 and ((solutions.L > 0.85) & (solutions.response < 0)).any()


def test_weak_instruments_are_owned_up_to():
    data, rng = industry(cobb_douglas, 300, np.random.default_rng(0)), np.random.default_rng(1)
    # Labour's own variation is as persistent as productivity, so no lag foretells the change that the moments see.
    own = lfilter([1], [1, -0.65], rng.normal(0, 0.2, (20, 300)), axis=0)[12:].ravel()
    labour = data.K**0.6 * np.exp(own)
    change = (labour / data.L) ** 0.6
    with pytest.warns(axprod.IdentificationWarning, match="instruments for L are weak"):
        result = fit(data.assign(L=labour, y=data.y * change, M=data.M * change), "y ~ L + K", proxy="M")
    assert result.diagnostics.weak and "Weakly identified" in str(result.summary())


def test_an_instrument_adds_strength_and_a_bad_one_is_rejected(plants, corrected):
    assert fit(plants, instruments="wage").average_elasticities().se.L < corrected.average_elasticities().se.L
    with pytest.warns(axprod.IdentificationWarning, match="overidentification|Weakly|further instruments are rejected"):
        assert fit(plants, instruments=["wage", "omega"]).diagnostics.overidentification.pvalue < 0.001


@settings(max_examples=4)
@given(st.integers(0, 100), st.floats(-6, 6))
def test_the_order_of_rows_and_the_units_do_not_matter(seed, power):
    other = SMALL.sample(frac=1, random_state=seed).eval(f"L = L * {10**power}").eval("materials = 7 * materials")
    with quietly():
        assert_allclose(fit(other).elasticities().sort_index(), fit(SMALL).elasticities(), atol=5e-3)


TIMES = {
    "census": lambda year: 5 * year,
    "fraction": lambda year: 2000 + year / 12,
    "text": lambda year: year.astype(str),
    "dates": lambda year: pd.to_datetime(year.astype(str) + "-03-31") + pd.to_timedelta(year.index % 20, "D"),
    "zoned": lambda year: pd.to_datetime(year.astype(str)).dt.tz_localize("Asia/Tokyo"),
    "months": lambda year: pd.Series([pd.Period("2000-10", "M") + k for k in year - 2001], year.index),
    "quarters as text": lambda year: (2000 + (year - 2000) // 4).astype(str) + "Q" + (year % 4 + 1).astype(str),
    "waves": lambda year: pd.Categorical.from_codes(year - 2001, list("edcba"), ordered=True),
}


@pytest.mark.parametrize("kind", list(TIMES))
def test_lags_go_by_period_through_gaps(kind):
    data = SMALL.sample(frac=0.7, random_state=0)
    pairs = len(data.merge(data.assign(year=data.year + 1), on=["firm", "year"]))
    with quietly():
        model = axprod.parametric("va ~ L + K", data, method="lp", **PROXY | {"time": TIMES[kind](data.year)})
        assert model.fit().diagnostics.pairs == pairs


def test_rows_without_a_logarithm_are_counted_and_break_their_pairs():
    data = SMALL.assign(materials=SMALL.materials.where((SMALL.year != 2003) | (SMALL.firm > 10), 0))
    with quietly(), pytest.warns(axprod.DataWarning, match="10 of 1,000 rows"):
        result = fit(data)
    assert (result.diagnostics.unloggable, result.diagnostics.pairs) == (10, 780) and "780" in str(result.summary())
    with pytest.warns(axprod.DataWarning, match="10 of 1,000 rows give NaN"):
        assert result.productivity().omega.isna().sum() == 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": None}, "groups= and time="),
        ({"time": SMALL.year // 2}, "repeated"),
        ({"time": SMALL.year.map(lambda year: f"wave {year}")}, "order and spacing"),
        ({"subset": SMALL.year == 2001}, "Too few pairs"),
        ({"proxy": "K"}, "also the input 'K'"),
        ({"proxy": 3 * SMALL.L}, "also the input 'L'"),
        ({"proxy": None}, "free= belongs to a correction"),
        ({"dynamic": True}, "choose one"),
        ({"proxy": None, "dynamic": True, "markov": 2}, "must be linear"),
        ({"proxy": None, "shares": {"L": 100 * SMALL.wage_bill / SMALL.va}}, "divide it by 100"),
        ({"proxy": None, "shares": "wage_bill"}, "must map"),
        ({"free": "labour"}, "not one of"),
        ({"instruments": "L"}, "L itself"),
        ({"loss": "robust"}, "no use for loss"),
        ({"formula": "va ~ L + K | C(firm)"}, "effects of their own"),
    ],
)
def test_mistakes_name_their_cause(options, message):
    with pytest.raises(axprod.InputError, match=message):
        fit(SMALL, **{"formula": "va ~ L + K"} | options)


@pytest.mark.parametrize(("role", "column"), [("proxy", "va"), ("proxy", "K"), ("instruments", "L")])
@pytest.mark.parametrize("idle", [0, 600])
def test_one_huge_row_does_not_make_two_columns_the_same(role, column, idle):
    data = SMALL.assign(other=SMALL.materials)
    data.loc[:idle, [column, "other"]] = 0
    data.loc[0, [column, "other"]] = 1e7 * data[[column, "other"]].max(axis=None)
    assert axprod.prodfun("va ~ L + K", data, loss="squares", **PROXY | {role: "other"}).exog_names == ["L", "K"]
    with pytest.raises(axprod.InputError, match=r"itself|also the input"):
        axprod.prodfun("va ~ L + K", data, **PROXY | {role: (3 * data[column]).astype("float32")})


def test_what_does_not_apply_is_refused(corrected, result):
    for call in (result.productivity, lambda: result.diagnostics, lambda: corrected.bootstrap(method="paper")):
        with pytest.raises(axprod.InputError, match="correct"):
            call()
    with pytest.raises(axprod.InputError, match="method='auto'"):
        axprod.prodfun("va ~ L + K", SMALL, **PROXY).fit("basic")


def test_draws_of_whole_firms_agree_with_the_instant_errors(corrected):
    draws, at = corrected.bootstrap(59, seed=0), {"L": 1.0, "K": 1.0, "year": 2004}
    for quantity, points in [("elasticities", at), ("output", at), ("params", None)]:
        assert_allclose(draws.conf_int(quantity, points).se, corrected.conf_int(quantity, points).se, rtol=0.35)


def test_a_corrected_fit_is_kept_whole(corrected):
    corrected.save("all.axprod")
    for other in (saved_without_data(corrected), pickle.loads(pickle.dumps(corrected))):
        assert_same_summary(other, corrected)
        assert str(other.diagnostics) == str(corrected.diagnostics)
    pd.testing.assert_frame_equal(axprod.load("all.axprod").productivity(), corrected.productivity())
    assert "Diagnostics of the correction" in axprod.load("bare.axprod").to_html()
