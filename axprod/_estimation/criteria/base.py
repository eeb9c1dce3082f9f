"""What the driver asks of a criterion."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol, Self

from ..._arrays import Array
from ..._surface.surface import Surface
from ..cells import Cells
from ..sample import Technology


@dataclass(frozen=True)
class Assessment:
    """A criterion's `value` for a surface with these `logs` of output at its cells, on a chi-squared scale.

    `effects` are the criterion's own parameters, such as those of the controls, which it has concentrated out.
    """

    value: float
    logs: Array
    effects: Array


class Criterion(Protocol):
    """A function of log output at the `cells`. It never sees the surface's coefficients."""

    @property
    def cells(self) -> Cells: ...

    @property
    def scale(self) -> float:
        """The noise variance that the value is divided by. While it falls, so does the misfit."""

    def assess(self, logs: Array, near: Assessment | None) -> Assessment:
        """The value. The search for the criterion's own parameters starts from those `near` by."""

    def linearise(self, at: Assessment, columns: Array) -> tuple[Array, Array]:
        """The information matrix I and the score s: a move v along `columns` lowers the value by 2 s'v - v'Iv."""

    def importance(self, at: Assessment) -> Array:
        """How much each cell says about log output there."""

    def revised(self, surface: Surface, at: Assessment, freedom: float) -> Self:
        """The criterion with its noise and weights measured again, on a fit of `freedom` degrees of freedom."""

    def is_settled(self, before: Assessment, after: Assessment) -> bool:
        """Whether the fit has moved too little since the criterion was revised for another revision to matter."""

    def technology(self, surface: Surface, at: Assessment) -> Technology:
        """The surface at the level of mean output, with the effects of the controls."""

    def describe(self, at: Assessment) -> dict[str, Any]:
        """A row of the fit's history."""
