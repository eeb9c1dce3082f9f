"""One increasing S-shaped curve F, by the two estimators of Yagi, Chen, Johnson and Morita.

    CNLS:   minimise Σ_i w_i (y_i - F(x_i))²,
    SCKLS:  minimise Σ_j Σ_i w_i K((x_i - e_j) / h) (y_i - a_j - b_j (x_i - e_j))²,

where a_j and b_j are the value and slope of F at evaluation points e_j. The slopes are non-negative, rise up to an
inflection point and then fall; that point is searched. Unlike in the source, the two halves are linked.

On a ray the kernel is in log size, so that its window grows with the firm.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy.optimize import isotonic_regression

from ..._arrays import TINY, Array, segment_of, spread_knots
from ..._surface.surface import LinearCurve
from ..qp import Solver, nonnegative_least_squares

# Rows on a ray are gathered into this many bins of log size.
_BINS = 150


def bin_labels(x: Array, most: int) -> Array:
    """Label values by bin; each distinct value has its own bin when there are no more than `most`."""
    rounded = np.rint((x - x.min()) * (1e10 / max(np.ptp(x), 1e-200)))
    distinct, labels = np.unique(rounded, return_inverse=True)
    if len(distinct) <= most:
        return labels
    # An edge often falls on a value. Moving it a little keeps rounding from deciding the side.
    edges = spread_knots(rounded / 1e10, most + 1, 0.4) * 1e10 * (1 + 1e-5) + 1.5
    return np.unique(segment_of(edges, rounded), return_inverse=True)[1]


def merge(x: Array, y: Array, weights: Array, most: int) -> tuple[Array, Array, Array]:
    """Increasing distinct `x`, with mean `y` and total weight; binned if there are more than `most`."""
    labels = bin_labels(x, most)
    mass = np.bincount(labels, weights)
    return np.bincount(labels, weights * x) / mass, np.bincount(labels, weights * y) / mass, mass


def running_sums(nodes: Array) -> Array:
    """The matrix that turns the slope of each piece into the rise at each node."""
    return np.tri(len(nodes), len(nodes) - 1, -1) * np.diff(nodes)


def rise_then_fall(slopes: Array) -> Array:
    """Remove a solver's rounding error from slopes that should be non-negative, rising, then falling."""
    peak = int(np.argmax(slopes))
    left = np.maximum.accumulate(slopes[:peak])
    right = np.maximum.accumulate(slopes[peak:][::-1])[::-1]
    return np.maximum(np.concatenate([left, right]), 0)


def curve_from_slopes(nodes: Array, slopes: Array, start: float = 0.0) -> LinearCurve:
    return LinearCurve(nodes, start + np.append(0, np.cumsum(rise_then_fall(slopes) * np.diff(nodes))))


class _Ramps:
    """Least squares over curves that are steepest on one given piece.

    Such a curve is a non-negative sum of ramps that all cover that piece. The ramp that helps most
    comes from two running sums of the residuals, so only the few ramps in use are ever formed.
    """

    def __init__(self, x: Array, y: Array, weights: Array, anchored: bool) -> None:
        self.x = x
        self.y = y
        self.weights = weights
        self.anchored = anchored
        self.root = np.sqrt(weights)
        self.tolerance = 1e-11 * weights.sum() * np.ptp(x) * (np.ptp(y) + 1e-3 * np.abs(y).max()) + 1e-200
        self.ends = np.empty((0, 2), int)
        self._solve()

    def _solve(self) -> None:
        starts, stops = self.x[self.ends.T]
        columns = np.clip(self.x[:, None], starts, stops) - starts
        level = 0.0
        centres = np.zeros(len(starts))
        if not self.anchored:
            level = self.weights @ self.y / self.weights.sum()
            centres = self.weights @ columns / self.weights.sum()
        columns -= centres
        sizes = np.zeros(0)
        if len(starts):
            sizes = nonnegative_least_squares(columns * self.root[:, None], (self.y - level) * self.root)
        self.ends = self.ends[sizes > 0]
        self.fitted = level + columns @ sizes
        weighted = self.weights * (self.y - self.fitted)
        self.error = float(weighted @ (self.y - self.fitted))
        self.gains = np.append(0, np.cumsum(np.cumsum(weighted[::-1])[::-1][1:] * np.diff(self.x)))

    def steepest_on(self, piece: int) -> float:
        """Move to the best curve that is steepest on `piece`, and return its squared error."""
        covering = (self.ends[:, 0] <= piece) & (self.ends[:, 1] > piece)
        if not covering.all():
            self.ends = np.column_stack([np.minimum(self.ends[:, 0], piece), np.maximum(self.ends[:, 1], piece + 1)])
            self._solve()
        while True:
            start = np.argmin(self.gains[: piece + 1])
            stop = piece + 1 + np.argmax(self.gains[piece + 1 :])
            if self.gains[stop] - self.gains[start] <= self.tolerance:
                return self.error
            before = self.error
            self.ends = np.vstack([self.ends, [start, stop]])
            self._solve()
            if self.error >= before:
                return self.error


def least_squares_curve(x: Array, y: Array, weights: Array, anchored: bool) -> LinearCurve:
    """The exact fit to increasing distinct `x`; if `anchored`, it is zero at the first of them."""

    def bound(first: int, last: int) -> float:
        """No curve that is steepest on one of these pieces beats three unlinked fits."""
        if len(x) <= 200:
            return 0.0
        left = slice(first)
        middle = slice(first, last + 1)
        right = slice(last + 1, None)
        total = weights[middle] @ (y[middle] - isotonic_regression(y[middle], weights=weights[middle]).x) ** 2
        if first > 1:
            total += _Ramps(x[left], y[left], weights[left], anchored).steepest_on(first - 2)
        if last < len(x) - 2:
            total += _Ramps(x[right], y[right], weights[right], False).steepest_on(0)
        return float(total)

    edges = np.linspace(0, len(x) - 1, int(np.sqrt(len(x))) + 1).astype(int)
    ramps = _Ramps(x, y, weights, anchored)
    least = np.inf
    best = ramps.fitted
    for floor, first, last in sorted((bound(first, last), first, last) for first, last in pairwise(edges)):
        if floor > least:
            break
        for piece in range(first, last):
            if ramps.steepest_on(piece) < least:
                least = ramps.error
                best = ramps.fitted
    return curve_from_slopes(x, np.diff(best) / np.diff(x), best[0])


def kernel_curve(x: Array, y: Array, kernel: Array, points: Array, anchored: bool, solver: Solver) -> LinearCurve:
    """SCKLS: a line at each of `points`, such that tangents and chords together rise and then fall.

    The `kernel` has a row of weights for each point. The variables are a first one, then tangent and chord slopes in
    turn. If `anchored` the first is the chord from the origin, otherwise the height at the first point.
    """
    count = len(points)
    offsets = x - points[:, None]
    leaning = kernel * offsets
    heights = np.zeros((count, 2 * count))
    tangents = np.eye(2 * count)[1::2]
    heights[:, 0] = points[0] if anchored else 1.0
    heights[:, 2::2] = running_sums(points)
    cross = heights.T * leaning.sum(axis=1) @ tangents
    hessian = heights.T * kernel.sum(axis=1) @ heights + cross + cross.T
    hessian += tangents.T * np.einsum("ij,ij->i", leaning, offsets) @ tangents
    slopes = np.eye(2 * count)[0 if anchored else 1 :]
    bends = np.diff(slopes, axis=0)
    # A faint penalty on bends settles the slopes that no data bear on.
    steps = np.repeat(np.gradient(points) ** 2 * (kernel.sum(axis=1) + 1e-3 * kernel.sum(axis=1).min()), 2)[
        -len(bends) :
    ]
    hessian += 1e-7 * bends.T * steps @ bends
    linear = kernel @ y @ heights + leaning @ y @ tangents
    found = solver.solve_one_crossing(hessian, linear, slopes[[0, -1]], np.zeros(2), bends)
    if anchored:
        return curve_from_slopes(np.append(0, points), found[::2])
    return curve_from_slopes(points, found[2::2], found[0])


def evaluation_points(x: Array, count: int) -> Array:
    span = max(np.ptp(x), 1e-6)
    return x.min() + span * spread_knots((x - x.min()) / span, count, 0.4)


def gaussian(places: Array, points: Array, bandwidth: float) -> Array:
    """The floor keeps the program definite at a point with no data near it."""
    return np.exp(np.maximum(-0.5 * ((places - points[:, None]) / bandwidth) ** 2, -60)) + 1e-10


def ray_curve(
    size: Array, y: Array, weights: Array, visible: Array, bandwidth: float | None, count: int, solver: Solver
) -> LinearCurve:
    """Output against size on a ray, through the origin: SCKLS given a bandwidth, otherwise CNLS.

    The evaluation points span the `visible` sizes.
    """
    logs = np.log(size + TINY)
    bins = np.unique(np.rint((logs - logs.max()) * (_BINS / max(np.ptp(logs), 1e-6))), return_inverse=True)[1]
    mass = np.bincount(bins, weights)
    size, y = (np.bincount(bins, weights * values) / mass for values in (size, y))
    if bandwidth is None:
        return least_squares_curve(np.append(0, size), np.append(0, y), np.append(0, mass), True)
    points = evaluation_points(np.log(visible + TINY), count)
    return kernel_curve(size, y, gaussian(np.log(size), points, bandwidth) * mass, np.exp(points), True, solver)
