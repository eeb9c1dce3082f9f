"""How isoquant shapes combine into one aggregate input z.

Along a ray, the isoquant of level z has a radius that rises with z and is a weighted sum or power mean of
the shapes' radii. Such isoquants are convex and nested whatever the shapes are.
Throughout, `radii` has a row per ray and `z` a row per ray and any number of columns.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, segment_of
from .passage import Passage
from .power_mean import PowerMean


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


Blend = Single | Passage | PowerMean | Piecewise
