"""A plot of a weakly identified fit says so, since it travels without its warning."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from .._views.outline import Outline

P = ParamSpec("P")
T = TypeVar("T")
_LOOK = {"color": "#B22200", "fontsize": "medium", "fontweight": "bold"}
_WORDS = "Weakly identified: do not rely on this fit"


def marked(plot: Callable[P, T]) -> Callable[P, T]:
    """For a plot whose first argument is the result."""
    signature = inspect.signature(plot)

    @functools.wraps(plot)
    def with_mark(*args: P.args, **keywords: P.kwargs) -> T:
        figure: Any = plot(*args, **keywords)
        given = signature.bind(*args, **keywords).arguments
        if not Outline(given["self"]).weak:
            return figure
        if (ax := given.get("ax")) is None:
            (given.get("fig") or figure).suptitle(_WORDS, **_LOOK)
        else:
            # The rest of the figure is the user's. This is above the axes' own note.
            place = {"xycoords": "axes fraction", "xytext": (0, 20), "textcoords": "offset points"}
            ax.annotate(_WORDS, (0.5, 1), ha="center", **place, **_LOOK)
        return figure

    return with_mark
