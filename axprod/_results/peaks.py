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
from . import intervals
from .points import factor_at
from .state import State

PEAKS = {"mpss": average_product, "inflection": marginal_product}
# With two inputs and more rays than this, each takes the interval of the nearest of so many.
_MOST_RAYS = 400


def exact_mix(x: Array) -> Array:
    """Mixes in which a zero input stays zero."""
    return x / np.maximum(x.mean(axis=1, keepdims=True), 1e-300)


def peak_values(state: State, points: Points, name: str, exact: bool = True) -> tuple[Array, Array]:
    """The inputs and output at each ray's peak, and whether it is interior."""
    surface = state.technology.surface
    mix = split_mix(points.x)[1]
    z, inside = (peak if exact else interpolated_peak)(surface, mix, PEAKS[name], state.support.index)
    size, output, _ = surface.along(mix)(z[:, None])
    factor = factor_at(state, points)
    values = np.column_stack([exact_mix(points.x) * size * state.scales.inputs, output[:, 0] * factor])
    values[~points.x.any(axis=1)] = np.nan
    return values, inside & points.x.any(axis=1)


def peak_sizes(state: State, x: Array, name: str, errors: Errors) -> Array:
    """The least and the greatest size, as a mean scaled input, at which each row's ray may peak."""
    mix = split_mix(x)[1]
    base = errors.local.technology.surface
    nearest = np.arange(len(x))
    rays = mix
    if x.shape[1] == 2 and len(x) > _MOST_RAYS:
        ratios = np.log(mix[:, 1] / mix[:, 0])
        nodes = np.unique(np.quantile(ratios, (1 - np.cos(np.linspace(0, np.pi, _MOST_RAYS))) / 2))
        rays = np.exp(np.outer(nodes, [-0.5, 0.5]))
        nearest = np.searchsorted((nodes[1:] + nodes[:-1]) / 2, ratios)
    # The local model may rest on another surface than the fit's, which numbers the isoquants otherwise.
    middle = state.support.firms[1:2]
    edges = state.technology.surface.isoquants.size(middle, state.support.index[None]).T * split_mix(middle)[1]
    ends = peak_interval(errors.local, rays, name == "inflection", base.isoquants.index(edges), errors.reach)[nearest]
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
    mix = exact_mix(points.x)
    own = (values[:, :-1] / state.scales.inputs).mean(axis=1)
    # A fit that peaks at an edge leaves that side open.
    high = state.technology.surface.isoquants.index(np.nan_to_num(own)[:, None] * mix) > np.sqrt(
        state.support.index.prod()
    )
    sizes = np.column_stack([np.where(inside | high, sizes[:, 0], 0.0), np.where(inside | ~high, sizes[:, 1], np.inf)])
    ends = []
    for side, size in enumerate((np.fmin(sizes[:, 0], own), np.fmax(sizes[:, 1], own))):
        finite = np.where(np.isfinite(size), size, 1.0)[:, None] * mix
        there = replace(points, x=finite, categories=points.categories if state.observations is not None else None)
        outputs = intervals.at_points(state, lambda rows: intervals.output(state, rows), there, errors, False)[
            :, 2 + side
        ]
        outputs *= state.technology.factor(
            0 * points.controls, None if there.categories is points.categories else points.categories
        )
        found = np.column_stack([finite * state.scales.inputs, outputs])
        ends.append(np.where(np.isinf(size)[:, None] & (found > 0), np.inf, found))
    lower = np.minimum(ends[0], values)
    upper = np.maximum(ends[1], values)
    se = np.where(lower > 0, (upper - lower) / (2 * errors.critical), np.where(upper == 0, 0.0, np.inf))
    table = np.stack([values, se, lower, upper], axis=-1).reshape(-1, 4)
    return np.where(np.isnan(table[:, :1]), np.nan, table)
