"""The surface nearest to given predictions that keeps all three axioms exactly.

Each level's isoquant is a sum along rays of fixed convex shapes, with weights that rise with output.
If every weight is concave below one common level and convex above it, every ray is S-shaped. Those
conditions are linear, so each Gauss-Newton step is a non-negative least squares program.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array, is_skewed, row_sums, spread_rows
from .._qp import nonnegative_least_squares
from .._surface.blends import Piecewise
from .._surface.curves import LinearCurve
from .._surface.shapes import NestedCES, Polyhedral, Shape, radii_of, split_mix
from .._surface.surface import AnySurface, Isoquants, Surface
from .sshape import anchored_least_squares, curve_from_slopes

_LEVELS = 16
_POINTS = 400
_SHAPES = 5


def _palette(shapes: tuple[Shape, ...], inputs: int) -> tuple[tuple[Shape, ...], Array]:
    """Some of the estimated shapes, and a first mix of them.

    A curved and a flat shape that lean on each input let the increments between levels go beyond those.
    """
    chosen = [shapes[k] for k in np.unique(np.linspace(0, len(shapes) - 1, _SHAPES).round().astype(int))]
    leaning = [
        NestedCES(lean * unit + (1 - lean) / inputs, exponent)
        for lean, exponent in ((0.85, 0.3), (0.6, 1.0))
        for unit in np.eye(inputs)
    ]
    return (*chosen, *leaning), np.append(np.full(len(chosen), 1 / len(chosen)), np.zeros(len(leaning)))


def _blunted(shape: Shape) -> Shape:
    """An estimated isoquant ends parallel to the axes, so a firm with a mix beyond those observed would produce next
    to nothing. Skewed data have such firms. A tenth of a straight isoquant keeps it convex, and them productive.
    """
    if not isinstance(shape, Polyhedral):
        return shape
    return Polyhedral(tuple(0.9 * planes + 0.1 / planes.shape[1] for planes in shape.planes))


def _pooled(size: Array, radii: Array, start: Array, y: Array, weights: Array) -> tuple[float, Array, LinearCurve]:
    """The error of one curve on this mix of shapes, the mix, and the curve."""
    index = size / (radii @ start)
    curve = anchored_least_squares(index, y, weights, _LEVELS)
    return float(weights @ (y - curve.value(index)) ** 2), start, curve


def nearest_surface(target: AnySurface, x: Array, weights: Array) -> Surface:
    """Approximate `target` at the rows `x`; in relative terms, if they are skewed."""
    weights = weights[row_sums(x) > 0]
    x = x[row_sums(x) > 0]
    skewed = is_skewed(x)
    # The largest firms are few but weigh most in squared error, so they all stay.
    large = row_sums(x) >= np.sort(row_sums(x))[-min(50, len(x))] * (1 - 1e-9)
    rest = spread_rows(x[~large], _POINTS)
    weights = np.append(weights[large], weights[~large][rest] * (~large).sum() / max(len(rest), 1))
    x = np.vstack([x[large], x[~large][rest]])
    weights = weights / weights.sum()
    y = target.output(x)
    size, mix = split_mix(x)
    if skewed and y.max() > 0:
        # In levels the largest firms would decide everything, and the smallest could be left with no output at all.
        weights = weights / np.hypot(y, np.quantile(y[y > 0], 0.1)) ** 2
        weights /= weights.sum()
    shapes, start = _palette(target.isoquants.shapes, x.shape[1])
    shapes = tuple(map(_blunted, shapes)) if skewed else shapes
    radii = radii_of(shapes, mix)
    # On skewed data some isoquants rest on a firm or two. An even mix with those would rank firms wrongly.
    starts = [start, *(0.95 * np.eye(len(shapes))[: np.count_nonzero(start) * skewed] + 0.05 * start)]
    _, start, pooled = min((_pooled(size, radii, each, y, weights) for each in starts), key=lambda found: found[0])
    nodes = pooled.nodes
    peak = pooled.steepest
    curve = curve_from_slopes(nodes, np.maximum(pooled.slopes, 1e-4 * pooled.slopes.max() + 1e-12))
    # A weight's rate per unit of z, from its rate per unit of output at the peak and the steps away from it.
    piece, step = np.ogrid[: len(nodes) - 1, : len(nodes) - 1]
    rates = (((step < peak) & (piece <= step)) | ((step > peak) & (piece >= step)) | (step == peak)) * curve.slopes[
        :, None
    ]

    def blend(increments: Array) -> Piecewise:
        return Piecewise(nodes, np.vstack([0 * start, np.cumsum(increments * np.diff(nodes)[:, None], axis=0)]))

    def error(increments: Array) -> float:
        return float(weights @ (y - curve.value(blend(increments).index(radii, size))) ** 2)

    current = first = np.tile(start, (len(nodes) - 1, 1))
    # A fixed sliver of the first mix keeps isoquants strictly apart; a weak pull to it settles empty levels.
    fixed = 0.02 * first
    pull = 2e-3 * np.sqrt(weights @ y**2 / len(nodes))
    for _ in range(3):
        z = blend(current).index(radii, size)
        gain = np.sqrt(weights) * curve.slope(z) / blend(current).radius(radii, z[:, None])[1][:, 0]
        covered = np.clip(z[:, None], nodes[:-1], np.append(nodes[1:-1], np.inf)) - nodes[:-1]
        wanted = gain * (size - row_sums(covered @ fixed * radii)) - np.sqrt(weights) * (y - curve.value(z))
        columns = ((gain[:, None] * covered @ rates)[:, :, None] * radii[:, None]).reshape(len(z), -1)
        found = nonnegative_least_squares(
            np.vstack([columns, pull * np.kron(rates, np.eye(len(shapes)))]),
            np.append(wanted, pull * (first - fixed).ravel()),
        )
        proposal = fixed + rates @ found.reshape(first.shape)
        current = min((current + share * (proposal - current) for share in (1.0, 0.5, 0.2, 0.0)), key=error)
    return Surface(Isoquants(shapes, blend(current)), curve)
