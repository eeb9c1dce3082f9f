"""The noise in output: its variance function, its design effect within firms, and its mean.

    Var(y | x) = φ (μ² + c²)^(p/2).

p and c maximise a Laplace likelihood of the residuals on a grid. The design effect d is the clustered variance of some
smooth contrasts of the residuals over their unclustered variance.
Dividing by d φ makes a criterion count firms.

Duan's (1983) smearing estimator leads from a fit of log output, or a robust fit, to mean output.

With fitted outputs μ and noise whose standard deviation is proportional to s, the factor is

    1 + Σ w (μ/s) (y - μ)/s  /  Σ w (μ/s)².

For s = μ that is Duan's mean of y/μ. Ours departs in one way: no row may move it by more than about a standard error.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import starmap
from typing import Any

import numpy as np

from .._arrays import TINY, Array, robust_sd, row_sums
from .._surface.polynomial import LogPolynomial
from .._surface.surface import Surface
from .linear import absorb, blocks, sums_by
from .sample import Sample, Technology

_POWERS = np.linspace(0, 2.5, 26)
# Noise is never taken to be below this share of output, so a fit to exact data stops growing.
_EXACT = 1e-4


@dataclass(frozen=True)
class Noise:
    """Variance proportional to (mean² + floor²)^(power / 2). The floor keeps weights finite near zero.

    `dispersion` is the constant of proportionality times `design_effect`, the variance inflation from groups.
    """

    power: float
    floor: float
    dispersion: float = 1.0
    design_effect: float = 1.0

    def shape(self, mean: Array) -> Array:
        return (np.minimum(mean, 1e75) ** 2 + self.floor**2) ** (self.power / 2)

    def precision(self, mean: Array) -> Array:
        return 1 / (self.dispersion * self.shape(mean))

    @property
    def tuning(self) -> dict[str, Any]:
        """What a fit records of it."""
        return {"variance_power": self.power, "variance_floor": self.floor, "design_effect": self.design_effect}


def estimate_noise(
    sample: Sample, mean: Array, residuals: Array, power: float | None, df: float, floor: float | None = None
) -> Noise:
    """Fit the variance function to the residuals of a fit with `df` parameters, or only what is not given."""
    weights = sample.weights
    rows = np.count_nonzero(sample.weights)
    deviations, levels, mass = _binned_deviations(mean, residuals, weights)
    top = np.log(levels[np.searchsorted(np.cumsum(mass), mass.sum() / 2)])
    floors = np.exp(np.linspace(np.log(levels[0]) - 1, top, 12)) if floor is None else np.array([floor])
    powers = _POWERS if power is None else np.array([power])
    # Absolute deviations (a Laplace likelihood) keep a few outliers from setting the power.
    log_sd = powers[:, None, None] / 2 * np.log(np.hypot(levels, floors[:, None]))
    loss = log_sd @ mass + mass.sum() * np.log(np.exp(-log_sd) @ deviations + 1e-100)
    loss *= 2 / np.mean(weights**2)

    def best(price: float) -> Noise:
        # Constant and proportional noise are the usual cases; anything else must earn its parameter.
        unusual = (np.abs(powers * (powers - 2)) > 1e-9)[:, None] * 1.5 + (np.arange(len(floors)) > 0) * 1.0
        cost = loss + price * (unusual + 1.5 * (powers[:, None] > 0))
        row, column = np.unravel_index(np.argmin(np.round(cost, 6)), cost.shape)
        return Noise(round(float(powers[row]), 6), float(floors[column]))

    scores = weights * residuals / np.sqrt(best(2.0).shape(mean))
    effect = _design_effect(sample, scores, df)
    noise = best(2.0 * effect)
    shape = noise.shape(mean)
    dispersion = np.average(weights * residuals**2 / shape, weights=weights) / max(1 - df / rows, 0.25)
    exact = _EXACT**2 * np.mean(weights * mean**2 / shape)
    return Noise(noise.power, noise.floor, float(max(dispersion, exact, 1e-100) * effect), effect)


def _binned_deviations(mean: Array, residuals: Array, weights: Array) -> tuple[Array, Array, Array]:
    logs = np.log(np.maximum(mean, 1e-7 * np.mean(mean) + 1e-100))
    bins = ((logs - logs.min()) * (59.5 / max(np.ptp(logs), 1e-9))).astype(int)
    mass = np.bincount(bins, weights)
    filled = mass > 0
    levels = np.exp(np.bincount(bins, weights * logs)[filled] / mass[filled])
    return np.bincount(bins, weights * np.abs(residuals))[filled], levels, mass[filled]


def smooth_contrasts(x: Array) -> Array:
    """A few waves in log size and in each input's share."""
    logs = np.log(x + 1e-3)
    overall = row_sums(logs)[:, None] / logs.shape[1]
    smooth = np.asfortranarray(np.hstack([overall, logs - overall]))
    smooth = (smooth - smooth.mean(axis=0)) / (smooth.std(axis=0) + 1e-6)
    waves = np.empty((len(x), 3 * smooth.shape[1]))
    for rows in blocks(len(x)):
        cosines = np.cos(smooth[rows])
        waves[rows] = np.hstack([np.sin(smooth[rows]), cosines, 2 * cosines**2 - 1])
    return waves


def _within_contrasts(sample: Sample) -> tuple[Array, Array]:
    """What absorbed effects leave of them, and each row's sum of squares."""
    contrasts = absorb(sample, sample.weights, smooth_contrasts(sample.x))
    return contrasts, np.einsum("ij,ij->i", contrasts, contrasts)


def _design_effect(sample: Sample, scores: Array, df: float) -> float:
    """The variance of smooth contrasts of the residuals with groups, over that without."""
    if sample.groups is None or sample.units == len(scores):
        return 1.0
    contrasts, lengths = sample.contrasts(lambda: _within_contrasts(sample), sample.x, sample.absorbed)
    absorbed = sum(sample.sizes) - sample.singletons.sum() if sample.sizes else 0
    ratio = np.sum(sums_by(sample.groups, scores, contrasts, sample.units) ** 2) / (scores**2 @ lengths + 1e-200)
    # Absorbed effects shrink the rows' squares but not the contrasts, and the fit takes part of each group's error.
    ratio *= max(1 - absorbed / np.count_nonzero(sample.weights), 0.25)
    ratio /= max(1 - (df - absorbed) * ratio / len(scores), 0.5)
    return float(max(ratio, 1.0))


def absorbed_shrinkage(sample: Sample) -> float:
    """The factor that undoes the pull of absorbed effects on residuals. Effects nested in the groups have none."""
    used = 0
    kept = ~sample.singletons
    for codes in sample.categories.T:
        categories = len(np.unique(codes[kept]))
        if sample.groups is None or len(np.unique((codes * sample.units + sample.groups)[kept])) > categories:
            used += categories
    return float(max(1 - used / max(kept.sum(), 1), 0.25) ** -0.5)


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
    centred = [effects - np.average(effects[codes], weights=sample.weights) for effects, codes in pairs]
    factor = np.exp(level) * smearing(sample, np.exp(fitted), np.exp(fitted))
    return Technology(surface.times(factor), coded, absorbed=tuple(starmap(sample.padded, enumerate(centred))))
