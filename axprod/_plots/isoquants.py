"""Plots over two inputs or two outputs: isoquants, the expansion path, the surface and transformation curves."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _limits
from .._arrays import Array, spaced
from .._data.columns import number_array
from .._data.formula import Points
from .._economics.curves import isoquant_points
from .._economics.outputs import transformation_points
from .._errors import InputError, holding_warnings
from .._fit.points import (
    factor_at,
    held_point,
    moved_to,
    output_at,
    pair_of,
    points_at,
    reference_points,
    units_at,
    with_fixed,
)
from .._fit.state import State
from .._io.tables import figure, held_text
from .._options import flag
from .._surface.kinds import exact_mix
from . import canvas
from .canvas import finds_fonts, marks_weak_fits
from .outline import Nearness, Outline

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._results.base import Results
    from .._results.bootstrap import BootstrapResults
    from .._results.production import ProductionResults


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
    """`limits` has the low and the high end of each axis as rows. All contours have the `fixed` inputs in common."""

    contours: list[Contour]
    limits: Array
    controls: dict[str, Any]
    fixed: dict[str, float] = field(default_factory=dict)


def isoquant_map(
    result: Any,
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
    # Every curve holds the other inputs at the same amounts, which by default are the median firm's.
    anchor = with_fixed(state, base, state.support.firms[1], pair, fixed)
    fixed = _others(state, anchor * units, pair)
    if levels is None:
        usual = _levels_around(result, anchor, pair, factor) if fixed else _levels(result, factor, log)
        curves = {level: isoquant_points(state, base, level, pair, fixed, 241)[0] for level in usual}
    else:
        wanted = number_array(np.atleast_1d(levels), "levels", 1)
        if not 1 <= len(wanted) <= _limits.GRID:
            raise InputError(f"levels must hold 1 to {_limits.GRID} outputs.")
        curves = {
            v: result.isoquant(v, inputs, fixed, controls, 241)[names].to_numpy() / units for v in wanted.tolist()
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
        contours.append(Contour(level, (x * units)[:, pair], {}, near, band))
    return IsoquantMap(contours, (frame * units)[:, pair], base.held, fixed)


def expansion_map(
    result: ProductionResults, prices: Any, outputs: Any, inputs: Any, controls: Any, alpha: float | None, log: bool
) -> tuple[IsoquantMap, Array, Array]:
    """The isoquants; the path in the two inputs; and its points on those isoquants, and then their intervals' ends."""
    state = result._state
    pair = pair_of(state, inputs)
    names = [result.exog_names[k] for k in pair]
    if outputs is None:
        outputs = _levels(result, factor_at(state, held_point(state, controls))[0], log)
    plans = result.expansion_path(prices, outputs, controls)
    maps = []
    with holding_warnings():
        for level, plan in plans.iterrows():
            fixed = plan[result.exog_names].drop(names).clip(lower=1e-100)
            maps.append(isoquant_map(result, level, inputs, fixed, controls, None, 0.05, log))
        levels = np.geomspace(plans.index.min() / 2, plans.index.max(), 41)
        path = result.expansion_path(prices, levels, controls)[names].to_numpy()
        ends = np.array([plans[names]] * 3)
        if alpha is not None and Outline(result).has_intervals:
            table = result.expansion_path(prices, outputs, controls, alpha)
            ends = table[["estimate", "lower", "upper"]].to_numpy().T.reshape(3, len(plans), -1)[:, :, pair]
    limits = np.array([np.min([item.limits[0] for item in maps], 0), np.max([item.limits[1] for item in maps], 0)])
    limits[1] = np.maximum(limits[1], 1.2 * ends[0].max(axis=0))
    return (
        IsoquantMap([replace(item.contours[0], held=item.fixed) for item in maps], limits, maps[0].controls),
        path,
        ends,
    )


def _others(state: State, x: Array, pair: tuple[int, int]) -> dict[str, float]:
    return {name: x[k] for k, name in enumerate(state.formula.names) if k not in pair}


def _frame(result: Results, curves: list[Array], log: bool) -> Array:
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


def _levels(result: Results, factor: float, log: bool) -> list[float]:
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
    return _rounded(levels)


def _levels_around(result: Results, anchor: Array, pair: tuple[int, int], factor: float) -> list[float]:
    """The outputs from half to twice the pair of inputs in `anchor`, with the others as they are there."""
    x = np.tile(anchor, (5, 1))
    x[:, pair] *= np.geomspace(0.5, 2, 5)[:, None]
    return _rounded(result._state.technology.surface.output(x) * factor, 3)


def _rounded(levels: Array, digits: int = 2) -> list[float]:
    steps = 10 ** (np.floor(np.log10(levels[levels > 0])) + 1 - digits)
    return np.unique(np.floor(levels[levels > 0] / steps) * steps).tolist()


def _band(
    result: Results, draws: BootstrapResults, base: Points, x: Array, spans: Array, log: bool, alpha: float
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
    result: Results, pair: tuple[int, int], fixed: Any, controls: Any, log: bool
) -> tuple[list[Array], dict[str, Any]]:
    """The two inputs and output on a grid, and the values at which all else is held."""
    state = result._state
    base = held_point(result._state, controls)
    units = units_at(state, base)[0]
    anchor = with_fixed(state, base, state.support.firms[1], pair, fixed)
    low, high = state.support.inputs
    low = np.maximum(low, state.support.firms[0] / 100) if log else 0 * low
    sides = spaced(low, high, 41, log).T
    x = np.tile(anchor, (41, 41, 1))
    x[:, :, pair[0]], x[:, :, pair[1]] = np.meshgrid(sides[pair[0]], sides[pair[1]])
    output = output_at(state, moved_to(base, x.reshape(-1, len(anchor)))).reshape(41, 41)
    output = np.maximum(output, 1e-8 * output.max()) if log else output
    grids = [x[:, :, k] * units[k] for k in pair]
    return [*grids, output], _others(state, anchor * units, pair) | base.held


@finds_fonts
@marks_weak_fits
def plot_isoquants(
    result: Results,
    levels: Any,
    inputs: Any,
    fixed: Any,
    controls: Any,
    bootstrap: BootstrapResults | None,
    alpha: float,
    log: bool | None,
    ax: Any,
) -> Figure:
    log = log is not None and flag("log", log)
    found = isoquant_map(result, levels, inputs, fixed, controls, bootstrap, alpha, log)
    ax = canvas.new_axes(ax)
    _draw_map(result, ax, found, inputs, log, canvas.band_note(alpha))
    return _finish_map(result, ax, found, inputs, log)


def _draw_map(result: Results, ax: Any, found: IsoquantMap, inputs: Any, log: bool, note: str | None) -> None:
    fit = Outline(result)
    pair = fit.pair(inputs)
    canvas.set_scales(ax, (log, log))
    if fit.has_rows:
        # Rows with very different amounts of the fixed inputs belong to other maps.
        others = fit.rows.x[:, [fit.names.index(name) for name in found.fixed]] / list(found.fixed.values())
        near = ((others > 1 / 1.5) & (others < 1.5)).all(axis=1)
        label = f"Observations with similar {', '.join(found.fixed)}" if found.fixed else "Observations"
        firms = None if fit.private is None else fit.private[near]
        first, second = fit.rows.x[near][:, pair].T
        canvas.dots(ax, first, second, (log, log), label, found.limits[1], firms)
    for number, contour in enumerate(found.contours):
        label = f"{result.endog_names} = {figure(contour.level)}"
        label += f" at {held_text(contour.held)}" if contour.held else ""
        style = canvas.line_style(number)
        canvas.curve(ax, contour.points, contour.near, canvas.text(label), style)
        if contour.band is not None:
            ax.fill(*contour.band.T, color=style["color"], alpha=0.18, linewidth=0, label=note)
            note = None


def _finish_map(result: Results, ax: Any, found: IsoquantMap, inputs: Any, log: bool) -> Figure:
    names = result.exog_names
    pair = Outline(result).pair(inputs)
    ax.set(xlim=found.limits[:, 0], ylim=found.limits[:, 1])
    canvas.far_entry(ax)
    canvas.legend(ax, 3 if len(names) == 2 else 2)
    return canvas.finish(
        ax, (names[pair[0]], names[pair[1]]), (log, log), canvas.held_note(found.fixed | found.controls)
    )


@finds_fonts
@marks_weak_fits
def plot_expansion_path(
    result: ProductionResults,
    prices: Any,
    outputs: Any,
    inputs: Any,
    controls: Any,
    alpha: float | None,
    log: bool | None,
    ax: Any,
) -> Figure:
    log = log is not None and flag("log", log)
    found, path, ends = expansion_map(result, prices, outputs, inputs, controls, alpha, log)
    ax = canvas.new_axes(ax)
    _draw_map(result, ax, found, inputs, log, None)
    ax.plot(*path.T, color="#444444", linewidth=2.4, label="Expansion path", zorder=3)
    points = ends[0]
    half_width = np.abs(np.minimum(ends[1:], 10 * found.limits[1]) - points)
    label = "Cheapest inputs" + ("" if alpha is None else f", {100 * (1 - alpha):g}% intervals") * bool(
        half_width.any()
    )
    look = {"fmt": "o", "color": "black", "markersize": 4, "elinewidth": 0.8, "zorder": 4}
    ax.errorbar(*points.T, half_width[:, :, 1], half_width[:, :, 0], label=label, **look)
    return _finish_map(result, ax, found, inputs, log)


@finds_fonts
@marks_weak_fits
def plot_surface(
    result: Results,
    inputs: Any,
    fixed: Any,
    controls: Any,
    log: bool | None,
    ax: Any,
) -> Figure:
    pair = Outline(result).pair(inputs)
    log = Outline(result).use_logs(log)
    grids, held = surface_grid(result, pair, fixed, controls, log)
    labels = [*(result.exog_names[k] for k in pair), result.endog_names]
    note = canvas.held_note(held)
    ax = canvas.new_axes(ax, projection="3d")
    if ax.name != "3d":
        canvas.set_scales(ax, (log, log))
        levels = np.geomspace(grids[2].min(), 1.001 * grids[2].max(), 13) if log else 12
        filled = ax.contourf(*grids, levels=levels, norm="log" if log else None, cmap="cividis")
        ax.figure.colorbar(filled, ax=ax, label=canvas.text(labels[2]), format=lambda v, _: figure(float(f"{v:.3g}")))
        return canvas.finish(ax, (labels[0], labels[1]), (log, log), note)
    # matplotlib's own logarithmic scale does not work in three dimensions.
    drawn = [np.log10(grid) if log else grid for grid in grids]
    ax.plot_surface(*drawn, cmap="cividis", rstride=2, cstride=2, edgecolor="white", linewidth=0.3)
    for axis, grid, label in zip((ax.xaxis, ax.yaxis, ax.zaxis), grids, labels, strict=True):
        if log:
            ticks, texts = canvas.round_ticks(grid.min(), 1.001 * grid.max())
            axis.set_ticks(np.log10(ticks), texts)
        axis.set_label_text(canvas.text(label) + " (log scale)" * log)
        axis.set_tick_params(labelsize="small")
        axis.set_pane_color("white")
        axis.labelpad = 9
    ax.view_init(24, -128)
    ax.set_box_aspect(None, zoom=0.9)
    ax.set_title(canvas.text(note), loc="left", fontsize="small", color="#444444")
    # Older matplotlib projects the labels only as it draws them, and a layout that measures them earlier fails.
    whole = getattr(ax.figure, "figure", ax.figure)
    ax.set_in_layout(False)
    whole.draw_without_rendering()
    ax.set_in_layout(True)
    return whole


def transformation_map(result: Results, at: Any, outputs: Any) -> tuple[tuple[int, int], list[Contour], Array]:
    """The columns of the two outputs, a curve for each point, and the far corner of the frame."""
    state = result._state
    pair = pair_of(state, outputs, role="output")
    bases = reference_points(state, state.support.firms) if at is None else points_at(state, at)
    if not (1 <= len(bases.index) <= _limits.GRID and bases.complete.all()):
        raise InputError(f"at must hold 1 to {_limits.GRID} complete points.")
    nearness = Nearness(state)
    curves = []
    for number in range(len(bases.x)):
        x = transformation_points(state, bases.take(np.array([number])), pair, 181)
        amounts = x * state.scales.inputs
        held = {name: amounts[0, k] for k, name in enumerate(state.formula.names) if k not in pair}
        x[:, state.kind.outputs] = exact_mix(x[:, state.kind.outputs])
        curves.append(Contour(number, amounts[:, pair], held, nearness.stretch(x), None))
    return pair, curves, 1.15 * np.max([curve.points.max(axis=0) for curve in curves], axis=0)


@finds_fonts
def plot_transformation(result: Results, at: Any, outputs: Any, ax: Any) -> Figure:
    fit = Outline(result)
    pair, curves, corner = transformation_map(result, at, outputs)
    ax = canvas.new_axes(ax)
    if fit.has_rows:
        canvas.dots(
            ax, fit.rows.x[:, pair[0]], fit.rows.x[:, pair[1]], (False, False), within=corner, firms=fit.private
        )
    for number, curve in enumerate(curves):
        canvas.curve(ax, curve.points, curve.near, canvas.text(held_text(curve.held)), canvas.line_style(number))
    ax.set(xlim=(0, corner[0]), ylim=(0, corner[1]))
    canvas.far_entry(ax)
    canvas.legend(ax, 2)
    return canvas.finish(ax, (fit.names[pair[0]], fit.names[pair[1]]))
