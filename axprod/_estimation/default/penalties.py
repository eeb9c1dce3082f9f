"""What the default fit shrinks towards, and how the data choose the strength.

Penalty k is a normal prior R_k θ ~ N(0, τ_k² I). Its variance maximises the marginal likelihood of the linearised
model (REML), by the fixed-point iteration of Fellner and Schall (see Wood and Fasiolo 2017):

    τ_k² ← (‖R_k θ̂‖² + n_k g_k²) / (df_k + n_k),        df_k = rows of R_k - tr R_k (I + P)⁻¹ R_k' / τ_k².

Ours departs by n_k and g_k, a guess g that is worth n observations, which keeps τ from collapsing to zero.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Array, covariance_of
from . import constants
from .family import Family


@dataclass(frozen=True)
class Prior:
    """Rows of coefficients that are near their `targets`.

    The first rows are fixed and weak, in units of their standard deviation. The rest belong to tuned penalties:
    `owners` gives each one's position among the `names`, `sds`, `least` sds and degrees of freedom `df` that they took.
    """

    rows: Array
    targets: Array
    owners: Array
    names: tuple[str, ...]
    sds: Array
    least: Array
    df: Array

    @property
    def fixed(self) -> int:
        return len(self.rows) - len(self.owners)

    @cached_property
    def scaled(self) -> Array:
        """All rows, in units of their standard deviations."""
        return self.rows / np.append(np.ones(self.fixed), self.sds[self.owners])[:, None]

    @cached_property
    def precision(self) -> Array:
        return self.scaled.T @ self.scaled

    def deviations(self, coefficients: Array) -> Array:
        return self.targets - self.scaled @ coefficients

    def with_sds(self, sds: dict[str, float]) -> Prior:
        changed = [sds.get(name, sd) for name, sd in zip(self.names, self.sds, strict=True)]
        return replace(self, sds=np.maximum(changed, self.least))

    def by_name(self, values: Array) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))


def build_prior(family: Family, coefficients: Array) -> Prior:
    """Shrink to a constant elasticity of scale, to CES and then Cobb-Douglas isoquants, and to one shape.

    The blend has no effect while the shapes are alike, so it is held near where `coefficients` have it.
    """
    unit = np.eye(family.size)
    at = family.layout
    inputs = family.inputs
    settings = family.settings
    nests = unit[at.weights[inputs:]]
    sharp = (family.sign * family.nests.exponents == constants.SHARP) & (not family.sliding)
    slopes = unit[at.slopes]
    changes = np.diff(slopes, axis=1)
    tuned = {
        "curve": np.diff(unit[at.bends], axis=0),
        "nests": nests[~sharp],
        "corners": nests[sharp],
        "output nests": unit[at.output_weights[family.outputs :]],
        "substitution": unit[at.exponent[: settings.isoquants == "convex"]],
        "drift": unit[at.tilts],
        "substitution drift": unit[at.turns],
        "levels": changes[:, 1:-1],
    }
    tuned = {name: rows.reshape(-1, family.size) for name, rows in tuned.items()}
    tuned = {name: rows for name, rows in tuned.items() if rows[:, family.free].any()}
    # Rows, their standard deviation, and whether they stay where they are rather than go to zero.
    sd = constants.WEAK
    weak = [
        (unit[at.weights].sum(axis=0), sd["total weight"], True),
        (unit[at.weights[:inputs]] - unit[at.weights[:inputs]].mean(axis=0), sd["weights"], False),
        (unit[at.exponent], sd["exponent"], False),
        (unit[at.height], sd["height of a cost" if settings.cost else "height"], settings.cost),
        (unit[at.bends], sd["bends"], False),
        (unit[at.slides] / (1 + np.abs(coefficients[at.slides[1]]) / 3)[:, None], sd["slides"], True),
        (unit[at.shift], sd["shift"], False),
        (unit[at.limits], sd["limits"] * family.spread, True),
    ]
    if family.outputs > 1:
        outputs = unit[at.output_weights[: family.outputs]]
        weak += [
            (unit[at.output_weights].sum(axis=0), sd["total weight"], True),
            (outputs - outputs.mean(axis=0), sd["weights"], False),
            (unit[at.bow], sd["bow"], False),
        ]
    if len(slopes):
        weak += [
            (unit[at.shares], sd["shares"], True),
            (unit[at.sharpness], sd["sharpness"], True),
            (slopes[:, 1:-1].mean(axis=1), sd["slope of a shape"], True),
            (slopes.mean(axis=0), sd["slope at a knot"], True),
            (changes[:, [0, -1]], sd["outer slopes"], False),
        ]
    blocks = [(rows.reshape(-1, family.size) / sd, stays) for rows, sd, stays in weak]
    blocks += [(rows, False) for rows in tuned.values()]
    forced = constants.LEAST_FORCED if settings.homothetic is False else {}
    least = np.array([forced.get(name, 1e-4) for name in tuned])
    return Prior(
        np.vstack([rows for rows, _ in blocks]),
        np.concatenate([stays * rows @ coefficients for rows, stays in blocks]),
        np.repeat(np.arange(len(tuned)), [len(rows) for rows in tuned.values()]),
        tuple(tuned),
        np.maximum([constants.PENALTIES[name][0] for name in tuned], least),
        least,
        np.zeros(len(tuned)),
    )


def tune(prior: Prior, information: Array, score: Array, coefficients: Array, free: Array) -> tuple[Prior, float]:
    """Update the penalties on the model linearised at `coefficients`; also return its degrees of freedom."""
    information = information[np.ix_(free, free)]
    score = score[free]
    rows = prior.rows[:, free]
    guess, worth = np.reshape([constants.PENALTIES[name] for name in prior.names], (-1, 2)).T
    deviations = prior.targets - prior.rows @ coefficients
    sds = prior.sds
    fixed = prior.fixed
    weights = np.ones(len(rows))
    widest = np.array([constants.WIDEST.get(name, 20.0) for name in prior.names])
    for _ in range(4):
        weights[fixed:] = sds[prior.owners] ** -2.0
        weighted = rows.T * weights
        covariance = covariance_of(information + weighted @ rows)
        left = (deviations - rows @ (covariance @ (score + weighted @ deviations)))[fixed:]
        spent = 1 - np.einsum("ij,ij->i", rows[fixed:] @ covariance, rows[fixed:]) * weights[fixed:]
        df, squares = (np.bincount(prior.owners, part, len(sds)) for part in (spent, left**2))
        wanted = np.sqrt((squares + worth * guess**2) / (np.maximum(df, 0) + worth))
        sds = np.clip(wanted, np.maximum(prior.least, sds / 3), np.minimum(sds * 3, widest))
    return replace(prior, sds=sds, df=df), float(np.sum(covariance * information))
