"""The values of an option such as groups= or proxy=, which may be a column's name, a lag or an array."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._spec import RowOptions
from .columns import column_or_values, has_column, one_spelling
from .expressions import Scope, compile_factor
from .lags import Lagger
from .observations import select_rows
from .periods import checked_period


class Sources:
    """The `chosen` rows of a frame, which are at these `positions`.

    `given` has the groups, time and weights. They cover all rows if they can, since lags may reach beyond a subset.
    """

    def __init__(self, frame: pd.DataFrame, options: RowOptions, caller: Any) -> None:
        self.period = checked_period(options.period)
        subset = options.subset
        self._frame = frame
        self._rows = slice(None) if subset is None else select_rows(frame, subset)
        self.chosen = frame.iloc[self._rows]
        if not len(self.chosen):
            raise InputError(f"The data have no rows{'' if subset is None else ' in the subset'}.")
        self.positions = np.arange(len(frame))[self._rows]
        names = [name for name in ("groups", "time", "weights") if getattr(options, name) is not None]
        self.given = {name: self._everywhere(name, getattr(options, name)) for name in names}
        if "groups" in self.given:
            self.given["groups"] = one_spelling(self.given["groups"])
        keys = [self.given[name] for name in ("groups", "time") if name in self.given]
        self.lagger = Lagger(frame, self._rows, keys, self.period, caller)

    def _everywhere(self, name: str, source: Any) -> pd.Series:
        """For all rows of the data, though it may be given for those of the subset only."""
        if len(self.chosen) != len(self._frame) and np.ndim(source) == 1 and len(source) == len(self.chosen):
            return column_or_values(self.chosen, source, name).set_axis(self.positions)
        return column_or_values(self._frame, source, name)

    def in_subset(self, found: pd.Series) -> pd.Series:
        return found.iloc[self._rows] if len(found) == len(self._frame) else found

    def values(self, name: str, source: Any) -> pd.Series:
        """Those of the option of this `name`, for the chosen rows."""
        lagger = self.lagger
        scope = Scope()
        if isinstance(source, str) and not has_column(self._frame, source) and lagger.add(source, scope):
            expression = compile_factor(source, lagger.frame, lagger.caller, scope)[0]
            return scope.evaluate(expression, lagger.frame, fitting=True).iloc[self._rows, 0].rename(source)
        return self.in_subset(self._everywhere(name, source))
