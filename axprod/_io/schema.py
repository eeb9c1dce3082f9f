"""The parts of a fit as plain JSON, and back. cattrs follows the fields and types of their dataclasses.

So the names of the fields are the keys of the saved format. Adding or renaming one needs a new version, and a step in
`_migrations`. Reading builds only the classes that the types and the table below name, and runs nothing from the file.
"""

from __future__ import annotations

from functools import partial
from typing import Any, get_args, get_type_hints

import cattrs
import numpy as np
from cattrs.gen import make_dict_structure_fn, make_dict_unstructure_fn, override

from .._arrays import Array, Integers
from .._data.columns import Label
from .._estimation.sample import Technology
from .._fit.state import State
from .._inference.efficiency import Inefficiency
from .._inference.fit_statistics import FitStatistics
from .._inference.linearised import Covariance
from .._surface.isoquants import Blend, LogisticBlend, NestedCES, Piecewise, Polyhedral, PowerMean, Shape, Single
from .._surface.joint import CostSurface, DistanceSurface
from .._surface.kinds import Cost, Kind, Production, SeveralOutputs
from .._surface.polynomial import LogPolynomial
from .._surface.support import Support
from .._surface.surface import Curve, LinearCurve, PowerCurve, RaySurface, Surface
from .._surface.terms import Monomials, SmoothTerms

# The fields of a state that are saved, with their types. The observations are saved as arrays of their own.
FIELDS = {name: kind for name, kind in get_type_hints(State).items() if name not in ("scope", "observations", "source")}
# What follows from the observations, and is saved so that a file can do without them.
DERIVED = {
    "support": Support,
    "statistics": FitStatistics | None,
    "covariance": Covariance | None,
    "inefficiency": Inefficiency | None,
}

_SURFACE = Surface | RaySurface | LogPolynomial | DistanceSurface | CostSurface
# Where a field may hold one of several classes, the key "type" says which.
_TAGS: dict[Any, dict[str, type]] = {
    Kind: {"production": Production, "several_outputs": SeveralOutputs, "cost": Cost},
    Shape: {"nested_ces": NestedCES, "polyhedral": Polyhedral},
    Blend: {"single": Single, "logistic": LogisticBlend, "power_mean": PowerMean, "piecewise": Piecewise},
    Curve: {"power_curve": PowerCurve, "linear_curve": LinearCurve},
    SmoothTerms | Monomials: {"smooth": SmoothTerms, "monomials": Monomials},
    _SURFACE: {
        "surface": Surface,
        "ray_surface": RaySurface,
        "log_polynomial": LogPolynomial,
        "distance": DistanceSurface,
        "cost": CostSurface,
    },
}
_NOT_FINITE = "inf", "-inf", "nan"


def write(value: Any, kind: Any) -> Any:
    return _CONVERTER.unstructure(value, kind)


def read(stored: Any, kind: Any) -> Any:
    """It raises an error on what `write` could not have written."""
    return _CONVERTER.structure(stored, kind)


def _write_plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _read_plain(stored: Any, kind: Any) -> Any:
    """cattrs would turn "1" into 1."""
    if type(stored) not in (get_args(kind) or [kind]):
        raise ValueError(f"{stored!r:.30} is not of type {kind}")
    return stored


def _write_number(value: Any) -> float | str:
    return float(value) if np.isfinite(value) else str(float(value))


def _read_number(stored: Any) -> float:
    return float(stored if stored in _NOT_FINITE else _read_plain(stored, float | int))


def _write_array(values: Array) -> dict[str, Any]:
    # The memory order decides how sums round, and predictions must come back to the last bit.
    order: Any = "F" if values.flags.fnc else "C"
    flat = values.ravel(order)
    listed = flat.tolist() if np.isfinite(flat).all() else list(map(_write_number, flat))
    return {"shape": list(values.shape), "order": order, "values": listed}


def _read_array(stored: Any, dtype: type = float) -> Array:
    flat: Array = np.array(stored["values"], dtype)
    # An array with no rows could claim any number of columns.
    if flat.ndim != 1 or not all(0 <= size <= max(len(flat), 10_000) for size in stored["shape"]):
        raise ValueError(f"an array has the shape {stored['shape']!r:.40}")
    return flat.reshape(stored["shape"], order=stored["order"])


def _write_tagged(classes: dict[str, type], value: Any) -> dict[str, Any]:
    tag = next(tag for tag, owner in classes.items() if type(value) is owner)
    return {"type": tag} | write(value, type(value))


def _read_tagged(classes: dict[str, type], stored: Any) -> Any:
    return read(stored, classes[stored["type"]])


def _write_any(value: Any) -> Any:
    """Numbers, text, arrays, lists and dicts in any arrangement, as in what a method says of its own run."""
    value = _write_plain(value)
    if isinstance(value, np.ndarray):
        return {"type": "array"} | _write_array(value)
    if isinstance(value, dict):
        return {"type": "dict", "items": write(value, dict[str, Any])}
    if isinstance(value, float) and not np.isfinite(value):
        return {"type": "float", "text": str(value)}
    return list(map(_write_any, value)) if isinstance(value, list | tuple) else value


def _read_any(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return list(map(_read_any, stored)) if isinstance(stored, list) else stored
    if stored["type"] == "array":
        return _read_array(stored)
    return read(stored["items"], dict[str, Any]) if stored["type"] == "dict" else _read_number(stored["text"])


def _converter() -> cattrs.Converter:
    converter = cattrs.Converter(detailed_validation=False)

    def register(kind: Any, writer: Any, reader: Any) -> None:
        converter.register_unstructure_hook_func(lambda other: other == kind, writer)
        converter.register_structure_hook_func(lambda other: other == kind, lambda stored, _: reader(stored))

    for plain in (str, int, bool):
        converter.register_unstructure_hook(plain, _write_plain)
        converter.register_structure_hook(plain, _read_plain)
    converter.register_unstructure_hook(float, _write_number)
    converter.register_structure_hook(float, lambda stored, _: _read_number(stored))
    register(Label, _write_plain, partial(_read_plain, kind=Label))
    register(Array, _write_array, _read_array)
    register(Integers, _write_array, partial(_read_array, dtype=int))
    for loose in (Any, int | np.ndarray | None):
        register(loose, _write_any, _read_any)
    for kind, classes in _TAGS.items():
        register(kind, partial(_write_tagged, classes), partial(_read_tagged, classes))
    # A technology's surface is typed loosely, since estimators also put there what is never saved.
    surface = override(
        struct_hook=converter.get_structure_hook(_SURFACE), unstruct_hook=converter.get_unstructure_hook(_SURFACE)
    )
    converter.register_unstructure_hook(Technology, make_dict_unstructure_fn(Technology, converter, surface=surface))
    converter.register_structure_hook(Technology, make_dict_structure_fn(Technology, converter, surface=surface))
    return converter


_CONVERTER = _converter()
