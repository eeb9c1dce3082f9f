"""The kinds of value in a saved document. Each writes plain JSON, and checks it when it reads it back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Kind:
    """`read` raises ValueError, KeyError or TypeError on anything that `write` could not have written."""

    write: Callable[[Any], Any]
    read: Callable[[Any], Any]


def _expect(value: Any, *types: type) -> Any:
    if type(value) not in types:
        raise ValueError(f"{value!r:.30} where {types[0].__name__} belongs")
    return value


def _plain(*types: type) -> Kind:
    return Kind(lambda value: value.item() if isinstance(value, np.generic) else value, lambda v: _expect(v, *types))


def _write_number(value: Any) -> float | str:
    return float(value) if np.isfinite(value) else str(float(value))


def _read_number(value: Any) -> float:
    return float(value if value in ("inf", "-inf", "nan") else _expect(value, float, int))


TEXT = _plain(str)
WHOLE = _plain(int)
FLAG = _plain(bool)
LABEL = _plain(str, int, float, bool)
NUMBER = Kind(_write_number, _read_number)


def one_of(*known: str) -> Kind:
    return Kind(str, lambda value: known[known.index(value)])


def optional(kind: Kind) -> Kind:
    return Kind(*(lambda value, way=way: None if value is None else way(value) for way in (kind.write, kind.read)))


def several(kind: Kind, container: type = tuple) -> Kind:
    return Kind(
        lambda values: [kind.write(value) for value in values],
        lambda values: container(kind.read(value) for value in _expect(values, list)),
    )


def named(kind: Kind) -> Kind:
    return Kind(
        lambda values: {name: kind.write(value) for name, value in values.items()},
        lambda values: {name: kind.read(value) for name, value in _expect(values, dict).items()},
    )


def array(dimensions: int | None, item: Kind = NUMBER) -> Kind:
    def write(values: Any) -> dict[str, Any]:
        # The memory order decides how sums round, and predictions must come back to the last bit.
        order = "F" if np.isfortran(values) else "C"
        return {"shape": list(values.shape), "order": order, "values": several(item).write(values.ravel(order))}

    def read(stored: Any) -> Any:
        flat = np.array(several(item).read(stored["values"]), int if item is WHOLE else float)
        shape = several(WHOLE).read(stored["shape"])
        if dimensions not in (None, len(shape)):
            raise ValueError(f"an array of {len(shape)} dimensions where {dimensions} belong")
        # An empty array could state any other extent.
        if not all(0 <= size <= max(len(flat), 10_000) for size in shape):
            raise ValueError(f"an array of shape {shape!r:.40}")
        return flat.reshape(shape, order=one_of("C", "F").read(stored["order"]))

    return Kind(write, read)


def record(build: Callable[..., Any], **keys: Kind | tuple[str, Kind]) -> Kind:
    """An object with these keys. Each is the argument of `build` of the same name, or of the one beside its kind."""
    parts = {key: (key, part) if isinstance(part, Kind) else part for key, part in keys.items()}
    return Kind(
        lambda value: {key: kind.write(attrgetter(name)(value)) for key, (name, kind) in parts.items()},
        lambda stored: build(**{name: kind.read(stored[key]) for key, (name, kind) in parts.items()}),
    )


def either(**cases: tuple[type, Kind]) -> Kind:
    """One of several records, told apart by the key `type`."""

    def write(value: Any) -> dict[str, Any]:
        tag = next(tag for tag, (owner, _) in cases.items() if isinstance(value, owner))
        return {"type": tag} | cases[tag][1].write(value)

    return Kind(write, lambda stored: cases[stored["type"]][1].read(stored))


def _write_loose(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, np.ndarray):
        return {"type": "array"} | array(None).write(value)
    if isinstance(value, dict):
        return {"type": "dict", "items": named(LOOSE).write(value)}
    if isinstance(value, float) and not np.isfinite(value):
        return {"type": "float", "text": str(value)}
    return several(LOOSE).write(value) if isinstance(value, list | tuple) else value


def _read_loose(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return several(LOOSE, list).read(stored) if isinstance(stored, list) else stored
    if stored["type"] == "array":
        return array(None).read(stored)
    return named(LOOSE).read(stored["items"]) if stored["type"] == "dict" else NUMBER.read(stored["text"])


# Numbers, text, arrays, lists and dicts in any arrangement, for what a method has to say about its own run.
LOOSE = Kind(_write_loose, _read_loose)
