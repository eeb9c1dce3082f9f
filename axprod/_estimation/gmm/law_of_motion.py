"""The law of motion of productivity, which is linear in its coefficients β:

    ω_it = H(ω_i,t-1)'β + c_it'δ + ξ_it.

H is made of *terms*. The first is a polynomial in last period's productivity, as in Olley and Pakes (1996). Last
period's drivers follow, as in De Loecker (2013), and last of all the two terms of `survival`. The
intercepts c are a constant and the controls of both periods, so that the moments do not depend on the controls'
effects if the law is linear. They are partialled out once (Frisch, Waugh and Lovell).

**The probability that a firm survives** enters it when exit is corrected for (Olley and Pakes 1996).

A firm stays if its next productivity clears a threshold that depends on its state. Among survivors the innovation then
has a mean, which is a function of the probability P of staying alone:

    E[ξ_it | the firm stays] = g(P_i,t-1),        P = Φ(v),        v = V'α.

V is a quadratic in the inputs and the proxy, the drivers, and an effect for each period; α is a probit's. g is a
quadratic in the inverse Mills ratio φ(v) / Φ(v), and is linear in it if ξ is normal. The source takes a polynomial in P
and productivity together. Ours is additive, which is exact if ξ is independent of last period's productivity.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import log_ndtr

from ..._arrays import Array, covariance_of
from ..._surface.polynomial import monomials, powers
from ..linear import Projection, cross, inverse_of, squares, standardised
from .panel import Panel

# A normal prior of this precision on the standardised coefficients keeps them finite if some kind of firm never exits.
_RIDGE = 0.25
_STEPS = 30
# If there are more periods than this, the model of survival has no period effects.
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


class Term(Protocol):
    def __call__(self, lagged: Array) -> tuple[Array, Array]:
        """Columns of H, with a row for each pair, and their derivatives with respect to `lagged` productivity."""


@dataclass(frozen=True)
class Polynomial:
    """The powers of last period's productivity, which is standardised for the sake of rounding."""

    degree: int

    def __call__(self, lagged: Array) -> tuple[Array, Array]:
        sd = lagged.std() + 1e-12
        standardised = (lagged - lagged.mean()) / sd
        raised = np.ones((len(lagged), self.degree + 1), order="F")
        for power in range(self.degree):
            raised[:, power + 1] = raised[:, power] * standardised
        exponents = np.arange(1, self.degree + 1)
        return raised[:, 1:], raised[:, :-1] * (exponents / sd)


@dataclass(frozen=True)
class Known:
    """Columns that do not depend on productivity."""

    columns: Array

    def __call__(self, lagged: Array) -> tuple[Array, Array]:
        return self.columns, np.zeros_like(self.columns)


@dataclass(frozen=True)
class Regressors:
    """The two sides of the law for one series of productivity, with a row for each pair.

    `terms` is H and `derivatives` is ∂H/∂ω_t-1. `net` has ω_t and then H, both net of the intercepts.
    """

    terms: Array
    derivatives: Array
    net: Array
    weights: Array

    @property
    def net_current(self) -> Array:
        return self.net[:, 0]

    @property
    def net_terms(self) -> Array:
        return self.net[:, 1:]

    @cached_property
    def gram(self) -> Array:
        """Σ w H H'."""
        return squares(self.net_terms, self.weights)

    @cached_property
    def inverse(self) -> Array:
        return inverse_of(self.gram)

    def least_squares(self) -> Array:
        return (self.inverse @ cross(self.net_terms, self.weights, self.net[:, :1]))[:, 0]

    def fitted(self, coefficients: Array) -> Law:
        expected = self.terms @ coefficients
        innovation = self.net_current - self.net_terms @ coefficients
        slopes = self.derivatives @ coefficients
        return Law(self, coefficients, expected, innovation, slopes)


@dataclass(frozen=True)
class Law:
    """The law at some β. For each pair: the `expected` productivity H'β, the `innovation` ξ, and the slope of h."""

    regressors: Regressors
    coefficients: Array
    expected: Array
    innovation: Array
    slopes: Array


@dataclass(frozen=True)
class LawOfMotion:
    panel: Panel
    intercepts: Projection
    terms: tuple[Term, ...]
    survival: Survival | None = None

    @classmethod
    def of(cls, panel: Panel, degree: int, further: tuple[Term, ...] = ()) -> LawOfMotion:
        sample = panel.sample
        controls = np.hstack([sample.controls[panel.now], sample.controls[panel.before]])
        intercepts = Projection(controls, panel.weights, sample.categories[panel.now])
        terms = [Polynomial(degree), *further]
        if sample.drivers is not None:
            terms.append(Known(panel.drivers[panel.before]))
        if sample.exits is None:
            return cls(panel, intercepts, tuple(terms))
        survival = Survival.of(panel)
        return cls(panel, intercepts, (*terms, Known(survival.terms)), survival)

    @cached_property
    def known(self) -> Projection:
        """On the terms that do not depend on productivity, for values that are net of the intercepts."""
        columns = [term.columns for term in self.terms if isinstance(term, Known)]
        net = self.intercepts.residuals(np.hstack(columns)) if columns else self.panel.x[self.panel.now, :0]
        return Projection(net, self.panel.weights)

    def net(self, values: Array) -> Array:
        """What the intercepts and the known terms leave."""
        net = self.intercepts.residuals(values)
        return self.known.residuals(net) if self.known.basis.size else net

    def regressors(self, productivity: Array) -> Regressors:
        current = productivity[self.panel.now]
        lagged = productivity[self.panel.before]
        evaluated = [term(lagged) for term in self.terms]
        both = np.vstack([current, *(values.T for values, _ in evaluated)]).T
        derivatives = np.vstack([derivatives.T for _, derivatives in evaluated]).T
        return Regressors(both[:, 1:], derivatives, self.intercepts.residuals(both), self.panel.weights)
