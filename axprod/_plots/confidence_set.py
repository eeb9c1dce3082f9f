"""The plot of a correction's confidence sets: the p-value of the moments at each value of an average elasticity."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._economics.confidence_set import confidence_set, conventional, profile_of
from .._estimation.gmm.profile import VALUES
from .._fit.state import State
from . import canvas


@canvas.finds_fonts
def plot_confidence_set(state: State, alpha: float, fig: Any) -> Any:
    sets, usual, points = confidence_set(state, alpha), conventional(state, alpha), profile_of(state)
    fig, axes = canvas.panels(fig, len(usual))
    level = f"{100 * (1 - alpha):g}%"
    blue, black = canvas.line_style(0)["color"], canvas.line_style(1)["color"]
    for ax, values, (name, row) in zip(axes, points.with_sum.T, usual.iterrows(), strict=True):
        own = sets.loc[[name]]
        places = np.rint(np.maximum(values, 0) / VALUES[1]).astype(int)
        pvalues = np.zeros(max(places.max(initial=0) + 2, len(VALUES)))
        np.maximum.at(pvalues, places, points.pvalues)
        ax.plot(VALUES[1] * np.arange(len(pvalues)), pvalues, color=blue, label="p-value of the moments")
        for number, piece in enumerate(own.itertuples()):
            label = None if number else f"{level} set, valid at any strength"
            ax.axvspan(piece.lower, piece.upper, color=blue, alpha=0.15, linewidth=0, label=label)
        ax.axhline(alpha, color=canvas.GREY, linewidth=0.8)
        ax.plot([row.lower, row.upper], [-0.07] * 2, color=black, label=f"Estimate and conventional {level} interval")
        ax.plot(row.estimate, -0.07, "o", color=black, markersize=4)
        margin = 0.1 + 0.1 * (own.upper.max() - own.lower.min())
        ax.set(
            xlim=(max(own.lower.min() - margin, min(own.lower.min(), 0)), own.upper.max() + margin), ylim=(-0.14, 1.04)
        )
        canvas.finish(ax, (f"Average elasticity of {name}", "p-value" * (ax is axes[0])))
    canvas.shared_legend(fig, axes)
    return fig
