"""How isoquant shapes combine into one aggregate input z.

Along a ray, the isoquant of level z has a radius that rises with z and is a weighted sum or geometric mean of
the shapes' radii. Such isoquants are convex and nested whatever the shapes are.
Throughout, `radii` has a row per ray and `z` a row per ray and any number of columns.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .._arrays import TINY, Array, segment_of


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
class Logistic:
    """A smooth passage from a shape for small firms to one for large firms, by their weighted geometric mean.

    `limits` bound the log ratio of their radii. Capping a concave function by a multiple of another
    keeps it concave, and it leaves a bounded family of rays on which to check the S-shape.
    """

    centre: float
    steepness: float
    limits: tuple[float, float] = (-3.0, 3.0)

    @property
    def range(self) -> tuple[float, float]:
        """The limits, raised to where isoquants stay apart: they would touch at a log ratio of -4 / steepness."""
        return max(self.limits[0], -3.6 / self.steepness), self.limits[1]

    def shares(self, logs: Array) -> tuple[Array, Array]:
        """The second shape's weight at these log aggregate inputs, and its derivative."""
        share = expit(self.steepness * (logs - self.centre))
        return share, self.steepness * share * (1 - share)

    def log_index(self, target: Array, ratio: Array) -> Array:
        """Solve u + ratio * share(u) = target by Newton's method inside a bracket."""
        low, high = target - np.maximum(ratio, 0) - 1e-9, target - np.minimum(ratio, 0) + 1e-9
        logs = target - ratio * self.shares(target - ratio / 2)[0]
        found, rows = logs.copy(), np.arange(len(logs))
        for step in range(100):
            share, rate = self.shares(logs)
            error = logs + ratio * share - target
            found[rows] = moved = logs - error / (1 + ratio * rate)
            going = np.abs(error) > 1e-8
            if not going.any():
                break
            low, high = np.where(error < 0, logs, low), np.where(error > 0, logs, high)
            trusted = (moved >= low) & (moved <= high) & ((step < 8) | (np.abs(error) < 1e-3))
            logs = np.where(trusted, moved, (low + high) / 2)
            rows, logs, low, high, ratio, target = (part[going] for part in (rows, logs, low, high, ratio, target))
        return found

    def _capped(self, radii: Array) -> tuple[Array, Array]:
        """The first radius, and the log ratio of the second to it."""
        small = np.maximum(radii[:, :1], radii[:, 1:] * np.exp(-self.range[1]))
        return small, np.maximum(np.log(radii[:, 1:] / small), self.range[0])

    def index(self, radii: Array, size: Array) -> Array:
        small, ratio = (column[:, 0] for column in self._capped(radii))
        return np.where(size > 0, np.exp(self.log_index(np.log(np.maximum(size, TINY)) - np.log(small), ratio)), 0.0)

    def radius(self, radii: Array, z: Array) -> tuple[Array, Array]:
        small, ratio = self._capped(radii)
        share, rate = self.shares(np.log(np.maximum(z, TINY)))
        per_unit = small * np.exp(ratio * share)
        return z * per_unit, per_unit * (1 + ratio * rate)

    def contributions(self, radii: Array, z: Array) -> Array:
        share = self.acting_share(np.log(radii[:, 1] / radii[:, 0]), np.log(np.maximum(z, TINY)))
        return np.column_stack([1 - share, share])

    def acting_share(self, ratio: Array, logs: Array) -> Array:
        """The second shape's weight. Past a limit, one shape stands in for the other."""
        return np.where(ratio < self.range[0], 0.0, np.where(ratio > self.range[1], 1.0, self.shares(logs)[0]))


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
        below, above = table[rows, piece], table[rows, piece + 1]
        return self.nodes[piece] + np.diff(self.nodes)[piece] * (size - below) / (above - below)

    def radius(self, radii: Array, z: Array) -> tuple[Array, Array]:
        table = self._table(radii)
        piece, rows = segment_of(self.nodes, z), np.arange(len(radii))[:, None]
        rate = (np.diff(table, axis=1) / np.diff(self.nodes))[rows, piece]
        return table[rows, piece] + rate * (z - self.nodes[piece]), rate

    def contributions(self, radii: Array, z: Array) -> Array:
        piece = segment_of(self.nodes, z)
        passed = ((z - self.nodes[piece]) / np.diff(self.nodes)[piece])[:, None]
        return radii * ((1 - passed) * self.weights[piece] + passed * self.weights[piece + 1])


Blend = Single | Logistic | Piecewise
