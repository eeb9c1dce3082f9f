"""A member of a family at fixed points and on fixed rays, with its derivatives in the coefficients.

With several outputs or a cost, what is explained solves log g(x) - log B(y) = 0 (see `_surface.joint`). By the implicit
function theorem its derivatives are those of the left side, times 1 for the size of y, or for cost times minus one over
the elasticity of scale.

**The S-shape** must hold on every ray, and not only on the typical one.

The typical ray is the spline, whose curvatures are coefficients. Where isoquants change shape with size, every other
ray has curvatures and an inflection point of its own. They are audited on a fixed grid of mixes and levels that reaches
far beyond the data, and those found at fault become *cuts*: linear constraints of the next steps.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays import TINY, Array, first_least, hat_functions, spread_rows
from ..._surface.isoquants import (
    GEOMETRIC,
    LevelCurves,
    LogisticBlend,
    Nests,
    PowerMean,
    log_mix,
    log_power_mean,
    split_mix,
)
from ..._surface.kinds import PRODUCTION
from ..._surface.surface import PowerCurve
from .family import Family, slide_derivatives

# The fewest levels between two knots, the most among all knots, and the most that are added where the blend needs them.
_PER_KNOT = 3
_MOST_LEVELS = 600
_MOST_REFINED = 1200
# The most levels between two further nodes, and how far beyond the end knots those lie, in log size.
_MOST_BEYOND = 10
_BEYOND = np.array([0.15, 0.35, 0.6, 0.9, 1.25, 1.65, 2.1, 2.6, 3.2, 3.9, 4.7, 5.6])
# The log ratio at which an input is zero for all purposes.
_EDGE = 27.0
# Rays that one audit may add, cuts in all, and the curvature of the right sign at which a cut is let go.
_NEW_RAYS = 4
_MOST_CUTS = 160
_AMPLE = 0.1
# Lopsided rays have the same curvatures, and stretches of a ray have none. So that rounding does not choose among them,
# curvatures below the first count as zero, and those within the second share of one another as equal.
_STRAIGHT = 1e-6
_ALIKE = 0.01


@dataclass(frozen=True)
class Places:
    """Points by their log size and the logs of the inputs and nests in their mix (a row each, a column per point).

    A cost or a model of several outputs has the same of its `outputs`.
    """

    log_size: Array
    components: Array
    outputs: Places | None = None

    @classmethod
    def of(cls, x: Array, nests: Nests) -> Places:
        size, mix = split_mix(x)
        return cls(np.log(np.maximum(size, TINY)), nests.log_components(np.log(mix)).T)

    @classmethod
    def of_rows(cls, x: Array, family: Family) -> Places:
        if (kind := family.kind) == PRODUCTION:
            return cls.of(x, family.nests)
        return replace(cls.of(kind.inputs(x), family.nests), outputs=cls.of(x[:, kind.outputs], family.output_nests))

    def under(self, family: Family, coefficients: Array) -> Array:
        """The components once any sliding nests have moved."""
        if not family.sliding:
            return self.components
        return family.nests_of(coefficients).log_components(self.components[: family.inputs].T).T


@dataclass(frozen=True)
class Evaluation:
    """Log output `logs`, its `elasticity` with respect to aggregate input, and the steps on the way to them.

    For a cost, `logs` are of that, and `log_size` is that of the inputs that it buys. `outputs` are the components of
    several outputs, as logs relative to their aggregate.
    """

    coefficients: Array
    components: Array
    log_radii: Array
    levels: Array
    index: Array
    curve: PowerCurve
    logs: Array
    elasticity: Array
    log_size: Array
    outputs: Array | None


def log_radii(family: Family, coefficients: Array, components: Array) -> Array:
    """Each shape's log radius (a row) at each mix."""
    common = coefficients[family.layout.weights]
    tilted, exponents = family.shape_weights(coefficients)
    used = components if common.all() else components[common > 0]
    return np.array([log_radius(used, *pair) for pair in zip((tilted * common)[:, common > 0], exponents, strict=True)])


def log_radius(components: Array, weights: Array, exponent: float) -> Array:
    return -log_power_mean(components.T, weights, exponent)


def evaluate(family: Family, coefficients: Array, places: Places, near: Evaluation | None = None) -> Evaluation:
    components = places.under(family, coefficients)
    radii = log_radii(family, coefficients, components)
    curve = family.spline.curve(coefficients[family.curve])
    blend = None if family.shapes == 1 else family.blend(coefficients)
    guess = near.levels if near else None
    aggregate, outputs = _aggregate_output(family, coefficients, places.outputs)
    if family.of_cost:
        assert places.outputs is not None
        index = curve.solved(places.outputs.log_size + aggregate)
        levels = index if blend is None else blend.typical_level(index, guess)
        log_size = index + radii[0] if blend is None else blend.log_size(radii, levels)
    else:
        log_size = places.log_size
        levels, index = (log_size - radii[0],) * 2 if blend is None else blend.locate(radii, log_size, guess)
    value, derivative = curve.at_logs(np.minimum(index, 300))
    value += TINY
    logs = log_size - places.log_size if family.of_cost else np.log(value) - aggregate
    return Evaluation(
        coefficients, components, radii, levels, index, curve, logs, derivative / value, log_size, outputs
    )


def _aggregate_output(
    family: Family, coefficients: Array, outputs: Places | None
) -> tuple[Array | float, Array | None]:
    """The log of B at each point's mix, and the components relative to it."""
    if outputs is None or family.outputs == 1:
        return 0.0, None
    at = family.layout
    logs = log_power_mean(outputs.components.T, coefficients[at.output_weights], 1 + coefficients[at.bow][0])
    return logs, outputs.components - logs


def response(family: Family, at: Evaluation, stretch: Array | float) -> Array | float:
    """How the `logs` move with log g. The elasticity of scale is the curve's over the `stretch` of the ray."""
    return -stretch / at.elasticity if family.of_cost else 1.0


def jacobian(family: Family, at: Evaluation) -> Array:
    """The derivatives of the `logs`, a row per point."""
    rows, stretch = size_derivatives(family, at.coefficients, at.components, at.log_radii, at.levels)
    rows *= -at.elasticity / stretch
    rows[family.layout.height] = 1.0
    rows[family.layout.curvatures] = family.spline.log_derivatives(at.curve, at.index).T
    if at.outputs is not None:
        exponent = 1 + at.coefficients[family.layout.bow][0]
        weights = at.coefficients[family.layout.output_weights]
        powers = np.exp(exponent * at.outputs)
        rows[family.layout.bow] = -weights @ (powers * at.outputs) / exponent
        # An unused output far above the rest has a derivative that holds only for minute steps.
        powers = np.minimum(powers, np.maximum(1e4, 1 / (weights + TINY) * (weights > 0))[:, None])
        rows[family.layout.output_weights] = (1 - powers) / exponent
    if family.of_cost:
        rows *= response(family, at, stretch)
    return rows.T


def size_derivatives(
    family: Family, coefficients: Array, components: Array, radii: Array, levels: Array
) -> tuple[Array, Array | float]:
    """How the log size of each point's isoquant on its ray moves with each coefficient (a row) and with its index."""
    at = family.layout
    rows = np.zeros((family.size, len(levels)))
    shares = np.ones((1, len(levels)))
    stretch = 1.0
    if family.shapes > 1:
        blend = family.blend(coefficients)
        if isinstance(blend, LogisticBlend):
            shares, stretch = _logistic_derivatives(family, blend, radii, levels, rows)
        else:
            shares, stretch = _mean_derivatives(family, blend, radii, levels, rows)
    common = coefficients[at.weights]
    by_nest = np.zeros((at.slides.shape[1], len(levels)))
    for shape, (tilted, exponent) in enumerate(zip(*family.shape_weights(coefficients), strict=True)):
        weights = tilted * common
        relative = components + radii[shape]
        if abs(exponent) < GEOMETRIC:
            by_weight = relative
            by_exponent = weights @ relative**2 / 2
            if family.sliding:
                by_nest -= weights[family.inputs :, None] * shares[shape]
        else:
            # An unused component far below the rest has a derivative that holds only for minute steps.
            by_weight = exponent * relative
            np.exp(_at_most(by_weight, 600.0), out=by_weight)
            relative *= by_weight
            by_exponent = weights @ relative / exponent
            if family.sliding:
                by_nest -= (weights[:, None] * by_weight)[family.inputs :] * shares[shape]
            _at_most(by_weight, np.maximum(1e4, 1 / (weights + TINY) * (weights > 0))[:, None])
            by_weight -= 1
        by_weight *= shares[shape] / -(exponent if abs(exponent) >= GEOMETRIC else 1.0)
        rows[at.exponent] -= shares[shape] * by_exponent
        if family.shapes > 1:
            rows[at.tilts[shape]] = (weights[:, None] * family.leaning).T @ by_weight
            rows[at.turns[shape]] = -shares[shape] * by_exponent
        by_weight *= tilted[:, None]
        rows[: len(common)] += by_weight
    if family.sliding:
        nests = family.nests_of(coefficients)
        direct = np.vstack([0 * components[: family.inputs], by_nest])
        rows[at.slides] = nests.spread(components.T, direct.T).T[family.inputs :] * slide_derivatives(nests, components)
    return rows, stretch


def _at_most(values: Array, limits: Array | float) -> Array:
    """Cap the values in place. The cap seldom binds, and finding that out is several times quicker than applying it."""
    return np.minimum(values, limits, out=values) if values.max(initial=0.0) > np.min(limits) else values


def _logistic_derivatives(
    family: Family, blend: LogisticBlend, radii: Array, levels: Array, rows: Array
) -> tuple[Array, Any]:
    """Fill in the blend's rows, and return each shape's share in the log size and the stretch of the ray."""
    (small, large), borrowed = blend.capped(radii)
    share, rate = blend.shares(levels)
    weights = np.array([1 - share, share])
    stretch = (large - small) * rate
    rows[family.layout.shift] = -stretch / blend.steepness
    rows[family.layout.limits] = -weights * (borrowed - blend.fractions) / (1 - blend.fractions)
    lent = weights * borrowed
    return weights - lent + lent[::-1], 1 + stretch


def _mean_derivatives(family: Family, blend: PowerMean, radii: Array, levels: Array, rows: Array) -> tuple[Array, Any]:
    """The same for a power mean. An isoquant keeps its index when it stays put on the typical ray."""
    at = family.layout
    curves = blend.curves.at(levels)
    own = blend.locate_levels(radii, curves)
    typical = blend.locate_levels(0.0, curves)
    stretch = own.rate / typical.rate
    excess = own.shares - stretch * typical.shares
    rows[at.shares] = (excess - np.exp(blend.log_weights)[:, None] * (1 - stretch)) / blend.sharpness
    rows[at.sharpness] = (
        (excess * curves[0] + own.shares * radii).sum(axis=0)
        - (own.size - blend.middle)
        + stretch * (typical.size - blend.middle)
    )
    if family.drifts:
        rows[at.slopes] = excess[:, None] * LevelCurves(family.levels, np.eye(len(family.levels))).at(levels)[0]
    return own.shares, stretch


def audited_mixes(x: Array, count: int) -> Array:
    """About `count` mixes: like those of the rows `x`, then ever more lopsided, out to where inputs are zero."""
    logs = np.maximum(log_mix(x), -8)
    logs -= logs.mean(axis=1, keepdims=True)
    if x.shape[1] == 2:
        middle = np.median(logs[:, 1])
        width = np.std(logs[:, 1]) + 0.05
        ratios = middle + width * np.sinh(np.linspace(-1, 1, count) * np.arcsinh(_EDGE / 2 / width))
        return np.exp(np.outer(ratios, [-1, 1]))
    rng = np.random.default_rng(0)
    spread = logs.std(axis=0) + 0.05
    observed = logs[spread_rows(logs, count // 4)]
    dispersion = np.exp(rng.uniform(0, np.log(12), (count - len(observed), 1)))
    # Faces of the cone, on which several inputs are alike and the rest far below, hold the extremes.
    drawn = (
        rng.normal(size=(len(dispersion), x.shape[1]))
        * spread
        * dispersion ** (rng.random((len(dispersion), x.shape[1])) < 0.6)
    )
    return np.exp(np.vstack([observed, np.clip(drawn, -_EDGE, _EDGE), -_EDGE * np.eye(x.shape[1])]))


@dataclass(frozen=True)
class Audit:
    """The `curvatures` of each ray (a row), and its worst of the `wrong` sign about its best inflection point."""

    components: Array
    log_radii: Array
    levels: Array
    log_sizes: Array
    curvatures: Array
    wrong: Array

    @property
    def worst(self) -> float:
        return float(self.wrong.max())


def _wrong_by_turn(curvatures: Array) -> Array:
    """Each ray's worst curvature of the wrong sign, with a column for each place of its inflection point."""
    before, after = np.zeros((2, len(curvatures), curvatures.shape[1] + 1))
    np.maximum.accumulate(-curvatures, axis=1, out=before[:, 1:])
    np.maximum.accumulate(curvatures[:, ::-1], axis=1, out=after[:, -2::-1])
    return np.maximum(np.maximum(before, after, out=before), 0, out=before)


def _refined(index: Array, blend: PowerMean, spacing: float) -> Array:
    """Split the steps that span many of the blend's levels: the typical ray barely moves there, but others do."""
    levels = blend.typical_level(index)
    parts = np.maximum(np.diff(levels) // max(spacing, np.ptp(levels) / _MOST_REFINED), 1)
    places = np.append(0, np.cumsum(parts))
    return blend.locate_levels(0.0, blend.curves.at(np.interp(np.arange(places[-1] + 1), places, levels))).size


class Rays:
    """The grid for one family. It resolves the quickest turn of `blend`, if that is affordable."""

    def __init__(self, family: Family, mixes: Array, blend: LogisticBlend | PowerMean | None = None) -> None:
        self.family = family
        self.places = Places.of(mixes, family.nests)
        knots = family.spline.knots
        spacing = np.inf if blend is None else blend.width / 2
        nodes = np.concatenate([knots[0] - _BEYOND[::-1], knots, knots[-1] + _BEYOND])
        beyond = len(_BEYOND)
        fewest = np.pad(np.full(len(knots) - 1, _PER_KNOT), beyond, constant_values=1)
        most = np.pad(np.full(len(knots) - 1, _MOST_LEVELS // len(knots)), beyond, constant_values=_MOST_BEYOND)
        counts = np.clip(np.diff(nodes) // spacing, fewest, most).astype(int)
        levels = [np.linspace(nodes[k], nodes[k + 1], count, endpoint=False) for k, count in enumerate(counts)]
        self.index = np.concatenate([*levels, nodes[-1:]])
        if isinstance(blend, PowerMean):
            self.index = _refined(self.index, blend, spacing)
        self.hats = hat_functions(knots, self.index[1:-1])
        # Past its last node the curve never bends upwards.
        self.straight = self.index[1:-1] > family.spline.nodes[-1]
        self.widths = (self.index[2:] - self.index[:-2]) / 2
        self.chords = np.log(np.expm1(np.diff(self.index))) + self.index[:-1]

    def audit(self, coefficients: Array, near: Audit | None = None) -> Audit:
        family = self.family
        blend = self.family.blend(coefficients)
        components = self.places.under(family, coefficients)
        radii = log_radii(family, coefficients, components)
        levels = blend.typical_level(self.index, near.levels if near else None)
        sizes = blend.log_sizes(radii, levels)
        typical = self.hats @ coefficients[family.layout.curvatures]
        chords = np.diff(sizes, axis=1)
        np.log(np.expm1(np.maximum(chords, 1e-12, out=chords), out=chords), out=chords)
        chords += sizes[:, :-1]
        curvatures = np.diff(np.subtract(self.chords, chords, out=chords), axis=1)
        curvatures /= self.widths
        curvatures += np.where(self.straight & (typical > 0), 0, typical)
        return Audit(components, radii, levels, sizes, curvatures, self._least_wrong(curvatures))

    def _least_wrong(self, curvatures: Array) -> Array:
        if self.family.settings.returns == "decreasing":
            return np.maximum(curvatures.max(axis=1), 0)
        # Most rays never bend up after they have bent down, which is quick to see.
        down = curvatures < 0
        up = curvatures[:, ::-1] > 0
        suspect = (
            down.any(axis=1) & up.any(axis=1) & (down.argmax(axis=1) + up.argmax(axis=1) < curvatures.shape[1] - 1)
        )
        least = np.zeros(len(curvatures))
        least[suspect] = _wrong_by_turn(curvatures[suspect]).min(axis=1)
        return least

    def signs(self, curvatures: Array) -> Array:
        """Signs for each ray's inflection point of least violation."""
        if self.family.settings.returns == "decreasing":
            return np.full(curvatures.shape, -1, np.int8)
        curvatures = curvatures * (np.abs(curvatures) > _STRAIGHT)
        wrong = _wrong_by_turn(curvatures)
        # Of equally good points, the one at which marginal product is highest.
        height = np.zeros_like(wrong)
        np.cumsum(curvatures * self.widths, axis=1, out=height[:, 1:])
        good = wrong <= (1 + _ALIKE) * wrong.min(axis=1, keepdims=True)
        turn = first_least(np.where(good, -height, np.inf), _STRAIGHT)
        return np.where(np.arange(curvatures.shape[1]) < turn[:, None], np.int8(1), np.int8(-1))

    def worst_is_cut(self, cuts: Array, audit: Audit) -> bool:
        margin = _ALIKE * audit.worst
        ray = first_least(-audit.wrong, margin)
        room = self.signs(audit.curvatures[[ray]])[0] * audit.curvatures[ray]
        return bool(cuts[ray, first_least(room, margin)])

    def cut(self, cuts: Array | None, audit: Audit, tolerance: float) -> Array:
        """Add the worst violations to the cuts, which are a sign or zero for each curvature, and drop old ones."""
        cuts = np.zeros(audit.curvatures.shape, np.int8) if cuts is None else cuts.copy()
        tolerance = max(tolerance, 0.2 * audit.worst)
        if (concerned := cuts.any(axis=1) | (audit.wrong > tolerance)).any():
            cuts[concerned] = self._recut(cuts[concerned], audit.curvatures[concerned], tolerance)
        return cuts

    def _recut(self, cuts: Array, curvatures: Array, tolerance: float) -> Array:
        signs = self.signs(curvatures)
        room = signs * curvatures
        cuts = cuts * ((cuts == signs) & (room < _AMPLE))
        faults = np.where(room < -tolerance, room, 0.0)
        for _ in range(_NEW_RAYS):
            ray = first_least(faults.min(axis=1), -_ALIKE * faults.min())
            found = faults[ray] < 0
            if not found.any():
                break
            near = np.convolve(room[ray] < -_STRAIGHT, np.ones(3), "same") > 0
            cuts[ray, near] = signs[ray, near]
            # Similar rays fail in the same way, and one cut mends them all.
            faults *= ~(found & (signs == signs[ray]))
        if np.count_nonzero(cuts) > _MOST_CUTS:
            last = np.partition(room[cuts != 0], _MOST_CUTS)[_MOST_CUTS]
            cuts *= room <= last + _ALIKE * abs(last) + _STRAIGHT
        return cuts

    def constraints(self, coefficients: Array, audit: Audit, cuts: Array) -> tuple[Array, Array]:
        """The cuts at the audited coefficients: rows and least values for a move from them."""
        family = self.family
        ray, curvature = np.nonzero(cuts)
        rays = np.tile(ray, 3)
        levels = np.concatenate([curvature, curvature + 1, curvature + 2])
        at = audit.components[:, rays], audit.log_radii[:, rays], audit.levels[levels]
        low, middle, high = np.split(size_derivatives(family, coefficients, *at)[0], 3, axis=1)
        below, above = 1 / np.expm1(np.maximum(np.diff(audit.log_sizes[rays, levels].reshape(3, -1), axis=0), 1e-12))
        rows = ((middle + below * (middle - low)) - (high + above * (high - middle))) / self.widths[curvature]
        level = self.straight[curvature] & (coefficients[family.layout.curvatures[-1]] > 0)
        rows[family.layout.curvatures] = self.hats[curvature].T * ~level
        signs = cuts[ray, curvature]
        return (rows * signs).T, -signs * audit.curvatures[ray, curvature]
