"""Letters that the plot's own font lacks: they come from another installed font, or are shown as boxes."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from .._errors import DataWarning, warn

P = ParamSpec("P")
T = TypeVar("T")
BOX = "□"
NO_FONT = (
    "No installed font has all the letters of the names, so plots show boxes in their place. Install one, such as "
    "Noto Sans CJK, or rename the columns."
)


def _lacking(label: str) -> list[str]:
    """The letters that none of the configured fonts has."""
    from matplotlib import font_manager, rcParams

    if label.isascii():
        return []
    paths = [font_manager.findfont(font_manager.FontProperties(family=[family])) for family in rcParams["font.family"]]
    return [letter for letter in label if not letter.isascii() and not any(_has(path, letter) for path in paths)]


def _has(path: str, letter: str) -> bool:
    from matplotlib.font_manager import get_font

    try:
        return bool(get_font(path).get_char_index(ord(letter)))
    except (OSError, RuntimeError):
        return False


def _family_with(letter: str) -> str | None:
    from matplotlib.font_manager import fontManager

    return _search(letter, len(fontManager.ttflist))


@functools.lru_cache(4096)
def _search(letter: str, installed: int) -> str | None:
    """The number `installed` only makes the search start again once a font has been added."""
    from matplotlib.font_manager import fontManager

    # "Last Resort" has a placeholder for everything, and matplotlib's fonts for mathematics put symbols anywhere.
    fonts = [font for font in fontManager.ttflist if not font.name.startswith(("Last Resort", "cm", "STIX"))]
    upright = sorted((font.name, font.fname) for font in fonts if font.style == "normal")
    return next((name for name, path in upright if _has(path, letter)), None)


def drawable(label: str) -> str:
    return label.translate({ord(letter): BOX for letter in _lacking(label) if _family_with(letter) is None})


def lettered(plot: Callable[P, T]) -> Callable[P, T]:
    """Give a plot's texts the fonts that they need, and say once if there is none. matplotlib would for each letter."""

    @functools.wraps(plot)
    def with_fonts(*args: P.args, **keywords: P.kwargs) -> T:
        from matplotlib.text import Text

        figure: Any = plot(*args, **keywords)
        texts = figure.findobj(Text)
        for item in texts:
            if families := sorted({_family_with(letter) or "" for letter in _lacking(item.get_text())} - {""}):
                item.set_fontfamily([*item.get_fontfamily(), *families])
        if any(BOX in item.get_text() for item in texts):
            warn(NO_FONT, DataWarning)
        return figure

    return with_fonts
