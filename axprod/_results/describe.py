"""A fit in words: the header of its summary, and the notes below it."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from .._data.expenditures import source_key
from .._data.further_terms import OTHER_PRICES
from .._estimation.settings import Correction, Frontier
from .._fit.state import State
from .._io.tables import Table, decimals, figure
from .._surface.kinds import Cost
from .diagnostics import routes

_ESTIMATORS = {"auto": "Axiomatic, penalised sieve", "basic": "Yagi et al., Algorithm 1"}
_ESTIMATORS |= {"iterative": "Yagi et al., Algorithm 2B"}
_LOSSES = {"squares": "Least squares in levels", "log": "Least squares in logs", "robust": "Robust least squares"}
_CORRECTIONS = {"proxy": "GMM, with a proxy", "shares": "GMM, with revenue shares", "dynamic": "GMM, dynamic panel"}
_CORRECTIONS |= {"expenditures": "Regression and cost shares"}
_BROKEN = {
    "monotone": "Negative elasticity:",
    "convex_isoquants": "Isoquant not convex:",
    "concave_prices": "Not concave in prices:",
    "convex_outputs": "Output set not convex:",
    "s_shape": "Not S-shaped:",
    "u_shape": "Not U-shaped:",
}


def overview(state: State, detail: bool) -> Table:
    left = {"Dep. variable:": state.formula.output.name, "Estimator:": _estimator(state), **_fitted_by(state)}
    left |= _assumed(state, detail) if state.traits.axioms else _broken(state, detail)
    rows = zip_longest(left.items(), (_counts(state, detail) | _goodness(state, detail)).items(), fillvalue=("", ""))
    title = f"{state.kind.name.capitalize()} {state.traits.target or 'function'}: {state.formula.text}"
    return Table(title, None, [[*a, *b] for a, b in rows], "lllr")


def _counts(state: State, detail: bool) -> dict[str, str]:
    counts = state.counts
    found = {"No. observations:": counts.rows, "No. groups:": counts.groups or "none"}
    left_out = {"Dropped (missing):": counts.missing, "Gross errors:": counts.set_aside}
    found |= {label: count for label, count in left_out.items() if count or (detail and count is not None)}
    return {label: str(value) for label, value in found.items()}


def _goodness(state: State, detail: bool) -> dict[str, str]:
    statistics = state.statistics
    found = {f"R-squared ({'logs' if statistics.in_logs else 'levels'}):": decimals(statistics.rsquared)}
    if state.settings.quantile is not None:
        found["Rows below:"] = f"{state.tuning['below']:.1%}"
    values = {"Df model:": statistics.df_model, "Log-likelihood:": statistics.llf, "AIC:": statistics.aic}
    values |= {"BIC:": statistics.bic} if detail else {}
    found |= {label: f"{value:.1f}" for label, value in values.items() if value is not None}
    return found | ({"Converged:": str(state.converged)} if detail or not state.converged else {})


def _estimator(state: State) -> str:
    settings = state.settings
    if settings.benchmark is not None:
        return method(state)
    return _ESTIMATORS[settings.method]


def method(state: State) -> str:
    """That of a benchmark."""
    settings = state.settings
    estimator = "ML" if settings.frontier else "quantile" if settings.quantile else "OLS"
    estimator = "SUR" if "cost shares" in state.counts.sources else estimator
    return str(settings.benchmark).replace("OLS", estimator)


def inefficiency(frontier: Frontier) -> str:
    return frontier.distribution.replace("half_", "half-").replace("_", " ") + ", permanent" * frontier.permanent


def _fitted_by(state: State) -> dict[str, str]:
    settings = state.settings
    if settings.frontier is not None:
        return {"Fitted by:": "Maximum likelihood", "Inefficiency:": inefficiency(settings.frontier)}
    if settings.quantile is not None:
        return {"Fitted by:": f"Quantile regression, {settings.quantile:g}"}
    if settings.corrected_by is not None:
        return {"Fitted by:": _CORRECTIONS[settings.corrected_by]}
    return {"Fitted by:": _LOSSES[settings.loss if state.traits.axioms else "log"]}


def _assumed(state: State, detail: bool) -> dict[str, str]:
    settings = state.settings
    shapes = "homothetic" if state.technology.surface.isoquants.homothetic else "not homothetic"
    several = len(state.formula.named("input")) > 1
    found = {"Isoquants:": f"{settings.isoquants}, {shapes}" if several else "none (one input)"}
    if isinstance(state.kind, Cost):
        prices = len(state.formula.named("price"))
        found = {"Prices:": f"{prices}, {shapes}" if prices > 1 else str(prices or "none")}
    rays = state.kind.ray_shape if settings.returns == "s_shaped" else f"{settings.returns} returns"
    found["Along rays:"] = rays + f", by {settings.ray_estimator.upper()}" * (not settings.is_default)
    if state.traits.regression and settings.loss != "log":
        power = state.tuning["variance_power"]
        variance = f"{state.kind.explained}^{power:g}" if power else "constant"
        found["Noise variance:"] = variance + " (estimated)" * (settings.variance is None)
    return found


def _broken(state: State, detail: bool) -> dict[str, str]:
    """The share of rows at which a parametric fit breaks the axioms."""
    found = state.tuning["violations"]
    labels = {"any": "Breaks an axiom:"} | (_BROKEN if detail else {})
    return {label: f"{found[name]:.1%} of rows" for name, label in labels.items() if name in found}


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


def _of_expenditures(state: State) -> list[str]:
    sources = state.counts.sources
    priced = [state.formula.names[k] for k in state.settings.expenditures]
    spent = ", ".join(f"{name} ({sources[source_key(name)]})" for name in priced)
    return [
        f"Corrected with the expenditures on {spent} and revenue ({sources['revenue']}). It assumes that:",
        "1. Firms minimise the cost of those inputs on average, at given prices.",
        "2. Price is at least marginal cost on average.",
        "3. More productive firms are no smaller, in those inputs or in any other.",
    ]


def notes_of(state: State, detail: bool) -> list[str]:
    """The warnings, and what the user chose or must know to read the tables. With `detail`, what the fit chose too."""
    counts = state.counts
    settings = state.settings
    controls = state.formula.controls
    lines = [f"Warning: {note}" for note in state.notes]
    if not counts.validated:
        lines.append("The input was not checked for likely mistakes, as validate=False asked.")
    if (margin := state.tuning.get("akaike margin")) is not None and settings.frontier is not None:
        chosen, other = ("permanent", "pooled") if settings.frontier.permanent else ("pooled", "permanent")
        lines.append(f"The data chose {chosen} over {other} inefficiency, by {margin:,.1f} in Akaike's criterion.")
    if settings.correction is not None:
        lines.append(_correction(state, settings.correction))
    lines += _of_expenditures(state) if settings.expenditures else _of_the_kind(state)
    if settings.augmenting:
        lines.append(
            "Inputs are augmented, so answers are for each row's period, and the tables for the reference one."
        )
    if settings.interpolation != "radial":
        lines.append(f"With interpolation={settings.interpolation!r} the axioms can fail between rays.")
    if "weights" in counts.sources:
        lines.append(f"Weights: {counts.sources['weights']}; {counts.weightless} rows of zero weight left out.")
    if absorbed := controls.absorbed:
        lines.append(f"Absorbed: {'; '.join(f'{term.name}, {term.count:,} categories' for term in absorbed)}.")
    return [*lines, *_further_notes(state)] if detail else lines


def _further_notes(state: State) -> Iterator[str]:
    counts = state.counts
    controls = state.formula.controls
    if state.settings.correction is not None:
        yield from routes(state)
    if state.settings.frontier is not None and controls.factors:
        yield "The controls shift the frontier. What moves inefficiency goes in determinants=."
    if state.settings.benchmark is None:
        yield f"Tuning: {'; '.join(_tuning(state))}."
    if "deleted_levels" in state.tuning:
        levels = [f"the isoquant at {figure(level * state.scales.output)}" for level in state.tuning["deleted_levels"]]
        rays = [f"the ray {':'.join(map(figure, ray * state.scales.inputs))}" for ray in state.tuning["deleted_rays"]]
        yield f"Deleted for a persistent gap: {', '.join(levels + rays) or 'nothing'}."
    if dropped := len(controls.dropped):
        yield f"Redundant columns of the controls left out: {dropped:,}. Other effects account for them."
    if counts.period and state.settings.correction is None:
        yield f"Length of a period: {counts.period}."
    if controls.absorbed or counts.singletons:
        yield f"Singletons: {counts.singletons:,} (rows alone in a category, which say nothing of the technology)."


def _of_the_kind(state: State) -> list[str]:
    lines = state.kind.notes(state.traits.axioms)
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
            f"{tuning['shapes']} {'isoquant ' * (not isinstance(state.kind, Cost))}shape{'s' * (tuning['shapes'] > 1)} "
            f"and {tuning['knots']} knots"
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
        parts.append(f"{len(tuning['levels'])} levels{rays} on the {'given' if given else settings.grid} grid")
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
