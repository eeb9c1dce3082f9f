"""The default sets gross errors aside, and leaves clean data alone."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import axprod
from tests.support import fit, panel, quietly

DATA = panel(600).assign(kind=lambda d: d.firm % 3)
DATA["y"] *= 20.0**DATA.kind
FORMULA = "y ~ x1 + x2 | C(kind)"


def spoilt(data, rows, factor, column="y"):
    return data.assign(**{column: data[column] * np.where(data.index.isin(rows), factor, 1)})


@pytest.mark.parametrize("options", [{}, {"frontier": True, "permanent": False}, {"returns": "constant"}])
@pytest.mark.parametrize("factor", [1000, 1e-3, 50])
def test_the_fit_is_that_of_the_other_rows(options, factor):
    rows = DATA.index[3::20]
    with quietly():
        result = fit(spoilt(DATA, rows, factor), FORMULA, groups="firm", **options)
        clean = fit(DATA.drop(rows), FORMULA, groups="firm", **options)
    assert list(result.gross_errors.index) == list(rows) and result.nobs == 570
    assert np.median(result.gross_errors) == pytest.approx(factor, rel=0.2)
    assert_allclose(result.predict(DATA), clean.predict(DATA))


def test_they_are_named_once_counted_and_saved():
    with pytest.warns(axprod.DataWarning, match=r"In 2 rows, y .*: (7|90) \(.*loss='squares'") as said:
        result = fit(spoilt(DATA, [7, 90], 1000), FORMULA)
    assert len(said) == 1 and "Gross errors: 2" in " ".join(str(result.summary()).split())
    result.save("fit.axprod")
    for copy in (axprod.load("fit.axprod"), pickle.loads(pickle.dumps(result))):
        pd.testing.assert_series_equal(copy.gross_errors, result.gross_errors)
    assert fit(spoilt(DATA, [7], 1000), FORMULA, loss="squares").nobs == 600


def test_a_whole_firm_in_other_units_and_a_cost(utilities):
    with quietly():
        assert len(fit(spoilt(DATA, range(50, 55), 1000), FORMULA, groups="firm").gross_errors) == 5
        costs = axprod.costfun(
            "cost ~ energy + customers", spoilt(utilities, [9], 1000, "cost"), ["wage", "fuel_price"]
        )
        assert list(costs.fit().gross_errors.index) == [9]


def test_two_units_are_refused():
    with pytest.raises(axprod.InputError, match="mix two units"):
        axprod.prodfun(FORMULA, spoilt(DATA, DATA.index[DATA.index % 10 < 3], 1000))


def test_the_order_of_rows_and_inputs_and_the_units_do_not_matter():
    data = spoilt(panel(8000, sd=0.4), range(0, 8000, 100), 14)
    other = data.sample(frac=1, random_state=0).assign(x1=lambda d: 1000 * d.x1, y=lambda d: d.y / 7)
    with quietly():
        kept = [axprod.prodfun(text, rows).endog for text, rows in [("y ~ x1 + x2", data), ("y ~ x2 + x1", other)]]
    assert 7920 < len(kept[0]) < 8000
    assert_allclose(np.sort(kept[0]), 7 * np.sort(kept[1]))


@pytest.mark.parametrize("noise", ["lognormal", "additive", "exact"])
def test_clean_samples_lose_no_row(noise):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        x = np.exp(1.3 * rng.normal(size=(200, 1)) + 0.5 * rng.normal(size=(200, 2)))
        size = np.sqrt(x.prod(axis=1))
        # Far from a translog at both ends.
        mean = size**2.5 / (1 + size**2)
        shocks = rng.normal(size=200)
        y = {"lognormal": mean * np.exp(0.7 * shocks), "additive": mean + 0.3 * shocks, "exact": mean}[noise]
        assert len(axprod.ProductionModel(y, x).endog) == 200
