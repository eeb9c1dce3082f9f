"""The linearised model, in which every answer is linear, and the average elasticities in it.

It is a smooth fit plus terms that are free of the axioms and hardly shrunk. Its coefficients θ are those of the terms,
then changes in the effects of the controls, then one in the log level. Every answer is close to a linear a'θ, so its
standard error is √(a'Va). The covariance V comes from the estimator's equations, or else from the `jackknife`.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._arrays import TINY, Array, in_chunks, row_sums
from .._estimation import thresholds
from .._estimation.linear import Projection, cross
from .._estimation.sample import Sample, Technology, gather
from .._estimation.sampling import Linearisation, root_of
from .._surface import margins
from .._surface.kinds import Cost
from .._surface.margins import elasticities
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
    the rows' own returns would be decided by any row whose elasticity is near zero.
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
            return np.append(self.estimate[:-1], 1 / self.estimate[-1]) if self.inverted else self.estimate


@dataclass(frozen=True)
class Covariance:
    """`firms` is the effective number behind the effect of each coded control."""

    linearised: LinearisedModel
    average: Average
    firms: Array


def average(
    technology: Technology, linearised: LinearisedModel | None, x: Array, weights: Array, trend: Array | None
) -> Average:
    trend = np.zeros(len(x)) if trend is None else trend
    if len(x) > thresholds.ROWS_TO_AVERAGE_CELLS:
        # Fine cells give the mean to about four decimals. Rows with a zero input stay as they are.
        plain = (x > 0).all(axis=1) & (weights > 0)
        ordinary = Sample(
            x[plain], weights[plain], weights[plain], x[plain, :0], trend=trend[plain] if trend.any() else None
        )
        cells = gather(ordinary, thresholds.ROWS_TO_AVERAGE_CELLS // 4)
        trend = np.append(cells.mean(trend[plain]), trend[~plain])
        x = np.vstack([cells.x, x[~plain]])
        weights = np.append(cells.weights, weights[~plain])
    values = in_chunks(lambda rows: elasticities(technology.surface, rows), x)
    known = ~np.isnan(values[:, -1])
    undefined = int(np.sum(~known & (weights > 0)))
    known = known & (weights > 0)
    x = x[known]
    trend = trend[known]
    weights = weights[known] / weights[known].sum()
    values = values[known]
    kind = technology.surface.kind
    inverted = isinstance(kind, Cost)
    if inverted:
        values[:, -1] = values[:, kind.outputs].sum(axis=1)
    estimate = weights @ values if known.any() else np.full(values.shape[1], np.nan)
    if linearised is None or not known.any():
        rows = np.zeros((len(estimate), 0 if linearised is None else len(linearised.shift)))
        return Average(estimate, Linear(rows, estimate), undefined, inverted)
    if len(x) > thresholds.ROWS_TO_SELECT:
        count = thresholds.ROWS_TO_SELECT // 2
        # The terms are smooth, so an even selection by size and weight gives their mean.
        order = np.argsort(row_sums(x), kind="stable")
        chosen = order[np.searchsorted(np.cumsum(weights[order]), (np.arange(count) + 0.5) / count)]
        x = x[chosen]
        trend = trend[chosen]
        weights = np.full(count, 1 / count)
        values = values[chosen]
    found = linearised.elasticities(x, trend)
    if inverted:
        for part in (found.rows, found.offsets):
            part[:, -1] = part[:, kind.outputs].sum(axis=1)
    offsets = estimate + weights @ np.nan_to_num(found.offsets - values)
    return Average(estimate, Linear(np.tensordot(weights, np.nan_to_num(found.rows), 1), offsets), undefined, inverted)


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
