"""A table of text, before it has a format."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Table:
    """`aligns` has an "l" or an "r" for each column. A line is drawn above the rows at the positions in `rules`."""

    title: str
    header: list[str] | None
    rows: list[list[str]]
    aligns: str
    rules: tuple[int, ...] = ()

    def lines(self) -> list[list[str]]:
        """The header and the rows. A long note in a row's second cell runs on over the empty ones, which are cut."""
        rows = [row[:2] if len(row) > 2 and len(row[1]) > 20 and not any(row[2:]) else row for row in self.rows]
        return [self.header, *rows] if self.header else rows


def decimals(value: float, digits: int = 3) -> str:
    return "undefined" if np.isnan(value) else f"{np.round(value, digits) + 0:.{digits}f}"
