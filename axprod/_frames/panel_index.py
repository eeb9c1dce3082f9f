"""The firm and the period, from the options or from a two-level index, as linearmodels takes them."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .period_effects import YEAR_NAME

_TIME_NAME = re.compile(r"(?i)t|time|period|date|wave|quarter|month|week|day|season")


def _is_time(level: pd.Index) -> bool:
    if level.dtype.kind == "M" or isinstance(level.dtype, pd.PeriodDtype):
        return True
    if YEAR_NAME.fullmatch(str(level.name)) or _TIME_NAME.fullmatch(str(level.name)):
        return True
    return level.dtype.kind in "iuf" and level.min() >= 1800 and level.max() <= 2200


def _panel_levels(index: pd.Index) -> tuple[int, int] | None:
    """The positions of the firm and the period. Without a sign of which is which, the period is the second."""
    if not isinstance(index, pd.MultiIndex) or index.nlevels != 2:
        return None
    first, second = index.remove_unused_levels().levels
    if not 1 < len(first) < len(index) or not 1 < len(second) < len(index):
        return None
    if _is_time(first) and not _is_time(second):
        return 1, 0
    return (0, 1) if _is_time(second) or (second.dtype.kind in "iuf" and len(second) < len(first)) else None


def with_panel(options: dict[str, Any], index: pd.Index) -> dict[str, Any]:
    """The options, with any `groups` and `time` that the index gives. ``groups=False`` becomes None."""
    groups, time = options["groups"], options["time"]
    if isinstance(groups, bool | np.bool_):
        if groups:
            raise InputError("groups=True names no column. Pass the firm, or False if the rows are independent.")
        return options | {"groups": None}
    if (levels := _panel_levels(index)) is not None:
        firm, period = (pd.Series(index.get_level_values(k), index) for k in levels)
        groups = firm if groups is None else groups
        time = period if time is None else time
    if time is not None and groups is None:
        raise InputError(
            "time= is given without groups=. Rows of one firm are dependent, and treating them as independent makes "
            "standard errors far too small. Pass the firm, as in groups='firm', or groups=False if no firm is seen "
            "twice."
        )
    return options | {"groups": groups, "time": time}
