"""All that intervals need once the rows are gone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import TINY, Array, in_chunks, row_sums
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
# In standard errors.
_SIGNIFICANT = 2.0


@dataclass(frozen=True)
class Average:
    """Mean elasticities as the fit has them, as the local model does, and how many rows have none."""

    estimate: Array
    linear: Linear
    undefined: int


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
        rows = Sample(
            x[plain], weights[plain], weights[plain], x[plain, :0], trend=trend[plain] if trend.any() else None
        )
        cells = gather(rows, _MOST_ROWS // 4)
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
    estimate = weights @ values if known.any() else np.full(values.shape[1], np.nan)
    if local is None or not known.any():
        return Average(
            estimate, Linear(np.zeros((len(estimate), 0 if local is None else len(local.shift))), estimate), undefined
        )
    if len(x) > 2 * _AVERAGED:
        # The terms are smooth, so an even selection by size and weight gives their mean.
        order = np.argsort(row_sums(x), kind="stable")
        chosen = order[np.searchsorted(np.cumsum(weights[order]), (np.arange(_AVERAGED) + 0.5) / _AVERAGED)]
        x = x[chosen]
        trend = trend[chosen]
        weights = np.full(_AVERAGED, 1 / _AVERAGED)
        values = values[chosen]
    found = local.elasticities(x, trend)
    if (sides := sides_of(technology.surface)) is not None and sides.cost:
        found = _with_tangent_to_scale(found, local, weights)
    offsets = estimate + weights @ np.nan_to_num(found.offsets - values)
    return Average(estimate, Linear(np.tensordot(weights, np.nan_to_num(found.rows), 1), offsets), undefined)


def _with_tangent_to_scale(found: Linear, local: Local, weights: Array) -> Linear:
    """A cost's returns to scale are 1 / e, which is far from linear in e. So take the tangent at the local model's e.

    That differs from the fit's where an axiom binds. It is noisy where firms are few, so the tangent moves only as far
    as the mean difference is significant, and within a factor of two.
    """
    rows = found.rows.copy()
    offsets = found.offsets.copy()
    mean = weights @ np.nan_to_num(rows[:, -1], posinf=0.0, neginf=0.0)
    squared_t = (mean @ local.shift) ** 2 / (np.sum((mean @ local.root) ** 2) + TINY)
    share = 1 - _SIGNIFICANT**2 / max(squared_t, _SIGNIFICANT**2)
    with np.errstate(invalid="ignore"):
        factor = np.clip(1 - share * (rows[:, -1] @ local.shift) / offsets[:, -1], 0.5, 2.0)
        # The tangent to 1 / e at e times the factor, as a function of the same coefficients.
        offsets[:, -1] *= (2 * factor - 1) / factor**2
    rows[:, -1] /= factor[:, None] ** 2
    return Linear(rows, offsets)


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
