"""Everything that a result holds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import TINY, Array
from .._economics.support import Support, find_support
from .._errors import UnavailableError
from .._estimation.drivers import estimate
from .._estimation.estimate import Estimate
from .._estimation.gmm.diagnostics import Diagnosis
from .._estimation.sample import Sample, Technology
from .._estimation.sampling.absorbed import Absorbed
from .._estimation.settings import Settings
from .._estimation.traits import Traits, traits_of
from .._frames.expressions import Scope
from .._frames.formula import Formula
from .._frames.observations import Counts, Observations, Scales
from .._frames.problem import Source
from .._inference.covariance import Covariance, average, firms_behind
from .._inference.efficiency import Inefficiency, Residuals
from .._inference.local import Local
from .._surface.sides import Sides, sized
from .split import evidence, residuals_of

FEWEST_UNITS = 5


@dataclass
class State:
    """What follows from the data is computed when first asked for; a file without data supplies it."""

    formula: Formula
    scope: Scope
    scales: Scales
    counts: Counts
    settings: Settings
    technology: Technology
    history: list[dict[str, Any]]
    tuning: dict[str, Any]
    converged: bool
    notes: list[str]
    observations: Observations | None
    diagnosis: Diagnosis | None = None
    source: Source | None = None

    @property
    def traits(self) -> Traits:
        return traits_of(self.settings)

    @property
    def sides(self) -> Sides | None:
        return self.formula.sides

    @property
    def both_sides(self) -> Sides:
        """Those of a model that is known to have them."""
        assert self.sides is not None
        return self.sides

    @property
    def data(self) -> Observations:
        if self.observations is None:
            raise UnavailableError(
                "This needs the observations, but the result was saved with remove_data=True, or came from at_mix. "
                "Pass points of your own where the method takes them, or fit again."
            )
        return self.observations

    @cached_property
    def sample(self) -> Sample:
        return self.scales.sample(self.data, self.sides, self.technology.rates)

    @cached_property
    def estimate(self) -> Estimate:
        """The estimator's own state, for refits. A loaded result runs it again."""
        return estimate(self.sample, self.settings)

    @cached_property
    def _others(self) -> dict[Settings, Estimate]:
        return {}

    @cached_property
    def related(self) -> dict[str, State]:
        """Other fits of the same rows that answers have needed, by name."""
        return {}

    def other_estimate(self, settings: Settings) -> Estimate:
        """The default estimator with other settings, run once for all the tests that need it."""
        if settings not in self._others:
            own = replace(settings, solution=self.settings.solution) == self.settings
            self._others[settings] = self.estimate if own else self.refit(settings)
        return self._others[settings]

    def refit(self, settings: Settings) -> Estimate:
        """The estimate under other settings. If the user chose a solution of the moments, it follows the nearest."""
        if self.settings.solution is not None and self.diagnosis is not None:
            chosen = self.diagnosis.solutions[self.diagnosis.chosen]
            settings = replace(settings, near=tuple(chosen.elasticities.tolist()))
        return estimate(self.sample, settings)

    @property
    def absorbed(self) -> tuple[Absorbed, ...]:
        """The errors of the absorbed effects."""
        return self.estimate.sampling.linearised.error.absorbed

    @cached_property
    def covariance(self) -> Covariance | None:
        """None if there are too few units, or a file of format version 1 has no data."""
        if self.observations is None or self.sample.units < FEWEST_UNITS:
            return None
        local = Local.of(self.estimate.sampling.linearised)
        sample = self.sample
        averages = average(self.technology, local, sample.x, sample.weights, sample.trend)
        return Covariance(local, averages, firms_behind(sample))

    def check_units(self) -> None:
        if (units := self.counts.groups or self.counts.rows) < FEWEST_UNITS:
            raise UnavailableError(
                f"With {units} groups, nothing shows the sampling error; at least {FEWEST_UNITS} are needed. "
                "groups= should be the firm. A coarser category belongs among the controls."
            )

    @property
    def local(self) -> Local:
        self.check_units()
        if self.covariance is None:
            raise UnavailableError(
                "This fit was saved by axprod 0.1.0 without its data, so it has no intervals. Fit again."
            )
        return self.covariance.local

    @property
    def arc(self) -> float:
        """The change in a log ratio over which substitution is measured."""
        return 0.5 if self.traits.corners else 1e-3

    @cached_property
    def fitted(self) -> Array:
        return self.scales.output * self.technology.mean(self.sample)

    @cached_property
    def homothetic(self) -> Array:
        """Scaled fitted output of the same estimator with one isoquant shape."""
        technology = self.technology
        if not technology.surface.isoquants.homothetic:
            technology = self.refit(replace(self.settings, homothetic=True)).technology
        return technology.mean(self.sample)

    @cached_property
    def nonhomothetic(self) -> Array:
        """Scaled fitted output. If tuning chose one isoquant shape, that is times what a second shape would change."""
        fitted = self.technology.mean(self.sample)
        several_inputs = self.sample.x.shape[1] > 1
        if self.settings.homothetic is None and several_inputs and self.technology.surface.isoquants.homothetic:
            free = self.other_estimate(replace(self.settings, homothetic=False, solution=None)).technology.mean(
                self.sample
            )
            return fitted * (free + TINY) / (self.estimate.technology.mean(self.sample) + TINY)
        return fitted

    @cached_property
    def productivity(self) -> Array:
        """Of a corrected fit: omega, the innovation and the noise."""
        assert self.estimate.split is not None
        return self.estimate.split(self.log_tfp)

    @cached_property
    def residuals(self) -> Residuals:
        return residuals_of(self)

    @cached_property
    def inefficiency(self) -> Inefficiency | None:
        """None unless the fit is a frontier."""
        if (frontier := self.settings.frontier) is None:
            return None
        covariance = self.estimate.sampling.linearised.error.own if frontier.determinants else None
        return self.residuals.summary(covariance, evidence(self), frontier.determinants)

    @property
    def log_likelihood(self) -> float | None:
        """None if the estimator has no likelihood. Older files of least squares are fitted again."""
        if self.inefficiency is not None:
            return self.inefficiency.log_likelihood
        if self.traits.axioms or not self.traits.regression:
            return None
        tuning = self.tuning if "log_likelihood" in self.tuning else self.estimate.tuning
        return tuning["log_likelihood"]

    @property
    def log_tfp(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(self.data.y / self.fitted)

    @property
    def current_diagnosis(self) -> Diagnosis | None:
        """A draw has its own."""
        return self.diagnosis

    @property
    def law(self) -> Array:
        """The estimate and the standard error of the persistence and of each driver. Older files are fitted again."""
        assert self.diagnosis is not None
        if len(self.diagnosis.law):
            return self.diagnosis.law
        assert self.estimate.diagnose is not None
        return np.array([[self.diagnosis.solutions[0].persistence, self.estimate.diagnose().law[0, 1]]])

    @property
    def weak(self) -> bool:
        return self.diagnosis is not None and self.diagnosis.weak

    @cached_property
    def support(self) -> Support:
        x = self.sample.x
        if self.traits.axioms:
            return find_support(self.technology.surface.isoquants.index, x, self.data.firms, self.sides)

        def geometric_mean(rows: Array) -> Array:
            return np.exp(np.log(sized(rows, self.sides)).mean(axis=1))

        positive = x.all(axis=1)
        return find_support(geometric_mean, x[positive], self.data.firms[positive], self.sides)

    @property
    def always_used(self) -> Array:
        """Which inputs every firm uses. Without the rows, it is the least few on average."""
        return (self.support.inputs[0] if self.observations is None else self.sample.x.min(axis=0)) > 0

    @property
    def fingerprint(self) -> tuple[Any, ...]:
        """Equal for copies of one fit, and in practice for nothing else."""
        outputs = self.scales.output * self.technology.surface.output(self.support.firms)
        return self.formula.text, self.counts, *(f"{value:.9g}" for value in outputs)

    @cached_property
    def rsquared(self) -> float:
        known = ~np.isnan(self.fitted)
        y = self.sample.y[known]
        weights = self.sample.weights[known]
        fitted = self.fitted[known]
        spread = weights @ (y - np.average(y, weights=weights)) ** 2
        return float(1 - weights @ (y - fitted / self.scales.output) ** 2 / spread)
