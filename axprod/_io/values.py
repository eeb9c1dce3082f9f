"""From cells of text to numbers and missing values, where that can be done in only one way."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from .._data.columns import EXACT, is_numeric, ordinary
from .._errors import DataWarning, InputError, warn
from .bulk import Bulk

# Leading zeros mark an identifier, and three digits after a comma may be thousands.
_NUMBER = re.compile(r"[-+−]?((0|[1-9]\d*)(\.\d*|,(?!\d{3}$)\d*)?|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)

TEXT = "string[pyarrow]"
MISSING = ["", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "<NA>", *(f".{chr(k)}" for k in range(97, 123))]
_OTHER_MARK = {".": ",", ",": "."}
_SPACES = " '’\u00a0\u202f\u2009"


def _value(item: Any) -> Decimal | None:
    text = str(item).strip()
    known = not isinstance(item, bool | np.bool_) and _NUMBER.fullmatch(text)
    return Decimal(text.replace(",", ".").replace("−", "-")) if known else None


@dataclass(frozen=True)
class Codes:
    """`given` is False if the user named none."""

    texts: tuple[str, ...] = ()
    numbers: tuple[Decimal, ...] = ()
    given: bool = False

    @classmethod
    def of(cls, missing: Any) -> Codes:
        if missing is None:
            return cls()
        listed = list(missing) if pd.api.types.is_list_like(missing) else [missing]
        if isinstance(missing, dict) or not all(isinstance(code, str | Real | Decimal | None) for code in listed):
            raise InputError(
                "missing must list words or numbers, as in missing=['n.a.', -9]. They apply to every column."
            )
        values = [value for value in map(_value, listed) if value is not None]
        return cls(tuple(str(code).strip() for code in listed), tuple(values), True)

    def matches(self, item: Any) -> bool:
        return (isinstance(item, str) and item.strip() in self.texts) or (
            bool(self.numbers) and _value(item) in self.numbers
        )

    def masked(self, values: pd.Series) -> pd.Series:
        """Untouched, dtype included, if no code occurs."""
        if not self.given:
            return values
        plain = ordinary(values)
        if isinstance(plain.dtype, pd.CategoricalDtype):
            return plain.cat.remove_categories([item for item in plain.cat.categories if self.matches(item)])
        if plain.dtype.kind == "f":
            with np.errstate(over="ignore"):
                # A code may have passed through single precision on its way into the file.
                floats = np.array(self.numbers, float)
                single = floats.astype(np.float32)
            found = plain.isin(single if plain.dtype == np.float32 else np.append(floats, single[floats % 1 != 0]))
        elif plain.dtype.kind in "iu":
            found = plain.isin([int(code) for code in self.numbers if abs(code) < 2**63 and code == int(code)])
        else:
            distinct = (
                plain.dropna().unique()
                if plain.dtype.kind == "O" and pd.api.types.is_hashable(plain.iloc[:1].squeeze())
                else []
            )
            found = plain.isin([item for item in distinct if self.matches(item)])
        if not found.any():
            return values
        return (plain.convert_dtypes() if plain.dtype.kind in "iu" and plain.abs().max() > EXACT else plain).mask(found)

    def applied(self, table: pd.DataFrame) -> pd.DataFrame:
        for k in range(table.shape[1] * self.given):
            table.isetitem(k, self.masked(table.iloc[:, k]))
        return table


def _pattern(decimal: str) -> str:
    whole = f"[0-9]+|[1-9][0-9]{{0,2}}([{_OTHER_MARK[decimal]}{_SPACES}][0-9]{{3}})+"
    return f"^[-+−]?((({whole})([{decimal}][0-9]*)?|[{decimal}][0-9]+)([eE][-+]?[0-9]+)?|[iI]nf)$"


def _only_digits(values: Any) -> bool:
    return bool(compute.all(compute.ascii_is_decimal(values)).as_py())


def _whole(signed: Any, digits: Any) -> pd.Series | None:
    """None for identifiers, which would lose leading zeros or digits as numbers."""
    lengths = compute.binary_length(digits)
    padded = compute.and_(compute.starts_with(signed, "0"), compute.greater(lengths, 1))
    if compute.any(padded).as_py() or compute.max(lengths).as_py() > (15 if signed.null_count else 18):
        return None
    whole = (signed if signed is digits else compute.utf8_ltrim(signed, "+")).cast(pa.int64())
    return pd.Series(whole.to_numpy(zero_copy_only=False, writable=True), copy=False)


class _Text:
    """A column of text, with nulls where it is missing. Most columns are settled without a regular expression."""

    def __init__(self, raw: pd.Series, missing: list[str]) -> None:
        values = pa.array(raw.astype(TEXT).array).cast(pa.large_string())
        values = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
        self._signs = bytes(values.buffers()[2] or b"")
        self._digits = not any(map(str.isdigit, missing)) and _only_digits(values[:300]) and _only_digits(values)
        self.raw = values = values if self._digits else compute.utf8_trim_whitespace(values)
        if not self._digits and compute.any(absent := compute.is_in(values, pa.array(missing, values.type))).as_py():
            values = compute.if_else(absent, None, values)
        self.values = values
        self._floats = dict[str, Any]()
        if not self._signs.isascii() and self.any("[０-９]") and self.all("^[-－0-9０-９.,．，]+$|^[^０-９]*$"):
            # Numbers typed in full-width digits, as Japanese keyboards do.
            self.values = compute.utf8_normalize(values, "NFKC")
            self._signs += b".,"

    def has(self, signs: str) -> bool:
        """False only if no value has any of the signs."""
        return any(sign.encode() in self._signs for sign in signs)

    def any(self, pattern: str) -> bool:
        return bool(compute.any(compute.match_substring_regex(self.values, pattern)).as_py())

    def all(self, pattern: str, count: int | None = None) -> bool:
        return compute.all(compute.match_substring_regex(self.values[:count], pattern)).as_py() is not False

    def first(self, pattern: str, matching: bool = True) -> str:
        found = compute.match_substring_regex(self.values, pattern)
        return str(self.values[compute.index(found, matching).as_py()].as_py())

    def fits(self, mark: str) -> bool:
        """Whether every value is a number with this decimal mark."""
        if self._digits or not self.all(_pattern(mark), 300):
            return self._digits
        try:
            if mark == "," and self.has(".") and compute.any(compute.match_substring(self.values, ".")).as_py():
                raise pa.ArrowInvalid("thousands")
            plain = compute.replace_substring(self.values, ",", ".") if mark == "," and self.has(",") else self.values
            known = self._floats.get(".") if plain is self.values else None
            self._floats[mark] = floats = plain.cast(pa.float64()) if known is None else known
            return not compute.any(compute.is_nan(floats)).as_py()
        except pa.ArrowInvalid:
            return self.all(_pattern(mark))

    def numbers(self, mark: str) -> pd.Series | None:
        clean = self.values
        floats = self._floats.get(mark)
        if self._digits:
            return _whole(clean, clean)
        if floats is None:
            clean = compute.replace_substring_regex(clean, f"[{_OTHER_MARK[mark]}{_SPACES}]", "")
            clean = compute.replace_substring(compute.replace_substring(clean, mark, "."), "−", "-")
        if _only_digits(digits := compute.utf8_ltrim(clean, "+-")):
            return _whole(clean, digits)
        floats = clean.cast(pa.float64()) if floats is None else floats
        return pd.Series(floats.to_numpy(zero_copy_only=False, writable=True), copy=False)

    def labels(self, name: str, na_is_missing: bool) -> pd.Series:
        values = self.values
        if (
            not na_is_missing
            and compute.any(code := compute.equal(self.raw, "NA")).as_py()
            and self.all("^[A-Z]{2,4}$")
        ):
            warn(
                f"'NA' in {name!r} is kept as a code like the others. If it means missing, pass missing=['NA'].",
                DataWarning,
            )
            values = compute.if_else(code, self.raw, values)
        found = values.to_pandas()
        return found.where(found.notna(), np.nan) if found.dtype == object else found


@dataclass(frozen=True)
class _Column:
    """Its text, the decimal `marks` under which that is all numbers, and the cells that a sheet `stored` as no text."""

    text: _Text
    marks: list[str]
    stored: pd.Series | None

    @classmethod
    def of(cls, name: str, cells: pd.Series, decimal: str | None, missing: list[str]) -> _Column:
        stored = None
        if cells.dtype == object:
            written = np.fromiter((isinstance(cell, str) for cell in cells), bool, len(cells))
            stored = cells[~written] if not written.all() else None
            cells = cells.where(written, "")
        text = _Text(cells, missing)
        marks = [mark for mark in decimal or ".," if text.fits(mark)]
        either = f"{_pattern('.')}|{_pattern(',')}"
        if not marks and not decimal and text.all(either, 300) and text.all(either):
            raise InputError(
                f"{name!r} mixes decimal marks, as in {text.first(_pattern(','), False)!r} and "
                f"{text.first(_pattern('.'), False)!r}. Make them agree, or pass decimal= to leave the column as text."
            )
        return cls(text, marks, stored)

    def mark(self, name: str, evidence: set[str]) -> str | None:
        if len(self.marks) < 2 or not (self.text.has(".,") and self.text.any("[.,]")):
            return self.marks[0] if self.marks else None
        if len(found := self._by_size() or evidence) != 1:
            raise InputError(
                f"In {name!r}, {self.text.first('[.,]')!r} could have a decimal mark or a thousands separator. "
                "Settle it with decimal='.' or decimal=','."
            )
        return next(iter(found))

    def _by_size(self) -> set[str]:
        """The two readings differ a thousandfold, so the stored numbers of the column may leave only one."""
        if self.stored is None or not is_numeric(self.stored):
            return set()
        sizes = self.stored.astype(float).abs()
        readings = {mark: self.text.numbers(mark) for mark in self.marks}
        ends = sizes.min() / 30, 30 * sizes.max()
        found = {
            mark for mark, read in readings.items() if read is not None and read.dropna().abs().between(*ends).all()
        }
        return found if len(found) == 1 else set()

    def typed(self, name: str, evidence: set[str], codes: Codes) -> pd.Series:
        mark = self.mark(name, evidence)
        found = None if mark is None else self.text.numbers(mark)
        found = self.text.labels(name, "NA" in codes.texts) if found is None else found
        if self.stored is None:
            return codes.masked(found)
        cells = found.astype(object)
        cells[self.stored.index] = self.stored
        if is_numeric(cells):
            present = cells.dropna()
            long = present.abs().max() > EXACT and all(value % 1 == 0 and abs(value) < 2**63 for value in present)
            exact = (
                pd.Series([None if pd.isna(v) else int(v) for v in cells], dtype="Int64")
                if long and len(present) < len(cells)
                else None
            )
            return codes.masked(pd.to_numeric(cells) if exact is None else exact)
        alike = all(isinstance(cell, bool | datetime.datetime) for cell in cells.dropna())
        return cells.infer_objects() if alike else codes.masked(cells)


def type_columns(
    table: pd.DataFrame, decimal: str | None, codes: Codes, sep: str, middle: tuple[Bulk, list[int]] | None = None
) -> pd.DataFrame | None:
    """Each column as numbers if all of its values are, and otherwise as text.

    A large file has its `middle` apart, with the columns' places in it. The answer is None if that has a flaw.
    """
    missing = [*MISSING, *codes.texts]
    numbers = table.index.to_numpy()
    table = table.reset_index(drop=True)
    columns = {name: _Column.of(name, cells, decimal, missing) for name, cells in table.items()}
    floats = {}
    if middle is not None:
        bulk, places = middle
        sure = [
            (k, c.marks[0])
            for k, c in zip(places, columns.values(), strict=True)
            if len(c.marks) == 1 and c.text.any("[.,]")
        ]
        mark = sure[0][1] if sure else "."
        found = bulk.columns(places, [k for k, own in sure if own == mark], mark, missing)
        if found is None:
            return None
        head = int(np.sum(numbers <= bulk.gap))
        for name, part in zip(table, found, strict=True):
            if pa.types.is_floating(part.type):
                floats[name] = [chunk.to_numpy(zero_copy_only=False) for chunk in part.chunks]
            else:
                pieces = table[name][:head], pd.Series(pd.arrays.ArrowStringArray(part)), table[name][head:]
                columns[name] = _Column.of(name, pd.concat(pieces, ignore_index=True), decimal, missing)
    evidence = {column.marks[0] for column in columns.values() if len(column.marks) == 1}
    # A file that separates fields with commas and says nothing else follows the English convention.
    evidence = evidence or ({"."} if sep == "," else set())
    typed = {name: column.typed(name, evidence, codes) for name, column in columns.items()}
    for name, chunks in floats.items():
        joined = np.concatenate([typed[name][:head], *chunks, typed[name][head:]], dtype=float)
        typed[name] = codes.masked(pd.Series(joined, copy=False))
    return pd.DataFrame(typed, copy=False)
