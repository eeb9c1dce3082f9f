"""The local model, from which intervals come: a smooth fit plus terms that are free of the axioms and hardly shrunk.

Its coefficients are those of the terms, then changes in the effects of the controls, then one in the log level.
Every answer is close to linear in them.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._arrays import TINY, Array
from .._estimation.sample import Technology
from .._estimation.sampling.error import Linearised, root_of
from .._surface import margins
from .._surface.terms import Monomials, Perturbed, SmoothTerms


@dataclass(frozen=True)
class Linear:
    """Quantities `rows @ coefficients + offsets`."""

    rows: Array
    offsets: Array

    def __call__(self, coefficients: Array) -> Array:
        return self.rows @ coefficients + self.offsets

    def mapped(self, matrix: Array) -> Linear:
        return Linear(matrix @ self.rows, matrix @ self.offsets)


def join(parts: list[Linear], size: int) -> Linear:
    rows = np.vstack([np.empty((0, size)), *(part.rows for part in parts)])
    return Linear(rows, np.concatenate([np.empty(0), *(part.offsets for part in parts)]))


@dataclass(frozen=True)
class Local:
    """The coefficients are estimated at `shift`, with covariance `root @ root.T` on `df` degrees of freedom.

    `shapes` holds, for each label of parametric isoquants, such a root for their weights and exponent. `joint` is one
    for all the labels and then the effects of the controls.
    """

    technology: Technology
    terms: SmoothTerms | Monomials
    shift: Array
    root: Array
    df: float
    shapes: dict[str, Array] = field(default_factory=dict)
    joint: Array | None = None

    @classmethod
    def of(cls, found: Linearised) -> Local:
        error = found.error
        root = root_of(error.covariance)
        return cls(found.technology, found.terms, error.shift, root, float(error.units - 1), found.shapes, found.joint)

    @property
    def count(self) -> int:
        """Of the terms."""
        return len(self.shift) - len(self.technology.effects) - 1

    def padded(self, rows: Array) -> Array:
        """Rows over the terms, as rows over all coefficients."""
        return np.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(0, len(self.shift) - self.count)])

    def log_output(self, x: Array, controls: Array, categories: Array | None, trend: Array | None = None) -> Linear:
        surface = self.technology.surface
        logs = np.log(surface.output(x) * self.technology.factor(controls, categories) + TINY)
        return Linear(np.column_stack([self.terms.values(surface, x, trend), controls, np.ones(len(x))]), logs)

    def elasticities(self, x: Array, trend: Array | None = None) -> Linear:
        """With an axis for the points, and one for the inputs and then scale."""
        surface = self.technology.surface
        found = margins.elasticities(surface, x)
        return Linear(self.padded(margins.changes(surface, self.terms.slopes(surface, x, trend), found)), found)

    def share(self, x: Array, pair: tuple[int, int], trend: Array | None) -> Linear:
        """The first input's part of the two inputs' elasticities."""
        found = self.elasticities(x, trend)
        part = margins.share(self.technology.surface, x, pair)
        rows = found.rows[:, pair[0]] * (1 - part)[:, None] - found.rows[:, pair[1]] * part[:, None]
        total = np.nan_to_num(found.offsets[:, list(pair)].sum(axis=1))
        return Linear(rows / np.where(np.abs(total) > 1e-6, total, 1e-6)[:, None], part)

    def rigidity(self, x: Array, pair: tuple[int, int], trend: Array | None, step: float = 0.02) -> Linear:
        """One over the elasticity of substitution."""
        surface = self.technology.surface
        sides = []
        for rows in margins.beside(surface, x, pair, step):
            found = self.share(rows, pair, trend)
            odds = found.offsets * (1 - found.offsets)
            sides.append(found.rows / np.where(np.abs(odds) > 1e-9, odds, 1e-9)[:, None])
        return Linear((sides[1] - sides[0]) / step, margins.rigidity(surface, x, pair, step))

    def drawn(self, coefficients: Array, reach: Array) -> Technology:
        """The technology with these coefficients. `reach` is the range of aggregate input in the data."""
        assert isinstance(self.terms, SmoothTerms)
        base = self.technology
        limits = np.log(reach) + np.array([-2.0, 2.0])
        surface = Perturbed(base.surface, self.terms, coefficients[: self.count], float(coefficients[-1]), limits)
        return replace(base, surface=surface, effects=base.effects + coefficients[self.count : -1])
