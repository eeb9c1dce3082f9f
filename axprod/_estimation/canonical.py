"""Estimators see the inputs in one order, whatever the formula's, and their results are put back in the user's.

Grids, subsamples and angles treat the inputs in turn, and a search amplifies any difference. So the inputs are sorted
by the spread of their logs, which no change of units affects.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._arrays import Array
from .._surface.kinds import Kind
from .._surface.reordering import reordered, reordered_shape, reordered_terms
from .estimate import Estimate, Sampling
from .gmm.diagnostics import Diagnosis
from .sample import Sample, Technology
from .sampling import Draw, Linearisation
from .settings import Correction, Settings

Estimator = Callable[[Sample, Settings], Estimate]


def in_canonical_form(estimator: Estimator, sample: Sample, settings: Settings) -> Estimate:
    # A polynomial treats its inputs alike, and plain CNLS is defined by which input is last.
    as_written = settings.benchmark is not None or settings.isoquant_estimator == "cnls"
    order = np.arange(sample.x.shape[1]) if as_written else _input_order(sample, settings.kind)
    if (np.diff(order) > 0).all():
        return estimator(sample, settings)
    form = _Form(order)
    found = estimator(form.sample(sample), form.settings(settings))
    return replace(
        found,
        technology=form.technology(found.technology),
        tuning=form.tuning(found.tuning),
        sampling=_ReorderedSampling(form, found.sampling),
        paper_draw=found.paper_draw and partial(_draw_in_users_form, form, found.paper_draw),
        diagnose=found.diagnose and partial(_diagnosed, form, settings.correction, found.diagnose),
        rediagnose=found.rediagnose and partial(_diagnosed, form, settings.correction, found.rediagnose),
    )


def _input_order(sample: Sample, kind: Kind) -> Array:
    """The least dispersed first, as labour usually is. Equally dispersed ones go by their covariance with output.

    The fixed columns stay after those on the ray.
    """
    logs = np.log(sample.x + 1e-3)
    logs -= np.average(logs, 0, sample.weights)
    spreads = np.average(logs**2, 0, sample.weights)
    covariances = np.average(logs * sample.y[:, None], 0, sample.weights)
    held = np.arange(len(spreads)) >= logs[:, kind.ray].shape[1]
    return np.lexsort((np.round(covariances, 5), np.round(spreads, 5), held))


@dataclass(frozen=True)
class _Form:
    """The estimator's input k is the user's input `order[k]`."""

    order: Array

    @property
    def back(self) -> Array:
        return np.argsort(self.order)

    def sample(self, sample: Sample) -> Sample:
        sample = replace(sample, x=sample.x[:, self.order])
        if sample.cost_shares is not None:
            prices = self.order[-sample.cost_shares.shape[1] :]
            sample = replace(sample, cost_shares=sample.cost_shares[:, prices - prices.min()])
        return sample

    def settings(self, settings: Settings) -> Settings:
        if isinstance(settings.rays, np.ndarray):
            settings = replace(settings, rays=settings.rays[:, self.order])
        augmenting, priced = (tuple(self.back[[*own]].tolist()) for own in (settings.augmenting, settings.expenditures))
        settings = replace(settings, augmenting=augmenting, expenditures=priced)
        if (correction := settings.correction) is None:
            return settings
        free = tuple(sorted(self.back[list(correction.free)].tolist()))
        if settings.near is not None:
            settings = replace(settings, near=tuple(settings.near[k] for k in self.order))
        flexible = tuple(self.back[list(correction.flexible)].tolist())
        mismeasured = tuple(sorted(self.back[list(correction.mismeasured)].tolist()))
        return replace(settings, correction=replace(correction, free=free, flexible=flexible, mismeasured=mismeasured))

    def technology(self, technology: Technology) -> Technology:
        parametric = {label: reordered_shape(shape, self.back) for label, shape in technology.parametric.items()}
        return replace(technology, surface=reordered(technology.surface, self.back), parametric=parametric)

    def tuning(self, tuning: dict[str, Any]) -> dict[str, Any]:
        return tuning | {name: tuning[name][:, self.back] for name in ("rays", "deleted_rays") if name in tuning}

    def diagnosis(self, found: Diagnosis, correction: Correction | None) -> Diagnosis:
        assert correction is not None
        strengths = found.strengths.copy()
        if len(strengths):
            inputs = list(correction.instrumented)
            strengths[: len(inputs)] = strengths[np.argsort(np.argsort(self.back[inputs]))]
        solutions = tuple(replace(item, elasticities=item.elasticities[self.back]) for item in found.solutions)
        profile = found.profile and replace(found.profile, elasticities=found.profile.elasticities[:, self.back])
        return replace(found, strengths=strengths, solutions=solutions, profile=profile)

    def linearisation(self, found: Linearisation) -> Linearisation:
        # A shape has a weight for each input, and then an exponent.
        rows = np.append(self.back, len(self.order))
        shapes = {label: root[rows] for label, root in found.shapes.items()}
        joint = found.joint
        if joint is not None:
            of_shapes = np.add.outer(len(rows) * np.arange(len(shapes)), rows).ravel()
            joint = np.vstack([joint[of_shapes], joint[len(of_shapes) :]])
        terms = reordered_terms(found.terms, self.back)
        return replace(found, technology=self.technology(found.technology), terms=terms, shapes=shapes, joint=joint)


@dataclass
class _ReorderedSampling:
    form: _Form
    inner: Sampling

    @cached_property
    def linearisation(self) -> Linearisation:
        return self.form.linearisation(self.inner.linearisation)

    def draw(self) -> Draw:
        return partial(_restated, self.form, self.inner.draw())


def _diagnosed(form: _Form, correction: Correction | None, inner: Callable[..., Diagnosis], *given: Array) -> Diagnosis:
    return form.diagnosis(inner(*given), correction)


def _draw_in_users_form(form: _Form, prepare: Callable[[], Draw]) -> Draw:
    return partial(_restated, form, prepare())


def _restated(form: _Form, draw: Draw, rng: np.random.Generator) -> Technology | Array:
    drawn = draw(rng)
    return form.technology(drawn) if isinstance(drawn, Technology) else drawn
