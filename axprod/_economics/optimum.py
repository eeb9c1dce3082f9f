"""The best allocation of a budget, and the cheapest way to an output, for each of some rows of prices.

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
from .._surface.surface import Surface, index_at_level
from .._surface.terms import Perturbed

# Maps cost shares, and the row of the problem that each belongs to, to inputs and a score to be maximised.
Plan = Callable[[Array, Array], tuple[Array, Array]]


def best_allocation(surface: Any, prices: Array, budgets: Array) -> Array:
    def plan(shares: Array, rows: Array) -> tuple[Array, Array]:
        x = budgets[rows, None] * shares / prices[rows]
        return x, surface.isoquants.index(x) if isinstance(surface, Surface) else surface.output(x)

    near = best_allocation(surface.base, prices, budgets) if isinstance(surface, Perturbed) else None
    return _search(surface, prices, plan, near)


def cheapest_inputs(surface: Any, prices: Array, outputs: Array) -> Array:
    """Infinite where no inputs reach the output."""
    base = surface.base if isinstance(surface, Perturbed) else surface
    common = index_at_level(base, 1 / prices, outputs) if isinstance(base, Surface) else None

    def plan(shares: Array, rows: Array) -> tuple[Array, Array]:
        mix = split_mix(shares / prices[rows])[1]
        z = index_at_level(surface, mix, outputs[rows]) if common is None else common[rows]
        z = surface.index_near(mix, z, outputs[rows]) if isinstance(surface, Perturbed) else z
        size = surface.isoquants.size(mix, np.minimum(z, 1e100)[:, None])
        x = mix * np.where(np.isfinite(z)[:, None], size, np.inf)
        return x, -row_sums(x * prices[rows])

    return _search(surface, prices, plan, None if base is surface else cheapest_inputs(base, prices, outputs))


def _search(surface: Any, prices: Array, plan: Plan, near: Array | None) -> Array:
    rows = np.arange(len(prices))
    count = prices.shape[1]
    even = np.full(prices.shape, 1 / count)
    if count == 1:
        return plan(even, rows)[0]
    if near is not None:
        # A draw keeps no axiom far from the data, so its optimum is sought `near` that of its base.
        spent = np.where(np.isfinite(near), near * prices, 1.0)
        start = np.maximum(spent / row_sums(spent)[:, None], 1e-3)
        start /= row_sums(start)[:, None]
        return plan(_ellipsoid(surface, prices, plan, start, 0.7 * start.min(axis=1), 8), rows)[0]
    if isinstance(surface, Surface):
        found = _ellipsoid(surface, prices, plan, even, np.ones(len(rows)), 40)
    else:
        found = np.array([_at_random(plan, row, count) for row in range(len(rows))])
    # The search only comes near a corner.
    x, best = plan(found, rows)
    for corner in np.eye(count):
        alone, score = plan(corner + 0 * even, rows)
        x = np.where((score > best)[:, None], alone, x)
        best = np.maximum(best, score)
    return x


def _at_random(plan: Plan, row: int, count: int) -> Array:
    """Between rays the paper's surfaces need not be quasi-concave, so several starts close in at random."""
    rng = np.random.default_rng(0)

    def scores(shares: Array) -> Array:
        return plan(shares, np.full(len(shares), row))[1]

    shares = np.vstack([np.eye(count), rng.dirichlet(np.ones(count), 4000)])
    best = shares[np.argsort(-scores(shares))[:8]]
    for width in 0.2 * 0.8 ** np.arange(70):
        tried = np.abs(best[:, None] + width * rng.normal(size=(len(best), 20 * count, count)))
        tried = np.concatenate([best[:, None], tried / row_sums(tried)[:, :, None]], axis=1)
        best = tried[np.arange(len(tried)), scores(tried.reshape(-1, count)).reshape(len(tried), -1).argmax(axis=1)]
    return best[np.argmax(scores(best))]


def _ellipsoid(surface: Any, prices: Array, plan: Plan, start: Array, radii: Array, effort: int) -> Array:
    """For each row, the best feasible centre of shrinking ellipsoids over all cost shares but the last."""
    free = prices.shape[1] - 1
    centres = start[:, :-1].copy()
    axes = radii[:, None, None] * np.eye(free)
    best = start.copy()
    best_scores = np.full(len(start), -np.inf)
    stretch = free / np.sqrt(free**2 - 1) if free > 1 else 1.0
    for _ in range(effort * free * (free + 1)):
        shares = np.column_stack([centres, 1 - row_sums(centres)])
        uphill = np.eye(free + 1)[shares.argmin(axis=1)]
        rows = np.flatnonzero(shares.min(axis=1) > 0)
        x, scores = plan(shares[rows], rows)
        # Near the optimum, scores differ by rounding alone, and the later centre is the nearer.
        better = np.isfinite(scores) & (scores >= best_scores[rows] - 1e-14 * np.abs(scores))
        best[rows[better]] = shares[rows[better]]
        best_scores[rows[better]] = scores[better]
        reached = np.isfinite(scores)
        uphill[rows[reached]] = isoquant_slopes(surface, x[reached]) / prices[rows[reached]]
        directions = np.einsum("ijk,ij->ik", axes, uphill[:, :-1] - uphill[:, -1:])
        lengths = np.linalg.norm(directions, axis=1)
        going = lengths > 1e-13 * np.abs(uphill).max(axis=1)
        if not going.any():
            break
        directions = directions[going] / lengths[going, None]
        moves = np.einsum("ijk,ik->ij", axes[going], directions)
        centres[going] += moves / (free + 1)
        axes[going] = stretch * axes[going] + (free / (free + 1) - stretch) * moves[:, :, None] * directions[:, None]
    return best
