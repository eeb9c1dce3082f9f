"""A result as a versioned JSON document and named arrays. Saved files and pickles both hold this record.

The tags below and the field names of their classes are the format. To change one, raise `VERSION` and
migrate older documents in `from_record`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from .. import __version__
from .._arrays import Array
from .._economics.support import Support
from .._errors import InputError
from .._estimation.sample import Settings, Technology
from .._frames.controls import Block, Controls, Factor
from .._frames.expressions import Expression, Scope
from .._frames.formula import Formula
from .._frames.observations import Counts, Observations, Scales
from .._results.state import State
from .._surface.blends import Logistic, Piecewise, Single
from .._surface.curves import LinearCurve, PowerCurve
from .._surface.shapes import NestedCES, Nests, Polyhedral
from .._surface.surface import Isoquants, RaySurface, Surface
from .labels import decode_labels, encode_labels

FORMAT, VERSION = "axprod", 1
_CLASSES: dict[str, Any] = {
    "formula": Formula,
    "expression": Expression,
    "controls": Controls,
    "factor": Factor,
    "block": Block,
    "scales": Scales,
    "counts": Counts,
    "settings": Settings,
    "support": Support,
    "technology": Technology,
    "surface": Surface,
    "ray_surface": RaySurface,
    "isoquants": Isoquants,
    "nested_ces": NestedCES,
    "nests": Nests,
    "polyhedral": Polyhedral,
    "single": Single,
    "logistic": Logistic,
    "piecewise": Piecewise,
    "power_curve": PowerCurve,
    "linear_curve": LinearCurve,
}
_TAGS = {kind: tag for tag, kind in _CLASSES.items()}
_FIELDS = ("formula", "scales", "counts", "settings", "technology", "history", "tuning", "converged", "notes")
_COLUMNS, _LABELS = ("y", "x", "controls", "weights", "groups"), ("index", "time")


def _encode(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if type(value) in _TAGS:
        return {"type": _TAGS[type(value)]} | {item.name: _encode(getattr(value, item.name)) for item in fields(value)}
    if isinstance(value, np.ndarray):
        # The memory order decides how sums round, and predictions must come back to the last bit.
        order = "F" if np.isfortran(value) else "C"
        layout = {"dtype": "float" if value.dtype.kind == "f" else "int", "shape": list(value.shape), "order": order}
        return {"type": "array", **layout, "values": _encode(value.ravel(order).tolist())}  # type: ignore[arg-type]
    if isinstance(value, dict):
        return {"type": "dict", "items": {name: _encode(item) for name, item in value.items()}}
    if isinstance(value, tuple):
        return {"type": "tuple", "items": _encode(list(value))}
    if isinstance(value, float) and not np.isfinite(value):
        return {"type": "float", "text": str(value)}
    return [_encode(item) for item in value] if isinstance(value, list) else value


def _decode(value: Any) -> Any:
    if not isinstance(value, dict):
        return [_decode(item) for item in value] if isinstance(value, list) else value
    match value["type"]:
        case "array":
            flat: Array = np.array(_decode(value["values"]), {"float": float, "int": int}[value["dtype"]])
            return flat.reshape(value["shape"], order=value["order"])
        case "dict":
            return {name: _decode(item) for name, item in value["items"].items()}
        case "tuple":
            return tuple(_decode(value["items"]))
        case "float":
            return float(value["text"])
    kind = _CLASSES[value["type"]]
    return kind(**{item.name: _decode(value[item.name]) for item in fields(kind)})


def to_record(state: State, with_data: bool, with_labels: bool = True) -> tuple[dict[str, Any], dict[str, Array]]:
    """The document and the arrays that it names. A pickle carries the labels itself."""
    document = {"format": FORMAT, "version": VERSION, "written_by": f"axprod {__version__}", "observations": None}
    document |= {name: _encode(getattr(state, name)) for name in (*_FIELDS, "support", "rsquared")}
    arrays: dict[str, Array] = {}

    def store(values: Array, name: str = "") -> str:
        name = f"data/{name or f'labels{len(arrays)}'}.npy"
        arrays[name] = values
        return name

    if with_data and state.observations is not None:
        given = {name: values for name, values in vars(state.observations).items() if values is not None}
        data: dict[str, Any] = {name: store(given[name], name) for name in _COLUMNS if name in given}
        labels = {name: encode_labels(given[name], store) for name in _LABELS if name in given and with_labels}
        document["observations"] = data | labels
    return document, arrays


def from_record(document: dict[str, Any], fetch: Callable[[str], Array], scope: Scope, labels: Any = None) -> State:
    if document["version"] > VERSION:
        raise InputError(
            f"This result has format version {document['version']}, from a newer axprod than this one, which reads "
            f"up to version {VERSION}. Upgrade axprod to open it."
        )
    observations = None
    if (data := document["observations"]) is not None:
        columns: dict[str, Any] = {name: fetch(data[name]) if name in data else None for name in _COLUMNS}
        columns |= {name: decode_labels(data[name], fetch) if name in data else None for name in _LABELS}
        observations = replace(Observations(**columns), **(labels or {}))
    state = State(scope=scope, observations=observations, **{name: _decode(document[name]) for name in _FIELDS})
    state.support, state.rsquared = _decode(document["support"]), _decode(document["rsquared"])
    return state
