"""A block of moment conditions, E[Z u] = 0, where the residual u is linear in the innovation ξ.

Its sample moments are the weighted sums over pairs

    m = Σ w Z u = Σ w A ξ.

In levels u is ξ, and A is Z. A block that transforms the innovation, u = Dξ, has wA = D'wZ. Every block is
evaluated with the coefficients of the law held; `system` stacks them, and allows for those being estimated.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from ..._arrays import Array
from ..products import blocks, cross
from .law_of_motion import Law, LawOfMotion
from .panel import Panel


class Block(Protocol):
    @property
    def instruments(self) -> Array:
        """A, with a row for each pair and a column for each moment. It is net of the law's intercepts."""

    def residuals(self, law: Law) -> Array:
        """u."""

    def moments(self, law: Law) -> Array:
        """m."""

    def jacobian(self, law: Law, cells: Array) -> Array:
        """∂m/∂ω, with a row for each cell and a column for each moment. `cells` is the cell of each row."""

    def along(self, law: Law, columns: Array) -> Array:
        """How each moment (a row) changes as ω moves along each column, which has a value for each row."""

    def contributions(self, law: Law) -> Array:
        """Each firm's part of m, as a row."""


@dataclass(frozen=True)
class Levels:
    """E[Z_it ξ_it] = 0, the moments of Olley and Pakes (1996) and of Ackerberg, Caves and Frazer (2015)."""

    panel: Panel
    instruments: Array

    @classmethod
    def of(cls, law: LawOfMotion, instruments: Array) -> Levels:
        """With the instruments made orthonormal, Σ w Z Z' = I, which drops any that are redundant."""
        return cls(law.panel, law.intercepts.orthonormal(instruments))

    def residuals(self, law: Law) -> Array:
        return law.innovation

    def moments(self, law: Law) -> Array:
        return (self.panel.weights * self.residuals(law)) @ self.instruments

    def jacobian(self, law: Law, cells: Array) -> Array:
        """ξ_t rises one for one with ω_t, and falls with ω_t-1 by the slope of the law."""
        panel = self.panel
        slopes = np.column_stack([panel.weights, -panel.weights * law.slopes])
        return _by_cell(slopes, np.column_stack([cells[panel.now], cells[panel.before]]), cells) @ self.instruments

    def along(self, law: Law, columns: Array) -> Array:
        total = np.zeros((self.instruments.shape[1], columns.shape[1]))
        for pairs in blocks(len(self.instruments)):
            now, before = (np.take(columns, rows[pairs], axis=0) for rows in (self.panel.now, self.panel.before))
            total += self._along(law, pairs, now, before)
        return total

    def _along(self, law: Law, pairs: slice, now: Array, before: Array) -> Array:
        return cross(self.instruments[pairs], self.panel.weights[pairs], now - law.slopes[pairs, None] * before)

    def contributions(self, law: Law) -> Array:
        panel = self.panel
        return panel.by_firm(panel.weights * self.residuals(law), self.instruments, panel.now)


class NormalEquations(Levels):
    """E[H(ω_i,t-1) ξ_it] = 0: the law's own terms are the instruments, so that it is fitted by least squares."""

    def jacobian(self, law: Law, cells: Array) -> Array:
        """These instruments move with ω_t-1 too."""
        panel = self.panel
        innovations = _by_cell((panel.weights * law.innovation)[:, None], cells[panel.before, None], cells)
        return super().jacobian(law, cells) + innovations @ law.regressors.derivatives

    def _along(self, law: Law, pairs: slice, now: Array, before: Array) -> Array:
        innovations = self.panel.weights[pairs] * law.innovation[pairs]
        return super()._along(law, pairs, now, before) + cross(law.regressors.derivatives[pairs], innovations, before)


def _by_cell(values: Array, places: Array, cells: Array) -> sparse.csc_array:
    """A matrix with a row for each cell and a column for each pair, which has these values in these places."""
    starts = np.arange(0, values.size + 1, values.shape[1])
    return sparse.csc_array((values.ravel(), places.ravel(), starts), (cells.max() + 1, len(values)))


def in_differences(panel: Panel, instruments: Array) -> Array:
    """A for the moments E[Z_it (ξ_it - ξ_i,t-1)] = 0 of Arellano and Bond (1991), in which a permanent effect cancels.

    `instruments` has a row for each pair. Those of a firm's first pair, which has no difference, are not used.
    """
    earlier_pair = earlier_pairs(panel)
    later = np.flatnonzero(earlier_pair >= 0)
    earlier = earlier_pair[later]
    # W⁻¹D'W has two entries in the column of each later pair.
    entries = np.column_stack([np.ones(len(later)), -panel.weights[later] / panel.weights[earlier]])
    starts = np.append(0, 2 * np.cumsum(earlier_pair >= 0))
    places = np.column_stack([later, earlier])
    return sparse.csc_array((entries.ravel(), places.ravel(), starts), (len(instruments),) * 2) @ instruments


def earlier_pairs(panel: Panel, count: int = 1) -> Array:
    """The position of the firm's pair so many periods before each pair, or -1."""
    positions = np.full(len(panel.y) + 1, -1)
    positions[panel.now] = np.arange(len(panel.now))
    return positions[panel.back(count)]
