"""Cobb-Douglas benchmarks, and groups of similar firms."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .._estimation.clusters import kmeans
from .._estimation.effects import absorb
from .._estimation.level import smearing
from .._estimation.noise import Noise
from .._estimation.sample import Sample


def cobb_douglas(sample: Sample, constant_returns: bool) -> Array:
    """Fitted output from least squares in logs; NaN where an input is not positive.

    Rows that a logarithm cannot take stay out of the regression.
    """
    x = sample.x
    y = sample.y
    weights = sample.weights
    controls = sample.controls
    logs = np.log(np.where(x > 0, x, np.nan))
    offset = logs[:, 0] * constant_returns
    columns = np.column_stack([np.ones(len(y)), logs[:, int(constant_returns) :] - offset[:, None], controls])
    used = (y > 0) & (x > 0).all(axis=1)
    root = np.sqrt(weights[used])
    target = np.log(np.where(used, y, 1.0)) - np.nan_to_num(offset)
    if sample.sizes:
        # Large weights leave nothing to the prior on the effects.
        within = absorb(sample, 1e8 * weights * used, np.column_stack([np.nan_to_num(columns[:, 1:]), target]))
        offset = offset + target - within[:, -1] + 0 * logs.sum(axis=1)
        columns = within[:, :-1]
        target = within[:, -1]
    slopes = np.linalg.lstsq(columns[used] * root[:, None], target[used] * root, rcond=1e-10)[0]
    return np.exp(offset + columns @ slopes)


def mean_cobb_douglas(sample: Sample, constant_returns: bool) -> Array:
    """`cobb_douglas` at the level of mean output, at which a fit is too."""
    fitted = cobb_douglas(sample, constant_returns)
    rows = np.flatnonzero(~np.isnan(fitted))
    return fitted * smearing(sample.take(rows), fitted[rows], fitted[rows])


def misfit_ratio(sample: Sample, fitted: Array, smooth: Array, noise: Noise) -> float:
    """The deviance of fitted outputs over a Cobb-Douglas's, given the `noise` about the default fit, `smooth`."""
    usable = (sample.x > 0).all(axis=1)
    if np.sum(usable & (sample.y > 0)) < 10 + 2 * (sample.x.shape[1] + sample.controls.shape[1]):
        return 0.0
    usable &= (sample.y > 0) | (noise.power < 1.5)
    y = sample.y[usable]
    weights = sample.weights[usable]

    def deviance(mean: Array) -> float:
        if noise.power < 1.5:
            return float(weights @ ((y - mean) ** 2 / noise.shape(smooth[usable])))
        ratios = y / np.maximum(mean, 1e-3 * y)
        return float(weights @ (ratios - 1 - np.log(ratios)))

    # Where both fit almost exactly, their ratio means nothing.
    return deviance(fitted[usable]) / (deviance(mean_cobb_douglas(sample, False)[usable]) + deviance(1.05 * y))


def intensity_groups(sample: Sample, count: int | None, pair: tuple[int, int]) -> Array:
    """K-means clusters of inputs and output, numbered from one by rising second input over first."""
    labels, centres = kmeans(np.column_stack([sample.x, sample.y]), count)
    first = centres[:, pair[0]]
    second = centres[:, pair[1]]
    order = np.lexsort((first, np.round(np.arctan2(second, first), 9)))
    return np.argsort(order)[labels] + 1
