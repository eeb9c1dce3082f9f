"""Columns that are given by name, or as one value per row."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError
from .._frames.checks import check_finite
from .._frames.columns import column_or_values, first_rows, numbers, one_spelling


def values_of(frame: pd.DataFrame, source: Any, option: str) -> Array:
    name = source if isinstance(source, str) else option
    values = numbers(column_or_values(frame, source, option), name)
    check_finite(values, repr(name), frame.index)
    return values


def names_of(columns: Any, option: str) -> list[str]:
    names = list(columns) if pd.api.types.is_list_like(columns) else [columns]
    if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError(f"{option} must be one column name or a list of different ones.")
    return names


def matrix_of(frame: pd.DataFrame, columns: Any, option: str) -> Array:
    return np.column_stack([values_of(frame, name, option) for name in names_of(columns, option)])


def keys_of(frame: pd.DataFrame, source: Any, option: str) -> pd.Series:
    keys = column_or_values(frame, source, option)
    if keys.isna().any():
        raise InputError(
            f"The {option} is missing in {first_rows(frame.index, keys.isna().to_numpy())}. Fill or drop them."
        )
    return one_spelling(keys) if option == "firm" else keys
