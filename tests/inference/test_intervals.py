"""Analytic intervals against closed forms and planted truths. The benchmark measures coverage on many samples."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import axprod
from axprod.datasets import simulate
from benchmarks import panels
from benchmarks.technologies import TRUTHS, most_productive_scale
from tests.support import FIXTURES, fit, panel, quietly, saved_without_data

RAY = {"x1": 1.0, "x2": 1.0}


def census(truth, firms=400, seed=0):
    return panels.census(truth, firms).sample(np.random.default_rng(seed))


def test_a_constant_returns_cobb_douglas_in_logs_has_the_clustered_errors_of_least_squares():
    data = census(panels.constant_returns)
    result = fit(data, groups="firm", isoquants="power", returns="constant", loss="log")
    peer = smf.ols("np.log(y / x2) ~ np.log(x1 / x2)", data).fit(cov_type="cluster", cov_kwds={"groups": data.firm})
    for table in (result.conf_int("params"), result.conf_int("elasticities", RAY), result.average_elasticities()):
        assert_allclose(table.iloc[0], [peer.params.iloc[1], peer.bse.iloc[1], *peer.conf_int().iloc[1]], atol=1e-3)
    assert result.conf_int("scale_elasticity", RAY).se[0] < 1e-6


def test_intervals_hold_their_level_and_widen_where_firms_are_few():
    sizes, held, widths = np.array([0.2, 1.0, 5.0, 15.0]), [], []
    at = pd.DataFrame({"x1": sizes, "x2": sizes})
    for seed in range(25):
        table = fit(census(panels.gentle, 150, seed), groups="firm").conf_int("scale_elasticity", at)
        held.append((table.lower < 1.2 - 0.4 * sizes / (1 + sizes)) & (table.upper > 1.2 - 0.4 * sizes / (1 + sizes)))
        widths.append(table.upper - table.lower)
    assert np.mean(held) > 0.9 and np.mean(widths, 0)[3] > 1.8 * np.mean(widths, 0)[1]


def test_no_peak_is_claimed_under_constant_returns():
    results = [fit(census(panels.constant_returns, seed=seed), groups="firm") for seed in range(12)]
    peaks = pd.concat([result.mpss(RAY) for result in results], ignore_index=True)
    assert peaks.interior.any() and peaks.determined.sum() <= 1
    doubtful = results[(peaks.interior & ~peaks.determined).idxmax()]
    ends = doubtful.conf_int("mpss", RAY).iloc[0]
    assert (ends.lower == 0 or ends.upper == np.inf) and re.search(r"\[0, |, inf\)", str(doubtful.summary()))


@pytest.mark.parametrize("method", ["auto", "basic"])
def test_a_sharp_peak_is_determined(method):
    result, truth = fit(simulate(n=500, seed=0), options={"method": method}, homothetic=True), TRUTHS["homothetic"]
    ends = result.conf_int("mpss", RAY).loc[0, "x1"]
    assert ends.lower < most_productive_scale(truth, [1], [1])[0] < ends.upper < ends.lower + 0.2
    ends = result.conf_int("inflection", RAY).loc[0, "x1"]
    # Marginal product of 15 z^5 / (1 + z^5) peaks where z^5 is 2/3.
    assert ends.lower < (2 / 3) ** 0.2 < ends.upper < ends.lower + 0.3
    assert result.mpss(RAY).determined[0] and "not determined" not in str(result.summary())


def test_returns_that_rise_to_the_end_leave_the_peak_open_above():
    ends = fit(census(lambda x: panels.constant_returns(x) ** 1.4), groups="firm").conf_int("mpss", RAY).loc[0, "x1"]
    assert ends.lower > 3 and ends.upper == np.inf


def test_a_category_of_one_firm_is_named_and_gets_an_honest_error():
    data = census(panels.gentle).assign(lone=lambda rows: rows.firm == 7)
    result = fit(data, "y ~ x1 + x2 + lone", groups="firm")
    for ask in (
        lambda: result.conf_int("output", RAY | {"lone": True}),
        lambda: result.conf_int("params"),
    ):
        with pytest.warns(axprod.IdentificationWarning, match=r"effects of lone rest on fewer than 5 firms"):
            table = ask()
    assert table.se.iloc[-1] == pytest.approx(np.sqrt(0.25**2 + 0.18**2 / 6), rel=0.3)
    result.conf_int("output", RAY | {"lone": False})
    assert "[T.True]" not in str(result.summary()) and "[T.True]" in str(result.summary(observations=True))


def test_intervals_are_saved_with_or_without_the_data():
    result = fit(census(panels.gentle).eval("age = firm % 7"), "y ~ x1 + x2 | age", groups="firm", isoquants="ces")
    loaded = saved_without_data(result)
    for quantity in ("output", "elasticities", "mrts", "substitution", "mpss", "inflection", "params"):
        at = None if quantity == "params" else RAY | {"age": 2}
        pd.testing.assert_frame_equal(loaded.conf_int(quantity, at), result.conf_int(quantity, at), rtol=0.01)
    assert loaded.average_elasticities().equals(result.average_elasticities())


def test_older_files_get_intervals_from_their_data_or_say_why_not():
    with pytest.warns(axprod.DataWarning, match="only 12"):
        assert axprod.load(FIXTURES / "version_1" / "default.axprod").average_elasticities().se.gt(0).all()
    bare = axprod.load(FIXTURES / "version_1" / "idw_no_data.axprod")
    assert "No standard errors" in str(bare.summary())
    with pytest.raises(axprod.InputError, match="Fit again"):
        bare.conf_int("elasticities", dict.fromkeys(bare.exog_names, 1.0))


def test_what_has_no_valid_method_is_refused_by_name():
    data = census(panels.gentle, 300)
    with quietly():
        paper = fit(data, options={"method": "basic", "cov_type": "linear"}, isoquants="power")
        fit(
            data.assign(kind=data.firm.clip(0, 1) + data.firm.clip(29, 30)), "y ~ x1 + x2 | C(kind)", groups="firm"
        ).save("fit.axprod", remove_data=True)
    few = fit(data, groups=data.firm % 4)
    for call, message in [
        (lambda: paper.t_test("weight[x1] = 0.5"), "bootstrap"),
        (lambda: paper.conf_int(lambda result: 1.0), "needs draws"),
        (few.conf_int, "4 groups"),
        (lambda: axprod.load("fit.axprod").conf_int("output", RAY | {"kind": 31}), "absorbed category"),
    ]:
        with pytest.raises(axprod.InputError, match=message):
            call()
    assert "too few groups" in str(few.summary())


def test_output_within_a_firm_counts_the_error_of_its_effect():
    data = census(panels.gentle, 300)
    with pytest.warns(axprod.IdentificationWarning, match=r"C\(firm\)"):
        table = fit(data, "y ~ x1 + x2 | C(firm)", groups="firm", loss="log").conf_int("output")
    assert np.median(table.se / table.estimate) == pytest.approx(0.18 / np.sqrt(6), rel=0.1)


def test_an_estimate_at_its_bound_has_an_interval_of_some_width():
    data = panel(300).assign(y=lambda frame: frame.y / frame.x1**0.9)
    with pytest.warns(axprod.IdentificationWarning, match="elasticity of x1 is below 0.01"):
        result = fit(data, groups="firm")
    row = result.average_elasticities().loc["x1"]
    assert row.lower == 0 and row.upper == pytest.approx(2.0 * row.se, rel=0.01)
    table = result.conf_int("mrts", data.head())
    assert (table.upper > table.lower + 0.05).all()
