"""Every exception and warning that axprod raises."""

from __future__ import annotations

import difflib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


class InputError(ValueError):
    """The data, the formula or an option cannot be used. The message says what to change."""


class UnavailableError(InputError, AttributeError):
    """This result lacks what was asked for. As an AttributeError, it makes `hasattr` answer False."""


class EstimationError(RuntimeError):
    """A fit could not be completed."""


class AxprodWarning(UserWarning):
    """Base class of axprod's warnings."""


class ConvergenceWarning(AxprodWarning):
    """An algorithm stopped short of its tolerance, or bootstrap draws failed."""


class IdentificationWarning(AxprodWarning):
    """The data cannot determine part of the answer."""


class ExtrapolationWarning(AxprodWarning):
    """An answer lies outside the data."""


class DataWarning(AxprodWarning):
    """Some rows or labels could not be used as they are."""


Held = list[tuple[str, type[AxprodWarning]]]
_HELD: ContextVar[Held | None] = ContextVar("held", default=None)


@contextmanager
def holding_warnings() -> Iterator[Held]:
    """Keep our own warnings in a list, for the caller to pass on. The user's filters are not touched."""
    held: Held = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def warn(message: str, category: type[AxprodWarning]) -> None:
    """Warn, pointing at the first line outside the package."""
    if (held := _HELD.get()) is not None:
        held.append((message, category))
        return
    package = os.path.dirname(__file__) + os.sep
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


@dataclass(frozen=True)
class Caveat:
    """A warning that the summary repeats as a `note`. Labels of rows go only in the `message`, which is never saved."""

    note: str
    category: type[AxprodWarning] = DataWarning
    message: str = ""

    def warn(self) -> None:
        warn(self.message or self.note, self.category)


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = {str(item).lower().strip(): str(item) for item in known}
    nearest = difflib.get_close_matches(str(name).lower().strip(), names, n=1)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    listed = ", ".join(repr(item) for item in list(names.values())[:12])
    return f"Choose from {listed}{', ...' if len(names) > 12 else '.'}"
