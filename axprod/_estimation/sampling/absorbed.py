"""The sampling error of absorbed effects, under the error-components model u_it = c_i + e_it.

A category's effect is the weighted mean of its rows' residuals. So it falls by the category's mean of any column whose
coefficient rises, and has an error of its own, of variance

    [σ_e² Σ w + σ_c² Σ_i (Σ_t √w)²] / (Σ w)².

The two variances are the analysis-of-variance estimates, from all rows. A category may hold a single firm, which
leaves nothing for a sandwich to measure.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ..._arrays import Array
from ..noise import absorbed_shrinkage
from ..projection import Projection
from ..sample import Sample

# In logs. An error this large already says that nothing is known.
_LARGEST_SD = 20


@dataclass(frozen=True)
class Absorbed:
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


def absorbed_errors(sample: Sample, weights: Array, columns: Iterable[Array], residuals: Array) -> tuple[Absorbed, ...]:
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
    found = []
    for codes, rows in zip(sample.categories.T, np.split(following, np.cumsum(sample.sizes)[:-1]), strict=True):
        # The rows of one firm in one category.
        spells, spell_of_row = np.unique(codes.astype(np.int64) * units + groups, return_inverse=True)
        category_of_spell = spells // units
        mass = np.bincount(codes, weights) + 1e-12
        lasting = np.bincount(spell_of_row, np.sqrt(weights)) ** 2
        sds = np.sqrt(own * mass + max(shared, 0.0) * np.bincount(category_of_spell, lasting)) / mass
        found.append(Absorbed(rows, np.minimum(sds, _LARGEST_SD), np.bincount(category_of_spell)))
    return tuple(found)
