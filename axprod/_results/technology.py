"""What the fit says about the technology: scale, curves and optima."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array
from .._economics.optimum import best_allocation, cheapest_inputs
from .._economics.slices import isoquant_slice
from .._errors import ExtrapolationWarning, InputError, suggestion, warn
from .._frames.arguments import number, whole
from .._frames.columns import as_frame, number_array
from .._frames.formula import Points
from .._surface.surface import index_at_level
from .margins import MarginResults
from .peaks import determined, exact_mix, peak_values


class TechnologyResults(MarginResults):
    def mpss(self, at: Any = None) -> pd.DataFrame:
        """The most productive scale size: where average product peaks on the ray through each point.

        Parameters
        ----------
        at : DataFrame, dict or Series, optional
            Points that fix the rays; the default is the estimation sample.

        Returns
        -------
        DataFrame
            A column per input, `output`, `interior` and `determined`. Only a row that is `determined` is a finding:
            its 95% interval, which `conf_int` gives, has both ends. Where even `interior` is False, the fit does not
            peak among the observed firm sizes, and the row holds the edge of the data.

        Examples
        --------
        >>> list(result.mpss({"L": 0.3, "K": 0.1}))
        ['L', 'K', 'output', 'interior', 'determined']
        """
        return self._peak(self._points(at), "mpss")

    def inflection(self, at: Any = None) -> pd.DataFrame:
        """Where marginal product peaks on the ray through each point, and the curve turns concave.

        Parameters
        ----------
        at : DataFrame, dict or Series, optional
            Points that fix the rays; the default is the estimation sample.

        Returns
        -------
        DataFrame
            As for `mpss`.

        Examples
        --------
        >>> point = {"L": 0.3, "K": 0.1}
        >>> bool(result.inflection(point).output[0] <= result.mpss(point).output[0])
        True
        """
        return self._peak(self._points(at), "inflection")

    def _peak(self, points: Points, name: str) -> pd.DataFrame:
        values, inside = peak_values(self._state, points, name)
        table = self._table(points, values, [*self.exog_names, "output"], "every input is zero, which fixes no ray")
        for column, flags in {"interior": inside, "determined": determined(self._state, points, name, inside)}.items():
            table[column] = np.isin(np.arange(len(table)), np.flatnonzero(points.complete)[flags])
        return table

    def isoquant(
        self, level: float, inputs: Any = None, fixed: Any = None, controls: Any = None, points: int = 101
    ) -> pd.DataFrame:
        """The input combinations that yield one output, over the observed range of mixes.

        Parameters
        ----------
        level : float
            The output.
        inputs : pair of str, optional
            The two inputs that vary; the default is the first two.
        fixed : dict, optional
            Values of the other inputs; the default is those of a typical firm with this output.
        controls : dict, optional
            Values of the controls; the default is their reference.
        points : int
            The number of mixes. Those on which the fixed inputs put `level` out of reach are left out.

        Returns
        -------
        DataFrame
            A column per input, and `output`, by rising first input.

        Examples
        --------
        >>> result.isoquant(0.2).K.is_monotonic_decreasing
        True
        """
        pair, base = self._pair(inputs), self._held(controls)
        level, count = number("level", level), whole("points", points, 2, _limits.CURVE_POINTS)
        x, inside = self._isoquant(level / self._factor(base)[0], pair, fixed, count)
        if not len(x):
            raise InputError(
                f"No amounts of these inputs yield an output of {level:g}. Choose a level nearer the data."
            )
        if not inside:
            warn(
                f"An output of {level:g} lies outside the data, so its isoquant is extrapolated.", ExtrapolationWarning
            )
        return self._curve(base, x)

    def _isoquant(self, target: float, pair: tuple[int, int], fixed: Any, count: int) -> tuple[Array, bool]:
        """Scaled points where the surface equals `target`, and whether the data reach that level."""
        surface, support = self._state.technology.surface, self._state.support
        mix = support.typical_mix(surface, target)
        z = index_at_level(surface, mix, target)[:, None]
        if not np.isfinite(z[0, 0]):
            return mix[:0], False
        anchor = self._fix((mix * surface.isoquants.size(mix, z))[0], pair, fixed)
        x = isoquant_slice(surface, anchor, pair, support.ratio_range(pair), count, target)
        return x, bool(support.index[0] <= z[0, 0] <= support.index[1])

    def ray(self, through: Any, points: int = 101) -> pd.DataFrame:
        """Output along the ray from the origin through one point, up to the largest firms.

        Parameters
        ----------
        through : dict, Series or DataFrame
            One point, with its controls if they are not to be held at their reference.
        points : int
            The number of sizes: the origin, then a geometric sequence over the observed ones.

        Returns
        -------
        DataFrame
            A column per input, and `output`.

        Examples
        --------
        >>> result.ray({"L": 0.3, "K": 0.1}).output.is_monotonic_increasing
        True
        """
        base, state = self._points(through), self._state
        if len(base.index) != 1 or not base.x.any():
            raise InputError("through must be one complete point with some input above zero, as in {'L': 10, 'K': 5}.")
        z = state.support.sizes(whole("points", points, 3, _limits.CURVE_POINTS) - 1)
        sizes = np.append(0, state.technology.surface.isoquants.size(base.x, z[None]))
        return self._curve(base, sizes[:, None] * exact_mix(base.x))

    def maximize_output(self, prices: Any, budget: float, controls: Any = None) -> pd.Series:
        """The inputs that yield most output for a budget. Warns if they lie outside the data.

        Parameters
        ----------
        prices : dict, Series or sequence
            A positive price for each input.
        budget : float
            What may be spent.
        controls : dict, optional
            Values of the controls; the default is their reference.

        Returns
        -------
        Series
            Each input, `output` and `cost`.

        Examples
        --------
        >>> float(result.maximize_output({"L": 1.0, "K": 1.0}, budget=0.5).cost.round(6))
        0.5
        """
        scaled, base = self._prices(prices), self._held(controls)
        x = best_allocation(self._state.technology.surface, scaled, number("budget", budget))
        return self._optimum(base, x, scaled)

    def minimize_cost(self, prices: Any, output: float, controls: Any = None) -> pd.Series:
        """The cheapest inputs that yield an output. Warns if they lie outside the data.

        Parameters
        ----------
        prices : dict, Series or sequence
            A positive price for each input.
        output : float
            The output to reach.
        controls : dict, optional
            Values of the controls; the default is their reference.

        Returns
        -------
        Series
            Each input, `output` and `cost`.

        Examples
        --------
        >>> float(result.minimize_cost({"L": 1.0, "K": 1.0}, output=0.2).output.round(6))
        0.2
        """
        scaled, base = self._prices(prices), self._held(controls)
        x = cheapest_inputs(self._state.technology.surface, scaled, number("output", output) / self._factor(base)[0])
        if not np.isfinite(x).all():
            raise InputError(f"The fitted function levels off below an output of {output:g}. Ask for less.")
        return self._optimum(base, x, scaled)

    def _optimum(self, base: Points, x: Array, prices: Array) -> pd.Series:
        if reason := self._state.support.outside(self._state.technology.surface, x):
            warn(f"The optimum lies outside the data ({reason}), so it rests on extrapolation.", ExtrapolationWarning)
        return self._curve(base, x[None]).assign(cost=x @ prices).iloc[0].rename(None)

    def _curve(self, base: Points, x: Array) -> pd.DataFrame:
        points = self._moved(base, x)
        values = np.column_stack([x * self._state.scales.inputs, self._output(points)])
        return self._table(points, values, [*self.exog_names, "output"])

    def _moved(self, base: Points, x: Array) -> Points:
        """Other scaled inputs under the controls of the first point of `base`."""
        return replace(base.take(np.zeros(len(x), int)), x=x)

    def _held(self, controls: Any) -> Points:
        """One point that carries the given controls, or the reference."""
        state, base = self._state, self._reference_points(self._state.support.firms[1:2])
        if controls is None:
            return base
        frame = as_frame(controls, "controls")
        items = [factor.expression for factor in state.formula.controls.factors]
        known = [name for item in items for name in (*item.variables, item.name)]
        for name in frame.columns:
            if name not in known:
                raise InputError(
                    f"{name!r} is not a control. {suggestion(name, known) if known else 'The model has none.'}"
                )
        matrix, categories, held = state.formula.control_values(frame, state.scope, False)
        if len(matrix) != 1 or np.isnan(matrix).any() or np.isnan(categories).any():
            raise InputError("controls must give one value for each control, as in {'year': 2000}.")
        held |= frame.to_dict("records")[0]
        return replace(base, controls=state.scales.centre(matrix), held=held, categories=categories.astype(int))

    def _fix(self, x: Array, pair: tuple[int, int], fixed: Any) -> Array:
        """Scaled inputs `x` with the user's values for those outside `pair`."""
        x, others = x.copy(), [name for k, name in enumerate(self.exog_names) if k not in pair]
        if fixed is not None and not isinstance(fixed, Mapping | pd.Series):
            raise InputError("fixed must map the names of the other inputs to values, as in {'M': 100}.")
        for name, value in ({} if fixed is None else fixed).items():
            if name not in others:
                raise InputError(
                    f"fixed holds {name!r}, but the inputs that do not vary are: {', '.join(others) or 'none'}."
                )
            position = self.exog_names.index(name)
            x[position] = number(f"fixed[{name!r}]", value) / self._state.scales.inputs[position]
        return x

    def _prices(self, prices: Any) -> Array:
        """Prices of the scaled inputs."""
        names = self.exog_names
        if isinstance(prices, Mapping | pd.Series):
            if set(prices.keys()) != set(names):
                raise InputError(f"prices must name exactly the inputs {names}, not {list(prices.keys())}.")
            prices = [prices[name] for name in names]
        values = number_array(np.atleast_1d(prices), "prices", 1)
        if len(values) != len(names) or values.min() <= 0:
            raise InputError(f"prices needs one positive price for each input: {', '.join(names)}.")
        return values * self._state.scales.inputs
