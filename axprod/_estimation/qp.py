"""Quadratic programs: the one place that scales, solves, checks and falls back.

Every program minimises ``v'Hv / 2 - f'v`` subject to ``rows @ v >= bounds``.
"""

from __future__ import annotations

import heapq
import warnings
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import quadprog
from scipy.optimize import lsq_linear, nnls

from .._arrays import Array
from .._errors import EstimationError
from .._progress import count_step

_FAILURE = (
    "A quadratic program could not be solved to the required accuracy. This happens with nearly identical "
    "inputs or extreme outliers: check the data for them, or fit with homothetic=True or fewer inputs."
)


@dataclass
class Solver:
    """A back end by name, with a count of the programs solved and of those that needed Clarabel.

    Its users count their `steps` here too.
    """

    name: str = "quadprog"
    programs: int = 0
    fallbacks: int = 0
    steps: int = 0

    def solve(self, hessian: Array, linear: Array, rows: Array, bounds: Array) -> Array:
        """Solve one dense program with a positive (semi)definite Hessian."""
        return _Scaled(self, hessian, linear, rows, bounds).solve(np.ones(len(rows)))[0]

    def solve_one_crossing(
        self, hessian: Array, linear: Array, rows: Array, bounds: Array, signed: Array, offsets: Array | None = None
    ) -> Array:
        """Solve with ``signed @ v + offsets`` non-negative up to some row and non-positive from there on.

        This is the search for an inflection point. Branch and bound finds the best crossing exactly:
        leaving the rows between two candidates free bounds every crossing between them.
        """
        shift = np.zeros(len(signed)) if offsets is None else offsets
        program = _Scaled(self, hessian, linear, np.vstack([rows, signed]), np.concatenate([bounds, -shift]))
        position = np.arange(len(signed))

        def relax(first: int, last: int) -> tuple[float, int, int, Array, Array]:
            signs = np.concatenate([np.ones(len(rows)), (position < first) * 1.0 - (position >= last)])
            solution, objective, slack = program.solve(signs)
            return objective, first, last, solution, slack[len(rows) :]

        queue = [relax(0, len(signed))]
        while True:
            _, first, last, solution, slack = heapq.heappop(queue)
            free = slack[first:last]
            falling = np.flatnonzero(free < -1e-10)
            rising = np.flatnonzero(free > 1e-10)
            if not len(falling) or not len(rising) or rising[-1] < falling[0]:
                return solution
            middle = int(first + (falling[0] + rising[-1]) // 2)
            heapq.heappush(queue, relax(first, middle))
            heapq.heappush(queue, relax(middle + 1, last))

    def solve_sparse(self, hessian: Any, linear: Array, rows: Any, bounds: Array) -> Array:
        """Solve a sparse, semidefinite program. quadprog takes neither kind, so Clarabel stands in for it."""
        self.programs += 1
        count_step()
        norms = np.sqrt(np.asarray(rows.multiply(rows).sum(axis=1))) + 1e-200
        scaled = rows.multiply(1 / norms).tocsc(), bounds / norms[:, 0]
        # These programs are nearly singular. One that stalls often solves without unit rows, or regularised otherwise.
        attempts = product([1e-10, 1e-8, 1e-12], [scaled, (rows, bounds)])
        for attempt, (regulariser, (left, right)) in enumerate(attempts):
            self.fallbacks += attempt == 1
            name = "clarabel" if attempt or self.name == "quadprog" else self.name
            solution = _through_qpsolvers(name, hessian, linear, left, right, regulariser)
            if solution is not None and np.all(scaled[0] @ solution - scaled[1] > -1e-6):
                return solution
        raise EstimationError(_FAILURE)


class _Scaled:
    """A program with unit diagonal and unit constraint rows, which solvers need to be reliable."""

    def __init__(self, solver: Solver, hessian: Array, linear: Array, rows: Array, bounds: Array) -> None:
        if not (np.isfinite(hessian).all() and np.isfinite(linear).all()):
            raise EstimationError(_FAILURE)
        diagonal = np.diag(hessian)
        self.solver = solver
        self.units = 1 / np.sqrt(np.maximum(diagonal, 1e-24 * diagonal.max() + 1e-200))
        self.hessian = hessian * self.units * self.units[:, None]
        self.hessian.flat[:: len(linear) + 1] = 1 + 1e-11
        rows = rows * self.units
        norms = np.maximum(np.sqrt(np.einsum("ij,ij->i", rows, rows)), 1e-200)
        linear = linear * self.units
        bounds = bounds / norms
        size = max(np.abs(linear).max(), bounds.max(initial=0.0), 1e-100)
        self.units = self.units * size
        self.linear = linear / size
        self.rows = rows / norms[:, None]
        self.bounds = bounds / size

    def solve(self, signs: Array) -> tuple[Array, float, Array]:
        """Solution, objective and slacks with each constraint kept (1), reversed (-1) or left out (0)."""
        used = np.flatnonzero(signs)
        rows = self.rows[used] * signs[used, None]
        bounds = self.bounds[used] * signs[used]
        self.solver.programs += 1
        count_step()
        # Bounds far from a solution of order one can stall Clarabel, so its second attempt only checks them.
        attempts = [(self.solver.name, slice(None)), ("clarabel", slice(None)), ("clarabel", bounds > -100)]
        for attempt, (name, near) in enumerate(attempts):
            self.solver.fallbacks += attempt == 1
            back_end = _through_quadprog if name == "quadprog" else _through_qpsolvers
            found = back_end(name, self.hessian, self.linear, rows[near], bounds[near])
            if found is not None and np.all(rows @ found - bounds > -1e-7 * (1 + np.abs(found).max())):
                objective = found @ (self.hessian @ found / 2 - self.linear)
                return found * self.units, float(objective), self.rows @ found - self.bounds
        raise EstimationError(_FAILURE)


def _through_quadprog(_: str, hessian: Array, linear: Array, rows: Array, bounds: Array) -> Array | None:
    # Distinct, tiny slacks keep the active-set method from cycling where many constraints meet.
    eased = bounds - 1e-13 * (1 + np.arange(len(bounds)) / max(len(bounds), 1))
    try:
        answer = quadprog.solve_qp(hessian, linear, *((rows.T, eased) if len(rows) else ()))
    except ValueError:
        return None
    solution = answer[0]
    gradient = hessian @ solution - linear - (answer[4] @ rows if len(rows) else 0)
    return solution if np.abs(gradient).max() < 1e-6 * (1 + np.abs(solution).max()) else None


def _through_qpsolvers(
    name: str, hessian: Any, linear: Array, rows: Any, bounds: Array, regulariser: float | None = None
) -> Array | None:
    import qpsolvers
    from scipy import sparse

    def stored(matrix: Any) -> Any:
        if name in qpsolvers.sparse_solvers:
            return sparse.csc_matrix(matrix)
        return matrix.toarray() if sparse.issparse(matrix) else matrix

    left, right = (stored(-rows), -bounds) if len(bounds) else (stored(np.ones((1, len(linear))) * 0), np.ones(1))
    if name == "clarabel":
        return _through_clarabel(stored(hessian), linear, left, right, regulariser)
    try:
        # Back ends warn of their own deprecations, and of failures that the fallback then mends.
        with warnings.catch_warnings(action="ignore"):
            answer = qpsolvers.solve_problem(qpsolvers.Problem(stored(hessian), -linear, left, right), solver=name)
    except (qpsolvers.QPError, ValueError, ArithmeticError):
        return None
    return answer.x if answer.found else None


def _through_clarabel(hessian: Any, linear: Array, rows: Any, limits: Array, regulariser: float | None) -> Array | None:
    """Called directly: qpsolvers turns Clarabel's "almost solved" into a warning and no answer."""
    import clarabel
    from scipy import sparse

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    if regulariser is not None:
        # Terms of 1e-8 settle a sparse program. Clarabel's own scaling would swamp them.
        settings.equilibrate_enable = False
        settings.static_regularization_constant = regulariser
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-6
    cones = [clarabel.NonnegativeConeT(len(limits))]
    answer = clarabel.DefaultSolver(sparse.triu(hessian, format="csc"), -linear, rows, limits, cones, settings).solve()
    return np.array(answer.x) if str(answer.status) in ("Solved", "AlmostSolved") else None


def installed_solvers() -> list[str]:
    import qpsolvers

    return list(qpsolvers.available_solvers)


def nonnegative_least_squares(columns: Array, target: Array) -> Array:
    """The program whose only constraints are ``v >= 0``, solved without squaring its condition number."""
    norms = np.maximum(np.sqrt(np.einsum("ij,ij->j", columns, columns)), 1e-200)
    try:
        return nnls(columns / norms, target, maxiter=30 * columns.shape[1] + 100)[0] / norms
    except RuntimeError:
        answer = lsq_linear(columns / norms, target, (0, np.inf), method="bvls")
        if not answer.success:
            raise EstimationError(_FAILURE) from None
        return np.maximum(answer.x, 0) / norms
