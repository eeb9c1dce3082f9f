"""Productivity of the observed firms."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import DataWarning, InputError, warn
from .._frames.checks import check_finite
from .._frames.formula import single_column
from .._options import flag
from .diagnostics import Diagnostics, diagnosis_of
from .periods import without_periods
from .points import as_series, factor_at, output_at, points_at
from .result import Result


def ratio(above: Array, below: Array) -> Array:
    return above / np.where(below > 0, below, np.nan)


def tfp(self: Result, at: Any = None, period_effects: bool = True) -> pd.Series:
    """Total factor productivity: observed over fitted output.

    With several outputs it is the factor by which they exceed the fitted ones of the same mix. Of a cost function it is
    fitted over observed cost, so that more is better there too.

    Parameters
    ----------
    at : DataFrame, dict or Series, optional
        Points that hold the output too; the default is the estimation sample.
    period_effects : bool
        Whether the effects of the period, such as ``C(year)``, count as productivity, so that it shows growth.
        They are the controls with a factor that uses `time` or is constant within a period, against their reference.
        In a model without `time`, the factor must be named as a year.

    Returns
    -------
    Series
        Net of the other controls. NaN, with a warning, where fitted output is zero.

    Examples
    --------
    >>> bool(0.8 < result.tfp().median() < 1.1)
    True
    """
    state = self._state
    points = points_at(self._state, at, need_controls=True)
    if at is None:
        y = state.data.y
    elif state.sides is not None and not state.sides.cost:
        if set(state.formula.named("output")) & set(points.held):
            raise InputError(f"tfp needs the outputs too. Give the points the columns of {self.endog_names}.")
        y = points.x[:, state.sides.outputs].mean(axis=1)
    else:
        y = single_column(
            state.scope.evaluate(state.formula.output, state.formula.frame(at, state.scope)), self.endog_names
        )
        check_finite(y, f"The output {self.endog_names!r}", points.index)
        known = ~np.isnan(y[points.complete])
        points = replace(points.take(known), index=points.index, complete=points.complete & ~np.isnan(y))
        y = y[points.complete]
    if flag("period_effects", period_effects):
        points = without_periods(state, points)
    fitted = output_at(state, points)
    if state.traits.cost:
        return as_series(points, ratio(fitted, y), "tfp", "cost is not positive, or an output is zero")
    return as_series(points, ratio(y, fitted), "tfp", "fitted output is zero")


def productivity(self: Result, period_effects: bool = True) -> pd.DataFrame:
    """Of a corrected fit: each row's log productivity, the news in it, and the noise.

    Parameters
    ----------
    period_effects : bool
        Whether `omega` includes the effects of the period, as for `tfp`. Without them it shows no common growth.

    Returns
    -------
    DataFrame
        `omega` is what the firm knew and `noise` what it did not; they add up to the log of `tfp`. Without
        a first stage, as under `dynamic` or `mismeasured`, `omega` holds both. `innovation` is the part of `omega`
        that the previous period did not foretell, and is NaN in a row that has no previous period. Both include
        any permanent effect. Rows without a logarithm are NaN, with a warning.

    Examples
    --------
    >>> list(corrected.productivity())
    ['omega', 'innovation', 'noise']
    """
    state = self._state
    if lost := diagnosis_of(state, "productivity()").unloggable:
        warn(f"{lost:,} of {self.nobs:,} rows give NaN: a logarithm cannot take them.", DataWarning)
    table = pd.DataFrame(state.productivity, state.data.index, ["omega", "innovation", "noise"], copy=True)
    if flag("period_effects", period_effects):
        points = points_at(state, None)
        table["omega"] += np.log(factor_at(state, points) / factor_at(state, without_periods(state, points)))
    return table


def diagnostics(self: Result) -> Diagnostics:
    """Of a corrected fit: pairs of periods, persistence, instrument strength, the overidentification test, and
    every solution found. See `Diagnostics`.
    """
    return Diagnostics(self._state)
