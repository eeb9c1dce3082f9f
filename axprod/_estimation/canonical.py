"""A problem restated so that its answer does not depend on how the user wrote it, and the way back.

- **The order of inputs.** Grids, subsamples and angles treat the inputs in turn, and a search amplifies any difference.
  So estimators always see them in one order: by the spread of their logs, which no unit changes.
- **Firm effects as dummies.** A firm's dummy fits its mean exactly, which gives the firm a leverage of one, and counts
  as a degree of freedom that clustering has already allowed for. So estimators always see such effects absorbed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._arrays import Array
from .._surface.polynomial import LogPolynomial
from .._surface.reordering import reordered, reordered_shape, reordered_terms
from .._surface.sides import Sides, sized
from .estimate import Estimate, Sampling
from .gmm.diagnostics import Diagnosis
from .sample import Correction, Sample, Settings, Technology
from .sampling.draws import Draw
from .sampling.error import Linearised, SamplingError, root_of

Estimator = Callable[[Sample, Settings], Estimate]


def in_canonical_form(estimator: Estimator, sample: Sample, settings: Settings) -> Estimate:
    # A polynomial treats its inputs alike, and plain CNLS is defined by which input is last.
    as_written = settings.benchmark is not None or settings.isoquant_estimator == "cnls"
    order = np.arange(sample.x.shape[1]) if as_written else _input_order(sample, settings.sides)
    form = _Form(order, _FirmDummies.of(sample))
    if form.dummies is None and (np.diff(order) > 0).all():
        return estimator(sample, settings)
    found = estimator(form.sample(sample), form.settings(settings))
    return replace(
        found,
        technology=form.technology(found.technology),
        tuning=form.tuning(found.tuning),
        sampling=_Sampling(form, found.sampling),
        paper_draw=found.paper_draw and partial(_draw_in_users_form, form, found.paper_draw),
        diagnose=found.diagnose and partial(_diagnosed, form, settings.correction, found.diagnose),
        rediagnose=found.rediagnose and partial(_diagnosed, form, settings.correction, found.rediagnose),
    )


def _input_order(sample: Sample, sides: Sides | None) -> Array:
    """The least dispersed first, as labour usually is. Equally dispersed ones go by their covariance with output.

    Columns stay on their side.
    """
    logs = np.log(sample.x + 1e-3)
    logs -= np.average(logs, 0, sample.weights)
    spreads = np.average(logs**2, 0, sample.weights)
    covariances = np.average(logs * sample.y[:, None], 0, sample.weights)
    held = np.arange(len(spreads)) >= sized(logs, sides).shape[1]
    return np.lexsort((np.round(covariances, 5), np.round(spreads, 5), held))


@dataclass(frozen=True)
class _FirmDummies:
    """The `columns` of the controls that, with the constant, give each of some categories an effect.

    `codes` is each row's category, and `inverse` takes the categories' effects to the columns' and the constant.
    """

    columns: Array
    codes: Array
    inverse: Array

    @classmethod
    def of(cls, sample: Sample) -> _FirmDummies | None:
        """Those that most firms have of their own, if there are any."""
        controls = sample.controls
        if sample.groups is None or 2 * (controls.shape[1] + 1) <= sample.units:
            return None
        groups = sample.groups
        constant = (controls == controls[np.unique(groups, return_index=True)[1]][groups]).all(axis=0)
        usual = np.median(controls, axis=0)
        local = np.array([len(np.unique(groups[differs])) == 1 for differs in (controls != usual).T])
        for columns in (constant | local, constant, local):
            patterns, codes = np.unique(controls[:, columns], axis=0, return_inverse=True)
            if len(patterns) == columns.sum() + 1 > max(sample.units / 2, 2):
                return cls(columns, codes.ravel(), np.linalg.inv(np.column_stack([patterns, np.ones(len(patterns))])))
        return None

    def sample(self, sample: Sample) -> Sample:
        absorbed = np.column_stack([sample.categories, self.codes])
        return replace(sample, controls=sample.controls[:, ~self.columns], absorbed=absorbed)

    def technology(self, technology: Technology) -> Technology:
        *absorbed, own = technology.absorbed
        solved = self.inverse @ own
        effects = np.empty(len(self.columns))
        effects[self.columns] = solved[:-1]
        effects[~self.columns] = technology.effects
        surface = technology.surface
        if isinstance(surface, LogPolynomial):
            surface = replace(surface, constant=surface.constant + float(solved[-1]))
        else:
            surface = surface.times(np.exp(solved[-1]))
        return Technology(surface, effects, technology.parametric, tuple(absorbed))

    def maps(self, error: SamplingError) -> tuple[Array, Array]:
        """The user's coefficients, from those with the dummies absorbed, and from the categories' own errors."""
        own = error.absorbed[-1]
        terms = len(error.shift) - np.sum(~self.columns) - 1
        others = np.concatenate([np.ones(terms, bool), ~self.columns, [True]])
        of_categories = np.zeros((len(others), len(self.inverse)))
        of_categories[np.concatenate([np.zeros(terms, bool), self.columns, [True]])] = self.inverse
        # The categories take up any change in the level, whatever share other absorbed terms had of it.
        following = np.column_stack([own.following[:, :-1], np.ones(len(own.sds))])
        return np.eye(len(others))[:, others] - of_categories @ following, of_categories * own.sds

    def linearised(self, found: Linearised) -> Linearised:
        error = found.error
        following, own = self.maps(error)
        terms = len(error.shift) - np.sum(~self.columns) - 1
        others = np.concatenate([np.ones(terms, bool), ~self.columns, [True]])
        # Other absorbed effects follow the same coefficients as before.
        back = np.eye(len(others))[others]
        back[-1] = 0.0
        restated = SamplingError(
            shift=following @ error.shift,
            influence=error.influence @ following.T,
            pooled=following @ error.pooled @ following.T + own @ own.T,
            units=error.units,
            absorbed=tuple(replace(term, following=term.following @ back) for term in error.absorbed[:-1]),
            widening=error.widening,
        )
        root = root_of(restated.covariance)
        shapes = dict(found.shapes)
        if "coefficients" in shapes:
            shapes["coefficients"] = np.roll(root, 1, axis=0)
        joint = None if found.joint is None else self._joint(found.joint, root[terms:-1])
        return Linearised(self.technology(found.technology), found.terms, restated, shapes, joint)

    def _joint(self, joint: Array, of_controls: Array) -> Array:
        """The dummies are taken to be unrelated to parametric isoquants and to the other controls."""
        shapes = len(joint) - np.sum(~self.columns)
        dummies = np.append(np.zeros(shapes, bool), self.columns)
        restated = np.zeros((len(dummies), len(dummies)))
        restated[np.ix_(~dummies, ~dummies)] = joint
        restated[np.ix_(dummies, dummies)] = root_of(of_controls[self.columns] @ of_controls[self.columns].T)
        return restated


@dataclass(frozen=True)
class _Form:
    """The estimator's input k is the user's input `order[k]`."""

    order: Array
    dummies: _FirmDummies | None

    @property
    def back(self) -> Array:
        return np.argsort(self.order)

    def sample(self, sample: Sample) -> Sample:
        sample = replace(sample, x=sample.x[:, self.order])
        if sample.cost_shares is not None:
            prices = self.order[-sample.cost_shares.shape[1] :]
            sample = replace(sample, cost_shares=sample.cost_shares[:, prices - prices.min()])
        return sample if self.dummies is None else self.dummies.sample(sample)

    def settings(self, settings: Settings) -> Settings:
        if isinstance(settings.rays, np.ndarray):
            settings = replace(settings, rays=settings.rays[:, self.order])
        settings = replace(settings, augmenting=tuple(self.back[list(settings.augmenting)].tolist()))
        if (correction := settings.correction) is None:
            return settings
        free = tuple(sorted(self.back[list(correction.free)].tolist()))
        if isinstance(settings.solution, tuple):
            settings = replace(settings, solution=tuple(settings.solution[k] for k in self.order))
        flexible = tuple(self.back[list(correction.flexible)].tolist())
        mismeasured = tuple(sorted(self.back[list(correction.mismeasured)].tolist()))
        return replace(settings, correction=replace(correction, free=free, flexible=flexible, mismeasured=mismeasured))

    def _reordered(self, technology: Technology) -> Technology:
        if (np.diff(self.order) > 0).all():
            return technology
        parametric = {label: reordered_shape(shape, self.back) for label, shape in technology.parametric.items()}
        return replace(technology, surface=reordered(technology.surface, self.back), parametric=parametric)

    def technology(self, technology: Technology) -> Technology:
        return self._reordered(technology if self.dummies is None else self.dummies.technology(technology))

    def tuning(self, tuning: dict[str, Any]) -> dict[str, Any]:
        return tuning | {name: tuning[name][:, self.back] for name in ("rays", "deleted_rays") if name in tuning}

    def diagnosis(self, found: Diagnosis, correction: Correction | None) -> Diagnosis:
        assert correction is not None
        strengths = found.strengths.copy()
        if len(strengths):
            inputs = list(correction.instrumented)
            strengths[: len(inputs)] = strengths[np.argsort(np.argsort(self.back[inputs]))]
        solutions = tuple(replace(item, elasticities=item.elasticities[self.back]) for item in found.solutions)
        found = replace(found, strengths=strengths, solutions=solutions)
        if self.dummies is None:
            return found
        # The dummies themselves never change.
        places = np.eye(len(self.dummies.columns))[~self.dummies.columns]
        selection = found.selection @ places if len(found.selection) else found.selection
        return replace(found, unforeseen=found.unforeseen @ places, selection=selection)

    def linearised(self, found: Linearised) -> Linearised:
        found = found if self.dummies is None else self.dummies.linearised(found)
        if (np.diff(self.order) > 0).all():
            return found
        # A shape has a weight for each input, and then an exponent.
        rows = np.append(self.back, len(self.order))
        shapes = {label: root[rows] for label, root in found.shapes.items()}
        joint = found.joint
        if joint is not None:
            of_shapes = np.add.outer(len(rows) * np.arange(len(shapes)), rows).ravel()
            joint = np.vstack([joint[of_shapes], joint[len(of_shapes) :]])
        terms = reordered_terms(found.terms, self.back)
        return Linearised(self._reordered(found.technology), terms, found.error, shapes, joint)


@dataclass
class _Sampling:
    form: _Form
    inner: Sampling

    @cached_property
    def linearised(self) -> Linearised:
        return self.form.linearised(self.inner.linearised)

    def draw(self) -> Draw:
        maps = None if self.form.dummies is None else self.form.dummies.maps(self.inner.linearised.error)
        return partial(_restated, self.form, self.inner.draw(), maps)


def _diagnosed(form: _Form, correction: Correction | None, inner: Callable[..., Diagnosis], *given: Array) -> Diagnosis:
    return form.diagnosis(inner(*given), correction)


def _draw_in_users_form(form: _Form, prepare: Callable[[], Draw]) -> Draw:
    return partial(_restated, form, prepare(), None)


def _restated(
    form: _Form, draw: Draw, maps: tuple[Array, Array] | None, rng: np.random.Generator
) -> Technology | Array:
    drawn = draw(rng)
    if isinstance(drawn, Technology):
        return form.technology(drawn)
    if maps is None:
        return drawn
    following, own = maps
    return following @ drawn + own @ rng.standard_normal(own.shape[1])
