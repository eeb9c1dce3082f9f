"""The isoquant map and the surface."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _limits
from .._arrays import Array
from .._errors import InputError
from .._frames.arguments import flag
from .._frames.columns import number_array
from .._frames.formula import Points
from .._results.bootstrap import BootstrapResults
from .._results.describe import figure, held_text
from .._results.inference import own_draws
from .._results.points import factor_at, held_point, moved_to, output_at, pair_of, with_fixed
from .._results.result import Result
from .._results.technology import isoquant, isoquant_points
from . import canvas
from .nearness import Nearness


def plot_isoquants(
    self: Result,
    levels: Any = None,
    inputs: Any = None,
    fixed: Any = None,
    controls: Any = None,
    bootstrap: BootstrapResults | None = None,
    alpha: float = 0.05,
    log: bool | None = None,
    ax: Any = None,
) -> Any:
    """The isoquant map over the data. Curves are faint where they run far from any firm.

    Parameters
    ----------
    levels : list of float, optional
        The outputs; the default is five, from small to large firms.
    inputs, fixed, controls : optional
        As for `isoquant`. The plot states the values that it holds.
    bootstrap : BootstrapResults, optional
        Draws for pointwise bands, which carry the interval for output over to the inputs.
    alpha : float
        One less the bands' confidence level.
    log : bool, optional
        Logarithmic axes, which show every firm but hide convexity: on them even a straight isoquant bows outwards.
        By default the axes are linear, and on skewed data they leave out the largest firms.
    ax : Axes, optional

    Returns
    -------
    Figure

    Examples
    --------
    >>> figure = result.plot_isoquants(levels=[0.1, 0.3, 1.0])
    """
    state, names, base = self._state, self.exog_names, held_point(self._state, controls)
    pair, log, draws = (
        pair_of(state, inputs),
        log is not None and flag("log", log),
        own_draws(state, bootstrap, alpha),
    )
    units, factor = state.scales.inputs, factor_at(state, base)[0]
    if levels is None:
        curves = {
            level: isoquant_points(state, level / factor, pair, fixed, 241)[0] for level in _levels(self, factor, log)
        }
    else:
        wanted = number_array(np.atleast_1d(levels), "levels", 1)
        if not 1 <= len(wanted) <= _limits.GRID:
            raise InputError(f"levels must hold 1 to {_limits.GRID} outputs.")
        curves = {v: isoquant(self, v, inputs, fixed, controls, 241)[names].to_numpy() / units for v in wanted.tolist()}
    curves = {level: x for level, x in curves.items() if len(x)}
    if not curves:
        raise InputError("With these fixed inputs no isoquant passes through the data. Give levels=, or change fixed=.")
    ax = canvas.new_axes(ax)
    canvas.set_scales(ax, (log, log))
    nearness, frame = Nearness(state), _frame(self, list(curves.values()), log)
    limits, spans = (frame * units)[:, pair], np.ptp(np.log(frame) if log else frame, axis=0)
    spans *= np.isin(np.arange(len(names)), pair)
    if state.observations is not None:
        canvas.dots(ax, state.data.x[:, pair[0]], state.data.x[:, pair[1]], (log, log), within=limits[1])
    note: str | None = canvas.band_note(alpha)
    for number, (level, x) in enumerate(curves.items()):
        style, near = canvas.line_style(number), nearness.stretch(x)
        held = {names[k]: x[0, k] * units[k] for k in range(len(names)) if k not in pair}
        label = f"{self.endog_names} = {figure(level)}" + (f" at {held_text(held)}" if held else "")
        canvas.curve(ax, (x * units)[:, pair], near, canvas.text(label), style)
        if draws is not None and len(x[near]):
            kept = np.unique(np.linspace(near.start, near.stop - 1, 40).astype(int))
            outline = _band(self, draws, base, x[kept], spans, log, alpha) * units
            ax.fill(*outline[:, pair].T, color=style["color"], alpha=0.18, linewidth=0, label=note)
            note = None
    ax.set(xlim=limits[:, 0], ylim=limits[:, 1])
    canvas.far_entry(ax)
    canvas.legend(ax, 3 if len(names) == 2 else 2)
    return canvas.finish(ax, (names[pair[0]], names[pair[1]]), (log, log), canvas.held_note(base.held))


def _frame(result: Result, curves: list[Array], log: bool) -> Array:
    """The low and the high end of each scaled input's axis."""
    state, support = result._state, result._state.support
    typical = np.log(support.firms[1])
    middles = np.array([x[np.argmin(np.ptp(np.log(x + 1e-300) - typical, axis=1))] for x in curves])
    if canvas.is_skewed(state) and not log:
        return np.array([0 * typical, 2.2 * np.maximum(middles.max(axis=0), support.firms[1])])
    corners = np.vstack([support.inputs, middles, *([] if state.observations is None else [state.sample.x])])
    lowest, highest = np.where(corners > 0, corners, np.inf).min(axis=0), corners.max(axis=0)
    return np.array([lowest / 1.25, 1.25 * highest] if log else [0 * lowest, 1.03 * highest])


def _levels(result: Result, factor: float, log: bool) -> list[float]:
    """Five outputs among those of the data, rounded down to two digits."""
    surface, support = result._state.technology.surface, result._state.support
    small, middle, large = surface.output(support.firms) * factor
    if log and small > 0:
        top = surface.along(support.firms[2:])(support.index[None, 1:])[1][0, 0] * factor
        levels = np.geomspace(small, np.sqrt(large * top), 5)
    elif canvas.is_skewed(result._state):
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
    surface, table = result._state.technology.surface, draws.conf_int("output", moved_to(base, x), alpha)
    slopes = surface.gradient(x) / surface.output(x)[:, None] * spans * (x if log else 1)
    steepness, sides = np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-100, []
    for ends in (table.upper, table.lower):
        shortfall = np.log(table.estimate / np.clip(ends, 1e-100, 1e100)).to_numpy()[:, None]
        change = np.clip(shortfall / steepness, -0.5, 0.5) * spans * slopes / steepness
        sides.append(x * np.exp(change) if log else np.maximum(x + change, 0))
    return np.vstack([sides[0], sides[1][::-1]])


def plot_surface(
    self: Result,
    inputs: Any = None,
    fixed: Any = None,
    controls: Any = None,
    log: bool | None = None,
    ax: Any = None,
) -> Any:
    """Output over the observed ranges of two inputs, in three dimensions.

    Parameters
    ----------
    inputs : pair of str, optional
        The default is the first two.
    fixed : dict, optional
        Values of the other inputs; the default is the median firm's.
    controls : dict, optional
        The default is their reference.
    log : bool, optional
        Logarithmic axes; the default if the data are skewed.
    ax : Axes, optional
        On two-dimensional axes the surface is drawn as filled contours.

    Returns
    -------
    Figure

    Examples
    --------
    >>> figure = result.plot_surface()
    """
    state, names, base = self._state, self.exog_names, held_point(self._state, controls)
    pair, log, units = pair_of(state, inputs), canvas.use_logs(state, log), state.scales.inputs
    anchor, (low, high) = with_fixed(state, state.support.firms[1], pair, fixed), state.support.inputs
    low = np.maximum(low, state.support.firms[0] / 100) if log else 0 * low
    sides = (np.geomspace if log else np.linspace)(low, high, 41).T
    x = np.tile(anchor, (41, 41, 1))
    x[:, :, pair[0]], x[:, :, pair[1]] = np.meshgrid(sides[pair[0]], sides[pair[1]])
    output = output_at(state, moved_to(base, x.reshape(-1, len(names)))).reshape(41, 41)
    output = np.maximum(output, 1e-8 * output.max()) if log else output
    grids = [x[:, :, k] * units[k] for k in pair] + [output]
    labels = [names[pair[0]], names[pair[1]], self.endog_names]
    note = canvas.held_note({names[k]: anchor[k] * units[k] for k in range(len(names)) if k not in pair} | base.held)
    ax = canvas.new_axes(ax, projection="3d")
    if ax.name != "3d":
        canvas.set_scales(ax, (log, log))
        levels = np.geomspace(output.min(), 1.001 * output.max(), 13) if log else 12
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
