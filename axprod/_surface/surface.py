"""A fitted production function on scaled inputs: its value, its gradient and its profile along rays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, in_chunks, row_sums
from .blends import Blend, Single
from .curves import Curve, LinearCurve
from .power_mean import PowerMean
from .shapes import Shape, mean_elasticities, radii_of, split_mix

# Maps aggregate inputs (a row per ray) to the size of the firm, its output, and the slope along the ray.
Profile = Callable[[Array], tuple[Array, Array, Array]]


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

    isoquants: Isoquants
    curve: Curve

    def output(self, x: Array) -> Array:
        return in_chunks(lambda rows: self.curve.value(self.isoquants.index(rows)), x)

    def gradient(self, x: Array) -> Array:
        def block(rows: Array) -> Array:
            z, gradient = self.isoquants.with_gradient(rows)
            return self.curve.slope(z)[:, None] * gradient

        return in_chunks(block, x)

    def times(self, factor: float) -> Surface:
        return self if factor == 1 else Surface(self.isoquants, self.curve.times(factor))

    def along(self, x: Array) -> Profile:
        radii = radii_of(self.isoquants.shapes, split_mix(x)[1])

        def profile(z: Array) -> tuple[Array, Array, Array]:
            size, rate = self.isoquants.blend.radius(radii, z)
            return size, self.curve.value(z) + 0 * size, self.curve.slope(z) / rate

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
    low = np.full(count, -80.0)
    high = np.full(count, 80.0)
    reached = enough(np.exp(high))
    for _ in range(58):
        middle = (low + high) / 2
        above = enough(np.exp(middle))
        low = np.where(above, low, middle)
        high = np.where(above, middle, high)
    return np.where(reached, np.exp(high), np.inf)


def index_at_level(surface: AnySurface, x: Array, level: Array | float) -> Array:
    """The least aggregate input that yields `level` on the ray through each row; infinite if none does."""
    profile = surface.along(x)
    return bisect_logs(lambda z: profile(z[:, None])[1][:, 0] >= level, len(x))
