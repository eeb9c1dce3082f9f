"""The columns of a panel, given by name or as one value per row, and the period of each row in order."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._data.columns import (
    check_finite,
    column_or_values,
    factorize,
    first_rows,
    has_column,
    numbers,
    one_spelling,
    plain,
)
from .._data.periods import STRAY, YEAR, Timeline, checked_period, read_times
from .._errors import DataWarning, InputError, suggestion, warn

# A year of 52 or 53 weeks that ends near 31 December can end this many days into January.
_OVERRUN = 10


def values_of(frame: pd.DataFrame, source: Any, option: str) -> Array:
    name = source if isinstance(source, str) else option
    values = numbers(column_or_values(frame, source, option), name)
    check_finite(values, repr(name), frame.index)
    return values


def names_of(columns: Any, option: str) -> list[str]:
    names = list(columns) if pd.api.types.is_list_like(columns) else [columns]
    if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError(f"{option} must be one column name or a list of different ones.")
    return names


def matrix_of(frame: pd.DataFrame, columns: Any, option: str) -> Array:
    return np.column_stack([values_of(frame, name, option) for name in names_of(columns, option)])


def keys_of(frame: pd.DataFrame, source: Any, option: str) -> pd.Series:
    keys = column_or_values(frame, source, option)
    if keys.isna().any():
        raise InputError(
            f"The {option} is missing in {first_rows(frame.index, keys.isna().to_numpy())}. Fill or drop them."
        )
    return one_spelling(keys) if option == "firm" else keys


@dataclass(frozen=True)
class Periods:
    """`codes` is each row's position among the `labels`. The `timeline` is the rows', and `times` are as written."""

    codes: Array
    labels: pd.Index
    timeline: Timeline
    times: pd.Series
    merged: bool

    @classmethod
    def of(cls, frame: pd.DataFrame, time: Any, firm: Any, period: Any) -> Periods:
        """The firms only show how long a period is, so the data need not have the default column."""
        written = keys_of(frame, time, "time")
        times = read_times(written)
        if times.scale == "nothing" and len(np.unique(times.positions)) > 1:
            order = ", ".join(map(str, factorize(written)[1][:4]))
            raise InputError(
                f"The order of the periods {order} and so on is unknown. Give years, dates or an ordered categorical."
            )
        anonymous = firm is None or (isinstance(firm, str) and firm == "firm" and not has_column(frame, firm))
        firms = np.arange(len(frame)) if anonymous else factorize(column_or_values(frame, firm, "firm"))[0]
        firms = np.where(firms < 0, len(firms) + np.arange(len(firms)), firms)
        timeline = Timeline.of(times, firms, checked_period(period))
        distinct, first, codes = np.unique(timeline.positions, return_index=True, return_inverse=True)
        gaps = np.diff(distinct)
        if timeline.dated and len(gaps) and np.isinf(timeline.length) and 1.5 * gaps.min() < min(gaps.max(), YEAR):
            raise InputError(
                "The dates are unevenly spaced. If they are the ends of firms' years, pass firm= or period='year'. If "
                "each is a period of its own, pass period='wave'."
            )
        months = np.round(12 * timeline.length / YEAR)
        if timeline.dated and written.dtype.kind != "m" and 1 <= months < np.inf:
            merged, labels = _calendar_periods(timeline.positions, int(months))
            if len(labels) < len(distinct) and gaps.min() < timeline.length - timeline.window[0]:
                return cls(merged, labels.rename(written.name), timeline, written, True)
        return cls(codes, pd.Index(list(written.iloc[first]), name=written.name), timeline, written, False)

    def position(self, base: Any) -> int:
        """That of a period, by its label or by a time in it."""
        labels = [plain(label) for label in self.labels]
        if plain(base) in labels:
            return labels.index(plain(base))
        rows = np.flatnonzero([plain(time) == plain(base) for time in self.times])
        if not len(rows):
            raise InputError(f"The base period {base!r} is not in the data. {suggestion(None, labels)}")
        return int(self.codes[rows[0]])

    def predecessors(self, given: bool) -> dict[int, int]:
        """For each later period, the one before. Strays between two periods have none, and are counted in a warning.

        Where no period lies one length back, it is the last before, unless that length was `given`.
        """
        count = len(self.labels)
        if self.merged:
            return {later: later - 1 for later in range(1, count)}
        own = self.timeline
        back = Timeline(np.zeros(count, int), np.unique(own.positions), own.dated, own.length, own.words).previous
        rows = np.bincount(self.codes)
        stray = np.zeros(count, bool)
        for later in np.flatnonzero(back >= 0):
            between = slice(back[later] + 1, later)
            stray[between] |= rows[between] < STRAY * min(rows[later], rows[back[later]])
        if stray.any():
            warn(
                f"{rows[stray].sum():,} rows lie between two periods, as in {self.labels[stray][0]}, and stay out. A "
                f"period is taken to be {own.words}; period='wave' would use every time.",
                DataWarning,
            )
        kept = np.flatnonzero(~stray).tolist()
        if given:
            return {later: int(back[later]) for later in kept if back[later] >= 0}
        return dict(zip(kept[1:], kept, strict=False))


def _calendar_periods(days: Array, months: int) -> tuple[Array, pd.Index]:
    """Codes and labels of the calendar years, or other spans of so many months, in which the days fall."""

    def month_of(days: Array) -> Array:
        return np.floor(days).astype(int).astype("datetime64[D]").astype("datetime64[M]").astype(int)

    month = month_of(days)
    if np.any((month + 1) % min(months, 12) == 0) and months > 1:
        month = month_of(days - _OVERRUN)
    first_year = month.min() // 12 * 12
    starts, codes = np.unique(month - (month - first_year) % months, return_inverse=True)
    if months % 12 == 0:
        return codes, pd.Index(1970 + starts // 12)
    return codes, pd.DatetimeIndex(starts.astype("datetime64[M]").astype("datetime64[s]")).to_period(
        "Q" if months == 3 else "M"
    )
