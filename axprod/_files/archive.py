"""A saved fit: a zip archive of one JSON document and, unless they are removed, the observations."""

from __future__ import annotations

import io
import json
import zipfile
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._frames.expressions import Scope
from .._limits import SAVED_BYTES
from .._results.state import State
from .disk import check_size, read_bytes, write_bytes
from .record import FORMAT, from_record, to_record

_DOCUMENT = "result.json"


def write_archive(state: State, path: Path, with_data: bool) -> None:
    document, arrays = to_record(state, with_data)
    text = json.dumps(document, allow_nan=False)
    check_size(len(text) + sum(values.nbytes + 128 for values in arrays.values()), SAVED_BYTES, path, unpacked=True)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        # A ZipInfo has a fixed date, so that one fit always gives the same bytes.
        archive.writestr(zipfile.ZipInfo(_DOCUMENT), text, zipfile.ZIP_DEFLATED)
        for name, values in arrays.items():
            member = io.BytesIO()
            np.save(member, values, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(name), member.getvalue(), zipfile.ZIP_DEFLATED, 1)
    write_bytes(path, content.getvalue())


def read_archive(path: Path, scope: Scope) -> State:
    content = read_bytes(path, SAVED_BYTES)
    foreign = InputError(
        f"{path} is not a saved axprod fit. Write one with result.save(path); read data with read_table."
    )
    if not content.startswith(b"PK"[: len(content)]):
        raise foreign
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), SAVED_BYTES, path, unpacked=True)
            document = json.loads(archive.read(_DOCUMENT)) if _DOCUMENT in archive.namelist() else {}
            if document.get("format") != FORMAT:
                raise foreign
            state = from_record(
                document, lambda name: np.load(io.BytesIO(archive.read(name)), allow_pickle=False), scope
            )
        _check(state)
    except InputError:
        raise
    # A damaged archive can fail anywhere in zipfile, zlib, json or numpy, each with errors of its own.
    except Exception as error:
        raise InputError(f"{path} is truncated or damaged ({error!r:.80}). Copy or save it again.") from error
    return state


def _check(state: State) -> None:
    """Fail now, not at first use, if the parts do not belong together."""
    controls, inputs, data = len(state.formula.controls.names), len(state.formula.inputs), state.observations
    with np.errstate(all="ignore"):
        firms = state.support.firms / state.scales.inputs * state.scales.inputs
        outputs = state.scales.output * state.technology.surface.output(firms)
        outputs *= state.technology.factor(state.scales.centre(np.zeros((3, controls))), None)
    whole = firms.shape == (3, inputs) and bool(np.isfinite(outputs).all())
    sizes = tuple(len(term.keys) for term in state.formula.controls.absorbed)
    whole &= sizes == tuple(map(len, state.technology.absorbed))
    if data is not None:
        whole &= {len(part) for part in vars(data).values() if part is not None} == {state.counts.rows}
        whole &= (data.x.shape[1], data.controls.shape[1]) == (inputs, controls) and bool(np.isfinite(data.x).all())
        whole &= state.sample.sizes == sizes and state.sample.categories.min(initial=0) >= 0
    if not whole:
        raise ValueError("its parts do not match")
