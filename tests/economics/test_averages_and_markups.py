"""Markups, efficiency and the effects of the period, against planted truths and brute force."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import axprod
from tests.support import fit, panel, quietly

PANEL = {"groups": "firm", "time": "year"}


def test_a_planted_markup_comes_back_without_the_noise():
    data = axprod.datasets.simulate_industry(2000, markup=1.3, seed=1)
    result = fit(data, "va ~ L + K | C(year)", free="L", proxy="materials", **PANEL)
    markups, raw = result.markups("L", data.wage_bill / data.va), data.elasticity_L * data.va / data.wage_bill
    assert markups.mean() == pytest.approx(1.3, abs=0.03) and markups.std() < raw.std() / 3
    table = result.markups("L", data.wage_bill / data.va, alpha=0.05)
    assert_allclose(table.estimate, markups)
    assert ((table.lower < 1.3) & (table.upper > 1.3)).mean() > 0.8


def test_without_a_correction_a_markup_is_the_plain_ratio(plants):
    data = plants.assign(share=plants.wage_bill / plants.va).sample(frac=1, random_state=0)
    data.iloc[0, 2] = np.nan
    result = axprod.parametric("va ~ L + K", data).fit()
    for share in ("share", data.share.sort_index(), data.share.to_numpy()):
        assert_allclose(result.markups("L", share), result.params["L"] / data.share[1:].to_numpy())
    with pytest.raises(axprod.InputError, match="divide it by 100"):
        result.markups("L", 100 * data.share)
    with pytest.warns(axprod.DataWarning, match="1 of 3,999 rows give NaN"):
        assert result.markups("L", data.share.mask(data.index == 7, 0)).isna().sum() == 1


def test_markups_that_mean_nothing_are_refused(corrected):
    with pytest.raises(axprod.InputError, match="predetermined"):
        corrected.markups("K", 0.3)
    gross = axprod.datasets.simulate_industry(200, gross=True)
    with quietly():
        result = axprod.parametric("output ~ L + K + M", gross, method="gnr", shares={"M": "share"}, **PANEL).fit()
    with pytest.raises(axprod.InputError, match="by construction"):
        result.markups("M", "share")


def slack(seed, additive=False):
    rng, data = np.random.default_rng(seed), panel(3000, seed=seed, sd=0)
    truth, noise = np.exp(-np.abs(rng.normal(0, 0.4, 3000))), rng.normal(0, 0.1, 3000)
    y = data.y * truth + noise * np.sqrt(data.y * data.y.min()) if additive else data.y * truth * np.exp(noise)
    return fit(data.assign(y=y), "y ~ x1 + x2 + C(year)"), truth


@pytest.mark.parametrize("additive", [False, True])
def test_planted_inefficiency_comes_back(additive):
    result, truth = slack(0, additive)
    found, table = result.efficiency(), result.efficiency(alpha=0.1)
    assert found.mean() == pytest.approx(truth.mean(), abs=0.02) and np.corrcoef(found, truth)[0, 1] > 0.85
    assert found.between(0, 1).all() and abs(found.attrs["scale"] - 0.4) < 3 * found.attrs["scale_se"] < 0.05
    assert additive or np.mean((table.lower < truth) & (truth < table.upper)) == pytest.approx(0.9, abs=0.03)


def test_efficiency_is_that_of_the_frontier_whose_scales_are_those_of_a_skew_normal_fit():
    result = slack(1)[0]
    data = pd.DataFrame(result.model.exog, columns=["x1", "x2"]).assign(y=result.model.endog, year=panel(3000).year)
    frontier = fit(data, "y ~ x1 + x2 + C(year)", frontier=True)
    pd.testing.assert_series_equal(result.efficiency(), frontier.efficiency())
    logs, found = np.log(frontier.tfp(period_effects=False)), result.efficiency().attrs
    shape, _, spread = optimize.fmin(lambda p: stats.skewnorm.nnlf(p, logs), [-3, 0.3, 0.4], disp=False)
    assert_allclose([found["scale"], found["noise"]], np.array([-shape, 1]) * spread / np.hypot(1, shape), atol=0.004)


def test_residuals_skewed_the_wrong_way_draw_a_warning():
    data = panel(sd=0.1)
    result = fit(data.assign(y=data.y * np.exp(np.abs(np.random.default_rng(0).normal(0, 0.4, 300)))))
    with pytest.warns(axprod.IdentificationWarning, match="skewed the wrong way"):
        assert result.efficiency().mean() > 0.85


@pytest.mark.parametrize("controls", ["C(year) + C(kind)", "I(year - 2000) + C(kind)", "C(kind) + name"])
def test_period_effects_count_as_productivity_and_other_controls_do_not(controls):
    data = panel(600, sd=0.01).assign(kind=lambda d: d.firm % 2, name=lambda d: "y" + d.year.astype(str))
    data["y"] *= 1 + data.kind
    result = fit(data, f"y ~ x1 + x2 | {controls}", groups="firm", time="year")
    logs = np.log(result.tfp())
    assert_allclose(logs.groupby(data.year).mean().diff()[1:], 0.05, atol=0.005)
    assert np.ptp(logs.groupby(data.kind).mean()) < 0.005 and np.log(result.tfp(period_effects=False)).std() < 0.015
    pd.testing.assert_series_equal(result.tfp(data, period_effects=True), np.exp(logs))


def test_absorbed_period_effects_count_too():
    data = panel(1500, sd=0.01).assign(day=lambda d: d.index % 250)
    result = fit(data.assign(y=data.y * np.exp(data.day / 100)), "y ~ x1 + x2 | C(day)", groups=False, time="day")
    assert np.polyfit(data.day, np.log(result.tfp(period_effects=True)), 1)[0] == pytest.approx(0.01, abs=3e-4)
    without_time = np.log(fit(data, "y ~ x1 + x2 | C(year)").tfp())
    assert_allclose(without_time.groupby(data.year).mean().diff()[1:], 0.05, atol=0.005)
