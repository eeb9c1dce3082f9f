"""What the search asks of a criterion, and the sandwich covariance that criteria share.

The sandwich comes from the estimating equations of a regression, and is clustered by firm.

Along columns X of log output, firm i's score is s_i = Σ_t l_it u_it X_it, with standardised residuals u and levers l.
The usual meat, Σ s_i s_i' (Liang and Zeger 1986), is erratic where a few firms decide an answer, as in the tails. So
ours departs from it. With h_i the firm's leverage,

    meat = Σ_i (1 - λ_i) s_i s_i' / (1 - h_i) + Σ_i λ_i c_i V_i,        λ_i = h_i (1 + h₀) / (h_i + h₀).

The first sum is HC2. In the second, V_i is the variance of s_i under the error-components model, and c_i the ratio of
the observed variance to that one among firms of like size. So the more leverage a firm has, the more its own residuals
give way to those of its peers. As every leverage goes to zero, this is the usual sandwich.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, Protocol, Self

import numpy as np
from scipy import sparse
from scipy.ndimage import uniform_filter1d

from ..._arrays import TINY, Array, covariance_of, in_chunks
from ..._surface.surface import Surface
from ..linear import Projection, cross
from ..noise import absorbed_shrinkage
from ..sample import Cells, Sample, Technology
from ..sampling import FLAT, Draw, Equations, SamplingError, absorbed_errors, root_of, signed_influence, variance_parts

# h₀: a firm with this leverage has about half of its variance taken from its peers. It is that of one firm in twenty,
# about where clustered errors start to fail.
HALF_POOLED = 0.05
# Peers are the nearest tenth by size, but at least this many, which gives their variance to about a sixth.
_FEWEST_POOLED = 80


@dataclass(frozen=True)
class Assessment:
    """A criterion's `value` for a surface with these `logs` of output at its cells, on a chi-squared scale.

    `effects` are the criterion's own parameters, such as those of the controls, which it has concentrated out.
    """

    value: float
    logs: Array
    effects: Array


class Criterion(Protocol):
    """A function of log output at the `cells`. It never sees the surface's coefficients."""

    @property
    def cells(self) -> Cells: ...

    @property
    def scale(self) -> float:
        """The noise variance that the value is divided by. While it falls, so does the misfit."""

    @property
    def is_sum_of_squares(self) -> bool:
        """If it is not, the quadratic approximation is checked before standard errors rest on it."""

    def assess(self, logs: Array, near: Assessment | None) -> Assessment:
        """The value. The search for the criterion's own parameters starts from those `near` by."""

    def linearise(self, at: Assessment, columns: Array) -> tuple[Array, Array]:
        """The information matrix I and the score s: a move v along `columns` lowers the value by 2 s'v - v'Iv."""

    def importance(self, at: Assessment) -> Array:
        """How much each cell says about log output there."""

    def revised(self, surface: Surface, at: Assessment, df: float) -> Self:
        """The criterion with its noise and weights measured again, on a fit of `df` degrees of freedom."""

    def is_settled(self, before: Assessment, after: Assessment) -> bool:
        """Whether the fit has moved too little since the criterion was revised for another revision to matter."""

    def technology(self, surface: Surface, at: Assessment) -> Technology:
        """The surface at the level of mean output, with the effects of the controls."""

    def describe(self, at: Assessment) -> dict[str, Any]:
        """A row of the fit's history."""

    def expansion(self, surface: Surface, at: Assessment) -> Expansion:
        """The criterion about a finished fit."""


class ExpandedModel(Protocol):
    """What an expansion may ask of the model that its columns belong to."""

    def mean_slopes(self) -> Array:
        """Those of the columns, with a row for each input."""

    def own_columns(self) -> tuple[Array, Array]:
        """The derivatives of log output in the fit's own coefficients, and their prior precision."""


class Expansion(Protocol):
    """A criterion about a fit, along further `columns` of log output. They have a value for each of its cells."""

    @property
    def x(self) -> Array:
        """The inputs of the rows that shape the fit."""

    @property
    def importance(self) -> Array:
        """How much each of those rows says about log output."""

    @property
    def stride(self) -> int:
        """One row in this many is enough to show where they lie."""

    @property
    def effective_rows(self) -> float:
        """How many independent rows would say as much."""

    @property
    def flexible(self) -> tuple[int, ...]:
        """The inputs whose elasticities it observes directly."""

    def equations(self, columns: Array, prior: Array) -> Equations:
        """Those of the columns, under these prior precisions, and then of any parameters of its own."""

    def equations_by_part(self, columns: Array, parts: Array) -> Equations:
        """Those of each part's deviations from common coefficients, and then of the common ones."""

    def estimated(self, columns: Array, model: ExpandedModel) -> Array:
        """The columns, without any direction that the fit takes no measure of."""

    def sampling_error(self, technology: Technology, columns: Array, allowance: float) -> SamplingError:
        """Under a prior precision of one, with this `allowance` for smoothing."""

    def draw(self, technology: Technology, columns: Array, error: SamplingError) -> Draw:
        """The bootstrap of that error."""


@dataclass(frozen=True)
class RowScores:
    """A regression about its fit. A row adds `weights` to the information about log output, and `levers` times its
    residual to the score. The `residuals` have even variance, and fall by `slopes` times a change of log output.

    Columns have a value for each of the `cells`, which at first are the rows themselves. Residuals are `opposed` if
    a firm's have had part of their mean taken out, so that their correlation is negative.
    """

    weights: Array
    levers: Array
    residuals: Array
    slopes: Array
    groups: Array
    sizes: Array
    cells: Cells
    opposed: bool = False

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


def regression_equations(rows: RowScores, columns: Array, prior: Array, shrinkage: float) -> Equations:
    """`prior` is each coefficient's precision. `shrinkage` undoes the pull of absorbed effects on the residuals."""
    groups = rows.groups
    used = 1.0 * (rows.levers > 0)
    inverse = covariance_of(rows.gram(rows.weights, columns) + np.diag(prior))
    score = rows.cells.sums(rows.levers * rows.residuals) @ columns
    change = rows.cells.to_rows(columns @ (inverse @ score))
    residuals = (rows.residuals - rows.slopes * change) * shrinkage
    row_scores = rows.levers * residuals
    counts = np.maximum(np.bincount(groups, used), 1)
    clustered = len(counts) < len(groups)
    # Among many independent rows, signs would add up to a normal error, so none needs a score of its own.
    scores = rows.sums(row_scores, columns) if clustered or rows.cells.labels is None else columns[:0]

    def squared_lengths(values: Array) -> Array:
        return in_chunks(lambda block: np.einsum("ij,ij->i", block @ inverse, block), values)

    lengths = rows.cells.to_rows(squared_lengths(columns))
    own, covariance = variance_parts(residuals, groups, used)
    # At the least, a firm's residuals add up to zero.
    shared = np.maximum(covariance, -own / counts if rows.opposed else 0.0)
    leverage = np.bincount(groups, rows.weights * lengths)
    expected = own * np.bincount(groups, rows.levers**2 * lengths)
    if clustered:
        of_firm_mean = squared_lengths(rows.sums(rows.weights, columns)) / (np.bincount(groups, rows.weights) + TINY)
        leverage = np.maximum(of_firm_mean, leverage / counts)
        firm_sums = rows.sums(rows.levers, columns)
        expected += shared * squared_lengths(firm_sums)
        observed = squared_lengths(scores)
    else:
        observed = np.bincount(groups, row_scores**2 * lengths)
    left = (1 - np.clip(leverage, 0, 0.999)) * (expected > 0)
    sizes = np.bincount(groups, used * rows.sizes) / counts
    among_peers = _among_peers(observed / (expected + TINY), left, sizes)
    pooling = np.clip(leverage / (leverage + HALF_POOLED) * (1 + HALF_POOLED), 0, 1)
    pooled = own * rows.gram(rows.levers**2 * (pooling * among_peers)[groups], columns)
    if clustered:
        pooled += cross(firm_sums, shared * pooling * among_peers, firm_sums)
    restored = (1 - pooling) / np.maximum(left, 1e-3)
    if not len(scores):
        return Equations(inverse, score, scores, pooled + rows.gram(row_scores**2 * restored[groups], columns))
    return Equations(inverse, score, scores * np.sqrt(restored)[:, None], pooled)


def _among_peers(ratios: Array, left: Array, sizes: Array) -> Array:
    """c: a moving mean by size of the firms' variance ratios, over that of what the fit `left` of their residuals."""
    order = np.argsort(sizes)
    window = max(_FEWEST_POOLED, len(sizes) // 10)
    mean_ratio = uniform_filter1d(ratios[order], window)
    mean_left = uniform_filter1d(left[order], window)
    found = np.empty(len(sizes))
    found[order] = np.maximum(mean_ratio, 0) / np.maximum(mean_left, 1e-3)
    return found


@dataclass(frozen=True)
class RegressionExpansion:
    """The regression about a fit. See `base.Expansion`. It is `smeared` if its loss does not estimate the mean.

    Its equations may be summed `by_cell` if the rows of a cell share their controls. The terms have this prior
    `precision`.
    """

    sample: Sample
    cells: Cells
    rows: RowScores
    effective_rows: float
    smeared: bool
    flexible: tuple[int, ...] = ()
    by_cell: bool = True
    precision: float = 1.0

    @property
    def x(self) -> Array:
        return self.sample.x

    @property
    def importance(self) -> Array:
        return self.rows.weights

    @property
    def stride(self) -> int:
        return 1 + len(self.x) // 100_000

    def _design(self, columns: Array, prior: Array) -> tuple[RowScores, Array, Array, Array]:
        """The rows; the columns, the controls and the level, all but the last centred; their prior; and their means.

        The columns have a value for each row, or for each cell.
        """
        sample = self.sample
        rows = self.rows
        if len(columns) < len(sample.y) and self.by_cell and not sample.sizes:
            rows = replace(rows, cells=self.cells)
        elif len(columns) < len(sample.y):
            columns = self.cells.to_rows(columns)
        weights = rows.cells.sums(rows.weights)
        columns = np.column_stack([columns, rows.cells.controls, np.ones(len(weights))])
        means = weights @ columns[:, :-1] / weights.sum()
        columns[:, :-1] -= means
        if sample.sizes:
            within = Projection(columns[:, :0], weights / weights.mean() + 1e-12, sample.absorbed)
            for block in np.array_split(columns[:, :-1], 1 + columns.size // 2**23, axis=1):
                block[:] = within.residuals(block)
        prior = np.append(prior, np.full(columns.shape[1] - len(prior), FLAT))
        return rows, columns, prior, means

    def _equations(self, rows: RowScores, columns: Array, prior: Array) -> Equations:
        return regression_equations(rows, columns, prior, absorbed_shrinkage(self.sample))

    def equations(self, columns: Array, prior: Array) -> Equations:
        return self._equations(*self._design(columns, prior)[:3])

    def equations_by_part(self, columns: Array, parts: Array) -> Equations:
        """Each part but the first also has a level of its own."""
        count = parts.max() + 1
        members = np.eye(count, dtype=bool)[parts].T
        common = self.cells.to_rows(columns)
        common = common - self.importance @ common / self.importance.sum()
        deviations = (common * rows[:, None] for rows in members)
        return self.equations(np.hstack([*deviations, common, members[1:].T]), np.ones((count + 1) * common.shape[1]))

    def estimated(self, columns: Array, model: ExpandedModel) -> Array:
        return columns

    def sampling_error(self, technology: Technology, columns: Array, allowance: float) -> SamplingError:
        sample = self.sample
        rows = self.rows
        records, design, prior, means = self._design(columns, np.full(columns.shape[1], self.precision))
        equations = self._equations(records, design, prior)
        uncentred = np.eye(len(means) + 1)
        uncentred[-1, :-1] = -means
        inverse = uncentred @ equations.inverse
        shrunk = np.arange(len(uncentred)) < columns.shape[1]
        for_smoothing = allowance * shrunk * inverse @ inverse.T
        pooled = inverse @ equations.pooled @ inverse.T + for_smoothing
        log_residuals = rows.residuals / np.sqrt(rows.weights / sample.weights + TINY)
        if self.smeared:
            pooled[-1, -1] += self._smearing_variance(technology, log_residuals)
        every = chain(map(self.cells.to_rows, columns.T), sample.controls.T)
        return SamplingError(
            shift=inverse @ equations.score,
            influence=equations.scores @ inverse.T,
            pooled=pooled,
            units=sample.units,
            absorbed=absorbed_errors(sample, rows.weights + TINY, every, log_residuals),
            allowance=for_smoothing,
        )

    def _smearing_variance(self, technology: Technology, log_residuals: Array) -> float:
        """The factor that brings the fit to the level of mean output has an error of its own."""
        weights = self.rows.weights
        relative = np.clip(self.sample.y / (technology.mean(self.sample) + TINY) - 1, -30, 30)
        excess = relative - log_residuals
        influence = weights * (excess - np.average(excess, weights=weights)) / weights.sum()
        return float(np.sum(np.bincount(self.rows.groups, influence) ** 2))

    def draw(self, technology: Technology, columns: Array, error: SamplingError) -> Draw:
        return signed_influence(self.sample, error.influence, root_of(error.pooled))
