"""Which kind of result a state is, and saved fits as results."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .._data.expressions import Scope
from .._errors import InputError
from .._fit.state import State
from .._io.disk import as_path, read_bytes
from .._io.saving import from_archive
from .._limits import SAVED_BYTES
from .._surface.kinds import Cost, SeveralOutputs
from .cost import CostResults
from .multi_output import DistanceResults, MultiOutputResults
from .parametric import ParametricResults
from .production import ProductionResults
from .soundness import check_state

# The formula or the file decides which class a call returns, so a type checker is shown the members of all it may be.
if TYPE_CHECKING:

    class _OfAnyOutputs:
        fittedvalues: Any
        resid: Any

        def predict(self, exog: Any = None) -> Any: ...

    class AnyProductionResults(_OfAnyOutputs, ProductionResults, MultiOutputResults): ...

    class AnyParametricResults(_OfAnyOutputs, ParametricResults, DistanceResults): ...

    class AnyResults(AnyProductionResults, CostResults, AnyParametricResults): ...

else:
    AnyResults = AnyProductionResults = ProductionResults
    AnyParametricResults = ParametricResults


def results_of(state: State) -> Any:
    traits = state.traits
    if isinstance(state.kind, Cost):
        return CostResults(state)
    if isinstance(state.kind, SeveralOutputs):
        return (MultiOutputResults if traits.axioms else DistanceResults)(state)
    return (ProductionResults if traits.axioms else ParametricResults)(state)


def load(path: Any, functions: Mapping[str, Any] | None = None) -> AnyResults:
    """Open a fit written by `ProductionResults.save`. No code from the file is run.

    Parameters
    ----------
    path : str or Path
    functions : dict, optional
        Your own functions that the formula calls, by name.

    Returns
    -------
    ProductionResults
        Or whichever kind of result was saved.

    Examples
    --------
    >>> result.save("fit.axprod")
    >>> axprod.load("fit.axprod").predict(firms).equals(result.predict(firms))
    True
    """
    if functions is not None and not isinstance(functions, Mapping):
        raise InputError("functions must map names to functions, as in functions={'hours': hours}.")
    path = as_path(path)
    scope = Scope(dict(functions or {}), trusted=False)
    return results_of(from_archive(read_bytes(path, SAVED_BYTES), path, scope, check_state))
