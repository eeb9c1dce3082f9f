"""The options that correct for simultaneity, and what must be true of the panel for them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError
from .._estimation.gmm.law_of_motion import LawOfMotion
from .._estimation.gmm.panel import Panel, previous
from .._estimation.sample import Sample, loggable
from .._estimation.settings import Correction
from .._options import choice, is_given
from .._spec import WHAT_IS_FREE, Benchmark, CorrectionOptions
from .columns import listed_values
from .observations import Observations, PanelColumns

_FEWEST_FIRMS = 5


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
