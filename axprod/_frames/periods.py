"""One notion of a period, for corrections, lags, aggregates and plots: its length, and which rows are one apart.

Unless `period=` gives it, the length is the usual distance between a firm's rows.
"""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError
from .calendar import Times, read_times
from .columns import first_rows

WAVE = "wave"
YEAR = 365.25
_DAYS = {"year": YEAR, "half": YEAR / 2, "quarter": YEAR / 4, "month": YEAR / 12, "week": 7.0, "day": 1.0}
_SPELLINGS = {"year": "y a ye ys annual yearly", "half": "h halfyear semester", "quarter": "q qe qs quarterly"}
_SPELLINGS |= {"month": "m me ms monthly", "week": "w weekly", "day": "d daily"}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, unit + "s", *words.split())}
# Rows are a period apart if their distance is within this factor of one period's. Dates of accounts wander more.
_SLACK = 1.12
_DATE_SLACK = 1.35
# A shorter distance is the period if it is this common beside the commonest, whose rows may just have gaps.
_COMMON = 1 / 3
# A time with this share of the rows of another is not a period of the panel, but a stray.
STRAY = 0.1
# Losing this share of the pairs to spacing draws a warning.
_NOTICEABLE = 0.02


def checked_period(period: Any) -> str | None:
    """The option as text: "wave", a number, or a number and a unit."""
    if period is None:
        return None
    if isinstance(period, datetime.timedelta | np.timedelta64 | pd.DateOffset):
        start = pd.Timestamp("2001-01-01") + period
        return (
            _in_words(((start + period) - start) / pd.Timedelta(days=1)) if start + period > start else _refuse(period)
        )
    if isinstance(period, Real) and not isinstance(period, bool):
        return f"{float(period):.10g}" if 0 < float(period) < np.inf else _refuse(period)
    text = period.lower().replace("-year", "year").strip() if isinstance(period, str) else ""
    if text in (WAVE, "waves"):
        return WAVE
    match = re.fullmatch(r"(\d+\.?\d*(?:e[-+]?\d\d?)?)?\s*([a-z]*)", text)
    if not text or not match or (match[2] and match[2] not in _UNITS) or not float(match[1] or 1):
        return _refuse(period)
    count = float(match[1] or 1)
    return _in_words(count * _DAYS[_UNITS[match[2]]]) if match[2] else f"{count:.10g}"


def _refuse(period: Any) -> str:
    raise InputError(
        f"period={period!r} is no length of time. Give a number in the units of time=, text such as 'year', '2 years' "
        "or 'quarter', or 'wave' to take each time in the data as following the one before."
    )


def _in_words(days: float) -> str:
    for unit, slack in (("year", 0.06), ("month", 0.06), ("week", 0.0), ("day", np.inf)):
        count = days / _DAYS[unit]
        if abs(count - max(round(count), 1)) <= slack * min(count, 2):
            count = count if unit == "day" else round(count)
            break
    return f"{count:.6g} {unit}{'s' * (count != 1)}"


@dataclass(frozen=True)
class Timeline:
    """Each row's firm and position in time, with the `length` of a period on that scale and in `words`.

    The length is infinite if no firm has two rows.
    """

    firms: Array
    positions: Array
    dated: bool
    length: float
    words: str

    @classmethod
    def of(cls, times: Times, firms: Array, period: str | None) -> Timeline:
        dated = times.scale == "days"
        if period == WAVE:
            return cls(firms, np.unique(times.positions, return_inverse=True)[1] * 1.0, False, 1.0, WAVE)
        if period is None:
            gaps = _gaps(firms, times.positions)[1]
            if not (gaps > 0).any():
                return cls(firms, times.positions, dated, np.inf, "unknown")
            usual = _usual(gaps[gaps > 0], _DATE_SLACK if dated else _SLACK)
            period = _in_words(usual) if dated else f"{usual:.10g}"
        count, _, unit = period.partition(" ")
        if unit:
            # Beside a unit, plain numbers are years.
            days = float(count) * _DAYS[_UNITS[unit]]
            return cls(firms, times.positions, dated, days if dated else days / YEAR, period)
        if not dated:
            return cls(firms, times.positions, False, float(count), period)
        readings = [cls.of(times, firms, checked_period(f"{count} {unit}")) for unit in _DAYS if unit != "half"]
        return max(readings, key=lambda reading: np.sum(reading.previous >= 0))

    @property
    def window(self) -> tuple[float, float]:
        """How much nearer than a whole number of periods two rows may be, and how much further."""
        slack = _DATE_SLACK if self.dated else _SLACK
        return self.length * (1 - 1 / slack), self.length * (slack - 1)

    def repeated(self) -> Array:
        """Which rows have the firm and the time of another before them."""
        later, gaps = _gaps(self.firms, self.positions)
        return np.isin(np.arange(len(self.firms)), later[gaps == 0])

    @cached_property
    def previous(self) -> Array:
        return self.earlier(1)

    def earlier(self, count: int) -> Array:
        """The position of the same firm's row `count` periods before each row, or -1. No row is that of two."""
        found = np.full(len(self.firms), -1)
        if np.isinf(self.length) or not len(found):
            return found
        times, ranks = np.unique(self.positions, return_inverse=True)
        keys = self.firms.astype(np.int64) * (len(times) + 1) + ranks
        order = np.argsort(keys, kind="stable")
        wanted = self.positions - count * self.length
        after = np.searchsorted(keys[order], keys - ranks + np.searchsorted(times, wanted))
        candidates = order[np.clip([after - 1, after], 0, len(order) - 1)]
        excess = wanted - self.positions[candidates]
        nearer, further = self.window
        possible = (self.firms[candidates] == self.firms) & (excess > -nearer) & (excess < further)
        errors = np.where(possible, np.abs(excess), np.inf)
        nearest = np.where(errors[0] <= errors[1], *candidates)
        error = errors.min(axis=0)
        claims = order[np.argsort(error[order], kind="stable")[: np.isfinite(error).sum()]]
        winners = claims[np.unique(nearest[claims], return_index=True)[1]]
        found[winners] = nearest[winners]
        return found

    def before_the_end(self) -> Array:
        """How many whole periods each row lies before the last. Years that end in different months count as one."""
        return np.floor((self.positions.max() - self.positions) / self.length + 1 / 24).astype(np.int64)

    def numbered(self) -> Array:
        """Whole numbers that rise by one from a row to the same firm's row a period later, and only then."""
        earlier = self.previous
        first = np.where(earlier < 0, np.arange(len(earlier)), earlier)
        while (first != first[first]).any():
            first = first[first]
        order = np.lexsort((self.positions, self.positions[first], self.firms))
        numbers = np.empty(len(order), np.int64)
        numbers[order] = np.cumsum(np.where(earlier[order] < 0, 3, 1)) - 3
        return numbers

    def spacing_warning(self) -> str | None:
        """What must be said if many rows follow another of their firm at a distance that is no period.

        It is not about spacing if a firm misses periods in which others are seen, unless that is the rule.
        """
        later, gaps = _gaps(self.firms, self.positions)
        paired = self.previous[later] >= 0
        if paired.all():
            return None
        nearer, further = self.window
        excess = gaps - np.maximum(np.round(gaps / self.length), 2) * self.length
        ordered = np.sort(self.positions)

        def rows_near(times: Array) -> Array:
            return np.searchsorted(ordered, times + nearer) - np.searchsorted(ordered, times - further)

        now = self.positions[later]
        missed = (excess > -nearer) & (excess < further) & (rows_near(now - self.length) > STRAY * rows_near(now))
        lost = int(np.sum(~paired & ~missed if 2 * paired.sum() >= len(paired) else ~paired))
        if lost < _NOTICEABLE * len(later):
            return None
        return (
            f"{lost:,} of {len(later):,} pairs of a firm's successive rows are lost to their spacing: they are not one "
            f"period ({self.words}) apart. If a period has another length, give it with period=. With period='wave' "
            "each time in the data follows the one before, however long after."
        )


def _gaps(firms: Array, positions: Array) -> tuple[Array, Array]:
    """The rows that follow another of their firm, and by how much."""
    order = np.lexsort((positions, firms))
    same = np.diff(firms[order]) == 0
    return order[1:][same], np.diff(positions[order])[same]


def _usual(gaps: Array, slack: float) -> float:
    ordered = np.sort(gaps)
    distinct = np.unique(ordered)
    counts = np.searchsorted(ordered, distinct * _SLACK) - np.searchsorted(ordered, distinct / _SLACK)
    usual = distinct[np.argmax(counts > _COMMON * counts.max())]
    for _ in range(5):
        usual = np.quantile(gaps[(gaps < usual * slack) & (gaps > usual / slack)], 0.5, method="lower")
    return float(usual)


def spaced_times(time: pd.Series, period: str | None) -> Times:
    """Times whose distances mean something, as lags need."""
    times = read_times(time)
    if times.scale == "nothing" or (times.scale == "order" and period is None):
        numbered = " If their numbers count the periods, pass period=1." if times.scale == "order" else ""
        raise InputError(
            f"time holds values such as {str(time.iloc[0])!r}, whose order and spacing are unknown. Give years or "
            f"other numbers, dates, labels such as 2001Q3 or 2009-10, or an ordered categorical.{numbered}"
        )
    return times


def check_unrepeated(timeline: Timeline, index: pd.Index) -> None:
    if (repeated := timeline.repeated()).any():
        raise InputError(
            f"A firm and period are repeated in {first_rows(index, repeated)}, so lags are ambiguous. Drop or add up "
            "the duplicates, or pass groups= that tells plants apart."
        )
