"""A model that may break every axiom: the default fit plus unconstrained, unpenalised linear terms.

The terms move the curve along the central ray, the shape of the middle isoquant, and how that shape changes
with size. Each axiom is then a set of linear inequalities in their coefficients.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from .._arrays import TINY, Array, in_chunks, row_sums, segment_of, spread_knots
from .._estimation.sample import Sample, Technology
from .._surface.shapes import log_mix, split_mix
from .._surface.surface import Surface
from .local import Linear, join


def _slopes(nodes: Array) -> Array:
    return np.diff(np.eye(len(nodes)), axis=0) / np.diff(nodes)[:, None]


def _distinct(logs: Array) -> Array:
    return logs[np.append(True, np.diff(logs) > 1e-5)]


class FreeModel:
    """The terms around one technology. The coefficients are those of the curve, the shape and the drift."""

    def __init__(self, sample: Sample, technology: Technology, precision: Array, knots: int) -> None:
        assert isinstance(technology.surface, Surface)
        self.technology, self.surface = technology, technology.surface
        x, inputs = sample.x, sample.x.shape[1]
        z = self.surface.isoquants.index(x)
        logs = np.log(np.maximum(z, 1e-5 * np.quantile(z, 0.6) + 1e-100))
        self.nodes = np.exp(_distinct(spread_knots(np.clip(logs, *np.quantile(logs, [0.02, 0.99])), knots, 0.2)))
        # The middle isoquant is where the data say most about shape.
        information = precision * (z * self.surface.curve.slope(z)) ** 2
        information = np.minimum(information, 20 * information.mean()) + 1e-200
        self.middle = float(np.average(logs, weights=information))
        self.spread = np.sqrt(np.average((logs - self.middle) ** 2, weights=information)) + 1e-6
        ratios = np.maximum(log_mix(x), -12)
        ratios -= row_sums(ratios)[:, None] / inputs
        self.centre, self.mix_spread = np.exp(np.median(ratios, axis=0)), ratios.std(axis=0) + 1e-3
        quantiles = np.linspace(0.02, 0.98, {2: 6, 3: 4}.get(inputs, 3))
        self.ratios = {
            (a, b): np.exp(_distinct(np.quantile(ratios[:, b] - ratios[:, a], quantiles)))
            for a, b in combinations(range(inputs), 2)
        }
        counts = [len(self.nodes), self._shape_terms(x[:1]).shape[1], self._drift_terms(x[:1], z[:1]).shape[1]]
        edges = np.cumsum([0, *counts])
        self.curve, self.shape, self.drift = map(slice, edges[:-1], edges[1:])
        self.size = int(edges[-1])
        self.heights = np.maximum(self.surface.curve.value(self.nodes), np.median(np.abs(sample.y)))

    def _shape_terms(self, x: Array) -> Array:
        """Piecewise linear functions of the inputs, homogeneous of degree one and zero on the central ray."""
        both = np.vstack([self.centre, x])
        kinks = [
            np.abs(both[:, b] - ratio * both[:, a]) / (self.centre[b] + ratio * self.centre[a])
            for (a, b), ratios in self.ratios.items()
            for ratio in ratios[1:-1]
        ]
        terms = np.column_stack([(both / self.centre)[:, 1:], *kinks])
        return terms[1:] - np.outer(row_sums(x / self.centre) / x.shape[1], terms[0])

    def _aggregate(self, x: Array) -> Array:
        """How many times the middle isoquant each row is."""
        return split_mix(x)[0] / self.surface.isoquants.size(x, np.exp([[self.middle]]))[:, 0]

    def _drift_terms(self, x: Array, z: Array) -> Array:
        """Changes of log aggregate input that vanish on the central ray and on the middle isoquant."""
        lean = np.maximum(log_mix(x), -12) - np.log(self.centre)
        lean = 2 * np.tanh((lean - row_sums(lean)[:, None] / x.shape[1]) / self.mix_spread / 2)[:, 1:]
        level = 2 * np.tanh((np.log(z + TINY) - self.middle) / self.spread / 2)[:, None]
        return np.hstack([lean * level, *([lean**2 * level, lean * level**2] if x.shape[1] <= 3 else [])])

    def _relative_shape_terms(self, x: Array) -> Array:
        return self._shape_terms(x) * self._aggregate(self.centre[None])

    def columns(self, sample: Sample) -> Array:
        """The derivatives of mean output with respect to the coefficients, and then to the controls' effects."""

        def block(rows: Array) -> Array:
            z, mix = self.surface.isoquants.index(rows), split_mix(rows)[1]
            piece, hats = segment_of(self.nodes, z), np.zeros((len(z), len(self.nodes)))
            passed = (z - self.nodes[piece]) / np.diff(self.nodes)[piece]
            hats[np.arange(len(z)), piece], hats[np.arange(len(z)), piece + 1] = 1 - passed, passed
            shape = self._relative_shape_terms(mix) / self._aggregate(mix)[:, None]
            gain = (z * self.surface.curve.slope(z))[:, None]
            return np.hstack([hats * self.heights, gain * shape, gain * self._drift_terms(rows, z)])

        columns = np.hstack([in_chunks(block, sample.x), sample.controls * self.surface.output(sample.x)[:, None]])
        columns *= self.technology.factor(sample.controls, sample.absorbed)[:, None]
        return columns

    def _ray(self) -> tuple[Array, Linear]:
        """Sizes on the central ray, and output there."""
        sizes = self.surface.isoquants.size(self.centre[None], self.nodes[None])[0]
        rows = np.eye(self.size)[self.curve] * self.heights[:, None]
        return sizes, Linear(rows, self.surface.curve.value(self.nodes))

    def _input_slopes(self) -> list[Linear]:
        """Slopes of aggregate input as one input of each pair moves across the observed ratios."""
        found = []
        for (a, b), ratios in self.ratios.items():
            for moving, values in ((b, self.centre[a] * ratios), (a, self.centre[b] / ratios[::-1])):
                x, rows = np.tile(self.centre, (len(values), 1)), np.zeros((len(values), self.size))
                x[:, moving] = values
                rows[:, self.shape] = self._relative_shape_terms(x)
                found.append(Linear(rows, self._aggregate(x)).mapped(_slopes(values)))
        return found

    def rises(self) -> Linear:
        """Non-negative if output rises with every input."""
        sizes, output = self._ray()
        return join([output.mapped(_slopes(sizes)), *self._input_slopes()], self.size)

    def curvatures(self) -> Linear:
        """Non-negative if isoquants are convex. With two inputs, moving either says the same."""
        slopes = self._input_slopes()[: 1 if len(self.centre) == 2 else None]
        return join([item.mapped(-np.diff(np.eye(len(item.rows)), axis=0)) for item in slopes], self.size)

    def bends(self) -> Linear:
        """First non-negative and then non-positive if the ray is S-shaped."""
        sizes, output = self._ray()
        return output.mapped(np.diff(_slopes(sizes), axis=0))

    def drifts(self) -> Linear:
        """Zero if the technology is homothetic, provided that the one underneath is."""
        rows = np.eye(self.size)[self.drift]
        return Linear(rows, np.zeros(len(rows)))

    def changes_of_average_product(self) -> Linear:
        sizes, output = self._ray()
        return output.mapped(np.diff(np.diag(1 / sizes), axis=0))
