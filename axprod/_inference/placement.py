"""Which smooth terms a sample gets, and how large each may plausibly be."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, spread_rows
from .._estimation.projection import whitening
from .._estimation.sample import Settings, Technology
from .._surface.polynomial import powers
from .._surface.terms import SmoothTerms, gain, log_index, mix_features

# The elasticity of scale may depart from the fit's by about this much, or by this share of the fit's own variation.
CURVE_SD, CURVE_SHARE = 0.25, 0.5
# It does so over this many standard deviations of log size, with 500 rows. More rows show finer detail.
WIDTH = 1.1
# A term across rays may change an input's elasticity by about this much, by its degree, within a standard deviation.
MIX_SDS = {1: 2.0, 2: 0.15, 3: 0.04, 4: 0.01}
_MOST_STEPS = 24


def place_terms(technology: Technology, settings: Settings, x: Array, importance: Array, rows: float) -> SmoothTerms:
    """`importance` is how much each point of `x` says about log output, and `rows` the effective number of them."""
    kept = spread_rows(x, 5000)
    surface, x, weights = technology.surface, x[kept], importance[kept] * x[kept].any(axis=1) + 1e-300
    u, inputs = log_index(surface, x), x.shape[1]
    u = np.maximum(u, np.quantile(u, 0.9) - 16)
    slope = gain(surface, u)
    # A stretch where output is flat says nothing of isoquants, and one where it is next to nothing says little at all.
    telling = weights * np.minimum(slope, 3) ** 2 + 1e-6 * weights
    shape = technology.parametric.get("") if settings.isoquants != "convex" and settings.method == "auto" else None
    moves = np.eye(inputs + 1)[1 : inputs + (settings.isoquants == "ces")]
    both = np.column_stack([u, mix_features(x, shape, moves)])
    mean = np.average(both, 0, telling)
    covariance = np.atleast_2d(np.cov(both.T, aweights=telling, ddof=0)) + 1e-4 * np.eye(both.shape[1])
    across = whitening(covariance[1:, 1:], np.sqrt(np.diag(covariance)[1:]))
    scaling = np.zeros((both.shape[1], 1 + across.shape[1]))
    scaling[0, 0], scaling[1:, 1:] = covariance[0, 0] ** -0.5, across
    exponents = _exponents(across.shape[1], settings, shape is not None)
    # Inputs that are nearly proportional vary too little in some direction, which must not pass for knowledge.
    spreads = 1 / np.linalg.norm(across, axis=0)
    reach = np.max((exponents[:, 1:] > 0) * spreads, axis=1, initial=0)
    sds = reach * np.array([MIX_SDS[degree] for degree in exponents.sum(axis=1)])
    if shape is not None:
        sds = np.where(exponents.sum(axis=1) == 1, 10.0, 4.0) * sds
    centres, width, along = (np.zeros(0), 1.0, np.zeros(0))
    if settings.returns != "constant":
        centres, width, along = _steps(
            u, slope, (gain(surface, u + 0.05) - gain(surface, u - 0.05)) / 0.1, weights, rows
        )
    return SmoothTerms(centres, width, mean, scaling, exponents, np.append(along, sds), shape, moves)


def _exponents(features: int, settings: Settings, parametric: bool) -> Array:
    exponents = powers(1 + features, 2 if parametric else 4 if features <= 1 else 3 if features <= 3 else 2)
    across = exponents[:, 1:].sum(axis=1)
    wanted = (across == 1) if parametric else (across > 0)
    return exponents[wanted & ((exponents[:, 0] == 0) | (not settings.homothetic))]


def _steps(u: Array, slope: Array, change: Array, weights: Array, rows: float) -> tuple[Array, float, Array]:
    def spread(values: Array) -> float:
        return float(np.sqrt(np.cov(values, aweights=weights, ddof=0))) + 1e-3

    order = np.argsort(u)
    ranks = np.cumsum(weights[order]) / weights.sum()
    low, high = u[order][np.minimum(np.searchsorted(ranks, [2e-4, 1 - 2e-4]), len(u) - 1)]
    width = WIDTH * spread(u) * (max(rows, 100) / 500) ** -0.1
    width = max(width, (high - low) / _MOST_STEPS)
    count = int(np.ceil((high - low) / width)) + 2
    centres = (low + high) / 2 + width * (np.arange(count) - (count - 1) / 2)
    return centres, float(width), np.append(10.0, np.full(count, max(CURVE_SD, CURVE_SHARE * spread(slope))))
