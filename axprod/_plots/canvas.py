"""Figures, colours, fonts, axes and labels that all plots share. Nothing here changes matplotlib's settings."""

from __future__ import annotations

import functools
import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from .._arrays import Array, spread_rows
from .._errors import InputError
from .._io.tables import figure, held_text
from .outline import Outline, neighbourhoods

P = ParamSpec("P")
T = TypeVar("T")
# The names of fonts that have the scripts which matplotlib's own lacks.
_FALLBACK_FONTS = re.compile(
    "CJK|Noto Sans (JP|KR|SC|TC|Devanagari|Thai)$|Hiragino Sans|PingFang|Gothic|YaHei|WenQuanYi|Nirmala|Leelawadee|"
    "Unicode|Fallback"
)

# From Okabe and Ito's palette for colour blindness. Dashes keep the lines apart in grey print.
_COLOURS = ("#0072B2", "#000000", "#D55E00", "#009E73", "#CC79A7", "#E69F00")
_DASHES = ("--", "-", "-.", (0, (1, 1.2)), (0, (6, 1.5, 1, 1.5, 1, 1.5)))
GREY = "#9A9A9A"
BARS = {"color": "#8FBBD9", "edgecolor": "white", "linewidth": 0.4}
_MOST_DOTS = 10_000
# Of a legend's small type.
_LETTERS_PER_INCH = 17
_LOOK = {"color": "#B22200", "fontsize": "medium", "fontweight": "bold"}
_WORDS = "Weakly identified: do not rely on this fit"


def finds_fonts(plot: Callable[P, T]) -> Callable[P, T]:
    """Let matplotlib fall back on other installed fonts for the letters that a plot's own font lacks."""

    @functools.wraps(plot)
    def with_fonts(*args: P.args, **keywords: P.kwargs) -> T:
        from matplotlib.font_manager import get_font_names
        from matplotlib.text import Text

        figure: Any = plot(*args, **keywords)
        fallbacks = sorted(filter(_FALLBACK_FONTS.search, get_font_names()))
        for item in figure.findobj(Text):
            if not item.get_text().isascii():
                item.set_fontfamily([*item.get_fontfamily(), *fallbacks])
        return figure

    return with_fonts


def line_style(number: int) -> dict[str, Any]:
    return {"color": _COLOURS[number % len(_COLOURS)], "linestyle": _DASHES[number % len(_DASHES)], "linewidth": 1.6}


def text(label: str) -> str:
    """A user's words, kept from being read as mathematics or as the mark of a hidden legend entry."""
    return " " * label.startswith("_") + label.replace("$", r"\$")


def new_figure(given: Any, width: float, height: float) -> Any:
    from matplotlib.figure import FigureBase

    if given is None:
        from matplotlib import pyplot

        from .notebook import NotebookFigure

        return pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=NotebookFigure)
    if not isinstance(given, FigureBase):
        raise InputError("fig must be a matplotlib Figure.")
    return given


def new_axes(given: Any, **options: Any) -> Any:
    from matplotlib.axes import Axes

    if given is None:
        return new_figure(None, 6.4, 5.2).add_subplot(**options)
    if not isinstance(given, Axes):
        raise InputError("ax must be one matplotlib Axes.")
    return given


def panels(given: Any, count: int) -> tuple[Any, list[Any]]:
    """A figure and its axes, up to three in a row, with room for a shared legend."""
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    fig = new_figure(given, 9.6, 2.6 * rows + 1.0)
    return fig, [fig.add_subplot(rows, columns, k + 1) for k in range(count)]


def round_ticks(low: float, high: float) -> tuple[Array, list[str]]:
    """Round numbers for a logarithmic axis, and their labels."""
    decades = np.log10(high / low)
    if decades < 0.7:
        from matplotlib.ticker import MaxNLocator

        ticks = np.asarray(MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high))
    else:
        powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1, decades // 6 + 1)
        ticks = np.outer(powers, [1, 2, 5] if decades < 2 else [1, 3] if decades < 3 else [1]).ravel()
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    if decades < 0.7 or (low > 1e-3 and high < 1e5):
        return ticks, [figure(tick) for tick in ticks]
    parts = (f"{tick:.0e}".split("e") for tick in ticks)
    return ticks, ["$" + (digit != "1") * (digit + r"{\times}") + f"10^{{{int(power)}}}$" for digit, power in parts]


def finish(ax: Any, labels: tuple[str, str], logs: tuple[bool, bool] = (False, False), note: str = "") -> Any:
    """Label the axes once their limits are final, and return the figure."""
    from matplotlib.ticker import FuncFormatter

    for axis, label, log in zip((ax.xaxis, ax.yaxis), labels, logs, strict=True):
        axis.set_label_text(text(label) + " (log scale)" * log)
        if log:
            limits = sorted(axis.get_view_interval())
            axis.set_ticks(*round_ticks(*limits))
            axis.set_ticks([], minor=True)
        else:
            axis.set_major_formatter(FuncFormatter(lambda value, _: figure(float(value)).replace("-", "−")))
    ax.spines[["top", "right"]].set_visible(False)
    if note:
        ax.set_title(text(note), loc="left", y=1, fontsize="small", color="#444444", wrap=True)
    return getattr(ax.figure, "figure", ax.figure)


def set_scales(ax: Any, logs: tuple[bool, bool]) -> None:
    ax.set(**{f"{name}scale": "log" for name, log in zip("xy", logs, strict=True) if log})


def legend(ax: Any, columns: int | None = None) -> None:
    """With `columns`, below the axes if the figure can make room there; otherwise where it hides least.

    It is no wider than the axes, so that it cannot run into a neighbour's.
    """
    from matplotlib.transforms import ScaledTranslation

    whole = getattr(ax.figure, "figure", ax.figure)
    below = columns is not None and whole.get_layout_engine() is not None
    inches = ax.get_window_extent().width / whole.dpi
    narrow = inches < (3.5 if below else 4.5)
    # In letters, beside which each entry's handle takes about six.
    room = max(int(inches * (_LETTERS_PER_INCH + 3 * narrow)), 20)
    handles, labels = ax.get_legend_handles_labels()
    labels = [textwrap.fill(label, room - 6, break_long_words=False) for label in labels]
    lengths = [max(map(len, label.splitlines() or [""])) + 6 for label in labels]
    counts = range(1, (columns or 1) + 1)
    fitting = [
        count for count in counts if sum(max(part, default=0) for part in np.array_split(lengths, count)) <= room
    ]
    # The gap is in inches, so that it clears the label of an axis of any height.
    anchor = ax.transAxes + ScaledTranslation(0, -0.5, whole.dpi_scale_trans)
    under = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": anchor, "ncols": max(fitting or [1])}
    look = {"framealpha": 0.9, "edgecolor": "none", "handlelength": 2.6, "columnspacing": 1.2}
    ax.legend(handles, labels, fontsize="x-small" if narrow else "small", **look, **under if below else {"loc": "best"})


def shared_legend(fig: Any, axes: list[Any], title: str | None = None, entries: dict[str, Any] | None = None) -> None:
    """These handles by their labels, or else the entries of the first axes, below them all."""
    handles, labels = (list(entries.values()), list(entries)) if entries else axes[0].get_legend_handles_labels()
    columns = int(np.clip(100 // (max(map(len, labels)) + 8), 1, 5))
    place = "outside " * (getattr(fig, "figure", fig).get_layout_engine() is not None) + "lower center"
    fig.legend(handles, labels, loc=place, ncols=columns, frameon=False, handlelength=3, title=title)


def curve(ax: Any, xy: Array, near: slice, label: str, style: dict[str, Any]) -> None:
    """In full where it runs among the firms, and faint elsewhere."""
    from matplotlib.collections import LineCollection

    ax.plot(*xy[near].T, label=label, **style)
    far = [part for part in (xy[: near.start + 1], xy[max(near.stop - 1, 0) :]) if len(part) > 1]
    ax.add_collection(LineCollection(far, colors=style["color"], linewidths=0.7, alpha=0.4))


def far_entry(ax: Any) -> None:
    """The legend's entry for the faint stretches, if there are any."""
    from matplotlib.collections import LineCollection

    if any(isinstance(item, LineCollection) and item.get_segments() for item in ax.collections):
        ax.add_collection(LineCollection([], colors="black", linewidths=0.7, alpha=0.4, label="Far from the firms"))


def band(ax: Any, x: Any, table: Any, colour: str, label: str | None = None) -> None:
    """From the columns `lower` and `upper`."""
    ax.fill_between(x, table.lower, table.upper, color=colour, alpha=0.12, linewidth=0, label=label)


def frame_lines(ax: Any, least: float) -> None:
    """Limit the vertical axis to the lines and their surroundings, so that the far ends of a band do not set it.

    It spans at least `least`, in logs if it is logarithmic, so that rounding error does not fill the frame.
    """
    there, back = (np.log, np.exp) if ax.get_yscale() == "log" else (np.positive, np.positive)
    lines = [line.get_ydata() for line in ax.lines if line.get_transform() != ax.get_xaxis_transform()]
    with np.errstate(divide="ignore", invalid="ignore"):
        values = there(np.concatenate(lines).astype(float))
        bottom, top = there(ax.get_ylim())
    if np.isfinite(values).any():
        low, high = np.quantile(values[np.isfinite(values)], [0, 1])
        room = max(0.4 * (high - low), least / 2)
        margin = max(least - high + low, 0.1 * (high - low)) / 2
        ax.set_ylim(back([np.clip(bottom, low - room, low - margin), np.clip(top, high + margin, high + room)]))


def dots(
    ax: Any,
    x: Array,
    y: Array,
    logs: tuple[bool, bool],
    label: str = "Observations",
    within: Any = (np.inf, np.inf),
    firms: Array | None = None,
    **style: Any,
) -> None:
    """A scatter whose legend entry owns up to the rows that it cannot show, or that are not `within` the frame.

    If the rows' `firms` are given, it shows the means of groups of several firms in their place.
    """
    shown = np.isfinite(x + y) & ((x > 0) | (not logs[0])) & ((y > 0) | (not logs[1]))
    shown &= (x <= within[0]) & (y <= within[1])
    pairs = np.column_stack([x, y])[shown]
    if firms is not None:
        groups = neighbourhoods(pairs, firms[shown])
        scaled = np.where(logs, np.log(np.maximum(pairs, 1e-300)), pairs)
        means = np.reshape([scaled[rows].mean(axis=0) for rows in groups], (-1, 2))
        means[:, list(logs)] = np.exp(means[:, list(logs)])
        label = label.replace("Observations", "Groups of five or more firms")
        ax.scatter(*means.T, linewidths=0, label=text(label), **{"color": GREY} | style | {"s": 30})
        return
    pairs = pairs[spread_rows(pairs, _MOST_DOTS)]
    if len(pairs) < len(x):
        label += f" ({len(pairs):,} of {len(x):,} shown)"
    look = {"s": 7, "color": GREY, "alpha": float(np.clip(20 / (len(pairs) + 1) ** 0.5, 0.3, 0.8))} | style
    ax.scatter(*pairs.T, linewidths=0, rasterized=True, label=text(label), **look)


def held_note(values: dict[str, Any]) -> str:
    return f"At {held_text(values)}" if values else ""


def band_note(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}% pointwise band"


def marks_weak_fits(plot: Callable[P, T]) -> Callable[P, T]:
    """For a plot whose first argument is the result."""
    signature = inspect.signature(plot)

    @functools.wraps(plot)
    def with_mark(*args: P.args, **keywords: P.kwargs) -> T:
        figure: Any = plot(*args, **keywords)
        given = signature.bind(*args, **keywords).arguments
        if not Outline(given["result"]).weak:
            return figure
        if (ax := given.get("ax")) is None:
            (given.get("fig") or figure).suptitle(_WORDS, **_LOOK)
        else:
            # The rest of the figure is the user's. This is above the axes' own note.
            place = {"xycoords": "axes fraction", "xytext": (0, 20), "textcoords": "offset points"}
            ax.annotate(_WORDS, (0.5, 1), ha="center", **place, **_LOOK)
        return figure

    return with_mark
