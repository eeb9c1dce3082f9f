"""Productivity and its decomposition."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import axprod
from tests.support import fit, panel

DATA = panel(400).sample(frac=1, random_state=0)


def test_the_parts_are_the_papers_ratios_and_multiply_out():
    result = fit(DATA, homothetic=False)
    parts, homothetic = result.decompose(), fit(DATA, homothetic=True).fittedvalues
    benchmark = DATA.x1 * np.exp(smf.ols("np.log(y / x1) ~ np.log(x2 / x1)", DATA).fit().fittedvalues)
    benchmark *= np.mean(DATA.y / benchmark)
    assert parts.index.equals(DATA.index)
    assert_allclose(parts.total, DATA.y / benchmark)
    assert_allclose(parts.scale, homothetic / benchmark)
    assert_allclose(parts.unexplained, result.tfp(DATA))
    assert_allclose(parts.scale * parts.input_mix * parts.unexplained, parts.total, rtol=1e-10)


def test_groups_are_numbered_by_rising_capital_intensity():
    means = DATA.groupby(fit(DATA).decompose(groups=5).group).mean()
    assert list(means.index) == [1, 2, 3, 4, 5] and (means.x2 / means.x1).is_monotonic_increasing


def test_rows_without_a_logarithm_are_counted():
    result = fit(DATA.assign(y=DATA.y.where(DATA.index >= 3, -0.5)))
    with pytest.warns(axprod.DataWarning, match="3 of 400 rows"):
        assert result.decompose(groups=2).notna().all(axis=None)


def test_under_constant_returns_scale_explains_nothing_however_noisy_the_data():
    data = DATA.assign(y=np.sqrt(DATA.x1 * DATA.x2) * np.random.default_rng(0).lognormal(0, 0.7, len(DATA)))
    assert fit(data).decompose(2).scale.median() == pytest.approx(1, abs=0.04)


def test_the_mix_effect_is_estimated_though_tuning_chose_one_shape():
    data = panel(100, seed=1)
    tuned, free, fixed = (fit(data, groups="firm", homothetic=value) for value in (None, False, True))
    assert "convex, homothetic" in str(tuned.summary())
    parts = tuned.decompose(groups=2)
    np.testing.assert_allclose(parts.input_mix, free.fittedvalues / tuned.fittedvalues)
    assert parts.input_mix.std() > 1e-4 and (fixed.decompose(groups=2).input_mix == 1).all()
