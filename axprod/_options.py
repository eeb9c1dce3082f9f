"""How an option is declared once, and then checked, documented and given a command-line flag.

A group of options is a frozen dataclass that derives from `Options`. Each field's type says which values it takes.
"""

from __future__ import annotations

import functools
import inspect
import math
import textwrap
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import Field, dataclass, field, fields
from numbers import Integral, Real
from typing import Any, Literal, ParamSpec, Self, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import numpy as np

from ._errors import InputError, suggestion

P = ParamSpec("P")
T = TypeVar("T")
Check = Callable[[str, Any], Any]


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


def option(default: Any, doc: str, check: Check | None = None, **flag_arguments: Any) -> Any:
    """A field of an `Options` class. The first sentence of its `doc` is the help of its flag.

    Without a `check`, the field's type decides: a Literal must be one of its values, and a bool True or False.
    `flag_arguments` go to argparse. With ``flag=False`` the option has no flag.
    """
    return field(default=default, metadata={"doc": " ".join(doc.split()), "check": check, "flag": flag_arguments})


def alternatives(kind: Any) -> list[Any]:
    """The types, or the literal values, that an annotation allows beside None."""
    if get_origin(kind) in (Union, type(int | None)):
        return [item for part in get_args(kind) for item in alternatives(part)]
    return list(get_args(kind)) if get_origin(kind) is Literal else [] if kind is type(None) else [kind]


@dataclass(frozen=True, eq=False)
class Options:
    """A group of options, which checks each of its values when it is made."""

    def __post_init__(self) -> None:
        for name, (default, check) in _checks(cast(Any, type(self))).items():
            if (value := getattr(self, name)) is not default:
                object.__setattr__(self, name, check(name, value))

    @classmethod
    def declared(cls) -> list[Field[Any]]:
        return [item for item in fields(cls) if "doc" in item.metadata]

    @classmethod
    def names(cls) -> list[str]:
        return [item.name for item in cls.declared()]

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """The group with those of its options that a call's `arguments` hold."""
        return cls(**{name: arguments[name] for name in cls.names() if name in arguments})


@functools.cache
def _checks(group: type[Options]) -> dict[str, tuple[Any, Check]]:
    kinds = get_type_hints(group)
    found = {}
    for item in group.declared():
        allowed = alternatives(kinds[item.name])
        by_type = functools.partial(choice, known=allowed) if all(isinstance(a, str) for a in allowed) else None
        if check := item.metadata["check"] or (flag if allowed == [bool] else by_type):
            found[item.name] = item.default, check
    return found


def keywords(
    groups: Sequence[type[Options]], refuse: Callable[[dict[str, Any]], None]
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Decorate a public function whose keywords are options of these `groups`.

    Their descriptions take the place of ``{options}`` in its docstring. Keywords that are not in its signature go to
    `refuse`, whose error can say more than a TypeError.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        known = inspect.signature(function).parameters

        @functools.wraps(function)
        def checked(*args: P.args, **given: P.kwargs) -> T:
            refuse({name: given.pop(name) for name in list(given) if name not in known})
            return function(*args, **given)

        checked.__doc__ = described(function.__doc__, groups, known)
        return checked

    return decorate


def described(doc: str | None, groups: Sequence[type[Options]], known: Collection[str]) -> str:
    """A docstring, with an entry for each of the `known` options that it does not describe itself."""
    doc = inspect.cleandoc(doc or "")
    entries = {}
    for group in groups:
        kinds = get_type_hints(group)
        for item in group.declared():
            if item.name in known and f"\n{item.name} : " not in doc:
                text = textwrap.fill(item.metadata["doc"], 116, initial_indent="    ", subsequent_indent="    ")
                entries[item.name] = f"{item.name} : {_in_words(kinds[item.name])}\n{text}"
    return doc.replace("{options}", "\n".join(entries.values()))


def _in_words(kind: Any) -> str:
    allowed = alternatives(kind)
    literals = ", ".join(f'"{item}"' for item in allowed if isinstance(item, str))
    others = [getattr(item, "__name__", "array") for item in allowed if not isinstance(item, str)]
    words = [{"Any": "str or array", "Sequence": "list", "Mapping": "dict"}.get(name, name) for name in others]
    return " or ".join([*words, *[f"{{{literals}}}"] * bool(literals)])


def refuse_unknown(given: Collection[str], known: Collection[str], where: str, elsewhere: dict[str, str]) -> None:
    """`elsewhere` says where the options that belong to another call go."""
    for name in given:
        if name not in known:
            hint = f"Pass it to {elsewhere[name]}." if name in elsewhere else suggestion(name, known)
            raise InputError(f"{where} has no option {name!r}. {hint}")
