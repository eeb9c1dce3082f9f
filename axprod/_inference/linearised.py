"""The linearised model, in which every answer is linear, and the average elasticities in it.

It is a smooth fit plus terms that are free of the axioms and hardly shrunk. Its coefficients θ are those of the terms,
then changes in the effects of the controls, then one in the log level. Every answer is close to a linear a'θ, so its
standard error is √(a'Va). The covariance V comes from the estimator's equations, or else from the `jackknife`.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._arrays import TINY, Array, row_sums
from .._estimation import thresholds
from .._estimation.linear import Projection, blocks, cross, sums_by
from .._estimation.sample import Sample, Technology
from .._estimation.sampling import Linearisation, root_of
from .._surface import margins
from .._surface.margins import elasticities
from .._surface.polynomial import LogPolynomial
from .._surface.terms import Monomials, Perturbed, SmoothTerms

# An estimate that rests on fewer firms than this has no spread among firms to show its error.
FEW_FIRMS = 5


@dataclass(frozen=True)
class Linear:
    """Quantities `rows @ coefficients + offsets`."""

    rows: Array
    offsets: Array

    def __call__(self, coefficients: Array) -> Array:
        return self.rows @ coefficients + self.offsets

    def mapped(self, matrix: Array) -> Linear:
        return Linear(matrix @ self.rows, matrix @ self.offsets)


def join(parts: list[Linear], size: int) -> Linear:
    rows = np.vstack([np.empty((0, size)), *(part.rows for part in parts)])
    return Linear(rows, np.concatenate([np.empty(0), *(part.offsets for part in parts)]))


@dataclass(frozen=True)
class LinearisedModel:
    """The coefficients are estimated at `shift`, with covariance `root @ root.T` on `df` degrees of freedom.

    `shapes` holds, for each label of parametric isoquants, such a root for their weights and exponent. `joint` is one
    for all the labels and then the effects of the controls. `refits` is zero unless the covariance is the jackknife's.
    """

    technology: Technology
    terms: SmoothTerms | Monomials
    shift: Array
    root: Array
    df: float
    shapes: dict[str, Array] = field(default_factory=dict)
    joint: Array | None = None
    refits: int = 0

    @classmethod
    def of(cls, found: Linearisation) -> LinearisedModel:
        error = found.error
        root = root_of(error.covariance)
        return cls(found.technology, found.terms, error.shift, root, float(error.units - 1), found.shapes, found.joint)

    @property
    def count(self) -> int:
        """Of the terms."""
        return len(self.shift) - len(self.technology.effects) - 1

    def padded(self, rows: Array) -> Array:
        """Rows over the terms, as rows over all coefficients."""
        return np.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(0, len(self.shift) - self.count)])

    def log_output(self, x: Array, controls: Array, categories: Array | None, trend: Array | None = None) -> Linear:
        surface = self.technology.surface
        logs = np.log(surface.output(x) * self.technology.factor(controls, categories) + TINY)
        return Linear(np.column_stack([self.terms.values(surface, x, trend), controls, np.ones(len(x))]), logs)

    def elasticities(self, x: Array, trend: Array | None = None) -> Linear:
        """With an axis for the points, and one for the inputs and then scale."""
        surface = self.technology.surface
        found = margins.elasticities(surface, x)
        return Linear(self.padded(surface.kind.changes(self.terms.slopes(surface, x, trend), found)), found)

    def share(self, x: Array, pair: tuple[int, int], trend: Array | None) -> Linear:
        """The first input's part of the two inputs' elasticities."""
        found = self.elasticities(x, trend)
        part = margins.share(self.technology.surface, x, pair)
        rows = found.rows[:, pair[0]] * (1 - part)[:, None] - found.rows[:, pair[1]] * part[:, None]
        total = np.nan_to_num(found.offsets[:, list(pair)].sum(axis=1))
        return Linear(rows / np.where(np.abs(total) > 1e-6, total, 1e-6)[:, None], part)

    def rigidity(self, x: Array, pair: tuple[int, int], trend: Array | None, step: float = 0.02) -> Linear:
        """One over the elasticity of substitution."""
        surface = self.technology.surface
        ends = []
        for rows in margins.beside(surface, x, pair, step):
            found = self.share(rows, pair, trend)
            odds = found.offsets * (1 - found.offsets)
            ends.append(found.rows / np.where(np.abs(odds) > 1e-9, odds, 1e-9)[:, None])
        return Linear((ends[1] - ends[0]) / step, margins.rigidity(surface, x, pair, step))

    def coefficients_of(self, surface: object) -> Array | None:
        """Those of the terms that give a draw's surface, if any do. The others are left at zero."""
        if isinstance(self.terms, Monomials) and isinstance(surface, LogPolynomial):
            change = surface.coefficients - self.technology.surface.coefficients
            return self.padded(np.linalg.lstsq(self.terms.in_full(np.eye(self.count)), change, rcond=None)[0])
        return self.padded(surface.coefficients) if isinstance(surface, Perturbed) else None

    def drawn(self, coefficients: Array, index_range: Array) -> Technology:
        """The technology with these coefficients. `index_range` is the range of aggregate input in the data."""
        base = self.technology
        of_terms, level = coefficients[: self.count], float(coefficients[-1])
        if isinstance(self.terms, Monomials):
            moved = base.surface.coefficients + self.terms.in_full(of_terms)
            surface = replace(base.surface, coefficients=moved, constant=base.surface.constant + level)
        else:
            limits = np.log(index_range) + np.array([-2.0, 2.0])
            surface = Perturbed(base.surface, self.terms, of_terms, level, limits)
        return replace(base, surface=surface, effects=base.effects + coefficients[self.count : -1])


@dataclass(frozen=True)
class Average:
    """Mean elasticities as the fit has them, as the linearised model does, and how many rows have none.

    If `inverted`, the last is a cost's elasticity along the ray, and the returns to scale are one over it. The mean of
    the rows' own returns would be decided by any row whose elasticity is near zero. The means of several groups
    have a first axis for those.
    """

    estimate: Array
    linear: Linear
    undefined: int
    inverted: bool = False

    @property
    def of_columns(self) -> Linear:
        """Without the returns to scale."""
        return Linear(self.linear.rows[:-1], self.linear.offsets[:-1])

    @property
    def reported(self) -> Array:
        """With the returns to scale last."""
        with np.errstate(divide="ignore"):
            return np.where(self.is_reciprocal, 1 / self.estimate, self.estimate)

    @property
    def is_reciprocal(self) -> Array:
        count = self.estimate.shape[-1]
        return np.broadcast_to((np.arange(count) == count - 1) & self.inverted, self.estimate.shape)


@dataclass(frozen=True)
class Covariance:
    """`firms` is the effective number behind the effect of each coded control."""

    linearised: LinearisedModel
    average: Average
    firms: Array


def average(
    technology: Technology, linearised: LinearisedModel | None, x: Array, weights: Array, trend: Array | None
) -> Average:
    found = group_averages(technology, linearised, x, weights, trend, np.zeros(len(x), int))
    return replace(found, estimate=found.estimate[0], linear=Linear(found.linear.rows[0], found.linear.offsets[0]))


def group_averages(
    technology: Technology,
    linearised: LinearisedModel | None,
    x: Array,
    weights: Array,
    trend: Array | None,
    groups: Array,
) -> Average:
    """The `groups` are numbered from zero. One in which no row has both weight and an elasticity gives NaN."""
    kind = technology.surface.kind
    inverted = kind.reciprocal_returns

    def of_cost(values: Array) -> Array:
        if inverted:
            values[:, -1] = values[:, kind.outputs].sum(axis=1)
        return values

    values = elasticities(technology.surface, x)
    known = ~np.isnan(values[:, -1])
    undefined = int(np.sum(~known & (weights > 0)))
    mass = np.bincount(groups, weights * known)
    weights = weights * known / (mass + TINY)[groups]
    values = of_cost(np.nan_to_num(values, copy=False, posinf=np.inf))
    estimate = np.where(mass[:, None] > 0, sums_by(groups, weights, values, len(mass)), np.nan)
    rows = np.zeros((*estimate.shape, 0 if linearised is None else len(linearised.shift)))
    offsets = estimate.copy()
    if linearised is not None:
        chosen, weights = _selected(x, weights, groups)
        for block in blocks(len(chosen)):
            own = chosen[block]
            found = linearised.elasticities(x[own], None if trend is None else trend[own])
            present, labels = np.unique(groups[own], return_inverse=True)
            for total, part in ((rows, of_cost(found.rows)), (offsets, of_cost(found.offsets) - values[own])):
                sums = sums_by(labels, weights[block], np.nan_to_num(part).reshape(len(own), -1), len(present))
                total[present] += sums.reshape(-1, *total.shape[1:])
    return Average(estimate, Linear(rows, offsets), undefined, inverted)


def _selected(x: Array, weights: Array, groups: Array) -> tuple[Array, Array]:
    """Some rows that have weight, and their new weights, which like the old add up to one in each group.

    The terms are smooth, so in a large group an even selection by size and weight gives their mean.
    """
    used = weights > 0
    large = np.bincount(groups, used) > thresholds.ROWS_TO_SELECT
    count = thresholds.ROWS_TO_SELECT // 2
    rest = np.flatnonzero(used & ~large[groups])
    order = np.flatnonzero(used & large[groups])
    order = order[np.argsort(row_sums(x)[order])]
    order = order[np.argsort(groups[order], kind="stable")]
    chosen = order[np.searchsorted(np.cumsum(weights[order]), (np.arange(count * large.sum()) + 0.5) / count)]
    return np.append(rest, chosen), np.append(weights[rest], np.full(len(chosen), 1 / count))


def firms_behind(sample: Sample) -> Array:
    """For each coded control, how many equal firms would share the variance of its effect as unevenly."""
    if not sample.controls.size:
        return np.zeros(0)
    columns = Projection(sample.controls[:, :0], sample.weights, sample.absorbed).residuals(sample.controls)
    inverse = np.linalg.pinv(cross(columns, sample.weights, columns), hermitian=True)
    found = []
    for row in inverse:
        shares = (columns @ row * sample.weights) ** 2
        shares = shares if sample.groups is None else np.bincount(sample.groups, shares)
        found.append(shares.sum() ** 2 / (shares @ shares + 1e-300))
    return np.array(found)
