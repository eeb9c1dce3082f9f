"""An isoquant in the plane of two inputs, the others held fixed."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .._surface.surface import AnySurface, bisect_logs


def isoquant_slice(
    surface: AnySurface, anchor: Array, pair: tuple[int, int], ratios: Array, count: int, level: float
) -> Array:
    """Points that yield `level`, from the highest to the lowest log ratio of the pair's second input to its first."""
    rest = anchor.copy()
    directions = np.zeros((count, len(anchor)))
    rest[list(pair)] = 0.0
    directions[:, list(pair)] = np.exp(np.outer(np.linspace(ratios[1], ratios[0], count), [-0.5, 0.5]))
    if rest.any() and surface.output(rest[None])[0] >= level:
        return directions[:0]
    reach = bisect_logs(lambda scale: surface.output(rest + scale[:, None] * directions) >= level, count)
    return rest + reach[np.isfinite(reach), None] * directions[np.isfinite(reach)]
