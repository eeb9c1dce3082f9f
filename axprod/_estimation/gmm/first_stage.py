"""The first stage, which separates the noise ε in output from what the firm knew.

With a proxy m that rises with productivity (Ackerberg, Caves and Frazer 2015),

    y = Φ(x, m) + z'δ + ε.

With the revenue share s of a flexible input (Gandhi, Navarro and Rivers 2020),

    -log s = Φ(x) + τ_t + ε.

Φ is a polynomial, fitted by least squares. Three things depart from the sources. The shares have period effects τ.
Unless it is given, the degree is chosen by Akaike's criterion. And with shares the polynomial is for the log of the
elasticity and only yields ε; the elasticity itself comes from the surface (see `shares`).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from ..._arrays import Array, Latest
from ..._surface.polynomial import monomials, powers
from ..products import blocks, lengths_of, multiplied_in_place, squares
from ..projection import Projection, standardised, whitening
from ..settings import Correction
from .panel import Panel

# The polynomial's degree is the best of these by Akaike's criterion.
_DEGREES = (2, 3, 4)
# It has at most this many terms and values, and at least this many rows a term.
_MOST_TERMS = 130
_MOST_VALUES = 4e7
_ROWS_PER_TERM = 15


@dataclass(frozen=True)
class FirstStage:
    """Each row's `noise` in log output, which is a residual from `projection` on a polynomial of this `degree`.

    A correction without a first stage has no projection, and leaves the noise in productivity.
    """

    noise: Array
    projection: Projection | None = None
    degree: int = 0

    @property
    def basis(self) -> Array:
        """The regressors, orthonormal under the weights."""
        return np.empty((len(self.noise), 0)) if self.projection is None else self.projection.basis

    def influence(self, panel: Panel) -> Array:
        """What each firm (a row) adds to the error in the coefficients of the `basis`: Σ_t w_it ε_it b_it."""
        return self._latest(lambda: panel.by_firm(panel.sample.weights * self.noise, self.basis), panel)

    @cached_property
    def _latest(self) -> Latest:
        return Latest()


def first_stage(panel: Panel, correction: Correction, degree: int | None) -> FirstStage:
    if not correction.has_first_stage:
        return without_first_stage(panel)
    if correction.kind == "shares":
        return by_shares(panel, degree)
    return by_proxy(panel, degree, correction.proxy_is_input)


def without_first_stage(panel: Panel) -> FirstStage:
    return FirstStage(np.zeros(len(panel.y)))


def by_proxy(panel: Panel, degree: int | None, is_input: bool = False) -> FirstStage:
    """Given the inputs, the proxy reveals productivity, so what they leave of output is noise.

    The demand for the proxy may shift with the drivers. If it is an input, the instruments are there to shift it too.
    """
    sample = panel.sample
    assert sample.proxy is not None
    variables = np.column_stack([panel.x, panel.instruments if is_input else np.log(sample.proxy)])
    shifters = panel.shifters if sample.trend is None else np.hstack([panel.shifters, _trending(panel, variables)])
    return _regress(panel.y, variables, shifters, sample.absorbed, sample.weights, degree)


def by_shares(panel: Panel, degree: int | None) -> FirstStage:
    """A flexible input's share of revenue is its elasticity, a function of the inputs, divided by the noise.

    What moves all shares in a period is not noise. Taken for it, a rise in markups would pass for falling productivity.
    """
    sample = panel.sample
    assert sample.shares is not None
    target = -np.log(sample.shares).mean(axis=1)
    periods = None if sample.calendar is None else np.unique(sample.calendar, return_inverse=True)[1][:, None]
    return _regress(target, panel.x, _trending(panel, panel.x), periods, sample.weights, degree)


def _trending(panel: Panel, variables: Array) -> Array:
    """If inputs are augmented: time, and it times a quadratic. A wrong rate then stays in what the stage explains."""
    if panel.sample.trend is None:
        return variables[:, :0]
    terms = monomials(standardised(variables), powers(variables.shape[1], 2))
    return standardised(panel.sample.trend)[:, None] * np.column_stack([np.ones(len(terms)), terms])


def _regress(
    target: Array, variables: Array, controls: Array, categories: Array | None, weights: Array, degree: int | None
) -> FirstStage:
    rows, count = variables.shape
    variables = standardised(variables)
    most_terms = min(_MOST_TERMS, _MOST_VALUES / rows, rows / _ROWS_PER_TERM)
    degrees = [degree] if degree is not None else [k for k in _DEGREES if comb(count + k, k) <= most_terms] or [1]
    exponents = powers(count, degrees[-1])
    columns = np.empty((rows, controls.shape[1] + len(exponents)))
    for some in blocks(rows):
        columns[some] = np.hstack([controls[some], monomials(variables[some], exponents)])
    # Terms come in the order of their degrees, so a lower degree has the first so many columns.
    widths = [controls.shape[1] + comb(count + k, k) - 1 for k in degrees]
    projection = Projection(columns[:, :0], weights, categories)
    lengths = lengths_of(columns, weights)
    net = projection.residuals_in_place(columns)
    gram = squares(net, weights)
    # Each root makes the first so many columns orthonormal, and leaves out the rest.
    roots = [np.pad(whitening(gram[:k, :k], lengths[:k]), [(0, len(gram) - k), (0, 0)]) for k in widths]
    best = _by_akaike(projection.residuals(target), net, roots, widths, weights)
    projection = projection.with_basis(multiplied_in_place(net, roots[best]))
    return FirstStage(projection.residuals(target), projection, degrees[best])


def _by_akaike(target: Array, columns: Array, roots: list[Array], widths: list[int], weights: Array) -> int:
    """The position of the best among the regressions on `columns @ root`, which have so many coefficients."""
    sums = (weights * target) @ columns
    explained = np.array([np.sum((sums @ root) ** 2) for root in roots])
    unexplained = np.maximum(weights @ target**2 - explained, 0) + 1e-12 * len(target)
    return int(np.argmin(len(target) * np.log(unexplained) + 2 * np.array(widths)))
