"""A result as a versioned JSON document and named arrays. Saved files and pickles both hold this record."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .. import __version__
from .._arrays import Array
from .._errors import InputError
from .._frames.expressions import Scope
from .._frames.observations import GrossErrors, Observations
from .._results.state import State
from .labels import checked_labels, decode_labels
from .migrations import mark_timed_factors, upgrade
from .schema import DERIVED, FIELDS

FORMAT = "axprod"
VERSION = 4
_COLUMNS = (
    "y",
    "x",
    "controls",
    "weights",
    "groups",
    "absorbed",
    "periods",
    "proxy",
    "shares",
    "instruments",
    "drivers",
    "exits",
    "calendar",
    "determinants",
    "cost_shares",
    "trend",
    "levels",
)
_LABELS = "index", "time"


def to_record(state: State, with_labels: bool = True) -> tuple[dict[str, Any], dict[str, Array]]:
    """The document and the arrays that it names. A pickle carries the labels itself."""
    document = {"format": FORMAT, "version": VERSION, "written_by": f"axprod {__version__}", "observations": None}
    document |= {name: kind.write(getattr(state, name)) for name, kind in (FIELDS | DERIVED).items()}
    arrays: dict[str, Array] = {}

    def store(values: Array, name: str = "") -> str:
        name = f"data/{name or f'labels{len(arrays)}'}.npy"
        arrays[name] = values
        return name

    if state.observations is not None:
        given = {name: values for name, values in vars(state.observations).items() if values is not None}
        data: dict[str, Any] = {name: store(given[name], name) for name in _COLUMNS if name in given}
        labels = {name: checked_labels(given[name], store) for name in _LABELS if name in given and with_labels}
        if (aside := state.observations.set_aside) is not None and with_labels:
            labels["set_aside"] = {"index": checked_labels(aside.index, store), "ratios": store(aside.ratios, "ratios")}
        document["observations"] = data | labels
    return document, arrays


def from_record(document: dict[str, Any], fetch: Callable[[str], Array], scope: Scope, labels: Any = None) -> State:
    if document["version"] not in range(1, 1000):
        raise ValueError("its version is unknown")
    if document["version"] > VERSION:
        raise InputError(
            f"This result has format version {document['version']}, from a newer axprod than this one, which reads "
            f"up to version {VERSION}. Upgrade axprod to open it."
        )
    is_older = document["version"] < VERSION
    document = upgrade(document)
    observations = None
    if (data := document["observations"]) is not None:
        columns: dict[str, Any] = {name: fetch(data[name]) if name in data else None for name in _COLUMNS}
        rows = len(columns["y"])
        columns |= {name: decode_labels(data[name], fetch, rows) if name in data else None for name in _LABELS}
        if (aside := data.get("set_aside")) is not None:
            ratios = fetch(aside["ratios"])
            columns["set_aside"] = GrossErrors(decode_labels(aside["index"], fetch, len(ratios)), ratios)
        observations = replace(Observations(**columns), **(labels or {}))
    try:
        parts = {name: kind.read(document[name]) for name, kind in FIELDS.items()}
    except InputError as error:
        # The settings check themselves, but here the fault is the file's and not the caller's.
        raise ValueError(str(error)) from error
    state = State(scope=scope, observations=observations, **parts)
    if is_older:
        mark_timed_factors(state)
    derived = {name: kind.read(document[name]) for name, kind in DERIVED.items()}
    # What an older file lacks is computed from its observations when it is needed.
    vars(state).update({name: value for name, value in derived.items() if value is not None})
    return state
