"""What to buy: the best use of a budget, the cheapest way to an output, and how those change with size.

The error in a cheapest plan follows from the implicit function theorem.

At the cheapest inputs for an output, the log of that output is f(x), and each input's share of the elasticities is its
share of cost:

    f(x) - log y = 0,        e_k(x) / Σ e - w_k x_k / Σ w x = 0.

The linearised model's coefficients move f and e, and so the plan. By the envelope theorem log cost falls by the rise in
f over the elasticity of scale, whatever the inputs do.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array, row_sums
from .._data.columns import as_frame, number_array
from .._data.formula import Points
from .._errors import ExtrapolationWarning, InputError, warn
from .._fit import intervals
from .._fit.intervals import errors_at, marked_if_weak
from .._fit.points import (
    as_series,
    as_table,
    factor_at,
    held_points,
    moved_to,
    output_at,
    points_at,
    row_numbers,
    units_at,
)
from .._fit.state import State
from .._inference.confidence import Errors
from .._inference.linearised import Linear, LinearisedModel
from .._options import number
from .._surface.margins import elasticities
from .._surface.optima import best_allocation, cheapest_inputs

_STEP = 1e-3
# Isoquants that curve less than this are straight, and leave the plan undetermined.
_STRAIGHT = 1e-6

# A plan does without an input that has less than this share of its cost.
_DROPPED = 1e-6


def plan_rows(
    linearised: LinearisedModel, x: Array, prices: Array, of_output: Array, trend: Array | None
) -> tuple[Array, Array]:
    """How the logs of the inputs, the cost and the marginal cost move with the coefficients: by plan, column and those.

    `of_output` has a row for each plan, for log output there. The second result says which plans have a curved optimum.
    """
    surface = linearised.technology.surface
    count = x.shape[1]

    def conditions(x: Array) -> Array:
        """The gaps in the shares, and the elasticity of scale."""
        found = elasticities(surface, x)
        spent = x * prices
        return np.column_stack([found[:, :-1] / found[:, -1:] - spent / row_sums(spent)[:, None], found[:, -1]])

    steps = np.exp(_STEP * np.eye(count))
    slopes = np.stack([conditions(x * step) - conditions(x / step) for step in steps], axis=2) / (2 * _STEP)
    found = linearised.elasticities(x, trend)
    scale = found.offsets[:, -1, None]
    of_shares = (found.rows[:, :-1] - (found.offsets[:, :-1] / scale)[:, :, None] * found.rows[:, -1:]) / scale[:, None]
    # The gaps add up to zero, so the last gives way to the condition on output.
    by_inputs = np.nan_to_num(np.concatenate([slopes[:, : count - 1], found.offsets[:, None, :-1]], axis=1))
    by_coefficients = np.concatenate([of_shares[:, :-1], of_output[:, None]], axis=1)
    curved = np.linalg.svd(by_inputs, compute_uv=False).min(axis=1) > _STRAIGHT
    of_inputs = -np.linalg.pinv(by_inputs, _STRAIGHT) @ by_coefficients
    of_cost = -of_output / scale
    of_scale = found.rows[:, -1] + np.einsum("ik,ikc->ic", slopes[:, -1], of_inputs)
    return np.concatenate([of_inputs, of_cost[:, None], (of_cost - of_scale / scale)[:, None]], axis=1), curved


def _listed(state: State, prices: Any) -> list[Any]:
    """The price or prices of each input."""
    names = state.formula.names
    if isinstance(prices, Mapping | pd.Series | pd.DataFrame):
        prices = {state.formula.label(name): price for name, price in prices.items()}
        if set(prices.keys()) != set(names):
            raise InputError(f"prices must name exactly the inputs {names}, not {list(prices.keys())}.")
        return [prices[name] for name in names]
    try:
        listed = list(np.atleast_1d(prices).T)
    except ValueError:
        listed = list(prices)
    if len(listed) != len(names):
        raise InputError(f"prices needs one positive price for each input: {', '.join(names)}.")
    return listed


def _problem(state: State, prices: Any, name: str, amount: Any, controls: Any) -> tuple[Points, Array, Array, bool]:
    """A point for each row, the prices of its scaled inputs, its budget or output, and whether one was asked for."""
    given = [*_listed(state, prices), amount]
    if not np.ndim(amount):
        number(name, amount)
    columns = [number_array(np.atleast_1d(part), "prices" if part is not amount else name, 1) for part in given]
    held = None if controls is None else as_frame(controls, "controls")
    indexes = [part.index for part in given if isinstance(part, pd.Series)]
    counts = {len(part) for part in [*columns, *([] if held is None else [held])]} - {1}
    if len(counts) > 1 or any(not index.equals(indexes[0]) for index in indexes):
        raise InputError(f"prices, {name} and controls must each have one value, or one for each of the same rows.")
    rows = counts.pop() if counts else 1
    if not 1 <= rows <= _limits.PLANS:
        raise InputError(f"{rows:,} plans are asked for, but the number must be 1 to {_limits.PLANS:,}.")
    values = np.column_stack([np.broadcast_to(part, rows) for part in columns])
    if values[:, :-1].min() <= 0:
        raise InputError(f"prices needs one positive price for each input: {', '.join(state.formula.names)}.")
    if values[:, -1].min() <= 0:
        raise InputError(f"Every {name} must be above zero.")
    base = held_points(state, held)
    base = base if len(base.x) == rows else moved_to(base, np.repeat(base.x, rows, axis=0))
    base = replace(base, index=indexes[0] if indexes else pd.RangeIndex(rows))
    single = rows == 1 and not any(np.ndim(part) for part in given)
    return base, values[:, :-1] * units_at(state, base), values[:, -1], single


def _warn_if_outside(state: State, x: Array, prices: Array) -> None:
    """Warn of plans that lie outside the data, and name an input that they drop though every firm uses it."""
    spent = x * prices
    dropped = (spent < _DROPPED * row_sums(spent)[:, None]) & state.always_used
    reasons = [reason for reason in state.support.outside(state.technology.surface, x) if reason]
    subject = (
        "The optimum"
        if len(x) == 1
        else f"In {max(len(reasons), dropped.any(axis=1).sum()):,} of {len(x):,} rows the optimum"
    )
    if dropped.any():
        names = " or ".join(np.array(state.formula.names)[dropped.any(axis=0)])
        some = "It" if len(x) == 1 else f"In {dropped.any(axis=1).sum():,} it"
        warn(
            f"{subject} lies outside the data. {some} uses no {names}, though every firm does, so it rests on "
            "isoquants that run to the axis. Do not take it as advice.",
            ExtrapolationWarning,
        )
    elif reasons:
        warn(f"{subject} lies outside the data ({reasons[0]}), so it rests on extrapolation.", ExtrapolationWarning)


def _table(state: State, base: Points, x: Array, prices: Array, single: bool) -> Any:
    _warn_if_outside(state, x, prices)
    points = replace(base, x=x)
    values = np.column_stack([x * units_at(state, points), output_at(state, points), row_sums(x * prices)])
    table = as_table(points, values, [*state.formula.names, "output", "cost"])
    return table.iloc[0].rename(None) if single else table


def _cheapest(state: State, base: Points, prices: Array, outputs: Array) -> Array:
    x = cheapest_inputs(state.technology.surface, prices, outputs / factor_at(state, base))
    if (beyond := ~np.isfinite(row_sums(x))).any():
        raise InputError(f"The fitted function levels off below an output of {outputs[beyond].min():g}. Ask for less.")
    return x


def maximize_output(state: State, prices: Any, budget: Any, controls: Any) -> pd.Series | pd.DataFrame:
    base, scaled, budgets, single = _problem(state, prices, "budget", budget, controls)
    return _table(state, base, best_allocation(state.technology.surface, scaled, budgets), scaled, single)


def minimize_cost(state: State, prices: Any, output: Any, controls: Any) -> pd.Series | pd.DataFrame:
    base, scaled, outputs, single = _problem(state, prices, "output", output, controls)
    return _table(state, base, _cheapest(state, base, scaled, outputs), scaled, single)


def expansion_path(state: State, prices: Any, outputs: Any, controls: Any, alpha: float | None) -> pd.DataFrame:
    if outputs is None:
        small, _, large = state.technology.surface.output(state.support.firms)
        outputs = np.geomspace(max(small, large / 1e4), large, 9) * factor_at(state, held_points(state, controls))[0]
    base, scaled, levels, _ = _problem(state, prices, "output", np.atleast_1d(outputs), controls)
    x = _cheapest(state, base, scaled, levels)
    _warn_if_outside(state, x, scaled)
    points = replace(base, x=x, index=pd.Index(levels, name="output"))
    values = _path_values(state, state.technology.surface, points, scaled, levels)
    names = [*state.formula.names, "cost", "average_cost", "marginal_cost"]
    if alpha is None:
        return as_table(points, values, names)
    columns = _path_columns(state, points, scaled, levels, values, errors_at(state, alpha))
    return marked_if_weak(state, intervals.labelled(points, columns, names))


def _path_values(state: State, surface: Any, points: Points, prices: Array, outputs: Array) -> Array:
    cost = row_sums(points.x * prices)
    with np.errstate(divide="ignore"):
        marginal = cost / outputs / elasticities(surface, points.x)[:, -1]
    return np.column_stack([points.x * units_at(state, points), cost, cost / outputs, marginal])


def _path_columns(state: State, points: Points, prices: Array, outputs: Array, values: Array, errors: Errors) -> Array:
    linearised = state.linearised
    smooth = linearised.technology
    if not state.traits.smooth:
        # The optimum on the paper's polygons can lie at a corner, so the errors are those at the smooth form's.
        targets = outputs / state.scales.output / smooth.factor(points.controls, points.categories)
        points = replace(points, x=np.minimum(cheapest_inputs(smooth.surface, prices, targets), 1e30))
    output = intervals.output(state, points)
    rows, curved = plan_rows(linearised, points.x, prices, output.linear.rows, points.trend)
    count = points.x.shape[1]
    rows = rows[:, [*range(count + 1), count, count + 1]]
    spent = points.x * prices
    loose = np.zeros(values.shape, bool)
    loose[:, :count] = ~curved[:, None] | (spent < _DROPPED * row_sums(spent)[:, None]).any(axis=1, keepdims=True)
    # An absorbed effect's own error moves the plan as the level does.
    extra = np.abs(rows[:, :, -1]) * np.asarray(output.extra)[:, None]
    logs = np.log(_path_values(state, smooth.surface, points, prices, outputs) + 1e-300)
    linear = Linear(rows.reshape(values.size, -1), logs.ravel())
    answer = intervals.Answer(values.ravel(), linear, np.log(values + 1e-300).ravel(), np.exp, extra.ravel())
    columns = intervals.columns_of(answer, errors)
    columns[loose.ravel(), 1:] = np.inf, 0.0, np.inf
    return columns


def allocative_efficiency(state: State, prices: Any, alpha: float | None) -> Any:
    surface = state.technology.surface
    rows = points_at(state, None)
    given = [
        row_numbers(
            state, np.full(len(rows.x), part) if np.ndim(part) == 0 and not isinstance(part, str) else part, "prices"
        )
        for part in _listed(state, prices)
    ]
    if (np.array(given) <= 0).any():
        raise InputError("Prices must be positive. Set any that are unknown to NaN.")
    scaled = np.column_stack(given) * units_at(state, rows)
    outputs = surface.output(rows.x)
    known = ~np.isnan(row_sums(scaled)) & (outputs > 0)
    best = cheapest_inputs(surface, scaled[known], outputs[known] * (1 - 1e-12))
    _warn_if_outside(state, best, scaled[known])
    values = np.full(len(known), np.nan)
    values[known] = np.minimum(row_sums(best * scaled[known]) / row_sums(rows.x * scaled)[known], 1.0)
    if alpha is None:
        return as_series(rows, values, "allocative_efficiency", "a price is missing, or fitted output is zero")
    linearised = state.linearised
    points = rows.take(known)
    own, least = (linearised.terms.values(linearised.technology.surface, x, points.trend) for x in (points.x, best))
    change = (own - least) / np.maximum(elasticities(linearised.technology.surface, best)[:, -1:], 1e-6)
    logs = np.log(values[known])
    answer = intervals.Answer(values[known], Linear(linearised.padded(change), logs), logs, np.exp, most=0.0)
    columns = np.full((len(known), 4), np.nan)
    columns[known] = intervals.columns_of(answer, errors_at(state, alpha))
    return marked_if_weak(state, intervals.labelled(rows, columns))
