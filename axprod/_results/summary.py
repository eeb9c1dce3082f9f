"""The summary: how the fit was made, and the economics that a reader should take from it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._economics.support import MIX_PERCENTILES, SIZE_PERCENTILES
from .._frames.formula import Points
from .._inference.covariance import FEW_FIRMS
from .._inference.efficiency import Inefficiency
from .._inference.errors import Errors
from .._surface.sides import sized, with_sized
from . import describe
from .augmenting import rates_table
from .averages import average_table
from .bootstrap import BootstrapResults
from .describe import figure
from .diagnostics import Diagnostics
from .display import render
from .efficiency import determinants_table, scales_table
from .fit import params
from .intervals import COLUMNS, thin_terms
from .law_of_motion import law_table
from .margins import elasticities_at
from .peaks import peak_names, peak_values
from .points import reference_points, response_names, responses_at
from .quantities import local_table
from .result import Result
from .scale_efficiency import log_gain_columns
from .tables import Table, decimals

_MOST_EFFECTS = 12
_SIZES = [f"{size} (p{p})" for size, p in zip(("Small", "Median", "Large"), SIZE_PERCENTILES, strict=True)]


class _Source:
    """Where the summary's intervals come from: draws, the local model, or nowhere."""

    def __init__(self, result: Result, bootstrap: BootstrapResults | None, alpha: float) -> None:
        self.result = result
        self.bootstrap = bootstrap
        self.alpha = alpha
        covariance = result._state.covariance
        deviations = None if bootstrap is None else bootstrap._deviations
        self.errors = None if covariance is None else Errors(covariance.local, alpha, deviations)
        self.ends = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]

    def table(self, quantity: str, points: Points | None) -> pd.DataFrame | None:
        if self.bootstrap is not None and quantity != "mpss":
            return self.bootstrap._table(quantity, points, self.alpha)
        return None if self.errors is None else local_table(self.result, quantity, points, self.errors)

    @property
    def note(self) -> str:
        state = self.result._state
        if self.errors is None:
            return f"No standard errors: {'the file has no data' if state.observations is None else 'too few groups'}."
        unit = state.counts.sources.get("groups")
        how = "robust" if unit is None else f"clustered by {'group' if unit == 'array' else unit}"
        how += ", with allowance for smoothing" * state.traits.axioms
        if self.bootstrap is not None:
            how = self.bootstrap._description + "; those of averages and peaks are instant" * (
                self.errors.deviations is None
            )
        rough = f" With only {self.errors.local.df + 1:.0f} units they are rough." * (self.errors.local.df < 19)
        return f"(Standard errors) and [{100 * (1 - self.alpha):g}% intervals]: {how}.{rough}"


def summarize(result: Result, bootstrap: BootstrapResults | None, alpha: float, observations: bool) -> Any:
    state = result._state
    source = _Source(result, bootstrap, alpha)
    tables = [describe.overview(state)]
    notes = describe.notes(state)
    if source.errors is not None:
        tables.append(
            _listed("Average elasticities", average_table(state, None, None, source.errors, True), source, decimals)
        )
    if state.traits.axioms:
        tables += [_elasticities(source), *_gains(source), _scale(source)]
        notes += _edges(result)
    if len(params(result)):
        table = source.table("params", None)
        listed = _listed(
            "Coefficients", params(result).to_frame("estimate") if table is None else table, source, figure
        )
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


def _folded(table: Table, result: Result, observations: bool) -> Table:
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


def _explained(result: Result) -> list[str]:
    return response_names(result._state) if result._state.traits.several_outputs else [result.endog_names]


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
    gains = -np.expm1(-logs) if state.traits.cost else np.expm1(np.minimum(logs, 20))
    labels = ["At least", "Estimate, within the data"]
    rows = [[label, *(f"{gain:,.1%}" for gain in gains[:, k])] for label, k in zip(labels, (1, 0), strict=True)]
    what = "Fall in average cost" if state.traits.cost else "Gain in average product"
    return [Table(f"{what} from growing", ["", *_SIZES], rows, "lrrr")]


def _scale(source: _Source) -> Table:
    """A peak is a number only if its interval has both ends."""
    state = source.result._state
    role = state.formula.roles[0]
    names = state.formula.named(role)
    points = reference_points(state, state.support.mixes)
    labels = ["Typical", *(f"{name}-intensive" for name in names)]
    if len(names) == 2:
        mixes = zip(points.x * state.scales.inputs, MIX_PERCENTILES, strict=True)
        labels = [f"{describe.mix_text(names, x)} (p{p})" for x, p in mixes]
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
    title = "Minimum efficient scale" if state.traits.cost else "Most productive scale size"
    if state.sides is not None and state.sides.held:
        title += f", at the median firm's {'prices' if state.traits.cost else 'mix of outputs'}"
    return Table(title, header, rows, "l" + "r" * (len(header) - 1))


def _edges(result: Result) -> list[str]:
    """Why the fit itself has no peak among the observed sizes, if it has none."""
    state = result._state
    mixes = state.support.mixes
    values, inside = peak_values(state, reference_points(state, mixes), "mpss")
    count = sized(mixes, state.sides).shape[1]
    edges = with_sized(mixes, values[:, :count] / state.scales.inputs[:count])
    scales = elasticities_at(state, reference_points(state, edges[~inside]))[:, -1]
    sides = [
        words
        for sign, words in [(1, "beyond the upper"), (-1, "below the lower")]
        if (sign * (scales - 1) > 1e-6).any()
    ]
    rays = "On some rays the" if inside.any() else "The"
    turns = "fitted average cost is least" if state.traits.cost else "fit peaks"
    return [f"{rays} {turns} at or {side} edge of the data." for side in sides]


def _three(value: float) -> str:
    return figure(float(f"{value:.3g}"))


def _bounds(peak: pd.DataFrame, names: list[str], explained: int) -> list[str]:
    """The bound that an open interval has, in the first column and in the one that is `explained`."""
    rows = peak.iloc[[0, explained]]
    for words, ends in {"above": rows["lower"], "below": rows["upper"]}.items():
        if 0 < ends.iloc[0] < np.inf:
            return [f"{name} {words} {_three(end)}" for name, end in zip(names, ends, strict=True)]
    return ["any size"]
