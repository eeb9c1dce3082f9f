"""What each input adds at the margin."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError
from .._estimation.level import mean_exp
from .._frames.formula import Points
from .._options import flag
from .._surface import margins
from .points import as_series, as_table, factor_at, pair_of, points_at, units_at
from .result import Result
from .state import State


def marginal_products(self: Result, at: Any = None, productivity: bool = False) -> pd.DataFrame:
    """The derivative of expected output with respect to each input, by default for a firm of average productivity.

    Parameters
    ----------
    at : DataFrame, dict or Series, optional
        Points; the default is the estimation sample. Controls that the points leave out are held at
        their reference, which the answer states in ``attrs["controls"]``.
    productivity : bool
        Whether each row of the estimation sample has its own productivity, as studies of misallocation need. That is
        `tfp`, less the noise if a first stage can tell it.

    Returns
    -------
    DataFrame
        A column per input. ``attrs["productivity"]`` is "average" or "own".

    Examples
    --------
    >>> list(result.marginal_products({"L": 0.3, "K": 0.1}))
    ['L', 'K']
    """
    state = self._state
    if flag("productivity", productivity) and at is not None:
        raise InputError("productivity=True is for the rows of the fit. Leave out at=, or multiply by tfp(at).")
    points = points_at(state, at)
    factors = factor_at(state, points) * (_own_productivity(state) if productivity else 1.0)
    slopes = state.technology.surface.gradient(points.x) / units_at(state, points)
    reason = "output, or an input, is zero" if productivity else "an input is zero"
    table = as_table(points, slopes * factors[:, None], self.exog_names, reason)
    table.attrs["productivity"] = "own" if productivity else "average"
    return table


def _own_productivity(state: State) -> Array:
    """The output that each row expected, over the fitted one."""
    if not state.traits.separates_noise:
        return state.data.y / np.where(state.fitted > 0, state.fitted, np.nan)
    omega, _, noise = state.productivity.T
    return np.exp(omega) * mean_exp(noise, state.sample.weights)


def elasticities(self: Result, at: Any = None) -> pd.DataFrame:
    """Output elasticities, and their sum, the elasticity of scale. Controls do not affect them.

    Parameters
    ----------
    at : DataFrame, dict or Series, optional
        Points; the default is the estimation sample.

    Returns
    -------
    DataFrame
        A column per input, and `scale`, which is above one under increasing returns. Each of several outputs has a
        column too: its elasticity in the distance function, which is its share of revenue at shadow prices.

    Examples
    --------
    >>> list(result.elasticities({"L": 0.3, "K": 0.1}))
    ['L', 'K', 'scale']
    """
    points = points_at(self._state, at)
    columns = [*self._state.formula.names, "scale"]
    values = elasticities_at(self._state, points)
    return as_table(points, values, columns, "fitted output is zero, so it has no elasticity")


def elasticities_at(state: State, points: Points) -> Array:
    return margins.elasticities(state.technology.surface, points.x)


def mrts(self: Result, at: Any = None, inputs: Any = None) -> pd.Series:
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
    pair = pair_of(self._state, inputs)
    points = points_at(self._state, at)
    return as_series(points, mrts_at(self._state, points, pair), "mrts", "both marginal products are zero")


def mrts_at(state: State, points: Points, pair: tuple[int, int]) -> Array:
    return margins.mrts(state.technology.surface, points.x, pair, units_at(state, points))


def substitution(self: Result, at: Any = None, inputs: Any = None) -> pd.Series:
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
    pair = pair_of(self._state, inputs)
    points = points_at(self._state, at)
    return as_series(
        points,
        substitution_at(self._state, points, pair),
        "substitution",
        "an input is zero or adds nothing",
    )


def substitution_at(state: State, points: Points, pair: tuple[int, int]) -> Array:
    with np.errstate(divide="ignore"):
        return 1 / margins.rigidity(state.technology.surface, points.x, pair, state.arc)
