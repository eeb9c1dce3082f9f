"""The first stage, which separates the noise ε in output from what the firm knew.

With a proxy m that rises with productivity (Ackerberg, Caves and Frazer 2015),

    y = Φ(x, m) + z'δ + ε.

With the revenue share s of a flexible input (Gandhi, Navarro and Rivers 2020),

    -log s = Φ(x) + τ_t + ε.

Φ is a polynomial, fitted by least squares. Three things depart from the sources. The shares have period effects τ.
Unless it is given, the degree is chosen by Akaike's criterion. And with shares the polynomial is for the log of the
elasticity and only yields ε; the elasticity itself comes from the surface (see `shares`).

**Share equations** are the first-order conditions of flexible inputs (Gandhi, Navarro and Rivers 2020).

A firm that takes prices as given sets input k so that its share of revenue is

    log s_k = log e_k(x) + log E[exp ε] - ε,

where e_k = ∂f/∂x_k is its elasticity. These are fitted by weighted least squares, together with the moments. The source
fits a polynomial to e_k and integrates it; here e_k is the surface's own, so the axioms hold.
It comes from `copies` of the cells.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from math import comb

import numpy as np
from scipy import sparse

from ..._arrays import Array, Latest
from ..._surface.polynomial import monomials, powers
from ..linear import Projection, blocks, lengths_of, multiplied_in_place, squares, standardised, sums_by, whitening
from ..noise import bounded_exp, estimate_noise, mean_exp
from ..sample import slopes_of
from ..settings import Correction
from .panel import Panel

# The degree of the first stage's polynomial is the best of these by Akaike's criterion.
_DEGREES = (2, 3, 4)
# That polynomial has at most this many terms, its design matrix at most this many entries, and each term at least this
# many rows.
_MOST_TERMS = 130
_MOST_VALUES = 4e7
_ROWS_PER_TERM = 15

_LEAST_ELASTICITY = 1e-6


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


def _elasticities(logs: Array) -> Array:
    """A row for each flexible input, from log output with a row for each copy."""
    return np.maximum(slopes_of(logs), _LEAST_ELASTICITY)


@dataclass(frozen=True)
class ShareEquations:
    """Σ_k `precision`_k Σ w (`target`_k - log e_k)². There may be none.

    The `target` has a row for each flexible input. It is what was `observed`, log s - log E[exp ε], less what the
    elasticity of each row's cell misses of the row's own. `cells` is the cell of each row, or None if they are the
    same. Arguments `logs` and `columns` have a first axis for the copies, and a second for the cells.
    """

    panel: Panel
    noise: Array
    cells: Array | None
    observed: Array
    target: Array
    precision: Array

    @classmethod
    def of(cls, panel: Panel, noise: Array, cells: Array | None) -> ShareEquations:
        """With no weight until the variance is measured."""
        sample = panel.sample
        observed = np.empty((0, len(panel.y)))
        if sample.shares is not None:
            observed = np.log(sample.shares.T / mean_exp(noise, sample.weights))
        return cls(panel, noise, cells, observed, observed, np.zeros(len(observed)))

    def _at_rows(self, values: Array) -> Array:
        return values if self.cells is None else values[:, self.cells]

    def residuals(self, logs: Array) -> Array:
        return self.target - self._at_rows(np.log(_elasticities(logs)))

    @cached_property
    def _by_cell(self) -> tuple[Array, Array, Array]:
        """Each cell's weight and mean target, and the sum of squares within cells, which no surface changes."""
        weights = self.panel.sample.weights
        if self.cells is None:
            return weights, self.target, np.zeros(len(self.target))
        mass = np.bincount(self.cells, weights)
        means = sums_by(self.cells, weights, self.target.T, len(mass)).T / mass
        return mass, means, (self.target - self._at_rows(means)) ** 2 @ weights

    def value(self, logs: Array) -> float:
        mass, means, within = self._by_cell
        return float(self.precision @ ((means - np.log(_elasticities(logs))) ** 2 @ mass + within))

    def jacobians(self, logs: Array, columns: Array) -> Array:
        """How each flexible input's log elasticity in each cell rises along each column."""
        return slopes_of(columns) / _elasticities(logs)[:, :, None]

    def linearise(self, logs: Array, columns: Array) -> tuple[Array, Array]:
        """Their information matrix and score."""
        mass, means, _ = self._by_cell
        count = columns.shape[-1]
        information = np.zeros((count, count))
        score = np.zeros(count)
        equations = zip(self.precision, means - np.log(_elasticities(logs)), self.jacobians(logs, columns), strict=True)
        for precision, residuals, jacobian in equations:
            rooted = jacobian * np.sqrt(precision * mass)[:, None]
            information += rooted.T @ rooted
            score += (precision * mass * residuals) @ jacobian
        return information, score

    def scores(self, logs: Array, columns: Array) -> Array:
        """What each firm (a row) adds to the error in the score, directly and through the estimate of E[exp ε]."""
        panel = self.panel
        weights = panel.sample.weights
        cells = np.arange(len(weights)) if self.cells is None else self.cells
        in_levels = bounded_exp(self.noise, weights)
        on_log_mean = in_levels / np.average(in_levels, weights=weights) - 1 - self.noise
        on_log_mean = np.bincount(panel.groups, weights * on_log_mean) / weights.sum()
        scores = np.zeros((panel.sample.units, columns.shape[-1]))
        equations = zip(self.precision, self.residuals(logs), self.jacobians(logs, columns), strict=True)
        for precision, residuals, jacobian in equations:
            sums = sparse.csr_array((weights * residuals, (panel.groups, cells)), (len(scores), len(jacobian)))
            through_mean = np.outer(on_log_mean, np.bincount(cells, weights) @ jacobian)
            scores += precision * (sums @ jacobian - through_mean)
        return scores

    def recentred(self, logs: Array, exact: Array) -> ShareEquations:
        """Made exact for the rows, at which log output is `exact`."""
        missed = np.log(_elasticities(exact) / self._at_rows(_elasticities(logs)))
        return replace(self, target=self.observed - missed)

    def reweighted(self, logs: Array, df: float) -> ShareEquations:
        """With each variance measured about a fit of `df` degrees of freedom."""
        sample = self.panel.sample
        ones = np.ones(len(sample.y))
        variances = [estimate_noise(sample, ones, row, 0.0, df).dispersion for row in self.residuals(logs)]
        # Every share equation holds the same noise, so together they are no more informative about it than one is.
        return replace(self, precision=1 / (len(variances) * np.array(variances)))
