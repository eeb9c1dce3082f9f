"""A confidence set that needs neither strong instruments nor a single root, after Stock and Wright (2000).

Let log output move by X'θ, and the slope of the law of motion by r. The innovation is then

    ξ(θ, r) = ξ̂ - r ω̂_t-1 - (X_t - (ρ̂ + r) X_t-1)'θ,

which for each r is linear in θ. So a scan of r traces the whole of the continuously updated criterion

    S(θ, r) = ‖Σ w Z ξ‖² / (σ² Var ξ / Var ξ̂) + the penalties and any share equations.

If productivity is clean, ω_t-1 is among the Z. Where instruments are weak, S levels off as θ moves away, and a second
root is a second valley.

**The set** holds each value of an average elasticity at which S, minimised over all else, is below the critical value
of a chi-squared. Its degrees of freedom are the moments less the coefficients that were minimised over. That is valid
however weak the instruments are (Guggenberger, Kleibergen, Mavroeidis and Chen 2012). The rule that chooses among roots
plays no part in it. One step is our own. If the least S is above its expected value, S is lowered by the excess, so
that moments which are rejected give a set of the usual size and not a narrow or an empty one.

**Wald's interval suffices** if S is about quadratic. So the points within 3.84 of the least S are found too, with the
inequality of `system` added. If they reach much further than Wald's interval does, the fit is weakly identified. This
is the two-step procedure of Andrews (2018).

It is computed from cross products of the four *parts* of the innovation near a fit: ξ̂, ω̂_t-1, X_t and X_t-1.

The law's intercepts, its known terms and its higher powers keep coefficients of their own, so all are *net* of those.
X has a value for each cell, and is never formed for the pairs.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, chdtri

from ..._arrays import Array, solve_definite
from ..linear import Projection, cross, inverse_of, least_squares, squares, whitening
from ..sampling import SMOOTHING_ALLOWANCE
from .system import PERSISTENCES, Moments

# Average elasticities and their sum are tried at these values. One outside their range is ruled out as impossible.
VALUES = np.linspace(0, 2, 201)
_SLACK = 1e-6
# The statistic S assumes one variance and the sandwich does not. So their standard errors may differ by this share in a
# well identified fit.
_LEEWAY = 0.25
# About each local minimum, and the fit, the persistence is scanned more finely, at these distances.
_FINER = np.array([-0.0075, -0.005, -0.0025, 0.0, 0.0025, 0.005, 0.0075])
_WALD = float(chdtri(1, 0.05))
# A root whose average elasticities differ from the fit's by this much may differ in its whole shape.
_DISTANT = 0.4
# Points whose p-value is below this are in no confidence set, and are not kept.
_LEAST_PVALUE = 1e-6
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
    """Average `elasticities`, a row each, with the `persistences` that go with them and the `pvalues` of S there."""

    elasticities: Array
    persistences: Array
    pvalues: Array

    def accepted(self, alpha: float) -> ProfilePoints:
        inside = self.pvalues > alpha
        return ProfilePoints(self.elasticities[inside], self.persistences[inside], self.pvalues[inside])

    @property
    def with_sum(self) -> Array:
        return np.column_stack([self.elasticities, self.elasticities.sum(axis=1)])

    def extremes(self) -> Array:
        """The elasticities at which each of them, their sum, and the difference of each two is least and greatest."""
        first, second = np.triu_indices(self.elasticities.shape[1], 1)
        values = np.hstack([self.with_sum, self.elasticities[:, first] - self.elasticities[:, second]])
        return self.elasticities[np.unique([values.argmin(axis=0), values.argmax(axis=0)])]

    def thinned(self) -> ProfilePoints:
        """The likeliest point for each value of an elasticity, of their sum and of the persistence."""
        order = np.argsort(-self.pvalues, kind="stable")
        bins = np.rint(np.column_stack([self.with_sum, self.persistences])[order] / VALUES[1])
        kept = order[np.unique(np.concatenate([np.unique(column, return_index=True)[1] for column in bins.T]))]
        return ProfilePoints(self.elasticities[kept], self.persistences[kept], self.pvalues[kept])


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
    has_law: bool = True

    @classmethod
    def of(
        cls, at: Moments, columns: Array, cells: Array, variance: float, elasticities: Array, slopes: Array
    ) -> Profile:
        """Without penalties. `columns` is X at the cells, `cells` the cell of each row, and `variance` σ²."""
        panel = at.system.panel
        parts = InnovationParts(at, columns, cells)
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
            elasticities=elasticities,
            precision=np.zeros((count, count)),
            gradient=np.zeros(count),
        )

    @cached_property
    def _averages(self) -> tuple[Array, Array]:
        """The average elasticities and their sum, and their slopes in θ, without any that θ does not move."""
        slopes = np.vstack([self.slopes, self.slopes.sum(axis=0)])
        lengths = np.linalg.norm(slopes, axis=1)
        moving = lengths > 1e-4 * lengths.max()
        return np.append(self.elasticities, self.elasticities.sum())[moving], slopes[moving]

    def _mix(self, persistence: float) -> Array:
        """ξ is the parts times this matrix times (1, θ)."""
        count = len(self.gradient)
        mix = np.zeros((len(self.gram), 1 + count))
        mix[:2, 0] = 1.0, self.persistence - persistence
        mix[2:, 1:] = np.vstack([-np.eye(count), persistence * np.eye(count)])
        return mix

    def _best(self, persistence: float) -> Array:
        """θ where S is least at one persistence, and then the cheapest way to raise each of the `_averages` by one."""
        mix = self._mix(persistence)
        moments = self.moments @ mix
        products = moments[:, 1:].T @ moments
        precision = self.precision + 1e-12 * np.eye(len(self.gradient))
        slopes = self._averages[1]
        variance = self.variance
        for _ in range(2):
            score = self.gradient - products[:, 0] / variance
            solved = solve_definite(products[:, 1:] / variance + precision, np.vstack([score, slopes]).T).T
            innovation = mix @ np.append(1.0, solved[0])
            variance = self.variance * (innovation @ self.gram @ innovation / self.gram[0, 0] + 1e-12)
        solved[1:] /= np.sum(solved[1:] * slopes, axis=1, keepdims=True) + 1e-200
        return solved

    def _candidates(self, persistence: float) -> Array:
        """The possible points at one persistence, along the cheapest way to each of the `VALUES` of each average.

        A row has the average elasticities, the persistence, S, and the term of the inequality.
        """
        directions = self._best(persistence)
        averages, slopes = self._averages
        moves = (VALUES[:, None] - averages - slopes @ directions[0])[:, :, None] * np.eye(len(averages))
        steps = _with_one(np.vstack([0 * averages, moves.reshape(-1, len(averages))]))
        elasticities = self.elasticities + steps @ (directions @ self.slopes.T)
        possible = ((elasticities > VALUES[0] - _SLACK) & (elasticities < VALUES[-1] + _SLACK)).all(axis=1)
        for spread in self.spreads:
            possible &= _form(spread, _with_one(steps @ directions)) < max(_SPREAD**2, 4 * spread[0, 0])
        values, inequalities = self._values(np.vstack([steps[0], steps[possible]]), directions, persistence)
        # Points near a spurious minimum do not count as meeting the inequality, if that minimum does not.
        inequalities = np.maximum(inequalities[1:], inequalities[0])
        return np.column_stack(
            [elasticities[possible], np.full(len(inequalities), persistence), values[1:], inequalities]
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
    def _scan(self) -> Array:
        if not self.has_law:
            return self._candidates(self.persistence)
        coarse = [self._candidates(persistence) for persistence in PERSISTENCES]
        least = np.array([np.inf, *(points[:, -2].min(initial=np.inf) for points in coarse), np.inf])
        minima = np.flatnonzero((least[1:-1] < least[:-2]) & (least[1:-1] <= least[2:]))
        centres = np.append(PERSISTENCES[minima[np.argsort(least[1 + minima])[:3]]], self.persistence)
        return np.vstack([*coarse, *map(self._candidates, np.add.outer(centres, _FINER).ravel())])

    def _degrees_of_freedom(self) -> tuple[float, float]:
        """The mean of the least S if the truth is near the fit, and what a draw of θ from its prior would add to it.

        The first is the moments less the effective number of coefficients, the persistence among them.
        """
        jacobian = (self.moments @ self._mix(self.persistence))[:, 1:]
        information = jacobian.T @ jacobian / self.variance
        fitted = np.trace(solve_definite(information + self.precision + 1e-12 * np.eye(len(information)), information))
        # If productivity is clean, its lag is a further moment that the persistence uses up.
        spare = max(len(jacobian) - float(fitted) - (self.noisy and self.has_law), 0.0)
        return spare, max(float(fitted) - len(self.elasticities), 0.0) * bool(self.precision.any())

    def points(self) -> ProfilePoints:
        """Enough of them to give the confidence set of each average at any level."""
        elasticities, persistences, statistics = self._scan[:, :-3], self._scan[:, -3], self._scan[:, -2]
        spare, from_prior = self._degrees_of_freedom()
        statistics = statistics + self.gradient @ np.linalg.pinv(self.precision, hermitian=True) @ self.gradient
        statistics = np.maximum(statistics - max(statistics.min(initial=np.inf) - spare, 0), 0)
        # The curvature of a distant root is not the fit's, and the penalty on the difference must not count against it.
        distance = np.minimum(np.abs(elasticities - self.elasticities).max(axis=1) / _DISTANT, 1)
        pvalues = chdtrc(spare + 1 + SMOOTHING_ALLOWANCE * from_prior * distance**2, statistics)
        return ProfilePoints(elasticities, persistences, pvalues).accepted(_LEAST_PVALUE).thinned()

    def widening(self, shift: Array, covariance: Array) -> float:
        """How many times as far as Wald's interval the points near the least S reach, for the worst average.

        The average elasticities are estimated `shift` away from the fit's, with this `covariance`.
        """
        costs = self._scan[:, -2:].sum(axis=1)
        near = self._scan[costs < costs.min(initial=np.inf) + _WALD, :-3] - self.elasticities - shift
        reaches = np.abs(np.column_stack([near, near.sum(axis=1)])).max(axis=0, initial=0)
        # A distance below the spacing of the values counts for nothing.
        half_widths = np.maximum(np.sqrt(_WALD * np.abs(np.append(np.diag(covariance), covariance.sum()))), VALUES[1])
        return max(float(np.max(reaches / half_widths)) - _LEEWAY, 1.0)


def _with_one(rows: Array) -> Array:
    return np.hstack([np.ones((len(rows), 1)), rows])


def _form(matrix: Array, points: Array) -> Array:
    """The quadratic form at each row."""
    return np.einsum("ij,ij->i", points @ matrix, points)
