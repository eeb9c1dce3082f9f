"""Local linear regression against statsmodels and against refits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.nonparametric.kernel_regression import KernelReg

from axprod._estimation.paper.pilot import LocalLinear
from benchmarks.peers import _local_linear

# statsmodels announces a change to a random generator that a given bandwidth never uses.
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
RNG = np.random.default_rng(0)
# Each row has a cell of its own.
X = np.array(np.meshgrid(np.arange(9.0), np.arange(9.0))).reshape(2, -1).T / 3 + RNG.uniform(0, 0.05, (81, 2)) - 1.3
Y = np.sin(2 * X[:, 0]) * X[:, 1] + RNG.normal(0, 0.1, 81)
FOLDS = np.arange(81) % 5
BANDWIDTHS = np.array([0.5, 0.8])


def kernel_reg(x, y, at):
    return KernelReg(y, x, "cc", bw=BANDWIDTHS).fit(at)[0]


def fitted(rows):
    smoother = LocalLinear.of(X[rows], X[rows], Y[rows], np.full(rows.sum(), 1e8), FOLDS[rows])
    return smoother, smoother.coefficients(smoother.squared_distances(X), BANDWIDTHS)


def test_the_fit_is_that_of_statsmodels():
    coefficients = fitted(FOLDS < 5)[1]
    assert_allclose(coefficients[:, 0] + np.sum(coefficients[:, 1:] * X, axis=1), kernel_reg(X, Y, X), atol=2e-3)


def test_the_held_out_error_is_that_of_fitting_without_each_fold():
    smoother = fitted(FOLDS < 5)[0]
    vars(smoother)["among_cells"] = smoother.squared_distances(smoother.centres)
    errors = [Y[k == FOLDS] - kernel_reg(X[k != FOLDS], Y[k != FOLDS], X[k == FOLDS]) for k in range(5)]
    assert smoother.held_out_error(BANDWIDTHS) / 1e8 == pytest.approx(np.sum(np.concatenate(errors) ** 2), rel=0.01)


def test_the_benchmarks_peer_is_the_same_estimator():
    assert_allclose(_local_linear(X, Y, X, BANDWIDTHS), kernel_reg(X, Y, X), atol=1e-6)
