"""The two algorithms of Yagi, Chen, Johnson and Morita.

**Algorithm 1** makes one pass, and has homothetic variants.

1. A local linear pilot assigns each row to an output level.
2. Each level gets a convex isoquant (`isoquant`).
3. Rows move along the isoquants onto each ray, weighted by their angle from it, and get an S-shaped curve (`sshape`).

docs/method.md lists where ours departs from the printed algorithm.

**Algorithm 2B** alternates rays and isoquants, and closes the gap between them.

The gap where a ray meets an isoquant is |F(size there) - level| / level. The fit is the iterate of least error among
those whose gaps are all within the tolerance. docs/method.md lists where ours departs from the printed algorithm.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from ..._arrays import Array, segment_of
from ..._surface.isoquants import NestedCES, Shape, split_mix
from ..._surface.surface import AnySurface, LinearCurve, homothetic_surface
from ..sieve.fit import Run
from ..sieve.start import regress
from .curves import curve_from_slopes, pilot_fit, running_sums
from .isoquant import Isoquant, parametric_shape
from .steps import Outcome, Steps, by_level, gaps, make_grid, stack

ANGLE_BANDWIDTHS = (0.2, 0.35, 0.6, 1.0, 2.0)

FIRST_ANGLE_BANDWIDTH = 0.2


def fit_basic(steps: Steps) -> Outcome:
    """A shape per level, a curve per ray, and the angular bandwidth with the least error."""
    settings = steps.settings
    pilot, pilot_bandwidth = pilot_fit(steps.sample, settings.pilot_bandwidth)
    levels, rays = make_grid(steps.sample, pilot, settings)
    labels, levels = steps.assign(pilot, levels)
    isoquants = steps.level_isoquants(labels)
    surfaces: list[AnySurface] = []
    history: list[dict] = []
    all_gaps = []
    for angle in (settings.angle_bandwidth,) if settings.angle_bandwidth else ANGLE_BANDWIDTHS:
        curves, bandwidth = steps.ray_curves(stack(isoquants), rays, angle)
        surfaces.append(steps.surface(isoquants, rays, curves))
        all_gaps.append(gaps(isoquants, levels, rays, curves))
        gap = float(all_gaps[-1].max())
        history.append(
            {"error": steps.error(surfaces[-1]), "gap": gap, "angle_bandwidth": angle, "bandwidth": bandwidth}
        )
    best = int(np.argmin([row["error"] for row in history]))
    chosen = {name: history[best][name] for name in ("angle_bandwidth", "bandwidth")}
    chosen |= {"levels": levels, "rays": rays, "pilot_bandwidth": pilot_bandwidth}
    parametric = by_level(isoquants, np.arange(len(levels)))
    # The lowest levels are lost in the noise, and a gap that is large only beside them says little.
    floor = levels.mean()
    sizes = {
        "gap": history[best]["gap"],
        "telling_gap": float(np.max(all_gaps[best] * levels / np.maximum(levels, floor))),
    }
    return Outcome(surfaces[best], parametric, history, chosen | sizes, replace(settings, **chosen))


def fit_pooled(steps: Steps) -> Outcome:
    """Homothetic isoquants: shrink the middle levels' rows onto one isoquant and fit it once."""
    sample = steps.sample
    settings = steps.settings
    pilot, pilot_bandwidth = pilot_fit(sample, settings.pilot_bandwidth)
    labels, levels = steps.assign(pilot, make_grid(sample, pilot, settings)[0])
    isoquants = steps.level_isoquants(labels)
    size, mix = split_mix(sample.x)
    skipped = int(settings.trim * len(levels) + 1e-9)
    points = []
    weights = []
    for level in range(skipped, len(levels) - skipped):
        rows = labels == level
        isoquant = isoquants[level]
        # Where output is flat, a level's rows fill a thick band that says little about shape.
        squares = np.log(size[rows] / isoquant.radius(mix[rows])) ** 2
        thickness = (squares.sum() + 3 * 0.1**2) / (rows.sum() + 1)
        points.append(sample.x[rows] / isoquant.size)
        weights.append(sample.weights[rows] / thickness)
    pooled = steps.isoquant(np.vstack(points), np.concatenate(weights))
    return fit_along(steps, pooled.shape, None, {"levels": levels, "pilot_bandwidth": pilot_bandwidth})


def fit_profile(steps: Steps) -> Outcome:
    """Parametric homothetic isoquants: the coefficients whose best S-shaped curve has the least error."""
    sample = steps.sample
    settings = steps.settings
    family = settings.isoquants
    # The profile is rough on a small scale, so the search starts from the smooth model's minimum.
    first = regress(sample, replace(settings, variance=0.0), Run(steps.solver))[0].parametric[""]
    scores = np.log(np.maximum(first.weights, 1e-4))
    start = np.append(scores, [first.exponent] * (family == "ces"))
    size, mix = split_mix(sample.x)
    bandwidth = steps.curve(size * first.value(mix), sample.weights)[1]

    def shape(move: Array) -> NestedCES:
        return parametric_shape(family, start + np.append(0, move))

    def profile(move: Array) -> float:
        z = size * shape(move).value(mix)
        return float(sample.weights @ (sample.y - steps.curve(z, sample.weights, bandwidth)[0].value(z)) ** 2)

    simplex = -0.05 * np.eye(len(start), len(start) - 1, -1)
    options = {"initial_simplex": simplex, "xatol": 2e-3, "fatol": np.inf, "maxfev": 150 * len(start)}
    search = minimize(profile, simplex[0], method="Nelder-Mead", options=options)
    outcome = fit_along(steps, shape(search.x), bandwidth, {})
    return replace(outcome, parametric={"": shape(search.x)}, converged=bool(search.success))


def fit_along(steps: Steps, shape: Shape, bandwidth: float | None, chosen: dict) -> Outcome:
    """With one shape, all rows move along their isoquants to one ray, and there is no gap."""
    size, mix = split_mix(steps.sample.x)
    curve, bandwidth = steps.curve(size * shape.value(mix), steps.sample.weights, bandwidth)
    surface = homothetic_surface(shape, curve)
    chosen = chosen | {"bandwidth": bandwidth}
    history = [{"error": steps.error(surface), "gap": 0.0, "bandwidth": bandwidth}]
    return Outcome(surface, {}, history, chosen | {"gap": 0.0}, replace(steps.settings, **chosen))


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
    high_enough = np.array([curve.heights[-1] >= level for curve in curves])
    if not high_enough.any():
        return old
    sizes = np.array([np.interp(level, curve.heights, curve.nodes) for curve in curves])[high_enough]
    if high_enough.sum() < rays.shape[1]:
        return Isoquant(old.shape, float(np.mean(sizes * old.shape.value(rays[high_enough]))))
    return steps.isoquant(rays[high_enough] * sizes[:, None], np.ones(len(sizes)))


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
