"""The most productive scale, the inflection point and scale efficiency.

The intervals of the first two come from inverting tests along each ray.

A size stays in the interval unless the product in question is significantly rising or falling there. On an S-shaped
ray it has one peak, so a much stricter test may also rule out every size below a stretch over which it rises, and
every size above one over which it falls.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import TINY, Array, in_chunks
from .._data.formula import Points
from .._estimation.sample import alike
from .._fit import intervals
from .._fit.intervals import PEAKS, check_answerable, errors_at, labelled, marked_if_weak
from .._fit.points import as_series, as_table, factor_at, per_response, points_at, response_names, units_at
from .._fit.state import State
from .._inference.confidence import Errors
from .._inference.linearised import Linear, LinearisedModel
from .._surface.kinds import exact_mix, moved_on_ray
from .._surface.optima import RAYS, RAYS_IN_A_DRAW, average_product, peak
from .._surface.terms import SmoothTerms

_SIZES = 65
_STEP = 0.02
# The strict tests are this many times as demanding. At the 5% level that is 2.65 standard errors, the one-sided
# Bonferroni bound for 12 independent looks, which is about as many as the smooth steps can show. The "most productive
# scale" column of benchmarks/coverage.py checks it.
STRICT = 1.35
_FIRST, _SECOND = np.triu_indices(_SIZES // 4 + 1, 1)


def _products(linearised: LinearisedModel, mixes: Array, u: Array, marginal: bool) -> Linear:
    """Log average or marginal product, with an axis for the rays and one for the log aggregate inputs `u`.

    Those are the same for all rays, or have a row for each. For a cost it is minus the log of average or marginal cost.
    """
    assert isinstance(linearised.terms, SmoothTerms)
    surface = linearised.technology.surface
    terms = linearised.terms
    sign = surface.kind.sign
    u = np.atleast_2d(u)
    size, output, slope = surface.along(mixes)(np.exp(u))
    x = np.repeat(mixes, u.shape[1], axis=0)

    def at(step: float) -> Array:
        return terms.at(surface, np.broadcast_to(u + step, size.shape).ravel(), x).reshape(
            *size.shape, linearised.count
        )

    if not marginal:
        return Linear(sign * at(0), sign * np.log(output / size + TINY))
    # Where the curve is flat, a small change of its elasticity is a large one of marginal product.
    floored = np.maximum(slope, 0.02 * output / size) + TINY
    rates = np.log(surface.along(mixes)(np.exp(u + 1e-4))[0] / size)
    rows = at(0) + (at(1e-4) - at(0)) * (output / size / floored / rates)[:, :, None]
    return Linear(sign * rows, sign * np.log(floored))


def _mixes(x: Array) -> Array:
    """A zero input stays zero, since the surface itself puts a trace in its place. A row of zeros gets equal parts."""
    return np.where(x.any(axis=1, keepdims=True), exact_mix(x), 1.0)


def peak_interval(errors: Errors, x: Array, marginal: bool, bounds: Array) -> Array:
    """The least and the greatest aggregate input at which each row's ray may peak. Open ends are 0 and infinity."""
    linearised = errors.linearised
    assert isinstance(linearised.terms, SmoothTerms)
    mixes = _mixes(x)
    if linearised.technology.surface.isoquants.homothetic and not linearised.terms.drifting.any():
        mixes = np.ones((1, x.shape[1]))
    grid = np.linspace(np.log(bounds[0]), np.log(bounds[1]), _SIZES)
    ends = in_chunks(lambda rows: _ends(errors, rows, marginal, grid), mixes, 128)
    return np.exp(np.broadcast_to(ends, (len(x), 2)))


def _rises(errors: Errors, above: Linear, below: Linear, *bands: float) -> list[Array]:
    """The lower and the upper ends of the intervals for some differences, under each multiple of the critical value."""
    rise = above.offsets - below.offsets
    rows = (above.rows - below.rows).reshape(rise.size, errors.linearised.count)
    found = errors.of(Linear(rows, rise.ravel()), rise.ravel())
    # A rise within rounding is none.
    ends = [end + slack for band in bands for end, slack in zip(found.ends(band), (-1e-9, 1e-9), strict=True)]
    return [end.reshape(rise.shape) for end in ends]


def _ends(errors: Errors, mixes: Array, marginal: bool, grid: Array) -> Array:
    above, below = (_products(errors.linearised, mixes, grid + step, marginal) for step in (_STEP, -_STEP))
    least, most, surely_least, surely_most = _rises(errors, above, below, 1.0, STRICT)
    far, near = (Linear(above.rows[:, 4 * ends], above.offsets[:, 4 * ends]) for ends in (_SECOND, _FIRST))
    chord_least, chord_most = _rises(errors, far, near, STRICT)
    places = np.arange(_SIZES)
    last = _SIZES - 1
    floor = np.maximum(np.max((surely_least > 0) * places, 1), np.max((chord_least > 0) * 4 * _FIRST, 1))
    roof = np.maximum(
        np.max((surely_most < 0) * (last - places), 1), np.max((chord_most < 0) * (last - 4 * _SECOND), 1)
    )
    lower = _walk(grid, least, floor, chord_least.max(axis=1) > 0)
    upper = -_walk(-grid[::-1], -most[:, ::-1], roof, chord_most.min(axis=1) < 0)
    # Data that contradict the S-shape bound nothing.
    return np.where((lower <= upper)[:, None], np.column_stack([lower, upper]), [-np.inf, np.inf])


def gain_interval(errors: Errors, x: Array, peaks: Array, bounds: Array, larger: bool) -> Array:
    """For each row, bounds on how far log average product can rise by a move along its ray, within the `bounds`.

    That is the greatest of many differences. Its upper end is the greatest of theirs, and holds if that of the true
    peak does. Its lower end is the greatest of theirs too, so all must hold, and those use the strict test. If only
    `larger` sizes count, the smaller ones do not.
    """
    linearised = errors.linearised
    grid = np.linspace(np.log(bounds[0]), np.log(bounds[1]), _SIZES // 2 + 1)

    # A sharp peak would fall between those sizes, so more lie about the fit's.
    near = (grid[1] - grid[0]) * np.linspace(-1, 1, 9)

    def ends(rows: Array) -> Array:
        own = np.log(linearised.technology.surface.isoquants.index(rows[:, :-1]) + 1e-30)[:, None]
        sizes = np.hstack([grid + 0 * own, np.clip(rows[:, -1:] + near, grid[0], grid[-1])])
        sizes = np.maximum(sizes, own) if larger else sizes
        found = _products(linearised, _mixes(rows[:, :-1]), np.hstack([own, sizes]), False)
        there, here = (Linear(found.rows[:, part], found.offsets[:, part]) for part in (slice(1, None), slice(1)))
        _, most, least, _ = _rises(errors, there, here, 1.0, STRICT)
        return np.maximum(np.column_stack([least.max(axis=1), most.max(axis=1)]), 0)

    return in_chunks(ends, np.column_stack([x, np.log(peaks)]), 512)


def _walk(grid: Array, least: Array, start: Array, bounded: Array) -> Array:
    """From `start`, on to where the rise stops being significant. If that is the first size, the end is open."""
    rows = np.arange(len(least))
    places = np.arange(len(grid))
    stops = (least <= 0) & (places >= start[:, None])
    first = stops.argmax(axis=1)
    before = least[rows, np.maximum(first - 1, 0)]
    here = least[rows, first]
    back = np.divide(here, here - before, out=np.zeros(len(rows)), where=(first > start) & (here < before))
    found = np.where(stops.any(axis=1), grid[first] - back * (grid[1] - grid[0]), grid[-1])
    return np.where(stops[:, 0] & ~bounded, -np.inf, found)


def peak_names(state: State) -> list[str]:
    """The columns of a peak: those on the ray, and what they explain."""
    return [*state.formula.named(state.formula.roles[0]), *response_names(state)]


def on_rays(state: State, x: Array) -> Array:
    """The rows at a size of one."""
    return moved_on_ray(x, _mixes(x[:, state.kind.ray]))


def peak_values(state: State, points: Points, name: str, in_a_draw: bool = False) -> tuple[Array, Array]:
    """The inputs and output at each ray's peak, and whether it is interior."""
    surface = state.technology.surface
    mix = on_rays(state, points.x)
    along = points.x[:, state.kind.ray]
    z, inside = peak(surface, mix, PEAKS[name], state.support.index, RAYS_IN_A_DRAW if in_a_draw else RAYS)
    size, output, _ = surface.along(mix)(z[:, None])
    responses = output * factor_at(state, points)[:, None] * per_response(state, points.x)
    values = np.hstack([exact_mix(along) * size * units_at(state, points)[:, state.kind.ray], responses])
    values[~along.any(axis=1)] = np.nan
    return values, inside & along.any(axis=1)


def in_upper_half(state: State, points: Points, peaks: Array) -> Array:
    """Whether each of the `peak_values` is nearer the largest firms than the smallest, in logs."""
    units = units_at(state, points)[:, state.kind.ray]
    index = state.technology.surface.isoquants.index(np.nan_to_num(peaks[:, : units.shape[1]] / units))
    return index > np.sqrt(state.support.index.prod())


def index_bounds(state: State) -> Array:
    """The range of aggregate input, as the linearised model's surface numbers it. That may not be the fit's."""
    middle = state.support.firms[1:2]
    edges = state.technology.surface.isoquants.size(middle, state.support.index[None]).T * on_rays(state, middle)
    return state.linearised.technology.surface.isoquants.index(edges)


def peak_sizes(state: State, x: Array, name: str, errors: Errors) -> Array:
    """The least and the greatest size, as a mean scaled input, at which each row's ray may peak."""
    mix = on_rays(state, x)
    base = errors.linearised.technology.surface
    rays, nearest = alike(mix, state.kind.blocks, False)
    ends = peak_interval(errors, rays, name == "inflection", index_bounds(state))[nearest]
    closed = (ends > 0) & (ends < np.inf)
    return np.where(closed, base.isoquants.size(mix, np.where(closed, ends, 1.0)), ends)


def determined(state: State, points: Points, name: str, inside: Array) -> Array:
    """Whether the peak is interior, and its 95% interval has both ends."""
    if state.covariance is None or not inside.any():
        return inside & False
    found = inside.copy()
    sizes = peak_sizes(state, points.x[inside], name, state.errors(0.05))
    found[inside] = (sizes[:, 0] > 0) & (sizes[:, 1] < np.inf)
    return found


def peak_columns(state: State, points: Points, name: str, errors: Errors, together: bool) -> Array:
    """A row for each input and then output, on each ray."""
    if not len(points.x):
        return np.empty((0, 4))
    values, inside = peak_values(state, points, name)
    # Neighbouring rays say much the same, so a few count as distinct.
    distinct = min(len(points.x), 2 * points.x.shape[1]) if together else 1
    sizes = peak_sizes(state, points.x, name, state.errors(errors.alpha / distinct, errors.deviations))
    mix = exact_mix(points.x[:, state.kind.ray])
    units = units_at(state, points)[:, state.kind.ray]
    own = (values[:, : mix.shape[1]] / units).mean(axis=1)
    # A fit that peaks at an edge leaves that side open.
    high = in_upper_half(state, points, values)
    sizes = np.column_stack([np.where(inside | high, sizes[:, 0], 0.0), np.where(inside | ~high, sizes[:, 1], np.inf)])
    ends = []
    # The tests accept the fit's own peak, where its product is flat, but their grid can step over that size.
    for side, size in enumerate((np.fmin(sizes[:, 0], own), np.fmax(sizes[:, 1], own))):
        finite = np.where(np.isfinite(size), size, 1.0)[:, None] * mix
        categories = points.categories if state.observations is not None else None
        there = replace(points, x=moved_on_ray(points.x, finite), categories=categories)
        outputs = intervals.at_points(lambda rows: intervals.output(state, rows), there, errors, False)[:, 2 + side]
        outputs *= state.technology.factor(
            0 * points.controls, None if there.categories is points.categories else points.categories
        )
        found = np.hstack([finite * units, outputs[:, None] * per_response(state, points.x)])
        ends.append(np.where(np.isinf(size)[:, None] & (found > 0), np.inf, found))
    lower, upper = (np.where(np.isclose(end, values, 1e-9, 0), values, end) for end in ends)
    se = np.where(lower > 0, (upper - lower) / (2 * errors.critical), np.where(upper == 0, 0.0, np.inf))
    table = np.stack([values, se, lower, upper], axis=-1).reshape(-1, 4)
    return np.where(np.isnan(table[:, :1]), np.nan, table)


def log_gains(state: State, x: Array, larger: bool = False) -> Array:
    """How far log average product rises, or log average cost falls, from each row to its ray's peak in the data."""
    surface = state.technology.surface
    mixes = on_rays(state, x)
    own = surface.isoquants.index(x)
    best = peak(surface, mixes, average_product, state.support.index)[0]
    size, output, _ = surface.along(mixes)(np.column_stack([own, np.maximum(best, own) if larger else best]))
    with np.errstate(divide="ignore", invalid="ignore"):
        gains = state.kind.sign * np.diff(np.log(output / size))[:, 0]
    return np.where(x[:, state.kind.ray].any(axis=1), np.maximum(gains, 0), np.nan)


def log_gain_columns(state: State, x: Array, errors: Errors, larger: bool = False) -> Array:
    """The estimate, and the ends of its interval among the sizes in the data."""
    gains = log_gains(state, x, larger)
    bounds = index_bounds(state)
    points, nearest = alike(x, state.kind.blocks, True)
    peaks = peak(errors.linearised.technology.surface, on_rays(state, points), average_product, bounds)[0]
    ends = gain_interval(errors, points, peaks, bounds, larger)
    if points is not x:
        # A row's ends lie as far from its own estimate as its point's do.
        moved = (ends - log_gains(state, points, larger)[:, None])[nearest] + gains[:, None]
        ends = np.maximum(moved, 0) * (ends > 0)[nearest]
        ends[:, 1] = np.fmax(ends[:, 1], gains)
    return np.column_stack([gains, ends])


def scale_efficiency(state: State, at: Any, alpha: float | None) -> Any:
    check_answerable(state, "mpss")
    points = points_at(state, at)
    if alpha is None:
        values = np.exp(-log_gains(state, points.x))
        return as_series(points, values, "scale_efficiency", f"every {state.formula.roles[0]} is zero")
    return marked_if_weak(state, labelled(points, _columns(state, points, errors_at(state, alpha))))


def _columns(state: State, points: Points, errors: Errors) -> Array:
    if not len(points.x):
        return np.empty((0, 4))
    estimate, upper, lower = np.exp(-log_gain_columns(state, points.x, errors)).T
    se = (upper - lower) / (2 * errors.critical)
    if state.settings.returns != "constant":
        sizes = peak_sizes(state, points.x, "mpss", errors)
        lower = lower * ((sizes[:, 0] > 0) & (sizes[:, 1] < np.inf))
    return np.column_stack([estimate, se, lower, upper])


def peak_table(state: State, points: Points, name: str) -> pd.DataFrame:
    values, inside = peak_values(state, points, name)
    table = as_table(points, values, peak_names(state), f"every {state.formula.roles[0]} is zero, which fixes no ray")
    for column, flags in {"interior": inside, "determined": determined(state, points, name, inside)}.items():
        table[column] = np.isin(np.arange(len(table)), np.flatnonzero(points.complete)[flags])
    return table
