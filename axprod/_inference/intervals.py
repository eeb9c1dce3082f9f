"""Intervals from draws, which have a row per draw and a column per value. NaN draws are left out."""

from __future__ import annotations

import numpy as np

from .._arrays import Array


def order_statistic(draws: Array, level: float) -> Array:
    """The least draw that bounds a further one with probability `level`, or else the largest."""
    counts = np.sum(~np.isnan(draws), axis=0)
    ranks = np.clip(np.ceil(level * (counts + 1) - 1e-9).astype(int), 1, np.maximum(counts, 1))
    return np.take_along_axis(np.sort(draws, axis=0), ranks[None] - 1, axis=0)[0]


def _difference(first: Array, second: Array) -> Array:
    """Zero where both are the same infinity."""
    with np.errstate(invalid="ignore"):
        return np.where(first == second, 0.0, first - second)


def standard_errors(draws: Array) -> Array:
    finite = np.isfinite(draws)
    counts = np.sum(np.isfinite(draws), axis=0)
    mean = np.sum(draws, axis=0, where=finite) / np.maximum(counts, 1)
    spread = np.sqrt(np.sum((draws - mean) ** 2, axis=0, where=finite) / np.maximum(counts - 1, 1))
    return np.where(np.isinf(draws).any(axis=0), np.inf, np.where(counts > 0, spread, np.nan))


def interval(estimate: Array, draws: Array, alpha: float, simultaneous: bool, percentile: bool) -> tuple[Array, Array]:
    """Percentiles of the draws, or the estimate give or take a quantile of their distance from it.

    A simultaneous band stretches the pointwise one until it holds whole draws as often.
    """
    centre = order_statistic(draws, 0.5) if percentile else estimate
    rise = _difference(draws, centre)
    if percentile:
        down = order_statistic(-rise, 1 - alpha / 2)
        up = order_statistic(rise, 1 - alpha / 2)
    else:
        down = up = order_statistic(np.abs(rise), 1 - alpha)
    if simultaneous:
        reach = np.where(rise < 0, down, up)
        with np.errstate(invalid="ignore"):
            ratios = np.abs(rise) / np.where(reach > 0, reach, np.inf)
        stretch = max(order_statistic(np.fmax.reduce(ratios, axis=1, initial=0.0)[:, None], 1 - alpha)[0], 1.0)
        down, up = (np.multiply(part, stretch, out=part.copy(), where=part > 0) for part in (down, up))
    with np.errstate(invalid="ignore"):
        return np.where(down == np.inf, -np.inf, centre - down), np.where(up == np.inf, np.inf, centre + up)
