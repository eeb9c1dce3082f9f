"""What every answer is a function of."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

from .._estimation.sample import Technology
from .state import State


class Result:
    """The public classes take plain functions of this as their methods."""

    def __init__(self, state: State) -> None:
        self._state = state
        # What has been computed so far, for the report.
        self._latest_bootstrap: Any = None
        self._tests: dict[str, Any] = {}

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._state.counts.rows

    @property
    def endog_names(self) -> str:
        """The name of the output."""
        return self._state.formula.output.name

    @property
    def exog_names(self) -> list[str]:
        """The names of the inputs, as they head the columns of every answer."""
        return self._state.formula.names

    def _with(self, technology: Technology) -> Self:
        """The same result with a bootstrap draw's technology."""
        # A draw has the fit's own coefficients, whether or not its isoquants change with size.
        drawn = technology.parametric
        shapes = {label: drawn.get(label, drawn.get("")) for label in self._state.technology.parametric}
        parametric = {label: shape for label, shape in shapes.items() if shape is not None}
        state = replace(self._state, technology=replace(technology, parametric=parametric))
        known = vars(self._state)
        vars(state).update({name: known[name] for name in ("sample", "estimate", "covariance") if name in known})
        state.support = self._state.support
        return type(self)(state)


T = TypeVar("T")
if TYPE_CHECKING:

    class attribute(Generic[T]):
        """A property of a function. Type checkers see through this one to the function's return type."""

        def __init__(self, function: Callable[[Result], T]) -> None: ...

        def __get__(self, result: Result | None, owner: type | None = None) -> T:
            raise NotImplementedError

else:
    attribute = property
