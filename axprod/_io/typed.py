"""Formats that store a type for each column: Parquet, Stata, SPSS, SAS and R.

rdata parses what R's saveRDS or save wrote, and nothing in the file is run.

Only data frames are converted, a column at a time and by position, whatever names or class a column has.
"""

from __future__ import annotations

import io
import re
import warnings
from codecs import getincrementaldecoder
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import from_arrow
from .._errors import DataWarning, InputError, suggestion, warn
from .._limits import TABLE_BYTES
from .disk import check_size
from .text import USUAL_ENCODINGS
from .values import Codes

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


def r_data(content: bytes, path: Path, codes: Codes, options: Options) -> pd.DataFrame:
    try:
        from rdata import parser
    except ImportError:
        raise InputError("R's data files need one more package. Install it with: pip install rdata") from None

    def sequence(kind: str) -> Any:
        """R stores 5:1 as a length, a start and a step. rdata gets a falling one wrong."""

        def expand(state: Any) -> tuple[Any, Any]:
            count, start, step = state.value
            if not 0 <= 8 * count <= TABLE_BYTES:
                raise InputError("A column is longer than any table within the limit. Save fewer rows.")
            values = (start + step * np.arange(count)).astype(np.int32 if kind == "INT" else float)
            return replace(state.info, type=parser.RObjectType[kind]), values

        return expand

    def as_character(state: Any) -> tuple[Any, Any]:
        """R keeps the numbers until their text is needed. rdata would spell a missing one as "nan"."""
        numbers: Any = np.ma.filled(np.ma.asarray(state.value[0].value, float), np.nan)
        state.value[0].value = numbers
        info, texts = parser.DEFAULT_ALTREP_MAP[b"deferred_string"](state)
        return info, [replace(t, value=None) if np.isnan(n) else t for t, n in zip(texts, numbers, strict=True)]

    compact = {
        **parser.DEFAULT_ALTREP_MAP,
        b"compact_intseq": sequence("INT"),
        b"compact_realseq": sequence("REAL"),
        b"deferred_string": as_character,
    }
    extension = ".rda" if content.startswith(b"RD") else ".rds"
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            parsed = parser.parse_data(content, extension=extension, altrep_constructor_dict=compact)
        except (NotImplementedError, KeyError) as error:
            raise InputError(
                f"It holds an R object of a kind that cannot be read here ({error!s:.60}). In R, save the data frame "
                "alone and as plain columns, with saveRDS(as.data.frame(x), path, version = 2)."
            ) from None
    native = parsed.extra.encoding or ""
    top = _Object(parsed.object, options.get("encoding") or (native if native[:2] in ("CP", "IS") else "utf-8"))
    objects = {"": top} if top.is_a("data.frame") else dict(top.items())
    frames = {name: item for name, item in objects.items() if item.is_a("data.frame")}
    name = options.get("sheet")
    if not frames:
        raise InputError("It holds no data frame. In R, save one with saveRDS(as.data.frame(x), path).")
    if name is None and len(frames) > 1:
        raise InputError(f"It holds several data frames: {list(frames)}. Choose one with sheet=.")
    if name is not None and name not in frames:
        raise InputError(f"There is no data frame {name!r}. {suggestion(name, frames)}")
    return codes.applied(_frame(frames[name or next(iter(frames))], codes))


@dataclass(frozen=True)
class _Object:
    """A parsed object, and the encoding of any text in it that names none."""

    node: Any
    encoding: str

    @property
    def kind(self) -> str:
        return self.node.info.type.name

    def items(self) -> Iterator[tuple[str, _Object]]:
        """The names and the parts of a workspace, of a list, or of attributes."""
        if self.kind == "VEC":
            parts = [replace(self, node=part) for part in self.node.value]
            yield from zip(map(str, self.attribute("names", range(len(parts)))), parts, strict=True)
        node = self.node
        while node.info.type.name == "LIST":
            symbol = node.tag.referenced_object or node.tag
            yield symbol.value.value.decode(errors="replace"), replace(self, node=node.value[0])
            node = node.value[1]

    @property
    def attributes(self) -> dict[str, _Object]:
        return {} if self.node.attributes is None else dict(replace(self, node=self.node.attributes).items())

    def attribute(self, name: str, default: Any = ()) -> Any:
        return self.attributes[name].values if name in self.attributes else default

    def is_a(self, name: str) -> bool:
        return name in list(self.attribute("class"))

    @property
    def values(self) -> Any:
        """Of a vector, with none of its attributes."""
        if self.kind != "STR":
            return self.node.value
        return np.array([None if text.value is None else self._text(text) for text in self.node.value], object)

    def _text(self, text: Any) -> str:
        # R marks a text as Latin-1 or as UTF-8 by these bits.
        encoding = "cp1252" if text.info.gp & 4 else "utf-8" if text.info.gp & 8 else self.encoding
        try:
            return text.value.decode(encoding)
        except (UnicodeError, LookupError):
            raise InputError(f"Its text is not in {encoding}. {USUAL_ENCODINGS}") from None


def _frame(table: _Object, codes: Codes) -> pd.DataFrame:
    names = []
    columns = []
    for name, item in table.items():
        if item.kind not in ("LGL", "INT", "REAL", "CPLX", "STR"):
            warn(f"The column {name!r} is a list, and is left out. For times, use as.POSIXct in R.", DataWarning)
            continue
        # A matrix is stored column by column.
        width = int(np.prod(item.attribute("dim", [1])[1:]))
        values = _column(name, item, codes).array
        rows = len(values) // max(width, 1)
        names += [name] if width == 1 else [f"{name}.{k + 1}" for k in range(width)]
        columns += [values[k * rows : (k + 1) * rows] for k in range(width)]
    frame = pd.DataFrame(dict(enumerate(columns))).set_axis(names, axis=1)
    labels = table.attributes["row.names"]
    return frame.set_axis(labels.values.tolist()) if labels.kind == "STR" else frame


def _column(name: str, item: _Object, codes: Codes) -> pd.Series:
    raw = item.values
    if item.is_a("integer64"):
        whole = np.array(np.ma.getdata(raw), float).view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(whole, whole == -(2**63)))
    if item.kind == "STR":
        values = pd.Series(raw, dtype="string")
    else:
        nullable = {"LGL": "boolean", "INT": "Int32"}.get(item.kind)
        values = pd.Series(np.array(np.ma.getdata(raw)), dtype=nullable).mask(np.ma.getmaskarray(raw))
    if item.is_a("factor"):
        levels = pd.Series(item.attribute("levels"), dtype=object)
        labels = levels.reindex(values.fillna(0).to_numpy(int) - 1).to_numpy()
        return pd.Series(pd.Categorical(labels, levels.dropna().unique().tolist(), item.is_a("ordered")))
    if item.is_a("Date") or item.is_a("POSIXct"):
        times = pd.to_datetime(values.astype(float), unit="D" if item.is_a("Date") else "s", errors="coerce")
        zone = item.attribute("tzone", [""])[0]
        return times if zone in ("", "UTC", "GMT") else _in_zone(name, times, zone)
    if item.is_a("haven_labelled"):
        declared = values.isin(list(item.attribute("na_values")))
        if "na_range" in item.attributes:
            declared |= values.between(*item.attribute("na_range")).fillna(False)
        known = item.attributes.get("labels")
        labels = {} if known is None else dict(zip(known.values.tolist(), known.attribute("names"), strict=True))
        return with_labels(name, values.mask(declared), labels, codes)
    return values


def _in_zone(name: str, times: pd.Series, zone: str) -> pd.Series:
    try:
        return times.dt.tz_localize("UTC").dt.tz_convert(zone)
    except (KeyError, ValueError):
        warn(f"The time zone {zone!r} of {name!r} is unknown here, so its times are in UTC.", DataWarning)
        return times
