"""The results of a fit of several outputs, as users see them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from ._common_results import refused
from ._graphics import isoquants, transformation
from ._parametric_results import ParametricResults
from ._production_results import ProductionResults
from ._results import outputs
from ._results.result import attribute

_NEEDS_A_MIX = "several outputs until their mix is chosen. Ask result.at_mix(), which is a fit of one output."
_ONE_OUTPUT = "several outputs: its method is for one. See elasticities, tfp and efficiency."


def _at_the_usual_mix(plot: Callable[..., Any]) -> Any:
    @functools.wraps(plot)
    def of_one_output(self: MultiOutputResults, *args: Any, **keywords: Any) -> Any:
        return plot(self.at_mix(), *args, **keywords)

    return of_one_output


class MultiOutputResults(ProductionResults):
    """A fitted technology with several outputs, which `prodfun` gives for ``"milk + meat ~ land + L"``.

    The other members work as those of `ProductionResults` do, with all outputs growing in proportion. Points hold the
    outputs too, of which only the mix counts. Answers in units of one output come from `at_mix`.

    Examples
    --------
    >>> result = axprod.prodfun("milk + meat ~ land + L", dairies).fit()
    >>> list(result.elasticities())
    ['land', 'L', 'milk', 'meat', 'scale']
    """

    fittedvalues = attribute(outputs.fittedvalues)
    resid = attribute(outputs.resid)
    predict = outputs.predict
    mrt = outputs.mrt
    transformation_curve = outputs.transformation_curve
    plot_transformation = transformation.plot_transformation
    plot_isoquants = _at_the_usual_mix(isoquants.plot_isoquants)
    plot_surface = _at_the_usual_mix(isoquants.plot_surface)

    def at_mix(self, mix: Any = None) -> ProductionResults:
        """The fit as a production function of the first output, with the others in fixed proportion to it.

        It gives isoquants, marginal products and cheapest inputs, and their intervals allow for the error in the mix's
        effect. It holds no observations, so it needs points.

        Parameters
        ----------
        mix : dict, optional
            An amount of each output. The default is the median firm's.

        Returns
        -------
        ProductionResults

        Examples
        --------
        >>> plan = several.at_mix({"milk": 10, "meat": 1}).minimize_cost({"land": 1, "L": 10}, output=100)
        >>> list(plan.index)
        ['land', 'L', 'output', 'cost']
        """
        return ProductionResults(outputs.of_one_mix(self._state, mix))


class DistanceResults(ParametricResults):
    """A Cobb-Douglas or translog output distance function, which `parametric` gives for several outputs.

    It is homogeneous of degree one in the outputs. `params` of terms in the outputs alone are on the left of the
    equation, as in the formula. The members work as those of `MultiOutputResults` do, and `check_axioms` adds
    `convex_outputs`. A Cobb-Douglas always breaks that.

    Examples
    --------
    >>> result = axprod.parametric("milk + meat ~ land + L", dairies.query("milk * meat > 0")).fit()
    >>> float(result.params[["milk", "meat"]].sum().round(6))
    1.0
    """

    fittedvalues = attribute(outputs.fittedvalues)
    resid = attribute(outputs.resid)
    predict = outputs.predict
    mrt = outputs.mrt


for _name in (
    "marginal_products",
    "isoquant",
    "ray",
    "maximize_output",
    "minimize_cost",
    "expansion_path",
    "plot_expansion_path",
):
    setattr(MultiOutputResults, _name, refused(_name, _NEEDS_A_MIX))
for _name in ("markups", "average_markups", "decompose", "plot_decomposition", "plot_trends", "allocative_efficiency"):
    setattr(MultiOutputResults, _name, refused(_name, _ONE_OUTPUT))
for _name in ("markups", "average_markups", "marginal_products"):
    setattr(DistanceResults, _name, refused(_name, _ONE_OUTPUT))
