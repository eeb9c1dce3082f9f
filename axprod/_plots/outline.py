"""What a plot may show of a fit: its rows, or groups of at least five firms, and the stretches of curves near them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._arrays import Array, members, spread_rows
from .._data.columns import has_column
from .._data.observations import Observations
from .._data.periods import Timeline, spaced_times
from .._economics.margins import groups_of
from .._fit.disclosure import firms_in, firms_of
from .._fit.points import pair_of, row_values
from .._fit.state import State
from .._limits import FIRMS_IN_A_FIGURE
from .._options import flag
from .._surface.isoquants import log_mix
from .._surface.kinds import SeveralOutputs

if TYPE_CHECKING:
    from .._results.base import Results


# Each halving doubles the groups.
_HALVINGS = 5

# A point is among the firms if it has this many rows as close as all but a few of the rows themselves do.
_NEIGHBOURS = 12
_USUAL = 0.97


class Outline:
    def __init__(self, result: Results) -> None:
        state = result._state
        self._state = state
        self.formula = state.formula.text
        self.has_rows = state.observations is not None
        # Each row's firm, if only groups of several firms may be shown.
        self.private = firms_of(state) if self.has_rows and not result._shows_rows else None
        self.constant_returns = state.settings.returns == "constant"
        self.corrected = state.traits.corrected
        self.bounded = state.bounds is not None
        self.kind = state.kind
        self.several_outputs = isinstance(state.kind, SeveralOutputs)
        self.target = state.traits.target
        self.axioms = state.traits.axioms
        self.names = state.formula.names
        self.input_names = state.formula.named("input")
        self.ray_names = state.formula.named(state.formula.roles[0])
        # What the model explains; and that, or the first of several outputs.
        self.explained = "size of the outputs" if self.several_outputs else state.formula.output.name
        self.first = state.formula.named("output")[0] if self.several_outputs else self.explained
        self.weak = state.weak and result._marks_weakness
        self.period = state.counts.known_period
        self.time_name = "Period" if (name := state.counts.sources.get("time", "array")) == "array" else name

    @property
    def rows(self) -> Observations:
        return self._state.data

    @property
    def fitted(self) -> Array:
        return self._state.fitted

    @property
    def has_intervals(self) -> bool:
        return self._state.covariance is not None

    @property
    def median_firm(self) -> pd.DataFrame:
        state = self._state
        return pd.DataFrame(state.support.firms[1:2] * state.scales.inputs, columns=state.formula.names)

    @property
    def noise(self) -> Any:
        """Each row's, in logs, if the fit separates it from productivity."""
        return self._state.productivity[:, 2] if self._state.traits.separates_noise else None

    @property
    def skewed(self) -> bool:
        """Whether the largest firms dwarf the median one."""
        support = self._state.support
        return bool(np.any((support.inputs[1] > 7 * support.firms[1])[: len(self.ray_names)]))

    def firm_rows(self) -> tuple[Array, list[str]]:
        """The position of each firm's latest row, or of every row unless this is a panel; and their labels."""
        state = self._state
        data = state.data
        rows = np.arange(len(data.y))
        if data.groups is not None and data.time is not None:
            timeline = Timeline.of(spaced_times(data.time.to_series(), self.period), data.groups, self.period)
            latest = np.lexsort((timeline.before_the_end(), data.groups))
            rows = latest[np.unique(data.groups[latest], return_index=True)[1]]
        name = state.counts.sources.get("groups", "array")
        # A loaded fit has only the labels of its rows.
        named = state.source is not None and has_column(state.source.frame, name)
        return rows, list(map(str, row_values(state, name, "groups").iloc[rows] if named else data.index[rows]))

    def use_logs(self, log: Any) -> bool:
        return self.skewed if log is None else flag("log", log)

    def pair(self, inputs: Any, alone: bool = False) -> tuple[int, int]:
        return pair_of(self._state, inputs, alone)

    def groups(self, by: Any) -> tuple[pd.Index, list[Any]]:
        keys, labels = groups_of(self._state, by)
        return keys, members(labels)


def unmarked(result: Results) -> Results:
    """The same fit, whose plots do not say that it is weak. A figure of several panels says so once."""
    shown = type(result)(result._state)
    shown._marks_weakness = False
    return shown


def for_a_report(result: Results, observations: bool) -> Results:
    """The same fit, whose plots and tables show single rows only if `observations` allows it."""
    shown = type(result)(result._state)
    shown._shows_rows = observations
    return shown


def has_enough(firms: Array) -> bool:
    return len(pd.unique(firms)) >= FIRMS_IN_A_FIGURE


def neighbourhoods(points: Array, firms: Array) -> list[Array]:
    """The positions of the rows of each group. Groups are halved along each column in turn, as in a k-d tree."""
    groups = [np.arange(len(points))] * has_enough(firms)
    for depth in range(_HALVINGS):
        groups = [part for rows in groups for part in _halves(rows, points[:, depth % points.shape[1]], firms)]
    return groups


def _halves(rows: Array, values: Array, firms: Array) -> list[Array]:
    low = values[rows] <= np.median(values[rows])
    halves = [rows[low], rows[~low]]
    return halves if all(has_enough(firms[half]) for half in halves) else [rows]


def bin_count(firms: Array | None, usual: int) -> int:
    """For a histogram: fewer than usual if each bar needs several firms."""
    return usual if firms is None else int(np.clip(len(pd.unique(firms)) // (3 * FIRMS_IN_A_FIGURE), 2, usual))


def in_full_bins(values: Array, edges: Array, firms: Array | None) -> Array:
    """Which values lie between the edges, and in a bin with enough firms if those are given."""
    inside = (values >= edges[0]) & (values <= edges[-1])
    if firms is not None and inside.any():
        bins = np.searchsorted(edges[1:-1], values[inside], side="right")
        inside[inside] = (firms_in(bins, firms[inside]) >= FIRMS_IN_A_FIGURE)[bins]
    return inside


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
