"""What the fit says about the technology: scale and curves."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array
from .._economics.slices import isoquant_slice
from .._errors import ExtrapolationWarning, InputError, warn
from .._frames.formula import Points
from .._options import number, whole
from .._surface.audit import audit
from .._surface.sides import exact_mix
from .._surface.surface import index_at_level
from .peaks import determined, peak_names, peak_values
from .points import as_table, factor_at, held_point, moved_to, output_at, pair_of, points_at, units_at, with_fixed
from .result import Result
from .state import State


def mpss(self: Result, at: Any = None) -> pd.DataFrame:
    """The most productive scale size: where average product peaks on the ray through each point.

    Parameters
    ----------
    at : DataFrame, dict or Series, optional
        Points that fix the rays; the default is the estimation sample.

    Returns
    -------
    DataFrame
        A column per input, `output`, `interior` and `determined`. Only a row that is `determined` is a finding:
        its 95% interval, which `conf_int` gives, has both ends. Where even `interior` is False, the fit does not
        peak among the observed firm sizes, and the row holds the edge of the data.

    Examples
    --------
    >>> list(result.mpss({"L": 0.3, "K": 0.1}))
    ['L', 'K', 'output', 'interior', 'determined']
    """
    return peak_table(self._state, points_at(self._state, at), "mpss")


def inflection(self: Result, at: Any = None) -> pd.DataFrame:
    """Where marginal product peaks on the ray through each point, and the curve turns concave.

    Parameters
    ----------
    at : DataFrame, dict or Series, optional
        Points that fix the rays; the default is the estimation sample.

    Returns
    -------
    DataFrame
        As for `mpss`.

    Examples
    --------
    >>> point = {"L": 0.3, "K": 0.1}
    >>> bool(result.inflection(point).output[0] <= result.mpss(point).output[0])
    True
    """
    return peak_table(self._state, points_at(self._state, at), "inflection")


def peak_table(state: State, points: Points, name: str) -> pd.DataFrame:
    values, inside = peak_values(state, points, name)
    table = as_table(points, values, peak_names(state), f"every {state.formula.roles[0]} is zero, which fixes no ray")
    for column, flags in {"interior": inside, "determined": determined(state, points, name, inside)}.items():
        table[column] = np.isin(np.arange(len(table)), np.flatnonzero(points.complete)[flags])
    return table


def isoquant(
    self: Result, level: float, inputs: Any = None, fixed: Any = None, controls: Any = None, points: int = 101
) -> pd.DataFrame:
    """The input combinations that yield one output, over the observed range of mixes.

    Parameters
    ----------
    level : float
        The output.
    inputs : pair of str, optional
        The two inputs that vary; the default is the first two.
    fixed : dict, optional
        Values of the other inputs; the default is those of a typical firm with this output.
    controls : dict, optional
        Values of the controls; the default is their reference.
    points : int
        The number of mixes. Those on which the fixed inputs put `level` out of reach are left out.

    Returns
    -------
    DataFrame
        A column per input, and `output`, by rising first input.

    Examples
    --------
    >>> result.isoquant(0.2).K.is_monotonic_decreasing
    True
    """
    pair = pair_of(self._state, inputs)
    base = held_point(self._state, controls)
    level = number("level", level)
    count = whole("points", points, 2, _limits.CURVE_POINTS)
    x, inside = isoquant_points(self._state, base, level, pair, fixed, count)
    if not len(x):
        raise InputError(f"No amounts of these inputs yield an output of {level:g}. Choose a level nearer the data.")
    if not inside:
        warn(f"An output of {level:g} lies outside the data, so its isoquant is extrapolated.", ExtrapolationWarning)
    return _curve(self._state, base, x)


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


def ray(self: Result, through: Any, points: int = 101) -> pd.DataFrame:
    """Output along the ray from the origin through one point, up to the largest firms.

    Parameters
    ----------
    through : dict, Series or DataFrame
        One point, with its controls if they are not to be held at their reference.
    points : int
        The number of sizes: the origin, then a geometric sequence over the observed ones.

    Returns
    -------
    DataFrame
        A column per input, and `output`.

    Examples
    --------
    >>> result.ray({"L": 0.3, "K": 0.1}).output.is_monotonic_increasing
    True
    """
    base = points_at(self._state, through)
    state = self._state
    if len(base.index) != 1 or not base.x.any():
        raise InputError("through must be one complete point with some input above zero, as in {'L': 10, 'K': 5}.")
    z = state.support.sizes(whole("points", points, 3, _limits.CURVE_POINTS) - 1)
    sizes = np.append(0, state.technology.surface.isoquants.size(base.x, z[None]))
    return _curve(state, base, sizes[:, None] * exact_mix(base.x))


def _curve(state: State, base: Points, x: Array) -> pd.DataFrame:
    points = moved_to(base, x)
    values = np.column_stack([x * units_at(state, points), output_at(state, points)])
    return as_table(points, values, [*state.formula.names, "output"])


def check_axioms(self: Result) -> pd.Series:
    """The worst relative violation of each axiom found at a few thousand points in and around the data.

    Returns
    -------
    Series
        `monotone` and `convex_isoquants` are below 1e-7 and `s_shape` below 1e-3 for every fit
        except those with ``interpolation="nearest"`` or ``"idw"``.
        With ``returns="any"`` the S-shape is not imposed. Several outputs add `convex_outputs`.

    Examples
    --------
    >>> bool(result.check_axioms().max() < 1e-3)
    True
    """
    state = self._state
    return pd.Series(audit(state.technology.surface, state.support.scatter), name="violation")
