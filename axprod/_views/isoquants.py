"""Isoquants and the surface over two inputs, where the firms are."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _limits
from .._arrays import Array
from .._errors import InputError, holding_warnings
from .._frames.columns import number_array
from .._frames.formula import Points
from .._results.bootstrap import BootstrapResults
from .._results.plans import expansion_path
from .._results.points import factor_at, held_point, moved_to, output_at, pair_of, units_at, with_fixed
from .._results.result import Result
from .._results.state import State
from .._results.technology import isoquant, isoquant_points
from .nearness import Nearness
from .outline import Outline


@dataclass(frozen=True)
class Contour:
    """The `points` that yield a `level` with the other inputs `held`, those `near` firms, and a `band`'s outline."""

    level: float
    points: Array
    held: dict[str, float]
    near: slice
    band: Array | None


@dataclass(frozen=True)
class IsoquantMap:
    """`limits` has the low and the high end of each axis as rows."""

    contours: list[Contour]
    limits: Array
    controls: dict[str, Any]


def isoquant_map(
    result: Result,
    levels: Any,
    inputs: Any,
    fixed: Any,
    controls: Any,
    draws: BootstrapResults | None,
    alpha: float,
    log: bool,
) -> IsoquantMap:
    state = result._state
    names = result.exog_names
    base = held_point(result._state, controls)
    pair = pair_of(state, inputs)
    units = units_at(state, base)[0]
    factor = factor_at(state, base)[0]
    if levels is None:
        curves = {
            level: isoquant_points(state, base, level, pair, fixed, 241)[0] for level in _levels(result, factor, log)
        }
    else:
        wanted = number_array(np.atleast_1d(levels), "levels", 1)
        if not 1 <= len(wanted) <= _limits.GRID:
            raise InputError(f"levels must hold 1 to {_limits.GRID} outputs.")
        curves = {
            v: isoquant(result, v, inputs, fixed, controls, 241)[names].to_numpy() / units for v in wanted.tolist()
        }
    curves = {level: x for level, x in curves.items() if len(x)}
    if not curves:
        raise InputError("With these fixed inputs no isoquant passes through the data. Give levels=, or change fixed=.")
    nearness = Nearness(state)
    frame = _frame(result, list(curves.values()), log)
    contours = []
    spans = np.ptp(np.log(frame) if log else frame, axis=0) * np.isin(np.arange(len(names)), pair)
    for level, x in curves.items():
        near = nearness.stretch(x)
        band = None
        if draws is not None and len(x[near]):
            kept = np.unique(np.linspace(near.start, near.stop - 1, 40).astype(int))
            band = (_band(result, draws, base, x[kept], spans, log, alpha) * units)[:, pair]
        contours.append(Contour(level, (x * units)[:, pair], _others(state, x[0] * units, pair), near, band))
    return IsoquantMap(contours, (frame * units)[:, pair], base.held)


def expansion_map(
    result: Result, prices: Any, outputs: Any, inputs: Any, controls: Any, alpha: float | None, log: bool
) -> tuple[IsoquantMap, Array, Array]:
    """The isoquants; the path in the two inputs; and its points on those isoquants, and then their intervals' ends."""
    state = result._state
    pair = pair_of(state, inputs)
    names = [result.exog_names[k] for k in pair]
    if outputs is None:
        outputs = _levels(result, factor_at(state, held_point(state, controls))[0], log)
    plans = expansion_path(result, prices, outputs, controls)
    maps = []
    with holding_warnings():
        for level, plan in plans.iterrows():
            fixed = plan[result.exog_names].drop(names).clip(lower=1e-100)
            maps.append(isoquant_map(result, level, inputs, fixed, controls, None, 0.05, log))
        levels = np.geomspace(plans.index.min() / 2, plans.index.max(), 41)
        path = expansion_path(result, prices, levels, controls)[names].to_numpy()
        ends = np.array([plans[names]] * 3)
        if alpha is not None and Outline(result).has_intervals:
            table = expansion_path(result, prices, outputs, controls, alpha)
            ends = table[["estimate", "lower", "upper"]].to_numpy().T.reshape(3, len(plans), -1)[:, :, pair]
    limits = np.array([np.min([item.limits[0] for item in maps], 0), np.max([item.limits[1] for item in maps], 0)])
    limits[1] = np.maximum(limits[1], 1.2 * ends[0].max(axis=0))
    return IsoquantMap([item.contours[0] for item in maps], limits, maps[0].controls), path, ends


def _others(state: State, x: Array, pair: tuple[int, int]) -> dict[str, float]:
    return {name: x[k] for k, name in enumerate(state.formula.names) if k not in pair}


def _frame(result: Result, curves: list[Array], log: bool) -> Array:
    """The low and the high end of each scaled input's axis."""
    state = result._state
    support = result._state.support
    typical = np.log(support.firms[1])
    middles = np.array([x[np.argmin(np.ptp(np.log(x + 1e-300) - typical, axis=1))] for x in curves])
    if Outline(result).skewed and not log:
        roomy = 2.2 * np.maximum(middles.max(axis=0), support.firms[1])
        return np.array([0 * typical, np.minimum(roomy, 1.1 * np.maximum(middles.max(axis=0), support.inputs[1]))])
    corners = np.vstack([support.inputs, middles, *([] if state.observations is None else [state.sample.x])])
    lowest = np.where(corners > 0, corners, np.inf).min(axis=0)
    highest = corners.max(axis=0)
    return np.array([lowest / 1.25, 1.25 * highest] if log else [0 * lowest, 1.03 * highest])


def _levels(result: Result, factor: float, log: bool) -> list[float]:
    """Five outputs among those of the data, rounded down to two digits."""
    surface = result._state.technology.surface
    support = result._state.support
    small, middle, large = surface.output(support.firms) * factor
    if log and small > 0:
        top = surface.along(support.firms[2:])(support.index[None, 1:])[1][0, 0] * factor
        levels = np.geomspace(small, np.sqrt(large * top), 5)
    elif Outline(result).skewed:
        # Any higher, and most firms would be crowded into a corner.
        levels = np.linspace(small, np.sqrt(middle * large), 6)[1:]
    else:
        levels = np.linspace(small, large, 6)[1:]
    steps = 10 ** (np.floor(np.log10(levels[levels > 0])) - 1)
    return np.unique(np.floor(levels[levels > 0] / steps) * steps).tolist()


def _band(
    result: Result, draws: BootstrapResults, base: Points, x: Array, spans: Array, log: bool, alpha: float
) -> Array:
    """The outline of how far the isoquant `x` would move if output were at either end of its interval.

    It moves across itself, as it appears on axes of these `spans`, so that the band's ends are square.
    """
    surface = result._state.technology.surface
    table = draws.conf_int("output", moved_to(base, x), alpha)
    slopes = surface.gradient(x) / surface.output(x)[:, None] * spans * (x if log else 1)
    steepness = np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-100
    sides = []
    for ends in (table.upper, table.lower):
        shortfall = np.log(table.estimate / np.clip(ends, 1e-100, 1e100)).to_numpy()[:, None]
        change = np.clip(shortfall / steepness, -0.5, 0.5) * spans * slopes / steepness
        sides.append(x * np.exp(change) if log else np.maximum(x + change, 0))
    return np.vstack([sides[0], sides[1][::-1]])


def surface_grid(
    result: Result, pair: tuple[int, int], fixed: Any, controls: Any, log: bool
) -> tuple[list[Array], dict[str, Any]]:
    """The two inputs and output on a grid, and the values at which all else is held."""
    state = result._state
    base = held_point(result._state, controls)
    units = units_at(state, base)[0]
    anchor = with_fixed(state, base, state.support.firms[1], pair, fixed)
    low, high = state.support.inputs
    low = np.maximum(low, state.support.firms[0] / 100) if log else 0 * low
    sides = (np.geomspace if log else np.linspace)(low, high, 41).T
    x = np.tile(anchor, (41, 41, 1))
    x[:, :, pair[0]], x[:, :, pair[1]] = np.meshgrid(sides[pair[0]], sides[pair[1]])
    output = output_at(state, moved_to(base, x.reshape(-1, len(anchor)))).reshape(41, 41)
    output = np.maximum(output, 1e-8 * output.max()) if log else output
    grids = [x[:, :, k] * units[k] for k in pair]
    return [*grids, output], _others(state, anchor * units, pair) | base.held
