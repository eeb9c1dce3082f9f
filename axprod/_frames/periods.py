"""Which of a firm's rows follow one another, whatever the time is written as."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError
from .columns import first_rows, is_numeric, numbers

# Rows are a period apart if their distance is within this factor of one period's. Dates of accounts wander more.
_SLACK = 1.12
_DATE_SLACK = 1.35


def period_numbers(time: pd.Index, groups: Array, index: pd.Index) -> tuple[Array, str]:
    """Numbers that rise by one from a firm's row to its next if that is one period later, and that period in words.

    A period is the least distance between two rows of a firm. Among dates, a few shorter ones do not count.
    """
    codes, distinct = pd.factorize(time)
    values, unit = _positions(pd.Series(distinct))
    order = np.lexsort((values[codes], groups))
    gaps = np.diff(values[codes][order])
    same = np.diff(groups[order]) == 0
    if (same & (gaps == 0)).any():
        repeated = np.isin(np.arange(len(order)), order[1:][same & (gaps == 0)])
        raise InputError(
            f"A firm and period are repeated in {first_rows(index, repeated)}, so lags are ambiguous. Drop or add up "
            "the duplicates, or pass groups= that tells plants apart."
        )
    step = gaps[same].min(initial=np.inf)
    slack = _DATE_SLACK if unit == "day" else _SLACK
    if unit == "day" and same.any():
        step = np.quantile(gaps[same], 0.02, method="lower")
        for _ in range(5):
            step = np.quantile(gaps[same & (gaps < step * slack) & (gaps > step / slack)], 0.5, method="lower")
    ratios = np.where(same, gaps, 0) / step
    rises = np.select([(ratios > 1 / slack) & (ratios < slack), np.abs(ratios - 2) < slack - 1], [1, 2], 3)
    periods = np.empty(len(order), np.int64)
    periods[order] = np.append(0, np.cumsum(rises))
    return periods, f"{step:g} {unit}{'s' * bool(step != 1 and unit)}".strip() if same.any() else "unknown"


def _positions(values: pd.Series) -> tuple[Array, str]:
    """Distinct times as numbers, and their unit if it is known."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        try:
            return _positions(pd.Series(values.tolist()))
        except InputError:
            if not values.cat.ordered:
                raise
            return values.cat.codes.to_numpy(float), ""
    if is_numeric(values):
        if not np.isfinite(found := numbers(values, "time")).all():
            raise InputError("time is infinite in some rows. Remove them or set them to NaN.")
        return found, ""
    if values.dtype.kind == "m":
        return values.dt.total_seconds().to_numpy(float) / 86400, "day"
    texts = [str(value).strip() for value in values]
    if all(re.fullmatch(r"-?\d+(\.\d*)?", text) for text in texts):
        return np.array(texts, float), ""
    try:
        if all(re.match(r"\d{4}\D", text) for text in texts) or isinstance(values.dtype, pd.PeriodDtype):
            starts = [value.start_time if isinstance(value, pd.Period) else _start(value) for value in values]
            return np.array([start.timestamp() for start in starts]) / 86400, "day"
    except (ValueError, TypeError, OverflowError):
        pass
    raise InputError(
        f"time holds values such as {texts[0]!r}, whose order and spacing are unknown. Give years or other numbers, "
        "dates (see pandas.to_datetime), periods, or an ordered categorical."
    )


def _start(value: object) -> pd.Timestamp:
    """A date, or the first day of text such as '2001Q3', or Stata's '2001m7'."""
    text = re.sub(r"^(\d{4})[mM]", r"\1-", str(value).strip())
    return pd.Period(text).start_time if re.fullmatch(r"\d{4}-?[qQ]\d", text) else pd.Timestamp(text)
