"""The elasticities of several fits, against size."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._results.inference import conf_int
from .._results.margins import elasticities
from .._results.result import Result
from . import canvas

_MOST_FITS = 10


def _typical_ray(result: Result) -> pd.DataFrame:
    """Through the median firm, over all but the outermost rows, and within the range of every input."""
    state = result._state
    firms = state.support.firms
    x = firms[[0, 2]] if state.observations is None else state.sample.x[(state.sample.x > 0).all(axis=1)]
    sizes = np.log((x if len(x) else firms) / firms[1]).mean(axis=1)
    edges = np.log(state.support.inputs / firms[1] + 1e-9)
    low, high = max(np.quantile(sizes, 0.02), edges[0].max()), min(np.quantile(sizes, 0.98), edges[1].min())
    sizes = np.exp(np.linspace(low, high, 61))
    return pd.DataFrame(np.outer(sizes, firms[1] * state.scales.inputs), columns=result.exog_names)


def plot_overlay(fits: Mapping[str, Result], alpha: float | None, fig: Any) -> Any:
    if len(fits) > _MOST_FITS:
        raise InputError(f"A plot tells at most {_MOST_FITS} fits apart, not {len(fits)}. Compare fewer.")
    names = list(dict.fromkeys(name for fit in fits.values() for name in fit.exog_names))
    shared = [name for name in names if all(name in fit.exog_names for fit in fits.values())]
    if not shared:
        raise InputError("These fits have no input in common by which to measure size. Plot each on its own.")
    fig, axes = canvas.panels(fig, len(names) + 1)
    panels, log = (
        dict(zip([*names, "scale"], axes, strict=True)),
        any(canvas.is_skewed(f._state) for f in fits.values()),
    )
    panels["scale"].axhline(1, color=canvas.GREY, linewidth=0.8)
    for number, (label, fit) in enumerate(fits.items()):
        ray, style = _typical_ray(fit), canvas.line_style(number)
        bands = None if alpha is None or fit._state.certainty is None else conf_int(fit, "elasticities", ray, alpha)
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
