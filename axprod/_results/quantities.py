"""The quantities that intervals can be asked for by name."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from .._errors import InputError
from .._frames.arguments import choice
from .._frames.formula import Points
from .._inference.errors import Errors
from . import intervals
from .coefficients import params_table
from .peaks import PEAKS, peak_columns
from .points import pair_of, points_at
from .result import Result

QUANTITIES = ("output", "scale_elasticity", "elasticities", "mrts", "substitution", *PEAKS, "params")


def points_for(result: Result, quantity: Any, at: Any) -> Points | None:
    """None for the quantities that have no points."""
    if callable(quantity) or choice("quantity", quantity, QUANTITIES) == "params":
        if at is not None:
            raise InputError("at= is not used with 'params' or a function. Leave it out.")
        return None
    if quantity in PEAKS and not result._state.traits.axioms:
        raise InputError(f"A parametric fit has no {quantity}. Use prodfun.")
    return points_at(result._state, at, need_controls=quantity == "output")


def names_of(result: Result, quantity: str) -> list[str] | None:
    """The columns of a quantity that has several."""
    last = "output" if quantity in PEAKS else "scale" if quantity == "elasticities" else None
    return None if last is None else [*result.exog_names, last]


def local_table(
    result: Result,
    quantity: str,
    points: Points | None,
    errors: Errors,
    together: bool = False,
    inputs: Any = None,
) -> pd.DataFrame:
    state = result._state
    if points is None:
        return params_table(state, errors, together)
    if quantity in PEAKS:
        values = peak_columns(state, points, quantity, errors, together)
    else:
        ask: Callable[..., intervals.Answer] = getattr(intervals, quantity.replace("scale_elasticity", "elasticities"))
        if quantity in ("mrts", "substitution"):
            ask = partial(ask, pair=pair_of(state, inputs))
        elif quantity == "scale_elasticity":
            ask = partial(ask, which=slice(-1, None))
        values = intervals.at_points(state, partial(ask, state), points, errors, together)
    return intervals.labelled(points, values, names_of(result, quantity))
