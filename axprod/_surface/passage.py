"""Isoquants that pass from a shape for small firms to one for large firms, by their weighted geometric mean.

Arrays of log radii have a row per shape and a column per point, as in `power_mean`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .._arrays import TINY, Array

# Isoquants would touch where the log ratio of the radii is -4 / steepness.
APART = 3.6


@dataclass(frozen=True)
class Passage:
    """The second shape's weight is logistic in log aggregate input.

    Each radius is first raised to a power mean of itself and a fraction of the other. That keeps the shapes convex,
    and the log ratio of the second to the first within the `limits`, which keeps isoquants nested. Fits saved in
    format version 1 have an infinite `sharpness`, for which the mean is a maximum.
    """

    centre: float
    steepness: float
    limits: tuple[float, float]
    sharpness: float = np.inf

    @property
    def width(self) -> float:
        """The span of log sizes over which one shape gives way to another."""
        return 1 / self.steepness

    def shares(self, logs: Array) -> tuple[Array, Array]:
        """The second shape's weight at these log aggregate inputs, and its derivative."""
        share = expit(self.steepness * (logs - self.centre))
        return share, self.steepness * share * (1 - share)

    def capped(self, log_radii: Array) -> tuple[Array, Array]:
        """The raised log radii, and the share of each that comes from the other shape."""
        other = log_radii[::-1] + self._margins
        if self.sharpness == np.inf:
            return np.maximum(log_radii, other), 1.0 * (other > log_radii)
        own = log_radii + np.log1p(-self.fractions) / self.sharpness
        gap = self.sharpness * (other - own)
        small = np.exp(-np.minimum(np.abs(gap), 200))
        return np.maximum(own, other) + np.log1p(small) / self.sharpness, np.where(gap > 0, 1, small) / (1 + small)

    @property
    def _margins(self) -> Array:
        return np.array([[-self.limits[1]], [max(self.limits[0], -APART / self.steepness)]])

    @property
    def fractions(self) -> Array:
        """The weight of the other shape in each power mean."""
        return np.exp(self.sharpness * self._margins)

    def locate(self, log_radii: Array, log_size: Array, guess: Array | None = None) -> tuple[Array, Array]:
        """The level and the log aggregate input, which are the same, by Newton's method inside a bracket."""
        small, large = self.capped(log_radii)[0]
        target = log_size - small
        ratio = large - small
        low = target - np.maximum(ratio, 0) - 1e-9
        high = target - np.minimum(ratio, 0) + 1e-9
        logs = target - ratio * self.shares(target - ratio / 2)[0] if guess is None else np.clip(guess, low, high)
        found = logs.copy()
        rows = np.arange(len(logs))
        for step in range(100):
            share, rate = self.shares(logs)
            error = logs + ratio * share - target
            found[rows] = moved = logs - error / (1 + ratio * rate)
            going = np.abs(error) > 1e-8
            if not going.any():
                break
            low = np.where(error < 0, logs, low)
            high = np.where(error > 0, logs, high)
            trusted = (moved >= low) & (moved <= high) & ((step < 8) | (np.abs(error) < 1e-3))
            logs = np.where(trusted, moved, (low + high) / 2)
            if step:
                rows, logs, low, high, ratio, target = (part[going] for part in (rows, logs, low, high, ratio, target))
        return found, found

    def typical_level(self, logs: Array, guess: Array | None = None) -> Array:
        return logs

    def log_size(self, log_radii: Array, levels: Array) -> Array:
        """Where each point's level lies on its own ray."""
        small, large = self.capped(log_radii)[0]
        return levels + small + (large - small) * self.shares(levels)[0]

    def log_sizes(self, log_radii: Array, levels: Array) -> Array:
        """Where each level (a column) lies on each ray (a row)."""
        small, large = self.capped(log_radii)[0][:, :, None]
        return levels + small + (large - small) * self.shares(levels)[0]

    def index(self, radii: Array, size: Array) -> Array:
        logs = self.locate(np.log(np.ascontiguousarray(radii.T)), np.log(np.maximum(size, TINY)))[1]
        return np.where(size > 0, np.exp(logs), 0.0)

    def radius(self, radii: Array, z: Array) -> tuple[Array, Array]:
        small, large = self.capped(np.log(radii.T))[0][:, :, None]
        share, rate = self.shares(np.log(np.maximum(z, TINY)))
        per_unit = np.exp(small + (large - small) * share)
        return z * per_unit, per_unit * (1 + (large - small) * rate)

    def contributions(self, radii: Array, z: Array) -> Array:
        share = self.shares(np.log(np.maximum(z, TINY)))[0]
        borrowed = self.capped(np.log(radii.T))[1]
        second = share * (1 - borrowed[1]) + (1 - share) * borrowed[0]
        return np.column_stack([1 - second, second])
