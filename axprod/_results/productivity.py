"""Productivity of the observed firms."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import DataWarning, warn
from .._frames.checks import check_finite
from .._frames.formula import single_column
from .diagnostics import Diagnostics, diagnosis_of
from .margins import MarginResults


def ratio(above: Array, below: Array) -> Array:
    return above / np.where(below > 0, below, np.nan)


class ProductivityResults(MarginResults):
    def tfp(self, at: Any = None) -> pd.Series:
        """Total factor productivity: observed over fitted output.

        Parameters
        ----------
        at : DataFrame, dict or Series, optional
            Points that hold the output too; the default is the estimation sample.

        Returns
        -------
        Series
            Net of the controls. NaN, with a warning, where fitted output is zero.

        Examples
        --------
        >>> bool(0.8 < result.tfp().median() < 1.1)
        True
        """
        state, points = self._state, self._points(at, need_controls=True)
        if at is None:
            y = state.data.y
        else:
            y = single_column(state.scope.evaluate(state.formula.output, state.formula.frame(at)), self.endog_names)
            check_finite(y, f"The output {self.endog_names!r}", points.index)
            known = ~np.isnan(y[points.complete])
            points = replace(points.take(known), index=points.index, complete=points.complete & ~np.isnan(y))
            y = y[points.complete]
        return self._series(points, ratio(y, self._output(points)), "tfp", "fitted output is zero")

    def productivity(self) -> pd.DataFrame:
        """Of a corrected fit: each row's log productivity, the news in it, and the noise.

        Returns
        -------
        DataFrame
            `omega` is what the firm knew and `noise` what it did not; they add up to the log of `tfp`. With
            ``dynamic=True`` they cannot be told apart, and `omega` holds both. `innovation` is the part of `omega`
            that the previous period did not foretell, and is NaN in a row that has no previous period. Rows without
            a logarithm are NaN, with a warning.

        Examples
        --------
        >>> list(corrected.productivity())
        ['omega', 'innovation', 'noise']
        """
        state = self._state
        if lost := diagnosis_of(state, "productivity()").unloggable:
            warn(f"{lost:,} of {self.nobs:,} rows give NaN: a logarithm cannot take them.", DataWarning)
        return pd.DataFrame(state.productivity, state.data.index, ["omega", "innovation", "noise"], copy=True)

    @property
    def diagnostics(self) -> Diagnostics:
        """Of a corrected fit: pairs of periods, persistence, instrument strength, the overidentification test, and
        every solution found. See `Diagnostics`.
        """
        return Diagnostics(self._state)
