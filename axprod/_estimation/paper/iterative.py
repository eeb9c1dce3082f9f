"""Algorithm 2B of Yagi, Chen, Johnson and Morita: alternate rays and isoquants, closing the gap between them.

The gap where a ray meets an isoquant is |F(size there) - level| / level. The fit is the iterate of least error among
those whose gaps are all within the tolerance. docs/method.md lists where ours departs from the printed algorithm.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._arrays import Array, segment_of
from ..._surface.curves import LinearCurve
from ..isoquant import Isoquant
from ..sshape import curve_from_slopes, running_sums
from .grids import make_grid
from .steps import Outcome, Steps, by_level, gaps, stack

FIRST_ANGLE_BANDWIDTH = 0.2


def fit_iterative(steps: Steps) -> Outcome:
    settings = steps.settings
    all_levels, all_rays = make_grid(steps.sample, steps.sample.y, settings)
    labels, all_levels = steps.assign(steps.sample.y, all_levels)
    isoquants = steps.level_isoquants(labels)
    level_numbers = np.arange(len(all_levels))
    ray_numbers = np.arange(len(all_rays))
    streaks = np.zeros((len(all_rays), len(all_levels)), int)
    history: list[dict] = []
    iterates = []
    for iteration in range(settings.max_iter):
        levels = all_levels[level_numbers]
        rays = all_rays[ray_numbers]
        angle = (settings.angle_bandwidth or FIRST_ANGLE_BANDWIDTH) + iteration * settings.angle_step
        curves, bandwidth = steps.ray_curves(stack(isoquants), rays, angle)
        isoquants = [_refit(steps, old, level, rays, curves) for old, level in zip(isoquants, levels, strict=True)]
        sizes = np.column_stack([isoquant.radius(rays) for isoquant in isoquants])
        curves = [close_gap(steps, curve, row, levels) for curve, row in zip(curves, sizes, strict=True)]
        surface = steps.surface(isoquants, rays, curves)
        gap = gaps(isoquants, levels, rays, curves)
        row = {"error": steps.error(surface), "gap": float(gap.max()), "angle_bandwidth": angle, "bandwidth": bandwidth}
        history.append(row | {"levels": len(levels), "rays": len(rays)})
        iterates.append((surface, by_level(isoquants, level_numbers), level_numbers, ray_numbers))
        streaks = (streaks + 1) * (gap > settings.gap_tolerance)
        keep_rays, keep_levels = survivors(np.where(streaks >= settings.patience, gap, 0))
        ray_numbers = ray_numbers[keep_rays]
        level_numbers = level_numbers[keep_levels]
        isoquants = [isoquants[k] for k in keep_levels]
        streaks = streaks[np.ix_(keep_rays, keep_levels)]

    within = [k for k, row in enumerate(history) if row["gap"] <= settings.gap_tolerance]
    best = min(within or range(len(history)), key=lambda k: history[k]["error" if within else "gap"])
    surface, parametric, level_numbers, ray_numbers = iterates[best]
    tuning = {name: history[best][name] for name in ("gap", "angle_bandwidth", "bandwidth")}
    tuning |= {"iteration": best + 1, "levels": all_levels[level_numbers], "rays": all_rays[ray_numbers]}
    tuning |= {
        "deleted_levels": np.delete(all_levels, level_numbers),
        "deleted_rays": np.delete(all_rays, ray_numbers, 0),
    }
    held = replace(settings, levels=all_levels, rays=all_rays, bandwidth=tuning["bandwidth"], max_iter=best + 1)
    return Outcome(surface, parametric, history, tuning, held, bool(within))


def _refit(steps: Steps, old: Isoquant, level: float, rays: Array, curves: list[LinearCurve]) -> Isoquant:
    """The isoquant through the points where the rays reach `level`; the old shape if too few do."""
    reach = np.array([curve.heights[-1] >= level for curve in curves])
    if not reach.any():
        return old
    sizes = np.array([np.interp(level, curve.heights, curve.nodes) for curve in curves])[reach]
    if reach.sum() < rays.shape[1]:
        return Isoquant(old.shape, float(np.mean(sizes * old.shape.value(rays[reach]))))
    return steps.isoquant(rays[reach] * sizes[:, None], np.ones(len(sizes)))


def close_gap(steps: Steps, curve: LinearCurve, sizes: Array, levels: Array) -> LinearCurve:
    """The gap program: stay near `curve`, pass near `levels` at `sizes`, and keep the inflection point."""
    nodes = np.union1d(curve.nodes, sizes)
    nodes = nodes[np.append(True, np.diff(nodes) > 1e-6 * nodes[1:])]
    weight = steps.settings.gap_weight
    at = np.minimum(np.searchsorted(nodes, np.append(curve.nodes[1:], sizes) * (1 - 2e-6)), len(nodes) - 1)
    columns = running_sums(nodes)[at]
    targets = np.append(curve.heights[1:], levels)
    weights = np.repeat(
        [(1 - weight) / (len(curve.nodes) - 1), weight / len(levels)], [len(curve.nodes) - 1, len(levels)]
    )
    if steps.skewed:
        # In levels the few largest firms would decide, and leave the rest with no output at all.
        weights = weights / np.hypot(targets, levels[0]) ** 2
        weights /= weights.sum()
    peak = segment_of(nodes, curve.nodes[curve.steepest : curve.steepest + 2].mean(keepdims=True))[0]
    slopes = np.eye(len(nodes) - 1)
    signs = np.where(np.arange(len(nodes) - 2) < peak, 1.0, -1.0)
    rows = np.vstack([slopes[[0, -1]], np.diff(slopes, axis=0) * signs[:, None]])
    found = steps.solver.solve(columns.T * weights @ columns, (weights * targets) @ columns, rows, np.zeros(len(rows)))
    return curve_from_slopes(nodes, found)


def survivors(persistent: Array) -> tuple[Array, Array]:
    """The rays (rows) and isoquants (columns) left after deleting those with persistent gaps.

    A gap indicts both its ray and its isoquant. Whichever has the larger mean gap goes first, and two
    rays and one isoquant always stay.
    """
    rays = np.arange(persistent.shape[0])
    levels = np.arange(persistent.shape[1])
    while (left := persistent[np.ix_(rays, levels)]).any():
        by_ray = left.mean(axis=1) * (len(rays) > 2)
        by_level = left.mean(axis=0) * (len(levels) > 1)
        if by_ray.max() > by_level.max():
            rays = np.delete(rays, np.argmax(by_ray))
        elif by_level.any():
            levels = np.delete(levels, np.argmax(by_level))
        else:
            break
    return rays, levels
