"""Tables and columns as users hand them over."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array
from .._errors import InputError, suggestion
from .foreign import native, ordinary

Label = bool | int | float | str
ANY_CASE = "axprod.any_case"
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff"))


def as_frame(data: Any, what: str = "data") -> pd.DataFrame:
    """A DataFrame from any library's, from a dict of columns or scalars, or from a Series that is one row."""
    if isinstance(converted := native(data), pd.DataFrame):
        return converted
    if isinstance(data, Mapping):
        data = {name: values if (own := native(values)) is values else own.array for name, values in data.items()}
    if isinstance(data, pd.Series):
        return pd.DataFrame([data.to_dict()], index=pd.Index([0 if data.name is None else data.name]))
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            scalars = isinstance(data, Mapping) and all(np.ndim(value) == 0 for value in data.values())
            return pd.DataFrame([dict(data)] if scalars else data)
        except (ValueError, TypeError) as error:
            raise InputError(f"{what} is not a table ({error}). Give each column one value per row.") from None
    hint = " To read a file, use axprod.read_table(path)." if isinstance(data, str) else ""
    raise InputError(
        f"{what} must be a table of pandas, polars or Arrow, or a dict of columns, not {type(data).__name__}.{hint}"
    )


def _spelling(frame: pd.DataFrame, name: Any) -> Any:
    """The name as the table spells it. A table read from a file answers to any letter case that is unambiguous."""
    if isinstance(name, str) and name not in frame.columns:
        fold = str.casefold if frame.attrs.get(ANY_CASE) else str
        matches = [label for label in frame.columns if fold(str(label)) == fold(name)]
        return matches[0] if len(matches) == 1 else name
    return name


def has_column(frame: pd.DataFrame, name: Any, exactly: bool = False) -> bool:
    name = name if exactly else _spelling(frame, name)
    return name in frame.columns or (name is not None and name in frame.index.names)


def column(frame: pd.DataFrame, name: Any) -> pd.Series:
    """A column, or else a level of the index, numbered from zero."""
    if not has_column(frame, name):
        raise InputError(f"There is no column {name!r} in the data. {suggestion(name, frame.columns)}")
    name = _spelling(frame, name)
    values = frame[name] if name in frame.columns else pd.Series(frame.index.get_level_values(name))
    if values.ndim > 1:
        raise InputError(f"Several columns are called {name!r}. Rename or drop all but one.")
    return ordinary(values.reset_index(drop=True))


def column_or_values(frame: pd.DataFrame, source: Any, option: str) -> pd.Series:
    """An option that is a column name or one value per row. A Series is matched on its index."""
    if isinstance(source, str):
        return column(frame, source)
    if isinstance(source, pd.Series) and not source.index.equals(frame.index):
        if not (source.index.is_unique and frame.index.isin(source.index).all()):
            raise InputError(
                f"The index of {option} does not match the data's. Align them, or pass {option}.to_numpy()."
            )
        source = source.reindex(frame.index)
    source = native(source)
    if np.ndim(source) != 1 or len(source) != len(frame):
        raise InputError(f"{option} must be a column name or hold one value for each of the {len(frame):,} rows.")
    return ordinary(pd.Series(source).reset_index(drop=True))


def is_numeric(values: pd.Series) -> bool:
    """Whether a column holds real numbers, however it stores them. True and False are categories."""
    if values.dtype == object:
        return all(issubclass(kind, Real | Decimal) and kind is not bool for kind in set(map(type, values.dropna())))
    return values.dtype.kind in "iuf"


def looks_numeric(values: pd.Series) -> bool:
    """Whether a column is numbers stored as text, perhaps with separators, signs or a few codes."""
    if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind in "bMm":
        return False
    distinct = pd.Series(values.dropna().unique()[:1000]).astype(str)
    pattern = r"\s*[-+(]?\s*[$€£¥]?\s*[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?\s*[)%€]?\s*"
    return bool(len(distinct)) and bool(distinct.str.fullmatch(pattern).mean() >= 0.5)


def numbers(values: pd.Series, name: str) -> Array:
    """A column as floats, with NaN where a value is missing."""
    values = ordinary(values)
    if values.dtype == object and is_numeric(values):
        return np.array([np.nan if pd.isna(value) else float(value) for value in values], float)
    if values.dtype.kind in "biuf" or values.isna().all():
        return values.to_numpy(dtype=float, na_value=np.nan, copy=True)
    present = values.dropna()
    odd = present[pd.to_numeric(present.astype(str), errors="coerce").isna()]
    example = (odd if len(odd) else present).iloc[0]
    if looks_numeric(values) and len(odd) and not looks_numeric(odd[:1]):
        raise InputError(
            f"{name!r} holds the text {example!r} among its numbers. If that stands for a missing value, read the file "
            f"with missing=[{example!r}], or set it to NaN. For a categorical control, write C({name})."
        )
    if looks_numeric(values):
        raise InputError(
            f"{name!r} holds numbers stored as text, such as {example!r}. Convert it with pandas.to_numeric, "
            f"or write C({name}) if it is meant as a categorical control."
        )
    raise InputError(
        f"{name!r} must hold numbers, but it is of type {values.dtype} with values such as {str(example)!r}."
    )


def number_array(values: Any, name: str, dimensions: int) -> Array:
    """Finite floats from an array, a list or a pandas object."""
    try:
        array = np.asarray(native(values))
    except ValueError:
        raise InputError(f"The rows of {name} differ in length.") from None
    if array.ndim != dimensions:
        raise InputError(f"{name} must have {dimensions} dimension{'s' * (dimensions > 1)}, not {array.ndim}.")
    array = numbers(pd.Series(array.ravel()), name).reshape(array.shape)
    if not np.isfinite(array).all():
        raise InputError(f"{name} has {np.sum(~np.isfinite(array)):,} missing or infinite values. Remove them.")
    return array


def plain(value: Any) -> Label:
    """A category as a value that JSON can hold, and that matches whatever dtype it later arrives in."""
    if type(value) is int or type(value) is str:
        return value
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, float | np.floating | Decimal) and np.isfinite(float(value)):
        return int(value) if value == int(value) else float(value)
    return str(value)


def factorize(values: pd.Series) -> tuple[Array, list[Any]]:
    """Codes from zero (-1 if missing) and the distinct values, in an order that ignores the order of the rows."""
    try:
        codes, distinct = pd.factorize(values, sort=True)
    except TypeError:
        codes, distinct = pd.factorize(values.map(str, na_action="ignore"), sort=True)
    return codes, list(distinct)


def one_spelling(values: pd.Series) -> pd.Series:
    """Labels that look the same, under one spelling. If there are none, it is `values` itself.

    They may differ in blanks, such as a no-break space, or in how an accent is stored.
    """
    if values.dtype.kind not in "OU" or isinstance(values.dtype, pd.PeriodDtype):
        return values
    try:
        texts = [text for text in values.unique().tolist() if isinstance(text, str)]
    except TypeError:
        return values
    odd = [text for text in texts if not _is_tidy(text)]
    known = set(texts) if odd else set()
    spellings: dict[str, str] = {}
    merged = {}
    for text in sorted(odd):
        tidy = unicodedata.normalize("NFC", " ".join(text.translate(_INVISIBLE).split()))
        if (usual := spellings.setdefault(tidy, tidy if tidy in known else text)) != text:
            merged[text] = usual
    if not merged:
        return values
    spelt = values.astype(object).map(lambda text: merged.get(text, text)).astype(values.dtype)
    return spelt.cat.remove_categories(list(merged)) if isinstance(values.dtype, pd.CategoricalDtype) else spelt


def _is_tidy(text: str) -> bool:
    return text.isprintable() and "  " not in text and text == text.strip() and unicodedata.is_normalized("NFC", text)


def grouped_rows(by: Any, read: Callable[[Any], pd.Series]) -> tuple[pd.Index, list[Array]]:
    """The groups in order, a missing value among them, and the positions of each one's rows.

    `by` is what `read` makes a column of, or a short list of such.
    """
    columns = [read(item) for item in (by if isinstance(by, list | tuple) and 0 < len(by) < 10 else [by])]
    grouped = pd.Series(0, columns[0].index).groupby(columns, dropna=False, observed=True)
    codes = grouped.ngroup().to_numpy(int)
    return grouped.size().index, np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def first_rows(index: pd.Index, mask: Array) -> str:
    """'3 rows (the first is labelled 17)', for messages."""
    count = int(mask.sum())
    label = index[[int(np.argmax(mask))]].tolist()[0]
    return f"1 row (labelled {label!r})" if count == 1 else f"{count:,} rows (the first is labelled {label!r})"


def listed_values(option: str, given: Any) -> list[Any]:
    """The columns or values that an option lists."""
    if isinstance(given, pd.DataFrame):
        given = [given.iloc[:, k] for k in range(given.shape[1])]
    elif isinstance(native(given), pd.DataFrame):
        given = [values.array for _, values in native(given).items()]
    elif isinstance(given, np.ndarray) and given.ndim == 2:
        given = list(given.T)
    elif not (isinstance(given, list | tuple) and all(isinstance(item, str) or np.ndim(item) for item in given)):
        given = [] if given is None else [given]
    if len(given) > _limits.INSTRUMENTS:
        raise InputError(f"{len(given)} {option} are over the limit of {_limits.INSTRUMENTS}. Keep the strongest.")
    return list(given)
