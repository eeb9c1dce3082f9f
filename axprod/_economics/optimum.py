"""The best allocation of a budget, and the cheapest way to an output.

Both search over cost shares. Convex isoquants make either problem quasi-concave, so the marginal
products at any point rule out half of what is left, and the ellipsoid method finds the global optimum.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array, row_sums
from .._surface.margins import isoquant_slopes
from .._surface.shapes import split_mix
from .._surface.surface import AnySurface, Surface, index_at_level
from .._surface.terms import Perturbed

# Maps rows of cost shares to inputs and a score to be maximised.
Plan = Callable[[Array], tuple[Array, Array]]


def best_allocation(surface: Any, prices: Array, budget: float) -> Array:
    def plan(shares: Array) -> tuple[Array, Array]:
        x = budget * shares / prices
        return x, surface.isoquants.index(x) if isinstance(surface, Surface) else surface.output(x)

    near = best_allocation(surface.base, prices, budget) if isinstance(surface, Perturbed) else None
    return _search(surface, prices, plan, near)


def cheapest_inputs(surface: Any, prices: Array, output: float) -> Array:
    """Infinite if no inputs reach `output`."""
    base = surface.base if isinstance(surface, Perturbed) else surface
    common = index_at_level(base, 1 / prices[None], output) if isinstance(base, Surface) else None

    def plan(shares: Array) -> tuple[Array, Array]:
        mix = split_mix(shares / prices)[1]
        z = index_at_level(surface, mix, output) if common is None else np.repeat(common, len(mix))
        z = surface.index_near(mix, z, output) if isinstance(surface, Perturbed) else z
        x = (
            mix
            * np.where(np.isfinite(z), surface.isoquants.size(mix, np.minimum(z, 1e100)[:, None])[:, 0], np.inf)[
                :, None
            ]
        )
        return x, -(x @ prices)

    return _search(surface, prices, plan, None if base is surface else cheapest_inputs(base, prices, output))


def _search(surface: AnySurface, prices: Array, plan: Plan, near: Array | None) -> Array:
    count = len(prices)
    if near is not None and count > 1 and np.isfinite(near).all():
        # A draw keeps no axiom far from the data, so its optimum is sought `near` that of its base.
        start = np.maximum(near * prices / (near @ prices), 1e-3)
        x, scores = plan(_ellipsoid(surface, prices, plan, start[:-1] / start.sum(), 0.7 * start.min(), 8))
        return x[np.argmax(scores)]
    rng = np.random.default_rng(0)
    shares = np.vstack([np.eye(count), rng.dirichlet(np.ones(count), 4000)])
    x, scores = plan(shares)
    if count == 1 or not np.isfinite(scores.max()):
        return x[np.argmax(scores)]
    if isinstance(surface, Surface):
        polished = _ellipsoid(surface, prices, plan, np.full(count - 1, 1 / count), 1.0, 40)
    else:
        # Between rays these surfaces need not be quasi-concave, so several starts close in at random.
        polished = shares[np.argsort(-scores)[:8]]
        for width in 0.2 * 0.8 ** np.arange(70):
            tried = np.abs(polished[:, None] + width * rng.normal(size=(len(polished), 20 * count, count)))
            tried = np.concatenate([polished[:, None], tried / row_sums(tried)[:, :, None]], axis=1)
            polished = tried[
                np.arange(len(tried)), plan(tried.reshape(-1, count))[1].reshape(len(tried), -1).argmax(axis=1)
            ]
    x, scores = plan(np.vstack([polished, shares[np.argmax(scores)]]))
    return x[np.argmax(scores)]


def _ellipsoid(surface: AnySurface, prices: Array, plan: Plan, centre: Array, radius: float, effort: int) -> Array:
    """The feasible centres of shrinking ellipsoids over all cost shares but the last."""
    free = len(prices) - 1
    axes = radius * np.eye(free)
    visited = []
    stretch = free / np.sqrt(free**2 - 1) if free > 1 else 1.0
    for _ in range(effort * free * (free + 1)):
        shares = np.append(centre, 1 - centre.sum())
        if shares.min() <= 0:
            uphill = np.eye(len(shares))[np.argmin(shares)]
        else:
            visited.append(shares)
            uphill = isoquant_slopes(surface, plan(shares[None])[0])[0] / prices
        direction = axes.T @ (uphill[:-1] - uphill[-1])
        if np.linalg.norm(direction) <= 1e-13 * np.abs(uphill).max():
            break
        direction /= np.linalg.norm(direction)
        centre = centre + axes @ direction / (free + 1)
        axes = stretch * axes + (free / (free + 1) - stretch) * np.outer(axes @ direction, direction)
    return np.array(visited)
