"""Where the isoquants and the rays go: the paper's three grids, and one that follows the data.

That one, the default, spans all the firms in logs. Its steps follow the pilot's bandwidths, so it gets finer as rows
grow or noise falls.
"""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, group_sums, in_chunks, spread_knots, spread_rows
from ..._surface.isoquants import split_mix
from ..._surface.surface import angles
from ..sample import Sample
from ..settings import Settings
from .isoquant import percentile_mixes
from .pilot import Pilot, mix_coordinates, visibility

# The number of clusters in the paper's application.
CLUSTERS = 12
# The fewest levels, and the most with two inputs. Further inputs make each isoquant dearer, and leave it less data.
_LEVELS = 5, 16
# For each input after the first, and in all.
_RAYS = 5, 20
_MOST_RAYS = 40


def kmeans(points: Array, count: int | None) -> tuple[Array, Array]:
    """Labels and centres. Row order does not matter.

    Clusters are found in standardised logs. In levels, each of the largest firms would be a cluster of its own.
    """
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    logs = np.arcsinh(10 * points)
    scaled = np.round(logs / (logs.std(axis=0) + 1e-100), 9)
    rows, repeats = np.unique(scaled[spread_rows(scaled, 20_000)], axis=0, return_counts=True)
    count = min(count, len(rows)) if count else int(np.clip(len(rows) // 10, 1, CLUSTERS))
    # Threads would add the sums in a different order from run to run.
    with threadpool_limits(1):
        found = KMeans(count, n_init=4, random_state=0).fit(rows, sample_weight=repeats)
        labels = np.unique(in_chunks(found.predict, scaled), return_inverse=True)[1]
    return labels, np.sinh(group_sums(labels, logs) / np.bincount(labels)[:, None]) / 10


def spanning_mixes(x: Array, count: int) -> Array:
    """Up to `count` mixes. The first is the most central, and each next one is furthest from the rest."""
    # Rounding keeps a ray from passing through a single firm.
    mixes = np.exp(np.unique(np.round(np.log(split_mix(x)[1] + 1e-6) * 50), axis=0) / 50)
    coordinates = mix_coordinates(mixes)
    coordinates -= np.median(coordinates, axis=0)
    radii = np.linalg.norm(coordinates, axis=1, keepdims=True) + 1e-9
    # The tails are drawn in, so that most mixes lie where most firms do.
    coordinates *= np.arcsinh(radii / (2 * radii.mean())) / radii
    chosen = [int(np.argmin(np.round(radii, 7)))]
    distances = np.full(len(mixes), np.inf)
    while len(chosen) < count:
        distances = np.minimum(distances, np.round(np.linalg.norm(coordinates - coordinates[chosen[-1]], axis=1), 5))
        if not distances.any():
            break
        chosen.append(int(np.argmax(distances)))
    return split_mix(mixes[chosen])[1]


def make_grid(sample: Sample, pilot: Pilot, settings: Settings) -> tuple[Array, Array]:
    """Increasing positive output levels, and distinct rays as mixes."""
    levels, rays = settings.levels, settings.rays
    if settings.grid == "kmeans":
        points = np.column_stack([sample.x, pilot.means])
        counts = {count for count in (levels, rays) if not isinstance(count, np.ndarray)}
        centres = {count: kmeans(points, count)[1] for count in counts}
        levels = levels if isinstance(levels, np.ndarray) else centres[levels][:, -1]
        rays = rays if isinstance(rays, np.ndarray) else centres[rays][:, :-1]
    levels = np.sort(levels if isinstance(levels, np.ndarray) else _levels(pilot, levels, settings))
    rays = rays if isinstance(rays, np.ndarray) else _rays(sample.x, pilot, rays, settings)
    rays = split_mix(np.maximum(split_mix(rays)[1], 1e-4))[1]
    rays = rays[np.unique(np.round(angles(rays), 6), axis=0, return_index=True)[1]]
    return levels[np.append(True, np.diff(levels) > 1e-6 * levels[1:])], rays


def _levels(pilot: Pilot, count: int | None, settings: Settings) -> Array:
    visible = visibility(pilot.means, pilot.noise)
    outputs = pilot.means[visible >= 0.5 * np.quantile(visible, 0.9)]
    if settings.grid == "auto":
        span = np.ptp(pilot.smoother.centres[:, 0]) * pilot.spreads[0]
        most = max(_LEVELS[0], _LEVELS[1] // max(len(pilot.spreads) - 2, 1))
        count = count or int(np.clip(span / pilot.size_bandwidth / 2, _LEVELS[0], most))
        return np.exp(spread_knots(np.log(outputs), 2 * count + 1, 0.5)[1::2])
    count = count or (10 if settings.homothetic else 5)
    steps = np.arange(1, count + 1) / (count + 1)
    return np.quantile(outputs, steps) if settings.grid == "percentile" else outputs.min() + np.ptp(outputs) * steps


def _rays(x: Array, pilot: Pilot, count: int | None, settings: Settings) -> Array:
    ratios = x.shape[1] - 1
    if settings.grid == "auto":
        span = np.linalg.norm(np.ptp(mix_coordinates(x), axis=0))
        count = count or min(ratios * int(np.clip(2 * span / pilot.angle_bandwidth, *_RAYS)), _MOST_RAYS)
        return spanning_mixes(x, count)
    return (percentile_mixes if settings.grid == "percentile" else _even_mixes)(x, count or min(5 * ratios, 20))


def _even_mixes(x: Array, count: int) -> Array:
    """Rays evenly spread over the range of the angles; with several angles, on a lattice."""
    seen = angles(x)
    steps = (np.arange(count)[:, None] * np.sqrt([0, 2, 3, 5, 7, 11, 13, 17])[: seen.shape[1]] + 0.5) % 1
    steps[:, 0] = (np.arange(count) + 0.5) / count
    chosen = seen.min(axis=0) + np.ptp(seen, axis=0) * steps
    ones = np.ones((count, 1))
    return np.hstack([np.cos(chosen), ones]) * np.hstack([ones, np.cumprod(np.sin(chosen), axis=1)])
