"""Output as a function of aggregate input: increasing, S-shaped, and defined on the whole half line."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import TINY, Array, segment_of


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
        return np.where(z > 0, self.at_logs(np.log(np.maximum(z, TINY)))[0], 0.0)

    def slope(self, z: Array) -> Array:
        z = np.maximum(z, 1e-150)
        return self.at_logs(np.log(z))[1] / z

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

    def times(self, factor: float) -> LinearCurve:
        return LinearCurve(self.nodes, self.heights * factor)

    @property
    def steepest(self) -> int:
        """The piece on which the curve turns from convex to concave."""
        return int(np.argmax(self.slopes >= self.slopes.max() * (1 - 1e-5)))


Curve = PowerCurve | LinearCurve
