"""Checks of single arguments."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Collection, Sequence
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

import numpy as np

from .._errors import InputError, suggestion

P = ParamSpec("P")
T = TypeVar("T")


def choice(name: str, value: Any, known: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in known:
        listed = ", ".join(map(repr, known))
        hint = suggestion(value, known)
        raise InputError(f"{name}={value!r} is not one of {listed}." + (f" {hint}" if hint.startswith("Did") else ""))
    return value


def whole(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name}={value!r} must be a whole number from {low} to {high:,}.")
    return int(value)


def number(name: str, value: Any, low: float = 0.0, high: float = math.inf, closed: bool = False) -> float:
    """A finite number between `low` and `high`, which it may equal if `closed`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        found = float(value)
        if low < found < high or (closed and low <= found <= high):
            return found
    wanted = f"from {low:g} to {high:g}" if closed else f"between {low:g} and {high:g}"
    raise InputError(f"{name}={value!r} must be a finite number {f'above {low:g}' if high == math.inf else wanted}.")


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name}={value!r} must be True or False.")
    return bool(value)


def is_given(value: Any) -> bool:
    return value is not None and not (isinstance(value, bool | np.bool_) and not value)


def refuse_unknown(given: Collection[str], known: Collection[str], where: str, elsewhere: dict[str, str]) -> None:
    """`elsewhere` says where the options that belong to another call go."""
    for name in given:
        if name not in known:
            hint = f"Pass it to {elsewhere[name]}." if name in elsewhere else suggestion(name, known)
            raise InputError(f"{where} has no option {name!r}. {hint}")


def entropy(seed: Any) -> int:
    """A seed, a Generator or None as one integer, from which each draw derives a stream of its own."""
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**63))
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed={seed!r} must be a non-negative whole number, a numpy Generator or None.")
    return int(seed)


def jobs(n_jobs: Any) -> int:
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or not 0 < abs(int(n_jobs)) <= 1024:
        raise InputError(f"n_jobs={n_jobs!r} must be a number of processes up to 1,024, or -1 for every core.")
    return int(n_jobs)


def other_keywords(check: Callable[[dict[str, Any]], None]) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Keywords that are not in a function's signature go to `check`, whose error says more than a TypeError."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        known = inspect.signature(function).parameters

        @functools.wraps(function)
        def checked(*args: P.args, **keywords: P.kwargs) -> T:
            check({name: keywords.pop(name) for name in list(keywords) if name not in known})
            return function(*args, **keywords)

        return checked

    return decorate


def picked(arguments: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: arguments[name] for name in names if name in arguments}
