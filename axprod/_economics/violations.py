"""At which rows a surface breaks the axioms."""

from __future__ import annotations

from functools import partial
from itertools import combinations

import numpy as np

from .._arrays import TINY, Array, in_chunks, spread_rows
from .._surface.polynomial import LogPolynomial
from .._surface.sides import sign_of, sized
from .._surface.surface import AnySurface

_ROUNDING = 1e-9
_STEP = 0.05


def violations(surface: LogPolynomial, x: Array) -> dict[str, float]:
    """The share of rows with a negative elasticity, with an isoquant that is not convex there, whose ray turns from
    concave to convex among the observed sizes, and with any of these. With sides, likewise for their axioms.
    """
    logs = np.log(x[(x > 0).all(axis=1)])
    sizes = sized(logs, surface.sides).mean(axis=1)
    broken = in_chunks(partial(_broken, surface, np.linspace(sizes.min(), sizes.max(), 13)), logs)
    shares = map(float, [*broken.mean(axis=0), broken.any(axis=1).mean()])
    names = ["monotone", "convex_isoquants", "s_shape"]
    if surface.sides is not None:
        names = [*(["monotone", "concave_prices", "u_shape"] if surface.sides.cost else names), "convex_outputs"]
    return dict(zip([*names, "any"], shares, strict=True))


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
    sides = surface.sides
    sign = sign_of(sides)
    slopes = surface.elasticities(logs)
    hessian = surface.hessian(logs)
    bulges = [_bulges(slopes, hessian, slice(None) if sides is None else sides.factors)]
    if sides is not None:
        # More of an output lowers the fitted over the given outputs, and raises cost.
        bulges.append(_bulges(sign * slopes, sign * hessian, sides.outputs))
        slopes[:, sides.outputs] *= -sign
    grows = np.arange(logs.shape[1]) < sized(logs, sides).shape[1]
    # On a ray, log output is a polynomial in log size, which a few sizes determine.
    nodes = np.linspace(-1, 1, surface.exponents.sum(axis=1).max() + 1)
    mixes = logs - grows * sized(logs, sides).mean(axis=1, keepdims=True)
    heights = [surface.derivative(mixes + node * grows) for node in nodes]
    ray = np.polynomial.polynomial.polyfit(nodes, heights, len(nodes) - 1)
    first, second = (np.polynomial.polynomial.polyval(sizes, np.polynomial.polynomial.polyder(ray, k)) for k in (1, 2))
    bends = sign * (second + first * (first - 1))
    wrong = np.maximum.accumulate(bends < -_ROUNDING, axis=1) & (bends > _ROUNDING)
    return np.column_stack([slopes.min(axis=1) < -_ROUNDING, bulges[0], wrong.any(axis=1), *bulges[1:]])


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
