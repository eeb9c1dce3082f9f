"""Gauss-Newton descent for the default model, each step a quadratic program under the axioms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..._qp import Solver
from .model import Evaluation, SmoothModel


@dataclass(frozen=True)
class Objective:
    """Weighted squared residuals of the cells plus the squared penalty rows."""

    y: Array
    precision: Array
    rows: Array
    targets: Array

    def __call__(self, at: Evaluation) -> float:
        return float(
            self.precision @ (self.y - at.mean) ** 2 + np.sum((self.rows @ at.coefficients - self.targets) ** 2)
        )


def linearise(model: SmoothModel, at: Evaluation, y: Array, precision: Array) -> tuple[Array, Array]:
    """The information matrix and the score."""
    root = np.sqrt(precision)
    columns = model.jacobian(at)
    columns *= root[:, None]
    return columns.T @ columns, (root * (y - at.mean)) @ columns


class Descent:
    """Steps for one model, moving only the `free` coefficients."""

    def __init__(self, model: SmoothModel, free: Array, solver: Solver) -> None:
        self.model, self.free, self.solver = model, free, solver
        rows, bounds = model.constraints()
        binding = rows[:, free].any(axis=1)
        self.rows, self.bounds = rows[binding], bounds[binding]
        self.bends = np.eye(model.size)[model.bends]
        # How far each coefficient moves before the linearisation fails, for damping.
        reach = np.ones(model.size)
        reach[model.weights], reach[model.bends] = 0.2, 2.0
        self.metric = np.diag(reach[free] ** -2.0)
        self.damping = 0.0

    def step(self, at: Evaluation, objective: Objective, information: Array, score: Array) -> tuple[Evaluation, float]:
        """Move both the isoquants and the curve, searching the inflection point. Returns the fall in the objective."""
        free, start, before = self.free, at.coefficients, objective(at)
        hessian = (information + objective.rows.T @ objective.rows)[np.ix_(free, free)]
        linear = (score + objective.rows.T @ (objective.targets - objective.rows @ start))[free]
        slack = np.minimum(self.bounds - self.rows @ start, 0)
        for _ in range(12):
            damped = hessian + self.damping * self.metric
            move = self.solver.solve_one_crossing(
                damped, linear, self.rows[:, free], slack, self.bends[:, free], start[self.model.bends]
            )
            promised = move @ (2 * linear - hessian @ move)
            if promised < 1e-4:
                break
            moved = start.copy()
            moved[free] += move
            if abs(moved[0]) < 100:
                trial = self.model.evaluate(self.model.tidy(moved))
                fall = before - objective(trial)
                if fall > 0:
                    if fall > 0.6 * promised:
                        self.damping /= 5
                    elif fall < 0.25 * promised:
                        self._damp(promised, move, 0.3)
                    return trial, fall
            self._damp(promised, move, 1.0)
        return at, 0.0

    def _damp(self, promised: float, move: Array, strength: float) -> None:
        """Raise the damping to about the curvature along the failed move, which halves the next one."""
        self.damping = 2 * self.damping + strength * promised / max(float(move @ self.metric @ move), 1e-12)

    def run(self, at: Evaluation, objective: Objective, steps: int, tolerance: float) -> tuple[Evaluation, bool]:
        """Step until the objective, which is on a chi-squared scale, falls by less than `tolerance`."""
        for _ in range(steps):
            at, fall = self.step(at, objective, *linearise(self.model, at, objective.y, objective.precision))
            if fall < tolerance:
                return at, True
        return at, False
