"""The gain from a merger, split as by Bogetoft and Wang (2005), but measured in output. For n firms with mean x̄,

    gain = g(n x̄) / Σ g(x_i) = mix × scale,        mix = n g(x̄) / Σ g(x_i),        scale = g(n x̄) / (n g(x̄)).

Mix is their harmony effect, and scale their size effect. For a cost, each is inverted. Firms enter at their fitted
outputs or costs, so what they could gain alone, by becoming efficient, is no part of it.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import ExtrapolationWarning, InputError, warn
from .._fit.intervals import COLUMNS, Answer, columns_of, errors_at, marked_if_weak
from .._fit.points import points_at
from .._fit.state import State
from .._inference.linearised import Linear
from .._surface.kinds import Cost, SeveralOutputs, exact_mix, moved_on_ray
from .._surface.margins import elasticities

# From the logs of the merged firm, the mean firm times their number, and the firms' sum.
_PARTS = {"gain": [1, 0, -1], "mix": [0, 1, -1], "scale": [1, -1, 0]}


def merger(state: State, firms: Any, alpha: float) -> pd.DataFrame:
    errors = errors_at(state, alpha)
    points = None if firms is None else points_at(state, firms)
    if points is None or len(points.index) < 2 or not points.complete.all():
        raise InputError("firms must hold two or more points with no missing value, as in data.loc[[3, 8]].")
    if points.trend is not None and np.ptp(points.trend):
        raise InputError("With augmenting=, the firms must be of one period. Give them the same time.")
    x = _before_and_after(state, points.x)
    trend = None if points.trend is None else np.full(len(x), points.trend[0])
    own = _logs(state, state.technology.surface, x)[0]
    logs, weights = _logs(state, errors.linearised.technology.surface, x)
    rows = weights @ errors.linearised.terms.values(errors.linearised.technology.surface, x, trend)
    parts = state.kind.sign * np.array(list(_PARTS.values()))
    linear = Linear(errors.linearised.padded(rows), logs).mapped(parts)
    table = columns_of(Answer(np.exp(parts @ own), linear, parts @ own, np.exp), errors)
    along = x[:1][:, state.kind.ray]
    if reason := state.support.of_first(along.shape[1]).outside(state.technology.surface, along)[0]:
        warn(
            f"The merged firm lies beyond the data ({reason}), so its gain rests on extrapolation.",
            ExtrapolationWarning,
        )
    return marked_if_weak(state, pd.DataFrame(table, list(_PARTS), COLUMNS).drop(columns="se"))


def _before_and_after(state: State, x: Array) -> Array:
    """The merged firm, the mean firm, and then the firms."""
    kind = state.kind
    along = x[:, kind.ray]
    common = x.mean(axis=0, keepdims=True)
    if isinstance(kind, SeveralOutputs):
        fitted = exact_mix(x[:, kind.outputs]) * state.technology.surface.output(x)[:, None]
        common[:, kind.outputs] = fitted.sum(axis=0)
    after = moved_on_ray(common, np.array([along.sum(axis=0), along.mean(axis=0)]))
    return np.vstack([after, moved_on_ray(common, along) if isinstance(state.kind, Cost) else x])


def _logs(state: State, surface: Any, x: Array) -> tuple[Array, Array]:
    """Those in `_PARTS`, and how each moves with the log at each row."""
    values = surface.output(x)
    total = values[2:].sum()
    if not (min(values[0], values[1], total) > 0):
        raise InputError("The fit has no positive value for these firms. Check for inputs or outputs that are zero.")
    weights = np.eye(3, len(x))
    weights[2, 2:] = values[2:] / total
    if isinstance(kind := state.kind, SeveralOutputs):
        # A firm's outputs count at the merged firm's shadow prices.
        fitted = exact_mix(x[2:, kind.outputs]) * values[2:, None]
        weights[2, 2:] = fitted / (fitted.sum(axis=0) + 1e-300) @ elasticities(surface, x[:1])[0, kind.outputs]
    return np.log([values[0], (len(x) - 2) * values[1], total]), weights
