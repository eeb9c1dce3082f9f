"""The cost function: what is assumed about which data."""

from __future__ import annotations

from datetime import timedelta
from functools import partial
from typing import Any

from ._base_model import BaseModel, callers_names
from ._cost_results import CostResults
from ._errors import InputError
from ._estimation.sample import Benchmark
from ._frames.arguments import flag, is_given, other_keywords, picked
from ._frames.columns import as_frame
from ._frames.formula import read_formula
from ._frames.frontiers import asked_of
from ._frames.options import (
    MODEL_DEFAULTS,
    benchmark_options,
    benchmark_settings,
    fit_settings,
    model_options,
    refuse_for_benchmark,
    refuse_for_cost,
)
from ._frames.panel_index import with_panel


def _refuse_for_fit(others: dict[str, Any]) -> None:
    for name in others:
        raise InputError(f"The fit() of a cost function tunes itself, and has no option {name!r}. See costfun().")


class CostModel(BaseModel):
    """What `costfun` returns.

    Examples
    --------
    >>> axprod.costfun("cost ~ energy + customers", utilities, prices=["wage", "fuel_price"]).exog_names
    ['energy', 'customers', 'wage', 'fuel_price']
    """

    _benchmark: Benchmark | None = None

    @other_keywords(_refuse_for_fit)
    def fit(self, *, solver: str | None = None, progress: bool = True) -> CostResults:
        """Estimate the model.

        Parameters
        ----------
        solver, progress : optional
            As for `ProductionModel.fit`.

        Examples
        --------
        >>> axprod.costfun("cost ~ energy + customers", utilities).fit().converged
        True
        """
        if self._benchmark is not None:
            if solver is not None:
                raise InputError("The option 'solver' is not used with form=. Leave it out.")
            return self._fit(benchmark_settings(self._benchmark, None, None), progress)
        prices = self._formula.named("price")
        model = MODEL_DEFAULTS | self._options
        settings = fit_settings(model, None, "auto", {"solver": solver}, prices, self._scales, self._formula.sides)
        return self._fit(settings, progress)


@other_keywords(refuse_for_cost)
def costfun(
    formula: str,
    data: Any,
    prices: Any = None,
    shares: Any = None,
    form: str | None = None,
    *,
    eval_env: int = 0,
    homogeneous: bool = True,
    homothetic: bool | None = None,
    returns: str = "s_shaped",
    loss: str | None = None,
    groups: Any = None,
    time: Any = None,
    period: float | str | timedelta | None = None,
    weights: Any = None,
    variance: float | str | None = None,
    missing: str = "drop",
    subset: Any = None,
    validate: bool = True,
    frontier: bool | str = False,
    determinants: Any = None,
    permanent: bool | None = None,
    quantile: float | None = None,
) -> CostModel:
    """A cost function without a functional form.

    It rises with outputs and prices, is concave and homogeneous in prices, and has U-shaped average cost along every
    ray of outputs. The outputs that a budget can make form a convex set.

    Parameters
    ----------
    formula : str
        As in ``"cost ~ energy + customers | underground"``: one to six outputs, in levels, and any controls. An output
        may be zero in some rows.
    data, eval_env : DataFrame, int
        As for `prodfun`.
    prices : list of str or DataFrame, optional
        The prices of all the inputs, up to eight. Without them, all firms are taken to face the same prices.
    shares : list or dict, optional
        Each input's observed share of cost, in the order of `prices` or by their names. A dict may leave one out. They
        sharpen the fit, if firms minimise cost.
    form : {"cobb_douglas", "translog"}, optional
        A parametric benchmark in place of the axioms, with homogeneity imposed. It is least squares in logs, or with
        `shares` iterated seemingly unrelated regression.
    homogeneous : bool
        False says that the `prices` are only some of the firm's, or that they and cost are already divided by one. A
        column "other prices", which is always one, then takes the rest of the shares of cost.
    homothetic : bool, optional
        True for cost shares that do not change with size. By default the data decide.
    returns : {"s_shaped", "decreasing", "constant", "any"}
        Returns to scale: marginal cost falls and then rises, only rises, is constant, or is free.
    loss, groups, time, period, weights, variance, missing, subset, validate : optional
        As for `ProductionModel`.
    frontier, determinants, permanent, quantile : optional
        Likewise. Inefficiency adds to cost.

    Returns
    -------
    CostModel

    Examples
    --------
    >>> result = axprod.costfun("cost ~ energy + customers", utilities, prices=["wage", "fuel_price"]).fit()
    >>> list(result.elasticities())
    ['energy', 'customers', 'wage', 'fuel_price', 'scale']
    """
    given = picked(locals(), MODEL_DEFAULTS) | {"shares": None}
    caller = callers_names(eval_env)
    frame = as_frame(data)
    given = with_panel(given, frame.index)
    model = CostModel()
    if is_given(permanent) and frontier is False:
        raise InputError("permanent= lets a firm keep its inefficiency. Add frontier=True, or drop it.")
    if form is None:
        options = model_options(given)
    else:
        refuse_for_benchmark(picked(given, ["homothetic", "returns", "loss", "variance"]))
        options, model._benchmark = benchmark_options(MODEL_DEFAULTS | given, form, "ols", 2)
    if shares is not None and (target := asked_of(options)):
        raise InputError(
            f"axprod has no valid method that joins shares= with {target}=: a firm that strays from the best shares "
            "pays for it, so the errors are linked. Drop one."
        )
    options |= {"prices": prices, "cost_shares": shares, "homogeneous": flag("homogeneous", homogeneous)}
    model._prepare(frame, partial(read_formula, formula, cost=True), options, caller)
    return model
