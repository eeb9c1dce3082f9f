"""All that intervals need once the rows are gone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, in_chunks, row_sums
from .._estimation.cells import gather
from .._estimation.products import cross
from .._estimation.projection import Projection
from .._estimation.sample import Sample, Technology
from .._surface.joint import sides_of
from .._surface.margins import elasticities
from .local import Linear, Local

# An estimate that rests on fewer firms than this has no spread among firms to show its error.
FEW_FIRMS = 5
_AVERAGED = 2000
_MOST_ROWS = 100_000


@dataclass(frozen=True)
class Average:
    """Mean elasticities as the fit has them, as the local model does, and how many rows have none.

    If `inverted`, the last is a cost's elasticity along the ray, and the returns to scale are one over it. The mean of
    the rows' own returns would be decided by any row whose elasticity is near zero.
    """

    estimate: Array
    linear: Linear
    undefined: int
    inverted: bool = False

    @property
    def reported(self) -> Array:
        """With the returns to scale last."""
        with np.errstate(divide="ignore"):
            return np.append(self.estimate[:-1], 1 / self.estimate[-1]) if self.inverted else self.estimate


@dataclass(frozen=True)
class Covariance:
    """`firms` is the effective number behind the effect of each coded control."""

    local: Local
    average: Average
    firms: Array


def average(technology: Technology, local: Local | None, x: Array, weights: Array, trend: Array | None) -> Average:
    trend = np.zeros(len(x)) if trend is None else trend
    if len(x) > _MOST_ROWS:
        # Fine cells give the mean to about four decimals. Rows with a zero input stay as they are.
        plain = (x > 0).all(axis=1) & (weights > 0)
        ordinary = Sample(
            x[plain], weights[plain], weights[plain], x[plain, :0], trend=trend[plain] if trend.any() else None
        )
        cells = gather(ordinary, _MOST_ROWS // 4)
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
    sides = sides_of(technology.surface)
    inverted = sides is not None and sides.cost
    if sides is not None and inverted:
        values[:, -1] = values[:, sides.outputs].sum(axis=1)
    estimate = weights @ values if known.any() else np.full(values.shape[1], np.nan)
    if local is None or not known.any():
        rows = np.zeros((len(estimate), 0 if local is None else len(local.shift)))
        return Average(estimate, Linear(rows, estimate), undefined, inverted)
    if len(x) > 2 * _AVERAGED:
        # The terms are smooth, so an even selection by size and weight gives their mean.
        order = np.argsort(row_sums(x), kind="stable")
        chosen = order[np.searchsorted(np.cumsum(weights[order]), (np.arange(_AVERAGED) + 0.5) / _AVERAGED)]
        x = x[chosen]
        trend = trend[chosen]
        weights = np.full(_AVERAGED, 1 / _AVERAGED)
        values = values[chosen]
    found = local.elasticities(x, trend)
    if sides is not None and inverted:
        for part in (found.rows, found.offsets):
            part[:, -1] = part[:, sides.outputs].sum(axis=1)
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
