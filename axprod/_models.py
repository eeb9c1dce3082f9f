"""The models: what is assumed about which data. Each reads its rows when it is made, and `fit` estimates it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self, get_args

import numpy as np
import pandas as pd
import patsy

from ._data.columns import as_frame, native
from ._data.formula import Terms, read_formula, terms_of_columns
from ._data.lags import Lagger
from ._data.problem import read_problem, with_panel
from ._data.settings import settings_of
from ._errors import EstimationError, Held, InputError, holding_warnings
from ._inference.draws import in_parallel
from ._options import flag, is_given, jobs, keywords, refuse_unknown, whole
from ._progress import reporting
from ._results.cost import CostResults
from ._results.fitting import fitted_state
from ._results.loading import AnyParametricResults, AnyProductionResults, results_of
from ._spec import (
    MODEL_DEFAULTS,
    MODEL_GROUPS,
    Benchmark,
    CostOptions,
    CovType,
    Distribution,
    FitOptions,
    Form,
    Grid,
    Interpolation,
    IsoquantEstimator,
    Isoquants,
    Loss,
    Method,
    Missing,
    Names,
    ParametricMethod,
    Period,
    RayEstimator,
    RayProjection,
    Returns,
    Specification,
    Variance,
)


def callers_names(eval_env: Any) -> Any:
    """The names known where a public function was called. That function must call this one itself."""
    if not isinstance(eval_env, patsy.EvalEnvironment):
        whole("eval_env", eval_env, 0, 100)
    return patsy.EvalEnvironment.capture(eval_env, reference=3).namespace


def _refuse_for_model(others: dict[str, Any]) -> None:
    elsewhere = dict.fromkeys(FitOptions.names(), "fit()") | dict.fromkeys(["prices", "homogeneous"], "costfun()")
    refuse_unknown(others, MODEL_DEFAULTS, "The model", elsewhere)


def _refuse_for_fit(others: dict[str, Any]) -> None:
    refuse_unknown(others, FitOptions.names(), "fit()", dict.fromkeys(MODEL_DEFAULTS, "prodfun()"))


def _refuse_for_plain_fit(others: dict[str, Any]) -> None:
    for name in others:
        raise InputError(f"The fit() of this model tunes itself, and has no option {name!r}.")


def _refuse_for_benchmark(others: dict[str, Any]) -> None:
    """An option of the axiomatic model may be given at its default, so that one dict can serve both."""
    _refuse_for_model(others)
    for name, value in others.items():
        if value != MODEL_DEFAULTS[name] and (name, value) not in [("loss", "log"), ("loss", "squares")]:
            raise InputError(f"The parametric estimators have no {name}={value!r}. Drop it, or use prodfun.")


def _refuse_for_cost(others: dict[str, Any]) -> None:
    """As for a benchmark, an option that a cost lacks may be given at its default."""
    refuse_unknown(others, [*MODEL_DEFAULTS, "prices", "form"], "costfun()", {"solver": "fit()"})
    reasons = {"isoquants": "pass form= for a parametric one", "augmenting": "for a neutral trend, write '| year'"}
    for name, value in others.items():
        if is_given(value) and not (name == "isoquants" and value == "convex"):
            why = reasons.get(name, "it takes outputs and prices as given")
            raise InputError(f"A cost function has no {name}=: {why}. Drop it.")


class Model:
    """What all models have: a specification, and the problem that it makes of the data."""

    def _read(
        self,
        frame: pd.DataFrame,
        read: Callable[[Lagger], Terms],
        arguments: dict[str, Any],
        caller: Any,
        cost: CostOptions | None = None,
        benchmark: Benchmark | None = None,
    ) -> Self:
        self._spec = Specification.among(with_panel(arguments, frame.index), cost, benchmark)
        self._problem = read_problem(frame, read, self._spec, caller)
        return self

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds only the columns that the model uses."""
        return vars(self) | {"_problem": replace(self._problem, source=None)}

    def _fit(self, arguments: dict[str, Any]) -> Any:
        spec = self._spec
        given = {name: arguments[name] for name in FitOptions.names() if arguments.get(name) is not None}
        settings = settings_of(spec, self._problem, given)
        with reporting(flag("progress", arguments["progress"])):
            state = fitted_state(self._problem, settings, spec.correction.permanent is None, jobs(arguments["n_jobs"]))
        result = results_of(state)
        result._model = self
        return result

    @property
    def formula(self) -> str:
        """The formula as text."""
        return self._problem.formula.text

    @property
    def endog_names(self) -> str:
        """The name of the output."""
        return self._problem.formula.output.name

    @property
    def exog_names(self) -> list[str]:
        """The names of the inputs, or of a cost's outputs and prices."""
        return self._problem.formula.exog_names

    @property
    def endog(self) -> np.ndarray:
        """A copy of the output of the rows used. Several outputs have a column each."""
        data = self._problem.data
        outputs = data.x[:, len(self.exog_names) :]
        return (outputs if outputs.size else data.y).copy()

    @property
    def exog(self) -> np.ndarray:
        """A copy of the inputs of the rows used."""
        return self._problem.data.x[:, : len(self.exog_names)].copy()


class ProductionModel(Model):
    """A production function that rises with every input, has convex isoquants and is S-shaped along rays.

    Parameters
    ----------
    endog : array or Series
        Output, in levels. Zero and negative values are fine. Two to six outputs have a column each, none negative.
    exog : array or DataFrame
        A non-negative column per input, in levels, with no constant. Categorical columns are controls.
    controls : array or DataFrame, optional
        Further controls, which scale output by exp(z'γ). The other options are those of `prodfun`.

    Examples
    --------
    >>> model = axprod.ProductionModel(firms.va, firms[["L", "K"]], groups=firms.firm)
    >>> model.exog_names
    ['L', 'K']
    """

    @keywords(MODEL_GROUPS, _refuse_for_model)
    def __init__(
        self,
        endog: Any,
        exog: Any,
        controls: Any = None,
        *,
        isoquants: Isoquants = "convex",
        homothetic: bool | None = None,
        returns: Returns = "s_shaped",
        loss: Loss | None = None,
        groups: Any = None,
        time: Any = None,
        period: Period | None = None,
        weights: Any = None,
        variance: float | Variance | None = None,
        missing: Missing = "drop",
        subset: Any = None,
        validate: bool = True,
        proxy: Any = None,
        shares: Mapping[str, Any] | None = None,
        dynamic: bool = False,
        free: Names | None = None,
        instruments: Any = None,
        markov: int | None = None,
        permanent: bool | None = None,
        mismeasured: Names | None = None,
        exit: Any = False,
        drivers: Any = None,
        expenditures: Mapping[str, Any] | None = None,
        revenue: Any = None,
        frontier: bool | Distribution = False,
        determinants: Any = None,
        quantile: float | None = None,
        augmenting: Names | None = None,
    ) -> None:
        arguments = dict(locals())
        frame, names = _join({"endog": endog, "exog": exog, "controls": controls})
        self._read(frame, lambda rows: terms_of_columns(rows.chosen, *names), arguments, {})

    @classmethod
    @keywords(MODEL_GROUPS, _refuse_for_model)
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        eval_env: int = 0,
        isoquants: Isoquants = "convex",
        homothetic: bool | None = None,
        returns: Returns = "s_shaped",
        loss: Loss | None = None,
        groups: Any = None,
        time: Any = None,
        period: Period | None = None,
        weights: Any = None,
        variance: float | Variance | None = None,
        missing: Missing = "drop",
        subset: Any = None,
        validate: bool = True,
        proxy: Any = None,
        shares: Mapping[str, Any] | None = None,
        dynamic: bool = False,
        free: Names | None = None,
        instruments: Any = None,
        markov: int | None = None,
        permanent: bool | None = None,
        mismeasured: Names | None = None,
        exit: Any = False,
        drivers: Any = None,
        expenditures: Mapping[str, Any] | None = None,
        revenue: Any = None,
        frontier: bool | Distribution = False,
        determinants: Any = None,
        quantile: float | None = None,
        augmenting: Names | None = None,
    ) -> ProductionModel:
        """A production function without a functional form. `prodfun` and `ProductionModel.from_formula` are the same.

        Parameters
        ----------
        formula : str
            As in ``"va ~ L + K | exporter + C(year)"``. Numeric terms are inputs, in levels. Categorical terms and
            everything after ``|`` are controls. ``lag(K)`` and ``lag(K, 2)`` go by `groups` and `time`. With several
            outputs, as in ``"milk + meat ~ land + L"``, the fit is a `MultiOutputResults`.
        data : DataFrame or dict
            It is never changed.
        eval_env : int
            How many frames above the caller to look up the formula's other names.
        {options}

        Examples
        --------
        >>> axprod.prodfun("va ~ L + K + C(year)", firms, groups="firm").fit().converged
        True
        """
        return cls.__new__(cls)._read(as_frame(data), partial(read_formula, formula), locals(), callers_names(eval_env))

    @keywords([FitOptions], _refuse_for_fit)
    def fit(
        self,
        method: Method = "auto",
        *,
        ray_estimator: RayEstimator | None = None,
        solver: str | None = None,
        cov_type: CovType | None = None,
        bandwidth: float | None = None,
        evaluation_points: int | None = None,
        levels: Any = None,
        rays: Any = None,
        grid: Grid | None = None,
        isoquant_estimator: IsoquantEstimator | None = None,
        directions: int | None = None,
        projection: RayProjection | None = None,
        interpolation: Interpolation | None = None,
        angle_bandwidth: float | None = None,
        pilot_bandwidth: float | None = None,
        trim: float | None = None,
        max_iter: int | None = None,
        angle_step: float | None = None,
        gap_tolerance: float | None = None,
        gap_weight: float | None = None,
        patience: int | None = None,
        solution: int | None = None,
        n_jobs: int = 1,
        progress: bool = True,
    ) -> AnyProductionResults:
        """Estimate the model. An option that the chosen method does not use is an error.

        Parameters
        ----------
        {options}
        n_jobs : int
            Processes for the jackknife's refits, which run when standard errors are first needed; -1 for every core.
        progress : bool
            Whether a fit that takes over three seconds shows its stage, in a terminal or a notebook.

        Returns
        -------
        ProductionResults

        Examples
        --------
        >>> axprod.prodfun("va ~ L + K", firms, homothetic=True).fit(method="basic").nobs
        4316
        """
        return self._fit(locals())


prodfun = ProductionModel.from_formula


def _join(parts: dict[str, Any]) -> tuple[pd.DataFrame, list[list[str]]]:
    """The constructor's arrays as one table, and the names of each one's columns."""
    tables: list[pd.DataFrame] = []
    index = None
    for (role, values), stem in zip(parts.items(), "yxz", strict=True):
        if isinstance(values, str):
            raise InputError(f"{role} must be an array. For a formula, use axprod.prodfun(formula, data).")
        try:
            table = pd.DataFrame(native(values), copy=False)
        except (ValueError, TypeError):
            raise InputError(f"{role} must be an array of one or two dimensions, or a pandas object.") from None
        if values is not None and tables and len(table) != len(tables[0]):
            raise InputError(f"endog has {len(tables[0]):,} rows but {role} has {len(table):,}. They must match.")
        if isinstance(values, pd.Series | pd.DataFrame):
            if index is not None and not index.equals(values.index):
                raise InputError(f"The index of {role} differs from endog's. Align them, or pass plain arrays.")
            index = values.index
        defaults = ["y"] if (stem, table.shape[1]) == ("y", 1) else [f"{stem}{k + 1}" for k in range(table.shape[1])]
        names = [
            name if isinstance(name, str) else default for name, default in zip(table.columns, defaults, strict=True)
        ]
        tables.append(table.set_axis(names, axis=1).reset_index(drop=True))
    if not tables[0].shape[1]:
        raise InputError("endog must have a column for each output, but has none.")
    frame = pd.concat([table for table in tables if table.shape[1]], axis=1)
    return frame if index is None else frame.set_axis(index), [list(table.columns) for table in tables]


class ParametricModel(Model):
    """What `parametric` returns.

    Examples
    --------
    >>> axprod.parametric("va ~ L + K", firms).exog_names
    ['L', 'K']
    """

    @keywords([FitOptions], _refuse_for_plain_fit)
    def fit(
        self, *, cov_type: CovType | None = None, solution: int | None = None, n_jobs: int = 1, progress: bool = True
    ) -> AnyParametricResults:
        """Estimate the model.

        Parameters
        ----------
        {options}
        n_jobs, progress : int, bool
            As for `ProductionModel.fit`.

        Examples
        --------
        >>> axprod.parametric("va ~ L + K", firms).fit().converged
        True
        """
        return self._fit(locals())


@keywords([Benchmark, *MODEL_GROUPS], _refuse_for_benchmark)
def parametric(
    formula: str,
    data: Any,
    form: Form = "cobb_douglas",
    method: ParametricMethod = "ols",
    degree: int = 2,
    *,
    eval_env: int = 0,
    groups: Any = None,
    time: Any = None,
    period: Period | None = None,
    weights: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    validate: bool = True,
    proxy: Any = None,
    shares: Mapping[str, Any] | None = None,
    dynamic: bool = False,
    free: Names | None = None,
    instruments: Any = None,
    markov: int | None = None,
    permanent: bool | None = None,
    mismeasured: Names | None = None,
    exit: Any = False,
    drivers: Any = None,
    expenditures: Mapping[str, Any] | None = None,
    revenue: Any = None,
    frontier: bool | Distribution = False,
    determinants: Any = None,
    quantile: float | None = None,
) -> ParametricModel:
    """A Cobb-Douglas or a translog, by least squares or with one of the usual corrections for simultaneity.

    Of the remedies, `permanent` and `mismeasured` are for "bb", `exit` is for "op", "lp", "acf" and "gnr", and
    `drivers` for all five. A frontier is by maximum likelihood. It, a quantile and `expenditures` take no `method`.

    Parameters
    ----------
    formula, data, eval_env : str, DataFrame, int
        As for `prodfun`: output and inputs are in levels. Several outputs give an output distance function.
    {options}

    Returns
    -------
    ParametricModel

    Examples
    --------
    >>> panel = {"groups": "firm", "time": "year"}
    >>> acf = axprod.parametric("va ~ L + K", plants, method="acf", free="L", proxy="materials", **panel).fit()
    >>> list(acf.params.index)
    ['L', 'K']
    """
    arguments = dict(locals())
    read = partial(read_formula, formula)
    benchmark = Benchmark(form, method, degree)
    return ParametricModel()._read(as_frame(data), read, arguments, callers_names(eval_env), None, benchmark)


class CostModel(Model):
    """What `costfun` returns.

    Examples
    --------
    >>> axprod.costfun("cost ~ energy + customers", utilities, prices=["wage", "fuel_price"]).exog_names
    ['energy', 'customers', 'wage', 'fuel_price']
    """

    @keywords([FitOptions], _refuse_for_plain_fit)
    def fit(
        self, *, solver: str | None = None, cov_type: CovType | None = None, n_jobs: int = 1, progress: bool = True
    ) -> CostResults:
        """Estimate the model.

        Parameters
        ----------
        {options}
        n_jobs, progress : int, bool
            As for `ProductionModel.fit`.

        Examples
        --------
        >>> axprod.costfun("cost ~ energy + customers", utilities).fit().converged
        True
        """
        return self._fit(locals())


@keywords([*MODEL_GROUPS, CostOptions], _refuse_for_cost)
def costfun(
    formula: str,
    data: Any,
    prices: Any = None,
    shares: Any = None,
    form: Form | None = None,
    *,
    eval_env: int = 0,
    homogeneous: bool = True,
    homothetic: bool | None = None,
    returns: Returns = "s_shaped",
    loss: Loss | None = None,
    groups: Any = None,
    time: Any = None,
    period: Period | None = None,
    weights: Any = None,
    variance: float | Variance | None = None,
    missing: Missing = "drop",
    subset: Any = None,
    validate: bool = True,
    frontier: bool | Distribution = False,
    determinants: Any = None,
    permanent: bool | None = None,
    quantile: float | None = None,
) -> CostModel:
    """A cost function without a functional form.

    It rises with outputs and prices, is concave and homogeneous in prices, and has U-shaped average cost along every
    ray of outputs. The outputs that a budget can make form a convex set. Inefficiency adds to cost.

    Parameters
    ----------
    formula : str
        As in ``"cost ~ energy + customers | underground"``: one to six outputs, in levels, and any controls. An output
        may be zero in some rows.
    data, eval_env : DataFrame, int
        As for `prodfun`.
    form : {"cobb_douglas", "translog"}, optional
        A parametric benchmark in place of the axioms, with homogeneity imposed. It is least squares in logs, or with
        `shares` iterated seemingly unrelated regression.
    homothetic : bool, optional
        True for cost shares that do not change with size. By default the data decide.
    returns : {"s_shaped", "decreasing", "constant", "any"}
        Returns to scale: marginal cost falls and then rises, only rises, is constant, or is free.
    {options}

    Returns
    -------
    CostModel

    Examples
    --------
    >>> result = axprod.costfun("cost ~ energy + customers", utilities, prices=["wage", "fuel_price"]).fit()
    >>> list(result.elasticities())
    ['energy', 'customers', 'wage', 'fuel_price', 'scale']
    """
    arguments = locals() | {"shares": None}
    if form is not None:
        _refuse_for_benchmark({name: arguments[name] for name in ("homothetic", "returns", "loss", "variance")})
    read = partial(read_formula, formula, cost=True)
    cost = CostOptions(prices, shares, homogeneous)
    benchmark = None if form is None else Benchmark(form)
    return CostModel()._read(as_frame(data), read, arguments, callers_names(eval_env), cost, benchmark)


def model_call(given: Mapping[str, Any]) -> tuple[Callable[..., Any], dict[str, Any], dict[str, Any]]:
    """The function that builds the model which some options ask for, its own options, and those of its `fit`.

    It serves the callers that take the options of every model: `fit_by` and the command line.
    """
    method = given.get("method", "auto")
    options = {name: given[name] for name in [*MODEL_DEFAULTS, "form", "degree"] if name in given}
    fitting = {name: given[name] for name in FitOptions.names() if name in given and name != "method"}
    if flag("cost", given.get("cost", False)) or "prices" in given:
        if method not in ("auto", "ols"):
            raise InputError(f"A cost function has no method={method!r}. For a parametric one, pass form=.")
        options |= {name: given[name] for name in ("prices", "homogeneous") if name in given}
        return costfun, ({"form": "cobb_douglas"} if method == "ols" else {}) | options, fitting
    if not flag("homogeneous", given.get("homogeneous", True)):
        raise InputError("homogeneous=False is for a cost function. Pass prices=, or leave it out.")
    if method in get_args(ParametricMethod):
        return parametric, options | {"method": method}, fitting
    return prodfun, options, fitting | {"method": method}


def _fit_one(model: Any, options: dict[str, Any]) -> tuple[Any, Held]:
    """The result or the error, and the warnings."""
    with holding_warnings() as held:
        try:
            result = model.fit(**options, progress=False)
            # The standard errors are part of the work that runs in parallel.
            _ = result._state.covariance
        except (InputError, EstimationError) as error:
            return error, held
        except (ArithmeticError, ValueError) as error:
            return EstimationError(f"The fit failed ({type(error).__name__}: {error})."), held
    return result, held


def fit_all(models: dict[Any, Any], options: dict[str, Any], n_jobs: int) -> dict[Any, tuple[Any, Held]]:
    """Each model's result or error, and its warnings."""
    done = in_parallel(_fit_one, [(model, options) for model in models.values()], [1] * len(models), n_jobs, "Fits")
    for model, (outcome, _) in zip(models.values(), done, strict=True):
        if not isinstance(outcome, Exception):
            # Neither travels between processes.
            outcome._model = model
            outcome._state = outcome._state.annotated(source=model._problem.source)
    return dict(zip(models, done, strict=True))
