"""What an estimator returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from .._arrays import Array
from .gmm.diagnostics import Diagnosis
from .gmm.system import Split
from .sample import Technology
from .sampling import Draw, Linearisation
from .sieve.smooth import SmoothModel


class Sampling(Protocol):
    """What an estimator says of its own error."""

    @property
    def linearisation(self) -> Linearisation: ...

    def draw(self) -> Draw: ...


@dataclass(frozen=True)
class Estimate:
    """A fitted technology and how it was reached.

    An axiomatic fit has a `smooth` model for tests, and one without a correction has the `paper_draw` of Yagi, Chen,
    Johnson and Morita's bootstrap. `advice` is what to tell the user if it has not converged. A corrected fit can
    `diagnose` itself, and `split` log productivity. `rediagnose` gives a draw's diagnosis, from how often each row is
    in it and the rows' log productivity. `steps` counts the steps that its search tried.
    """

    technology: Technology
    history: list[dict[str, Any]]
    tuning: dict[str, Any]
    converged: bool
    sampling: Sampling
    smooth: Callable[[], SmoothModel] | None = None
    paper_draw: Callable[[], Draw] | None = None
    advice: str = "The fit stopped before it converged. Look at its history, and at the data for outliers."
    diagnose: Callable[[], Diagnosis] | None = None
    split: Split | None = None
    rediagnose: Callable[[Array, Array], Diagnosis] | None = None
    steps: int = 0

    def smooth_model(self) -> SmoothModel:
        assert self.smooth is not None
        return self.smooth()
