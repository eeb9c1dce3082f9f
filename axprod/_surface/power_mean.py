"""Isoquants whose radius is a power mean of several shapes' radii, each stretched by a level curve of its own.

A *level* t numbers the isoquants. Along a ray on which shape j has log radius p_j, level t lies at the log size

    log(sum over j of weight_j * exp(sharpness * (curve_j(t) + p_j))) / sharpness.

Every curve rises, so isoquants are nested. For each t the inverse of the size is a CES of concave functions, so
isoquants are convex. Enough shapes and a large sharpness come as near to any such family as one likes. Aggregate
input is the size at which the same level lies on the typical ray, where every p_j is zero.

Arrays here have a row per shape and a column per point, which makes sums over the shapes quick.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import TINY, Array

_FLOORED = np.exp(-300)


class Reach(NamedTuple):
    """Where levels lie on rays: the log size, its derivative with respect to the level, and each shape's share."""

    size: Array
    rate: Array
    shares: Array


@dataclass(frozen=True)
class LevelCurves:
    """Rising curves that meet at the middle knot. Their `slopes` (a row each) are linear between the knots."""

    knots: Array
    slopes: Array

    @cached_property
    def _pieces(self) -> tuple[Array, Array, Array, Array]:
        """The start, and the height, slope and half curvature there, of each piece. The first runs leftwards."""
        widths = np.diff(self.knots)
        flat = np.zeros((len(self.slopes), 1))
        heights = np.hstack([flat, np.cumsum((self.slopes[:, 1:] + self.slopes[:, :-1]) * (widths / 2), axis=1)])
        heights -= heights[:, [len(self.knots) // 2]]
        twice = np.append(0, np.arange(len(self.knots)))
        curvatures = np.hstack([flat, np.diff(self.slopes, axis=1) / (2 * widths), flat])
        return self.knots[twice], heights[:, twice], self.slopes[:, twice], curvatures

    def at(self, levels: Array) -> tuple[Array, Array]:
        """Each curve's rise from the middle knot, and its slope."""
        starts, heights, slopes, curvatures = self._pieces
        piece = np.searchsorted(self.knots, levels, side="right")
        span = levels - starts[piece]
        slope = slopes.take(piece, axis=1)
        turn = curvatures.take(piece, axis=1) * span
        slope += turn
        return heights.take(piece, axis=1) + span * slope, slope + turn


@dataclass(frozen=True)
class PowerMean:
    sharpness: float
    log_weights: Array
    curves: LevelCurves

    @property
    def parallel(self) -> bool:
        """Whether all curves are the same, so that isoquants keep one shape."""
        return bool(np.all(self.curves.slopes == self.curves.slopes[0]))

    @property
    def width(self) -> float:
        """The shortest span of levels over which one shape gives way to another."""
        return 1 / (self.sharpness * float(np.ptp(self.curves.slopes, axis=0).max()) + 1e-9)

    @property
    def middle(self) -> float:
        return float(self.curves.knots[len(self.curves.knots) // 2])

    def reach(self, log_radii: Array | float, curves: tuple[Array, Array]) -> Reach:
        """`curves` are the level curves at some levels, as `LevelCurves.at` gives them."""
        terms = self.sharpness * (curves[0] + log_radii)
        terms += self.log_weights.reshape(-1, *[1] * (terms.ndim - 1))
        top = terms.max(axis=0)
        terms -= top
        # The floor spares the processor subnormal numbers, which are slow.
        shares = np.exp(np.maximum(terms, -200, out=terms), out=terms)
        total = shares.sum(axis=0)
        shares /= total
        return Reach(self.middle + (top + np.log(total)) / self.sharpness, (shares * curves[1]).sum(axis=0), shares)

    def _level(self, log_radii: Array, log_size: Array, guess: Array | None) -> Array:
        """The level that lies at each log size on its ray, by Newton's method inside a bracket."""
        levels = log_size - np.exp(self.log_weights) @ log_radii if guess is None else guess
        found = np.empty(len(log_size))
        rows = np.arange(len(log_size))
        low = np.full(len(rows), -np.inf)
        high = np.full(len(rows), np.inf)
        for step in range(100):
            size, rate, _ = self.reach(log_radii, self.curves.at(levels))
            error = size - log_size
            found[rows] = moved = levels - error / rate
            going = np.abs(error) > 1e-8
            if not going.any():
                break
            # Most points need three steps or fewer, and no safeguard.
            if step >= 2:
                low = np.where(error < 0, levels, low)
                high = np.where(error > 0, levels, high)
                rows, moved, low, high, log_size = (part[going] for part in (rows, moved, low, high, log_size))
                log_radii = log_radii[:, going]
                width = high - low
                astray = (moved <= low) | (moved >= high) | ((step > 8) & (step % 2 == 0) & (width < np.inf))
                moved[astray] = low[astray] + np.minimum(width[astray], 1e3) / 2
            levels = moved
        return found

    def locate(self, log_radii: Array, log_size: Array, guess: Array | None = None) -> tuple[Array, Array]:
        """The level of each point, and its log aggregate input."""
        levels = self._level(log_radii, log_size, guess)
        return levels, self.reach(0.0, self.curves.at(levels)).size

    def typical_level(self, logs: Array, guess: Array | None = None) -> Array:
        """The levels with these log aggregate inputs."""
        return self._level(np.zeros((len(self.log_weights), logs.size)), logs.ravel(), guess).reshape(logs.shape)

    def log_size(self, log_radii: Array, levels: Array) -> Array:
        """Where each point's level lies on its own ray."""
        return self.reach(log_radii, self.curves.at(levels)).size

    def log_sizes(self, log_radii: Array, levels: Array) -> Array:
        """Where each level (a column) lies on each ray (a row)."""
        rises = self.curves.at(levels)[0]
        of_ray = self.sharpness * log_radii
        of_level = self.sharpness * rises + self.log_weights[:, None]
        tops = of_ray.max(axis=0), of_level.max(axis=0)
        # The sum over shapes is a product of matrices, except where the blend is so sharp that the floors show.
        sums = np.exp(np.maximum(of_ray - tops[0], -340)).T @ np.exp(np.maximum(of_level - tops[1], -340))
        sizes = self.middle + (np.log(sums) + tops[0][:, None] + tops[1]) / self.sharpness
        if sums.min() < _FLOORED:
            ray, level = np.nonzero(sums < _FLOORED)
            sizes[ray, level] = self.reach(log_radii[:, ray], (rises[:, level],) * 2).size
        return sizes

    def index(self, radii: Array, size: Array) -> Array:
        logs = self.locate(np.log(np.ascontiguousarray(radii.T)), np.log(np.maximum(size, TINY)))[1]
        return np.where(size > 0, np.exp(np.minimum(logs, 700)), 0.0)

    def radius(self, radii: Array, z: Array) -> tuple[Array, Array]:
        logs = np.log(np.maximum(z, 1e-150))
        curves = self.curves.at(self.typical_level(logs))
        own = self.reach(np.log(radii.T)[:, :, None], curves)
        per_unit = np.exp(np.clip(own.size - logs, -300, 300))
        return z * per_unit, per_unit * own.rate / self.reach(0.0, curves).rate

    def contributions(self, radii: Array, z: Array) -> Array:
        curves = self.curves.at(self.typical_level(np.log(np.maximum(z, TINY))))
        return self.reach(np.log(radii.T), curves).shares.T
