"""The steps that the paper's two algorithms share: placing isoquants and rays, fitting them, and joining them.

They are joined by the surface nearest to their predictions that keeps all three axioms exactly.

Each level's isoquant is a sum along rays of fixed convex shapes, with weights that rise with output.
If every weight is concave below one common level and convex above it, every ray is S-shaped. Those
conditions are linear, so each Gauss-Newton step is a non-negative least squares program.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Array, group_sums, in_chunks, is_skewed, row_sums, spread_rows
from ..._surface.isoquants import NestedCES, Piecewise, Polyhedral, Shape, radii_of, split_mix
from ..._surface.surface import AnySurface, Isoquants, LinearCurve, RaySurface, Surface, angles, angular_distances
from ..qp import Solver, nonnegative_least_squares
from ..sample import Sample
from ..settings import Settings
from .curves import anchored_least_squares, choose_bandwidth, curve_from_slopes, ray_curve
from .isoquant import Isoquant, condense, convex_isoquant, parametric_isoquant, percentile_mixes, straight_isoquant

# The count that the paper's application found. On skewed data BIC keeps falling well past any usable count.
MOST_CLUSTERS = 12

_LEVELS = 16
_POINTS = 400
_SHAPES = 5

# An input is lacking below this share of a firm's largest. Projections and cells turn a zero into a sliver.
_LACKING = 1e-9
# With three or more inputs the isoquant program grows with the square of the points.
_POINTS_PER_INPUT = 10


def kmeans(points: Array, count: int | None) -> tuple[Array, Array]:
    """Labels and centres, found on columns in standard deviations. Row order does not matter."""
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    scaled = np.round(points / (points.std(axis=0) + 1e-100), 9)
    rows, repeats = np.unique(scaled[spread_rows(scaled, 20_000)], axis=0, return_counts=True)
    total = repeats.sum()
    width = rows.shape[1]

    def bic(fit: KMeans) -> float:
        """For a mixture of spherical normals with one variance."""
        sizes = np.bincount(fit.labels_, repeats)
        deviance = total * width * np.log(fit.inertia_ / total + 1e-12) - 2 * sizes @ np.log(sizes / total + 1e-100)
        return float(deviance + fit.n_clusters * (width + 1) * np.log(total))

    counts = [min(count, len(rows))] if count else range(1, max(min(MOST_CLUSTERS, len(rows) // 5), 1) + 1)
    # Threads would add the sums in a different order from run to run.
    with threadpool_limits(1):
        best = min((KMeans(k, n_init=4, random_state=0).fit(rows, sample_weight=repeats) for k in counts), key=bic)
        labels = np.unique(in_chunks(best.predict, scaled), return_inverse=True)[1]
    return labels, group_sums(labels, points) / np.bincount(labels)[:, None]


def make_grid(sample: Sample, outputs: Array, settings: Settings) -> tuple[Array, Array]:
    """Increasing positive output levels, and distinct rays as mixes. `outputs` are observed or pilot values."""
    inputs = sample.x.shape[1]
    levels = settings.levels
    rays = settings.rays
    if settings.grid == "kmeans":
        points = np.column_stack([sample.x, sample.y])
        centres = {
            count: kmeans(points, count)[1] for count in {n for n in (levels, rays) if not isinstance(n, np.ndarray)}
        }
        levels = levels if isinstance(levels, np.ndarray) else centres[levels][:, -1]
        rays = rays if isinstance(rays, np.ndarray) else centres[rays][:, :-1]
    positive = outputs[outputs > 0] if np.any(outputs > 0) else sample.y[sample.y > 0]
    if not isinstance(levels, np.ndarray):
        count = levels or (10 if settings.homothetic else 5)
        steps = np.arange(1, count + 1) / (count + 1)
        # The highest outputs are mostly noise, and no ray would reach levels among them.
        low, high = np.quantile(positive, [0, 0.95])
        levels = np.quantile(positive, steps) if settings.grid == "percentile" else low + (high - low) * steps
    if not isinstance(rays, np.ndarray):
        place = percentile_mixes if settings.grid == "percentile" else _even_mixes
        rays = place(sample.x[sample.x.any(axis=1)], rays or min(5 * (inputs - 1), 20))
    levels = np.sort(levels[levels > 0]) if np.any(levels > 0) else np.median(positive)[None]
    rays = split_mix(np.maximum(split_mix(rays)[1], 1e-4))[1]
    rays = rays[np.unique(np.round(angles(rays), 6), axis=0, return_index=True)[1]]
    return levels[np.append(True, np.diff(levels) > 1e-6 * levels[1:])], rays


def _even_mixes(x: Array, count: int) -> Array:
    """Rays evenly spread over the range of the angles; with several angles, on a lattice."""
    seen = angles(x)
    steps = (np.arange(count)[:, None] * np.sqrt([0, 2, 3, 5, 7, 11, 13, 17])[: seen.shape[1]] + 0.5) % 1
    steps[:, 0] = (np.arange(count) + 0.5) / count
    chosen = seen.min(axis=0) + np.ptp(seen, axis=0) * steps
    ones = np.ones((count, 1))
    return np.hstack([np.cos(chosen), ones]) * np.hstack([ones, np.cumprod(np.sin(chosen), axis=1)])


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


@dataclass(frozen=True)
class Outcome:
    """A surface, its history and tuning, and the settings that reproduce it without any search."""

    surface: AnySurface
    parametric: dict[str, NestedCES]
    history: list[dict]
    tuning: dict
    held: Settings
    converged: bool = True


@dataclass(frozen=True)
class Steps:
    sample: Sample
    settings: Settings
    solver: Solver

    @cached_property
    def skewed(self) -> bool:
        return is_skewed(self.sample.x)

    def assign(self, outputs: Array, levels: Array) -> tuple[Array, Array]:
        """Each row's nearest level, ties going down. Levels that too few rows reach are given up.

        On skewed data the top level would take firms a hundred times its size, and its isoquant would lie among them.
        So it reaches only as far up, in proportion, as the level below it is down.
        """
        producing = self.sample.x.any(axis=1)
        if len(levels) > 1 and self.skewed:
            near = producing & (outputs <= levels[-1] * max(levels[-1] / levels[-2], 1.5) ** 0.75)
            producing = near if np.sum(near & (outputs >= levels[-1])) >= 5 else producing
        while True:
            labels = np.searchsorted((levels[1:] + levels[:-1]) / 2 * (1 + 1e-9), outputs)
            counts = np.bincount(labels[producing], minlength=len(levels))
            if len(levels) == 1 or counts.min() >= self.sample.x.shape[1]:
                return np.where(producing, labels, -1), levels
            levels = np.delete(levels, np.argmin(counts))

    def isoquant(self, points: Array, weights: Array) -> Isoquant:
        settings = self.settings
        if settings.isoquants != "convex":
            return parametric_isoquant(points, weights, settings.isoquants)
        # The axes themselves fit any firm that lacks an input. If all do, or most are then missed, that is no isoquant.
        lacking = points.min(axis=1) <= _LACKING * points.max(axis=1)
        if lacking.all():
            return straight_isoquant(points, weights)
        found = self._convex_isoquant(points, weights)
        size, mix = split_mix(points)
        missed = lacking & (size < found.radius(mix) / 10)
        return straight_isoquant(points, weights) if np.average(missed, weights=weights) > 0.5 else found

    def _convex_isoquant(self, points: Array, weights: Array) -> Isoquant:
        settings = self.settings
        if points.shape[1] > 2:
            points, weights = condense(points, weights, _POINTS_PER_INPUT * points.shape[1])
        return convex_isoquant(points, weights, settings.isoquant_estimator, settings.directions, self.solver)

    def level_isoquants(self, labels: Array) -> list[Isoquant]:
        return [
            self.isoquant(self.sample.x[labels == i], self.sample.weights[labels == i]) for i in range(labels.max() + 1)
        ]

    def curve(self, size: Array, weights: Array, bandwidth: float | None = None) -> tuple[LinearCurve, float | None]:
        """The S-shaped curve of output against `size`, and its bandwidth if it has one."""
        settings = self.settings
        y = self.sample.y
        if settings.ray_estimator == "sckls":
            bandwidth = bandwidth or settings.bandwidth or choose_bandwidth(size, y, weights)
        return ray_curve(size, y, weights, bandwidth, settings.evaluation_points, self.solver), bandwidth

    def ray_curves(
        self, family: Isoquants, rays: Array, angle_bandwidth: float
    ) -> tuple[list[LinearCurve], float | None]:
        """Project the rows on each ray and fit its curve. Also returns the median bandwidth along the rays."""
        x = self.sample.x
        if self.settings.projection == "distance":
            sizes = rays @ x.T / np.sum(rays**2, axis=1)[:, None]
        else:
            sizes = family.size(rays, family.index(x)[None])
        squares = (angular_distances(x, rays).T / angle_bandwidth) ** 2
        kernels = np.exp(np.maximum((squares.min(axis=1, keepdims=True) - squares) / 2, -18))
        fits = [self.curve(size, kernel * self.sample.weights) for size, kernel in zip(sizes, kernels, strict=True)]
        widths = [width for _, width in fits if width is not None]
        return [curve for curve, _ in fits], float(np.median(widths)) if widths else None

    def surface(self, isoquants: list[Isoquant], rays: Array, curves: list[LinearCurve]) -> AnySurface:
        interpolation = self.settings.interpolation
        between = RaySurface(stack(isoquants), rays, tuple(curves), 1 if interpolation == "nearest" else rays.shape[1])
        return nearest_surface(between, self.sample.x, self.sample.weights) if interpolation == "radial" else between

    def error(self, surface: AnySurface) -> float:
        return float(np.average((self.sample.y - surface.output(self.sample.x)) ** 2, weights=self.sample.weights))


def stack(isoquants: list[Isoquant]) -> Isoquants:
    """Join isoquants by interpolation along rays; above the top one, scale it."""
    sizes = np.array([isoquant.size for isoquant in isoquants])
    weights = np.vstack([0 * sizes, np.diag(sizes)])
    margin = 1.001 ** np.arange(len(sizes))
    nodes = np.append(0, np.maximum.accumulate(sizes / margin) * margin)
    far = 1e3 * nodes[-1] / sizes[-1]
    blend = Piecewise(np.append(nodes, far * sizes[-1]), np.vstack([weights, far * weights[-1]]), nested=True)
    return Isoquants(tuple(isoquant.shape for isoquant in isoquants), blend)


def gaps(isoquants: list[Isoquant], levels: Array, rays: Array, curves: list[LinearCurve]) -> Array:
    """How far each ray's curve (a row) misses each level (a column) where it meets that isoquant, relatively."""
    sizes = np.column_stack([isoquant.radius(rays) for isoquant in isoquants])
    return np.abs([curve.value(row) / levels - 1 for curve, row in zip(curves, sizes, strict=True)])


def by_level(isoquants: list[Isoquant], numbers: Array) -> dict[str, NestedCES]:
    pairs = zip(numbers, isoquants, strict=True)
    return {f"level {number + 1}": item.shape for number, item in pairs if isinstance(item.shape, NestedCES)}
