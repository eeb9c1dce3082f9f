"""Isoquant shapes: concave, increasing functions D(x) that are homogeneous of degree one.

The isoquant is the set where D = 1, so its radius along x is 1 / D(x). Shapes are evaluated on input
mixes from `split_mix`, which are strictly positive.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import reduce
from itertools import pairwise

import numpy as np

from .._arrays import TINY, Array, row_sums

# Every input gets this share of the others, so that logs of zero inputs exist. A positive linear
# map keeps concavity and homogeneity exactly.
ADMIXTURE = 1e-12
# Below this the power mean loses digits and its geometric limit takes over.
GEOMETRIC = 1e-5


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

    pairs: Array = field(default_factory=lambda: np.empty((0, 2), int))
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
