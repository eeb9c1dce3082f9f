"""The most productive scale and the inflection point, in the user's units and with their intervals."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._economics.scale import average_product, interpolated_peak, marginal_product, peak
from .._frames.formula import Points
from .._inference.errors import Errors
from .._inference.peaks import peak_interval
from .._surface.shapes import split_mix
from .._surface.sides import exact_mix, sized, with_sized
from . import intervals
from .points import factor_at, per_response, response_names, units_at
from .state import State

PEAKS = {"mpss": average_product, "inflection": marginal_product}
# With two inputs and more rays than this, each takes the interval of the nearest of so many.
_MOST_RAYS = 400


def peak_names(state: State) -> list[str]:
    """The columns of a peak: those on the ray, and what they explain."""
    return [*state.formula.named(state.formula.roles[0]), *response_names(state)]


def on_rays(state: State, x: Array) -> Array:
    """The rows at a size of one."""
    return with_sized(x, split_mix(sized(x, state.sides))[1])


def peak_values(state: State, points: Points, name: str, exact: bool = True) -> tuple[Array, Array]:
    """The inputs and output at each ray's peak, and whether it is interior."""
    surface = state.technology.surface
    mix = on_rays(state, points.x)
    along = sized(points.x, state.sides)
    z, inside = (peak if exact else interpolated_peak)(surface, mix, PEAKS[name], state.support.index)
    size, output, _ = surface.along(mix)(z[:, None])
    responses = output * factor_at(state, points)[:, None] * per_response(state, points.x)
    values = np.hstack([exact_mix(along) * size * sized(units_at(state, points), state.sides), responses])
    values[~along.any(axis=1)] = np.nan
    return values, inside & along.any(axis=1)


def local_bounds(state: State) -> Array:
    """The range of aggregate input. The local model may rest on another surface, which numbers isoquants otherwise."""
    middle = state.support.firms[1:2]
    edges = state.technology.surface.isoquants.size(middle, state.support.index[None]).T * on_rays(state, middle)
    return state.local.technology.surface.isoquants.index(edges)


def peak_sizes(state: State, x: Array, name: str, errors: Errors) -> Array:
    """The least and the greatest size, as a mean scaled input, at which each row's ray may peak."""
    mix = on_rays(state, x)
    base = errors.local.technology.surface
    nearest = np.arange(len(x))
    rays = mix
    if x.shape[1] == 2 and len(x) > _MOST_RAYS:
        ratios = np.log(mix[:, 1] / mix[:, 0])
        nodes = np.unique(np.quantile(ratios, (1 - np.cos(np.linspace(0, np.pi, _MOST_RAYS))) / 2))
        rays = np.exp(np.outer(nodes, [-0.5, 0.5]))
        nearest = np.searchsorted((nodes[1:] + nodes[:-1]) / 2, ratios)
    ends = peak_interval(errors.local, rays, name == "inflection", local_bounds(state), errors.reach)[nearest]
    closed = (ends > 0) & (ends < np.inf)
    return np.where(closed, base.isoquants.size(mix, np.where(closed, ends, 1.0)), ends)


def determined(state: State, points: Points, name: str, inside: Array) -> Array:
    """Whether the peak is interior, and its 95% interval has both ends."""
    if state.covariance is None or not inside.any():
        return inside & False
    found = inside.copy()
    sizes = peak_sizes(state, points.x[inside], name, Errors(state.local, 0.05))
    found[inside] = (sizes[:, 0] > 0) & (sizes[:, 1] < np.inf)
    return found


def peak_columns(state: State, points: Points, name: str, errors: Errors, together: bool) -> Array:
    """A row for each input and then output, on each ray."""
    if not len(points.x):
        return np.empty((0, 4))
    values, inside = peak_values(state, points, name)
    # Neighbouring rays say much the same, so a few count as distinct.
    wider = replace(errors, alpha=errors.alpha / min(len(points.x), 2 * points.x.shape[1])) if together else errors
    sizes = peak_sizes(state, points.x, name, wider)
    mix = exact_mix(sized(points.x, state.sides))
    units = sized(units_at(state, points), state.sides)
    own = (values[:, : mix.shape[1]] / units).mean(axis=1)
    # A fit that peaks at an edge leaves that side open.
    high = state.technology.surface.isoquants.index(np.nan_to_num(own)[:, None] * mix) > np.sqrt(
        state.support.index.prod()
    )
    sizes = np.column_stack([np.where(inside | high, sizes[:, 0], 0.0), np.where(inside | ~high, sizes[:, 1], np.inf)])
    ends = []
    for side, size in enumerate((np.fmin(sizes[:, 0], own), np.fmax(sizes[:, 1], own))):
        finite = np.where(np.isfinite(size), size, 1.0)[:, None] * mix
        categories = points.categories if state.observations is not None else None
        there = replace(points, x=with_sized(points.x, finite), categories=categories)
        outputs = intervals.at_points(state, lambda rows: intervals.output(state, rows), there, errors, False)[
            :, 2 + side
        ]
        outputs *= state.technology.factor(
            0 * points.controls, None if there.categories is points.categories else points.categories
        )
        found = np.hstack([finite * units, outputs[:, None] * per_response(state, points.x)])
        ends.append(np.where(np.isinf(size)[:, None] & (found > 0), np.inf, found))
    lower = np.minimum(ends[0], values)
    upper = np.maximum(ends[1], values)
    se = np.where(lower > 0, (upper - lower) / (2 * errors.critical), np.where(upper == 0, 0.0, np.inf))
    table = np.stack([values, se, lower, upper], axis=-1).reshape(-1, 4)
    return np.where(np.isnan(table[:, :1]), np.nan, table)
