"""The true technology of the synthetic cardboard firms, in employee-months and 10,000 yen of 2000.

Output y solves (y^a / A(x))^r + (y^b / B(x))^r = 1 with a < 1 < b and r > 1, where A is a labour-heavy and B a
capital-heavy Cobb-Douglas. The left side falls with each input and is convex in them, and along a ray the curvature
of size in output changes sign once. So the axioms hold exactly. No estimator in the package has this form.
"""

from __future__ import annotations

import numpy as np
from scipy.special import softmax

from .._arrays import Array

_POWERS = np.array([0.67, 1.167])
_SHARPNESS = 4.0
_LABOUR_SHARES = np.array([0.82, 0.4])
_LOG_LEVELS = np.array([0.0, 0.54])
# The units of labour, capital and output in the equation.
_UNITS = 600.0, 30_000.0, 35_000.0


def _solve(labour: Array, capital: Array) -> tuple[Array, Array]:
    """Log output, and the logs of A and B."""
    first, second = (
        np.log(np.maximum(x / unit, 1e-300))[..., None] for x, unit in ((labour, _UNITS[0]), (capital, _UNITS[1]))
    )
    cores = _LOG_LEVELS + _LABOUR_SHARES * first + (1 - _LABOUR_SHARES) * second
    logs = (cores / _POWERS).min(axis=-1)
    # The equation is convex in log output, so Newton's method converges from above.
    for _ in range(12):
        terms = np.exp(_SHARPNESS * (_POWERS * logs[..., None] - cores))
        logs = logs - (terms.sum(axis=-1) - 1) / (_SHARPNESS * terms @ _POWERS)
    return logs, cores


def output(labour: Array, capital: Array) -> Array:
    return np.where(labour * capital == 0, 0.0, _UNITS[2] * np.exp(_solve(labour, capital)[0]))


def economics(labour: Array, capital: Array) -> tuple[Array, Array, Array, Array]:
    """Output, the elasticity of scale, the MRTS, and output at the most productive scale."""
    logs, cores = _solve(labour, capital)
    terms = softmax(_SHARPNESS * (_POWERS * logs[:, None] - cores), axis=1)
    share = terms @ _LABOUR_SHARES
    low, high = _POWERS
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        peak = _UNITS[2] * np.exp(
            (np.log((1 - low) / (high - 1)) / _SHARPNESS + cores[:, 1] - cores[:, 0]) / (high - low)
        )
        return output(labour, capital), 1 / (terms @ _POWERS), share / (1 - share) * capital / labour, peak
