"""What goes into an estimator: the sample, and its rows gathered into a few thousand cells of nearly equal inputs.

A criterion sees only log output at its cells, so one that needs elasticities gets them from copies of the cells.

Each cell is copied for each column in question, with a little more of that column, and the elasticity is the
difference.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import TINY, Array, Latest, group_sums, row_sums
from .._surface.isoquants import NestedCES, split_mix
from . import thresholds

# The CES exponent that each parametric family fixes.
FIXED_EXPONENT = {"linear": 1.0, "power": 0.0}
LOWEST_EXPONENT = -9.0

# How many rows stand for all of them where only quantiles matter.
_RANKS = 20_000

# An elasticity is the rise in log output when the log of its column rises by this much.
_STEP = 1e-3


@dataclass(frozen=True)
class Sample:
    """Scaled rows: inputs and output near one, weights of mean one, controls centred, groups from zero.

    `absorbed` has the codes, from zero, of each categorical term that is not among the coded `controls`.
    A correction for simultaneity has `periods`, numbered from zero, and may have the columns after them.
    `exits` is 1 if the firm leaves after this row, 0 if it stays, and -1 if that is unknown. `periods` only link a
    firm's rows; rows of different firms in one period share their `calendar` number. A frontier may have
    `determinants` of inefficiency. The `kind` of the settings says what the columns of `x` are. A cost may have
    `cost_shares`, which add up to one. If inputs are augmented, `x` is in efficiency units and `trend` counts periods.
    `expenditures` are over revenue. If these are some rows of a larger sample, `whole_sizes` are the `sizes` of that.
    """

    x: Array
    y: Array
    weights: Array
    controls: Array
    groups: Array | None = None
    absorbed: Array | None = None
    periods: Array | None = None
    proxy: Array | None = None
    shares: Array | None = None
    instruments: Array | None = None
    drivers: Array | None = None
    exits: Array | None = None
    calendar: Array | None = None
    determinants: Array | None = None
    cost_shares: Array | None = None
    trend: Array | None = None
    expenditures: Array | None = None
    whole_sizes: tuple[int, ...] = ()

    def take(self, rows: Array) -> Sample:
        parts = {item.name: getattr(self, item.name) for item in fields(self)}
        taken: dict[str, Any] = {name: part[rows] for name, part in parts.items() if isinstance(part, np.ndarray)}
        return replace(self, **taken, whole_sizes=self.whole_sizes or self.sizes)

    def padded(self, term: int, values: Array, fill: float = 0.0) -> Array:
        """A row for each category of an absorbed term, with any last ones that only the whole sample has."""
        lacking = self.whole_sizes[term] - len(values) if self.whole_sizes else 0
        return np.concatenate([values, np.full((lacking, *values.shape[1:]), fill, values.dtype)])

    def only(self, kept: Array) -> Sample:
        """The rows that are marked, with their groups numbered afresh."""
        if kept.all():
            return self
        sample = self.take(kept)
        groups = None if sample.groups is None else np.unique(sample.groups, return_inverse=True)[1]
        return replace(sample, groups=groups, weights=sample.weights / sample.weights.mean())

    def renumbered(self) -> Sample:
        """With only the categories that these rows have."""
        codes = [np.unique(column, return_inverse=True)[1] for column in self.categories.T]
        return replace(self, absorbed=np.column_stack(codes) if codes else None, whole_sizes=())

    @property
    def categories(self) -> Array:
        return np.empty((len(self.y), 0), int) if self.absorbed is None else self.absorbed

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        """The number of categories in each absorbed term."""
        return tuple(int(codes.max()) + 1 for codes in self.categories.T)

    @cached_property
    def singletons(self) -> Array:
        return singletons(self.categories)

    @cached_property
    def contrasts(self) -> Latest:
        """Holds those by which the design effect is measured, since every revision needs them."""
        return Latest()

    def among(self, shares: Array) -> Sample:
        """The sample in which each row keeps only this share of its weight."""
        return self if (shares == 1).all() else replace(self, weights=self.weights * shares)

    @cached_property
    def informative(self) -> Sample:
        """With no weight on the singletons."""
        return self.among(~self.singletons)

    @property
    def clusters(self) -> Array:
        """The independent unit of each row: its group, or else itself."""
        return np.arange(len(self.y)) if self.groups is None else self.groups

    @cached_property
    def drawn_units(self) -> Array:
        """`clusters`, numbered so that a seed gives each unit the same sign whatever the order of the rows."""
        if self.groups is not None:
            return self.groups
        # An irrational weight keeps distinct rows apart.
        keys = np.arcsinh(self.y) + np.sqrt(0.3) * np.arcsinh(self.x).sum(axis=1)
        return np.argsort(np.argsort(keys, kind="stable"))

    @property
    def units(self) -> int:
        """The number of independent units."""
        return len(self.y) if self.groups is None else int(self.groups.max()) + 1


def loggable(sample: Sample) -> Array:
    """Which rows have a positive output, and positive inputs, proxy, shares and total expenditure."""
    spent = None if sample.expenditures is None else row_sums(sample.expenditures)
    parts = [part for part in (sample.y, sample.x, sample.proxy, sample.shares, spent) if part is not None]
    return np.column_stack(parts).min(axis=1) > 0


def singletons(categories: Array) -> Array:
    """The rows that effects fit exactly: those alone in a category, once other such rows are set aside."""
    alone = np.zeros(len(categories), bool)
    while True:
        before = alone.sum()
        for codes in categories.T:
            alone |= np.bincount(codes, ~alone)[codes] == 1
        if alone.sum() == before:
            return alone


@dataclass(frozen=True)
class Technology:
    """A surface, the effects of the controls, and any parametric isoquants by the label of their level.

    The surface is an `AnySurface`, a `Joint` or a benchmark's `LogPolynomial`.
    `absorbed` holds the log effects of each absorbed term's categories. The code -1 stands for the average, zero.
    If inputs are augmented, there are `rates` for all. Samples come with them applied, so no estimator reads them.
    """

    surface: Any
    effects: Array
    parametric: dict[str, NestedCES] = field(default_factory=dict)
    absorbed: tuple[Array, ...] = ()
    rates: Array | None = None

    def factor(self, controls: Array, categories: Array | None) -> Array:
        logs = controls @ self.effects
        for effects, codes in () if categories is None else zip(self.absorbed, categories.T, strict=True):
            logs += np.where(codes < 0, 0.0, effects[codes])
        return np.exp(np.clip(logs, -200, 200))

    def mean(self, sample: Sample) -> Array:
        return self.surface.output(sample.x) * self.factor(sample.controls, sample.absorbed)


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
    if len(sample.y) <= thresholds.ROWS_PER_CELL * most:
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


def alike(x: Array, blocks: Iterable[slice], with_size: bool) -> tuple[Array, Array]:
    """Points that stand for many rows in a search along rays, and the number of each row's point.

    Rows are alike if their ratios are, within each of the `blocks` of columns, and if need be the size of the first.
    """
    logs = np.log(np.maximum(x, 1e-100))
    parts = [logs[:, block] for block in blocks]
    coordinates = [ratios for part in parts for ratios in np.diff(part).T]
    most = thresholds.SEARCHES.get(len(coordinates) + with_size)
    if most is None or len(x) <= thresholds.ROWS_PER_SEARCH * most:
        return x, np.arange(len(x))
    # As in `gather`, size gets the finer grid.
    labels = grid_labels([*map(_standardise, coordinates), *[2 * _standardise(row_sums(parts[0]))] * with_size], most)
    return np.exp(group_sums(labels, logs) / np.bincount(labels)[:, None]), labels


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


def copies_of(x: Array, columns: tuple[int, ...]) -> list[Array]:
    """The points, and then a copy of them for each of these columns, with a little more of it."""
    factors = np.exp(_STEP * np.eye(x.shape[1]))[list(columns)]
    return [x, *(x * factor for factor in factors)]


def with_copies(cells: Cells, columns: tuple[int, ...]) -> Cells:
    x = np.vstack(copies_of(cells.x, columns))
    count = 1 + len(columns)
    labels = None if cells.labels is None else np.add.outer(np.arange(count) * len(cells.x), cells.labels).ravel()
    trend = None if cells.trend is None else np.tile(cells.trend, count)
    return Cells(x, x[:, :0], np.tile(cells.weights, count), labels, np.tile(cells.row_weights, count), trend, count)


def slopes_of(values: Array) -> Array:
    """For each copy, from values whose first axis has the points themselves and then the copies."""
    return (values[1:] - values[0]) / _STEP
