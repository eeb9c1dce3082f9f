"""From a sample to a parametric estimate.

For a cost function or a distance function, homogeneity is first imposed by taking ratios.

    cost (Christensen and Greene 1976):     log(C / w_K) = P(log y, log(w / w_K)),
    distance (Coelli and Perelman 2000):    log y_M = P(log x, log(y / y_M)).

Either is an ordinary polynomial P, which the usual estimators fit. It is then written out in all the columns, so the
answer does not depend on which one is last.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product

import numpy as np
from scipy.linalg import block_diag

from ..._arrays import Array
from ..._spec import Benchmark
from ..._surface.kinds import Cost, Kind
from ..._surface.polynomial import powers
from ..._surface.terms import Monomials
from ..criteria.expenditures import Bias
from ..estimate import Estimate, Sampling
from ..gmm.diagnostics import Diagnosis, MomentsAtFit, examined, of_a_draw
from ..gmm.panel import Panel
from ..gmm.system import Solution, Split, position_of
from ..sample import Sample, Technology, loggable
from ..sampling import Bootstrap, Draw, Linearisation, SamplingError, firm_counts, root_of
from ..settings import Correction, Settings
from .corrections import SecondStage, Solved, Wooldridge
from .regression import LeastSquares, RowwisePolynomial, ShareSystem, WithoutBias


def in_ratios(estimator: Callable[[Sample, Settings], Estimate], sample: Sample, settings: Settings) -> Estimate:
    assert settings.benchmark is not None
    form = _Ratios(settings.kind, settings.benchmark.order)
    found = estimator(form.sample(sample), settings)
    return replace(
        found, technology=form.technology(found.technology), sampling=_HomogeneousSampling(form, found.sampling)
    )


@dataclass(frozen=True)
class _Ratios:
    kind: Kind
    order: int

    @cached_property
    def exponents(self) -> Array:
        """Of the polynomial in all the columns."""
        return powers(self.kind.fixed.stop, self.order)

    @cached_property
    def basis(self) -> Array:
        """Each of P's terms (a column) as a sum of that polynomial's."""
        count = self.kind.fixed.stop
        ratios = np.eye(count)[:, : count - bool(self.kind.fixed_count)]
        ratios[-1, self.kind.fixed.start :] = -1
        places = {tuple(row): place for place, row in enumerate(self.exponents.tolist())}
        own = powers(ratios.shape[1], self.order)
        basis = np.zeros((len(places), len(own)))
        for term, row in enumerate(own):
            factors = np.repeat(np.arange(len(row)), row)
            for picked in product(range(count), repeat=len(factors)):
                basis[places[tuple(np.bincount(picked, minlength=count))], term] += ratios[picked, factors].prod()
        return basis

    def sample(self, sample: Sample) -> Sample:
        if not self.kind.fixed_count:
            return sample
        last = sample.x[:, -1]
        # A row without the last output keeps no ratio, and so stays out like any other with a zero.
        ratios = sample.x[:, self.kind.fixed.start : -1] / np.where(last > 0, last, np.inf)[:, None]
        y = sample.y / last if isinstance(self.kind, Cost) else sample.y * last
        return replace(sample, x=np.hstack([sample.x[:, : self.kind.fixed.start], ratios]), y=y)

    def technology(self, technology: Technology) -> Technology:
        coefficients = self.basis @ technology.surface.coefficients
        if self.kind.fixed_count:
            coefficients[self.kind.fixed.stop - 1] -= self.kind.sign
        surface = replace(technology.surface, exponents=self.exponents, coefficients=coefficients, kind=self.kind)
        return replace(technology, surface=surface)


@dataclass
class _HomogeneousSampling:
    form: _Ratios
    inner: Sampling

    @cached_property
    def linearisation(self) -> Linearisation:
        found = self.inner.linearisation
        form = self.form
        root = block_diag(1.0, form.basis, np.eye(len(found.technology.effects))) @ found.shapes["coefficients"]
        terms = Monomials(form.exponents, form.basis)
        shapes = {"coefficients": root_of(root @ root.T)}
        return replace(found, technology=form.technology(found.technology), terms=terms, shapes=shapes)

    def draw(self) -> Draw:
        return partial(_written_out, self.form, self.inner.draw())


def _written_out(form: _Ratios, draw: Draw, rng: np.random.Generator) -> Technology:
    drawn = draw(rng)
    assert isinstance(drawn, Technology)
    return form.technology(drawn)


def _stage(panel: Panel, correction: Correction, benchmark: Benchmark) -> SecondStage:
    return (Wooldridge if benchmark.method == "wooldridge" else SecondStage)(panel, correction, benchmark)


def fit_benchmark(sample: Sample, benchmark: Benchmark, settings: Settings) -> Estimate:
    correction = settings.correction
    if settings.frontier is not None or settings.quantile is not None:
        rowwise = RowwisePolynomial(sample, settings, benchmark.order)
        tuning = {"design_effect": rowwise.design_effect}
        return Estimate(rowwise.technology(rowwise.point), [], tuning, rowwise.converged, rowwise)
    if settings.expenditures:
        bounded = WithoutBias(Bias.of(sample.only(loggable(sample)), settings), benchmark.order)
        return Estimate(bounded.technology(np.log(bounded.sample.y)), [], {}, True, bounded)
    if correction is None:
        model = (LeastSquares if sample.cost_shares is None else ShareSystem)(sample, benchmark.order)
        logs = np.log(model.sample.y)
        return Estimate(model.technology(logs), [], {"log_likelihood": model.log_likelihood(logs)}, True, model)
    stage = _stage(Panel.of(sample), correction, benchmark)
    pairs = stage.solutions()
    solutions = [solution for solution, _ in pairs]
    chosen = position_of(settings.near or settings.solution, solutions)
    solution, found = pairs[chosen]
    diagnosis = stage.diagnosis(found, tuple(solutions), chosen)
    sampling = _TwoStages(stage, benchmark, found, solution)
    return Estimate(
        technology=stage.technology(found),
        history=[],
        tuning={},
        converged=solution.solved,
        sampling=sampling,
        advice="The moments have no root; the estimate is only where they are least. Try another degree= or markov=.",
        diagnose=partial(sampling.examine, diagnosis),
        split=Split(stage.system, stage.stage.first),
        rediagnose=partial(of_a_draw, diagnosis, settings, partial(_resplit, stage.panel, correction, benchmark)),
    )


@dataclass
class _TwoStages:
    """The error of a corrected fit: the two-step sandwich times N / (N - 1), and draws that redo both stages."""

    stage: SecondStage
    benchmark: Benchmark
    found: Solved
    solution: Solution

    @cached_property
    def linearisation(self) -> Linearisation:
        stage = self.stage
        technology = stage.technology(self.found)
        firms = stage.panel.firms
        terms = Monomials(technology.surface.exponents)
        influence = stage.influence(self.found) * np.sqrt(firms / (firms - 1))
        count = influence.shape[1]
        of_terms = SamplingError(np.zeros(count), influence, np.zeros((count, count)), firms)
        columns = terms.values(None, stage.panel.sample.x)
        mean = technology.mean(stage.panel.sample)
        error = stage.controls.extend(of_terms, mean, columns, np.arange(len(columns)), self.found.moments.law)
        return Linearisation(technology, terms, error)

    def examine(self, diagnosis: Diagnosis) -> Diagnosis:
        stage = self.stage
        columns = np.hstack([stage.known, stage.columns])
        fitted = MomentsAtFit(
            self.found.moments, stage.stage.first, columns, np.arange(len(columns)), self.linearisation.error
        )
        diagnosis = replace(diagnosis, law=fitted.law())
        sample = stage.panel.sample
        slopes = np.average(
            Monomials(self.linearisation.technology.surface.exponents).slopes(None, sample.x), 0, sample.weights
        )
        return examined(diagnosis, fitted, stage.correction, stage.controls, stage.profile(self.found), slopes)

    def draw(self) -> Draw:
        stage = self.stage
        refit = partial(_refit, stage.panel, stage.correction, self.benchmark, self.found.coefficients, self.solution)
        return Bootstrap(firm_counts, stage.panel.whole.clusters, refit)


def _refit(
    panel: Panel, correction: Correction, benchmark: Benchmark, start: Array, own: Solution, counts: Array
) -> Technology:
    stage = _stage(panel.resampled(counts), correction, benchmark)
    return stage.technology(stage.near(start, own))


def _resplit(panel: Panel, correction: Correction, benchmark: Benchmark, counts: Array) -> Split:
    stage = _stage(panel.resampled(counts), correction, benchmark)
    return Split(stage.system, stage.stage.first)
