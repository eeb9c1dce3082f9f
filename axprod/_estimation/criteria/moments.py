"""The criterion of a fit that is corrected for simultaneity: moments of productivity, and any share equations."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._arrays import TINY, Array, group_sums
from ..._surface.surface import Surface
from ..cells import Cells, gather
from ..noise import estimate_noise
from ..panels import instruments
from ..panels.controls import ControlEffects, levelled
from ..panels.first_stage import FirstStage, by_proxy, by_shares
from ..panels.lags import Panel
from ..panels.motion import Law, Motion
from ..sample import Correction, Technology
from .base import Assessment
from .regression import CELLS, FINE_CELLS

# An elasticity is the rise in log output when the log of its input rises by this much.
_STEP = 1e-3
# Innovations and noise are never taken to be smaller than this, so a fit to exact data stops growing.
_EXACT = 1e-4


def cells_of(panel: Panel, correction: Correction) -> Cells:
    """The rows' cells, and then a copy of them for each flexible input, with a little more of it."""
    # Moments rest on small changes within firms. Share equations say far more, and need no fine cells.
    most = CELLS if correction.flexible else FINE_CELLS
    cells = gather(replace(panel.sample, controls=panel.sample.controls[:, :0]), most)
    steps = np.exp(_STEP * np.eye(panel.x.shape[1]))[list(correction.flexible)]
    x = np.vstack([cells.x, *(cells.x * step for step in steps)])
    copies = 1 + len(steps)
    labels = None if cells.labels is None else np.add.outer(np.arange(copies) * len(cells.x), cells.labels).ravel()
    return Cells(x, x[:, :0], np.tile(cells.weights, copies), labels, np.tile(cells.row_weights, copies))


@dataclass(frozen=True)
class Moments:
    """The squared moments over their variance `scale`, plus the weighted squared misses of the share equations.

    A row's productivity is its `target` less its cell's log output. The target is clean output, less the effects of
    the controls and what the cell missed of the row when the criterion was last revised. Likewise `log_shares`, with
    a row for each flexible input, are what the log elasticities of the rows' cells should be.
    """

    correction: Correction
    cells: Cells
    first: FirstStage
    motion: Motion
    controls: ControlEffects
    target: Array
    log_shares: Array
    share_precision: Array
    curved: bool
    scale: float = np.inf

    @classmethod
    def of(
        cls, panel: Panel, correction: Correction, cells: Cells, degree: int | None = None, curved: bool = True
    ) -> Moments:
        """The criterion before any noise is measured. `degree` is that of the first stage, if it is given.

        The instruments are `curved` polynomials, or else linear.
        """
        stages = {"proxy": by_proxy, "shares": by_shares}
        first = stages[correction.kind](panel, degree) if correction.kind in stages else FirstStage(0 * panel.y)
        controls = ControlEffects(panel)
        clean = panel.y - first.noise
        columns = (instruments.flexible if curved else instruments.linear)(panel, correction, clean)
        motion = Motion.of(panel, columns, correction.markov, noisy=first.projection is None)
        shares = _log_elasticities(panel, first)
        return cls(correction, cells, first, motion, controls, clean, shares, np.zeros(len(shares)), curved)

    @property
    def panel(self) -> Panel:
        return self.motion.panel

    @property
    def labels(self) -> Array:
        """Each row's cell in the first copy."""
        rows = len(self.target)
        return np.arange(rows) if self.cells.labels is None else self.cells.labels[:rows]

    def _blocks(self, values: Array) -> Array:
        """Values of the cells, split by copy."""
        count = 1 + len(self.log_shares)
        return values.reshape(count, len(values) // count, *values.shape[1:])

    def _rows(self, values: Array) -> Array:
        """Values of the first copy's cells as those of rows."""
        return values if self.cells.labels is None else values[self.labels]

    def _sums(self, columns: Array) -> Array:
        """Columns of values of rows, summed by cell of the first copy."""
        return columns if self.cells.labels is None else group_sums(self.labels, columns)

    def law(self, logs: Array) -> Law:
        return self.motion.law(self.target - self._rows(self._blocks(logs)[0]))

    def _share_misses(self, logs: Array) -> tuple[Array, Array]:
        """Each row's miss of each share equation (a column), and each cell's elasticities."""
        blocks = self._blocks(logs)
        elasticities = np.maximum((blocks[1:] - blocks[0]).T / _STEP, 1e-6)
        return self.log_shares.T - self._rows(np.log(elasticities)), elasticities

    def assess(self, logs: Array, near: Assessment | None) -> Assessment:
        moments = self.law(logs).moments
        misses = self._share_misses(logs)[0]
        value = moments @ moments / self.scale + self.panel.sample.weights @ misses**2 @ self.share_precision
        return Assessment(float(value), logs, np.zeros(0))

    def sensitivity(self, law: Law, columns: Array) -> Array:
        """How the moments (a row each) fall along each column."""
        return self._sums(self.motion.derivatives(law)).T @ self._blocks(columns)[0]

    def _share_columns(self, elasticities: Array, columns: Array) -> list[Array]:
        """How each flexible input's log elasticity in each cell rises along each column."""
        first, *others = self._blocks(columns)
        return [(other - first) / (_STEP * own[:, None]) for other, own in zip(others, elasticities.T, strict=True)]

    def share_equations(self, logs: Array, columns: Array) -> tuple[Array, Array]:
        """Their part of `linearise`."""
        misses, elasticities = self._share_misses(logs)
        weights = self.panel.sample.weights[:, None]
        information = np.zeros((columns.shape[1],) * 2)
        score = np.zeros(columns.shape[1])
        for k, own in enumerate(self._share_columns(elasticities, columns)):
            mass, pulls = self.share_precision[k] * self._sums(np.hstack([weights, weights * misses[:, [k]]])).T
            rooted = own * np.sqrt(mass)[:, None]
            information = information + rooted.T @ rooted
            score = score + pulls @ own
        return information, score

    def linearise(self, at: Assessment, columns: Array) -> tuple[Array, Array]:
        law = self.law(at.logs)
        falls = self.sensitivity(law, columns)
        information, score = self.share_equations(at.logs, columns)
        return information + falls.T @ falls / self.scale, score + law.moments @ falls / self.scale

    def scores(self, at: Assessment, columns: Array) -> Array:
        """What each firm (a row) adds to the error in the score of `linearise`."""
        law = self.law(at.logs)
        groups = self.panel.groups
        weights = self.panel.sample.weights
        scores = self.motion.by_firm(law, self.first) @ self.sensitivity(law, columns) / self.scale
        misses, elasticities = self._share_misses(at.logs)
        noise = self.first.noise
        # Shares are divided by the mean of the noise in levels, which is itself an estimate.
        level = np.exp(noise) / np.average(np.exp(noise), weights=weights) - 1 - noise
        level = np.bincount(groups, weights * level) / weights.sum()
        cells = self.labels
        for k, own in enumerate(self._share_columns(elasticities, columns)):
            pulls = sparse.csr_array((weights * misses[:, k], (groups, cells)), (len(scores), len(own))) @ own
            scores += self.share_precision[k] * (pulls - np.outer(level, np.bincount(cells, weights) @ own))
        return scores

    def importance(self, at: Assessment) -> Array:
        return self.cells.weights

    def _exact(self, surface: Surface, at: Assessment) -> Array:
        """Log output at each row, and with a little more of each flexible input; a row for each."""
        if self.cells.labels is None:
            return self._blocks(at.logs)
        steps = np.exp(_STEP * np.eye(self.panel.x.shape[1]))[list(self.correction.flexible)]
        return np.log(np.array([surface.output(self.panel.sample.x * step) for step in (1.0, *steps)]) + TINY)

    def _effects(self, exact: Array, at: Assessment) -> tuple[Array, Array, Array]:
        rest = self.panel.y - self.first.noise - exact[0]
        return self.controls.fit(rest, self.law(at.logs).expected)

    def recentred(self, surface: Surface, at: Assessment) -> Moments:
        """The criterion with the effects of the controls fitted again, and exact for the rows at this surface."""
        exact = self._exact(surface, at)
        target = self._effects(exact, at)[2] + self._rows(self._blocks(at.logs)[0])
        missed = np.log(np.maximum((exact[1:] - exact[0]) / _STEP, 1e-6) / self._rows(self._share_misses(at.logs)[1]).T)
        return replace(self, target=target, log_shares=_log_elasticities(self.panel, self.first) - missed)

    def reweighted(self, counts: Array, surface: Surface, at: Assessment) -> Moments:
        """With each row of the whole sample taken so many times, every stage redone, and the noise held."""
        drawn = Moments.of(self.panel.resampled(counts), self.correction, self.cells, self.first.degree, self.curved)
        drawn = replace(drawn, target=self.target + self.first.noise - drawn.first.noise)
        return replace(drawn, scale=self.scale, share_precision=self.share_precision).recentred(surface, at)

    def revised(self, surface: Surface, at: Assessment, freedom: float) -> Moments:
        moments = self.recentred(surface, at)
        sample = self.panel.sample
        law = moments.law(at.logs)
        ones = np.ones(len(sample.y))
        firms = self.motion.by_firm(law, self.first)
        scale = np.sum((firms - firms.sum(axis=0) / self.panel.firms * np.any(firms, axis=1, keepdims=True)) ** 2)
        misses = moments._share_misses(at.logs)[0].T
        # Every share equation holds the same noise, so together they say no more of it than one.
        spreads = [len(misses) * estimate_noise(sample, ones, row, 0.0, freedom).dispersion for row in misses]
        scale = max(scale / max(self.motion.rank(law), 1.0), _EXACT**2)
        return replace(moments, scale=float(scale), share_precision=1 / np.array(spreads))

    def is_settled(self, before: Assessment, after: Assessment) -> bool:
        return abs(before.value - after.value) < 2.0

    def technology(self, surface: Surface, at: Assessment) -> Technology:
        coded, absorbed, productivity = self._effects(exact := self._exact(surface, at), at)
        return levelled(self.panel.sample, surface, exact[0], coded, absorbed, productivity + self.first.noise)

    def describe(self, at: Assessment) -> dict[str, Any]:
        innovation = self.law(at.logs).innovation
        return {"error": float(np.average(innovation**2, weights=self.panel.weights)), "criterion": at.value}


def _log_elasticities(panel: Panel, first: FirstStage) -> Array:
    """Those of the flexible inputs (a row each), less the noise, as the rows' shares give them."""
    if panel.sample.shares is None:
        return np.empty((0, len(panel.y)))
    return np.log(panel.sample.shares.T / np.average(np.exp(first.noise), weights=panel.sample.weights))
