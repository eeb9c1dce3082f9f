"""The steps that the paper's two algorithms share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Array, is_skewed
from ..._qp import Solver
from ..._surface.blends import Piecewise
from ..._surface.curves import LinearCurve
from ..._surface.shapes import NestedCES, split_mix
from ..._surface.surface import AnySurface, Isoquants, RaySurface, angular_distances
from ..isoquant import Isoquant, condense, convex_isoquant, parametric_isoquant, straight_isoquant
from ..radial import nearest_surface
from ..sample import Sample
from ..settings import Settings
from ..smoother import choose_bandwidth
from ..sshape import ray_curve

# An input is lacking below this share of a firm's largest. Projections and cells turn a zero into a sliver.
_LACKING = 1e-9
# With three or more inputs the isoquant program grows with the square of the points.
_POINTS_PER_INPUT = 10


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
