"""Which kind of result a state is, and saved fits as results."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ._cost_results import CostResults
from ._errors import InputError
from ._files.archive import from_archive
from ._files.disk import as_path, read_bytes
from ._frames.expressions import Scope
from ._limits import SAVED_BYTES
from ._multi_output_results import DistanceResults, MultiOutputResults
from ._parametric_results import ParametricResults
from ._production_results import ProductionResults
from ._results.state import State


def results_of(state: State) -> Any:
    traits = state.traits
    if traits.cost:
        return CostResults(state)
    if traits.several_outputs:
        return (MultiOutputResults if traits.axioms else DistanceResults)(state)
    return (ProductionResults if traits.axioms else ParametricResults)(state)


def load(path: Any, functions: Mapping[str, Any] | None = None) -> ProductionResults:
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
    return results_of(from_archive(read_bytes(path, SAVED_BYTES), path, Scope(dict(functions or {}), trusted=False)))
