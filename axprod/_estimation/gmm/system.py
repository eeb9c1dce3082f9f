"""Stacked blocks of moments m(ω, β), their weight matrix W, and the GMM objective m'Wm (Hansen 1982).

The law's coefficients β are concentrated out, so that the moments depend on productivity ω alone. With
S = Σ w A H' = -∂m/∂β,

- if a first stage has removed the noise, β is least squares, as in Ackerberg, Caves and Frazer (2015). It solves the
  normal equations e = Σ w H ξ = 0, so any change in the moments, with β fitted again, is dm - S (Σ w H H')⁻¹ de;
- if productivity is noisy, its lag is endogenous and β minimises m'Wm. The change is then (I - S (S'WS)⁻¹ S'W) dm.

One matrix therefore takes the blocks' Jacobians, and the firms' contributions, to those of the concentrated moments.
A firm also contributes through the first stage, by the usual correction for two-step estimators (Newey 1984):

    ψ_i = m_i + (∂m/∂ω)' B a_i,

where B are the first stage's regressors and a_i the firm's influence on their coefficients. The probit of
`survival` adds a part of the same form.

**Its minima** are searched for where log output is linear in its coefficients, and a rule chooses among them.

The moments of Ackerberg, Caves and Frazer (2015) have a second root, at which "productivity" is really the price of a
free input. So the search starts from every minimum along a scan of the persistence ρ: under a linear law

    m(θ, ρ) = Σ w Z [(y_t - ρ y_t-1) - (X_t - ρ X_t-1)'θ]

is linear in θ.

**The choice.** The model says more than its equalities: a firm that maximises profit hires no less of a free input
after good news about productivity. At the other root the "innovation" is a rise in the input's price, and it hires
less. So with c the partial correlation of the free inputs with the innovation, c ≥ 0 is a moment inequality. Over n
pairs √n c is its t-statistic, and the usual criterion for equalities and inequalities together (Andrews and Soares
2010) is

    m'Wm + n min(c, 0)².

The solution with the least of that is chosen, with one exception. At an input's own persistence its quasi-difference
cannot be foretold, so a third root can give it any elasticity, often a negative one that the axioms cut to zero. So a
solution that leaves an input idle must beat the others clearly.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.optimize import least_squares as minimise

from ..._arrays import Array, Latest
from ..._errors import InputError
from ..linear import blocks, cross, inverse_of, squares, whitening
from ..settings import Correction
from .first_stage import FirstStage
from .law_of_motion import Law, LawOfMotion, Polynomial, Survival
from .moments import Levels, MomentBlock, NormalEquations, choices
from .panel import Panel

# Solutions are the same if no average elasticity differs by more than this, about a usual standard error.
SAME = 0.03
# A root is spurious if c, the correlation of the free inputs with the innovation, is below minus this. Large panels
# make any c significant, and small errors in measuring a free input make it a little negative. At the spurious root of
# the benchmarks' panels it is -0.3 or less.
CLEAR_RESPONSE = 0.2
# Sampling error alone can keep the objective this far above zero near a root. It is the 5% point of a chi-squared.
_NEAR_ROOT = 3.84
# A solution is implausible if an average elasticity is below the first of these, or if an elasticity's standard
# deviation across rows is above the second.
_ABSURD = -0.1
_WILD = 0.5
# Another solution is a rival if its score is within this of the chosen one's: about the 1% point of a chi-squared on
# two or three degrees of freedom, one for each input.
RIVAL = 10.0
# An input whose average elasticity is below this is taken to have no estimated effect.
IDLE = 0.01
# The search scans these persistences, which run a little past a random walk, and refines at most this many minima.
PERSISTENCES = np.linspace(-0.2, 1.1, 131)
_MOST_MINIMA = 5
_SEARCH = {"ftol": 1e-7, "xtol": 1e-9, "gtol": 1e-10, "max_nfev": 60}


@dataclass(frozen=True)
class Weight:
    """The weight matrix W = `root` `root`' / `variance`."""

    root: Array
    variance: float = 1.0

    @classmethod
    def two_stage(cls, count: int) -> Weight:
        """That of two-stage least squares, (Σ w Z Z')⁻¹, which for `count` orthonormal instruments is I.

        Over the innovation's variance, it is efficient for moments in levels if that variance is constant.
        """
        return cls(np.eye(count))

    @classmethod
    def efficient(cls, contributions: Array, firms: int) -> Weight:
        """The inverse of the moments' covariance, clustered by firm and centred: (Σ ψ_i ψ_i' - N ψ̄ ψ̄')⁻¹."""
        total = contributions.sum(axis=0)
        covariance = contributions.T @ contributions - np.outer(total, total) / firms
        return cls(whitening(covariance, np.sqrt(np.diag(covariance))))

    def whitened(self, values: Array) -> Array:
        """Moments, or a Jacobian with a row for each, in units in which W is the identity."""
        return self.root.T @ values / np.sqrt(self.variance)

    def objective(self, moments: Array) -> float:
        whitened = self.whitened(moments)
        return float(whitened @ whitened)


@dataclass(frozen=True)
class System:
    """Productivity is `noisy` if it holds noise or a permanent effect. The law is then fitted with this `weight`.

    `choices` are the free inputs of each pair, whose response to the innovation tells the roots apart.
    """

    law_of_motion: LawOfMotion
    blocks: tuple[MomentBlock, ...]
    weight: Weight
    noisy: bool
    choices: Array | None = None

    @classmethod
    def in_levels(cls, law_of_motion: LawOfMotion, instruments: Array, noisy: bool) -> System:
        block = Levels.of(law_of_motion, instruments)
        return cls(law_of_motion, (block,), Weight.two_stage(block.instruments.shape[1]), noisy)

    @classmethod
    def of(cls, panel: Panel, correction: Correction, instruments: Array) -> System:
        """A correction's, from the matrix A of all its moments."""
        law_of_motion = LawOfMotion.of(panel, correction.markov)
        system = cls.in_levels(law_of_motion, instruments, correction.endogenous_lag)
        return replace(system, choices=choices(panel, correction))

    def with_linear_law(self, instruments: Array) -> System:
        """The same correction, with other instruments."""
        law_of_motion = replace(self.law_of_motion, terms=(Polynomial(1), *self.law_of_motion.terms[1:]))
        return replace(System.in_levels(law_of_motion, instruments, self.noisy), choices=self.choices)

    def by_sets(self, *sets: Array) -> System:
        """With a block-diagonal weight matrix: that of two-stage least squares for each set of instruments alone."""
        bases = [self.law_of_motion.intercepts.orthonormal(instruments) for instruments in sets]
        return replace(self, weight=Weight(cross(self.instruments, self.panel.weights, np.hstack(bases))))

    @property
    def panel(self) -> Panel:
        return self.law_of_motion.panel

    @cached_property
    def instruments(self) -> Array:
        """A, of all the blocks."""
        first, *others = (block.instruments for block in self.blocks)
        return np.hstack([first, *others]) if others else first

    @cached_property
    def gram(self) -> Array:
        """Σ w A A'."""
        return squares(self.instruments, self.panel.weights)

    def at(self, productivity: Array) -> Moments:
        """The moments of this productivity, which has a value for each row, with its law of motion fitted."""
        regressors = self.law_of_motion.regressors(productivity)
        weights = self.panel.weights
        sums = cross(self.instruments, weights, regressors.net)
        if self.noisy:
            whitened = self.weight.root.T @ sums
            coefficients = np.linalg.lstsq(whitened[:, 1:], whitened[:, 0], rcond=None)[0]
        else:
            coefficients = regressors.least_squares()
        return Moments(self, regressors.fitted(coefficients), sums[:, 0] - sums[:, 1:] @ coefficients, sums[:, 1:])


@dataclass(frozen=True)
class Moments:
    """The `values` of a system's moments at one series of productivity, which follows this `law`.

    `sensitivity` is S.
    """

    system: System
    law: Law
    values: Array
    sensitivity: Array

    def with_idle(self, instruments: Array) -> Moments:
        """With further moments that get no weight, and so can be tested."""
        system = self.system
        block = Levels(system.panel, system.law_of_motion.intercepts.residuals(instruments))
        root = np.pad(system.weight.root, [(0, instruments.shape[1]), (0, 0)])
        extended = replace(system, blocks=(*system.blocks, block), weight=replace(system.weight, root=root))
        sensitivity = cross(block.instruments, system.panel.weights, self.law.regressors.net_terms)
        values = np.append(self.values, block.moments(self.law))
        return Moments(extended, self.law, values, np.vstack([self.sensitivity, sensitivity]))

    @property
    def _blocks(self) -> tuple[MomentBlock, ...]:
        system = self.system
        if system.noisy:
            return system.blocks
        return *system.blocks, NormalEquations(system.panel, self.law.regressors.net_terms)

    @cached_property
    def concentration(self) -> Array:
        """From the moments of the `_blocks` (a row each) to the concentrated moments (a column each)."""
        own = np.eye(len(self.to_coefficients), len(self.values))
        return own - self.to_coefficients @ self.sensitivity.T

    @cached_property
    def to_coefficients(self) -> Array:
        """From a change in the moments of the `_blocks` (a row each) to that in β (a column each)."""
        if self.system.noisy:
            root = self.system.weight.root
            return root @ np.linalg.pinv(root.T @ self.sensitivity).T
        return np.vstack([np.zeros_like(self.sensitivity), self.law.regressors.inverse])

    @property
    def gram(self) -> Array:
        """The cross products of the instruments of the `_blocks`."""
        if self.system.noisy:
            return self.system.gram
        return np.block([[self.system.gram, self.sensitivity], [self.sensitivity.T, self.law.regressors.gram]])

    def sums(self, columns: Array) -> Array:
        """The cross products of those instruments (a row each) with columns that have a value for each pair."""
        return np.vstack([cross(block.instruments, self.system.panel.weights, columns) for block in self._blocks])

    def by_cell(self, cells: Array) -> Array:
        """∂m/∂ω, with a row for each cell and a column for each moment. `cells` is the cell of each row."""
        return np.hstack(self._slopes_of_blocks(cells)) @ self.concentration

    def _slopes_of_blocks(self, cells: Array) -> list[Array]:
        return self._latest_slopes(lambda: [block.jacobian(self.law, cells) for block in self._blocks], cells)

    @cached_property
    def _latest_slopes(self) -> Latest:
        return Latest()

    def jacobian(self, columns: Array, cells: Array | None = None, of: Array | None = None) -> Array:
        """How each moment (a row) changes as productivity moves along each column.

        The columns have a value for each row of the panel or, given each row's cell, for each cell. `of` may ask for
        other combinations of the blocks' moments than the `concentration`.
        """
        if cells is None:
            columns = np.ascontiguousarray(columns)
            of_blocks = np.vstack([block.along(self.law, columns) for block in self._blocks])
        else:
            of_blocks = np.vstack([slopes.T @ columns for slopes in self._slopes_of_blocks(cells)])
        return (self.concentration if of is None else of).T @ of_blocks

    def contributions(self, first: FirstStage, of: Array | None = None) -> Array:
        """ψ: what each firm (a row) adds to the error in the moments, directly and through the earlier stages."""
        return self._contributions(lambda: self._of_blocks(first), first) @ (self.concentration if of is None else of)

    @cached_property
    def _contributions(self) -> Latest:
        return Latest()

    def _of_blocks(self, first: FirstStage) -> Array:
        found = np.hstack([block.contributions(self.law) for block in self._blocks])
        if first.projection is not None:
            found += first.influence(self.system.panel) @ self.jacobian(first.basis, of=np.eye(found.shape[1])).T
        if (survival := self.system.law_of_motion.survival) is not None:
            found += survival.influence @ self._in_probit(survival)
        return found

    def own_products(self, weighted: Array, columns: Array, cells: Array | None = None) -> Array:
        """Σ_i v_i' ∂m_i/∂ω along each column, where v_i is firm i's row of `weighted` and m_i its part of the moments.

        That is the derivative of one further moment, whose instrument in each pair is v_i'A.
        """
        panel = self.system.panel
        of_blocks = np.split(
            weighted @ self.concentration.T, np.cumsum([block.instruments.shape[1] for block in self._blocks])[:-1], 1
        )
        firms = panel.groups[panel.now]
        instrument = np.zeros((len(firms), 1))
        for block, values in zip(self._blocks, of_blocks, strict=True):
            for pairs in blocks(len(firms)):
                instrument[pairs, 0] += np.einsum("ij,ij->i", block.instruments[pairs], values[firms[pairs]])
        return self.with_idle(instrument).jacobian(columns, cells)[-1]

    def _in_probit(self, survival: Survival) -> Array:
        """The derivative of the `_blocks`' moments (a column each) in the probit's coefficients."""
        law = self.law
        weights = self.system.panel.weights
        count = survival.slopes.shape[1]
        instruments = np.hstack([block.instruments for block in self._blocks])
        found = -cross(survival.columns, weights * (survival.slopes @ law.coefficients[-count:]), instruments)
        if not self.system.noisy:
            # The terms in the probability of survival are also instruments in the normal equations.
            found[:, -count:] += cross(survival.columns, weights * law.innovation, survival.slopes)
        return found

    @property
    def net_instruments(self) -> Array:
        """A, less what the fit of the law takes up."""
        return np.hstack([block.instruments for block in self._blocks]) @ self.concentration

    @property
    def retained(self) -> Array:
        """The covariance of the moments if innovations were independent, with variance one over their weight.

        For orthonormal instruments its eigenvalues are the share of each moment that the fit of the law leaves.
        """
        return self.concentration.T @ self.gram @ self.concentration

    @property
    def mean_square(self) -> float:
        """That of the innovation."""
        return float(np.average(self.law.innovation**2, weights=self.system.panel.weights))

    @property
    def persistence(self) -> float:
        """The mean slope of the law."""
        return float(np.average(self.law.slopes, weights=self.system.panel.weights))


@dataclass(frozen=True)
class Split:
    """Splits each row's log productivity into ω, the innovation ξ in it, and the noise ε."""

    system: System
    first: FirstStage

    def moments(self, logs: Array) -> Moments:
        return self.system.at(logs[self.system.panel.rows] - self.first.noise)

    def __call__(self, logs: Array) -> Array:
        """Three columns. Rows outside the panel are NaN, and so is the innovation of a row without a lag."""
        panel = self.system.panel
        parts = np.full((len(logs), 3), np.nan)
        parts[panel.rows, 0] = logs[panel.rows] - self.first.noise
        parts[panel.rows[panel.now], 1] = self.moments(logs).law.innovation
        parts[panel.rows, 2] = self.first.noise
        return parts


@dataclass(frozen=True)
class Solution:
    """Where the moments are least: the average `elasticities`, the `criterion` on a chi-squared scale, the mean slope
    of the law of motion, and the correlation of the free inputs with the innovation, which is None without any.

    It is not `solved` if it is a mere minimum of as many moments as coefficients. `spread` is the largest
    standard deviation of an elasticity across rows, if the axioms do not bound it. `inequality` is n min(c, 0)².
    """

    elasticities: Array
    criterion: float
    persistence: float
    response: float | None
    solved: bool = True
    spread: float = 0.0
    inequality: float = 0.0

    @property
    def admissible(self) -> bool:
        return self.response is None or self.response > -CLEAR_RESPONSE

    @property
    def absurd(self) -> bool:
        return bool(self.elasticities.min() < _ABSURD or self.spread > _WILD)

    @property
    def score(self) -> float:
        return self.criterion + self.inequality

    @property
    def rank(self) -> tuple[bool, bool, float, float, float]:
        """The rule: a root or as good as one, no absurd elasticity, and the least score.

        Exact roots tie, and go by their spread and then their least elasticity.
        """
        ties = round(self.spread, 4), -float(self.elasticities.min())
        handicap = RIVAL if self.elasticities.min() < IDLE else 0.0
        near_root = self.criterion < _NEAR_ROOT and self.admissible
        return not (self.solved or near_root), self.absurd, round(self.score + handicap, 4), *ties


def solution_of(moments: Moments, elasticities: Array, criterion: float) -> Solution:
    choices = moments.system.choices
    response = None if choices is None else _response(moments, choices)
    inequality = len(moments.system.panel.now) * min(response or 0.0, 0.0) ** 2
    return Solution(elasticities, criterion, moments.persistence, response, inequality=inequality)


def _response(moments: Moments, choices: Array) -> float:
    """The partial correlation of the innovation with the sum of the free log inputs, given the instruments."""
    system = moments.system
    both = system.law_of_motion.intercepts.residuals(np.vstack([choices, moments.law.innovation]).T)
    sums = moments.sums(both)
    gram = squares(both, system.panel.weights) - sums.T @ inverse_of(moments.gram) @ sums
    return float(gram[0, 1] / np.sqrt(max(gram[0, 0] * gram[1, 1], 0) + 1e-24 * len(both) ** 2))


T = TypeVar("T")


def distinct(found: list[tuple[Solution, T]]) -> list[tuple[Solution, T]]:
    """The best of each set of like solutions, in the order of the rule."""
    kept: list[tuple[Solution, T]] = []
    for solution, item in sorted(found, key=lambda pair: pair[0].rank):
        if all(np.abs(solution.elasticities - other.elasticities).max() > SAME for other, _ in kept):
            kept.append((solution, item))
    return kept


def position_of(asked: int | tuple[float, ...] | None, solutions: list[Solution]) -> int:
    """That of the solution to follow. See `Settings.solution`."""
    if asked is None:
        return 0
    if isinstance(asked, tuple):
        return int(np.argmin([np.abs(item.elasticities - asked).max() for item in solutions]))
    if asked > len(solutions):
        raise InputError(
            f"solution={asked} does not exist: the search found {len(solutions)}. Fit without it, and see "
            "diagnostics.solutions."
        )
    return asked - 1


def solve(system: System, target: Array, columns: Array, start: Array) -> tuple[Array, Moments]:
    """The θ near `start` that minimises m'Wm when productivity is `target - columns @ θ`, and the moments there."""
    latest: dict[bytes, Moments] = {}

    def moments(coefficients: Array) -> Moments:
        key = coefficients.tobytes()
        if key not in latest:
            latest.clear()
            latest[key] = system.at(target - columns @ coefficients)
        return latest[key]

    def whitened(coefficients: Array) -> Array:
        return system.weight.whitened(moments(coefficients).values)

    def jacobian(coefficients: Array) -> Array:
        return -system.weight.whitened(moments(coefficients).jacobian(columns))

    if not len(start):
        return start, moments(start)
    found = minimise(whitened, start, jacobian, **_SEARCH).x
    return found, moments(found)


@dataclass(frozen=True)
class LinearLaw:
    """Under a linear law the moments need only the cross products of the columns and the target, now and before.

    The first two are those with the instruments, whitened.
    """

    moments_now: Array
    moments_before: Array
    variance_now: Array
    autocovariance: Array
    variance: Array
    system: System

    @classmethod
    def of(cls, system: System, target: Array, columns: Array) -> LinearLaw:
        panel = system.panel
        both = np.vstack([columns.T, target])
        net = system.law_of_motion.net(np.vstack([np.take(both, rows, axis=1) for rows in (panel.now, panel.before)]).T)
        moments = system.weight.whitened(cross(system.instruments, panel.weights, net))
        gram = squares(net, panel.weights)
        now = slice(len(both))
        before = slice(len(both), None)
        return cls(moments[:, now], moments[:, before], gram[now, now], gram[before, now], gram[before, before], system)

    def starts(self) -> list[Array]:
        """Least squares, and the minima along the scan."""
        scan = []
        objectives = []
        for persistence in PERSISTENCES:
            moments = self.moments_now - persistence * self.moments_before
            coefficients = np.linalg.lstsq(moments[:, :-1], moments[:, -1], rcond=1e-8)[0]
            # Productivity is this linear combination of the columns and the target.
            combination = np.append(-coefficients, 1.0)
            objective = np.sum((moments @ combination) ** 2)
            if not self.system.noisy:
                normal_equation = combination @ (self.autocovariance - persistence * self.variance) @ combination
                objective += normal_equation**2 / (combination @ self.variance @ combination + 1e-12)
            scan.append(coefficients)
            objectives.append(objective)
        slopes = np.sign(np.diff([np.inf, *objectives, np.inf]))
        minima = np.flatnonzero(np.diff(slopes) > 0)
        lowest = minima[np.argsort(np.array(objectives)[minima], kind="stable")[:_MOST_MINIMA]]
        return [inverse_of(self.variance_now[:-1, :-1]) @ self.variance_now[:-1, -1], *(scan[k] for k in lowest)]

    def roots(self) -> list[Array]:
        """What `solve` finds from each of the starts, if the system's own law is linear. Repeats are left out."""
        system = self.system
        # If lagged productivity holds noise, the other terms of the law of motion are estimated by the moments too.
        known = system.law_of_motion.known.basis[:, : None if system.noisy else 0]
        of_known = system.weight.whitened(cross(system.instruments, system.panel.weights, known))

        def whitened(coefficients: Array) -> Array:
            combination = np.append(-coefficients, 1.0)
            now = self.moments_now @ combination
            before = self.moments_before @ combination
            if system.noisy:
                terms = np.column_stack([before, of_known])
                return now - terms @ np.linalg.lstsq(terms, now, rcond=None)[0]
            spread = combination @ self.variance @ combination + 1e-100
            return now - before * (combination @ self.autocovariance @ combination) / spread

        found: list[Array] = []
        for start in self.starts():
            root = minimise(whitened, start, "3-point", **_SEARCH).x if len(start) else start
            found += [] if any(np.allclose(root, other, atol=1e-3) for other in found) else [root]
        return found


def starts(system: System, target: Array, columns: Array) -> list[Array]:
    """Least squares, and the solutions that there would be under a linear law of motion."""
    return LinearLaw.of(system, target, columns).starts()


def sargan(moments: Moments) -> float:
    """m'Wm over the variance of the innovation: Sargan's statistic, which puts solutions on a chi-squared scale."""
    return moments.system.weight.objective(moments.values) / (moments.mean_square + 1e-12)
