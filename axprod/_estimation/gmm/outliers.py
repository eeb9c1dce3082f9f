"""Rows whose noise or innovation is so large that they can decide a corrected fit on their own."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, robust_sd

# Such a row is this many robust standard deviations out, and holds this share of the sum of squares, or the second
# share of the sum of the exponentials, whose mean scales every elasticity that comes from a share of revenue.
_GROSS = 8.0
_OF_SQUARES = 0.05
_OF_EXPONENTIALS = 0.02
_MOST_ROWS = 10


def gross_rows(residuals: Array, weights: Array) -> list[int]:
    """Their positions, the furthest first. `residuals` are in logs, a column for each kind, and NaN where unknown."""
    distances = np.zeros(len(weights))
    for column in residuals.T:
        values = np.nan_to_num(column)
        known = weights * ~np.isnan(column)
        sizes = np.abs(values) / max(robust_sd(values[known > 0], known[known > 0]), 0.01)
        squares = known * values**2
        exponentials = known * np.exp(np.minimum(values, 100))
        decides = (squares > _OF_SQUARES * squares.sum()) | (exponentials > _OF_EXPONENTIALS * exponentials.sum())
        distances = np.maximum(distances, sizes * (decides & (sizes > _GROSS)))
    return np.argsort(-distances, kind="stable")[: min(np.count_nonzero(distances), _MOST_ROWS)].tolist()
