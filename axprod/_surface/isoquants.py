"""Isoquants: their shapes, and the ways to blend several shapes into one aggregate input z.

A *shape* is a concave, increasing function D(x) that is homogeneous of degree one.

The isoquant is the set where D = 1, so its radius along x is 1 / D(x). Shapes are evaluated on input
mixes from `split_mix`, which are strictly positive.

A *blend* lets the shape change with size.

Along a ray, the isoquant of level z has a radius that rises with z and is a weighted sum or power mean of
the shapes' radii. Such isoquants are convex and nested whatever the shapes are.
Throughout, `radii` has a row per ray and `z` a row per ray and any number of columns.

The *logistic blend* passes from a shape for small firms to one for large firms, by their weighted geometric mean.

Arrays of log radii have a row per shape and a column per point, as in the power mean.

The *power mean* blends any number of shapes, each stretched by a level curve of its own.

A *level* t numbers the isoquants. Along a ray on which shape j has log radius p_j, level t lies at the log size

    log(sum over j of weight_j * exp(sharpness * (curve_j(t) + p_j))) / sharpness.

Every curve rises, so isoquants are nested. For each t the inverse of the size is a CES of concave functions, so
isoquants are convex. Enough shapes and a large sharpness come as near to any such family as one likes. Aggregate
input is the size at which the same level lies on the typical ray, where every p_j is zero.

Arrays here have a row per shape and a column per point, which makes sums over the shapes quick.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._arrays import TINY, Array, Integers, row_sums, segment_of

# Every input gets this share of the others, so that logs of zero inputs exist. A positive linear
# map keeps concavity and homogeneity exactly.
ADMIXTURE = 1e-12
# Below this the power mean loses digits and its geometric limit takes over.
GEOMETRIC = 1e-5

# Isoquants would touch where the log ratio of the radii is -4 / steepness.
APART = 3.6

_FLOORED = np.exp(-300)


def split_mix(x: Array) -> tuple[Array, Array]:
    """Each row as its size (the mean input) and its mix (the row over its size)."""
    size = row_sums(x) / x.shape[1]
    # Column by column, because NumPy's loop over a short last axis is slow.
    mix = np.divide(x, np.maximum(size, TINY)[:, None], order="F")
    mix += ADMIXTURE
    mix[size <= TINY] = 1.0
    return size, mix


def log_mix(x: Array) -> Array:
    return np.log(split_mix(x)[1])


@dataclass(frozen=True)
class Nests:
    """CES aggregates of two parts: which pair, the second part's weight, and the exponent (at most 1, not 0).

    The parts are numbered as the *components* are: first the inputs, then the nests. A nest may hold earlier ones.
    """

    pairs: Integers = field(default_factory=lambda: np.empty((0, 2), int))
    shares: Array = field(default_factory=lambda: np.empty(0))
    exponents: Array = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.shares)

    def equals(self, other: Nests) -> bool:
        return self is other or all(map(np.array_equal, vars(self).values(), vars(other).values()))

    def needed(self, wanted: Array) -> Array:
        """The `wanted` components, the inputs, and the parts of any nest among them."""
        inputs = len(wanted) - len(self)
        needed = wanted | (np.arange(len(wanted)) < inputs)
        for layer in reversed(self.layers(inputs)):
            needed[self.pairs[layer][needed[inputs:][layer]]] = True
        return needed

    def take(self, needed: Array) -> Nests:
        """The nests among the `needed` components."""
        keep = needed[len(needed) - len(self) :]
        return Nests((np.cumsum(needed) - 1)[self.pairs[keep]], self.shares[keep], self.exponents[keep])

    def layers(self, inputs: int) -> list[slice]:
        """Runs of nests that hold only what comes before the run."""
        starts = [0]
        for nest, latest in enumerate(map(max, self.pairs.tolist())):
            if latest >= inputs + starts[-1]:
                starts.append(nest)
        return [slice(*ends) for ends in pairwise([*starts, len(self)])] if len(self) else []

    def _parts(self, rows: Array, layer: slice) -> tuple[Array, Array]:
        """Each nest's first part in logs, and the weighted power of its second over that. A component is a row."""
        first = rows[self.pairs[layer, 0]]
        second = rows[self.pairs[layer, 1]]
        second -= first
        second *= self.exponents[layer, None]
        np.exp(second, out=second)
        second *= self.shares[layer, None]
        return first, second

    def log_components(self, logs: Array) -> Array:
        """Logs of the inputs themselves, then of the nests. Each column is contiguous, which makes whole ones quick."""
        inputs = logs.shape[1]
        rows = np.empty((inputs + len(self), len(logs)))
        rows[:inputs] = logs.T
        for layer in self.layers(inputs):
            first, total = self._parts(rows, layer)
            total += 1 - self.shares[layer, None]
            np.log(total, out=total)
            total /= self.exponents[layer, None]
            np.add(first, total, out=rows[inputs:][layer])
        return rows.T

    def spread(self, components: Array, shares: Array) -> Array:
        """Add to the elasticity with respect to each component (a column) what it has through the nests above it."""
        total = shares.copy(order="K")
        inputs = components.shape[1] - len(self)
        for layer in reversed(self.layers(inputs)):
            kept = 1 - self.shares[layer]
            second = self._parts(components.T, layer)[1].T
            nested = total[:, inputs:][:, layer] / (kept + second)
            earlier = inputs + layer.start
            first_of, second_of = np.eye(earlier)[self.pairs[layer].T]
            total[:, :earlier] += (nested * kept) @ first_of + (nested * second) @ second_of
        return total


def log_power_mean(components: Array, weights: Array, exponent: float) -> Array:
    """Log of the weighted power mean of positive numbers, from their logs."""
    if abs(exponent) < GEOMETRIC:
        return components @ weights
    powers = exponent * components
    return np.log(np.exp(powers, out=powers) @ weights) / exponent


@dataclass(frozen=True)
class NestedCES:
    """A CES of the inputs and of overlapping nests. Without nests: linear, power or plain CES."""

    weights: Array
    exponent: float
    nests: Nests = field(default_factory=Nests)

    def value(self, mix: Array) -> Array:
        return np.exp(log_power_mean(self.nests.log_components(np.log(mix)), self.weights, self.exponent))

    def shares(self, components: Array) -> Array:
        """The elasticity with respect to each component, whose logs are the columns, with the others held."""
        exponent = self.exponent if abs(self.exponent) >= GEOMETRIC else 0.0
        shares = np.exp(exponent * components)
        shares *= self.weights
        shares /= row_sums(shares)[:, None]
        return shares

    def elasticities(self, mix: Array) -> Array:
        components = self.nests.log_components(np.log(mix))
        return self.nests.spread(components, self.shares(components))[:, : mix.shape[1]]


@dataclass(frozen=True)
class Polyhedral:
    """Isoquants made of flat pieces. Each has D = min(planes @ x); several are averaged along rays."""

    planes: tuple[Array, ...]

    def value(self, mix: Array) -> Array:
        return 1 / np.mean([1 / (planes @ mix.T).min(axis=0) for planes in self.planes], axis=0)

    def elasticities(self, mix: Array) -> Array:
        total = np.zeros_like(mix)
        for planes in self.planes:
            terms = planes[(planes @ mix.T).argmin(axis=0)] * mix
            total += terms / row_sums(terms)[:, None] ** 2
        return total / row_sums(total)[:, None]


Shape = NestedCES | Polyhedral


def radii_of(shapes: tuple[Shape, ...], mix: Array) -> Array:
    """The radius of every shape along every mix, a column per shape."""
    columns = []
    nests = None
    components = mix
    for shape in shapes:
        if not isinstance(shape, NestedCES):
            columns.append(1 / shape.value(mix))
            continue
        # The shapes of a default fit share their nests.
        if nests is None or not shape.nests.equals(nests):
            nests = shape.nests
            components = shape.nests.log_components(np.log(mix))
        columns.append(np.exp(-log_power_mean(components, shape.weights, shape.exponent)))
    return np.array(columns).T


def mean_elasticities(shapes: tuple[Shape, ...], mix: Array, weights: Array) -> Array:
    """Those of the shapes, averaged with a column of weights for each."""
    nested = [shape for shape in shapes if isinstance(shape, NestedCES)]
    if len(nested) < len(shapes) or not all(shape.nests.equals(nested[0].nests) for shape in nested[1:]):
        return reduce(np.add, (shape.elasticities(mix) * weights[:, [m]] for m, shape in enumerate(shapes)))
    # Shared nests pass on the mean of the shares as they would each shape's.
    nests = nested[0].nests
    components = nests.log_components(np.log(mix))
    shares = reduce(np.add, (shape.shares(components) * weights[:, [m]] for m, shape in enumerate(nested)))
    return nests.spread(components, shares)[:, : mix.shape[1]]


@dataclass(frozen=True)
class LogisticBlend:
    """The second shape's weight is logistic in log aggregate input.

    Each radius is first raised to a power mean of itself and a fraction of the other. That keeps the shapes convex,
    and the log ratio of the second to the first within the `limits`, which keeps isoquants nested. Fits saved in
    format version 1 have an infinite `sharpness`, for which the mean is a maximum.
    """

    centre: float
    steepness: float
    limits: tuple[float, float]
    sharpness: float = np.inf

    @property
    def width(self) -> float:
        """The span of log sizes over which one shape gives way to another."""
        return 1 / self.steepness

    def shares(self, logs: Array) -> tuple[Array, Array]:
        """The second shape's weight at these log aggregate inputs, and its derivative."""
        share = expit(self.steepness * (logs - self.centre))
        return share, self.steepness * share * (1 - share)

    def capped(self, log_radii: Array) -> tuple[Array, Array]:
        """The raised log radii, and the share of each that comes from the other shape."""
        other = log_radii[::-1] + self._margins
        if self.sharpness == np.inf:
            return np.maximum(log_radii, other), 1.0 * (other > log_radii)
        own = log_radii + np.log1p(-self.fractions) / self.sharpness
        gap = self.sharpness * (other - own)
        small = np.exp(-np.minimum(np.abs(gap), 200))
        return np.maximum(own, other) + np.log1p(small) / self.sharpness, np.where(gap > 0, 1, small) / (1 + small)

    @property
    def _margins(self) -> Array:
        return np.array([[-self.limits[1]], [max(self.limits[0], -APART / self.steepness)]])

    @property
    def fractions(self) -> Array:
        """The weight of the other shape in each power mean."""
        return np.exp(self.sharpness * self._margins)

    def locate(self, log_radii: Array, log_size: Array, guess: Array | None = None) -> tuple[Array, Array]:
        """The level and the log aggregate input, which are the same, by Newton's method inside a bracket."""
        small, large = self.capped(log_radii)[0]
        target = log_size - small
        ratio = large - small
        low = target - np.maximum(ratio, 0) - 1e-9
        high = target - np.minimum(ratio, 0) + 1e-9
        logs = target - ratio * self.shares(target - ratio / 2)[0] if guess is None else np.clip(guess, low, high)
        found = logs.copy()
        rows = np.arange(len(logs))
        for step in range(100):
            share, rate = self.shares(logs)
            error = logs + ratio * share - target
            found[rows] = moved = logs - error / (1 + ratio * rate)
            going = np.abs(error) > 1e-8
            if not going.any():
                break
            low = np.where(error < 0, logs, low)
            high = np.where(error > 0, logs, high)
            trusted = (moved >= low) & (moved <= high) & ((step < 8) | (np.abs(error) < 1e-3))
            logs = np.where(trusted, moved, (low + high) / 2)
            if step:
                rows, logs, low, high, ratio, target = (part[going] for part in (rows, logs, low, high, ratio, target))
        return found, found

    def typical_level(self, logs: Array, guess: Array | None = None) -> Array:
        return logs

    def log_size(self, log_radii: Array, levels: Array) -> Array:
        """Where each point's level lies on its own ray."""
        small, large = self.capped(log_radii)[0]
        return levels + small + (large - small) * self.shares(levels)[0]

    def log_sizes(self, log_radii: Array, levels: Array) -> Array:
        """Where each level (a column) lies on each ray (a row)."""
        small, large = self.capped(log_radii)[0][:, :, None]
        return levels + small + (large - small) * self.shares(levels)[0]

    def index(self, radii: Array, size: Array) -> Array:
        logs = self.locate(np.log(np.ascontiguousarray(radii.T)), np.log(np.maximum(size, TINY)))[1]
        return np.where(size > 0, np.exp(logs), 0.0)

    def radius(self, radii: Array, z: Array) -> tuple[Array, Array]:
        small, large = self.capped(np.log(radii.T))[0][:, :, None]
        share, rate = self.shares(np.log(np.maximum(z, TINY)))
        per_unit = np.exp(small + (large - small) * share)
        return z * per_unit, per_unit * (1 + (large - small) * rate)

    def contributions(self, radii: Array, z: Array) -> Array:
        share = self.shares(np.log(np.maximum(z, TINY)))[0]
        borrowed = self.capped(np.log(radii.T))[1]
        second = share * (1 - borrowed[1]) + (1 - share) * borrowed[0]
        return np.column_stack([1 - second, second])


class LevelPositions(NamedTuple):
    """Where levels lie on rays: the log size, its derivative with respect to the level, and each shape's share."""

    size: Array
    rate: Array
    shares: Array


@dataclass(frozen=True)
class LevelCurves:
    """Rising curves that meet at the middle knot. Their `slopes` (a row each) are linear between the knots."""

    knots: Array
    slopes: Array

    @cached_property
    def _pieces(self) -> tuple[Array, Array, Array, Array]:
        """The start, and the height, slope and half curvature there, of each piece. The first runs leftwards."""
        widths = np.diff(self.knots)
        flat = np.zeros((len(self.slopes), 1))
        heights = np.hstack([flat, np.cumsum((self.slopes[:, 1:] + self.slopes[:, :-1]) * (widths / 2), axis=1)])
        heights -= heights[:, [len(self.knots) // 2]]
        twice = np.append(0, np.arange(len(self.knots)))
        curvatures = np.hstack([flat, np.diff(self.slopes, axis=1) / (2 * widths), flat])
        return self.knots[twice], heights[:, twice], self.slopes[:, twice], curvatures

    def at(self, levels: Array) -> tuple[Array, Array]:
        """Each curve's rise from the middle knot, and its slope."""
        starts, heights, slopes, curvatures = self._pieces
        piece = np.searchsorted(self.knots, levels, side="right")
        span = levels - starts[piece]
        slope = slopes.take(piece, axis=1)
        turn = curvatures.take(piece, axis=1) * span
        slope += turn
        return heights.take(piece, axis=1) + span * slope, slope + turn


@dataclass(frozen=True)
class PowerMean:
    sharpness: float
    log_weights: Array
    curves: LevelCurves

    @property
    def parallel(self) -> bool:
        """Whether all curves are the same, so that isoquants keep one shape."""
        return bool(np.all(self.curves.slopes == self.curves.slopes[0]))

    @property
    def width(self) -> float:
        """The shortest span of levels over which one shape gives way to another."""
        return 1 / (self.sharpness * float(np.ptp(self.curves.slopes, axis=0).max()) + 1e-9)

    @property
    def middle(self) -> float:
        return float(self.curves.knots[len(self.curves.knots) // 2])

    def locate_levels(self, log_radii: Array | float, curves: tuple[Array, Array]) -> LevelPositions:
        """`curves` are the level curves at some levels, as `LevelCurves.at` gives them."""
        terms = self.sharpness * (curves[0] + log_radii)
        terms += self.log_weights.reshape(-1, *[1] * (terms.ndim - 1))
        top = terms.max(axis=0)
        terms -= top
        # The floor spares the processor subnormal numbers, which are slow.
        shares = np.exp(np.maximum(terms, -200, out=terms), out=terms)
        total = shares.sum(axis=0)
        shares /= total
        return LevelPositions(
            self.middle + (top + np.log(total)) / self.sharpness, (shares * curves[1]).sum(axis=0), shares
        )

    def _level(self, log_radii: Array, log_size: Array, guess: Array | None) -> Array:
        """The level that lies at each log size on its ray, by Newton's method inside a bracket."""
        levels = log_size - np.exp(self.log_weights) @ log_radii if guess is None else guess
        found = np.empty(len(log_size))
        rows = np.arange(len(log_size))
        low = np.full(len(rows), -np.inf)
        high = np.full(len(rows), np.inf)
        for step in range(100):
            size, rate, _ = self.locate_levels(log_radii, self.curves.at(levels))
            error = size - log_size
            found[rows] = moved = levels - error / rate
            going = np.abs(error) > 1e-8
            if not going.any():
                break
            # Most points need three steps or fewer, and no safeguard.
            if step >= 2:
                low = np.where(error < 0, levels, low)
                high = np.where(error > 0, levels, high)
                rows, moved, low, high, log_size = (part[going] for part in (rows, moved, low, high, log_size))
                log_radii = log_radii[:, going]
                width = high - low
                astray = (moved <= low) | (moved >= high) | ((step > 8) & (step % 2 == 0) & (width < np.inf))
                moved[astray] = low[astray] + np.minimum(width[astray], 1e3) / 2
            levels = moved
        return found

    def locate(self, log_radii: Array, log_size: Array, guess: Array | None = None) -> tuple[Array, Array]:
        """The level of each point, and its log aggregate input."""
        levels = self._level(log_radii, log_size, guess)
        return levels, self.locate_levels(0.0, self.curves.at(levels)).size

    def typical_level(self, logs: Array, guess: Array | None = None) -> Array:
        """The levels with these log aggregate inputs."""
        return self._level(np.zeros((len(self.log_weights), logs.size)), logs.ravel(), guess).reshape(logs.shape)

    def log_size(self, log_radii: Array, levels: Array) -> Array:
        """Where each point's level lies on its own ray."""
        return self.locate_levels(log_radii, self.curves.at(levels)).size

    def log_sizes(self, log_radii: Array, levels: Array) -> Array:
        """Where each level (a column) lies on each ray (a row)."""
        rises = self.curves.at(levels)[0]
        of_ray = self.sharpness * log_radii
        of_level = self.sharpness * rises + self.log_weights[:, None]
        tops = of_ray.max(axis=0), of_level.max(axis=0)
        # The sum over shapes is a product of matrices, except where the blend is so sharp that the floors show.
        sums = np.exp(np.maximum(of_ray - tops[0], -340)).T @ np.exp(np.maximum(of_level - tops[1], -340))
        sizes = self.middle + (np.log(sums) + tops[0][:, None] + tops[1]) / self.sharpness
        if sums.min() < _FLOORED:
            ray, level = np.nonzero(sums < _FLOORED)
            sizes[ray, level] = self.locate_levels(log_radii[:, ray], (rises[:, level],) * 2).size
        return sizes

    def index(self, radii: Array, size: Array) -> Array:
        logs = self.locate(np.log(np.ascontiguousarray(radii.T)), np.log(np.maximum(size, TINY)))[1]
        return np.where(size > 0, np.exp(np.minimum(logs, 700)), 0.0)

    def radius(self, radii: Array, z: Array) -> tuple[Array, Array]:
        logs = np.log(np.maximum(z, 1e-150))
        curves = self.curves.at(self.typical_level(logs))
        own = self.locate_levels(np.log(radii.T)[:, :, None], curves)
        per_unit = np.exp(np.clip(own.size - logs, -300, 300))
        return z * per_unit, per_unit * own.rate / self.locate_levels(0.0, curves).rate

    def contributions(self, radii: Array, z: Array) -> Array:
        curves = self.curves.at(self.typical_level(np.log(np.maximum(z, TINY))))
        return self.locate_levels(np.log(radii.T), curves).shares.T


@dataclass(frozen=True)
class Single:
    """One shape at every level: a homothetic technology."""

    def index(self, radii: Array, size: Array) -> Array:
        return size / radii[:, 0]

    def radius(self, radii: Array, z: Array) -> tuple[Array, Array]:
        """The radius of isoquant z, and its derivative with respect to z."""
        return radii * z, radii * np.ones_like(z)

    def contributions(self, radii: Array, z: Array) -> Array:
        """Proportional to the elasticity of the radius with respect to each shape's, for one z per ray."""
        return radii * z[:, None]


@dataclass(frozen=True)
class Piecewise:
    """Weights that are linear between nodes (a row per node, from zero): interpolation along rays.

    With `nested`, each node's isoquant is pushed outside those before it, which separate estimates need.
    """

    nodes: Array
    weights: Array
    nested: bool = False

    def _table(self, radii: Array) -> Array:
        table = radii @ self.weights.T
        if not self.nested:
            return table
        margin = 1.001 ** np.arange(len(self.nodes))
        return np.maximum.accumulate(table / margin, axis=1) * margin

    def index(self, radii: Array, size: Array) -> Array:
        table = self._table(radii)
        piece = (table[:, 1:-1] <= size[:, None]).sum(axis=1)
        rows = np.arange(len(size))
        below = table[rows, piece]
        above = table[rows, piece + 1]
        return self.nodes[piece] + np.diff(self.nodes)[piece] * (size - below) / (above - below)

    def radius(self, radii: Array, z: Array) -> tuple[Array, Array]:
        table = self._table(radii)
        piece = segment_of(self.nodes, z)
        rows = np.arange(len(radii))[:, None]
        rate = (np.diff(table, axis=1) / np.diff(self.nodes))[rows, piece]
        return table[rows, piece] + rate * (z - self.nodes[piece]), rate

    def contributions(self, radii: Array, z: Array) -> Array:
        piece = segment_of(self.nodes, z)
        passed = ((z - self.nodes[piece]) / np.diff(self.nodes)[piece])[:, None]
        return radii * ((1 - passed) * self.weights[piece] + passed * self.weights[piece + 1])


Blend = Single | LogisticBlend | PowerMean | Piecewise
