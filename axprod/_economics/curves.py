"""Isoquants and rays as tables of points."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array
from .._data.formula import Points
from .._errors import ExtrapolationWarning, InputError, warn
from .._fit.points import as_table, factor_at, held_point, moved_to, output_at, pair_of, points_at, units_at, with_fixed
from .._fit.state import State
from .._options import number, whole
from .._surface.kinds import exact_mix
from .._surface.optima import isoquant_slice
from .._surface.surface import index_at_level


def isoquant(state: State, level: float, inputs: Any, fixed: Any, controls: Any, points: int) -> pd.DataFrame:
    pair = pair_of(state, inputs)
    base = held_point(state, controls)
    level = number("level", level)
    count = whole("points", points, 2, _limits.CURVE_POINTS)
    x, inside = isoquant_points(state, base, level, pair, fixed, count)
    if not len(x):
        raise InputError(f"No amounts of these inputs yield an output of {level:g}. Choose a level nearer the data.")
    if not inside:
        warn(f"An output of {level:g} lies outside the data, so its isoquant is extrapolated.", ExtrapolationWarning)
    return _curve(state, base, x)


def isoquant_points(
    state: State, base: Points, level: float, pair: tuple[int, int], fixed: Any, count: int
) -> tuple[Array, bool]:
    """Scaled points that yield this output under the controls of `base`, and whether the data reach it."""
    target = level / factor_at(state, base)[0]
    surface = state.technology.surface
    support = state.support
    mix = support.typical_mix(surface, target)
    z = index_at_level(surface, mix, target)[:, None]
    if not np.isfinite(z[0, 0]):
        return mix[:0], False
    anchor = with_fixed(state, base, (mix * surface.isoquants.size(mix, z))[0], pair, fixed)
    x = isoquant_slice(surface, anchor, pair, support.ratio_range(pair), count, target)
    return x, bool(support.index[0] <= z[0, 0] <= support.index[1])


def ray(state: State, through: Any, points: int) -> pd.DataFrame:
    base = points_at(state, through)
    if len(base.index) != 1 or not base.x.any():
        raise InputError("through must be one complete point with some input above zero, as in {'L': 10, 'K': 5}.")
    z = state.support.sizes(whole("points", points, 3, _limits.CURVE_POINTS) - 1)
    sizes = np.append(0, state.technology.surface.isoquants.size(base.x, z[None]))
    return _curve(state, base, sizes[:, None] * exact_mix(base.x))


def _curve(state: State, base: Points, x: Array) -> pd.DataFrame:
    points = moved_to(base, x)
    values = np.column_stack([x * units_at(state, points), output_at(state, points)])
    return as_table(points, values, [*state.formula.names, "output"])
