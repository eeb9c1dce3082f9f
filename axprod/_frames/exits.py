"""Which rows are a firm's last before it leaves: 1 if so, 0 if it stays, and -1 where that is unknown."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._errors import InputError
from .._estimation.gmm.panel import previous
from .columns import factorize, first_rows, numbers
from .observations import Observations
from .periods import Timeline, spaced_times

FROM_PANEL = "the panel"
_FEWEST_EXITS = 10


def exits_of_panel(groups: pd.Series, time: pd.Series, period: str | None) -> pd.Series:
    """A firm's last row is an exit, unless the panel ends there. A gap is not, nor is a row that lacks a value."""
    marks = np.full(len(groups), -1.0)
    known = groups.notna().to_numpy() & time.notna().to_numpy()
    if known.any():
        firms = factorize(groups[known])[0]
        timeline = Timeline.of(spaced_times(time[known], period), firms, period)
        positions = timeline.positions
        last = pd.Series(positions).groupby(firms).transform("max").to_numpy()
        at_the_end = timeline.before_the_end() == 0
        marks[known] = np.where(positions < last, 0.0, np.where(at_the_end, -1.0, 1.0))
    return pd.Series(marks, name=FROM_PANEL)


def exits_of_column(values: pd.Series) -> pd.Series:
    marks = numbers(values, str(values.name or "exit"))
    if not np.isin(marks[~np.isnan(marks)], (0, 1)).all():
        raise InputError("exit must be True, or a column that is 1 in a firm's last row before it leaves, and else 0.")
    return pd.Series(np.nan_to_num(marks, nan=-1.0), name=values.name)


def check_exits(data: Observations, usable: np.ndarray) -> None:
    """`usable` marks the rows that have a logarithm."""
    assert data.exits is not None and data.groups is not None and data.periods is not None
    earlier = previous(data.groups, data.periods)
    continued = np.isin(np.arange(len(earlier)), earlier)
    if (wrong := continued & (data.exits == 1)).any():
        raise InputError(
            f"exit= marks {first_rows(data.index, wrong)}, but those firms have a row in the next period. Mark only a "
            "firm's last row before it leaves."
        )
    if (count := int(np.sum(data.exits[usable] == 1))) < _FEWEST_EXITS:
        raise InputError(
            f"exit= needs at least {_FEWEST_EXITS} exits to tell who leaves, but the data have {count}. The end of the "
            "panel and a gap are not exits. Leave it out, or bring back the firms that were dropped to balance the "
            "panel."
        )
