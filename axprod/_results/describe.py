"""A fit in words: its method, tuning and rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array
from .._estimation.sample import Correction, Frontier
from .routes import routes
from .state import State
from .tables import Table

_METHODS = {"auto": "auto", "basic": "basic (Algorithm 1)", "iterative": "iterative (Algorithm 2B)"}
_RETURNS = {"s_shaped": "S-shaped", "decreasing": "decreasing", "constant": "constant", "any": "any"}


def figure(value: Any) -> str:
    """A number to four significant digits, without an exponent where that reads well."""
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"


def held_text(values: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {figure(value)}" for name, value in values.items())


def mix_text(names: list[str], x: Array, pair: tuple[int, int] = (0, 1)) -> str:
    """The ratio of two inputs, in the user's units."""
    first, second = pair
    return f"{names[second]}/{names[first]} = {figure(float(f'{x[second] / x[first]:.3g}') if x[first] else np.inf)}"


def overview(state: State) -> Table:
    counts = state.counts
    settings = state.settings
    left = {"Dep. variable:": state.formula.output.name}
    left |= _axiomatic(state) if settings.benchmark is None else _parametric(state)
    right = {
        "No. observations:": str(counts.rows),
        "Dropped (missing):": str(counts.missing),
        "No. groups:": "none" if counts.groups is None else str(counts.groups),
        **_criterion(state),
        "Converged:": str(state.converged),
    }
    rows = [[*a, *b] for a, b in zip(left.items(), right.items(), strict=True)]
    return Table(f"Production {state.traits.target or 'function'}: {state.formula.text}", None, rows, "lllr")


def _criterion(state: State) -> dict[str, str]:
    settings = state.settings
    if state.inefficiency is not None:
        return {"Loss:": "likelihood", "Log likelihood:": f"{state.inefficiency.log_likelihood:.2f}"}
    if settings.quantile is not None:
        return {"Loss:": "check", "Rows below:": f"{state.tuning['below']:.1%}"}
    return {"Loss:": settings.loss if settings.correction is None else "moments", "R-squared:": f"{state.rsquared:.3f}"}


def method(state: State) -> str:
    """That of a benchmark."""
    settings = state.settings
    estimator = "ML" if settings.frontier else "quantile" if settings.quantile else "OLS"
    return str(settings.benchmark).replace("OLS", estimator)


def inefficiency(frontier: Frontier) -> str:
    return frontier.distribution.replace("half_", "half-").replace("_", " ") + ", permanent" * frontier.permanent


def _noise(state: State) -> dict[str, str]:
    """What is assumed of it, or how it is corrected for."""
    settings = state.settings
    if settings.frontier is not None:
        return {"Inefficiency:": inefficiency(settings.frontier)}
    if settings.quantile is not None:
        return {"Quantile:": f"{settings.quantile:g}"}
    if settings.correction is not None or settings.benchmark is not None:
        return {"Correction:": "none" if settings.correction is None else settings.correction.kind}
    power = state.tuning["variance_power"]
    variance = (f"output^{power:g}" if power else "constant") + " (estimated)" * (settings.variance is None)
    return {"Noise variance:": "constant in logs" if settings.loss == "log" else variance}


def _axiomatic(state: State) -> dict[str, str]:
    settings = state.settings
    shapes = "homothetic" if state.technology.surface.isoquants.homothetic else "not homothetic"
    return {
        "Method:": _METHODS[settings.method],
        "Isoquants:": f"{settings.isoquants}, {shapes}" if len(state.formula.inputs) > 1 else "none (one input)",
        "Returns to scale:": _RETURNS[settings.returns],
        "Ray estimator:": settings.ray_estimator,
    } | _noise(state)


def _parametric(state: State) -> dict[str, str]:
    labels = {
        "monotone": "Negative elasticity:",
        "convex_isoquants": "Isoquant not convex:",
        "s_shape": "Not S-shaped:",
    }
    shares = {label: f"{state.tuning['violations'][name]:.1%} of rows" for name, label in labels.items()}
    return {"Method:": method(state)} | _noise(state) | shares


def allowances(state: State) -> str:
    """The troubles that a correction allows for."""
    correction = state.settings.correction
    if correction is None:
        return ""
    sources = state.counts.sources
    errors = [state.formula.names[k] for k in correction.mismeasured]
    errors += ["the proxy"] if correction.mismeasured_proxy and not correction.proxy_is_input else []
    parts = ["permanent effects"] if correction.permanent else []
    parts += [f"errors in {' and '.join(errors)}"] if errors else []
    parts += [f"exit (from {sources['exits']})"] if correction.exit else []
    parts += [f"productivity driven by {' and '.join(correction.drivers)}"] if correction.drivers else []
    return ", ".join(parts)


def _correction(state: State, correction: Correction) -> str:
    names = state.formula.names
    sources = state.counts.sources
    benchmark = state.settings.benchmark
    free, flexible = (", ".join(names[k] for k in chosen) for chosen in (correction.free, correction.flexible))
    how = f"with the shares of {flexible} ({sources['shares']})" if flexible else "by dynamic moments"
    parts = [f"with the proxy {sources['proxy']}" if "proxy" in sources else how, f"free inputs: {free or 'none'}"]
    parts += [f"further instruments: {sources['instruments']}"] if "instruments" in sources else []
    parts += [f"allowing for {allowed}"] if (allowed := allowances(state)) else []
    parts += [f"first stage of degree {benchmark.degree}"] if benchmark and correction.has_first_stage else []
    return f"Corrected for simultaneity {'; '.join(parts)}; law of motion of degree {correction.markov}."


def notes(state: State) -> list[str]:
    counts = state.counts
    lines = [f"Warning: {note}" for note in state.notes]
    if state.settings.correction is not None:
        lines += [_correction(state, state.settings.correction), *routes(state)]
    if state.settings.frontier is not None and state.formula.controls.factors:
        lines.append("The controls shift the frontier. What moves inefficiency goes in determinants=.")
    if state.settings.benchmark is None:
        lines.append(f"Tuning: {'; '.join(_tuning(state))}.")
    if "deleted_levels" in state.tuning:
        levels = [f"the isoquant at {figure(level * state.scales.output)}" for level in state.tuning["deleted_levels"]]
        rays = [f"the ray {':'.join(map(figure, ray * state.scales.inputs))}" for ray in state.tuning["deleted_rays"]]
        lines.append(f"Deleted for a persistent gap: {', '.join(levels + rays) or 'nothing'}.")
    if state.settings.interpolation != "radial":
        lines.append(f"With interpolation={state.settings.interpolation!r} the axioms can fail between rays.")
    if "weights" in counts.sources:
        lines.append(f"Weights: {counts.sources['weights']}; {counts.weightless} rows of zero weight left out.")
    if absorbed := state.formula.controls.absorbed:
        lines.append(f"Absorbed: {'; '.join(f'{term.name}, {len(term.keys):,} categories' for term in absorbed)}.")
    if dropped := len(state.formula.controls.dropped):
        lines.append(f"Redundant columns of the controls left out: {dropped:,}. Other effects account for them.")
    if counts.period and state.settings.correction is None:
        lines.append(f"Length of a period: {counts.period}.")
    if absorbed or counts.singletons:
        lines.append(
            f"Singletons: {counts.singletons:,} (rows alone in a category, which say nothing of the technology)."
        )
    if state.formula.controls.factors:
        lines.append(f"Outputs hold at {held_text(state.formula.controls.reference_values)}.")
    return lines


def _tuning(state: State) -> list[str]:
    settings = state.settings
    tuning = state.tuning
    parts = []
    if "df" in tuning:
        parts.append(f"penalties by REML, {tuning['df']:.1f} degrees of freedom")
    if "shapes" in tuning:
        parts.append(f"{tuning['shapes']} isoquant shape{'s' * (tuning['shapes'] > 1)} and {tuning['knots']} knots")
    if tuning["design_effect"] > 1:
        parts.append(f"design effect {tuning['design_effect']:.1f}")
    if tuning.get("kept_drift", 1.0) < 1:
        parts.append(f"{tuning['kept_drift']:.0%} of the change in isoquant shape kept, so that rays keep their axiom")
    if "levels" in tuning:
        rays = f" and {len(tuning['rays'])} rays" if "rays" in tuning else ""
        given = isinstance(settings.levels, np.ndarray) and (not rays or isinstance(settings.rays, np.ndarray))
        parts.append(f"{len(tuning['levels'])} levels{rays} on a {'given' if given else settings.grid} grid")
        parts += [f"isoquants by {settings.isoquant_estimator}"] * (settings.isoquants == "convex")
    if "rays" in tuning:
        parts += [f"{settings.projection} projection", f"{settings.interpolation} interpolation"]
    for name in ("pilot_bandwidth", "bandwidth", "angle_bandwidth"):
        if tuning.get(name) is not None:
            parts.append(f"{name.replace('_', ' ')} {tuning[name]:.3g}")
    if "iteration" in tuning:
        parts.append(f"iterate {tuning['iteration']} of {len(state.history)}")
    if "rays" in tuning:
        parts.append(f"final gap {tuning['gap']:.2%}")
    if "cells" in tuning:
        parts.append(f"rows gathered into {tuning['cells']} cells")
    return parts or ["none needed"]
