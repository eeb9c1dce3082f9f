"""The axioms as linear conditions on the coefficients of smooth terms, at points among the data."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .._arrays import TINY, Array, spread_rows
from .._surface.shapes import split_mix
from .._surface.terms import log_index
from .local import Linear, Local, join

_NODES = 12
_SPAN = 3


@dataclass(frozen=True)
class Restrictions:
    """`sizes` are aggregate inputs across the data, and `mixes` are rays, the central one first."""

    local: Local
    sizes: Array
    mixes: Array

    @classmethod
    def of(cls, local: Local, x: Array, weights: Array, tail: float) -> Restrictions:
        """`weights` are what the rows say about log output, and a `tail` of that is left out at each end."""
        kept = spread_rows(x, 5000)
        u = log_index(local.technology.surface, x[kept])
        logs = np.log(split_mix(x[kept])[1] + 1e-6)
        order = np.argsort(u)
        ranks = np.cumsum(weights[kept][order] + TINY)
        low, high = u[order][np.searchsorted(ranks / ranks[-1], [tail, 1 - tail])]
        logs -= logs.mean(axis=1, keepdims=True)
        centre = np.median(logs, axis=0)
        unit = np.eye(x.shape[1])
        mixes = []
        for a, b in combinations(range(x.shape[1]), 2):
            ratios = np.quantile(logs[:, b] - logs[:, a], [0.1, 0.3, 0.7, 0.9] if len(unit) == 2 else [0.1, 0.9])
            mixes += [centre + (ratio - centre[b] + centre[a]) * (unit[b] - unit[a]) / 2 for ratio in ratios]
        sizes = np.exp(np.linspace(low, max(high, low + 0.01), _NODES))
        return cls(local, sizes, split_mix(np.exp([centre, *mixes]))[1])

    def _points(self, mixes: Array, sizes: Array) -> Array:
        along = self.local.technology.surface.isoquants.size(mixes, sizes[None])
        return (along[:, :, None] * mixes[:, None]).reshape(-1, mixes.shape[1])

    def _known(self, found: Linear) -> Linear:
        """Without conditions that are undefined, or that no term can change."""
        rows = found.rows.reshape(-1, found.rows.shape[-1])[:, : self.local.count]
        offsets = found.offsets.ravel()
        kept = np.isfinite(offsets + rows.sum(axis=1)) & (np.abs(rows).sum(axis=1) > 1e-7)
        return Linear(rows[kept], np.maximum(offsets[kept], 0))

    def rises(self) -> Linear:
        """Non-negative if output rises with every input."""
        ray = self._points(self.mixes[:1], self.sizes)
        surface = self.local.technology.surface
        # A smooth fit overshoots a sharp turn, so along the ray output need only rise over several nodes.
        logs = Linear(self.local.terms.values(surface, ray), np.log(surface.output(ray) + TINY))
        found = self.local.elasticities(self._points(self.mixes, self.sizes[[_NODES // 2]]))
        # Across rays, each input's part of the elasticity of scale must not be negative.
        parts = found.offsets[:, :-1] / np.maximum(found.offsets[:, -1:], 1e-6)
        shares = self._known(Linear(found.rows[:, :-1] - parts[:, :, None] * found.rows[:, -1:], found.offsets[:, :-1]))
        return join([logs.mapped((np.eye(_NODES, k=_SPAN) - np.eye(_NODES))[:-_SPAN]), shares], self.local.count)

    def curvatures(self) -> Linear:
        """Non-negative if isoquants are convex in each pair of inputs."""
        pairs = list(combinations(range(self.mixes.shape[1]), 2))
        each = (len(self.mixes) - 1) // max(len(pairs), 1)
        parts = []
        for k, pair in enumerate(pairs):
            x = self._points(self.mixes[[0, *range(1 + k * each, 1 + (k + 1) * each)]], self.sizes[[_NODES // 2]])
            parts.append(self._known(self.local.rigidity(x, pair, None, 0.1)))
        return join(parts, self.local.count)

    def _scale_elasticities(self) -> tuple[Linear, Array]:
        """Along the central ray: the elasticity of scale between neighbouring sizes, and their distances in logs."""
        x = self._points(self.mixes[:1], self.sizes)
        surface = self.local.technology.surface
        logs = Linear(self.local.terms.values(surface, x), np.log(surface.output(x) + TINY))
        steps = np.diff(np.log(x.mean(axis=1)))
        return logs.mapped(np.diff(np.eye(_NODES), axis=0) / steps[:, None]), steps

    def falls(self) -> Linear:
        """Non-negative if the elasticity of scale never rises along the central ray.

        A smooth fit ripples beside a sharp drop, so the elasticity is taken over several nodes.
        """
        chords = self._scale_elasticities()[0]
        contrast = np.repeat([1.0, -1.0], _SPAN)
        return chords.mapped(
            np.array([np.pad(contrast, (k, _NODES - 1 - 2 * _SPAN - k)) for k in range(_NODES - 2 * _SPAN)])
        )

    def bends(self) -> Linear:
        """First non-negative and then non-positive if the central ray is S-shaped from the origin on.

        The first is the elasticity of scale e, less one. The rest are e (e - 1) plus its change with log size, with one
        factor of the product held at the fit's value.
        """
        chords, steps = self._scale_elasticities()
        changes = chords.mapped(np.diff(np.eye(_NODES - 1), axis=0) * 2 / (steps[1:] + steps[:-1])[:, None])
        means = chords.mapped((np.eye(_NODES - 1)[1:] + np.eye(_NODES - 1)[:-1]) / 2)
        near_one = means.offsets > 0.5
        held = np.where(near_one, means.offsets, means.offsets - 1)
        bends = Linear(changes.rows + held[:, None] * means.rows, changes.offsets + held * (means.offsets - near_one))
        return join([Linear(chords.rows[:1], chords.offsets[:1] - 1), bends], self.local.count)
