"""How far a surface is from the axioms, and at which rows a parametric one breaks them."""

from __future__ import annotations

from functools import partial
from itertools import combinations

import numpy as np

from .._arrays import TINY, Array, in_chunks, spread_rows
from .isoquants import split_mix
from .joint import CostSurface, Joint
from .kinds import moved_on_ray
from .polynomial import LogPolynomial
from .surface import AnySurface, bisect_logs, index_at_level

_ROUNDING = 1e-9
_STEP = 0.05


def s_shape_violation(size: Array, output: Array, floor: float = 0.0) -> float:
    """The worst concave bulge followed by a convex sag, relative to output where the sag ends.

    An S-shaped curve has no such pair. The smaller of the two is how far the curve, cut off anywhere,
    is from being convex and then concave.
    """
    slopes = np.diff(output) / np.diff(size)
    curvatures = np.diff(slopes)
    noise = 1e-9 * np.maximum(slopes[1:], slopes[:-1])
    if not np.any(np.maximum.accumulate(curvatures < -noise) & (curvatures > noise)):
        return 0.0
    count = len(size)
    first, last = np.triu_indices(count, 2)
    chord = (output[last] - output[first]) / (size[last] - size[first])
    above = output - output[first, None] - chord[:, None] * (size - size[first, None])
    above *= (np.arange(count) > first[:, None]) & (np.arange(count) < last[:, None])
    bulge = np.zeros((count, count))
    sag = np.zeros((count, count))
    bulge[first, last] = above.max(axis=1)
    sag[first, last] = -above.min(axis=1)
    # A bulge that ends one node into the sag still counts, or a coarse grid would understate the pair.
    before = np.maximum.accumulate(bulge.max(axis=0))
    before = np.append(before[1:], before[-1])
    return float(np.max(np.minimum(before[:, None], sag) / np.maximum(output, max(floor, 1e-200))))


def _scatter(points: Array, rng: np.random.Generator) -> Array:
    x = points[rng.integers(len(points), size=2000)]
    return (x + 1e-4 * points.mean(axis=0)) * np.exp(rng.normal(0, 0.5, x.shape) + rng.normal(0, 0.7, (len(x), 1)))


def _raised(x: Array, rng: np.random.Generator) -> Array:
    return x * (1 + (rng.random(x.shape) < 0.6) * 10 ** rng.uniform(-3, 0, x.shape))


def _turned(x: Array, rng: np.random.Generator) -> Array:
    """Rows of another mix, near or far."""
    return x * np.exp(rng.normal(size=x.shape) * 10 ** rng.uniform(-1.5, 0.3, (len(x), 1)))


def _fall(before: Array, after: Array, floor: float = 1e-200) -> float:
    return float(np.max((before - after) / np.maximum(before, floor), initial=0.0))


def audit(surface: AnySurface | Joint, points: Array) -> dict[str, float]:
    """The worst relative violation of each axiom found on a fixed scatter around `points`."""
    rng = np.random.default_rng(0)
    x = _scatter(points, rng)
    if isinstance(surface, Joint):
        return _of_costs(surface, x, rng) if isinstance(surface, CostSurface) else _of_outputs(surface, points, x, rng)
    output = surface.output(x)
    floor = max(1e-3 * float(np.median(output)), 1e-200)
    raised = _raised(x, rng)
    mixes = split_mix(_turned(x, rng))[1]
    z = np.minimum(index_at_level(surface, mixes, output), 1e3 * surface.isoquants.index(x))
    partner = mixes * surface.isoquants.size(mixes, z[:, None])
    between = x + rng.random((len(x), 1)) * (partner - x)
    sizes = np.linspace(0, 1, 49)
    return {
        "monotone": _fall(output, surface.output(raised), floor),
        "convex_isoquants": _fall(np.minimum(output, surface.output(partner)), surface.output(between), floor),
        "s_shape": max(s_shape_violation(sizes, surface.output(np.outer(sizes, 2 * end)), floor) for end in x[:120]),
    }


def _of_outputs(surface: Joint, points: Array, x: Array, rng: np.random.Generator) -> dict[str, float]:
    inputs, outputs = np.hsplit(x, [surface.kind.ray.stop])

    def distance(outputs: Array) -> Array:
        return outputs.mean(axis=1) / (surface.output(np.hstack([inputs, outputs])) + 1e-200)

    found = audit(surface.surface, points[:, surface.kind.factors])
    other = _turned(outputs, rng)
    return found | {
        "monotone": max(found["monotone"], _fall(distance(outputs), distance(_raised(outputs, rng)))),
        "convex_outputs": _fall(distance(outputs + other), distance(outputs) + distance(other)),
    }


def _of_costs(surface: Joint, x: Array, rng: np.random.Generator) -> dict[str, float]:
    outputs, prices = np.hsplit(x, [surface.kind.ray.stop])

    def cost(outputs: Array, prices: Array) -> Array:
        return surface.output(np.hstack([outputs, prices]))

    here = cost(outputs, prices)
    other_prices = _turned(prices, rng)
    partner = _turned(outputs, rng)
    partner *= bisect_logs(lambda factor: cost(factor[:, None] * partner, prices) >= here, len(x))[:, None]
    sizes = np.linspace(0, 1, 49)
    rays = (surface.output(moved_on_ray(end[None], np.outer(sizes, 2 * end[: outputs.shape[1]]))) for end in x[:120])
    between = cost((outputs + partner) / 2, prices)
    return {
        "monotone": _fall(here, surface.output(_raised(x, rng))),
        "concave_prices": _fall((here + cost(outputs, other_prices)) / 2, cost(outputs, (prices + other_prices) / 2)),
        "convex_outputs": _fall(between, np.maximum(here, cost(partner, prices))),
        # Output is S-shaped in cost.
        "u_shape": max(s_shape_violation(ray, sizes) for ray in rays),
    }


def violations(surface: LogPolynomial, x: Array) -> dict[str, float]:
    """The share of rows with a negative elasticity, with an isoquant that is not convex there, whose ray turns from
    concave to convex among the observed sizes, and with any of these. Costs and several outputs have their own axioms.
    """
    logs = np.log(x[(x > 0).all(axis=1)])
    sizes = logs[:, surface.kind.ray].mean(axis=1)
    broken = in_chunks(partial(_broken, surface, np.linspace(sizes.min(), sizes.max(), 13)), logs)
    shares = map(float, [*broken.mean(axis=0), broken.any(axis=1).mean()])
    return dict(zip([*surface.kind.axioms, "any"], shares, strict=True))


def _bulges(slopes: Array, hessian: Array, block: slice) -> Array:
    """Where a function is not quasi-concave in a block of columns, from the derivatives of its log in their logs.

    Along a level curve its second derivatives, in relative changes, must not be positive. A cost is homogeneous in
    prices, so for it that is concavity.
    """
    slopes = slopes[:, block]
    unit = np.eye(slopes.shape[1])
    direction = slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300)
    along = unit - direction[:, :, None] * direction[:, None]
    curvatures = np.linalg.eigvalsh(along @ (hessian[:, block, block] - slopes[:, :, None] * unit) @ along)
    return curvatures.max(axis=1, initial=0.0) > _ROUNDING


def _broken(surface: LogPolynomial, sizes: Array, logs: Array) -> Array:
    kind = surface.kind
    sign = kind.sign
    slopes = surface.elasticities(logs)
    hessian = surface.hessian(logs)
    bulges = [_bulges(slopes, hessian, kind.factors)]
    if "convex_outputs" in kind.axioms:
        # More of an output lowers the fitted over the given outputs, and raises cost.
        bulges.append(_bulges(sign * slopes, sign * hessian, kind.outputs))
        slopes[:, kind.outputs] *= -sign
    grows = np.arange(logs.shape[1]) < logs[:, kind.ray].shape[1]
    # On a ray, log output is a polynomial in log size, which a few sizes determine.
    nodes = np.linspace(-1, 1, surface.exponents.sum(axis=1).max() + 1)
    mixes = logs - grows * logs[:, kind.ray].mean(axis=1, keepdims=True)
    heights = [surface.derivative(mixes + node * grows) for node in nodes]
    ray = np.polynomial.polynomial.polyfit(nodes, heights, len(nodes) - 1)
    first, second = (np.polynomial.polynomial.polyval(sizes, np.polynomial.polynomial.polyder(ray, k)) for k in (1, 2))
    curvatures = sign * (second + first * (first - 1))
    wrong = np.maximum.accumulate(curvatures < -_ROUNDING, axis=1) & (curvatures > _ROUNDING)
    return np.column_stack([slopes.min(axis=1) < -_ROUNDING, bulges[0], wrong.any(axis=1), *bulges[1:]])


def share_broken(surface: AnySurface, x: Array, index_range: Array) -> float:
    """The share of rows at which any surface breaks an axiom, from its outputs alone. `index_range` bounds the rays."""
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
    sizes = surface.isoquants.size(x, np.geomspace(index_range[0], index_range[1], 25)[None])
    outputs = np.column_stack([surface.output(size[:, None] * x / x.mean(axis=1, keepdims=True)) for size in sizes.T])
    slopes = np.diff(outputs, axis=1) / np.diff(sizes, axis=1)
    fallen = np.maximum.accumulate(slopes < 0.99 * np.maximum.accumulate(slopes, axis=1), axis=1)
    lowest = np.minimum.accumulate(np.where(fallen, slopes, np.inf), axis=1)
    return float(np.mean(broken | (slopes > 1.01 * lowest).any(axis=1)))
