"""Delimited text: its encoding, its separator and its rows."""

from __future__ import annotations

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from .._errors import InputError
from . import bulk
from .layout import Row, Sheet

# Of a large file, about this many bytes at each end are searched for titles and notes.
_WINDOW = 2**15
USUAL_ENCODINGS = (
    "Name its code page: encoding='cp1252' for Western Europe, 'cp1250' for Central Europe, 'cp1251' for Cyrillic, "
    "'cp932' for Japanese, 'gbk' for Chinese or 'cp949' for Korean."
)


def decoded(content: bytes, encoding: str | None) -> str:
    """Text in the given encoding, or else in the form of Unicode that its first bytes show."""
    try:
        return content.decode(encoding or json.detect_encoding(content))
    except (LookupError, TypeError):
        raise InputError(f"encoding={encoding!r} is unknown. {USUAL_ENCODINGS}") from None
    except UnicodeError:
        raise InputError(f"It is binary, or its text is not in {encoding or 'UTF-8'}. {USUAL_ENCODINGS}") from None


def as_utf8(content: bytes, encoding: str | None) -> bytes:
    data = decoded(content, encoding).lstrip("\ufeff").encode(errors="replace").rstrip(b"\x1a")
    if bulk.has_control_bytes(data):
        raise InputError("It holds binary data, so it is damaged or is in none of the formats that read_table knows.")
    return data


def _reader(text: str, sep: str, strict: bool) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=sep, skipinitialspace=True, strict=strict)


def _guess_separator(text: str) -> str:
    """The sign that cuts most lines into the same number of fields; a comma last, since it may be a decimal one."""

    def regular(sep: str) -> float:
        rows = [row for row in islice(_reader(text, sep, False), 200) if any(map(str.strip, row))]
        if len(rows) > 1 and len(rows[0]) == len(rows[1]) - 1 > 1:
            # R leaves the column of row names out of the header.
            rows = rows[1:]
        counts = Counter(len(row) for row in rows if len(row) > 1)
        return max(counts.values(), default=0) / max(len(rows), 1)

    scores = {sep: regular(sep) for sep in "\t;|,"}
    best = max(scores, key=lambda sep: scores[sep] - 0.15 * (sep == ","))
    return " " if scores[best] <= 0.5 and regular(" ") == 1 else best if scores[best] else ","


def _rows(data: bytes, sep: str, before: int = 0) -> Iterator[Row]:
    done = before
    try:
        for row in _reader(data.decode(), sep, True):
            done += 1
            yield done, row
    except csv.Error as error:
        raise InputError(f"Row {done + 1} has a stray quotation mark or is cut off ({error}). Repair it.") from None


def split_rows(data: bytes, sep: str | None, margin: int | None) -> tuple[Sheet, bulk.Bulk | None, str]:
    """The cells, any bulk between them, and the separator. Excel's first line ``sep=;`` counts as an empty row.

    At least `margin` filled rows at each end are split one by one; with None, all are.
    """
    if declared := re.match(rb'"?sep=(.)"?(?=[\r\n])', data):
        sep = sep or declared[1].decode()
        data = data[declared.end() :]
    sep = sep or _guess_separator(data[:100_000].decode(errors="ignore"))
    window = _WINDOW
    header, _, body = data[:100_000].partition(b"\n")
    style = {"quoted": b'"' in header, "numbered": bool(re.match(rb'"\d+"(?![^\n]*"\d+\.\d+")', body))}
    quotes = bulk.plain_quotes(data, sep) if margin and sep.isascii() else None
    while margin and quotes is not None and 4 * window < len(data):
        start, stop = (bulk.line_end(data, place, quotes) for place in (window, len(data) - window))
        head = list(_rows(data[:start], sep))
        window = 4 * window
        tail = list(_rows(data[stop:], sep, len(head) + bulk.count_lines(memoryview(data)[start:stop])))
        filled = [[cells for _, cells in rows if any(map(str.strip, cells))] for rows in (head, tail)]
        if min(map(len, filled)) >= margin:
            middle = bulk.Bulk(memoryview(data)[start:stop], sep, len(filled[0][-1]), bool(len(quotes)), len(head))
            return Sheet([*head, *tail], **style), middle, sep
    return Sheet(_rows(data, sep), **style), None, sep
