"""Delimited text: its encoding, its separator and its rows."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from .._errors import InputError
from . import bulk
from .layout import Cells, Row

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Of a large file, about this many bytes at each end are searched for titles and notes.
_WINDOW = 2**15
_ASCII = "ASCII, as checked"
_JAPANESE = "\u3000-\u30ff\u4e00-\u9fff\uff01-\uff60"


def as_utf8(content: bytes, encoding: str | None) -> bytes:
    chosen = encoding or guess_encoding(content)
    try:
        data = content if chosen == _ASCII else content.decode(chosen).lstrip("\ufeff").encode()
    except (LookupError, TypeError):
        raise InputError(f"encoding={encoding!r} is unknown. Try 'utf-8', 'cp1252' or 'cp932'.") from None
    except UnicodeError:
        raise InputError(
            f"It is not valid {chosen} throughout. If it is not damaged, name its code page with encoding=."
        ) from None
    data = data.rstrip(b"\x1a")
    if bulk.has_control_bytes(data):
        raise InputError("It holds binary data, so it is damaged or is in none of the formats that read_table knows.")
    return data


def guess_encoding(content: bytes) -> str:
    for mark, name in _MARKS.items():
        if content.startswith(mark):
            return name
    even, odd = (content[start:2000:2].count(0) / max(len(content[start:2000:2]), 1) for start in (0, 1))
    if abs(even - odd) > 0.4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if content.isascii():
        return _ASCII
    if b"\0" in content:
        return "latin-1"
    loose = content.decode("utf-8", "replace")
    if "\ufffd" not in loose:
        return "utf-8"
    if 3 * loose.count("\ufffd") <= len(loose) - len(loose.encode("ascii", "ignore")):
        return "utf-8"
    # Western accents also decode as Japanese, but as lone characters inside Latin words.
    words = re.findall(r"[A-Za-z]?[^\x00-\x7f]+[A-Za-z]?", content.decode("cp932", "replace"))
    japanese = sum(
        bool(re.search(f"[{_JAPANESE}]{{2}}|^[{_JAPANESE}]$|^[\uff66-\uff9f]{{3,}}$", word)) for word in words
    )
    # Kana and common kanji start with these bytes. Without any, the rest is far likelier Cyrillic or Greek.
    rare = re.search(rb"[\xe0-\xff]", content) and not re.search(rb"[\x81-\x9f]", content)
    if 2 * japanese > len(words) and not rare and not re.search("[\ufffd\ue000-\uf8ff]", "".join(words)):
        if not _decodes(content, "euc_jp"):
            return "cp932"
    elif not re.search(rb"[\x80-\xff]{4}", content):
        return "cp1252"
    raise InputError(
        "Its code page is unclear. Name it, as in encoding='cp932', 'euc_jp' or 'cp1251', or save it as UTF-8."
    )


def _decodes(content: bytes, encoding: str) -> bool:
    return "\ufffd" not in content.decode(encoding, "replace")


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


def split_rows(data: bytes, sep: str | None, margin: int | None) -> tuple[Cells, bulk.Bulk | None, str]:
    """The cells, any bulk between them, and the separator. Excel's first line ``sep=;`` counts as an empty row.

    At least `margin` filled rows at each end are split one by one; with None, all are.
    """
    if declared := re.match(rb'"?sep=(.)"?(?=[\r\n])', data):
        sep = sep or declared[1].decode()
        data = data[declared.end() :]
    sep = sep or _guess_separator(data[:100_000].decode(errors="ignore"))
    window = _WINDOW
    header, _, body = data[:100_000].partition(b"\n")
    style = {
        "quoted": b'"' in header,
        "numbered": bool(re.match(rb'"\d+"(?![^\n]*"\d+\.\d+")', body)),
        "tabs": sep in "\t ",
    }
    quotes = bulk.plain_quotes(data, sep) if margin and sep.isascii() else None
    while margin and quotes is not None and 4 * window < len(data):
        start, stop = (bulk.line_end(data, place, quotes) for place in (window, len(data) - window))
        head = list(_rows(data[:start], sep))
        window = 4 * window
        tail = list(_rows(data[stop:], sep, len(head) + bulk.count_lines(memoryview(data)[start:stop])))
        filled = [[cells for _, cells in rows if any(map(str.strip, cells))] for rows in (head, tail)]
        if min(map(len, filled)) >= margin:
            middle = bulk.Bulk(memoryview(data)[start:stop], sep, len(filled[0][-1]), bool(len(quotes)), len(head))
            return Cells([*head, *tail], **style), middle, sep
    return Cells(_rows(data, sep), **style), None, sep
