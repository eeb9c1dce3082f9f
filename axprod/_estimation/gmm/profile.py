"""A confidence set that needs neither strong instruments nor a single root, after Stock and Wright (2000).

Let log output move by X'θ, and the slope of the law of motion by r. The innovation is then

    ξ(θ, r) = ξ̂ - r ω̂_t-1 - (X_t - (ρ̂ + r) X_t-1)'θ,

which for each r is linear in θ. So a scan of r traces the whole of the continuously updated criterion

    S(θ, r) = ‖Σ w Z ξ‖² / (σ² Var ξ / Var ξ̂) + the penalties, any share equations, and the inequality of `solutions`.

If productivity is clean, ω_t-1 is among the Z.

Where instruments are weak, S levels off as θ moves away, and a second root is a second valley. The set is every point
whose cost ΔS, above the least S, is under 3.84. The source compares S itself with a critical value for all the moments,
which is valid at any strength but far wider than Wald's interval where that is right. Ours is checked in
benchmarks/identification.py.

The set becomes a standard error, so that every answer has one. If a point of it lies d from an average elasticity, the
error is at least d / 1.96. For a quadratic S that is Wald's error, and nothing changes. Points that cost up to 5.99,
the critical value if r counts too, count for less and less, so that no answer jumps as a valley enters the set.

It is computed from cross products of the four *parts* of the innovation near a fit: ξ̂, ω̂_t-1, X_t and X_t-1.

The law's intercepts, its known terms and its higher powers keep coefficients of their own, so all are *net* of those.
X has a value for each cell, and is never formed for the pairs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from ..._arrays import Array, solve_definite
from ..linear import Projection, cross, inverse_of, least_squares, squares, whitening
from ..sampling import SamplingError
from .system import PERSISTENCES, Moments

# At each persistence, an average elasticity is moved by these amounts from its best value.
_MOVES = np.sinh(np.linspace(-5.7, 5.7, 77)) / 100
# An average elasticity outside this range is ruled out as impossible.
_POSSIBLE = -0.02, 2.0
# The statistic S assumes one variance and the sandwich does not. So their standard errors may differ by this share in a
# well identified fit.
_LEEWAY = 0.25
# A local minimum is looked for again at these distances in persistence from where it was.
_VALLEY = np.linspace(-0.06, 0.06, 7)
_WALD = float(chdtri(1, 0.05))
_OUTER = float(chdtri(2, 0.05))
# An elasticity whose standard deviation across rows is above this is negative in many of them.
_SPREAD = 0.25


class InnovationParts:
    """About the moments `at` a fit. The `columns` are X, and `cells` is the cell of each row."""

    def __init__(self, at: Moments, columns: Array, cells: Array) -> None:
        self.system = system = at.system
        self.weights = weights = system.panel.weights
        regressors = at.law.regressors
        known = system.law_of_motion.known
        powers = known.residuals(regressors.net_terms[:, regressors.derivatives.any(axis=0)])
        self.linear = powers[:, :1]
        higher = powers[:, 1:] - self.linear @ least_squares(self.linear, weights, powers[:, 1:])
        self.curvature = Projection(np.hstack([known.basis, higher]), weights)
        lagged = regressors.terms[:, 0] / regressors.derivatives[0, 0]
        self.fitted = self._net(np.column_stack([at.law.innovation, lagged]))
        self.columns = columns - columns.mean(axis=0)
        self.places = cells[system.panel.now], cells[system.panel.before]

    def _net(self, values: Array) -> Array:
        return self.curvature.residuals(self.system.law_of_motion.intercepts.residuals(values))

    def _by_cell(self, weights: Array) -> list[Any]:
        """Matrices that sum pairs by their cell now, and by their cell before."""
        starts = np.arange(len(weights) + 1)
        return [sparse.csc_array((weights, cells, starts), (len(self.columns), len(weights))) for cells in self.places]

    def _with_columns(self, values: Any) -> Array:
        """Cross products with X_t and X_t-1."""
        return np.hstack([(sums @ values).T @ self.columns for sums in self._by_cell(self.weights)])

    def _with_parts(self, values: Array) -> Array:
        """Cross products with all four, of values that are net already."""
        return np.hstack([cross(values, self.weights, self.fitted), self._with_columns(values)])

    @cached_property
    def _of_curvature(self) -> Array:
        return self._with_columns(self.curvature.basis)

    def gram(self) -> Array:
        """Those of the parts with one another."""
        indicators = self._by_cell(np.ones(len(self.weights)))
        of_columns = np.vstack([self.columns.T @ self._with_columns(matrix.T) for matrix in indicators])
        of_columns -= self.system.law_of_motion.intercepts.explained(self._with_columns)
        of_columns -= self._of_curvature.T @ self._of_curvature
        of_fitted = self._with_parts(self.fitted)
        gram = np.block([[of_fitted], [of_fitted[:, 2:].T, of_columns]])
        return (gram + gram.T) / 2

    @cached_property
    def _shared(self) -> Array:
        """Those of the instruments with the curvature. The net instruments are never formed."""
        return cross(self.system.instruments, self.weights, self.curvature.basis)

    @cached_property
    def _among_instruments(self) -> Array:
        return self.system.gram - self._shared @ self._shared.T

    @cached_property
    def _to_instruments(self) -> Array:
        """From the system's instruments to those of the moments here."""
        root = self.system.weight.root
        if self.system.noisy:
            return root
        lengths = np.sqrt(np.diag(root.T @ self.system.gram @ root))
        return root @ whitening(root.T @ self._among_instruments @ root, lengths)

    @cached_property
    def moments(self) -> Array:
        """Those of the parts (a column each) with the instruments."""
        products = self._with_parts(self.system.instruments)
        products[:, 2:] -= self._shared @ self._of_curvature
        return self._to_instruments.T @ products

    def response(self) -> Array | None:
        """Those with what the instruments leave of the free inputs, in units of its length. None without any."""
        system = self.system
        if system.choices is None:
            return None
        inputs = self._net(system.choices[:, None])
        # If lagged productivity is free of noise, it is exogenous too.
        inputs = inputs if system.noisy else np.hstack([inputs, self.linear])
        to_instruments = self._to_instruments
        given = to_instruments.T @ cross(system.instruments, self.weights, inputs)
        on_instruments = inverse_of(to_instruments.T @ self._among_instruments @ to_instruments) @ given
        left = squares(inputs, self.weights) - given.T @ on_instruments
        combination = np.append(1.0, -left[0, 1:] / (np.diag(left)[1:] + 1e-200))
        products = combination @ (self._with_parts(inputs) - on_instruments.T @ self.moments)
        length = np.sqrt(max(combination @ left @ combination, 1e-12 * self.weights @ inputs[:, 0] ** 2) + 1e-200)
        return products / length


@dataclass(frozen=True)
class ProfilePoints:
    """Coefficients θ, a row each, with their S as `costs`, and as `equalities` without the inequality."""

    coefficients: Array
    equalities: Array
    costs: Array

    @classmethod
    def joined(cls, parts: list[ProfilePoints]) -> ProfilePoints:
        return cls(*(np.concatenate(values) for values in zip(*(vars(part).values() for part in parts), strict=True)))

    def bottom(self) -> ProfilePoints:
        """The one at which the equalities are least, if there is any."""
        first = np.argsort(self.equalities)[:1]
        return ProfilePoints(self.coefficients[first], self.equalities[first], self.costs[first])


@dataclass(frozen=True)
class Profile:
    """S follows from the `moments`, `gram` and `response` of the innovation's `parts`.

    `slopes` take θ to the change in the average `elasticities`.
    The penalties and share equations add θ'Pθ - 2p'θ, with P the `precision` and p the `gradient`.
    Where no penalty keeps elasticities tame, `spreads` are their variances across rows, as quadratic forms in (1, θ).
    """

    moments: Array
    gram: Array
    noisy: bool
    pairs: int
    response: Array | None
    persistence: float
    variance: float
    slopes: Array
    elasticities: Array
    precision: Array
    gradient: Array
    spreads: tuple[Array, ...] = ()

    @classmethod
    def of(cls, at: Moments, logs: Array, columns: Array, cells: Array, variance: float) -> Profile:
        """Without penalties. `logs` is fitted log output at the rows, `columns` is X at cells, and `variance` σ²."""
        panel = at.system.panel
        weights = panel.sample.weights
        parts = InnovationParts(at, columns, cells)
        # The slopes of a linear fit are the average derivatives if log inputs are normal, and near them otherwise.
        centred = Projection(panel.x[:, :0], weights).residuals(panel.x)
        products = [np.bincount(cells, weights * x, len(columns)) @ columns for x in centred.T]
        slopes = np.linalg.pinv(cross(centred, weights, centred), hermitian=True) @ products
        count = columns.shape[1]
        return cls(
            moments=parts.moments,
            gram=parts.gram(),
            noisy=at.system.noisy,
            pairs=len(panel.now),
            response=parts.response(),
            persistence=at.persistence,
            variance=variance,
            slopes=slopes,
            elasticities=least_squares(centred, weights, logs),
            precision=np.zeros((count, count)),
            gradient=np.zeros(count),
        )

    def with_derivatives(self, elasticities: Array, slopes: Array, weights: Array) -> Profile:
        """For a polynomial, from each row's `elasticities` and the `slopes` of its columns in each log input."""
        both = np.concatenate([elasticities[:, :, None], slopes], axis=2)
        means = np.average(both, 0, weights)
        spreads = tuple(np.cov(of_input, aweights=weights, ddof=0) for of_input in both.transpose(1, 2, 0))
        return replace(self, elasticities=means[:, 0], slopes=means[:, 1:], spreads=spreads)

    def _mix(self, persistence: float) -> Array:
        """ξ is the parts times this matrix times (1, θ)."""
        count = len(self.gradient)
        mix = np.zeros((len(self.gram), 1 + count))
        mix[:2, 0] = 1.0, self.persistence - persistence
        mix[2:, 1:] = np.vstack([-np.eye(count), persistence * np.eye(count)])
        return mix

    def _best(self, persistence: float) -> Array:
        """θ where S is least at one persistence, and then the cheapest way to raise each average elasticity by one."""
        mix = self._mix(persistence)
        moments = self.moments @ mix
        products = moments[:, 1:].T @ moments
        precision = self.precision + 1e-12 * np.eye(len(self.gradient))
        variance = self.variance
        for _ in range(2):
            score = self.gradient - products[:, 0] / variance
            solved = solve_definite(products[:, 1:] / variance + precision, np.vstack([score, self.slopes]).T).T
            innovation = mix @ np.append(1.0, solved[0])
            variance = self.variance * (innovation @ self.gram @ innovation / self.gram[0, 0] + 1e-12)
        solved[1:] /= np.sum(solved[1:] * self.slopes, axis=1, keepdims=True) + 1e-200
        return solved

    @cached_property
    def _steps(self) -> Array:
        """Multiples of the rows of `_best`: the best point, the fit itself, and the moves from the best point."""
        inputs = len(self.slopes)
        moves = np.kron(_MOVES[:, None], np.eye(inputs))
        return np.block([[np.array([[1.0], [0.0]]), np.zeros((2, inputs))], [np.ones((len(moves), 1)), moves]])

    def _candidates(self, persistence: float) -> ProfilePoints:
        """Possible θ at one persistence, along the cheapest way to move each average elasticity."""
        directions = self._best(persistence)
        averages = self.elasticities + self._steps @ (directions @ self.slopes.T)
        possible = ((averages > _POSSIBLE[0]) & (averages < _POSSIBLE[1])).all(axis=1)
        for spread in self.spreads:
            variances = _form(spread, _with_one(self._steps @ directions))
            possible &= variances < max(_SPREAD**2, 4 * spread[0, 0])
        possible[0] = True
        steps = self._steps[possible]
        values, inequalities = self._values(steps, directions, persistence)
        # Points near a spurious minimum are not accepted merely because they meet the inequality.
        return ProfilePoints(
            steps[1:] @ directions, values[1:], values[1:] + np.maximum(inequalities[1:], inequalities[0])
        )

    def _values(self, steps: Array, directions: Array, persistence: float) -> tuple[Array, Array]:
        """S at each θ in `steps @ directions`, as the part without the inequality and the part of it."""
        points = _with_one(steps)
        mix = self._mix(persistence)
        innovation = np.column_stack([mix[:, 0], mix[:, 1:] @ directions.T])
        explained = np.sum((points @ (self.moments @ innovation).T) ** 2, axis=1)
        # With exact data, rounding can take a sum of squares below zero.
        squares = np.maximum(_form(innovation.T @ self.gram @ innovation, points), 0) + 1e-12 * self.gram[0, 0]
        if not self.noisy:
            explained += self._normal_equation(points, directions, innovation)
        values = explained / (self.variance * squares / self.gram[0, 0])
        values += _form(directions @ self.precision @ directions.T, steps) - 2 * steps @ (directions @ self.gradient)
        if self.response is None:
            return values, np.zeros(len(values))
        response = points @ (self.response @ innovation) / np.sqrt(np.maximum(squares - explained, 1e-12 * squares))
        return values, self.pairs * np.minimum(response, 0) ** 2

    @cached_property
    def _unexplained(self) -> Array:
        """The cross products of what the instruments leave of the parts."""
        return self.gram - self.moments.T @ self.moments

    def _normal_equation(self, points: Array, directions: Array, innovation: Array) -> Array:
        """The squared moment of ξ with what the instruments leave of ω_t-1, which moves with θ."""
        lagged = np.zeros_like(innovation)
        lagged[1, 0] = 1.0
        lagged[2 + len(self.gradient) :, 1:] = -directions.T
        products = lagged.T @ self._unexplained
        lengths = np.maximum(_form(products @ lagged, points), 0) + 1e-6 * self.gram[1, 1]
        return _form(products @ innovation, points) ** 2 / lengths

    @cached_property
    def _scan(self) -> list[ProfilePoints]:
        return [self._candidates(persistence) for persistence in PERSISTENCES]

    def rivals(self) -> tuple[float, ...]:
        """The persistences of other roots within the confidence set. A root is a minimum without the inequality."""
        if not len(self.gradient):
            return ()
        bottoms = [points.bottom() for points in self._scan]
        equalities = np.array([np.inf, *(bottom.equalities.min(initial=np.inf) for bottom in bottoms), np.inf])
        costs = np.array([bottom.costs.min(initial=np.inf) for bottom in bottoms])
        roots = (equalities[1:-1] < equalities[:-2]) & (equalities[1:-1] <= equalities[2:])
        distant = np.abs(PERSISTENCES - self.persistence) > _VALLEY[-1]
        return tuple(PERSISTENCES[roots & distant & (costs < costs.min() + _OUTER)].tolist())

    def better_root(self, rivals: tuple[float, ...]) -> Array | None:
        """θ at the best root near these persistences, if the rule prefers it to the fit's own."""

        def root_near(persistence: float) -> ProfilePoints:
            return ProfilePoints.joined([self._candidates(persistence + offset) for offset in _VALLEY]).bottom()

        others = ProfilePoints.joined([root_near(persistence) for persistence in rivals])
        if others.costs.min(initial=np.inf) < root_near(self.persistence).costs.min(initial=np.inf):
            return others.coefficients[others.costs.argmin()]
        return None

    def confidence_set(self) -> tuple[Array, Array]:
        """Its points θ, a row each, and their ΔS."""
        points = ProfilePoints.joined([self._candidates(self.persistence), *self._scan])
        costs = points.costs - points.costs.min(initial=np.inf)
        return points.coefficients[costs < _OUTER], costs[costs < _OUTER]

    def widened(self, error: SamplingError) -> SamplingError:
        """The error of θ, with enough more along the way to each furthest point of the set to reach it."""
        if not len(self.gradient):
            return error
        points, costs = self.confidence_set()
        if not len(costs):
            return error
        counted = np.minimum((_OUTER - costs) / (_OUTER - _WALD), 1)
        steps = (points - error.shift) * counted[:, None] / np.sqrt(_WALD)
        usual = error.covariance
        averages = np.vstack([self.slopes, self.slopes.sum(axis=0)])
        furthest = steps[np.argmax(np.abs(steps @ averages.T), axis=0)]
        reaches = np.abs(np.sum(furthest * averages, axis=1))
        ses = np.sqrt(np.sum(averages @ usual * averages, axis=1)) + 1e-12
        added = np.zeros_like(usual)
        # The largest shortfall is dealt with first, so that the order of the inputs does not matter.
        for k in np.argsort(-reaches / ses):
            lacking = max(reaches[k] - _LEEWAY * ses[k], 0) ** 2 - averages[k] @ (usual + added) @ averages[k]
            if lacking > 0:
                added += np.outer(furthest[k], furthest[k]) * lacking / reaches[k] ** 2
        widening = max(np.max(reaches / ses) - _LEEWAY, 1.0)
        return replace(error, pooled=error.pooled + added, widening=float(widening))


def _with_one(rows: Array) -> Array:
    return np.hstack([np.ones((len(rows), 1)), rows])


def _form(matrix: Array, points: Array) -> Array:
    """The quadratic form at each row."""
    return np.einsum("ij,ij->i", points @ matrix, points)
