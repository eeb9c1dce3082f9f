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

from ..._arrays import Array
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

    def jacobian(self, law: Law) -> Array:
        """∂m/∂ω, with a row for each row of the panel and a column for each moment."""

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

    def jacobian(self, law: Law) -> Array:
        """ξ_t rises one for one with ω_t, and falls with ω_t-1 by the slope of the law."""
        panel = self.panel
        jacobian = np.zeros((len(panel.y), self.instruments.shape[1]))
        weighted = self.instruments * panel.weights[:, None]
        jacobian[panel.now] = weighted
        weighted *= law.slopes[:, None]
        jacobian[panel.before] -= weighted
        return jacobian

    def contributions(self, law: Law) -> Array:
        panel = self.panel
        return panel.by_firm(panel.weights * self.residuals(law), self.instruments, panel.now)


class NormalEquations(Levels):
    """E[H(ω_i,t-1) ξ_it] = 0: the law's own terms are the instruments, so that it is fitted by least squares."""

    def jacobian(self, law: Law) -> Array:
        """These instruments move with ω_t-1 too."""
        panel = self.panel
        jacobian = super().jacobian(law)
        jacobian[panel.before] += law.regressors.derivatives * (panel.weights * law.innovation)[:, None]
        return jacobian
