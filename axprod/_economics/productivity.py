"""The productivity of the observed firms, the part of it that belongs to the period, and its decomposition.

The decomposition is Yagi, Chen, Johnson and Morita's.

With c a constant-returns Cobb-Douglas, h the homothetic fit and g the fit itself,

    y / c = (h / c) (g / h) (y / g).
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import TINY, Array
from .._data.columns import check_finite, check_loggable
from .._data.controls import Controls, cells_of
from .._data.formula import Points, single_column
from .._errors import DataWarning, InputError, warn
from .._estimation.linear import Projection, absorb
from .._estimation.noise import Noise, smearing
from .._estimation.paper.grid import kmeans
from .._estimation.sample import Sample
from .._fit.intervals import diagnosis_of
from .._fit.points import as_series, as_table, factor_at, output_at, pair_of, points_at
from .._fit.state import State
from .._options import flag, whole
from .._surface.kinds import SeveralOutputs


def timed_terms(controls: Controls) -> tuple[Array, Array]:
    """Which coded columns, and which absorbed terms, have a factor that is a function of the period."""
    coded, absorbed = (
        np.array([any(controls.factors[k].timed for k in term.factors) for term in terms], bool)
        for terms in (controls.blocks, controls.absorbed)
    )
    return coded[controls.owners], absorbed


def without_periods(state: State, points: Points) -> Points:
    """The points with those terms at their reference."""
    coded, absorbed = timed_terms(state.formula.controls)
    categories = None if points.categories is None else np.where(absorbed, -1, points.categories)
    return replace(points, controls=points.controls * ~coded, categories=categories)


def missed_by_period_effects(state: State, residuals: Array, periods: Array, now: Array, before: Array) -> Array:
    """What must be added to each row's period effect, for its changes to be those of the firms that stay.

    A period's effect is the mean of whoever is observed then, so it falls when weak firms join a survey. With u the
    residuals less their period's mean, and means taken over the pairs of rows `now` and `before`, the correction is

        d_t = ρ d_t-1 + mean(u_t - ρ u_t-1).

    It is zero in a balanced panel. ρ is the persistence of a corrected fit, and otherwise one. Periods are split by any
    categories that the model gives trends of their own, and d is projected on the model's period terms.
    """
    controls = state.formula.controls
    coded, absorbed = timed_terms(controls)
    known = ~np.isnan(residuals)
    if not (coded.any() or absorbed.any()) or not known.any():
        return np.zeros(len(residuals))
    count = int(periods.max()) + 1
    cells = _strata(state) * count + periods
    size = (int(cells.max()) // count + 1) * count
    weights = state.data.weights * known

    def means(values: Array, rows: Array | slice, mass: Array) -> Array:
        return np.bincount(cells[rows], mass * np.nan_to_num(values), size) / (
            np.bincount(cells[rows], mass, size) + TINY
        )

    levels = means(residuals, slice(None), weights)
    deviations = residuals - levels[cells]
    persistence = _persistence(state)
    steps = means(deviations[now] - persistence * deviations[before], now, weights[now] * known[before])
    missed = steps.reshape(-1, count)
    for period in range(1, count):
        missed[:, period] += persistence * missed[:, period - 1]
    # A correction's period effects are those of productivity, and leave out any that its first stage put in the noise.
    missed = (missed.ravel() + levels * state.traits.dynamic)[cells]
    sample = state.sample
    terms = Projection(sample.controls[:, coded], weights + 1e-9, sample.categories[:, absorbed])
    return missed - terms.residuals(missed)


def _strata(state: State) -> Array:
    controls = state.formula.controls
    levels = state.data.levels
    terms = [term.factors for term in controls.terms]
    timed = [factors for factors in terms if any(controls.factors[k].timed for k in factors)]
    others = sorted({k for factors in timed for k in factors if not controls.factors[k].timed})
    return np.zeros(state.counts.rows, int) if levels is None else cells_of(levels[:, others])[1]


def _persistence(state: State) -> float:
    if state.diagnosis is None or state.traits.permanent:
        return 1.0
    return float(np.clip(state.diagnosis.solutions[state.diagnosis.chosen].persistence, 0, 1))


def ratio(above: Array, below: Array) -> Array:
    return above / np.where(below > 0, below, np.nan)


def observed_at(state: State, at: Any) -> tuple[Points, Array]:
    """The points that have an observed output or cost, and its values."""
    points = points_at(state, at, need_controls=True)
    if at is None:
        y = state.data.y
    elif isinstance(state.kind, SeveralOutputs):
        if set(state.formula.named("output")) & set(points.held):
            raise InputError(f"This needs the outputs too. Give the points the columns of {state.formula.output.name}.")
        y = state.kind.size(points.x)
    else:
        y = single_column(
            state.scope.evaluate(state.formula.output, state.formula.frame(at, state.scope)), state.formula.output.name
        )
        check_finite(y, f"The output {state.formula.output.name!r}", points.index)
        known = ~np.isnan(y[points.complete])
        points = replace(points.take(known), index=points.index, complete=points.complete & ~np.isnan(y))
        y = y[points.complete]
    return points, y


def tfp(state: State, at: Any, period_effects: bool) -> pd.Series:
    points, y = observed_at(state, at)
    if flag("period_effects", period_effects):
        points = without_periods(state, points)
    fitted = output_at(state, points)
    if state.kind.sign < 0:
        return as_series(points, ratio(fitted, y), "tfp", "cost is not positive, or an output is zero")
    return as_series(points, ratio(y, fitted), "tfp", "fitted output is zero")


def productivity(state: State, period_effects: bool) -> pd.DataFrame:
    if lost := diagnosis_of(state, "productivity()").unloggable:
        warn(f"{lost:,} of {state.counts.rows:,} rows give NaN: a logarithm cannot take them.", DataWarning)
    table = pd.DataFrame(state.productivity, state.data.index, ["omega", "innovation", "noise"], copy=True)
    if flag("period_effects", period_effects):
        points = points_at(state, None)
        table["omega"] += np.log(factor_at(state, points) / factor_at(state, without_periods(state, points)))
    return table


def cobb_douglas(sample: Sample, constant_returns: bool) -> Array:
    """Fitted output from least squares in logs; NaN where an input is not positive.

    Rows that a logarithm cannot take stay out of the regression.
    """
    x = sample.x
    y = sample.y
    weights = sample.weights
    controls = sample.controls
    logs = np.log(np.where(x > 0, x, np.nan))
    offset = logs[:, 0] * constant_returns
    columns = np.column_stack([np.ones(len(y)), logs[:, int(constant_returns) :] - offset[:, None], controls])
    used = (y > 0) & (x > 0).all(axis=1)
    root = np.sqrt(weights[used])
    target = np.log(np.where(used, y, 1.0)) - np.nan_to_num(offset)
    if sample.sizes:
        # Large weights leave nothing to the prior on the effects.
        within = absorb(sample, 1e8 * weights * used, np.column_stack([np.nan_to_num(columns[:, 1:]), target]))
        offset = offset + target - within[:, -1] + 0 * logs.sum(axis=1)
        columns = within[:, :-1]
        target = within[:, -1]
    slopes = np.linalg.lstsq(columns[used] * root[:, None], target[used] * root, rcond=1e-10)[0]
    return np.exp(offset + columns @ slopes)


def mean_cobb_douglas(sample: Sample, constant_returns: bool) -> Array:
    """`cobb_douglas` at the level of mean output, at which a fit is too."""
    fitted = cobb_douglas(sample, constant_returns)
    rows = np.flatnonzero(~np.isnan(fitted))
    return fitted * smearing(sample.take(rows), fitted[rows], fitted[rows])


def misfit_ratio(sample: Sample, fitted: Array, noise: Noise) -> float:
    """The deviance of fitted outputs over a Cobb-Douglas's, given the `noise` about them."""
    usable = (sample.x > 0).all(axis=1)
    if np.sum(usable & (sample.y > 0)) < 10 + 2 * (sample.x.shape[1] + sample.controls.shape[1]):
        return 0.0
    usable &= (sample.y > 0) | (noise.power < 1.5)
    y = sample.y[usable]
    weights = sample.weights[usable]

    def deviance(mean: Array) -> float:
        if noise.power < 1.5:
            return float(weights @ ((y - mean) ** 2 / noise.shape(fitted[usable])))
        ratios = y / np.maximum(mean, 1e-3 * y)
        return float(weights @ (ratios - 1 - np.log(ratios)))

    # Where both fit almost exactly, their ratio means nothing.
    return deviance(fitted[usable]) / (deviance(mean_cobb_douglas(sample, False)[usable]) + deviance(1.05 * y))


def intensity_groups(sample: Sample, count: int | None, pair: tuple[int, int]) -> Array:
    """K-means clusters of inputs and output, numbered from one by rising second input over first."""
    labels, centres = kmeans(np.column_stack([sample.x, sample.y]), count)
    first = centres[:, pair[0]]
    second = centres[:, pair[1]]
    order = np.lexsort((first, np.round(np.arctan2(second, first), 9)))
    return np.argsort(order)[labels] + 1


def decompose(state: State, groups: int | None, inputs: Any) -> pd.DataFrame:
    points = points_at(state, None)
    sample = state.sample
    fitted = state.nonhomothetic
    pair = pair_of(state, inputs, alone=True)
    count = None if groups is None else whole("groups", groups, 1, _limits.GRID)
    check_loggable(sample.x, sample.y, sample.controls.shape[1])
    if state.traits.regression:
        benchmark = mean_cobb_douglas(sample, constant_returns=True)
    else:
        plainest = replace(state.settings, isoquants="power", homothetic=True, returns="constant", solution=None)
        benchmark = state.other_estimate(plainest).technology.mean(sample)
    ratios = [(sample.y, benchmark), (state.homothetic, benchmark), (fitted, state.homothetic), (sample.y, fitted)]
    values = np.column_stack([ratio(*parts) for parts in ratios])
    columns = ["total", "scale", "input_mix", "unexplained"]
    table = as_table(points, values, columns, "an input or a fitted output is zero")
    return table.assign(group=intensity_groups(sample, count, pair))
