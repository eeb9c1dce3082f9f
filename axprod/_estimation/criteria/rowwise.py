"""A criterion that is a sum over rows or firms, and cannot be averaged into cells:

    Q(g) = min over η of  L(y - log g(x); η) / d.

L is a `RowLoss`, such as minus twice a log likelihood. Its own parameters η begin with the log level and the effects of
the controls, and are concentrated out by Newton's method. d is the design effect. The surface is still evaluated at
cells only: a row's log output is its cell's, plus an offset that made it exact when the criterion was last revised.

**A quantile** τ of output is one such criterion. It minimises the check loss of Koenker and Bassett (1978) on log
residuals r.

The loss is smoothed with a normal kernel, as in He, Pan, Tan and Zhou (2023), whose bandwidth h it takes:

    ρ(t) = t (τ - Φ(-t/h)) + h φ(t/h),        t = r / s + b,        h = ((p + log n) / n)^(2/5).

Ours departs in three ways. Residuals are divided by their spread s, whose log is a quadratic in size, which makes the
fit efficient where noise varies. Smoothing adds noise of variance h², which would push the quantile outwards, so b
takes back what it would add to a normal's. And the sum is multiplied by 2 f / Var ρ', with f the density of t at zero,
which puts it on a chi-squared scale. s and f are held at the last fit.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from ..._arrays import TINY, Array, definite_difference, group_sums
from ..._surface.surface import Surface
from .. import thresholds
from ..linear import RIDGE, Projection, cross, least_squares, standardised, sums_by
from ..noise import smooth_contrasts
from ..sample import Cells, Sample, Technology, gather
from .base import Assessment, Expansion, RegressionExpansion, RowScores

# Once the criterion is within this of its minimum, on the chi-squared scale, a quadratic expansion gives the rest to
# about 0.001.
_NEAR = 0.05
_MOST_STEPS = 200
# An output that has no logarithm lies below any quantile. How far below makes no difference, so it is put this many
# times below the least.
_FAR_BELOW = 1e3

# This is p in the formula for the bandwidth. It stands for the degrees of freedom of a usual fit.
_COEFFICIENTS = 10
# As in a regression, the spread is never taken to be below this.
_EXACT = 1e-4
# A residual counts for at most this many standard deviations in the estimate of the spread.
_GROSS = 3.0
# The prior standard deviations of the slope and the curvature of the log spread, in standardised size.
_SPREAD_SDS = np.array([np.inf, 0.5, 0.1])


def log_output(sample: Sample) -> Array:
    return np.log(np.where(sample.y > 0, sample.y, sample.y[sample.y > 0].min() / _FAR_BELOW))


@dataclass(frozen=True)
class Point:
    """A loss at some `residuals` and `parameters`. Scores are minus half its gradient; information, half its Hessian.

    `score` and `information` are of the parameters. `scores` are of each row's log output, and `mixed` is the
    information between that and the parameters. Along columns X of log output the information is

        X' diag(`weights`) X - Σ_firms (Σ_t `shared` X)' (Σ_t `shared` X).
    """

    residuals: Array
    parameters: Array
    value: float
    score: Array
    information: Array
    scores: Array
    mixed: Array
    weights: Array
    shared: Array | None = None
    firms: Array | None = None

    def along(self, columns: Array, labels: Array | None = None) -> tuple[Array, Array]:
        """The information of columns, and that between the parameters and them. `labels` maps rows to their cells."""
        weights = self.weights if labels is None else np.bincount(labels, self.weights)
        mixed = self.mixed if labels is None else group_sums(labels, self.mixed)
        information = cross(columns, weights, columns)
        if self.shared is not None and self.firms is not None:
            cells = np.arange(len(columns)) if labels is None else labels
            sums = sparse.csr_array((self.shared, (self.firms, cells))) @ columns
            information -= sums.T @ sums
        return information, mixed.T @ columns


class RowLoss(Protocol):
    """A function of the rows' log residuals, before the level and the controls are taken from them."""

    @property
    def trust_radius(self) -> Array:
        """How far each parameter may move in one step."""

    def at(self, residuals: Array, parameters: Array) -> Point: ...

    def start(self, residuals: Array) -> Array:
        """Parameters that are roughly right."""

    def variance(self, point: Point) -> float:
        """That of the residuals."""

    def revised(self, point: Point, sizes: Array, design_effect: float) -> Self:
        """The loss with whatever it holds fixed measured again. `sizes` are the rows' fitted log outputs."""


def safe_inverse(information: Array) -> Array:
    """The inverse, with any negative curvature taken as positive, so that a Newton step goes downhill."""
    units = 1 / np.sqrt(np.abs(np.diag(information)) + TINY)
    values, vectors = np.linalg.eigh(information * units * units[:, None])
    vectors = vectors * units[:, None]
    return vectors / np.maximum(np.abs(values), 1e-10) @ vectors.T


def _within_radius(move: Array, trust_radius: Array) -> Array:
    return move / max(np.max(np.abs(move) / trust_radius), 1.0)


def minimise(loss: RowLoss, point: Point, tolerance: float, free: Any = slice(None)) -> Point:
    """Newton's method over the `free` parameters, until it promises less than the tolerance."""
    for _ in range(_MOST_STEPS):
        move = np.zeros(len(point.parameters))
        move[free] = safe_inverse(point.information[free][:, free]) @ point.score[free]
        if move @ point.score < tolerance:
            break
        move = _within_radius(move, loss.trust_radius)
        for length in 0.4 ** np.arange(12):
            tried = loss.at(point.residuals, point.parameters + length * move)
            if tried.value < point.value:
                break
        else:
            break
        point = tried
    return point


def is_at_minimum(point: Point) -> bool:
    """Whether a further Newton step promises next to nothing."""
    return bool(point.score @ safe_inverse(point.information) @ point.score < 0.01)


def design_effect(sample: Sample, point: Point, held: float, df: float) -> float:
    """The clustered variance of the scores of some smooth contrasts, over their information (Rao and Scott 1981).

    The point's loss has been divided by the effect that is `held`. Without groups it is Kish's, from the weights.
    """
    least = float(np.mean(sample.weights**2))
    if sample.groups is None or sample.units == len(sample.y):
        return least
    centred = Projection(sample.x[:, :0], sample.weights).residuals
    contrasts = sample.contrasts(lambda: centred(smooth_contrasts(sample.x)), sample.x)
    variance = np.sum(sums_by(sample.groups, point.scores, contrasts, sample.units) ** 2)
    ratio = held * variance / max(np.trace(point.along(contrasts)[0]), TINY)
    # The fit takes part of each group's error. At worst a group says as much as one row.
    ratio /= max(1 - df * ratio / len(sample.y), 0.5)
    return float(np.clip(ratio, least, least * np.bincount(sample.groups).max()))


# This builds the expansion of a loss about its minimum, from the loss, the sample, its cells, that minimum and the
# fitted log outputs.
Expander = Callable[[Any, Sample, Cells, Point, Array], Expansion]


@dataclass(frozen=True)
class RowAssessment(Assessment):
    point: Point
    inverse: Array


@dataclass(frozen=True)
class Rowwise:
    """`target` is each row's log output less its offset. The `baseline` brings the value near the number of rows."""

    sample: Sample
    loss: RowLoss
    expand: Expander
    cells: Cells
    target: Array
    design_effect: float = 1.0
    baseline: float = 0.0
    scale: float = np.inf
    is_sum_of_squares = False

    @classmethod
    def of(cls, sample: Sample, loss: RowLoss, expand: Expander) -> Rowwise:
        cells = gather(replace(sample, controls=sample.controls[:, :0]), thresholds.CELLS)
        return cls(sample, loss, expand, cells, log_output(sample))

    def assess(self, logs: Array, near: Assessment | None) -> RowAssessment:
        residuals = self.target - self.cells.to_rows(logs)
        if isinstance(near, RowAssessment):
            before = near.point
            following = near.inverse @ (before.score + (residuals - before.residuals) @ before.mixed)
            parameters = before.parameters + _within_radius(following, self.loss.trust_radius)
        else:
            parameters = self.loss.start(residuals)
        point = minimise(self.loss, self.loss.at(residuals, parameters), _NEAR)
        inverse = safe_inverse(point.information)
        left = min(float(point.score @ inverse @ point.score), _NEAR)
        return RowAssessment(point.value - left - self.baseline, logs, point.parameters, point, inverse)

    def linearise(self, at: Assessment, columns: Array) -> tuple[Array, Array]:
        assert isinstance(at, RowAssessment)
        point = at.point
        information, mixed = point.along(columns, self.cells.labels)
        following = at.inverse @ mixed
        score = self.cells.sums(point.scores) @ columns - point.score @ following
        return definite_difference(information, mixed.T @ following), score

    def importance(self, at: Assessment) -> Array:
        assert isinstance(at, RowAssessment)
        return self.cells.weights * np.mean(at.point.weights)

    def _logs(self, surface: Surface, at: Assessment) -> Array:
        """Each row's own."""
        return at.logs if self.cells.labels is None else np.log(surface.output(self.sample.x) + TINY)

    def _exact(self, surface: Surface, at: Assessment, tolerance: float) -> tuple[Point, Array]:
        """The least loss with no offsets, and the rows' log outputs on the surface."""
        logs = self._logs(surface, at)
        point = self.loss.at(log_output(self.sample) - logs, at.effects)
        return minimise(self.loss, point, tolerance), logs

    def revised(self, surface: Surface, at: Assessment, df: float) -> Rowwise:
        point, logs = self._exact(surface, at, _NEAR)
        effect = design_effect(self.sample, point, self.design_effect, df)
        loss = self.loss.revised(point, logs, effect)
        point = loss.at(point.residuals, point.parameters)
        return replace(
            self,
            loss=loss,
            target=point.residuals + self.cells.to_rows(at.logs),
            design_effect=effect,
            baseline=point.value - len(logs) / effect,
            scale=loss.variance(point),
        )

    def is_settled(self, before: Assessment, after: Assessment) -> bool:
        # As for a regression: a few percent of the noise variance.
        return abs(before.value - after.value) < 10 + 0.02 * len(self.target)

    def technology(self, surface: Surface, at: Assessment) -> Technology:
        parameters = self._exact(surface, at, 1e-10)[0].parameters
        return Technology(surface.times(np.exp(parameters[0])), parameters[1 : 1 + self.sample.controls.shape[1]])

    def describe(self, at: Assessment) -> dict[str, Any]:
        assert isinstance(at, RowAssessment)
        return {"error": self.loss.variance(at.point)}

    def expansion(self, surface: Surface, at: Assessment) -> Expansion:
        return self.expand(self.loss, self.sample, self.cells, *self._exact(surface, at, 1e-10))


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
    def trust_radius(self) -> Array:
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
        rows = RowScores(
            point.weights, weights * root, point.scores / weights / root, root, sample.clusters, sizes, own
        )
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
