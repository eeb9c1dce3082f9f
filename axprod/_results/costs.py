"""What a cost function says: marginal and average cost, shares, demands, and economies of scale and scope."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._errors import ExtrapolationWarning, warn
from . import cost_answers
from .margins import elasticities_at
from .points import as_series, as_table, points_at
from .quantities import check_answerable
from .result import Result
from .state import State
from .technology import peak_table

# A firm has specialised if each other output is under this share of the one, with each measured by its typical value.
_SPECIALISED = 0.1


def elasticities(self: Result, at: Any = None) -> pd.DataFrame:
    """The elasticities of cost, and the returns to scale. Controls do not affect them.

    Parameters
    ----------
    at : DataFrame, dict or Series, optional
        Points; the default is the estimation sample. If they have no prices, those of the median firm are used, and
        stated in ``attrs["controls"]``.

    Returns
    -------
    DataFrame
        A column per output and per price; the latter are the cost shares. `scale` is one over the sum of the former,
        so it is above one where average cost falls.

    Examples
    --------
    >>> list(costs.elasticities({"energy": 50, "customers": 8}))
    ['energy', 'customers', 'wage', 'fuel_price', 'scale']
    """
    points = points_at(self._state, at)
    return as_table(points, elasticities_at(self._state, points), [*self.exog_names, "scale"], "an output is zero")


def cost_shares(self: Result, at: Any = None) -> pd.DataFrame:
    """Each input's share of the least cost, under the name of its price. `at` is as for `elasticities`.

    Examples
    --------
    >>> bool(np.allclose(costs.cost_shares().sum(axis=1), 1))
    True
    """
    check_answerable(self._state, "input_demands")
    return elasticities(self, at)[self._state.formula.named("price")]


def _slopes(state: State, at: Any, role: str) -> pd.DataFrame:
    points = points_at(state, at)
    return as_table(points, cost_answers.slopes_at(state, points, role), state.formula.named(role), "an output is zero")


def marginal_cost(self: Result, at: Any = None) -> pd.DataFrame:
    """What one more unit of each output costs. `at` is as for `elasticities`; controls left out take their reference.

    Examples
    --------
    >>> bool((costs.marginal_cost() >= 0).all(axis=None))
    True
    """
    return _slopes(self._state, at, "output")


def input_demands(self: Result, at: Any = None) -> pd.DataFrame:
    """The cheapest amount of each input, under the name of its price, by Shephard's lemma. See `marginal_cost`.

    Examples
    --------
    >>> bills = costs.input_demands() * utilities[["wage", "fuel_price"]]
    >>> bool(np.allclose(bills.sum(axis=1), costs.predict()))
    True
    """
    check_answerable(self._state, "input_demands")
    return _slopes(self._state, at, "price")


def average_cost(self: Result, at: Any = None) -> pd.Series:
    """Cost per unit of the first output. With several, it compares only points with the same mix. See `marginal_cost`.

    Examples
    --------
    >>> costs.average_cost({"energy": [10, 20], "customers": [2, 4]}).is_monotonic_decreasing
    True
    """
    points = points_at(self._state, at)
    return as_series(points, cost_answers.average_cost_at(self._state, points), "average_cost", "an output is zero")


def minimum_efficient_scale(self: Result, at: Any = None) -> pd.DataFrame:
    """Where average cost is least on the ray through each point's outputs. `mpss` is the same.

    Parameters
    ----------
    at : DataFrame, dict or Series, optional
        Points that fix the rays and the prices, as for `elasticities`.

    Returns
    -------
    DataFrame
        A column per output, `cost`, `interior` and `determined`, as for `ProductionResults.mpss`. Only a row that is
        `determined` is a finding. ``conf_int("mpss")`` gives the interval, which may be open.

    Examples
    --------
    >>> list(costs.minimum_efficient_scale({"energy": 50, "customers": 8}))
    ['energy', 'customers', 'cost', 'interior', 'determined']
    """
    check_answerable(self._state, "mpss")
    return peak_table(self._state, points_at(self._state, at), "mpss")


def scope(self: Result, at: Any = None) -> pd.Series:
    """Economies of scope: how much more it would cost to make each output in a firm of its own, as a share of cost.

    That needs the cost of firms with one output. A warning says if the data have none that come near.

    Parameters
    ----------
    at : DataFrame, dict or Series, optional
        Points, as for `elasticities`.

    Returns
    -------
    Series
        Positive where it pays to make them together. For its intervals, see ``conf_int("scope")``.

    Examples
    --------
    >>> bool(costs.scope({"energy": 10, "customers": 2}).iloc[0] > 0)
    True
    """
    state = self._state
    check_answerable(state, "scope")
    points = points_at(state, at)
    if unseen := _never_alone(state):
        warn(
            f"No firms make next to nothing but {' or '.join(unseen)}, so economies of scope rest on extrapolation. "
            "Report conf_int('scope').",
            ExtrapolationWarning,
        )
    return as_series(points, cost_answers.scope_at(state, points), "scope", "every output is zero")


def _never_alone(state: State) -> list[str]:
    names = state.formula.named("output")

    def least(own: int) -> float:
        return max(state.support.ratio_range((own, other))[0] for other in range(len(names)) if other != own)

    return [name for own, name in enumerate(names) if least(own) > np.log(_SPECIALISED)]
