"""Tables of text as a statsmodels Summary, in which users' names stay text in every format."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Table:
    """`aligns` has an "l" or an "r" for each column."""

    title: str
    header: list[str] | None
    rows: list[list[str]]
    aligns: str


def render(tables: list[Table], notes: list[str]) -> Any:
    # statsmodels loads only when a summary is asked for.
    from .rendering import EscapedSummary

    return EscapedSummary(tables, notes)
