"""The average elasticities of several fits, one under another."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._results.inference import average_elasticities
from .._results.result import Result
from . import canvas
from .fonts import lettered

_SURVIVES = {"color": "#0072B2", "markerfacecolor": "#0072B2", "label": "Survives its tests"}
_OTHERWISE = {"color": "#666666", "markerfacecolor": "white", "label": "Weak, rejected or not tested"}


@lettered
def plot_forest(fits: Mapping[str, Result], verdicts: Mapping[str, str], alpha: float | None, fig: Any) -> Any:
    tables = {name: average_elasticities(fit, alpha=0.05 if alpha is None else alpha) for name, fit in fits.items()}
    names = next(iter(tables.values())).index
    fig = canvas.new_figure(fig, max(9.6, 2.4 + 1.8 * len(names)), 1.5 + 0.34 * len(fits))
    axes = list(fig.subplots(1, len(names), sharey=True))
    axes[-1].axvline(1, color=canvas.GREY, linewidth=0.8)
    for name, ax in zip(names, axes, strict=True):
        for place, (label, table) in enumerate(tables.items()):
            row = table.loc[name]
            look = _SURVIVES if verdicts[label] == "survives" else _OTHERWISE
            if alpha is not None:
                ax.plot([row.lower, row.upper], [place, place], color=look["color"], linewidth=1.4)
            ax.plot(row.estimate, place, marker="o", linestyle="none", clip_on=False, **look)
        ax.set_xlim(left=0)
        canvas.finish(ax, (f"Elasticity of {name}", ""))
    axes[0].set_yticks(range(len(fits)), [f"{label} ({verdicts[label]})" for label in fits])
    axes[0].set_ylim(len(fits) - 0.5, -0.5)
    entries = {label: handle for handle, label in zip(*axes[0].get_legend_handles_labels(), strict=True)}
    title = "Averages over the rows" + ("" if alpha is None else f", with {100 * (1 - alpha):g}% intervals")
    canvas.shared_legend(fig, axes, title, entries)
    return fig
