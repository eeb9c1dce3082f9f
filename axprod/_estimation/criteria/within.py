"""A regression with absorbed effects, reduced to the cells so that a step need not visit the rows.

About the last revision, let log output move by δ at the cells and the effects by e. The rows have weights W and scores
u, and C and D give each row its cell and its effects. To second order, as in iteratively reweighted least squares,

    Q(δ, e) = Q₀ - 2 u'(Cδ + De) + (Cδ + De)'W(Cδ + De),        which is least at  e = (D'WD)⁻¹ (D'u - D'WC δ).

D'WC is sparse, so the value and the score are quick, and come from every row. The information of many columns X is not
quick, so it comes from a sample of firms. It only shapes the steps and the tuning: where the fit stops moving, it
solves the equations of all the rows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays import Array, definite_difference, row_sums
from ..cells import CELLS, FINE_CELLS, Cells, gather
from ..effects import RIDGE, Effects, Normal
from ..products import sums_by
from ..projection import Projection
from ..sample import Sample
from .base import Assessment

# Coarse cells will do if they blur no more than this share of the variance of log inputs within firms.
_BLUR = 0.05
# With up to three rows to a coarse cell, steps on the rows cost less than the further revisions that cells need.
_FEW_ROWS = 3 * CELLS
# The information comes from at least this many firms and rows, and this many rows for each further effect.
_FIRMS = 3000
_ROWS = 30_000
_ROWS_PER_EFFECT = 30


@dataclass(frozen=True)
class Reduction:
    """The `cells`, which `blur` this share of the variance within firms; and the sample for the information.

    That has these `rows`, which had these `chances` of being taken, and these `effects`. A *firm* is a category of the
    widest absorbed term.
    """

    cells: Cells
    blur: float
    rows: Array
    chances: Array
    effects: Effects

    @classmethod
    def of(cls, sample: Sample) -> Reduction | None:
        """None if the rows are too few for cells that are fine enough to save time."""
        if len(sample.y) <= _FEW_ROWS:
            return None
        widest = int(np.argmax(sample.sizes))
        firms = sample.categories[:, widest]
        logs = np.log(sample.x + 1e-6)
        moves = row_sums(Projection(logs[:, :0], sample.weights, firms[:, None]).residuals(logs) ** 2)
        for most in (CELLS, FINE_CELLS):
            cells = gather(replace(sample, controls=sample.controls[:, :0]), most)
            blur = row_sums((logs - cells.to_rows(np.log(cells.x + 1e-6))) ** 2).sum() / (moves.sum() + 1e-100)
            if blur < _BLUR:
                break
        if cells.labels is None:
            return None
        # Firms say more if their inputs move, or if they lie where few others do.
        rarity = sample.weights / cells.to_rows(cells.weights)
        interest = sum(np.bincount(firms, part / (part.sum() + 1e-100)) for part in (sample.weights * moves, rarity))
        further = sample.controls.shape[1] + sum(sample.sizes) - max(sample.sizes)
        count = max(_FIRMS, max(_ROWS, _ROWS_PER_EFFECT * further) * max(sample.sizes) / len(firms))
        chances = np.minimum(count * np.maximum(interest, 1 / max(sample.sizes)), 1)
        taken = _systematic(chances, np.bincount(firms, row_sums(logs)) / np.maximum(np.bincount(firms), 1))
        rows = np.flatnonzero(taken[firms])
        priors = [np.ones(size) for size in sample.sizes]
        priors[widest] = 1 / chances[taken]
        categories = sample.categories[rows]
        categories[:, widest] = (np.cumsum(taken) - 1)[firms[rows]]
        effects = Effects(sample.controls[rows], categories, tuple(map(len, priors)), RIDGE * np.concatenate(priors))
        return cls(cells, float(min(blur, 1)), rows, chances[firms[rows]], effects)


def _systematic(chances: Array, sizes: Array) -> Array:
    """Which units a sample takes that steps through them by size. It needs no seed, and no order of the rows."""
    order = np.argsort(sizes, kind="stable")
    taken = np.empty(len(order), bool)
    taken[order] = np.diff(np.floor(0.5 + np.cumsum(chances[order])), prepend=0) > 0
    return taken


@dataclass(frozen=True)
class _Products:
    """C'WC, which is the diagonal `mass`; D'WC for the `coded` and `absorbed` effects; and D'WD."""

    mass: Array
    coded: Array
    absorbed: Any
    normal: Normal

    @classmethod
    def of(cls, effects: Effects, weights: Array, labels: Array, cells: int) -> _Products:
        coded = sums_by(labels, weights, effects.controls, cells).T
        absorbed = effects.by_cell(weights, labels, cells)
        return cls(np.bincount(labels, weights, cells), coded, absorbed, effects.normal(weights))

    def mixed(self, columns: Array) -> Array:
        return np.vstack([self.coded @ columns, self.absorbed @ columns])

    def back(self, effects: Array) -> Array:
        """C'WD e."""
        return effects[: len(self.coded)] @ self.coded + effects[len(self.coded) :] @ self.absorbed


@dataclass(frozen=True)
class Within:
    """Q about these `logs` of output at the cells, where it has this `value` and this `score` in each cell.

    The `effects` are concentrated out of both. `error` is the mean squared residual there.
    """

    logs: Array
    value: float
    score: Array
    effects: Array
    products: _Products
    sampled: _Products
    error: float = 0.0

    @classmethod
    def of(
        cls,
        reduction: Reduction,
        effects: Effects,
        logs: Array,
        value: float,
        weights: Array,
        scores: Array,
        start: Array,
    ) -> tuple[Within, Array]:
        """It, and the step that the effects take from their `start`. `weights` and `scores` are the rows'."""
        labels = reduction.cells.labels
        assert labels is not None
        products = _Products.of(effects, weights, labels, len(logs))
        rows = reduction.rows
        sampled = _Products.of(reduction.effects, weights[rows] / reduction.chances, labels[rows], len(logs))
        sampled.absorbed.sum_duplicates()
        of_effects = effects.sums(scores) - RIDGE * start
        step = products.normal.solve(of_effects[:, None])[:, 0]
        score = np.bincount(labels, scores) - products.back(step)
        return cls(logs, value - float(step @ of_effects), score, start + step, products, sampled), step

    def assess(self, logs: Array) -> Assessment:
        move = logs - self.logs
        mixed = self.products.mixed(move[:, None])
        following = -self.products.normal.solve(mixed)[:, 0]
        curvature = self.products.mass @ move**2 + following @ mixed[:, 0]
        return Assessment(float(self.value - 2 * self.score @ move + curvature), logs, self.effects + following)

    def distance(self, first: Assessment, second: Assessment) -> float:
        """The square of the move from one fit to another, in standard errors: (Cδ + De)'W(Cδ + De)."""
        move = second.logs - first.logs
        return float(move @ (self.products.mass * move + self.products.back(second.effects - first.effects)))

    def linearise(self, at: Assessment, columns: Array) -> tuple[Array, Array]:
        score = self.score - self.products.mass * (at.logs - self.logs) - self.products.back(at.effects - self.effects)
        rooted = columns * np.sqrt(self.sampled.mass)[:, None]
        mixed = self.sampled.mixed(columns)
        return definite_difference(rooted.T @ rooted, mixed.T @ self.sampled.normal.solve(mixed)), score @ columns
