"""How isoquant shapes combine into one aggregate input z.

A blend holds non-decreasing weights w_m(z). The isoquant of level z has radius sum_m w_m(z) r_m along
a ray on which shape m has radius r_m. Such isoquants are convex and nested whatever the shapes are.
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
        """The part of the radius that is owed to each shape, for one z per ray."""
        return radii * z[:, None]


@dataclass(frozen=True)
class Logistic:
    """A smooth passage from a shape for small firms to one for large firms.

    `limits` bound the log ratio of their radii. Capping a concave function by a multiple of another
    keeps it concave, and it leaves a bounded family of rays on which to check the S-shape.
    """

    centre: float
    steepness: float
    limits: tuple[float, float] = (-3.0, 3.0)

    @property
    def ceiling(self) -> float:
        """The largest share of the second shape at which both weights still rise."""
        return 4 * self.steepness / (1 + self.steepness) ** 2 if self.steepness > 1 else 1.0

    def shares(self, logs: Array) -> tuple[Array, Array]:
        """The second shape's share of z, and of an increment of z."""
        passed = expit(self.steepness * (logs - self.centre))
        share = self.ceiling * passed
        return share, share * (1 + self.steepness * (1 - passed))

    def log_index(self, target: Array, excess: Array) -> Array:
        """Solve u + log(1 + excess * share(u)) = target by Newton's method inside a bracket."""
        reach = np.log1p(excess * self.ceiling)
        low, high = target - np.maximum(reach, 0) - 1e-9, target - np.minimum(reach, 0) + 1e-9
        logs = target - reach / 2
        for step in range(100):
            share, increment = self.shares(logs)
            stretch = 1 + excess * share
            error = logs + np.log(stretch) - target
            moved = logs - error * stretch / (1 + excess * increment)
            if np.abs(error).max(initial=0.0) < 1e-7:
                return moved
            low, high = np.where(error < 0, logs, low), np.where(error > 0, logs, high)
            trusted = (moved >= low) & (moved <= high) & ((step < 8) | (np.abs(error) < 1e-3))
            logs = np.where(trusted, moved, (low + high) / 2)
        return logs

    def _capped(self, radii: Array) -> tuple[Array, Array]:
        small, large = radii[:, :1], radii[:, 1:]
        return np.maximum(small, large * np.exp(-self.limits[1])), np.maximum(large, small * np.exp(self.limits[0]))

    def index(self, radii: Array, size: Array) -> Array:
        small, large = (column[:, 0] for column in self._capped(radii))
        logs = self.log_index(np.log(np.maximum(size, TINY)) - np.log(small), large / small - 1)
        return np.where(size > 0, np.exp(logs), 0.0)

    def radius(self, radii: Array, z: Array) -> tuple[Array, Array]:
        small, large = self._capped(radii)
        share, increment = self.shares(np.log(np.maximum(z, TINY)))
        return z * (small + share * (large - small)), small + increment * (large - small)

    def contributions(self, radii: Array, z: Array) -> Array:
        small, large = self._capped(radii)
        share = self.shares(np.log(np.maximum(z, TINY)))[0][:, None]
        parts = z[:, None] * np.hstack([(1 - share) * small, share * large])
        borrowed = parts * (np.hstack([small, large]) > radii)
        return parts - borrowed + borrowed[:, ::-1]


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
