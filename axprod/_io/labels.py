"""Row labels and periods as JSON and plain arrays, keeping their pandas type."""

from __future__ import annotations

import contextlib
import datetime
import json
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from .._arrays import Array
from .._errors import DataWarning, holding_warnings, warn

_MOST_LEVELS = 64
_SPARE_CATEGORIES = 1_000_000
# dateutil would open any path that it is given.
_ZONE = re.compile(r"(?!.*//)[\w+-][\w/+:()-]*")
# These kinds of label are stored as text. Each has its class, and the function that reads the text back.
_AS_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "float": (float, float),
    "timestamp": (datetime.datetime, pd.Timestamp),
    "date": (datetime.date, datetime.date.fromisoformat),
    "period": (pd.Period, pd.Period),
    "decimal": (Decimal, Decimal),
    "missing": (type(pd.NA), lambda _: pd.NA),
}


def checked_labels(index: pd.Index, store: Callable[[Array], str]) -> dict[str, Any]:
    """`store` keeps an array and returns its name. Labels that would not open again are saved as text."""
    arrays: dict[str, Array] = {}

    def keep(values: Array) -> str:
        arrays[name := str(len(arrays))] = values
        return name

    try:
        with holding_warnings():
            trial = _record(index, keep)
        decode_labels(json.loads(json.dumps(trial)), arrays.__getitem__, len(index))
    except (TypeError, ValueError, KeyError, NotImplementedError):
        warn(f"Row labels of type {index.dtype} are saved as text, and load as text.", DataWarning)
        index = pd.Index(list(map(str, index)), object)
    return _record(index, store)


def _zone(index: pd.DatetimeIndex) -> str:
    """A name under which pandas finds the time zone on any machine."""
    text = str(index.tz)
    naive = index.tz_localize(None)
    file = re.search(r"(?:zoneinfo.|\(')([A-Z][\w/+-]*)'\)", text)
    offset = index[0].strftime("%z")
    for name in (text, *([f"dateutil/{file[1]}"] if file else []), f"{offset[:3]}:{offset[3:5]}"):
        with contextlib.suppress(KeyError, ValueError, OSError):
            if (
                _ZONE.fullmatch(name)
                and index.tz_convert(name).tz is not None
                and index.tz_convert(name).tz_localize(None).equals(naive)
            ):
                return name
    warn(f"The time zone {text} has no name, so times are saved in UTC, and load as the same instants.", DataWarning)
    return "UTC"


def _record(index: pd.Index, store: Callable[[Array], str]) -> dict[str, Any]:
    odd: set[str] = set()
    record: dict[str, Any] = {"names": [_encode(name, odd) for name in index.names]}
    if isinstance(index, pd.MultiIndex):
        record |= {"levels": [_record(index.get_level_values(k), store) for k in range(index.nlevels)]}
    elif isinstance(index, pd.RangeIndex):
        record |= {"range": [index.start, index.stop, index.step]}
    elif isinstance(index, pd.CategoricalIndex):
        record |= {"categories": _record(index.categories, store), "codes": store(index.codes)}
        record |= {"ordered": bool(index.ordered)}
    elif isinstance(index, pd.IntervalIndex):
        record |= {"ends": [_record(ends, store) for ends in (index.left, index.right)], "closed": index.closed}
    elif isinstance(index, pd.PeriodIndex):
        record |= {"ordinals": store(index.asi8), "frequency": index.freqstr}
    elif isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        record |= {"array": store(index.tz_convert(None).to_numpy()), "zone": _zone(index)}
    elif isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufmM":
        record |= {"array": store(index.to_numpy())}
    else:
        record |= {"values": [_encode(value, odd) for value in index.tolist()], "dtype": str(index.dtype)}
    steady = record.get("zone") != "UTC" or str(index.tz) == "UTC"
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and steady and to_offset(index.freqstr) == index.freq:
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


def decode_labels(record: dict[str, Any], fetch: Callable[[str], Array], rows: int, depth: int = 0) -> pd.Index:
    """A range costs a file nothing, so none may be much longer than the `rows`, or be repeated without end."""
    if depth > 3 or len(record.get("levels", ())) > _MOST_LEVELS * (not depth) or len(record.get("ends", "ab")) != 2:
        raise ValueError("row labels are nested too deeply")
    if "levels" in record:
        index = pd.MultiIndex.from_arrays([decode_labels(level, fetch, rows, 1) for level in record["levels"]])
    elif "range" in record:
        if len(range(*record["range"])) > rows:
            raise ValueError("there are more row labels than rows")
        index = pd.RangeIndex(*record["range"])
    elif "categories" in record:
        categories = decode_labels(record["categories"], fetch, rows + _SPARE_CATEGORIES, depth + 1)
        index = pd.Index(pd.Categorical.from_codes(fetch(record["codes"]), categories, record["ordered"]))
    elif "ends" in record:
        index = pd.IntervalIndex.from_arrays(
            *(decode_labels(ends, fetch, rows, 3) for ends in record["ends"]), record["closed"]
        )
    elif "ordinals" in record:
        index = pd.PeriodIndex.from_ordinals(fetch(record["ordinals"]), freq=record["frequency"])
    elif "array" in record:
        index = pd.Index(fetch(record["array"]))
        if not _ZONE.fullmatch(record.get("zone", "UTC")):
            raise ValueError("a time zone is not a name")
        index = index.tz_localize("UTC").tz_convert(record["zone"]) if "zone" in record else index
        if record.get("frequency"):
            index.freq = record["frequency"]
    else:
        if re.search(r"^[<>=|]?[USVa]\d|^[\d(]|,\s*\d{4}", record["dtype"]):
            raise ValueError("row labels have a type of fixed size")
        index = pd.Index([_decode(value) for value in record["values"]], dtype=record["dtype"], tupleize_cols=False)
    index.names = [_decode(name) for name in record["names"]]
    return index


def _decode(value: Any) -> Any:
    if isinstance(value, dict):
        ((name, text),) = value.items()
        return _AS_TEXT[name][1](text)
    return tuple(map(_decode, value)) if isinstance(value, list) else value
