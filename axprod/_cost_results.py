"""The result of a cost function, as users see it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from ._common_results import SharedResults, to_html
from ._errors import UnavailableError
from ._graphics import diagnostics, rays
from ._production_results import ProductionResults
from ._results import costs, fit, hypotheses, scale_efficiency, technology
from ._results.result import attribute


class CostResults(SharedResults):
    """A fitted cost function.

    The members that it shares with `ProductionResults` work as those do, with cost in place of output. Points hold the
    outputs, the prices and any controls. A parametric fit has `params` for the logs of outputs and prices, those that
    homogeneity implies among them.

    Examples
    --------
    >>> result = axprod.costfun("cost ~ energy + customers", utilities, prices=["wage", "fuel_price"]).fit()
    >>> "Minimum efficient scale" in str(result.summary())
    True
    """

    history = attribute(fit.history)
    to_html = to_html

    elasticities = costs.elasticities
    cost_shares = costs.cost_shares
    marginal_cost = costs.marginal_cost
    average_cost = costs.average_cost
    input_demands = costs.input_demands
    minimum_efficient_scale = costs.minimum_efficient_scale
    mpss = costs.minimum_efficient_scale
    scale_efficiency = scale_efficiency.scale_efficiency
    scope = costs.scope
    test_shape = hypotheses.test_shape
    test_same_technology = hypotheses.test_same_technology

    plot_costs = rays.plot_costs
    plot_elasticity = rays.plot_elasticity
    plot_residuals = diagnostics.plot_residuals

    def __repr__(self) -> str:
        form = self._state.settings.benchmark or "axiomatic"
        return f"<CostResults: {self._state.formula.text}, {self.nobs} rows, {form}>"

    def check_axioms(self) -> pd.Series:
        """How far the fit is from the axioms: `monotone`, `concave_prices`, `convex_outputs` and `u_shape`.

        Returns
        -------
        Series
            The worst relative violation found at a few thousand points, which is below 1e-7, or 1e-3 for `u_shape`. For
            a parametric fit it is the share of the rows at which each is broken, and at which `any` is.

        Examples
        --------
        >>> bool(costs.check_axioms().max() < 1e-3)
        True
        """
        if self._state.traits.axioms:
            return technology.check_axioms(self)
        return pd.Series(self._state.tuning["violations"], name="share")

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> None:
            if hasattr(type(self), name):
                # A property has said why it has no value, and Python then asks here.
                return object.__getattribute__(self, name)
            if not name.startswith("_") and hasattr(ProductionResults, name):
                raise UnavailableError(
                    f"{name} belongs to a production function, and this is a cost function. It has elasticities, "
                    "marginal_cost, average_cost, input_demands, minimum_efficient_scale, scope and plot_costs."
                )
            raise AttributeError(f"'CostResults' object has no attribute {name!r}")
