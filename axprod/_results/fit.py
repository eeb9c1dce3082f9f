"""The fit itself: predictions, residuals, coefficients and diagnostics."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import DataWarning, InputError, warn
from .._estimation.sample import Technology
from .._frames.formula import Points
from .coefficients import params
from .state import State


class FitResults:
    def __init__(self, state: State) -> None:
        self._state = state

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._state.counts.rows

    @property
    def endog_names(self) -> str:
        """The name of the output."""
        return self._state.formula.output.name

    @property
    def exog_names(self) -> list[str]:
        """The names of the inputs, as they head the columns of every answer."""
        return self._state.formula.names

    @property
    def fittedvalues(self) -> pd.Series:
        """Fitted output of the rows used."""
        return self._series(self._points(None), self._state.fitted.copy(), None, "an input is zero")

    @property
    def resid(self) -> pd.Series:
        """Observed less fitted output."""
        return self._state.data.y - self.fittedvalues

    @property
    def rsquared(self) -> float:
        """One less the residual over the total sum of squares, in levels and with the sampling weights."""
        return self._state.rsquared

    @property
    def converged(self) -> bool:
        """Whether the algorithm met its tolerance."""
        return self._state.converged

    @property
    def params(self) -> pd.Series:
        """Coefficients of parametric isoquants, which sum to one in the user's units, then those of the controls.

        `sigma` is the elasticity of substitution of CES isoquants. Coefficients that differ by level are
        labelled as in ``L[small]`` or ``L[level 2]``. A control multiplies output by exp(coefficient * value).
        Absorbed controls are in `absorbed_effects`.
        """
        return params(self._state)

    @property
    def absorbed_effects(self) -> dict[str, pd.Series]:
        """For each absorbed control, the log effect of every category. The average row's is zero."""
        controls = self._state.formula.controls
        pairs = zip(controls.absorbed, self._state.technology.absorbed, strict=True)
        return {term.name: pd.Series(effects, term.labels(controls.factors), copy=True) for term, effects in pairs}

    def predict(self, exog: Any = None) -> pd.Series:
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
            return self.fittedvalues
        points = self._points(exog, need_controls=True)
        return self._series(points, self._output(points), None, "an input is zero")

    def _with(self, technology: Technology) -> Self:
        """The same result with a bootstrap draw's technology."""
        # A draw has the fit's own coefficients, whether or not its isoquants change with size.
        drawn = technology.parametric
        shapes = {label: drawn.get(label, drawn.get("")) for label in self._state.technology.parametric}
        parametric = {label: shape for label, shape in shapes.items() if shape is not None}
        state = replace(self._state, technology=replace(technology, parametric=parametric))
        known = vars(self._state)
        vars(state).update(
            {name: known[name] for name in ("sample", "estimate", "certainty", "linearised") if name in known}
        )
        state.support = self._state.support
        return type(self)(state)

    def _points(self, at: Any, need_controls: bool = False) -> Points:
        """Points with scaled inputs and centred controls."""
        state = self._state
        if isinstance(at, Points):
            return at
        if at is None:
            sample = state.sample
            return Points(sample.x, sample.controls, state.data.index, np.ones(self.nobs, bool), {}, sample.absorbed)
        points = state.formula.points(at, state.scope, need_controls)
        if points.x.size and np.any(points.x.max(axis=0) / 1e100 > state.scales.inputs):
            raise InputError("A point is over 1e100 times the typical firm's size. Check its units.")
        return replace(points, x=points.x / state.scales.inputs, controls=state.scales.centre(points.controls))

    def _reference_points(self, x: Array, labels: Any = None) -> Points:
        """Scaled inputs as points at the reference controls."""
        controls = self._state.formula.controls
        index = pd.RangeIndex(len(x)) if labels is None else pd.Index(labels)
        return Points(
            x, np.zeros((len(x), len(controls.names))), index, np.ones(len(x), bool), controls.reference_values
        )

    def _factor(self, points: Points) -> Array:
        """What turns the surface's value at each point into output."""
        return self._state.scales.output * self._state.technology.factor(points.controls, points.categories)

    def _output(self, points: Points) -> Array:
        return self._factor(points) * self._state.technology.surface.output(points.x)

    def _table(self, points: Points, values: Array, columns: list[Any], undefined: str | None = None) -> pd.DataFrame:
        """Values of the complete points among all of them. `undefined` explains a NaN at a complete point."""
        if undefined and (count := int(np.isnan(values).any(axis=1).sum())):
            warn(f"{count:,} of {len(values):,} points give NaN: {undefined}.", DataWarning)
        if not points.complete.all():
            values, known = np.full((len(points.index), len(columns)), np.nan), values
            values[points.complete] = known
        table = pd.DataFrame(values, points.index, columns)
        if points.held:
            table.attrs["controls"] = points.held
        return table

    def _series(self, points: Points, values: Array, name: str | None, undefined: str | None = None) -> pd.Series:
        return self._table(points, values[:, None], [0], undefined)[0].rename(name)
