"""A frontier's log residuals, ready to be split into noise and inefficiency."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array
from .._estimation.frontier.likelihood import Likelihood
from .._estimation.sample import Sample
from .._estimation.sampling.error import FLAT
from .._inference.efficiency import Evidence, Residuals, evidence_of
from .._surface.sides import sign_of


def splittable(state: Any) -> Array:
    """The rows that have a log residual of their own."""
    return (state.data.y > 0) & (state.fitted > 0) & ~state.sample.singletons


def evidence(state: Any) -> Evidence:
    known = splittable(state)
    frontier = state.settings.frontier
    return evidence_of(
        state.sample.only(known),
        sign_of(state.sides) * state.log_tfp[known],
        frontier is not None and frontier.permanent,
    )


def residuals_of(state: Any) -> Residuals:
    known = splittable(state)
    sample = state.sample.only(known)
    logs = state.log_tfp[known]
    sign = sign_of(state.sides)
    shape = partial(_shape, state, sample)
    frontier = state.settings.frontier
    likelihood = Likelihood.of(sample, frontier, sample.x[:, :0], sign, penalised=state.traits.axioms)
    likelihood = replace(likelihood, design_effect=state.tuning["design_effect"])
    return Residuals.of_a_frontier(sample, likelihood, logs, shape)


def _shape(state: Any, sample: Sample) -> tuple[Array, Array]:
    """The local model's terms and the controls, and their prior precision."""
    terms = sample.x[:, :0]
    if state.covariance is not None:
        local = state.local
        terms = local.terms.values(local.technology.surface, sample.x, sample.trend)
    prior = np.full(terms.shape[1], 1.0 if state.traits.axioms else FLAT)
    return np.hstack([terms, sample.controls]), np.append(prior, np.full(sample.controls.shape[1], FLAT))
