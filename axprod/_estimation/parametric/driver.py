"""From a sample to a parametric estimate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..estimate import Estimate, Given
from ..panels.lags import Panel
from ..panels.split import Split
from ..sample import Benchmark, Correction, Sample, Technology
from .least_squares import LeastSquares
from .second_stage import SecondStage


def fit_benchmark(sample: Sample, benchmark: Benchmark, correction: Correction | None) -> Estimate:
    if correction is None:
        model = LeastSquares(sample, benchmark.order)
        logs = np.log(model.sample.y)
        refit = _WildRefit(model, logs, model.solve(logs)[1])
        return Estimate(model.technology(logs), [], {}, True, Given(model), Given(refit))
    stage = SecondStage(Panel.of(sample), correction, benchmark)
    solutions = stage.solutions()
    solution, found = solutions[0]
    diagnosis = stage.diagnosis(found, tuple(item for item, _ in solutions), len(sample.y), stage.influence(found))
    redo = _Resampled(stage.panel, correction, benchmark, found.coefficients, solution.admissible)
    split = Split(stage.motion, stage.stage.first)
    return Estimate(
        stage.technology(found), [], {}, solution.solved, Given((stage, found)), Given(redo), list, diagnosis, split
    )


@dataclass(frozen=True)
class _WildRefit:
    model: LeastSquares
    logs: Array
    residuals: Array

    def __call__(self, signs: Array) -> Technology:
        return self.model.technology(self.logs + (signs[self.model.rows] - 1) * self.residuals)


@dataclass(frozen=True)
class _Resampled:
    panel: Panel
    correction: Correction
    benchmark: Benchmark
    start: Array
    admissible: bool

    def __call__(self, counts: Array) -> Technology:
        stage = SecondStage(self.panel.resampled(counts), self.correction, self.benchmark)
        return stage.technology(stage.near(self.start, self.admissible))
