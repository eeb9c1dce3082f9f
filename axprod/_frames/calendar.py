"""Times as people write them, as positions on one axis: numbers, codes such as 200112, labels and dates."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError
from .columns import factorize, is_numeric, numbers

_YEAR = r"(?:[fc]?y|year)?\s*(\d{4}|\d\d)(?:年度?)?"
_SPAN = r"(?:fy)?\s*(\d{4}|\d\d)\s*[-/–_]\s*(\d{4}|\d\d)"
_PART = r"(?:fy)?\s*(?P<year>\d{4})[-./: _]?(?P<unit>[hsqmw])(?P<part>\d\d?)"
_PART_FIRST = r"(?P<unit>[hsq])(?P<part>\d)[-./ _]?(?:fy)?(?P<year>\d{4})"
_PER_YEAR = {"h": 2, "s": 2, "q": 4, "m": 12, "w": 52}
# With every separator made a space. Two-digit years come second, since %Y would not take them.
_NAMED_MONTHS = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%b %Y", "%B %Y", "%m %Y", "%d %b %y", "%b %y")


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
