"""Refit the default model to a bootstrap draw, from the estimate and with its tuning."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..noise import restore_residuals
from ..sample import Technology
from .descent import Descent, Objective
from .fit import SmoothFit
from .penalties import Prior, covariance_of

# A penalty that the data pushed towards zero is still uncertain, so draws keep at least this much room.
_LEAST_SD = {"curve": 0.05, "substitution": 0.5, "drift": 0.2, "substitution drift": 0.1}
# A draw starts a standard error or two from its optimum. Further steps change its intervals by next to nothing.
_STEPS = 2


@dataclass(frozen=True)
class SmoothRefit:
    """Given a generator, a refit also moves each penalty's target by a draw from its prior.

    The draws then vary by the smoothing bias that the penalties allow as well as by noise, which is what
    gives the intervals of a penalised fit their coverage (Wahba 1983; Nychka 1988). Every draw's first step
    is from the estimate, whose derivatives are `columns` and whose information matrix is `information`.
    """

    fit: SmoothFit
    prior: Prior
    columns: Array
    information: Array

    def __call__(self, y: Array, rng: np.random.Generator | None) -> Technology:
        fit, steps = self.fit, _STEPS
        if rng is None:
            # The paper's draws carry twice the noise.
            (rows, targets), steps = fit.prior.stacked(), 2 * steps
        else:
            rows = self.prior.stacked()[0]
            targets = rows @ fit.at.coefficients
            targets[len(self.prior.rows) :] += rng.standard_normal(len(rows) - len(self.prior.rows))
        objective = Objective(fit.model.cells.mean(y), fit.precision, rows, targets)
        descent, score = Descent(fit.model, fit.free(), fit.solver), fit.precision * (objective.y - fit.at.mean)
        at = descent.step(fit.at, objective, self.information, score @ self.columns)[0]
        return fit.technology(descent.run(at, objective, steps - 1, 0.5)[0].coefficients, (-3.0, 3.0))


def prepare_refit(fit: SmoothFit) -> tuple[SmoothRefit, Array, Array]:
    """The refit, the fitted outputs, and the residuals with the fit's pull on them undone."""
    sample, cells, columns = fit.sample, fit.model.cells, fit.model.jacobian(fit.at)
    prior = fit.prior.with_sds({name: max(sd, _LEAST_SD.get(name, 0.0)) for name, sd in fit.prior.sds.items()})
    information = columns.T * fit.precision @ columns
    mean = fit.technology(fit.at.coefficients).mean(sample.x, sample.controls)
    residuals = sample.y - mean
    # Among this many units, none has leverage worth undoing.
    if sample.units < 50_000:
        free, rows = fit.free(), fit.prior.stacked()[0]
        root = np.sqrt(cells.to_rows(fit.precision / cells.weights) * sample.weights)
        covariance = covariance_of((information + rows.T @ rows)[np.ix_(free, free)])
        weighted = cells.to_rows(columns[:, free]) * root[:, None]
        residuals = residuals * restore_residuals(root * residuals, weighted, covariance, sample.groups)
    return SmoothRefit(fit, prior, columns, information), mean, residuals
