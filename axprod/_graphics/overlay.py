"""The elasticities of several fits, against size."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._errors import InputError
from .._results.inference import conf_int
from .._results.margins import elasticities
from .._results.result import Result
from .._views.outline import Outline
from .._views.rays import typical_ray
from . import canvas
from .fonts import lettered

_MOST_FITS = 10


@lettered
def plot_overlay(fits: Mapping[str, Result], alpha: float | None, fig: Any) -> Any:
    if len(fits) > _MOST_FITS:
        raise InputError(f"A plot tells at most {_MOST_FITS} fits apart, not {len(fits)}. Compare fewer.")
    names = list(dict.fromkeys(name for fit in fits.values() for name in fit.exog_names))
    shared = [name for name in names if all(name in fit.exog_names for fit in fits.values())]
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
    title = "Along each fit's typical input mix" + ("" if alpha is None else f", with {canvas.band_note(alpha)}s")
    canvas.shared_legend(fig, axes[::-1], title)
    return fig
