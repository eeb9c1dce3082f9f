"""The part of the controls' effects that belongs to the period."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import TINY, Array
from .._estimation.projection import Projection
from .._frames.coding import cells_of
from .._frames.controls import Controls
from .._frames.formula import Points
from .state import State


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
