"""Each firm's growth in productivity, as a generalised Malmquist index (Orea 2002).

In logs, from one period to the next,

    total = Δy - ∫ Σ_k (e_k / ε) dx_k = technical change + scale + efficiency + rest,
    scale = ∫ (1 - 1 / ε) Σ_k e_k dx_k,

where e_k are the elasticities and ε is their sum. Technical change is that in the period's effects, plus ∫ Σ_k e_k r_k
dt if inputs are augmented. Orea takes the mean of the two ends, which is exact for a translog. Ours integrates along
the straight line between them, so the parts add up on any surface. For a cost, scale is ∫ (ε - 1) Σ_m e_m dy_m, where ε
is the returns to scale, and the other parts are falls in cost.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from .._arrays import Array, in_chunks
from .._data.formula import Points
from .._data.periods import Timeline, check_unrepeated, spaced_times
from .._errors import DataWarning, InputError, holding_warnings, warn
from .._fit import intervals
from .._fit.intervals import errors_at, marked_if_weak
from .._fit.points import as_table, factor_at, points_at
from .._fit.state import State
from .._inference.linearised import Linear
from .._surface.margins import elasticities
from .coefficients import rate_rows
from .efficiency import scores_table
from .productivity import missed_by_period_effects, without_periods

# The number of Gauss-Legendre nodes on the way from one period to the next, for the estimates and for their errors.
_NODES = 5
_NODES_OF_ERRORS = 2
_PARTS = ["total", "technical_change", "scale", "efficiency", "rest"]


def growth(state: State, alpha: float | None) -> pd.DataFrame:
    now, before, calendar = pairs_of(state)
    rows = points_at(state, None)
    later = replace(rows.take(now), index=rows.index[now])
    earlier = rows.take(before)
    sign = state.kind.sign
    neutral = np.log(factor_at(state, rows) / factor_at(state, without_periods(state, rows)))
    with np.errstate(divide="ignore", invalid="ignore"):
        residuals = np.where((state.data.y > 0) & (state.fitted > 0), sign * state.log_tfp, np.nan)
    scale, augmented = _along_the_way(state, later, earlier)
    frontier = state.settings.frontier is not None
    scores = np.log(_scores(state)[:, 0]) if frontier else np.zeros(len(residuals))
    missed = missed_by_period_effects(state, residuals - scores, calendar, now, before)
    neutral = sign * neutral + missed
    residuals -= missed
    technical = neutral[now] - neutral[before] + augmented
    unexplained = residuals[now] - residuals[before]
    efficiency = scores[now] - scores[before]
    values = np.column_stack([technical + scale + unexplained, technical, scale, efficiency, unexplained - efficiency])
    kept = [k for k, name in enumerate(_PARTS) if frontier or name != "efficiency"]
    names = [_PARTS[k] for k in kept]
    if alpha is None:
        return as_table(later, values[:, kept], names, "an input or output is not positive in one of the two periods")
    errors = errors_at(state, alpha)
    waste = _efficiency_errors(state, now, before) if frontier else np.zeros(len(now))

    def columns(pairs: Array) -> Array:
        answer = _answer(state, later.take(pairs), earlier.take(pairs), values[pairs], waste[pairs])
        return intervals.columns_of(answer, errors).reshape(len(pairs), len(_PARTS), 4)

    return marked_if_weak(
        state, intervals.labelled(later, in_chunks(columns, np.arange(len(now)), 4096)[:, kept].reshape(-1, 4), names)
    )


def pairs_of(state: State) -> tuple[Array, Array, Array]:
    """The rows that have a period before them, those earlier rows, and the number of every row's period."""
    data = state.data
    if data.groups is None or data.time is None:
        raise InputError("growth needs each firm's previous period. Build the model with groups= and time=.")
    period = state.counts.known_period
    timeline = Timeline.of(spaced_times(data.time.to_series(), period), data.groups, period)
    check_unrepeated(timeline, data.index)
    if not len(now := np.flatnonzero(timeline.previous >= 0)):
        raise InputError("No firm has rows in two periods that follow one another. Check groups=, time= and period=.")
    if lost := timeline.spacing_warning():
        warn(lost, DataWarning)
    return now, timeline.previous[now], np.unique(-timeline.before_the_end(), return_inverse=True)[1]


def _path(
    state: State, later: Points, earlier: Points, count: int
) -> tuple[list[tuple[float, Array, Array | None]], Array, Array]:
    """The weight, the rows and the trend at each node; the changes in the log inputs; and the part from augmenting.

    A zero in both periods stays one. Between a zero and more, growth has no logarithm.
    """
    start, end = (np.log(np.where(points.x > 0, points.x, np.nan)) for points in (earlier, later))
    idle = (earlier.x == 0) & (later.x == 0)
    moves = np.where(idle, 0.0, end - start)
    elapsed = None if later.trend is None or earlier.trend is None else later.trend - earlier.trend
    nodes = []
    places, weights = np.polynomial.legendre.leggauss(count)
    for passed, weight in zip((places + 1) / 2, weights / 2, strict=True):
        trend = None if elapsed is None else earlier.trend + passed * elapsed
        nodes.append((float(weight), earlier.x ** (1 - passed) * later.x**passed, trend))
    rates = state.technology.rates
    augmented = np.zeros(moves.shape) if elapsed is None or rates is None else np.outer(elapsed, rates)
    return nodes, (moves - augmented)[:, state.kind.ray], augmented


def _per_unit(state: State, returns: Array) -> tuple[Array, Array]:
    """What multiplies Σ e dx in the scale effect, and its derivative in the returns to scale."""
    sign = state.kind.sign
    with np.errstate(divide="ignore"):
        return sign * (1 - returns**-sign), returns ** (-sign - 1)


def _along_the_way(state: State, later: Points, earlier: Points) -> tuple[Array, Array]:
    """The scale effect, and technical change from augmenting."""
    nodes, moves, augmented = _path(state, later, earlier, _NODES)
    scale, technical = np.zeros((2, len(moves)))
    for weight, x, _ in nodes:
        found = elasticities(state.technology.surface, x)
        with np.errstate(invalid="ignore"):
            scale += weight * _per_unit(state, found[:, -1])[0] * np.sum(found[:, : moves.shape[1]] * moves, axis=1)
        technical += weight * np.sum(np.nan_to_num(found[:, :-1]) * augmented, axis=1)
    return scale, technical


def _answer(state: State, later: Points, earlier: Points, values: Array, waste: Array) -> intervals.Answer:
    linearised = state.linearised
    sign = state.kind.sign
    nodes, moves, augmented = _path(state, later, earlier, _NODES_OF_ERRORS)
    moves = np.nan_to_num(moves)
    scale, technical = np.zeros((2, len(moves), len(linearised.shift)))
    for weight, x, trend in nodes:
        found = linearised.elasticities(x, trend)
        rows, offsets = np.nan_to_num(found.rows), np.nan_to_num(found.offsets, nan=1.0)
        per_unit, slope = _per_unit(state, np.where(offsets[:, -1] == 0, 1e-9, offsets[:, -1]))
        rise = np.sum(offsets[:, : moves.shape[1]] * moves, axis=1)
        of_rise = np.einsum("ik,ikc->ic", moves, rows[:, : moves.shape[1]])
        scale += weight * (per_unit[:, None] * of_rise + (slope * rise)[:, None] * rows[:, -1])
        technical += weight * np.einsum("ik,ikc->ic", augmented, rows[:, :-1])
        if later.trend is not None:
            technical += weight * (later.trend - earlier.trend)[:, None] * (offsets[:, :-1] @ rate_rows(state))
    ends = [intervals.output(state, points) for points in (later, earlier)]
    timeless = [intervals.output(state, without_periods(state, points)) for points in (later, earlier)]
    fitted, without = (first.linear.rows - second.linear.rows for first, second in (ends, timeless))
    technical += sign * (fitted - without)
    rest = -sign * fitted
    # Absorbed effects of the period have errors of their own, which the total does not share.
    own = np.sqrt(
        np.maximum(sum(np.square(a.extra) - np.square(b.extra) for a, b in zip(ends, timeless, strict=True)), 0)
    )
    rows = np.stack([technical + scale + rest, technical, scale, 0 * rest, rest], axis=1)
    extra = np.column_stack([0 * own, own, 0 * own, waste, np.hypot(own, waste)])
    linear = Linear(np.nan_to_num(rows).reshape(values.size, -1), values.ravel())
    return intervals.Answer(values.ravel(), linear, values.ravel(), extra=extra.ravel())


def _scores(state: State, alpha: float | None = None) -> Array:
    with holding_warnings():
        return scores_table(state, alpha).to_numpy()


def _efficiency_errors(state: State, now: Array, before: Array) -> Array:
    """Of the change in log efficiency. The two periods' are unrelated, unless a firm keeps its inefficiency."""
    scores = _scores(state, 0.05)
    logs = np.log(scores[:, 0])
    errors = scores[:, 1] / scores[:, 0]
    frontier = state.settings.frontier
    assert frontier is not None
    if not frontier.permanent:
        return np.hypot(errors[now], errors[before])
    determinants = state.sample.determinants
    if determinants is None:
        return np.zeros(len(now))
    covariance = state.estimate.sampling.linearisation.error.own
    assert covariance is not None
    places = slice(2, 2 + determinants.shape[1])
    changes = (determinants[now] - determinants[before]) / determinants.std(axis=0)
    of_effects = np.sqrt(np.einsum("ij,jk,ik->i", changes, covariance[places, places], changes))
    return np.hypot(errors[now] - errors[before], (logs[now] + logs[before]) / 2 * of_effects)
