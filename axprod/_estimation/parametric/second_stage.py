"""The second stage of the parametric corrections: the terms X of log output that the law of motion determines.

With r what the first stage leaves of log output, productivity is ω(θ) = r - X'θ - z'γ, and ξ(θ) its innovation.

    Olley and Pakes (1996), Levinsohn and Petrin (2003):        θ minimises Σ w (ξ(θ) + ε)².
    Ackerberg, Caves and Frazer (2015), Gandhi et al. (2020):   θ minimises m'Wm, with m = Σ w Z ξ(θ).
    Blundell and Bond (2000):                                   the same, with the Z of `blundell_bond`.

Z is X with each free input at its lag, and any of the user's instruments. Levinsohn and Petrin's own second stage is
GMM; least squares is the form of Petrin, Poi and Levinsohn (2004). Where the sources
bootstrap, standard errors here are the two-step sandwich, to which firm i adds -G⁺ψ_i.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares as minimise

from ..._arrays import Array
from ..._spec import Benchmark
from ..._surface.polynomial import LogPolynomial, monomials
from ..._surface.terms import Monomials
from ..gmm import instruments
from ..gmm.controls import ControlEffects
from ..gmm.diagnostics import Diagnosis, difference_in_hansen, hansen, strengths
from ..gmm.panel import Panel
from ..gmm.profile import Profile
from ..gmm.solutions import SAME, Solution, distinct, sargan, solution_of, solve, starts
from ..gmm.system import Moments, System
from ..level import levelled
from ..products import cross
from ..sample import Technology
from ..sampling.error import SamplingError
from ..settings import Correction
from . import blundell_bond
from .stages import STAGES, Stage

# A criterion this small is a root.
_ROOT = 1e-5
# The effects of the controls and the coefficients are fitted in turn, at most this often.
_TURNS = 20


@dataclass(frozen=True)
class Solved:
    coefficients: Array
    moments: Moments


class SecondStage:
    """Olley-Pakes and Levinsohn-Petrin take nonlinear least squares, and the others moments."""

    def __init__(self, panel: Panel, correction: Correction, benchmark: Benchmark) -> None:
        self.panel = panel
        self.correction = correction
        self.squares = benchmark.method in ("op", "lp")
        self.stage: Stage = STAGES[benchmark.method](panel, correction, benchmark)
        self.known = monomials(panel.x, self.stage.known)
        self.columns = monomials(panel.x, self.stage.sought)
        self.rest = panel.y - self.stage.first.noise - self.known @ self.stage.coefficients
        if benchmark.method == "bb":
            variables = blundell_bond.variables_of(panel, correction, self.stage.sought)
            differences, levels = blundell_bond.instruments(variables)
            self.system = System.of(panel, correction, np.hstack([differences, levels])).by_sets(differences, levels)
            self.maintained = {"levels": differences}
        else:
            exponents = np.delete(self.stage.sought, correction.flexible, 1)
            timed = monomials(instruments.timed(panel, correction), exponents)
            self.system = System.of(panel, correction, np.hstack([timed, instruments.given(panel)]))
            self.maintained = {}
        if self.squares:
            self.system = replace(self.system, choices=None)
        self.law_of_motion = self.system.law_of_motion
        self.controls = ControlEffects(panel)

    @property
    def exact(self) -> bool:
        """Whether there are as many moments as coefficients."""
        return not self.squares and self.system.instruments.shape[1] <= self.columns.shape[1]

    @cached_property
    def _noise(self) -> Array:
        """Each pair's ε, net of the law's intercepts."""
        return self.law_of_motion.intercepts.residuals(self.stage.first.noise[self.panel.now])

    def _least_squares(self, target: Array, start: Array) -> tuple[Array, Moments]:
        def residuals(coefficients: Array) -> Array:
            innovation = self.system.at(target - self.columns @ coefficients).law.innovation
            return np.sqrt(self.panel.weights) * (innovation + self._noise)

        found = minimise(residuals, start, "3-point", ftol=1e-13, xtol=1e-10, gtol=1e-12).x
        return found, self.system.at(target - self.columns @ found)

    def _from(self, start: Array) -> Solved:
        coefficients = start
        expected = np.zeros(len(self.panel.now))
        sample = self.panel.sample
        for turn in range(_TURNS if sample.controls.size or sample.sizes else 1):
            fitted = self.columns @ coefficients
            before = coefficients
            target = self.controls.fit(self.rest - fitted, expected).productivity + fitted
            if self.squares:
                coefficients, moments = self._least_squares(target, coefficients)
            else:
                coefficients, moments = solve(self.system, target, self.columns, coefficients)
            expected = moments.law.expected
            if turn and np.abs(coefficients - before).max(initial=0) < 1e-5:
                break
        return Solved(coefficients, moments)

    def _polynomial(self, found: Solved) -> LogPolynomial:
        stage = self.stage
        return LogPolynomial(np.vstack([stage.known, stage.sought]), np.append(stage.coefficients, found.coefficients))

    def _described(self, found: Solved) -> tuple[Solution, Solved]:
        elasticities = self._polynomial(found).elasticities(self.panel.x)
        average = np.average(elasticities, 0, self.panel.sample.weights)
        if self.squares:
            residuals = found.moments.law.innovation + self._noise
            deviance = self.panel.firms * np.log(self.panel.weights @ residuals**2 + 1e-200)
            return solution_of(found.moments, average, deviance), found
        value = sargan(found.moments)
        solution = solution_of(found.moments, average, value)
        spread = float(elasticities.std(axis=0).max())
        return replace(solution, solved=not self.exact or value < _ROOT, spread=spread), found

    def solutions(self) -> list[tuple[Solution, Solved]]:
        """In the order of the rule. Where the moments have roots, a lesser minimum is not one of them."""
        points = starts(self.system, self.rest, self.columns)
        linear = self.stage.sought.sum(axis=1) == 1
        if not linear.all():
            padding = np.eye(len(linear))[linear]
            points += [point @ padding for point in starts(self.system, self.rest, self.columns[:, linear])]
        found = distinct([self._described(self._from(point)) for point in points])
        if self.squares:
            least = found[0][0].criterion
            return [(replace(solution, criterion=solution.criterion - least), item) for solution, item in found]
        return [pair for pair in found if pair[0].solved >= found[0][0].solved]

    def near(self, points: list[Array], own: Solution) -> Solved:
        """The best solution by these starts if it is as good as the estimate's, or else a new search's."""
        solution, found = min((self._described(self._from(point)) for point in points), key=lambda pair: pair[0].rank)
        tame = solution.spread < 2 * own.spread + SAME
        if solution.solved and tame and solution.admissible >= own.admissible:
            return found
        return min([(solution, found), self.solutions()[0]], key=lambda pair: pair[0].rank)[1]

    def technology(self, found: Solved) -> Technology:
        polynomial = self._polynomial(found)
        effects = self.controls.fit(self.rest - self.columns @ found.coefficients, found.moments.law.expected)
        logs = polynomial.derivative(self.panel.x)
        residuals = effects.productivity + self.stage.first.noise
        return levelled(self.panel.sample, polynomial, logs, effects.coded, effects.absorbed, residuals)

    def _normal_equations(self, found: Solved) -> tuple[Moments, Array]:
        """Least squares sets moments to zero too: those of ξ + ε against its own slopes. These, and each firm's ψ."""
        panel = self.panel
        first = self.stage.first
        law = found.moments.law
        slopes = self.columns[panel.now] - law.slopes[:, None] * self.columns[panel.before]
        system = System.in_levels(self.law_of_motion, slopes, noisy=False)
        moments = Moments(
            system,
            law,
            system.blocks[0].moments(law),
            cross(system.instruments, panel.weights, law.regressors.net_terms),
        )
        net = moments.net_instruments
        of_noise = panel.by_firm(panel.weights * first.noise[panel.now], net, panel.now)
        # The estimate of ε falls by as much as the first stage's fit rises.
        of_first_stage = first.influence(panel) @ cross(first.basis[panel.now], panel.weights, net)
        return moments, moments.contributions(first) + of_noise - of_first_stage

    def influence(self, found: Solved) -> Array:
        """What each firm (a row) adds to the error in the polynomial's coefficients."""
        if self.squares:
            moments, contributions = self._normal_equations(found)
        else:
            moments = found.moments
            contributions = moments.contributions(self.stage.first)
        contributions -= self.stage.influence @ moments.jacobian(self.known).T
        return np.hstack([self.stage.influence, contributions @ np.linalg.pinv(moments.jacobian(self.columns)).T])

    def widened(self, found: Solved, error: SamplingError) -> SamplingError:
        """The polynomial's error, widened if its moments identify it weakly. Least squares has no instruments."""
        if self.squares or not self.columns.size:
            return error
        moments = found.moments
        logs = self._polynomial(found).derivative(self.panel.x)
        variance = np.sum(moments.contributions(self.stage.first) ** 2) / np.trace(moments.retained) + 1e-200
        profile = Profile.of(moments, logs, self.columns, np.arange(len(logs)), variance)
        sample = self.panel.sample
        slopes = Monomials(self.stage.sought).slopes(None, sample.x)
        profile = profile.with_derivatives(self._polynomial(found).elasticities(self.panel.x), slopes, sample.weights)
        known = self.known.shape[1]
        own = SamplingError(error.shift[known:], error.influence[:, known:], error.pooled[known:, known:], error.units)
        own = profile.widened(own)
        return replace(error, pooled=np.pad(own.pooled, (known, 0)), widening=own.widening)

    def diagnosis(self, found: Solved, solutions: tuple[Solution, ...], chosen: int) -> Diagnosis:
        panel = self.panel
        strength = np.zeros(0)
        test = None
        tests = {}
        if not self.squares:
            size = self.columns.shape[1]
            strength = strengths(found.moments, self.correction)
            jacobian = -found.moments.jacobian(self.columns)
            about_fit = found.moments, self.stage.first, jacobian, np.zeros((size, size)), np.zeros(size)
            test = hansen(*about_fit)
            differences = {name: difference_in_hansen(*about_fit, kept) for name, kept in self.maintained.items()}
            tests = {name: difference for name, difference in differences.items() if difference is not None}
        counts = len(panel.now), panel.firms, panel.unloggable
        return Diagnosis(*counts, strength, test, solutions, chosen, self.controls.unforeseen, tests=tests)
