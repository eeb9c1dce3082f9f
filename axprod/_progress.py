"""Progress on standard error, only in a terminal or a notebook. Setting AXPROD_PROGRESS=0 switches it off."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# A fit says nothing for this many seconds.
PATIENCE = 3.0


def progress_bar(items: Iterable[Any] | None, total: int | None, label: str, **options: Any) -> Any:
    """By default it appears after a second."""
    from tqdm import tqdm

    # None leaves it to whether the stream is a terminal.
    hidden = True if os.environ.get("AXPROD_PROGRESS") == "0" else False if "ipykernel" in sys.modules else None
    return tqdm(items, label, total, leave=False, disable=hidden, **{"delay": 1.0} | options)


class _Line:
    """A fit cannot know how many steps it will take, so it shows its stage, and its steps and seconds so far."""

    def __init__(self) -> None:
        self.start = time.monotonic()
        self.stage = "starting"
        self.steps = 0
        self.bar: Any = None

    def show(self) -> None:
        seconds = time.monotonic() - self.start
        if seconds < PATIENCE:
            return
        text = f"Fitting: {self.stage}, {self.steps:,} steps, {seconds:.0f} s"
        if self.bar is None:
            self.bar = progress_bar(None, None, text, delay=0, miniters=0, bar_format="{desc}")
        self.bar.set_description_str(text, refresh=False)
        self.bar.update()


_line: ContextVar[_Line | None] = ContextVar("line", default=None)


@contextmanager
def reporting(wanted: bool) -> Iterator[None]:
    """Within it, `stage` and `count_step` are shown."""
    line = _Line()
    token = _line.set(line if wanted else None)
    try:
        yield
    finally:
        _line.reset(token)
        if line.bar is not None:
            line.bar.close()


def stage(words: str) -> None:
    if (line := _line.get()) is not None:
        line.stage = words
        line.show()
        if line.bar is not None:
            line.bar.refresh()


def count_step() -> None:
    if (line := _line.get()) is not None:
        line.steps += 1
        line.show()
