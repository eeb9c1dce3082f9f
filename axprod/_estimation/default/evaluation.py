"""A member of a family at fixed points: its log output, and the derivatives with respect to the coefficients.

With several outputs or a cost, what is explained solves log g(x) - log B(y) = 0 (see `_surface.joint`). By the implicit
function theorem its derivatives are those of the left side, times 1 for the size of y, or for cost times minus one over
the elasticity of scale.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays import TINY, Array
from ..._surface.curves import PowerCurve
from ..._surface.passage import Passage
from ..._surface.power_mean import LevelCurves, PowerMean
from ..._surface.shapes import GEOMETRIC, Nests, log_power_mean, split_mix
from .family import Family
from .nests import slide_derivatives


@dataclass(frozen=True)
class Places:
    """Points by their log size and the logs of the inputs and nests in their mix (a row each, a column per point).

    A model with sides has the same of its `outputs`.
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
        if (sides := family.settings.sides) is None:
            return cls.of(x, family.nests)
        return replace(cls.of(sides.inputs(x), family.nests), outputs=cls.of(x[:, sides.outputs], family.output_nests))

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
    if family.settings.cost:
        assert places.outputs is not None
        index = curve.solved(places.outputs.log_size + aggregate)
        levels = index if blend is None else blend.typical_level(index, guess)
        log_size = index + radii[0] if blend is None else blend.log_size(radii, levels)
    else:
        log_size = places.log_size
        levels, index = (log_size - radii[0],) * 2 if blend is None else blend.locate(radii, log_size, guess)
    value, derivative = curve.at_logs(np.minimum(index, 300))
    value += TINY
    logs = log_size - places.log_size if family.settings.cost else np.log(value) - aggregate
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
    return -stretch / at.elasticity if family.settings.cost else 1.0


def jacobian(family: Family, at: Evaluation) -> Array:
    """The derivatives of the `logs`, a row per point."""
    rows, stretch = size_derivatives(family, at.coefficients, at.components, at.log_radii, at.levels)
    rows *= -at.elasticity / stretch
    rows[family.layout.height] = 1.0
    rows[family.layout.bends] = family.spline.log_derivatives(at.curve, at.index).T
    if at.outputs is not None:
        exponent = 1 + at.coefficients[family.layout.bow][0]
        weights = at.coefficients[family.layout.output_weights]
        powers = np.exp(exponent * at.outputs)
        rows[family.layout.bow] = -weights @ (powers * at.outputs) / exponent
        # An unused output far above the rest has a derivative that holds only for minute steps.
        powers = np.minimum(powers, np.maximum(1e4, 1 / (weights + TINY) * (weights > 0))[:, None])
        rows[family.layout.output_weights] = (1 - powers) / exponent
    if family.settings.cost:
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
        if isinstance(blend, Passage):
            shares, stretch = _passage_derivatives(family, blend, radii, levels, rows)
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


def _passage_derivatives(family: Family, blend: Passage, radii: Array, levels: Array, rows: Array) -> tuple[Array, Any]:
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
    own = blend.reach(radii, curves)
    typical = blend.reach(0.0, curves)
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
