from . import datasets as datasets, panel as panel
from ._blocks import (
    IsoquantFit as IsoquantFit,
    SShapeFit as SShapeFit,
    fit_isoquant as fit_isoquant,
    fit_sshape as fit_sshape,
)
from ._by_group import GroupResults as GroupResults, fit_by as fit_by
from ._comparison import Comparison as Comparison, compare as compare
from ._errors import (
    AxprodWarning as AxprodWarning,
    ConvergenceWarning as ConvergenceWarning,
    DataWarning as DataWarning,
    EstimationError as EstimationError,
    ExtrapolationWarning as ExtrapolationWarning,
    IdentificationWarning as IdentificationWarning,
    InputError as InputError,
)
from ._io.read import read_table as read_table
from ._models import (
    CostModel as CostModel,
    ParametricModel as ParametricModel,
    ProductionModel as ProductionModel,
    costfun as costfun,
    parametric as parametric,
    prodfun as prodfun,
)
from ._results.bootstrap import BootstrapResults as BootstrapResults, PredictionResults as PredictionResults
from ._results.cost import CostResults as CostResults
from ._results.diagnostics import Diagnostics as Diagnostics
from ._results.loading import load as load
from ._results.multi_output import DistanceResults as DistanceResults, MultiOutputResults as MultiOutputResults
from ._results.parametric import ParametricResults as ParametricResults
from ._results.production import ProductionResults as ProductionResults
from ._results.shape_test import ShapeTestResults as ShapeTestResults
from ._sensitivity import GroupSensitivity as GroupSensitivity, Sensitivity as Sensitivity, sensitivity as sensitivity

__version__: str
