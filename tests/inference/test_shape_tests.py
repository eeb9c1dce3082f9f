"""Size and power on a few samples. The benchmark measures them on many."""

import numpy as np
import pytest
import statsmodels.api as sm

import axprod
from axprod._estimation.qp import Solver
from axprod._inference.linearised import Linear, join
from axprod._inference.shape_tests import Null
from benchmarks import panels
from benchmarks.shape_tests import flat_then_rising, two_sectors
from benchmarks.technologies import draw
from tests.support import fit, panel


def sample(name, seed=0):
    data = draw(name, 500, 1.0, np.random.default_rng(seed))
    return fit(data, groups=data.get("firm"))


@pytest.mark.parametrize(
    ("truth", "false", "true"),
    [
        ("falling", "monotone", "homothetic"),
        ("two steps", "s_shape", "monotone"),
        ("two steps", "axioms", "convex_isoquants"),
        ("concave isoquants", "convex_isoquants", "monotone"),
        ("nonhomothetic", "homothetic", "axioms"),
        ("homothetic", "crs", "s_shape"),
    ],
)
def test_only_the_false_null_is_rejected(truth, false, true):
    result = sample(truth)
    assert result.test_shape(false, 99, seed=0).pvalue <= 0.05
    assert result.test_shape(true, 99, seed=0).pvalue > 0.05


def true_null_pvalues(truth):
    return np.array([sample(truth, seed).test_shape("crs", 99, seed).pvalue for seed in range(25)])


def test_p_values_are_about_uniform_on_the_boundary():
    assert 0.35 < true_null_pvalues("constant returns").mean() < 0.65


def test_p_values_are_not_too_small_in_a_skewed_panel():
    pvalues = true_null_pvalues("panel, linear")
    assert pvalues.mean() > 0.35 and np.sum(pvalues <= 0.05) <= 3


def test_the_statistic_of_equalities_is_walds():
    rng = np.random.default_rng(0)
    regression, rows = sm.OLS(rng.normal(size=30), rng.normal(size=(30, 4))).fit(), rng.normal(size=(2, 4))
    null = Null(Linear(rows, np.zeros(2)), join([], 4), join([], 4))
    statistic = null.project(regression.params, regression.cov_params(), Solver())[1]
    assert statistic == pytest.approx(2 * regression.f_test(rows).fvalue)


@pytest.mark.parametrize("inputs", [1, 3, 5])
def test_other_numbers_of_inputs_with_weights_and_controls(inputs):
    data = panel(400, inputs)
    text = f"y ~ {' + '.join(data.filter(like='x'))} + C(year)"
    result = fit(data, text, weights=1 + data.firm % 3, groups="firm")
    assert result.test_shape("axioms", 49, seed=0).pvalue > 0.05 and result.test_shape("crs", 49, seed=0).pvalue == 0.02
    with pytest.warns(axprod.IdentificationWarning, match="elasticity of x1 is below 0.01, at the bound"):
        harmful = fit(data.assign(y=data.y / data.x1 ** (2 / inputs)), text)
    assert harmful.test_shape("monotone", 49, seed=0).pvalue == 0.02


def test_it_prints_itself_and_repeats_with_its_seed():
    result = sample("homothetic")
    test = result.test_shape("homothetic", 49)
    assert result.test_shape("homothetic", 49, seed=test.seed).pvalue == test.pvalue
    for part in (test.null_hypothesis, test.alternative_hypothesis, f"{test.statistic:.3f}", f"{test.pvalue:.4f}"):
        assert part in str(test)
    with pytest.raises(axprod.InputError, match="two inputs"):
        fit(panel(inputs=1)).test_shape("convex_isoquants")


@pytest.mark.parametrize("loss", ["squares", "robust"])
def test_gently_rising_returns_are_not_s_shaped(loss):
    data = panels.census(panels.rising_returns, 1500).sample(np.random.default_rng(0))
    assert fit(data, groups="firm", loss=loss).test_shape("s_shape", 39, 0).pvalue < 0.05


def test_sectors_may_differ_in_level_but_not_in_elasticities():
    data = two_sectors(panels.census(panels.constant_returns, 1000)).sample(np.random.default_rng(0))
    result = fit(
        data.assign(y=data.y * (1 + (data.firm < 500)), odd=data.firm % 2), "y ~ x1 + x2 + I(firm < 500)", groups="firm"
    )
    assert (
        result.test_same_technology("odd", 99, 0).pvalue
        < 0.05
        < result.test_same_technology(data.firm < 500, 99, 0).pvalue
    )
    for by, message in [
        ("firm", "2 to 20"),
        (data.firm < 3, "needs 10"),
        ((data.firm % 2).where(data.firm > 0), "missing"),
    ]:
        with pytest.raises(axprod.InputError, match=message):
            result.test_same_technology(by)


def test_a_corrected_fit_is_tested_on_its_moments(plants, corrected):
    assert corrected.test_shape("crs", 99, 0).pvalue < 0.05 < corrected.test_shape("axioms", 39, 0).pvalue
    assert corrected.test_same_technology(plants.year > 2004, 99, 0).pvalue > 0.05


def test_returns_that_rise_from_one_keep_the_s_shape_and_break_the_ultra_passum_law():
    data = panels.census(flat_then_rising, 1500).sample(np.random.default_rng(0))
    result = fit(data, groups="firm")
    assert result.test_shape("s_shape", 49, seed=0).pvalue > 0.05
    assert result.test_shape("ultra_passum", 49, seed=0).pvalue == 0.02
    falling = fit(panels.census(panels.gentle, 300).sample(np.random.default_rng(0)), groups="firm")
    assert falling.test_shape("ultra_passum", 49, seed=0).pvalue > 0.5
