"""Average product, output and the elasticity of scale along rays from the origin."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._frames.arguments import choice, flag
from .._results.bootstrap import BootstrapResults
from .._results.fit import predict
from .._results.margins import elasticities
from .._results.result import Result
from .._views.outline import Outline
from .._views.rays import Ray, rays_through
from . import canvas
from .fonts import lettered
from .marks import marked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKS: dict[str, tuple[str, dict[str, Any]]] = {
    "Inflection point": ("inflection", {"marker": "o", "markerfacecolor": "white"}),
    "Most productive scale": ("mpss", {"marker": "D"}),
}


def _draw(result: Result, ax: Any, rays: list[Ray], banded: list[Ray], kind: str, source: Any, alpha: float) -> None:
    """`source` gives the bands: the result, its draws, or None."""
    quantity = "scale_elasticity" if kind == "scale_elasticity" else "output"
    for number, ray in enumerate(rays):
        size = ray.size
        style = canvas.line_style(number)
        per = size if kind == "average_product" else np.ones(len(size))
        values = predict(result, ray.points) if quantity == "output" else elasticities(result, ray.points)["scale"]
        canvas.curve(ax, np.column_stack([size, values / per]), ray.near, canvas.text(ray.label), style)
        if source is not None and any(ray is other for other in banded):
            known = values.notna().to_numpy()
            table = source.conf_int(quantity, ray.take(known), alpha)
            label = canvas.band_note(alpha) if ray is banded[-1] else None
            canvas.band(ax, size[known], table.div(per[known], axis=0), style["color"], label)
    canvas.far_entry(ax)


def _source(result: Result, bootstrap: Any, alpha: float, bands: Any) -> Any:
    draws = Outline(result).draws(bootstrap, alpha)
    if not flag("bands", bands) and draws is not None:
        raise InputError("bootstrap= is for the bands. Leave it out, or leave out bands=False.")
    return draws or (result if bands and Outline(result).has_intervals else None)


def _mark_peaks(result: Result, ax: Any, rays: list[Ray], kind: str) -> None:
    """Only where the data determine them."""
    for label, (name, mark) in _MARKS.items():
        found = 0
        for number, ray in enumerate(rays):
            peak = getattr(result, name)(ray.points.take(np.arange(1))).query("determined")
            size = peak.iloc[:, ray.axis]
            height = peak["output"] / (size if kind == "average_product" else 1)
            ax.plot(size, height, color=canvas.line_style(number)["color"], linestyle="none", zorder=4, **mark)
            found += len(peak)
        label += "" if found == len(rays) else " (where determined)" if found else " (not determined)"
        ax.plot([], [], color="#444444", linestyle="none", label=label, **mark)


def _show_intervals(result: Result, ax: Any, rays: list[Ray], source: Any, alpha: float) -> None:
    """Bars below the curves for where each ray may peak. An open end runs off the frame as an arrow."""
    left, right = ax.get_xlim()
    along = ax.get_xaxis_transform()
    # The paper's percentiles close an interval that the data leave open, so the bars always invert a test.
    source = result if getattr(source, "method", None) == "paper" else source
    for number, ray in enumerate(rays):
        table: pd.DataFrame = source.conf_int("mpss", ray.points.take(np.arange(1)), alpha)
        ends = table.iloc[ray.axis][["lower", "upper"]].to_numpy()
        height = 0.16 - 0.12 * (number + 1) / len(rays)
        shown = np.clip(ends, left, right)
        look = {"color": canvas.line_style(number)["color"], "transform": along, "clip_on": False}
        ax.plot(shown, [height] * 2, linewidth=2, solid_capstyle="butt", **look)
        for end, place, arrow in zip(ends, shown, "<>", strict=True):
            ax.plot(place, height, marker="|" if end == place else arrow, markersize=6, markeredgewidth=1.5, **look)
    ax.plot([], [], color="#444444", linewidth=2, marker="|", label=f"{100 * (1 - alpha):g}% interval of that scale")
    ax.set_xlim(left, right)
    there, back = (np.log, np.exp) if ax.get_yscale() == "log" else (np.positive, np.positive)
    bottom, top = there(ax.get_ylim())
    ax.set_ylim(back([bottom - 0.15 * (top - bottom), top]))


@lettered
@marked
def plot_rays(
    self: Result,
    through: Any = None,
    inputs: Any = None,
    bootstrap: BootstrapResults | None = None,
    alpha: float = 0.05,
    log: bool | None = None,
    ax: Any = None,
    kind: str = "average_product",
    bands: bool = True,
) -> Figure:
    """Average product against size along rays, with the interval of its peak, the most productive scale.

    The peak and the inflection point are marked where the data determine them. Curves are faint far from any firm.

    Parameters
    ----------
    through : DataFrame or dict, optional
        A point on each ray. The default is three mixes from the data.
    inputs : pair of str, optional
        The input on the horizontal axis, and the one whose intensity differs between the default rays.
    bootstrap : BootstrapResults, optional
        Draws to take the bands from.
    alpha : float
        One less the bands' confidence level.
    log : bool, optional
        Logarithmic axes; the default if the data are skewed.
    ax : Axes, optional
    kind : {"average_product", "output"}
        Output per unit of the input on the horizontal axis, or the S-curves themselves over the data.
    bands : bool
        Whether to draw pointwise bands and the interval of the peak.

    Returns
    -------
    Figure

    Examples
    --------
    >>> figure = result.plot_rays(through={"L": [1, 1], "K": [0.2, 0.8]})
    """
    fit = Outline(self)
    log = fit.use_logs(log)
    source = _source(self, bootstrap, alpha, bands)
    kind = choice("kind", kind, ("average_product", "output"))
    rays = rays_through(self, through, inputs, log)
    ax = canvas.new_axes(ax)
    axis = rays[0].axis
    name = self.exog_names[rays[0].axis]
    canvas.set_scales(ax, (log, log))
    if kind == "output" and fit.has_rows:
        canvas.dots(ax, fit.rows.x[:, axis], fit.rows.y, (log, log))
    _draw(self, ax, rays, rays, kind, source, alpha)
    _mark_peaks(self, ax, rays, kind)
    if kind == "average_product":
        canvas.frame_lines(ax, 0.4 if log else 0.0)
        if source is not None and not fit.constant_returns:
            _show_intervals(self, ax, rays, source, alpha)
        if not log:
            ax.set_yticks(
                [tick for tick in ax.get_yticks() if 0 <= tick <= ax.get_ylim()[1] and tick >= ax.get_ylim()[0]]
            )
    canvas.legend(ax, 2)
    height = self.endog_names if kind == "output" else f"Average product: {self.endog_names} / {name}"
    return canvas.finish(ax, (name, height), (log, log), canvas.held_note(rays[0].points.held))


@lettered
@marked
def plot_elasticity(
    self: Result,
    through: Any = None,
    inputs: Any = None,
    bootstrap: BootstrapResults | None = None,
    alpha: float = 0.05,
    log: bool | None = None,
    ax: Any = None,
    bands: bool = True,
) -> Figure:
    """The elasticity of scale against size, on the rays of `plot_rays` and with its parameters.

    Of the default rays, the middle one has a band.

    Returns
    -------
    Figure

    Examples
    --------
    >>> figure = result.plot_elasticity()
    """
    log = Outline(self).use_logs(log)
    source = _source(self, bootstrap, alpha, bands)
    rays = rays_through(self, through, inputs, log)
    ax = canvas.new_axes(ax)
    canvas.set_scales(ax, (log, False))
    ax.axhline(1, color=canvas.GREY, linewidth=1, label="Constant returns")
    # The bands of the default rays would lie on top of one another.
    banded = [rays[len(rays) // 2]] if through is None else rays
    _draw(self, ax, rays, banded, "scale_elasticity", source, alpha)
    canvas.frame_lines(ax, 0.6)
    canvas.legend(ax, 3 if len(self.exog_names) <= 2 else 2)
    return canvas.finish(ax, (self.exog_names[rays[0].axis], "Elasticity of scale"), (log, False))
