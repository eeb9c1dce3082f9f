"""How near a firm is to the best average product on its ray, and what it would gain by growing."""

from __future__ import annotations

from typing import Any, overload

import numpy as np
import pandas as pd

from .._arrays import Array
from .._economics.scale import average_product, peak
from .._frames.formula import Points
from .._inference.errors import Errors
from .._inference.peaks import gain_interval
from .._surface.sides import sign_of, sized
from .diagnostics import marked
from .intervals import errors_at, labelled
from .peaks import local_bounds, on_rays, peak_sizes
from .points import as_series, points_at
from .quantities import check_answerable
from .result import Result
from .state import State


def log_gains(state: State, x: Array, larger: bool = False) -> Array:
    """How far log average product rises, or log average cost falls, from each row to its ray's peak in the data."""
    surface = state.technology.surface
    mixes = on_rays(state, x)
    own = surface.isoquants.index(x)
    best = peak(surface, mixes, average_product, state.support.index)[0]
    size, output, _ = surface.along(mixes)(np.column_stack([own, np.maximum(best, own) if larger else best]))
    with np.errstate(divide="ignore", invalid="ignore"):
        gains = sign_of(state.sides) * np.diff(np.log(output / size))[:, 0]
    return np.where(sized(x, state.sides).any(axis=1), np.maximum(gains, 0), np.nan)


def log_gain_columns(state: State, x: Array, errors: Errors, larger: bool = False) -> Array:
    """The estimate, and the ends of its interval among the sizes in the data."""
    gains = log_gains(state, x, larger)
    bounds = local_bounds(state)
    peaks = peak(errors.local.technology.surface, on_rays(state, x), average_product, bounds)[0]
    lower, upper = gain_interval(errors.local, x, peaks, bounds, larger, errors.reach).T
    return np.column_stack([gains, np.minimum(lower, gains), np.maximum(upper, gains)])


@overload
def scale_efficiency(self: Result, at: Any = None, alpha: None = None) -> pd.Series: ...
@overload
def scale_efficiency(self: Result, at: Any = None, *, alpha: float) -> pd.DataFrame: ...
def scale_efficiency(self: Result, at: Any = None, alpha: float | None = None) -> pd.Series | pd.DataFrame:
    """Average product over its peak on the same ray, among the sizes in the data. For a cost, least over average cost.

    One over it, less one, is what a firm would gain per unit of input at the best size.

    Parameters
    ----------
    at : DataFrame, dict or Series, optional
        Points; the default is the estimation sample.
    alpha : float, optional
        Asks for a table with intervals, at confidence level 1 - `alpha`.

    Returns
    -------
    Series
        At most one. Or with `alpha` the columns `estimate`, `se`, `lower` and `upper`. Where the peak is not
        determined it may lie beyond the data, so `lower` is zero. `upper` still bounds the gain from below.

    Examples
    --------
    >>> bool(result.scale_efficiency({"L": 0.22, "K": 0.03}, alpha=0.05).upper[0] < 1)
    True
    """
    state = self._state
    check_answerable(state, "mpss")
    points = points_at(state, at)
    if alpha is None:
        values = np.exp(-log_gains(state, points.x))
        return as_series(points, values, "scale_efficiency", f"every {state.formula.roles[0]} is zero")
    return marked(state, labelled(points, _columns(state, points, errors_at(state, alpha))))


def _columns(state: State, points: Points, errors: Errors) -> Array:
    if not len(points.x):
        return np.empty((0, 4))
    estimate, upper, lower = np.exp(-log_gain_columns(state, points.x, errors)).T
    se = (upper - lower) / (2 * errors.critical)
    if state.settings.returns != "constant":
        sizes = peak_sizes(state, points.x, "mpss", errors)
        lower = lower * ((sizes[:, 0] > 0) & (sizes[:, 1] < np.inf))
    return np.column_stack([estimate, se, lower, upper])
