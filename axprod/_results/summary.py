"""The summary: how the fit was made, and the economics that a reader should take from it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._economics.support import MIX_PERCENTILES, SIZE_PERCENTILES
from . import describe
from .bootstrap import BootstrapResults
from .describe import figure
from .diagnostics import Diagnostics
from .tables import Table, render


def summarize(result: Any, bootstrap: BootstrapResults | None, alpha: float) -> Any:
    state = result._state
    tables = [describe.overview(state)]
    if state.settings.benchmark is None:
        tables += [_elasticities(result, bootstrap, alpha), _scale(result, bootstrap, alpha)]
    if len(result.params):
        tables.append(_params(result, bootstrap, alpha))
    if state.diagnosis is not None:
        tables += Diagnostics(state)._tables()
    notes = describe.notes(state)
    if bootstrap is not None:
        notes.append(f"(Standard errors) and [{100 * (1 - alpha):g}% intervals]: {bootstrap._description}.")
    return render(tables, notes)


def _decimals(value: float) -> str:
    return "undefined" if np.isnan(value) else f"{value:.3f}"


def _uncertainty(row: pd.Series, show: Any) -> list[str]:
    return [f"({show(row.se)})", f"[{show(row.lower)}, {show(row.upper)}]"]


def _elasticities(result: Any, bootstrap: BootstrapResults | None, alpha: float) -> Table:
    state, names = result._state, result.exog_names
    points = result._reference_points(state.support.firms)
    rows = [[name, *map(figure, x)] for name, x in zip(names, (points.x * state.scales.inputs).T, strict=True)]
    rows.append([f"Fitted {result.endog_names}", *map(figure, result._output(points))])
    intervals = None if bootstrap is None else bootstrap._intervals("elasticities", points, alpha)[0]
    for name, values in zip([*names, "scale"], result._elasticities(points).T, strict=True):
        rows.append([f"Elasticity of {name}", *map(_decimals, values)])
        if intervals is not None:
            cells = [_uncertainty(row, _decimals) for _, row in intervals.xs(name, level=-1).iterrows()]
            rows += [["", *line] for line in zip(*cells, strict=True)]
    sizes = zip(("Small", "Median", "Large"), SIZE_PERCENTILES, strict=True)
    return Table("Elasticities by firm size", ["", *(f"{size} (p{p})" for size, p in sizes)], rows, "lrrr")


def _scale(result: Any, bootstrap: BootstrapResults | None, alpha: float) -> Table:
    state, names = result._state, result.exog_names
    points = result._reference_points(state.support.mixes)
    labels = ["Typical", *(f"{name}-intensive" for name in names)]
    if len(names) == 2:
        mixes = zip(points.x * state.scales.inputs, MIX_PERCENTILES, strict=True)
        labels = [f"{describe.mix_text(names, x)} (p{p})" for x, p in mixes]
    header = ["Input mix" * (len(names) > 1), *names, result.endog_names]
    peaks = result.mpss(points)
    if bootstrap is not None:
        intervals, open_ended = bootstrap._intervals("mpss", points, alpha)
    rows = []
    for k, peak in peaks.iterrows():
        if not peak["interior"]:
            rows.append([labels[k], _edge(result, peak), *[""] * len(names)])
            continue
        rows.append([labels[k], *(figure(float(value)) for value in peak.iloc[:-1])])
        if bootstrap is not None:
            errors, ends = zip(*(_uncertainty(row, figure) for _, row in intervals.loc[k].iterrows()), strict=True)
            rows += [["", *errors], ["may pass the edge" * bool(open_ended[k]), *ends]]
    return Table("Most productive scale size", header, rows, "l" + "r" * (len(names) + 1))


def _edge(result: Any, peak: pd.Series) -> str:
    """Why a ray has no peak among the observed sizes."""
    x = peak[result.exog_names].to_numpy(float)[None] / result._state.scales.inputs
    scale = result._elasticities(result._reference_points(x))[0, -1]
    if abs(scale - 1) < 1e-6:
        return "none: constant returns at the edge of the data"
    return f"at or {'beyond the upper' if scale > 1 else 'below the lower'} edge of the data"


def _params(result: Any, bootstrap: BootstrapResults | None, alpha: float) -> Table:
    header, table = ["", "coef"], result.params.to_frame()
    if bootstrap is not None:
        header += ["std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        table = bootstrap._intervals("params", None, alpha)[0]
    rows = [[name, *map(figure, values)] for name, values in zip(table.index, table.to_numpy(), strict=True)]
    return Table("Coefficients", header, rows, "l" + "r" * table.shape[1])
