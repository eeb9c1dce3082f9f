"""Refit the default model to a draw of the paper's bootstrap, from the estimate and with its tuning."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import TINY, Array
from ..criteria.regression import Regression
from ..qp import Solver
from ..sample import Technology
from ..sampling import Bootstrap, Draw, signs
from ..sieve.descent import Fit, descend, step
from ..sieve.fit import with_drift
from .pilot import pilot_residuals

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
