"""Plots of several fits: their average elasticities, and their elasticities or outputs against size."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .._errors import InputError
from .._surface.kinds import Cost
from . import canvas
from .canvas import finds_fonts
from .outline import Outline
from .rays import at_reference, moved_rows, typical_ray

if TYPE_CHECKING:
    from .._results.base import Results


_SURVIVES = {"color": "#0072B2", "markerfacecolor": "#0072B2", "label": "Survives its tests"}
_OTHERWISE = {"color": "#666666", "markerfacecolor": "white", "label": "Weak, rejected or not tested"}

_MOST_FITS = 10


@finds_fonts
def plot_forest(fits: Mapping[str, Results], verdicts: Mapping[str, str], alpha: float | None, fig: Any) -> Any:
    tables = {name: fit.average_elasticities(alpha=0.05 if alpha is None else alpha) for name, fit in fits.items()}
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


def _check_count(fits: Mapping[str, Results]) -> None:
    if len(fits) > _MOST_FITS:
        raise InputError(f"A plot tells at most {_MOST_FITS} fits apart, not {len(fits)}. Compare fewer.")


@finds_fonts
def plot_levels(fits: Mapping[str, Results], alpha: float | None, fig: Any, average: bool) -> Any:
    _check_count(fits)
    first = next(iter(fits.values()))
    if any({*fit.exog_names} != {*first.exog_names} or fit.endog_names != first.endog_names for fit in fits.values()):
        raise InputError("These fits differ in their inputs or their output, so only kind='elasticities' suits them.")
    if any(Outline(fit).several_outputs for fit in fits.values()):
        raise InputError("With several outputs, only kind='elasticities' sets fits side by side.")
    cost = isinstance(Outline(first).kind, Cost)
    name = first.exog_names[0]
    ray = typical_ray(first)
    per = ray[name] if average else 1.0
    log = Outline(first).skewed
    ax = canvas.new_figure(fig, 6.4, 5.2).add_subplot()
    canvas.set_scales(ax, (log, log))
    if Outline(first).has_rows and not cost:
        size, output = moved_rows(first, ray)
        canvas.dots(ax, size, output / (size if average else 1), (log, log), "Observations, moved to this mix")
    for number, (label, fit) in enumerate(fits.items()):
        points = at_reference(fit, ray)
        style = canvas.line_style(number)
        ax.plot(ray[name], fit.predict(points) / per, label=canvas.text(label), **style)
        if alpha is not None and Outline(fit).has_intervals:
            note = canvas.band_note(alpha) if number == len(fits) - 1 else None
            canvas.band(ax, ray[name], fit.conf_int("output", points, alpha).div(per, axis=0), style["color"], note)
    canvas.legend(ax, 2)
    height = f"Average {'cost' if cost else 'product'}: {first.endog_names} / {name}" if average else first.endog_names
    return canvas.finish(ax, (name, height), (log, log), f"Along the typical {'output' if cost else 'input'} mix")


@finds_fonts
def plot_overlay(fits: Mapping[str, Results], alpha: float | None, fig: Any) -> Any:
    _check_count(fits)
    names = list(dict.fromkeys(name for fit in fits.values() for name in Outline(fit).names))
    shared = [name for name in names if all(name in Outline(fit).ray_names for fit in fits.values())]
    if not shared:
        raise InputError("These fits have no input in common by which to measure size. Plot each on its own.")
    fig, axes = canvas.panels(fig, len(names) + 1)
    panels = dict(zip([*names, "scale"], axes, strict=True))
    log = any(Outline(f).skewed for f in fits.values())
    panels["scale"].axhline(1, color=canvas.GREY, linewidth=0.8)
    for number, (label, fit) in enumerate(fits.items()):
        label += " (weakly identified)" if Outline(fit).weak else ""
        ray = typical_ray(fit)
        style = canvas.line_style(number)
        bands = None if alpha is None or not Outline(fit).has_intervals else fit.conf_int("elasticities", ray, alpha)
        for name, values in fit.elasticities(ray).items():
            panels[name].plot(ray[shared[0]], values, label=canvas.text(label), **style)
            if bands is not None:
                canvas.band(panels[name], ray[shared[0]], bands.xs(name, level=-1), style["color"])
    for name, ax in panels.items():
        canvas.set_scales(ax, (log, False))
        canvas.frame_lines(ax, 0.4)
        canvas.finish(ax, (shared[0], f"Elasticity of {name}"), (log, False))
    title = "Along each fit's typical mix" + ("" if alpha is None else f", with {canvas.band_note(alpha)}s")
    canvas.shared_legend(fig, axes[::-1], title)
    return fig
