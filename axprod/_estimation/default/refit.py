"""Refit the default model to a bootstrap draw, from the estimate and with its tuning."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import TINY, Array, covariance_of
from ..._qp import Solver
from ..criteria.effects import RIDGE, absorb
from ..criteria.regression import Regression
from ..noise import absorbed_shrinkage, restore_residuals
from ..sample import Technology
from ..smoother import pilot_residuals
from . import constants
from .descent import Fit, descend, step
from .growth import with_drift

# A draw starts a standard error or two from its optimum. Further steps change its intervals by next to nothing.
_STEPS = 2
# Among this many units, none has leverage worth undoing.
_MANY_UNITS = 50_000


@dataclass(frozen=True)
class SmoothRefit:
    """Refit to `centre` plus signed `residuals`, both on the loss's scale.

    Unless `as_printed`, a refit also moves each penalty's target by a draw from its prior. The draws then vary by the
    smoothing bias that the penalties allow as well as by noise, which is what gives the intervals of a penalised fit
    their coverage (Wahba 1983; Nychka 1988). Every draw's first step is from the estimate, whose derivatives are
    `columns`, and whose rows' fitted outputs are `fitted`, or `mean` at the level of mean output.
    """

    fit: Fit
    criterion: Regression
    solver: Solver
    columns: Array
    centre: Array
    residuals: Array
    fitted: Array
    mean: Array
    as_printed: bool

    def __call__(self, signs: Array, rng: np.random.Generator) -> Technology:
        criterion = replace(self.criterion, target=self.criterion.average(self.centre + signs * self.residuals))
        fit = self.fit.under(criterion)
        fit = fit if self.as_printed else with_drawn_prior(fit, rng)
        fit = step(fit, *criterion.linearise(fit.assessment, self.columns), self.solver)[0]
        # The paper's draws carry twice the noise.
        fit, level = descend(fit, self.solver, _STEPS * (1 + self.as_printed) - 1, 0.5)[0], 1.0
        if not criterion.loss.gives_mean:
            fitted = self.fitted * (
                criterion.approximately(fit.assessment) / criterion.approximately(self.fit.assessment)
            )
            level = criterion.level(fitted, self.mean + signs * (criterion.sample.y - self.mean))
        return replace(criterion.levelled(fit.surface, fit.assessment, level), parametric=fit.parametric)


def with_drawn_prior(fit: Fit, rng: np.random.Generator) -> Fit:
    targets = fit.prior.scaled @ fit.coefficients
    targets[fit.prior.fixed :] += rng.standard_normal(len(fit.prior.owners))
    return replace(fit, prior=replace(fit.prior, targets=targets))


def loosened(fit: Fit, widen: bool = True) -> Fit:
    """Draws may drift even if the estimate does not, and only their typical ray is held to its axiom."""
    if fit.family.shapes == 1:
        fit = with_drift(fit, replace(fit.family, nests=fit.family.nests_of(fit.coefficients)))
    sds = {name: max(sd, constants.LEAST_DRAWN.get(name, 0.0)) for name, sd in fit.sds.items()}
    return replace(
        fit, prior=fit.prior.with_sds(sds) if widen else fit.prior, rays=None, audit=None, cuts=None, damping=0.0
    )


def prepare_refit(fit: Fit, criterion: Regression, solver: Solver, as_printed: bool) -> SmoothRefit:
    sample, loss, fitted = criterion.sample, criterion.loss, criterion.fitted(fit.surface, fit.assessment)
    mean = fitted if loss.gives_mean else fitted * criterion.level(fitted, sample.y)
    centre, (precision, residuals) = loss.scaled(fitted), criterion.working(fitted)
    if as_printed:
        # What the local linear fit adds to this one is taken as relative, so that it suits any scale.
        smooth = sample.y - pilot_residuals(sample, criterion.levelled(fit.surface, fit.assessment, 1.0))
        gain = loss.expected(np.log(fitted + TINY))[1] / (fitted + TINY)
        closer = smooth - mean if loss.gives_mean else gain * np.clip(smooth - mean, -mean, mean)
        centre, residuals = centre + residuals, residuals - closer
    elif sample.units < _MANY_UNITS:
        residuals = residuals * _restoring(fit, criterion, fitted, precision, residuals)
    fit, residuals = loosened(fit, not as_printed), residuals * (1.0 if as_printed else absorbed_shrinkage(sample))
    return SmoothRefit(fit, criterion, solver, fit.jacobian(), centre, residuals, fitted, mean, as_printed)


def _restoring(fit: Fit, criterion: Regression, fitted: Array, precision: Array, residuals: Array) -> Array:
    """Factors that undo the fit's pull on the residuals."""
    sample, free = criterion.sample, fit.family.free
    root = np.sqrt(precision) * criterion.loss.expected(np.log(fitted + TINY))[1]
    columns = absorb(sample, root**2, np.hstack([criterion.cells.to_rows(fit.jacobian()[:, free]), sample.controls]))
    columns *= root[:, None]
    penalty = RIDGE * np.eye(columns.shape[1])
    penalty[: free.sum(), : free.sum()] = fit.prior.precision[np.ix_(free, free)]
    covariance = covariance_of(columns.T @ columns + penalty)
    return restore_residuals(np.sqrt(precision) * residuals, columns, covariance, sample.groups)
