"""The summary: a header, the coefficients, and the answer that the model is for. With `detail` it has the rest too."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from .._data.formula import Points
from .._economics.bounds import bounds_table
from .._economics.coefficients import law_table, rates_table
from .._economics.efficiency import determinants_table, scales_table
from .._economics.margins import average_estimates, average_table, elasticities_at
from .._economics.quantities import analytic_table
from .._economics.scale import in_upper_half, log_gain_columns, peak_values
from .._fit.intervals import COLUMNS, ENOUGH_GROUPS, thin_terms
from .._fit.points import reference_points, response_names, responses_at
from .._inference.confidence import Errors
from .._inference.efficiency import Inefficiency
from .._inference.linearised import FEW_FIRMS
from .._io import tables
from .._io.tables import Table, decimals, figure, held_text, render
from .._surface.support import MIX_PERCENTILES, SIZE_PERCENTILES
from .bootstrap import BootstrapResults
from .describe import notes_of, overview
from .diagnostics import Diagnostics

if TYPE_CHECKING:
    from .base import Results


# A term with more effects than this gets one line, without and with `detail`.
_MOST_EFFECTS = {False: 4, True: 12}
_SIZES = [f"{size} (p{p})" for size, p in zip(("Small", "Median", "Large"), SIZE_PERCENTILES, strict=True)]
_SCALES = {
    "mean efficiency": "Mean efficiency",
    "scale": "Inefficiency, sigma in logs",
    "location": "Inefficiency, mode over sigma",
    "noise": "Noise, std dev in logs",
}


class _Source:
    """Where the summary's intervals come from: draws, the linearised model, or nowhere."""

    def __init__(self, result: Results, bootstrap: BootstrapResults | None, alpha: float) -> None:
        self.result = result
        self.bootstrap = bootstrap
        self.alpha = alpha
        covariance = result._state.covariance
        deviations = None if bootstrap is None else bootstrap._deviations
        self.errors = None if covariance is None else result._state.errors(alpha, deviations)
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
        refits = self.errors.linearised.refits
        how += f", by a jackknife of {refits} refits" if refits else ", by linearisation"
        how += ", allowing for smoothing" * state.traits.axioms
        if self.bootstrap is not None:
            analytic = self.errors.deviations is None
            how = self.bootstrap._description + "; those of averages and peaks are analytic" * analytic
        units = state.counts.groups or state.counts.rows
        rough = f" With only {units} units they are rough." * (units < ENOUGH_GROUPS)
        robust = " The intervals are valid under weak identification, and the standard errors are not."
        if state.bounds is not None:
            robust = " The intervals hold anywhere within the bounds. The standard errors are those of the estimates."
        robust *= self.errors.region is not None
        return f"Standard errors and {100 * (1 - self.alpha):g}% intervals: {how}.{rough}{robust}"


def summarize(
    result: Results, bootstrap: BootstrapResults | None, alpha: float, observations: bool, detail: bool
) -> Any:
    state = result._state
    source = _Source(result, bootstrap, alpha)
    notes = notes_of(state, detail)
    if thin := thin_terms(state):
        notes.insert(len(state.notes), f"Warning: {thin}")
    found = [overview(state, detail)]
    if (inefficiency := state.inefficiency) is not None:
        found += _frontier(inefficiency, source)
        evidence = inefficiency.evidence
        notes.append(f"Test of no inefficiency: z = {evidence.statistic:.2f}, p = {evidence.pvalue:.3f}.")
    found.append(_coefficients(source, observations, detail))
    if state.settings.augmenting and source.errors is not None:
        rates = rates_table(state, source.errors)[COLUMNS]
        found.append(_listed("Growth in the effectiveness of inputs, per period", rates, source, figure))
    if state.traits.drivers:
        found.append(_listed("Law of motion of productivity", law_table(state, alpha), source, decimals))
    if state.diagnosis is not None:
        found += Diagnostics(state)._tables(alpha)[: None if detail else 1]
    if state.bounds is not None and source.errors is not None:
        found.append(_bounds(source, source.errors))
    has_another_answer = inefficiency is not None or state.traits.corrected
    if state.traits.axioms and state.settings.returns != "constant" and (detail or not has_another_answer):
        table, remarks = _best_scale(source, detail)
        found.append(table)
        notes += remarks
    # An older file without data has no average elasticities, so these take their place.
    if state.traits.axioms and (detail or np.isnan(state.mean_elasticities).all()):
        found += [_typical_firms(result), _elasticities(source), *_gains(source)]
    if state.traits.axioms and state.formula.controls.factors and (detail or not has_another_answer):
        held = held_text(state.formula.controls.reference_values)
        notes.append(f"Levels of {state.kind.explained} are at {held}.")
    return render(found, [*notes, source.note, *[tables.MORE] * (not detail)])


def _listed(title: str, table: pd.DataFrame, source: _Source, show: Any) -> Table:
    header = ["", "estimate", "std err", *source.ends]
    rows = [[name, *(show(value) for value in row)] for name, row in zip(table.index, table.to_numpy(), strict=True)]
    return Table(title, header, rows, "lrrrr")


def _bounds(source: _Source, errors: Errors) -> Table:
    state = source.result._state
    labels = [*(f"Elasticity of {name}" for name in state.formula.names), state.kind.returns, "Markup"]
    table = bounds_table(state, errors).drop(columns="estimate").to_numpy()
    rows = [
        [label, *("" if np.isnan(value) else decimals(value) for value in row)]
        for label, row in zip(labels, table, strict=True)
    ]
    return Table("Bounds from expenditures", ["", "lower bound", "upper bound", *source.ends], rows, "lrrrr")


def _frontier(found: Inefficiency, source: _Source) -> list[Table]:
    state = source.result._state
    assert state.settings.frontier is not None
    scales = scales_table(found, source.alpha)
    labels = {name: label for name, label in _SCALES.items() if name in scales.index}
    if state.settings.frontier.distribution == "exponential":
        labels["scale"] = "Inefficiency, mean in logs"
    listed = [_listed(state.kind.efficiency, scales.loc[list(labels)].rename(labels), source, decimals)]
    if len(found.determinants) and source.errors is not None:
        table = determinants_table(state, found, source.alpha)[COLUMNS]
        listed.append(_listed("Determinants of log inefficiency", table, source, _number))
    return listed


def _number(value: float) -> str:
    """Three decimals, or three digits where those would show too few or too many."""
    return "" if np.isnan(value) else decimals(value) if not value or 0.005 <= abs(value) < 1e4 else f"{value:.3g}"


def _coefficients(source: _Source, observations: bool, detail: bool) -> Table:
    """Average elasticities and the returns to scale, and then those `params` that are not among them."""
    result = source.result
    state = result._state
    names = state.formula.names
    errors = source.errors
    averages = average_estimates(state) if errors is None else average_table(state, None, None, errors, True)
    params = source.table("params", None)
    params = result.params.to_frame("estimate") if params is None else params
    first = params["estimate"].to_numpy()[: len(names)]
    if np.allclose(first, averages["estimate"].to_numpy()[:-1], rtol=1e-6, equal_nan=True):
        averages = pd.concat([params.iloc[: len(names)], averages.iloc[-1:]])
        params = params.iloc[len(names) :]
    averages.index = pd.Index([*(f"Elasticity of {name}" for name in names), state.kind.returns])
    table = pd.concat([averages, params]).reindex(columns=COLUMNS)
    rows = []
    for number, (label, (estimate, se, *ends)) in enumerate(zip(table.index, table.to_numpy(), strict=True)):
        # That the returns to scale are zero is no hypothesis of interest. Their interval shows whether they are one.
        # Nor is a t-test valid under weak identification.
        tested = errors is not None and errors.region is None and 0 < se < np.inf and number != len(names)
        t = estimate / se if tested else np.nan
        test = [f"{t:.2f}", f"{2 * stdtr(state.linearised.df, -abs(t)):.3f}"] if tested else ["", ""]
        rows.append([label, _number(estimate), _number(se), *test, *map(_number, ends)])
    title = "Average elasticities" + " and coefficients" * bool(len(params))
    header = ["", "coef", "std err", "t", "P>|t|", *source.ends]
    return _folded(Table(title, header, rows, "lrrrrrr"), result, observations, _MOST_EFFECTS[detail])


def _folded(table: Table, result: Results, observations: bool, most: int) -> Table:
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
        if len(own) > most:
            shown, words = own[:0], f"{len(own)} effects; see params"
        elif hidden.any():
            shown, words = own[~hidden], f"{hidden.sum()} of under {FEW_FIRMS} firms; see params"
        else:
            continue
        line = [f"{controls.term_name(block)}: {words}", *[""] * (len(table.aligns) - 1)]
        rows[start + own[0] : start + own[-1] + 1] = [*(rows[start + k] for k in shown), line]
    return replace(table, rows=rows)


def _span(row: Any, show: Any) -> str:
    return f"[{show(row.lower)}, {show(row.upper)}{']' if np.isfinite(row.upper) else ')'}"


def _explained(result: Results) -> list[str]:
    return names if len(names := response_names(result._state)) > 1 else [result.endog_names]


def _typical_firms(result: Results) -> Table:
    state = result._state
    points = reference_points(state, state.support.firms)
    given = zip(result.exog_names, (points.x * state.scales.inputs).T, strict=False)
    fitted = zip(_explained(result), responses_at(state, points).T, strict=True)
    rows = [[name, *map(figure, x)] for name, x in given] + [[f"Fitted {name}", *map(figure, y)] for name, y in fitted]
    return Table("Typical firms by size", ["", *_SIZES], rows, "lrrr")


def _elasticities(source: _Source) -> Table:
    state = source.result._state
    labels = [*(f"Elasticity of {name}" for name in state.formula.names), state.kind.returns]
    points = reference_points(state, state.support.firms)
    values = elasticities_at(state, points)
    intervals = None if np.isnan(values).any() else source.table("elasticities", points)
    rows = []
    for k, label in enumerate(labels):
        rows.append([label, *map(decimals, values[:, k])])
        if intervals is not None:
            own = list(intervals.iloc[k :: len(labels)].itertuples())
            rows += [["", *(f"({decimals(row.se)})" for row in own)], ["", *(_span(row, decimals) for row in own)]]
    return Table("Elasticities by firm size, with (std err) and [interval]", ["", *_SIZES], rows, "lrrr")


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


def _best_scale(source: _Source, detail: bool) -> tuple[Table, list[str]]:
    """The first column on the ray and what it explains, at the peak of each of some rays; and the notes on them."""
    state = source.result._state
    role = state.formula.roles[0]
    names = state.formula.named(role)
    mixes = state.support.mixes
    labels = ["Typical", *(f"{name}-intensive" for name in names)][: len(mixes)]
    if len(names) == 2:
        pairs = zip(mixes * state.scales.inputs, MIX_PERCENTILES, strict=True)
        labels = [f"{tables.mix_text(names, x)} (p{p})" for x, p in pairs]
    shown = slice(None, None, 2 if len(names) == 2 and not detail else 1)
    points = reference_points(state, mixes[shown])
    values, inside = peak_values(state, points, "mpss")
    intervals = source.table("mpss", points)
    columns = {0: names[0], len(names): _explained(source.result)[0]}
    edges = np.where(inside, "", np.where(in_upper_half(state, points, values), "largest", "smallest")).tolist()
    rows = []
    for k, label in enumerate(labels[shown]):
        rows.append([label + " *" * bool(edges[k])])
        for column in columns:
            span = "" if intervals is None else _span(intervals.loc[k].iloc[column], _three)
            rows[-1] += [_three(values[k, column]), span]
    level = f"{100 * (1 - source.alpha):g}% interval"
    header = [
        f"{role.capitalize()} mix" * (len(names) > 1),
        *(cell for name in columns.values() for cell in (name, level)),
    ]
    title = state.kind.best_scale_title
    title += f", at the median firm's {state.kind.fixed_name}" * bool(state.kind.fixed_count)
    places = " or ".join(dict.fromkeys(filter(None, edges)))
    notes = [f"* At the edge of the data: the {state.kind.at_best_scale} among the {places} firms, or beyond them."]
    return Table(title, header, rows, "lrrrr"), notes * bool(places)


def _three(value: float) -> str:
    return figure(float(f"{value:.3g}"))
