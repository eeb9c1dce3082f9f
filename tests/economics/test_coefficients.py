"""The names that statsmodels gives to the errors of coefficients."""

import inspect

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import axprod
from tests.support import FIXTURES, fit, panel, quietly

DATA = panel(400).assign(z=lambda data: np.log(data.x1) + np.random.default_rng(1000).normal(0, 0.3, len(data)))


def test_least_squares_has_the_clustered_covariance_and_pvalues_of_statsmodels():
    ours = axprod.parametric("y ~ x1 + x2 | z", DATA, groups="firm").fit()
    model = smf.ols("np.log(y) ~ np.log(x1) + np.log(x2) + z", DATA)
    theirs = model.fit(cov_type="cluster", cov_kwds={"groups": DATA.firm}, use_t=True)
    order = [1, 2, 3, 0]
    assert_allclose(ours.cov_params(), theirs.cov_params().iloc[order, order], rtol=1e-7)
    for name in ("bse", "tvalues", "pvalues"):
        assert_allclose(getattr(ours, name), getattr(theirs, name).iloc[order], rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"isoquants": "ces"}, {"isoquants": "power", "homothetic": False}])
def test_the_covariance_is_that_of_the_intervals_and_is_saved(options):
    result = fit(DATA, "y ~ x1 + x2 | z + C(year)", groups="firm", **options)
    covariance = result.cov_params()
    assert list(covariance.index) == list(result.params.index) == list(result.pvalues.index)
    assert_allclose(np.sqrt(np.diag(covariance)), result.conf_int("params").se)
    of_isoquants = covariance.index.str.match("weight|sigma")
    for known in (~of_isoquants, ~covariance.index.isin(["x1", "x2"])):
        assert np.linalg.eigvalsh(covariance.loc[known, known]).min() > -1e-9
    result.save("fit.axprod", remove_data=True)
    assert_allclose(axprod.load("fit.axprod").cov_params(), covariance)


def test_isoquants_and_controls_covary_as_they_do_over_fresh_samples():
    def fitted(seed):
        noise = np.exp(np.random.default_rng(seed).normal(0, 0.2, len(DATA)))
        data = DATA.assign(y=DATA.x1**0.5 * DATA.x2**0.4 * noise)
        return fit(data, "y ~ x1 + x2 | z", isoquants="power", homothetic=True, loss="log")

    result = fitted(0)
    correlation = result.cov_params() / np.outer(result.bse, result.bse)
    assert correlation.loc["weight[x1]", "weight[x2]"] == pytest.approx(-1, abs=1e-6)
    fresh = pd.DataFrame([fitted(seed).params for seed in range(60)]).corr()
    assert correlation.isna().sum().sum() == 8
    assert_allclose(correlation.fillna(fresh), fresh, atol=0.2)
    assert_allclose(correlation.iloc[2:, 2:], fresh.iloc[2:, 2:], atol=0.12)


def test_a_result_can_be_inspected_whatever_it_lacks():
    with quietly():
        results = [
            fit(DATA),
            fit(DATA, groups="year", subset=DATA.year < 2003),
            fit(DATA, options={"method": "basic", "cov_type": "linear"}, isoquants="power"),
            axprod.parametric("y ~ x1 + x2", DATA).fit(),
            axprod.load(FIXTURES / "version_1" / "idw_no_data.axprod"),
            axprod.load(FIXTURES / "version_2" / "absorbed_no_data.axprod"),
        ]
        for result in results:
            assert "params" in dict(inspect.getmembers(result))
            assert not hasattr(result, "diagnostics")
    with pytest.raises(axprod.InputError, match="proxy="):
        _ = results[0].diagnostics
