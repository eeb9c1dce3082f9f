"""The algorithms of Yagi, Chen, Johnson and Morita. docs/paper.md lists where ours depart from the printed ones.

**Algorithm 1** makes one pass, and has homothetic variants.

1. A local linear `pilot` says where each input mix reaches each level of output.
2. Each level gets a convex isoquant through those points, by CNLS (`isoquant`).
3. Rows move along the isoquants onto each ray, weighted by their angle from it, and get an S-shaped curve (`curves`).

**Algorithm 2B** then alternates rays and isoquants, and closes the gap between them.

The gap where a ray meets an isoquant is |F(size there) - level| / level. The fit is the iterate of least error among
those whose gaps are all within the tolerance.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from ..._arrays import Array
from ..._surface.isoquants import NestedCES, Shape, Single
from ..._surface.surface import AnySurface, Isoquants, LinearCurve, Surface
from ..settings import Settings
from ..sieve.fit import Run
from ..sieve.start import regress
from .grid import make_grid
from .isoquant import Isoquant, parametric_shape
from .pilot import mix_coordinates
from .steps import Contours, Steps, radii, stack

# A ray and an isoquant meet among the firms if the data say at least this share as much there as where they say most.
_AMONG_FIRMS = 0.05
# Iterations stop once the gaps are closed and the error falls by less than this many times the variance of one row.
_SETTLED = 2.0


@dataclass(frozen=True)
class Outcome:
    surface: AnySurface
    parametric: dict[str, NestedCES]
    history: list[dict]
    tuning: dict
    converged: bool = True


def _gaps(curves: list[LinearCurve], sizes: Array, levels: Array) -> Array:
    """How far each ray's curve (a row) misses each level (a column) at the size where it meets that isoquant."""
    return np.abs([curve.value(row) / levels - 1 for curve, row in zip(curves, sizes, strict=True)])


def _among_firms(contours: Contours) -> Array:
    return contours.weights >= _AMONG_FIRMS * contours.weights.max()


def _by_level(isoquants: list[Isoquant], numbers: Array) -> dict[str, NestedCES]:
    pairs = zip(numbers, isoquants, strict=True)
    return {f"level {number + 1}": item.shape for number, item in pairs if isinstance(item.shape, NestedCES)}


def fit_basic(steps: Steps) -> Outcome:
    settings = steps.settings
    levels, rays = make_grid(steps.whole, steps.pilot, settings)
    isoquants = steps.isoquants(steps.contours(levels))
    family = stack(isoquants)
    angle = settings.angle_bandwidth or steps.pilot.angle_bandwidth
    bandwidth = steps.bandwidth(family)
    curves = steps.curves(family, rays, angle, bandwidth)
    surface = steps.surface(family, rays, curves)
    gaps = _gaps(curves, radii(isoquants, rays), levels) * _among_firms(steps.contours(levels, rays))
    chosen = {"gap": float(gaps.max()), "angle_bandwidth": angle, "bandwidth": bandwidth}
    history = [{"error": steps.error(surface.output(steps.sample.x))} | chosen]
    # The lowest levels can be lost in the noise, and a gap that is large only beside them says little.
    telling = {"telling_gap": float(np.max(gaps * levels / np.maximum(levels, np.median(levels))))}
    grid = {"levels": levels, "rays": rays}
    return Outcome(surface, _by_level(isoquants, np.arange(len(levels))), history, chosen | telling | grid)


def fit_pooled(steps: Steps) -> Outcome:
    """Homothetic isoquants: shrink the middle levels onto one isoquant and fit it once."""
    levels = make_grid(steps.whole, steps.pilot, steps.settings)[0]
    skipped = int(steps.settings.trim * len(levels) + 1e-9)
    contours = steps.contours(levels[skipped : len(levels) - skipped])
    weights = contours.weights + 1e-12 * contours.weights.max() + 1e-200
    pooled = np.zeros(len(weights))
    # Each level's size and each mix's radius are fitted in turn, since the levels' firms differ in their mixes.
    for _ in range(10):
        sizes = np.average(contours.log_sizes - pooled[:, None], 0, weights)
        pooled = np.average(contours.log_sizes - sizes, 1, weights)
    return fit_along(steps, steps.isoquant(contours.mixes, pooled, weights.sum(axis=1)).shape, {"levels": levels})


def fit_profile(steps: Steps) -> Outcome:
    """Parametric homothetic isoquants: the coefficients whose best S-shaped curve has the least error."""
    family = steps.settings.isoquants
    # The profile is rough on a small scale, so the search starts from the minimum for a smooth curve.
    smooth = Settings(isoquants=family, homothetic=True, variance=steps.settings.variance)
    shape = regress(steps.whole, smooth, Run(steps.solver))[0].parametric[""]
    start = np.append(np.log(np.maximum(shape.weights, 1e-4)), [shape.exponent] * (family == "ces"))
    bandwidth = steps.bandwidth(Isoquants((shape,), Single()))

    def moved(move: Array) -> NestedCES:
        return parametric_shape(family, start + np.append(0, move))

    def profile(move: Array) -> float:
        isoquants = Isoquants((moved(move),), Single())
        return steps.error(Surface(isoquants, steps.curve(isoquants, bandwidth)).output(steps.sample.x))

    simplex = -0.05 * np.eye(len(start), len(start) - 1, -1)
    options = {"initial_simplex": simplex, "xatol": 2e-3, "fatol": np.inf, "maxfev": 150 * len(start)}
    search = minimize(profile, simplex[0], method="Nelder-Mead", options=options)
    return replace(
        fit_along(steps, moved(search.x), {}), parametric={"": moved(search.x)}, converged=bool(search.success)
    )


def fit_along(steps: Steps, shape: Shape, chosen: dict) -> Outcome:
    """With one shape, all rows move along their isoquants to one ray, and there is no gap."""
    family = Isoquants((shape,), Single())
    bandwidth = steps.bandwidth(family)
    surface = Surface(family, steps.curve(family, bandwidth))
    found = {"gap": 0.0, "bandwidth": bandwidth}
    return Outcome(surface, {}, [{"error": steps.error(surface.output(steps.sample.x))} | found], chosen | found)


def fit_iterative(steps: Steps) -> Outcome:
    settings = steps.settings
    all_levels, all_rays = make_grid(steps.whole, steps.pilot, settings)
    contours = steps.contours(all_levels)
    among_firms = _among_firms(steps.contours(all_levels, all_rays))
    isoquants = steps.isoquants(contours)
    bandwidth = steps.bandwidth(stack(isoquants))
    level_numbers, ray_numbers = np.arange(len(all_levels)), np.arange(len(all_rays))
    streaks = np.zeros(among_firms.shape, int)
    history: list[dict] = []
    iterates = []
    for iteration in range(settings.max_iter):
        levels, rays = all_levels[level_numbers], all_rays[ray_numbers]
        counted = among_firms[np.ix_(ray_numbers, level_numbers)]
        angle = (settings.angle_bandwidth or steps.pilot.angle_bandwidth) + iteration * settings.angle_step
        curves = steps.curves(stack(isoquants), rays, angle, bandwidth)
        isoquants = steps.isoquants(_cut(contours.of_levels(level_numbers), isoquants, rays, curves))
        sizes = radii(isoquants, rays)
        on_rays = zip(curves, sizes, counted, strict=True)
        curves = [steps.closed(curve, own[kept], levels[kept]) for curve, own, kept in on_rays]
        surface = steps.surface(stack(isoquants), rays, curves)
        gaps = _gaps(curves, sizes, levels) * counted
        row = {"error": steps.error(surface.output(steps.sample.x)), "gap": float(gaps.max())}
        history.append(
            row | {"angle_bandwidth": angle, "bandwidth": bandwidth, "levels": len(levels), "rays": len(rays)}
        )
        iterates.append((surface, _by_level(isoquants, level_numbers), level_numbers, ray_numbers))
        fall = history[-2]["error"] / (row["error"] + 1e-300) - 1 if iteration else np.inf
        if (
            row["gap"] <= settings.gap_tolerance
            and fall * len(steps.sample.y) < _SETTLED * steps.pilot.noise.design_effect
        ):
            break
        streaks = (streaks + 1) * (gaps > settings.gap_tolerance)
        keep_rays, keep_levels = survivors(np.where(streaks >= settings.patience, gaps, 0))
        ray_numbers, level_numbers = ray_numbers[keep_rays], level_numbers[keep_levels]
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
    return Outcome(surface, parametric, history, tuning, bool(within))


def _cut(contours: Contours, isoquants: list[Isoquant], rays: Array, curves: list[LinearCurve]) -> Contours:
    """The isoquants moved to where the rays reach their levels. Between rays they move as the nearest ones do."""
    old = radii(isoquants, rays)
    reached = np.array([np.interp(contours.levels, curve.heights, curve.nodes, right=np.nan) for curve in curves])
    moves = np.clip(np.nan_to_num(np.log(reached / old)), -1, 1)
    distances = np.linalg.norm(mix_coordinates(contours.mixes)[:, None] - mix_coordinates(rays), axis=2)
    nearest = distances <= np.sort(distances, axis=1)[:, [min(rays.shape[1], len(rays)) - 1]]
    shares = nearest / (distances + 1e-9)
    logs = np.log(radii(isoquants, contours.mixes)) + shares @ moves / shares.sum(axis=1, keepdims=True)
    return replace(contours, log_sizes=logs)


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
