"""The most productive scale size and the inflection point of rays."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._arrays import TINY, Array, in_chunks
from .._surface.curves import LinearCurve, PowerCurve
from .._surface.joint import Joint, sides_of
from .._surface.shapes import radii_of
from .._surface.sides import sign_of
from .._surface.surface import AnySurface, Profile, Surface

# Criteria of size, output and slope. On an S-shaped ray each rises and then falls.
Criterion = Callable[[Array, Array, Array], Array]
_TIE = 1e-11
_RAYS = 250


def average_product(size: Array, output: Array, slope: Array) -> Array:
    return output / size


def marginal_product(size: Array, output: Array, slope: Array) -> Array:
    return slope


def peak(surface: AnySurface | Joint, x: Array, criterion: Criterion, bounds: Array) -> tuple[Array, Array]:
    """The aggregate input within `bounds` where `criterion` peaks on each row's ray, and whether that is inside.

    On a flat top it is the middle. For a cost it is where the criterion is least.
    """
    whole = isinstance(surface, Surface | Joint)
    search = partial(_search, criterion=criterion, sign=sign_of(sides_of(surface)))
    grid = np.linspace(np.log(bounds[0]), np.log(bounds[1]), 49 if whole else 257)
    if isinstance(surface, Surface) and isinstance(surface.curve, LinearCurve):
        pieces = np.log(surface.curve.nodes[1:] + surface.curve.nodes[:-1]) - np.log(2)
        grid = np.union1d(grid, pieces[(pieces > grid[0]) & (pieces < grid[-1])])
    if whole and surface.isoquants.homothetic:
        found = np.repeat(search(surface.along(np.ones((1, x.shape[1]))), grid), len(x), axis=0)
    else:
        found = in_chunks(lambda rows: search(surface.along(rows), grid), x, 2048)
    return np.exp(found[:, 0]), found[:, 1] > 0


def interpolated_peak(surface: AnySurface, x: Array, criterion: Criterion, bounds: Array) -> tuple[Array, Array]:
    """`peak` for bootstrap draws. With two shapes or inputs it is interpolated in the one number that sets it."""
    smooth = isinstance(surface, Surface) and isinstance(surface.curve, PowerCurve)
    if len(x) <= 2 * _RAYS or not smooth or 2 not in (len(surface.isoquants.shapes), x.shape[1]):
        return peak(surface, x, criterion, bounds)
    shapes = surface.isoquants.shapes
    ratios = np.diff(np.log(radii_of(shapes, x) if len(shapes) == 2 else x))[:, 0]
    # Rays at the extremes lie furthest apart, so the ranks crowd there.
    ranks = (len(x) - 1) * (1 - np.cos(np.linspace(0, np.pi, _RAYS))) / 2
    chosen = np.argsort(ratios)[np.unique(ranks.round().astype(int))]
    z, inside = peak(surface, x[chosen], criterion, bounds)
    return np.exp(np.interp(ratios, ratios[chosen], np.log(z))), np.interp(ratios, ratios[chosen], inside) > 0.5


def _search(profile: Profile, grid: Array, criterion: Criterion, sign: float) -> Array:
    def score(logs: Array) -> Array:
        return sign * np.log(np.maximum(criterion(*profile(np.exp(logs))), TINY))

    logs = grid[None]
    values = score(logs)
    edges = values[:, [0, -1]]
    top = values.max(axis=1)
    rows = np.arange(len(values))
    best = grid[values.argmax(axis=1)]
    for _ in range(8):
        logs = np.broadcast_to(logs, values.shape)
        tied = values >= values.max(axis=1, keepdims=True) - _TIE
        first = tied.argmax(axis=1)
        last = tied.shape[1] - 1 - tied[:, ::-1].argmax(axis=1)
        better = values.max(axis=1) >= top - _TIE
        best = np.where(better, (logs[rows, first] + logs[rows, last]) / 2, best)
        top = np.maximum(top, values.max(axis=1))
        low = logs[rows, np.maximum(first - 1, 0)]
        high = logs[rows, np.minimum(last + 1, tied.shape[1] - 1)]
        logs = np.linspace(low, high, 9, axis=1)
        values = score(logs)
    inside = top > edges.max(axis=1) + 1e-8
    return np.column_stack(
        [np.where(inside, best, np.where(edges[:, 1] > edges[:, 0] + 1e-8, grid[-1], grid[0])), inside]
    )
