"""From a sample to a parametric estimate."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..._arrays import Array
from ..._spec import Benchmark
from ..._surface.terms import Monomials
from ..estimate import Estimate
from ..gmm.diagnostics import Diagnosis, of_a_draw
from ..gmm.panel import Panel
from ..gmm.solutions import RIVAL, Solution, position_of
from ..gmm.specification import Fitted, examined
from ..gmm.system import Split
from ..sample import Sample, Technology
from ..sampling.draws import Draw, PairsRefit
from ..sampling.error import Linearised, SamplingError
from ..settings import Correction, Settings
from .least_squares import LeastSquares
from .rowwise import RowwisePolynomial
from .second_stage import SecondStage, Solved
from .share_system import ShareSystem
from .wooldridge import Wooldridge


def _stage(panel: Panel, correction: Correction, benchmark: Benchmark) -> SecondStage:
    return (Wooldridge if benchmark.method == "wooldridge" else SecondStage)(panel, correction, benchmark)


def fit_benchmark(sample: Sample, benchmark: Benchmark, settings: Settings) -> Estimate:
    correction = settings.correction
    if settings.frontier is not None or settings.quantile is not None:
        rowwise = RowwisePolynomial(sample, settings, benchmark.order)
        tuning = {"design_effect": rowwise.design_effect}
        return Estimate(rowwise.technology(rowwise.point), [], tuning, rowwise.converged, rowwise)
    if correction is None:
        model = (LeastSquares if sample.cost_shares is None else ShareSystem)(sample, benchmark.order)
        logs = np.log(model.sample.y)
        return Estimate(model.technology(logs), [], {"log_likelihood": model.log_likelihood(logs)}, True, model)
    stage = _stage(Panel.of(sample), correction, benchmark)
    pairs = stage.solutions()
    solutions = [solution for solution, _ in pairs]
    chosen = position_of(settings.near or settings.solution, solutions)
    solution, found = pairs[chosen]
    # Where the rule chose, it chooses again in each draw.
    others = pairs[1:] if settings.solution is None else []
    rivals = [item for other, item in others if other.score < solution.score + RIVAL]
    diagnosis = stage.diagnosis(found, tuple(solutions), chosen)
    sampling = _TwoStages(stage, benchmark, found, rivals, solution)
    return Estimate(
        technology=stage.technology(found),
        history=[],
        tuning={},
        converged=solution.solved,
        sampling=sampling,
        advice="The moments have no root; the estimate is only where they are least. Try another degree= or markov=.",
        diagnose=partial(sampling.examine, diagnosis),
        split=Split(stage.system, stage.stage.first),
        rediagnose=partial(of_a_draw, diagnosis, correction, partial(_resplit, stage.panel, correction, benchmark)),
    )


@dataclass
class _TwoStages:
    """The error of a corrected fit: the two-step sandwich times N / (N - 1), and draws that redo both stages."""

    stage: SecondStage
    benchmark: Benchmark
    found: Solved
    rivals: list[Solved]
    solution: Solution

    @cached_property
    def linearised(self) -> Linearised:
        stage = self.stage
        technology = stage.technology(self.found)
        firms = stage.panel.firms
        terms = Monomials(technology.surface.exponents)
        influence = stage.influence(self.found) * np.sqrt(firms / (firms - 1))
        count = influence.shape[1]
        of_terms = SamplingError(np.zeros(count), influence, np.zeros((count, count)), firms)
        of_terms = stage.widened(self.found, of_terms)
        columns = terms.values(None, stage.panel.sample.x)
        mean = technology.mean(stage.panel.sample)
        error = stage.controls.extend(of_terms, mean, columns, np.arange(len(columns)), self.found.moments.law)
        return Linearised(technology, terms, error)

    def examine(self, diagnosis: Diagnosis) -> Diagnosis:
        stage = self.stage
        columns = np.hstack([stage.known, stage.columns])
        fitted = Fitted(self.found.moments, stage.stage.first, columns, np.arange(len(columns)), self.linearised.error)
        return examined(diagnosis, fitted, stage.correction, stage.controls)

    def draw(self) -> Draw:
        stage = self.stage
        starts = [item.coefficients for item in (self.found, *self.rivals)]
        refit = partial(_refit, stage.panel, stage.correction, self.benchmark, starts, self.solution)
        return PairsRefit(refit, stage.panel.whole.clusters)


def _refit(
    panel: Panel, correction: Correction, benchmark: Benchmark, starts: list[Array], own: Solution, counts: Array
) -> Technology:
    stage = _stage(panel.resampled(counts), correction, benchmark)
    return stage.technology(stage.near(starts, own))


def _resplit(panel: Panel, correction: Correction, benchmark: Benchmark, counts: Array) -> Split:
    stage = _stage(panel.resampled(counts), correction, benchmark)
    return Split(stage.system, stage.stage.first)
