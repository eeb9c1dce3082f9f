"""Weighted least squares over many rows: cross products, coded controls, absorbed effects and projections."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve

from .._arrays import Array, covariance_of
from .sample import Sample

_BLOCK = 4096
# NumPy is quicker on fewer columns than this if they are stored one after another.
NARROW = 8

# A prior sd of 20 settles only an effect that has no finite estimate, as for a firm that never produces.
RIDGE = 20.0**-2
# Absorbed effects add up to a constant, as the surface's level does. This share of their weight keeps the two apart.
_ANCHOR = 1e-8
# Up to this many categories outside the widest term are solved for directly, and more by conjugate gradients.
_DIRECT = 1000
_TOLERANCE = 1e-9
_MOST_STEPS = 1000

# A direction with less than this share of a column's length is rounding, not data.
_RANK = 1e-6
# Weights this large leave nothing to the prior on absorbed effects.
_HEAVY = 1e8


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
    order: Literal["C", "K"] = "C" if second.shape[1] < NARROW else "K"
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
    return np.sqrt(np.sum([weights[rows] @ columns[rows] ** 2 for rows in blocks(len(weights))], axis=0))


@dataclass(frozen=True)
class Effects:
    """`controls` has a column per coefficient, and `categories` a column of codes per absorbed term, with `sizes`.

    `priors` are the precisions of the absorbed effects.
    """

    controls: Array
    categories: Array
    sizes: tuple[int, ...]
    priors: Array | float = RIDGE

    @property
    def size(self) -> int:
        return self.controls.shape[1] + sum(self.sizes)

    @cached_property
    def dummies(self) -> Any:
        rows, terms = self.categories.shape
        positions = (self.categories + np.cumsum([0, *self.sizes[:-1]])).ravel()
        return sparse.csr_array(
            (np.ones(rows * terms), positions, terms * np.arange(rows + 1)), (rows, sum(self.sizes))
        )

    def split(self, effects: Array) -> tuple[Array, tuple[Array, ...]]:
        """The controls' coefficients, and the effects of each absorbed term."""
        coded, *absorbed = np.split(effects, np.cumsum([self.controls.shape[1], *self.sizes])[:-1])
        return coded, tuple(absorbed)

    def logs(self, effects: Array) -> Array:
        """What the effects add to each row's log output; a column for each of theirs."""
        coded = self.controls.shape[1]
        if not self.sizes:
            return self.controls @ effects
        total = self.dummies @ effects[coded:]
        if coded:
            total += self.controls @ effects[:coded]
        return total

    def sums(self, values: Array) -> Array:
        """The transpose of `logs`."""
        coded = (values.T @ self.controls).T
        return np.r_[coded, self.dummies.T @ values] if self.sizes else coded

    def weighted_dummies(self, weights: Array) -> Any:
        dummies = self.dummies
        return sparse.csr_array((np.repeat(weights, len(self.sizes)), dummies.indices, dummies.indptr), dummies.shape)

    def weighted_sums(self, weights: Array, columns: Array) -> Array:
        """`sums` of the columns times the weights, without a weighted copy of them."""
        coded = cross(self.controls, weights, columns)
        return np.r_[coded, self.weighted_dummies(weights).T @ columns] if self.sizes else coded

    @cached_property
    def members(self) -> Any:
        """The rows of each absorbed category."""
        return self.dummies.T.tocsr()

    def by_cell(self, weights: Array, labels: Array, cells: int) -> Any:
        """The weight that each absorbed category (a row) has in each of the cells, as a sparse matrix."""
        rows = self.members.indices
        return sparse.csr_array((weights[rows], labels[rows], self.members.indptr.copy()), (sum(self.sizes), cells))

    def normal(self, weights: Array) -> Normal:
        return Normal(self, weights)

    def residuals(self, weights: Array, columns: Array) -> Array:
        """What a weighted regression on the effects leaves of the columns."""
        if not self.size:
            return columns
        fitted = self.logs(self.normal(weights).solve(self.weighted_sums(weights, columns)))
        return np.subtract(columns, fitted, out=fitted)


class Normal:
    """The normal equations of a weighted regression on the effects, with the absorbed terms eliminated first."""

    def __init__(self, effects: Effects, weights: Array) -> None:
        coded = effects.controls.shape[1]
        self._coded = coded
        gram = squares(effects.controls, weights) + RIDGE * np.eye(coded)
        self._absorbed = bool(effects.sizes)
        if self._absorbed:
            self._absorb = _absorber(effects, weights)
            self._mixed = effects.weighted_dummies(weights).T @ effects.controls
            self._following = self._absorb(self._mixed)
            gram -= self._mixed.T @ self._following
            gram.flat[:: coded + 1] = np.maximum(np.diag(gram), RIDGE)
        self._inverse = covariance_of(gram)

    def solve(self, sums: Array) -> Array:
        """The coefficients, for each column of `Effects.sums`."""
        if not self._absorbed:
            return self._inverse @ sums
        absorbed = self._absorb(sums[self._coded :])
        coded = self._inverse @ (sums[: self._coded] - self._mixed.T @ absorbed)
        return np.vstack([coded, absorbed - self._following @ coded])


def _absorber(effects: Effects, weights: Array) -> Callable[[Array], Array]:
    """What solves the normal equations of the absorbed terms alone. For one term that is a division."""
    sizes = effects.sizes
    mass = effects.dummies.T @ weights
    diagonal = ((1 + _ANCHOR) * mass + effects.priors)[:, None]
    if len(sizes) == 1:
        return lambda sums: sums / diagonal
    links = (effects.members @ effects.weighted_dummies(weights) - sparse.diags_array(mass)).tocsr()
    if sum(sizes) - max(sizes) > _DIRECT:
        return partial(_conjugate_gradients, links, diagonal)
    wide = np.repeat(np.arange(len(sizes)) == np.argmax(sizes), sizes)
    between = links[wide][:, ~wide]
    following = (between * (1 / diagonal[wide])).tocsr()
    reduced = lu_factor((links[~wide][:, ~wide] - between.T @ following).toarray() + np.diag(diagonal[~wide, 0]))

    def solve(sums: Array) -> Array:
        solution = sums / diagonal
        solution[~wide] = lu_solve(reduced, sums[~wide] - following.T @ sums[wide])
        solution[wide] -= following @ solution[~wide]
        return solution

    return solve


def _conjugate_gradients(links: Any, diagonal: Array, sums: Array) -> Array:
    """SciPy's takes one column at a time, and a pass over the links costs hardly more for all of them."""
    solution = np.zeros_like(sums)
    left = sums.copy()
    direction = left / diagonal
    size = first = np.einsum("ij,ij->j", left, direction)
    for _ in range(_MOST_STEPS):
        if np.all(size <= _TOLERANCE**2 * first):
            break
        image = links @ direction + diagonal * direction
        length = size / (np.einsum("ij,ij->j", direction, image) + 1e-300)
        solution += length * direction
        left -= length * image
        scaled = left / diagonal
        before = size
        size = np.einsum("ij,ij->j", left, scaled)
        direction = scaled + size / (before + 1e-300) * direction
    return solution


def absorb(sample: Sample, weights: Array, columns: Array) -> Array:
    """What a weighted regression on the sample's absorbed terms leaves of the columns."""
    return Effects(sample.controls[:, :0], sample.categories, sample.sizes).residuals(weights, columns)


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
