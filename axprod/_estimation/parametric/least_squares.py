"""A Cobb-Douglas or a translog (Christensen, Jorgenson and Lau 1973), by weighted least squares in logs:

    y = α + Σ_k β_k x_k + Σ_j≤k β_jk x_j x_k + z'γ + u.

The covariance is the sandwich, times N / (N - 1) × (n - 1) / (n - k) for N units, n rows and k coefficients. That is
HC1 without groups and CR1 with them, as in Stata. The bootstrap is the wild one by firm.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._arrays import Array
from ..._errors import InputError
from ..._surface.polynomial import LogPolynomial, monomials, powers
from ..._surface.terms import Monomials
from ..level import levelled
from ..noise import absorbed_shrinkage
from ..projection import Projection, least_squares, least_squares_influence
from ..sample import Sample, Technology, loggable
from ..sampling.absorbed import absorbed_errors
from ..sampling.draws import Draw, WildRefit
from ..sampling.error import Linearised, SamplingError, root_of


def polynomial_terms(sample: Sample, order: int) -> tuple[Array, Array]:
    """The polynomial's exponents, and its terms followed by the controls."""
    exponents = powers(sample.x.shape[1], order)
    terms = np.hstack([monomials(np.log(sample.x), exponents), sample.controls])
    if Projection(terms[:, :0], sample.weights, sample.absorbed).orthonormal(terms).shape[1] < terms.shape[1]:
        raise InputError(
            "In logs, a term is a combination of the others and the controls, so least squares has no single "
            "answer. Drop an input or a control, or use form='cobb_douglas'."
        )
    return exponents, terms


class LeastSquares:
    """`columns` are the polynomial's terms and then the controls, net of the constant and the absorbed terms."""

    def __init__(self, whole: Sample, order: int) -> None:
        self.whole = whole
        self.rows = np.flatnonzero(loggable(whole))
        sample = whole.take(self.rows)
        self.sample = sample
        self.exponents, self.terms = polynomial_terms(sample, order)
        self.within = Projection(self.terms[:, :0], sample.weights, sample.absorbed)
        self.columns = self.within.residuals(self.terms)

    def solve(self, logs: Array) -> tuple[Array, Array]:
        """The coefficients and the residuals, for these log outputs."""
        within = self.within.residuals(logs)
        coefficients = least_squares(self.columns, self.sample.weights, within)
        return coefficients, within - self.columns @ coefficients

    def technology(self, logs: Array) -> Technology:
        coefficients, residuals = self.solve(logs)
        size = len(self.exponents)
        rest = logs - self.terms @ coefficients
        constant = float(np.average(rest, weights=self.sample.weights))
        absorbed = self.within.absorbed(rest[:, None] - constant)[:, 0] if self.sample.sizes else np.zeros(0)
        polynomial = LogPolynomial(self.exponents, coefficients[:size], constant)
        fitted = self.terms[:, :size] @ coefficients[:size] + constant
        sample = replace(self.sample, y=np.exp(logs))
        return levelled(sample, polynomial, fitted, coefficients[size:], absorbed, residuals)

    def errors(self, logs: Array) -> Array:
        """The residuals, with a row for each equation."""
        return self.solve(logs)[1][None]

    def log_likelihood(self, logs: Array) -> float:
        """Under normal errors whose variance is inversely proportional to the weight."""
        errors = self.errors(logs)
        weights = self.sample.weights
        equations, rows = errors.shape
        spread = np.linalg.slogdet(2 * np.pi * np.exp(1) * (errors * weights) @ errors.T / rows + 1e-300)[1]
        return float(equations * np.log(weights).sum() - rows * spread) / 2

    def influence(self, logs: Array) -> Array:
        """What each unit adds to the error in the coefficients."""
        return least_squares_influence(self.columns, self.sample.weights, self.solve(logs)[1], self.sample.clusters)

    @cached_property
    def linearised(self) -> Linearised:
        sample = self.sample
        logs = np.log(sample.y)
        residuals = self.solve(logs)[1]
        weights = sample.weights
        groups = sample.clusters
        means = weights @ self.terms / weights.sum()
        units = len(np.unique(groups))
        rows = len(logs)
        small_sample = np.sqrt(units / (units - 1) * (rows - 1) / (rows - len(means) - 1)) * absorbed_shrinkage(sample)

        of_slopes = self.influence(logs)
        ratios = np.exp(residuals)
        of_level = np.bincount(groups, weights * (ratios / (weights @ ratios) - 1 / weights.sum())) - of_slopes @ means
        # The intercept is that of mean log output, so it lacks the error in the smearing factor.
        of_intercept = np.bincount(groups, weights * residuals) / weights.sum() - of_slopes @ means

        size = len(means) + 1
        error = SamplingError(
            shift=np.zeros(size),
            influence=small_sample * np.column_stack([of_slopes, of_level]),
            pooled=np.zeros((size, size)),
            units=units,
            absorbed=absorbed_errors(sample, weights, self.terms.T, residuals),
        )
        of_params = small_sample * np.column_stack([of_intercept, of_slopes])
        shapes = {"coefficients": root_of(of_params.T @ of_params)}
        return Linearised(self.technology(logs), Monomials(self.exponents), error, shapes)

    def draw(self) -> Draw:
        logs = np.log(self.sample.y)
        return WildRefit(partial(self._refit, logs, self.solve(logs)[0]), self.whole.drawn_units)

    def _refit(self, logs: Array, coefficients: Array, signs: Array) -> Technology:
        residuals = self.within.residuals(logs) - self.columns @ coefficients
        return self.technology(logs + (signs[self.rows] - 1) * residuals)
