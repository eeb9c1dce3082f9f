"""From a sample to a parametric estimate."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..._arrays import Array
from ..._surface.terms import Monomials
from ..estimate import Estimate
from ..gmm.panel import Panel
from ..gmm.system import Split
from ..sample import Benchmark, Correction, Sample, Technology
from ..sampling.draws import Draw, PairsRefit
from ..sampling.error import Linearised, SamplingError
from .least_squares import LeastSquares
from .second_stage import SecondStage, Solved


def fit_benchmark(sample: Sample, benchmark: Benchmark, correction: Correction | None) -> Estimate:
    if correction is None:
        model = LeastSquares(sample, benchmark.order)
        return Estimate(model.technology(np.log(model.sample.y)), [], {}, True, model)
    stage = SecondStage(Panel.of(sample), correction, benchmark)
    solutions = stage.solutions()
    solution, found = solutions[0]
    return Estimate(
        technology=stage.technology(found),
        history=[],
        tuning={},
        converged=solution.solved,
        sampling=_TwoStages(stage, benchmark, found, solution.admissible),
        advice="The moments have no root; the estimate is only where they are least. Try another degree= or markov=.",
        diagnosis=stage.diagnosis(found, tuple(item for item, _ in solutions)),
        split=Split(stage.system, stage.stage.first),
    )


@dataclass
class _TwoStages:
    """The error of a corrected fit: the two-step sandwich times N / (N - 1), and draws that redo both stages."""

    stage: SecondStage
    benchmark: Benchmark
    found: Solved
    admissible: bool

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
        error = stage.controls.extend(of_terms, technology, columns, np.arange(len(columns)), self.found.moments.law)
        return Linearised(technology, terms, error)

    def draw(self) -> Draw:
        stage = self.stage
        refit = partial(_refit, stage.panel, stage.correction, self.benchmark, self.found.coefficients, self.admissible)
        return PairsRefit(refit, stage.panel.whole.clusters)


def _refit(
    panel: Panel, correction: Correction, benchmark: Benchmark, start: Array, admissible: bool, counts: Array
) -> Technology:
    stage = SecondStage(panel.resampled(counts), correction, benchmark)
    return stage.technology(stage.near(start, admissible))
