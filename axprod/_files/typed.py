"""Formats that store a type for each column: Parquet, Stata, SPSS, SAS and R."""

from __future__ import annotations

import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataWarning, InputError, suggestion, warn
from .._frames.foreign import from_arrow
from .._limits import TABLE_BYTES
from .codes import Codes
from .disk import check_size


def parquet(content: bytes, path: Path, codes: Codes, _: Any) -> pd.DataFrame:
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


def _labelled(name: Any, values: pd.Series, labels: Mapping[Any, str], codes: Codes) -> pd.Series:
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


def stata(content: bytes, path: Path, codes: Codes, _: Any) -> pd.DataFrame:
    """Numbers stay numbers, unless every value has a label or they are dates finer than a year."""
    import pyreadstat

    table = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    # pandas does not tell which column has which labels. Latin-1 reads any bytes, and `_decoded` mends the text.
    about = pyreadstat.read_dta(io.BytesIO(content), metadataonly=True, encoding="latin1")[1]
    for name, theirs in zip(list(table), about.column_names, strict=True):
        if str(about.original_variable_types[theirs]).startswith(("%ty", "ty")) and table[name].dtype.kind == "M":
            table[name] = table[name].dt.year
        labels = {value: _decoded(text) for value, text in about.variable_value_labels.get(theirs, {}).items()}
        table[name] = _labelled(name, table[name], labels, codes) if labels else codes.masked(table[name])
    return _without_blanks(table)


def _decoded(text: str) -> str:
    try:
        return text.encode("latin-1").decode("utf-8")
    except UnicodeError:
        return text


def readstat(content: bytes, path: Path, codes: Codes, encoding: Any) -> pd.DataFrame:
    """SPSS and SAS. Values that the file itself declares missing are missing."""
    import pyreadstat

    starts = {
        b"$FL": pyreadstat.read_sav,
        b"HEADER RECORD": pyreadstat.read_xport,
        b"\0\0\0\0": pyreadstat.read_sas7bdat,
    }
    read: Any = next((read for start, read in starts.items() if content.startswith(start)), pyreadstat.read_sav)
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
        table[name] = _labelled(name, values, about.variable_value_labels.get(name, {}), codes)
    return _without_blanks(table)


def r_data(content: bytes, path: Path, codes: Codes, name: Any) -> pd.DataFrame:
    """A data frame from saveRDS or save. Nothing in the file is run."""
    try:
        import rdata
    except ImportError:
        raise InputError("R's data files need one more package. Install it with: pip install rdata") from None

    def timed(unit: str) -> Any:
        return lambda values, _: pd.to_datetime(np.ma.filled(np.ma.asarray(values, float), np.nan), unit=unit).array

    def long(values: Any, _: Any) -> Any:
        whole = np.asarray(values, float).view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == -(2**63))

    def labelled(values: Any, attributes: Any) -> Any:
        known = attributes.get("labels")
        labels = (
            {} if known is None else dict(zip(known.values.tolist(), known[known.dims[0]].values.tolist(), strict=True))
        )
        return _labelled(attributes.get("label", ["a column"])[0], pd.Series(values), labels, codes).array

    classes: dict[Any, Any] = {"Date": timed("D"), "POSIXct": timed("s"), "integer64": long, "haven_labelled": labelled}
    # rdata remarks on every subclass, such as a tibble, that it reads as its parent.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        parsed = rdata.parser.parse_data(content, extension=".rda" if content.startswith(b"RD") else ".rds")
        found = rdata.conversion.convert(
            parsed, {**rdata.conversion.DEFAULT_CLASS_MAP, **classes}, default_encoding="utf-8"
        )
    objects = found.items() if isinstance(found, dict) else [("", found)]
    frames = {str(key): value for key, value in objects if isinstance(value, pd.DataFrame)}
    if not frames:
        raise InputError("It holds no data frame. In R, save one with saveRDS(as.data.frame(x), path).")
    if name is None and len(frames) > 1:
        raise InputError(f"It holds several data frames: {list(frames)}. Choose one with sheet=.")
    if name is not None and name not in frames:
        raise InputError(f"There is no data frame {name!r}. {suggestion(name, frames)}")
    frame = frames[name or next(iter(frames))]
    return codes.applied(frame.reset_index(drop=True) if frame.index.dtype.kind in "iu" else frame)
