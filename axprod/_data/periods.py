"""Times as people write them, and which row comes a period before another.

Corrections, lags, aggregates and plots all share this one notion of a period.

Unless `period=` gives it, the length is the usual distance between a firm's rows.
"""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError
from .columns import factorize, first_rows, is_numeric, numbers

_YEAR = r"(?:[fc]?y|year)?\s*(\d{4}|\d\d)(?:年度?)?"
_SPAN = r"(?:fy)?\s*(\d{4}|\d\d)\s*[-/–_]\s*(\d{4}|\d\d)"
_PART = r"(?:fy)?\s*(?P<year>\d{4})[-./: _]?(?P<unit>[hsqmw])(?P<part>\d\d?)"
_PART_FIRST = r"(?P<unit>[hsq])(?P<part>\d)[-./ _]?(?:fy)?(?P<year>\d{4})"
_PER_YEAR = {"h": 2, "s": 2, "q": 4, "m": 12, "w": 52}
# These formats are tried once every separator is a space. Two-digit years come second, since %Y refuses them.
_NAMED_MONTHS = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%b %Y", "%B %Y", "%m %Y", "%d %b %y", "%b %y")

WAVE = "wave"
YEAR = 365.25
_DAYS = {"year": YEAR, "half": YEAR / 2, "quarter": YEAR / 4, "month": YEAR / 12, "week": 7.0, "day": 1.0}
_SPELLINGS = {"year": "y a ye ys annual yearly", "half": "h halfyear semester", "quarter": "q qe qs quarterly"}


@dataclass(frozen=True)
class Times:
    """The `positions` are "days" since 1970 or "numbers". Of labels, only the "order" may be known, or "nothing"."""

    positions: Array
    scale: Literal["days", "numbers", "order", "nothing"]


def read_times(values: pd.Series) -> Times:
    """A position for each value, of which none is missing."""
    codes, labels = factorize(values)
    distinct = pd.Series(labels, dtype=None if labels else float)
    found = _read(distinct)
    ordered = isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered
    if ordered and (found.scale in ("order", "nothing") or (np.diff(found.positions) < 0).any()):
        return Times(values.cat.codes.to_numpy(float), "numbers")
    return replace(found, positions=found.positions[codes])


def _read(values: pd.Series) -> Times:
    if is_numeric(values):
        return _from_numbers(numbers(values, "time"))
    if values.dtype.kind == "m":
        return Times(values.dt.total_seconds().to_numpy(float) / 86400, "days")
    if isinstance(values.dtype, pd.PeriodDtype):
        return _from_dates(values.dt.start_time)
    if values.dtype.kind == "M":
        return _from_dates(values)
    texts = [str(value).strip().lower() for value in values]
    for read in (_number_labels, _year_labels, _part_labels, _date_labels, _counted_labels):
        if (found := read(texts)) is not None:
            return found
    return Times(np.arange(len(texts), dtype=float), "nothing")


def _from_dates(dates: pd.Series) -> Times:
    """By the clock on the wall, so that a year ends at the same time in every zone."""
    seconds = dates.dt.tz_localize(None).to_numpy("datetime64[s]").astype(float)
    return Times(seconds / 86400, "days")


def _from_parts(years: Array, parts: Array, per_year: int) -> Times:
    """The first day of each half, quarter, month or week."""
    months = 12 * (years - 1970) + (0 if per_year == 52 else (parts - 1) * 12 // per_year)
    days = months.astype(int).astype("datetime64[M]").astype("datetime64[D]").astype(float)
    return Times(days + (parts - 1) * 365 / max(parts.max(), 52) if per_year == 52 else days, "days")


def _from_numbers(values: Array) -> Times:
    if not np.isfinite(values).all():
        raise InputError("time is infinite in some rows. Remove them or set them to NaN.")
    whole = bool((values % 1 == 0).all())
    if whole and len(values) > 1 and values.min() >= 0 and values.max() <= 99:
        return Times(_across_the_century(values), "numbers")
    if whole and _are_years(values // 10_000):
        dates = pd.to_datetime(pd.Series(values.astype(int).astype(str)), format="%Y%m%d", errors="coerce")
        return Times(values, "numbers") if dates.isna().any() else _from_dates(dates)
    # 2001.1 to 2001.4, and 2001.01 to 2001.12, are the codes 20011 and 200101 with a point in them.
    for factor, base in [(1, 10), (1, 100)] if whole else [(10, 10), (100, 100)]:
        codes = np.round(values * factor)
        years, parts = np.divmod(codes, base)
        if (
            np.allclose(codes, values * factor, rtol=0, atol=0.02)
            and _are_years(years)
            and (whole or parts.max() <= 12)
        ):
            return _from_codes(years, parts, base) or Times(values, "numbers")
    return Times(values, "numbers")


def _are_years(values: Array) -> bool:
    return bool(len(values) and values.min() >= 1800 and values.max() <= 2200)


def _across_the_century(years: Array) -> Array:
    """98, 99, 0 and 1 follow one another."""
    ordered = np.sort(years)
    gaps = np.diff(ordered)
    wraps = gaps.max(initial=0) > 50 and ordered[0] + 100 - ordered[-1] <= 10
    return years + 100 * (years <= ordered[gaps.argmax()]) if wraps else years


def _from_codes(years: Array, parts: Array, base: int) -> Times | None:
    if base == 100 and len(years) > 1 and (parts == (years + 1) % 100).all():
        return Times(years, "numbers")
    if parts.min() < 1 or parts.max() > (4 if base == 10 else 53):
        return None
    # A count that starts again each year, and never gets further than 2 or 4, is of halves or quarters.
    if np.ptp(years) and set(parts) in ({1, 2}, {1, 2, 3, 4}):
        return _from_parts(years, parts, int(parts.max()))
    return _from_parts(years, parts, 4 if base == 10 else 12 if parts.max() <= 12 else 52)


def _matches(pattern: str, texts: list[str]) -> list[re.Match[str]]:
    """One for every text, or else none."""
    found = [re.fullmatch(pattern, text) for text in texts]
    return [match for match in found if match] if all(found) else []


def _number_labels(texts: list[str]) -> Times | None:
    return _from_numbers(np.array(texts, float)) if _matches(r"-?\d+(\.\d*)?", texts) else None


def _year_labels(texts: list[str]) -> Times | None:
    """FY2001, and financial years such as 2009-10. Unless every second part is the next year, those are months."""
    spans = _matches(_SPAN, texts)
    financial = spans if all((int(match[1]) + 1) % 100 == int(match[2]) % 100 for match in spans) else []
    found = financial or _matches(_YEAR, texts)
    return _from_numbers(np.array([match[1] for match in found], float)) if found else None


def _part_labels(texts: list[str]) -> Times | None:
    """1990h1, 2013.Q4, Q4 2013, 2001m7 and 2001w27."""
    found = _matches(_PART, texts) or _matches(_PART_FIRST, texts)
    if len({match["unit"] for match in found}) != 1:
        return None
    per_year = _PER_YEAR[found[0]["unit"]]
    years, parts = np.array([match.group("year", "part") for match in found], float).T
    valid = parts.min() >= 1 and parts.max() <= (53 if per_year == 52 else per_year)
    return _from_parts(years, parts, per_year) if valid else None


def _date_labels(texts: list[str]) -> Times | None:
    if _matches(r"\d{4}\D.*", texts):
        try:
            plain = (re.sub("[年月]", "-", text).rstrip("-日").upper() for text in texts)
            return _from_dates(pd.Series([pd.Timestamp(text).tz_localize(None) for text in plain]))
        except (ValueError, OverflowError):
            return None
    words = pd.Series([" ".join(re.findall(r"\d+|[a-z]+", re.sub(r"[ :]0?0:00(:00)?$", "", text))) for text in texts])

    def parsed(form: str) -> pd.Series | None:
        dates = pd.to_datetime(words, format=form, errors="coerce")
        return None if dates.isna().any() else dates

    for form in _NAMED_MONTHS:
        if (dates := parsed(form)) is not None:
            return _from_dates(dates)
    for year in ("%Y", "%y"):
        readings = [dates for form in ("%d %m ", "%m %d ") if (dates := parsed(form + year)) is not None]
        # Where both can be read, days that never change show which field is the day.
        settled = [dates for dates in readings if len(readings) == 1 or dates.dt.day.nunique() == 1]
        if settled:
            return _from_dates(settled[0])
        if readings:
            raise InputError(
                f"time holds dates such as {texts[0]!r}, in which either the day or the month may come first. Write "
                "them as 2001-03-31, or give the year."
            )
    return None


def _counted_labels(texts: list[str]) -> Times | None:
    """Wave 9 comes before wave 10, but nothing says how long before."""
    found = _matches(r"(\D*)(\d{1,9})(\D*)", texts)
    if len({match.group(1, 3) for match in found}) != 1:
        return None
    return Times(np.array([match[2] for match in found], float), "order")


_SPELLINGS |= {"month": "m me ms monthly", "week": "w weekly", "day": "d daily"}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, unit + "s", *words.split())}
# Rows are a period apart if their distance is within this factor of one period's. Dates of accounts wander more.
_SLACK = 1.12
_DATE_SLACK = 1.35
# A shorter distance is the period if it is this share as common as the commonest, which may come from gaps.
_COMMON = 1 / 3
# A time that has only this share of the rows of another is taken for a stray date, and not for a period.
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
            # If the period is given as a unit of the calendar, plain numbers are years.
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
