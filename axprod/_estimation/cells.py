"""Gather many rows into a few thousand cells of nearly equal inputs and controls."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import TINY, Array, group_sums, row_sums
from .._surface.shapes import split_mix
from .sample import Sample

# Rows are gathered into about this many cells. Absorbed effects leave only small differences between a firm's rows
# to learn from, so they get finer cells.
CELLS = 4000
FINE_CELLS = 20_000
# How many rows stand for all of them where only quantiles matter.
_RANKS = 20_000


@dataclass(frozen=True)
class Cells:
    """Cell centres and total weights. `labels` maps rows to cells; None means each row is its own.

    Everything comes in so many `copies`.
    """

    x: Array
    controls: Array
    weights: Array
    labels: Array | None
    row_weights: Array
    trend: Array | None = None
    copies: int = 1

    def sums(self, values: Array) -> Array:
        """The sum in each cell of one value per row."""
        return values if self.labels is None else np.bincount(self.labels, values)

    def mean(self, values: Array, robust_weights: Array | None = None) -> Array:
        """The weighted mean in each cell of one value per row. `robust_weights` is each row's share of its weight."""
        if self.labels is None:
            return values
        weights = self.row_weights if robust_weights is None else self.row_weights * (robust_weights + 1e-100)
        return self.sums(weights * values) / self.sums(weights)

    @cached_property
    def _by_rank(self) -> Array:
        rows = len(self.row_weights)
        return np.searchsorted(np.cumsum(self.sums(np.ones(rows))), np.linspace(0.5, rows - 0.5, _RANKS))

    def like_rows(self, values: Array, count: int = _RANKS) -> Array:
        """Values of cells, repeated so that their quantiles are the rows'. Most cells lie in the sparse tails."""
        return values if self.labels is None else values[self._by_rank[_RANKS // count // 2 :: _RANKS // count]]

    def to_rows(self, values: Array) -> Array:
        return values if self.labels is None else np.take(values, self.labels, axis=0)


def gather(sample: Sample, most: int) -> Cells:
    """About `most` cells or fewer, unless the rows are few enough to use as they are."""
    if len(sample.y) <= 1.5 * most:
        return Cells(sample.x, sample.controls, sample.weights, None, sample.weights, sample.trend)
    size, mix = split_mix(sample.x)
    logs = np.log(mix) + np.log(np.maximum(size, TINY))[:, None]
    overall = row_sums(logs) / logs.shape[1]
    # Output changes faster with size than with the mix, so size gets the finer grid.
    ratios = (logs - overall[:, None]).T[: logs.shape[1] if logs.shape[1] > 2 else logs.shape[1] - 1]
    coordinates = [2 * _standardise(overall), *map(_standardise, ratios)]
    coordinates += [] if sample.trend is None else [_standardise(sample.trend)]
    labels = grid_labels(coordinates, most, list(sample.controls.T))
    weights = np.bincount(labels, sample.weights)
    means = group_sums(labels, np.hstack([logs, sample.controls]) * sample.weights[:, None]) / weights[:, None]
    trend = None if sample.trend is None else np.bincount(labels, sample.weights * sample.trend) / weights
    return Cells(np.exp(means[:, : logs.shape[1]]), means[:, logs.shape[1] :], weights, labels, sample.weights, trend)


def _standardise(values: Array) -> Array:
    """Centre and scale, and draw in the far tails so that they do not use up the grid."""
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])
    return np.arcsinh((values - middle) / max(high - low, values.std() / 10, 1e-6))


def _hashed(positions: Iterable[Array]) -> Array:
    """A key for each row from its integer position on each axis. The grid's full size can overflow any integer."""
    key = np.zeros(1, np.uint64)
    for position in positions:
        key = (key + position.view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
    return key


def grid_labels(coordinates: list[Array], most: int, controls: list[Array] | None = None) -> Array:
    """Label rows by their cell in a square grid, fine enough to fill no more than about `most` cells.

    Controls are cut no more coarsely than a standard deviation, so categories never share a cell.
    """
    spreads = [max(float(column.std()), 1e-12) for column in controls or []]

    def keys(step: float) -> Array:
        cuts = [(column, step) for column in coordinates]
        cuts += [(column, spread * min(4 * step, 1.0)) for column, spread in zip(controls or [], spreads, strict=True)]
        return _hashed(np.rint(column / width).astype(np.int64) for column, width in cuts)

    step = 2.0 / most ** (1 / len(coordinates))
    for attempt in range(8):
        key = keys(step)
        ordered = np.sort(key)
        distinct = ordered[np.append(True, ordered[1:] != ordered[:-1])]
        # In many dimensions rows fill little of the grid, so the first guess can be far too coarse.
        sparse = attempt < 5 and len(coordinates) > 4 and 1.5 * len(distinct) < most
        if not sparse and (len(distinct) <= most or (controls and step > 0.25)):
            break
        step *= 1.1 * (len(distinct) / most) ** (1 / len(coordinates))
    return np.searchsorted(distinct, key)
