"""Share equations: the first-order conditions of flexible inputs (Gandhi, Navarro and Rivers 2020).

A firm that takes prices as given sets input k so that its share of revenue is

    log s_k = log e_k(x) + log E[exp ε] - ε,

where e_k = ∂f/∂x_k is its elasticity. These are fitted by weighted least squares, together with the moments. The source
fits a polynomial to e_k and integrates it; here e_k is the surface's own, so the axioms hold.
It comes from `copies` of the cells.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._arrays import Array
from ..copies import slopes_of
from ..level import bounded_exp, mean_exp
from ..noise import estimate_noise
from ..products import sums_by
from .panel import Panel

_LEAST_ELASTICITY = 1e-6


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
        # Every share equation holds the same noise, so together they say no more of it than one.
        return replace(self, precision=1 / (len(variances) * np.array(variances)))
