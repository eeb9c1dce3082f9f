"""A polynomial cost function and its share equations, by iterated seemingly unrelated regression (Christensen and
Greene 1976). With prices relative to the last, and that input's share left out,

    log(C / w_K) = P + z'γ + u,        S_k = ∂P / ∂ log(w_k / w_K) + e_k.

The system is written as the whitened shares, and the cost equation given their errors: u - b'e. Only that has the
constant and any absorbed effects. The covariance is the clustered sandwich, with Σ and b taken as known.
"""

from __future__ import annotations

from copy import copy

import numpy as np

from ..._arrays import Array
from ..._surface.terms import Monomials
from ..criteria.cost_shares import share_whitening
from ..projection import least_squares, least_squares_influence
from ..sample import Sample, Technology
from .least_squares import LeastSquares

_MOST_ROUNDS = 200


class ShareSystem(LeastSquares):
    """`shares` and their `slopes` in the coefficients have a first axis for the equations."""

    def __init__(self, whole: Sample, order: int) -> None:
        super().__init__(whole, order)
        assert self.sample.cost_shares is not None
        self.shares = self.sample.cost_shares.T[:-1]
        slopes = Monomials(self.exponents).slopes(None, self.sample.x)[:, -len(self.shares) :].transpose(1, 0, 2)
        self.slopes = np.pad(slopes, [(0, 0), (0, 0), (0, self.sample.controls.shape[1])])
        self.weights = np.tile(self.sample.weights, len(self.shares) + 1)

    def _stacked(self, within: Array, coefficients: Array) -> tuple[Array, Array]:
        """The columns and the target of one regression with independent errors, as these coefficients leave them."""
        weights = self.sample.weights
        whitening = share_whitening(self.shares - self.slopes @ coefficients, weights)
        of_shares = np.tensordot(whitening, np.concatenate([self.slopes, self.shares[:, :, None]], axis=2), 1)
        of_cost = np.column_stack([self.columns, within])
        left = np.append(-coefficients, 1.0)
        net = np.array([self.within.residuals(equation) for equation in of_shares])
        of_cost -= np.tensordot(least_squares((net @ left).T, weights, of_cost @ left), net, 1)
        of_cost /= np.sqrt(np.average((of_cost @ left) ** 2, weights=weights)) + 1e-6
        stacked = np.vstack([*of_shares, of_cost])
        return stacked[:, :-1], stacked[:, -1]

    def errors(self, logs: Array) -> Array:
        coefficients, residuals = self.solve(logs)
        return np.vstack([residuals, self.shares - self.slopes @ coefficients])

    def solve(self, logs: Array) -> tuple[Array, Array]:
        within = self.within.residuals(logs)
        coefficients = super().solve(logs)[0]
        for _ in range(_MOST_ROUNDS):
            before = coefficients
            columns, target = self._stacked(within, coefficients)
            coefficients = least_squares(columns, self.weights, target)
            if np.abs(coefficients - before).max() < 1e-8:
                break
        return coefficients, within - self.columns @ coefficients

    def influence(self, logs: Array) -> Array:
        coefficients = self.solve(logs)[0]
        columns, target = self._stacked(self.within.residuals(logs), coefficients)
        groups = np.tile(self.sample.clusters, len(self.shares) + 1)
        return least_squares_influence(columns, self.weights, target - columns @ coefficients, groups)

    def _refit(self, logs: Array, coefficients: Array, signs: Array) -> Technology:
        drawn = copy(self)
        drawn.shares = self.shares + (signs[self.rows] - 1) * (self.shares - self.slopes @ coefficients)
        return LeastSquares._refit(drawn, logs, coefficients, signs)
