"""A regression of cost, joined by the share equations of Shephard's lemma:

    S_k = ∂ log C / ∂ log w_k + e_k,        Q = Q_cost + Σ w e' Σ⁻¹ e / d.

Shares add up to one, so the last is left out, and the covariance Σ makes it immaterial which. That is the system of
Christensen and Greene (1976). Ours departs in giving no weight to the covariance of the shares' errors with that of
cost, which may be in levels. The sandwich still allows for it, since a firm's scores are added before they are squared.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import TINY, Array, covariance_of
from ..._surface.surface import Surface
from ..linear import cross, squares
from ..noise import estimate_noise
from ..sample import Cells, Technology, copies_of, slopes_of, with_copies
from ..sampling import Equations, SamplingError
from .base import Assessment, RegressionExpansion, RowScores, regression_equations
from .regression import Regression

# The standard deviation of the errors in shares is never taken to be below this.
_EXACT = 1e-4
# At first it is taken to be at least this, since a rough fit would otherwise ignore the cost equation.
_FIRST_ERROR = 0.01


def share_whitening(residuals: Array, weights: Array, least: float = _EXACT) -> Array:
    """What makes these residuals, a row for each equation, uncorrelated and of variance one."""
    covariance = cross(residuals.T, weights, residuals.T) / weights.sum()
    # The floor is the covariance of errors that are alike for all shares and add up to zero, so that no share is
    # special.
    floor = np.eye(len(residuals)) - 1 / (len(residuals) + 1)
    return np.linalg.inv(np.linalg.cholesky(covariance + least**2 * floor))


@dataclass(frozen=True)
class WithShares:
    """`target` has a row for each equation: the observed shares, less what each row's cell misses of its fitted one.

    The `whitening` includes the design effect.
    """

    regression: Regression
    cells: Cells
    prices: tuple[int, ...]
    target: Array
    whitening: Array

    @classmethod
    def of(cls, regression: Regression) -> WithShares:
        """Until there is a fit, the shares' errors are their distances from the mean."""
        sample = regression.sample
        assert sample.cost_shares is not None
        observed = sample.cost_shares.T[:-1]
        prices = tuple(range(sample.x.shape[1] - len(observed) - 1, sample.x.shape[1] - 1))
        deviations = observed - np.average(observed, 1, sample.weights)[:, None]
        whitening = share_whitening(deviations, sample.weights, _FIRST_ERROR)
        return cls(regression, with_copies(regression.cells, prices), prices, observed, whitening)

    @property
    def scale(self) -> float:
        return self.regression.scale

    @cached_property
    def weights(self) -> Array:
        return self.regression.sample.weights * self.regression.robust_weights

    def _by_copy(self, values: Array) -> Array:
        return values.reshape(1 + len(self.prices), -1, *values.shape[1:])

    def _of_cost(self, at: Assessment) -> Assessment:
        return replace(at, logs=self._by_copy(at.logs)[0])

    def _fitted(self, logs: Array) -> Array:
        """The shares of each row's cell."""
        return self.regression.cells.to_rows(slopes_of(self._by_copy(logs)).T).T

    def residuals(self, logs: Array) -> Array:
        return self.whitening @ (self.target - self._fitted(logs))

    @cached_property
    def _by_cell(self) -> tuple[Array, Array, float]:
        """Each cell's weight and mean target, and the sum of squares within cells, which no surface changes."""
        cells = self.regression.cells
        means = np.array([cells.mean(row, self.regression.robust_weights) for row in self.target])
        within = self.whitening @ (self.target - cells.to_rows(means.T).T)
        return cells.sums(self.weights), means, float(np.sum(within**2 @ self.weights))

    def _cell_residuals(self, logs: Array) -> Array:
        return self.whitening @ (self._by_cell[1] - slopes_of(self._by_copy(logs)))

    def slopes(self, columns: Array) -> Array:
        """How the whitened shares rise along the columns, by equation, cell and column."""
        return np.tensordot(self.whitening, slopes_of(self._by_copy(columns)), 1)

    is_sum_of_squares = True

    def assess(self, logs: Array, near: Assessment | None) -> Assessment:
        cost = self.regression.assess(self._by_copy(logs)[0], near)
        mass, _, within = self._by_cell
        return Assessment(
            cost.value + within + float(np.sum(self._cell_residuals(logs) ** 2 @ mass)), logs, cost.effects
        )

    def linearise(self, at: Assessment, columns: Array) -> tuple[Array, Array]:
        information, score = self.regression.linearise(self._of_cost(at), self._by_copy(columns)[0])
        mass = self._by_cell[0]
        for residuals, slopes in zip(self._cell_residuals(at.logs), self.slopes(columns), strict=True):
            information += squares(slopes, mass)
            score += (mass * residuals) @ slopes
        return information, score

    def importance(self, at: Assessment) -> Array:
        return np.tile(self.regression.importance(self._of_cost(at)), 1 + len(self.prices))

    def revised(self, surface: Surface, at: Assessment, df: float) -> WithShares:
        regression = self.regression.revised(surface, self._of_cost(at), df)
        sample = regression.sample
        assert sample.cost_shares is not None
        exact = slopes_of(np.log([surface.output(x) + TINY for x in copies_of(sample.x, self.prices)]))
        residuals = sample.cost_shares.T[:-1] - exact
        whitening = share_whitening(residuals, sample.weights * regression.robust_weights)
        ones = np.ones(len(sample.y))
        noises = [estimate_noise(sample, ones, row, 0.0, 0.0) for row in whitening @ residuals]
        effect = np.mean([noise.design_effect for noise in noises]) * np.mean(sample.weights**2)
        target = residuals + self._fitted(at.logs)
        return replace(self, regression=regression, target=target, whitening=whitening / np.sqrt(effect))

    def is_settled(self, before: Assessment, after: Assessment) -> bool:
        return self.regression.is_settled_after(abs(before.value - after.value))

    def technology(self, surface: Surface, at: Assessment) -> Technology:
        return self.regression.technology(surface, self._of_cost(at))

    def describe(self, at: Assessment) -> dict[str, Any]:
        return self.regression.describe(self._of_cost(at))

    def expansion(self, surface: Surface, at: Assessment) -> SharesExpansion:
        # Each row needs a score of its own, to which that of its shares is added.
        cost = replace(self.regression.expansion(surface, self._of_cost(at)), by_cell=False)
        count = len(self.prices)
        weights = np.tile(self.weights, count)
        empty = np.empty((len(weights), 0))
        rows = RowScores(
            weights=weights,
            levers=weights,
            residuals=self.residuals(at.logs).ravel(),
            slopes=np.ones(len(weights)),
            groups=np.tile(cost.rows.groups, count),
            sizes=np.tile(cost.rows.sizes, count),
            cells=Cells(empty, empty, weights, None, weights),
        )
        return SharesExpansion(**vars(cost), criterion=self, share_rows=rows)


@dataclass(frozen=True, kw_only=True)
class SharesExpansion(RegressionExpansion):
    """The share equations are a second regression, on the `slopes` of the columns, with the same firms."""

    criterion: WithShares
    share_rows: RowScores
    slopes: Array | None = None

    def _along(self, columns: Array) -> tuple[SharesExpansion, Array]:
        """The expansion with the slopes of these columns, and the columns without their copies."""
        slopes = np.vstack([self.cells.to_rows(part) for part in self.criterion.slopes(columns)])
        return replace(self, slopes=slopes), columns[: len(self.cells.x)]

    def _equations(self, rows: RowScores, columns: Array, prior: Array) -> Equations:
        cost = super()._equations(rows, columns, prior)
        if self.slopes is None:
            return cost
        # The controls and the level move no share.
        slopes = np.pad(self.slopes, [(0, 0), (0, len(prior) - self.slopes.shape[1])])
        shares = regression_equations(self.share_rows, slopes, prior, 1.0)
        information = rows.gram(rows.weights, columns) + self.share_rows.gram(self.share_rows.weights, slopes)
        inverse = covariance_of(information + np.diag(prior))
        return Equations(inverse, cost.score + shares.score, cost.scores + shares.scores, cost.pooled + shares.pooled)

    def equations(self, columns: Array, prior: Array) -> Equations:
        expansion, columns = self._along(columns)
        return RegressionExpansion.equations(expansion, columns, prior)

    def equations_by_part(self, columns: Array, parts: Array) -> Equations:
        """Those of cost alone."""
        cost = RegressionExpansion(self.sample, self.cells, self.rows, self.effective_rows, self.smeared)
        return cost.equations_by_part(columns[: len(self.cells.x)], parts)

    def sampling_error(self, technology: Technology, columns: Array, allowance: float) -> SamplingError:
        expansion, columns = self._along(columns)
        return RegressionExpansion.sampling_error(expansion, technology, columns, allowance)
