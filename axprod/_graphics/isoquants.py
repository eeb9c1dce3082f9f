"""The isoquant map and the surface."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._options import flag
from .._results.bootstrap import BootstrapResults
from .._results.describe import figure, held_text
from .._results.result import Result
from .._views.isoquants import IsoquantMap, expansion_map, isoquant_map, surface_grid
from .._views.outline import Outline
from . import canvas
from .fonts import lettered
from .marks import marked

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@lettered
@marked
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
) -> Figure:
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
    log = log is not None and flag("log", log)
    found = isoquant_map(self, levels, inputs, fixed, controls, Outline(self).draws(bootstrap, alpha), alpha, log)
    ax = canvas.new_axes(ax)
    _draw_map(self, ax, found, inputs, log, canvas.band_note(alpha))
    return _finish_map(self, ax, found, inputs, log)


def _draw_map(result: Result, ax: Any, found: IsoquantMap, inputs: Any, log: bool, note: str | None) -> None:
    fit = Outline(result)
    pair = fit.pair(inputs)
    canvas.set_scales(ax, (log, log))
    if fit.has_rows:
        canvas.dots(
            ax, fit.rows.x[:, pair[0]], fit.rows.x[:, pair[1]], (log, log), within=found.limits[1], firms=fit.private
        )
    for number, contour in enumerate(found.contours):
        label = f"{result.endog_names} = {figure(contour.level)}"
        label += f" at {held_text(contour.held)}" if contour.held else ""
        style = canvas.line_style(number)
        canvas.curve(ax, contour.points, contour.near, canvas.text(label), style)
        if contour.band is not None:
            ax.fill(*contour.band.T, color=style["color"], alpha=0.18, linewidth=0, label=note)
            note = None


def _finish_map(result: Result, ax: Any, found: IsoquantMap, inputs: Any, log: bool) -> Figure:
    names = result.exog_names
    pair = Outline(result).pair(inputs)
    ax.set(xlim=found.limits[:, 0], ylim=found.limits[:, 1])
    canvas.far_entry(ax)
    canvas.legend(ax, 3 if len(names) == 2 else 2)
    return canvas.finish(ax, (names[pair[0]], names[pair[1]]), (log, log), canvas.held_note(found.controls))


@lettered
@marked
def plot_expansion_path(
    self: Result,
    prices: Any,
    outputs: Any = None,
    inputs: Any = None,
    controls: Any = None,
    alpha: float | None = 0.05,
    log: bool | None = None,
    ax: Any = None,
) -> Figure:
    """The cheapest inputs as output grows, over the isoquants that they touch.

    Parameters
    ----------
    prices, controls : dict, Series or sequence
        As for `expansion_path`.
    outputs : list of float, optional
        Those of the isoquants; the default is five. Any other inputs are at their cheapest on each.
    inputs, log, ax : optional
        As for `plot_isoquants`.
    alpha : float or None
        One less the confidence level of the bars, which are each input's interval; None for no bars.

    Returns
    -------
    Figure

    Examples
    --------
    >>> figure = result.plot_expansion_path({"L": 1.0, "K": 1.0})
    """
    log = log is not None and flag("log", log)
    found, path, ends = expansion_map(self, prices, outputs, inputs, controls, alpha, log)
    ax = canvas.new_axes(ax)
    _draw_map(self, ax, found, inputs, log, None)
    ax.plot(*path.T, color="#444444", linewidth=2.4, label="Expansion path", zorder=3)
    points = ends[0]
    reach = np.abs(np.minimum(ends[1:], 10 * found.limits[1]) - points)
    label = "Cheapest inputs" + ("" if alpha is None else f", {100 * (1 - alpha):g}% intervals") * bool(reach.any())
    look = {"fmt": "o", "color": "black", "markersize": 4, "elinewidth": 0.8, "zorder": 4}
    ax.errorbar(*points.T, reach[:, :, 1], reach[:, :, 0], label=label, **look)
    return _finish_map(self, ax, found, inputs, log)


@lettered
@marked
def plot_surface(
    self: Result,
    inputs: Any = None,
    fixed: Any = None,
    controls: Any = None,
    log: bool | None = None,
    ax: Any = None,
) -> Figure:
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
    pair = Outline(self).pair(inputs)
    log = Outline(self).use_logs(log)
    grids, held = surface_grid(self, pair, fixed, controls, log)
    labels = [*(self.exog_names[k] for k in pair), self.endog_names]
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
