"""Points along rays from the origin, over the sizes of the firms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import TINY, Array
from .._errors import InputError
from .._frames.formula import Points
from .._results.describe import mix_text
from .._results.points import moved_to, output_at, pair_of, points_at, reference_points, units_at
from .._results.quantities import QUANTITIES
from .._results.result import Result
from .._surface.sides import exact_mix, sized, with_sized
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
    names = state.formula.named(state.formula.roles[0])
    pair = pair_of(state, inputs, alone=True)
    chosen = {1: [0], 2: [0, 2, 4]}.get(len(names), [1 + pair[0], 0, 1 + pair[1]])
    bases = reference_points(state, state.support.mixes[chosen]) if through is None else points_at(state, through)
    if not (1 <= len(bases.index) <= _limits.GRID and bases.complete.all() and bases.x[:, pair[0]].all()):
        raise InputError(f"through must hold 1 to {_limits.GRID} complete points with {names[pair[0]]} above zero.")
    z = state.support.sizes(121, log)
    nearness = Nearness(state)
    rays = []
    if state.sides is not None and through is None:
        second = list(zip(state.formula.names, (bases.x[0] * state.scales.inputs).tolist(), strict=True))[len(names) :]
        if not state.sides.cost:
            second = [(f"{name}/{second[0][0]}", amount / second[0][1]) for name, amount in second[1:]]
        bases = replace(bases, held=dict(second) | bases.held)
    for number, x in enumerate(bases.x):
        mix = exact_mix(sized(x[None], state.sides))
        if state.traits.axioms:
            sizes = state.technology.surface.isoquants.size(x[None], z[None])[0]
        else:
            sizes = z / np.exp(np.log(mix + TINY).mean())
        points = moved_to(bases.take(np.array([number])), with_sized(x[None], np.outer(sizes, mix)))
        units = units_at(state, points)[0]
        ratios = [mix_text(names, x * units, (pair[0], k)) for k in range(len(names)) if k != pair[0]]
        size = points.x[:, pair[0]] * units[pair[0]]
        rays.append(Ray(points, pair[0], size, nearness.stretch(points.x), ", ".join(ratios) or "Fit"))
    return rays


def along(result: Result, ray: Ray, kind: str, source: Any, alpha: float) -> pd.DataFrame:
    """The `estimate` along a ray, and from a `source` of intervals its `lower` and `upper`.

    The `kind` is a quantity, or "average_product": output or cost per unit on the axis. Of several outputs it is the
    first.
    """
    state = result._state
    quantity = "output" if kind == "average_product" else kind
    values = QUANTITIES[quantity].values(state, ray.points).reshape(len(ray.size), -1)
    table = pd.DataFrame({"estimate": values[:, 0]})
    if source is not None:
        known = ~np.isnan(values[:, 0])
        ends = source.conf_int(quantity, ray.take(known), alpha)[["lower", "upper"]]
        table.loc[known, ["lower", "upper"]] = ends.to_numpy()[:: values.shape[1]]
    return table.div(ray.size, axis=0) if kind == "average_product" else table


def moved_costs(result: Result, ray: Ray) -> tuple[Array, Array]:
    """Each row at the place on the ray that costs as much at the ray's prices, and its cost there."""
    state = result._state
    outputs = sized(state.sample.x, state.sides)
    fitted = output_at(state, moved_to(ray.points, with_sized(ray.points.x[:1], outputs)))
    costs = np.maximum.accumulate(np.log(output_at(state, ray.points)))
    sizes = np.interp(np.log(fitted), costs, np.log(ray.size), np.nan, np.nan)
    first = outputs[:, 0] * state.scales.inputs[0]
    return first if outputs.shape[1] == 1 else np.exp(sizes), state.data.y / state.fitted * fitted


def typical_ray(result: Result) -> pd.DataFrame:
    """Through the median firm, over all but the outermost rows, and within the range of every input."""
    state = result._state
    firms = sized(state.support.firms, state.sides)
    x = firms[[0, 2]] if state.observations is None else sized(state.sample.x, state.sides)
    x = x[(x > 0).all(axis=1)]
    sizes = np.log((x if len(x) else firms) / firms[1]).mean(axis=1)
    edges = np.log(sized(state.support.inputs, state.sides) / firms[1] + 1e-9)
    low = max(np.quantile(sizes, 0.02), edges[0].max())
    high = min(np.quantile(sizes, 0.98), edges[1].min())
    sizes = np.exp(np.linspace(low, high, 61))
    rows = with_sized(state.support.firms[1:2], np.outer(sizes, firms[1]))
    return pd.DataFrame(rows * state.scales.inputs, columns=state.formula.names)


def at_reference(result: Result, ray: pd.DataFrame) -> Points:
    """These inputs, with the controls at their reference."""
    return reference_points(result._state, ray[result._state.formula.names].to_numpy() / result._state.scales.inputs)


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
