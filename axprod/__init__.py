"""Production functions without a functional form: rising in inputs, with convex isoquants and S-shaped rays."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._errors import (
    AxprodWarning,
    ConvergenceWarning,
    DataWarning,
    EstimationError,
    ExtrapolationWarning,
    IdentificationWarning,
    InputError,
)

if TYPE_CHECKING:
    from . import datasets, panel
    from ._blocks import IsoquantFit, SShapeFit, fit_isoquant, fit_sshape
    from ._by_group import GroupResults, fit_by
    from ._comparison import Comparison, compare
    from ._cost_results import CostResults
    from ._files.tables import read_table
    from ._loading import load
    from ._models import CostModel, ParametricModel, ProductionModel, costfun, parametric, prodfun
    from ._multi_output_results import DistanceResults, MultiOutputResults
    from ._parametric_results import ParametricResults
    from ._production_results import ProductionResults
    from ._results.bootstrap import BootstrapResults, PredictionResults
    from ._results.diagnostics import Diagnostics
    from ._results.shape_test import ShapeTestResults
    from ._sensitivity import Sensitivity, sensitivity

__version__ = "0.3.0"

# Names load on first use, so that `axprod --help` need not wait for pandas.
_HOMES = {
    "BootstrapResults": "_results.bootstrap",
    "Comparison": "_comparison",
    "CostModel": "_models",
    "CostResults": "_cost_results",
    "Diagnostics": "_results.diagnostics",
    "DistanceResults": "_multi_output_results",
    "GroupResults": "_by_group",
    "IsoquantFit": "_blocks",
    "MultiOutputResults": "_multi_output_results",
    "ParametricModel": "_models",
    "ParametricResults": "_parametric_results",
    "PredictionResults": "_results.bootstrap",
    "ProductionModel": "_models",
    "ProductionResults": "_production_results",
    "SShapeFit": "_blocks",
    "Sensitivity": "_sensitivity",
    "ShapeTestResults": "_results.shape_test",
    "compare": "_comparison",
    "costfun": "_models",
    "fit_by": "_by_group",
    "fit_isoquant": "_blocks",
    "fit_sshape": "_blocks",
    "load": "_loading",
    "parametric": "_models",
    "prodfun": "_models",
    "read_table": "_files.tables",
    "sensitivity": "_sensitivity",
}

__all__ = [
    "AxprodWarning",
    "BootstrapResults",
    "Comparison",
    "ConvergenceWarning",
    "CostModel",
    "CostResults",
    "DataWarning",
    "Diagnostics",
    "DistanceResults",
    "EstimationError",
    "ExtrapolationWarning",
    "GroupResults",
    "IdentificationWarning",
    "InputError",
    "IsoquantFit",
    "MultiOutputResults",
    "ParametricModel",
    "ParametricResults",
    "PredictionResults",
    "ProductionModel",
    "ProductionResults",
    "SShapeFit",
    "Sensitivity",
    "ShapeTestResults",
    "compare",
    "costfun",
    "datasets",
    "fit_by",
    "fit_isoquant",
    "fit_sshape",
    "load",
    "panel",
    "parametric",
    "prodfun",
    "read_table",
    "sensitivity",
]


def __getattr__(name: str) -> Any:
    if name in ("datasets", "panel"):
        return import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module 'axprod' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
