"""The tables that the report has beyond the summary, each where it applies."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, islice
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, holding_warnings
from .._limits import FIRMS_IN_A_FIGURE
from .._results.shape_test import ShapeTestResults
from .._results.tables import Table, decimals
from .._views.outline import Outline
from ..panel import melitz_polanec, olley_pakes

Noted = tuple[Table, list[str]]


def further_tables(result: Any, tests: list[ShapeTestResults]) -> Iterator[Noted]:
    """What is said in making a table goes below it."""
    if tests:
        rows = [[t.null_hypothesis, f"{t.statistic:.2f}", f"{t.pvalue:.3f}", str(t.reps), str(t.failed)] for t in tests]
        yield Table("Tests", ["Null hypothesis", "Statistic", "P-value", "Draws", "Failed"], rows, "lrrrr"), []
    for make in (_substitution, _efficiency, _aggregate):
        try:
            with holding_warnings() as said:
                found = make(result)
        except InputError:
            continue
        if found is not None:
            yield found[0], found[1] + list(dict.fromkeys(f"Warning: {message}" for message, _ in said))


def _substitution(result: Any) -> Noted | None:
    median = Outline(result).median_firm
    names = [] if Outline(result).cost else result.exog_names
    rows = []
    for pair in islice(combinations(names, 2), 10):
        found = result.conf_int("substitution", median, inputs=pair).iloc[0]
        values = ("over 100" if value > 100 else decimals(value, 2) for value in found[["estimate", "lower", "upper"]])
        rows.append([" and ".join(pair), *values])
    table = Table("Elasticity of substitution at the median firm", ["", "estimate", "[0.025", "0.975]"], rows, "lrrr")
    return (
        (table, ["It is 1 for a Cobb-Douglas, and 0 for inputs that are used in fixed proportions."]) if rows else None
    )


def _efficiency(result: Any) -> Noted | None:
    """Only if the residuals clearly show inefficiency. A frontier's summary has it already."""
    if Outline(result).target or result.test_inefficiency().pvalue > 0.05:
        return None
    with holding_warnings() as said:
        found = result.efficiency().attrs
    labels = {"mean": "Mean efficiency", "scale": "Scale of inefficiency"}
    rows = [[label, decimals(found[key]), decimals(found[f"{key}_se"])] for key, label in labels.items()]
    notes = [
        "These come from a stochastic frontier of the same model.",
        *(f"Warning: {message}" for message, _ in said),
    ]
    return Table(
        "Cost efficiency" if Outline(result).cost else "Technical efficiency", ["", "estimate", "std err"], rows, "lrr"
    ), notes


def _aggregate(result: Any) -> Noted | None:
    data = Outline(result).rows
    if data.time is None or not 2 <= data.time.nunique() <= 60:
        return None
    tfp = result.tfp().to_numpy()
    columns = {"tfp": np.log(np.where(tfp > 0, tfp, np.nan)), "size": np.maximum(data.y, 0) * data.weights}
    rows = pd.DataFrame(columns | {"year": data.time, "firm": data.groups})
    table = olley_pakes(rows, "tfp", "size")
    note = (
        f"Log productivity, with the effects of the period, weighted by {Outline(result).explained}. It is the mean "
        "plus the covariance of size and productivity (Olley and Pakes)."
    )
    if data.groups is not None and not rows.duplicated(["firm", "year"]).any():
        table = table.join(melitz_polanec(rows, "tfp", "size")[["survivors", "entrants", "exiters"]])
        note += " Its change is the sum of the last three (Melitz and Polanec)."
    if (firms := Outline(result).private) is not None:
        table = _of_several_firms(table, rows.assign(firm=firms))
        note += f" Figures that rest on fewer than {FIRMS_IN_A_FIGURE} firms are left out."
    cells = [[str(period), *("" if np.isnan(v) else decimals(v) for v in row)] for period, row in table.iterrows()]
    return Table("Aggregate productivity", ["", *table], cells, "l" + "r" * table.shape[1]), [note]


def _of_several_firms(table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Without the periods that have few firms, and without the parts of a change in which few enter or leave."""
    present = rows.dropna().groupby("year", observed=True).firm.agg(set).reindex(table.index)
    # A period whose label is not among the rows' cannot be checked, and so is left out.
    present = [firms if isinstance(firms, set) else set() for firms in present]
    table = table.copy()
    for row, (earlier, later) in enumerate(zip([set[int](), *present], present, strict=False)):
        if any(0 < len(firms) < FIRMS_IN_A_FIGURE for firms in (later - earlier, earlier - later, earlier & later)):
            table.iloc[row, table.columns.isin(["survivors", "entrants", "exiters"])] = np.nan
    return table[[len(firms) >= FIRMS_IN_A_FIGURE for firms in present]]
