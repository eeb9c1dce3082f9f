"""How elasticities and productivity are spread across the rows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError
from .._results.inference import average_elasticities
from .._results.margins import elasticities
from .._results.productivity import tfp
from .._results.result import Result
from .._views.aggregation import bin_count, in_full_bins
from .._views.outline import Outline
from . import canvas
from .fonts import lettered
from .marks import marked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_GROUPS = 6


@lettered
@marked
def plot_spread(self: Result, alpha: float = 0.05, fig: Any = None) -> Figure:
    """Histograms of each elasticity across the rows, with its average and the interval of that.

    Parameters
    ----------
    alpha : float
        One less the intervals' confidence level.
    fig : Figure, optional
        An empty figure to draw in.

    Returns
    -------
    Figure

    Examples
    --------
    >>> figure = result.plot_spread()
    """
    table = elasticities(self)
    weights = Outline(self).rows.weights
    firms = Outline(self).private
    averages = average_elasticities(self, alpha=alpha) if Outline(self).has_intervals else None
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


@lettered
@marked
def plot_productivity(self: Result, by: Any = None, period_effects: bool = True, ax: Any = None) -> Figure:
    """The distribution of `tfp`, with the ratio of its 90th to its 10th percentile.

    A fit that separates the noise also shows productivity without it.

    Parameters
    ----------
    by : str, Series or array, optional
        Up to six groups of rows, each with a curve of its own.
    period_effects : bool
        As for `tfp`.
    ax : Axes, optional

    Returns
    -------
    Figure

    Examples
    --------
    >>> figure = result.plot_productivity(by=firms.year > 2001)
    """
    from scipy.ndimage import gaussian_filter1d

    fit = Outline(self)
    ratios = tfp(self, period_effects=period_effects).to_numpy()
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
    ratio = "fitted over observed cost" if fit.cost else "observed over fitted output"
    return canvas.finish(ax, (f"Productivity: {ratio}", "Density of its logarithm"), (True, False), note)
