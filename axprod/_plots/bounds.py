"""The plot of the bounds that expenditures give."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import canvas


@canvas.finds_fonts
def plot_bounds(result: Any, alpha: float, ax: Any) -> Any:
    table = result.bounds(alpha)
    ax = canvas.new_axes(ax)
    places = np.arange(len(table))
    blue = canvas.line_style(0)["color"]
    ax.axvline(1, color=canvas.GREY, linewidth=0.8)
    ax.plot(table.estimate, places, "o", color="black", markersize=4, label="Estimate", zorder=4)
    ax.hlines(places, table.lower_bound, table.upper_bound, blue, linewidth=10, alpha=0.45, label="Identified set")
    ax.hlines(places, table.lower, table.upper, blue, linewidth=1.4, label=f"{100 * (1 - alpha):g}% interval")
    ax.set(xlim=(min(table.lower.min(), 0), None), ylim=(len(table) - 0.5, -0.5))
    note = "The accounts contradict the assumptions" if table.lower_bound.isna().all() else ""
    figure = canvas.finish(ax, ("Average over the rows", ""), note=note)
    labels = [*(canvas.text(f"Elasticity of {name}") for name in table.index[:-2]), "Returns to scale", "Markup"]
    ax.set_yticks(places, labels)
    canvas.legend(ax, 3)
    return figure
