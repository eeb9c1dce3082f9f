"""A data frame from R's saveRDS or save. rdata parses the file, and nothing in it is run.

Only data frames are converted, a column at a time and by position, whatever names or class a column has.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataWarning, InputError, suggestion, warn
from .._limits import TABLE_BYTES
from .codes import Codes
from .text import USUAL_ENCODINGS
from .typed import Options, with_labels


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
