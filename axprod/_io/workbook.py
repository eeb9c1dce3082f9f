"""The cells of a sheet of a workbook, with the types that it stores. An empty cell is an empty string."""

from __future__ import annotations

import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from .._errors import DataWarning, InputError, suggestion, warn
from .._limits import TABLE_BYTES
from .disk import check_size

Cells = list[list[Any]]
_ERRORS = dict.fromkeys((None, "#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#N/A"), "")
# openpyxl tells neither of these when it streams a sheet.
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_FORMULA = re.compile(rb'c r="([A-Z]+\d+)"([^>]*)>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^<]*<[^>]*>)\s*(?:<(?:\w+:)?v>([^<]*))?')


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
