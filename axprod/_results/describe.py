"""A fit in words: its method, tuning and rows."""

from __future__ import annotations

from itertools import zip_longest
from typing import Any

import numpy as np

from .._arrays import Array
from .._estimation.settings import Correction, Frontier
from .._frames.costs import OTHER_PRICES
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
        **({} if counts.set_aside is None else {"Gross errors:": str(counts.set_aside)}),
        "No. groups:": "none" if counts.groups is None else str(counts.groups),
        **_criterion(state),
        "Converged:": str(state.converged),
    }
    rows = [[*a, *b] for a, b in zip_longest(left.items(), right.items(), fillvalue=("", ""))]
    return Table(
        f"{'Cost' if state.traits.cost else 'Production'} {state.traits.target or 'function'}: {state.formula.text}",
        None,
        rows,
        "lllr",
    )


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
    estimator = "SUR" if "cost shares" in state.counts.sources else estimator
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
        if state.sides is not None:
            return {}
        return {"Correction:": "none" if settings.correction is None else settings.correction.kind}
    power = state.tuning["variance_power"]
    variance = (f"{'cost' if settings.cost else 'output'}^{power:g}" if power else "constant") + " (estimated)" * (
        settings.variance is None
    )
    return {"Noise variance:": "constant in logs" if settings.loss == "log" else variance}


def _axiomatic(state: State) -> dict[str, str]:
    settings = state.settings
    shapes = "homothetic" if state.technology.surface.isoquants.homothetic else "not homothetic"
    several = len(state.formula.named("input")) > 1
    curves = {"Isoquants:": f"{settings.isoquants}, {shapes}" if several else "none (one input)"}
    if settings.cost:
        prices = len(state.formula.named("price"))
        curves = {"Prices:": f"{prices}, {shapes}" if prices > 1 else str(prices or "none")}
    return {
        "Method:": _METHODS[settings.method],
        **curves,
        "Returns to scale:": _RETURNS[settings.returns].replace("S-", "U-" if settings.cost else "S-"),
        "Ray estimator:": settings.ray_estimator,
    } | _noise(state)


def _parametric(state: State) -> dict[str, str]:
    labels = {
        "monotone": "Negative elasticity:",
        "convex_isoquants": "Isoquant not convex:",
        "concave_prices": "Not concave in prices:",
        "convex_outputs": "Output set not convex:",
        "s_shape": "Not S-shaped:",
        "u_shape": "Not U-shaped:",
    }
    found = state.tuning["violations"]
    shares = {label: f"{found[name]:.1%} of rows" for name, label in labels.items() if name in found}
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
    if not counts.validated:
        lines.append("The input was not checked for likely mistakes, as validate=False asked.")
    if (margin := state.tuning.get("akaike margin")) is not None and state.settings.frontier is not None:
        chosen, other = ("permanent", "pooled") if state.settings.frontier.permanent else ("pooled", "permanent")
        lines.append(
            f"The data chose {chosen} over {other} inefficiency, by {margin:,.1f} in Akaike's criterion. permanent= "
            "sets it."
        )
    if state.settings.correction is not None:
        lines += [_correction(state, state.settings.correction), *routes(state)]
    if state.settings.frontier is not None and state.formula.controls.factors:
        lines.append("The controls shift the frontier. What moves inefficiency goes in determinants=.")
    lines += _of_sides(state)
    if state.settings.augmenting:
        lines.append(
            "Inputs are augmented, so answers are for each row's period, and the tables for the reference one."
        )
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
        lines.append(f"Absorbed: {'; '.join(f'{term.name}, {term.count:,} categories' for term in absorbed)}.")
    if dropped := len(state.formula.controls.dropped):
        lines.append(f"Redundant columns of the controls left out: {dropped:,}. Other effects account for them.")
    if counts.period and state.settings.correction is None:
        lines.append(f"Length of a period: {counts.period}.")
    if absorbed or counts.singletons:
        lines.append(
            f"Singletons: {counts.singletons:,} (rows alone in a category, which say nothing of the technology)."
        )
    if state.formula.controls.factors:
        lines.append(
            f"{'Costs' if state.traits.cost else 'Outputs'} hold at "
            f"{held_text(state.formula.controls.reference_values)}."
        )
    return lines


def _of_sides(state: State) -> list[str]:
    if state.traits.several_outputs:
        lines = ["An output's elasticity is that of the distance function: its share of revenue at shadow prices."]
        return lines + ["Coefficients of terms in the outputs alone are on the left side."] * (not state.traits.axioms)
    if not state.traits.cost:
        return []
    line = "Elasticities are of cost, but that of scale is the returns to scale: one over their sum for the outputs."
    lines = [line + " Those of the prices are the cost shares." * bool(state.formula.named("price"))]
    if OTHER_PRICES in state.formula.names:
        lines.append(f"Cost is not homogeneous in the given prices. '{OTHER_PRICES}' has the rest of the shares.")
    if shares := state.counts.sources.get("cost shares"):
        lines.append(f"Fitted together with the observed shares {shares}.")
    return lines


def _tuning(state: State) -> list[str]:
    settings = state.settings
    tuning = state.tuning
    parts = []
    if "df" in tuning:
        parts.append(f"penalties by REML, {tuning['df']:.1f} degrees of freedom")
    if "shapes" in tuning:
        parts.append(
            f"{tuning['shapes']} {'isoquant ' * (not settings.cost)}shape{'s' * (tuning['shapes'] > 1)} and "
            f"{tuning['knots']} knots"
        )
    if tuning["design_effect"] > 1:
        parts.append(f"design effect {tuning['design_effect']:.1f}")
    if tuning.get("cut_short"):
        parts.append("the search for a richer surface stopped at its limit of steps")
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
