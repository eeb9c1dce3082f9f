"""From a specification, a problem and the options of `fit` to an estimator's settings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array
from .._errors import InputError
from .._estimation.qp import installed_solvers
from .._estimation.settings import Settings
from .._options import choice
from .._spec import Specification
from .columns import as_frame, column, native, number_array
from .observations import Scales
from .problem import Problem

_VARIANCES = {"auto": None, "constant": 0.0, "proportional": 2.0}
_GRID = {"levels", "grid", "isoquant_estimator", "directions", "pilot_bandwidth"}
_ITERATION = {"max_iter", "angle_step", "gap_tolerance", "gap_weight", "patience"}
_RAYS = {"rays", "projection", "interpolation", "angle_bandwidth"} | _ITERATION
# Every method accepts these values, so asking for them is never a mistake.
_ALWAYS = {"interpolation": "radial", "projection": "isoquant"}


def settings_of(spec: Specification, problem: Problem, given: dict[str, Any]) -> Settings:
    """`given` holds the options of `fit` that the user set. One that the method would not use is an error."""
    formula = problem.formula
    names = formula.exog_names if spec.cost is None else formula.named("price")
    shape = spec.shape
    if spec.cost is not None and len(names) < 2 and shape.homothetic is False:
        raise InputError(
            "homothetic=False lets cost shares change with size, which takes two or more prices=. Drop it."
        )
    if len(names) == 1 and (shape.isoquants != "convex" or shape.homothetic is False):
        raise InputError("With one input there are no isoquants. Leave out isoquants= and homothetic=.")
    if given.get("solver", "quadprog") != "quadprog":
        choice("solver", given["solver"], installed_solvers())
    if pd.api.types.is_list_like(given.get("levels")):
        given = given | {"levels": _levels(given["levels"], problem.scales)}
    if pd.api.types.is_list_like(given.get("rays")):
        given = given | {"rays": _rays(given["rays"], names, problem.scales)}
    paper = given.get("method", "auto") != "auto"
    homothetic = True if shape.returns == "constant" else shape.homothetic
    if paper and homothetic is None:
        homothetic = shape.isoquants != "convex" or len(names) == 1
    variance = spec.noise.variance
    if variance is None or isinstance(variance, str):
        variance = _VARIANCES[variance or "auto"]
    in_logs = spec.target.kind or spec.corrected_by or spec.benchmark
    options: dict[str, Any] = {"ray_estimator": "sckls" if paper else "spline"} | given
    settings = Settings(
        isoquants=shape.isoquants,
        homothetic=homothetic,
        returns=shape.returns,
        loss="log" if in_logs else spec.noise.loss or "squares",
        variance=variance,
        correction=problem.correction,
        benchmark=spec.benchmark,
        frontier=problem.frontier,
        quantile=spec.target.quantile,
        kind=formula.kind,
        augmenting=problem.augmenting,
        expenditures=problem.expenditures,
        **options,
    )
    for unused, reason in _unused(settings, len(names)):
        for name in sorted(unused & given.keys()):
            if name not in _ALWAYS or given[name] != _ALWAYS[name]:
                raise InputError(f"The option {name!r} is not used {reason}. Leave it out.")
    return settings


def _unused(settings: Settings, inputs: int) -> list[tuple[set[str], str]]:
    parametric = settings.isoquants != "convex"
    kernel = settings.ray_estimator == "sckls"
    explicit = all(
        isinstance(value, np.ndarray) for value in [settings.levels, settings.rays][: 2 - bool(settings.homothetic)]
    )
    rules = [
        (settings.correction is None, {"solution"}, "without a correction by proxy, shares or dynamic"),
        (settings.benchmark is not None, {"solver"}, "with form="),
        (settings.method == "auto", _GRID | _RAYS | {"trim"}, "by method='auto', only by 'basic' or 'iterative'"),
        (not kernel, {"bandwidth", "evaluation_points"}, "unless ray_estimator='sckls'"),
        (inputs == 1, _GRID | _RAYS | {"trim"}, "with one input, which has no isoquants"),
        (settings.homothetic, _RAYS, "with homothetic isoquants, which need one ray only (see homothetic=False)"),
        (settings.homothetic and parametric, _GRID | {"trim"}, "with homothetic parametric isoquants"),
        (not settings.homothetic, {"trim"}, "unless homothetic=True"),
        (settings.method == "basic", _ITERATION, "by method='basic', only by 'iterative'"),
        (parametric, {"isoquant_estimator", "directions"}, "with parametric isoquants"),
        (settings.isoquant_estimator != "adcnls", {"directions"}, "unless isoquant_estimator='adcnls'"),
        (explicit, {"grid"}, "when the grid is given explicitly"),
    ]
    return [(names, reason) for applies, names, reason in rules if applies]


def _levels(value: Any, scales: Scales) -> Array:
    levels = number_array(value, "levels", 1)
    if not 1 <= len(levels) <= _limits.GRID or levels.min() <= 0:
        raise InputError(f"levels must be a count, or 1 to {_limits.GRID} positive outputs in the data's units.")
    return levels / scales.output


def _own(name: str, frame: pd.DataFrame) -> str:
    return name if name in frame.columns else name.removesuffix(" (input)")


def _rays(value: Any, names: list[str], scales: Scales) -> Array:
    if isinstance(value := native(value), pd.DataFrame | Mapping):
        frame = as_frame(value, "rays")
        value = pd.concat([column(frame, _own(name, frame)) for name in names], axis=1)
    rays = number_array(value, "rays", 2)
    if (
        rays.shape[1] != len(names)
        or not 2 <= len(rays) <= _limits.GRID
        or rays.min() < 0
        or not rays.any(axis=1).all()
    ):
        raise InputError(
            f"rays must be a count, or 2 to {_limits.GRID} rows of non-negative {', '.join(names)}, not all zero."
        )
    return rays / scales.inputs
