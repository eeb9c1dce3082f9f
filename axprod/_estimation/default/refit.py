"""Refit the default model to a bootstrap draw, from the estimate and with its tuning."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..noise import restore_residuals
from ..sample import Technology
from .descent import Descent, Objective, linearise
from .fit import SmoothFit
from .penalties import Prior, covariance_of

K = json.loads(os.environ.get("K", "{}"))
# A penalty that the data pushed towards zero is still uncertain, so draws keep at least this much room.
_LEAST_SD = K.get("least", {"curve": 0.05, "substitution": 0.5, "drift": 0.3, "substitution drift": 0.1})


@dataclass(frozen=True)
class SmoothRefit:
    """Given a generator, a refit also moves each penalty's target by a draw from its prior.

    The draws then vary by the smoothing bias that the penalties allow as well as by noise, which is what
    gives the intervals of a penalised fit their coverage (Wahba 1983; Nychka 1988).
    """

    fit: SmoothFit
    prior: Prior

    def __call__(self, y: Array, rng: np.random.Generator | None) -> Technology:
        fit = self.fit
        if rng is None:
            rows, targets = fit.prior.stacked()
        else:
            rows, _ = self.prior.stacked()
            targets = rows @ fit.at.coefficients
            targets[len(self.prior.rows) :] += rng.standard_normal(len(rows) - len(self.prior.rows))
        objective = Objective(fit.model.cells.mean(y), fit.precision, rows, targets)
        at, _ = Descent(fit.model, fit.free(), fit.solver).run(fit.at, objective, K.get("steps", 4), 0.5)
        return fit.technology(at.coefficients, (-3.0, 3.0))


def prepare_refit(fit: SmoothFit) -> tuple[SmoothRefit, Array, Array]:
    """The refit, the fitted outputs, and the residuals with the fit's pull on them undone."""
    sample, cells = fit.sample, fit.model.cells
    prior = fit.prior.with_sds({name: max(sd, _LEAST_SD.get(name, 0.0)) for name, sd in fit.prior.sds.items()})
    mean = fit.technology(fit.at.coefficients).mean(sample.x, sample.controls)
    residuals = sample.y - mean
    # With rows gathered into cells and many units, no unit has leverage worth undoing.
    if cells.labels is None or len(mean) < 200_000:
        free, rows = fit.free(), fit.prior.stacked()[0]
        information = linearise(fit.model, fit.at, fit.y, fit.precision)[0] + rows.T @ rows
        # Leverage depends on the weights of the rows, not on the design effect that scales them all.
        root = np.sqrt(cells.to_rows(fit.precision / cells.weights) * sample.weights)
        columns = cells.to_rows(fit.model.jacobian(fit.at)[:, free]) * root[:, None]
        covariance = covariance_of(information[np.ix_(free, free)])
        residuals = residuals * restore_residuals(
            root * residuals, columns, covariance, sample.groups, K.get("pow", 1.0)
        )
    return SmoothRefit(fit, prior), mean, residuals
