"""The quantities that intervals can be asked for by name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from .._arrays import Array
from .._data.formula import Points
from .._errors import InputError
from .._fit import intervals
from .._fit.intervals import PEAKS, check_answerable
from .._fit.points import pair_of, points_at, response_names, responses_at
from .._fit.state import State
from .._inference.confidence import Errors
from .._options import choice
from .._surface.kinds import Cost, Production, SeveralOutputs
from . import costs
from .coefficients import params_table
from .margins import elasticities_at, mrts_at, substitution_at
from .scale import peak_columns, peak_names


@dataclass(frozen=True)
class Quantity:
    """Its `values` at some points, and its `answer` in the linearised model. Each takes the state and the points.

    It has these `columns`, if there are several. It is a `level` if it moves with the controls, and may be of a `pair`
    of columns with that role. Draws of a `ratio` are compared in logs, and a `signed` one may be negative.
    """

    values: Callable[..., Array]
    answer: Callable[..., intervals.Answer]
    columns: Callable[[State], list[str] | None] = lambda state: None
    level: bool = False
    pair: str | None = None
    ratio: bool = False
    signed: bool = False

    def of(self, state: State, pair: Any) -> Quantity:
        """With the user's choice of a pair."""
        if self.pair is None:
            return self
        chosen = pair_of(state, pair, role=self.pair)
        return Quantity(partial(self.values, pair=chosen), partial(self.answer, pair=chosen), ratio=self.ratio)


def _slopes(role: str) -> Quantity:
    values = partial(costs.slopes_at, role=role)
    return Quantity(values, partial(costs.slopes, role=role), lambda state: state.formula.named(role), level=True)


_OF_ALL = {
    "output": Quantity(
        responses_at,
        intervals.responses,
        lambda state: names if len(names := response_names(state)) > 1 else None,
        level=True,
    ),
    "scale_elasticity": Quantity(
        lambda state, points: elasticities_at(state, points)[:, -1],
        partial(intervals.elasticities, which=slice(-1, None)),
    ),
    "elasticities": Quantity(elasticities_at, intervals.elasticities, lambda state: [*state.formula.names, "scale"]),
}
_OF_INPUTS = {
    "mrts": Quantity(mrts_at, intervals.mrts, pair="input", ratio=True),
    "substitution": Quantity(substitution_at, intervals.substitution, pair="input", ratio=True),
}
_OF_OUTPUTS = {"mrt": Quantity(mrts_at, intervals.mrts, pair="output", ratio=True)}
_OF_COSTS = {
    "cost": _OF_ALL["output"],
    "marginal_cost": _slopes("output"),
    "average_cost": Quantity(costs.average_cost_at, costs.average_cost, level=True),
    "ray_marginal_cost": Quantity(costs.ray_marginal_cost_at, costs.ray_marginal_cost, level=True),
    "input_demands": _slopes("price"),
    "scope": Quantity(costs.scope_at, costs.scope_answer, signed=True),
}
_OF_KINDS: dict[type, dict[str, Quantity]] = {
    Production: _OF_INPUTS,
    SeveralOutputs: _OF_INPUTS | _OF_OUTPUTS,
    Cost: _OF_COSTS,
}
QUANTITIES = _OF_ALL | _OF_INPUTS | _OF_OUTPUTS | _OF_COSTS


def _offered(state: State) -> list[str]:
    return [*_OF_ALL, *_OF_KINDS[type(state.kind)], *PEAKS, "params"]


def points_for(state: State, quantity: Any, at: Any) -> Points | None:
    """None for the quantities that have no points."""
    if callable(quantity) or choice("quantity", quantity, _offered(state)) == "params":
        if at is not None:
            raise InputError("at= is not used with 'params' or a function. Leave it out.")
        return None
    check_answerable(state, quantity)
    return points_at(state, at, need_controls=quantity in ("output", "cost"))


def names_of(state: State, quantity: str) -> list[str] | None:
    """The columns of a quantity that has several."""
    return (peak_names if quantity in PEAKS else QUANTITIES[quantity].columns)(state)


def analytic_table(
    state: State,
    quantity: str,
    points: Points | None,
    errors: Errors,
    together: bool = False,
    inputs: Any = None,
) -> pd.DataFrame:
    if points is None:
        return params_table(state, errors, together)
    if quantity in PEAKS:
        values = peak_columns(state, points, quantity, errors, together)
    else:
        ask = partial(QUANTITIES[quantity].of(state, inputs).answer, state)
        values = intervals.at_points(ask, points, errors, together)
    return intervals.labelled(points, values, names_of(state, quantity))
