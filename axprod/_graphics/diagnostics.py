"""Residuals against fitted output."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._results.result import Result
from .._views.aggregation import has_enough
from .._views.outline import Outline
from . import canvas
from .fonts import lettered
from .marks import marked

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@lettered
@marked
def plot_residuals(self: Result, log: bool | None = None, ax: Any = None) -> Figure:
    """Residuals against fitted output, with their means in bins of equal count.

    Parameters
    ----------
    log : bool, optional
        A logarithmic axis for fitted output, with residuals relative to it; the default if the data are skewed.
    ax : Axes, optional

    Returns
    -------
    Figure

    Examples
    --------
    >>> figure = result.plot_residuals()
    """
    log = Outline(self).use_logs(log)
    rows = Outline(self).rows
    fitted = Outline(self).fitted
    weights = rows.weights
    residuals = (rows.y - fitted) / (np.where(fitted > 0, fitted, np.nan) if log else 1)
    ax = canvas.new_axes(ax)
    canvas.set_scales(ax, (log, False))
    order = np.argsort(fitted)
    bins = np.array_split(order[~np.isnan(residuals[order])], int(np.clip(len(fitted) ** 0.4, 2, 20)))
    if (firms := Outline(self).private) is not None:
        bins = [part for part in bins if has_enough(firms[part])]
    means = [
        (np.median(fitted[part]), np.average(residuals[part], weights=weights[part])) for part in bins if len(part)
    ]
    canvas.dots(ax, fitted, residuals, (log, False), firms=firms)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.plot(
        *np.reshape(means, (-1, 2)).T,
        marker="o",
        markersize=4,
        label="Mean in bins",
        **canvas.line_style(0) | {"linestyle": "-"},
    )
    label = "Residual / fitted" if log else "Residual"
    if log and firms is None and np.nanmax(np.abs(residuals)) > 4:
        ax.set_yscale("symlog", linthresh=1, linscale=1.5)
        label += " (log scale beyond ±1)"
    canvas.legend(ax, 2)
    return canvas.finish(ax, (f"Fitted {Outline(self).explained}", label), (log, False))
