"""The sampling error of penalised estimating equations, and the wild and the pairs bootstrap by firm.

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

**Absorbed effects** have errors of their own, under the error-components model u_it = c_i + e_it.

A category's effect is the weighted mean of its rows' residuals. So it falls by the category's mean of any column whose
coefficient rises, and has an error of its own, of variance

    [σ_e² Σ w + σ_c² Σ_i (Σ_t √w)²] / (Σ w)².

The two variances are the analysis-of-variance estimates, from all rows. A category may hold a single firm, which
leaves nothing for a sandwich to measure.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any, Generic, TypeVar

import numpy as np

from .._arrays import Array
from .._surface.terms import Monomials, SmoothTerms
from .linear import Projection
from .noise import absorbed_shrinkage
from .sample import Sample, Technology

# In logs. An error this large already says that nothing is known.
_LARGEST_SD = 20

# The share a. It is calibrated, not derived: with it, intervals hold their level in benchmarks/coverage.py.
SMOOTHING_ALLOWANCE = 0.75
# The prior precision of the effects of the controls and of the level, which is next to none.
FLAT = 1e-4

T = TypeVar("T")
# A draw is a refitted technology, or else how far the coefficients of a `SamplingError` deviate from their estimate.
Draw = Callable[[np.random.Generator], Technology | Array]


@dataclass(frozen=True)
class AbsorbedError:
    """How one term's effects (a row each) follow the coefficients, the sd of their own errors, and their firms."""

    following: Array
    sds: Array
    firms: Array


def variance_parts(residuals: Array, groups: Array, used: Array) -> tuple[float, float]:
    """σ_e² and σ_c²: the variance of the noise that is each row's own, and of that which its unit's rows share.

    The estimate of σ_c² may be negative.
    """
    counts = np.bincount(groups, used)
    means = np.bincount(groups, used * residuals) / np.maximum(counts, 1)
    units = np.count_nonzero(counts)
    within_df = counts.sum() - units
    if within_df < 5:
        return float(used @ residuals**2 / counts.sum()) + 1e-200, 0.0
    own = float(used @ (residuals - means[groups]) ** 2 / within_df) + 1e-200
    shared = float(means @ means - own * np.sum(1 / counts[counts > 0])) / units
    return own, shared


def absorbed_errors(
    sample: Sample, weights: Array, columns: Iterable[Array], residuals: Array
) -> tuple[AbsorbedError, ...]:
    """`columns` are those of all coefficients but the level. `residuals` are in logs, and `weights` their precision."""
    if not sample.sizes:
        return ()
    groups = sample.clusters
    units = sample.units
    weights = weights / weights.mean()
    within = Projection(sample.x[:, :0], weights, sample.absorbed)
    every = chain(columns, [np.ones(len(weights))])
    following = np.hstack([within.absorbed(column[:, None]) for column in every])
    own, shared = variance_parts(np.sqrt(weights) * residuals * absorbed_shrinkage(sample), groups, ~sample.singletons)
    found: list[AbsorbedError] = []
    for codes, rows in zip(sample.categories.T, np.split(following, np.cumsum(sample.sizes)[:-1]), strict=True):
        # The rows of one firm in one category.
        spells, spell_of_row = np.unique(codes.astype(np.int64) * units + groups, return_inverse=True)
        category_of_spell = spells // units
        mass = np.bincount(codes, weights) + 1e-12
        firm_sums = np.bincount(spell_of_row, np.sqrt(weights)) ** 2
        sds = np.sqrt(own * mass + max(shared, 0.0) * np.bincount(category_of_spell, firm_sums)) / mass
        padded = partial(sample.padded, len(found))
        sds = padded(np.minimum(sds, _LARGEST_SD), _LARGEST_SD)
        found.append(AbsorbedError(padded(rows), sds, padded(np.bincount(category_of_spell))))
    return tuple(found)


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
    a normal error of variance `pooled`. `units` counts those that inform them. `own` is the covariance of a frontier's
    scales.

    The jackknife needs two things that refits do not show. `allowance` is the part of `pooled` that is for smoothing.
    `least_level` is the log output of an average row in these coefficients, and the least variance that it can have.
    """

    shift: Array
    influence: Array
    pooled: Array
    units: int
    absorbed: tuple[AbsorbedError, ...] = ()
    own: Array | None = None
    allowance: Array | float = 0.0
    least_level: tuple[Array, float] | None = None

    @property
    def covariance(self) -> Array:
        return self.influence.T @ self.influence + self.pooled


@dataclass(frozen=True)
class Linearisation:
    """What intervals need of an estimator: `terms` about a technology, and the `error` in their coefficients.

    A fit may have coefficients that are not among those. `shapes` has a root of their covariance by label, and `joint`
    one for all of the labels and then the effects of the controls.

    `curvature` takes moves in the terms' coefficients, a row each, to the criterion's rise over that of the quadratic
    on which the error rests. A sum of squares needs none.
    """

    technology: Technology
    terms: SmoothTerms | Monomials
    error: SamplingError
    shapes: dict[str, Array] = field(default_factory=dict)
    joint: Array | None = None
    curvature: Callable[[Array], Array] | None = None


def root_of(covariance: Array) -> Array:
    """A square matrix whose product with its transpose is the covariance, which may be singular."""
    units = np.sqrt(np.maximum(np.diag(covariance), 1e-200))
    values, vectors = np.linalg.eigh(covariance / units / units[:, None])
    # The symmetric root does not depend on the signs of the eigenvectors.
    return units[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def signs(rng: np.random.Generator, units: Array) -> Array:
    """The wild bootstrap's sign for each row, which is the same within a unit."""
    return (rng.integers(2, size=units.max(initial=-1) + 1) * 2.0 - 1)[units]


def firm_counts(rng: np.random.Generator, units: Array) -> Array:
    """The pairs bootstrap's count of each row, when as many firms as there are are drawn with replacement.

    A draw asks for this first, so that its stream gives the same counts again.
    """
    firms = units.max() + 1
    return np.bincount(rng.integers(firms, size=firms), minlength=firms)[units]


def further_counts(rng: np.random.Generator, units: Array) -> Array:
    """To first order, a firm adds its influence once more for each further time that it is drawn."""
    return firm_counts(rng, units) - 1.0


@dataclass(frozen=True)
class Bootstrap(Generic[T]):
    """One draw: a multiplier for each of the `units`, and what the estimator makes of those.

    A `root` adds normal error to a `response` that is a vector of coefficients.
    """

    multipliers: Callable[[np.random.Generator, Array], Array]
    units: Array
    response: Callable[[Array], T]
    root: Array | None = None

    def __call__(self, rng: np.random.Generator) -> T:
        drawn: Any = self.response(self.multipliers(rng, self.units))
        return drawn if self.root is None else drawn + self.root @ rng.standard_normal(len(self.root))


def linear_response(influence: Array, multipliers: Array) -> Array:
    """Any units after those that have a row of `influence` have none."""
    return multipliers[: len(influence)] @ influence


def normal_draw(root: Array, rng: np.random.Generator) -> Array:
    return root @ rng.standard_normal(len(root))


def signed_influence(sample: Sample, influence: Array, root: Array) -> Bootstrap[Array]:
    """The wild bootstrap of a linear model. `influence` has a row for each of the sample's clusters, or none."""
    units = sample.drawn_units if sample.groups is None and len(influence) else np.arange(len(influence))
    return Bootstrap(signs, units, partial(linear_response, influence), root)
