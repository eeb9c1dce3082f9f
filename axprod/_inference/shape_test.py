"""Shape tests: the rise in weighted squared error when the null is imposed on the free model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, covariance_of, group_sums
from .._estimation.criteria.effects import absorb
from .._estimation.default.fit import Run
from .._estimation.default.start import regress
from .._estimation.noise import absorbed_shrinkage, restore_residuals
from .._estimation.sample import Sample, Settings
from .._qp import Solver
from .draws import signs
from .free_model import FreeModel, Linear, join

# A prior this wide on coefficients near one only settles those that the data say nothing about.
_RIDGE_SD = 10.0


@dataclass(frozen=True)
class Null:
    """Quantities that are zero, that are non-negative, and that cross zero once from above."""

    zero: Linear
    positive: Linear
    crossing: Linear

    def project(self, point: Array, covariance: Array, solver: Solver) -> tuple[Array, float]:
        """The nearest coefficients that satisfy the null, and their squared distance in standard errors."""
        root = np.linalg.cholesky(covariance)
        if len(self.zero.rows):
            rows = self.zero.rows @ root
            norms = np.linalg.norm(rows, axis=1)
            move = np.linalg.lstsq(rows / norms[:, None], -self.zero(point) / norms, rcond=None)[0]
        else:
            # A last variable pulled to one sets the program's scale, even when nothing else has to move.
            unit, padded = np.eye(len(point) + 1), np.pad(root, [(0, 0), (0, 1)])
            move = solver.solve_one_crossing(
                unit,
                unit[-1],
                self.positive.rows @ padded,
                -self.positive(point),
                self.crossing.rows @ padded,
                self.crossing(point),
            )[:-1]
        return point + root @ move, float(move @ move)

    def centred(self, coefficients: Array, share: float) -> Null:
        """The null as seen from `coefficients`, with only a share of the room that they have to spare."""
        return Null(*(replace(part, offsets=share * part(coefficients)) for part in vars(self).values()))


def _null(model: FreeModel, name: str) -> Null:
    def parts(**by_null: Linear) -> Linear:
        return join([part for null, part in by_null.items() if name in (null, "axioms")], model.size)

    zero = {"homothetic": [model.drifts()], "crs": [model.drifts(), model.changes_of_average_product()]}
    positive = parts(monotone=model.rises(), convex_isoquants=model.curvatures())
    return Null(join(zero.get(name, []), model.size), positive, parts(s_shape=model.bends()))


@dataclass(frozen=True)
class NullDraw:
    """The statistic when each unit's residuals get a random sign. `influence` has a row per unit."""

    null: Null
    influence: Array
    covariance: Array
    solver: Solver

    def __call__(self, rng: np.random.Generator) -> float:
        return self.null.project(signs(rng, len(self.influence)) @ self.influence, self.covariance, self.solver)[1]


def prepare_test(sample: Sample, settings: Settings, name: str) -> tuple[float, NullDraw]:
    """The statistic, and what draws it under the null."""
    solver, equality = Solver(settings.solver), name in ("homothetic", "crs")
    base = Settings(homothetic=equality or None, variance=settings.variance, loss=settings.loss)
    fit, criterion = regress(sample, base, Run(solver))
    technology = criterion.levelled(fit.surface, fit.assessment, 1.0)
    mean = technology.mean(sample)
    precision, residuals = criterion.working(mean)
    # What turns a change of output, and one of log output, into a change of the weighted residual.
    floored = np.maximum(mean, 1e-100)
    per_log = np.sqrt(precision) * criterion.loss.expected(np.log(floored))[1]
    root, residuals = per_log / floored, np.sqrt(precision) * residuals
    knots = int(np.clip(min(2 * sample.units**0.3, len(mean) / 6), 3, 6 if name == "crs" else 20))
    model = FreeModel(sample, technology, root**2, knots)
    columns = model.columns(sample)
    columns *= root[:, None]
    if sample.sizes:
        gain = np.maximum(per_log, 1e-6 * per_log.mean())[:, None]
        columns = gain * absorb(sample, gain[:, 0] ** 2, columns / gain)
        residuals *= absorbed_shrinkage(sample)
    covariance = covariance_of(columns.T @ columns + np.eye(columns.shape[1]) / _RIDGE_SD**2)
    covariance = (covariance + covariance.T) / 2
    free, tested = covariance @ (residuals @ columns), slice(model.size)
    null = _null(model, name)
    restricted, statistic = null.project(free[tested], covariance[tested, tested], solver)
    # The null's residuals keep the size in small panels, but a gross misfit in them would pass for noise and cost
    # all power. So they keep only as much of the misfit as noise could explain.
    misfit = covariance[:, tested] @ np.linalg.solve(covariance[tested, tested], restricted - free[tested])
    plausible = 3 * sum(len(part.rows) for part in vars(null).values())
    residuals = residuals - columns @ (free + misfit * np.sqrt(plausible / max(statistic, plausible, 1)))
    columns *= (residuals * restore_residuals(residuals, columns, covariance, sample.groups) ** 0.75)[:, None]
    scores = columns if sample.groups is None else group_sums(sample.groups, columns)
    # Noise alone leaves a restricted fit some room, so only part of it counts (Andrews and Soares 2010).
    centred = null.centred(restricted, 1 / np.log(max(sample.units, 3)))
    return statistic, NullDraw(centred, scores @ covariance[:, tested], covariance[tested, tested], solver)
