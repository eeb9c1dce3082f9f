"""From checked rows and settings to the state of a result: run the estimator, and say what is doubtful."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from .._arrays import Array
from .._economics.violations import violations
from .._estimation.augmenting import estimate_rates
from .._estimation.drivers import estimate, with_default_variance
from .._estimation.sample import Sample
from .._estimation.settings import Settings
from .._frames.frontiers import why_not_permanent
from .._frames.observations import Scales
from .._frames.problem import Problem
from .._progress import stage
from .averages import average_estimates
from .caveats import of_the_data, of_the_fit
from .state import State


def fitted_state(problem: Problem, settings: Settings, left_open: Collection[str]) -> State:
    """`left_open` says which of the options "variance" and "permanent" the user left to the data."""
    formula = problem.formula
    data = problem.data
    sample = problem.scales.sample(data, formula.sides)
    if "variance" in left_open:
        settings = with_default_variance(settings, sample)
    before = list(of_the_data(sample, settings, formula))
    for caveat in before:
        caveat.warn()
    fit = partial(_estimated, problem, sample)
    state = fit(settings)
    is_panel = data.time is not None and not why_not_permanent(data.groups, data.weights)
    if settings.frontier is not None and state.traits.axioms and "permanent" in left_open and is_panel:
        state = _likelier(state, fit(replace(settings, frontier=replace(settings.frontier, permanent=True))))
    if not state.traits.axioms:
        state.tuning["violations"] = violations(state.technology.surface, state.sample.x)
    if settings.quantile is not None:
        state.tuning["below"] = float(np.average(data.y <= state.fitted, weights=sample.weights))
    stage("checking the fit")
    if (diagnose := state.estimate.diagnose) is not None:
        state.diagnosis = replace(diagnose(), errors=average_estimates(state)["se"].to_numpy()[:-1])
    after = list(of_the_fit(state))
    for caveat in after:
        caveat.warn()
    state.notes = [caveat.note for caveat in (*problem.caveats, *before, *after)]
    state.source = problem.source
    return state


def _estimated(problem: Problem, sample: Sample, settings: Settings) -> State:
    formula = problem.formula
    data = problem.data
    scales = problem.scales
    scales_at = partial(Scales.of, data, formula.controls.reference)

    def sample_at(rates: Array) -> Sample:
        return scales_at(rates).sample(data, formula.sides, rates)

    if settings.augmenting:
        found = estimate_rates(sample_at, partial(estimate, settings=settings), len(formula.exog_names))
        assert found.technology.rates is not None
        scales = scales_at(found.technology.rates)
        sample = sample_at(found.technology.rates)
    else:
        found = estimate(sample, settings)
    outcome = found.technology, found.history, found.tuning, found.converged
    state = State(formula, problem.scope, scales, problem.counts, settings, *outcome, [], data)
    state.sample = sample
    state.estimate = found
    return state


def _likelier(pooled: State, permanent: State) -> State:
    """The frontier with the lower Akaike criterion. Its tuning records by how much."""
    first, second = (2 * state.tuning["df"] - 2 * state.residuals.log_likelihood for state in (pooled, permanent))
    chosen = permanent if second < first else pooled
    chosen.tuning["akaike margin"] = abs(first - second)
    return chosen
