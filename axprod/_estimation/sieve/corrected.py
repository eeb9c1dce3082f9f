"""The default fit under moment conditions: from each Cobb-Douglas solution to a surface, and a choice among them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from ..._arrays import Array
from ..._progress import stage
from ..._surface.isoquants import NestedCES
from ..._surface.terms import rate_columns
from ..gmm import moments as gmm_moments
from ..gmm.criterion import GMM, GMMExpansion, cells_of
from ..gmm.diagnostics import Diagnosis, MomentsAtFit, difference_in_hansen, examined, hansen, strengths
from ..gmm.moments import maintained
from ..gmm.panel import Panel
from ..gmm.system import LinearLaw, Solution, distinct, position_of, sargan, solution_of
from ..qp import Solver
from ..sample import FIXED_EXPONENT, Sample
from ..settings import Correction, Settings
from .descent import Fit, descend
from .fit import Run, fit_surface
from .smooth import SmoothModel
from .start import power_law

# A start gives every input at least this elasticity, and at most this many starts are followed.
_LEAST_ELASTICITY = 0.03
_MOST_STARTS = 4
# A prior standard deviation that leaves an elasticity free.
_FREE_ELASTICITY = 10.0


@dataclass(frozen=True)
class Corrected:
    fit: Fit
    criterion: GMM
    run: Run


@dataclass
class _Root:
    """A solution's first fit, which is made and grown only if it is asked for."""

    start: Callable[[], Fit]
    solver: Solver

    @cached_property
    def grown(self) -> Corrected:
        run = Run(self.solver)
        fit = fit_surface(self.start(), run)
        assert isinstance(fit.criterion, GMM)
        return Corrected(fit, fit.criterion, run)

    @cached_property
    def solution(self) -> Solution:
        return _described(self.grown.fit)


def correct(sample: Sample, settings: Settings, correction: Correction, solver: Solver) -> tuple[Corrected, Diagnosis]:
    stage("the first stage and the instruments")
    panel = Panel.of(sample)
    cells = cells_of(panel, correction)
    found = _search(GMM.of(panel, correction, cells), settings, solver)
    diagnosis = _diagnosis(found, 0)
    rejection = diagnosis.overidentification if correction.kind == "shares" and diagnosis.rejected else None
    if rejection is not None:
        # The shares then dictate the curvature, and moments that disagree with it could only be met by tilting the
        # average elasticities. The linear ones alone set those right. The rejection is still reported.
        found = _search(GMM.of(panel, correction, cells, curved=False), settings, solver)
    chosen = position_of(settings.near or settings.solution, [solution for solution, _ in found])
    root = found[chosen][1]
    found[chosen] = root.solution, root
    if chosen or rejection is not None:
        diagnosis = _diagnosis(found, chosen)
    if rejection is not None:
        diagnosis = replace(diagnosis, overidentification=rejection, linear_only=True)
    return root.grown, diagnosis


def _search(criterion: GMM, settings: Settings, solver: Solver) -> list[tuple[Solution, _Root]]:
    """Every start becomes a CES. The best then grows, and so does any that could yet overtake it."""
    stage("searching for roots")
    starts = []
    for solution in _cobb_douglas_solutions(criterion):
        start = cache(partial(_start, criterion, settings, solution.elasticities, solver))
        # With many rows the solutions are ranked as they are. Any that could yet be the best is followed anyway.
        starts.append((solution if criterion.has_many_rows else _described(start()), _Root(start, solver)))
    (_, first), *others = distinct(starts)
    found = [(first.solution, first)]
    for solution, root in others:
        # At best its criterion falls to nothing.
        hopeful = solution.inequality < first.solution.score
        found.append((root.solution if hopeful else solution, root))
    return distinct(found)


def _cobb_douglas_solutions(criterion: GMM) -> list[Solution]:
    """The best first."""
    panel = criterion.panel
    correction = criterion.correction
    known = np.zeros(panel.x.shape[1])
    known[list(correction.flexible)] = np.exp(np.average(criterion.shares.target, 1, panel.sample.weights))
    sought = np.delete(np.arange(len(known)), list(correction.flexible))
    linear = gmm_moments.linear(panel, correction, criterion.target)
    system = criterion.system.with_linear_law(linear)
    target = criterion.target - panel.x @ known
    x = panel.x[:, sought]
    found = []
    for root in LinearLaw.of(system, target, x).roots():
        elasticities = known.copy()
        elasticities[sought] = root
        moments = system.at(target - x @ root)
        found.append((solution_of(moments, elasticities, sargan(moments)), None))
    return [solution for solution, _ in distinct(found)[:_MOST_STARTS]]


def _start(criterion: GMM, settings: Settings, elasticities: Array, solver: Solver) -> Fit:
    elasticities = np.clip(elasticities, _LEAST_ELASTICITY, 2.0)
    cells = criterion.cells
    shape = NestedCES(elasticities / elasticities.sum(), FIXED_EXPONENT.get(settings.isoquants, 0.0))
    index = np.log(shape.value(cells.x))
    family, coefficients = power_law(cells, settings, shape, index, elasticities.sum() * index, np.ones(len(index)))
    fit = Fit.of(criterion, family, coefficients).revised()
    return fit if criterion.has_many_rows else descend(fit, solver, 8, 0.5)[0].revised()


def _described(fit: Fit) -> Solution:
    criterion = fit.criterion
    surface = fit.surface
    assert isinstance(criterion, GMM)
    sample = criterion.panel.sample
    moments = criterion.moments(fit.assessment.logs)
    rows = criterion.panel.typical_rows
    x = sample.x[rows]
    elasticities = surface.gradient(x) * x / (surface.output(x) + 1e-300)[:, None]
    average = np.average(elasticities, 0, sample.weights[rows])
    # Share equations are the same at every solution, so only the moments are compared.
    value = criterion.weight.objective(moments.values)
    return solution_of(moments, average, value)


def _diagnosis(found: list[tuple[Solution, _Root]], chosen: int) -> Diagnosis:
    fit = found[chosen][1].grown.fit
    criterion = found[chosen][1].grown.criterion
    at = fit.assessment
    panel = criterion.panel
    moments = criterion.moments(at.logs)

    loose = fit.loose
    columns = fit.jacobian()[:, loose]
    if (trend := criterion.cells.trend) is not None:
        # The rates were estimated too, with no penalty.
        rates = rate_columns(fit.surface, criterion.cells.x, trend - trend.mean(), fit.family.settings.augmenting)
        columns = np.hstack([columns, rates])
    own = slice(loose.sum())
    precision, gradient = criterion.shares.linearise(criterion.by_copy(at.logs), criterion.by_copy(columns))
    precision[own, own] += fit.prior.precision[np.ix_(loose, loose)]
    gradient[own] += (fit.prior.deviations(fit.coefficients) @ fit.prior.scaled)[loose]
    about_fit = moments, criterion.first, criterion.jacobian(moments, columns), precision, gradient
    test = hansen(*about_fit)
    subsets = maintained(panel, criterion.correction, panel.y - criterion.first.noise, criterion.curved)
    differences = {name: difference_in_hansen(*about_fit, kept) for name, kept in subsets.items()}

    strength = strengths(moments, criterion.correction, fit.family.settings.returns == "constant")
    solutions = tuple(solution for solution, _ in found)
    tests = {name: difference for name, difference in differences.items() if difference is not None}
    counts = len(panel.now), panel.firms, panel.unloggable
    return Diagnosis(*counts, strength, test, solutions, chosen, criterion.controls.unforeseen, tests=tests)


def examine(found: Corrected, diagnosis: Diagnosis, model: SmoothModel) -> Diagnosis:
    assert isinstance(model.expansion, GMMExpansion)
    criterion = model.expansion.criterion
    cells = criterion.at_rows(np.arange(len(model.columns)))
    moments = criterion.moments(found.fit.assessment.logs)
    fitted = MomentsAtFit(moments, criterion.first, model.estimated, cells, model.linearisation.error)
    # The free terms hardly bear on the law of motion, but a linearisation in them is erratic where they are unknown.
    own = np.hstack([model.standardised_columns(found.fit.loose)[0], model.estimated[:, model.terms.rates]])
    law = replace(fitted, columns=own, error=model.expansion.error_of_terms(own, 0.0)).law()
    diagnosis = replace(diagnosis, law=law)
    averages = diagnosis.solutions[diagnosis.chosen].elasticities
    # The terms suit small moves. A distant root differs by a Cobb-Douglas, so the profile gets its columns too.
    unit = np.eye(len(averages))
    moves = _FREE_ELASTICITY * (unit[:, 1:] - unit[:, :1] if model.settings.returns == "constant" else unit)
    slopes = model.mean_slopes()
    columns = np.hstack([model.estimated, np.log(criterion.cells.x) @ moves])
    profile = model.expansion.profile(columns, averages, np.hstack([slopes, moves]))
    return examined(diagnosis, fitted, criterion.correction, criterion.controls, profile, slopes)
