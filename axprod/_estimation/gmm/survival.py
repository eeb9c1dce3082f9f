"""The probability that a firm survives, and its place in the law of motion (Olley and Pakes 1996).

A firm stays if its next productivity clears a threshold that depends on its state. Among survivors the innovation then
has a mean, which is a function of the probability P of staying alone:

    E[ξ_it | the firm stays] = g(P_i,t-1),        P = Φ(v),        v = V'α.

V is a quadratic in the inputs and the proxy, the drivers, and an effect for each period; α is a probit's. g is a
quadratic in the inverse Mills ratio φ(v) / Φ(v), and is linear in it if ξ is normal. The source takes a polynomial in P
and productivity together. Ours is additive, which is exact if ξ is independent of last period's productivity.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from ..._arrays import Array, covariance_of
from ..._surface.polynomial import monomials, powers
from ..products import cross
from ..projection import standardised
from .panel import Panel

# A prior of this precision on standardised coefficients keeps them finite where some kind of firm never leaves.
_RIDGE = 0.25
_STEPS = 30
# With more periods than this, they share one effect.
_MOST_PERIODS = 60


def mills(index: Array) -> Array:
    return np.exp(-(index**2) / 2 - log_ndtr(index)) / np.sqrt(2 * np.pi)


def probit(columns: Array, stays: Array, weights: Array) -> tuple[Array, Array, Array]:
    """By Newton's method: the coefficients, their inverse information, and each row's weighted score for its index."""
    signs = np.where(stays, 1.0, -1.0)
    coefficients = np.zeros(columns.shape[1])
    for _ in range(_STEPS):
        index = signs * (columns @ coefficients)
        ratios = mills(index)
        scores = weights * signs * ratios
        information = cross(columns, weights * ratios * (ratios + index), columns)
        inverse = covariance_of(information + _RIDGE * np.eye(len(coefficients)))
        step = inverse @ (scores @ columns - _RIDGE * coefficients)
        coefficients = coefficients + step
        if np.abs(step).max() < 1e-9:
            break
    return coefficients, inverse, scores


@dataclass(frozen=True)
class Survival:
    """For each pair: the `columns` V and the `index` v of its earlier row. `influence` is each firm's on α.

    `selective` marks the pairs whose earlier period has both exits and survivors. The others have no such term.
    """

    columns: Array
    index: Array
    selective: Array
    influence: Array

    @classmethod
    def of(cls, panel: Panel) -> Survival:
        sample = panel.sample
        assert sample.exits is not None and sample.calendar is not None
        periods = np.unique(sample.calendar, return_inverse=True)[1]
        periods = periods if periods.max() < _MOST_PERIODS else 0 * periods
        mixed = (np.bincount(periods, sample.exits == 1) > 0) & (np.bincount(periods, sample.exits == 0) > 0)
        at_risk = mixed[periods] & (sample.exits >= 0)
        states = panel.x if sample.proxy is None else np.column_stack([panel.x, np.log(sample.proxy)])
        polynomial = standardised(monomials(standardised(states), powers(states.shape[1], 2)))
        columns = np.hstack([np.eye(len(mixed))[:, mixed][periods], polynomial, panel.drivers])
        coefficients, inverse, scores = probit(columns, sample.exits == 0, sample.weights * at_risk)
        earlier = columns[panel.before]
        influence = panel.by_firm(scores, columns) @ inverse
        return cls(earlier, earlier @ coefficients, mixed[periods[panel.before]], influence)

    @property
    def terms(self) -> Array:
        ratios = mills(self.index) * self.selective
        return np.column_stack([ratios, ratios**2])

    @property
    def slopes(self) -> Array:
        """Of the terms, in the index."""
        ratios = mills(self.index) * self.selective
        slope = -ratios * (ratios + self.index)
        return np.column_stack([slope, 2 * ratios * slope])
