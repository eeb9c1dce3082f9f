"""The rows of a panel that a logarithm can take, and which of them follow one another."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array
from ..sample import Sample

TRACE = 1e-7


def previous(groups: Array, periods: Array, lag: int = 1) -> Array:
    """The position of each row's firm `lag` periods earlier, or -1 if it has no row then."""
    keys = groups.astype(np.int64) * (int(periods.max()) + lag + 1) + periods
    order = np.argsort(keys)
    found = order[np.searchsorted(keys, keys - lag, sorter=order)]
    return np.where(keys[found] == keys - lag, found, -1)


def loggable(sample: Sample) -> Array:
    """Which rows have a positive output, and positive inputs, proxy and shares."""
    parts = [part for part in (sample.y, sample.x, sample.proxy, sample.shares) if part is not None]
    return np.column_stack(parts).min(axis=1) > 0


@dataclass(frozen=True)
class Panel:
    """The `rows` of a larger sample as a `sample`, with `x` and `y` in logs.

    A *pair* is a row `now` and the same firm's row one period `before`. `earlier` is two periods back, or -1.
    """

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
        last, second = (previous(sample.groups, sample.periods, lag) for lag in (1, 2))
        now = np.flatnonzero(last >= 0)
        return cls(rows, sample, np.log(sample.x), np.log(sample.y), sample.groups, now, last[now], second[now])

    @property
    def weights(self) -> Array:
        """Those of the pairs."""
        return self.sample.weights[self.now]

    @property
    def firms(self) -> int:
        """How many have a pair."""
        return int(np.count_nonzero(np.bincount(self.groups[self.now])))

    def resampled(self, counts: Array) -> Panel:
        """The panel in which each row of the larger sample is drawn this many times.

        A row that is not drawn keeps a trace of weight, so that a category of such rows still has an effect.
        """
        weights = self.sample.weights * np.maximum(counts[self.rows], TRACE)
        return replace(self, sample=replace(self.sample, weights=weights))
