"""Turn columns of text into numbers, where that can be done in only one way."""

from __future__ import annotations

import datetime
from collections.abc import Collection

import numpy as np
import pandas as pd

from .._errors import DataWarning, InputError, warn
from .._frames.columns import is_numeric

TEXT = "string[pyarrow]"
MISSING = ["", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "<NA>", *(f".{chr(k)}" for k in range(97, 123))]
_OTHER_MARK = {".": ",", ",": "."}
_SPACES = " '’\u00a0\u202f\u2009"


def _pattern(decimal: str) -> str:
    whole = f"[0-9]+|[1-9][0-9]{{0,2}}([{_OTHER_MARK[decimal]}{_SPACES}][0-9]{{3}})+"
    return f"[-+−]?((({whole})([{decimal}][0-9]*)?|[{decimal}][0-9]+)([eE][-+]?[0-9]+)?|[iI]nf)"


def _as_numbers(text: pd.Series, decimal: str) -> pd.Series | None:
    """None for identifiers, which would lose leading zeros or digits as numbers."""
    clean = text.str.replace(f"[{_OTHER_MARK[decimal]}{_SPACES}]", "", regex=True)
    clean = clean.str.replace(decimal, ".", regex=False).str.replace("−", "-", regex=False)
    if clean.str.fullmatch("[-+]?[0-9]+").all():
        digits = clean.str.lstrip("+-").str.len().max() if clean.notna().any() else 0
        if clean.str.match("0[0-9]").any() or digits > (15 if clean.isna().any() else 18):
            return None
        if clean.notna().all():
            return pd.Series(clean.to_numpy(object).astype(np.int64))
    return pd.Series(clean.fillna("nan").to_numpy(object).astype(float))


def _as_labels(name: str, text: pd.Series, raw: pd.Series, chosen: bool) -> pd.Series:
    if not chosen and (raw == "NA").any() and text.str.fullmatch("[A-Z]{2,4}").all():
        warn(
            f"'NA' in {name!r} is kept as a code like the others. If it means missing, pass missing=['NA'].",
            DataWarning,
        )
        text = text.mask(raw == "NA", "NA")
    return pd.Series(text.to_numpy(object, na_value=np.nan))


def _native(cells: pd.Series, missing: Collection[str]) -> pd.Series | None:
    """A spreadsheet's column if its cells are already all numbers, all dates or all true and false."""
    values = cells.map(lambda cell: None if isinstance(cell, str) and cell.strip() in missing else cell).astype(object)
    if is_numeric(values):
        return pd.to_numeric(values)
    return values.infer_objects() if all(isinstance(v, bool | datetime.datetime) for v in values.dropna()) else None


def type_columns(table: pd.DataFrame, decimal: str | None, missing: Collection[str] | None, sep: str) -> pd.DataFrame:
    """Each column as numbers if all of its values are, and otherwise as text."""
    codes = MISSING if missing is None else ["", *missing]
    columns, pending = {}, {}
    for name, cells in table.items():
        columns[name] = _native(cells, codes) if cells.dtype == object else None
        if columns[name] is None:
            raw = (cells.map(str) if cells.dtype == object else cells).astype(TEXT).str.strip()
            text = _narrowed(raw.mask(raw.isin(codes)))
            pending[name] = text, raw, _possible_marks(name, text, decimal)
    evidence = {marks[0] for _, _, marks in pending.values() if len(marks) == 1}
    # A file that separates fields with commas and says nothing else follows the English convention.
    evidence = evidence or ({"."} if sep == "," else set())
    for name, (text, raw, marks) in pending.items():
        if len(marks) == 2 and (unclear := text[text.str.contains("[.,]", na=False)]).size:
            if len(evidence) != 1:
                raise InputError(
                    f"In {name!r}, {unclear.iloc[0]!r} could have a decimal mark or a thousands separator. "
                    "Settle it with decimal='.' or decimal=','."
                )
            marks = list(evidence)
        values = _as_numbers(text, marks[0]) if marks else None
        columns[name] = _as_labels(name, text, raw, missing is not None) if values is None else values
    return pd.DataFrame(columns)


def _narrowed(text: pd.Series) -> pd.Series:
    """Numbers typed in full-width digits, as Japanese keyboards do, in ordinary ones."""
    wide = text.str.contains("[０-９]", na=False)
    if wide.any() and text[wide].str.fullmatch("[-－0-9０-９.,．，]+").all():
        return text.str.translate(str.maketrans("－０１２３４５６７８９．，", "-0123456789.,"))
    return text


def _possible_marks(name: str, text: pd.Series, decimal: str | None) -> list[str]:
    """The decimal marks under which every value is a number."""
    fits = {mark: text.str.fullmatch(_pattern(mark)).fillna(True) for mark in decimal or ".,"}
    marks = [mark for mark, fit in fits.items() if fit.all()]
    if not marks and not decimal and (fits["."] | fits[","]).all():
        raise InputError(
            f"{name!r} mixes decimal marks, as in {text[~fits[',']].iloc[0]!r} and {text[~fits['.']].iloc[0]!r}. "
            "Make them agree, or pass decimal= to leave the column as text."
        )
    return marks
