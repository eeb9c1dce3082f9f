"""A quantile τ of output, by the check loss of Koenker and Bassett (1978) on log residuals r.

The loss is smoothed with a normal kernel, as in He, Pan, Tan and Zhou (2023), whose bandwidth h it takes:

    ρ(t) = t (τ - Φ(-t/h)) + h φ(t/h),        t = r / s + b,        h = ((p + log n) / n)^(2/5).

Ours departs in three ways. Residuals are divided by their spread s, whose log is a quadratic in size, which makes the
fit efficient where noise varies. Smoothing adds noise of variance h², which would push the quantile outwards, so b
takes back what it would add to a normal's. And the sum is multiplied by 2 f / Var ρ', with f the density of t at zero,
which puts it on a chi-squared scale. s and f are held at the last fit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from ..._arrays import Array
from ..cells import Cells, gather
from ..effects import RIDGE
from ..products import cross
from ..projection import least_squares, standardised
from ..sample import Sample
from .rowwise import Point
from .sandwich import RegressionExpansion, Rows

# p, which stands for the degrees of freedom of a usual fit.
_COEFFICIENTS = 10
# As in a regression, the spread is never taken to be below this.
_EXACT = 1e-4
# A residual counts for at most this many standard deviations in the estimate of the spread.
_GROSS = 3.0
# The prior standard deviations of the slope and the curvature of the log spread, in standardised size.
_SPREAD_SDS = np.array([np.inf, 0.5, 0.1])


def _normal_density(values: Array) -> Array:
    return np.exp(-values * values / 2) / np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class CheckLoss:
    """`shifts` are the level's column and the others. `density` is f, and `score_variance` is Var ρ'.

    Only the rows that are `producing` have a log residual. The others count as lying below, and tell nothing of the
    spread.
    """

    quantile: float
    shifts: Array
    weights: Array
    producing: Array
    spreads: Array
    density: float
    score_variance: float
    design_effect: float = 1.0

    @classmethod
    def of(cls, sample: Sample, quantile: float, shifts: Array) -> CheckLoss:
        """The loss for standard normal residuals. `shifts` are the columns beside the level."""
        ones = np.ones(len(sample.y))
        density = float(_normal_density(ndtri(quantile)))
        shifts = np.column_stack([ones, shifts])
        return cls(quantile, shifts, sample.weights, sample.y > 0, ones, density, quantile * (1 - quantile))

    @property
    def reach(self) -> Array:
        return np.full(self.shifts.shape[1], 10.0)

    @cached_property
    def bandwidth(self) -> float:
        rows = len(self.weights)
        return float(((_COEFFICIENTS + np.log(rows)) / rows) ** 0.4)

    @cached_property
    def _among_producers(self) -> float:
        """The quantile of the producing rows that is τ of all rows."""
        idle = np.average(~self.producing, weights=self.weights)
        return float(max((self.quantile - idle) / (1 - idle), 0.1 * self.quantile))

    def _smoothed(self, residuals: Array) -> tuple[Array, Array, Array]:
        """ρ, ρ' and ρ''."""
        h = self.bandwidth
        t = residuals / self.spreads - ndtri(self._among_producers) * (np.hypot(1, h) - 1)
        slope = self.quantile - ndtr(-t / h)
        kernel = _normal_density(t / h)
        return t * slope + h * kernel, slope, kernel / h

    @cached_property
    def _scaled_weights(self) -> Array:
        return self.weights * (self.density / self.score_variance / self.design_effect)

    @cached_property
    def _information(self) -> tuple[Array, Array, Array]:
        """The expected information, which few rows near the quantile cannot make singular, as in a `Point`."""
        weights = self._scaled_weights * self.density / self.spreads**2
        mixed = weights[:, None] * self.shifts
        return self.shifts.T @ mixed + np.diag(self._prior), mixed, weights

    @property
    def _prior(self) -> Array:
        return np.append(0.0, np.full(self.shifts.shape[1] - 1, RIDGE))

    def at(self, residuals: Array, parameters: Array) -> Point:
        losses, slopes, _ = self._smoothed(residuals - self.shifts.dot(parameters))
        value = 2 * self._scaled_weights @ losses + self._prior @ parameters**2
        scores = self._scaled_weights * slopes / self.spreads
        information, mixed, weights = self._information
        score = scores @ self.shifts - self._prior * parameters
        return Point(residuals, parameters, float(value), score, information, scores, mixed, weights)

    def start(self, residuals: Array) -> Array:
        parameters = least_squares(self.shifts, self.weights * self.producing, residuals)
        parameters[0] += np.quantile(residuals - self.shifts @ parameters, self.quantile)
        return parameters

    def variance(self, point: Point) -> float:
        return float(np.mean(self.spreads**2))

    def revised(self, point: Point, sizes: Array, design_effect: float) -> CheckLoss:
        residuals = point.residuals - self.shifts.dot(point.parameters)
        spreads = _spreads(residuals, sizes, self.weights * self.producing)
        loss = replace(self, spreads=spreads, design_effect=design_effect)
        # The density is taken at the residuals' own quantile, where the next fit will have its zero.
        residuals = residuals - np.quantile(residuals / loss.spreads, self.quantile) * loss.spreads
        _, slopes, kernel = loss._smoothed(residuals)
        # Two rows from a normal keep both estimates from vanishing.
        share = 2 / (2 + len(residuals))
        density = share * _normal_density(ndtri(self.quantile)) + (1 - share) * np.average(kernel, weights=self.weights)
        variance = share * self.quantile * (1 - self.quantile) + (1 - share) * np.average(slopes**2, None, self.weights)
        return replace(loss, density=float(density), score_variance=float(variance))

    def expansion(self, sample: Sample, cells: Cells, point: Point, sizes: Array) -> RegressionExpansion:
        weights = self.weights / self.design_effect
        root = np.sqrt(point.weights / weights)
        own = gather(sample, len(weights))
        rows = Rows(point.weights, weights * root, point.scores / weights / root, root, sample.clusters, sizes, own)
        # A cell's rows may differ in their controls.
        return RegressionExpansion(sample, cells, rows, len(weights) / self.design_effect, smeared=False, by_cell=False)


def _spreads(residuals: Array, sizes: Array, weights: Array) -> Array:
    """s: the standard deviation of the residuals if they are normal, from Huber's estimates of location and scale."""
    size = np.clip(standardised(sizes), -2.5, 2.5)
    columns = np.column_stack([np.ones(len(size)), size, size**2 - 1])
    centre = np.full(len(size), np.median(residuals[weights > 0]))
    coefficients = np.array([np.log(np.mean(np.abs(residuals - centre)[weights > 0]) + _EXACT), 0, 0])
    prior = np.diag(_SPREAD_SDS**-2.0)
    # The absolute value of a normal has a squared coefficient of variation of π/2 - 1.
    precision = weights / (np.pi / 2 - 1)
    inverse = np.linalg.inv(cross(columns, precision, columns) + prior)
    for _ in range(8):
        spreads = np.exp(columns @ coefficients) + _EXACT
        deviations = np.clip((residuals - centre) / spreads, -_GROSS, _GROSS)
        centre += spreads * np.average(deviations, weights=weights)
        excess = np.abs(deviations) * np.sqrt(np.pi / 2) - 1
        coefficients += np.clip(inverse @ ((precision * excess) @ columns - prior @ coefficients), -1, 1)
    return np.exp(columns @ coefficients) + _EXACT
