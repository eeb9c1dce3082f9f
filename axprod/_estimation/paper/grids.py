"""Where the isoquants and rays go: evenly, at percentiles, or at the centres of K-means clusters."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ..._surface.shapes import split_mix
from ..._surface.surface import angles
from ..clusters import kmeans
from ..isoquant import percentile_mixes
from ..sample import Sample
from ..settings import Settings


def make_grid(sample: Sample, outputs: Array, settings: Settings) -> tuple[Array, Array]:
    """Increasing positive output levels, and distinct rays as mixes. `outputs` are observed or pilot values."""
    inputs = sample.x.shape[1]
    levels = settings.levels
    rays = settings.rays
    if settings.grid == "kmeans":
        points = np.column_stack([sample.x, sample.y])
        centres = {
            count: kmeans(points, count)[1] for count in {n for n in (levels, rays) if not isinstance(n, np.ndarray)}
        }
        levels = levels if isinstance(levels, np.ndarray) else centres[levels][:, -1]
        rays = rays if isinstance(rays, np.ndarray) else centres[rays][:, :-1]
    positive = outputs[outputs > 0] if np.any(outputs > 0) else sample.y[sample.y > 0]
    if not isinstance(levels, np.ndarray):
        count = levels or (10 if settings.homothetic else 5)
        steps = np.arange(1, count + 1) / (count + 1)
        # The highest outputs are mostly noise, and no ray would reach levels among them.
        low, high = np.quantile(positive, [0, 0.95])
        levels = np.quantile(positive, steps) if settings.grid == "percentile" else low + (high - low) * steps
    if not isinstance(rays, np.ndarray):
        place = percentile_mixes if settings.grid == "percentile" else _even_mixes
        rays = place(sample.x[sample.x.any(axis=1)], rays or min(5 * (inputs - 1), 20))
    levels = np.sort(levels[levels > 0]) if np.any(levels > 0) else np.median(positive)[None]
    rays = split_mix(np.maximum(split_mix(rays)[1], 1e-4))[1]
    rays = rays[np.unique(np.round(angles(rays), 6), axis=0, return_index=True)[1]]
    return levels[np.append(True, np.diff(levels) > 1e-6 * levels[1:])], rays


def _even_mixes(x: Array, count: int) -> Array:
    """Rays evenly spread over the range of the angles; with several angles, on a lattice."""
    seen = angles(x)
    steps = (np.arange(count)[:, None] * np.sqrt([0, 2, 3, 5, 7, 11, 13, 17])[: seen.shape[1]] + 0.5) % 1
    steps[:, 0] = (np.arange(count) + 0.5) / count
    chosen = seen.min(axis=0) + np.ptp(seen, axis=0) * steps
    ones = np.ones((count, 1))
    return np.hstack([np.cos(chosen), ones]) * np.hstack([ones, np.cumprod(np.sin(chosen), axis=1)])
