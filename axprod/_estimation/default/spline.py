"""The default ray curve: a spline for the elasticity of the marginal product.

Its coefficients are log output at a reference size, then the `bends`: d log F'(z) / d log z at each
knot. Equal bends give a constant elasticity of scale, and F is S-shaped exactly when the bends are
first non-negative and then non-positive.
"""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, hat_functions, segment_of, spread_knots
from ..._surface.curves import PowerCurve
from ..cells import Cells
from .constants import LOWEST_FIRST_BEND

_NODES_PER_KNOT = 10


class Spline:
    """The knots for a sample of log aggregate inputs, and the curve that coefficients give on them."""

    def __init__(self, logs: Array, count: int) -> None:
        # Rows with no inputs at all say nothing about the curve.
        logs = logs[logs > logs.max() - 60]
        low, self.reference, high = np.quantile(logs, [0.02, 0.6, 1.0])
        # Rows with a zero input can lie dozens of log units below the rest.
        low = max(low, self.reference - 12)
        inside = np.clip(logs, low, high)
        self.knots = spread_knots(inside, count, 0.3)
        fine = np.interp(np.arange((count - 1) * _NODES_PER_KNOT + 1) / _NODES_PER_KNOT, np.arange(count), self.knots)
        self.nodes = np.concatenate([[fine[0] - 0.05], fine, fine[-1] + np.linspace(0.1, 0.5, 3)])
        self.widths = np.diff(self.nodes)
        middles = self.nodes[:-1] + self.widths / 2
        hats = hat_functions(self.knots, middles)
        self._integrals = np.vstack([np.zeros(count), np.cumsum(hats * self.widths[:, None], axis=0)])
        self._anchor = int(np.searchsorted(self.nodes, self.reference - 1e-9))
        self._integrals -= self._integrals[self._anchor]
        self._midpoints = np.vstack([self._integrals[:1], (self._integrals[1:] + self._integrals[:-1]) / 2])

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
        columns = np.diff(table, axis=0).take(piece, axis=0)
        columns *= passed[:, None]
        return np.add(columns, table.take(piece, axis=0), out=columns)


def place_spline(cells: Cells, index: Array, knots: int) -> Spline:
    """A spline for cells with these log aggregate inputs, its knots placed as if on their rows."""
    return Spline(index if cells.labels is None else np.append(cells.like_rows(index), index.max()), knots)
