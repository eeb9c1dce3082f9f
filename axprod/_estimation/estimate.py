"""What an estimator returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._arrays import Array
from .panels.findings import Diagnosis
from .sample import Refit, Technology


@dataclass(frozen=True)
class Estimate:
    """A fitted technology and how it was reached.

    `refitter` sets up the bootstrap, as printed in the paper if its argument is true. `decisive` finds the positions
    of any few rows that decide the fit. A corrected fit has a `diagnosis`, and can `split` log productivity.
    """

    technology: Technology
    history: list[dict[str, Any]]
    tuning: dict[str, Any]
    converged: bool
    refitter: Callable[[bool], Refit]
    decisive: Callable[[], list[int]] = list
    diagnosis: Diagnosis | None = None
    split: Callable[[Array], Array] | None = None
