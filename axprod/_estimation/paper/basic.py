"""Algorithm 1 of Yagi, Chen, Johnson and Morita, and its homothetic variants.

1. A local linear pilot assigns each row to an output level.
2. Each level gets a convex isoquant (`isoquant`).
3. Rows move along the isoquants onto each ray, weighted by their angle from it, and get an S-shaped curve (`sshape`).

docs/method.md lists where ours departs from the printed algorithm.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from ..._arrays import Array
from ..._surface.shapes import NestedCES, Shape, split_mix
from ..._surface.surface import AnySurface, homothetic_surface
from ..default.fit import Run
from ..default.start import regress
from ..isoquant import parametric_shape
from ..smoother import pilot_fit
from .grids import make_grid
from .steps import Outcome, Steps, by_level, gaps, stack

ANGLE_BANDWIDTHS = (0.2, 0.35, 0.6, 1.0, 2.0)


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
