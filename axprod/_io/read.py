"""Read a table from a file as people really save it, and refuse what could be read in two ways."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import posixpath
import re
import tarfile
import unicodedata
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from .._data.columns import ANY_CASE, one_spelling
from .._data.suspicions import code_message, likely_code
from .._errors import DataWarning, InputError, holding_warnings, suggestion, warn
from .._limits import TABLE_BYTES
from .._options import choice, whole
from . import typed
from .disk import as_path, check_size, read_bytes
from .layout import MARGIN, Sheet, find_table
from .text import as_utf8, split_rows
from .typed import r_data
from .values import TEXT, Codes, type_columns

_CHUNK = 2**24
_LAYERS = 3
# What is unpacked beyond this is only counted at first, so that a file past the limit takes little memory.
_KEPT = 2**27
_BY_PRODUCTS = (".txt", ".pdf", ".md", ".do", ".r", ".html", ".doc", ".docx", ".json", ".xml")

Cells = list[list[Any]]
_ERRORS = dict.fromkeys((None, "#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#N/A"), "")
# openpyxl tells neither of these when it streams a sheet.
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_FORMULA = re.compile(rb'c r="([A-Z]+\d+)"([^>]*)>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^<]*<[^>]*>)\s*(?:<(?:\w+:)?v>([^<]*))?')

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


def _zstd(stream: Any) -> Any:
    import pyarrow

    return pyarrow.CompressedInputStream(stream, "zstd")


_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": _zstd,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return not {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())


def unpack(content: bytes, path: Path, limit: int) -> tuple[bytes, str]:
    """The innermost file, and its name."""
    name = path.name
    for _ in range(_LAYERS + 1):
        try:
            layer = _layer(content, name, path, limit)
        except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError) as error:
            raise InputError(f"It is damaged or cut off ({error!r:.80}). Copy or export it again.") from error
        except (RuntimeError, UnicodeError) as error:
            raise InputError(f"It cannot be unpacked here ({error!s:.80}). Unpack it first.") from error
        if layer is None:
            return content, name
        content, name = layer
    raise InputError(f"It is packed more than {_LAYERS} times over. Unpack it first.")


def _layer(content: bytes, name: str, path: Path, limit: int) -> tuple[bytes, str] | None:
    if opener := next((opener for start, opener in _OPENERS.items() if content.startswith(start)), None):
        return _read_at_most(lambda: opener(io.BytesIO(content)), path, limit), Path(name).stem
    if content.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), limit, path, unpacked=True)
            if is_workbook(archive):
                return None
            name = _only_table([member.filename for member in archive.infolist() if not member.is_dir()])
            return _read_at_most(lambda: archive.open(name), path, limit), name
    if content[257:263] in (b"ustar\0", b"ustar ") and b"\0" in content[:100]:
        with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as tape:
            name = _only_table([member.name for member in tape if member.isfile()])
            return _read_at_most(lambda: tape.extractfile(name), path, limit), name
    return None


def _only_table(names: list[str]) -> str:
    """Beside hidden files, and beside documents if there is anything else."""
    names = [
        name for name in names if not any(part[0] == "." or part == "__MACOSX" for part in PurePosixPath(name).parts)
    ]
    tables = [name for name in names if not name.lower().endswith(_BY_PRODUCTS)] or names
    if len(tables) != 1 or any(
        name.lower().endswith(".txt") and "readme" not in name.lower() for name in {*names} - {*tables}
    ):
        raise InputError(f"It holds {len(names)} files, {names[:8]}, and not just one table. Unpack the one to read.")
    return tables[0]


def _read_at_most(opened: Callable[[], Any], path: Path, limit: int) -> bytes:
    parts = []
    size = 0
    with opened() as stream:
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            check_size(size, limit, path, unpacked=True)
            parts += [chunk] * (size <= _KEPT)
    if size <= _KEPT:
        return b"".join(parts)
    with opened() as stream:
        return stream.read(size)


def read_sheet(content: bytes, path: Path, name: Any) -> Cells:
    # The readers remark on styles and extensions, which do not bear on values.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        rows, merged, unknown = (_xlsx if content.startswith(b"PK") else _xls)(content, path, name)
    for top, bottom, left in merged:
        if top < len(rows) and left < len(rows[top]):
            for row in rows[top + 1 : bottom]:
                row[left] = rows[top][left]
    if unknown:
        warn(
            f"{len(unknown):,} formula cells, from {unknown[0]} on, have no stored value, and are read as missing. "
            "Open the workbook in a spreadsheet program and save it, so that they are calculated.",
            DataWarning,
        )
    return rows


def _choose(names: list[str], name: Any, top: Callable[[str], Cells]) -> str:
    if name is None:
        tables = [sheet for sheet in names if len(rows := top(sheet)) > 1 and len(rows[0]) > 1] or names[:1]
        if len(tables) > 1:
            raise InputError(f"Several sheets hold tables: {tables}. Choose one with sheet=.")
        return tables[0]
    if name not in names:
        raise InputError(f"There is no sheet {name!r}. {suggestion(name, names)}")
    return name


def _rectangle(stream: Iterable[tuple[Any, ...]], path: Path) -> Cells:
    rows = []
    width = 0
    last = 0
    for values in stream:
        row = [
            int(cell) if type(cell) is float and cell.is_integer() and abs(cell) < 2**63 else _ERRORS.get(cell, cell)
            for cell in values
        ]
        while row and row[-1] == "":
            row.pop()
        rows.append(row)
        if row:
            width = max(width, len(row))
            last = len(rows)
        check_size(8 * max(last * width, 16 * len(rows)), TABLE_BYTES, path, unpacked=True)
    return [row + [""] * (width - len(row)) for row in rows[:last]]


def _xlsx(content: bytes, path: Path, name: Any) -> tuple[Cells, list[tuple[int, int, int]], list[str]]:
    """The cells; the first row, last row and column of merged ones; and the formulas that have no value."""
    import openpyxl
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if not {"mimetype", "xl/workbook.bin"}.isdisjoint(archive.namelist()):
            raise InputError("Workbooks in ODS or XLSB format are not read. Save it as .xlsx or CSV.")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)

        def cells(sheet: str, count: int | None = None) -> Cells:
            # Some programs state a wrong extent.
            book[sheet].reset_dimensions()
            return _rectangle(islice(book[sheet].iter_rows(values_only=True), count), path)

        name = _choose([sheet.title for sheet in book.worksheets], name, lambda sheet: cells(sheet, 100))
        rows = cells(name)
        index, source = _sources(archive, name)
    ranges = (range_boundaries(found.decode()) for found in _MERGED.findall(source))
    formulas = _FORMULA.findall(source) if re.search(rb"f[ >/]", source) else []
    # XlsxWriter stores zero for every formula, and asks for a recalculation on loading.
    zeros = b"fullCalcOnLoad" in index and all(value == b"0" for _, _, value in formulas)
    unknown = [place.decode() for place, kind, value in formulas if zeros or not (value or b't="str"' in kind)]
    for row, column in map(coordinate_to_tuple, unknown if zeros else []):
        rows[row - 1][column - 1] = ""
    return rows, [(top - 1, bottom, left - 1) for left, top, _, bottom in ranges], unknown


def _sources(archive: zipfile.ZipFile, name: str) -> tuple[bytes, bytes]:
    """The XML of the workbook, and of one sheet."""

    def targets(part: str) -> dict[str, str]:
        folder, file = posixpath.split(part)
        links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{file}.rels")))
        pairs = ((link.get(key, ""), link.get("Target", "")) for link in links for key in ("Id", "Type"))
        return {key.rpartition("/")[2]: posixpath.normpath(posixpath.join(folder, to)).lstrip("/") for key, to in pairs}

    index = archive.read(part := targets("")["officeDocument"])
    sheet = next(item for item in ElementTree.fromstring(index).iterfind(".//{*}sheet") if item.get("name") == name)
    return index, archive.read(targets(part)[next(value for key, value in sheet.items() if key.endswith("}id"))])


def _xls(content: bytes, path: Path, name: Any) -> tuple[Cells, list[tuple[int, int, int]], list[str]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return (
            ""
            if cell.ctype == xlrd.XL_CELL_ERROR
            else bool(cell.value)
            if cell.ctype == xlrd.XL_CELL_BOOLEAN
            else cell.value
        )

    def cells(sheet: str, count: int | None = None) -> Cells:
        return _rectangle((tuple(map(value, row)) for row in islice(book.sheet_by_name(sheet).get_rows(), count)), path)

    name = _choose(book.sheet_names(), name, lambda sheet: cells(sheet, 100))
    return cells(name), [(top, bottom, left) for top, bottom, left, _ in book.sheet_by_name(name).merged_cells], []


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
    table = find_table(Sheet(enumerate(found, 1)), options["skip"], options["footer"], object)[0]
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
