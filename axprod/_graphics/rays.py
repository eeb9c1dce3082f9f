"""Average product, output, costs and the elasticity of scale along rays from the origin."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._options import choice, flag
from .._results.bootstrap import BootstrapResults
from .._results.result import Result
from .._views.outline import Outline
from .._views.rays import Ray, along, moved_costs, rays_through
from . import canvas
from .fonts import lettered
from .marks import marked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKS: dict[str, tuple[str, dict[str, Any]]] = {
    "Inflection point": ("inflection", {"marker": "o", "markerfacecolor": "white"}),
    "Most productive scale": ("mpss", {"marker": "D"}),
}
_COST_MARKS = {"Minimum efficient scale": _MARKS["Most productive scale"]}


def _draw(result: Result, ax: Any, rays: list[Ray], banded: list[Ray], kind: str, source: Any, alpha: float) -> None:
    """`source` gives the bands: the result, its draws, or None."""
    for number, ray in enumerate(rays):
        table = along(result, ray, kind, source if any(ray is other for other in banded) else None, alpha)
        _curve(ax, ray, table, ray.label, number, canvas.band_note(alpha) if ray is banded[-1] else None)
    canvas.far_entry(ax)


def _curve(ax: Any, ray: Ray, table: pd.DataFrame, label: str, number: int, note: str | None) -> None:
    style = canvas.line_style(number)
    canvas.curve(ax, np.column_stack([ray.size, table["estimate"]]), ray.near, canvas.text(label), style)
    if "lower" in table:
        canvas.band(ax, ray.size, table, style["color"], note)


def _source(result: Result, bootstrap: Any, alpha: float, bands: Any) -> Any:
    draws = Outline(result).draws(bootstrap, alpha)
    if not flag("bands", bands) and draws is not None:
        raise InputError("bootstrap= is for the bands. Leave it out, or leave out bands=False.")
    return draws or (result if bands and Outline(result).has_intervals else None)


def _mark_peaks(result: Result, ax: Any, rays: list[Ray], kind: str) -> None:
    """Only where the data determine them."""
    for label, (name, mark) in (_COST_MARKS if Outline(result).cost else _MARKS).items():
        found = 0
        for number, ray in enumerate(rays):
            peak = getattr(result, name)(ray.points.take(np.arange(1))).query("determined")
            size = peak.iloc[:, ray.axis]
            height = peak.iloc[:, len(Outline(result).ray_names)] / (1 if kind == "output" else size)
            ax.plot(size, height, color=canvas.line_style(number)["color"], linestyle="none", zorder=4, **mark)
            found += len(peak)
        if found:
            label += " (where determined)" * (found < len(rays))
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
    scale = "minimum efficient" if Outline(result).cost else "most productive"
    ax.plot([], [], color="#444444", linewidth=2, label=f"{100 * (1 - alpha):g}% interval, {scale} scale")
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
        outputs = fit.rows.x[:, len(fit.ray_names)] if fit.several_outputs else fit.rows.y
        canvas.dots(ax, fit.rows.x[:, axis], outputs, (log, log))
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
    height = fit.first if kind == "output" else f"Average product: {fit.first} / {name}"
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
    canvas.legend(ax, 3 if len(Outline(self).ray_names) <= 2 else 2)
    label = "Returns to scale" if Outline(self).cost else "Elasticity of scale"
    return canvas.finish(ax, (self.exog_names[rays[0].axis], label), (log, False))


@lettered
def plot_costs(
    self: Result,
    through: Any = None,
    bootstrap: BootstrapResults | None = None,
    alpha: float = 0.05,
    log: bool | None = None,
    ax: Any = None,
    bands: bool = True,
) -> Figure:
    """Average and marginal cost along a ray of outputs, with the interval of the minimum efficient scale.

    Both are per unit of the first output, as the others grow in proportion. The dots are the rows' average costs, moved
    to this mix and these prices.

    Parameters
    ----------
    through : dict, Series or DataFrame, optional
        One point, which fixes the mix, and any prices and controls. The default is a typical firm.
    bootstrap, alpha, log, ax, bands : optional
        As for `ProductionResults.plot_rays`.

    Returns
    -------
    Figure

    Examples
    --------
    >>> figure = costs.plot_costs()
    """
    fit = Outline(self)
    log = fit.use_logs(log)
    source = _source(self, bootstrap, alpha, bands)
    rays = rays_through(self, through, None, log)
    if through is not None and len(rays) > 1:
        raise InputError("through must be one point. For several rays, draw each on axes of its own.")
    ray = rays[len(rays) // 2]
    ax = canvas.new_axes(ax)
    canvas.set_scales(ax, (log, log))
    if fit.has_rows:
        size, cost = moved_costs(self, ray)
        canvas.dots(ax, size, cost / size, (log, log), firms=fit.private)
    for number, (kind, label) in enumerate(
        {"average_product": "Average cost", "ray_marginal_cost": "Marginal cost"}.items()
    ):
        _curve(
            ax, ray, along(self, ray, kind, source, alpha), label, number, canvas.band_note(alpha) if number else None
        )
    canvas.far_entry(ax)
    canvas.frame_lines(ax, 0.4 if log else 0.0)
    if fit.axioms and not fit.constant_returns:
        _mark_peaks(self, ax, [ray], "average_product")
        if source is not None:
            _show_intervals(self, ax, [ray], source, alpha)
    canvas.legend(ax, 2)
    name = self.exog_names[0]
    note = ". ".join(filter(None, [ray.label * (len(fit.ray_names) > 1), canvas.held_note(ray.points.held)]))
    return canvas.finish(ax, (name, f"{self.endog_names} per unit of {name}"), (log, log), note)
