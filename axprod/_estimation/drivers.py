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
from .criteria.regression import CELLS
from .default.corrected import correct
from .default.descent import Fit
from .default.fit import Run, technology_of
from .default.influence import decisive_rows
from .default.refit import prepare_refit, restored_residuals
from .default.start import regress
from .estimate import Estimate, Given, Once
from .noise import Noise
from .panels.split import Split
from .paper.basic import fit_along, fit_basic, fit_pooled, fit_profile
from .paper.iterative import fit_iterative
from .paper.steps import Steps
from .parametric.driver import fit_benchmark
from .radial import nearest_surface
from .sample import Correction, Refit, Sample, Settings, Technology
from .smoother import pilot_residuals

# Kernel refits that feed the default intervals smooth less than the fit, so that its bias shows in them.
_UNDERSMOOTHING = 0.6


def estimate(sample: Sample, settings: Settings) -> Estimate:
    if settings.benchmark is not None:
        return fit_benchmark(sample, settings.benchmark, settings.correction)
    solver = Solver(settings.solver)
    if settings.correction is not None:
        found = _corrected(sample, settings, settings.correction, solver)
    else:
        found = (_default if settings.method == "auto" else _paper)(sample, settings, solver)
    return replace(found, tuning=found.tuning | {"programs": solver.programs, "fallbacks": solver.fallbacks})


def _tuning(sample: Sample, fit: Fit, run: Run) -> dict:
    tuning = {"df": fit.freedom + sample.controls.shape[1], "penalties": fit.sds, "kept_drift": run.kept_drift}
    tuning |= {"shapes": fit.family.shapes, "knots": len(fit.family.spline.knots)}
    cells = fit.criterion.cells
    return tuning if cells.labels is None else tuning | {"cells": len(cells.weights)}


def _corrected(sample: Sample, settings: Settings, correction: Correction, solver: Solver) -> Estimate:
    found, diagnosis = correct(sample, settings, correction, solver)
    fit = found.fit
    run = found.run
    split = Split(found.criterion.motion, found.criterion.first)
    tuning = _noise_tuning(Noise(2.0, 0.0)) | _tuning(sample, fit, run)
    return Estimate(technology_of(fit), run.history, tuning, run.converged, Given(fit), None, list, diagnosis, split)


def _default(sample: Sample, settings: Settings, solver: Solver) -> Estimate:
    run = Run(solver)
    fit, criterion = regress(sample, settings, run)
    technology = technology_of(fit)
    tuning = _noise_tuning(criterion.noise) | _tuning(sample, fit, run)
    decisive = partial(decisive_rows, fit, criterion, solver)
    if settings.ray_estimator == "spline":
        refitter = partial(prepare_refit, fit, criterion, solver)
        return Estimate(technology, run.history, tuning, run.converged, Given(fit), refitter, decisive)
    # The paper's curve estimators replace the spline on the isoquants found with it.
    steps = Steps(_condensed(_without_controls(sample, technology, criterion.noise)), settings, solver)
    surface = technology.surface
    x = steps.sample.x
    curve, bandwidth = steps.curve(surface.isoquants.index(x), steps.sample.weights)
    surface = Surface(surface.isoquants, curve)
    if not surface.isoquants.homothetic:
        surface = nearest_surface(surface, x, steps.sample.weights)
    rerun = partial(_prepare_rerun, sample, replace(settings, bandwidth=bandwidth), technology)
    tuning |= {"bandwidth": bandwidth}
    return Estimate(
        replace(technology, surface=surface), run.history, tuning, run.converged, Given(fit), rerun, decisive
    )


def _paper(sample: Sample, settings: Settings, solver: Solver) -> Estimate:
    smooth = None
    plain = sample
    tuning = _noise_tuning(Noise(0.0, 1.0))
    if sample.controls.shape[1] or sample.sizes or settings.variance != 0:
        # The paper has neither controls nor unequal noise, so both come from the default fit.
        fit, criterion = regress(sample, settings, Run(solver))
        smooth = technology_of(fit)
        tuning = _noise_tuning(criterion.noise)
        plain = _without_controls(sample, smooth, criterion.noise)
    steps = Steps(_condensed(plain), settings, solver)
    if sample.x.shape[1] == 1:
        outcome = fit_along(steps, NestedCES(np.ones(1), 1.0), None, {})
    elif settings.homothetic:
        outcome = fit_pooled(steps) if settings.isoquants == "convex" else fit_profile(steps)
    else:
        outcome = fit_basic(steps) if settings.method == "basic" else fit_iterative(steps)
    effects, absorbed = (np.zeros(0), ()) if smooth is None else (smooth.effects, smooth.absorbed)
    technology = Technology(outcome.surface, effects, outcome.parametric, absorbed)
    if len(steps.sample.y) < len(sample.y):
        tuning["cells"] = len(steps.sample.y)
    refitter = partial(_prepare_rerun, sample, outcome.held, technology)
    return Estimate(
        technology,
        outcome.history,
        tuning | outcome.tuning,
        outcome.converged,
        Once(partial(_smooth, sample, settings)),
        refitter,
    )


def _smooth(sample: Sample, settings: Settings) -> Fit:
    """The default fit under the same restrictions. Its noise may be uneven, whatever the paper's fit assumed."""
    smooth = Settings(
        homothetic=settings.homothetic or None, variance=settings.variance or None, solver=settings.solver
    )
    return regress(sample, smooth, Run(Solver(settings.solver)))[0]


def _noise_tuning(noise: Noise) -> dict:
    return {"variance_power": noise.power, "variance_floor": noise.floor, "design_effect": noise.design_effect}


def _without_controls(sample: Sample, technology: Technology, noise: Noise) -> Sample:
    """Outputs at the reference controls, weighted by their precision."""
    factor = technology.factor(sample.controls, sample.absorbed)
    weights = sample.weights * factor**2 / noise.shape(technology.mean(sample))
    return Sample(sample.x, sample.y / factor, weights / weights.mean(), sample.controls[:, :0])


def _condensed(sample: Sample) -> Sample:
    cells = gather(sample, CELLS)
    return Sample(cells.x, cells.mean(sample.y), cells.weights, cells.controls)


@dataclass(frozen=True)
class _Rerun:
    """Run an estimator again on observed output plus signed residuals, with the grid and bandwidths that it chose."""

    sample: Sample
    held: Settings
    residuals: Array

    def __call__(self, signs: Array) -> Technology:
        return estimate(replace(self.sample, y=self.sample.y + signs * self.residuals), self.held).technology


def _prepare_rerun(sample: Sample, held: Settings, technology: Technology, as_printed: bool) -> Refit:
    if as_printed:
        return _Rerun(sample, held, pilot_residuals(sample, technology))
    if held.bandwidth is not None:
        held = replace(held, bandwidth=_UNDERSMOOTHING * held.bandwidth)
    smooth = regress(sample, Settings(variance=held.variance), Run(Solver(held.solver)))
    return _Rerun(sample, held, restored_residuals(*smooth))
