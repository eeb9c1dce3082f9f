"""The options of a frontier or a quantile, and what must be true of the data for them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array
from .._errors import InputError
from .checks import check_finite, firm_effects
from .coding import Coded, build_controls
from .columns import column_or_values, has_column, listed_values
from .controls import Evaluated
from .expressions import Expression, Scope
from .formula import Terms, further_terms, take_rows
from .lags import Lagger
from .redundancy import without_redundancy

# With fewer rows than this for each coefficient of the controls, noise is taken for smaller than it is.
_ROWS_PER_EFFECT = 15


def with_determinants(terms: Terms, given: Any, rows: Lagger, in_subset: Any) -> Terms:
    """`given` is the right side of a formula, a list of terms or columns, or values. `in_subset` reads values."""
    if given is None:
        return terms
    found: list[list[str]] = []
    factors = dict(terms.factors)
    for number_, item in enumerate(listed_values("determinants", given), 1):
        if isinstance(item, str) and not has_column(rows.frame, item):
            more, evaluated = further_terms(item, rows, "determinants", Scope())
        else:
            values = column_or_values(rows.chosen, item, "determinants") if isinstance(item, str) else in_subset(item)
            name = str(values.name or f"determinant {number_}")
            more, evaluated = [[name]], {name: Evaluated(Expression.of_column(name), values.to_frame())}
        # A column may be a control and a determinant both, and values may bear the name of another column.
        found += [[f" {code}" for code in term] for term in more]
        factors |= {f" {code}": item for code, item in evaluated.items()}
    if not found:
        raise InputError("determinants= names no term. Write it as in determinants='age + C(region)', or leave it out.")
    return replace(terms, factors=factors, determinants=found)


def coded_determinants(terms: Terms, keep: Array, weights: Array, index: pd.Index) -> tuple[tuple[str, ...], Array]:
    """Their names, and a column for each."""
    used = {code: take_rows(terms.factors[code], keep) for term in terms.determinants for code in term}
    coded = build_controls(list(terms.determinants), used, weights)
    if coded.absorbed is not None or coded.matrix.shape[1] > _limits.DETERMINANTS:
        raise InputError(f"The determinants need over {_limits.DETERMINANTS} columns. Merge levels or drop terms.")
    for name, values in zip(coded.controls.names, coded.matrix.T, strict=True):
        check_finite(values, f"The determinant {name.strip()!r}", index)
    try:
        coded = without_redundancy(coded)[0]
    except InputError as error:
        raise InputError(str(error).replace("control ' ", "control '").replace("control", "determinant")) from None
    if not coded.controls.names:
        raise InputError("The determinants are the same in every row. Check the columns, or leave them out.")
    return tuple(name.strip().replace(": ", ":") for name in coded.controls.names), coded.matrix


def check_effects(asked: str, coded: Coded, groups: Array | None) -> list[str]:
    """Refuse effects that the model cannot estimate, and say if there are many."""
    if groups is not None and (name := firm_effects(coded.categorical, groups)):
        instead = " and pass permanent=True" if asked == "frontier" else ""
        raise InputError(
            f"{name} gives firms effects of their own, which {asked}= cannot estimate from so few rows each. Drop the "
            f"term, keep groups={instead}."
        )
    if coded.absorbed is not None:
        raise InputError(
            f"{asked}= takes at most {_limits.CONTROL_COLUMNS} columns of controls and absorbs none, but "
            f"{coded.controls.absorbed[0].name} would be absorbed. Merge its levels, or fit each group with fit_by."
        )
    rows, columns = coded.matrix.shape
    if columns > 5 and rows < _ROWS_PER_EFFECT * columns:
        return [
            f"The controls have {columns} coefficients for {rows:,} rows, which biases a {asked}. If they are firm "
            "effects, they also take up all lasting inefficiency. Merge levels, or drop terms."
        ]
    return []


def why_not_permanent(groups: Array | None, weights: Array) -> str | None:
    """Why these rows cannot be fitted with time-invariant inefficiency, if they cannot."""
    if groups is None or (counts := np.bincount(groups)).max() == 1:
        return "permanent=True needs firms with several rows, but each has one. Leave it out."
    if not np.allclose(weights, (np.bincount(groups, weights) / counts)[groups], rtol=1e-6, atol=0):
        return (
            "With permanent=True a firm's rows enter the likelihood together, so they need one weight. Give each "
            "firm its mean weight, as in weights=data.groupby('firm').w.transform('mean')."
        )
    return None
