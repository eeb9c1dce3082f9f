"""Tables of text before they have a format, and numbers as they are printed in them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array

if TYPE_CHECKING:
    from .rendering import EscapedSummary

# The last note of a short summary. It is for the screen, and is left out of LaTeX.
MORE = "summary(detail=True) shows more."


@dataclass(frozen=True)
class Table:
    """`aligns` has an "l" or an "r" for each column. A line is drawn above the rows at the positions in `rules`."""

    title: str
    header: list[str] | None
    rows: list[list[str]]
    aligns: str
    rules: tuple[int, ...] = ()


def decimals(value: float, digits: int = 3) -> str:
    return "undefined" if np.isnan(value) else f"{np.round(value, digits) + 0:.{digits}f}"


def render(tables: list[Table], notes: list[str]) -> EscapedSummary:
    from .rendering import EscapedSummary

    return EscapedSummary(tables, notes)


def figure(value: Any) -> str:
    """A number to four significant digits, without an exponent where that reads well."""
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"


def held_text(values: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {figure(value)}" for name, value in values.items())


def mix_text(names: list[str], x: Array, pair: tuple[int, int] = (0, 1)) -> str:
    """The ratio of two inputs, in the user's units."""
    first, second = pair
    return f"{names[second]}/{names[first]} = {figure(float(f'{x[second] / x[first]:.3g}') if x[first] else np.inf)}"
