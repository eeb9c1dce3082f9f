"""Transformation curves of a small, a median and a large firm."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _limits
from .._arrays import Array
from .._errors import InputError
from .._results.outputs import transformation_points
from .._results.points import pair_of, points_at, reference_points
from .._results.result import Result
from .._surface.sides import exact_mix
from .isoquants import Contour
from .nearness import Nearness


def transformation_map(result: Result, at: Any, outputs: Any) -> tuple[tuple[int, int], list[Contour], Array]:
    """The columns of the two outputs, a curve for each point, and the far corner of the frame."""
    state = result._state
    assert state.sides is not None
    pair = pair_of(state, outputs, role="output")
    bases = reference_points(state, state.support.firms) if at is None else points_at(state, at)
    if not (1 <= len(bases.index) <= _limits.GRID and bases.complete.all()):
        raise InputError(f"at must hold 1 to {_limits.GRID} complete points.")
    nearness = Nearness(state)
    curves = []
    for number in range(len(bases.x)):
        x = transformation_points(state, bases.take(np.array([number])), pair, 181)
        amounts = x * state.scales.inputs
        held = {name: amounts[0, k] for k, name in enumerate(state.formula.names) if k not in pair}
        x[:, state.sides.outputs] = exact_mix(x[:, state.sides.outputs])
        curves.append(Contour(number, amounts[:, pair], held, nearness.stretch(x), None))
    return pair, curves, 1.15 * np.max([curve.points.max(axis=0) for curve in curves], axis=0)
