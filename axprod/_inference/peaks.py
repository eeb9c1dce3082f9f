"""Intervals for the most productive scale and the inflection point, by inverting tests along each ray.

A size stays in the interval unless the product in question is significantly rising or falling there. On an S-shaped
ray it has one peak, so a much stricter test may also rule out every size below a stretch over which it rises, and
every size above one over which it falls.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._arrays import TINY, Array, in_chunks
from .._surface.joint import sides_of
from .._surface.shapes import split_mix
from .._surface.sides import sign_of
from .._surface.terms import SmoothTerms
from .local import Linear, Local

# Maps rows of a linear quantity to the half-widths of its intervals.
Reach = Callable[[Array], Array]
_SIZES = 65
_STEP = 0.02
# The strict tests are this many times as demanding. At the 5% level that is 2.65 standard errors, the one-sided
# Bonferroni bound for 12 independent looks, which is about as many as the smooth steps can show. The "most productive
# scale" column of benchmarks/coverage.py checks it.
STRICT = 1.35
_FIRST, _SECOND = np.triu_indices(_SIZES // 4 + 1, 1)


def _products(local: Local, mixes: Array, u: Array, marginal: bool) -> Linear:
    """Log average or marginal product, with an axis for the rays and one for the log aggregate inputs `u`.

    Those are the same for all rays, or have a row for each. For a cost it is minus the log of average or marginal cost.
    """
    assert isinstance(local.terms, SmoothTerms)
    surface = local.technology.surface
    terms = local.terms
    sign = sign_of(sides_of(surface))
    u = np.atleast_2d(u)
    size, output, slope = surface.along(mixes)(np.exp(u))
    x = np.repeat(mixes, u.shape[1], axis=0)

    def at(step: float) -> Array:
        return terms.at(surface, np.broadcast_to(u + step, size.shape).ravel(), x).reshape(*size.shape, local.count)

    if not marginal:
        return Linear(sign * at(0), sign * np.log(output / size + TINY))
    # Where the curve is flat, a small change of its elasticity is a large one of marginal product.
    floored = np.maximum(slope, 0.02 * output / size) + TINY
    rates = np.log(surface.along(mixes)(np.exp(u + 1e-4))[0] / size)
    rows = at(0) + (at(1e-4) - at(0)) * (output / size / floored / rates)[:, :, None]
    return Linear(sign * rows, sign * np.log(floored))


def peak_interval(local: Local, x: Array, marginal: bool, bounds: Array, reach: Reach) -> Array:
    """The least and the greatest aggregate input at which each row's ray may peak. Open ends are 0 and infinity."""
    assert isinstance(local.terms, SmoothTerms)
    mixes = split_mix(x)[1]
    if local.technology.surface.isoquants.homothetic and not local.terms.drifting.any():
        mixes = np.ones((1, x.shape[1]))
    grid = np.linspace(np.log(bounds[0]), np.log(bounds[1]), _SIZES)
    ends = in_chunks(lambda rows: _ends(local, rows, marginal, grid, reach), mixes, 128)
    return np.exp(np.broadcast_to(ends, (len(x), 2)))


def _ends(local: Local, mixes: Array, marginal: bool, grid: Array, reach: Reach) -> Array:
    def compared(above: Linear, below: Linear) -> tuple[Array, Array]:
        """The rise, and the half-width of its interval."""
        rows = above.rows - below.rows
        rise = above.offsets - below.offsets + rows @ local.shift[: local.count]
        return rise, reach(rows.reshape(rise.size, local.count)).reshape(rise.shape)

    def tested(rise: Array, half: Array, strictness: float) -> tuple[Array, Array]:
        """The ends of the interval. A rise within rounding is none."""
        return rise - strictness * half - 1e-9, rise + strictness * half + 1e-9

    above, below = (_products(local, mixes, grid + step, marginal) for step in (_STEP, -_STEP))
    locally = compared(above, below)
    least, most = tested(*locally, 1.0)
    surely_least, surely_most = tested(*locally, STRICT)
    far, near = (Linear(above.rows[:, 4 * ends], above.offsets[:, 4 * ends]) for ends in (_SECOND, _FIRST))
    chord_least, chord_most = tested(*compared(far, near), STRICT)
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


def gain_interval(local: Local, x: Array, peaks: Array, bounds: Array, larger: bool, reach: Reach) -> Array:
    """For each row, bounds on how far log average product can rise by a move along its ray, within the `bounds`.

    That is the greatest of many differences. Its upper end is the greatest of theirs, and holds if that of the true
    peak does. Its lower end is the greatest of theirs too, so all must hold, and those use the strict test. If only
    `larger` sizes count, the smaller ones do not.
    """
    grid = np.linspace(np.log(bounds[0]), np.log(bounds[1]), _SIZES // 2 + 1)

    # A sharp peak would fall between those sizes, so more lie about the fit's.
    near = (grid[1] - grid[0]) * np.linspace(-1, 1, 9)

    def ends(rows: Array) -> Array:
        own = np.log(local.technology.surface.isoquants.index(rows[:, :-1]) + 1e-30)[:, None]
        sizes = np.hstack([grid + 0 * own, np.clip(rows[:, -1:] + near, grid[0], grid[-1])])
        sizes = np.maximum(sizes, own) if larger else sizes
        found = _products(local, split_mix(rows[:, :-1])[1], np.hstack([own, sizes]), False)
        changes = found.rows[:, 1:] - found.rows[:, :1]
        rise = found.offsets[:, 1:] - found.offsets[:, :1] + changes @ local.shift[: local.count]
        half = reach(changes.reshape(rise.size, local.count)).reshape(rise.shape)
        return np.maximum(np.column_stack([(rise - STRICT * half).max(axis=1), (rise + half).max(axis=1)]), 0)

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
