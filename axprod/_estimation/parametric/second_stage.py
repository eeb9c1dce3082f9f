"""The second stage of the parametric corrections: the terms of log output that the law of motion determines."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares as minimise

from ..._arrays import Array, group_sums
from ..._surface.polynomial import LogPolynomial, monomials
from ..panels import instruments
from ..panels.controls import ControlEffects, levelled
from ..panels.diagnosis import overidentification, strengths
from ..panels.findings import Diagnosis
from ..panels.lags import Panel
from ..panels.motion import Law, Motion
from ..panels.search import Solution, chi_squared, distinct, solution_of, solve, starts
from ..sample import Benchmark, Correction, Technology
from .stages import STAGES, Stage

# A criterion this small is a root.
_ROOT = 1e-5
# The effects of the controls and the coefficients are fitted in turn, at most this often.
_TURNS = 20


@dataclass(frozen=True)
class Solved:
    coefficients: Array
    law: Law


class SecondStage:
    """Olley-Pakes and Levinsohn-Petrin take nonlinear least squares, and the others moments."""

    def __init__(self, panel: Panel, correction: Correction, benchmark: Benchmark) -> None:
        self.panel = panel
        self.correction = correction
        self.squares = benchmark.method in ("op", "lp")
        self.stage: Stage = STAGES[benchmark.method](panel, correction, benchmark)
        self.known, self.columns = (monomials(panel.x, terms) for terms in (self.stage.known, self.stage.sought))
        self.rest = panel.y - self.stage.first.noise - self.known @ self.stage.coefficients
        timed = monomials(instruments.timed(panel, correction), np.delete(self.stage.sought, correction.flexible, 1))
        self.motion = Motion.of(panel, np.hstack([timed, instruments.given(panel)]), correction.markov, noisy=False)
        self.controls = ControlEffects(panel)

    @property
    def exact(self) -> bool:
        """Whether there are as many moments as coefficients."""
        return not self.squares and self.motion.instruments.shape[1] <= self.columns.shape[1]

    def _least_squares(self, target: Array, start: Array) -> tuple[Array, Law]:
        noise = self.motion.intercepts.residuals(self.stage.first.noise[self.panel.now])

        def misses(coefficients: Array) -> Array:
            innovation = self.motion.law(target - self.columns @ coefficients).innovation
            return np.sqrt(self.panel.weights) * (innovation + noise)

        found = minimise(misses, start, "3-point", ftol=1e-13, xtol=1e-10, gtol=1e-12).x
        return found, self.motion.law(target - self.columns @ found)

    def _from(self, start: Array) -> Solved:
        coefficients = start
        expected = np.zeros(len(self.panel.now))
        sample = self.panel.sample
        for turn in range(_TURNS if sample.controls.size or sample.sizes else 1):
            fitted = self.columns @ coefficients
            before = coefficients
            target = self.controls.fit(self.rest - fitted, expected)[2] + fitted
            if self.squares:
                coefficients, law = self._least_squares(target, coefficients)
            else:
                coefficients, law = solve(self.motion, target, self.columns, coefficients)
            expected = law.expected
            if turn and np.abs(coefficients - before).max(initial=0) < 1e-5:
                break
        return Solved(coefficients, law)

    def _polynomial(self, found: Solved) -> LogPolynomial:
        stage = self.stage
        return LogPolynomial(np.vstack([stage.known, stage.sought]), np.append(stage.coefficients, found.coefficients))

    def _described(self, found: Solved) -> tuple[Solution, Solved]:
        elasticities = self._polynomial(found).elasticities(self.panel.x)
        average = np.average(elasticities, 0, self.panel.sample.weights)
        if not self.squares:
            value = chi_squared(self.motion, found.law)
            solution = solution_of(self.motion, found.law, average, value, self.correction.free)
            return replace(
                solution, solved=not self.exact or value < _ROOT, spread=float(elasticities.std(axis=0).max())
            ), found
        misses = found.law.innovation + self.motion.intercepts.residuals(self.stage.first.noise[self.panel.now])
        value = self.panel.firms * np.log(self.panel.weights @ misses**2 + 1e-200)
        return solution_of(self.motion, found.law, average, value, ()), found

    def solutions(self) -> list[tuple[Solution, Solved]]:
        """In the order of the rule. Where the moments have roots, a lesser minimum is not one of them."""
        points = starts(self.motion, self.rest, self.columns)
        linear = self.stage.sought.sum(axis=1) == 1
        if not linear.all():
            padding = np.eye(len(linear))[linear]
            points += [point @ padding for point in starts(self.motion, self.rest, self.columns[:, linear])]
        found = distinct([self._described(self._from(point)) for point in points])
        if self.squares:
            least = found[0][0].criterion
            return [(replace(solution, criterion=solution.criterion - least), item) for solution, item in found]
        return [pair for pair in found if pair[0].solved >= found[0][0].solved]

    def near(self, start: Array, admissible: bool) -> Solved:
        """The solution by this start if it is as good as the estimate's, or else the one that a search chooses."""
        solution, found = self._described(self._from(start))
        if solution.solved and solution.admissible >= admissible:
            return found
        return min([(solution, found), self.solutions()[0]], key=lambda pair: pair[0].rank)[1]

    def productivity(self, found: Solved) -> tuple[Array, Array, Array]:
        """As `ControlEffects.fit` returns it."""
        return self.controls.fit(self.rest - self.columns @ found.coefficients, found.law.expected)

    def technology(self, found: Solved) -> Technology:
        polynomial = self._polynomial(found)
        coded, absorbed, productivity = self.productivity(found)
        logs = polynomial.derivative(self.panel.x)
        residuals = productivity + self.stage.first.noise
        return levelled(self.panel.sample, polynomial, logs, coded, absorbed, residuals)

    def influence(self, found: Solved) -> Array:
        """What each firm (a row) adds to the error in the polynomial's coefficients."""
        panel = self.panel
        motion = self.motion
        law = found.law
        first = self.stage.first
        if self.squares:
            # Least squares sets moments to zero too: those of the innovation plus the noise, against its own slopes.
            slopes = self.columns[panel.now] - law.slopes[:, None] * self.columns[panel.before]
            motion = replace(motion, instruments=motion.intercepts.orthonormal(slopes))
        firms = motion.by_firm(law, first)
        derivatives = motion.derivatives(law).T
        if self.squares:
            rows = np.zeros(derivatives.shape[::-1])
            rows[panel.now] = motion.net_instruments(law)[0]
            weights = panel.sample.weights[:, None]
            firms += group_sums(panel.groups, rows * weights * first.noise[:, None] - first.passed_on(rows * weights))
        firms -= self.stage.influence @ (derivatives @ self.known).T
        return np.hstack([self.stage.influence, firms @ np.linalg.pinv(derivatives @ self.columns).T])

    def diagnosis(self, found: Solved, solutions: tuple[Solution, ...], rows: int, influence: Array) -> Diagnosis:
        panel = self.panel
        polynomial = self._polynomial(found)
        law = found.law
        size = self.columns.shape[1]
        units = [replace(polynomial, coefficients=unit) for unit in np.eye(len(polynomial.exponents))]
        averages = np.array([np.average(unit.elasticities(panel.x), 0, panel.sample.weights) for unit in units])
        strong = np.zeros(0)
        test = None
        if not self.squares:
            strong = strengths(self.motion, law, self.correction)
            falls = self.motion.derivatives(law).T @ self.columns
            test = overidentification(self.motion, law, self.stage.first, falls, np.zeros((size, size)), np.zeros(size))
        errors = np.linalg.norm(influence @ averages, axis=0)
        return Diagnosis(len(panel.now), panel.firms, rows - len(panel.y), strong, errors, test, solutions)
