"""The options of a model and of `fit`, checked and turned into settings."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array
from .._errors import InputError
from .._estimation.sample import Benchmark, Correction, Settings
from .._qp import installed_solvers
from .._surface.sides import Sides
from .arguments import choice, flag, is_given, number, refuse_unknown, whole
from .columns import as_frame, column, number_array
from .corrections import CORRECTION_DEFAULTS, kind_of
from .foreign import native
from .frontiers import FRONTIER_DEFAULTS, asked_of, checked_target
from .observations import Scales
from .periods import checked_period

MODEL_DEFAULTS = {
    "isoquants": "convex",
    "homothetic": None,
    "returns": "s_shaped",
    "loss": None,
    "groups": None,
    "time": None,
    "period": None,
    "weights": None,
    "variance": None,
    "missing": "drop",
    "subset": None,
    "augmenting": None,
    "validate": True,
    **CORRECTION_DEFAULTS,
    **FRONTIER_DEFAULTS,
}
# Each parametric method, and the correction that it needs.
BENCHMARKS = {
    "ols": None,
    "op": "proxy",
    "lp": "proxy",
    "acf": "proxy",
    "gnr": "shares",
    "bb": "dynamic",
    "wooldridge": "proxy",
}
# The remedies that each can take.
_REMEDIES = dict.fromkeys(["op", "lp", "acf", "gnr"], ("exit", "drivers")) | {
    "bb": ("permanent", "mismeasured", "drivers")
}
_VARIANCES = {"auto": None, "constant": 0.0, "proportional": 2.0}
FIT_OPTIONS: dict[str, Callable[[str, Any], Any]] = {
    "ray_estimator": partial(choice, known=("spline", "sckls", "cnls")),
    "solver": lambda name, value: value if value == "quadprog" else choice(name, value, installed_solvers()),
    "levels": partial(whole, low=1, high=_limits.GRID),
    "rays": partial(whole, low=2, high=_limits.GRID),
    "grid": partial(choice, known=("percentile", "even", "kmeans")),
    "isoquant_estimator": partial(choice, known=("cnls", "dcnls", "adcnls")),
    "projection": partial(choice, known=("isoquant", "distance")),
    "interpolation": partial(choice, known=("radial", "nearest", "idw")),
    "bandwidth": partial(number, low=1e-6, high=1e12, closed=True),
    "angle_bandwidth": partial(number, low=1e-6, high=1e12, closed=True),
    "pilot_bandwidth": partial(number, low=1e-6, high=1e12, closed=True),
    "evaluation_points": partial(whole, low=3, high=_limits.EVALUATION_POINTS),
    "directions": partial(whole, low=1, high=_limits.GRID),
    "trim": partial(number, low=0.0, high=0.45, closed=True),
    "max_iter": partial(whole, low=1, high=_limits.ITERATIONS),
    "angle_step": partial(number, low=0.0, high=10.0, closed=True),
    "gap_tolerance": number,
    "gap_weight": partial(number, high=1.0),
    "patience": partial(whole, low=1, high=_limits.ITERATIONS),
    "solution": partial(whole, low=1, high=_limits.GRID),
}
_GRID = {"levels", "grid", "isoquant_estimator", "directions", "pilot_bandwidth"}
_ITERATION = {"max_iter", "angle_step", "gap_tolerance", "gap_weight", "patience"}
_RAYS = {"rays", "projection", "interpolation", "angle_bandwidth"} | _ITERATION
# Every method does these, so asking for them is never a mistake.
_ALWAYS = {"interpolation": "radial", "projection": "isoquant"}


def refuse_for_model(others: dict[str, Any]) -> None:
    refuse_unknown(
        others,
        MODEL_DEFAULTS,
        "The model",
        dict.fromkeys([*FIT_OPTIONS, "method"], "fit()") | dict.fromkeys(["prices", "homogeneous"], "costfun()"),
    )


def refuse_for_fit(others: dict[str, Any]) -> None:
    refuse_unknown(others, FIT_OPTIONS, "fit()", dict.fromkeys(MODEL_DEFAULTS, "prodfun()"))


def refuse_for_benchmark(others: dict[str, Any]) -> None:
    """An option of the axiomatic model may be given at its default, so that one dict can serve both."""
    refuse_for_model(others)
    for name, value in others.items():
        if value != MODEL_DEFAULTS[name] and (name, value) not in [("loss", "log"), ("loss", "squares")]:
            raise InputError(f"The parametric estimators have no {name}={value!r}. Drop it, or use prodfun.")


def refuse_for_groups(others: dict[str, Any]) -> None:
    refuse_unknown(
        others, [*MODEL_DEFAULTS, *FIT_OPTIONS, "form", "degree", "cost", "prices", "homogeneous"], "The model", {}
    )


def refuse_for_cost(others: dict[str, Any]) -> None:
    """As for a benchmark, an option that a cost lacks may be given at its default."""
    refuse_unknown(others, [*MODEL_DEFAULTS, "prices", "form"], "costfun()", {"solver": "fit()"})
    for name, value in others.items():
        if is_given(value) and not (name == "isoquants" and value == "convex"):
            why = "pass form= for a parametric one" if name == "isoquants" else "it takes outputs and prices as given"
            why = "for a neutral trend, write '| year'" if name == "augmenting" else why
            raise InputError(f"A cost function has no {name}=: {why}. Drop it.")


def check_several_outputs(options: dict[str, Any]) -> None:
    if kind := kind_of(options):
        raise InputError(
            f"axprod has no valid method that joins {kind}= with several outputs. Drop it, or add the outputs up, as "
            "in 'I(a + b) ~ L + K'."
        )
    if options["isoquants"] != "convex":
        raise InputError("isoquants= is for one output. Drop it; for a parametric form, use axprod.parametric.")


def refuse_for_sensitivity(others: dict[str, Any]) -> None:
    known = [name for name in MODEL_DEFAULTS if name not in ("loss", "variance", *FRONTIER_DEFAULTS)]
    refuse_unknown(others, known, "sensitivity()", dict.fromkeys(FRONTIER_DEFAULTS, "prodfun()"))


def model_options(given: dict[str, Any]) -> dict[str, Any]:
    options: dict[str, Any] = MODEL_DEFAULTS | given
    choice("isoquants", options["isoquants"], ("convex", "linear", "power", "ces"))
    choice("returns", options["returns"], ("s_shaped", "decreasing", "constant", "any"))
    if options["loss"] is not None:
        choice("loss", options["loss"], ("squares", "log", "robust"))
    options["period"] = checked_period(options["period"])
    if options["period"] is not None and options["time"] is None:
        raise InputError("period= is the length of one period of time=. Pass time= too, or leave it out.")
    flag("validate", options["validate"])
    choice("missing", options["missing"], ("drop", "raise"))
    if options["homothetic"] is not None:
        options["homothetic"] = flag("homothetic", options["homothetic"])
    if isinstance(options["variance"], str):
        choice("variance", options["variance"], list(_VARIANCES))
    elif options["variance"] is not None:
        options["variance"] = number("variance", options["variance"], 0.0, 4.0, closed=True)
    if options["loss"] == "log" and options["variance"] not in (None, "auto", "proportional", 2):
        raise InputError(
            "loss='log' takes noise to be proportional to output. Leave out variance=, or change the loss."
        )
    if options["returns"] == "constant" and options["homothetic"] is False:
        raise InputError("Under constant returns all isoquants have one shape. Leave out homothetic=False.")
    options = checked_target(options)
    if (kind := kind_of(options)) and (options["loss"] == "robust" or options["variance"] is not None):
        name = "loss" if options["loss"] == "robust" else "variance"
        raise InputError(f"{kind}= fits moments of log output, so it has no use for {name}={options[name]!r}. Drop it.")
    return options


def benchmark_options(given: dict[str, Any], form: Any, method: Any, degree: Any) -> tuple[dict[str, Any], Benchmark]:
    form = choice("form", form, ("cobb_douglas", "translog"))
    method = choice("method", method, list(BENCHMARKS))
    if method == "bb" and given["proxy"] is None and given["shares"] is None:
        flag("dynamic", given["dynamic"]), flag("permanent", given["permanent"] or False)
        given = given | {"dynamic": True, "permanent": True}
    options = model_options(given) | {"method": method}
    if (target := asked_of(options)) and method != "ols":
        raise InputError(f"{target}= has an estimator of its own. Leave out method={method!r}.")
    degree = whole("degree", degree, 1, _limits.DEGREE)
    if (kind := kind_of(options)) != BENCHMARKS[method]:
        suited = " or ".join(repr(name) for name, needed in BENCHMARKS.items() if needed == kind)
        wanted = f"needs {BENCHMARKS[method]}=" if BENCHMARKS[method] else f"makes no use of {kind}="
        raise InputError(f"method={method!r} {wanted}. These options suit method={suited}.")
    if method in ("op", "lp") and options["instruments"] is not None:
        raise InputError(f"method={method!r} is least squares, with no use for instruments=. Use method='acf'.")
    if form == "translog" and method not in ("ols", "acf", "bb"):
        reason = "has a form of its own" if method == "gnr" else "needs output to be linear in the log free inputs"
        raise InputError(f"method={method!r} {reason}. Leave out form=, or use method='acf'.")
    if method == "gnr" and len(options["shares"]) > 1:
        raise InputError("method='gnr' takes one flexible input. Add the others to it, or use prodfun.")
    if method in ("ols", "bb") and degree != 2:
        raise InputError(f"degree is that of a correction's first stage, which method={method!r} lacks. See form=.")
    for name in ("permanent", "mismeasured", "exit", "drivers"):
        if kind and is_given(options[name]) and name not in _REMEDIES.get(method, ()):
            suited = " or ".join(repr(other) for other, taken in _REMEDIES.items() if name in taken)
            raise InputError(f"method={method!r} cannot take {name}=. Use method={suited}, or prodfun.")
    return options, Benchmark(form, method, degree)


def benchmark_settings(benchmark: Benchmark, correction: Correction | None, solution: Any) -> Settings:
    if solution is not None:
        solution = FIT_OPTIONS["solution"]("solution", solution)
        if correction is None:
            raise InputError("The option 'solution' is not used without a correction. Leave it out.")
    return Settings(loss="log", correction=correction, benchmark=benchmark, solution=solution)


def fit_settings(
    model: dict[str, Any],
    correction: Correction | None,
    method: Any,
    given: dict[str, Any],
    names: list[str],
    scales: Scales,
    sides: Sides | None = None,
) -> Settings:
    """`names` are those of the inputs, or of a cost's prices."""
    paper = choice("method", method, ("auto", "basic", "iterative")) != "auto"
    if sides is not None and (paper or given.get("ray_estimator") not in (None, "spline")):
        raise InputError("Several outputs need method='auto' and ray_estimator='spline'. The paper's fit one output.")
    if sides is not None and sides.cost and len(names) < 2 and model["homothetic"] is False:
        raise InputError(
            "homothetic=False lets cost shares change with size, which takes two or more prices=. Drop it."
        )
    values: dict[str, Any] = {}
    for name, value in given.items():
        if name in ("levels", "rays") and pd.api.types.is_list_like(value):
            values[name] = _levels(value, scales) if name == "levels" else _rays(value, names, scales)
        elif value is not None:
            values[name] = FIT_OPTIONS[name](name, value)
    if len(names) == 1 and (model["isoquants"] != "convex" or model["homothetic"] is False):
        raise InputError("With one input there are no isoquants. Leave out isoquants= and homothetic=.")
    variance = model["variance"]
    homothetic = model["homothetic"]
    if variance is None or isinstance(variance, str):
        variance = _VARIANCES[variance or ("constant" if paper else "auto")]
    if paper and homothetic is None:
        homothetic = model["isoquants"] != "convex" or len(names) == 1
    start = Settings(method, model["isoquants"], homothetic, variance, "sckls" if paper else "spline")
    settings = replace(start, returns=model["returns"], loss=model["loss"] or "squares", **values)
    if settings.returns == "constant":
        settings = replace(settings, homothetic=True)
    for name in ("returns", "loss"):
        if getattr(settings, name) != getattr(start, name) and (paper or settings.ray_estimator != "spline"):
            raise InputError(
                f"{name}={model[name]!r} needs method='auto' and ray_estimator='spline'. The paper's estimators fit "
                "S-shaped rays by least squares."
            )
    if model["augmenting"] is not None and (paper or settings.ray_estimator != "spline"):
        raise InputError(
            "augmenting= needs method='auto' and ray_estimator='spline'. The paper's estimators have no trend."
        )
    if target := asked_of(model):
        if paper or settings.ray_estimator != "spline":
            raise InputError(
                f"{target}= needs method='auto' and ray_estimator='spline'. The paper's estimators fit mean output."
            )
        settings = replace(settings, loss="log")
    if correction is not None:
        if paper or settings.ray_estimator != "spline":
            raise InputError(
                f"{correction.kind}= needs method='auto' and ray_estimator='spline'. The paper's estimators take "
                "inputs as exogenous."
            )
        settings = replace(settings, correction=correction, loss="log")
    if paper and settings.ray_estimator == "spline":
        raise InputError(
            f"method={method!r} fits rays by 'sckls' or 'cnls'. ray_estimator='spline' needs method='auto'."
        )
    for unused, reason in _unused(settings, len(names)):
        for name in sorted(unused & values.keys()):
            if name not in _ALWAYS or values[name] != _ALWAYS[name]:
                raise InputError(f"The option {name!r} is not used {reason}. Leave it out.")
    return settings


def _unused(settings: Settings, inputs: int) -> list[tuple[set[str], str]]:
    parametric = settings.isoquants != "convex"
    kernel = settings.ray_estimator == "sckls"
    explicit = all(
        isinstance(value, np.ndarray) for value in [settings.levels, settings.rays][: 2 - bool(settings.homothetic)]
    )
    rules = [
        (settings.correction is None, {"solution"}, "without a correction"),
        (settings.method == "auto", _GRID | _RAYS | {"trim"}, "by method='auto', only by 'basic' or 'iterative'"),
        (not kernel, {"bandwidth", "evaluation_points"}, "unless ray_estimator='sckls'"),
        (inputs == 1, _GRID | _RAYS | {"trim"}, "with one input, which has no isoquants"),
        (settings.homothetic, _RAYS, "with homothetic isoquants, which need one ray only (see homothetic=False)"),
        (settings.homothetic and parametric, _GRID | {"trim"}, "with homothetic parametric isoquants"),
        (not settings.homothetic, {"trim"}, "unless homothetic=True"),
        (settings.method == "basic", _ITERATION, "by method='basic', only by 'iterative'"),
        (settings.method == "iterative" and not settings.homothetic, {"pilot_bandwidth"}, "by method='iterative'"),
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
