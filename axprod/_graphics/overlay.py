"""The elasticities or the outputs of several fits, against size."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._errors import InputError
from .._results.fit import predict
from .._results.inference import conf_int
from .._results.margins import elasticities
from .._results.result import Result
from .._views.outline import Outline
from .._views.rays import at_reference, moved_rows, typical_ray
from . import canvas
from .fonts import lettered

_MOST_FITS = 10


def _check_count(fits: Mapping[str, Result]) -> None:
    if len(fits) > _MOST_FITS:
        raise InputError(f"A plot tells at most {_MOST_FITS} fits apart, not {len(fits)}. Compare fewer.")


@lettered
def plot_levels(fits: Mapping[str, Result], alpha: float | None, fig: Any, average: bool) -> Any:
    _check_count(fits)
    first = next(iter(fits.values()))
    if any({*fit.exog_names} != {*first.exog_names} or fit.endog_names != first.endog_names for fit in fits.values()):
        raise InputError("These fits differ in their inputs or their output, so only kind='elasticities' suits them.")
    if any(Outline(fit).several_outputs for fit in fits.values()):
        raise InputError("With several outputs, only kind='elasticities' sets fits side by side.")
    cost = Outline(first).cost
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
        ax.plot(ray[name], predict(fit, points) / per, label=canvas.text(label), **style)
        if alpha is not None and Outline(fit).has_intervals:
            note = canvas.band_note(alpha) if number == len(fits) - 1 else None
            canvas.band(ax, ray[name], conf_int(fit, "output", points, alpha).div(per, axis=0), style["color"], note)
    canvas.legend(ax, 2)
    height = f"Average {'cost' if cost else 'product'}: {first.endog_names} / {name}" if average else first.endog_names
    return canvas.finish(ax, (name, height), (log, log), f"Along the typical {'output' if cost else 'input'} mix")


@lettered
def plot_overlay(fits: Mapping[str, Result], alpha: float | None, fig: Any) -> Any:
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
        bands = None if alpha is None or not Outline(fit).has_intervals else conf_int(fit, "elasticities", ray, alpha)
        for name, values in elasticities(fit, ray).items():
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
