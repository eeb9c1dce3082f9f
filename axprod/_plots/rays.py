"""Average product, output, costs and the elasticity of scale along rays from the origin."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import TINY, Array
from .._data.formula import Points
from .._economics.quantities import QUANTITIES
from .._errors import InputError
from .._fit.points import moved_to, output_at, pair_of, points_at, reference_points, units_at
from .._io.tables import mix_text
from .._options import choice, flag
from .._surface.kinds import PRODUCTION, Cost, SeveralOutputs, exact_mix, moved_on_ray
from . import canvas
from .canvas import finds_fonts, marks_weak_fits
from .outline import Nearness, Outline

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._results.base import Results
    from .._results.bootstrap import BootstrapResults


_MARKS: dict[str, tuple[str, dict[str, Any]]] = {
    "Inflection point": ("inflection", {"marker": "o", "markerfacecolor": "white"}),
    "Most productive scale": ("mpss", {"marker": "D"}),
}
_COST_MARKS = {"Minimum efficient scale": _MARKS["Most productive scale"]}


@dataclass(frozen=True)
class Ray:
    """`points` to ask a result about, their `size` in the input on the horizontal `axis`, and those `near` firms."""

    points: Points
    axis: int
    size: Array
    near: slice
    label: str

    def take(self, wanted: Array) -> Points:
        return moved_to(self.points, self.points.x[wanted])


def rays_through(result: Results, through: Any, inputs: Any, log: bool) -> list[Ray]:
    """Through the user's points, or three mixes from the data."""
    state = result._state
    names = state.formula.named(state.formula.roles[0])
    pair = pair_of(state, inputs, alone=True)
    chosen = {1: [0], 2: [0, 2, 4]}.get(len(names), [1 + pair[0], 0, 1 + pair[1]])
    bases = reference_points(state, state.support.mixes[chosen]) if through is None else points_at(state, through)
    if not (1 <= len(bases.index) <= _limits.GRID and bases.complete.all() and bases.x[:, pair[0]].all()):
        raise InputError(f"through must hold 1 to {_limits.GRID} complete points with {names[pair[0]]} above zero.")
    z = state.support.sizes(121, log)
    nearness = Nearness(state)
    rays = []
    if state.kind != PRODUCTION and through is None:
        second = list(zip(state.formula.names, (bases.x[0] * state.scales.inputs).tolist(), strict=True))[len(names) :]
        if isinstance(state.kind, SeveralOutputs):
            second = [(f"{name}/{second[0][0]}", amount / second[0][1]) for name, amount in second[1:]]
        bases = replace(bases, held=dict(second) | bases.held)
    for number, x in enumerate(bases.x):
        mix = exact_mix(x[None][:, state.kind.ray])
        if state.traits.axioms:
            sizes = state.technology.surface.isoquants.size(x[None], z[None])[0]
        else:
            sizes = z / np.exp(np.log(mix + TINY).mean())
        points = moved_to(bases.take(np.array([number])), moved_on_ray(x[None], np.outer(sizes, mix)))
        units = units_at(state, points)[0]
        ratios = [mix_text(names, x * units, (pair[0], k)) for k in range(len(names)) if k != pair[0]]
        size = points.x[:, pair[0]] * units[pair[0]]
        rays.append(Ray(points, pair[0], size, nearness.stretch(points.x), ", ".join(ratios) or "Fit"))
    return rays


def along(result: Results, ray: Ray, kind: str, source: Any, alpha: float) -> pd.DataFrame:
    """The `estimate` along a ray, and from a `source` of intervals its `lower` and `upper`.

    The `kind` is a quantity, or "average_product": output or cost per unit on the axis. Of several outputs it is the
    first.
    """
    state = result._state
    quantity = "output" if kind == "average_product" else kind
    values = QUANTITIES[quantity].values(state, ray.points).reshape(len(ray.size), -1)
    table = pd.DataFrame({"estimate": values[:, 0]})
    if source is not None:
        known = ~np.isnan(values[:, 0])
        ends = source.conf_int(quantity, ray.take(known), alpha)[["lower", "upper"]]
        table.loc[known, ["lower", "upper"]] = ends.to_numpy()[:: values.shape[1]]
    return table.div(ray.size, axis=0) if kind == "average_product" else table


def moved_costs(result: Results, ray: Ray) -> tuple[Array, Array]:
    """Each row at the place on the ray that costs as much at the ray's prices, and its cost there."""
    state = result._state
    outputs = state.sample.x[:, state.kind.ray]
    fitted = output_at(state, moved_to(ray.points, moved_on_ray(ray.points.x[:1], outputs)))
    costs = np.maximum.accumulate(np.log(output_at(state, ray.points)))
    sizes = np.interp(np.log(fitted), costs, np.log(ray.size), np.nan, np.nan)
    first = outputs[:, 0] * state.scales.inputs[0]
    return first if outputs.shape[1] == 1 else np.exp(sizes), state.data.y / state.fitted * fitted


def typical_ray(result: Results) -> pd.DataFrame:
    """Through the median firm, over all but the outermost rows, and within the range of every input."""
    state = result._state
    firms = state.support.firms[:, state.kind.ray]
    x = firms[[0, 2]] if state.observations is None else state.sample.x[:, state.kind.ray]
    x = x[(x > 0).all(axis=1)]
    sizes = np.log((x if len(x) else firms) / firms[1]).mean(axis=1)
    edges = np.log(state.support.inputs[:, state.kind.ray] / firms[1] + 1e-9)
    low = max(np.quantile(sizes, 0.02), edges[0].max())
    high = min(np.quantile(sizes, 0.98), edges[1].min())
    sizes = np.exp(np.linspace(low, high, 61))
    rows = moved_on_ray(state.support.firms[1:2], np.outer(sizes, firms[1]))
    return pd.DataFrame(rows * state.scales.inputs, columns=state.formula.names)


def at_reference(result: Results, ray: pd.DataFrame) -> Points:
    """These inputs, with the controls at their reference."""
    return reference_points(result._state, ray[result._state.formula.names].to_numpy() / result._state.scales.inputs)


def moved_rows(result: Results, ray: pd.DataFrame) -> tuple[Array, Array]:
    """Each row as the ray's first input at the same fitted output, and its output at the reference controls.

    A row beyond the ends of the ray is NaN.
    """
    state = result._state
    surface = state.technology.surface
    sample = state.sample
    along = np.log(surface.output(at_reference(result, ray).x) + TINY)
    sizes = np.interp(np.log(surface.output(sample.x) + TINY), along, np.log(ray.iloc[:, 0]), np.nan, np.nan)
    return np.exp(sizes), state.data.y / state.technology.factor(sample.controls, sample.absorbed)


def _draw(result: Results, ax: Any, rays: list[Ray], banded: list[Ray], kind: str, source: Any, alpha: float) -> None:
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


def _source(result: Results, draws: BootstrapResults | None, bands: Any) -> Any:
    if not flag("bands", bands) and draws is not None:
        raise InputError("bootstrap= is for the bands. Leave it out, or leave out bands=False.")
    return draws or (result if bands and Outline(result).has_intervals else None)


def _mark_peaks(result: Results, ax: Any, rays: list[Ray], kind: str) -> None:
    """Only where the data determine them."""
    for label, (name, mark) in (_COST_MARKS if isinstance(Outline(result).kind, Cost) else _MARKS).items():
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


def _show_intervals(result: Results, ax: Any, rays: list[Ray], source: Any, alpha: float) -> None:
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
    scale = Outline(result).kind.best_scale
    ax.plot([], [], color="#444444", linewidth=2, label=f"{100 * (1 - alpha):g}% interval, {scale} scale")
    ax.set_xlim(left, right)
    there, back = (np.log, np.exp) if ax.get_yscale() == "log" else (np.positive, np.positive)
    bottom, top = there(ax.get_ylim())
    ax.set_ylim(back([bottom - 0.15 * (top - bottom), top]))


@finds_fonts
@marks_weak_fits
def plot_rays(
    result: Results,
    through: Any,
    inputs: Any,
    bootstrap: BootstrapResults | None,
    alpha: float,
    log: bool | None,
    ax: Any,
    kind: str,
    bands: bool,
) -> Figure:
    fit = Outline(result)
    log = fit.use_logs(log)
    source = _source(result, bootstrap, bands)
    kind = choice("kind", kind, ("average_product", "output"))
    rays = rays_through(result, through, inputs, log)
    ax = canvas.new_axes(ax)
    axis = rays[0].axis
    name = result.exog_names[rays[0].axis]
    canvas.set_scales(ax, (log, log))
    if kind == "output" and fit.has_rows:
        outputs = fit.rows.x[:, len(fit.ray_names)] if fit.several_outputs else fit.rows.y
        canvas.dots(ax, fit.rows.x[:, axis], outputs, (log, log))
    _draw(result, ax, rays, rays, kind, source, alpha)
    _mark_peaks(result, ax, rays, kind)
    if kind == "average_product":
        canvas.frame_lines(ax, 0.4 if log else 0.0)
        if source is not None and not fit.constant_returns:
            _show_intervals(result, ax, rays, source, alpha)
        if not log:
            ax.set_yticks(
                [tick for tick in ax.get_yticks() if 0 <= tick <= ax.get_ylim()[1] and tick >= ax.get_ylim()[0]]
            )
    canvas.legend(ax, 2)
    height = fit.first if kind == "output" else f"Average product: {fit.first} / {name}"
    return canvas.finish(ax, (name, height), (log, log), canvas.held_note(rays[0].points.held))


@finds_fonts
@marks_weak_fits
def plot_elasticity(
    result: Results,
    through: Any,
    inputs: Any,
    bootstrap: BootstrapResults | None,
    alpha: float,
    log: bool | None,
    ax: Any,
    bands: bool,
) -> Figure:
    log = Outline(result).use_logs(log)
    source = _source(result, bootstrap, bands)
    rays = rays_through(result, through, inputs, log)
    ax = canvas.new_axes(ax)
    canvas.set_scales(ax, (log, False))
    ax.axhline(1, color=canvas.GREY, linewidth=1, label="Constant returns")
    # The bands of the default rays would lie on top of one another.
    banded = [rays[len(rays) // 2]] if through is None else rays
    _draw(result, ax, rays, banded, "scale_elasticity", source, alpha)
    canvas.frame_lines(ax, 0.6)
    canvas.legend(ax, 3 if len(Outline(result).ray_names) <= 2 else 2)
    label = Outline(result).kind.returns
    return canvas.finish(ax, (result.exog_names[rays[0].axis], label), (log, False))


@finds_fonts
def plot_costs(
    result: Results,
    through: Any,
    bootstrap: BootstrapResults | None,
    alpha: float,
    log: bool | None,
    ax: Any,
    bands: bool,
) -> Figure:
    fit = Outline(result)
    log = fit.use_logs(log)
    source = _source(result, bootstrap, bands)
    rays = rays_through(result, through, None, log)
    if through is not None and len(rays) > 1:
        raise InputError("through must be one point. For several rays, draw each on axes of its own.")
    ray = rays[len(rays) // 2]
    ax = canvas.new_axes(ax)
    canvas.set_scales(ax, (log, log))
    if fit.has_rows:
        size, cost = moved_costs(result, ray)
        canvas.dots(ax, size, cost / size, (log, log), firms=fit.private)
    for number, (kind, label) in enumerate(
        {"average_product": "Average cost", "ray_marginal_cost": "Marginal cost"}.items()
    ):
        _curve(
            ax, ray, along(result, ray, kind, source, alpha), label, number, canvas.band_note(alpha) if number else None
        )
    canvas.far_entry(ax)
    canvas.frame_lines(ax, 0.4 if log else 0.0)
    if fit.axioms and not fit.constant_returns:
        _mark_peaks(result, ax, [ray], "average_product")
        if source is not None:
            _show_intervals(result, ax, [ray], source, alpha)
    canvas.legend(ax, 2)
    name = result.exog_names[0]
    note = ". ".join(filter(None, [ray.label * (len(fit.ray_names) > 1), canvas.held_note(ray.points.held)]))
    return canvas.finish(ax, (name, f"{result.endog_names} per unit of {name}"), (log, log), note)
