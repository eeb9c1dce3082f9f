"""The columns that correct for simultaneity and for exit, and what must be true of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError
from .._estimation.gmm.law_of_motion import LawOfMotion
from .._estimation.gmm.panel import Panel, previous
from .._estimation.linear import Projection, standardised
from .._estimation.sample import Sample, loggable
from .._estimation.settings import Correction
from .._options import choice, is_given
from .._spec import WHAT_IS_FREE, Benchmark, CorrectionOptions
from .._surface.polynomial import monomials, powers
from .columns import factorize, first_rows, listed_values, numbers
from .formula import Formula
from .observations import Observations, PanelColumns
from .periods import Timeline, spaced_times

_FEWEST_FIRMS = 5

FROM_PANEL = "the panel"
_FEWEST_EXITS = 10

_SAMPLED = 5000
_FEWEST_ROWS = 30
# A column is a function of others if they leave less than this share of its variance.
_LEFT = 1e-4


def correction_sources(options: CorrectionOptions) -> dict[str, list[Any]]:
    """The column or the values behind the proxy, and each share, instrument and driver."""
    lists = {
        "proxy": [] if options.proxy is None else [options.proxy],
        "shares": list((options.shares or {}).values()),
        "instruments": listed_values("instruments", options.instruments),
        "drivers": listed_values("drivers", options.drivers),
    }
    return {role: sources for role, sources in lists.items() if sources}


def listed_names(value: Any) -> list[Any]:
    return [] if value is None else list(value) if pd.api.types.is_list_like(value) else [value]


def correction_of(options: CorrectionOptions, names: list[str], panel: PanelColumns) -> Correction | None:
    kind: Any = options.kind
    if kind is None:
        return None
    if kind != "shares" and options.free is None:
        raise InputError(f"{kind}= needs free=. {WHAT_IS_FREE}")

    def position(option: str, name: Any, known: list[str] = names) -> int:
        return known.index(choice(option, name.removesuffix(" (input)") if isinstance(name, str) else name, known))

    flexible = tuple(position("shares", name) for name in options.shares or ())
    free = {position("free", name) for name in listed_names(options.free)} - set(flexible)
    # A proxy that was given as values may be called "proxy".
    measured = [*names, *(str(values.name or "proxy") for values in panel.get("proxy", []))]
    mismeasured = {position("mismeasured", name, measured) for name in listed_names(options.mismeasured)}
    drivers = [str(values.name or f"driver {k + 1}") for k, values in enumerate(panel.get("drivers", []))]
    if len({*drivers, "persistence"}) <= len(drivers):
        raise InputError("Each of the drivers needs a name of its own, other than 'persistence'. Rename or drop one.")
    correction = Correction(
        kind,
        tuple(sorted(free)),
        flexible,
        markov=1,
        permanent=bool(options.permanent),
        mismeasured=tuple(sorted(mismeasured - {len(names)})),
        mismeasured_proxy=len(names) in mismeasured,
        exit=is_given(options.exit),
        drivers=tuple(drivers),
    )
    usual = 1 if correction.endogenous_lag else 3
    return replace(correction, markov=options.markov or usual)


def _proportional(first: Array, second: Array) -> bool:
    first, second = (values / (np.abs(values).max() or 1.0) for values in (first, second))
    gaps = np.abs(first - second)
    sizes = np.abs(first) + np.abs(second)
    # One huge row would hide how the others differ, so most rows must agree at their own size too.
    return bool(gaps.max() < 1e-6 and np.sum(gaps > 1e-3 * sizes) <= np.count_nonzero(sizes) / 2)


def check_share(share: Array, name: str, most: float = 1.0) -> None:
    if np.isnan(share).all():
        raise InputError(f"The share of {name!r} is missing in every row. Check that the column was read correctly.")
    if not 0 < (middle := np.nanmedian(share)) <= most:
        advice = "If it is a percentage, divide it by 100" if middle > 0 else "Undo any logarithm"
        raise InputError(
            f"The share of {name!r} has a median of {middle:.3g}. {advice}: a share is the input's cost over revenue, "
            "such as 0.6."
        )


def with_proxy_as_input(
    data: Observations, correction: Correction, names: list[str], benchmark: Benchmark | None
) -> tuple[Correction, list[str]]:
    """The correction, in which an input that is the proxy is free; and what must be said of it."""
    same = [k for k, values in enumerate(data.x.T) if data.proxy is not None and _proportional(data.proxy, values)]
    if not same:
        return correction, []
    name = names[same[0]]
    method = "auto" if benchmark is None else benchmark.method
    if method != "acf" and (method != "auto" or data.instruments is None):
        outside = "instruments= such as its price" if method == "auto" else "method='acf'"
        raise InputError(
            f"The proxy is also the input {name!r}, and a proxy cannot identify its own elasticity. For gross output "
            f"pass {outside}, or shares={{{name!r}: its share of revenue}}; for value added drop it from the formula."
        )
    mismeasured = {*correction.mismeasured, *same[: correction.mismeasured_proxy]}
    free = tuple(sorted({*correction.free, same[0]}))
    correction = replace(correction, free=free, mismeasured=tuple(sorted(mismeasured)), proxy_is_input=True)
    if data.instruments is not None:
        return correction, []
    return correction, [
        f"The proxy is also the input {name!r}, as in De Loecker and Warzynski's recipe. Its lag identifies its "
        "elasticity only if its price differs between firms and lasts, yet the proxy reveals productivity only if that "
        "price does not differ. So this elasticity, and markups from it, rest on the functional form. Pass the price "
        "in instruments= if you have it."
    ]


def check_columns(data: Observations, correction: Correction, names: list[str]) -> None:
    if data.proxy is not None and _proportional(data.proxy, data.y):
        raise InputError("The proxy is the output itself. Use a choice of the firm, such as materials.")
    for k, share in zip(correction.flexible, () if data.shares is None else data.shares.T, strict=True):
        check_share(share, names[k])
    chosen = {names[k]: data.x[:, k] for k in correction.free + correction.flexible} | {"the output": data.y}
    for instrument in () if data.instruments is None else data.instruments.T:
        for name, values in chosen.items():
            known = ~np.isnan(instrument)
            if _proportional(instrument[known], values[known]):
                raise InputError(f"An instrument is {name} itself, which responds to this period's shock. Drop it.")


def check_pairs(sample: Sample, correction: Correction, period: str) -> None:
    assert sample.groups is not None and sample.periods is not None
    usable = loggable(sample)
    groups = sample.groups[usable]
    paired = groups[previous(groups, sample.periods[usable]) >= 0] if usable.any() else groups
    needed = 20 + 5 * sample.x.shape[1] + 2 * sample.controls.shape[1]
    firms = len(np.unique(paired))
    if len(paired) < needed or firms < _FEWEST_FIRMS:
        lost = "" if usable.all() else f" {np.sum(~usable):,} rows have a zero or negative value, and so no logarithm."
        raise InputError(
            f"Too few pairs of consecutive periods: {len(paired):,}, of {firms:,} firms. A correction needs {needed}, "
            f"of {_FEWEST_FIRMS} firms.{lost} Check that groups= is the firm and time= the period (one period is taken "
            f"to be {period}; see period=), or fit without a correction."
        )
    if correction.permanent or correction.mismeasured:
        _check_runs(Panel.of(sample), correction, needed)
    if correction.drivers:
        _check_drivers(Panel.of(replace(sample, exits=None)), correction.drivers)


def _check_runs(panel: Panel, correction: Correction, needed: int) -> None:
    options = ["permanent=True"] * correction.permanent + ["mismeasured="] * bool(correction.mismeasured)
    length = 2 + len(options)
    runs = panel.groups[panel.now[panel.back(length - 1) >= 0]]
    if len(runs) < needed or len(np.unique(runs)) < _FEWEST_FIRMS:
        raise InputError(
            f"For its lags, {' with '.join(options)} needs {length} consecutive periods of a firm. The data have "
            f"{len(runs):,} such runs, of {len(np.unique(runs)):,} firms, and it needs {needed}, of {_FEWEST_FIRMS} "
            "firms. Add periods, or leave the option out."
        )


def _check_drivers(panel: Panel, names: tuple[str, ...]) -> None:
    intercepts = LawOfMotion.of(panel, 1).intercepts
    for count, name in enumerate(names, 1):
        if intercepts.orthonormal(panel.drivers[panel.before, :count]).shape[1] < count:
            raise InputError(
                f"The driver {name!r} follows from the controls, the period effects or the other drivers, so its "
                "effect is not identified. Give each column one role."
            )


def exits_of_panel(groups: pd.Series, time: pd.Series, period: str | None) -> pd.Series:
    """A firm's last row is an exit, unless the panel ends there. A gap is not, nor is a row that lacks a value."""
    marks = np.full(len(groups), -1.0)
    known = groups.notna().to_numpy() & time.notna().to_numpy()
    if known.any():
        firms = factorize(groups[known])[0]
        timeline = Timeline.of(spaced_times(time[known], period), firms, period)
        positions = timeline.positions
        last = pd.Series(positions).groupby(firms).transform("max").to_numpy()
        at_the_end = timeline.before_the_end() == 0
        marks[known] = np.where(positions < last, 0.0, np.where(at_the_end, -1.0, 1.0))
    return pd.Series(marks, name=FROM_PANEL)


def exits_of_column(values: pd.Series) -> pd.Series:
    marks = numbers(values, str(values.name or "exit"))
    if not np.isin(marks[~np.isnan(marks)], (0, 1)).all():
        raise InputError("exit must be True, or a column that is 1 in a firm's last row before it leaves, and else 0.")
    return pd.Series(np.nan_to_num(marks, nan=-1.0), name=values.name)


def check_exits(data: Observations, usable: np.ndarray) -> None:
    """`usable` marks the rows that have a logarithm."""
    assert data.exits is not None and data.groups is not None and data.periods is not None
    earlier = previous(data.groups, data.periods)
    continued = np.isin(np.arange(len(earlier)), earlier)
    if (wrong := continued & (data.exits == 1)).any():
        raise InputError(
            f"exit= marks {first_rows(data.index, wrong)}, but those firms have a row in the next period. Mark only a "
            "firm's last row before it leaves."
        )
    if (count := int(np.sum(data.exits[usable] == 1))) < _FEWEST_EXITS:
        raise InputError(
            f"exit= needs at least {_FEWEST_EXITS} exits to tell who leaves, but the data have {count}. The end of the "
            "panel and a gap are not exits. Leave it out, or bring back the firms that were dropped to balance the "
            "panel."
        )


def _is_monotone(values: Array, other: Array) -> bool:
    """Whether the values never fall, or never rise, as the other column does."""
    ordered = values[np.argsort(other, kind="stable")]
    steps = np.diff(ordered)
    moves = np.count_nonzero(steps)
    # A dummy for a row or two at one end is monotone by chance.
    common = np.mean(ordered != ordered[0]) * np.mean(ordered != ordered[-1]) * len(values) > 5
    return bool(moves and common and ((steps >= 0).all() or (steps <= 0).all()))


def _is_function(values: Array, logs: Array) -> bool:
    """Whether the values are monotone in one column, or they or their logs are a quadratic in all of them."""
    if not logs.size:
        return False
    if any(_is_monotone(values, column) for column in logs.T):
        return True
    # A polynomial can reach a few far rows, which would then be most of the variance.
    low, high = np.quantile(values, [0.01, 0.99])
    usual = (values >= low) & (values <= high)
    values = values[usual]
    terms = monomials(standardised(logs[usual]), powers(logs.shape[1], 2))
    if len(values) < 3 * terms.shape[1]:
        return False
    targets = standardised(np.column_stack([values, np.log(values)] if values.min() > 0 else [values]))
    left = Projection(terms, np.ones(len(values))).residuals(targets).var(axis=0)
    return bool((left < _LEFT * targets.var(axis=0)).any())


def _rows(data: Observations) -> Array:
    rows = np.flatnonzero((data.x > 0).all(axis=1) & (data.y > 0))
    return rows[:: 1 + len(rows) // _SAMPLED]


def endogenous_instruments(data: Observations, correction: Correction, sources: list[str]) -> Iterator[str]:
    """`sources` are the instruments' names."""
    rows = _rows(data)
    if data.instruments is None or len(rows) < _FEWEST_ROWS:
        return
    logs = np.log(np.column_stack([data.x[rows], data.y[rows]]))
    ahead = np.delete(logs[:, :-1], correction.free + correction.flexible, axis=1)
    for name, values in zip(sources, data.instruments[rows].T, strict=True):
        known = ~np.isnan(values)
        if known.sum() < _FEWEST_ROWS:
            continue
        if _is_function(values[known], logs[known]) and not _is_function(values[known], ahead[known]):
            yield (
                f"The instrument {name!r} is a function of this period's output or free inputs, so it responds to the "
                "shock and biases the fit. Drop it, or use its lag."
            )


def controls_that_hold_inputs(formula: Formula, data: Observations) -> Iterator[str]:
    controls = formula.controls
    rows = _rows(data)
    logs = np.log(data.x[rows])
    for number, block in enumerate(controls.blocks):
        factors = [controls.factors[k] for k in block.factors]
        used = {name for factor in factors for name in factor.expression.variables}
        held = [name for name, item in zip(formula.names, formula.inputs, strict=True) if used & {*item.variables}]
        numeric = all(factor.levels is None for factor in factors) and len(rows) >= _FEWEST_ROWS
        columns = data.controls[rows][:, controls.owners == number].T if numeric else ()
        if held or any(_is_function(values, logs) for values in columns):
            yield (
                f"The control {controls.term_name(block)} is a function of {' and '.join(held) or 'the inputs'}. "
                "Elasticities, returns to scale and the axioms would leave its part out. Drop it: the fit lets "
                "elasticities vary with the inputs, and fit_by() lets them vary by group or period."
            )
