"""Tables and columns as users hand them over, from pandas, polars or Arrow, and what must be true of their numbers."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array, typical
from .._errors import DataWarning, InputError, suggestion, warn
from .._estimation.linear import Effects

# Floats hold every integer up to this one.
EXACT = 2**53

Label = bool | int | float | str
ANY_CASE = "axprod.any_case"
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff"))


def from_arrow(values: Any) -> pd.Series:
    """An Arrow column. Integers keep every digit, even beside missing values."""
    import pyarrow as pa
    from pyarrow import compute

    if pa.types.is_dictionary(values.type):
        values = values.unify_dictionaries().combine_chunks() if isinstance(values, pa.ChunkedArray) else values
        labels = from_arrow(values.dictionary)
        if labels.is_unique and labels.notna().all():
            codes = values.indices.cast(pa.int64()).fill_null(-1).to_numpy()
            return pd.Series(pd.Categorical.from_codes(codes, labels, values.type.ordered))
        return from_arrow(values.dictionary_decode()).astype("category")
    if pa.types.is_integer(values.type) and values.null_count:
        ends = compute.min_max(values).as_py().values()
        if max(abs(end or 0) for end in ends) > EXACT:
            return pd.Series(values.to_pylist(), dtype="UInt64" if max(ends) >= 2**63 else "Int64")
    return values.to_pandas().rename(None)


def native(data: Any) -> Any:
    """A DataFrame or a Series for a table or a column of another library, which has no index; else `data` itself."""
    if isinstance(data, pd.DataFrame | pd.Series | type):
        return data
    name = getattr(data, "name", None)
    library = type(data).__module__.partition(".")[0]
    if library == "polars":
        data = data.collect() if hasattr(data, "collect") else data
        data = data.to_arrow() if hasattr(data, "to_arrow") else data
    elif library != "pyarrow" and not hasattr(type(data), "__arrow_c_stream__"):
        return data
    import pyarrow as pa

    if isinstance(data, pa.Array | pa.ChunkedArray):
        return from_arrow(data).rename(name or None)
    if not hasattr(data, "__arrow_c_stream__"):
        return data
    table = pa.table(data)
    columns = {k: from_arrow(values) for k, values in enumerate(table.columns)}
    return pd.DataFrame(columns, copy=False).set_axis(table.column_names, axis=1)


def ordinary(values: pd.Series) -> pd.Series:
    """With a dtype in which NaN is missing, and whose kind tells numbers, categories and dates apart."""
    if isinstance(values.dtype, pd.ArrowDtype):
        import pyarrow as pa

        return from_arrow(pa.array(values.array)).set_axis(values.index).rename(values.name)
    if isinstance(values.dtype, pd.SparseDtype):
        return values.sparse.to_dense()
    if isinstance(values.dtype, pd.Float32Dtype | pd.Float64Dtype):
        return pd.Series(values.to_numpy(float, na_value=np.nan), values.index, name=values.name)
    return values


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


def grouped_rows(by: Any, read: Callable[[Any], pd.Series]) -> tuple[pd.Index, Array]:
    """The groups in order, a missing value among them, and the number of each row's group.

    `by` is what `read` makes a column of, or a short list of such.
    """
    columns = [read(item) for item in (by if isinstance(by, list | tuple) and 0 < len(by) < 10 else [by])]
    grouped = pd.Series(0, columns[0].index).groupby(columns, dropna=False, observed=True)
    return grouped.size().index, grouped.ngroup().to_numpy(int)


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


def check_finite(values: Array, what: str, index: pd.Index) -> None:
    if np.isinf(values).any():
        raise InputError(
            f"{what} is infinite in {first_rows(index, np.isinf(values))}. Remove them or set them to NaN."
        )


def check_inputs(x: Array, names: Sequence[str], index: pd.Index) -> None:
    check_columns(x, names, ["input"] * len(names), index)


def check_columns(x: Array, names: Sequence[str], roles: Sequence[str], index: pd.Index) -> None:
    """Inputs and outputs may be zero. Prices and costs may not."""
    for name, role, values in zip(names, roles, x.T, strict=True):
        check_finite(values, f"The {role} {name!r}", index)
        if role in ("price", "cost") and (values <= 0).any():
            raise InputError(
                f"The {role} {name!r} is zero or negative in {first_rows(index, values <= 0)}, but must be positive "
                "and in levels. Undo any logarithm, or set those values to NaN if they are unknown."
            )
        if (values < 0).any():
            raise InputError(
                f"The {role} {name!r} is negative in {first_rows(index, values < 0)}. {role.capitalize()}s are "
                "quantities in levels: undo any logarithm or centring, put a control after '|', or declare a code "
                f"such as {np.nanmin(values):g} with missing= when you read the file."
            )


def check_some(x: Array, names: Sequence[str], role: str, index: pd.Index) -> None:
    """A model with several outputs, or of cost, can say nothing of a row that has none."""
    if (idle := x.max(axis=1) == 0).any():
        listed = " and ".join(map(repr, names))
        raise InputError(
            f"{listed} {'is' if len(names) == 1 else 'are all'} zero in {first_rows(index, idle)}. With no {role} at "
            f"all, a row says nothing of the technology. Leave it out, as in subset=data[{list(names)}].any(axis=1)."
        )


def check_rows(
    rows: int, inputs: int, controls: int, dropped: int, why: str = "with missing values or zero weight"
) -> None:
    needed = max(10, 2 * inputs + 4) + controls
    if rows < needed:
        cause = f" after dropping {dropped:,} {why}" if dropped else ""
        raise InputError(f"Too few rows: {rows}{cause}. This model needs at least {needed}; add rows or drop terms.")


def check_variation(values: Array, what: str, remedy: str) -> None:
    sizes = np.abs(values)
    largest = sizes.max()
    if np.ptp(values / (largest or 1.0)) <= 1e-9:
        raise InputError(f"{what} is constant (always {values[0]:g}), so nothing can be learnt from it. {remedy}")
    if np.any((sizes > 0) & (sizes < largest / _limits.SPAN)) and largest / _limits.SPAN > typical(sizes):
        raise InputError(
            f"{what} reaches {largest:g}, over {_limits.SPAN:g} times its typical value. Check its units, and set "
            "codes for missing values to NaN."
        )


def check_output(y: Array, weights: Array, name: str) -> None:
    check_variation(y, f"The output {name!r}", "Check that it is the right column.")
    if weights @ (y / np.abs(y).max()) <= 0:
        raise InputError(f"The output {name!r} is not positive on average. Give it in levels, not logs or changes.")


def within(columns: Array, categories: Array) -> Array:
    """What is left of the columns once every category has a mean of its own."""
    effects = Effects(columns[:, :0], categories, tuple(categories.max(axis=0) + 1))
    # The weights are large, so that the prior on the effects does not shrink them.
    return effects.residuals(np.full(len(columns), 1e8), columns)


def check_within(x: Array, names: Sequence[str], terms: dict[str, Array], role: str) -> None:
    """Each input must vary within the categorical `terms`, which map names to codes."""
    logs = np.log(np.where(x > 0, x, 1e-6 * x.max(axis=0)))
    logs -= logs.mean(axis=0)
    left = np.mean(within(logs, np.column_stack(list(terms.values()))) ** 2, axis=0)
    for name in np.array(names)[left < 1e-10 * np.mean(logs**2, axis=0)]:
        raise InputError(
            f"The {role} {str(name)!r} does not vary within {' + '.join(terms)}, so its elasticity cannot be told "
            f"apart from their effects. Drop the {role}, or use coarser categories; a firm can go in groups= instead."
        )


def are_firm_effects(codes: Array, groups: Array) -> bool:
    """Whether categories, numbered from zero, give most firms an effect of their own."""
    firms = groups.max() + 1
    categories = codes.max() + 1
    return bool(2 * categories > firms and len(np.unique(codes.astype(np.int64) * firms + groups)) < 2 * categories)


def firm_effects(terms: dict[str, Array], groups: Array) -> str | None:
    """The name of the first of some categorical terms that is firm effects."""
    return next((name for name, codes in terms.items() if are_firm_effects(codes, groups)), None)


def check_no_firm_effects(terms: dict[str, Array], groups: Array) -> None:
    """In a short panel, an effect for each firm is correlated with every innovation (Nickell 1981)."""
    if name := firm_effects(terms, groups):
        raise InputError(
            f"{name} gives firms effects of their own, which would bias a correction: persistent differences are "
            "part of the productivity that it follows. Drop the term and keep groups=, or drop the correction."
        )


def unloggable(x: Array, y: Array, controls: int) -> str | None:
    """What must be said of the rows that a loss in logs leaves out, if there are any."""
    usable = int(np.sum((y > 0) & x.any(axis=1)))
    if usable < max(10, 2 * x.shape[1] + 4) + controls:
        raise InputError(f"Only {usable} rows have positive output, too few for loss='log'. Use loss='squares'.")
    if usable == len(y):
        return None
    return (
        f"{len(y) - usable:,} of {len(y):,} rows have zero or negative output, or no input at all. A logarithm cannot "
        "take them, so they do not shape the fit. loss='squares' and loss='robust' use them."
    )


def check_loggable(x: Array, y: Array, controls: int) -> None:
    """Count the rows that must stay out of a regression in logs."""
    usable = int(np.sum((y > 0) & (x > 0).all(axis=1)))
    if usable <= x.shape[1] + controls + 1:
        raise InputError(f"Only {usable} rows have positive output and inputs, too few for a Cobb-Douglas in logs.")
    if usable < len(y):
        warn(
            f"{len(y) - usable:,} of {len(y):,} rows have a missing, zero or negative output or input. A logarithm "
            "cannot take them, so they stay out of the Cobb-Douglas regression.",
            DataWarning,
        )


_MIXES = {
    "input": ("the isoquants", "marginal products and substitution"),
    "output": ("the transformation curves", "the answers for single outputs"),
    "price": ("the effects of the prices", "cost shares and input demands"),
}


def unidentified(x: Array, names: Sequence[str], role: str = "input") -> str | None:
    """Why these scaled columns cannot trace out curves, if they cannot."""
    mixes = x / np.maximum(x @ np.ones(x.shape[1]), 1e-300)[:, None]
    gram = mixes.T @ mixes
    gram /= np.sqrt(np.outer(np.diag(gram), np.diag(gram))) + 1e-300
    pairs = [(a, b) for a, b in combinations(range(len(names)), 2) if gram[a, b] > 1 - 1e-7]
    if not pairs and np.linalg.eigvalsh(gram)[0] > 1e-9:
        return None
    cause = (
        f"{names[pairs[0][0]]!r} and {names[pairs[0][1]]!r} are proportional"
        if pairs
        else f"One {role} is a sum of others"
    )
    curves, answers = _MIXES[role]
    return (
        f"{cause}, so {curves} are not identified. Predictions and returns to scale hold for the observed mixes; "
        f"{answers} do not. Drop or combine {role}s{', or pass shares=' * (role == 'price')}."
    )
