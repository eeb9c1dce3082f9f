"""Weighted least squares on fixed columns, for many targets."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from scipy import sparse

from .._arrays import Array
from .effects import Effects

# A direction with less than this share of a column's length is rounding, not data.
_RANK = 1e-6
# Weights this large leave nothing to the prior on absorbed effects.
_HEAVY = 1e8
_BLOCK = 4096
# NumPy is quicker on fewer columns than this if they are stored one after another.
_NARROW = 8


def standardised(values: Array) -> Array:
    values = np.asfortranarray(values)
    centred = values - values.mean(axis=0)
    return centred / (centred.std(axis=0) + 1e-12)


def whitening(gram: Array, lengths: Array) -> Array:
    """What makes columns with these cross products orthonormal. Any part negligible beside their `lengths` goes."""
    units = 1 / np.maximum(lengths, 1e-100)
    values, vectors = np.linalg.eigh(gram * units * units[:, None])
    kept = values > _RANK**2
    return units[:, None] * vectors[:, kept] / np.sqrt(values[kept])


def inverse_of(gram: Array) -> Array:
    """Of the cross products of some columns, of which any may be redundant."""
    root = whitening(gram, np.sqrt(np.diag(gram)))
    return root @ root.T


class Projection:
    """On a constant, the `columns`, and an effect for each of the absorbed `categories`.

    `basis` is orthonormal under the weights, and spans what the columns add to the rest.
    """

    def __init__(self, columns: Array, weights: Array, categories: Array | None = None) -> None:
        self.weights = weights
        self._effects = None
        if categories is not None and categories.size:
            self._effects = Effects(columns[:, :0], categories, tuple(categories.max(axis=0) + 1))
            self._normal = self._effects.normal(_HEAVY * weights)
        self.basis = columns[:, :0]
        self.basis = self.orthonormal(columns)

    def residuals(self, values: Array) -> Array:
        """Of a vector, or of each column."""
        columns = values.reshape(len(values), -1)
        return self._residuals(columns, "F" if columns.shape[1] < _NARROW else "C").reshape(values.shape)

    def _residuals(self, columns: Array, order: Literal["C", "F"]) -> Array:
        left = np.subtract(columns, self.weights @ columns / self.weights.sum(), order=order)
        if self._effects is not None and left.size:
            left -= self._effects.logs(self.absorbed(left))
        if self.basis.size:
            coefficients = cross(self.basis, self.weights, left)
            for rows in blocks(len(left)):
                left[rows] -= np.matmul(self.basis[rows], coefficients, order=order)
        return left

    def absorbed(self, columns: Array) -> Array:
        """The effects of the categories in a regression of each column on them alone."""
        assert self._effects is not None
        return self._normal.solve(self._effects.sums(columns * (_HEAVY * self.weights)[:, None]))

    def orthonormal(self, columns: Array) -> Array:
        """An orthonormal basis of the residuals of further columns."""
        left = self._residuals(columns, "C")
        return multiplied_in_place(left, whitening(squares(left, self.weights), lengths_of(columns, self.weights)))

    def explained(self, sums_with: Callable[[Any], Array]) -> Array:
        """X'W X̂, for columns X that are never formed and their fitted values X̂.

        `sums_with` takes other columns V, dense or sparse, and returns V'WX.
        """
        coordinates = sums_with(self.basis)
        if self._effects is not None:
            sums = sums_with(self._effects.dummies)
            return coordinates.T @ coordinates + sums.T @ self._normal.solve(_HEAVY * sums)
        totals = sums_with(np.ones((len(self.weights), 1)))
        return coordinates.T @ coordinates + totals.T @ totals / self.weights.sum()


def multiplied_in_place(columns: Array, root: Array) -> Array:
    """`columns @ root`. It is no wider than the columns, so it takes their place in memory, and they are lost."""
    columns = np.ascontiguousarray(columns)
    product = columns.reshape(-1)[: len(columns) * root.shape[1]].reshape(len(columns), root.shape[1])
    for rows in blocks(len(columns)):
        product[rows] = columns[rows] @ root
    return product


def blocks(count: int) -> list[slice]:
    """Rows, a few at a time, so that temporaries stay in the cache."""
    return [slice(start, start + _BLOCK) for start in range(0, count, _BLOCK)]


def cross(first: Array, weights: Array, second: Array) -> Array:
    """The weighted cross products of two sets of columns, without a weighted copy of either."""
    if first.shape[1] < second.shape[1]:
        return cross(second, weights, first).T
    order: Literal["C", "K"] = "C" if second.shape[1] < _NARROW else "K"
    total = np.zeros((second.shape[1], first.shape[1]))
    for rows in blocks(len(weights)):
        total += np.multiply(second[rows].T, weights[rows], order=order) @ first[rows]
    return total.T


def squares(columns: Array, weights: Array) -> Array:
    """`cross` of the columns with themselves, in half the time."""
    total = np.zeros((columns.shape[1], columns.shape[1]))
    for rows in blocks(len(weights)):
        rooted = columns[rows].T * np.sqrt(weights[rows])
        total += rooted @ rooted.T
    return total


def sums_by(labels: Array, weights: Array, columns: Array, count: int) -> Array:
    """The weighted sum of each column over the rows of each of `count` labels."""
    return sparse.csc_array((weights, labels, np.arange(len(labels) + 1)), (count, len(labels))) @ columns


def lengths_of(columns: Array, weights: Array) -> Array:
    return np.sqrt(sum(weights[rows] @ columns[rows] ** 2 for rows in blocks(len(weights))))


def least_squares(columns: Array, weights: Array, target: Array) -> Array:
    """The coefficients of a few columns, for a vector or for each column of `target`."""
    sums = cross(columns, weights, target.reshape(len(target), -1))
    return (inverse_of(squares(columns, weights)) @ sums).reshape(columns.shape[1], *target.shape[1:])


def least_squares_influence(columns: Array, weights: Array, residuals: Array, groups: Array) -> Array:
    """What each group (a row) adds to the error in the coefficients of least squares: (X'WX)⁻¹ Σ_t w x u."""
    scores = sums_by(groups, weights * residuals, columns, groups.max() + 1)
    return scores @ np.linalg.pinv(squares(columns, weights), 1e-13, hermitian=True)
