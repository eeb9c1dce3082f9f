"""The option `augmenting`: which inputs, the trend of each row, and the neutral trend that must go with it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError
from .._options import choice
from .._spec import Specification
from .clock import Clock
from .columns import factorize, is_numeric, numbers
from .controls import Evaluated
from .corrections import listed_names
from .expressions import Expression
from .formula import Formula, Terms
from .observations import Observations
from .periods import Timeline, spaced_times
from .spelling import as_typed


def augmented_inputs(spec: Specification, terms: Terms) -> tuple[int, ...]:
    if spec.trend.augmenting is None:
        return ()
    if terms.sides is not None:
        raise InputError("augmenting= is for prodfun with one output. Drop it; for a neutral trend, write '| year'.")
    if spec.rows.time is None:
        raise InputError("augmenting= lets an input's effectiveness grow with time. Pass time=, such as the year.")
    names = [item.expression.name for item in terms.inputs]
    found = {names.index(choice("augmenting", name, names)) for name in listed_names(spec.trend.augmenting)}
    if len(found) == len(names) > 1:
        raise InputError(
            "Rates for all the inputs cannot be told from neutral change, which the fit allows for already. Leave one "
            "input out of augmenting=."
        )
    return tuple(sorted(found))


def _key(time: pd.Series) -> str:
    return "time" if time.name is None else str(time.name)


def _periods(time: pd.Series, groups: Array | None, period: str | None) -> tuple[Array, str]:
    """How many periods each time lies after the first, and the length of one in words."""
    times = spaced_times(time, period)
    timeline = Timeline.of(times, np.zeros(len(time), int) if groups is None else groups, period)
    if np.isinf(timeline.length):
        timeline = Timeline.of(times, np.zeros(len(time), int), period)
    if np.isinf(timeline.length) or not np.ptp(timeline.positions):
        raise InputError("augmenting= needs rows from more than one period. Check time=, or drop it.")
    return (timeline.positions - timeline.positions.min()) / timeline.length, timeline.words


def _is_a_trend(control: Evaluated, trend: pd.Series) -> bool:
    values = control.table.iloc[:, 0][trend.index]
    if control.categorical:
        return bool(trend.groupby(factorize(values)[0]).var(ddof=0).max() < 1e-9)
    return bool(values.nunique() > 1 and abs(trend.corr(values.astype(float))) > 1 - 1e-9)


def with_neutral_trend(terms: Terms, time: pd.Series, period: str | None) -> Terms:
    """Unless a control takes it up, neutral growth would pass for augmenting. So the time itself becomes a control."""
    time = time.reset_index(drop=True)
    known = time.dropna()
    key = _key(time)
    trend = pd.Series(_periods(known, None, period)[0], known.index)
    controls = [terms.factors[code] for term in terms.controls for code in term]
    if any(key in item.expression.variables or _is_a_trend(item, trend) for item in controls):
        return terms
    linear = is_numeric(known) and np.corrcoef(numbers(known, key), trend)[0, 1] > 1 - 1e-9
    expression = Expression.of_column(key) if linear else replace(Expression.of_column(key), name=f"C({key})")
    added = Evaluated(expression, (time if linear else time.astype("category")).to_frame())
    text = f"{terms.text} {'+' if '|' in terms.text else '|'} {as_typed(key) if linear else f'C({as_typed(key)})'}"
    code = expression.name
    return replace(terms, text=text, controls=[*terms.controls, [code]], factors=terms.factors | {code: added})


def with_clock(formula: Formula, data: Observations, period: str | None) -> tuple[Formula, Observations, str]:
    """The trend is zero in the controls' reference period, or else on average. Also the length of a period."""
    assert data.time is not None
    time = data.time.to_series().reset_index(drop=True)
    periods, words = _periods(time, data.groups, period)
    origin = np.average(periods, weights=data.weights)
    for factor in formula.controls.factors:
        if factor.expression.is_column and factor.expression.variables == (_key(time),) and factor.levels is not None:
            at_reference = factor.encode(time.to_frame())[:, 0] == factor.reference[0]
            origin = periods[at_reference][0] if at_reference.any() else origin
    trend = periods - origin
    return replace(formula, clock=Clock.of(_key(time), time, trend)), replace(data, trend=trend), words
