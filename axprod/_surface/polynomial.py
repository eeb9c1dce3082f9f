"""Polynomials, and the parametric surface whose log output is one in the logs of the inputs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import comb

from .._arrays import Array, Integers, in_chunks
from .kinds import PRODUCTION, Kind


def powers(variables: int, degree: int) -> Array:
    """The exponents of a polynomial's terms, a row each, by rising degree and without the constant."""
    picks = (pick for k in range(1, degree + 1) for pick in combinations_with_replacement(range(variables), k))
    rows = [np.bincount(pick, minlength=variables) for pick in picks]
    return np.array(rows, int).reshape(len(rows), variables)


def monomials(values: Array, exponents: Array) -> Array:
    """A column for each row of exponents."""
    values = np.asfortranarray(values)
    terms = np.empty((len(values), len(exponents)), order="F")
    known: dict[tuple[int, ...], Array | float] = {(): 1.0}

    def product(factors: tuple[int, ...], out: Array | None = None) -> Array | float:
        """Each is an earlier one times its last factor."""
        if factors not in known:
            known[factors] = np.multiply(product(factors[:-1]), values[:, factors[-1]], out=out)
        elif out is not None:
            out[:] = known[factors]
        return known[factors]

    for column, row in zip(terms.T, exponents.tolist(), strict=True):
        product(tuple(variable for variable, power in enumerate(row) for _ in range(power)), column)
    # `product` refers to itself, so what it knows would keep the terms in memory until the next collection.
    known.clear()
    return terms


@dataclass(frozen=True)
class LogPolynomial:
    """A Cobb-Douglas, a translog or beyond. It need not keep any axiom, and is NaN where an input is zero.

    `constant` is the polynomial's, and `level` the log of the factor that turns its output into a mean. For several
    outputs it is minus the log of a distance function: the log of the fitted outputs over the given ones.
    """

    exponents: Integers
    coefficients: Array
    constant: float = 0.0
    level: float = 0.0
    kind: Kind = PRODUCTION

    def derivative(self, logs: Array, *by: int) -> Array:
        """Of log output, with respect to these log inputs in turn."""
        exponents = self.exponents.copy()
        coefficients = self.coefficients
        for variable in by:
            coefficients = coefficients * exponents[:, variable]
            exponents[:, variable] = np.maximum(exponents[:, variable] - 1, 0)
        return in_chunks(lambda rows: monomials(rows, exponents) @ coefficients, logs)

    def elasticities(self, logs: Array) -> Array:
        return np.column_stack([self.derivative(logs, k) for k in range(logs.shape[1])])

    def hessian(self, logs: Array) -> Array:
        """Of log output in the log inputs; a matrix for each row."""
        inputs = range(logs.shape[1])
        return np.array([[self.derivative(logs, j, k) for j in inputs] for k in inputs]).T

    def output(self, x: Array) -> Array:
        found = np.exp(np.clip(self.derivative(positive_logs(x)) + self.constant + self.level, -600, 600))
        return found * self.kind.size(x)

    def gradient(self, x: Array) -> Array:
        slopes = self.kind.with_size(self.elasticities(positive_logs(x)), x)
        return slopes * (self.output(x)[:, None] / np.where(x > 0, x, np.nan))

    def times(self, factor: float) -> LogPolynomial:
        return replace(self, level=self.level + float(np.log(factor)))

    def rescaling(self, units: Array) -> Array:
        """The matrix that turns the constant and the coefficients into those for inputs multiplied by `units`."""
        exponents = np.vstack([0 * self.exponents[:1], self.exponents])
        excess = np.maximum(exponents - exponents[:, None], 0)
        return np.prod(comb(exponents, exponents[:, None]) * (-np.log(units)) ** excess, axis=2)


def positive_logs(x: Array) -> Array:
    """NaN in each row that has a zero."""
    return np.log(np.where((x > 0).all(axis=1, keepdims=True), x, np.nan))
