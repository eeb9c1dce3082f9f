"""What goes into an estimator and what comes out of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import Array
from .._surface.shapes import NestedCES
from .._surface.surface import AnySurface

# The CES exponent that each parametric family fixes.
FIXED_EXPONENT = {"linear": 1.0, "power": 0.0}
LOWEST_EXPONENT = -9.0


@dataclass(frozen=True)
class Sample:
    """Scaled rows: inputs and output near one, weights of mean one, controls centred, groups from zero."""

    x: Array
    y: Array
    weights: Array
    controls: Array
    groups: Array | None = None

    @property
    def units(self) -> int:
        """The number of independent units."""
        return len(self.y) if self.groups is None else int(self.groups.max()) + 1


@dataclass(frozen=True)
class Settings:
    """Checked options. `levels` and `rays` are a count or scaled values; None leaves a choice to the data."""

    method: str = "auto"
    isoquants: str = "convex"
    homothetic: bool | None = None
    variance: float | None = None
    ray_estimator: str = "spline"
    solver: str = "quadprog"
    levels: int | Array | None = None
    rays: int | Array | None = None
    grid: str = "percentile"
    isoquant_estimator: str = "adcnls"
    projection: str = "isoquant"
    interpolation: str = "radial"
    bandwidth: float | None = None
    angle_bandwidth: float | None = None
    pilot_bandwidth: float | None = None
    evaluation_points: int = 25
    directions: int = 10
    trim: float = 0.2
    max_iter: int = 20
    angle_step: float = 0.25
    gap_tolerance: float = 0.01
    gap_weight: float = 0.9
    patience: int = 10


@dataclass(frozen=True)
class Technology:
    """A surface, the effects of the controls, and any parametric isoquants by the label of their level."""

    surface: AnySurface
    effects: Array
    parametric: dict[str, NestedCES] = field(default_factory=dict)

    def factor(self, controls: Array) -> Array:
        return np.exp(np.clip(controls @ self.effects, -200, 200))

    def mean(self, x: Array, controls: Array) -> Array:
        return self.surface.output(x) * self.factor(controls)


# Refits to new outputs with the tuning held; it may use the generator to allow for smoothing bias.
Refit = Callable[[Array, np.random.Generator | None], Technology]


@dataclass(frozen=True)
class Estimate:
    """A fitted technology and how it was reached.

    `refitter` sets up the bootstrap: it returns the refit, the outputs to centre draws on and the
    residuals whose signs they flip.
    """

    technology: Technology
    history: list[dict[str, Any]]
    tuning: dict[str, Any]
    converged: bool
    refitter: Callable[[], tuple[Refit, Array, Array]]
