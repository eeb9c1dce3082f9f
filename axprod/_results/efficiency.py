"""Technical efficiency of the rows, its determinants, and the doubts that go with it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import overload

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri, stdtr

from .._errors import DataWarning, IdentificationWarning, InputError, UnavailableError, warn
from .._frames.arguments import number
from .._inference.efficiency import Evidence, Inefficiency
from .._inference.errors import Errors
from .._surface.sides import sign_of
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

    A fit with `frontier` has estimated the noise and the inefficiency already. After any other, the residual is split
    as in StoNED, and both parts may grow or shrink with size. Only skewness tells them apart, so a warning says when
    the residuals are skewed the wrong way, or not clearly.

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
        expected efficiency, on average over the rows.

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
    if state.inefficiency is None:
        _check_rows(state)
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


def doubts(state: State, found: Evidence) -> Iterator[str]:
    """What the residuals fail to show."""
    frontier = state.settings.frontier
    permanent = frontier is not None and frontier.permanent
    skewness = sign_of(state.sides) * found.skewness
    advice = "Report the intervals of efficiency(alpha=0.05), not the scores."
    if permanent and found.pvalue > 0.05:
        yield f"Firms do not clearly differ lastingly (p = {found.pvalue:.2f}), so all may be efficient. {advice}"
    elif permanent and found.skewness >= 0:
        yield (
            f"Firms' mean residuals are skewed the wrong way ({skewness:+.2f}). Their lasting differences are "
            "all counted as inefficiency, but do not look like it, and the level of the frontier rests on that."
        )
    elif found.skewness >= 0:
        scores = "every row gets 1" if frontier is None else "the scores rest on the assumed distribution"
        yield (
            f"The log residuals are skewed the wrong way ({skewness:+.2f}), so they show no inefficiency, and "
            f"{scores}. That does not show that firms are efficient. {advice}"
        )
    elif found.pvalue > 0.05:
        yield (
            f"The log residuals are not clearly skewed as inefficiency would make them ({skewness:.2f}, "
            f"p = {found.pvalue:.2f}), so the split into inefficiency and noise is uncertain. {advice}"
        )


def _check_rows(state: State) -> None:
    if (count := splittable(state).sum()) < _FEWEST_ROWS and state.settings.frontier is None:
        raise InputError(f"Efficiency needs {_FEWEST_ROWS} rows with positive output, but there are {count}.")


def scores_table(state: State, alpha: float | None) -> pd.DataFrame:
    _check_rows(state)
    known = splittable(state)
    if not known.all():
        reason = "output or its fit is not positive" + ", or the row is a singleton" * bool(
            state.sample.singletons.any()
        )
        warn(f"{np.sum(~known):,} of {len(known):,} rows give NaN: {reason}.", DataWarning)
    residuals = state.residuals
    found = state.inefficiency or residuals.summary(None, evidence(state))
    scales = scales_table(found, 0.05)
    scores = residuals.scores
    if state.inefficiency is None:
        for doubt in (*_lost_to_effects(state), *doubts(state, found.evidence)):
            warn(doubt, IdentificationWarning)
        if found.evidence.skewness >= 0:
            scores = np.ones(len(scores))
            scales["estimate"] = [state.log_tfp[known].std(), 0.0, 1.0]
    table = pd.DataFrame(np.nan, state.data.index, COLUMNS)
    table.iloc[known, 0] = scores
    if alpha is not None:
        se, lower, upper = residuals.intervals(alpha).T
        table.iloc[known, 1:] = np.column_stack([se, np.minimum(lower, scores), np.maximum(upper, scores)])
    for key, name in {"scale": "scale", "mean": "mean efficiency"}.items():
        table.attrs |= {key: float(scales.estimate[name]), f"{key}_se": float(scales.se[name])}
    table.attrs["noise"] = float(scales.estimate["noise"])
    return table


def _lost_to_effects(state: State) -> Iterator[str]:
    """Effects of the firms leave residuals that average zero in each. They show as categories of a few rows each."""
    sample = state.sample
    categories = max([*sample.sizes, sample.controls.shape[1] + 1])
    if 2 * categories > sample.units or (categories > 5 and 20 * categories > len(sample.y)):
        yield (
            "The controls give firms, or small groups of rows, effects of their own. Those take up all lasting "
            "inefficiency, so these scores only compare a firm with itself in other periods. To rank firms, drop the "
            "effects and fit with frontier=True, groups= and permanent=True."
        )
