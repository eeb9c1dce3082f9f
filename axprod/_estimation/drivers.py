"""From a sample and settings to an estimate, by whichever method was asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._arrays import Array, is_skewed
from .._progress import stage
from .._surface.isoquants import NestedCES
from .._surface.kinds import PRODUCTION
from .._surface.surface import Surface
from . import thresholds
from .canonical import in_canonical_form
from .criteria.rowwise import Rowwise
from .criteria.targets import loss_of, usable_sample
from .estimate import Estimate
from .gmm.diagnostics import of_a_draw
from .gmm.system import Split
from .noise import Noise
from .paper.algorithms import fit_along, fit_basic, fit_iterative, fit_pooled, fit_profile
from .paper.bootstrap import prepare_refit, restored_residuals
from .paper.curves import pilot_residuals
from .paper.steps import Steps, nearest_surface
from .parametric.driver import fit_benchmark, in_ratios
from .qp import Solver
from .sample import Sample, Technology, gather
from .sampling import Bootstrap, Draw, Linearisation, signs
from .settings import Correction, Settings
from .sieve.corrected import correct, examine
from .sieve.descent import Fit
from .sieve.fit import Run, technology_of
from .sieve.smooth import SmoothModel
from .sieve.start import fit_rowwise, regress

# Kernel refits that feed the default intervals smooth less than the fit, so that its bias shows in them.
_UNDERSMOOTHING = 0.6


def estimate(sample: Sample, settings: Settings) -> Estimate:
    if settings.benchmark is not None and settings.kind != PRODUCTION:
        return in_ratios(partial(in_canonical_form, _estimate), sample, settings)
    return in_canonical_form(_estimate, sample, settings)


def with_default_variance(settings: Settings, sample: Sample) -> Settings:
    """Under the paper's constant variance, the few largest firms of a skewed sample would decide everything.

    Algorithm 2B does without weights: its gap program ties the rays to every level, and they would keep that gap open.
    """
    one_pass = settings.method == "basic" or (settings.method == "iterative" and settings.homothetic)
    return replace(settings, variance=None) if one_pass and is_skewed(sample.x) else settings


def _estimate(sample: Sample, settings: Settings) -> Estimate:
    if settings.benchmark is not None:
        return fit_benchmark(sample, settings.benchmark, settings)
    solver = Solver(settings.solver)
    if settings.correction is not None:
        found = _corrected(sample, settings, settings.correction, solver)
    elif settings.frontier is not None or settings.quantile is not None:
        found = _rowwise(sample, settings, solver)
    else:
        found = (_default if settings.method == "auto" else _paper)(sample, settings, solver)
    tuning = found.tuning | {"programs": solver.programs, "fallbacks": solver.fallbacks}
    return replace(found, tuning=tuning, steps=solver.steps)


def _tuning(sample: Sample, fit: Fit, run: Run) -> dict:
    tuning = {"df": fit.df + sample.controls.shape[1], "penalties": fit.sds, "kept_drift": run.kept_drift}
    tuning |= {"shapes": fit.family.shapes, "knots": len(fit.family.spline.knots)}
    tuning |= {"cut_short": True} if run.cut_short else {}
    cells = fit.criterion.cells
    return tuning if cells.labels is None else tuning | {"cells": len(cells.weights)}


def _corrected(sample: Sample, settings: Settings, correction: Correction, solver: Solver) -> Estimate:
    found, diagnosis = correct(sample, settings, correction, solver)
    fit = found.fit
    run = found.run
    tuning = _noise_tuning(Noise(2.0, 0.0)) | _tuning(sample, fit, run)
    model = SmoothModel(fit, settings)
    fitted = Estimate(model.technology, run.history, tuning, run.converged, model, model.itself)
    criterion = found.criterion
    split = Split(criterion.system, criterion.first)
    rediagnose = partial(of_a_draw, diagnosis, settings, criterion.resplit)
    return replace(fitted, diagnose=partial(examine, found, diagnosis, model), split=split, rediagnose=rediagnose)


def _rowwise(whole: Sample, settings: Settings, solver: Solver) -> Estimate:
    sample = usable_sample(whole, settings)
    run = Run(solver)
    fit = fit_rowwise(Rowwise.of(sample, *loss_of(sample, settings, sample.controls)), settings, run)
    assert isinstance(fit.criterion, Rowwise)
    tuning = _noise_tuning(Noise(2.0, 0.0, design_effect=fit.criterion.design_effect)) | _tuning(sample, fit, run)
    model = SmoothModel(fit, settings)
    return Estimate(model.technology, run.history, tuning, run.converged, model, model.itself)


def _default(sample: Sample, settings: Settings, solver: Solver) -> Estimate:
    run = Run(solver)
    fit, criterion = regress(sample, settings, run)
    model = SmoothModel(fit, settings)
    technology = model.technology
    tuning = _noise_tuning(criterion.noise) | _tuning(sample, fit, run)
    if settings.ray_estimator == "spline":
        plain = settings.kind == PRODUCTION and not settings.augmenting
        paper_draw = partial(prepare_refit, fit, criterion, solver) if plain else None
        return Estimate(technology, run.history, tuning, run.converged, model, model.itself, paper_draw)
    # The paper's curve estimators replace the spline on the isoquants found with it.
    steps = Steps(_condensed(_without_controls(sample, technology, criterion.noise)), settings, solver)
    surface = technology.surface
    x = steps.sample.x
    curve, bandwidth = steps.curve(surface.isoquants.index(x), steps.sample.weights)
    surface = Surface(surface.isoquants, curve)
    if not surface.isoquants.homothetic:
        surface = nearest_surface(surface, x, steps.sample.weights)
    reruns = _Reruns(sample, replace(settings, bandwidth=bandwidth), technology, model.itself)
    technology = replace(technology, surface=surface)
    tuning |= {"bandwidth": bandwidth}
    return Estimate(technology, run.history, tuning, run.converged, reruns, reruns.smooth, reruns.paper_draw)


def _paper(sample: Sample, settings: Settings, solver: Solver) -> Estimate:
    smooth = None
    plain = sample
    tuning = _noise_tuning(Noise(0.0, 1.0))
    fit_smooth: Callable[[], SmoothModel] = partial(_smooth, sample, settings)
    # The paper has neither controls nor unequal noise, so both come from the default fit.
    if settings.variance == 0 and (sample.controls.shape[1] or sample.sizes):
        # That fit weighs the rows as it sees fit. Under a false constant variance it would chase the largest firms.
        model = _smooth(sample, settings)
        fit_smooth = model.itself
        smooth = model.technology
        plain = _without_controls(sample, smooth, Noise(0.0, 1.0))
    elif settings.variance != 0:
        fit, criterion = regress(sample, settings, Run(solver))
        smooth = technology_of(fit)
        tuning = _noise_tuning(criterion.noise)
        plain = _without_controls(sample, smooth, criterion.noise)
    stage("isoquants and rays")
    steps = Steps(_condensed(plain), settings, solver)
    if sample.x.shape[1] == 1:
        outcome = fit_along(steps, NestedCES(np.ones(1), 1.0), None, {})
    elif settings.homothetic:
        outcome = fit_pooled(steps) if settings.isoquants == "convex" else fit_profile(steps)
    else:
        outcome = fit_basic(steps) if settings.method == "basic" else fit_iterative(steps)
    effects, absorbed = (np.zeros(0), ()) if smooth is None else (smooth.effects, smooth.absorbed)
    technology = Technology(outcome.surface, effects, outcome.parametric, absorbed)
    if len(sample.y) > thresholds.ROWS_PER_CELL * thresholds.CELLS:
        tuning["cells"] = len(steps.sample.y)
    reruns = _Reruns(sample, outcome.held, technology, fit_smooth)
    tuning |= outcome.tuning
    found = Estimate(technology, outcome.history, tuning, outcome.converged, reruns, reruns.smooth, reruns.paper_draw)
    if settings.method == "basic" or settings.homothetic:
        return found
    advice = (
        f"No iterate came within the gap tolerance of {settings.gap_tolerance:.3g}; the one returned "
        f"has the least gap, {tuning['gap']:.3g}. Raise max_iter or gap_tolerance."
    )
    return replace(found, advice=advice)


def _smooth(sample: Sample, settings: Settings) -> SmoothModel:
    """The default fit under the same restrictions. Its noise may be uneven, whatever the paper's fit assumed."""
    smooth = Settings(
        homothetic=settings.homothetic or None, variance=settings.variance or None, solver=settings.solver
    )
    return SmoothModel(regress(sample, smooth, Run(Solver(settings.solver)))[0], settings)


def _noise_tuning(noise: Noise) -> dict:
    return {"variance_power": noise.power, "variance_floor": noise.floor, "design_effect": noise.design_effect}


def _without_controls(sample: Sample, technology: Technology, noise: Noise) -> Sample:
    """Outputs at the reference controls, weighted by their precision."""
    factor = technology.factor(sample.controls, sample.absorbed)
    weights = sample.weights * factor**2 / noise.shape(technology.mean(sample))
    return Sample(sample.x, sample.y / factor, weights / weights.mean(), sample.controls[:, :0])


def _condensed(sample: Sample) -> Sample:
    cells = gather(sample, thresholds.CELLS)
    if cells.labels is None:
        return _without_repeats(sample)
    return Sample(cells.x, cells.mean(sample.y), cells.weights, cells.controls)


def _without_repeats(sample: Sample) -> Sample:
    """A repeated row becomes a weight. Cross-validation would otherwise predict it from its copy."""
    # Rows that differ by rounding alone are repeats too.
    keys = np.round(np.arcsinh(1e6 * np.column_stack([sample.x, sample.y])), 4)
    rows, first, labels = np.unique(keys, True, True, axis=0)
    if len(rows) == len(sample.y):
        return sample
    weights = np.bincount(labels.ravel(), sample.weights)
    return replace(sample.take(first), weights=weights / weights.mean())


@dataclass
class _Reruns:
    """The error of the paper's estimators. Intervals come from a smooth model, and draws run the estimator again on
    observed output plus signed residuals, with the grid and bandwidths that it chose `held`.
    """

    sample: Sample
    held: Settings
    technology: Technology
    fit_smooth: Callable[[], SmoothModel]

    @cached_property
    def _model(self) -> SmoothModel:
        return self.fit_smooth()

    def smooth(self) -> SmoothModel:
        return self._model

    @property
    def linearisation(self) -> Linearisation:
        return self._model.linearisation

    def paper_draw(self) -> Draw:
        residuals = pilot_residuals(self.sample, self.technology)
        return Bootstrap(signs, self.sample.drawn_units, partial(_rerun, self.sample, self.held, residuals))

    def draw(self) -> Draw:
        held = self.held
        if held.bandwidth is not None:
            held = replace(held, bandwidth=_UNDERSMOOTHING * held.bandwidth)
        smooth = regress(self.sample, Settings(variance=held.variance), Run(Solver(held.solver)))
        return Bootstrap(
            signs, self.sample.drawn_units, partial(_rerun, self.sample, held, restored_residuals(*smooth))
        )


def _rerun(sample: Sample, held: Settings, residuals: Array, drawn: Array) -> Technology:
    return _estimate(replace(sample, y=sample.y + drawn * residuals), held).technology
