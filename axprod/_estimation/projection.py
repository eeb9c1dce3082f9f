"""Weighted least squares on fixed columns, for many targets."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, group_sums
from .effects import Effects

# A direction with less than this share of a column's length is rounding, not data.
_RANK = 1e-6


def standardised(values: Array) -> Array:
    centred = values - values.mean(axis=0)
    return centred / (centred.std(axis=0) + 1e-12)


def whitening(gram: Array, lengths: Array) -> Array:
    """What makes columns with these cross products orthonormal. Any part negligible beside their `lengths` goes."""
    units = 1 / np.maximum(lengths, 1e-100)
    values, vectors = np.linalg.eigh(gram * units * units[:, None])
    kept = values > _RANK**2
    return units[:, None] * vectors[:, kept] / np.sqrt(values[kept])


class Projection:
    """On a constant, the `columns`, and an effect for each of the absorbed `categories`.

    `basis` is orthonormal under the weights, and spans what the columns add to the rest.
    """

    def __init__(self, columns: Array, weights: Array, categories: Array | None = None) -> None:
        self.weights = weights
        self._effects = None
        if categories is not None and categories.size:
            self._effects = Effects(columns[:, :0], categories, tuple(categories.max(axis=0) + 1))
            # Large weights leave nothing to the prior on the effects.
            self._normal = self._effects.normal(1e8 * weights)
        self.basis = columns[:, :0]
        self.basis = self.orthonormal(columns)

    def residuals(self, values: Array) -> Array:
        """Of a vector, or of each column."""
        columns = values.reshape(len(values), -1)
        columns = columns - self.weights @ columns / self.weights.sum()
        if self._effects is not None and columns.size:
            columns -= self._effects.logs(self.absorbed(columns))
        if self.basis.size:
            columns -= self.basis @ cross(self.basis, self.weights, columns)
        return columns.reshape(values.shape)

    def absorbed(self, columns: Array) -> Array:
        """The effects of the categories in a regression of each column on them alone."""
        assert self._effects is not None
        return self._normal.solve(self._effects.sums(columns * (1e8 * self.weights)[:, None]))

    def orthonormal(self, columns: Array) -> Array:
        """An orthonormal basis of the residuals of further columns."""
        lengths = np.sqrt(np.einsum("i,ij,ij->j", self.weights, columns, columns))
        left = self.residuals(columns)
        return left @ whitening(cross(left, self.weights, left), lengths)


def cross(first: Array, weights: Array, second: Array) -> Array:
    """The weighted cross products of two sets of columns, without a weighted copy of either."""
    total = np.zeros((first.shape[1], second.shape[1]))
    for start in range(0, len(weights), 16384):
        rows = slice(start, start + 16384)
        total += first[rows].T @ (second[rows] * weights[rows, None])
    return total


def least_squares(columns: Array, weights: Array, target: Array) -> Array:
    """The coefficients of a few columns, for a vector or for each column of `target`."""
    gram = cross(columns, weights, columns)
    root = whitening(gram, np.sqrt(np.diag(gram)))
    sums = cross(columns, weights, target.reshape(len(target), -1))
    return (root @ (root.T @ sums)).reshape(columns.shape[1], *target.shape[1:])


def least_squares_influence(columns: Array, weights: Array, residuals: Array, groups: Array) -> Array:
    """What each group (a row) adds to the error in the coefficients of least squares: (X'WX)⁻¹ Σ_t w x u."""
    scores = group_sums(groups, columns * (weights * residuals)[:, None])
    return scores @ np.linalg.pinv(cross(columns, weights, columns), 1e-13, hermitian=True)
