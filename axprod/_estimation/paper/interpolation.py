"""Prediction between the rays that keeps all three axioms.

The paper averages the nearest rays by inverse distance, which can break them. So its predictions at the firms' inputs
are interpolated by a surface of the family in `sieve`. That surface never sees the observed outputs. It is smooth, and
each of its rays has an inflection point and a peak of its own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array
from ..._surface.surface import AnySurface, Surface
from ..criteria.regression import Regression, Squares
from ..noise import Noise
from ..qp import Solver
from ..sample import Sample, gather
from ..settings import Settings
from ..sieve.descent import Fit, descend
from ..sieve.fit import Run
from ..sieve.start import regress

_POINTS = 300
# The surface follows the predictions as closely as it would follow this many times as much data.
_CLOSENESS = 4.0
# A draw starts a few standard errors from its optimum, and needs no more steps than this.
_STEPS = 4


@dataclass(frozen=True)
class _Misfit(Squares):
    """Least squares whose variance is that of the misfit, but at least that of this `noise`."""

    noise: Noise

    def measure(self, sample: Sample, mean: Array, power: float | None, df: float) -> tuple[Noise, Array]:
        misfit = np.average((sample.y - mean) ** 2 / self.noise.shape(mean), weights=sample.weights)
        return replace(self.noise, dispersion=max(float(misfit), self.noise.dispersion)), np.ones(len(mean))


def interpolated(target: AnySurface, sample: Sample, noise: Noise, settings: Settings, solver: Solver) -> Fit:
    """The surface nearest to `target` at the inputs of the `sample`, whose outputs had this `noise`."""
    cells = gather(Sample(sample.x, sample.y, sample.weights, sample.x[:, :0]), _POINTS)
    points = Sample(cells.x, target.output(cells.x), cells.weights / cells.weights.mean(), cells.controls)
    loss = _Misfit(replace(noise, dispersion=noise.dispersion / cells.weights.mean() / _CLOSENESS, design_effect=1.0))
    family = Settings(isoquants=settings.isoquants, homothetic=target.isoquants.homothetic or None)
    return regress(points, family, Run(solver), loss)[0]


def following(fit: Fit, target: AnySurface, solver: Solver) -> Surface:
    """An `interpolated` fit, moved with its tuning held to a nearby `target`. Only its typical ray keeps its axiom."""
    assert isinstance(fit.criterion, Regression)
    criterion = replace(fit.criterion, target=target.output(fit.criterion.cells.x))
    start = replace(fit, rays=None, audit=None, cuts=None, damping=0.0).under(criterion)
    return descend(start, solver, _STEPS, 0.5)[0].surface
