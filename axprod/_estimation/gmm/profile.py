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
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from ..._arrays import Array, covariance_of
from ..projection import Projection, cross, inverse_of, least_squares, squares, whitening
from ..sampling.error import SamplingError
from .solutions import PERSISTENCES
from .system import Moments

# How far from the best point at each persistence an average elasticity is moved.
_MOVES = np.sinh(np.linspace(-5.7, 5.7, 77)) / 100
# No technology has an average elasticity outside these.
_POSSIBLE = -0.02, 2.0
# S has one variance and the sandwich many, so their errors differ by up to this share with nothing amiss.
_LEEWAY = 0.25
# A valley is searched at these distances in persistence from where it was.
_VALLEY = np.linspace(-0.06, 0.06, 7)
_WALD = float(chdtri(1, 0.05))
_OUTER = float(chdtri(2, 0.05))
# An elasticity whose standard deviation across rows is above this is negative in many of them.
_SPREAD = 0.25


@dataclass(frozen=True)
class Points:
    """Coefficients θ, a row each, with their S as `costs`, and as `equalities` without the inequality."""

    coefficients: Array
    equalities: Array
    costs: Array

    @classmethod
    def joined(cls, parts: list[Points]) -> Points:
        return cls(*(np.concatenate(values) for values in zip(*(vars(part).values() for part in parts), strict=True)))

    def bottom(self) -> Points:
        """The one at which the equalities are least, if there is any."""
        first = np.argsort(self.equalities)[:1]
        return Points(self.coefficients[first], self.equalities[first], self.costs[first])


@dataclass(frozen=True)
class Profile:
    """The cross products from which S follows. Their *parts* are ξ̂, ω̂_t-1, X_t and X_t-1.

    `moments` are those of the parts with the instruments and `gram` with one another. `response` is theirs with what
    the instruments leave of the free inputs, in units of its length. `slopes` take θ to the change in the average
    `elasticities`. The penalties and share equations add θ'Pθ - 2p'θ, with P the `precision` and p the `gradient`.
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
        system = at.system
        panel = system.panel
        weights = panel.weights
        law = at.law
        lagged = law.regressors.terms[:, 0] / law.regressors.derivatives[0, 0]
        intercepts = system.law_of_motion.intercepts
        # The law's other terms keep coefficients of their own.
        known = system.law_of_motion.known
        powers = known.residuals(law.regressors.net_terms[:, law.regressors.derivatives.any(axis=0)])
        linear = powers[:, :1]
        higher = powers[:, 1:] - linear @ least_squares(linear, weights, powers[:, 1:])
        curvature = Projection(np.hstack([known.basis, higher]), weights)

        def net(values: Array) -> Array:
            return curvature.residuals(intercepts.residuals(values))

        first = net(np.column_stack([law.innovation, lagged]))
        places = [cells[panel.now], cells[panel.before]]
        sums = [sparse.csc_array((weights, at, np.arange(len(at) + 1)), (len(columns), len(at))) for at in places]

        centred_columns = columns - columns.mean(axis=0)

        def with_columns(values: Any) -> Array:
            return np.hstack([(by_cell @ values).T @ centred_columns for by_cell in sums])

        def with_parts(values: Array) -> Array:
            """Cross products with the parts, of columns that are net already."""
            return np.hstack([cross(values, weights, first), with_columns(values)])

        own = [sparse.csr_array((np.ones(len(at)), at, np.arange(len(at) + 1)), sums[0].shape[::-1]) for at in places]
        of_columns = np.vstack([centred_columns.T @ with_columns(by_pair) for by_pair in own])
        of_curvature = with_columns(curvature.basis)
        of_columns -= intercepts.explained(with_columns) + of_curvature.T @ of_curvature
        of_first = with_parts(first)
        gram = np.block([[of_first], [of_first[:, 2:].T, of_columns]])

        # The instruments net of the curvature are never formed. `to_instruments` leads to them from the system's.
        shared = cross(system.instruments, weights, curvature.basis)
        among = system.gram - shared @ shared.T
        to_instruments = system.weight.root
        if not system.noisy:
            lengths = np.sqrt(np.diag(to_instruments.T @ system.gram @ to_instruments))
            to_instruments = to_instruments @ whitening(to_instruments.T @ among @ to_instruments, lengths)
        of_instruments = with_parts(system.instruments)
        of_instruments[:, 2:] -= shared @ of_curvature
        moments = to_instruments.T @ of_instruments
        response = None
        if system.choices is not None:
            inputs = net(system.choices[:, None])
            inputs = inputs if system.noisy else np.hstack([inputs, linear])
            given = to_instruments.T @ cross(system.instruments, weights, inputs)
            on_instruments = inverse_of(to_instruments.T @ among @ to_instruments) @ given
            left = squares(inputs, weights) - given.T @ on_instruments
            # If productivity is clean, its lag is given too.
            combination = np.append(1.0, -left[0, 1:] / (np.diag(left)[1:] + 1e-200))
            response = combination @ (with_parts(inputs) - on_instruments.T @ moments)
            response /= np.sqrt(max(combination @ left @ combination, 1e-12 * weights @ inputs[:, 0] ** 2) + 1e-200)
        # The slopes of a linear fit are the average derivatives if log inputs are normal, and near them otherwise.
        centred = Projection(panel.x[:, :0], panel.sample.weights).residuals(panel.x)
        products = [np.bincount(cells, panel.sample.weights * x, len(columns)) @ columns for x in centred.T]
        slopes = np.linalg.pinv(cross(centred, panel.sample.weights, centred), hermitian=True) @ products
        count = columns.shape[1]
        return cls(
            moments=moments,
            gram=(gram + gram.T) / 2,
            noisy=system.noisy,
            pairs=len(weights),
            response=response,
            persistence=at.persistence,
            variance=variance,
            slopes=slopes,
            elasticities=least_squares(centred, panel.sample.weights, logs),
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

    def _candidates(self, persistence: float) -> Points:
        """Possible θ at one persistence, along the cheapest way to move each average elasticity."""
        count = len(self.gradient)
        mix = self._mix(persistence)
        moments = self.moments @ mix
        gram = mix.T @ self.gram @ mix * (self.variance / self.gram[0, 0])
        variance = self.variance
        for _ in range(2):
            information = moments[:, 1:].T @ moments[:, 1:] / variance + self.precision
            inverse = covariance_of(information + 1e-12 * np.eye(count))
            best = np.append(1.0, inverse @ (self.gradient - moments[:, 0] @ moments[:, 1:] / variance))
            variance = best @ gram @ best + 1e-12 * self.variance
        ways = self.slopes @ inverse
        ways /= np.sum(ways * self.slopes, axis=1, keepdims=True) + 1e-200
        coefficients = np.vstack([np.zeros(count), best[1:] + (_MOVES[:, None, None] * ways).reshape(-1, count)])
        averages = self.elasticities + coefficients @ self.slopes.T
        possible = ((averages > _POSSIBLE[0]) & (averages < _POSSIBLE[1])).all(axis=1)
        points = np.column_stack([np.ones(len(coefficients)), coefficients])
        for spread in self.spreads:
            possible &= np.sum(points @ spread * points, axis=1) < max(_SPREAD**2, 4 * spread[0, 0])
        values, inequalities = self._values(np.vstack([best[1:], coefficients[possible]]), persistence)
        # The sides of a spurious valley do not count just because the inequality is met further up them.
        return Points(coefficients[possible], values[1:], values[1:] + np.maximum(inequalities[1:], inequalities[0]))

    def _values(self, coefficients: Array, persistence: float) -> tuple[Array, Array]:
        """S at each row of coefficients, as the part without the inequality and the part of it."""
        mix = self._mix(persistence)
        points = np.column_stack([np.ones(len(coefficients)), coefficients])
        innovations = points @ mix.T
        explained = np.sum((points @ (self.moments @ mix).T) ** 2, axis=1)
        squares = np.sum(points @ (mix.T @ self.gram @ mix) * points, axis=1) + 1e-12 * self.gram[0, 0]
        if not self.noisy:
            explained += self._normal_equation(coefficients, innovations)
        values = explained / (self.variance * squares / self.gram[0, 0])
        values += np.sum((coefficients @ self.precision - 2 * self.gradient) * coefficients, axis=1)
        if self.response is None:
            return values, np.zeros(len(values))
        response = innovations @ self.response / np.sqrt(np.maximum(squares - explained, 1e-12 * squares))
        return values, self.pairs * np.minimum(response, 0) ** 2

    def _normal_equation(self, coefficients: Array, innovations: Array) -> Array:
        """The squared moment of ξ with what the instruments leave of ω_t-1, which moves with θ."""
        lagged = np.column_stack([np.tile([0.0, 1.0], (len(coefficients), 1)), 0 * coefficients, -coefficients])
        products = lagged @ (self.gram - self.moments.T @ self.moments)
        lengths = np.sum(products * lagged, axis=1) + 1e-6 * self.gram[1, 1]
        return np.sum(products * innovations, axis=1) ** 2 / lengths

    @cached_property
    def _scan(self) -> list[Points]:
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

        def root_near(persistence: float) -> Points:
            return Points.joined([self._candidates(persistence + offset) for offset in _VALLEY]).bottom()

        others = Points.joined([root_near(persistence) for persistence in rivals])
        if others.costs.min(initial=np.inf) < root_near(self.persistence).costs.min(initial=np.inf):
            return others.coefficients[others.costs.argmin()]
        return None

    def confidence_set(self) -> tuple[Array, Array]:
        """Its points θ, a row each, and their ΔS."""
        points = Points.joined([self._candidates(self.persistence), *self._scan])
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
        # The worst first, so that the order of the inputs does not matter.
        for k in np.argsort(-reaches / ses):
            lacking = max(reaches[k] - _LEEWAY * ses[k], 0) ** 2 - averages[k] @ (usual + added) @ averages[k]
            if lacking > 0:
                added += np.outer(furthest[k], furthest[k]) * lacking / reaches[k] ** 2
        widening = max(np.max(reaches / ses) - _LEEWAY, 1.0)
        return replace(error, pooled=error.pooled + added, widening=float(widening))
