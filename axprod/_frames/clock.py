"""Time as a count of periods, for inputs whose effectiveness has a trend."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array
from .._errors import InputError
from .calendar import read_times
from .columns import column, has_column
from .lags import texts


@dataclass(frozen=True)
class Clock:
    """Some of the data's `times` as text, with their `trends`: periods since the reference. `key` is their column."""

    key: str
    times: tuple[str, ...]
    trends: Array

    @classmethod
    def of(cls, key: str, time: pd.Series, trend: Array) -> Clock:
        first = np.unique(trend, return_index=True)[1]
        first = first[np.unique(np.linspace(0, len(first) - 1, _limits.LAG_TIMES).round().astype(int))]
        return cls(key, tuple(texts(time.iloc[first]).tolist()), trend[first])

    def trend_of(self, frame: pd.DataFrame, needed: bool) -> Array | None:
        """NaN where the time is missing. None if the points have no time, and so are at the reference."""
        if not needed and not has_column(frame, self.key):
            return None
        time = column(frame, self.key)
        known = time.notna().to_numpy()
        labels = texts(time[known])
        places = pd.Index(self.times).get_indexer(labels)
        trend = np.full(len(time), np.nan)
        trend[known] = self.trends[places] if (places >= 0).all() else self._extended(labels, labels[places.argmin()])
        return trend

    def _extended(self, labels: Array, unknown: str) -> Array:
        """Other times have a trend if that of the data is a straight line in them."""
        read = read_times(pd.Series([*self.times, *labels], dtype=object))
        own, new = np.split(read.positions, [len(self.times)])
        if read.scale in ("numbers", "days") and np.ptp(own):
            slope = (self.trends[-1] - self.trends[0]) / (own[-1] - own[0])
            if np.allclose(self.trends[0] + slope * (own - own[0]), self.trends, atol=0.01):
                return self.trends[0] + slope * (new - own[0])
        raise InputError(f"The time {unknown!r} has no known place among the data's. Write it as they are written.")
