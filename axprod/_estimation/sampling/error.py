"""Penalised estimating equations, and the sampling error of their solution.

Along columns X of log output, a criterion has an information matrix I and a score s. With prior precision P,

    θ̂ = (I + P)⁻¹ s,        θ̂ - θ = (I + P)⁻¹ Σ_i s_i - (I + P)⁻¹ P θ,

where s_i is firm i's part of the score at the true θ. The first term gives the clustered sandwich. The second is the
bias of smoothing, which no residual shows.

**The allowance for smoothing** is our own. If the true θ were drawn from the prior, with variance P⁻¹, the bias would
have variance (I + P)⁻¹ P (I + P)⁻¹. Adding all of that to the sandwich gives Wahba's (1983) Bayesian interval, which
covers on average over the surface. The priors of the smooth terms are wide on purpose, so real technologies are
smaller than a draw from them, and only a share is added:

    Var θ̂ = (I + P)⁻¹ [Σ_i s_i s_i' + a P] (I + P)⁻¹.

The allowance vanishes where the data outweigh the prior, and is most of the variance where firms are few.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..._arrays import Array
from ..._surface.terms import Monomials, SmoothTerms
from ..sample import Technology
from .absorbed import Absorbed

# The share a. It is calibrated, not derived: with it, intervals hold their level in benchmarks/coverage.py.
SMOOTHING_ALLOWANCE = 0.75
# The prior precision of the effects of the controls and of the level, which is next to none.
FLAT = 1e-4


@dataclass(frozen=True)
class Equations:
    """The coefficients that solve them are `inverse @ score`, where `inverse` is (I + P)⁻¹.

    The score errs by a random sign times each unit's row of `scores`, plus a normal error of variance `pooled`.
    """

    inverse: Array
    score: Array
    scores: Array
    pooled: Array


@dataclass(frozen=True)
class SamplingError:
    """Of the coefficients of some columns of log output, then the effects of the controls, then the log level.

    They are estimated `shift` away from the fit. They err by a random sign times each unit's row of `influence`, plus
    a normal error of variance `pooled`. `units` counts those that inform them. `widening` is the factor by which
    weak identification has raised the standard error of an average elasticity, at most. `own` is the covariance of
    a frontier's scales.
    """

    shift: Array
    influence: Array
    pooled: Array
    units: int
    absorbed: tuple[Absorbed, ...] = ()
    widening: float = 1.0
    own: Array | None = None

    @property
    def covariance(self) -> Array:
        return self.influence.T @ self.influence + self.pooled


@dataclass(frozen=True)
class Linearised:
    """What intervals need of an estimator: `terms` about a technology, and the `error` in their coefficients.

    A fit may have coefficients that are not among those. `shapes` has a root of their covariance by label, and `joint`
    one for all of the labels and then the effects of the controls.
    """

    technology: Technology
    terms: SmoothTerms | Monomials
    error: SamplingError
    shapes: dict[str, Array] = field(default_factory=dict)
    joint: Array | None = None


def root_of(covariance: Array) -> Array:
    """A square matrix whose product with its transpose is the covariance, which may be singular."""
    units = np.sqrt(np.maximum(np.diag(covariance), 1e-200))
    values, vectors = np.linalg.eigh(covariance / units / units[:, None])
    # The symmetric root does not depend on the signs of the eigenvectors.
    return units[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
