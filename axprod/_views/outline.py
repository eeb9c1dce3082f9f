"""The rows of a fit, and the few facts about it that decide what is drawn and how."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._frames.observations import Observations
from .._options import flag
from .._results.averages import groups_of
from .._results.bootstrap import BootstrapResults
from .._results.disclosure import firms_of
from .._results.inference import own_draws
from .._results.points import pair_of
from .._results.result import Result


class Outline:
    def __init__(self, result: Result) -> None:
        state = result._state
        self._state = state
        self.formula = state.formula.text
        self.has_rows = state.observations is not None
        # Each row's firm, if only groups of several firms may be shown.
        self.private = firms_of(state) if self.has_rows and not result._shows_rows else None
        self.constant_returns = state.settings.returns == "constant"
        self.corrected = state.traits.dynamic
        self.cost = state.traits.cost
        self.several_outputs = state.traits.several_outputs
        self.target = state.traits.target
        self.axioms = state.traits.axioms
        self.names = state.formula.names
        self.ray_names = state.formula.named(state.formula.roles[0])
        # What the model explains; and that, or the first of several outputs.
        self.explained = "size of the outputs" if self.several_outputs else state.formula.output.name
        self.first = state.formula.named("output")[0] if self.several_outputs else self.explained
        self.weak = state.weak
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

    def use_logs(self, log: Any) -> bool:
        return self.skewed if log is None else flag("log", log)

    def pair(self, inputs: Any, alone: bool = False) -> tuple[int, int]:
        return pair_of(self._state, inputs, alone)

    def groups(self, by: Any) -> tuple[pd.Index, list[Any]]:
        return groups_of(self._state, by)

    def draws(self, bootstrap: Any, alpha: float) -> BootstrapResults | None:
        return own_draws(self._state, bootstrap, alpha)


def for_a_report(result: Result, observations: bool) -> Result:
    """The same fit, whose plots and tables show single rows only if `observations` allows it."""
    shown = type(result)(result._state)
    shown._shows_rows = observations
    return shown
