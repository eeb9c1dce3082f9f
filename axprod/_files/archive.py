"""A saved fit: a zip archive of one JSON document and, unless they are removed, the observations."""

from __future__ import annotations

import io
import json
import math
import zipfile
from pathlib import Path

import numpy as np

from .._arrays import Array
from .._errors import InputError, holding_warnings
from .._frames.expressions import Scope
from .._limits import SAVED_BYTES, SAVED_PACKING
from .._results.state import State
from .disk import check_size
from .record import FORMAT, from_record, to_record
from .soundness import check_state

_DOCUMENT = "result.json"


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
        # The lowest level cannot pack tightly enough to pass the limit.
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


def from_archive(content: bytes, path: Path, scope: Scope) -> State:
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
                # Each member is used once, so a document cannot multiply it.
                unread.remove(name)
                return _array(_member(archive, name))

            state = from_record(document, fetch, scope)
        with holding_warnings():
            check_state(state)
    except (InputError, ImportError, MemoryError):
        raise
    # A damaged archive can fail anywhere in zipfile, zlib, json or numpy, each with errors of its own.
    except Exception as error:
        raise InputError(f"{path} is truncated or damaged ({error!r:.100}). Copy or save it again.") from error
    return state
