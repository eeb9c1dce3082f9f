"""The default fit: accuracy, the axioms, invariance and ordinary trouble."""

import warnings
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

import axprod
from axprod.datasets import simulate
from benchmarks.peers import local_linear
from tests.support import assert_axioms, fit, formula, panel, python, quietly

DATA = panel()
BASE = fit(DATA, groups="firm")


@pytest.mark.parametrize("design", ["power", "homothetic", "nonhomothetic"])
def test_beats_local_linear(design):
    test, ratios = simulate(design, 500, 0.0, seed=9), []
    for train in (simulate(design, 400, 1.0, seed) for seed in range(5)):
        peer = local_linear(train[["x1", "x2"]].to_numpy(), train.y.to_numpy(), test[["x1", "x2"]].to_numpy())
        ratios.append(np.linalg.norm(fit(train).predict(test) - test.y) / np.linalg.norm(peer - test.y))
    assert np.mean(ratios) < 0.6


def test_recovers_a_noiseless_cobb_douglas_with_its_controls():
    data = DATA.assign(y=3 * DATA.x1**0.5 * DATA.x2**0.3 * np.exp(0.1 * (DATA.year == 2002) + 0.01 * DATA.firm))
    result = fit(data.assign(age=data.firm), "y ~ x1 + x2 | C(year) + age")
    assert_allclose(result.fittedvalues, data.y, rtol=1e-3)
    assert_allclose(result.elasticities(), np.tile([0.5, 0.3, 0.8], (len(data), 1)), atol=2e-3)
    assert_allclose(result.params[["C(year)[T.2001]", "C(year)[T.2002]", "age"]], [0, 0.1, 0.01], atol=1e-4)


@settings(max_examples=8)
@given(st.integers(0, 10_000), st.integers(1, 6), st.sampled_from([None, True, False]), st.sampled_from([0.05, 1.0]))
def test_the_axioms_hold_everywhere(seed, inputs, homothetic, sd):
    data = panel(120, inputs, seed, sd)
    # With this much noise an input may sit at its bound, and one row may decide the fit.
    with quietly():
        result = fit(data, homothetic=homothetic if inputs > 1 else None)
    assert_axioms(result, data.filter(like="x"))
    assert (result.check_axioms() < [1e-7, 1e-7, 1e-3]).all()


def test_the_data_decide_on_homotheticity_and_noise():
    def drift(result):
        return np.ptp(np.log(result.mrts({"x1": [0.7, 1.4], "x2": [0.7, 1.4]})))

    data = simulate("nonhomothetic", 1000, 0.5, seed=3)
    assert drift(fit(data)) > 0.5 and drift(fit(data, homothetic=True)) < 1e-9
    assert fit(data).history.variance_power.iloc[-1] == 0 and BASE.history.variance_power.iloc[-1] == 2


@given(st.lists(st.floats(-6, 9), min_size=4, max_size=4), st.integers(0, 1000))
def test_units_row_order_index_and_weight_scale_do_not_matter(powers, seed):
    a, b, c, weight = 10.0 ** np.array(powers)
    data = DATA.assign(y=a * DATA.y, x1=b * DATA.x1, x2=c * DATA.x2, w=weight).sample(frac=1, random_state=seed)
    result = fit(data.set_axis([7] * len(data)), groups="firm", weights="w")
    assert_allclose(result.fittedvalues / a, BASE.fittedvalues[data.index], rtol=1e-5)


@pytest.mark.parametrize("dtype", ["int32", "float32", "Int64", "Float64", object])
def test_dtypes_do_not_matter(dtype):
    data = (100 * DATA).round()
    assert_allclose(fit(data.astype(dtype)).fittedvalues, fit(data).fittedvalues, rtol=1e-9)


def test_order_of_terms_a_second_run_and_the_array_constructor():
    before = DATA.copy()
    assert_allclose(fit(DATA, "y ~ x2 + x1", groups="firm").fittedvalues, BASE.fittedvalues, rtol=0.01)
    arrays = axprod.ProductionModel(DATA.y.to_numpy(), DATA[["x1", "x2"]].to_numpy(), groups=DATA.firm.to_numpy())
    assert arrays.fit().fittedvalues.equals(BASE.fittedvalues)
    pd.testing.assert_frame_equal(DATA, before)


def test_zero_weights_subsets_and_missing_values_all_drop_rows():
    keep = DATA.index % 7 > 0
    expected = fit(DATA[keep]).fittedvalues
    gaps = DATA.assign(x2=DATA.x2.where(keep))
    for result in (fit(DATA, weights=keep * 3.0), fit(DATA, subset=keep), fit(gaps)):
        pd.testing.assert_series_equal(result.fittedvalues, expected)
    assert f"Dropped (missing): {np.sum(~keep)}" in " ".join(str(result.summary()).split())
    assert result.predict(gaps).isna().tolist() == list(~keep)


TROUBLE = {
    "negative output": DATA.assign(y=(DATA.y - 8).where(DATA.index % 9 > 0, 0)),
    "zero inputs": DATA.assign(x2=DATA.x2.where(DATA.index % 6 > 0, 0)),
    "ties": DATA.assign(x1=DATA.x1.clip(1, 3).round(), x2=(DATA.x2 / 10).clip(1, 3).round()),
    "duplicates": pd.concat([DATA[:40]] * 5),
    "25 rows": DATA[:25],
    "pure noise": DATA.assign(y=np.random.default_rng(0).normal(5, 1, len(DATA))),
}


@pytest.mark.parametrize("name", TROUBLE)
@pytest.mark.parametrize("method", ["auto", "basic"])
def test_ordinary_trouble(name, method):
    expected = nullcontext()
    if name == "pure noise":
        expected = pytest.warns(axprod.IdentificationWarning, match="at the bound")
    if (name, method) == ("zero inputs", "basic"):
        # These firms lost an input and none of their output, which no convex isoquant can follow.
        expected = pytest.warns(axprod.ConvergenceWarning, match="Rays and isoquants disagree")
    with expected:
        result = fit(TROUBLE[name], options={"method": method, "cov_type": "linear"})
    assert_axioms(result, TROUBLE[name][["x1", "x2"]])
    assert "nan" not in str(result.summary())


@pytest.mark.parametrize("method", ["auto", "basic"])
def test_a_firm_far_larger_than_the_rest_is_set_aside_and_fits_if_it_is_kept(method):
    data = pd.concat([DATA, (DATA[:1] * 1e5).set_axis(["giant"])])
    with pytest.warns(axprod.DataWarning, match="'giant'"):
        assert len(axprod.prodfun(formula(data), data).endog) == len(DATA)
    with warnings.catch_warnings(action="ignore", category=axprod.ConvergenceWarning):
        result = fit(data, options={"method": method}, loss="squares")
    assert_axioms(result, data[["x1", "x2"]])
    assert "nan" not in str(result.summary())


def test_proportional_inputs_fit_with_a_warning():
    with pytest.warns(axprod.IdentificationWarning, match="not identified"):
        result = fit(DATA.assign(x2=2 * DATA.x1))
    assert_allclose(result.fittedvalues, fit(DATA, "y ~ x1").fittedvalues, rtol=0.02)


def test_gathering_rows_into_cells_changes_next_to_nothing(monkeypatch):
    data = simulate("nonhomothetic", 12_000, 1.0, seed=0)
    gathered = fit(data)
    monkeypatch.setattr("axprod._estimation.thresholds.CELLS", len(data))
    whole = fit(data).fittedvalues
    assert "cells" in str(gathered.summary(detail=True))
    assert np.std(gathered.fittedvalues - whole) < 0.25 * np.std(whole - data.truth)


def test_no_global_state_is_touched():
    import matplotlib

    def state():
        return list(warnings.filters), np.geterr(), dict(matplotlib.rcParams), np.random.get_state()[1].tolist()  # noqa: NPY002

    with quietly():
        fit(DATA).to_html()
        before, result = state(), fit(DATA)
        result.bootstrap(20), result.test_shape("crs", 20), result.to_html()
        assert state() == before


def test_heavy_libraries_load_only_when_needed():
    code = f"""
import sys, warnings, axprod
assert "pandas" not in sys.modules
result = axprod.prodfun({formula(DATA)!r}, axprod.datasets.simulate(seed=1)).fit()
assert not {{"statsmodels", "sklearn", "joblib"}} & set(sys.modules)
filters = list(warnings.filters)
str(result.summary())
assert "matplotlib" not in sys.modules and warnings.filters == filters
"""
    assert python("-c", code).stderr == ""
