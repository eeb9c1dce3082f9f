"""Plots of the rows: residuals, the spread of elasticities and productivity, its decomposition, and trends."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._arrays import Array, spaced
from .._data.columns import column_or_values
from .._errors import InputError
from .._fit.disclosure import firms_in
from .._limits import FIRMS_IN_A_FIGURE
from .._options import whole
from ..panel import quartile_trends
from ..panel._columns import Periods
from ..panel._records import QUARTILES
from . import canvas
from .canvas import finds_fonts, marks_weak_fits
from .outline import Outline, bin_count, has_enough, in_full_bins, neighbourhoods

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._results.base import Results
    from .._results.production import ProductionResults


_MOST_GROUPS = 6
_MOST_NAMED = 40

_PARTS = {"total": "Total", "scale": "Scale", "input_mix": "Input mix", "unexplained": "Unexplained"}


@finds_fonts
@marks_weak_fits
def plot_residuals(result: Results, log: bool | None, ax: Any) -> Figure:
    log = Outline(result).use_logs(log)
    rows = Outline(result).rows
    fitted = Outline(result).fitted
    weights = rows.weights
    residuals = (rows.y - fitted) / (np.where(fitted > 0, fitted, np.nan) if log else 1)
    label = "Residual / fitted" if log else "Residual"
    if frontier := Outline(result).target == "frontier":
        with np.errstate(divide="ignore", invalid="ignore"):
            residuals = np.log(np.where((rows.y > 0) & (fitted > 0), rows.y / fitted, np.nan))
        label = "Log of observed over the frontier"
    ax = canvas.new_axes(ax)
    canvas.set_scales(ax, (log, False))
    order = np.argsort(fitted)
    bins = np.array_split(order[~np.isnan(residuals[order])], int(np.clip(len(fitted) ** 0.4, 2, 20)))
    if (firms := Outline(result).private) is not None:
        bins = [part for part in bins if has_enough(firms[part])]
    means = [
        (np.median(fitted[part]), np.average(residuals[part], weights=weights[part])) for part in bins if len(part)
    ]
    canvas.dots(ax, fitted, residuals, (log, False), firms=firms)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.plot(
        *np.reshape(means, (-1, 2)).T,
        marker="o",
        markersize=4,
        label="Mean in bins",
        **canvas.line_style(0) | {"linestyle": "-"},
    )
    if log and not frontier and firms is None and np.nanmax(np.abs(residuals)) > 4:
        ax.set_yscale("symlog", linthresh=1, linscale=1.5)
        label += " (log scale beyond ±1)"
    canvas.legend(ax, 2)
    return canvas.finish(ax, (f"Fitted {Outline(result).explained}", label), (log, False))


@finds_fonts
@marks_weak_fits
def plot_spread(result: Results, alpha: float, fig: Any) -> Figure:
    table = result.elasticities()
    weights = Outline(result).rows.weights
    firms = Outline(result).private
    averages = result.average_elasticities(alpha=alpha) if Outline(result).has_intervals else None
    fig, axes = canvas.panels(fig, table.shape[1])
    for (name, values), ax in zip(table.items(), axes, strict=True):
        known = np.isfinite(values.to_numpy())
        low, high = np.quantile(values[known], [0.005, 0.995])
        # An elasticity that hardly varies must not look as if it did.
        margin = max(0.1 * (high - low), 0.1 - (high - low) / 2)
        edges = np.linspace(low - margin, high + margin, bin_count(firms, 41) + 1)
        shown = in_full_bins(values.to_numpy(), edges, firms)
        ax.hist(values[shown], edges, weights=100 * weights[shown] / weights.sum(), **canvas.BARS)
        mean = np.average(values[known], weights=weights[known])
        ax.axvline(mean, color="black", linestyle="--", linewidth=1.2, label="Average")
        if averages is not None:
            label = f"{100 * (1 - alpha):g}% interval of the average"
            ax.axvspan(*averages.loc[name, ["lower", "upper"]], color="black", alpha=0.1, linewidth=0, label=label)
        ax.locator_params(nbins=5)
        note = f"Average {mean:.3f}" + f"; {np.sum(~shown):,} not shown" * (not shown.all())
        canvas.finish(ax, (f"Elasticity of {name}", "Rows (%)"), note=note)
    canvas.shared_legend(fig, axes)
    return fig


@finds_fonts
@marks_weak_fits
def plot_productivity(result: Results, by: Any, period_effects: bool, ax: Any) -> Figure:
    from scipy.ndimage import gaussian_filter1d

    fit = Outline(result)
    ratios = result.tfp(period_effects=period_effects).to_numpy()
    weights = fit.rows.weights
    curves = {"All rows": ratios}
    if by is not None:
        keys, members = fit.groups(by)
        if len(keys) > _MOST_GROUPS:
            raise InputError(
                f"by gives {len(keys):,} groups, but a plot tells at most {_MOST_GROUPS} apart. Merge some."
            )
        prefix = f"{keys.name} = " if keys.name else ""
        inside = (np.isin(np.arange(len(ratios)), rows) for rows in members)
        curves = {
            f"{prefix}{key}": np.where(rows, ratios, np.nan) for key, rows in zip(keys.tolist(), inside, strict=True)
        }
    elif fit.noise is not None:
        curves = {"With the noise": ratios, "Without it": ratios / np.exp(fit.noise)}
    low, high = np.log(np.quantile(ratios[ratios > 0], [0.005, 0.995]))
    edges = np.linspace(low, high, 401) + np.linspace(-1, 1, 401) * (0.15 * (high - low) + 0.01)
    ax = canvas.new_axes(ax)
    step = edges[1] - edges[0]
    canvas.set_scales(ax, (True, False))
    for number, (label, values) in enumerate(curves.items()):
        if not (positive := values > 0).any():
            ax.plot([], [], label=canvas.text(f"{label} (no positive values)"), **canvas.line_style(number))
            continue
        logs = np.log(values[positive])
        mass = weights[positive] / weights[positive].sum()
        order = np.argsort(logs)
        first, last = np.interp([0.1, 0.9], np.cumsum(mass[order]) - mass[order] / 2, logs[order])
        # Silverman's bandwidth.
        width = 0.9 * (last - first) / 2.56 * len(logs) ** -0.2 / step
        density = gaussian_filter1d(np.histogram(logs, edges, weights=mass)[0] / step, max(width, 1), mode="constant")
        sizes = np.exp(edges[1:] - step / 2)
        style = canvas.line_style(number + (len(curves) == 1))
        ax.plot(sizes, density, label=canvas.text(f"{label}: p90/p10 = {np.exp(last - first):.2f}"), **style)
        middle = (sizes >= np.exp(first)) & (sizes <= np.exp(last))
        ax.fill_between(sizes, density, where=middle, color=style["color"], alpha=0.1, linewidth=0)
    ax.set(xlim=np.exp(edges[[0, -1]]), ylim=(0, None))
    canvas.legend(ax, 2)
    hidden = np.sum(~((ratios >= np.exp(edges[0])) & (ratios <= np.exp(edges[-1]))))
    note = "Shaded from p10 to p90" + f"; {hidden:,} of {len(ratios):,} rows not shown" * bool(hidden)
    return canvas.finish(
        ax, (f"Productivity: {fit.kind.productivity}", "Density of its logarithm"), (True, False), note
    )


@finds_fonts
@marks_weak_fits
def plot_decomposition(
    result: ProductionResults,
    group: int | None,
    groups: int | None,
    inputs: Any,
    log: bool | None,
    fig: Any,
) -> Figure:
    fit = Outline(result)
    data = fit.rows
    names = result.exog_names
    log = fit.use_logs(log)
    parts = result.decompose(groups, inputs)
    group = int(parts.group.mode()[0]) if group is None else whole("group", group, 1, int(parts.group.max()))
    member = (parts.group == group).to_numpy()
    first, second = fit.pair(inputs) if len(names) > 1 else (0, 1)
    x = np.column_stack([data.x, data.y])
    labels = [*names, result.endog_names]
    fig = canvas.new_figure(fig, 9.6, 4.8)
    axes = fig.subplot_mosaic(
        [["map", "total", "scale"], ["map", "input_mix", "unexplained"]], width_ratios=[1.7, 1, 1]
    )
    canvas.set_scales(axes["map"], (log, log))
    own, others = (None if fit.private is None else fit.private[rows] for rows in (member, ~member))
    canvas.dots(axes["map"], x[~member, first], x[~member, second], (log, log), "Other groups", firms=others)
    label = f"Group {group} of {parts.group.max()}"
    look: dict[str, Any] = {"color": "#003F66", "marker": "^", "s": 14}
    canvas.dots(axes["map"], x[member, first], x[member, second], (log, log), label, firms=own, **look)
    canvas.legend(axes["map"])
    canvas.finish(axes["map"], (labels[first], labels[second]), (log, log))
    for name, title in _PARTS.items():
        _histogram(axes[name], parts[name].to_numpy()[member], title, own)
    return fig


def _histogram(ax: Any, values: Array, title: str, firms: Array | None) -> None:
    positive = values[values > 0]
    known = values[~np.isnan(values)]
    if len(positive) >= 200:
        # A few outliers would squeeze the rest into one bar.
        low, high = np.quantile(positive, [0.005, 0.995])
        positive = positive[(positive >= low / 1.2) & (positive <= 1.2 * high)]
    wide = bool(len(positive) and positive.max() > 4 * positive.min())
    canvas.set_scales(ax, (wide, False))
    notes = []
    if len(positive) and (firms is None or has_enough(firms)):
        ends = positive.min() / 1.01, positive.max() * 1.01
        edges = spaced(*ends, bin_count(firms, 25) + 1, wide)
        shown = in_full_bins(values, edges, firms)
        notes += [f"{np.sum(~shown):,} not shown"] * (not shown.all())
        ax.hist(values[shown], edges, **canvas.BARS)
        ax.axvline(np.median(known), color="black", linestyle="--", linewidth=1.2)
        notes.insert(0, f"Median {np.median(known):.3g}")
    if not wide:
        ax.locator_params(axis="x", nbins=4)
    ax.locator_params(axis="y", integer=True, nbins=5)
    canvas.finish(ax, (title, "Rows"), (wide, False), "; ".join(notes))


def _chained_trends(
    table: pd.DataFrame, size: Array, firms: Array, periods: Periods, base: Any, fewest: int
) -> pd.DataFrame:
    """Percentage changes by quartile, chained from the mean log growth of firms that are in both of two periods.

    A firm stays in the quartile of its mean rank within periods. So neither entry nor a change of quartile moves a
    line. A step that rests on under `fewest` firms is not known, and neither is what lies beyond it from the base.
    """
    ranks = pd.Series(size).groupby(periods.codes).rank(pct=True).groupby(firms).mean()
    quartiles = np.floor(4 * (ranks.rank() - 0.5) / ranks.count())
    logs = np.log(table.where(table > 0)).groupby([firms, periods.codes]).mean()
    before = logs.rename(lambda code: code + 1, level=1).reindex(logs.index)
    firm, code = (logs.index.get_level_values(level) for level in (0, 1))
    steps = (logs - before).groupby([code, quartiles.reindex(firm).to_numpy()])
    grid = pd.MultiIndex.from_product([range(len(periods.labels)), np.arange(4.0)])
    growth = steps.mean().where(steps.count() >= fewest).reindex(grid).to_numpy().reshape(len(periods.labels), 4, -1)
    first = 0 if base is None else periods.position(base)
    earlier = -np.cumsum(growth[first:0:-1], axis=0)[::-1]
    levels = np.concatenate([earlier, np.zeros_like(growth[:1]), np.cumsum(growth[first + 1 :], axis=0)])
    header = pd.MultiIndex.from_product([list(table), QUARTILES])
    return pd.DataFrame(100 * np.expm1(levels).transpose(0, 2, 1).reshape(len(levels), -1), periods.labels, header)


@finds_fonts
@marks_weak_fits
def plot_trends(result: Results, by: Any, base: Any, inputs: Any, fig: Any) -> Figure:
    fit = Outline(result)
    data = fit.rows
    names = result.exog_names
    if data.time is None:
        raise InputError("Trends need the period of each row. Build the model with time='year', or the like.")
    if fit.private is not None and firms_in(pd.factorize(data.time)[0], fit.private).min() < 4 * FIRMS_IN_A_FIGURE:
        raise InputError(f"In some period a quartile has fewer than {FIRMS_IN_A_FIGURE} firms.")
    ratios = result.tfp().to_numpy()
    series = [*zip(names, data.x.T, strict=True), (result.endog_names, data.y), ("Productivity", ratios)]
    if len(names) > 1 or inputs is not None:
        first, second = fit.pair(inputs)
        ratio = data.x[:, second] / np.where(data.x[:, first] > 0, data.x[:, first], np.nan)
        series.append((f"{names[second]}/{names[first]}", ratio))
    table = pd.DataFrame({str(k): values for k, (_, values) in enumerate(series)}, data.index)
    if isinstance(by, str):
        raise InputError("by must hold the size of each row, as in by=data['sales'].")
    size = data.y if by is None else column_or_values(table, by, "by").to_numpy()
    if data.groups is None:
        trends = quartile_trends(table, list(table), size, data.time.array, base, firm=None, period=fit.period)
    else:
        periods = Periods.of(table, data.time.array, data.groups, fit.period)
        trends = _chained_trends(
            table, size, data.groups, periods, base, 1 if fit.private is None else FIRMS_IN_A_FIGURE
        )
    fig, axes = canvas.panels(fig, len(series))
    periods = trends.index
    numeric = pd.api.types.is_any_real_numeric_dtype(periods)
    places = periods.to_numpy(float) if numeric else np.arange(len(periods))
    ticks = slice(None, None, -(-len(periods) // 4))
    for (title, _), key, ax in zip(series, table, axes, strict=True):
        ax.axhline(0, color=canvas.GREY, linewidth=0.8)
        for number, (quartile, change) in enumerate(trends[key].items()):
            ax.plot(places, change, label=f"{quartile}%", **canvas.line_style(number) | {"linewidth": 1 + 0.4 * number})
        canvas.finish(ax, (fit.time_name, "Change (%)"))
        ax.set_xticks(places[ticks], [canvas.text(str(period).removesuffix(" 00:00:00")) for period in periods[ticks]])
        ax.set_title(canvas.text(title), fontsize="medium")
    measure = result.endog_names if by is None else getattr(by, "name", None) or "size"
    title = canvas.text(f"Quartile of {measure}; change since {periods[0] if base is None else base}")
    canvas.shared_legend(fig, axes, title)
    return fig


@finds_fonts
def plot_efficiency(result: Results, alpha: float | None, ax: Any) -> Figure:
    fit = Outline(result)
    rows, labels = fit.firm_rows()
    table = result.efficiency().to_frame("estimate") if alpha is None else result.efficiency(alpha)
    table = table.iloc[rows].assign(label=labels, row=rows).dropna(subset="estimate")
    table = table.sort_values("estimate", ascending=False, kind="stable")
    table["rank"] = np.arange(1, len(table) + 1)
    mean = float(np.average(table.estimate, weights=fit.rows.weights[table.row]))
    label = "Score"
    if fit.private is not None:
        groups = neighbourhoods(table[["rank"]].to_numpy(), fit.private[table.row])
        numbers = table.drop(columns="label")
        table = pd.DataFrame([numbers.iloc[part].mean() for part in groups], columns=numbers.columns).sort_values(
            "rank"
        )
        label = "Mean in groups of five or more firms"
    ax = canvas.new_axes(ax)
    named = fit.private is None and len(table) <= _MOST_NAMED
    colour = canvas.line_style(0)["color"]
    if alpha is not None:
        note = f"{100 * (1 - alpha):g}% interval"
        if named:
            ax.vlines(table["rank"], table.lower, table.upper, color=colour, alpha=0.5, label=note)
        else:
            ax.fill_between(table["rank"], table.lower, table.upper, color=colour, alpha=0.2, linewidth=0, label=note)
    ax.plot(table["rank"], table.estimate, "o" if named else "-", color=colour, markersize=4, label=label)
    ax.axhline(mean, color="black", linestyle="--", linewidth=1, label=f"Mean of the firms, {mean:.2f}")
    ax.set_ylim(top=1.0)
    ax.legend(loc="lower left", fontsize="small", edgecolor="none")
    latest = "Each firm in its latest period" * (len(rows) < len(fit.rows.y))
    whole = canvas.finish(ax, ("Firms, from the most efficient" if named else "Rank", fit.kind.efficiency), note=latest)
    if named:
        ax.set_xticks(table["rank"], list(map(canvas.text, table.label)), rotation=90, fontsize="x-small")
    return whole
