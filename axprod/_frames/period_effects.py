"""Which controls are functions of the period, and the period effects that a correction adds if none is."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from .._arrays import Array
from .columns import factorize, plain
from .controls import Absorbed, Controls, Evaluated, Factor
from .expressions import Expression

YEAR_NAME = re.compile(r"(?i)(.*[\W_])?f?(year|yr|jahr|ann[eé]e|anno|año)|年度?")


def with_timed_factors(controls: Controls, items: list[Evaluated], time: pd.Index | None) -> Controls:
    """A factor is timed if it uses `time` or is constant within periods. Without `time`, it must be named as a year."""
    periods = pd.factorize(time)[0] if time is not None and items else None

    def is_timed(item: Evaluated) -> bool:
        variables = item.expression.variables
        if time is None or periods is None:
            return bool(variables) and all(map(YEAR_NAME.fullmatch, variables))
        return time.name in variables or constant_within(item.table.to_numpy(), periods)

    pairs = zip(controls.factors, items, strict=True)
    return replace(controls, factors=tuple(replace(factor, timed=is_timed(item)) for factor, item in pairs))


def constant_within(columns: Array, periods: Array) -> bool:
    """Whether the columns vary between periods only. That says nothing if most periods have a single row."""
    any_row = np.empty(periods.max() + 1, int)
    any_row[periods] = np.arange(len(periods))
    return 2 * len(any_row) <= len(periods) and bool((columns == columns[any_row[periods]]).all())


def with_period_effects(controls: Controls, time: pd.Index, calendar: Array) -> tuple[Controls, Array, Array]:
    """The controls with an absorbed effect for each period of the `calendar`, and each row's level and category.

    Growth that all firms share would otherwise pass for productivity that last period's inputs foretell. Points need
    not have a period, since the user's formula has none.
    """
    key = "time" if time.name is None else str(time.name)
    levels, distinct = factorize(time.to_series())
    categories = pd.factorize(-calendar, sort=True)[0]
    merged = np.empty(len(distinct), int)
    merged[levels] = categories
    expression = replace(Expression.of_column(key), name=f"C({key})")
    factor = Factor(expression, tuple(map(plain, distinct)), -np.ones(1), timed=True, optional=True)
    term = Absorbed(expression.name, (len(controls.factors),), np.arange(len(distinct))[:, None], merged)
    controls = replace(controls, factors=(*controls.factors, factor), absorbed=(*controls.absorbed, term))
    return controls, levels.astype(np.int32), categories
