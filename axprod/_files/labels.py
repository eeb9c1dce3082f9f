"""Row labels and periods as JSON and plain arrays, keeping their pandas type."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from .._arrays import Array
from .._errors import DataWarning, warn

# Labels that are stored as text: their class, and what reads the text back.
_AS_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "float": (float, float),
    "timestamp": (datetime.datetime, pd.Timestamp),
    "date": (datetime.date, datetime.date.fromisoformat),
    "period": (pd.Period, pd.Period),
    "decimal": (Decimal, Decimal),
    "missing": (type(pd.NA), lambda _: pd.NA),
}


def encode_labels(index: pd.Index, store: Callable[[Array], str]) -> dict[str, Any]:
    """`store` keeps an array and returns its name."""
    odd: set[str] = set()
    record: dict[str, Any] = {"names": [_encode(name, odd) for name in index.names]}
    if isinstance(index, pd.MultiIndex):
        record |= {"levels": [encode_labels(index.get_level_values(k), store) for k in range(index.nlevels)]}
    elif isinstance(index, pd.RangeIndex):
        record |= {"range": [index.start, index.stop, index.step]}
    elif isinstance(index, pd.CategoricalIndex):
        record |= {"categories": encode_labels(index.categories, store), "codes": store(index.codes)}
        record |= {"ordered": bool(index.ordered)}
    elif isinstance(index, pd.IntervalIndex):
        record |= {"ends": [encode_labels(ends, store) for ends in (index.left, index.right)], "closed": index.closed}
    elif isinstance(index, pd.PeriodIndex):
        record |= {"ordinals": store(index.asi8), "frequency": index.freqstr}
    elif isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        record |= {"array": store(index.tz_convert(None).to_numpy()), "zone": str(index.tz)}
    elif isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufmM":
        record |= {"array": store(index.to_numpy())}
    else:
        record |= {"values": [_encode(value, odd) for value in index.tolist()], "dtype": str(index.dtype)}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and to_offset(index.freqstr) == index.freq:
        record |= {"frequency": index.freqstr}
    if odd:
        warn(f"Row labels of type {', '.join(sorted(odd))} are saved as text, and load as text.", DataWarning)
    return record


def _encode(value: Any, odd: set[str]) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bool | int | str | None):
        return value
    if isinstance(value, tuple):
        return [_encode(part, odd) for part in value]
    for name, (kind, _) in _AS_TEXT.items():
        if isinstance(value, kind):
            return {name: str(value)}
    odd.add(type(value).__name__)
    return str(value)


def decode_labels(record: dict[str, Any], fetch: Callable[[str], Array]) -> pd.Index:
    if "levels" in record:
        index = pd.MultiIndex.from_arrays([decode_labels(level, fetch) for level in record["levels"]])
    elif "range" in record:
        index = pd.RangeIndex(*record["range"])
    elif "categories" in record:
        categories = decode_labels(record["categories"], fetch)
        index = pd.Index(pd.Categorical.from_codes(fetch(record["codes"]), categories, record["ordered"]))
    elif "ends" in record:
        index = pd.IntervalIndex.from_arrays(*(decode_labels(ends, fetch) for ends in record["ends"]), record["closed"])
    elif "ordinals" in record:
        index = pd.PeriodIndex.from_ordinals(fetch(record["ordinals"]), freq=record["frequency"])
    elif "array" in record:
        index = pd.Index(fetch(record["array"]))
        index = index.tz_localize("UTC").tz_convert(record["zone"]) if "zone" in record else index
        if record.get("frequency"):
            index.freq = record["frequency"]
    else:
        index = pd.Index([_decode(value) for value in record["values"]], dtype=record["dtype"], tupleize_cols=False)
    index.names = [_decode(name) for name in record["names"]]
    return index


def _decode(value: Any) -> Any:
    if isinstance(value, dict):
        ((name, text),) = value.items()
        return _AS_TEXT[name][1](text)
    return tuple(map(_decode, value)) if isinstance(value, list) else value
