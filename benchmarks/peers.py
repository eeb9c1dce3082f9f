"""Other estimators, for comparison."""

import numpy as np
from scipy.optimize import minimize


def _local_linear(x, y, at, bandwidths, leave_out=False):
    scaled, points = x / bandwidths, at / bandwidths
    squares = np.sum(points**2, axis=1)[:, None] + np.sum(scaled**2, axis=1) - 2 * points @ scaled.T
    if leave_out:
        np.fill_diagonal(squares, np.inf)
    kernel = np.exp(np.maximum((squares.min(axis=1, keepdims=True) - squares) / 2, -200))
    basis = np.column_stack([np.ones(len(x)), x, y])
    size = basis.shape[1]
    moments = (kernel @ (basis[:, :, None] * basis[:, None]).reshape(len(x), -1)).reshape(-1, size, size)
    ridge = 1e-9 * np.diag(np.append(0, np.ones(x.shape[1])))
    lines = np.linalg.solve(moments[:, :-1, :-1] + ridge, moments[:, :-1, -1:])[:, :, 0]
    return lines[:, 0] + np.sum(lines[:, 1:] * at, axis=1)


def local_linear(x, y, at):
    """Gaussian local linear regression, with a bandwidth per input by leave-one-out cross-validation.

    It is the estimator of statsmodels' KernelReg, vectorised so that thousands of samples are feasible.
    """

    def error(logs):
        return np.mean((y - _local_linear(x, y, x, np.exp(logs), leave_out=True)) ** 2)

    start = np.log(x.std(axis=0) * len(x) ** (-1 / (4 + x.shape[1])))
    simplex = start - 0.4 * np.eye(len(start) + 1, len(start), -1)
    options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": np.inf, "maxfev": 60}
    return _local_linear(x, y, at, np.exp(minimize(error, start, method="Nelder-Mead", options=options).x))
