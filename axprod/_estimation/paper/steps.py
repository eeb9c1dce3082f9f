"""The two steps that the paper's algorithms share: convex isoquants at some levels, and S-shaped curves on some rays.

Distances are in logs, and rows are weighted by the precision of their output, so small firms count as much as large.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Array, segment_of
from ..._errors import EstimationError
from ..._surface.isoquants import Piecewise, split_mix
from ..._surface.surface import Isoquants, LinearCurve, RaySurface
from .. import thresholds
from ..qp import Solver
from ..sample import Sample, gather
from ..settings import Settings
from .curves import curve_from_slopes, ray_curve, running_sums
from .grid import spanning_mixes
from .isoquant import Isoquant, convex_isoquant, parametric_isoquant, straight_isoquant
from .pilot import Pilot, choose_bandwidth, mix_coordinates, visibility

# An isoquant is fitted to a point on each of this many mixes, for two inputs and for each further one.
_MIXES = 28
_MIXES_PER_INPUT = 8
# Where output rises more slowly than this elasticity, the size at which it reaches a level is hardly known.
_FLAT = 0.05
# Every point of an isoquant has at least this share of the weightiest one's weight.
_LEAST_WEIGHT = 1e-4
# The axioms smooth a curve too, so SCKLS takes this share of the bandwidth that suits a free one.
_UNDERSMOOTHING = 0.5
# However far a row's mix is from a ray, it has this weight there, which decides where no firms are near.
_FAR = 1e-3


@dataclass(frozen=True)
class Contours:
    """Where each of some `mixes` (a row) reaches each of the `levels` (a column), and how much the data say of that."""

    mixes: Array
    levels: Array
    log_sizes: Array
    weights: Array

    def of_levels(self, kept: Array) -> Contours:
        return Contours(self.mixes, self.levels[kept], self.log_sizes[:, kept], self.weights[:, kept])


@dataclass(frozen=True)
class Steps:
    """The rows of the `whole` sample all have some input, and no controls."""

    whole: Sample
    pilot: Pilot
    settings: Settings
    solver: Solver

    @cached_property
    def _precision(self) -> Array:
        return self.whole.weights * self.pilot.noise.precision(self.pilot.means)

    @cached_property
    def sample(self) -> Sample:
        """The rows weighted by their precision, and gathered into cells if they are many."""
        whole = self.whole
        cells = gather(
            Sample(whole.x, whole.y, self._precision / self._precision.mean(), whole.controls), thresholds.CELLS
        )
        return Sample(cells.x, cells.mean(whole.y), cells.weights, cells.controls)

    @cached_property
    def _visible(self) -> Array:
        """The inputs of the rows whose output is not lost in the noise."""
        visible = visibility(self.pilot.means, self.pilot.noise)
        return self.whole.x[visible >= 0.1 * np.quantile(visible, 0.9)][:: 1 + len(visible) // 20_000]

    def contours(self, levels: Array, mixes: Array | None = None) -> Contours:
        """The pilot's, by default on mixes that span the data."""
        count = _MIXES + _MIXES_PER_INPUT * (self.whole.x.shape[1] - 2)
        mixes = spanning_mixes(self.sample.x, count) if mixes is None else mixes
        found = []
        for sizes, logs, nearby in zip(*self.pilot.on_rays(mixes), strict=True):
            slopes = np.maximum(np.diff(logs) / np.diff(sizes), _FLAT)
            rising = np.append(0, np.cumsum(slopes * np.diff(sizes)))
            rising += np.average(logs - rising, weights=nearby + 1e-100)
            piece = segment_of(rising, np.log(levels))
            reached = sizes[piece] + np.clip((np.log(levels) - rising[piece]) / slopes[piece], -3, 3)
            found.append([reached, np.interp(reached, sizes, nearby) * slopes[piece] ** 2])
        return Contours(mixes, levels, *np.transpose(found, (1, 0, 2)))

    def isoquant(self, mixes: Array, log_sizes: Array, weights: Array) -> Isoquant:
        settings = self.settings
        points = mixes * np.exp(log_sizes)[:, None]
        weights = weights / (weights.max() + 1e-300) + _LEAST_WEIGHT
        if settings.isoquants != "convex":
            return parametric_isoquant(points, weights, settings.isoquants)
        # Errors count relative to the first fit's isoquant. Otherwise the points nearest the origin would decide.
        distances = log_sizes + np.log(self.pilot.first.isoquants.index(mixes))
        relative = weights * np.exp(2 * (distances - np.average(distances, weights=weights)))
        try:
            return convex_isoquant(points, relative, settings.isoquant_estimator, settings.directions, self.solver)
        except EstimationError:
            # The axes themselves fit points that lack an input, so the program can end with no isoquant at all.
            return straight_isoquant(points, weights)

    def isoquants(self, contours: Contours) -> list[Isoquant]:
        columns = zip(contours.log_sizes.T, contours.weights.T, strict=True)
        return [self.isoquant(contours.mixes, sizes, weights) for sizes, weights in columns]

    def bandwidth(self, family: Isoquants) -> float | None:
        """That of SCKLS in log size, cross-validated with all rows on one ray. CNLS has none."""
        settings = self.settings
        if settings.ray_estimator != "sckls" or settings.bandwidth:
            return settings.bandwidth
        sizes = family.index(self.whole.x)
        return _UNDERSMOOTHING * choose_bandwidth(
            np.log(sizes), sizes, self.whole.y, self._precision, self.whole.groups
        )

    def curves(self, family: Isoquants, rays: Array, angle: float, bandwidth: float | None) -> list[LinearCurve]:
        """Move the rows onto each ray, weight them by their `angle` from it, and fit its curve."""
        sample = self.sample
        sizes, visible = (self._projected(family, rays, x) for x in (sample.x, self._visible))
        squares = np.sum((mix_coordinates(rays)[:, None] - mix_coordinates(sample.x)) ** 2, axis=2)
        weights = (np.exp(-squares / (2 * angle**2)) + _FAR) * sample.weights
        count = self.settings.evaluation_points
        parts = zip(sizes, weights, visible, strict=True)
        return [ray_curve(size, sample.y, own, seen, bandwidth, count, self.solver) for size, own, seen in parts]

    def _projected(self, family: Isoquants, rays: Array, x: Array) -> Array:
        """Each row's size (a column) on each ray (a row)."""
        if self.settings.projection == "distance":
            return rays @ x.T / np.sum(rays**2, axis=1)[:, None]
        return family.size(rays, family.index(x)[None])

    def curve(self, family: Isoquants, bandwidth: float | None) -> LinearCurve:
        """Output against aggregate input, from all rows alike."""
        sample = self.sample
        sizes, visible = family.index(sample.x), family.index(self._visible)
        return ray_curve(
            sizes, sample.y, sample.weights, visible, bandwidth, self.settings.evaluation_points, self.solver
        )

    def closed(self, curve: LinearCurve, sizes: Array, levels: Array) -> LinearCurve:
        """The gap program: stay near `curve`, pass near `levels` at `sizes`, and keep the inflection point."""
        nodes = np.union1d(curve.nodes, sizes)
        nodes = nodes[np.append(True, np.diff(nodes) > 1e-6 * nodes[1:])]
        share = self.settings.gap_weight
        count = len(curve.nodes) - 1
        at = np.minimum(np.searchsorted(nodes, np.append(curve.nodes[1:], sizes) * (1 - 2e-6)), len(nodes) - 1)
        columns = running_sums(nodes)[at]
        targets = np.append(curve.heights[1:], levels)
        weights = np.repeat([(1 - share) / count, share / max(len(levels), 1)], [count, len(levels)])
        weights = weights / np.hypot(targets, self.pilot.means.min() + 0.1 * levels.min(initial=1.0)) ** 2
        peak = segment_of(nodes, curve.nodes[curve.steepest : curve.steepest + 2].mean(keepdims=True))[0]
        slopes = np.eye(len(nodes) - 1)
        signs = np.where(np.arange(len(nodes) - 2) < peak, 1.0, -1.0)
        rows = np.vstack([slopes[[0, -1]], np.diff(slopes, axis=0) * signs[:, None]])
        found = self.solver.solve(
            columns.T * weights @ columns, (weights * targets) @ columns, rows, np.zeros(len(rows))
        )
        return curve_from_slopes(nodes, found)

    def surface(self, family: Isoquants, rays: Array, curves: list[LinearCurve]) -> RaySurface:
        return RaySurface(family, rays, tuple(curves), 1 if self.settings.interpolation == "nearest" else rays.shape[1])

    def error(self, outputs: Array) -> float:
        """The mean squared error of fitted outputs of the `sample`, weighted by their precision."""
        return float(np.average((self.sample.y - outputs) ** 2, weights=self.sample.weights))


def stack(isoquants: list[Isoquant]) -> Isoquants:
    """Join isoquants by interpolation along rays; above the top one, scale it."""
    sizes = np.array([isoquant.size for isoquant in isoquants])
    weights = np.vstack([0 * sizes, np.diag(sizes)])
    margin = 1.001 ** np.arange(len(sizes))
    nodes = np.append(0, np.maximum.accumulate(sizes / margin) * margin)
    far = 1e3 * nodes[-1] / sizes[-1]
    blend = Piecewise(np.append(nodes, far * sizes[-1]), np.vstack([weights, far * weights[-1]]), nested=True)
    return Isoquants(tuple(isoquant.shape for isoquant in isoquants), blend)


def radii(isoquants: list[Isoquant], mixes: Array) -> Array:
    """Where each mix (a row) meets each isoquant (a column)."""
    return np.column_stack([isoquant.radius(split_mix(mixes)[1]) for isoquant in isoquants])
