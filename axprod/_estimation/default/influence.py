"""Find the few rows, if any, that decide a fit: screen for suspects, and then fit again without them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._arrays import TINY, Array, outlyingness, robust_sd, row_sums, spread_rows
from ..._progress import stage
from ..._qp import Solver
from ..._surface.surface import AnySurface
from ..criteria.regression import Regression
from .descent import Fit
from .fit import Run, technology_of
from .start import regress

# "Few" is at most this many rows, and at most this share of them.
_MOST_ROWS = 10
_MOST_SHARE = 0.05
# A suspect misses by this many robust standard deviations, and moves a Cobb-Douglas by this many standard errors.
# Or its inputs lie this many robust standard deviations from the rest, and it has weight or misses as much.
_GROSS = 6.0
_INFLUENTIAL = 2.0
_FAR = 6.0
# Or it misses grossly and has this share of the output in an absorbed category.
_NEARLY_ALL = 0.95
# Suspects decide the fit if it moves without them by this much in the average elasticity or the median prediction,
_ELASTICITY = 0.01
_PREDICTION = 0.05
# and by this many standard errors. That is not asked of a row with far inputs, or of one that misses by this many
# standard deviations: these distort the estimate of the noise, by which standard errors are measured.
_MOVE = 3.0
_ABSURD = 100.0


def decisive_rows(fit: Fit, criterion: Regression, solver: Solver) -> list[int]:
    """Their positions, the most suspect first."""
    if fit.family.settings.loss == "robust":
        return []
    sample = criterion.sample
    suspects, far = _suspects(fit, criterion)
    kept = np.ones(len(sample.y), bool)
    kept[suspects] = False
    if kept.all() or sample.weights[kept] @ sample.y[kept] <= 0:
        return []
    stage("fitting again without suspect rows")
    rest = sample.take(kept)
    clean, cleaner = regress(rest, fit.family.settings, Run(solver))
    whole = technology_of(fit)
    without = technology_of(clean)
    scaled = cleaner.loss.scaled
    moved = whole.mean(rest) + TINY
    mean = without.mean(rest) + TINY
    precision = cleaner.working(mean)[0]
    rows = spread_rows(rest.x, 2000)
    changes = np.abs(_elasticities(whole.surface, rest.x[rows]) - _elasticities(without.surface, rest.x[rows]))
    importance = (precision * cleaner.loss.expected(np.log(mean))[1] ** 2)[rows] + TINY
    matters = np.average(changes, 0, importance).max() > _ELASTICITY
    matters |= np.median(np.abs(np.log(moved) - np.log(mean))) > _PREDICTION
    # A suspect may be alone in its category, so its controls count as the whole fit has them.
    expected = replace(whole, surface=without.surface).mean(sample.take(suspects))
    studentised = np.abs(scaled(sample.y[suspects]) - scaled(expected)) * np.sqrt(cleaner.noise.precision(expected))
    studentised *= np.sqrt(cleaner.noise.design_effect)
    plain = precision @ (scaled(moved) - scaled(mean)) ** 2 > _MOVE**2 or far.any() or studentised.max() > _ABSURD
    # A fit reaches a row with far inputs at little cost elsewhere, but that row then sets all that lies between.
    return suspects.tolist() if (matters and plain) or np.any(far & (studentised > _GROSS)) else []


def _elasticities(surface: AnySurface, x: Array) -> Array:
    return surface.gradient(x) * x / (surface.output(x) + TINY)[:, None]


def _suspects(fit: Fit, criterion: Regression) -> tuple[Array, Array]:
    """Their positions, and which have far inputs. The fit can bend to those, so their residual does not count."""
    sample = criterion.sample
    # Share equations add cells of their own after the regression's.
    mean = criterion.approximately(replace(fit.assessment, logs=fit.assessment.logs[: len(criterion.cells.x)]))
    precision, residuals = criterion.working(mean)
    weights = precision * criterion.loss.expected(np.log(mean + TINY))[1] ** 2
    studentised = np.abs(residuals) * np.sqrt(precision / sample.weights)
    studentised /= max(robust_sd(studentised, weights * ~sample.singletons), 1e-2)
    logs = np.column_stack([np.ones(len(mean)), np.log(sample.x + 1e-6)])
    leverage = row_sums(logs @ np.linalg.pinv(logs.T * weights @ logs) * logs) * weights
    for codes in sample.categories.T:
        # An absorbed effect takes up most of a gross error, but the row still makes nearly all of its output.
        outputs = np.abs(sample.y)
        leverage += outputs > _NEARLY_ALL * np.bincount(codes, outputs)[codes]
    influence = (
        studentised * np.sqrt(np.maximum(leverage, 1 / len(mean)) / criterion.noise.design_effect) / _INFLUENTIAL
    )
    cells = criterion.cells
    far = (
        cells.to_rows(outlyingness(cells.x, cells.like_rows(cells.x)))
        / _FAR
        * ((weights > 0.1 * np.median(weights)) | (studentised > _GROSS))
    )
    score = np.maximum(influence * (studentised > _GROSS), far)
    found = np.flatnonzero(score > max(1, score.max() / 30))
    found = found[np.argsort(-score[found], kind="stable")][: min(_MOST_ROWS, max(int(_MOST_SHARE * len(mean)), 1))]
    return found, far[found] > 1
