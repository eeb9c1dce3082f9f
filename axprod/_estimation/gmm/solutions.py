"""The minima of the GMM objective for a log output that is linear in its coefficients, and the choice among them.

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

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.optimize import least_squares as minimise

from ..._arrays import Array
from ..._errors import InputError
from ..products import cross, squares
from ..projection import inverse_of
from .system import Moments, System

# Solutions are the same if no average elasticity differs by more than this, about a usual standard error.
SAME = 0.03
# A fit is called spurious if c is below minus this. Large panels make any c significant, and small errors in measuring
# a free input make it a little negative. At the other root of the benchmarks' panels it is -0.3 or less.
CLEAR_RESPONSE = 0.2
# Sampling error alone can lift a root this far off zero: the 5% point of a chi-squared.
_NEAR_ROOT = 3.84
# An average elasticity below the first, or one whose sd across rows is above the second, marks no technology.
_ABSURD = -0.1
_WILD = 0.5
# Another solution is a rival if its score is within this of the chosen one's: about the 1% point of a chi-squared on
# two or three degrees of freedom, one for each input.
RIVAL = 10.0
# An average elasticity below this is no finding about an input.
IDLE = 0.01
# The scan runs a little past a random walk, and follows this many of its minima.
PERSISTENCES = np.linspace(-0.2, 1.1, 131)
_MOST_MINIMA = 5
_SEARCH = {"ftol": 1e-7, "xtol": 1e-9, "gtol": 1e-10, "max_nfev": 60}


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
            # The columns and the target, times this, are productivity.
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
        # A noisy law fits its known terms by the moments too.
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
