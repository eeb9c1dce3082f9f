"""Values that a user gives for each row of a fit, such as groups, weights and shares."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError
from .._frames.checks import check_finite
from .._frames.columns import column_or_values, has_column, numbers
from .._frames.formula import Formula
from .._frames.observations import Counts, Observations


def row_values(state: Any, given: Any, name: str) -> pd.Series:
    """From a column's name, a Series, or a value for each row of the data or of the fit. Numbered from zero."""
    data = state.data
    source = state.source
    if source is not None:
        whole = isinstance(given, pd.Series) and given.index.equals(source.frame.index)
        whole |= not isinstance(given, pd.Series) and np.ndim(given) == 1 and len(given) == len(source.frame)
        if whole or (isinstance(given, str) and (has_column(source.frame, given) or given not in _known(state))):
            return column_or_values(source.frame, given, name).iloc[source.positions].reset_index(drop=True)
    if isinstance(given, str):
        if given not in (known := _known(state)):
            raise InputError(f"A saved fit has no column {given!r}. Pass its values, as in {name}=data[{given!r}].")
        return pd.Series(known[given], name=given)
    return column_or_values(pd.DataFrame(index=data.index), given, name)


def _known(state: Any) -> dict[str, Any]:
    formula: Formula = state.formula
    data: Observations = state.data
    counts: Counts = state.counts
    known = dict(zip(formula.names, data.x.T, strict=True))
    known |= {item.name: values for item, values in zip(formula.inputs, data.x.T, strict=True)}
    known |= {} if state.traits.several_outputs else {formula.output.name: data.y}
    return known if data.time is None else known | {counts.sources["time"]: data.time}


def row_numbers(state: Any, given: Any, name: str) -> Array:
    """NaN where a value is missing."""
    values = numbers(row_values(state, given, name), name)
    check_finite(values, name, state.data.index)
    return values
