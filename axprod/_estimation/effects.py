"""Terms that are linear in log output: coded controls, and categories that are absorbed without coding them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve

from .._arrays import Array, covariance_of
from .products import cross, squares
from .sample import Sample

# A prior sd of 20 settles only an effect that has no finite estimate, as for a firm that never produces.
RIDGE = 20.0**-2
# Absorbed effects add up to a constant, as the surface's level does. This share of their weight keeps the two apart.
_ANCHOR = 1e-8
# Up to this many categories outside the widest term are solved for directly, and more by conjugate gradients.
_DIRECT = 1000
_TOLERANCE = 1e-9
_MOST_STEPS = 1000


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
