"""Formats that store a type for each column: Parquet, Stata, SPSS and SAS."""

from __future__ import annotations

import io
import re
from codecs import getincrementaldecoder
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from .._errors import DataWarning, InputError, warn
from .._frames.foreign import from_arrow
from .._limits import TABLE_BYTES
from .codes import Codes
from .disk import check_size
from .text import USUAL_ENCODINGS

Options = Mapping[str, Any]
# SPSS counts seconds from 14 October 1582. SAS counts days or seconds from 1960, as the format's name shows.
_SPSS_1970 = 12_219_379_200
_SAS_SECONDS = "DATETIME|DATEAMPM|DT|[BE]8601D[TNXZ]|NLDATM|MDYAMPM|EURDFDT"
_SAS_DAYS = (
    r"YEAR\d*\.?$|YY[QMW]|MONYY|MMYY|DDMMYY|MMDDYY|DATE\d*\.?$|WEEKDAT|WORDDAT|WEEK[UVW]|JULIAN|NLDATE|EURDF|NENGO"
)


def parquet(content: bytes, path: Path, codes: Codes, _: Options) -> pd.DataFrame:
    import pyarrow
    from pyarrow import parquet

    file = parquet.ParquetFile(pyarrow.BufferReader(content), page_checksum_verification=True)
    about = file.metadata
    stored = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    check_size(max(stored, 8 * about.num_rows * about.num_columns), TABLE_BYTES, path, unpacked=True)
    table = file.read()
    frame = table.to_pandas()
    for name, values in zip(table.column_names, table.columns, strict=True):
        if pyarrow.types.is_integer(values.type) and values.null_count and list(frame).count(name) == 1:
            frame[name] = from_arrow(values).array if frame[name].dtype == float else frame[name]
    return codes.applied(frame)


def with_labels(name: Any, values: pd.Series, labels: Mapping[Any, str], codes: Codes) -> pd.Series:
    """Categories if every value has a label of its own. Otherwise the values themselves."""
    values = codes.masked(values)
    values = (
        values.mask(gone)
        if (gone := values.isin([key for key, text in labels.items() if text in codes.texts])).any()
        else values
    )
    present = sorted(values.dropna().unique())
    if not present or not all(value in labels for value in present):
        return values
    if len({labels[value] for value in present}) < len(present):
        warn(
            f"Different values of {name!r} share a label, so it is read as its codes. As a control, write C({name}).",
            DataWarning,
        )
        return values
    return values.astype(pd.CategoricalDtype(present, ordered=True)).cat.rename_categories([labels[v] for v in present])


def _without_blanks(table: pd.DataFrame) -> pd.DataFrame:
    """These programs write a missing text as an empty one."""
    for name, values in table.items():
        if values.dtype.kind == "O" and not isinstance(values.dtype, pd.CategoricalDtype):
            table[name] = values.mask(values == "")
    return table


def stata(content: bytes, path: Path, codes: Codes, options: Options) -> pd.DataFrame:
    """Numbers stay numbers, unless every value has a label or they are dates finer than a year."""
    import pyreadstat

    table = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    # pandas does not tell which column has which labels. Latin-1 keeps every byte, for decoding below.
    about = pyreadstat.read_dta(io.BytesIO(content), metadataonly=True, encoding="latin1")[1]
    labelled = [text for labels in about.variable_value_labels.values() for text in labels.values()]
    encoding = options.get("encoding")
    unicode = re.match(rb"<stata_dta><header><release>1(1[89]|2)", content)
    if unicode and encoding is None:
        decoded = {text: text.encode("latin-1").decode("utf-8", "replace") for text in labelled}
        decoded = {text: found for text, found in decoded.items() if "\ufffd" not in found}
    else:
        # Before Stata 14 text is in the writer's code page, and pandas takes that for Latin-1 too.
        texts = [name for name, values in table.items() if values.dtype.kind == "O"]
        decoded = _decoded({*labelled, *table, *(text for name in texts for text in table[name].unique())}, encoding)
        for name in texts if decoded else ():
            table[name] = table[name].map(lambda text: decoded.get(text, text))
        table = table.rename(columns=decoded)
    for name, theirs in zip(list(table), about.column_names, strict=True):
        if str(about.original_variable_types[theirs]).startswith(("%ty", "ty")) and table[name].dtype.kind == "M":
            table[name] = table[name].dt.year
        labels = {key: decoded.get(text, text) for key, text in about.variable_value_labels.get(theirs, {}).items()}
        table[name] = with_labels(name, table[name], labels, codes) if labels else codes.masked(table[name])
    return _without_blanks(table)


def _decoded(texts: set[Any], encoding: str | None) -> dict[str, str]:
    """What each text that was read as Latin-1 really says."""
    odd = sorted(text for text in texts if isinstance(text, str) and not text.isascii() and max(text) <= "\xff")
    try:
        # Stata cuts a long text at a byte, which may be inside a letter. That is forgiven if the encoding is known.
        decoder = getincrementaldecoder(encoding or "utf-8")
        return {text: decoder().decode(text.encode("latin-1"), final=encoding is None) for text in odd}
    except (UnicodeError, LookupError, TypeError):
        raise InputError(f"Its text is not in {encoding or 'UTF-8'}. {USUAL_ENCODINGS}") from None


def _dated(values: pd.Series, form: str, spss: bool) -> pd.Series:
    """pyreadstat leaves dates as numbers if they are shown as periods, or in a format that it does not list."""
    if values.dtype.kind != "f":
        return values
    if spss:
        periods = re.match("QYR|MOYR|WKYR", form)
        return pd.to_datetime(values - _SPSS_1970, unit="s", errors="coerce") if periods else values
    # A year that is stored as such, and shown as a date, would be in 1965.
    if not re.match(f"{_SAS_SECONDS}|{_SAS_DAYS}", form) or values.dropna().between(1900, 2100).all():
        return values
    dates = pd.to_datetime(values, unit="s" if re.match(_SAS_SECONDS, form) else "D", origin="1960", errors="coerce")
    return dates.dt.year if re.match("(DT)?YEAR", form) else dates


def readstat(content: bytes, path: Path, codes: Codes, options: Options) -> pd.DataFrame:
    """SPSS and SAS. Values that the file itself declares missing are missing."""
    import pyreadstat

    encoding = options.get("encoding")
    starts = {
        b"$FL": pyreadstat.read_sav,
        b"HEADER RECORD": pyreadstat.read_xport,
        b"\0\0\0\0": pyreadstat.read_sas7bdat,
    }
    read: Any = next((read for start, read in starts.items() if content.startswith(start)), pyreadstat.read_sav)
    if read is pyreadstat.read_xport and content.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError("It holds several tables. In SAS, export the one that you need to a file of its own.")
    try:
        about = read(io.BytesIO(content), metadataonly=True, encoding=encoding)[1]
        widths = sum(max(width or 8, 8) for width in about.variable_storage_width.values())
        check_size((about.number_rows or 0) * widths, TABLE_BYTES, path, unpacked=True)
        table, about = read(io.BytesIO(content), encoding=encoding, dates_as_pandas_datetime=True)
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error) or "character set" in str(error):
            raise InputError(
                "Its text is in a code page that it does not name. Give it, as in encoding='cp1252'."
            ) from error
        raise
    if read is pyreadstat.read_xport and len(content) % 80:
        raise InputError("It is damaged or cut off (its last record is short). Export it again.")
    for name, values in list(table.items()):
        values = _dated(values, str(about.original_variable_types.get(name)).upper(), read is pyreadstat.read_sav)
        table[name] = with_labels(name, values, about.variable_value_labels.get(name, {}), codes)
    return _without_blanks(table)
