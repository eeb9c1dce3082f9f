"""The model: what is assumed about which data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import timedelta
from functools import partial
from typing import Any

import pandas as pd

from ._base_model import BaseModel, callers_names
from ._errors import InputError
from ._frames.arguments import other_keywords, picked
from ._frames.columns import as_frame
from ._frames.foreign import native
from ._frames.formula import read_formula, terms_of_columns
from ._frames.options import FIT_OPTIONS, MODEL_DEFAULTS, fit_settings, model_options, refuse_for_fit, refuse_for_model
from ._frames.panel_index import with_panel
from ._production_results import ProductionResults


class ProductionModel(BaseModel):
    """A production function that rises with every input, has convex isoquants and is S-shaped along rays.

    Parameters
    ----------
    endog : array or Series
        Output, in levels. Zero and negative values are fine. Two to six outputs have a column each, none negative.
    exog : array or DataFrame
        A non-negative column per input, in levels, with no constant. Categorical columns are controls.
    controls : array or DataFrame, optional
        Further controls, which scale output by exp(z'γ).
    isoquants : {"convex", "linear", "power", "ces"}
        Nonparametric isoquants (the default), or a parametric family.
    homothetic : bool, optional
        True for one isoquant shape at all levels, False for shapes that differ. By default the data
        decide how far they differ.
    returns : {"s_shaped", "decreasing", "constant", "any"}
        The axiom along rays: convex and then concave, concave, proportional, or only increasing.
    loss : {"squares", "log", "robust"}, optional
        The default is weighted least squares in levels, with gross errors set aside and named; see `gross_errors` of
        the result. "squares" keeps every row, and so do least squares in logs and a loss that bounds the pull of any
        one row. Predictions are of mean output under all of them. A correction is always in logs.
    groups : str, array or False, optional
        The panel unit. Tuning, the bootstrap and the tests treat its rows as dependent. A two-level index of firms and
        periods gives it and `time`. False says that the rows are independent.
    time : str or array, optional
        The period, for trends and lags: numbers, dates, codes and labels such as 200112 or 2009-10, or an ordered
        categorical. It needs `groups`.
    period : float or str, optional
        The length of one period: a number in the units of `time`, or text such as "year" or "2 years". "wave" takes
        each time in the data as following the one before. The default is the usual distance between a firm's rows.
    weights : str or array, optional
        Sampling weights. Their scale does not matter, and a zero weight drops the row.
    variance : float or {"auto", "constant", "proportional"}, optional
        The power p, from 0 to 4, in Var(y | x) ∝ g(x)^p. The default is "auto", except that the paper's methods
        take it as "constant". On skewed data "basic" and homothetic fits take "auto".
    missing : {"drop", "raise"}
        What to do with incomplete rows. The summary counts those dropped.
    subset : array, optional
        A boolean or a 0 or 1 per row, or index labels, that picks the rows to use.
    validate : bool
        Whether to refuse input that looks like a mistake, such as columns in logs or a code for missing values.
    proxy : str or array, optional
        Corrects value added for simultaneity. A column, in levels, that rises with productivity given the inputs,
        such as materials or investment. It may be an input too, if `instruments` has its price. Like the next two, it
        needs `groups` and `time`, and adds period effects unless a control is a function of the period.
    shares : dict, optional
        Corrects gross output. Flexible inputs and their shares of revenue, as in ``{"M": "share"}``.
    dynamic : bool
        Corrects with neither a proxy nor shares.
    free : str or list of str, optional
        The inputs that respond to this period's productivity. The rest are predetermined. It is required with `proxy`
        and `dynamic`; ``[]`` says that there are none.
    instruments : str, list or DataFrame, optional
        Further columns that are unrelated to this period's shock, such as wages. Positive ones enter in logs.
        One may be a lag, as in ``"lag(wage)"``.
    markov : int, optional
        The degree of the law of motion of productivity: 3, or 1 if `dynamic`, `permanent` or `mismeasured`.
    permanent : bool, optional
        Whether productivity has a part that a firm keeps for good. A correction is then by system GMM. Under a
        `frontier`, a firm keeps its inefficiency, which still moves with any `determinants` that change, such as time.
        A frontier with `groups` and `time` fits both by default, and keeps the one with the lower Akaike criterion.
    mismeasured : str or list of str, optional
        Inputs, or the proxy, that are recorded with errors that do not last. Name the proxy here too if it does not
        reveal productivity.
    exit : bool, str or array
        Allows for weak firms leaving. True takes a firm's last row as an exit, unless the panel ends there. A column
        marks those rows itself, with 1.
    drivers : str, list or DataFrame, optional
        Columns, such as exporting or R&D, whose last value moves productivity. See `law_of_motion` of the result.
    frontier : bool or {"half_normal", "exponential", "truncated_normal"}
        Fits a stochastic frontier, with normal noise and inefficiency of this distribution. True is "half_normal".
        Every answer then refers to the frontier. Controls shift it; they are not determinants of inefficiency.
    determinants : str, list or DataFrame, optional
        What scales a frontier's inefficiency, as in ``"schooling + C(region)"``. See `determinants` of the result.
    quantile : float, optional
        Fits this quantile of output, between 0 and 1, in place of its mean. Every answer then refers to it.
    augmenting : str or list of str, optional
        Inputs whose effectiveness grows with `time`, at rates that are estimated. Answers are then for each point's
        period. If no control takes up neutral growth, the time is added as one. See `augmenting` of the result.

    Examples
    --------
    >>> model = axprod.ProductionModel(firms.va, firms[["L", "K"]], groups=firms.firm)
    >>> model.exog_names
    ['L', 'K']
    """

    @other_keywords(refuse_for_model)
    def __init__(
        self,
        endog: Any,
        exog: Any,
        controls: Any = None,
        *,
        isoquants: str = "convex",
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
        proxy: Any = None,
        shares: Mapping[str, Any] | None = None,
        dynamic: bool = False,
        free: str | Sequence[str] | None = None,
        instruments: Any = None,
        markov: int | None = None,
        permanent: bool | None = None,
        mismeasured: str | Sequence[str] | None = None,
        exit: Any = False,
        drivers: Any = None,
        frontier: bool | str = False,
        determinants: Any = None,
        quantile: float | None = None,
        augmenting: str | Sequence[str] | None = None,
    ) -> None:
        given = picked(locals(), MODEL_DEFAULTS)
        frame, names = _join({"endog": endog, "exog": exog, "controls": controls})
        options = model_options(with_panel(given, frame.index))
        self._prepare(frame, lambda rows: terms_of_columns(rows.chosen, *names), options, {})

    @classmethod
    @other_keywords(refuse_for_model)
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        eval_env: int = 0,
        isoquants: str = "convex",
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
        proxy: Any = None,
        shares: Mapping[str, Any] | None = None,
        dynamic: bool = False,
        free: str | Sequence[str] | None = None,
        instruments: Any = None,
        markov: int | None = None,
        permanent: bool | None = None,
        mismeasured: str | Sequence[str] | None = None,
        exit: Any = False,
        drivers: Any = None,
        frontier: bool | str = False,
        determinants: Any = None,
        quantile: float | None = None,
        augmenting: str | Sequence[str] | None = None,
    ) -> ProductionModel:
        """Build a model from a patsy formula. `prodfun` and `ProductionModel.from_formula` are the same.

        The options that are not listed here are those of `ProductionModel`.

        Parameters
        ----------
        formula : str
            As in ``"va ~ L + K | exporter + C(year)"``. Numeric terms are inputs, in levels. Categorical
            terms and everything after ``|`` are controls. Those with too many categories to code are absorbed.
            ``lag(K)`` and ``lag(K, 2)`` go by `groups` and `time`. With several outputs, as in
            ``"milk + meat ~ land + L"``, the fit is a `MultiOutputResults`.
        data : DataFrame or dict
            It is never changed.
        eval_env : int
            How many frames above the caller to look up the formula's other names.

        Examples
        --------
        >>> axprod.prodfun("va ~ L + K + C(year)", firms, groups="firm").fit().converged
        True
        """
        given = picked(locals(), MODEL_DEFAULTS)
        caller = callers_names(eval_env)
        frame = as_frame(data)
        options = model_options(with_panel(given, frame.index))
        model = cls.__new__(cls)
        model._prepare(frame, partial(read_formula, formula), options, caller)
        return model

    @other_keywords(refuse_for_fit)
    def fit(
        self,
        method: str = "auto",
        *,
        ray_estimator: str | None = None,
        solver: str | None = None,
        bandwidth: float | None = None,
        evaluation_points: int | None = None,
        levels: Any = None,
        rays: Any = None,
        grid: str | None = None,
        isoquant_estimator: str | None = None,
        directions: int | None = None,
        projection: str | None = None,
        interpolation: str | None = None,
        angle_bandwidth: float | None = None,
        pilot_bandwidth: float | None = None,
        trim: float | None = None,
        max_iter: int | None = None,
        angle_step: float | None = None,
        gap_tolerance: float | None = None,
        gap_weight: float | None = None,
        patience: int | None = None,
        solution: int | None = None,
        progress: bool = True,
    ) -> ProductionResults:
        """Estimate the model. An option that the chosen method does not use is an error.

        Parameters
        ----------
        method : {"auto", "basic", "iterative"}
            The default estimator, which tunes itself, or the paper's Algorithm 1 or 2B.
        ray_estimator : {"spline", "sckls", "cnls"}
            The curve along rays. "spline" is the default of "auto", and "sckls" that of the others.
        solver : str
            "quadprog", or any installed qpsolvers back end.
        bandwidth : float
            Of SCKLS along rays, where a typical firm has size one. Cross-validated if omitted.
        evaluation_points : int
            Of SCKLS on each ray; 25.
        levels, rays : int or array
            A count, or output levels and rows of inputs in the data's units. The default is 5 levels (10 if
            homothetic), and 5 rays for each input after the first, up to 20.
        grid : {"percentile", "even", "kmeans"}
            Where levels and rays go. K-means chooses their count by BIC unless it is given.
        isoquant_estimator : {"adcnls", "dcnls", "cnls"}
            Averaged directional, directional or plain convex least squares.
        directions : int
            How many "adcnls" averages; 10.
        projection : {"isoquant", "distance"}
            How rows move onto a ray.
        interpolation : {"radial", "nearest", "idw"}
            Prediction between rays. Only "radial" keeps the axioms there.
        angle_bandwidth : float
            Between rays, in radians. "basic" searches a grid if it is omitted; "iterative" starts from it or 0.2.
        pilot_bandwidth : float
            Of the local linear pilot, in standard deviations. Cross-validated if omitted.
        trim : float
            The share of levels at each end that a pooled homothetic isoquant leaves out; 0.2.
        max_iter, angle_step : int, float
            The iterations of "iterative", 20, and how much each widens the angular bandwidth, 0.25.
        gap_tolerance, gap_weight, patience : float, float, int
            The largest relative gap between rays and isoquants, 0.01; its weight in the gap program, 0.9;
            and the iterations after which a ray or isoquant with a persistent gap is deleted, 10.
        solution : int
            Of a correction: the row of ``diagnostics.solutions`` to follow, in place of the first.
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
        options = picked(locals(), FIT_OPTIONS)
        scales = self._scales
        model = MODEL_DEFAULTS | self._options
        settings = fit_settings(model, self._correction, method, options, self.exog_names, scales, self._formula.sides)
        return self._fit(settings, progress)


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


prodfun = ProductionModel.from_formula
