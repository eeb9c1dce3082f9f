"""A Cobb-Douglas or a translog by least squares in logs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ..._errors import InputError
from ..._surface.polynomial import LogPolynomial, monomials, powers
from ..panels.controls import levelled
from ..panels.lags import loggable
from ..projection import Projection, least_squares
from ..sample import Sample, Technology


class LeastSquares:
    """`columns` are the polynomial's terms and then the controls, net of the constant and the absorbed terms."""

    def __init__(self, whole: Sample, order: int) -> None:
        self.rows = np.flatnonzero(loggable(whole))
        self.sample = sample = whole.take(self.rows)
        self.exponents = powers(sample.x.shape[1], order)
        self.terms = np.hstack([monomials(np.log(sample.x), self.exponents), sample.controls])
        self.within = Projection(self.terms[:, :0], sample.weights, sample.absorbed)
        self.columns = self.within.residuals(self.terms)
        if self.within.orthonormal(self.terms).shape[1] < self.terms.shape[1]:
            raise InputError(
                "In logs, a term is a combination of the others and the controls, so least squares has no single "
                "answer. Drop an input or a control, or use form='cobb_douglas'."
            )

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
