"""Split log residuals e into half-normal inefficiency and normal noise (Aigner, Lovell and Schmidt 1977):

    e = α + v - u,        v ~ N(0, σ_v²),        u ~ |N(0, σ_u²)|,

by maximum likelihood. Unlike in the source, α and log σ_v are linear in log size. Only skewness tells u from v.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtri_exp

from .._arrays import Array, group_sums

_HALF = np.sqrt(2 / np.pi)
# Without a floor, the likelihood of a small sample can peak where there is no noise at all.
_LEAST_NOISE = 0.02


@dataclass(frozen=True)
class Inefficiency:
    """Given its residual, a row's inefficiency is a normal of this `mean` and `sd`, cut off at zero.

    `scale` is that of the half-normal, with standard error `scale_se`. `noise` is the sd of each row's noise.
    """

    mean: Array
    sd: Array
    scale: float
    scale_se: float
    noise: Array

    def expected(self) -> Array:
        """Of exp(-inefficiency), as in Battese and Coelli (1988)."""
        ratio = self.mean / self.sd
        return np.minimum(np.exp(self.sd**2 / 2 - self.mean + log_ndtr(ratio - self.sd) - log_ndtr(ratio)), 1.0)

    def quantile(self, level: float) -> Array:
        """Of exp(-inefficiency), as in Horrace and Schmidt (1996)."""
        above = np.log(level) + log_ndtr(self.mean / self.sd)
        return np.exp(-np.maximum(self.mean - self.sd * ndtri_exp(above), 0))

    def spread(self) -> Array:
        """The sd of exp(-inefficiency)."""
        ratio = self.mean / self.sd
        square = np.exp(2 * self.sd**2 - 2 * self.mean + log_ndtr(ratio - 2 * self.sd) - log_ndtr(ratio))
        return np.sqrt(np.maximum(square - self.expected() ** 2, 0))


def _columns(sizes: Array) -> Array:
    return np.column_stack([np.ones(len(sizes)), np.clip((sizes - sizes.mean()) / (sizes.std() + 1e-12), -3, 3)])


def _detrended(logs: Array, columns: Array, weights: Array) -> Array:
    root = np.sqrt(weights)
    return logs - columns @ np.linalg.lstsq(columns * root[:, None], logs * root, rcond=None)[0]


def skewness(logs: Array, sizes: Array, weights: Array, groups: Array) -> tuple[float, float]:
    """That of the residuals, and its standard error, clustered by group."""
    residuals = _detrended(logs, _columns(sizes), weights)
    z = residuals / np.sqrt(np.average(residuals**2, weights=weights) + 1e-24)
    skew = float(np.average(z**3, weights=weights))
    scores = weights * (z**3 - 3 * z - skew - 1.5 * skew * (z**2 - 1)) / weights.sum()
    return skew, float(np.linalg.norm(np.bincount(groups, scores)))


def _likelihood(coefficients: Array, logs: Array, columns: Array) -> tuple[Array, Array]:
    """Each row's log likelihood and its derivatives, by the frontier, the log noise and the log scale."""
    errors = logs - columns @ coefficients[:2]
    scale = np.exp(coefficients[4])
    free = np.exp(columns @ coefficients[2:4])
    noise = free + _LEAST_NOISE
    total = noise**2 + scale**2
    tilt = scale / noise / np.sqrt(total)
    cut = -errors * tilt
    tail = log_ndtr(-errors * tilt)
    hazard = np.exp(-(cut**2) / 2 - tail) / np.sqrt(2 * np.pi)
    excess = (errors**2 / total - 1) / total
    by_frontier = errors / total + hazard * tilt
    by_noise = (noise * excess - hazard * cut * (1 / noise + noise / total)) * free
    by_scale = scale**2 * excess + hazard * cut * noise**2 / total
    slopes = np.column_stack([by_frontier[:, None] * columns, by_noise[:, None] * columns, by_scale])
    return tail - np.log(total) / 2 - errors**2 / total / 2, slopes


def split_residuals(logs: Array, sizes: Array, weights: Array, groups: Array) -> Inefficiency:
    """By maximum likelihood, from StoNED's method of moments. The residuals must be skewed to the left."""
    columns = _columns(sizes)
    weights = weights / weights.sum()
    logs = _detrended(logs, columns, weights)
    unit = np.sqrt(weights @ logs**2)
    logs = logs / unit
    scale = min(np.cbrt(weights @ logs**3 / (_HALF * (1 - 4 / np.pi))), 1.6)
    start = np.array([_HALF * scale, 0, np.log(1 - (1 - _HALF**2) * scale**2) / 2, 0, np.log(scale)])

    def objective(coefficients: Array) -> tuple[float, Array]:
        values, slopes = _likelihood(coefficients, logs, columns)
        return -float(weights @ values), -weights @ slopes

    bounds = [(-10, 10), (-10, 10), (-8, 2), (-2, 2), (-8, 2)]
    found = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-13}).x
    curvature = np.array([objective(found + step)[1] - objective(found - step)[1] for step in 1e-5 * np.eye(5)]) / 2e-5
    scores = group_sums(groups, weights[:, None] * _likelihood(found, logs, columns)[1]) @ np.linalg.pinv(curvature)[4]
    scale = unit * np.exp(found[4])
    noise = unit * (np.exp(columns @ found[2:4]) + _LEAST_NOISE)
    share = scale**2 / (scale**2 + noise**2)
    mean = -unit * (logs - columns @ found[:2]) * share
    return Inefficiency(mean, noise * np.sqrt(share), float(scale), float(scale * np.linalg.norm(scores)), noise)
