"""At which rows a surface breaks the axioms."""

from __future__ import annotations

from functools import partial
from itertools import combinations

import numpy as np

from .._arrays import TINY, Array, in_chunks, spread_rows
from .._surface.polynomial import LogPolynomial
from .._surface.surface import AnySurface

_ROUNDING = 1e-9
_STEP = 0.05


def violations(surface: LogPolynomial, x: Array) -> dict[str, float]:
    """The share of rows with a negative elasticity, with an isoquant that is not convex there, whose ray turns from
    concave to convex among the observed sizes, and with any of these.
    """
    logs = np.log(x[(x > 0).all(axis=1)])
    sizes = np.linspace(logs.mean(axis=1).min(), logs.mean(axis=1).max(), 13)
    broken = in_chunks(partial(_broken, surface, sizes), logs)
    shares = map(float, [*broken.mean(axis=0), broken.any(axis=1).mean()])
    return dict(zip(("monotone", "convex_isoquants", "s_shape", "any"), shares, strict=True))


def _broken(surface: LogPolynomial, sizes: Array, logs: Array) -> Array:
    slopes = surface.elasticities(logs)
    unit = np.eye(logs.shape[1])
    # Along an isoquant the second derivatives of output, in relative changes of the inputs, must not be positive.
    direction = slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300)
    along = unit - direction[:, :, None] * direction[:, None]
    curvature = np.linalg.eigvalsh(along @ (surface.hessian(logs) - slopes[:, :, None] * unit) @ along)[:, -1]
    # On a ray, log output is a polynomial in log size, which a few sizes determine.
    nodes = np.linspace(-1, 1, surface.exponents.sum(axis=1).max() + 1)
    mixes = logs - logs.mean(axis=1, keepdims=True)
    ray = np.polynomial.polynomial.polyfit(nodes, [surface.derivative(mixes + node) for node in nodes], len(nodes) - 1)
    first, second = (np.polynomial.polynomial.polyval(sizes, np.polynomial.polynomial.polyder(ray, k)) for k in (1, 2))
    bends = second + first * (first - 1)
    wrong = np.maximum.accumulate(bends < -_ROUNDING, axis=1) & (bends > _ROUNDING)
    return np.column_stack([slopes.min(axis=1) < -_ROUNDING, curvature > _ROUNDING, wrong.any(axis=1)])


def share_broken(surface: AnySurface, x: Array, reach: Array) -> float:
    """The share of rows at which any surface breaks an axiom, from its outputs alone. `reach` bounds the rays."""
    x = x[(x > 0).all(axis=1)]
    x = x[spread_rows(x, 2000)]
    here = surface.output(x)
    moves = _STEP * np.eye(x.shape[1])
    gains = np.array([surface.output(x * (1 + move)) - here for move in moves])
    broken = (gains < -1e-7 * here).any(axis=0)
    for a, b in combinations(range(x.shape[1]), 2):
        # On both sides along the tangent of a convex isoquant, output cannot be higher.
        along = (np.outer(gains[b], moves[a]) - np.outer(gains[a], moves[b])) / (
            np.hypot(gains[a], gains[b])[:, None] + TINY
        )
        broken |= np.minimum(surface.output(x * (1 + along)), surface.output(x * (1 - along))) > here * (1 + 1e-7)
    sizes = surface.isoquants.size(x, np.geomspace(reach[0], reach[1], 25)[None])
    outputs = np.column_stack([surface.output(size[:, None] * x / x.mean(axis=1, keepdims=True)) for size in sizes.T])
    slopes = np.diff(outputs, axis=1) / np.diff(sizes, axis=1)
    fallen = np.maximum.accumulate(slopes < 0.99 * np.maximum.accumulate(slopes, axis=1), axis=1)
    lowest = np.minimum.accumulate(np.where(fallen, slopes, np.inf), axis=1)
    return float(np.mean(broken | (slopes > 1.01 * lowest).any(axis=1)))
