"""What each input adds at the margin."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, row_sums
from .._errors import InputError
from .._frames.arguments import choice
from .._frames.formula import Points
from .._surface.polynomial import LogPolynomial, positive_logs
from .._surface.shapes import split_mix
from .._surface.surface import Surface
from .fit import FitResults


class MarginResults(FitResults):
    def marginal_products(self, at: Any = None) -> pd.DataFrame:
        """The derivative of output with respect to each input.

        Parameters
        ----------
        at : DataFrame, dict or Series, optional
            Points; the default is the estimation sample. Controls that the points leave out are held at
            their reference, which the answer states in ``attrs["controls"]``.

        Returns
        -------
        DataFrame
            A column per input.

        Examples
        --------
        >>> list(result.marginal_products({"L": 0.3, "K": 0.1}))
        ['L', 'K']
        """
        points = self._points(at)
        slopes = self._state.technology.surface.gradient(points.x) / self._state.scales.inputs
        return self._table(points, slopes * self._factor(points)[:, None], self.exog_names, "an input is zero")

    def elasticities(self, at: Any = None) -> pd.DataFrame:
        """Output elasticities, and their sum, the elasticity of scale. Controls do not affect them.

        Parameters
        ----------
        at : DataFrame, dict or Series, optional
            Points; the default is the estimation sample.

        Returns
        -------
        DataFrame
            A column per input, and `scale`, which is above one under increasing returns.

        Examples
        --------
        >>> list(result.elasticities({"L": 0.3, "K": 0.1}))
        ['L', 'K', 'scale']
        """
        points, columns = self._points(at), [*self.exog_names, "scale"]
        return self._table(
            points, self._elasticities(points), columns, "fitted output is zero, so it has no elasticity"
        )

    def _elasticities(self, points: Points) -> Array:
        surface, (size, mix) = self._state.technology.surface, split_mix(points.x)
        if isinstance(surface, LogPolynomial):
            parts = surface.elasticities(positive_logs(points.x))
        else:
            output = surface.output(points.x)
            # The mix has a trace in place of a zero input, as the surface does.
            parts = surface.gradient(points.x) * mix * (size / np.where(output > 0, output, np.nan))[:, None]
        return np.column_stack([parts, row_sums(parts)])

    def mrts(self, at: Any = None, inputs: Any = None) -> pd.Series:
        """The marginal rate of technical substitution: one input's marginal product over another's.

        Parameters
        ----------
        at : DataFrame, dict or Series, optional
            Points; the default is the estimation sample.
        inputs : pair of str, optional
            The numerator and the denominator; the default is the first two inputs.

        Returns
        -------
        Series
            Units of the second input that replace one of the first; infinite where the second adds nothing.

        Examples
        --------
        >>> bool(result.mrts({"L": 0.3, "K": 0.1}).iloc[0] > 0)
        True
        """
        pair, points = self._pair(inputs), self._points(at)
        return self._series(points, self._mrts(points, pair), "mrts", "both marginal products are zero")

    def _mrts(self, points: Points, pair: tuple[int, int]) -> Array:
        surface = self._state.technology.surface
        # The slope of an isoquant is known even where the curve along the ray is flat.
        slopes = (surface.isoquants if isinstance(surface, Surface) else surface).gradient(points.x)
        first, second = (slopes / self._state.scales.inputs)[:, list(pair)].T
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return first / second

    def _pair(self, inputs: Any) -> tuple[int, int]:
        names = self.exog_names
        if len(names) < 2:
            raise InputError("This needs two inputs, but the model has one. Look at its ray instead.")
        if inputs is None:
            return 0, 1
        if np.ndim(inputs) != 1 or len(inputs) != 2 or len(set(inputs)) != 2:
            raise InputError(f"inputs must name two different inputs, as in inputs=({names[0]!r}, {names[1]!r}).")
        first, second = (names.index(choice("inputs", name, names)) for name in inputs)
        return first, second
