"""Points along rays from the origin, over the sizes of the firms."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import TINY, Array
from .._errors import InputError
from .._frames.formula import Points
from .._results.describe import mix_text
from .._results.points import moved_to, pair_of, points_at, reference_points
from .._results.result import Result
from .nearness import Nearness


@dataclass(frozen=True)
class Ray:
    """`points` to ask a result about, their `size` in the input on the horizontal `axis`, and those `near` firms."""

    points: Points
    axis: int
    size: Array
    near: slice
    label: str

    def take(self, wanted: Array) -> Points:
        return moved_to(self.points, self.points.x[wanted])


def rays_through(result: Result, through: Any, inputs: Any, log: bool) -> list[Ray]:
    """Through the user's points, or three mixes from the data."""
    state = result._state
    names = result.exog_names
    pair = pair_of(state, inputs, alone=True)
    chosen = {1: [0], 2: [0, 2, 4]}.get(len(names), [1 + pair[0], 0, 1 + pair[1]])
    bases = reference_points(state, state.support.mixes[chosen]) if through is None else points_at(state, through)
    if not (1 <= len(bases.index) <= _limits.GRID and bases.complete.all() and bases.x[:, pair[0]].all()):
        raise InputError(f"through must hold 1 to {_limits.GRID} complete points with {names[pair[0]]} above zero.")
    z = state.support.sizes(121, log)
    nearness = Nearness(state)
    rays = []
    for number, x in enumerate(bases.x):
        sizes = state.technology.surface.isoquants.size(x[None], z[None])[0]
        points = moved_to(bases.take(np.array([number])), np.outer(sizes, x / x.mean()))
        ratios = [mix_text(names, x * state.scales.inputs, (pair[0], k)) for k in range(len(names)) if k != pair[0]]
        size = points.x[:, pair[0]] * state.scales.inputs[pair[0]]
        rays.append(Ray(points, pair[0], size, nearness.stretch(points.x), ", ".join(ratios) or "Fit"))
    return rays


def typical_ray(result: Result) -> pd.DataFrame:
    """Through the median firm, over all but the outermost rows, and within the range of every input."""
    state = result._state
    firms = state.support.firms
    x = firms[[0, 2]] if state.observations is None else state.sample.x[(state.sample.x > 0).all(axis=1)]
    sizes = np.log((x if len(x) else firms) / firms[1]).mean(axis=1)
    edges = np.log(state.support.inputs / firms[1] + 1e-9)
    low = max(np.quantile(sizes, 0.02), edges[0].max())
    high = min(np.quantile(sizes, 0.98), edges[1].min())
    sizes = np.exp(np.linspace(low, high, 61))
    return pd.DataFrame(np.outer(sizes, firms[1] * state.scales.inputs), columns=result.exog_names)


def at_reference(result: Result, ray: pd.DataFrame) -> Points:
    """These inputs, with the controls at their reference."""
    return reference_points(result._state, ray[result.exog_names].to_numpy() / result._state.scales.inputs)


def moved_rows(result: Result, ray: pd.DataFrame) -> tuple[Array, Array]:
    """Each row as the ray's first input at the same fitted output, and its output at the reference controls.

    A row beyond the ends of the ray is NaN.
    """
    state = result._state
    surface = state.technology.surface
    sample = state.sample
    along = np.log(surface.output(at_reference(result, ray).x) + TINY)
    sizes = np.interp(np.log(surface.output(sample.x) + TINY), along, np.log(ray.iloc[:, 0]), np.nan, np.nan)
    return np.exp(sizes), state.data.y / state.technology.factor(sample.controls, sample.absorbed)
