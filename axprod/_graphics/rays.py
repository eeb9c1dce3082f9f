"""Output and the elasticity of scale along rays from the origin."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _limits
from .._errors import InputError
from .._frames.formula import Points
from .._results.bootstrap import BootstrapResults
from .._results.describe import mix_text
from .._results.peaks import peak_values
from .._results.verdicts import VerdictResults
from . import canvas

_MARKS: dict[str, tuple[str, dict[str, Any]]] = {
    "Inflection point": ("inflection", {"marker": "o", "markerfacecolor": "white"}),
    "Most productive scale": ("mpss", {"marker": "D"}),
}


@dataclass(frozen=True)
class _Ray:
    """Points along one ray over the observed sizes, and the input on the horizontal axis."""

    points: Points
    axis: int
    label: str
    style: dict[str, Any]


def _rays(result: VerdictResults, through: Any, inputs: Any, log: bool) -> list[_Ray]:
    state, names = result._state, result.exog_names
    pair = (0, 0) if inputs is None and len(names) == 1 else result._pair(inputs)
    chosen = {1: [0], 2: [0, 2, 4]}.get(len(names), [1 + pair[0], 0, 1 + pair[1]])
    bases = result._reference_points(state.support.mixes[chosen]) if through is None else result._points(through)
    if not (1 <= len(bases.index) <= _limits.GRID and bases.complete.all() and bases.x[:, pair[0]].all()):
        raise InputError(f"through must hold 1 to {_limits.GRID} complete points with {names[pair[0]]} above zero.")
    z, rays = state.support.sizes(121, log), []
    for number, x in enumerate(bases.x):
        sizes = state.technology.surface.isoquants.size(x[None], z[None])[0]
        points = result._moved(bases.take(np.array([number])), np.outer(sizes, x / x.mean()))
        ratios = [mix_text(names, x * state.scales.inputs, (pair[0], k)) for k in range(len(names)) if k != pair[0]]
        rays.append(_Ray(points, pair[0], canvas.text(", ".join(ratios) or "Fit"), canvas.line_style(number)))
    return rays


def _draw(result: VerdictResults, ax: Any, rays: list[_Ray], quantity: str, draws: Any, alpha: float) -> None:
    for ray in rays:
        size = ray.points.x[:, ray.axis] * result._state.scales.inputs[ray.axis]
        values = result._output(ray.points) if quantity == "output" else result._elasticities(ray.points)[:, -1]
        ax.plot(size, values, label=ray.label, **ray.style)
        if draws is not None:
            known = ~np.isnan(values)
            table = draws.conf_int(quantity, result._moved(ray.points, ray.points.x[known]), alpha)
            # A band's far ends must not set the limits.
            limits, label = ax.dataLim.frozen(), canvas.band_note(alpha) if ray is rays[-1] else None
            ax.fill_between(
                size[known], table.lower, table.upper, color=ray.style["color"], alpha=0.14, lw=0, label=label
            )
            if quantity == "output":
                ax.dataLim.set(limits)


def plot_rays(
    self: VerdictResults,
    through: Any = None,
    inputs: Any = None,
    bootstrap: BootstrapResults | None = None,
    alpha: float = 0.05,
    log: bool | None = None,
    ax: Any = None,
) -> Any:
    """The S-curves, with the inflection point and the most productive scale marked where they are interior.

    Parameters
    ----------
    through : DataFrame or dict, optional
        A point on each ray. The default is three mixes from the data.
    inputs : pair of str, optional
        The input on the horizontal axis, and the one whose intensity differs between the default rays.
    bootstrap : BootstrapResults, optional
        Draws for pointwise bands.
    alpha : float
        One less the bands' confidence level.
    log : bool, optional
        Logarithmic axes; the default if the data are skewed.
    ax : Axes, optional

    Returns
    -------
    Figure

    Examples
    --------
    >>> figure = result.plot_rays(through={"L": [1, 1], "K": [0.2, 0.8]})
    """
    state, log, draws = self._state, canvas.use_logs(self._state, log), self._own(bootstrap, alpha)
    rays, ax = _rays(self, through, inputs, log), canvas.new_axes(ax)
    axis = rays[0].axis
    canvas.set_scales(ax, (log, log))
    if state.observations is not None:
        canvas.dots(ax, state.data.x[:, axis], state.data.y, (log, log))
    _draw(self, ax, rays, "output", draws, alpha)
    for label, (criterion, mark) in _MARKS.items():
        found = 0
        for ray in rays:
            values, inside = peak_values(state, self._moved(ray.points, ray.points.x[:1]), criterion)
            ax.plot(*values[inside][:, [axis, -1]].T, color=ray.style["color"], linestyle="none", zorder=4, **mark)
            found += inside[0]
        label += "" if found == len(rays) else " (where inside the data)" if found else " (not inside the data)"
        ax.plot([], [], color="#444444", linestyle="none", label=label, **mark)
    canvas.legend(ax, 2)
    return canvas.finish(
        ax, (self.exog_names[axis], self.endog_names), (log, log), canvas.held_note(rays[0].points.held)
    )


def plot_elasticity(
    self: VerdictResults,
    through: Any = None,
    inputs: Any = None,
    bootstrap: BootstrapResults | None = None,
    alpha: float = 0.05,
    log: bool | None = None,
    ax: Any = None,
) -> Any:
    """The elasticity of scale against size, on the rays of `plot_rays` and with its parameters.

    Returns
    -------
    Figure

    Examples
    --------
    >>> figure = result.plot_elasticity()
    """
    log, draws = canvas.use_logs(self._state, log), self._own(bootstrap, alpha)
    rays, ax = _rays(self, through, inputs, log), canvas.new_axes(ax)
    canvas.set_scales(ax, (log, False))
    ax.axhline(1, color=canvas.GREY, linewidth=1, label="Constant returns")
    _draw(self, ax, rays, "scale_elasticity", draws, alpha)
    # Rounding error around a constant elasticity should not fill the frame.
    top = max(np.nanmax(line.get_ydata(), initial=1.0) for line in ax.lines)
    ax.set_ylim(min(ax.get_ylim()[0], 0.9), np.clip(ax.get_ylim()[1], 1.1, 2 * top))
    canvas.legend(ax, 3 if len(self.exog_names) <= 2 else 2)
    return canvas.finish(ax, (self.exog_names[rays[0].axis], "Elasticity of scale"), (log, False))
