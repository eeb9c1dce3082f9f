"""Solve the moments for a log output that is linear in its coefficients, from several starts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.optimize import least_squares as minimise

from ..._arrays import Array
from ..projection import cross, least_squares
from .motion import Law, Motion

# Solutions are the same if no average elasticity differs by more than this.
SAME = 0.03
# Free inputs fall with the innovation, which marks the spurious solution, if their correlation is below this.
FALLING = -0.2
# Noise can hide that. So a solution at which they clearly rise is credited with this much of its criterion.
_RISING = 0.2
_CREDIT = 30.0
# An average elasticity below the first, or one whose sd across rows is above the second, marks no technology.
_ABSURD = -0.1
_WILD = 0.5
_PERSISTENCES = np.linspace(-0.2, 1.1, 131)


@dataclass(frozen=True)
class Solution:
    """Where the moments are least: the average `elasticities`, the `criterion` on a chi-squared scale, the mean slope
    of the law of motion, and the correlation of the free inputs with the innovation, which is None without any.

    It is not `solved` if it is a mere minimum of as many moments as coefficients. `spread` is the largest
    standard deviation of an elasticity across rows, if the axioms do not bound it.
    """

    elasticities: Array
    criterion: float
    persistence: float
    response: float | None
    solved: bool = True
    spread: float = 0.0

    @property
    def admissible(self) -> bool:
        return self.response is None or self.response > FALLING

    @property
    def absurd(self) -> bool:
        return bool(self.elasticities.min() < _ABSURD or self.spread > _WILD)

    @property
    def score(self) -> float:
        return self.criterion - _CREDIT * (self.response is not None and self.response > _RISING)

    @property
    def rank(self) -> tuple[bool, bool, bool, float, float, float]:
        """The rule: solved, no absurd elasticity, free inputs that do not fall with the innovation, least score.

        Exact roots tie, and go by their spread and then their least elasticity.
        """
        ties = round(self.spread, 4), -float(self.elasticities.min())
        return not self.solved, self.absurd, not self.admissible, round(self.score, 4), *ties


def solution_of(motion: Motion, law: Law, elasticities: Array, criterion: float, free: tuple[int, ...]) -> Solution:
    response = motion.response(law, motion.panel.x[:, list(free)]) if free else None
    return Solution(elasticities, criterion, float(np.average(law.slopes, weights=motion.intercepts.weights)), response)


T = TypeVar("T")


def distinct(found: list[tuple[Solution, T]]) -> list[tuple[Solution, T]]:
    """The best of each set of like solutions, in the order of the rule."""
    kept: list[tuple[Solution, T]] = []
    for solution, item in sorted(found, key=lambda pair: pair[0].rank):
        if all(np.abs(solution.elasticities - other.elasticities).max() > SAME for other, _ in kept):
            kept.append((solution, item))
    return kept


def solve(motion: Motion, target: Array, columns: Array, start: Array) -> tuple[Array, Law]:
    """The coefficients near `start` at which the moments of `target` less the columns are least."""
    laws: dict[bytes, Law] = {}

    def law(coefficients: Array) -> Law:
        if (key := coefficients.tobytes()) not in laws:
            laws.clear()
            laws[key] = motion.law(target - columns @ coefficients)
        return laws[key]

    def jacobian(coefficients: Array) -> Array:
        return -motion.derivatives(law(coefficients)).T @ columns

    if not len(start):
        return start, law(start)
    found = minimise(lambda c: law(c).moments, start, jacobian, ftol=1e-7, xtol=1e-9, gtol=1e-10, max_nfev=60).x
    return found, law(found)


def starts(motion: Motion, target: Array, columns: Array) -> list[Array]:
    """Least squares, and every solution that there would be under a linear law of motion.

    Given its persistence the moments are linear, so a scan of persistences misses none.
    """
    panel = motion.panel
    weights = motion.intercepts.weights
    both = np.column_stack([columns, target])
    now, before = (motion.intercepts.residuals(both[rows]) for rows in (panel.now, panel.before))
    sums = [cross(motion.instruments, weights, part) for part in (now, before)]
    lagged = [cross(before, weights, part) for part in (now, before)]
    scan = []
    misfits = []
    for persistence in _PERSISTENCES:
        moments = sums[0] - persistence * sums[1]
        scan.append(np.linalg.lstsq(moments[:, :-1], moments[:, -1], rcond=1e-8)[0])
        signs = np.append(-scan[-1], 1.0)
        own = signs @ (lagged[0] - persistence * lagged[1]) @ signs
        misfits.append(
            np.sum((moments @ signs) ** 2) + (not motion.noisy) * own**2 / (signs @ lagged[1] @ signs + 1e-12)
        )
    lowest = np.flatnonzero(np.diff(np.sign(np.diff([np.inf, *misfits, np.inf]))) > 0)
    lowest = lowest[np.argsort(np.array(misfits)[lowest], kind="stable")[:5]]
    return [least_squares(now[:, :-1], weights, now[:, -1]), *(scan[k] for k in lowest)]


def chi_squared(motion: Motion, law: Law) -> float:
    """The squared moments over the variance of the innovation."""
    return float(law.moments @ law.moments / np.average(law.innovation**2 + 1e-12, weights=motion.intercepts.weights))
