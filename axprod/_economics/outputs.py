"""What a fit of several outputs says of the trade between one and another, and of one mix of them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array
from .._data.columns import as_frame
from .._data.formula import Points
from .._errors import InputError
from .._fit.points import as_table, moved_to, output_at, pair_of, points_at, responses_at
from .._fit.state import State
from .._inference.linearised import Average, Linear
from .._io.tables import mix_text
from .._options import whole
from .._surface.kinds import PRODUCTION, exact_mix
from .._surface.surface import bisect_logs


def transformation_points(state: State, base: Points, pair: tuple[int, int], count: int) -> Array:
    """Scaled rows with the point's inputs, and its fitted outputs but for the pair, from all second to all first."""
    outputs = state.kind.outputs
    rest = base.x[0].copy()
    rest[outputs] = responses_at(state, base)[0] / state.scales.inputs[outputs]
    rest[list(pair)] = 0.0
    directions = np.zeros((count, len(rest)))
    directions[:, pair[0]] = np.sin(np.linspace(0, np.pi / 2, count))
    directions[:, pair[1]] = directions[::-1, pair[0]]

    def too_much(lengths: Array) -> Array:
        x = rest + lengths[:, None] * directions
        return x[:, outputs].mean(axis=1) >= output_at(state, moved_to(base, x))

    return rest + bisect_logs(too_much, count)[:, None] * directions


def transformation_curve(state: State, at: Any, outputs: Any, points: int) -> pd.DataFrame:
    base = points_at(state, _median_firm(state) if at is None else at)
    if len(base.index) != 1 or not base.x[:, state.kind.factors].any():
        raise InputError("at must be one complete point with some input above zero.")
    count = whole("points", points, 2, _limits.CURVE_POINTS)
    x = transformation_points(state, base, pair_of(state, outputs, role="output"), count)
    return as_table(moved_to(base, x), x * state.scales.inputs, state.formula.names)


def _median_firm(state: State) -> dict[str, float]:
    return dict(zip(state.formula.exog_names, (state.support.firms[1] * state.scales.inputs).tolist(), strict=False))


def of_one_mix(state: State, mix: Any) -> State:
    """The fit as one of the first output, with the others in proportion. It has intervals, but no observations."""
    kind = state.kind
    names = state.formula.named("output")
    given = [{}] if mix is None else as_frame(mix, "mix").rename(columns=state.formula.label).to_dict("records")
    if mix is not None and [set(row) for row in given] != [set(names)]:
        raise InputError(f"mix must give one amount of each output, as in {dict.fromkeys(names, 1)}.")
    x = points_at(state, _median_firm(state) | given[0]).x
    if not (len(x) and x[0, kind.outputs.start] > 0):
        raise InputError(f"The answers are in units of {names[0]}, so the mix needs some, and no missing value.")
    held = exact_mix(x[:, kind.outputs])
    amounts = (held * state.scales.inputs[kind.outputs])[0]
    ratios = ", ".join(mix_text(names, amounts, (0, k)) for k in range(1, len(names)))
    output = replace(state.formula.inputs[kind.outputs.start], name=f"{names[0]} ({ratios})")
    unit = state.scales.output * float(amounts[0])
    view = replace(
        state,
        formula=replace(state.formula, output=output, inputs=state.formula.inputs[kind.factors], kind=PRODUCTION),
        scales=replace(state.scales, inputs=state.scales.inputs[kind.factors], output=unit),
        settings=replace(state.settings, kind=PRODUCTION),
        technology=replace(state.technology, surface=state.technology.surface.at_mix(held)),
        observations=None,
        source=None,
    )
    if (covariance := state.covariance) is not None:
        linearised = covariance.linearised
        technology = replace(linearised.technology, surface=linearised.technology.surface.at_mix(held))
        linearised = replace(linearised, technology=technology, terms=replace(linearised.terms, held=held[0]))
        kept = [*range(kind.ray.stop), -1]
        found = covariance.average
        linear = Linear(found.linear.rows[kept], found.linear.offsets[kept])
        covariance = replace(
            covariance, linearised=linearised, average=Average(found.estimate[kept], linear, found.undefined)
        )
    support = state.support.of_first(kind.ray.stop)
    return view.knowing(
        support=support, statistics=state.statistics, inefficiency=state.inefficiency, covariance=covariance
    )
