"""What the default fit shrinks towards, and how the data choose the strength.

Each penalty is a normal prior on some rows of coefficients. Its variance maximises the marginal
likelihood of the linearised model (REML), by the fixed-point iteration of Fellner and Schall.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array, row_sums
from ..sample import Settings
from .model import SHARP, SmoothModel


@dataclass(frozen=True)
class Penalty:
    """Rows with prior standard deviation `sd`. It leans to `guess` as if `trust` observations said so.

    `freedom` is the number of degrees of freedom that the rows took when last tuned.
    """

    rows: Array
    sd: float
    guess: float
    trust: float
    least: float = 1e-4
    freedom: float = 0.0


@dataclass(frozen=True)
class Prior:
    """The tuned penalties by name, and fixed weak ones (`rows @ v` near `targets`) that settle the rest."""

    penalties: dict[str, Penalty]
    rows: Array
    targets: Array

    def stacked(self) -> tuple[Array, Array]:
        """All rows and targets, in units of their standard deviations."""
        rows = np.vstack([self.rows, *(penalty.rows / penalty.sd for penalty in self.penalties.values())])
        return rows, np.concatenate([self.targets, np.zeros(len(rows) - len(self.targets))])

    def with_sds(self, sds: dict[str, float]) -> Prior:
        changed = {name: replace(penalty, sd=sds.get(name, penalty.sd)) for name, penalty in self.penalties.items()}
        return replace(self, penalties=changed)

    @property
    def sds(self) -> dict[str, float]:
        return {name: penalty.sd for name, penalty in self.penalties.items()}


def build_prior(model: SmoothModel, settings: Settings) -> Prior:
    """Shrink to a constant elasticity of scale, to CES and then Cobb-Douglas isoquants, and to one shape."""
    unit, inputs = np.eye(model.size), model.inputs
    weights = unit[model.weights]
    sharp = model.nests.exponents == SHARP

    def penalty(rows: Array, guess: float, trust: float, least: float = 1e-4) -> Penalty:
        return Penalty(rows, max(guess, least), guess, trust, least)

    penalties = {
        "curve": penalty(model.spline.roughness() @ unit[model.bends], 0.1, 0.05),
        "nests": penalty(weights[inputs:][~sharp], 0.02, 0.1),
        "corners": penalty(weights[inputs:][sharp], 0.005, 0.1),
    }
    if settings.isoquants == "convex" and inputs > 1:
        penalties["substitution"] = penalty(unit[[model.exponent]], 0.35, 1.0)
    if model.blend is not None:
        least = 1.0 if settings.homothetic is False else 1e-4
        penalties["drift"] = penalty(unit[model.drift][:-1], 0.1, 0.05, least)
        penalties["substitution drift"] = penalty(unit[model.drift][-1:], 0.05, 0.1, least / 4)
    weak = [
        (weights.sum(axis=0, keepdims=True), 1.0, 1e-3),
        (weights[:inputs] - weights[:inputs].mean(axis=0), 0.0, 1.0),
        (unit[[model.exponent]], 0.0, 5.0),
        (unit[model.shift], 0.0, 1.5),
        (unit[:1], 0.0, 100.0),
        (unit[model.bends], 0.0, 50.0),
        (unit[model.effects], 0.0, 20.0),
    ]
    return Prior(
        {name: item for name, item in penalties.items() if len(item.rows)},
        np.vstack([rows / sd for rows, _, sd in weak]),
        np.concatenate([np.full(len(rows), target / sd) for rows, target, sd in weak]),
    )


def covariance_of(precision: Array) -> Array:
    """The inverse of a positive definite matrix whose diagonal spans many orders of magnitude."""
    units = 1 / np.sqrt(np.diag(precision))
    scaled = precision * units * units[:, None]
    scaled.flat[:: len(units) + 1] += 1e-12
    return np.linalg.inv(scaled) * units * units[:, None]


def tune(prior: Prior, information: Array, score: Array, coefficients: Array, free: Array) -> tuple[Prior, float]:
    """Update the penalties on the model linearised at `coefficients`; also return its degrees of freedom."""
    pick = np.ix_(free, free)
    for _ in range(4):
        rows, targets = prior.stacked()
        covariance = covariance_of((information + rows.T @ rows)[pick])
        solution = coefficients.copy()
        solution[free] += covariance @ (score + rows.T @ (targets - rows @ coefficients))[free]
        penalties = {}
        for name, penalty in prior.penalties.items():
            moving = penalty.rows[:, free]
            freedom = np.sum(moving.any(axis=1)) - row_sums(moving @ covariance * moving).sum() / penalty.sd**2
            squares = np.sum((penalty.rows @ solution) ** 2) + penalty.trust * penalty.guess**2
            sd = np.sqrt(squares / (max(freedom, 0) + penalty.trust))
            sd = np.clip(sd, max(penalty.least, penalty.sd / 3), min(penalty.sd * 3, 20.0))
            penalties[name] = replace(penalty, sd=float(sd), freedom=float(freedom))
        prior = replace(prior, penalties=penalties)
    return prior, float(np.sum(covariance * information[pick]))
