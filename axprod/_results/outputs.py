"""What a fit of several outputs says of them: predictions, and the trade between one and another."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array
from .._errors import InputError
from .._frames.columns import as_frame
from .._frames.formula import Points
from .._inference.covariance import Average
from .._inference.local import Linear
from .._options import whole
from .._surface.sides import exact_mix
from .._surface.surface import bisect_logs
from .describe import mix_text
from .margins import mrts_at
from .points import as_series, as_table, moved_to, output_at, pair_of, points_at, response_names, responses_at
from .result import Result
from .state import State


def predict(self: Result, exog: Any = None) -> pd.DataFrame:
    """The expected outputs, in each point's own mix.

    Parameters
    ----------
    exog : DataFrame, dict or Series, optional
        Points that hold the inputs and any controls; the default is the estimation sample. Their outputs give the mix.
        If they have none, that of the median firm is used, and stated in ``attrs["controls"]``.

    Returns
    -------
    DataFrame
        A column per output.

    Examples
    --------
    >>> list(several.predict({"land": 30, "L": 2, "milk": 10, "meat": 1}))
    ['milk', 'meat']
    """
    state = self._state
    points = points_at(state, exog, need_controls=True)
    return as_table(points, responses_at(state, points), response_names(state), "an input or an output is zero")


def fittedvalues(self: Result) -> pd.DataFrame:
    """The fitted outputs of the rows used."""
    return predict(self)


def resid(self: Result) -> pd.DataFrame:
    """Observed less fitted outputs."""
    return self._state.data.x[:, self._state.both_sides.outputs] - predict(self)


def mrt(self: Result, at: Any = None, outputs: Any = None) -> pd.Series:
    """The marginal rate of transformation: how much of one output is given up for a unit of another.

    Parameters
    ----------
    at : DataFrame, dict or Series, optional
        Points, as for `predict`.
    outputs : pair of str, optional
        The one that is gained and the one that is given up; the default is the first two.

    Returns
    -------
    Series
        It is the ratio of their shadow prices. For its intervals, see ``conf_int("mrt")``.

    Examples
    --------
    >>> several.mrt({"land": 30, "L": 2, "milk": [5, 10, 20], "meat": 1}).is_monotonic_increasing
    True
    """
    state = self._state
    pair = pair_of(state, outputs, role="output")
    points = points_at(state, at)
    return as_series(points, mrts_at(state, points, pair), "mrt", "an input or an output is zero")


def transformation_points(state: State, base: Points, pair: tuple[int, int], count: int) -> Array:
    """Scaled rows with the point's inputs, and its fitted outputs but for the pair, from all second to all first."""
    outputs = state.both_sides.outputs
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


def transformation_curve(self: Result, at: Any = None, outputs: Any = None, points: int = 101) -> pd.DataFrame:
    """The combinations of two outputs that one point's inputs can make. Any others stay at their fitted values.

    Parameters
    ----------
    at : dict, Series or DataFrame, optional
        One point, as for `predict`; the default is the median firm.
    outputs : pair of str, optional
        The default is the first two.
    points : int
        The number of mixes. They run from one axis to the other, which is usually beyond the data.

    Returns
    -------
    DataFrame
        A column per input and output, by rising first output.

    Examples
    --------
    >>> several.transformation_curve().meat.is_monotonic_decreasing
    True
    """
    state = self._state
    base = points_at(state, _median_firm(state) if at is None else at)
    if len(base.index) != 1 or not base.x[:, state.both_sides.factors].any():
        raise InputError("at must be one complete point with some input above zero.")
    count = whole("points", points, 2, _limits.CURVE_POINTS)
    x = transformation_points(state, base, pair_of(state, outputs, role="output"), count)
    return as_table(moved_to(base, x), x * state.scales.inputs, state.formula.names)


def _median_firm(state: State) -> dict[str, float]:
    return dict(zip(state.formula.exog_names, (state.support.firms[1] * state.scales.inputs).tolist(), strict=False))


def of_one_mix(state: State, mix: Any) -> State:
    """The fit as one of the first output, with the others in proportion. It has intervals, but no observations."""
    sides = state.both_sides
    names = state.formula.named("output")
    given = [{}] if mix is None else as_frame(mix, "mix").rename(columns=state.formula.label).to_dict("records")
    if mix is not None and [set(row) for row in given] != [set(names)]:
        raise InputError(f"mix must give one amount of each output, as in {dict.fromkeys(names, 1)}.")
    x = points_at(state, _median_firm(state) | given[0]).x
    if not (len(x) and x[0, sides.sized] > 0):
        raise InputError(f"The answers are in units of {names[0]}, so the mix needs some, and no missing value.")
    held = exact_mix(x[:, sides.outputs])
    amounts = (held * state.scales.inputs[sides.outputs])[0]
    ratios = ", ".join(mix_text(names, amounts, (0, k)) for k in range(1, len(names)))
    output = replace(state.formula.inputs[sides.sized], name=f"{names[0]} ({ratios})")
    unit = state.scales.output * float(amounts[0])
    view = replace(
        state,
        formula=replace(state.formula, output=output, inputs=state.formula.inputs[sides.factors], sides=None),
        scales=replace(state.scales, inputs=state.scales.inputs[sides.factors], output=unit),
        settings=replace(state.settings, sides=None),
        technology=replace(state.technology, surface=state.technology.surface.at_mix(held)),
        observations=None,
        source=None,
    )
    view.support = state.support.of_first(sides.sized)
    view.rsquared = state.rsquared
    view.inefficiency = state.inefficiency
    view.covariance = None
    if (covariance := state.covariance) is not None:
        local = covariance.local
        technology = replace(local.technology, surface=local.technology.surface.at_mix(held))
        local = replace(local, technology=technology, terms=replace(local.terms, held=held[0]))
        kept = [*range(sides.sized), -1]
        found = covariance.average
        linear = Linear(found.linear.rows[kept], found.linear.offsets[kept])
        view.covariance = replace(
            covariance, local=local, average=Average(found.estimate[kept], linear, found.undefined)
        )
    return view
