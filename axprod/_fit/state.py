"""Everything that a result holds, and the same as one bootstrap draw or one refit has it."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from .._arrays import TINY, Array, Latest
from .._data.expressions import Scope
from .._data.formula import Formula
from .._data.observations import Counts, Observations, Scales
from .._data.problem import Source
from .._errors import UnavailableError
from .._estimation.bounds import Bounds
from .._estimation.criteria.frontier import Likelihood
from .._estimation.drivers import estimate, for_jackknife
from .._estimation.estimate import Estimate
from .._estimation.gmm.diagnostics import Diagnosis
from .._estimation.gmm.profile import ProfilePoints
from .._estimation.sample import Sample, Technology
from .._estimation.sampling import FLAT, AbsorbedError
from .._estimation.settings import Settings, Traits, traits_of
from .._inference.confidence import Errors, Region, held_to_accounts
from .._inference.efficiency import Evidence, Inefficiency, Residuals, evidence_of
from .._inference.fit_statistics import FitStatistics, fit_statistics
from .._inference.jackknife import is_quadratic, jackknife_deviations, jackknifed
from .._inference.linearised import (
    FEW_FIRMS,
    Average,
    Covariance,
    LinearisedModel,
    average,
    firms_behind,
    group_averages,
)
from .._migrations import OLDER_RSQUARED
from .._surface.kinds import Kind
from .._surface.support import Support, find_support
from .refits import SampleAt, jackknife_refits

FEWEST_UNITS = 5


def splittable(state: Any) -> Array:
    """The rows that have a log residual of their own."""
    return (state.data.y > 0) & (state.fitted > 0) & ~state.sample.singletons


def evidence(state: Any) -> Evidence:
    known = splittable(state)
    frontier = state.settings.frontier
    return evidence_of(
        state.sample.only(known),
        state.kind.sign * state.log_tfp[known],
        frontier is not None and frontier.permanent,
    )


def residuals_of(state: Any, counts: Array | None = None) -> Residuals:
    """In a draw, the scales are estimated with each row taken so many times."""
    known = splittable(state)
    sample = state.sample.only(known)
    logs = state.log_tfp[known]
    sign = state.kind.sign
    shape = partial(_shape, state, sample)
    frontier = state.settings.frontier
    likelihood = Likelihood.of(sample, frontier, sample.x[:, :0], sign, penalised=state.traits.axioms)
    weights = likelihood.weights * (1.0 if counts is None else counts[known] + 1e-9)
    likelihood = replace(likelihood, weights=weights, design_effect=state.tuning["design_effect"])
    return Residuals.of_a_frontier(sample, likelihood, logs, shape)


def _shape(state: Any, sample: Sample) -> tuple[Array, Array]:
    """The linearised model's terms and the controls, and their prior precision."""
    terms = sample.x[:, :0]
    if state.sample.units >= FEWEST_UNITS:
        # Asking for the covariance only to get its terms could cost the jackknife's refits.
        covariance = vars(state).get("covariance")
        model = state.estimate.sampling.linearisation if covariance is None else covariance.linearised
        terms = model.terms.values(model.technology.surface, sample.x, sample.trend)
    prior = np.full(terms.shape[1], 1.0 if state.traits.axioms else FLAT)
    return np.hstack([terms, sample.controls]), np.append(prior, np.full(sample.controls.shape[1], FLAT))


@dataclass(frozen=True)
class State:
    """A finished fit. It never changes, so what follows from it is computed when first asked for and then kept.

    A file without data supplies those values, through `knowing`.
    """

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
    bounds: Bounds | None = None
    source: Source | None = None

    def knowing(self, **values: Any) -> Self:
        """A copy that already has these values of its cached properties, and those that this one has."""
        known = copy(self)
        vars(known).update(values)
        return known

    def annotated(self, **changes: Any) -> Self:
        """A copy with other `notes`, `tuning`, `diagnosis`, `bounds` or `source`. It keeps what it has computed."""
        return self.knowing(**changes)

    @property
    def traits(self) -> Traits:
        return traits_of(self.settings)

    @property
    def kind(self) -> Kind:
        return self.formula.kind

    @property
    def data(self) -> Observations:
        if self.observations is None:
            raise UnavailableError(
                "This needs the observations, but the result was saved with remove_data=True, or came from at_mix. "
                "Pass points of your own where the method takes them, or fit again."
            )
        return self.observations

    @property
    def sample_at(self) -> SampleAt:
        return partial(self.scales.sample, self.data, self.kind)

    @cached_property
    def sample(self) -> Sample:
        return self.sample_at(self.technology.rates)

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

    def following(self, settings: Settings, always: bool = False) -> Settings:
        """Settings for a refit. They follow the nearest solution of the moments if the user chose one, or `always`."""
        if self.diagnosis is None or (self.settings.solution is None and not always):
            return settings
        return replace(settings, near=tuple(self.diagnosis.solutions[self.diagnosis.chosen].elasticities.tolist()))

    def refit(self, settings: Settings) -> Estimate:
        return estimate(self.sample, self.following(settings))

    @property
    def absorbed(self) -> tuple[AbsorbedError, ...]:
        """The errors of the absorbed effects."""
        return self.estimate.sampling.linearisation.error.absorbed

    @cached_property
    def covariance(self) -> Covariance | None:
        """None if there are too few units, or a file of format version 1 has no data."""
        if self.observations is None or self.sample.units < FEWEST_UNITS:
            return None
        found = self.estimate.sampling.linearisation
        linearised = LinearisedModel.of(found)
        sample = self.sample
        averages = average(self.technology, linearised, sample.x, sample.weights, sample.trend)
        firms = firms_behind(sample)
        asked = self.settings.cov_type
        trusted = asked == "linear" or is_quadratic(found, linearised, averages.linear.rows)
        if self.bounds is not None:
            linearised = held_to_accounts(linearised, averages.of_columns, self.bounds)
        if asked == "jackknife" or (asked == "auto" and not (trusted and self.traits.smooth)):
            refitted = jackknifed(found, sample, self.estimate.technology, self.refits, firms < FEW_FIRMS)
            # A step along a quadratic that does not hold is no estimate of the bias.
            linearised = replace(refitted, shift=trusted * linearised.shift)
        return Covariance(linearised, averages, firms)

    @cached_property
    def _latest_averages(self) -> Latest:
        return Latest()

    def averages(self, weights: Array, groups: Array) -> Average:
        """The mean elasticities of groups of rows. The last are kept, since every draw asks for the same."""
        sample = self.sample
        compute = partial(group_averages, self.technology, self.linearised, sample.x, weights, sample.trend, groups)
        return self._latest_averages(compute, weights.tobytes(), groups.tobytes())

    @cached_property
    def n_jobs(self) -> int:
        """The processes that run the `refits`."""
        return 1

    @cached_property
    def refits(self) -> list[tuple[Array, Technology]]:
        """The jackknife's, each with the rows that it kept."""
        settings = for_jackknife(self.following(self.settings, always=True), self.tuning)
        return jackknife_refits(self.sample_at, settings, self.n_jobs)

    def jackknife_se(self, function: Callable[[State], Array]) -> Array | None:
        """The standard errors of values that the linearised model lacks, if this fit's come from the jackknife."""
        if self.covariance is None or not self.covariance.linearised.refits:
            return None
        values = [function(DrawnState.of(self, technology, 1.0 * kept)) for kept, technology in self.refits]
        return np.linalg.norm(jackknife_deviations(np.array(values), self.sample.units), axis=0)

    def errors(self, alpha: float, deviations: Array | None = None) -> Errors:
        """What gives intervals at this level: the covariance, or else draws of the coefficients' `deviations`."""
        linearised = self.linearised
        assert self.covariance is not None
        accepted = self.accepted(alpha)
        points = self.bounds.accepted(alpha) if self.bounds else accepted.extremes() if accepted else None
        region = None if points is None else Region(linearised, self.covariance.average.of_columns, points)
        return Errors(linearised, alpha, deviations, bool(linearised.refits) or not self.traits.smooth, region)

    def accepted(self, alpha: float) -> ProfilePoints | None:
        """The confidence set of a weakly identified fit, which takes the place of Wald's intervals."""
        if self.diagnosis is None or self.diagnosis.profile is None or not self.weak:
            return None
        found = self.diagnosis.profile.accepted(alpha)
        return found if len(found.pvalues) else None

    @cached_property
    def mean_elasticities(self) -> Array:
        """With the returns to scale last. An older file with neither data nor a covariance has NaN."""
        if self.observations is not None and vars(self).get("covariance") is None:
            return average(self.technology, None, self.sample.x, self.sample.weights, None).reported
        return (
            np.full(len(self.formula.inputs) + 1, np.nan)
            if self.covariance is None
            else self.covariance.average.reported
        )

    def check_units(self) -> None:
        if (units := self.counts.groups or self.counts.rows) < FEWEST_UNITS:
            raise UnavailableError(
                f"With {units} groups, nothing shows the sampling error; at least {FEWEST_UNITS} are needed. "
                "groups= should be the firm. A coarser category belongs among the controls."
            )

    @property
    def linearised(self) -> LinearisedModel:
        self.check_units()
        if self.covariance is None:
            raise UnavailableError(
                "This fit was saved by axprod 0.1.0 without its data, so it has no intervals. Fit again."
            )
        return self.covariance.linearised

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
        return self.residuals.summary(self.determinant_errors, evidence(self), frontier.determinants)

    @cached_property
    def determinant_errors(self) -> Array:
        """The standard errors of the effects of the standardised determinants."""
        if self.sample.determinants is None or self.covariance is None:
            return np.full(len(self.residuals.effects), np.nan)
        refitted = self.jackknife_se(lambda state: state.residuals.effects)
        own = self.estimate.sampling.linearisation.error.own
        assert own is not None
        return np.sqrt(np.diag(own))[2 : 2 + len(self.residuals.effects)] if refitted is None else refitted

    @cached_property
    def statistics(self) -> FitStatistics:
        """An older file without data has only an R² in levels."""
        if self.observations is None:
            return FitStatistics(float(self.tuning[OLDER_RSQUARED]), False, self.counts.rows)
        llf = None if self.inefficiency is None else self.inefficiency.log_likelihood
        unit = self.scales.output
        own = self.tuning.get("log_likelihood", llf)
        return fit_statistics(self.sample, self.fitted / unit, unit, self.settings, self.tuning, own)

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
            return find_support(self.technology.surface.isoquants.index, x, self.data.firms, self.kind)

        def geometric_mean(rows: Array) -> Array:
            return np.exp(np.log(rows[:, self.kind.ray]).mean(axis=1))

        positive = x.all(axis=1)
        return find_support(geometric_mean, x[positive], self.data.firms[positive], self.kind)

    @property
    def always_used(self) -> Array:
        """Which inputs every firm uses. Without the rows, it is the least few on average."""
        return (self.support.inputs[0] if self.observations is None else self.sample.x.min(axis=0)) > 0

    @property
    def fingerprint(self) -> tuple[Any, ...]:
        """Equal for copies of one fit, and in practice for nothing else."""
        outputs = self.scales.output * self.technology.surface.output(self.support.firms)
        return self.formula.text, self.counts, *(f"{value:.9g}" for value in outputs)


@dataclass(frozen=True, kw_only=True)
class DrawnState(State):
    """`multiples` says how often each row is in the draw or the refit. Without them, this is the sample itself."""

    origin: State
    multiples: Array | None

    @classmethod
    def of(cls, origin: State, technology: Technology, multiples: Array | None) -> DrawnState:
        # A draw has the fit's own coefficients, whether or not its isoquants change with size.
        drawn = technology.parametric
        shapes = {label: drawn.get(label, drawn.get("")) for label in origin.technology.parametric}
        parametric = {label: shape for label, shape in shapes.items() if shape is not None}
        parts = {item.name: getattr(origin, item.name) for item in fields(State)}
        parts["technology"] = replace(technology, parametric=parametric)
        state = cls(**parts, origin=origin, multiples=multiples).knowing(support=origin.support)
        # A draw has rates of its own, and so other efficiency units.
        same_sample = origin.observations is not None and not origin.settings.augmenting
        return state.knowing(sample=origin.sample) if same_sample else state

    @cached_property
    def estimate(self) -> Estimate:
        return self.origin.estimate

    def other_estimate(self, settings: Settings) -> Estimate:
        return self.origin.other_estimate(settings)

    @property
    def linearised(self) -> LinearisedModel:
        return self.origin.linearised

    @cached_property
    def covariance(self) -> Covariance | None:
        found = self.origin.covariance
        return found and replace(found, average=self._moved(found.average, self.sample.weights, None))

    def averages(self, weights: Array, groups: Array) -> Average:
        return self._moved(self.origin.averages(weights, groups), weights, groups)

    def _moved(self, found: Average, weights: Array, groups: Array | None) -> Average:
        """With the estimates of this draw. The linearised model is the fit's, and so is what it says of them."""
        coefficients = self.linearised.coefficients_of(self.technology.surface)
        if coefficients is not None and (found.inverted or not self.kind.reciprocal_returns):
            return replace(found, estimate=found.linear(coefficients))
        groups = np.zeros(len(weights), int) if groups is None else groups
        drawn = group_averages(self.technology, None, self.sample.x, weights, None, groups)
        return replace(
            found, estimate=(drawn.estimate if found.inverted else drawn.reported).reshape(found.estimate.shape)
        )

    @cached_property
    def residuals(self) -> Residuals:
        return residuals_of(self, self.multiples)

    @cached_property
    def determinant_errors(self) -> Array:
        return self.origin.determinant_errors

    @cached_property
    def current_diagnosis(self) -> Diagnosis | None:
        """The chosen solution and the instruments' strength, for this technology and the firms that were drawn."""
        fit = self.diagnosis
        if fit is None:
            return None
        assert self.estimate.rediagnose is not None and self.covariance is not None
        counts = np.ones(self.counts.rows) if self.multiples is None else self.multiples
        found = self.estimate.rediagnose(counts, self.log_tfp)
        solutions = list(found.solutions)
        solutions[found.chosen] = replace(solutions[found.chosen], elasticities=self.covariance.average.estimate[:-1])
        law = np.column_stack([found.law[:, 0], self.origin.law[:, 1]])
        return replace(fit, solutions=tuple(solutions), strengths=found.strengths, law=law)

    @property
    def law(self) -> Array:
        assert self.current_diagnosis is not None
        return self.current_diagnosis.law
