"""What a cost function says: marginal and average cost, input demands, and economies of scope."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import TINY, Array
from .._data.formula import Points
from .._errors import ExtrapolationWarning, warn
from .._fit import intervals
from .._fit.intervals import Answer, check_answerable
from .._fit.points import as_series, as_table, factor_at, output_at, points_at
from .._fit.state import State
from .._inference.linearised import Linear
from .._surface.kinds import moved_on_ray

# The terms have slopes in logs, so a zero output is taken at this share of the others.
_TRACE = 1e-6

# A firm has specialised if each other output is under this share of the one, with each measured by its typical value.
_SPECIALISED = 0.1


def _columns(state: State, role: str) -> slice:
    return state.kind.outputs if role == "output" else state.kind.factors


def slopes_at(state: State, points: Points, role: str) -> Array:
    """The derivatives of cost in each "output" or "price": marginal costs, or by Shephard's lemma input demands."""
    slopes = state.technology.surface.gradient(points.x) / state.scales.inputs
    return (slopes * factor_at(state, points)[:, None])[:, _columns(state, role)]


def slopes(state: State, points: Points, role: str) -> Answer:
    """Each is cost times an elasticity, over the output or the price."""
    outputs = points.x[:, state.kind.outputs]
    x = moved_on_ray(points.x, np.maximum(outputs, _TRACE * outputs.mean(axis=1, keepdims=True) + 1e-30))
    columns = _columns(state, role)
    cost = intervals.output(state, replace(points, x=x))
    found = state.linearised.elasticities(x)
    per_unit = cost.estimate[:, None] / (x * state.scales.inputs)[:, columns]
    estimate = slopes_at(state, points, role)
    rows = per_unit[:, :, None] * found.rows[:, columns] + estimate[:, :, None] * cost.linear.rows[:, None]
    linear = Linear(rows.reshape(estimate.size, -1), estimate.ravel())
    extra = (estimate * np.asarray(cost.extra)[:, None]).ravel()
    least = 0.0 if state.traits.axioms else -np.inf
    return Answer(estimate.ravel(), linear, estimate.ravel(), extra=extra, least=least)


def _first_output(state: State, points: Points) -> Array:
    return np.where(points.x[:, 0] > 0, points.x[:, 0] * state.scales.inputs[0], np.nan)


def average_cost_at(state: State, points: Points) -> Array:
    return output_at(state, points) / _first_output(state, points)


def average_cost(state: State, points: Points) -> Answer:
    cost = intervals.output(state, points)
    first = _first_output(state, points)
    return replace(cost, estimate=cost.estimate / first, back=lambda logs: cost.back(logs) / first)


def ray_marginal_cost_at(state: State, points: Points) -> Array:
    """Per unit of the first output, as the others grow in proportion."""
    return np.sum(slopes_at(state, points, "output") * _per_first(state, points), axis=1)


def ray_marginal_cost(state: State, points: Points) -> Answer:
    each = slopes(state, points, "output")
    amounts = _per_first(state, points)
    rows = np.einsum("im,imk->ik", amounts, each.linear.rows.reshape(*amounts.shape, -1))
    estimate, extra = (
        np.sum(amounts * np.reshape(part, amounts.shape), axis=1) for part in (each.estimate, each.extra)
    )
    return Answer(estimate, Linear(rows, estimate), estimate, extra=extra, least=each.least)


def _per_first(state: State, points: Points) -> Array:
    return (points.x * state.scales.inputs)[:, state.kind.outputs] / _first_output(state, points)[:, None]


def _apart(state: State, x: Array) -> list[Array]:
    """For each output, the rows with that one alone."""
    return [moved_on_ray(x, x[:, state.kind.outputs] * alone) for alone in np.eye(state.kind.output_count)]


def _cost_ratios(state: State, x: Array) -> Array:
    """The cost of each output alone (a row) over that of all together."""
    surface = state.technology.surface
    together = surface.output(x)
    return np.array([surface.output(rows) for rows in _apart(state, x)]) / np.where(together > 0, together, np.nan)


def scope_at(state: State, points: Points) -> Array:
    """Baumol, Panzar and Willig's measure: Σ_m C(y_m alone) / C(y) - 1."""
    return _cost_ratios(state, points.x).sum(axis=0) - 1


def scope_answer(state: State, points: Points) -> Answer:
    """On the scale of the log of one plus that."""
    linearised = state.linearised
    ratios = _cost_ratios(state, points.x)
    total = ratios.sum(axis=0)
    alone = [linearised.terms.values(linearised.technology.surface, rows) for rows in _apart(state, points.x)]
    rows = np.einsum("mi,mik->ik", ratios / total, alone) - linearised.terms.values(
        linearised.technology.surface, points.x
    )
    logs = np.log(total + TINY)
    # No part can cost more than the whole.
    return Answer(total - 1, Linear(linearised.padded(rows), logs), logs, np.expm1, most=np.log(len(ratios)))


def slopes_table(state: State, at: Any, role: str) -> pd.DataFrame:
    points = points_at(state, at)
    return as_table(points, slopes_at(state, points, role), state.formula.named(role), "an output is zero")


def scope(state: State, at: Any) -> pd.Series:
    check_answerable(state, "scope")
    points = points_at(state, at)
    if unseen := _never_alone(state):
        warn(
            f"No firms make next to nothing but {' or '.join(unseen)}, so economies of scope rest on extrapolation. "
            "Report conf_int('scope').",
            ExtrapolationWarning,
        )
    return as_series(points, scope_at(state, points), "scope", "every output is zero")


def _never_alone(state: State) -> list[str]:
    names = state.formula.named("output")

    def least(own: int) -> float:
        return max(state.support.ratio_range((own, other))[0] for other in range(len(names)) if other != own)

    return [name for own, name in enumerate(names) if least(own) > np.log(_SPECIALISED)]
