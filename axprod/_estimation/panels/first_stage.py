"""The first stage, which separates the noise in output from what the firm knew."""

from __future__ import annotations

from dataclasses import dataclass
from math import comb

import numpy as np

from ..._arrays import Array
from ..._surface.polynomial import monomials, powers
from ..projection import Projection, standardised
from .lags import Panel

# The polynomial's degree is the best of these by Akaike's criterion.
_DEGREES = (2, 3, 4)
# It has at most this many terms and values, and at least this many rows a term.
_MOST_TERMS = 130
_MOST_VALUES = 4e7
_ROWS_PER_TERM = 15


@dataclass(frozen=True)
class FirstStage:
    """Each row's `noise` in log output, which is a residual from `projection` on a polynomial of this `degree`."""

    noise: Array
    projection: Projection | None = None
    degree: int = 0

    def passed_on(self, columns: Array) -> Array:
        """How each row's noise moves weighted sums of clean output, through the error in the polynomial."""
        if self.projection is None:
            return np.zeros_like(columns)
        basis = self.projection.basis
        passed = basis @ (basis.T @ columns)
        passed *= (self.projection.weights * self.noise)[:, None]
        return passed


def by_proxy(panel: Panel, degree: int | None) -> FirstStage:
    """Given the inputs, the proxy reveals productivity, so what they leave of output is noise."""
    assert panel.sample.proxy is not None
    return _regress(panel, np.column_stack([panel.x, np.log(panel.sample.proxy)]), panel.y, degree)


def by_shares(panel: Panel, degree: int | None) -> FirstStage:
    """A flexible input's share of revenue is its elasticity, a function of the inputs, divided by the noise."""
    assert panel.sample.shares is not None
    return _regress(panel, panel.x, -np.log(panel.sample.shares).mean(axis=1), degree, with_controls=False)


def _regress(panel: Panel, values: Array, target: Array, degree: int | None, with_controls: bool = True) -> FirstStage:
    sample = panel.sample
    rows, variables = values.shape
    values = standardised(values)
    most = min(_MOST_TERMS, _MOST_VALUES / rows, rows / _ROWS_PER_TERM)
    degrees = [degree] if degree else [k for k in _DEGREES if comb(variables + k, k) <= most] or [1]
    controls, categories = (sample.controls, sample.absorbed) if with_controls else (values[:, :0], None)

    def stage(degree: int) -> FirstStage:
        terms = monomials(values, powers(variables, degree))
        projection = Projection(np.hstack([terms, controls]) if controls.size else terms, sample.weights, categories)
        return FirstStage(projection.residuals(target), projection, degree)

    def akaike(found: FirstStage) -> float:
        squares = sample.weights @ found.noise**2 + 1e-12 * rows
        return float(rows * np.log(squares) + 2 * comb(variables + found.degree, variables))

    return min(map(stage, degrees), key=akaike)
