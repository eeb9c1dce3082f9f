"""What the driver asks of a criterion, and what intervals and tests ask of it once it is fitted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol, Self

from ..._arrays import Array
from ..._surface.surface import Surface
from ..cells import Cells
from ..sample import Technology
from ..sampling.draws import Draw
from ..sampling.error import Equations, SamplingError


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

    def revised(self, surface: Surface, at: Assessment, df: float) -> Self:
        """The criterion with its noise and weights measured again, on a fit of `df` degrees of freedom."""

    def is_settled(self, before: Assessment, after: Assessment) -> bool:
        """Whether the fit has moved too little since the criterion was revised for another revision to matter."""

    def technology(self, surface: Surface, at: Assessment) -> Technology:
        """The surface at the level of mean output, with the effects of the controls."""

    def describe(self, at: Assessment) -> dict[str, Any]:
        """A row of the fit's history."""

    def expansion(self, surface: Surface, at: Assessment) -> Expansion:
        """The criterion about a finished fit."""


class Model(Protocol):
    """What an expansion may ask of the model that its columns belong to."""

    def mean_slopes(self) -> Array:
        """Those of the columns, with a row for each input."""

    def own_columns(self) -> tuple[Array, Array]:
        """The derivatives of log output in the fit's own coefficients, and their prior precision."""


class Expansion(Protocol):
    """A criterion about a fit, along further `columns` of log output. They have a value for each of its cells."""

    @property
    def x(self) -> Array:
        """The inputs of the rows that shape the fit."""

    @property
    def importance(self) -> Array:
        """How much each of those rows says about log output."""

    @property
    def stride(self) -> int:
        """One row in this many is enough to show where they lie."""

    @property
    def effective_rows(self) -> float:
        """How many independent rows would say as much."""

    @property
    def flexible(self) -> tuple[int, ...]:
        """The inputs whose elasticities it observes directly."""

    def equations(self, columns: Array, prior: Array) -> Equations:
        """Those of the columns, under these prior precisions, and then of any parameters of its own."""

    def equations_by_part(self, columns: Array, parts: Array) -> Equations:
        """Those of each part's deviations from common coefficients, and then of the common ones."""

    def estimated(self, columns: Array, model: Model) -> Array:
        """The columns, without any direction that the fit takes no measure of."""

    def sampling_error(self, technology: Technology, columns: Array, allowance: float) -> SamplingError:
        """Under a prior precision of one, with this `allowance` for smoothing."""

    def draw(self, technology: Technology, columns: Array, error: SamplingError) -> Draw:
        """The bootstrap of that error."""
