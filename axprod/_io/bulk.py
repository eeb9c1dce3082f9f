"""The middle of a large text file, which Arrow splits at once. Only its head and tail are read row by row."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from .._arrays import Array

_QUOTE = ord('"')
_SPACE = ord(" ")
_ENDS = (ord("\n"), ord("\r"))


def _blocks(data: Any) -> list[Array]:
    """Small enough to stay in the processor's cache."""
    return np.array_split(np.frombuffer(data, np.uint8), 1 + len(data) // 2**18)


def count_lines(data: Any) -> int:
    return sum(int(np.count_nonzero(block == _ENDS[0])) for block in _blocks(data))


def has_control_bytes(data: bytes) -> bool:
    """Other than tabs and the ends of lines and pages."""
    return any(block.min(initial=9) < 9 or (block - np.uint8(14)).min(initial=18) < 18 for block in _blocks(data))


def plain_quotes(data: bytes, sep: str) -> Array | None:
    """Where the quotation marks are, if each opens a field, closes one or is doubled."""
    if b'"' not in data:
        return np.zeros(0, int)
    signs = np.frombuffer(data, np.uint8)
    beside = np.isin(np.arange(256), [_QUOTE, ord(sep), *_ENDS])
    places = np.flatnonzero(signs == _QUOTE)
    sound = (
        beside[signs.take(places[::2] - 1, mode="clip")].all()
        and beside[signs.take(places[1::2] + 1, mode="clip")].all()
    )
    return places if sound and not len(places) % 2 else None


def line_end(data: bytes, start: int, quotes: Array) -> int:
    """Just after the first line break from `start` on that is outside quotes, or else the end."""
    while end := data.find(b"\n", start) + 1:
        if not np.searchsorted(quotes, end) % 2:
            return end
        start = end
    return len(data)


def _empty(texts: Any) -> Array:
    return compute.equal(compute.utf8_trim_whitespace(texts), "").to_numpy()


@dataclass(frozen=True)
class Bulk:
    """Rows of `width` fields, which belong after the row numbered `gap`."""

    data: Any
    sep: str
    width: int
    quoted: bool
    gap: int

    def columns(self, places: list[int], floats: list[int], decimal: str, missing: list[str]) -> list[Any] | None:
        """Those at the `places`: numbers for the `floats` if they all are, and text for the rest.

        None unless every row has its fields, is filled in some, and is empty in those that have no place.
        """
        table = None if max(places) >= self.width else self._split(floats, decimal, missing)
        if table is None:
            return self.columns(places, [], decimal, missing) if floats else None
        blank = np.ones(len(table), bool)
        for k in sorted(range(self.width), key=lambda k: (k in places, k not in floats)):
            values = table.column(k)
            if k not in places and not _empty(values).all():
                return None
            if k in places and blank.any():
                blank &= (values.null_count > 0 and values.is_null().to_numpy()) if k in floats else _empty(values)
        if blank.any() and floats:
            # Only as text can an empty field be told from a missing value.
            return self.columns(places, [], decimal, missing)
        return (table.filter(~blank) if blank.any() else table).select(places).columns

    def _split(self, floats: list[int], decimal: str, missing: list[str]) -> Any:
        data = self.data
        names = [str(k) for k in range(self.width)]
        if self.sep == " ":
            signs = np.frombuffer(data, np.uint8)
            if (spare := (signs == _SPACE) & np.isin(np.roll(signs, 1), [_SPACE, *_ENDS])).any():
                if self.quoted:
                    return None
                data = signs[~spare]
        types = {name: pa.float64() if k in floats else pa.large_string() for k, name in enumerate(names)}
        try:
            return csv.read_csv(
                pa.BufferReader(pa.py_buffer(data)),
                csv.ReadOptions(column_names=names, block_size=2**20),
                csv.ParseOptions(delimiter=self.sep, newlines_in_values=self.quoted),
                csv.ConvertOptions(check_utf8=False, column_types=types, null_values=missing, decimal_point=decimal),
            )
        except pa.ArrowInvalid:
            return None
