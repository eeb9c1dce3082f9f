"""The saved document.

Format version 4: every key of the document, and its kind.

The keys are the format. When a class here renames a field, keep the key and name the field beside its kind, as in
``key=("field", kind)``. A new key needs a new version, and a migration like those in `migrations`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from .._data.controls import AbsorbedTerm, CodedTerm, Controls, Factor
from .._data.expressions import Expression
from .._data.formula import Formula
from .._data.lags import Clock, Lag, Lags
from .._data.observations import Counts, Scales
from .._estimation.criteria.frontier_error import Marginal
from .._estimation.gmm.diagnostics import Diagnosis, Overidentification
from .._estimation.gmm.system import Solution
from .._estimation.sample import Technology
from .._estimation.settings import Correction, Frontier, Settings
from .._inference.efficiency import Evidence, Inefficiency
from .._inference.local import Average, Covariance, Linear, LinearisedModel
from .._spec import Benchmark
from .._surface.isoquants import LevelCurves, LogisticBlend, NestedCES, Nests, Piecewise, Polyhedral, PowerMean, Single
from .._surface.polynomial import LogPolynomial
from .._surface.roles import Joint, Sides
from .._surface.support import Support
from .._surface.surface import Isoquants, LinearCurve, PowerCurve, RaySurface, Surface
from .._surface.terms import Monomials, SmoothTerms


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


def _case(owner: type, **keys: Any) -> tuple[type, Kind]:
    return owner, record(owner, **keys)


_VECTOR = array(1)
_MATRIX = array(2)

_EXPRESSION = record(Expression, name=TEXT, code=TEXT, variables=several(TEXT), rowwise=FLAG)
_CONTROLS = record(
    Controls,
    factors=several(
        record(
            Factor,
            expression=_EXPRESSION,
            levels=optional(several(LABEL)),
            reference=_VECTOR,
            timed=FLAG,
            optional=FLAG,
        )
    ),
    blocks=several(record(CodedTerm, factors=several(WHOLE), contrasts=several(optional(_MATRIX)))),
    names=several(TEXT),
    absorbed=several(
        record(AbsorbedTerm, name=TEXT, factors=several(WHOLE), keys=array(2, WHOLE), merged=optional(array(1, WHOLE)))
    ),
    dropped=several(WHOLE),
)
_LAGS = record(
    Lags,
    terms=several(record(Lag, name=TEXT, expression=_EXPRESSION, count=WHOLE)),
    keys=several(TEXT),
    period=TEXT,
    times=several(TEXT),
)

_SIDES = record(Sides, cost=FLAG, sized=WHOLE, held=WHOLE)
_NESTS = record(Nests, pairs=array(2, WHOLE), shares=_VECTOR, exponents=_VECTOR)
_NESTED_CES = record(NestedCES, weights=_VECTOR, exponent=NUMBER, nests=_NESTS)
_SHAPE = either(nested_ces=(NestedCES, _NESTED_CES), polyhedral=_case(Polyhedral, planes=several(_MATRIX)))
_BLEND = either(
    single=_case(Single),
    passage=_case(LogisticBlend, centre=NUMBER, steepness=NUMBER, limits=several(NUMBER), sharpness=NUMBER),
    power_mean=_case(
        PowerMean, sharpness=NUMBER, log_weights=_VECTOR, curves=record(LevelCurves, knots=_VECTOR, slopes=_MATRIX)
    ),
    piecewise=_case(Piecewise, nodes=_VECTOR, weights=_MATRIX, nested=FLAG),
)
_ISOQUANTS = record(Isoquants, shapes=several(_SHAPE), blend=_BLEND)
_CURVE = either(
    power_curve=_case(PowerCurve, nodes=_VECTOR, log_slopes=_VECTOR),
    linear_curve=_case(LinearCurve, nodes=_VECTOR, heights=_VECTOR),
)
_PLAIN = record(Surface, isoquants=_ISOQUANTS, curve=_CURVE)
_SURFACE = either(
    surface=(Surface, _PLAIN),
    joint=_case(Joint, sides=_SIDES, surface=_PLAIN, aggregate=_NESTED_CES, level=NUMBER),
    ray_surface=_case(
        RaySurface, isoquants=_ISOQUANTS, rays=_MATRIX, curves=several(_CURVE), neighbours=WHOLE, turns=several(WHOLE)
    ),
    log_polynomial=_case(
        LogPolynomial,
        exponents=array(2, WHOLE),
        coefficients=_VECTOR,
        constant=NUMBER,
        level=NUMBER,
        sides=optional(_SIDES),
    ),
)

_CORRECTION = record(
    Correction,
    kind=one_of("proxy", "shares", "dynamic"),
    **dict.fromkeys(("free", "flexible", "mismeasured"), several(WHOLE)),
    markov=WHOLE,
    **dict.fromkeys(("permanent", "mismeasured_proxy", "exit", "proxy_is_input"), FLAG),
    drivers=several(TEXT),
)
_BENCHMARK = record(
    Benchmark,
    form=one_of("cobb_douglas", "translog"),
    method=one_of("ols", "op", "lp", "acf", "gnr", "bb", "wooldridge"),
    degree=WHOLE,
)
_TEST = record(Overidentification, statistic=NUMBER, df=NUMBER, pvalue=NUMBER, correlation=optional(NUMBER))
_SOLUTION = record(
    Solution,
    elasticities=_VECTOR,
    criterion=NUMBER,
    persistence=NUMBER,
    response=optional(NUMBER),
    solved=FLAG,
    spread=NUMBER,
    inequality=NUMBER,
)
_DIAGNOSIS = record(
    Diagnosis,
    **dict.fromkeys(("pairs", "firms", "unloggable"), WHOLE),
    strengths=_VECTOR,
    errors=_VECTOR,
    chosen=WHOLE,
    unforeseen=_VECTOR,
    linear_only=FLAG,
    widening=NUMBER,
    overidentification=optional(_TEST),
    tests=named(_TEST),
    law=_MATRIX,
    selection=_VECTOR,
    solutions=several(_SOLUTION),
)

_TECHNOLOGY = record(
    Technology,
    surface=_SURFACE,
    effects=_VECTOR,
    parametric=named(_SHAPE),
    absorbed=several(_VECTOR),
    rates=optional(_VECTOR),
)
_TERMS = either(
    monomials=_case(Monomials, exponents=array(2, WHOLE), basis=optional(_MATRIX)),
    smooth=_case(
        SmoothTerms,
        **dict.fromkeys(("centres", "mean", "sds", "sharpness"), _VECTOR),
        width=NUMBER,
        **dict.fromkeys(("whitening", "moves", "bumps", "plain"), _MATRIX),
        **dict.fromkeys(("exponents", "plain_exponents"), array(2, WHOLE)),
        shape=optional(_SHAPE),
        sides=optional(_SIDES),
        held=optional(_VECTOR),
        augmented=several(WHOLE),
        mean_trend=NUMBER,
    ),
)
_COVARIANCE = record(
    Covariance,
    local=record(
        LinearisedModel,
        technology=_TECHNOLOGY,
        terms=_TERMS,
        shift=_VECTOR,
        root=_MATRIX,
        df=NUMBER,
        shapes=named(_MATRIX),
        joint=optional(_MATRIX),
    ),
    average=record(
        Average, estimate=_VECTOR, linear=record(Linear, rows=_MATRIX, offsets=_VECTOR), undefined=WHOLE, inverted=FLAG
    ),
    firms=_VECTOR,
)

_INEFFICIENCY = record(
    Inefficiency,
    scales=_VECTOR,
    marginals=several(record(Marginal, chances=_VECTOR, means=_VECTOR, sds=_VECTOR)),
    determinants=_MATRIX,
    log_likelihood=NUMBER,
    evidence=record(Evidence, statistic=NUMBER, skewness=NUMBER),
)

_SETTINGS = record(
    Settings,
    method=one_of("auto", "basic", "iterative"),
    isoquants=one_of("convex", "linear", "power", "ces"),
    returns=one_of("s_shaped", "decreasing", "constant", "any"),
    loss=one_of("squares", "log", "robust"),
    homothetic=optional(FLAG),
    correction=optional(_CORRECTION),
    solution=optional(WHOLE),
    frontier=optional(
        record(
            Frontier,
            distribution=one_of("half_normal", "exponential", "truncated_normal"),
            permanent=FLAG,
            determinants=several(TEXT),
        )
    ),
    quantile=optional(NUMBER),
    augmenting=several(WHOLE),
    sides=optional(_SIDES),
    benchmark=optional(_BENCHMARK),
    **dict.fromkeys(("ray_estimator", "solver", "grid", "isoquant_estimator", "projection", "interpolation"), TEXT),
    **dict.fromkeys(("variance", "bandwidth", "angle_bandwidth", "pilot_bandwidth"), optional(NUMBER)),
    **dict.fromkeys(("evaluation_points", "directions", "max_iter", "patience"), WHOLE),
    **dict.fromkeys(("trim", "angle_step", "gap_tolerance", "gap_weight"), NUMBER),
    **dict.fromkeys(("levels", "rays"), LOOSE),
)

FIELDS = {
    "formula": record(
        Formula,
        text=TEXT,
        output=_EXPRESSION,
        inputs=several(_EXPRESSION),
        controls=_CONTROLS,
        lags=_LAGS,
        clock=optional(record(Clock, key=TEXT, times=several(TEXT), trends=_VECTOR)),
        sides=optional(_SIDES),
    ),
    "scales": record(Scales, inputs=_VECTOR, output=NUMBER, reference=_VECTOR, controls=_VECTOR),
    "counts": record(
        Counts,
        rows=WHOLE,
        missing=WHOLE,
        weightless=WHOLE,
        groups=optional(WHOLE),
        sources=named(TEXT),
        singletons=WHOLE,
        period=TEXT,
        set_aside=optional(WHOLE),
        validated=FLAG,
    ),
    "settings": _SETTINGS,
    "technology": _TECHNOLOGY,
    "history": several(named(LOOSE), list),
    "tuning": named(LOOSE),
    "converged": FLAG,
    "notes": several(TEXT, list),
    "diagnosis": optional(_DIAGNOSIS),
}
# What follows from the observations, and is saved so that a file can do without them.
DERIVED = {
    "support": record(Support, index=_VECTOR, inputs=_MATRIX, ratios=_MATRIX, firms=_MATRIX, mixes=_MATRIX),
    "rsquared": NUMBER,
    "covariance": optional(_COVARIANCE),
    "inefficiency": optional(_INEFFICIENCY),
}
