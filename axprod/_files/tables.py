"""Read a table from a file as people really save it, and refuse what could be read in two ways."""

from __future__ import annotations

import io
import re
import unicodedata
from pathlib import Path
from typing import Any

import pandas as pd

from .._errors import DataWarning, InputError, holding_warnings, warn
from .._frames.columns import ANY_CASE, one_spelling
from .._frames.suspicions import code_message, likely_code
from .._limits import TABLE_BYTES
from .._options import choice, whole
from . import typed
from .codes import Codes
from .disk import as_path, read_bytes
from .layout import MARGIN, Cells, find_table
from .packing import unpack
from .r import r_data
from .text import as_utf8, split_rows
from .values import TEXT, type_columns
from .workbook import read_sheet

_SIGNATURES = {
    "Excel": (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
    "Parquet": (b"PAR1",),
    "Stata": (b"<stata_dta>",),
    "SPSS": (b"$FL2", b"$FL3"),
    "SAS": (b"HEADER RECORD*******", bytes(12) + b"\xc2\xea\x81\x60"),
    "R": (b"X\n\0\0\0", b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n"),
}
_R_AS_TEXT = rb"A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n"
_SUFFIXES = {".xlsx": "Excel", ".xlsm": "Excel", ".parquet": "Parquet", ".dta": "Stata", ".rds": "R"}
_CELL_OPTIONS = {"decimal", "skip", "footer"}
_OPTIONS = {"text": _CELL_OPTIONS | {"encoding", "sep"}, "Excel": _CELL_OPTIONS | {"sheet"}, "R": {"sheet", "encoding"}}
_OPTIONS |= {"SPSS": {"encoding"}, "SAS": {"encoding"}, "Stata": {"encoding"}}
_READERS = {
    "Parquet": typed.parquet,
    "Stata": typed.stata,
    "SPSS": typed.readstat,
    "SAS": typed.readstat,
    "R": r_data,
}
_WRITERS = {"Excel": pd.DataFrame.to_excel, "Parquet": pd.DataFrame.to_parquet, "Stata": pd.DataFrame.to_stata}


def read_table(
    path: Any,
    *,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    missing: Any = None,
    skip: int | None = None,
    footer: int | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, Stata, SPSS, SAS, R or Parquet. Most options are needed only when an error asks for one.

    Column names lose surrounding spaces, and axprod finds them in any letter case. A column becomes
    numbers only if every value is one; identifiers with leading zeros stay text.

    Parameters
    ----------
    path : str or Path
        A local file, which may be compressed, of up to 1 GiB once unpacked.
    encoding : str, optional
        The code page, such as "cp1252". It is needed unless the text is UTF-8 or has a byte order mark.
    sep : str, optional
        The field separator. Commas, semicolons, tabs, bars and spaces are recognised.
    decimal : {".", ","}, optional
        The decimal mark. The other sign, spaces and apostrophes may separate thousands.
    missing : list of str or numbers, optional
        What else stands for a missing value, in any format and column. -9, "-9" and -9.0 are alike. In text and
        workbooks an empty cell, ".", "NA" and their like are always missing.
    skip : int, optional
        The number of rows above the header.
    footer : int, optional
        The number of filled rows below the data, such as totals and notes.
    sheet : str, optional
        The name of the sheet, if a workbook has several tables, or of the data frame, if R's file has several.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> firms.to_csv("firms.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    >>> axprod.read_table("firms.csv").equals(firms)
    True
    """
    path = as_path(path)
    options = _checked(encoding, sep, decimal, skip, footer, sheet)
    codes = Codes.of(missing)
    try:
        content, name = unpack(read_bytes(path, TABLE_BYTES), path, TABLE_BYTES)
        kind = next((kind for kind, starts in _SIGNATURES.items() if content.startswith(starts)), None)
        kind = "R" if re.match(_R_AS_TEXT, content) else kind
        kind = kind or _SUFFIXES.get(Path(name).suffix.lower(), "text")
        for option, value in options.items():
            if value is not None and option not in _OPTIONS.get(kind, ()):
                raise InputError(f"The option {option!r} does not apply to {kind} files such as {path}. Leave it out.")
        table = _read(kind, content, path, codes, options)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    for name, values in table.items():
        if (spelt := one_spelling(values)) is not values:
            table[name] = spelt
    suspects = ((name, likely_code(values)) for name, values in table.items() if values.dtype.kind in "iuf")
    for message in [code_message(name, *found) for name, found in suspects if found][:5]:
        warn(message, DataWarning)
    table.attrs[ANY_CASE] = True
    return table


def _checked(encoding: Any, sep: Any, decimal: Any, skip: Any, footer: Any, sheet: Any) -> dict[str, Any]:
    if sep is not None and not (isinstance(sep, str) and len(sep) == 1 and sep not in '"\r\n'):
        raise InputError(f"sep={sep!r} must be one character, such as ';' or a tab.")
    return {
        "encoding": encoding,
        "sep": sep,
        "decimal": decimal if decimal is None else choice("decimal", decimal, (".", ",")),
        "skip": skip if skip is None else whole("skip", skip, 0, 10_000),
        "footer": footer if footer is None else whole("footer", footer, 0, 10_000),
        "sheet": sheet,
    }


def _read(kind: str, content: bytes, path: Path, codes: Codes, options: dict[str, Any]) -> pd.DataFrame:
    if kind == "text":
        return _text(as_utf8(content, options["encoding"]), codes, options)
    try:
        found = _by_library(kind, content, path, codes, options)
    except (InputError, ImportError, MemoryError, Warning):
        raise
    # Each library has its own errors for a damaged file, and few of them are documented.
    except Exception as error:
        if _is_ours(kind, error):
            error.add_note(f"This fault is in axprod or in a library, and not in {path}. Try upgrading them.")
            raise
        raise InputError(f"It is damaged, cut off or not in {kind} format ({error!r:.80}). Export it again.") from error
    if kind != "Excel":
        return _named(found)
    table = find_table(Cells(enumerate(found, 1)), options["skip"], options["footer"], object)[0]
    return type_columns(_named(table), options["decimal"], codes, "")


def _text(data: bytes, codes: Codes, options: dict[str, Any]) -> pd.DataFrame:
    """Quickly if the bulk of the file has no flaw, and otherwise row by row."""
    skip = options["skip"]
    footer = options["footer"]
    for margin in (MARGIN + (skip or 0) + (footer or 0), None):
        with holding_warnings() as said:
            cells, bulk, sep = split_rows(data, options["sep"], margin)
            table, places = find_table(cells, skip, footer, TEXT)
            found = type_columns(
                _named(table), options["decimal"], codes, sep, None if bulk is None else (bulk, places)
            )
        if found is not None:
            break
    for message, category in said:
        warn(message, category)
    return found


def _by_library(kind: str, content: bytes, path: Path, codes: Codes, options: dict[str, Any]) -> Any:
    return (
        read_sheet(content, path, options.get("sheet"))
        if kind == "Excel"
        else _READERS[kind](content, path, codes, options)
    )


def _is_ours(kind: str, error: Exception) -> bool:
    """Whether a sound file fails as well. Where none can be written, the kind of error decides."""
    if kind not in _WRITERS:
        return isinstance(error, TypeError | AttributeError | NameError)
    try:
        _WRITERS[kind](pd.DataFrame({"a": [1.5, 2.0], "b": ["c", "d"]}), sound := io.BytesIO())
        with holding_warnings():
            _by_library(kind, sound.getvalue(), Path(), Codes(), {})
    except Exception:
        return True
    return False


def _named(table: pd.DataFrame) -> pd.DataFrame:
    names = pd.Index([unicodedata.normalize("NFC", str(name).strip()) for name in table.columns])
    if names.has_duplicates:
        raise InputError(f"Several columns are called {names[names.duplicated()][0]!r}. Rename all but one.")
    return table.set_axis(names, axis=1)
