"""Find the table among the rows of a sheet or text file: its header, its body and any footer."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import pandas as pd

from .._errors import DataWarning, InputError, warn
from .values import MISSING

Row = tuple[int, list[Any]]
_NUMBER = re.compile(r"[-+−]?[\d.,'\s]*\d([eE][-+]?\d+)?")
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|合計|総計|計):?", re.IGNORECASE)
_TOP = 100
_TAIL = 20
# Finding the table may need this many filled rows at each end of a file, beside those to skip.
MARGIN = _TOP + _TAIL


@dataclass(frozen=True)
class Sheet:
    """Numbered rows. `quoted` says that the first line has quotation marks, as R writes it.

    `numbered` says that the second starts with a number in them, as R's row names do.
    """

    rows: Iterable[Row]
    quoted: bool = False
    numbered: bool = False


def _filled(cells: list[Any]) -> list[str]:
    return [text for text in (str(cell).strip() for cell in cells) if text]


def _numbers(cells: list[Any]) -> int:
    return sum(bool(_NUMBER.fullmatch(text)) for text in _filled(cells))


def _find_header(top: list[Row]) -> int:
    """The fullest row above the first one of data."""
    counts = [(len(_filled(cells)), _numbers(cells)) for _, cells in top]
    usual, numbers = max(Counter(counts).items(), key=lambda item: (item[1], item[0]))[0]
    data = (k for k, (filled, found) in enumerate(counts) if found and (filled >= usual or found >= max(numbers, 2)))
    first = next(data, len(top))
    for above in (top[:first], top[: first + 1]):
        best = max(range(len(above)), key=lambda k: counts[k][0], default=None)
        if best is not None and 2 * counts[best][0] > usual > 2 * counts[best][1]:
            return best
    raise InputError(
        f"Row {top[min(first, len(top) - 1)][0]} holds numbers, but no row above it names the columns. "
        "Add a header, or give the number of rows above it with skip=."
    )


def _without_units(body: list[Row]) -> list[Row]:
    """Pass over a line of units under the header: words above most of the columns that hold numbers."""
    if len(body) > 2 and not _numbers(body[0][1]):
        above = [cell for cell, below in zip(body[0][1], body[1][1], strict=False) if _numbers([below])]
        if 2 * sum(text not in MISSING for text in _filled(above)) > len(above) > 1:
            warn(f"Took row {body[0][0]}, which has words where numbers belong, for a line of units.", DataWarning)
            return body[1:]
    return body


def _without_footer(tail: list[Row], width: int, footer: int | None) -> list[Row]:
    if footer is not None:
        return tail[: max(len(tail) - footer, 0)]
    notes = 0
    while (
        width > 2 and notes < len(tail) and re.fullmatch(r"[^\t]*\w:? [^\t]*", "\t".join(_filled(tail[-1 - notes][1])))
    ):
        notes += 1
    body = tail[: len(tail) - notes]
    if body and _TOTAL.fullmatch(_filled(body[-1][1])[0]):
        raise InputError(
            f"Row {body[-1][0]} looks like a total. Leave it out with footer={notes + 1}, or keep it with footer=0."
        )
    if notes:
        warn(f"Took {notes} lines of text below the table, from row {tail[-notes][0]} on, for notes.", DataWarning)
    return body


def _block(rows: list[Row], names: list[str], dtype: Any) -> pd.DataFrame:
    width = len(names)
    needed = max(k for k, name in enumerate(names) if name) + 1
    for number, cells in rows:
        if len(cells) != width and (len(cells) < needed or _filled(cells[width:])):
            raise InputError(
                f"Row {number} has {len(cells)} fields but the header has {width}. The file may be cut off, or a value "
                "may hold the separator. Repair the row, or settle the layout with sep=, skip= or footer=."
            )
    padded = [cells if len(cells) == width else (cells + [""] * width)[:width] for _, cells in rows]
    return pd.DataFrame(padded, pd.Index([number for number, _ in rows], int), columns=range(width), dtype=dtype)


def _has_row_names(header: list[Any], body: list[Row], style: Sheet) -> bool:
    """R writes a name for each row, and none above them. A decimal comma also adds a field, so this takes evidence."""
    rows = [cells for _, cells in body]
    firsts = [cells[0] for cells in rows]
    if {len(cells) for cells in rows} != {len(header) + 1} or len(set(firsts)) < len(rows):
        return False
    counted = firsts in ([str(k) for k in range(start, start + len(rows))] for start in (0, 1))
    if any(cells[-1].strip() for cells in rows):
        return style.quoted or counted or not _numbers(firsts)
    # An empty last column after the row names looks like a separator at the end of each row.
    if style.quoted and style.numbered:
        return True
    if all(map(str.isdecimal, firsts)) or not _numbers(firsts):
        raise InputError(
            f"Each row has one field more than the header, and the last is empty. So the first may be {header[0]!r} or "
            "the row's name. End the header with a separator too, or write the file again without row names."
        )
    return False


def find_table(cells: Sheet, skip: int | None, footer: int | None, dtype: Any) -> tuple[pd.DataFrame, list[int]]:
    """The cells by row number and column name, and where those columns are. An empty cell is an empty string."""
    numbered: Iterator[Row] = (
        (number, row)
        for number, row in islice(cells.rows, skip or 0, None)
        if row and (str(row[0]).strip() or _filled(row))
    )
    top = list(islice(numbered, _TOP))
    if len(top) < 2:
        raise InputError("It needs a header and at least one row of data.")
    position = _find_header(top) if skip is None else 0
    header = top[position][1]
    body = _without_units(top[position + 1 :])
    names = [""] * _has_row_names(header, body, cells) + [str(cell).strip() for cell in header]
    blocks = []
    waiting = []
    kept = max(footer or 0, _TAIL)
    numbered = chain(body, numbered)
    while batch := list(islice(numbered, 50_000)):
        waiting += batch
        blocks.append(_block(waiting[:-kept], names, dtype))
        waiting = waiting[-kept:]
    blocks.append(_block(_without_footer(waiting, len(names), footer), names, dtype))
    table = pd.concat(blocks)
    if not len(table):
        raise InputError("It has a header but no rows of data.")
    used = [
        k for k, name in enumerate(names) if name or _filled(list(table[k][:100])) or _filled(list(table[k].unique()))
    ]
    return table[used].set_axis([names[k] or f"Unnamed: {k}" for k in used], axis=1), used
