"""From the user's points and columns to scaled arrays, and from values at them to the user's tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._data.columns import as_frame, check_finite, column_or_values, has_column, numbers
from .._data.formula import Formula, Points
from .._data.observations import Counts, Observations
from .._errors import DataWarning, InputError, suggestion, warn
from .._options import number
from .._surface.kinds import Cost, SeveralOutputs
from .state import State


def points_at(state: State, at: Any, need_controls: bool = False) -> Points:
    """Points with scaled inputs and centred controls."""
    if isinstance(at, Points):
        return at
    if at is None:
        sample = state.sample
        complete = np.ones(state.counts.rows, bool)
        return Points(sample.x, sample.controls, state.data.index, complete, {}, sample.absorbed, sample.trend)
    points = state.formula.points(at, state.scope, need_controls, _usual(state, need_controls))
    if points.x.size and np.any(points.x.max(axis=0) / 1e100 > state.scales.inputs):
        raise InputError("A point is over 1e100 times the typical firm's size. Check its units.")
    return replace(points, x=points.x / units_at(state, points), controls=state.scales.centre(points.controls))


def units_at(state: State, points: Points) -> Array:
    """How much of each input is one scaled unit at each point. As an input is augmented, it takes less."""
    return np.broadcast_to(state.scales.units(points.trend, state.technology.rates), points.x.shape)


def _usual(state: State, predicting: bool) -> list[float]:
    """The median firm's mix of outputs, or its prices. A prediction of cost must be given those."""
    if not state.kind.fixed_count or (isinstance(state.kind, Cost) and predicting):
        return []
    return (state.support.firms[1] * state.scales.inputs)[state.kind.fixed].tolist()


def reference_points(state: State, x: Array) -> Points:
    """Scaled inputs as points at the reference controls."""
    controls = state.formula.controls
    index = pd.RangeIndex(len(x))
    return Points(x, np.zeros((len(x), len(controls.names))), index, np.ones(len(x), bool), controls.reference_values)


def moved_to(base: Points, x: Array) -> Points:
    """Other scaled inputs under the controls of the first point of `base`."""
    return replace(base.take(np.zeros(len(x), int)), x=x)


def held_point(state: State, controls: Any) -> Points:
    """One point that carries the given controls, or the reference."""
    if len((found := held_points(state, controls)).x) != 1:
        raise InputError("controls must give one value for each control, as in {'year': 2000}.")
    return found


def held_points(state: State, controls: Any) -> Points:
    """A point for each row of the given controls."""
    base = reference_points(state, state.support.firms[1:2])
    if controls is None:
        return base
    frame = as_frame(controls, "controls")
    items = [factor.expression for factor in state.formula.controls.factors]
    known = [name for item in items for name in (*item.variables, item.name)]
    clock = state.formula.clock
    known += [] if clock is None else [clock.key]
    for name in frame.columns:
        if name not in known:
            raise InputError(
                f"{name!r} is not a control. {suggestion(name, known) if known else 'The model has none.'}"
            )
    matrix, categories, held = state.formula.control_values(frame, state.scope, False)
    trend = None if clock is None else clock.trend_of(frame, False)
    if any(part is not None and np.isnan(part).any() for part in (matrix, categories, trend)):
        raise InputError("controls must give one value for each control, as in {'year': 2000}.")
    held |= frame.to_dict("records")[0] if len(frame) == 1 else {}
    base = base.take(np.zeros(len(frame), int))
    return replace(
        base, controls=state.scales.centre(matrix), held=held, categories=categories.astype(int), trend=trend
    )


def with_fixed(state: State, base: Points, x: Array, pair: tuple[int, int], fixed: Any) -> Array:
    """Scaled inputs `x` with the user's values for those outside `pair`."""
    x = x.copy()
    others = [name for k, name in enumerate(state.formula.names) if k not in pair]
    if fixed is not None and not isinstance(fixed, Mapping | pd.Series):
        raise InputError("fixed must map the names of the other inputs to values, as in {'M': 100}.")
    for name, value in ({} if fixed is None else fixed).items():
        name = state.formula.label(name)
        if name not in others:
            raise InputError(
                f"fixed holds {name!r}, but the inputs that do not vary are: {', '.join(others) or 'none'}."
            )
        position = state.formula.names.index(name)
        x[position] = number(f"fixed[{name!r}]", value) / units_at(state, base)[0, position]
    return x


def pair_of(state: State, given: Any, alone: bool = False, role: str | None = None) -> tuple[int, int]:
    """The positions of two chosen columns with a role, by default that of those on a ray.

    If one will do `alone`, the only one pairs with itself.
    """
    formula = state.formula
    role = role or formula.roles[0]
    names = formula.named(role)
    if len(names) < 2:
        if alone and given is None:
            return 0, 0
        raise InputError(f"This needs two {role}s, but the model has one. Look at its ray instead.")
    given = names[:2] if given is None else given
    if np.ndim(given) != 1 or len(given) != 2 or len(set(given)) != 2:
        raise InputError(f"{role}s must name two different {role}s, as in {role}s=({names[0]!r}, {names[1]!r}).")
    first, second = (formula.position(f"{role}s", name, role) for name in given)
    if first == second:
        raise InputError(f"{role}s names {formula.names[first]!r} twice. Name two different {role}s.")
    return first, second


def factor_at(state: State, points: Points) -> Array:
    """What turns the surface's value at each point into output."""
    return state.scales.output * state.technology.factor(points.controls, points.categories)


def output_at(state: State, points: Points) -> Array:
    return factor_at(state, points) * state.technology.surface.output(points.x)


def response_names(state: State) -> list[str]:
    """The columns in which answers give what the model explains."""
    return state.kind.response_names(state.formula.named("output"))


def per_response(state: State, x: Array) -> Array:
    """What turns `output_at` into those columns. Several outputs keep each point's mix."""
    if isinstance(state.kind, SeveralOutputs) and not x[:, state.kind.outputs].any(axis=1).all():
        raise InputError(
            f"{' and '.join(response_names(state))} are all zero at a point, which gives them no mix. Drop it."
        )
    return state.kind.per_response(x, state.scales.inputs)


def responses_at(state: State, points: Points) -> Array:
    return output_at(state, points)[:, None] * per_response(state, points.x)


def as_table(points: Points, values: Array, columns: list[Any], undefined: str | None = None) -> pd.DataFrame:
    """Values of the complete points among all of them. `undefined` explains a NaN at a complete point."""
    if undefined and (count := int(np.isnan(values).any(axis=1).sum())):
        warn(f"{count:,} of {len(values):,} points give NaN: {undefined}.", DataWarning)
    if not points.complete.all():
        known = values
        values = np.full((len(points.index), len(columns)), np.nan)
        values[points.complete] = known
    table = pd.DataFrame(values, points.index, columns)
    if points.held:
        table.attrs["controls"] = points.held
    return table


def as_series(points: Points, values: Array, name: str | None, undefined: str | None = None) -> pd.Series:
    return as_table(points, values[:, None], [0], undefined)[0].rename(name)


def row_values(state: Any, given: Any, name: str) -> pd.Series:
    """From a column's name, a Series, or a value for each row of the data or of the fit. Numbered from zero."""
    data = state.data
    source = state.source
    if source is not None:
        whole = isinstance(given, pd.Series) and given.index.equals(source.frame.index)
        whole |= not isinstance(given, pd.Series) and np.ndim(given) == 1 and len(given) == len(source.frame)
        if whole or (isinstance(given, str) and (has_column(source.frame, given) or given not in _known(state))):
            return column_or_values(source.frame, given, name).iloc[source.positions].reset_index(drop=True)
    if isinstance(given, str):
        if given not in (known := _known(state)):
            raise InputError(f"A saved fit has no column {given!r}. Pass its values, as in {name}=data[{given!r}].")
        return pd.Series(known[given], name=given)
    return column_or_values(pd.DataFrame(index=data.index), given, name)


def _known(state: Any) -> dict[str, Any]:
    formula: Formula = state.formula
    data: Observations = state.data
    counts: Counts = state.counts
    known = dict(zip(formula.names, data.x.T, strict=True))
    known |= {item.name: values for item, values in zip(formula.inputs, data.x.T, strict=True)}
    known |= {} if isinstance(state.kind, SeveralOutputs) else {formula.output.name: data.y}
    return known if data.time is None else known | {counts.sources["time"]: data.time}


def row_numbers(state: Any, given: Any, name: str) -> Array:
    """NaN where a value is missing."""
    values = numbers(row_values(state, given, name), name)
    check_finite(values, name, state.data.index)
    return values
