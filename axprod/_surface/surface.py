"""A fitted production function on scaled inputs: an increasing, S-shaped curve of aggregate input."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from .._arrays import TINY, Array, in_chunks, row_sums, segment_of
from .isoquants import Blend, PowerMean, Shape, Single, mean_elasticities, radii_of, split_mix
from .kinds import PRODUCTION, Kind

# Maps aggregate inputs (a row per ray) to the size of the firm, its output, and the slope along the ray.
Profile = Callable[[Array], tuple[Array, Array, Array]]
# A level that needs more aggregate input than this, in logs, is out of reach.
_LARGEST_LOG = 80.0


def _growth(rate: Array, span: Array) -> Array:
    """The integral of exp(rate * t) from 0 to `span`."""
    rate = np.where(np.abs(rate) < 1e-100, 1e-100, rate)
    return np.expm1(rate * span) / rate


@dataclass(frozen=True)
class PowerCurve:
    """A curve through the origin whose log slope is piecewise linear in log aggregate input.

    It is increasing and continuously differentiable by construction, and S-shaped exactly when
    `log_slopes` rise and then fall. Below the first node it is a power function. Above the last it goes
    on bending down, or straight if it was still convex.
    """

    nodes: Array
    log_slopes: Array

    @cached_property
    def rates(self) -> Array:
        """The elasticity of the slope to the right of each node."""
        inner = np.diff(self.log_slopes) / np.diff(self.nodes)
        return np.append(inner, min(inner[-1], 0.0))

    @cached_property
    def areas(self) -> Array:
        """The rise up to the first node, then from each node to the next."""
        starts = np.exp(self.log_slopes + self.nodes)
        rises = starts[:-1] * _growth(1 + self.rates[:-1], np.diff(self.nodes))
        return np.concatenate([[starts[0] / (1 + self.rates[0])], rises])

    @cached_property
    def heights(self) -> Array:
        return np.cumsum(self.areas)

    def at_logs(self, logs: Array) -> tuple[Array, Array]:
        """Output, and its derivative with respect to log aggregate input."""
        # With so few nodes, counting is several times as quick as a binary search.
        node = np.less_equal.outer(self.nodes[1:], logs).sum(axis=0, dtype=np.int16).astype(int)
        span = logs - self.nodes[node]
        power = 1 + self.rates[node]
        start = np.exp(self.log_slopes + self.nodes)[node]
        derivative = start * np.exp(power * span)
        value = self.heights[node] + start * _growth(power, span)
        return np.where(span < 0, derivative / (1 + self.rates[0]), value), derivative

    def solved(self, logs: Array) -> Array:
        """The log aggregate input that yields these log outputs. The curve must rise without bound."""
        node = np.searchsorted(np.log(self.heights[1:]), logs, side="right")
        power = 1 + self.rates[node]
        rise = (np.exp(np.minimum(logs, 400)) - self.heights[node]) / np.exp(self.log_slopes + self.nodes)[node]
        span = np.log1p(power * np.maximum(rise, 0)) / power
        below = np.minimum(logs - np.log(self.heights[0]), 0) / power
        return np.clip(self.nodes[node] + span + below, -300, 300)

    def value(self, z: Array) -> Array:
        return self.value_and_slope(z)[0]

    def slope(self, z: Array) -> Array:
        return self.value_and_slope(z)[1]

    def value_and_slope(self, z: Array) -> tuple[Array, Array]:
        floored = np.maximum(z, 1e-150)
        value, derivative = self.at_logs(np.log(floored))
        return value * (z > 0), derivative / floored

    def times(self, factor: float) -> PowerCurve:
        return PowerCurve(self.nodes, self.log_slopes + np.log(factor))


@dataclass(frozen=True)
class InverseCurve:
    """The aggregate input that an output needs: concave and then convex, if the curve is S-shaped."""

    curve: PowerCurve

    def value(self, outputs: Array) -> Array:
        return np.where(outputs > 0, np.exp(self.curve.solved(np.log(np.maximum(outputs, TINY)))), 0.0)

    def slope(self, outputs: Array) -> Array:
        return 1 / (self.curve.slope(self.value(np.maximum(outputs, 1e-30))) + TINY)

    def value_and_slope(self, outputs: Array) -> tuple[Array, Array]:
        return self.value(outputs), self.slope(outputs)


@dataclass(frozen=True)
class LinearCurve:
    """Straight lines between nodes, continued at both ends."""

    nodes: Array
    heights: Array

    @cached_property
    def slopes(self) -> Array:
        return np.diff(self.heights) / np.diff(self.nodes)

    def value(self, z: Array) -> Array:
        piece = segment_of(self.nodes, z)
        return self.heights[piece] + self.slopes[piece] * (z - self.nodes[piece])

    def slope(self, z: Array) -> Array:
        return self.slopes[segment_of(self.nodes, z)]

    def value_and_slope(self, z: Array) -> tuple[Array, Array]:
        return self.value(z), self.slope(z)

    def times(self, factor: float) -> LinearCurve:
        return LinearCurve(self.nodes, self.heights * factor)

    @property
    def steepest(self) -> int:
        """The piece on which the curve turns from convex to concave."""
        return int(np.argmax(self.slopes >= self.slopes.max() * (1 - 1e-5)))


Curve = PowerCurve | LinearCurve


@dataclass(frozen=True)
class Isoquants:
    """A family of nested isoquants, numbered by aggregate input."""

    shapes: tuple[Shape, ...]
    blend: Blend

    @property
    def homothetic(self) -> bool:
        return isinstance(self.blend, Single) or (isinstance(self.blend, PowerMean) and self.blend.parallel)

    def index(self, x: Array) -> Array:
        """The aggregate input of each row."""

        def block(rows: Array) -> Array:
            size, mix = split_mix(rows)
            return self.blend.index(radii_of(self.shapes, mix), size)

        return in_chunks(block, x)

    def size(self, x: Array, z: Array) -> Array:
        """The size at which the ray through each row of `x` meets the isoquants in that row of `z`."""
        return self.blend.radius(radii_of(self.shapes, split_mix(x)[1]), z)[0]

    def gradient(self, x: Array) -> Array:
        """The derivatives of aggregate input."""
        return self.with_gradient(x)[1]

    def with_gradient(self, x: Array) -> tuple[Array, Array]:
        """Aggregate input and its derivatives."""
        size, mix = split_mix(x)
        radii = radii_of(self.shapes, mix)
        z = self.blend.index(radii, np.maximum(size, 1e-100))
        parts = self.blend.contributions(radii, z)
        parts = parts / row_sums(parts)[:, None]
        shares = mean_elasticities(self.shapes, mix, parts)
        return z * (size > 0), shares / mix / self.blend.radius(radii, z[:, None])[1]


@dataclass(frozen=True)
class Surface:
    """Output as one S-shaped curve of aggregate input. It keeps the axioms everywhere."""

    kind: ClassVar[Kind] = PRODUCTION

    isoquants: Isoquants
    curve: Curve

    def output(self, x: Array) -> Array:
        return in_chunks(lambda rows: self.curve.value(self.isoquants.index(rows)), x)

    def gradient(self, x: Array) -> Array:
        def block(rows: Array) -> Array:
            z, gradient = self.isoquants.with_gradient(rows)
            return self.curve.slope(z)[:, None] * gradient

        return in_chunks(block, x)

    def elasticities(self, x: Array) -> Array:
        """From one search for each row's isoquant. They are NaN where output is zero."""
        z, gradient = self.isoquants.with_gradient(x)
        size, mix = split_mix(x)
        output, slope = self.curve.value_and_slope(z)
        return gradient * mix * (slope * size / np.where(output > 0, output, np.nan))[:, None]

    def times(self, factor: float) -> Surface:
        return self if factor == 1 else Surface(self.isoquants, self.curve.times(factor))

    def along(self, x: Array) -> Profile:
        radii = radii_of(self.isoquants.shapes, split_mix(x)[1])

        def profile(z: Array) -> tuple[Array, Array, Array]:
            size, rate = self.isoquants.blend.radius(radii, z)
            output, slope = self.curve.value_and_slope(z)
            return size, output + 0 * size, slope / rate

        return profile


def angles(x: Array) -> Array:
    """The paper's spherical angles of each row."""
    mix = split_mix(x)[1]
    remaining = np.sqrt(np.cumsum(mix[:, ::-1] ** 2, axis=1))[:, ::-1]
    return np.arctan2(remaining[:, 1:], mix[:, :-1])


def angular_distances(x: Array, rays: Array) -> Array:
    """The distance in angles from each row of `x` to each ray."""
    own = angles(x)
    return np.column_stack([np.sqrt(row_sums((own - ray) ** 2)) for ray in angles(rays)])


@dataclass(frozen=True)
class RaySurface:
    """The paper's prediction from curves on a few rays. Between the rays it can break the axioms.

    `rays` are mixes, and each curve maps size on its ray to output. A point moves along its isoquant to
    the `neighbours` nearest rays, whose outputs are averaged by inverse distance. Angles take the inputs in
    `turns`, or else in their own order.
    """

    kind: ClassVar[Kind] = PRODUCTION

    isoquants: Isoquants
    rays: Array
    curves: tuple[LinearCurve, ...]
    neighbours: int
    turns: tuple[int, ...] = ()

    def output(self, x: Array) -> Array:
        return in_chunks(lambda rows: self.along(rows)(self.isoquants.index(rows)[:, None])[1][:, 0], x)

    def times(self, factor: float) -> RaySurface:
        return replace(self, curves=tuple(curve.times(factor) for curve in self.curves))

    def gradient(self, x: Array) -> Array:
        steps = 1e-6 * np.maximum(x, 1e-6 * row_sums(x)[:, None] + 1e-100)
        columns = []
        for unit in np.eye(x.shape[1]):
            above = x + steps * unit
            below = np.maximum(x - steps * unit, 0)
            columns.append((self.output(above) - self.output(below)) / ((above - below) @ unit))
        return np.column_stack(columns)

    def along(self, x: Array) -> Profile:
        turns = list(self.turns or range(x.shape[1]))
        distances = angular_distances(x[:, turns], self.rays[:, turns])
        near = np.argsort(np.argsort(distances, axis=1, kind="stable"), axis=1) < self.neighbours
        weights = near / np.maximum(distances, 1e-100)
        weights /= row_sums(weights)[:, None]
        blend = self.isoquants.blend
        own, on_rays = (radii_of(self.isoquants.shapes, split_mix(rows)[1]) for rows in (x, self.rays))

        def profile(z: Array) -> tuple[Array, Array, Array]:
            size, rate = blend.radius(own, z)
            output = np.zeros_like(size)
            slope = np.zeros_like(size)
            for ray, curve in enumerate(self.curves):
                there, speed = (part.reshape(z.shape) for part in blend.radius(on_rays[[ray]], z.reshape(1, -1)))
                output += weights[:, [ray]] * curve.value(there)
                slope += weights[:, [ray]] * curve.slope(there) * speed
            return size, output, slope / rate

        return profile


AnySurface = Surface | RaySurface


def homothetic_surface(shape: Shape, curve: Curve) -> Surface:
    return Surface(Isoquants((shape,), Single()), curve)


def bisect_logs(enough: Callable[[Array], Array], count: int) -> Array:
    """For each of `count` rows the least positive number that is `enough`; infinite if none is."""
    low = np.full(count, -_LARGEST_LOG)
    high = np.full(count, _LARGEST_LOG)
    reached = enough(np.exp(high))
    for _ in range(58):
        middle = (low + high) / 2
        above = enough(np.exp(middle))
        low = np.where(above, low, middle)
        high = np.where(above, middle, high)
    return np.where(reached, np.exp(high), np.inf)


def index_at_level(surface: AnySurface, x: Array, level: Array | float) -> Array:
    """The least aggregate input that yields `level` on the ray through each row; infinite if none does."""
    if isinstance(surface, Surface) and isinstance(curve := surface.curve, PowerCurve) and curve.rates[-1] > -0.99:
        logs = curve.solved(np.log(np.broadcast_to(level, len(x)) + TINY))
        return np.where(logs < _LARGEST_LOG, np.exp(logs), np.inf)
    profile = surface.along(x)
    return bisect_logs(lambda z: profile(z[:, None])[1][:, 0] >= level, len(x))
