"""Technical efficiency of the rows, and its determinants."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri, stdtr

from .._errors import DataWarning, InputError, UnavailableError, warn
from .._fit.intervals import COLUMNS, product
from .._fit.points import per_response, response_names
from .._fit.state import State, evidence, splittable
from .._inference.efficiency import Inefficiency
from .._inference.linearised import Errors
from .._options import number

_FEWEST_ROWS = 20
_SCALES = {"noise": np.exp, "scale": np.exp, "mean efficiency": expit, "location": np.positive}


def targets(state: State, alpha: float) -> pd.DataFrame:
    scores = scores_table(state, number("alpha", alpha, high=1.0))
    estimate, lower, upper = scores[["estimate", "lower", "upper"]].to_numpy().T
    power = -state.kind.sign
    factors = [estimate**power, *np.sort([lower**power, upper**power], axis=0)]
    observed = state.data.y[:, None] * per_response(state, state.sample.x)
    columns = [(observed * factor[:, None]).ravel() for factor in (np.ones(len(observed)), *factors)]
    names = response_names(state)
    index = product(scores.index, pd.Index(names)) if len(names) > 1 else scores.index
    return pd.DataFrame(np.column_stack(columns), index, ["observed", "target", "lower", "upper"])


def inefficiency(state: State, alpha: float) -> pd.DataFrame:
    return scales_table(_of_frontier(state, "inefficiency()"), number("alpha", alpha, high=1.0))


def determinants(state: State, alpha: float) -> pd.DataFrame:
    found = _of_frontier(state, "determinants()")
    if not len(found.determinants):
        raise UnavailableError("This frontier has no determinants. Fit it with, say, determinants='age + C(region)'.")
    return determinants_table(state, found, number("alpha", alpha, high=1.0))


def test_inefficiency(state: State) -> pd.Series:
    if state.inefficiency is None and (count := splittable(state).sum()) < _FEWEST_ROWS:
        raise InputError(f"The test needs {_FEWEST_ROWS} rows with positive output, but there are {count}.")
    found = evidence(state) if state.inefficiency is None else state.inefficiency.evidence
    skewness = state.kind.sign * found.skewness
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
    half_width = Errors(state.linearised, alpha).critical * se
    pvalues = 2 * stdtr(state.linearised.df, -np.abs(estimates / se))
    columns = np.column_stack([estimates, se, estimates - half_width, estimates + half_width, pvalues, effects])
    return pd.DataFrame(columns, list(state.settings.frontier.determinants), [*COLUMNS, "pvalue", "efficiency"])


def scores_table(state: State, alpha: float | None) -> pd.DataFrame:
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
