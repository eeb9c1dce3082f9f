"""Parametric fits that correct for simultaneity, in two stages.

**The first stage** depends on the method, and so does what it leaves to the second. Φ and P are polynomials.

Olley and Pakes (1996) and Levinsohn and Petrin (2003), with free inputs l, the others k and a proxy m:

    y = l'β + Φ(k, m) + z'δ + ε,        which gives β.

Ackerberg, Caves and Frazer (2015):

    y = Φ(l, k, m) + z'δ + ε,           which gives only ε.

Gandhi, Navarro and Rivers (2020), with the revenue share s of the flexible input x_m, by nonlinear least squares:

    log s = log P(x) - ε,        ∂f/∂x_m = P(x) / E[exp ε],

whose integral over x_m is f, up to a polynomial in the other inputs.

**The second stage** estimates the terms X of log output that the law of motion determines.

With r what the first stage leaves of log output, productivity is ω(θ) = r - X'θ - z'γ, and ξ(θ) its innovation.

    Olley and Pakes (1996), Levinsohn and Petrin (2003):        θ minimises Σ w (ξ(θ) + ε)².
    Ackerberg, Caves and Frazer (2015), Gandhi et al. (2020):   θ minimises m'Wm, with m = Σ w Z ξ(θ).
    Blundell and Bond (2000):                                   the same, with the Z of `blundell_bond`.

Z is X with each free input at its lag, and any of the user's instruments. Levinsohn and Petrin's own second stage is
GMM; least squares is the form of Petrin, Poi and Levinsohn (2004). Where the sources
bootstrap, standard errors here are the two-step sandwich, to which firm i adds -G⁺ψ_i.

**Blundell and Bond's (2000) system GMM** has the moments for permanent effects of `gmm.moments`.

As in the source, each period has instruments of its own, and the moments in differences use every valid lag. Their
number grows with the square of the periods, and too many make the estimate lean towards least squares. So where there
would be more than one for every few firms, they are cut to two lags, and then collapsed over periods (Roodman 2009).

The estimate takes one step, with the source's weight matrix, in which differences and levels are separate blocks. No
weight is estimated, so its errors need none of Windmeijer's correction. The common factor restriction is imposed.

**Wooldridge's (2009) estimator** uses the one equation that stays valid if labour answers to the same state as the
proxy:

    y_t = l_t'β + k_t'γ + Ψ(k_t-1, m_t-1) + z'δ + ξ_t + ε_t.

Ψ is a polynomial, which stands for the law of motion of last period's productivity. The free inputs l are instrumented
by their lags, and the equation is fitted by two-stage least squares. The source's first equation is left out, as
Ackerberg, Caves and Frazer's critique asks. Productivity and its persistence come from their first stage.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares as minimise

from ..._arrays import Array
from ..._errors import EstimationError, InputError
from ..._spec import Benchmark
from ..._surface.polynomial import LogPolynomial, monomials, powers
from ..._surface.terms import Monomials
from ..gmm import moments as gmm_moments
from ..gmm.controls import ControlEffects
from ..gmm.diagnostics import Diagnosis, difference_in_hansen, effective_f, hansen, referred, strengths
from ..gmm.first_stage import FirstStage, by_proxy, without_first_stage
from ..gmm.moments import DEPTH, Variables, given, in_differences, timed
from ..gmm.panel import TRACE, Panel
from ..gmm.profile import Profile
from ..gmm.system import SAME, Moments, Solution, System, Weight, distinct, sargan, solution_of, solve, starts
from ..linear import Projection, cross, least_squares, least_squares_influence, standardised
from ..noise import levelled
from ..sample import Technology
from ..settings import Correction

_FIRMS_PER_INSTRUMENT = 4
_MOST_VALUES = 4e7

# A criterion this small is a root.
_ROOT = 1e-5
# The effects of the controls and the coefficients are fitted in turn, at most this often.
_TURNS = 20


@dataclass(frozen=True)
class Stage:
    """The terms of log output that are `known` by now, with their `coefficients`, and those still `sought`.

    `influence` is what each firm (a row) adds to the error in the coefficients.
    """

    first: FirstStage
    known: Array
    coefficients: Array
    influence: Array
    sought: Array


def acf(panel: Panel, correction: Correction, benchmark: Benchmark) -> Stage:
    """Ackerberg, Caves and Frazer's first stage only removes the noise."""
    sought = powers(panel.x.shape[1], benchmark.order)
    return Stage(
        by_proxy(panel, benchmark.degree, correction.proxy_is_input),
        sought[:0],
        np.zeros(0),
        np.zeros((panel.sample.units, 0)),
        sought,
    )


def blundell_bond(panel: Panel, correction: Correction, benchmark: Benchmark) -> Stage:
    """System GMM has none."""
    sought = powers(panel.x.shape[1], benchmark.order)
    return Stage(without_first_stage(panel), sought[:0], np.zeros(0), np.zeros((panel.sample.units, 0)), sought)


def olley_pakes(panel: Panel, correction: Correction, benchmark: Benchmark) -> Stage:
    """Output is linear in the free inputs, given a polynomial in the others and the proxy."""
    sample = panel.sample
    unit = np.eye(panel.x.shape[1], dtype=int)
    free = list(correction.free)
    assert sample.proxy is not None
    rest = standardised(np.column_stack([np.delete(panel.x, free, axis=1), np.log(sample.proxy)]))
    terms = np.hstack([monomials(rest, powers(rest.shape[1], benchmark.degree)), panel.shifters])
    x = Projection(terms, sample.weights, sample.absorbed).residuals(panel.x[:, free])
    whole = Projection(np.hstack([panel.x[:, free], terms]), sample.weights, sample.absorbed)
    first = FirstStage(whole.residuals(panel.y), whole, benchmark.degree)
    slopes = least_squares(x, sample.weights, panel.y)
    influence = least_squares_influence(x, sample.weights, first.noise, panel.groups)
    return Stage(first, unit[free], slopes, influence, np.delete(unit, free, axis=0))


def gnr(panel: Panel, correction: Correction, benchmark: Benchmark) -> Stage:
    """Gandhi, Navarro and Rivers fit the flexible input's elasticity, a polynomial, to its share, and integrate it."""
    assert panel.sample.shares is not None
    (flexible,) = correction.flexible
    weights = panel.sample.weights
    logs = np.log(panel.sample.shares[:, 0])
    exponents = powers(panel.x.shape[1], benchmark.degree)
    known = np.vstack([0 * exponents[:1], exponents])
    terms = monomials(panel.x, known)
    root = np.sqrt(weights)

    def residuals(coefficients: Array) -> Array:
        # A share that is not positive is so far off that the step is taken back.
        return root * (np.log(np.maximum(terms @ coefficients, 1e-100)) - logs)

    start = np.exp(np.average(logs, weights=weights)) * np.eye(len(known))[0]
    found = minimise(residuals, start, lambda c: terms * (root / (terms @ c))[:, None], ftol=1e-12, x_scale="jac")
    fitted = terms @ found.x
    if fitted[weights > 100 * TRACE].min() <= 0:
        raise EstimationError("The polynomial fitted to the shares is not positive in every row. Lower degree=.")
    # A row that a draw leaves out does not keep the polynomial positive.
    fitted = np.where(fitted > 0, fitted, np.exp(logs))
    noise = np.log(fitted) - logs
    slopes = terms / fitted[:, None]
    level = np.average(np.exp(noise), weights=weights)
    influence = least_squares_influence(slopes, weights, -noise, panel.groups)
    of_level = np.bincount(panel.groups, weights * (np.exp(noise) - level))
    of_level += influence @ (weights * np.exp(noise) @ slopes)
    influence -= np.outer(of_level / (level * weights.sum()), found.x)
    known[:, flexible] += 1
    first = FirstStage(noise, Projection(slopes, weights), benchmark.degree)
    divisors = level * known[:, flexible]
    return Stage(first, known, found.x / divisors, influence / divisors, exponents[exponents[:, flexible] == 0])


STAGES = {"op": olley_pakes, "lp": olley_pakes, "acf": acf, "gnr": gnr, "bb": blundell_bond, "wooldridge": acf}


def variables_of(panel: Panel, correction: Correction, exponents: Array) -> Variables:
    """With each further term of the polynomial as a variable, valid from the latest lag of its inputs."""
    variables = Variables.of(panel, correction, panel.y)
    further = exponents[exponents.sum(axis=1) > 1]
    terms = monomials(variables.values[:, : variables.inputs], further)
    lags = np.max((further > 0) * variables.lags[: variables.inputs], axis=1, initial=0)
    values = np.hstack([variables.values, terms - terms.mean(axis=0)])
    return replace(variables, values=values, lags=np.append(variables.lags, lags))


def instruments(variables: Variables) -> tuple[Array, Array]:
    """Those of the moments in differences and in levels."""
    panel = variables.panel
    assert panel.sample.calendar is not None
    periods = np.unique(panel.sample.calendar[panel.now], return_inverse=True)[1]
    count = periods.max() + 1
    most = min(panel.firms / _FIRMS_PER_INSTRUMENT, _MOST_VALUES / len(periods))
    width = variables.values.shape[1]
    if width * (count - 1) * (DEPTH + 1) > most:
        return variables.for_differences(), variables.for_levels()

    def by_period(columns: Array) -> Array:
        spread = (np.eye(count)[periods, :, None] * columns[:, None]).reshape(len(columns), -1)
        return spread[:, spread.any(axis=0)]

    levels = by_period(variables.for_levels())
    lags = [in_differences(panel, by_period(variables.at(1 + further)[0])) for further in range(count)]
    lags = [columns[:, columns.any(axis=0)] for columns in lags]
    every = sum(columns.shape[1] for columns in lags) + levels.shape[1] <= most
    return np.hstack(lags if every else lags[:DEPTH]), levels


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
            variables = variables_of(panel, correction, self.stage.sought)
            differences, levels = instruments(variables)
            self.system = System.of(panel, correction, np.hstack([differences, levels])).by_sets(differences, levels)
            self.maintained = {"levels": differences}
        else:
            exponents = np.delete(self.stage.sought, correction.flexible, 1)
            timed = monomials(gmm_moments.timed(panel, correction), exponents)
            self.system = System.of(panel, correction, np.hstack([timed, given(panel)]))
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

    def near(self, start: Array, own: Solution) -> Solved:
        """The solution from this start if it is as good as the estimate's `own`, or else the best of a new search."""
        solution, found = self._described(self._from(start))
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

    def profile(self, found: Solved) -> Profile | None:
        """Least squares has no instruments that could be weak, and so has none."""
        if self.squares or not self.columns.size:
            return None
        moments = found.moments
        sample = self.panel.sample
        variance = np.sum(moments.contributions(self.stage.first) ** 2) / np.trace(moments.retained) + 1e-200
        elasticities = self._polynomial(found).elasticities(self.panel.x)
        both = np.concatenate([elasticities[:, :, None], Monomials(self.stage.sought).slopes(None, sample.x)], axis=2)
        means = np.average(both, 0, sample.weights)
        spreads = tuple(np.cov(of_input, aweights=sample.weights, ddof=0) for of_input in both.transpose(1, 2, 0))
        profile = Profile.of(moments, self.columns, np.arange(len(sample.y)), variance, means[:, 0], means[:, 1:])
        return replace(profile, spreads=spreads)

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


class Wooldridge(SecondStage):
    """`regressors`, `instruments` and `output` are net of Ψ and the controls."""

    def __init__(self, panel: Panel, correction: Correction, benchmark: Benchmark) -> None:
        super().__init__(panel, correction, benchmark)
        sample = panel.sample
        assert sample.proxy is not None
        states = standardised(np.column_stack([np.delete(panel.x, correction.free, axis=1), np.log(sample.proxy)]))
        polynomial = monomials(states[panel.before], powers(states.shape[1], benchmark.degree))
        exogenous = np.hstack([polynomial, sample.controls[panel.now], sample.controls[panel.before]])
        given = Projection(exogenous, panel.weights, sample.categories[panel.now])
        self.regressors = given.residuals(panel.x[panel.now])
        self.output = given.residuals(panel.y[panel.now])
        self.instruments = given.orthonormal(np.hstack([timed(panel, correction), gmm_moments.given(panel)]))
        if self.instruments.shape[1] < panel.x.shape[1]:
            raise InputError("An input follows exactly from last period's state and proxy, so it has no instrument.")

    @cached_property
    def _reduced_form(self) -> Array:
        return cross(self.instruments, self.panel.weights, self.regressors)

    def _contributions(self, coefficients: Array) -> Array:
        residuals = self.output - self.regressors @ coefficients
        return self.panel.by_firm(self.panel.weights * residuals, self.instruments, self.panel.now)

    def solutions(self) -> list[tuple[Solution, Solved]]:
        moments = (self.panel.weights * self.output) @ self.instruments
        coefficients = np.linalg.lstsq(self._reduced_form, moments, rcond=None)[0]
        expected = np.zeros(len(self.panel.now))
        for _ in range(3):
            productivity = self.controls.fit(self.rest - self.columns @ coefficients, expected).productivity
            found = Solved(coefficients, self.system.at(productivity))
            expected = found.moments.law.expected
        return [(Solution(coefficients, 0.0, found.moments.persistence, None), found)]

    def near(self, start: Array, own: Solution) -> Solved:
        return self.solutions()[0][1]

    def influence(self, found: Solved) -> Array:
        return self._contributions(found.coefficients) @ np.linalg.pinv(self._reduced_form).T

    def profile(self, found: Solved) -> Profile:
        """The equation has no law of motion, so this gives the set of Anderson and Rubin (1949)."""
        count = len(found.coefficients)
        residuals = self.output - self.regressors @ found.coefficients
        parts = np.column_stack([residuals, 0 * residuals, self.regressors, 0 * self.regressors])
        return Profile(
            moments=cross(self.instruments, self.panel.weights, parts),
            gram=cross(parts, self.panel.weights, parts),
            noisy=True,
            pairs=len(residuals),
            response=None,
            persistence=found.moments.persistence,
            variance=np.sum(self._contributions(found.coefficients) ** 2) / self.instruments.shape[1] + 1e-200,
            slopes=np.eye(count),
            elasticities=found.coefficients,
            precision=np.zeros((count, count)),
            gradient=np.zeros(count),
            has_law=False,
        )

    def diagnosis(self, found: Solved, solutions: tuple[Solution, ...], chosen: int) -> Diagnosis:
        panel = self.panel
        strength = np.array([effective_f(panel, self.regressors, self.instruments, k) for k in self.correction.free])
        contributions = self._contributions(found.coefficients)
        weight = Weight.efficient(contributions, panel.firms)
        moments = weight.whitened(contributions.sum(axis=0))
        jacobian = weight.whitened(self._reduced_form)
        residuals = moments - jacobian @ np.linalg.lstsq(jacobian, moments, rcond=None)[0]
        test = referred(float(residuals @ residuals), len(moments) - jacobian.shape[1], panel.firms, len(moments))
        counts = len(panel.now), panel.firms, panel.unloggable
        return Diagnosis(*counts, strength, test, solutions, chosen, self.controls.unforeseen)
