"""Bootstrap draws of a local model: each is how far its coefficients deviate from their estimate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import TINY, Array, covariance_of, in_chunks
from .._estimation.criteria.base import Assessment
from .._estimation.criteria.moments import Moments
from .._estimation.default.descent import Fit
from .._surface.surface import Surface
from .draws import firm_counts, signs
from .linearise import PRIOR_SHARE
from .local import Local


@dataclass(frozen=True)
class SignedDraw:
    """The model is linear, so giving a unit's residuals a sign gives its influence that sign."""

    influence: Array
    extra: Array

    def __call__(self, rng: np.random.Generator) -> Array:
        return signs(rng, len(self.influence)) @ self.influence + self.extra @ rng.standard_normal(len(self.extra))


@dataclass(frozen=True)
class ResampledDraw:
    """Draw whole firms, and redo the first stage, the instruments, the law of motion, the terms and the controls.

    `columns` are the terms at the criterion's cells, `logs` the technology's log output at the rows, and `groups`
    the firms of all rows, with or without a logarithm.
    """

    criterion: Moments
    surface: Surface
    at: Assessment
    columns: Array
    logs: Array
    groups: Array
    centre: Array | float = 0.0

    @classmethod
    def of(cls, fit: Fit, local: Local, groups: Array) -> ResampledDraw:
        criterion = fit.criterion
        surface = local.technology.surface
        assert isinstance(criterion, Moments)
        columns = in_chunks(lambda rows: local.terms.values(surface, rows), criterion.cells.x)
        logs = np.log(surface.output(criterion.panel.sample.x) + TINY)
        draw = cls(criterion, fit.surface, fit.assessment, columns, logs, groups)
        return replace(draw, centre=draw.solve(np.ones(len(groups)), np.zeros(local.count)))

    def solve(self, counts: Array, targets: Array) -> Array:
        """The coefficients, with the terms' prior centred on `targets`."""
        own = self.criterion
        rows = len(self.logs)
        drawn = own.reweighted(counts, self.surface, self.at)
        information, score = drawn.linearise(self.at, self.columns)
        terms = covariance_of(information + np.eye(len(score))) @ (score + targets)
        moved = self.columns @ terms
        sample = drawn.panel.sample
        noise = drawn.first.noise
        rest = drawn.panel.y - noise - self.logs - own.cells.to_rows(moved)[:rows]
        coded, _, productivity = drawn.controls.fit(rest, drawn.law(self.at.logs + moved).expected)
        level = np.average(rest - sample.controls @ coded, weights=sample.weights)
        level += np.log(np.average(np.exp(np.minimum(productivity + noise, 50)), weights=sample.weights))
        return np.concatenate([terms, coded, [level]])

    def __call__(self, rng: np.random.Generator) -> Array:
        targets = np.sqrt(PRIOR_SHARE) * rng.standard_normal(size=self.columns.shape[1:2])
        return self.solve(firm_counts(rng, self.groups), targets) - self.centre
