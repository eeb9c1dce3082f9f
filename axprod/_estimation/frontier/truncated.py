"""A normal that is cut off at zero: the density exp(b u - a u² / 2 - K) on u ≥ 0.

With s = a^(-1/2) and t = b s, its log mass is K = log(s √2π) + t² / 2 + log Φ(t). The derivatives of K in b are the
cumulants of u.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ..._arrays import Array

_LOG_ROOT = np.log(2 * np.pi) / 2
# Below this t the usual formulas for the cumulants lose their digits, and a continued fraction takes over.
_FAR_TAIL = -8.0


@dataclass(frozen=True)
class Truncated:
    """`linear` is b, and `precision` is a."""

    linear: Array
    precision: Array

    @cached_property
    def sd(self) -> Array:
        """Before the cut."""
        return 1 / np.sqrt(self.precision)

    @cached_property
    def ratio(self) -> Array:
        return self.linear * self.sd

    @cached_property
    def _log_tail(self) -> Array:
        return log_ndtr(self.ratio)

    @cached_property
    def _log_mills(self) -> Array:
        return self._log_tail + self.ratio * self.ratio / 2 + _LOG_ROOT

    @property
    def log_mass(self) -> Array:
        return np.log(self.sd) + self._log_mills

    def cumulants(self) -> tuple[Array, Array, Array, Array]:
        """The first four."""
        hazard = np.exp(-self._log_mills)
        mean = self.ratio + hazard
        square = mean * mean
        variance = 1 - hazard * mean
        third = hazard * (square - variance)
        fourth = hazard * (mean * (3 * variance - square) - third)
        if (far := self.ratio < _FAR_TAIL).any():
            mean[far], variance[far], third[far], fourth[far] = _in_the_tail(-self.ratio[far])
        unit = self.sd * self.sd
        return mean * self.sd, variance * unit, third * unit * self.sd, fourth * unit * unit

    def take(self, rows: Any) -> Truncated:
        return Truncated(self.linear[rows], self.precision[rows])

    def mean_exp(self, factor: Array | float) -> Array:
        """E exp(-factor u), as in Battese and Coelli (1988)."""
        return np.minimum(np.exp(Truncated(self.linear - factor, self.precision)._log_mills - self._log_mills), 1.0)

    def above(self, values: Array) -> Array:
        """The chance that u exceeds the values."""
        return np.exp(log_ndtr(self.ratio - values / self.sd) - self._log_tail)

    def exceeded(self, chance: float) -> Array:
        """The value that u exceeds with this chance, as in Horrace and Schmidt (1996)."""
        return self.sd * np.maximum(self.ratio - ndtri_exp(np.log(chance) + self._log_tail), 0)


def _in_the_tail(distance: Array) -> tuple[Array, Array, Array, Array]:
    """Cumulants at t = -distance. Each moment over the one before is r_k = k / (distance + r_(k+1))."""
    ratios = [np.zeros(distance.shape)]
    for k in range(24, 0, -1):
        ratios.append(k / (distance + ratios[-1]))
    first, second, third, fourth = np.cumprod(ratios[:-5:-1], axis=0)
    variance = second - first**2
    skew = third - 3 * first * second + 2 * first**3
    return first, variance, skew, fourth - 4 * first * skew - 6 * first**2 * variance - first**4 - 3 * variance**2
