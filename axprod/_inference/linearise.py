"""From an estimate to its local model, and to what each firm adds to the error in it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from .._arrays import TINY, Array, covariance_of, in_chunks
from .._estimation.criteria.moments import Moments
from .._estimation.criteria.regression import Regression
from .._estimation.default.descent import Fit
from .._estimation.default.fit import technology_of
from .._estimation.noise import absorbed_shrinkage
from .._estimation.panels.controls import ControlEffects
from .._estimation.panels.lags import TRACE
from .._estimation.panels.motion import Law
from .._estimation.parametric.least_squares import LeastSquares
from .._estimation.parametric.second_stage import SecondStage, Solved
from .._estimation.parametric.stages import pulls
from .._estimation.projection import Projection
from .._estimation.sample import Sample, Settings, Technology
from .._surface.terms import Monomials, SmoothTerms
from .equations import Equations, Rows, regression_equations, root_of, variance_parts
from .local import Local
from .placement import place_terms

# This share of the terms' prior variance counts as error, for the bias that their light shrinkage leaves.
PRIOR_SHARE = 0.75
# The effects of the controls and the level have next to no prior.
FLAT = 1e-4


@dataclass(frozen=True)
class Absorbed:
    """How one term's effects (a row each) follow the coefficients, the sd of their own errors, and their firms."""

    following: Array
    sds: Array
    firms: Array


@dataclass(frozen=True)
class Linearised:
    """The coefficients err by a random sign times each unit's row of `influence`, plus `extra` times normal draws."""

    local: Local
    influence: Array
    extra: Array
    absorbed: tuple[Absorbed, ...]


def _assembled(
    technology: Technology,
    terms: SmoothTerms | Monomials,
    shift: Array,
    errors: tuple[Array, Array],
    absorbed: tuple[Absorbed, ...],
    units: int,
) -> Linearised:
    influence, extra = errors
    root = root_of(influence.T @ influence + extra)
    return Linearised(Local(technology, terms, shift, root, float(units - 1)), influence, root_of(extra), absorbed)


def _absorbed(sample: Sample, weights: Array, columns: Iterable[Array], residuals: Array) -> tuple[Absorbed, ...]:
    """`columns` are those of all coefficients but the level. `residuals` are in logs, and `weights` their precision."""
    if not sample.sizes:
        return ()
    groups = np.arange(len(weights)) if sample.groups is None else sample.groups
    weights = weights / weights.mean()
    within = Projection(sample.x[:, :0], weights, sample.absorbed)
    every = chain(columns, [np.ones(len(weights))])
    following = np.hstack([within.absorbed(column[:, None]) for column in every])
    own, shared = variance_parts(np.sqrt(weights) * residuals * absorbed_shrinkage(sample), groups, ~sample.singletons)
    found = []
    units = groups.max() + 1
    for codes, rows in zip(sample.categories.T, np.split(following, np.cumsum(sample.sizes)[:-1]), strict=True):
        cells, where = np.unique(codes.astype(np.int64) * units + groups, return_inverse=True)
        mass = np.bincount(codes, weights) + 1e-12
        lasting = np.bincount(where, np.sqrt(weights)) ** 2
        sds = np.sqrt(own * mass + shared * np.bincount(cells // units, lasting)) / mass
        found.append(Absorbed(rows, np.minimum(sds, 20), np.bincount(cells // units)))
    return tuple(found)


@dataclass(frozen=True)
class Design:
    """A regression's rows, with the values of smooth terms at them."""

    criterion: Regression
    technology: Technology
    terms: SmoothTerms
    fitted: Array
    rows: Rows

    @classmethod
    def of(cls, fit: Fit, settings: Settings) -> Design:
        criterion = fit.criterion
        technology = technology_of(fit)
        assert isinstance(criterion, Regression)
        sample = criterion.sample
        fitted = criterion.fitted(fit.surface, fit.assessment)
        rows = Rows.of(criterion, fitted)
        count = len(fitted) / criterion.noise.design_effect
        every = slice(None, None, 1 + len(fitted) // 100_000)
        terms = place_terms(technology, settings, sample.x[every], rows.weights[every], count)
        return cls(criterion, technology, terms, fitted, rows)

    def values(self) -> Array:
        """At the criterion's cells."""
        return in_chunks(partial(self.terms.values, self.technology.surface), self.criterion.cells.x)

    def solved(self, columns: Array, prior: Array) -> tuple[Equations, Array]:
        """The equations of the columns, the controls and the level, with all but the last centred; and their means.

        The columns have a value for each row, or for each cell.
        """
        sample = self.criterion.sample
        cells = self.criterion.cells
        rows = self.rows
        if len(columns) < len(sample.y) and not sample.sizes:
            rows = replace(rows, cells=cells)
        elif len(columns) < len(sample.y):
            columns = cells.to_rows(columns)
        weights = rows.cells.sums(rows.weights)
        columns = np.column_stack([columns, rows.cells.controls, np.ones(len(weights))])
        means = weights @ columns[:, :-1] / weights.sum()
        columns[:, :-1] -= means
        if sample.sizes:
            within = Projection(columns[:, :0], weights / weights.mean() + 1e-12, sample.absorbed)
            for block in np.array_split(columns[:, :-1], 1 + columns.size // 2**23, axis=1):
                block[:] = within.residuals(block)
        prior = np.append(prior, np.full(columns.shape[1] - len(prior), FLAT))
        return regression_equations(rows, columns, prior, absorbed_shrinkage(sample)), means


def linearise(smooth: Any, settings: Settings) -> Linearised:
    """From what `Estimate.smooth` gives."""
    if settings.benchmark is not None:
        return of_least_squares(smooth) if settings.correction is None else of_second_stage(*smooth)
    return (of_regression if settings.correction is None else of_moments)(smooth, settings)


def of_regression(fit: Fit, settings: Settings) -> Linearised:
    design = Design.of(fit, settings)
    sample = design.criterion.sample
    rows = design.rows
    values = design.values()
    equations, means = design.solved(values, np.ones(values.shape[1]))
    uncentred = np.eye(len(means) + 1)
    uncentred[-1, :-1] = -means
    inverse = uncentred @ equations.inverse
    prior = np.arange(len(uncentred)) < values.shape[1]
    extra = inverse @ (equations.pooled + np.diag(PRIOR_SHARE * prior)) @ inverse.T
    logs = rows.residuals / np.sqrt(rows.weights / sample.weights + TINY)
    if not design.criterion.loss.gives_mean:
        # The factor that brings the fit to the level of mean output has an error of its own.
        mean = design.technology.mean(sample)
        weights = rows.weights
        misses = np.clip(sample.y / (mean + TINY) - 1, -30, 30) - logs
        misses = weights * (misses - np.average(misses, weights=weights)) / weights.sum()
        extra[-1, -1] += np.sum(np.bincount(rows.groups, misses) ** 2)
    columns = chain(map(design.criterion.cells.to_rows, values.T), sample.controls.T)
    absorbed = _absorbed(sample, rows.weights + TINY, columns, logs)
    shift = inverse @ equations.score
    errors = (equations.scores @ inverse.T, extra)
    return _with_shapes(_assembled(design.technology, design.terms, shift, errors, absorbed, sample.units), fit, design)


def moment_terms(fit: Fit, settings: Settings) -> tuple[Technology, SmoothTerms, Array]:
    """The technology, its terms, and their values at the criterion's cells."""
    criterion = fit.criterion
    technology = technology_of(fit)
    assert isinstance(criterion, Moments)
    sample = criterion.panel.sample
    terms = place_terms(technology, settings, sample.x, sample.weights, criterion.panel.firms)
    return technology, terms, in_chunks(partial(terms.values, technology.surface), criterion.cells.x)


def moment_equations(criterion: Moments, fit: Fit, columns: Array, prior: Array) -> Equations:
    information, score = criterion.linearise(fit.assessment, columns)
    inverse = covariance_of(information + prior)
    scores = criterion.scores(fit.assessment, columns)
    panel = criterion.panel
    paired = np.bincount(panel.groups[panel.now], panel.weights, len(scores))[:, None] > 1000 * TRACE
    firms = max(int(paired.sum()), 1)
    scores -= paired * scores.sum(axis=0) / firms
    return Equations(
        inverse, score, scores * np.sqrt(firms / max(firms - np.sum(inverse * information), 2)), 0 * inverse
    )


def of_moments(fit: Fit, settings: Settings) -> Linearised:
    criterion = fit.criterion
    technology, terms, columns = moment_terms(fit, settings)
    assert isinstance(criterion, Moments)
    equations = moment_equations(criterion, fit, columns, np.eye(columns.shape[1]))
    inverse = equations.inverse
    law = criterion.law(fit.assessment.logs)
    errors = equations.scores @ inverse, PRIOR_SHARE * inverse @ inverse
    found = _with_effects(
        technology, terms, columns, criterion.labels, inverse @ equations.score, errors, criterion.controls, law
    )
    return _with_shapes(found, fit, None)


def _with_effects(
    technology: Technology,
    terms: SmoothTerms | Monomials,
    cells: Array,
    labels: Array,
    shift: Array,
    errors: tuple[Array, Array],
    controls: ControlEffects,
    law: Law,
) -> Linearised:
    """After a correction, the effects of the controls and the level follow from what the terms leave of output.

    `cells` holds the terms' values at cells, and `labels` the cell of each row.
    """
    panel = controls.panel
    sample = controls.panel.sample
    weights = sample.weights
    units = panel.groups.max() + 1
    ratios = sample.y / technology.mean(sample)
    logs = np.log(ratios) - np.average(np.log(ratios), weights=weights)
    own = np.zeros((units, sample.controls.shape[1] + 1))
    news = logs[panel.now] - np.average(law.slopes, weights=panel.weights) * logs[panel.before]
    parts = (
        (~controls.changing, controls.steady, slice(None), logs),
        (controls.changing, controls.surprises, panel.now, news),
    )
    for which, columns, rows, residuals in parts:
        influence = pulls(columns, weights[rows], residuals, panel.groups[rows])
        own[: len(influence), np.flatnonzero(which)] = influence
    centres = weights @ sample.controls / weights.sum()
    smearing = weights * ratios / (weights @ ratios)
    own[:, -1] = np.bincount(panel.groups, smearing - weights / weights.sum()) - own[:, :-1] @ centres
    slope = np.average(law.slopes)
    moves = [controls.fit(column[labels], slope * column[labels[panel.before]])[0] for column in cells.T]
    means = np.bincount(labels, weights, len(cells)) @ cells / weights.sum()
    follow = np.reshape(moves, (len(shift), len(centres))).T
    follow = np.vstack([np.eye(len(shift)), -follow, centres @ follow - means])
    influence = errors[0] @ follow.T + np.pad(own, [(0, 0), (len(shift), 0)])
    absorbed = _absorbed(sample, weights, chain((column[labels] for column in cells.T), sample.controls.T), logs)
    return _assembled(
        technology, terms, follow @ shift, (influence, follow @ errors[1] @ follow.T), absorbed, panel.firms
    )


def of_second_stage(stage: SecondStage, found: Solved) -> Linearised:
    technology = stage.technology(found)
    firms = stage.panel.firms
    terms = Monomials(technology.surface.exponents)
    influence = stage.influence(found) * np.sqrt(firms / (firms - 1))
    values = terms.values(None, stage.panel.sample.x)
    nothing = np.zeros((influence.shape[1],) * 2)
    labels = np.arange(len(values))
    return _with_effects(technology, terms, values, labels, nothing[0], (influence, nothing), stage.controls, found.law)


def of_least_squares(model: LeastSquares) -> Linearised:
    """The usual sandwich, with the usual correction for degrees of freedom (HC1, or CR1 with groups)."""
    sample = model.sample
    logs = np.log(model.sample.y)
    technology = model.technology(logs)
    residuals = model.solve(logs)[1]
    weights = sample.weights
    groups = np.arange(len(logs)) if sample.groups is None else sample.groups
    influence = pulls(model.columns, weights, residuals, groups)
    ratios = np.exp(residuals)
    means = weights @ model.terms / weights.sum()
    units = len(np.unique(groups))
    rows = len(logs)
    level = np.bincount(groups, weights * (ratios / (weights @ ratios) - 1 / weights.sum()))
    constant = np.bincount(groups, weights * residuals) / weights.sum() - influence @ means
    factor = np.sqrt(units / (units - 1) * (rows - 1) / (rows - len(means) - 1)) * absorbed_shrinkage(sample)
    both = np.column_stack([influence, level - influence @ means]) * factor
    absorbed = _absorbed(sample, weights, model.terms.T, residuals)
    nothing = np.zeros((both.shape[1],) * 2)
    found = _assembled(technology, Monomials(model.exponents), nothing[0], (both, nothing), absorbed, units)
    # The intercept is that of mean log output, so it lacks the error in the smearing factor.
    own = np.column_stack([constant, influence]) * factor
    return replace(found, local=replace(found.local, shapes={"coefficients": root_of(own.T @ own)}))


def _with_shapes(found: Linearised, fit: Fit, design: Design | None) -> Linearised:
    """The errors of parametric isoquants come from the fit's own coefficients."""
    if not fit.parametric:
        return found
    free = fit.family.free & (np.arange(fit.family.size) != fit.family.layout.height[0])
    criterion = fit.criterion
    columns = fit.jacobian()[:, free]
    prior = fit.prior.precision[np.ix_(free, free)]
    # In these coordinates the prior is independent, with precision one.
    units = root_of(covariance_of(prior + FLAT * np.eye(len(prior))))
    if design is None:
        assert isinstance(criterion, Moments)
        equations = moment_equations(criterion, fit, columns @ units, np.eye(len(prior)))
    else:
        equations = design.solved(columns @ units, np.ones(len(prior)))[0]
    inverse = units @ equations.inverse[: len(prior)]
    variance = equations.scores.T @ equations.scores + equations.pooled
    root = root_of(inverse @ variance @ inverse.T)
    steps = np.eye(len(free))[free] * 1e-6

    def values(coefficients: Array) -> Array:
        shapes = replace(fit, at=replace(fit.at, coefficients=coefficients)).parametric
        return np.array([[*shape.weights[: fit.family.inputs], shape.exponent] for shape in shapes.values()])

    slopes = np.stack([(values(fit.coefficients + step) - values(fit.coefficients)) / 1e-6 for step in steps], axis=-1)
    shapes = {label: root_of(rows @ rows.T) for label, rows in zip(fit.parametric, slopes @ root, strict=True)}
    return replace(found, local=replace(found.local, shapes=shapes))
