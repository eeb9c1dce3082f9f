"""Cross products of the four *parts* of the innovation near a fit: ξ̂, ω̂_t-1, X_t and X_t-1. See `profile`.

The law's intercepts, its known terms and its higher powers keep coefficients of their own, so all are *net* of those.
X has a value for each cell, and is never formed for the pairs.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._arrays import Array
from ..products import cross, squares
from ..projection import Projection, inverse_of, least_squares, whitening
from .system import Moments


class Parts:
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
        # If productivity is clean, its lag is given too.
        inputs = inputs if system.noisy else np.hstack([inputs, self.linear])
        to_instruments = self._to_instruments
        given = to_instruments.T @ cross(system.instruments, self.weights, inputs)
        on_instruments = inverse_of(to_instruments.T @ self._among_instruments @ to_instruments) @ given
        left = squares(inputs, self.weights) - given.T @ on_instruments
        combination = np.append(1.0, -left[0, 1:] / (np.diag(left)[1:] + 1e-200))
        products = combination @ (self._with_parts(inputs) - on_instruments.T @ self.moments)
        length = np.sqrt(max(combination @ left @ combination, 1e-12 * self.weights @ inputs[:, 0] ** 2) + 1e-200)
        return products / length
