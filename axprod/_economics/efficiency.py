"""Technical efficiency of the rows, and its determinants."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri, stdtr

from .._arrays import Array
from .._data.columns import column, has_column, numbers
from .._errors import DataWarning, InputError, UnavailableError, warn
from .._fit import intervals
from .._fit.intervals import COLUMNS, product
from .._fit.points import output_at, per_response, response_names
from .._fit.state import State, evidence, splittable
from .._inference.confidence import tails
from .._inference.efficiency import Inefficiency
from .._options import number
from .productivity import observed_at

_FEWEST_ROWS = 20
# For each, the way to the scale on which its distribution is kept, and the way back.
_SCALES: dict[str, Any] = {
    "noise": (np.log, np.exp),
    "scale": (np.log, np.exp),
    "mean efficiency": (logit, expit),
    "location": (np.positive, np.positive),
}


def targets(state: State, alpha: float, at: Any) -> pd.DataFrame:
    scores = scores_table(state, number("alpha", alpha, high=1.0), at)
    points, y = observed_at(state, at)
    estimate, lower, upper = scores[["estimate", "lower", "upper"]].to_numpy().T
    power = -state.kind.sign
    factors = [estimate**power, *np.sort([lower**power, upper**power], axis=0)]
    observed = np.full((len(scores), len(response_names(state))), np.nan)
    observed[points.complete] = y[:, None] * per_response(state, points.x)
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
        there, back = _SCALES[name]
        first, last = tails(marginal.below(there(estimate)), alpha)
        lower, below, above, upper = back(marginal.quantiles([first, 0.16, 0.84, last]))
        rows[name] = [estimate, (above - below) / (2 * ndtri(0.84)), lower, upper]
    return pd.DataFrame.from_dict(rows, "index", columns=COLUMNS)


def determinants_table(state: State, found: Inefficiency, alpha: float) -> pd.DataFrame:
    assert state.settings.frontier is not None
    estimates, se, effects = found.determinants.T
    half_width = state.errors(alpha).critical * se
    pvalues = 2 * stdtr(state.linearised.df, -np.abs(estimates / se))
    columns = np.column_stack([estimates, se, estimates - half_width, estimates + half_width, pvalues, effects])
    return pd.DataFrame(columns, list(state.settings.frontier.determinants), [*COLUMNS, "pvalue", "efficiency"])


def _new_rows(state: State, at: Any, alpha: float | None) -> tuple[pd.Index, Array, Array, Array | None]:
    """The labels of the points, which of them have a score, the scores, and with `alpha` their errors and ends."""
    frontier = state.settings.frontier
    assert frontier is not None
    points, y = observed_at(state, at)
    frame = state.formula.frame(at, state.scope)[points.complete]
    fitted = output_at(state, points)
    determinants = np.column_stack([points.x[:, :0], *(_determinant(frame, name) for name in frontier.determinants)])
    usable = (y > 0) & (fitted > 0) & np.isfinite(determinants).all(axis=1)
    known = np.isin(np.arange(len(points.index)), np.flatnonzero(points.complete)[usable])
    if not usable.any():
        return points.index, known, np.zeros(0), np.zeros((0, 3))
    firms = _firms(state, frame[usable]) if frontier.permanent else None
    new = state.residuals.of_new_rows(np.log(y[usable] / fitted[usable]), determinants[usable], firms)
    if alpha is None:
        return points.index, known, new.scores, None
    errors = state.errors(alpha).se(intervals.output(state, points.take(usable)).linear.rows)
    return points.index, known, new.scores, state.residuals.intervals_of(new, errors**2, alpha)


def _determinant(frame: pd.DataFrame, name: str) -> Array:
    """A column of that name, or the dummy that patsy names as in ``C(region)[T.north]``."""
    if has_column(frame, name):
        return numbers(column(frame, name), name)
    dummy = re.fullmatch(r"(?:C\()?(\w+)(?:[,)][^[]*)?\[T\.([^]]*)\]", name)
    if dummy is None or not has_column(frame, dummy[1]):
        raise InputError(f"The score of a new firm needs its determinants. Give the points a column named {name!r}.")
    values = column(frame, dummy[1])
    is_level = values.astype(str) == dummy[2]
    if values.dtype.kind in "iuf":
        is_level = values == pd.to_numeric(dummy[2], errors="coerce")
    return np.where(values.isna(), np.nan, is_level)


def _firms(state: State, frame: pd.DataFrame) -> Array:
    name = state.counts.sources["groups"]
    if len(frame) > 1 and not (has_column(frame, name) and column(frame, name).notna().all()):
        raise InputError(
            f"Inefficiency is permanent, so a firm's rows are scored together. Give each point its firm, as {name!r}."
        )
    return pd.factorize(column(frame, name))[0] if len(frame) > 1 else np.zeros(1, int)


def scores_table(state: State, alpha: float | None, at: Any = None) -> pd.DataFrame:
    assert state.inefficiency is not None
    scales = scales_table(state.inefficiency, 0.05)
    if at is None:
        index, known, scores = state.data.index, splittable(state), state.residuals.scores
        ends = None if alpha is None else state.residuals.intervals(alpha)
    else:
        index, known, scores, ends = _new_rows(state, at, alpha)
    if not known.all():
        reason = "output or its fit is not positive" + ", or a value is missing" * (at is not None)
        warn(f"{np.sum(~known):,} of {len(known):,} rows give NaN: {reason}.", DataWarning)
    table = pd.DataFrame(np.nan, index, COLUMNS)
    table.iloc[known, 0] = scores
    if ends is not None:
        table.iloc[known, 1:] = ends
    for key, name in {"scale": "scale", "mean": "mean efficiency"}.items():
        table.attrs |= {key: float(scales.estimate[name]), f"{key}_se": float(scales.se[name])}
    table.attrs["noise"] = float(scales.estimate["noise"])
    return table
