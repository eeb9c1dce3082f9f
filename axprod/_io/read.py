"""Read a table from a file as people really save it, and refuse what could be read in two ways."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import tarfile
import unicodedata
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd
import pyarrow

from .._data.columns import ANY_CASE, one_spelling
from .._data.suspicions import code_message, likely_code
from .._errors import DataWarning, InputError, holding_warnings, warn
from .._limits import TABLE_BYTES
from .._options import choice, whole
from . import typed
from .disk import as_path, check_size, read_bytes
from .layout import MARGIN, Sheet, find_table
from .text import as_utf8, split_rows
from .typed import r_data
from .values import TEXT, Codes, type_columns
from .workbook import read_sheet

_CHUNK = 2**24
# What is unpacked beyond this is only counted at first, so that a file past the limit takes little memory.
_KEPT = 2**27
_BY_PRODUCTS = (".txt", ".pdf", ".md", ".do", ".r", ".html", ".doc", ".docx", ".json", ".xml")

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


def _zstd(stream: Any) -> Any:
    # Arrow's stream notices a file that is cut off, which pandas' passes over in silence.
    return pyarrow.CompressedInputStream(stream, "zstd")


_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": _zstd,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}


def _unpacked(content: bytes, path: Path) -> tuple[bytes, str]:
    """The table in a file that may be an archive, and may be compressed as R's always are; and its name."""
    try:
        content, name = _out_of_archive(content, path.name, path)
        if opener := next((opener for start, opener in _OPENERS.items() if content.startswith(start)), None):
            return _out_of_archive(_read_at_most(lambda: opener(io.BytesIO(content)), path), Path(name).stem, path)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError) as error:
        raise InputError(f"It is damaged or cut off ({error!r:.80}). Copy or export it again.") from error
    except (RuntimeError, UnicodeError) as error:
        raise InputError(f"It cannot be unpacked here ({error!s:.80}). Unpack it first.") from error
    return content, name


def _out_of_archive(content: bytes, name: str, path: Path) -> tuple[bytes, str]:
    if content.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), TABLE_BYTES, path, unpacked=True)
            # A workbook is a zip archive too.
            if {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist()):
                name = _only_table([member.filename for member in archive.infolist() if not member.is_dir()])
                return _read_at_most(lambda: archive.open(name), path), name
    elif content[257:263] in (b"ustar\0", b"ustar ") and b"\0" in content[:100]:
        with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as tape:
            name = _only_table([member.name for member in tape if member.isfile()])
            return _read_at_most(lambda: tape.extractfile(name), path), name
    return content, name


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


def _read_at_most(opened: Callable[[], Any], path: Path) -> bytes:
    parts = []
    size = 0
    with opened() as stream:
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            check_size(size, TABLE_BYTES, path, unpacked=True)
            parts += [chunk] * (size <= _KEPT)
    if size <= _KEPT:
        return b"".join(parts)
    with opened() as stream:
        return stream.read(size)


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
        content, name = _unpacked(read_bytes(path, TABLE_BYTES), path)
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
