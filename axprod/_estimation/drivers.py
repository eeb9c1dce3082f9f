"""From a sample and settings to an estimate, by whichever method was asked for."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._arrays import Array
from .._qp import Solver
from .._surface.shapes import NestedCES
from .._surface.surface import Surface
from .cells import gather
from .default.fit import CELLS, SmoothFit, fit_smooth
from .default.refit import prepare_refit
from .noise import Noise
from .paper.basic import fit_along, fit_basic, fit_pooled, fit_profile
from .paper.iterative import fit_iterative
from .paper.steps import Steps
from .radial import nearest_surface
from .sample import Estimate, Refit, Sample, Settings, Technology
from .smoother import pilot_fit

# Kernel refits that feed the default intervals smooth less than the fit, so that its bias shows in them.
_UNDERSMOOTHING = 0.6


def estimate(sample: Sample, settings: Settings) -> Estimate:
    solver = Solver(settings.solver)
    found = (_default if settings.method == "auto" else _paper)(sample, settings, solver)
    return replace(found, tuning=found.tuning | {"programs": solver.programs, "fallbacks": solver.fallbacks})


def _default(sample: Sample, settings: Settings, solver: Solver) -> Estimate:
    fit = fit_smooth(sample, settings, solver)
    technology = fit.technology(fit.at.coefficients)
    tuning = _noise_tuning(fit.noise) | {"df": fit.freedom, "penalties": fit.prior.sds, "kept_drift": fit.kept_drift}
    if fit.model.cells.labels is not None:
        tuning["cells"] = len(fit.y)
    if settings.ray_estimator == "spline":
        return Estimate(technology, fit.history, tuning, fit.converged, partial(prepare_refit, fit))
    # The paper's curve estimators replace the spline on the isoquants found with it.
    steps = Steps(_condensed(_without_controls(sample, fit)), settings, solver)
    surface, x = technology.surface, steps.sample.x
    curve, bandwidth = steps.curve(surface.isoquants.index(x), steps.sample.weights)
    surface = Surface(surface.isoquants, curve)
    if not surface.isoquants.homothetic:
        surface = nearest_surface(surface, x, steps.sample.weights)
    refitter = partial(_prepare_rerun, sample, replace(settings, bandwidth=bandwidth))
    tuning |= {"bandwidth": bandwidth}
    return Estimate(replace(technology, surface=surface), fit.history, tuning, fit.converged, refitter)


def _paper(sample: Sample, settings: Settings, solver: Solver) -> Estimate:
    effects, plain, tuning = np.zeros(0), sample, _noise_tuning(Noise(0.0, 1.0))
    if sample.controls.shape[1] or settings.variance != 0:
        # The paper has neither controls nor unequal noise, so both come from the default fit.
        fit = fit_smooth(sample, settings, solver)
        effects, plain, tuning = (
            fit.at.coefficients[fit.model.effects],
            _without_controls(sample, fit),
            _noise_tuning(fit.noise),
        )
    steps = Steps(_condensed(plain), settings, solver)
    if sample.x.shape[1] == 1:
        outcome = fit_along(steps, NestedCES(np.ones(1), 1.0), None, {})
    elif settings.homothetic:
        outcome = fit_pooled(steps) if settings.isoquants == "convex" else fit_profile(steps)
    else:
        outcome = fit_basic(steps) if settings.method == "basic" else fit_iterative(steps)
    technology = Technology(outcome.surface, effects, outcome.parametric)
    if len(steps.sample.y) < len(sample.y):
        tuning["cells"] = len(steps.sample.y)
    refitter = partial(_prepare_rerun, sample, outcome.held)
    return Estimate(technology, outcome.history, tuning | outcome.tuning, outcome.converged, refitter)


def _noise_tuning(noise: Noise) -> dict:
    return {"variance_power": noise.power, "variance_floor": noise.floor, "design_effect": noise.design_effect}


def _without_controls(sample: Sample, fit: SmoothFit) -> Sample:
    """Outputs at the reference controls, weighted by their precision."""
    technology = fit.technology(fit.at.coefficients)
    factor = np.exp(sample.controls @ technology.effects)
    weights = sample.weights * factor**2 / fit.noise.shape(technology.mean(sample.x, sample.controls))
    return Sample(sample.x, sample.y / factor, weights / weights.mean(), sample.controls[:, :0])


def _condensed(sample: Sample) -> Sample:
    cells = gather(sample, CELLS)
    return Sample(cells.x, cells.mean(sample.y), cells.weights, cells.controls)


def pilot_residuals(sample: Sample, effects: Array) -> Array:
    """Residuals of the unconstrained local linear fit."""
    factor = np.exp(sample.controls @ effects)
    return sample.y - factor * pilot_fit(replace(sample, y=sample.y / factor))[0]


@dataclass(frozen=True)
class _Rerun:
    """Run an estimator again on new outputs, with the grid and bandwidths that it chose."""

    sample: Sample
    held: Settings

    def __call__(self, y: Array, rng: np.random.Generator | None) -> Technology:
        settings = self.held
        if rng is not None and settings.bandwidth is not None:
            settings = replace(settings, bandwidth=_UNDERSMOOTHING * settings.bandwidth)
        return estimate(replace(self.sample, y=y), settings).technology


def _prepare_rerun(sample: Sample, held: Settings) -> tuple[Refit, Array, Array]:
    smooth = fit_smooth(sample, Settings(variance=held.variance), Solver(held.solver))
    return _Rerun(sample, held), sample.y, prepare_refit(smooth)[2]
