"""What an estimator returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._arrays import Array
from .panels.findings import Diagnosis
from .sample import Refit, Technology


@dataclass(frozen=True)
class Given:
    """A function that returns one value, whatever it is asked."""

    value: Any

    def __call__(self, *_: Any) -> Any:
        return self.value


@dataclass
class Once:
    """A function that is run when it is first needed."""

    work: Callable[[], Any]

    @cached_property
    def value(self) -> Any:
        return self.work()

    def __call__(self) -> Any:
        return self.value


@dataclass(frozen=True)
class Estimate:
    """A fitted technology and how it was reached.

    `smooth` gives what intervals are built on: the default estimator's fit, or a benchmark's model. `refitter` sets up
    a bootstrap that runs the estimator again, as printed in the paper if its argument is true. `decisive` finds the
    positions of any few rows that decide the fit. A corrected fit has a `diagnosis`, and can `split` log productivity.
    """

    technology: Technology
    history: list[dict[str, Any]]
    tuning: dict[str, Any]
    converged: bool
    smooth: Callable[[], Any]
    refitter: Callable[[bool], Refit] | None
    decisive: Callable[[], list[int]] = list
    diagnosis: Diagnosis | None = None
    split: Callable[[Array], Array] | None = None
