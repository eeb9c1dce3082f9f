"""The usual parametric estimators, behind the same formula."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import timedelta
from functools import partial
from typing import Any

from ._base_model import BaseModel, callers_names
from ._estimation.sample import Benchmark
from ._frames.arguments import other_keywords, picked
from ._frames.columns import as_frame
from ._frames.formula import read_formula
from ._frames.options import MODEL_DEFAULTS, benchmark_options, benchmark_settings, refuse_for_benchmark
from ._frames.panel_index import with_panel
from ._parametric_results import ParametricResults


class ParametricModel(BaseModel):
    """What `parametric` returns.

    Examples
    --------
    >>> axprod.parametric("va ~ L + K", firms).exog_names
    ['L', 'K']
    """

    _benchmark: Benchmark

    def fit(self, *, solution: int | None = None, progress: bool = True) -> ParametricResults:
        """Estimate the model.

        Parameters
        ----------
        solution, progress : optional
            As for `ProductionModel.fit`.

        Examples
        --------
        >>> axprod.parametric("va ~ L + K", firms).fit().converged
        True
        """
        return self._fit(benchmark_settings(self._benchmark, self._correction, solution), progress)


@other_keywords(refuse_for_benchmark)
def parametric(
    formula: str,
    data: Any,
    form: str = "cobb_douglas",
    method: str = "ols",
    degree: int = 2,
    *,
    eval_env: int = 0,
    groups: Any = None,
    time: Any = None,
    period: float | str | timedelta | None = None,
    weights: Any = None,
    missing: str = "drop",
    subset: Any = None,
    validate: bool = True,
    proxy: Any = None,
    shares: Mapping[str, Any] | None = None,
    free: str | Sequence[str] | None = None,
    instruments: Any = None,
    markov: int | None = None,
    dynamic: bool = False,
    permanent: bool | None = None,
    mismeasured: str | Sequence[str] | None = None,
    exit: Any = False,
    drivers: Any = None,
    frontier: bool | str = False,
    determinants: Any = None,
    quantile: float | None = None,
) -> ParametricModel:
    """A Cobb-Douglas or a translog, by least squares or with one of the usual corrections for simultaneity.

    Parameters
    ----------
    formula, data, eval_env : str, DataFrame, int
        As for `prodfun`: output and inputs are in levels. Several outputs give an output distance function.
    form : {"cobb_douglas", "translog"}
        A translog needs "ols", "acf" or "bb". "gnr" has a form of its own.
    method : {"ols", "op", "lp", "acf", "wooldridge", "gnr", "bb"}
        Least squares in logs; Olley-Pakes, Levinsohn-Petrin, Ackerberg-Caves-Frazer or Wooldridge, which need `proxy`;
        Gandhi-Navarro-Rivers, which needs `shares`; or Blundell-Bond's system GMM, which implies `dynamic` and
        `permanent`. "op" and "lp" differ only in the proxy that you give. With "acf" the proxy may be an input.
    degree : int
        Of the polynomial in a correction's first stage.
    groups, time, period, weights, missing, subset, validate, proxy, shares, free, instruments, markov : optional
        As for `ProductionModel`.
    dynamic, permanent, mismeasured, exit, drivers : optional
        Likewise. The first three are for "bb", `exit` is for "op", "lp", "acf" and "gnr", and `drivers` for all five.
    frontier, determinants, quantile : optional
        Likewise, with no `method`. A frontier is by maximum likelihood, and may be `permanent`.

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
    given = picked(locals(), MODEL_DEFAULTS)
    caller = callers_names(eval_env)
    model = ParametricModel()
    frame = as_frame(data)
    options, model._benchmark = benchmark_options(with_panel(given, frame.index), form, method, degree)
    model._prepare(frame, partial(read_formula, formula), options, caller)
    return model
