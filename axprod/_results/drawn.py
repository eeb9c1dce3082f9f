"""A result as one bootstrap draw has it. Nothing that depends on the technology is taken over from the fit."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from .._arrays import Array
from .._estimation.estimate import Estimate
from .._estimation.gmm.diagnostics import Diagnosis
from .._estimation.sample import Technology
from .._estimation.sampling.draws import firm_counts
from .._estimation.settings import Settings
from .._inference.covariance import Covariance, average
from .._inference.local import Local
from .state import State


@dataclass(kw_only=True)
class DrawnState(State):
    """`stream` seeds the generator that made the draw. Without it, this is the sample itself."""

    origin: State
    stream: tuple[int, int] | None

    @classmethod
    def of(cls, origin: State, technology: Technology, stream: tuple[int, int] | None) -> DrawnState:
        # A draw has the fit's own coefficients, whether or not its isoquants change with size.
        drawn = technology.parametric
        shapes = {label: drawn.get(label, drawn.get("")) for label in origin.technology.parametric}
        parametric = {label: shape for label, shape in shapes.items() if shape is not None}
        parts = {item.name: getattr(origin, item.name) for item in fields(State)}
        parts["technology"] = replace(technology, parametric=parametric)
        state = cls(**parts, origin=origin, stream=stream)
        # A draw has rates of its own, and so other efficiency units.
        if "sample" in vars(origin) and not origin.settings.augmenting:
            state.sample = origin.sample
        state.support = origin.support
        return state

    @cached_property
    def estimate(self) -> Estimate:
        return self.origin.estimate

    def other_estimate(self, settings: Settings) -> Estimate:
        return self.origin.other_estimate(settings)

    @property
    def local(self) -> Local:
        return self.origin.local

    @cached_property
    def covariance(self) -> Covariance | None:
        found = self.origin.covariance
        if found is None:
            return None
        # The local model is the fit's, and so is what it says of the averages.
        drawn = average(self.technology, None, self.sample.x, self.sample.weights, self.sample.trend)
        estimate = drawn.estimate if found.average.inverted else drawn.reported
        return replace(found, average=replace(found.average, estimate=estimate))

    @cached_property
    def current_diagnosis(self) -> Diagnosis | None:
        """The chosen solution and the instruments' strength, for this technology and the firms that were drawn."""
        fit = self.diagnosis
        if fit is None:
            return None
        assert self.estimate.rediagnose is not None and self.covariance is not None
        counts = np.ones(self.counts.rows)
        if self.stream is not None:
            counts = firm_counts(np.random.default_rng(self.stream), self.sample.clusters)
        found = self.estimate.rediagnose(counts, self.log_tfp)
        solutions = list(found.solutions)
        solutions[found.chosen] = replace(solutions[found.chosen], elasticities=self.covariance.average.estimate[:-1])
        law = np.column_stack([found.law[:, 0], self.origin.law[:, 1]])
        return replace(fit, solutions=tuple(solutions), strengths=found.strengths, law=law)

    @property
    def law(self) -> Array:
        assert self.current_diagnosis is not None
        return self.current_diagnosis.law
