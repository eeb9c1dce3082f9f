"""Elasticities for a criterion, which sees only log output at its cells.

Each cell is copied for each column in question, with a little more of that column, and the elasticity is the
difference.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .cells import Cells

# An elasticity is the rise in log output when the log of its column rises by this much.
_STEP = 1e-3


def copies_of(x: Array, columns: tuple[int, ...]) -> list[Array]:
    """The points, and then a copy of them for each of these columns, with a little more of it."""
    factors = np.exp(_STEP * np.eye(x.shape[1]))[list(columns)]
    return [x, *(x * factor for factor in factors)]


def with_copies(cells: Cells, columns: tuple[int, ...]) -> Cells:
    x = np.vstack(copies_of(cells.x, columns))
    count = 1 + len(columns)
    labels = None if cells.labels is None else np.add.outer(np.arange(count) * len(cells.x), cells.labels).ravel()
    trend = None if cells.trend is None else np.tile(cells.trend, count)
    return Cells(x, x[:, :0], np.tile(cells.weights, count), labels, np.tile(cells.row_weights, count), trend, count)


def slopes_of(values: Array) -> Array:
    """For each copy, from values whose first axis has the points themselves and then the copies."""
    return (values[1:] - values[0]) / _STEP
