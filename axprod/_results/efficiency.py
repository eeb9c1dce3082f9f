"""Technical efficiency of the rows, and its determinants."""

from __future__ import annotations

from dataclasses import replace
from typing import overload

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri, stdtr

from .._errors import DataWarning, InputError, UnavailableError, warn
from .._estimation.traits import as_frontier
from .._frames.problem import Problem
from .._inference.efficiency import Inefficiency
from .._inference.errors import Errors
from .._options import number
from .._surface.sides import sign_of
from .drawn import DrawnState
from .fitting import fitted_state
from .intervals import COLUMNS, product
from .points import per_response, response_names
from .result import Result
from .split import evidence, splittable
from .state import State

_FEWEST_ROWS = 20
_SCALES = {"noise": np.exp, "scale": np.exp, "mean efficiency": expit, "location": np.positive}


@overload
def efficiency(self: Result, alpha: None = None) -> pd.Series: ...
@overload
def efficiency(self: Result, alpha: float) -> pd.DataFrame: ...
def efficiency(self: Result, alpha: float | None = None) -> pd.Series | pd.DataFrame:
    """Each row's expected technical efficiency, from 0 to 1. More is better.

    It is measured against a stochastic frontier. After a fit that is none, the first call fits the same model with
    ``frontier=True``, which gives its own warnings. A corrected fit and one with firm effects have no frontier.

    Parameters
    ----------
    alpha : float, optional
        Asks for a table with intervals, at confidence level 1 - `alpha`. They allow for the error in the frontier and
        in both scales.

    Returns
    -------
    Series
        Or with `alpha` the columns `estimate`, `se`, `lower` and `upper`. ``attrs`` holds the `scale` of inefficiency,
        the `mean` efficiency, their `scale_se` and `mean_se`, and the sd of the `noise` in logs.

    Examples
    --------
    >>> round(frontier.efficiency().attrs["mean"], 1)
    0.8
    """
    table = scores_table(self._state, None if alpha is None else number("alpha", alpha, high=1.0))
    return table["estimate"].rename("efficiency") if alpha is None else table


def targets(self: Result, alpha: float = 0.05) -> pd.DataFrame:
    """What each row would produce from the same inputs, and with the same luck, if it were fully efficient.

    Parameters
    ----------
    alpha : float
        One less the confidence level.

    Returns
    -------
    DataFrame
        `observed` output, its `target`, which is that over its `efficiency`, and the target's `lower` and `upper`.
        `predict` gives the frontier itself, which is without the luck. Several outputs have a row each. Of a cost
        function it is what the same outputs would cost: observed cost times efficiency.

    Examples
    --------
    >>> table = frontier.targets()
    >>> bool((table.observed <= table.lower).all())
    True
    """
    state = self._state
    scores = scores_table(state, number("alpha", alpha, high=1.0))
    estimate, lower, upper = scores[["estimate", "lower", "upper"]].to_numpy().T
    factors = [estimate, lower, upper] if state.traits.cost else [1 / estimate, 1 / upper, 1 / lower]
    observed = state.data.y[:, None] * per_response(state, state.sample.x)
    columns = [(observed * factor[:, None]).ravel() for factor in (np.ones(len(observed)), *factors)]
    index = product(scores.index, pd.Index(response_names(state))) if state.traits.several_outputs else scores.index
    return pd.DataFrame(np.column_stack(columns), index, ["observed", "target", "lower", "upper"])


def inefficiency(self: Result, alpha: float = 0.05) -> pd.DataFrame:
    """Of a frontier: the distributions of noise and of inefficiency, in logs.

    Parameters
    ----------
    alpha : float
        One less the confidence level.

    Returns
    -------
    DataFrame
        `estimate`, `se`, `lower` and `upper`. `noise` is its standard deviation. `scale` is that of inefficiency where
        the determinants have their means: the σ of a normal before it is cut off, or the mean of an exponential. A
        truncated normal has its mode at `location` times that. Then there is the `mean efficiency`.

    Examples
    --------
    >>> list(frontier.inefficiency().index)
    ['noise', 'scale', 'mean efficiency']
    """
    return scales_table(_of_frontier(self._state, "inefficiency()"), number("alpha", alpha, high=1.0))


def determinants(self: Result, alpha: float = 0.05) -> pd.DataFrame:
    """Of a frontier: how each of the `determinants` moves inefficiency. A positive estimate means less efficient.

    Parameters
    ----------
    alpha : float
        One less the confidence level.

    Returns
    -------
    DataFrame
        `estimate`, `se`, `lower`, `upper` and `pvalue` of what one unit adds to the log of inefficiency, clustered by
        `groups`. Programs that model its log variance report twice that. `efficiency` is what one unit adds to
        expected efficiency, on average over the rows. For a category it is the change from the base category.

    Examples
    --------
    >>> bool(frontier.determinants().estimate["schooling"] < 0)
    True
    """
    state = self._state
    found = _of_frontier(state, "determinants()")
    if not len(found.determinants):
        raise UnavailableError("This frontier has no determinants. Fit it with, say, determinants='age + C(region)'.")
    return determinants_table(state, found, number("alpha", alpha, high=1.0))


def test_inefficiency(self: Result) -> pd.Series:
    """Test the null that there is no inefficiency, so that residuals are noise alone.

    It asks whether they are skewed, or with ``permanent=True`` whether firms differ lastingly. It is clustered by
    `groups`, and needs no normal noise. Skewed noise, or lasting differences of another kind, would pass for
    inefficiency.

    Returns
    -------
    Series
        A standard normal `statistic`, its one-sided `pvalue`, and the `skewness`, which inefficiency makes negative,
        or in cost positive.

    Examples
    --------
    >>> bool(frontier.test_inefficiency().pvalue < 0.05)
    True
    """
    state = self._state
    if state.inefficiency is None and (count := splittable(state).sum()) < _FEWEST_ROWS:
        raise InputError(f"The test needs {_FEWEST_ROWS} rows with positive output, but there are {count}.")
    found = evidence(state) if state.inefficiency is None else state.inefficiency.evidence
    skewness = sign_of(state.sides) * found.skewness
    return pd.Series({"statistic": found.statistic, "pvalue": found.pvalue, "skewness": skewness})


def _of_frontier(state: State, asked: str) -> Inefficiency:
    if state.inefficiency is None:
        raise UnavailableError(f"{asked} belongs to a fit with frontier=True. See efficiency().")
    return state.inefficiency


def scales_table(found: Inefficiency, alpha: float) -> pd.DataFrame:
    rows = {}
    for name, estimate, marginal in zip(_SCALES, found.scales, found.marginals, strict=False):
        lower, below, above, upper = _SCALES[name](marginal.quantiles([alpha / 2, 0.16, 0.84, 1 - alpha / 2]))
        rows[name] = [estimate, (above - below) / (2 * ndtri(0.84)), min(lower, estimate), max(upper, estimate)]
    return pd.DataFrame.from_dict(rows, "index", columns=COLUMNS)


def determinants_table(state: State, found: Inefficiency, alpha: float) -> pd.DataFrame:
    assert state.settings.frontier is not None
    estimates, se, effects = found.determinants.T
    reach = Errors(state.local, alpha).critical * se
    pvalues = 2 * stdtr(state.local.df, -np.abs(estimates / se))
    columns = np.column_stack([estimates, se, estimates - reach, estimates + reach, pvalues, effects])
    return pd.DataFrame(columns, list(state.settings.frontier.determinants), [*COLUMNS, "pvalue", "efficiency"])


def _with_frontier(state: State) -> State:
    """The state itself if it is a frontier's, or else that of the same model with ``frontier=True``."""
    settings = state.settings
    if settings.frontier is not None:
        return state
    if isinstance(state, DrawnState):
        raise UnavailableError(
            "Draws of efficiency must be those of a frontier. Fit with frontier=True, and draw again."
        )
    if "frontier" not in state.related:
        if state.traits.dynamic:
            raise UnavailableError(
                "Efficiency is measured against a frontier, which takes inputs as exogenous, and this fit does not. "
                "Use productivity(), or fit with frontier=True and no correction."
            )
        if absorbed := state.formula.controls.absorbed:
            raise UnavailableError(
                f"Efficiency is measured against a frontier, which cannot absorb {absorbed[0].name}: effects of firms "
                "take up all lasting inefficiency. Drop the term, and fit with frontier=True, groups= and time=."
            )
        problem = Problem(state.formula, state.scope, state.scales, replace(state.data, cost_shares=None), state.counts)
        state.related["frontier"] = fitted_state(problem, as_frontier(settings), ["permanent"])
    return state.related["frontier"]


def scores_table(state: State, alpha: float | None) -> pd.DataFrame:
    state = _with_frontier(state)
    known = splittable(state)
    residuals = state.residuals
    assert state.inefficiency is not None
    scales = scales_table(state.inefficiency, 0.05)
    scores = residuals.scores
    if not known.all():
        warn(f"{np.sum(~known):,} of {len(known):,} rows give NaN: output or its fit is not positive.", DataWarning)
    table = pd.DataFrame(np.nan, state.data.index, COLUMNS)
    table.iloc[known, 0] = scores
    if alpha is not None:
        se, lower, upper = residuals.intervals(alpha).T
        table.iloc[known, 1:] = np.column_stack([se, np.minimum(lower, scores), np.maximum(upper, scores)])
    for key, name in {"scale": "scale", "mean": "mean efficiency"}.items():
        table.attrs |= {key: float(scales.estimate[name]), f"{key}_se": float(scales.se[name])}
    table.attrs["noise"] = float(scales.estimate["noise"])
    return table
