"""Tables and columns of polars and Arrow, and pandas' rarer dtypes, as plain pandas."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

# Floats hold every integer up to this one.
EXACT = 2**53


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
