"""Weighted least squares on fixed columns, for many targets."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from typing import Any, Literal

import numpy as np

from .._arrays import Array
from .effects import Effects
from .products import NARROW, blocks, cross, lengths_of, multiplied_in_place, squares, sums_by

# A direction with less than this share of a column's length is rounding, not data.
_RANK = 1e-6
# Weights this large leave nothing to the prior on absorbed effects.
_HEAVY = 1e8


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
            self._summing = self._effects.weighted_dummies(_HEAVY * weights).T
        self.basis = columns[:, :0]
        self.basis = self.orthonormal(columns)

    def with_basis(self, basis: Array) -> Projection:
        """With other columns, which are orthonormal and net of the constant and the effects already."""
        other = copy(self)
        other.basis = basis
        return other

    def residuals(self, values: Array) -> Array:
        """Of a vector, or of each column."""
        columns = values.reshape(len(values), -1)
        return self._residuals(columns, "F" if columns.shape[1] < NARROW else "C").reshape(values.shape)

    def residuals_in_place(self, columns: Array) -> Array:
        """They take the place of the columns in memory, which spares a copy of very many rows."""
        return self._residuals(columns, "C", columns)

    def _residuals(self, columns: Array, order: Literal["C", "F"], out: Array | None = None) -> Array:
        left = np.subtract(columns, self.weights @ columns / self.weights.sum(), order=order, out=out)
        if self._effects is not None and left.size:
            left -= self._effects.logs(self.absorbed(left))
        if self.basis.size:
            coefficients = cross(self.basis, self.weights, left)
            for rows in blocks(len(left)):
                left[rows] -= np.matmul(self.basis[rows], coefficients, order=order)
        return left

    def absorbed(self, columns: Array) -> Array:
        """The effects of the categories in a regression of each column on them alone."""
        return self._normal.solve(self._summing @ columns)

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


def least_squares(columns: Array, weights: Array, target: Array) -> Array:
    """The coefficients of a few columns, for a vector or for each column of `target`."""
    sums = cross(columns, weights, target.reshape(len(target), -1))
    return (inverse_of(squares(columns, weights)) @ sums).reshape(columns.shape[1], *target.shape[1:])


def least_squares_influence(columns: Array, weights: Array, residuals: Array, groups: Array) -> Array:
    """What each group (a row) adds to the error in the coefficients of least squares: (X'WX)⁻¹ Σ_t w x u."""
    scores = sums_by(groups, weights * residuals, columns, groups.max() + 1)
    return scores @ np.linalg.pinv(squares(columns, weights), 1e-13, hermitian=True)
