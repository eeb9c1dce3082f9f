"""The building blocks against another program's numbers and against the full pairwise programs."""

import numpy as np
import pandas as pd
import pytest
import qpsolvers
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import axprod
from axprod._estimation.paper.curves import kernel_curve
from axprod._estimation.paper.isoquant import error_directions
from axprod._estimation.qp import Solver
from tests.support import FIXTURES


def least_squares(columns, target, rows, equal=None):
    """Minimise |columns @ v - target| subject to rows @ v >= 0 and, if given, equal @ v = 1."""
    extra = () if equal is None else (sparse.csc_matrix(equal), np.ones(len(equal)))
    hessian, rows = sparse.csc_matrix(columns.T @ columns), sparse.csc_matrix(np.array(rows))
    tight = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10}
    return qpsolvers.solve_qp(
        hessian, -target @ columns, -rows, np.zeros(rows.shape[0]), *extra, solver="clarabel", **tight
    )


@pytest.mark.parametrize(("case", "rows"), list(pd.read_csv(FIXTURES / "sshaped_fits.csv").groupby("case")))
def test_matches_the_r_package_sshaped(case, rows):
    fitted = axprod.fit_sshape(rows.x, rows.y).fittedvalues
    assert np.sum((rows.y - fitted) ** 2) == pytest.approx(np.sum((rows.y - rows.fitted) ** 2), rel=1e-6)


@given(st.integers(0, 10_000))
def test_weights_ties_and_order_against_every_inflection_point(seed):
    rng = np.random.default_rng(seed)
    x, weights = rng.permutation(np.append(np.arange(9), rng.integers(9, size=9))), rng.uniform(0.2, 2, 18)
    y = np.tanh(x - 4.0) + rng.normal(0, 0.7, 18)
    columns, slopes = np.eye(9)[x] * np.sqrt(weights)[:, None], np.diff(np.eye(9), axis=0)
    errors = []
    for turn in range(8):
        bends = np.diff(slopes, axis=0) * np.where(np.arange(7) < turn, 1, -1)[:, None]
        errors.append(weights @ (y - least_squares(columns, np.sqrt(weights) * y, [*slopes, *bends])[x]) ** 2)
    fitted = axprod.fit_sshape(x, y, weights).fittedvalues
    assert weights @ (y - fitted) ** 2 == pytest.approx(min(errors), rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_sckls_against_the_pairwise_program(seed):
    rng = np.random.default_rng(seed)
    x, points, bandwidth = rng.uniform(0, 1, 40), np.linspace(0, 1, 6), 0.12
    y = np.tanh(5 * x - 2.5) + rng.normal(0, 0.5, 40)
    heights, tangents = np.eye(12)[:6], np.eye(12)[6:]
    roots = np.exp(-0.25 * ((x - points[:, None]) / bandwidth) ** 2)
    columns = np.vstack([roots[i][:, None] * (heights[i] + np.outer(x - points[i], tangents[i])) for i in range(6)])
    target = (roots * y).ravel()

    def above(i, j):
        """How far the height at j lies above the line at i."""
        return heights[j] - heights[i] - tangents[i] * (points[j] - points[i])

    candidates = []
    for last in range(6):
        # The halves share the point `last`, or else the chord after it is the steepest piece.
        for first in {last, min(last + 1, 5)}:
            rows = [above(i, j) for i in range(last + 1) for j in range(first + 1) if i != j]
            rows += [-above(i, j) for i in range(first, 6) for j in range(last, 6) if i != j]
            candidates.append(least_squares(columns, target, [*rows, *tangents]))
    best = min(candidates, key=lambda v: np.sum((columns @ v - target) ** 2))
    assert_allclose(kernel_curve(x, y, roots**2, points, False, Solver()).heights, best[:6], atol=1e-4)


@pytest.mark.parametrize("estimator", ["cnls", "dcnls"])
@pytest.mark.parametrize(("inputs", "rows"), [(2, 12), (2, 30), (3, 15), (3, 40)])
def test_isoquants_against_the_pairwise_program(estimator, inputs, rows):
    rng = np.random.default_rng(rows)
    logs = rng.normal(0, 0.6, (rows, inputs))
    x = np.exp(logs - logs.mean(axis=1, keepdims=True) + rng.normal(0, 0.1, (rows, 1)))
    way = error_directions(x, estimator, 1)[0]
    # The variables are each row's error along `way`, then the normal of its supporting plane.
    unit = np.eye(rows * (1 + inputs))
    errors, normals = unit[:rows], unit[rows:].reshape(rows, inputs, -1)
    pairs = [(x[j] - x[i]) @ normals[i] - errors[j] + errors[i] for i in range(rows) for j in range(rows) if i != j]
    found = least_squares(errors, np.zeros(rows), [*pairs, *unit[rows:]], way @ normals)
    assert_allclose(axprod.fit_isoquant(x, estimator).fittedvalues, x - np.outer(found[:rows], way), atol=2e-4)


@pytest.mark.parametrize("estimator", ["cnls", "dcnls", "adcnls"])
def test_fitted_points_lie_on_an_isoquant_near_the_true_one(estimator):
    points = axprod.datasets.simulate_isoquant(200, 0.1, seed=1)[["x1", "x2"]]
    isoquant = axprod.fit_isoquant(points, estimator)
    assert isoquant.radius([[1, 1]]) == pytest.approx(np.sqrt(20), rel=0.02)
    inside = isoquant.fittedvalues.query("1 < x1 < 10")
    assert_allclose(isoquant.radius(inside[["x2", "x1"]]), np.linalg.norm(inside, axis=1), rtol=1e-6)


def test_a_zero_weight_equals_a_dropped_row():
    points, keep = axprod.datasets.simulate_isoquant(40, 0.3, seed=2).to_numpy()[:, :2], np.arange(40) % 4 > 0
    assert_allclose(
        axprod.fit_isoquant(points, weights=keep).fittedvalues[keep], axprod.fit_isoquant(points[keep]).fittedvalues
    )
    x, y = points[:, 0], -points[:, 1]
    assert_allclose(axprod.fit_sshape(x, y, keep).fittedvalues[keep], axprod.fit_sshape(x[keep], y[keep]).fittedvalues)


@pytest.mark.parametrize("estimator", ["cnls", "sckls"])
def test_the_inflection_point(estimator):
    x = np.linspace(-1, 5, 80)
    assert axprod.fit_sshape(x, 3 + np.tanh(x - 1.5), estimator=estimator).inflection == pytest.approx(1.5, abs=0.13)


@pytest.mark.parametrize(
    "call",
    [
        lambda: axprod.fit_sshape([1, 2, 3], [1, 2]),
        lambda: axprod.fit_sshape([1, 1, 1], [1, 2, 3]),
        lambda: axprod.fit_sshape([1, 2, np.nan], [1, 2, 3]),
        lambda: axprod.fit_sshape([1, 2, 3], [1, 2, 3], bandwidth=1),
        lambda: axprod.fit_sshape(np.arange(20_001), np.arange(20_001)),
        lambda: axprod.fit_isoquant([[1], [2]]),
        lambda: axprod.fit_isoquant(np.ones((501, 3))),
        lambda: axprod.fit_isoquant([[1, 2], [2, 1]]).radius([[0, 0]]),
    ],
)
def test_bad_input(call):
    with pytest.raises(axprod.InputError):
        call()
