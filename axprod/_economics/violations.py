"""At which rows a parametric surface breaks the axioms."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._arrays import Array, in_chunks
from .._surface.polynomial import LogPolynomial

_ROUNDING = 1e-9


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
    slopes, unit = surface.elasticities(logs), np.eye(logs.shape[1])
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
