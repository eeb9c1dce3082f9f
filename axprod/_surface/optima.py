"""Searches on a surface: the best inputs at given prices, the peaks along a ray, and the points of an isoquant.

The best inputs are those that make most from a budget, or those that reach an output most cheaply.

Both search over cost shares. Convex isoquants make either problem quasi-concave, so a tangency is the global optimum.
Where there is none, as at a corner or a kink, the ellipsoid method finds it: the marginal products at any point rule
out half of what is left.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._arrays import TINY, Array, in_chunks, row_sums, segment_of
from .isoquants import radii_of, split_mix
from .joint import Joint
from .margins import isoquant_slopes
from .surface import AnySurface, LinearCurve, PowerCurve, Profile, Surface, bisect_logs, index_at_level
from .terms import Perturbed

# Maps cost shares, and the row of the problem that each belongs to, to inputs and a score to be maximised.
Plan = Callable[[Array, Array], tuple[Array, Array]]

# Criteria of size, output and slope. On an S-shaped ray each rises and then falls.
Criterion = Callable[[Array, Array, Array], Array]
_TIE = 1e-11
# Peaks are interpolated between this many rays, or in a bootstrap draw this many. The first may miss by this, in logs.
RAYS = 2000
RAYS_IN_A_DRAW = 250
_MISS = 2e-4
_BROYDEN_STEPS = 25
# Cost shares this uneven, in logs, are on their way to a corner.
_FAR_ODDS = 20.0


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
    if not isinstance(surface, Surface):
        return _or_a_corner(plan, rows, np.array([_at_random(plan, row, count) for row in rows.tolist()]))
    x = in_chunks(partial(_tangency, surface, prices, plan), rows)
    if len(left := np.flatnonzero(np.isnan(x[:, 0]))):
        radii = np.ones(len(left))
        found = _ellipsoid(surface, prices[left], lambda shares, own: plan(shares, left[own]), even[left], radii, 40)
        x[left] = _or_a_corner(plan, left, found)
    return x


def _or_a_corner(plan: Plan, rows: Array, shares: Array) -> Array:
    """The inputs of these shares, unless one input alone does better. A search only comes near such a corner."""
    x, best = plan(shares, rows)
    for corner in np.eye(shares.shape[1]):
        alone, score = plan(corner + 0 * shares, rows)
        x = np.where((score > best)[:, None], alone, x)
        best = np.maximum(best, score)
    return x


def _tangency(surface: Surface, prices: Array, plan: Plan, rows: Array) -> Array:
    """The inputs at which marginal products are in the ratios of the prices, or NaN where none are found.

    This is Broyden's method in the log odds of the cost shares. Its first step would be exact for a Cobb-Douglas.
    """
    free = prices.shape[1] - 1
    found = np.full((len(rows), free + 1), np.nan)
    going: Array = np.arange(len(rows))
    odds, steps, before = np.zeros((3, len(rows), free))
    inverses: Array = np.tile(np.eye(free), (len(rows), 1, 1))
    for _ in range(_BROYDEN_STEPS):
        shares = np.column_stack([np.exp(odds), np.ones(len(odds))])
        x, scores = plan(shares / row_sums(shares)[:, None], rows[going])
        slopes = isoquant_slopes(surface, np.where(np.isfinite(scores)[:, None], x, 1.0)) / prices[rows[going]]
        logs = np.log(slopes + TINY)
        gaps = logs[:, :-1] - logs[:, -1:]
        usable = np.isfinite(scores) & (row_sums(np.abs(odds)) < _FAR_ODDS)
        solved = usable & (row_sums(np.abs(gaps)) < 1e-10)
        found[going[solved]] = x[solved]
        leaning = np.einsum("ij,ijk->ik", steps, inverses)
        missed = steps - np.einsum("ijk,ik->ij", inverses, before - gaps)
        curvatures = row_sums(leaning * (before - gaps))
        inverses += missed[:, :, None] * (leaning / np.where(curvatures > 1e-100, curvatures, np.inf)[:, None])[:, None]
        steps = np.clip(np.einsum("ijk,ik->ij", inverses, gaps), -2, 2)
        going, odds, steps, before, inverses = (
            part[usable & ~solved] for part in (going, odds + steps, steps, gaps, inverses)
        )
        if not len(going):
            break
    return found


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


def average_product(size: Array, output: Array, slope: Array) -> Array:
    return output / size


def marginal_product(size: Array, output: Array, slope: Array) -> Array:
    return slope


def peak(
    surface: AnySurface | Joint, x: Array, criterion: Criterion, bounds: Array, rays: int = RAYS
) -> tuple[Array, Array]:
    """The aggregate input within `bounds` where `criterion` peaks on each row's ray, and whether that is inside.

    On a flat top it is the middle. For a cost it is where the criterion is least. With two shapes or two inputs, one
    number sets a ray's peak. Many rows' are then interpolated between so many `rays`, wherever those lie on a smooth
    curve.
    """
    inner = surface.surface if isinstance(surface, Joint) else surface
    smooth = isinstance(inner, Surface) and isinstance(inner.curve, PowerCurve)
    inputs = surface.kind.inputs(x)
    if len(x) <= 4 * rays or not smooth or 2 not in (len(inner.isoquants.shapes), inputs.shape[1]):
        found = _peaks(surface, x, criterion, bounds)
        return np.exp(found[:, 0]), found[:, 1] > 0
    shapes, mix = inner.isoquants.shapes, split_mix(inputs)[1]
    ratios = np.diff(np.log(radii_of(shapes, mix) if len(shapes) == 2 else mix))[:, 0]
    # Rays at the extremes lie furthest apart, so the ranks crowd there.
    ranks = (len(x) - 1) * (1 - np.cos(np.linspace(0, np.pi, rays))) / 2
    chosen = np.argsort(ratios)[np.unique(ranks.round().astype(int))]
    known = _peaks(surface, x[chosen], criterion, bounds)
    found = np.column_stack([np.interp(ratios, ratios[chosen], values) for values in known.T])
    # Each ray is checked against the line through its neighbours.
    places = ratios[chosen]
    passed = ((places[1:-1] - places[:-2]) / (places[2:] - places[:-2] + TINY))[:, None]
    misses = np.abs(known[1:-1] - known[:-2] - passed * (known[2:] - known[:-2])).max(axis=1)
    rough = np.pad(misses > _MISS * (RAYS / rays) ** 2, 1, constant_values=True)
    apart = (rough[1:] | rough[:-1])[segment_of(places, ratios)]
    if apart.any():
        found[apart] = _peaks(surface, x[apart], criterion, bounds)
    return np.exp(found[:, 0]), found[:, 1] > 0.5


def _peaks(surface: AnySurface | Joint, x: Array, criterion: Criterion, bounds: Array) -> Array:
    """A column for the log aggregate input, and one for whether it is inside."""
    whole = isinstance(surface, Surface | Joint)
    search = partial(_search_peak, criterion=criterion, sign=surface.kind.sign)
    grid = np.linspace(np.log(bounds[0]), np.log(bounds[1]), 49 if whole else 257)
    if isinstance(surface, Surface) and isinstance(surface.curve, LinearCurve):
        pieces = np.log(surface.curve.nodes[1:] + surface.curve.nodes[:-1]) - np.log(2)
        grid = np.union1d(grid, pieces[(pieces > grid[0]) & (pieces < grid[-1])])
    if whole and surface.isoquants.homothetic:
        return np.repeat(search(surface.along(np.ones((1, x.shape[1]))), grid), len(x), axis=0)
    return in_chunks(lambda rows: search(surface.along(rows), grid), x, 2048)


def _search_peak(profile: Profile, grid: Array, criterion: Criterion, sign: float) -> Array:
    def score(logs: Array) -> Array:
        return sign * np.log(np.maximum(criterion(*profile(np.exp(logs))), TINY))

    logs = grid[None]
    values = score(logs)
    edges = values[:, [0, -1]]
    top = values.max(axis=1)
    rows = np.arange(len(values))
    best = grid[values.argmax(axis=1)]
    for _ in range(8):
        logs = np.broadcast_to(logs, values.shape)
        tied = values >= values.max(axis=1, keepdims=True) - _TIE
        first = tied.argmax(axis=1)
        last = tied.shape[1] - 1 - tied[:, ::-1].argmax(axis=1)
        better = values.max(axis=1) >= top - _TIE
        best = np.where(better, (logs[rows, first] + logs[rows, last]) / 2, best)
        top = np.maximum(top, values.max(axis=1))
        low = logs[rows, np.maximum(first - 1, 0)]
        high = logs[rows, np.minimum(last + 1, tied.shape[1] - 1)]
        logs = np.linspace(low, high, 9, axis=1)
        values = score(logs)
    inside = top > edges.max(axis=1) + 1e-8
    return np.column_stack(
        [np.where(inside, best, np.where(edges[:, 1] > edges[:, 0] + 1e-8, grid[-1], grid[0])), inside]
    )


def isoquant_slice(
    surface: AnySurface, anchor: Array, pair: tuple[int, int], ratios: Array, count: int, level: float
) -> Array:
    """Points that yield `level`, from the highest to the lowest log ratio of the pair's second input to its first."""
    rest = anchor.copy()
    directions = np.zeros((count, len(anchor)))
    rest[list(pair)] = 0.0
    directions[:, list(pair)] = np.exp(np.outer(np.linspace(ratios[1], ratios[0], count), [-0.5, 0.5]))
    if rest.any() and surface.output(rest[None])[0] >= level:
        return directions[:0]
    lengths = bisect_logs(lambda scale: surface.output(rest + scale[:, None] * directions) >= level, count)
    return rest + lengths[np.isfinite(lengths), None] * directions[np.isfinite(lengths)]
