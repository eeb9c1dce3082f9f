"""The default ray curve: a spline for the elasticity of the marginal product.

Its coefficients are log output at a reference size, then the `bends`: d log F'(z) / d log z at each
knot. Equal bends give a constant elasticity of scale, and F is S-shaped exactly when the bends are
first non-negative and then non-positive.
"""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, segment_of, spread_knots
from ..._surface.curves import PowerCurve

KNOTS = 14
STEEPEST_BEND = 40.0
# At -1 the curve would not pass through the origin.
LOWEST_FIRST_BEND = -0.999
_NODES_PER_KNOT = 10


class Spline:
    """The knots for a sample of log aggregate inputs, and the curve that coefficients give on them."""

    def __init__(self, logs: Array) -> None:
        # Rows with no inputs at all say nothing about the curve.
        logs = logs[logs > logs.max() - 60]
        low, self.reference, high = np.quantile(logs, [0.02, 0.6, 1.0])
        # Rows with a zero input can lie dozens of log units below the rest.
        low = max(low, self.reference - 12)
        inside = np.clip(logs, low, high)
        self.knots = spread_knots(inside, KNOTS, 0.3)
        fine = np.interp(np.arange((KNOTS - 1) * _NODES_PER_KNOT + 1) / _NODES_PER_KNOT, np.arange(KNOTS), self.knots)
        self.nodes = np.concatenate([[fine[0] - 0.05], fine, fine[-1] + np.linspace(0.1, 0.5, 3)])
        self.widths = np.diff(self.nodes)
        middles = self.nodes[:-1] + self.widths / 2
        hats = np.column_stack([np.interp(middles, self.knots, unit) for unit in np.eye(KNOTS)])
        self._integrals = np.vstack([np.zeros(KNOTS), np.cumsum(hats * self.widths[:, None], axis=0)])
        self._anchor = int(np.searchsorted(self.nodes, self.reference - 1e-9))
        self._integrals -= self._integrals[self._anchor]
        self._midpoints = np.vstack([self._integrals[:1], (self._integrals[1:] + self._integrals[:-1]) / 2])

    def roughness(self) -> Array:
        """Rows whose squares are penalised: changes of the bend between knots."""
        return np.diff(np.eye(KNOTS), axis=0)

    def curve(self, coefficients: Array) -> PowerCurve:
        log_slopes = self._integrals @ coefficients[1:]
        log_slopes = np.maximum(log_slopes - log_slopes.max(), -250.0)
        height = PowerCurve(self.nodes, log_slopes).heights[self._anchor]
        return PowerCurve(self.nodes, log_slopes + coefficients[0] - np.log(height))

    def carry_over(self, other: Spline, coefficients: Array) -> Array:
        """Coefficients on these knots for the curve that `coefficients` give on the other's."""
        height = other.curve(coefficients).at_logs(self.nodes[[self._anchor]])[0]
        bends = np.interp(self.knots, other.knots, coefficients[1:])
        bends[0] = max(bends[0], LOWEST_FIRST_BEND)
        return np.concatenate([np.log(height), bends])

    def log_derivatives(self, curve: PowerCurve, logs: Array) -> Array:
        """Derivatives of log output with respect to the bends, interpolated from those at the nodes."""
        parts = curve.areas[:, None] * self._midpoints
        parts[0, 0] -= curve.areas[0] / (1 + curve.rates[0])
        table = np.cumsum(parts, axis=0) / curve.heights[:, None]
        table -= table[self._anchor]
        piece = segment_of(self.nodes, logs)
        passed = np.minimum((logs - self.nodes[piece]) / self.widths[piece], 3.0)
        return table[piece] + np.diff(table, axis=0)[piece] * passed[:, None]
