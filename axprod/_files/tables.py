"""Read a table from a file as people really save it, and refuse what could be read in two ways."""

from __future__ import annotations

import io
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from .._errors import InputError, suggestion
from .._frames.arguments import choice, whole
from .._frames.columns import ANY_CASE
from .._limits import TABLE_BYTES
from .disk import as_path, check_size, read_bytes
from .layout import find_table
from .text import decode, split_rows
from .values import TEXT, type_columns

_SIGNATURES = {b"PK\x03\x04": "Excel", b"\xd0\xcf\x11\xe0": "Excel", b"PAR1": "Parquet", b"<stata_dta>": "Stata"}
_SUFFIXES = {".xlsx": "Excel", ".xlsm": "Excel", ".parquet": "Parquet", ".dta": "Stata"}
_CELL_OPTIONS = {"decimal", "missing", "skip", "footer"}
_OPTIONS = {"text": _CELL_OPTIONS | {"encoding", "sep"}, "Excel": _CELL_OPTIONS | {"sheet"}}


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
    """Read CSV, TSV, Excel, Stata or Parquet. The options are needed only when an error asks for one.

    Column names lose surrounding spaces, and axprod finds them in any letter case. A column becomes
    numbers only if every value is one; identifiers with leading zeros stay text.

    Parameters
    ----------
    path : str or Path
        A local file of up to 1 GiB.
    encoding : str, optional
        UTF-8, UTF-16, UTF-32, Windows Western (cp1252) and Japanese (cp932) are recognised.
    sep : str, optional
        The field separator. Commas, semicolons, tabs, bars and spaces are recognised.
    decimal : {".", ","}, optional
        The decimal mark. The other sign, spaces and apostrophes may separate thousands.
    missing : list of str, optional
        What stands for a missing value beside an empty cell, in place of ".", "NA" and their like.
    skip : int, optional
        The number of rows above the header.
    footer : int, optional
        The number of filled rows below the data, such as totals and notes.
    sheet : str, optional
        The name of the sheet, if a workbook has several tables.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> firms.to_csv("firms.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    >>> axprod.read_table("firms.csv").equals(firms)
    True
    """
    path, options = as_path(path), _checked(encoding, sep, decimal, missing, skip, footer, sheet)
    content = read_bytes(path, TABLE_BYTES)
    kind = next((kind for start, kind in _SIGNATURES.items() if content.startswith(start)), None)
    kind = kind or _SUFFIXES.get(path.suffix.lower(), "text")
    for name, value in options.items():
        if value is not None and name not in _OPTIONS.get(kind, ()):
            raise InputError(f"The option {name!r} does not apply to {kind} files such as {path}. Leave it out.")
    try:
        table = _read(kind, content, path, options)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    table.attrs[ANY_CASE] = True
    return table


def _checked(encoding: Any, sep: Any, decimal: Any, missing: Any, skip: Any, footer: Any, sheet: Any) -> dict[str, Any]:
    if sep is not None and not (isinstance(sep, str) and len(sep) == 1 and sep not in '"\r\n'):
        raise InputError(f"sep={sep!r} must be one character, such as ';' or a tab.")
    if missing is not None:
        missing = [str(code) for code in (missing if pd.api.types.is_list_like(missing) else [missing])]
    return {
        "encoding": encoding,
        "sep": sep,
        "decimal": decimal if decimal is None else choice("decimal", decimal, (".", ",")),
        "missing": missing,
        "skip": skip if skip is None else whole("skip", skip, 0, 10_000),
        "footer": footer if footer is None else whole("footer", footer, 0, 10_000),
        "sheet": sheet,
    }


def _read(kind: str, content: bytes, path: Path, options: dict[str, Any]) -> pd.DataFrame:
    rows: Any
    if kind == "text":
        rows, sep = split_rows(decode(content, options["encoding"]), options["sep"])
    else:
        try:
            if kind != "Excel":
                return _named(_stata(content) if kind == "Stata" else _parquet(content, path))
            rows, sep = _sheet(content, path, options["sheet"]), ""
        except InputError:
            raise
        # Each reader has its own errors for a damaged file, and few of them are documented.
        except Exception as error:
            raise InputError(
                f"It is damaged, cut off or not in {kind} format ({error!r:.80}). Export it again."
            ) from error
    cells = _named(find_table(rows, options["skip"], options["footer"], TEXT if kind == "text" else object))
    return type_columns(cells, options["decimal"], options["missing"], sep)


def _named(table: pd.DataFrame) -> pd.DataFrame:
    names = pd.Index([str(name).strip() for name in table.columns])
    if names.has_duplicates:
        raise InputError(f"Several columns are called {names[names.duplicated()][0]!r}. Rename all but one.")
    return table.set_axis(names, axis=1)


def _sheet(content: bytes, path: Path, name: Any) -> list[list[Any]]:
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), TABLE_BYTES, path, unpacked=True)
    with pd.ExcelFile(io.BytesIO(content)) as book:

        def cells(sheet: str, rows: int | None = None) -> pd.DataFrame:
            return pd.read_excel(book, sheet, header=None, dtype=object, na_filter=False, nrows=rows).fillna("")

        if name is None:
            tables = [sheet for sheet in book.sheet_names if min(cells(sheet, 100).shape) > 1] or book.sheet_names[:1]
            if len(tables) > 1:
                raise InputError(f"Several sheets hold tables: {tables}. Choose one with sheet=.")
            name = tables[0]
        if name not in book.sheet_names:
            raise InputError(f"There is no sheet {name!r}. {suggestion(name, book.sheet_names)}")
        return cells(name).to_numpy().tolist()


def _parquet(content: bytes, path: Path) -> pd.DataFrame:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(content), page_checksum_verification=True)
    check_size(8 * file.metadata.num_rows * file.metadata.num_columns, TABLE_BYTES, path, unpacked=True)
    return file.read().to_pandas()


def _stata(content: bytes) -> pd.DataFrame:
    """Numbers stay numbers, unless every value has a label or they are dates finer than a year."""
    table = pd.read_stata(io.BytesIO(content), convert_categoricals=False, convert_dates=False)
    try:
        shown = pd.read_stata(io.BytesIO(content))
    except ValueError:
        # Two values share a label, so the codes are all that tells them apart.
        shown = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    for name, values in shown.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            if all(isinstance(label, str) for label in values.cat.categories):
                table[name] = values
        elif values.dtype.kind == "M":
            if not (values.dt.year == table[name])[values.notna()].all():
                table[name] = values
        elif values.dtype.kind == "O":
            table[name] = values.mask(values == "")
    return table
