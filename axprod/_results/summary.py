"""The summary: how the fit was made, and the economics that a reader should take from it."""

from __future__ import annotations

from dataclasses import replace
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._data.formula import Points
from .._data.further_terms import OTHER_PRICES
from .._economics.coefficients import law_table, rates_table
from .._economics.efficiency import determinants_table, scales_table
from .._economics.margins import average_table, elasticities_at
from .._economics.quantities import analytic_table
from .._economics.scale import log_gain_columns, peak_names, peak_values
from .._estimation.settings import Correction, Frontier
from .._fit.intervals import COLUMNS, thin_terms
from .._fit.points import reference_points, response_names, responses_at
from .._fit.state import State
from .._inference.efficiency import Inefficiency
from .._inference.linearised import FEW_FIRMS, Errors
from .._io import tables
from .._io.tables import Table, decimals, figure, held_text, render
from .._surface.kinds import PRODUCTION, Cost, SeveralOutputs, moved_on_ray
from .._surface.support import MIX_PERCENTILES, SIZE_PERCENTILES
from .bootstrap import BootstrapResults
from .diagnostics import Diagnostics, routes

if TYPE_CHECKING:
    from .base import Results


_METHODS = {"auto": "auto", "basic": "basic (Algorithm 1)", "iterative": "iterative (Algorithm 2B)"}

_MOST_EFFECTS = 12
_SIZES = [f"{size} (p{p})" for size, p in zip(("Small", "Median", "Large"), SIZE_PERCENTILES, strict=True)]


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
        f"{state.kind.name.capitalize()} {state.traits.target or 'function'}: {state.formula.text}",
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
        if state.kind != PRODUCTION:
            return {}
        return {"Correction:": "none" if settings.correction is None else settings.correction.kind}
    power = state.tuning["variance_power"]
    variance = (f"{state.kind.explained}^{power:g}" if power else "constant") + " (estimated)" * (
        settings.variance is None
    )
    return {"Noise variance:": "constant in logs" if settings.loss == "log" else variance}


def _axiomatic(state: State) -> dict[str, str]:
    settings = state.settings
    shapes = "homothetic" if state.technology.surface.isoquants.homothetic else "not homothetic"
    several = len(state.formula.named("input")) > 1
    curves = {"Isoquants:": f"{settings.isoquants}, {shapes}" if several else "none (one input)"}
    if isinstance(state.kind, Cost):
        prices = len(state.formula.named("price"))
        curves = {"Prices:": f"{prices}, {shapes}" if prices > 1 else str(prices or "none")}
    return {
        "Method:": _METHODS[settings.method],
        **curves,
        "Returns to scale:": state.kind.ray_shape if settings.returns == "s_shaped" else settings.returns,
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


def notes_of(state: State) -> list[str]:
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
    lines += _of_the_kind(state)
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
            f"{state.kind.explained.capitalize()}s hold at {held_text(state.formula.controls.reference_values)}."
        )
    return lines


def _of_the_kind(state: State) -> list[str]:
    if isinstance(state.kind, SeveralOutputs):
        lines = ["An output's elasticity is that of the distance function: its share of revenue at shadow prices."]
        return lines + ["Coefficients of terms in the outputs alone are on the left side."] * (not state.traits.axioms)
    if not isinstance(state.kind, Cost):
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


class _Source:
    """Where the summary's intervals come from: draws, the linearised model, or nowhere."""

    def __init__(self, result: Results, bootstrap: BootstrapResults | None, alpha: float) -> None:
        self.result = result
        self.bootstrap = bootstrap
        self.alpha = alpha
        covariance = result._state.covariance
        deviations = None if bootstrap is None else bootstrap._deviations
        self.errors = None if covariance is None else Errors(covariance.linearised, alpha, deviations)
        self.ends = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]

    def table(self, quantity: str, points: Points | None) -> pd.DataFrame | None:
        if self.bootstrap is not None and quantity != "mpss":
            return self.bootstrap._table(quantity, points, self.alpha)
        return None if self.errors is None else analytic_table(self.result._state, quantity, points, self.errors)

    @property
    def note(self) -> str:
        state = self.result._state
        if self.errors is None:
            return f"No standard errors: {'the file has no data' if state.observations is None else 'too few groups'}."
        unit = state.counts.sources.get("groups")
        how = "robust" if unit is None else f"clustered by {'group' if unit == 'array' else unit}"
        how += ", with allowance for smoothing" * state.traits.axioms
        if self.bootstrap is not None:
            how = self.bootstrap._description + "; those of averages and peaks are analytic" * (
                self.errors.deviations is None
            )
        rough = f" With only {self.errors.linearised.df + 1:.0f} units they are rough." * (
            self.errors.linearised.df < 19
        )
        return f"(Standard errors) and [{100 * (1 - self.alpha):g}% intervals]: {how}.{rough}"


def summarize(result: Results, bootstrap: BootstrapResults | None, alpha: float, observations: bool) -> Any:
    state = result._state
    source = _Source(result, bootstrap, alpha)
    tables = [overview(state)]
    notes = notes_of(state)
    if source.errors is not None:
        tables.append(
            _listed("Average elasticities", average_table(state, None, None, source.errors, True), source, decimals)
        )
    if state.traits.axioms:
        tables += [_elasticities(source), *_gains(source), _scale(source)]
        notes += _edges(result)
    if len(result.params):
        table = source.table("params", None)
        listed = _listed("Coefficients", result.params.to_frame("estimate") if table is None else table, source, figure)
        tables.append(_folded(listed, result, observations))
    if state.inefficiency is not None:
        tables += _frontier(state.inefficiency, source)
        found = state.inefficiency.evidence
        notes.append(f"Test of no inefficiency: z = {found.statistic:.2f}, p = {found.pvalue:.3f}.")
    if state.settings.augmenting and source.errors is not None:
        rates = rates_table(state, source.errors)[COLUMNS]
        tables.append(_listed("Growth in the effectiveness of inputs, per period", rates, source, figure))
    if state.traits.drivers:
        tables.append(_listed("Law of motion of productivity", law_table(state, alpha), source, decimals))
    if state.diagnosis is not None:
        tables += Diagnostics(state)._tables()
    if thin := thin_terms(state):
        notes.insert(len(state.notes), f"Warning: {thin}")
    return render(tables, [*notes, source.note])


def _listed(title: str, table: pd.DataFrame, source: _Source, show: Any) -> Table:
    header = ["", "coef" if title == "Coefficients" else "estimate", "std err", *source.ends][: 1 + table.shape[1]]
    cells = [["" if np.isnan(value) else show(value) for value in row] for row in table.to_numpy()]
    return Table(
        title, header, [[name, *row] for name, row in zip(table.index, cells, strict=True)], "l" + "r" * table.shape[1]
    )


def _frontier(found: Inefficiency, source: _Source) -> list[Table]:
    tables = [_listed("Noise and inefficiency, in logs", scales_table(found, source.alpha), source, decimals)]
    if len(found.determinants) and source.errors is not None:
        table = determinants_table(source.result._state, found, source.alpha)[COLUMNS]
        tables.append(_listed("Determinants of log inefficiency", table, source, figure))
    return tables


def _folded(table: Table, result: Results, observations: bool) -> Table:
    """With one line in place of each long list of a term's effects, and of the effects that rest on a few firms."""
    state = result._state
    controls = state.formula.controls
    rows = list(table.rows)
    if not controls.names:
        return table
    # Only an intercept follows the controls.
    start = len(rows) - len(controls.names) - (rows[-1][0] != controls.names[-1])
    thin = np.ones(len(controls.names), bool) if state.covariance is None else state.covariance.firms < FEW_FIRMS
    for number, block in reversed(list(enumerate(controls.blocks))):
        own = np.flatnonzero(controls.owners == number)
        hidden = thin[own] & (not observations) & any(coding is not None for coding in block.contrasts)
        if len(own) > _MOST_EFFECTS:
            shown, words = own[:0], f"{len(own)} effects; see params"
        elif hidden.any():
            shown, words = own[~hidden], f"{hidden.sum()} of under {FEW_FIRMS} firms; see params"
        else:
            continue
        line = [controls.term_name(block), words, *[""] * (len(table.aligns) - 2)]
        rows[start + own[0] : start + own[-1] + 1] = [*(rows[start + k] for k in shown), line]
    return replace(table, rows=rows)


def _span(row: Any, show: Any) -> str:
    return f"[{show(row.lower)}, {show(row.upper)}]"


def _explained(result: Results) -> list[str]:
    return names if len(names := response_names(result._state)) > 1 else [result.endog_names]


def _elasticities(source: _Source) -> Table:
    result = source.result
    state = result._state
    names = state.formula.names
    points = reference_points(state, state.support.firms)
    given = zip(result.exog_names, (points.x * state.scales.inputs).T, strict=False)
    fitted = zip(_explained(result), responses_at(state, points).T, strict=True)
    rows = [[name, *map(figure, x)] for name, x in given] + [[f"Fitted {name}", *map(figure, y)] for name, y in fitted]
    values = elasticities_at(state, points)
    intervals = None if np.isnan(values).any() else source.table("elasticities", points)
    for k, name in enumerate([*names, "scale"]):
        rows.append([f"Elasticity of {name}", *map(decimals, values[:, k])])
        if intervals is not None:
            own = list(intervals.iloc[k :: len(names) + 1].itertuples())
            rows += [["", *(f"({decimals(row.se)})" for row in own)], ["", *(_span(row, decimals) for row in own)]]
    return Table("Elasticities by firm size", ["", *_SIZES], rows, "lrrr")


def _gains(source: _Source) -> list[Table]:
    """Even where the peak is not determined, these have a lower bound."""
    state = source.result._state
    if source.errors is None or state.settings.returns == "constant":
        return []
    logs = log_gain_columns(state, state.support.firms, source.errors, larger=True)
    if np.isnan(logs).any():
        return []
    gains = state.kind.sign * np.expm1(np.minimum(state.kind.sign * logs, 20))
    labels = ["At least", "Estimate, within the data"]
    rows = [[label, *(f"{gain:,.1%}" for gain in gains[:, k])] for label, k in zip(labels, (1, 0), strict=True)]
    return [Table(f"{state.kind.gain} from growing", ["", *_SIZES], rows, "lrrr")]


def _scale(source: _Source) -> Table:
    """A peak is a number only if its interval has both ends."""
    state = source.result._state
    role = state.formula.roles[0]
    names = state.formula.named(role)
    points = reference_points(state, state.support.mixes)
    labels = ["Typical", *(f"{name}-intensive" for name in names)]
    if len(names) == 2:
        mixes = zip(points.x * state.scales.inputs, MIX_PERCENTILES, strict=True)
        labels = [f"{tables.mix_text(names, x)} (p{p})" for x, p in mixes]
    header = [f"{role.capitalize()} mix" * (len(names) > 1), *names, *_explained(source.result)]
    values, inside = peak_values(state, points, "mpss")
    intervals = source.table("mpss", points)
    rows = []
    blank = [""] * (len(peak_names(state)) - 1)
    for k, label in enumerate(labels[: len(values)]):
        if state.settings.returns == "constant":
            rows.append([label, "none: constant returns are imposed", *blank])
        elif intervals is None:
            rows.append([label, *(map(figure, values[k]) if inside[k] else ["not determined by these data", *blank])])
        elif np.isfinite((own := intervals.loc[k])[COLUMNS].to_numpy()[: len(names)]).all():
            rows += [[label, *map(figure, values[k])], ["", *(_span(row, _three) for row in own.itertuples())]]
        else:
            first, *others = _bounds(own, [names[0], _explained(source.result)[0]], len(names))
            rows += [
                [label, f"not determined: {first}", *blank],
                *(["", f"that is, with {other}", *blank] for other in others),
            ]
    title = state.kind.best_scale_title
    if state.kind.fixed_count:
        title += f", at the median firm's {state.kind.fixed_name}"
    return Table(title, header, rows, "l" + "r" * (len(header) - 1))


def _edges(result: Results) -> list[str]:
    """Why the fit itself has no peak among the observed sizes, if it has none."""
    state = result._state
    mixes = state.support.mixes
    values, inside = peak_values(state, reference_points(state, mixes), "mpss")
    count = mixes[:, state.kind.ray].shape[1]
    edges = moved_on_ray(mixes, values[:, :count] / state.scales.inputs[:count])
    scales = elasticities_at(state, reference_points(state, edges[~inside]))[:, -1]
    places = [
        words
        for sign, words in [(1, "beyond the upper"), (-1, "below the lower")]
        if (sign * (scales - 1) > 1e-6).any()
    ]
    rays = "On some rays the" if inside.any() else "The"
    return [f"{rays} {state.kind.at_best_scale} at or {place} edge of the data." for place in places]


def _three(value: float) -> str:
    return figure(float(f"{value:.3g}"))


def _bounds(peak: pd.DataFrame, names: list[str], explained: int) -> list[str]:
    """The bound that an open interval has, in the first column and in the one that is `explained`."""
    rows = peak.iloc[[0, explained]]
    for words, ends in {"above": rows["lower"], "below": rows["upper"]}.items():
        if 0 < ends.iloc[0] < np.inf:
            return [f"{name} {words} {_three(end)}" for name, end in zip(names, ends, strict=True)]
    return ["any size"]
