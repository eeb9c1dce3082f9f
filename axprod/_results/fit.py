"""The fit itself: predictions, residuals, coefficients and diagnostics."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .._errors import UnavailableError
from . import coefficients
from .points import as_series, output_at, points_at
from .result import Result


def fittedvalues(self: Result) -> pd.Series:
    """Fitted output of the rows used."""
    return as_series(points_at(self._state, None), self._state.fitted.copy(), None, "an input is zero")


def resid(self: Result) -> pd.Series:
    """Observed less fitted output."""
    return self._state.data.y - fittedvalues(self)


def rsquared(self: Result) -> float:
    """One less the residual over the total sum of squares, in levels and with the sampling weights."""
    return self._state.rsquared


def llf(self: Result) -> float:
    """The log likelihood of log output or log cost, of a parametric fit by least squares or of any frontier.

    That of least squares is the normal one, as statsmodels gives it. With cost shares it is that of the whole system.
    """
    if (found := self._state.log_likelihood) is None:
        raise UnavailableError("llf belongs to a frontier, or to a parametric fit by least squares.")
    return found


def converged(self: Result) -> bool:
    """Whether the algorithm met its tolerance."""
    return self._state.converged


def params(self: Result) -> pd.Series:
    """Coefficients of parametric isoquants, which sum to one in the user's units, then those of the controls.

    `sigma` is the elasticity of substitution of CES isoquants. Coefficients that differ by level are
    labelled as in ``L[small]`` or ``L[level 2]``. A control multiplies output by exp(coefficient * value).
    Absorbed controls are in `absorbed_effects`.
    """
    return coefficients.params(self._state)


def absorbed_effects(self: Result) -> dict[str, pd.Series]:
    """For each absorbed control, the log effect of every category. The average row's is zero."""
    controls = self._state.formula.controls
    pairs = zip(controls.absorbed, self._state.technology.absorbed, strict=True)
    return {
        term.name: pd.Series(term.of_cells(effects), term.labels(controls.factors), copy=True)
        for term, effects in pairs
    }


def gross_errors(self: Result) -> pd.Series:
    """For each row that was set aside as a gross error, its output over that of firms with similar inputs."""
    found = self._state.data.set_aside
    return pd.Series([] if found is None else found.ratios, [] if found is None else found.index, float, "ratio", True)


def predict(self: Result, exog: Any = None) -> pd.Series:
    """Expected output.

    Parameters
    ----------
    exog : DataFrame, dict, Series or array, optional
        Points that hold the formula's variables, controls included. The default is the estimation sample.

    Returns
    -------
    Series
        With the points' index. A point with a missing value gives NaN in its own row.

    Examples
    --------
    >>> result.predict({"L": [0.3, 0.6], "K": [0.1, 0.2]}).is_monotonic_increasing
    True
    """
    if exog is None:
        return fittedvalues(self)
    points = points_at(self._state, exog, need_controls=True)
    return as_series(points, output_at(self._state, points), None, "an input is zero")


def history(self: Result) -> pd.DataFrame:
    """A row per iteration: the mean squared `error`, the largest relative `gap`, and the tuning.

    With ``loss="log"`` the error is in logs.
    """
    table = pd.DataFrame(self._state.history).dropna(axis=1, how="all")
    table.index = pd.RangeIndex(1, len(table) + 1, name="iteration")
    unit = 1.0 if self._state.settings.loss == "log" else self._state.scales.output
    return table.assign(error=table["error"] * unit**2)
