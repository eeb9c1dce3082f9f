"""The result of a fit, as users see it: every answer, and the ways to show and keep it."""

from __future__ import annotations

from typing import Any

from ._common_results import CommonResults, to_html
from ._files.record import from_record
from ._frames.expressions import Scope
from ._graphics import diagnostics, isoquants, productivity, rays
from ._results import augmenting, decomposition, fit, hypotheses, plans, scale_efficiency, technology
from ._results.result import attribute


class ProductionResults(CommonResults):
    """A fitted production function.

    Points (`exog`, `at`) are a DataFrame, dict or Series that holds the formula's variables; None is the
    estimation sample. Answers are pandas objects in the data's units, with the points' index.

    Attributes
    ----------
    model : ProductionModel or None
        What was fitted; None once the result has been loaded or unpickled.

    Examples
    --------
    >>> result = axprod.prodfun("va ~ L + K", firms, groups="firm", time="year").fit()
    >>> result.nobs
    4316
    """

    history = attribute(fit.history)
    to_html = to_html

    mpss = technology.mpss
    inflection = technology.inflection
    isoquant = technology.isoquant
    ray = technology.ray
    maximize_output = plans.maximize_output
    minimize_cost = plans.minimize_cost
    expansion_path = plans.expansion_path
    allocative_efficiency = plans.allocative_efficiency
    scale_efficiency = scale_efficiency.scale_efficiency
    augmenting = augmenting.augmenting
    check_axioms = technology.check_axioms
    test_shape = hypotheses.test_shape
    test_same_technology = hypotheses.test_same_technology
    decompose = decomposition.decompose

    plot_isoquants = isoquants.plot_isoquants
    plot_expansion_path = isoquants.plot_expansion_path
    plot_surface = isoquants.plot_surface
    plot_rays = rays.plot_rays
    plot_elasticity = rays.plot_elasticity
    plot_residuals = diagnostics.plot_residuals
    plot_decomposition = productivity.plot_decomposition
    plot_trends = productivity.plot_trends

    def __repr__(self) -> str:
        return (
            f"<ProductionResults: {self._state.formula.text}, {self.nobs} rows, method {self._state.settings.method!r}>"
        )


# Pickles of version 0.1.0 refer to this function by name, so it must keep its name, module and arguments.
def _unpickle(document: dict[str, Any], arrays: dict[str, Any], scope: Scope, labels: Any) -> ProductionResults:
    return ProductionResults(from_record(document, arrays.__getitem__, scope, labels))
