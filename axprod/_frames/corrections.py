"""The options that correct for simultaneity, and what must be true of the panel for them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array
from .._errors import InputError
from .._estimation.gmm.panel import previous
from .._estimation.sample import Correction, Sample, loggable
from .arguments import choice, flag, whole
from .foreign import native
from .observations import Observations

CORRECTION_DEFAULTS = dict.fromkeys(("free", "proxy", "shares", "instruments", "markov")) | {"dynamic": False}
_FEWEST_FIRMS = 5


def kind_of(options: dict[str, Any]) -> str | None:
    """Which correction the options ask for."""
    asked = {name: options[name] is not None for name in ("proxy", "shares")}
    kinds = [name for name, given in (asked | {"dynamic": flag("dynamic", options["dynamic"])}).items() if given]
    if len(kinds) > 1:
        raise InputError(
            f"{'= and '.join(kinds)}= are different corrections; choose one. proxy= suits value added, shares= gross "
            "output, and dynamic=True data with neither."
        )
    if not kinds:
        for name in ("free", "instruments", "markov"):
            if options[name] is not None:
                raise InputError(f"{name}= belongs to a correction. Add proxy=, shares= or dynamic=True, or drop it.")
        return None
    if options["groups"] is None or options["time"] is None:
        raise InputError(
            f"{kinds[0]}= needs each firm's previous period. Pass groups= and time=, the firm and the year."
        )
    if kinds == ["shares"] and not (isinstance(options["shares"], Mapping) and options["shares"]):
        raise InputError("shares must map each flexible input to its share of revenue, as in shares={'M': 'share'}.")
    return kinds[0]


def correction_sources(options: dict[str, Any]) -> dict[str, list[Any]]:
    """The column or the values behind the proxy, each share and each instrument."""
    given = options["instruments"]
    if isinstance(given, pd.DataFrame):
        given = [given.iloc[:, k] for k in range(given.shape[1])]
    elif isinstance(native(given), pd.DataFrame):
        given = [values.array for _, values in native(given).items()]
    elif isinstance(given, np.ndarray) and given.ndim == 2:
        given = list(given.T)
    elif not (isinstance(given, list | tuple) and all(isinstance(item, str) or np.ndim(item) for item in given)):
        given = [] if given is None else [given]
    if len(given) > _limits.INSTRUMENTS:
        raise InputError(f"{len(given)} instruments are over the limit of {_limits.INSTRUMENTS}. Keep the strongest.")
    proxy = [] if options["proxy"] is None else [options["proxy"]]
    lists = {"proxy": proxy, "shares": list((options["shares"] or {}).values()), "instruments": given}
    return {role: sources for role, sources in lists.items() if sources}


def correction_of(options: dict[str, Any], names: list[str]) -> Correction | None:
    if (kind := kind_of(options)) is None:
        return None
    free = options["free"]
    free = [] if free is None else list(free) if pd.api.types.is_list_like(free) else [free]

    def position(option: str, name: Any) -> int:
        return names.index(choice(option, name.removesuffix(" (input)") if isinstance(name, str) else name, names))

    flexible = tuple(position("shares", name) for name in options["shares"] or ())
    chosen = {position("free", name) for name in free} - set(flexible)
    usual = 1 if kind == "dynamic" else 3
    markov = usual if options["markov"] is None else whole("markov", options["markov"], 1, _limits.DEGREE)
    if kind == "dynamic" and markov > 1:
        raise InputError(
            "dynamic=True cannot separate noise from productivity, so its law of motion must be linear. Leave out "
            "markov=, or correct with proxy= or shares=."
        )
    return Correction(kind, tuple(sorted(chosen)), flexible, markov)


def without_free_inputs(options: dict[str, Any]) -> list[str]:
    """What must be said if a proxy corrects for no input in particular."""
    if options["proxy"] is None or options["free"] is not None:
        return []
    return [
        "There is no free=, so every input is taken as set a period ahead, labour too. Name those that respond to this "
        "period's productivity, as in free='L', or pass free=[] if there are none."
    ]


def overridden_loss(options: dict[str, Any]) -> list[str]:
    if options["loss"] != "squares":
        return []
    return ["A correction fits moments of log output, so loss='squares' is not used. Leave it out."]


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


def check_columns(data: Observations, correction: Correction, names: list[str]) -> None:
    if data.proxy is not None:
        for name, values in zip(names, data.x.T, strict=True):
            if _proportional(data.proxy, values):
                raise InputError(
                    f"The proxy is also the input {name!r}, and a proxy cannot identify its own elasticity. For gross "
                    f"output pass shares={{{name!r}: its share of revenue}}; for value added drop it from the formula."
                )
        if _proportional(data.proxy, data.y):
            raise InputError("The proxy is the output itself. Use a choice of the firm, such as materials.")
    for k, share in zip(correction.flexible, () if data.shares is None else data.shares.T, strict=True):
        check_share(share, names[k])
    chosen = {names[k]: data.x[:, k] for k in correction.free + correction.flexible} | {"the output": data.y}
    for instrument in () if data.instruments is None else data.instruments.T:
        for name, values in chosen.items():
            if _proportional(instrument, values):
                raise InputError(f"An instrument is {name} itself, which responds to this period's shock. Drop it.")


def check_pairs(sample: Sample, period: str) -> None:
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
