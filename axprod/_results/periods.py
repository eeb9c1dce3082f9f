"""The part of the controls' effects that belongs to the period."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._errors import InputError
from .._frames.columns import factorize
from .._frames.formula import Points
from .state import State


def without_periods(state: State, points: Points) -> Points:
    """The points at the reference period: a term is the period's if it uses the time or is constant within periods."""
    if "time" not in state.counts.sources:
        raise InputError("period_effects needs the period of each row. Build the model with time='year', or the like.")
    controls = state.formula.controls
    data = state.observations
    timed = {k for k, item in enumerate(controls.factors) if state.counts.sources["time"] in item.expression.variables}
    coded = np.array([not timed.isdisjoint(block.factors) for block in controls.blocks], bool)
    absorbed = np.array([not timed.isdisjoint(term.factors) for term in controls.absorbed], bool)
    owners = controls.owners
    if data is not None and data.time is not None:
        _, firsts, periods = np.unique(factorize(data.time.to_series())[0], return_index=True, return_inverse=True)

        def varies(columns: Array) -> Array:
            return (columns != columns[firsts][periods]).any(axis=0)

        coded |= np.bincount(owners, varies(data.controls), len(coded)) == 0
        absorbed |= ~varies(state.sample.categories)
    categories = None if points.categories is None else np.where(absorbed, -1, points.categories)
    return replace(points, controls=points.controls * ~coded[owners], categories=categories)
