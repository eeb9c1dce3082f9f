"""The default fit under moment conditions: from each Cobb-Douglas solution to a surface, and a choice among them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array, covariance_of, spread_rows
from ..._qp import Solver
from ..._surface.shapes import NestedCES
from ..criteria.moments import Moments, cells_of
from ..panels import instruments
from ..panels.diagnosis import overidentification, strengths
from ..panels.findings import Diagnosis
from ..panels.lags import Panel
from ..panels.motion import Motion
from ..panels.search import Solution, chi_squared, distinct, solution_of, solve, starts
from ..sample import FIXED_EXPONENT, Correction, Sample, Settings
from .descent import Fit, descend
from .fit import Run, fit_surface
from .start import power_law

# A start gives every input at least this elasticity, and at most this many starts are followed.
_LEAST_ELASTICITY = 0.03
_MOST_STARTS = 4


@dataclass(frozen=True)
class Corrected:
    fit: Fit
    criterion: Moments
    run: Run


def correct(sample: Sample, settings: Settings, correction: Correction, solver: Solver) -> tuple[Corrected, Diagnosis]:
    panel = Panel.of(sample)
    cells = cells_of(panel, correction)
    found, diagnosis = _search(Moments.of(panel, correction, cells), settings, solver, len(sample.y))
    if correction.kind == "shares" and diagnosis.rejected:
        # The shares then dictate the curvature, and moments that disagree with it could only be met by tilting the
        # average elasticities. The linear ones alone set those right. The rejection is still reported.
        found, linear = _search(Moments.of(panel, correction, cells, curved=False), settings, solver, len(sample.y))
        diagnosis = replace(linear, overidentification=diagnosis.overidentification)
    return found, diagnosis


def _search(criterion: Moments, settings: Settings, solver: Solver, rows: int) -> tuple[Corrected, Diagnosis]:
    """Every start becomes a CES. The best then grows, and so does any that could yet overtake it."""
    fits = (_start(criterion, settings, elasticities, solver) for elasticities in _cobb_douglas_solutions(criterion))
    first, *others = distinct([_described(fit, Run(solver)) for fit in fits])
    found = [_grown(first[1])]
    for solution, start in others:
        # At best its criterion falls to nothing.
        hopeful = solution.admissible and solution.score - solution.criterion < found[0][0].score
        found.append(_grown(start) if hopeful else (solution, start))
    found = distinct(found)
    return found[0][1], _diagnosis(found[0][1], rows, tuple(solution for solution, _ in found))


def _grown(start: Corrected) -> tuple[Solution, Corrected]:
    return _described(fit_surface(start.fit, start.run), start.run)


def _cobb_douglas_solutions(criterion: Moments) -> list[Array]:
    """Their elasticities, the best first."""
    panel = criterion.panel
    correction = criterion.correction
    known = np.zeros(panel.x.shape[1])
    known[list(correction.flexible)] = np.exp(np.average(criterion.log_shares, 1, panel.sample.weights))
    sought = np.delete(np.arange(len(known)), list(correction.flexible))
    motion = Motion.of(panel, instruments.linear(panel, correction, criterion.target), 1, criterion.motion.noisy)
    target = criterion.target - panel.x @ known
    x = panel.x[:, sought]
    found = []
    for start in starts(motion, target, x):
        elasticities = known.copy()
        elasticities[sought], law = solve(motion, target, x, start)
        found.append((solution_of(motion, law, elasticities, chi_squared(motion, law), correction.free), elasticities))
    return [elasticities for _, elasticities in distinct(found)[:_MOST_STARTS]]


def _start(criterion: Moments, settings: Settings, elasticities: Array, solver: Solver) -> Fit:
    elasticities = np.clip(elasticities, _LEAST_ELASTICITY, 2.0)
    cells = criterion.cells
    shape = NestedCES(elasticities / elasticities.sum(), FIXED_EXPONENT.get(settings.isoquants, 0.0))
    index = np.log(shape.value(cells.x))
    family, coefficients = power_law(cells, settings, shape, index, elasticities.sum() * index, np.ones(len(index)))
    return descend(Fit.of(criterion, family, coefficients).revised(), solver, 8, 0.5)[0].revised()


def _described(fit: Fit, run: Run) -> tuple[Solution, Corrected]:
    criterion = fit.criterion
    surface = fit.surface
    assert isinstance(criterion, Moments)
    sample = criterion.panel.sample
    law = criterion.law(fit.assessment.logs)
    x = sample.x[rows := spread_rows(sample.x, 20_000)]
    average = np.average(surface.gradient(x) * x / (surface.output(x) + 1e-300)[:, None], 0, sample.weights[rows])
    # Share equations are the same at every solution, so only the moments are compared.
    value = float(law.moments @ law.moments / criterion.scale)
    return solution_of(criterion.motion, law, average, value, criterion.correction.free), Corrected(fit, criterion, run)


def _diagnosis(found: Corrected, rows: int, solutions: tuple[Solution, ...]) -> Diagnosis:
    fit = found.fit
    criterion = found.criterion
    at = fit.assessment
    panel = criterion.panel
    loose = fit.loose
    shifts = np.log(criterion.cells.x)
    covariance = covariance_of(criterion.linearise(at, shifts)[0] + 1e-4 * np.eye(shifts.shape[1]))
    errors = np.linalg.norm(criterion.scores(at, shifts) @ covariance, axis=0)
    law = criterion.law(at.logs)
    columns = fit.jacobian()[:, loose]
    precision, pull = criterion.share_equations(at.logs, columns)
    precision += fit.prior.precision[np.ix_(loose, loose)]
    pull += (fit.prior.misses(fit.coefficients) @ fit.prior.scaled)[loose]
    test = overidentification(
        criterion.motion, law, criterion.first, criterion.sensitivity(law, columns), precision, pull
    )
    strong = strengths(criterion.motion, law, criterion.correction)
    return Diagnosis(len(panel.now), panel.firms, rows - len(panel.y), strong, errors, test, solutions)
