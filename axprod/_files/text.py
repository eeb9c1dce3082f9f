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

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_JAPANESE = "\u3000-\u30ff\u4e00-\u9fff\uff01-\uff60"


def decode(content: bytes, encoding: str | None) -> str:
    chosen = encoding or _guess_encoding(content)
    try:
        text = content.decode(chosen)
    except (LookupError, TypeError):
        raise InputError(f"encoding={encoding!r} is unknown. Try 'utf-8', 'cp1252' or 'cp932'.") from None
    except UnicodeError:
        raise InputError(
            f"It is not valid {chosen} throughout. If it is not damaged, name its code page with encoding=."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if re.search(r"[\x00-\x08\x0e-\x1f]", text):
        raise InputError("It holds binary data, so it is damaged or is not CSV, TSV, Excel, Stata or Parquet.")
    return text


def _guess_encoding(content: bytes) -> str:
    for mark, name in _MARKS.items():
        if content.startswith(mark):
            return name
    even, odd = (content[start:2000:2].count(0) / max(len(content[start:2000:2]), 1) for start in (0, 1))
    if abs(even - odd) > 0.4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in content or content.isascii():
        return "latin-1"
    loose = content.decode("utf-8", "replace")
    if 3 * loose.count("\ufffd") <= len(loose) - len(loose.encode("ascii", "ignore")):
        return "utf-8"
    # Western accents also decode as Japanese, but as lone characters inside Latin words.
    words = re.findall(r"[A-Za-z]?[^\x00-\x7f]+[A-Za-z]?", content.decode("cp932", "replace"))
    japanese = sum(
        bool(re.search(f"[{_JAPANESE}]{{2}}|^[{_JAPANESE}]$|^[\uff66-\uff9f]{{3,}}$", word)) for word in words
    )
    if 2 * japanese > len(words) and not re.search("[\ufffd\ue000-\uf8ff]", "".join(words)):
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
        rows = [row for row in islice(_reader(text[:100_000], sep, False), 200) if any(map(str.strip, row))]
        counts = Counter(len(row) for row in rows if len(row) > 1)
        return max(counts.values(), default=0) / max(len(rows), 1)

    scores = {sep: regular(sep) for sep in "\t;|,"}
    best = max(scores, key=lambda sep: scores[sep] - 0.15 * (sep == ","))
    return " " if scores[best] <= 0.5 and regular(" ") == 1 else best if scores[best] else ","


def split_rows(text: str, sep: str | None) -> tuple[Iterator[list[str]], str]:
    """The rows, and the separator. Excel's first line ``sep=;`` counts as an empty row."""
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        sep, text = sep or declared[1], text[declared.end() :]
    sep = sep or _guess_separator(text)

    def rows() -> Iterator[list[str]]:
        done = 0
        try:
            for row in _reader(text, sep, True):
                done += 1
                yield row
        except csv.Error as error:
            raise InputError(f"Row {done + 1} has a stray quotation mark or is cut off ({error}). Repair it.") from None

    return rows(), sep
