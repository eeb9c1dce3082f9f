"""What each input adds at the margin."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError
from .._frames.arguments import choice
from .._frames.formula import Points
from .._surface import margins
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
        return margins.elasticities(self._state.technology.surface, points.x)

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
        return margins.mrts(self._state.technology.surface, points.x, pair, self._state.scales.inputs)

    def substitution(self, at: Any = None, inputs: Any = None) -> pd.Series:
        """The direct elasticity of substitution between two inputs, with output and any other inputs held.

        It is 1 for a Cobb-Douglas, 0 at a corner and infinite on a straight isoquant. The paper's isoquants are all
        corners and straight pieces, so for them it is measured across a change of 0.5 in the log ratio of the inputs.

        Parameters
        ----------
        at : DataFrame, dict or Series, optional
            Points; the default is the estimation sample.
        inputs : pair of str, optional
            The default is the first two.

        Returns
        -------
        Series
            For its intervals, see ``conf_int("substitution")``.

        Examples
        --------
        >>> bool(result.substitution({"L": 0.3, "K": 0.1}).iloc[0] > 0)
        True
        """
        pair, points = self._pair(inputs), self._points(at)
        return self._series(
            points, self._substitution(points, pair), "substitution", "an input is zero or adds nothing"
        )

    def _substitution(self, points: Points, pair: tuple[int, int]) -> Array:
        with np.errstate(divide="ignore"):
            return 1 / margins.rigidity(self._state.technology.surface, points.x, pair, self._state.arc)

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
