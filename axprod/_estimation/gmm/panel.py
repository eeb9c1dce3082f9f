"""The rows of a panel that a logarithm can take, and which of them follow one another."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Array, spread_rows
from ..linear import standardised, sums_by
from ..sample import Sample, loggable

# A row that a draw leaves out keeps this weight, so that a category of only such rows still has an effect.
TRACE = 1e-7


def previous(groups: Array, periods: Array, lag: int = 1) -> Array:
    """The position of each row's firm `lag` periods earlier, or -1 if it has no row then."""
    keys = groups.astype(np.int64) * (int(periods.max()) + lag + 1) + periods
    order = np.argsort(keys)
    found = np.empty_like(order)
    # Searching in order is far quicker.
    found[order] = order[np.searchsorted(keys[order], keys[order] - lag)]
    return np.where(keys[found] == keys - lag, found, -1)


@dataclass(frozen=True)
class Panel:
    """The `rows` of a `whole` sample as a `sample`, with `x` and `y` in logs.

    A *pair* is a row `now` and the same firm's row one period `before`. `earlier` is two periods back, or -1.
    """

    whole: Sample
    rows: Array
    sample: Sample
    x: Array
    y: Array
    groups: Array
    now: Array
    before: Array
    earlier: Array

    @classmethod
    def of(cls, whole: Sample) -> Panel:
        rows = np.flatnonzero(loggable(whole))
        sample = whole if len(rows) == len(whole.y) else whole.take(rows)
        assert sample.groups is not None and sample.periods is not None
        last = previous(sample.groups, sample.periods, 1)
        second_last = previous(sample.groups, sample.periods, 2)
        now = np.flatnonzero(last >= 0)
        x = np.log(sample.x)
        y = np.log(sample.y)
        return cls(whole, rows, sample, x, y, sample.groups, now, last[now], second_last[now])

    @cached_property
    def weights(self) -> Array:
        """Those of the pairs."""
        return self.sample.weights[self.now]

    @cached_property
    def positions(self) -> Array:
        """Those of the rows, which are their own cells unless they are many."""
        return np.arange(len(self.y))

    @cached_property
    def firms(self) -> int:
        """How many have a pair."""
        return int(np.count_nonzero(np.bincount(self.groups[self.now])))

    @cached_property
    def typical_rows(self) -> Array:
        """Enough of them for an average elasticity."""
        return spread_rows(self.sample.x, 20_000)

    @cached_property
    def instruments(self) -> Array:
        """The user's own at each row, in logs if they are positive.

        A missing value counts as the mean. Unless only rows without a pair lack it, a dummy marks such rows.
        """
        values = self.sample.instruments
        if values is None:
            return self.x[:, :0]
        missing = np.isnan(values)
        positive = ((values > 0) | missing).all(axis=0)
        values = np.where(positive, np.log(np.where(positive, values, 1.0)), values)
        if not missing.any():
            return values
        means = np.nansum(values, axis=0) / np.maximum(np.sum(~missing, axis=0), 1)
        return np.hstack([np.where(missing, means, values), missing[:, missing[self.now].any(axis=0)]])

    @property
    def drivers(self) -> Array:
        """At each row, in standard deviations."""
        return self.x[:, :0] if self.sample.drivers is None else standardised(self.sample.drivers)

    @property
    def shifters(self) -> Array:
        """What enters a first stage linearly: the controls and the drivers."""
        controls = self.sample.controls
        return controls if self.sample.drivers is None else np.hstack([controls, self.drivers])

    @property
    def unloggable(self) -> int:
        return len(self.whole.y) - len(self.y)

    def back(self, count: int) -> Array:
        """For each pair, the firm's row so many periods before `now`, or after if negative; -1 if a gap comes first."""
        step = np.full(len(self.y) + 1, -1)
        if count > 0:
            step[self.now] = self.before
        else:
            step[self.before] = self.now
        rows = self.now
        for _ in range(abs(count)):
            rows = step[rows]
        return rows

    def by_firm(self, values: Array, columns: Array, rows: Array | slice = slice(None)) -> Array:
        """Each firm's sum of the values times each column. Both have an entry for each of these `rows`."""
        return sums_by(self.groups[rows], values, columns, self.sample.units)

    def resampled(self, counts: Array) -> Panel:
        """The panel in which each row of the whole sample is drawn this many times."""
        weights = self.sample.weights * np.maximum(counts[self.rows], TRACE)
        return replace(self, sample=replace(self.sample, weights=weights))
