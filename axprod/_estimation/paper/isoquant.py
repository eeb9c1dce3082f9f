"""One convex isoquant through a cloud of points, by the estimators of Yagi, Chen, Johnson and Morita.

Directional convex nonparametric least squares (CNLS) moves each point x_i along a direction d onto the isoquant:

    minimise Σ w_i e_i²   such that the points x_i - e_i d lie on one convex, falling surface.

Plain CNLS takes d along the last input. The averaged form takes several d, and averages their radii along each ray.
A parametric isoquant minimises the squared log distance along each point's ray.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.optimize import least_squares
from scipy.special import softmax

from ..._arrays import Array, segment_of
from ..._errors import EstimationError
from ..._surface.isoquants import NestedCES, Polyhedral, Shape, log_mix, log_power_mean, split_mix
from ..qp import Solver
from ..sample import FIXED_EXPONENT, LOWEST_EXPONENT
from .curves import merge, running_sums

# Each input has at least this weight in the direction of errors, whose mean is one. Less leaves the slopes nearly
# unbounded, and the program too singular.
_LEAST_IN_DIRECTION = 0.01


@dataclass(frozen=True)
class Isoquant:
    """The points where `shape`, which is one at equal inputs, takes the value `size`."""

    shape: Shape
    size: float

    def radius(self, mix: Array) -> Array:
        return self.size / self.shape.value(mix)


def split_by_mix(x: Array, count: int) -> Array:
    """Label rows with up to `count` groups of equal size, by cutting the widest input ratio again and again."""
    logs = np.log(split_mix(np.maximum(x, 0))[1] + 1e-3)
    first, second = np.triu_indices(x.shape[1], 1)
    ratios = np.round(logs[:, second] - logs[:, first], 9)
    labels = np.zeros(len(x), int)

    def cut(rows: Array, start: int, parts: int) -> None:
        labels[rows] = start
        if parts > 1 and len(rows) > 1:
            values = ratios[rows, np.argmax(np.round(ratios[rows].var(axis=0), 9))]
            low = values <= np.quantile(values, parts // 2 / parts)
            cut(rows[low], start, parts // 2)
            cut(rows[~low], start + parts // 2, parts - parts // 2)

    cut(np.arange(len(x)), 0, count)
    return np.unique(labels, return_inverse=True)[1]


def percentile_mixes(x: Array, count: int) -> Array:
    """Up to `count` input mixes at equally spaced percentiles of the input ratios."""
    if x.shape[1] == 2:
        share = np.quantile(split_mix(np.maximum(x, 0))[1][:, 1], (np.arange(count) + 0.5) / count)
        return np.column_stack([2 - share, share]).clip(1e-6)
    labels = split_by_mix(x, count)
    logs = log_mix(np.maximum(x, 0))
    logs -= logs.mean(axis=1, keepdims=True)
    return split_mix(np.exp([np.median(logs[labels == k], axis=0) for k in range(labels.max() + 1)]))[1].clip(1e-6)


def error_directions(x: Array, estimator: str, count: int) -> Array:
    if estimator == "cnls":
        return np.eye(x.shape[1])[-1:]
    return percentile_mixes(x, 1 if estimator == "dcnls" else count)


def directional_fit(x: Array, weights: Array, direction: Array, solver: Solver) -> tuple[Array, Array]:
    """Least squares along `direction`. Returns planes (the isoquant is min(planes @ x) = 1) and the moved points.

    In coordinates across and along the direction this is convex regression with bounded slopes.
    """
    along = direction / np.linalg.norm(direction)
    across = np.array([[along[1]], [-along[0]]]) if len(along) == 2 else null_space(along[None])
    position = x @ across
    height = x @ along
    if len(along) == 2:
        limits = -along[1] / max(along[0], 1e-9), along[0] / along[1]
        points, heights, slopes = _convex_curve(position[:, 0], height, weights, limits, solver)
    else:
        points, heights, slopes = _convex_surface(x, height, weights, along, across, solver)
    intercepts = heights - np.sum(points * slopes, axis=1)
    fitted = np.max(intercepts + position @ slopes.T, axis=1)
    binding = intercepts > 1e-9 * np.abs(height).max()
    if not binding.any():
        raise EstimationError("No isoquant clear of the origin fits these points. Most inputs must be positive.")
    planes = np.maximum(along - slopes @ across.T, 0)[binding] / intercepts[binding, None]
    return planes, x + np.outer(fitted - height, along)


def _convex_curve(
    x: Array, y: Array, weights: Array, limits: tuple[float, float], solver: Solver
) -> tuple[Array, Array, Array]:
    """Exact convex regression: add kinks where the residuals call for them until none does."""
    span = np.ptp(x)
    x, y, weights = merge(x, y, weights, len(x) if span > 1e-9 * np.abs(y).max() else 1)
    if len(x) == 1:
        return x[:, None], y, np.zeros((1, 1))
    knots = np.arange(len(x)) if len(x) <= 32 else np.linspace(0, len(x) - 1, 6).astype(int)
    while True:
        nodes = x[knots]
        columns = np.column_stack([np.ones(len(x)), np.clip(x[:, None], nodes[:-1], nodes[1:]) - nodes[:-1]])
        slopes = np.eye(len(nodes))[1:]
        rows = np.vstack([slopes[:1], np.diff(slopes, axis=0), -slopes[-1:]])
        bounds = np.concatenate([limits[:1], np.zeros(len(nodes) - 2), [-limits[1]]])
        found = solver.solve(columns.T * weights @ columns, (weights * y) @ columns, rows, bounds)
        beyond = np.cumsum((weights * (y - columns @ found))[::-1])[::-1][1:]
        gains = np.append(np.cumsum((beyond * np.diff(x))[::-1])[::-1], 0)
        wanted = np.flatnonzero(gains > gains[knots].max() + 1e-11 * weights.sum() * span * np.abs(y).max())
        if not len(wanted):
            break
        wanted = wanted[np.argsort(-gains[wanted])]
        knots = np.union1d(knots, wanted[np.unique(segment_of(nodes, x[wanted]), return_index=True)[1]])
    kinked = np.append(True, np.diff(found[1:]) > 1e-9)
    heights = found[0] + running_sums(nodes) @ found[1:]
    return nodes[:-1][kinked, None], heights[:-1][kinked], found[1:][kinked, None]


def _convex_surface(
    x: Array, y: Array, weights: Array, along: Array, across: Array, solver: Solver
) -> tuple[Array, Array, Array]:
    """The pairwise program, starting from near neighbours and adding the inequalities that fail."""
    position = x @ across
    count, width = position.shape
    gaps = position[None] - position[:, None]
    active = np.argsort(np.argsort(np.sum(gaps**2, axis=2), axis=1), axis=1) <= 30
    np.fill_diagonal(active, False)
    # The data leave the planes free within a range; a faint pull picks those nearest a Cobb-Douglas's.
    normals = 1 / (split_mix(np.maximum(x, 0))[1] + 0.1)
    guess = -(normals / (normals @ along)[:, None]) @ across
    scale = np.abs(y).mean()
    diagonal = np.concatenate([weights / weights.mean(), np.full(count * width, 1e-8)])
    linear = diagonal * np.concatenate([y / scale, guess.ravel()])
    monotone = sparse.hstack([sparse.csr_matrix((count * len(along), count)), sparse.kron(sparse.eye(count), -across)])
    while True:
        plane, point = np.nonzero(active)
        entries = np.column_stack([np.ones(len(plane)), -np.ones(len(plane)), -gaps[plane, point] / scale])
        places = np.column_stack([point, plane, count + plane[:, None] * width + np.arange(width)])
        afriat = sparse.csr_matrix(
            (entries.ravel(), places.ravel(), np.arange(len(plane) + 1) * (width + 2)), (len(plane), len(linear))
        )
        bounds = np.concatenate([np.zeros(len(plane)), -np.tile(along, count)])
        rows = sparse.vstack([afriat, monotone], format="csc")
        found = solver.solve_sparse(sparse.diags(diagonal, format="csc"), linear, rows, bounds)
        heights = scale * found[:count]
        slopes = found[count:].reshape(count, width)
        excess = (heights[:, None] + np.einsum("jlk,jk->jl", gaps, slopes) - heights) * ~active
        if excess.max() <= 1e-8 * scale:
            return position, heights, slopes
        active |= (excess > 0) & (excess >= np.sort(excess, axis=1)[:, [-min(10, count)]])


def convex_isoquant(x: Array, weights: Array, estimator: str, directions: int, solver: Solver) -> Isoquant:
    """`weights` are for errors in log size, which count alike in all parts of the isoquant."""
    planes = []
    for way in error_directions(x, estimator, directions):
        way = way if estimator == "cnls" else way.clip(_LEAST_IN_DIRECTION)
        # This is how far an error along the direction moves a Cobb-Douglas isoquant, in logs.
        relative = np.sum(way / (x + _LEAST_IN_DIRECTION * x.mean(axis=1, keepdims=True)), axis=1)
        found, moved = directional_fit(x, weights * relative**2, way, solver)
        planes.append(found)
        if np.allclose(moved, x, 1e-7, 0):
            # The points lie on a convex isoquant already, so every direction gives the same one.
            break
    size = float(1 / Polyhedral(tuple(planes)).value(np.ones((1, x.shape[1])))[0])
    return Isoquant(Polyhedral(tuple(part * size for part in planes)), size)


def straight_isoquant(x: Array, weights: Array) -> Isoquant:
    """The one on which inputs trade one for one, through the mean of the points."""
    plane = np.full((1, x.shape[1]), 1 / x.shape[1])
    return Isoquant(Polyhedral((plane,)), float(np.average(x.mean(axis=1), weights=weights)))


def parametric_shape(family: str, values: Array) -> NestedCES:
    """The shape for unconstrained `values`: a score per input, then for CES one for the exponent."""
    if family in FIXED_EXPONENT:
        return NestedCES(softmax(values), FIXED_EXPONENT[family])
    return NestedCES(softmax(values[:-1]), float(np.clip(values[-1], LOWEST_EXPONENT, 1.0)))


def parametric_isoquant(x: Array, weights: Array, family: str) -> Isoquant:
    """Least squares on the log distance along each point's ray."""
    size, mix = split_mix(x)
    logs = np.log(mix)
    log_size = np.log(size + 1e-12)
    share = weights / weights.sum()

    def log_values(values: Array) -> Array:
        shape = parametric_shape(family, values)
        return log_size + log_power_mean(logs, shape.weights, shape.exponent)

    def residuals(values: Array) -> Array:
        found = log_values(values)
        return np.concatenate([np.sqrt(share) * (found - share @ found), 1e-4 * values])

    # Zero is a poor start for the exponent: the power mean is flat in a sliver around it.
    start = np.append(np.zeros(x.shape[1]), [0.2] * (family == "ces"))
    values = least_squares(residuals, start, method="lm").x
    return Isoquant(parametric_shape(family, values), float(np.exp(share @ log_values(values))))
