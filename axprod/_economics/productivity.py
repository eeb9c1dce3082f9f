"""Cobb-Douglas benchmarks, and groups of similar firms."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .._estimation.clusters import kmeans
from .._estimation.criteria.effects import absorb
from .._estimation.sample import Sample


def cobb_douglas(sample: Sample, constant_returns: bool) -> Array:
    """Fitted output from least squares in logs; NaN where an input is not positive.

    Rows that a logarithm cannot take stay out of the regression.
    """
    x, y, weights, controls = sample.x, sample.y, sample.weights, sample.controls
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
        columns, target = within[:, :-1], within[:, -1]
    slopes = np.linalg.lstsq(columns[used] * root[:, None], target[used] * root, rcond=1e-10)[0]
    return np.exp(offset + columns @ slopes)


def intensity_groups(sample: Sample, count: int | None, pair: tuple[int, int]) -> Array:
    """K-means clusters of inputs and output, numbered from one by rising second input over first."""
    labels, centres = kmeans(np.column_stack([sample.x, sample.y]), count)
    first, second = centres[:, pair[0]], centres[:, pair[1]]
    order = np.lexsort((first, np.round(np.arctan2(second, first), 9)))
    return np.argsort(order)[labels] + 1
