"""What every answer is a function of."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

from .._estimation.sample import Technology
from .drawn import DrawnState
from .state import State


class Result:
    """The public classes take plain functions of this as their methods."""

    # A report draws a copy of the result on which this is False.
    _shows_rows = True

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
        """The names of the inputs, or of a cost's outputs and prices, as they head the columns of every answer."""
        return self._state.formula.exog_names

    def _with(self, technology: Technology, stream: tuple[int, int] | None = None) -> Self:
        """The same result with a bootstrap draw's technology."""
        return type(self)(DrawnState.of(self._state, technology, stream))


T = TypeVar("T")
if TYPE_CHECKING:

    class attribute(Generic[T]):
        """A property of a function. Type checkers see through this one to the function's return type."""

        def __init__(self, function: Callable[[Result], T]) -> None: ...

        def __get__(self, result: Result | None, owner: type | None = None) -> T:
            raise NotImplementedError

else:
    attribute = property
