"""Refit the default model to a draw of the paper's bootstrap, from the estimate and with its tuning."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import TINY, Array, covariance_of
from .. import thresholds
from ..criteria.regression import Regression
from ..linear import RIDGE, absorb
from ..noise import Noise, absorbed_shrinkage, restore_residuals
from ..qp import Solver
from ..sample import Technology
from ..sampling import Bootstrap, Draw, signs
from ..sieve.descent import Fit, descend, step
from ..sieve.fit import with_drift
from .curves import pilot_residuals

# A draw starts a few standard errors from its optimum. Further steps change its intervals by next to nothing.
_STEPS = 4


@dataclass(frozen=True)
class SmoothRefit:
    """Refit to `centre` plus signed `residuals`, both on the loss's scale.

    Every draw's first step is from the estimate, whose derivatives are `columns`, and whose rows' fitted outputs are
    `fitted`, or `mean` at the level of mean output.
    """

    fit: Fit
    criterion: Regression
    solver: Solver
    columns: Array
    centre: Array
    residuals: Array
    fitted: Array
    mean: Array

    def __call__(self, signs: Array) -> Technology:
        criterion = replace(self.criterion, target=self.criterion.average(self.centre + signs * self.residuals))
        criterion = criterion.reduced(self.fit.assessment)
        fit = self.fit.under(criterion)
        fit = step(fit, *criterion.linearise(fit.assessment, self.columns), self.solver)[0]
        fit = descend(fit, self.solver, _STEPS - 1, 0.5)[0]
        level = 1.0
        if not criterion.loss.gives_mean:
            moved = criterion.approximately(fit.assessment) / criterion.approximately(self.fit.assessment)
            level = criterion.level(self.fitted * moved, self.mean + signs * (criterion.sample.y - self.mean))
        return replace(criterion.levelled(fit.surface, fit.assessment, level), parametric=fit.parametric)


def prepare_refit(fit: Fit, criterion: Regression, solver: Solver) -> Draw:
    """Draws may drift even if the estimate does not, and only their typical ray is held to its axiom."""
    sample = criterion.sample
    loss = criterion.loss
    fitted = criterion.fitted(fit.surface, fit.assessment)
    mean = fitted if loss.gives_mean else fitted * criterion.level(fitted, sample.y)
    # What the local linear fit adds to this one is taken as relative, so that it suits any scale.
    smooth = sample.y - pilot_residuals(sample, criterion.levelled(fit.surface, fit.assessment, 1.0))
    gain = loss.expected(np.log(fitted + TINY))[1] / (fitted + TINY)
    residuals = criterion.working(fitted)[1]
    closer = smooth - mean if loss.gives_mean else gain * np.clip(smooth - mean, -mean, mean)
    if fit.family.shapes == 1:
        fit = with_drift(fit, replace(fit.family, nests=fit.family.nests_of(fit.coefficients)))
    fit = replace(fit, rays=None, audit=None, cuts=None, damping=0.0)
    centre = loss.scaled(fitted) + residuals
    refit = SmoothRefit(fit, criterion, solver, fit.jacobian(), centre, residuals - closer, fitted, mean)
    return Bootstrap(signs, sample.drawn_units, refit)


def mean_and_noise(fit: Fit) -> tuple[Array, Noise]:
    """Of a regression: the rows' fitted outputs, and the noise about them."""
    criterion = fit.criterion
    assert isinstance(criterion, Regression)
    return criterion.fitted(fit.surface, fit.assessment), criterion.noise


def restored_residuals(fit: Fit, criterion: Regression) -> Array:
    """The residuals, as large as the noise was before the fit pulled on them."""
    sample = criterion.sample
    fitted = criterion.fitted(fit.surface, fit.assessment)
    precision, residuals = criterion.working(fitted)
    factors = (
        _restoring(fit, criterion, fitted, precision, residuals)
        if sample.units < thresholds.FIRMS_WITHOUT_LEVERAGE
        else 1.0
    )
    return residuals * factors * absorbed_shrinkage(sample)


def _restoring(fit: Fit, criterion: Regression, fitted: Array, precision: Array, residuals: Array) -> Array:
    """Factors that undo the fit's pull on the residuals."""
    sample = criterion.sample
    free = fit.family.free
    root = np.sqrt(precision) * criterion.loss.expected(np.log(fitted + TINY))[1]
    columns = absorb(sample, root**2, np.hstack([criterion.cells.to_rows(fit.jacobian()[:, free]), sample.controls]))
    columns *= root[:, None]
    penalty = RIDGE * np.eye(columns.shape[1])
    penalty[: free.sum(), : free.sum()] = fit.prior.precision[np.ix_(free, free)]
    covariance = covariance_of(columns.T @ columns + penalty)
    return restore_residuals(np.sqrt(precision) * residuals, columns, covariance, sample.groups)
