"""Which stretch of a curve runs among the firms."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, spread_rows
from .._results.state import State
from .._surface.shapes import log_mix

# A point is among the firms if it has this many rows as close as all but a few of the rows themselves do.
_NEIGHBOURS = 12
_USUAL = 0.97


class Nearness:
    def __init__(self, state: State) -> None:
        self._state = state
        self._tree = None
        if state.observations is not None:
            from scipy.spatial import KDTree

            x = state.sample.x[state.sample.x.any(axis=1)]
            logs = np.log(x[spread_rows(x, 3000)] + 1e-3)
            values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(logs.T)))
            self._scaling = vectors / np.sqrt(values + 1e-3)
            self._count = min(_NEIGHBOURS, len(logs) // 3 + 1)
            self._tree = KDTree(logs @ self._scaling)
            self._radius = np.quantile(self._tree.query(self._tree.data, [self._count + 1])[0], _USUAL)

    def stretch(self, x: Array) -> slice:
        """From the first to the last of these scaled points that is near. A fit without data knows only its mixes."""
        if self._tree is not None:
            near = self._tree.query(np.log(x + 1e-3) @ self._scaling, [self._count])[0][:, 0] <= self._radius
        else:
            known, own = (
                logs - logs.mean(axis=1, keepdims=True) for logs in map(log_mix, (self._state.support.mixes, x))
            )
            near = ((own >= known.min(axis=0) - 0.1) & (own <= known.max(axis=0) + 0.1)).all(axis=1)
        places = np.flatnonzero(near)
        return slice(places[0], places[-1] + 1) if len(places) else slice(0, 0)
