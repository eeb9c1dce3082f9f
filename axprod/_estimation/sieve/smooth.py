"""The model behind intervals and tests: a default fit, plus smooth terms that are free of the axioms.

    log g(x) = log ĝ(x) + Σ_j θ_j b_j(x),        θ_j ~ N(0, 1).

The terms b are scaled so widely that the prior hardly shrinks them. So θ̂ takes up what the axioms and the penalties
kept out of the fit ĝ, and is close to linear in the data, which ĝ is not. The criterion supplies the equations.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Array, covariance_of, spread_rows
from ..._surface.isoquants import split_mix
from ..._surface.kinds import PRODUCTION, Kind
from ..._surface.margins import elasticities
from ..._surface.polynomial import monomials, powers
from ..._surface.terms import Base, SmoothTerms, gain, log_index, mix_features
from ..criteria.base import Expansion
from ..linear import least_squares
from ..sample import Technology
from ..sampling import FLAT, SMOOTHING_ALLOWANCE, Draw, Linearisation, root_of
from ..settings import Settings
from .descent import Fit
from .fit import technology_of

# The elasticity of scale may depart from the fit's by about this much, or by this share of the fit's own nearby.
CURVE_SD = 0.25
CURVE_SHARE = 0.3
# It may also drift with each unit of log size by about twice this.
SQUARE_SD = 0.01
# Where rows produce next to nothing beside the noise, the fit's elasticity is a guess, and may be off by this share.
BLIND_SHARE = 0.8
# It does so over this many standard deviations of log size, with 500 rows. More rows show finer detail.
WIDTH = 1.2
# Likewise with several outputs or a cost, whose elasticity turns more quickly about the efficient scale.
JOINT_WIDTH = 0.9
# A term across rays may change an input's elasticity by about this much, by its degree, within a standard deviation.
MIX_SDS = {1: 2.0, 2: 0.15, 3: 0.04, 4: 0.01}
# With several outputs or a cost, the higher degrees get this many times as much. Convex aggregates turn faster than
# isoquants do, and observed shares show finer detail. It is calibrated by benchmarks/costs.py.
JOINT_ROOM = 2.5
# Where the fit's isoquants have detail that a quadratic misses, so may the truth's: this many times as much.
DETAIL = 3.0
BUMP_WIDTH = 0.7
# Such a technology also bends more overall, so its quadratic terms get this many times as much.
DETAIL_ROOM = 2.0
# An input's effectiveness may change by about this much, in logs, over a standard deviation of time.
RATE_SD = 0.5
_LEAST_DETAIL = 0.003
_MOST_STEPS = 20
_MOST_BUMPS = 36

_STEP = 1e-6


def place_terms(
    technology: Technology, settings: Settings, x: Array, importance: Array, rows: float, flexible: tuple[int, ...]
) -> SmoothTerms:
    """`importance` is how much each point of `x` says about log output, and `rows` the effective number of them.

    The `flexible` inputs have share equations.
    """
    kept = np.flatnonzero(x.any(axis=1))
    kept = kept[spread_rows(x[kept], 5000)]
    surface = technology.surface
    x = x[kept]
    weights = importance[kept] + 1e-300
    u = log_index(surface, x)
    fineness = (max(rows, 100) / 500) ** -0.1
    u = np.maximum(u, np.quantile(u, 0.9) - 16)
    slope = gain(surface, u)
    # A stretch where output is flat says nothing of isoquants.
    telling = weights * (np.minimum(slope, 3) ** 2 + 1e-6) if settings.kind == PRODUCTION else weights
    terms = _across(technology, settings, x, u, telling)
    if terms.shape is None and len(terms.exponents):
        terms = _with_bumps(terms, surface, x, u, telling, BUMP_WIDTH * fineness)
    if 0 < len(flexible) < x.shape[1]:
        terms = _with_integration(terms, settings, x, flexible)
    width = (WIDTH if settings.kind == PRODUCTION else JOINT_WIDTH) * fineness
    return terms if settings.returns == "constant" else _with_steps(terms, surface, u, weights, width)


def with_rates(terms: SmoothTerms, inputs: tuple[int, ...], trend: Array, weights: Array) -> SmoothTerms:
    mean = float(np.average(trend, weights=weights))
    spread = np.sqrt(np.average((trend - mean) ** 2, weights=weights))
    sds = np.append(terms.sds, np.full(len(inputs), RATE_SD / spread))
    return replace(terms, augmented=inputs, mean_trend=mean, sds=sds)


def _across(technology: Technology, settings: Settings, x: Array, u: Array, weights: Array) -> SmoothTerms:
    shape = technology.parametric.get("") if settings.isoquants != "convex" and settings.is_default else None
    inputs = x.shape[1]
    moves = np.eye(inputs + 1)[1 : inputs + (settings.isoquants == "ces")]
    both = np.column_stack([u, mix_features(x, shape, moves, settings.kind)])
    count = both.shape[1]
    # Inputs that are nearly proportional keep terms for the direction in which they hardly vary.
    covariance = np.atleast_2d(np.cov(both.T, aweights=weights, ddof=0)) + 1e-4 * np.eye(both.shape[1])
    scaling = np.diag(np.diag(covariance) ** -0.5)
    for ratios in _ratios(settings.kind, count):
        scaling[ratios, ratios] = _principal(covariance[ratios, ratios])
    exponents = powers(len(scaling), 2 if shape else 4 if count <= 2 else 3 if count <= 4 else 2)
    exponents = exponents if settings.kind == PRODUCTION else _within_blocks(exponents, settings.kind)
    across = exponents[:, 1:].sum(axis=1)
    exponents = exponents[(across == 1 if shape else across > 0) & ((exponents[:, 0] == 0) | (not settings.homothetic))]
    degrees = exponents.sum(axis=1)
    sds = np.max((exponents[:, 1:] > 0) * _spreads(scaling), axis=1, initial=0) * [MIX_SDS[k] for k in degrees]
    sds *= 1.0 if shape is None else np.where(degrees == 1, 10.0, 4.0)
    sds *= 1.0 if settings.kind == PRODUCTION else np.where(degrees == 1, 1.0, JOINT_ROOM)
    mean = np.average(both, 0, weights)
    none = (np.zeros((0, len(scaling))), np.zeros(len(scaling)))
    plain = np.zeros((inputs + 1, 0)), np.zeros((0, 0), int)
    return SmoothTerms(np.zeros(0), 1.0, mean, scaling, exponents, sds, shape, moves, *none, *plain, settings.kind)


def _ratios(kind: Kind, count: int) -> list[slice]:
    """Where each block's log ratios lie among the coordinates, which begin with size."""
    split = kind.ray.stop or count
    blocks = [slice(1, split), slice(split, count)]
    return [block for block in blocks if block.stop > block.start]


def _within_blocks(exponents: Array, kind: Kind) -> Array:
    """With higher powers within each block of columns, and of size times one ratio. Blocks interact less."""
    count = exponents.shape[1]
    parts = [exponents, *(np.eye(count, dtype=int)[1:] + power * np.eye(count, dtype=int)[0] for power in (1, 2, 3))]
    for ratios in _ratios(kind, count):
        size = ratios.stop - ratios.start
        own = powers(size, 4 if size <= 3 else 3 if size <= 5 else 2)
        parts.append(np.pad(own, [(0, 0), (ratios.start, count - ratios.stop)]))
    return np.unique(np.vstack(parts), axis=0)


def _principal(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    signs = np.where(vectors.sum(axis=0) + 1e-6 * vectors[0] < 0, -1.0, 1.0)
    return vectors * signs / np.sqrt(values)


def _spreads(scaling: Array) -> Array:
    """The standard deviation, in log ratios of inputs, behind each coordinate of the mix."""
    return 1 / np.linalg.norm(scaling[1:, 1:], axis=0)


def _shares(surface: Base, x: Array, kind: Kind) -> Array:
    """Each column's part of the elasticities of its block."""
    if kind == PRODUCTION:
        parts = [surface.isoquants.gradient(x) * split_mix(x)[1]]
    else:
        found = np.nan_to_num(elasticities(surface, x)) + 1e-100
        parts = [found[:, block] for block in kind.blocks]
    return np.hstack([part / part.sum(axis=1, keepdims=True) for part in parts])


def _with_bumps(terms: SmoothTerms, surface: Base, x: Array, u: Array, weights: Array, width: float) -> SmoothTerms:
    shares = _shares(surface, x, terms.kind)
    coordinates = terms.coordinates(u, x)
    columns = np.column_stack([np.ones(len(x)), monomials(coordinates, powers(coordinates.shape[1], 2))])
    detail = np.sqrt(np.average((shares - columns @ least_squares(columns, weights, shares)) ** 2, 0, weights).max())
    if not detail > _LEAST_DETAIL:
        return terms
    used = np.append(not surface.isoquants.homothetic and terms.drifting.any(), np.ones(len(terms.mean) - 1))
    while True:
        # The cells of a grid that hold some of the information.
        bumps, where = np.unique(np.rint(coordinates * used / width), axis=0, return_inverse=True)
        bumps = bumps[np.bincount(where.ravel(), weights) > 1e-3 * weights.sum()]
        if len(bumps) <= _MOST_BUMPS:
            break
        width *= 1.1
    sds = np.full(len(bumps), DETAIL * detail * width * _spreads(terms.whitening).mean())
    room = np.where((terms.exponents.sum(axis=1) == 2) & (terms.kind == PRODUCTION), DETAIL_ROOM, 1.0)
    return replace(terms, bumps=bumps, sharpness=used / width, sds=np.append(room * terms.sds, sds))


def _with_integration(terms: SmoothTerms, settings: Settings, x: Array, flexible: tuple[int, ...]) -> SmoothTerms:
    """Shares say nothing of terms in the other inputs alone, so those must be among the terms exactly."""
    others = np.delete(np.eye(x.shape[1]), flexible, axis=1)
    others = others[:, 1:] - others[:, :1] if settings.homothetic else others
    if terms.shape is not None or not others.size:
        return terms
    logs = np.log(x) @ others
    scaling = _principal(np.atleast_2d(np.cov(logs.T)) + 1e-4 * np.eye(logs.shape[1]))
    exponents = powers(len(scaling), 3 if len(scaling) <= 3 else 2)
    sds = np.max((exponents > 0) / np.linalg.norm(scaling, axis=0), axis=1) * [
        MIX_SDS[k] for k in exponents.sum(axis=1)
    ]
    plain = np.vstack([others, logs.mean(axis=0)]) @ scaling
    return replace(terms, plain=plain, plain_exponents=exponents, sds=np.append(terms.sds, sds / 2))


def _with_steps(terms: SmoothTerms, surface: Base, u: Array, weights: Array, width: float) -> SmoothTerms:
    spread = float(np.sqrt(np.cov(u, aweights=weights, ddof=0))) + 1e-3
    low = max(u.min(), terms.mean[0] - 12 * spread)
    high = min(u.max(), terms.mean[0] + 12 * spread)
    # The steps are saved without the data, so their places are rounded, and do not give the extreme firms away.
    width = spread * max(width, np.ceil((high - low) / spread) / _MOST_STEPS)
    count = int(np.ceil((high - low) / width)) + 2
    middle = np.round(4 * ((low + high) / 2 - terms.mean[0]) / width) / 4
    centres = terms.mean[0] + width * (middle + np.arange(count) - (count - 1) / 2)
    near = np.exp(-((np.subtract.outer(np.clip(centres, low, high), u) / width) ** 2)) + 1e-200
    blind = near @ weights < 0.01 * near.sum(axis=1) * weights.mean()
    slopes = np.minimum(gain(surface, np.clip(centres, low, high)), 10)
    # An S-curve that is lost in the noise may be as steep as it is anywhere.
    unseen = slopes.max() if terms.kind == PRODUCTION else slopes
    sds = np.maximum(CURVE_SD, np.where(blind, BLIND_SHARE * unseen, CURVE_SHARE * slopes))
    return replace(terms, centres=centres, width=float(width), sds=np.concatenate([[10.0, SQUARE_SD], sds, terms.sds]))


@dataclass
class SmoothModel:
    """The terms keep any restriction that the `settings` impose by `homothetic`, `isoquants` or constant `returns`."""

    fit: Fit
    settings: Settings

    @cached_property
    def technology(self) -> Technology:
        return technology_of(self.fit)

    @cached_property
    def expansion(self) -> Expansion:
        return self.fit.criterion.expansion(self.fit.surface, self.fit.assessment)

    @cached_property
    def terms(self) -> SmoothTerms:
        expansion = self.expansion
        x = expansion.x[:: expansion.stride]
        importance = expansion.importance[:: expansion.stride]
        terms = place_terms(self.technology, self.settings, x, importance, expansion.effective_rows, expansion.flexible)
        cells = self.fit.criterion.cells
        return terms if cells.trend is None else with_rates(terms, self.settings.augmenting, cells.trend, cells.weights)

    @cached_property
    def columns(self) -> Array:
        """The terms at the criterion's cells."""
        cells = self.fit.criterion.cells
        return self.terms.values(self.technology.surface, cells.x, cells.trend)

    def mean_slopes(self) -> Array:
        expansion = self.expansion
        rows = spread_rows(expansion.x, 4000)
        trend = np.full(len(rows), self.terms.mean_trend)
        slopes = self.terms.slopes(self.technology.surface, expansion.x[rows], trend)
        return np.average(slopes, 0, expansion.importance[rows])

    def own_columns(self) -> tuple[Array, Array]:
        loose = self.fit.loose
        return self.fit.jacobian()[:, loose], self.fit.prior.precision[np.ix_(loose, loose)]

    def standardised_columns(self, chosen: Array) -> tuple[Array, Array]:
        """Those of some of the fit's own coefficients, in units that give a prior precision of one; and the units."""
        units = root_of(covariance_of(self.fit.prior.precision[np.ix_(chosen, chosen)] + FLAT * np.eye(chosen.sum())))
        return self.fit.jacobian()[:, chosen] @ units, units

    @cached_property
    def estimated(self) -> Array:
        return self.expansion.estimated(self.columns, self)

    @cached_property
    def linearisation(self) -> Linearisation:
        error = self.expansion.sampling_error(self.technology, self.estimated, SMOOTHING_ALLOWANCE)
        shapes, joint = self._shape_errors() if self.fit.parametric else ({}, None)
        curvature = None if self.fit.criterion.is_sum_of_squares else self._curvature
        return Linearisation(self.technology, self.terms, error, shapes, joint, curvature)

    def _curvature(self, moves: Array) -> Array:
        criterion, at = self.fit.criterion, self.fit.assessment
        changes = self.columns @ moves.T
        values = [[criterion.assess(at.logs + sign * change, at).value for sign in (1, -1)] for change in changes.T]
        prior = np.sum(moves**2, axis=1)
        return (np.mean(values, axis=1) - at.value + prior) / (np.diag(criterion.linearise(at, changes)[0]) + prior)

    def itself(self) -> SmoothModel:
        return self

    def draw(self) -> Draw:
        return self.expansion.draw(self.technology, self.estimated, self.linearisation.error)

    def _shape_errors(self) -> tuple[dict[str, Array], Array]:
        """The errors of parametric isoquants come from the fit's own coefficients, by the delta method."""
        fit = self.fit
        free = fit.family.free & (np.arange(fit.family.size) != fit.family.layout.height[0])
        columns, units = self.standardised_columns(free)
        count = len(units)
        error = self.expansion.sampling_error(self.technology, columns, 0.0)
        root = root_of(error.covariance)

        def values(coefficients: Array) -> Array:
            shapes = replace(fit, at=replace(fit.at, coefficients=coefficients)).parametric
            return np.array([[*shape.weights[: fit.family.inputs], shape.exponent] for shape in shapes.values()])

        steps = np.eye(len(free))[free] * _STEP
        changes = [values(fit.coefficients + step) - values(fit.coefficients) for step in steps]
        by_label = np.stack(changes, axis=-1) / _STEP @ units @ root[:count]
        joint = np.vstack([*by_label, root[count:-1]])
        shapes = {label: root_of(rows @ rows.T) for label, rows in zip(fit.parametric, by_label, strict=True)}
        return shapes, root_of(joint @ joint.T)
