"""All that results from earlier releases need: the steps between format versions, and the names in their pickles.

This module is imported with the package, so it imports nothing heavy at its top.
"""

from __future__ import annotations

import sys
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

# This key of the tuning marks a fit from before version 4, whose rows lack their categories.
OLDER_FORMAT = "older format"
# And this one holds the R² in levels that such a fit had.
OLDER_RSQUARED = "older rsquared"

# A pickle names a module and an object in it. These are the modules that are gone, and where their objects are now.
_MOVED = {
    "_common_results": {"_restore": "_results.base:_restore"},
    "_cost_results": {"CostResults": ":CostResults"},
    "_frames": {},
    "_frames.expressions": {"_unpickle_scope": "_data.expressions:_unpickle_scope"},
    "_multi_output_results": {"MultiOutputResults": ":MultiOutputResults", "DistanceResults": ":DistanceResults"},
    "_parametric_results": {"ParametricResults": ":ParametricResults"},
    "_production_results": {"ProductionResults": ":ProductionResults", "_unpickle": "_migrations:_restore_version_1"},
    "_surface.curves": {name: f"_surface.surface:{name}" for name in ("LinearCurve", "PowerCurve")},
    "_surface.shapes": {name: f"_surface.isoquants:{name}" for name in ("NestedCES", "Nests", "Polyhedral")},
}
_ADDED: dict[str, dict[str, Any]] = {
    "controls": {"absorbed": []},
    "counts": {"singletons": 0, "period": ""},
    "settings": {"returns": "s_shaped", "loss": "squares", "correction": None, "benchmark": None},
    "technology": {"absorbed": []},
    "logistic": {"type": "passage", "sharpness": "inf"},
}


def _untagged(value: Any) -> Any:
    if not isinstance(value, dict):
        return [_untagged(item) for item in value] if isinstance(value, list) else value
    match value["type"]:
        case "tuple":
            return _untagged(value["items"])
        case "dict":
            return {name: _untagged(item) for name, item in value["items"].items()}
        case "float":
            return value["text"]
    return {name: _untagged(item) for name, item in value.items()} | _ADDED.get(value["type"], {})


def _from_version_1(document: dict[str, Any]) -> dict[str, Any]:
    """There, every container carries a `type`."""
    parts = ("formula", "scales", "counts", "settings", "technology", "support", "rsquared")
    runs = {"history": [row["items"] for row in document["history"]], "tuning": document["tuning"]["items"]}
    return (
        document
        | {name: _untagged(document[name]) for name in parts}
        | runs
        | {"version": 2, "diagnosis": None, "certainty": None}
    )


def _of_one_output(technology: dict[str, Any]) -> dict[str, Any]:
    return technology | {"surface": technology["surface"] | {"turns": []}, "rates": None}


def _from_version_2(document: dict[str, Any]) -> dict[str, Any]:
    """There, parametric isoquants have no covariance with one another, or with the controls. Nothing is lagged
    or dropped, and a correction has no remedies and only Hansen's test. There is no frontier, no quantile and no
    cost, only one output, and no augmenting.
    """
    covariance = document["certainty"]
    if covariance is not None:
        local = covariance["local"]
        terms = local["terms"] | dict.fromkeys(("held", "basis")) | {"augmented": [], "mean_trend": 0.0}
        local = local | {"joint": None, "terms": terms, "technology": _of_one_output(local["technology"])}
        covariance = covariance | {"local": local}
    formula = document["formula"] | {
        "clock": None,
        "lags": {"terms": [], "keys": [], "period": "", "times": []},
    }
    formula["controls"] = formula["controls"] | {"dropped": []}
    technology = _of_one_output(document["technology"])
    diagnosis = document["diagnosis"]
    if diagnosis is not None:
        # The rule that chose among these solutions refused any whose response was below -0.2.
        penalties = [1e6 * (float(item["response"] or 0) <= -0.2) for item in diagnosis["solutions"]]
        solutions = [
            item | {"inequality": value} for item, value in zip(diagnosis["solutions"], penalties, strict=True)
        ]
        diagnosis = diagnosis | {"solutions": solutions, "chosen": 0, "widening": 1.0, "linear_only": False}
        diagnosis |= dict.fromkeys(("unforeseen", "selection"), {"shape": [0], "order": "C", "values": []})
        diagnosis |= {"tests": {}, "law": {"shape": [0, 2], "order": "C", "values": []}}
        if diagnosis["overidentification"] is not None:
            diagnosis["overidentification"] = diagnosis["overidentification"] | {"correlation": None}
    settings = document["settings"] | dict.fromkeys(("solution", "frontier", "quantile")) | {"augmenting": []}
    if settings["correction"] is not None:
        remedies = dict.fromkeys(("permanent", "mismeasured_proxy", "exit", "proxy_is_input"), False)
        settings["correction"] = settings["correction"] | remedies | {"mismeasured": [], "drivers": []}
    parts = {"formula": formula, "technology": technology, "covariance": covariance, "diagnosis": diagnosis}
    return document | parts | {"version": 3, "settings": settings, "inefficiency": None}


def _renamed(part: Any) -> Any:
    """With the keys and types of version 4. Before it, `sides` was null for one output, or else had a flag for cost."""
    if not isinstance(part, dict):
        return list(map(_renamed, part)) if isinstance(part, list) else part
    part = {"linearised" if key == "local" else key: _renamed(value) for key, value in part.items()}
    if part.get("type") == "passage":
        return part | {"type": "logistic"}
    if (sides := part.get("sides")) is None:
        return part
    kind = {"type": "cost" if sides["cost"] else "several_outputs", "on_ray": sides["sized"], "off_ray": sides["held"]}
    if part.get("type") == "joint":
        part["type"] = "cost" if sides["cost"] else "distance"
    return part | {"kind": kind}


def _from_version_3(document: dict[str, Any]) -> dict[str, Any]:
    """There, no row is set aside, no factor is optional, and a cost's average returns are a mean of reciprocals.

    There is no jackknife, and no fit has expenditures. A weakly identified fit has no confidence set, and its
    covariance is widened instead.
    """
    document = document | {
        name: _renamed(document[name]) for name in ("formula", "settings", "technology", "covariance")
    }
    controls = document["formula"]["controls"]
    time = document["counts"]["sources"].get("time")
    factors = [
        factor | {"timed": time in factor["expression"]["variables"], "optional": False}
        for factor in controls["factors"]
    ]
    controls = controls | {"factors": factors, "absorbed": [term | {"merged": None} for term in controls["absorbed"]]}
    if (covariance := document["covariance"]) is not None:
        added = {"average": {"inverted": False}, "linearised": {"refits": 0}}
        covariance = covariance | {name: covariance[name] | fields for name, fields in added.items()}
    return document | {
        "version": 4,
        "formula": document["formula"] | {"controls": controls},
        "counts": document["counts"] | {"set_aside": None, "validated": True},
        "tuning": document["tuning"] | {OLDER_FORMAT: True, OLDER_RSQUARED: document["rsquared"]},
        "statistics": None,
        "settings": document["settings"] | {"cov_type": "auto", "expenditures": []},
        "bounds": None,
        "diagnosis": document["diagnosis"] and document["diagnosis"] | {"profile": None},
        "covariance": covariance,
    }


def with_timed_factors(formula: Any, data: Any) -> Any:
    """Before version 4, only the rows showed which other controls are constant within periods."""
    import pandas as pd

    from ._data.controls import constant_within

    if data is None or data.time is None:
        return formula
    controls = formula.controls
    periods = pd.factorize(data.time)[0]
    columns = [data.controls[:, controls.owners == number] for number in range(len(controls.blocks))]
    columns += [] if data.absorbed is None else list(data.absorbed.T)
    pairs = zip(controls.terms, columns, strict=True)
    timed = {k for term, values in pairs if values.size and constant_within(values, periods) for k in term.factors}
    factors = tuple(replace(item, timed=item.timed or k in timed) for k, item in enumerate(controls.factors))
    return replace(formula, controls=replace(controls, factors=factors))


_STEPS = {1: _from_version_1, 2: _from_version_2, 3: _from_version_3}


def upgrade(document: dict[str, Any]) -> dict[str, Any]:
    while document["version"] in _STEPS:
        document = _STEPS[document["version"]](document)
    return document


def register_old_modules() -> None:
    """Let pickle find the objects of `_MOVED` under their old names."""
    for old, places in _MOVED.items():
        module = sys.modules[f"axprod.{old}"] = ModuleType(f"axprod.{old}")
        vars(module)["__getattr__"] = partial(_moved, places)


def _moved(places: dict[str, str], name: str) -> Any:
    if name not in places:
        raise AttributeError(name)
    return resolve_name(f"axprod.{places[name]}".replace(".:", ":"))


def _restore_version_1(*record: Any) -> Any:
    """There, every result is of one class, which a pickle does not name."""
    return resolve_name("axprod._results.base:_restore")(resolve_name("axprod:ProductionResults"), *record)
