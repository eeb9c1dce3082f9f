"""The productivity decomposition of a group of firms, and trends by quartile of size."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError
from .._frames.columns import column_or_values
from .._limits import FIRMS_IN_A_FIGURE
from .._options import whole
from .._results.decomposition import decompose
from .._results.disclosure import firms_in
from .._results.productivity import tfp
from .._results.result import Result
from .._views.aggregation import bin_count, has_enough, in_full_bins
from .._views.outline import Outline
from ..panel import quartile_trends
from . import canvas
from .fonts import lettered
from .marks import marked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PARTS = {"total": "Total", "scale": "Scale", "input_mix": "Input mix", "unexplained": "Unexplained"}


@lettered
@marked
def plot_decomposition(
    self: Result,
    group: int | None = None,
    groups: int | None = None,
    inputs: Any = None,
    log: bool | None = None,
    fig: Any = None,
) -> Figure:
    """Where one group of firms lies, and histograms of the parts of its productivity with their medians.

    Parameters
    ----------
    group : int, optional
        Its number in `decompose`; the default is the group with the most rows.
    groups, inputs : optional
        As for `decompose`.
    log : bool, optional
        Logarithmic axes for the inputs; the default if the data are skewed.
    fig : Figure, optional
        An empty figure to draw in.

    Returns
    -------
    Figure

    Examples
    --------
    >>> figure = result.plot_decomposition(group=2, groups=3)
    """
    fit = Outline(self)
    data = fit.rows
    names = self.exog_names
    log = fit.use_logs(log)
    parts = decompose(self, groups, inputs)
    group = int(parts.group.mode()[0]) if group is None else whole("group", group, 1, int(parts.group.max()))
    member = (parts.group == group).to_numpy()
    first, second = fit.pair(inputs) if len(names) > 1 else (0, 1)
    x = np.column_stack([data.x, data.y])
    labels = [*names, self.endog_names]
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
        edges = (np.geomspace if wide else np.linspace)(*ends, bin_count(firms, 25) + 1)
        shown = in_full_bins(values, edges, firms)
        notes += [f"{np.sum(~shown):,} not shown"] * (not shown.all())
        ax.hist(values[shown], edges, **canvas.BARS)
        ax.axvline(np.median(known), color="black", linestyle="--", linewidth=1.2)
        notes.insert(0, f"Median {np.median(known):.3g}")
    if not wide:
        ax.locator_params(axis="x", nbins=4)
    ax.locator_params(axis="y", integer=True, nbins=5)
    canvas.finish(ax, (title, "Rows"), (wide, False), "; ".join(notes))


@lettered
@marked
def plot_trends(self: Result, by: Any = None, base: Any = None, inputs: Any = None, fig: Any = None) -> Figure:
    """The percentage change of quartile means of the inputs, output, productivity and an input ratio.

    The model needs `time`. Productivity includes the effects of the period. The means are unweighted, as in
    `axprod.panel.quartile_trends`.

    Parameters
    ----------
    by : Series or array, optional
        The size of each row, by which quartiles are formed in each period; the default is output.
    base : label, optional
        The base period; the default is the first.
    inputs : pair of str, optional
        The ratio is the second over the first; the default is the first two inputs.
    fig : Figure, optional
        An empty figure to draw in.

    Returns
    -------
    Figure

    Examples
    --------
    >>> figure = result.plot_trends(by=firms.produced)
    """
    fit = Outline(self)
    data = fit.rows
    names = self.exog_names
    if data.time is None:
        raise InputError("Trends need the period of each row. Build the model with time='year', or the like.")
    if fit.private is not None and firms_in(pd.factorize(data.time)[0], fit.private).min() < 4 * FIRMS_IN_A_FIGURE:
        raise InputError(f"In some period a quartile has fewer than {FIRMS_IN_A_FIGURE} firms.")
    ratios = tfp(self).to_numpy()
    series = [*zip(names, data.x.T, strict=True), (self.endog_names, data.y), ("Productivity", ratios)]
    if len(names) > 1 or inputs is not None:
        first, second = fit.pair(inputs)
        ratio = data.x[:, second] / np.where(data.x[:, first] > 0, data.x[:, first], np.nan)
        series.append((f"{names[second]}/{names[first]}", ratio))
    table = pd.DataFrame({str(k): values for k, (_, values) in enumerate(series)}, data.index)
    if isinstance(by, str):
        raise InputError("by must hold the size of each row, as in by=data['sales'].")
    size = data.y if by is None else column_or_values(table, by, "by").to_numpy()
    trends = quartile_trends(table, list(table), size, data.time.array, base, firm=data.groups, period=fit.period)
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
    measure = self.endog_names if by is None else getattr(by, "name", None) or "size"
    title = canvas.text(f"Quartile of {measure}; change since {periods[0] if base is None else base}")
    canvas.shared_legend(fig, axes, title)
    return fig
