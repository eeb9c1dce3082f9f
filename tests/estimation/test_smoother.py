"""Local linear regression against statsmodels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from statsmodels.nonparametric.kernel_regression import KernelReg

from axprod._estimation.paper.curves import LocalLinear
from benchmarks.peers import _local_linear

# statsmodels announces a change to a random generator that a given bandwidth never uses.
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
RNG = np.random.default_rng(0)
X = RNG.uniform(0, 1, (80, 2))
Y = np.sin(4 * X[:, 0]) * X[:, 1] + RNG.normal(0, 0.1, 80)
SMOOTHER = LocalLinear(X, Y, np.ones(80), np.arange(80))


def kernel_reg(x, y, at, bandwidth=0.2):
    return KernelReg(y, x, "cc", bw=[bandwidth] * 2).fit(at)[0]


def test_fits_with_and_without_each_row():
    fitted, left_out = SMOOTHER.fit(0.2)
    assert_allclose(fitted, kernel_reg(X, Y, X), atol=1e-6)
    assert_allclose(left_out[0], kernel_reg(X[1:], Y[1:], X[:1]), atol=1e-6)


def test_the_benchmarks_peer_is_the_same_estimator():
    assert_allclose(_local_linear(X, Y, X, np.full(2, 0.2)), kernel_reg(X, Y, X), atol=1e-6)


def test_cross_validation_finds_the_minimum():
    best = minimize_scalar(lambda h: np.sum((Y - _local_linear(X, Y, X, h, True)) ** 2), bounds=(0.03, 1)).x
    assert abs(np.log(SMOOTHER.cross_validate() / best)) < np.log(2) / 3
