"""Tables as a statsmodels Summary. statsmodels is slow to import, so it loads only when one is asked for."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .tables import Table

if TYPE_CHECKING:
    from .rendering import EscapedSummary


def render(tables: list[Table], notes: list[str]) -> EscapedSummary:
    from .rendering import EscapedSummary

    return EscapedSummary(tables, notes)
