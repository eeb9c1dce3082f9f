"""Cobb-Douglas benchmarks, and groups of similar firms."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .._estimation.clusters import kmeans
from .._estimation.sample import Sample


def cobb_douglas(x: Array, y: Array, weights: Array, controls: Array, constant_returns: bool) -> Array:
    """Fitted output from least squares in logs; NaN where an input is not positive.

    Rows that a logarithm cannot take stay out of the regression.
    """
    logs = np.log(np.where(x > 0, x, np.nan))
    offset = logs[:, 0] * constant_returns
    columns = np.column_stack([np.ones(len(y)), logs[:, int(constant_returns) :] - offset[:, None], controls])
    used = (y > 0) & (x > 0).all(axis=1)
    root = np.sqrt(weights[used])
    target = np.log(y[used]) - offset[used]
    return np.exp(offset + columns @ np.linalg.lstsq(columns[used] * root[:, None], target * root, rcond=1e-10)[0])


def intensity_groups(sample: Sample, count: int | None, pair: tuple[int, int]) -> Array:
    """K-means clusters of inputs and output, numbered from one by rising second input over first."""
    labels, centres = kmeans(np.column_stack([sample.x, sample.y]), count)
    first, second = centres[:, pair[0]], centres[:, pair[1]]
    order = np.lexsort((first, np.round(np.arctan2(second, first), 9)))
    return np.argsort(order)[labels] + 1
