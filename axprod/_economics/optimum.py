"""The best allocation of a budget, and the cheapest way to an output.

Both search over cost shares. Convex isoquants make either problem quasi-concave, so the marginal
products at any point rule out half of what is left, and the ellipsoid method finds the global optimum.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._arrays import Array, row_sums
from .._surface.shapes import split_mix
from .._surface.surface import AnySurface, Surface, index_at_level

# Maps rows of cost shares to inputs and a score to be maximised.
Plan = Callable[[Array], tuple[Array, Array]]


def best_allocation(surface: AnySurface, prices: Array, budget: float) -> Array:
    def plan(shares: Array) -> tuple[Array, Array]:
        x = budget * shares / prices
        return x, surface.isoquants.index(x) if isinstance(surface, Surface) else surface.output(x)

    return _search(surface, prices, plan)


def cheapest_inputs(surface: AnySurface, prices: Array, output: float) -> Array:
    """Infinite if no inputs reach `output`."""
    common = index_at_level(surface, 1 / prices[None], output) if isinstance(surface, Surface) else None

    def plan(shares: Array) -> tuple[Array, Array]:
        mix = split_mix(shares / prices)[1]
        z = index_at_level(surface, mix, output) if common is None else np.repeat(common, len(mix))
        x = (
            mix
            * np.where(np.isfinite(z), surface.isoquants.size(mix, np.minimum(z, 1e100)[:, None])[:, 0], np.inf)[
                :, None
            ]
        )
        return x, -(x @ prices)

    return _search(surface, prices, plan)


def _search(surface: AnySurface, prices: Array, plan: Plan) -> Array:
    count = len(prices)
    rng = np.random.default_rng(0)
    shares = np.vstack([np.eye(count), rng.dirichlet(np.ones(count), 4000)])
    x, scores = plan(shares)
    if count == 1 or not np.isfinite(scores.max()):
        return x[np.argmax(scores)]
    if isinstance(surface, Surface):
        polished = _ellipsoid(surface, prices, plan)
    else:
        # Between rays these surfaces need not be quasi-concave, so several starts close in at random.
        polished = shares[np.argsort(-scores)[:8]]
        for width in 0.2 * 0.8 ** np.arange(70):
            near = np.abs(polished[:, None] + width * rng.normal(size=(len(polished), 20 * count, count)))
            near = np.concatenate([polished[:, None], near / row_sums(near)[:, :, None]], axis=1)
            polished = near[
                np.arange(len(near)), plan(near.reshape(-1, count))[1].reshape(len(near), -1).argmax(axis=1)
            ]
    x, scores = plan(np.vstack([polished, shares[np.argmax(scores)]]))
    return x[np.argmax(scores)]


def _ellipsoid(surface: Surface, prices: Array, plan: Plan) -> Array:
    """The feasible centres of shrinking ellipsoids over all cost shares but the last."""
    free = len(prices) - 1
    centre, axes, visited = np.full(free, 1 / len(prices)), np.eye(free), []
    stretch = free / np.sqrt(free**2 - 1) if free > 1 else 1.0
    for _ in range(40 * free * (free + 1)):
        shares = np.append(centre, 1 - centre.sum())
        if shares.min() <= 0:
            uphill = np.eye(len(shares))[np.argmin(shares)]
        else:
            visited.append(shares)
            uphill = surface.isoquants.gradient(plan(shares[None])[0])[0] / prices
        direction = axes.T @ (uphill[:-1] - uphill[-1])
        if np.linalg.norm(direction) <= 1e-13 * np.abs(uphill).max():
            break
        direction /= np.linalg.norm(direction)
        centre = centre + axes @ direction / (free + 1)
        axes = stretch * axes + (free / (free + 1) - stretch) * np.outer(axes @ direction, direction)
    return np.array(visited)
