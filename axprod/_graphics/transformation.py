"""The trade between two outputs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._results.describe import held_text
from .._results.result import Result
from .._views.outline import Outline
from .._views.transformation import transformation_map
from . import canvas
from .fonts import lettered

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@lettered
def plot_transformation(self: Result, at: Any = None, outputs: Any = None, ax: Any = None) -> Figure:
    """Transformation curves over the data. They are faint where they run far from any firm.

    Parameters
    ----------
    at : DataFrame or dict, optional
        The inputs of each curve. The default is those of a small, a median and a large firm.
    outputs : pair of str, optional
        The default is the first two. Any others stay at their fitted values, which the legend states.
    ax : Axes, optional

    Returns
    -------
    Figure

    Examples
    --------
    >>> figure = several.plot_transformation()
    """
    fit = Outline(self)
    pair, curves, corner = transformation_map(self, at, outputs)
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
