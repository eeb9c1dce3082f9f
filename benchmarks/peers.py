"""Other estimators, for comparison."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from .common import ONE_THREAD


def has_mgcv():
    found = shutil.which("Rscript") and subprocess.run(["Rscript", "-e", "library(mgcv)"], capture_output=True)
    if not found or found.returncode:
        print("mgcv is left out, because R or the package is missing. On Debian: apt-get install r-cran-mgcv")
        return False
    return True


def mgcv(function, train, test, repeats=1):
    """The least seconds that `gam` or `bam` took to fit a tensor smooth, and its predictions."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / name for name in ("train.csv", "test.csv")]
        for table, path in zip((train, test), paths, strict=True):
            table[["y", "x1", "x2"]].to_csv(path, index=False, float_format="%.8g")
        command = ["Rscript", Path(__file__).with_name("mgcv.R"), function, *paths, str(repeats)]
        printed = subprocess.run(command, env=ONE_THREAD, check=True, capture_output=True, text=True).stdout
    values = np.array(printed.split(), float)
    return values[0], values[1:]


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
