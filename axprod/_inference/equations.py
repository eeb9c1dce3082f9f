"""A criterion along further columns of log output: its information, its score, and how the score varies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.ndimage import uniform_filter1d

from .._arrays import TINY, Array, covariance_of, in_chunks
from .._estimation.cells import Cells, gather
from .._estimation.criteria.regression import Regression
from .._estimation.projection import cross

# A unit with this leverage has half of its variance taken from units of like size.
HALF_POOLED = 0.05
_FEWEST_POOLED = 80


@dataclass(frozen=True)
class Equations:
    """The coefficients that solve them are `inverse @ score`. `inverse` is that of the information plus the prior's.

    The score errs by a random sign times each unit's row of `scores`, plus a normal error of variance `pooled`.
    """

    inverse: Array
    score: Array
    scores: Array
    pooled: Array


@dataclass(frozen=True)
class Rows:
    """A regression about its fit. A row adds `weights` to the information about log output, and `levers` times its
    residual to the score. The `residuals` have even variance, and fall by `slopes` times a change of log output.

    Columns have a value for each of the `cells`, which at first are the rows themselves.
    """

    weights: Array
    levers: Array
    residuals: Array
    slopes: Array
    groups: Array
    sizes: Array
    cells: Cells

    @classmethod
    def of(cls, criterion: Regression, fitted: Array) -> Rows:
        sample = criterion.sample
        precision, residuals = criterion.working(fitted)
        logs = np.log(fitted + TINY)
        usable = criterion.loss.usable(sample) * ~sample.singletons
        root = np.sqrt(criterion.noise.precision(fitted))
        gain = criterion.loss.expected(logs)[1]
        trust = criterion.trust / np.maximum(usable, 1e-12) * (usable > 0)
        groups = np.arange(len(logs)) if sample.groups is None else sample.groups
        levers = sample.weights * usable * root * gain
        slopes = trust * root * gain
        return cls(
            precision * gain**2, levers, trust * root * residuals, slopes, groups, logs, gather(sample, len(logs))
        )

    def gram(self, weights: Array, columns: Array) -> Array:
        return cross(columns, self.cells.sums(weights), columns)

    def sums(self, values: Array, columns: Array) -> Array:
        """Each unit's sum of the values times the columns."""
        rows = len(values)
        if (labels := self.cells.labels) is not None:
            return sparse.csr_array((values, (self.groups, labels)), (self.groups.max() + 1, len(columns))) @ columns
        if self.groups[-1] == rows - 1 and np.array_equal(self.groups, np.arange(rows)):
            return values[:, None] * columns
        return sparse.csc_array((values, self.groups, np.arange(rows + 1))) @ columns


def variance_parts(residuals: Array, groups: Array, used: Array) -> tuple[float, float]:
    """The variance of the noise that is each row's own, and of that which its unit's rows share."""
    counts = np.bincount(groups, used)
    means = np.bincount(groups, used * residuals) / np.maximum(counts, 1)
    spare = counts.sum() - np.count_nonzero(counts)
    units = np.count_nonzero(counts)
    if spare < 5:
        return float(used @ residuals**2 / counts.sum()) + 1e-200, 0.0
    own = float(used @ (residuals - means[groups]) ** 2 / spare) + 1e-200
    return own, max(float(means @ means - own * np.sum(1 / counts[counts > 0])) / units, 0.0)


def regression_equations(rows: Rows, columns: Array, prior: Array, shrinkage: float) -> Equations:
    """`prior` is each coefficient's precision. `shrinkage` undoes the pull of absorbed effects on the residuals.

    A clustered sandwich is erratic where a few firms decide an answer, as in the tails. So the more leverage a firm
    has, the more its own residuals give way to the variance that firms of its size have on average.
    """
    groups = rows.groups
    used = 1.0 * (rows.levers > 0)
    inverse = covariance_of(rows.gram(rows.weights, columns) + np.diag(prior))
    score = rows.cells.sums(rows.levers * rows.residuals) @ columns
    residuals = (rows.residuals - rows.slopes * rows.cells.to_rows(columns @ (inverse @ score))) * shrinkage
    pulls = rows.levers * residuals
    counts = np.maximum(np.bincount(groups, used), 1)
    clustered = len(counts) < len(groups)
    # Among many independent rows, signs would add up to a normal error, so none needs a score of its own.
    scores = rows.sums(pulls, columns) if clustered or rows.cells.labels is None else columns[:0]

    def squares(values: Array) -> Array:
        return in_chunks(lambda block: np.einsum("ij,ij->i", block @ inverse, block), values)

    each = rows.cells.to_rows(squares(columns))
    own, shared = variance_parts(residuals, groups, used)
    leverage = np.bincount(groups, rows.weights * each)
    expected = own * np.bincount(groups, rows.levers**2 * each)
    if clustered:
        between = squares(rows.sums(rows.weights, columns)) / (np.bincount(groups, rows.weights) + TINY)
        leverage = np.maximum(between, leverage / counts)
        lasting = rows.sums(rows.levers, columns)
        expected += shared * squares(lasting)
        seen = squares(scores)
    else:
        seen = np.bincount(groups, pulls**2 * each)
    left = (1 - np.clip(leverage, 0, 0.999)) * (expected > 0)
    order = np.argsort(np.bincount(groups, used * rows.sizes) / counts)
    window = max(_FEWEST_POOLED, len(left) // 10)
    above, below = (uniform_filter1d(part[order], window) for part in (seen / (expected + TINY), left))
    pooling = leverage / (leverage + HALF_POOLED) * (1 + HALF_POOLED)
    pooling = np.clip(pooling, 0, 1)
    scale = np.empty(len(left))
    scale[order] = np.maximum(above, 0) / np.maximum(below, 1e-3)
    pooled = own * rows.gram(rows.levers**2 * (pooling * scale)[groups], columns)
    if clustered:
        pooled += shared * cross(lasting, pooling * scale, lasting)
    restored = (1 - pooling) / np.maximum(left, 1e-3)
    if not len(scores):
        return Equations(inverse, score, scores, pooled + rows.gram(pulls**2 * restored[groups], columns))
    return Equations(inverse, score, scores * np.sqrt(restored)[:, None], pooled)


def root_of(covariance: Array) -> Array:
    """A square matrix whose product with its transpose is the covariance, which may be singular."""
    units = np.sqrt(np.maximum(np.diag(covariance), 1e-200))
    values, vectors = np.linalg.eigh(covariance / units / units[:, None])
    # The symmetric root does not depend on the signs of the eigenvectors.
    return units[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
