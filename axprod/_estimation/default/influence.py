"""Find the few rows, if any, that decide a fit: screen for suspects, and then fit again without them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._arrays import TINY, Array, outlyingness, robust_sd, row_sums, spread_rows
from ..._qp import Solver
from ..._surface.surface import AnySurface
from ..criteria.regression import Regression
from .descent import Fit
from .fit import Run, technology_of
from .start import regress

# "Few" is at most this many rows, and at most this share of them.
_MOST_ROWS, _MOST_SHARE = 10, 0.05
# A suspect misses by this many robust standard deviations, and moves a Cobb-Douglas by this many standard errors.
# Or its inputs lie this many robust standard deviations from the rest, and it has weight there.
_GROSS, _PULL, _FAR = 6.0, 2.0, 6.0
# Suspects decide the fit if it moves without them by this many standard errors, and by enough to matter:
# this much in the average elasticity, or this share of the median prediction.
_MOVE, _ELASTICITY, _PREDICTION = 3.0, 0.01, 0.05


def decisive_rows(fit: Fit, criterion: Regression, solver: Solver) -> list[int]:
    """Their positions, the most suspect first."""
    if fit.family.settings.loss == "robust":
        return []
    sample, suspects = criterion.sample, _suspects(fit, criterion)
    kept = np.ones(len(sample.y), bool)
    kept[suspects] = False
    if kept.all() or sample.weights[kept] @ sample.y[kept] <= 0:
        return []
    rest = replace(sample, **{name: part[kept] for name, part in vars(replace(sample)).items() if part is not None})
    clean, cleaner = regress(rest, fit.family.settings, Run(solver))
    technologies = technology_of(fit), technology_of(clean)
    moved, mean = (technology.mean(rest) + TINY for technology in technologies)
    distance = cleaner.working(mean)[0] @ (cleaner.loss.scaled(moved) - cleaner.loss.scaled(mean)) ** 2
    rows = spread_rows(rest.x, 2000)
    first, second = (_elasticities(technology.surface, rest.x[rows]) for technology in technologies)
    importance = (cleaner.working(mean)[0] * cleaner.loss.expected(np.log(mean))[1] ** 2)[rows] + TINY
    matters = np.average(np.abs(first - second), 0, importance).max() > _ELASTICITY
    matters |= np.median(np.abs(np.log(moved) - np.log(mean))) > _PREDICTION
    return suspects.tolist() if matters and distance > _MOVE**2 else []


def _elasticities(surface: AnySurface, x: Array) -> Array:
    return surface.gradient(x) * x / (surface.output(x) + TINY)[:, None]


def _suspects(fit: Fit, criterion: Regression) -> Array:
    """A flexible fit can bend to a row with far inputs, so those are suspects whatever their residual."""
    sample, mean = criterion.sample, criterion.approximately(fit.assessment)
    precision, residuals = criterion.working(mean)
    weights = precision * criterion.loss.expected(np.log(mean + TINY))[1] ** 2
    misses = np.abs(residuals) * np.sqrt(precision / sample.weights)
    misses /= max(robust_sd(misses, weights * ~sample.singletons), 1e-2)
    logs = np.column_stack([np.ones(len(mean)), np.log(sample.x + 1e-6)])
    leverage = row_sums(logs @ np.linalg.pinv(logs.T * weights @ logs) * logs) * weights
    pull = misses * np.sqrt(np.maximum(leverage, 1 / len(mean)) / criterion.noise.design_effect) / _PULL
    far = outlyingness(sample.x) / _FAR * (weights > 0.1 * np.median(weights))
    score = np.maximum(pull * (misses > _GROSS), far)
    found = np.flatnonzero(score > max(1, score.max() / 30))
    return found[np.argsort(-score[found], kind="stable")][: min(_MOST_ROWS, max(int(_MOST_SHARE * len(mean)), 1))]
