"""How sure the answers are: the bootstrap, prediction intervals and the summary."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast, overload

import numpy as np
import pandas as pd
from scipy.special import stdtr

from .. import _limits
from .._errors import InputError, UnavailableError
from .._inference.draws import run_draws
from .._inference.errors import Errors
from .._options import choice, entropy, flag, jobs, number, whole
from .averages import average_table
from .bootstrap import BootstrapResults, PredictionResults, checked_points, warn_about
from .coefficients import params_correlation
from .diagnostics import marked
from .intervals import check_units, errors_at
from .margins import elasticities
from .markups import expected_shares, markup_table
from .points import points_at
from .quantities import local_table
from .result import Result
from .state import State
from .summary import summarize

if TYPE_CHECKING:
    from .rendering import EscapedSummary


def conf_int(
    self: Result,
    quantity: str = "output",
    at: Any = None,
    alpha: float = 0.05,
    simultaneous: bool = False,
    inputs: Any = None,
) -> pd.DataFrame:
    """Standard errors and confidence intervals, at once and clustered by `groups`.

    They come from a model that is smoothed much less than the fit, so they widen where firms are few and need not
    be centred on the estimate. Those of a peak invert a test, and may be open: from zero, or to infinity.

    Parameters
    ----------
    quantity : str
        "output", "scale_elasticity", "elasticities", "mrts", "substitution", "mpss", "inflection" or "params".
        Several outputs add "mrt". A cost function has "cost", "marginal_cost", "average_cost", "input_demands" and
        "scope" in place of "mrts" and "substitution"; and "ray_marginal_cost", which `plot_costs` draws.
    at : DataFrame, dict or Series, optional
        Points; the default is the estimation sample.
    alpha : float
        One less the confidence level.
    simultaneous : bool
        Whether the level holds for all rows of the answer at once, not for each.
    inputs : pair of str, optional
        Of "mrts" or "substitution", or the outputs of "mrt"; the default is the first two.

    Returns
    -------
    DataFrame
        `estimate`, `se`, `lower` and `upper`, with the points' index. A quantity with several
        columns has a row for each point and column: select one with ``.xs("output", level=-1)``.

    Examples
    --------
    >>> list(result.conf_int("scale_elasticity", at={"L": 0.3, "K": 0.1}))
    ['estimate', 'se', 'lower', 'upper']
    """
    alpha = number("alpha", alpha, high=1.0)
    together = flag("simultaneous", simultaneous)
    state = self._state
    if callable(quantity):
        raise InputError("The interval of a function needs draws: result.bootstrap(seed=1).conf_int(function).")
    points = checked_points(self, quantity, at, inputs)
    if points is None and state.technology.parametric and not state.traits.isoquant_errors:
        raise UnavailableError(
            f"The isoquant coefficients of {state.traits.name} have no instant intervals. Use "
            "bootstrap(), or method='auto'."
        )
    check_units(state)
    table = local_table(self, quantity, points, Errors(state.local, alpha), together, inputs)
    warn_about(self, quantity, points)
    return marked(state, table)


def bse(self: Result) -> pd.Series:
    """The standard errors of `params`, clustered by `groups`."""
    return conf_int(self, "params")["se"].rename(None)


def tvalues(self: Result) -> pd.Series:
    """`params` over `bse`. It is zero where the standard error is infinite."""
    table = conf_int(self, "params")
    return (table["estimate"] / table["se"]).mask(np.isinf(table["se"]), 0.0)


def pvalues(self: Result) -> pd.Series:
    """Two-sided, for each of `params` being zero, from Student's t on one less than the number of groups."""
    statistics = tvalues(self)
    return pd.Series(2 * stdtr(self._state.local.df, -np.abs(statistics.to_numpy())), statistics.index)


def cov_params(self: Result) -> pd.DataFrame:
    """The covariance matrix of `params`, clustered by `groups`.

    Returns
    -------
    DataFrame
        The weights of parametric isoquants sum to one, so their block is singular.

    Examples
    --------
    >>> ols = axprod.parametric("va ~ L + K", firms, groups="firm").fit()
    >>> bool(np.allclose(np.diag(ols.cov_params()), ols.bse**2))
    True
    """
    se = bse(self)
    correlation = params_correlation(self._state)
    # An infinite standard error goes with no correlation.
    covariance = np.multiply(np.outer(se, se), correlation, out=np.zeros_like(correlation), where=correlation != 0)
    return pd.DataFrame(covariance, se.index, se.index)


def average_elasticities(self: Result, by: Any = None, weights: Any = None, alpha: float = 0.05) -> pd.DataFrame:
    """Each elasticity averaged over the rows, with its standard error and interval.

    Parameters
    ----------
    by : str, Series, array or list of these, optional
        Groups to average within, as a column of the data or a value for each row.
    weights : str, Series or array, optional
        Such as output. They multiply any sampling weights.
    alpha : float
        One less the confidence level.

    Returns
    -------
    DataFrame
        `estimate`, `se`, `lower` and `upper` for each input and for `scale`, within each group if there are any.
        The intervals are for these rows' averages.

    Examples
    --------
    >>> list(result.average_elasticities(weights="va").index)
    ['L', 'K', 'scale']
    """
    errors = errors_at(self._state, alpha)
    return marked(self._state, average_table(self._state, by, weights, errors))


@overload
def markups(self: Result, input: str, share: Any, alpha: None = None) -> pd.Series: ...
@overload
def markups(self: Result, input: str, share: Any, alpha: float) -> pd.DataFrame: ...
def markups(self: Result, input: str, share: Any, alpha: float | None = None) -> pd.Series | pd.DataFrame:
    """Price over marginal cost, by De Loecker and Warzynski's ratio: an input's elasticity over its share.

    The firm must adjust the input freely, at a given price. A fit with `proxy` or `shares` separates the noise in
    output, and the share is then of the revenue that the firm expected. If output is revenue and not a quantity,
    trust how markups differ more than their level. A fit without a correction overstates the elasticity of such an
    input. A warning says when a corrected fit cannot support markups.

    Parameters
    ----------
    input : str
        Its name.
    share : str, Series or array
        Its cost over revenue, or over value added if that is the output: a column, or a value for each row.
    alpha : float, optional
        Asks for a table with intervals, at confidence level 1 - `alpha`, from the error in the elasticity.

    Returns
    -------
    Series
        Or with `alpha` the columns `estimate`, `se`, `lower` and `upper`.

    Examples
    --------
    >>> float(corrected.markups("L", plants.wage_bill / plants.va).median().round(1))
    1.0
    """
    name = self.exog_names[self._state.formula.position("input", input)]
    shares = expected_shares(self._state, self.exog_names.index(name), share)
    if alpha is None:
        return (elasticities(self)[name] / shares).rename("markup")
    table = conf_int(self, "elasticities", alpha=alpha).iloc[self.exog_names.index(name) :: len(self.exog_names) + 1]
    return table.set_axis(self._state.data.index).div(shares, axis=0)


def average_markups(
    self: Result,
    input: str,
    share: Any,
    by: Any = None,
    weights: Any = None,
    alpha: float = 0.05,
    statistic: str = "mean",
) -> pd.DataFrame:
    """The average of `markups`, with the error of the elasticities and that of having these firms and not others.

    Parameters
    ----------
    input, share : str, and str, Series or array
        As for `markups`.
    by, weights, alpha : optional
        As for `average_elasticities`. Weights of sales give the usual aggregate markup, and weights of the input's
        cost its harmonic counterpart.
    statistic : {"mean", "median", "trimmed"}
        The mean leaves out, and names, any row whose share is a gross error. The trimmed mean leaves out the highest
        and the lowest 5%.

    Returns
    -------
    DataFrame
        `estimate`, `se`, `lower` and `upper`, in a row for each group, or in the one row `markup`.

    Examples
    --------
    >>> table = corrected.average_markups("L", plants.wage_bill / plants.va, by="year", weights="va")
    >>> table.shape, bool((table.estimate.round(1) == 1).all())
    ((8, 4), True)
    """
    state = self._state
    errors = errors_at(state, alpha)
    which = state.formula.position("input", input)
    choice("statistic", statistic, ("mean", "median", "trimmed"))
    shares = expected_shares(state, which, share)
    return marked(state, markup_table(state, which, shares, by, weights, errors, statistic))


def bootstrap(
    self: Result, reps: int = 499, seed: Any = None, n_jobs: int = 1, method: str = "auto"
) -> BootstrapResults:
    """Draws, for the interval of any function of the result.

    Each gives the residuals of every group, or of every row, a random sign. A corrected fit resamples whole firms
    instead, and redoes every stage.

    Parameters
    ----------
    reps : int
        The number of draws.
    seed : int or Generator, optional
        The same seed gives the same draws, wherever they run.
    n_jobs : int
        Processes to use; -1 for every core. Inside ``joblib.parallel_config(backend="dask")`` the
        draws run on the cluster.
    method : {"auto", "paper"}
        "auto" allows for smoothing bias. "paper" is the procedure as printed there, which adds local
        linear residuals to observed output and reads off percentiles.

    Returns
    -------
    BootstrapResults

    Examples
    --------
    >>> draws = result.bootstrap(reps=49, seed=1)
    >>> table = draws.conf_int("output", at={"L": 0.3, "K": 0.1})
    >>> bool(table.lower[0] < table.estimate[0] < table.upper[0])
    True
    """
    reps = whole("reps", reps, 2, _limits.DRAWS)
    seed = entropy(seed)
    n_jobs = jobs(n_jobs)
    as_printed = choice("method", method, ("auto", "paper")) == "paper"
    state = self._state
    prepare = state.estimate.paper_draw if as_printed else state.estimate.sampling.draw
    if prepare is None:
        raise InputError(
            "method='paper' is for an axiomatic fit of one mean output, without a correction. Leave it out."
        )
    check_units(state)
    draws = run_draws(prepare(), reps, seed, n_jobs, "Bootstrap")
    self._latest_bootstrap = BootstrapResults(self, list(draws.values()), reps, method, seed)
    self._latest_bootstrap._numbers = tuple(draws)
    if state.estimate.technology is not state.technology:
        self._latest_bootstrap._origin = state.estimate.technology
    return self._latest_bootstrap


def get_prediction(self: Result, exog: Any = None, bootstrap: BootstrapResults | None = None) -> PredictionResults:
    """Predictions with standard errors and intervals.

    Parameters
    ----------
    exog : DataFrame, dict or Series, optional
        Points; the default is the estimation sample.
    bootstrap : BootstrapResults, optional
        Draws to use in place of `conf_int`.

    Returns
    -------
    PredictionResults

    Examples
    --------
    >>> result.get_prediction(firms.head(3)).summary_frame().shape
    (3, 4)
    """
    points = points_at(self._state, exog, need_controls=True)
    return PredictionResults(own_draws(self._state, bootstrap) or self, points, cast(Any, self).predict(points))


def summary(
    self: Result, bootstrap: BootstrapResults | None = None, alpha: float = 0.05, observations: bool = False
) -> EscapedSummary:
    """The method, elasticities on average and by firm size, the most productive scale and any coefficients.

    Parameters
    ----------
    bootstrap : BootstrapResults, optional
        Draws of this fit, to use in place of the instant standard errors and intervals.
    alpha : float
        One less their confidence level.
    observations : bool
        Whether to name categories of fewer than five firms and show their effects. They may identify a firm.

    Returns
    -------
    statsmodels Summary
        Print it, or call `as_html`, `as_latex` or `as_csv`.

    Examples
    --------
    >>> "Elasticity of scale" in result.summary().as_text()
    True
    """
    return summarize(self, own_draws(self._state, bootstrap, alpha), alpha, flag("observations", observations))


def own_draws(state: State, bootstrap: Any, alpha: Any = 0.05) -> BootstrapResults | None:
    """`bootstrap`, if it is None or holds draws of this fit. `alpha` is the level that goes with it."""
    number("alpha", alpha, high=1.0)
    if bootstrap is None:
        return None
    if not isinstance(bootstrap, BootstrapResults):
        raise InputError("bootstrap must be the draws themselves, as in bootstrap=result.bootstrap(seed=1).")
    if bootstrap._result._state.fingerprint != state.fingerprint:
        raise InputError("These bootstrap draws belong to another fit. Call bootstrap() on this one.")
    return bootstrap
