"""Isoquant shapes: concave, increasing functions D(x) that are homogeneous of degree one.

The isoquant is the set where D = 1, so its radius along x is 1 / D(x). Shapes are evaluated on input
mixes from `split_mix`, which are strictly positive.
"""

from __future__ import annotations

from dataclasses import dataclass, field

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
    mix = x / np.maximum(size, TINY)[:, None] + ADMIXTURE
    mix[size <= TINY] = 1.0
    return size, mix


def log_mix(x: Array) -> Array:
    return np.log(split_mix(x)[1])


@dataclass(frozen=True)
class Nests:
    """Two-input CES aggregates: which pair, the second input's weight, and the exponent (at most 1, not 0)."""

    pairs: Array = field(default_factory=lambda: np.empty((0, 2), int))
    shares: Array = field(default_factory=lambda: np.empty(0))
    exponents: Array = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.shares)

    def take(self, keep: Array) -> Nests:
        return Nests(self.pairs[keep], self.shares[keep], self.exponents[keep])

    def _parts(self, logs: Array) -> tuple[Array, Array]:
        first = logs[:, self.pairs[:, 0]]
        return first, self.shares * np.exp(self.exponents * (logs[:, self.pairs[:, 1]] - first))

    def log_components(self, logs: Array) -> Array:
        """Logs of the inputs themselves, then of the nests."""
        if not len(self):
            return logs
        first, second = self._parts(logs)
        return np.hstack([logs, first + np.log(1 - self.shares + second) / self.exponents])

    def spread(self, logs: Array, shares: Array) -> Array:
        """Turn elasticities with respect to the components into elasticities with respect to the inputs."""
        inputs = logs.shape[1]
        second = self._parts(logs)[1]
        nested = shares[:, inputs:] / (1 - self.shares + second)
        first_of, second_of = np.eye(inputs)[self.pairs.T]
        return shares[:, :inputs] + (nested * (1 - self.shares)) @ first_of + (nested * second) @ second_of


def log_power_mean(components: Array, weights: Array, exponent: float) -> Array:
    """Log of the weighted power mean of positive numbers, from their logs."""
    if abs(exponent) < GEOMETRIC:
        return components @ weights
    return np.log(np.exp(exponent * components) @ weights) / exponent


@dataclass(frozen=True)
class NestedCES:
    """A CES of the inputs and of overlapping two-input nests. Without nests: linear, power or plain CES."""

    weights: Array
    exponent: float
    nests: Nests = field(default_factory=Nests)

    def value(self, mix: Array) -> Array:
        return np.exp(log_power_mean(self.nests.log_components(np.log(mix)), self.weights, self.exponent))

    def elasticities(self, mix: Array) -> Array:
        logs = np.log(mix)
        exponent = self.exponent if abs(self.exponent) >= GEOMETRIC else 0.0
        shares = self.weights * np.exp(exponent * self.nests.log_components(logs))
        return self.nests.spread(logs, shares / row_sums(shares)[:, None])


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
    return np.column_stack([1 / shape.value(mix) for shape in shapes])
