"""From a fit of log output, or a robust one, to mean output: Duan's (1983) smearing estimator.

With fitted outputs μ and noise whose standard deviation is proportional to s, the factor is

    1 + Σ w (μ/s) (y - μ)/s  /  Σ w (μ/s)².

For s = μ that is Duan's mean of y/μ. Ours departs in one way: no row may move it by more than about a standard error.
"""

from __future__ import annotations

import numpy as np

from .._arrays import TINY, Array, robust_sd
from .._surface.polynomial import LogPolynomial
from .._surface.surface import Surface
from .sample import Sample, Technology


def smearing(sample: Sample, mean: Array, sd: Array) -> float:
    """The factor by which `mean` falls short of mean output, if the noise has standard deviations like `sd`."""
    weights = sample.weights * sample.x.any(axis=1)
    residuals = (sample.y - mean) / sd
    relative = mean / sd
    shortfall = (weights * relative) @ _bounded(residuals, weights) / (weights @ relative**2 + TINY)
    return max(1 + float(shortfall), 0.01)


def _bounded(residuals: Array, weights: Array) -> Array:
    bound = max(np.sqrt(len(residuals)), 10) * robust_sd(residuals, weights)
    return np.clip(residuals, -bound, bound)


def bounded_exp(noise: Array, weights: Array) -> Array:
    """exp ε, within that bound, for estimating E[exp ε]."""
    return 1 + _bounded(np.expm1(np.minimum(noise, 100)), weights)


def mean_exp(noise: Array, weights: Array) -> float:
    """That estimate, from the rows whose noise is known."""
    known = ~np.isnan(noise)
    return float(np.average(bounded_exp(noise[known], weights[known]), weights=weights[known]))


def levelled(
    sample: Sample, surface: Surface | LogPolynomial, logs: Array, coded: Array, absorbed: Array, residuals: Array
) -> Technology:
    """A fit in logs, with its surface at the level of mean output. `logs` are the surface's at the rows."""
    fitted = np.log(sample.y) - residuals
    absorbed_terms = np.split(absorbed, np.cumsum(sample.sizes)[:-1])
    level = np.average(fitted - logs - sample.controls @ coded, weights=sample.weights)
    pairs = zip(absorbed_terms, sample.categories.T, strict=False)
    centred = tuple(effects - np.average(effects[codes], weights=sample.weights) for effects, codes in pairs)
    factor = np.exp(level) * smearing(sample, np.exp(fitted), np.exp(fitted))
    return Technology(surface.times(factor), coded, absorbed=centred)
