"""Formulas mean what they mean in patsy, on the data and on new points."""

import numpy as np
import patsy
import pytest
from numpy.testing import assert_allclose

import axprod
from tests.support import fit, panel

DATA = panel(200).assign(region=lambda d: np.array(["n", "s", "w"])[d.firm % 3], age=lambda d: np.sqrt(d.firm + 1.0))


@pytest.mark.parametrize(
    "controls",
    [
        "C(year)",
        "region + age",
        "C(region, Sum)",
        "C(year, Treatment(2003))",
        "region * age",
        "bs(age, df=4)",
        "center(age)",
    ],
)
def test_controls_are_coded_as_patsy_codes_them(controls):
    design = patsy.dmatrix(controls, DATA, return_type="dataframe").drop(columns="Intercept")
    expected = axprod.ProductionModel(DATA.y, DATA[["x1", "x2"]], design).fit()
    result = fit(DATA, f"y ~ x1 + x2 | {controls}")
    assert list(result.params.index[2:]) == list(design)
    assert_allclose(result.params, expected.params, atol=2e-3)
    assert_allclose(result.predict(DATA[5:8]), result.fittedvalues[5:8])


def test_transforms_quoted_names_and_the_callers_objects():
    def doubled(values):
        return 2 * values

    hours = 8  # noqa: F841
    data = DATA.rename(columns={"y": "value added"})
    result = axprod.prodfun('Q("value added") ~ I(x1 * hours) + doubled(x2) - 1', data).fit()
    assert_allclose(result.predict(data), fit(DATA).fittedvalues, rtol=1e-6)


def test_a_term_that_depends_on_other_rows_is_not_reevaluated_on_new_ones():
    result = fit(DATA, "y ~ I(x1 / x1.mean()) + x2")
    with pytest.raises(axprod.InputError, match="depends on rows"):
        result.predict(DATA[:3])
