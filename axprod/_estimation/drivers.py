"""From a sample and settings to an estimate, by whichever method was asked for."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from .._surface.kinds import PRODUCTION
from .canonical import in_canonical_form
from .criteria.expenditures import Bias, WithExpenditures
from .criteria.rowwise import Rowwise
from .criteria.targets import loss_of, usable_sample
from .estimate import Estimate
from .gmm.diagnostics import of_a_draw
from .gmm.system import Split
from .noise import Noise
from .paper.bootstrap import prepare_refit
from .paper.driver import fit_paper, with_grid
from .parametric.driver import fit_benchmark, in_ratios
from .qp import Solver
from .sample import Sample, loggable
from .settings import Correction, Settings
from .sieve.corrected import correct, examine
from .sieve.descent import Fit
from .sieve.fit import Run
from .sieve.smooth import SmoothModel
from .sieve.start import fit_rowwise, fit_to_expenditures, regress


def estimate(sample: Sample, settings: Settings) -> Estimate:
    if settings.benchmark is not None and settings.kind != PRODUCTION:
        return in_ratios(partial(in_canonical_form, _estimate), sample, settings)
    return in_canonical_form(_estimate, sample, settings)


def for_jackknife(settings: Settings, tuning: dict[str, Any]) -> Settings:
    """The paper's algorithms keep their grid. Their refits are smoothed afterwards, so they need no interpolation, and
    no averaging over directions."""
    return settings if settings.is_default else replace(with_grid(settings, tuning), interpolation="idw", directions=1)


def _estimate(sample: Sample, settings: Settings) -> Estimate:
    if settings.benchmark is not None:
        return fit_benchmark(sample, settings.benchmark, settings)
    solver = Solver(settings.solver)
    if settings.correction is not None:
        found = _corrected(sample, settings, settings.correction, solver)
    elif settings.expenditures:
        found = _from_expenditures(sample, settings, solver)
    elif settings.frontier is not None or settings.quantile is not None:
        found = _rowwise(sample, settings, solver)
    else:
        found = (_default if settings.is_default else fit_paper)(sample, settings, solver)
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
    tuning = Noise(2.0, 0.0).tuning | _tuning(sample, fit, run)
    model = SmoothModel(fit, settings)
    fitted = Estimate(model.technology, run.history, tuning, run.converged, model, model.itself)
    criterion = found.criterion
    split = Split(criterion.system, criterion.first)
    rediagnose = partial(of_a_draw, diagnosis, settings, criterion.resplit)
    return replace(fitted, diagnose=partial(examine, found, diagnosis, model), split=split, rediagnose=rediagnose)


def _from_expenditures(whole: Sample, settings: Settings, solver: Solver) -> Estimate:
    run = Run(solver)
    fit = fit_to_expenditures(Bias.of(whole.only(loggable(whole)), settings), settings, run)
    assert isinstance(fit.criterion, WithExpenditures)
    tuning = fit.criterion.noise.tuning | _tuning(whole, fit, run)
    model = SmoothModel(fit, settings)
    return Estimate(model.technology, run.history, tuning, run.converged, model, model.itself)


def _rowwise(whole: Sample, settings: Settings, solver: Solver) -> Estimate:
    sample = usable_sample(whole, settings)
    run = Run(solver)
    fit = fit_rowwise(Rowwise.of(sample, *loss_of(sample, settings, sample.controls)), settings, run)
    assert isinstance(fit.criterion, Rowwise)
    tuning = Noise(2.0, 0.0, design_effect=fit.criterion.design_effect).tuning | _tuning(sample, fit, run)
    model = SmoothModel(fit, settings)
    return Estimate(model.technology, run.history, tuning, run.converged, model, model.itself)


def _default(sample: Sample, settings: Settings, solver: Solver) -> Estimate:
    run = Run(solver)
    fit, criterion = regress(sample, settings, run)
    model = SmoothModel(fit, settings)
    tuning = criterion.noise.tuning | _tuning(sample, fit, run)
    plain = settings.kind == PRODUCTION and not settings.augmenting
    paper_draw = partial(prepare_refit, fit, criterion, solver) if plain else None
    return Estimate(model.technology, run.history, tuning, run.converged, model, model.itself, paper_draw)
