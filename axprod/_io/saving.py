"""A fit as a versioned JSON document with named arrays, which a pickle holds, or a file as a zip archive."""

from __future__ import annotations

import io
import json
import math
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .._arrays import Array
from .._data.expressions import Scope
from .._data.observations import GrossErrors, Observations
from .._errors import InputError, holding_warnings
from .._fit.state import State
from .._limits import SAVED_BYTES, SAVED_PACKING
from .._migrations import upgrade, with_timed_factors
from .disk import check_size
from .labels import checked_labels, decode_labels
from .schema import DERIVED, FIELDS, read, write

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
    "expenditures",
    "levels",
)
_LABELS = "index", "time"

_DOCUMENT = "result.json"


def to_record(state: State, with_labels: bool = True) -> tuple[dict[str, Any], dict[str, Array]]:
    """The document and the arrays that it names. A pickle carries the labels itself."""
    document = {"format": FORMAT, "version": VERSION, "written_by": f"axprod {__version__}", "observations": None}
    document |= {name: write(getattr(state, name), kind) for name, kind in (FIELDS | DERIVED).items()}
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
        parts = {name: read(document[name], kind) for name, kind in FIELDS.items()}
    except InputError as error:
        # The settings check themselves, but here the fault is the file's and not the caller's.
        raise ValueError(str(error)) from error
    if is_older:
        parts["formula"] = with_timed_factors(parts["formula"], observations)
    derived = {name: read(document[name], kind) for name, kind in DERIVED.items()}
    # What an older file lacks is computed from its observations when it is needed.
    known = {name: value for name, value in derived.items() if value is not None}
    return State(scope=scope, observations=observations, **parts).knowing(**known)


def _within_packing(archive: zipfile.ZipFile) -> bool:
    packed, unpacked = (
        sum(getattr(item, size) for item in archive.infolist()) for size in ("compress_size", "file_size")
    )
    return unpacked <= 2**24 + SAVED_PACKING * packed


def to_archive(state: State, path: Path) -> bytes:
    document, arrays = to_record(state)
    text = json.dumps(document, allow_nan=False)
    check_size(len(text) + sum(values.nbytes + 128 for values in arrays.values()), SAVED_BYTES, path, unpacked=True)
    for level in (None, 1):
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            # A ZipInfo has a fixed date, so that one fit always gives the same bytes.
            archive.writestr(zipfile.ZipInfo(_DOCUMENT), text, zipfile.ZIP_DEFLATED, level)
            for name, values in arrays.items():
                member = io.BytesIO()
                np.save(member, values, allow_pickle=False)
                archive.writestr(zipfile.ZipInfo(name), member.getvalue(), zipfile.ZIP_DEFLATED, 1)
        # At the lowest level of compression, a file cannot exceed the ratio of sizes that loading allows.
        if _within_packing(archive):
            break
    return content.getvalue()


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """No more than its entry states, however much it unpacks to."""
    entry = archive.getinfo(name)
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("a member is not deflated")
    with archive.open(entry) as stream:
        return stream.read(entry.file_size)


def _array(content: bytes) -> Array:
    stream = io.BytesIO(content)
    first = np.lib.format.read_magic(stream) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(stream)
    stated = math.prod(shape) * dtype.itemsize
    if dtype.kind not in "biufmM" or stated != len(content) - stream.tell() or max(shape) > SAVED_BYTES:
        raise ValueError("an array is not as its header says")
    return np.load(io.BytesIO(content), allow_pickle=False)


def from_archive(content: bytes, path: Path, scope: Scope, check: Callable[[State], None]) -> State:
    """`check` raises an error if the parts of the fit do not match."""
    foreign = InputError(
        f"{path} is not a saved axprod fit. Write one with result.save(path); read data with read_table."
    )
    if not content.startswith(b"PK"[: len(content)]):
        raise foreign
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), SAVED_BYTES, path, unpacked=True)
            if not _within_packing(archive) or sum(item.compress_size for item in archive.infolist()) > len(content):
                raise ValueError(f"it unpacks to over {SAVED_PACKING} times its size")
            unread = set(archive.namelist())
            document = json.loads(_member(archive, _DOCUMENT)) if _DOCUMENT in unread else {}
            if document.get("format") != FORMAT:
                raise foreign

            def fetch(name: str) -> Array:
                # Each array of the archive may be used only once, so a small file cannot ask for many copies of one.
                unread.remove(name)
                return _array(_member(archive, name))

            state = from_record(document, fetch, scope)
        with holding_warnings():
            check(state)
    except (InputError, ImportError, MemoryError):
        raise
    # A damaged archive can fail anywhere in zipfile, zlib, json or numpy, each with errors of its own.
    except Exception as error:
        raise InputError(f"{path} is truncated or damaged ({error!r:.100}). Copy or save it again.") from error
    return state
