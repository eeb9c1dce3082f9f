"""The options of a frontier or a quantile, and what must be true of the data for them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array
from .._errors import InputError
from .._estimation.sample import Frontier
from .arguments import choice, is_given, number
from .checks import check_finite, firm_effects
from .coding import Coded, build_controls
from .columns import column_or_values, has_column, listed_values
from .controls import Evaluated
from .expressions import Expression, Scope
from .formula import Terms, further_terms, take_rows
from .lags import Lagger
from .redundancy import without_redundancy

FRONTIER_DEFAULTS: dict[str, Any] = {"frontier": False, "determinants": None, "quantile": None}
DISTRIBUTIONS = ("half_normal", "exponential", "truncated_normal")
# With fewer rows than this for each coefficient of the controls, noise is taken for smaller than it is.
_ROWS_PER_EFFECT = 15


def asked_of(options: dict[str, Any]) -> str | None:
    """ "frontier" or "quantile", if the options ask for one."""
    return "frontier" if is_given(options["frontier"]) else None if options["quantile"] is None else "quantile"


def checked_target(options: dict[str, Any]) -> dict[str, Any]:
    """The options, with a frontier's distribution by name."""
    given = options["frontier"]
    if given is not None and not isinstance(given, bool | np.bool_):
        choice("frontier", given, DISTRIBUTIONS)
    if options["determinants"] is not None and not is_given(given):
        raise InputError("determinants= are those of inefficiency. Add frontier=True, or put controls after '|'.")
    if (asked := asked_of(options)) is None:
        return options | {"frontier": False}
    if asked == "frontier" and options["quantile"] is not None:
        raise InputError(
            "frontier= and quantile= are different models. Fit each, and set them side by side in compare."
        )
    for name in ("proxy", "shares", "dynamic"):
        if is_given(options[name]):
            raise InputError(
                f"{asked}= takes inputs as exogenous, and axprod has no valid method that joins it with {name}=. Drop "
                "one. A corrected fit gives each firm's productivity()."
            )
    for name, allowed in {"loss": (None, "log"), "variance": (None,)}.items():
        if options[name] not in allowed:
            raise InputError(
                f"{asked}= has its own loss, in logs, so it has no use for {name}={options[name]!r}. Drop it."
            )
    if asked == "quantile":
        if np.ndim(options["quantile"]):
            raise InputError("quantile= takes one number. For several, fit each and pass the fits to axprod.compare.")
        return options | {"frontier": False, "quantile": number("quantile", options["quantile"], high=1.0)}
    if is_given(options["permanent"]) and options["groups"] is None:
        raise InputError("permanent=True lets a firm keep its inefficiency. Pass groups=, the firm.")
    return options | {"frontier": given if isinstance(given, str) else DISTRIBUTIONS[0]}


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


def frontier_of(
    options: dict[str, Any], names: tuple[str, ...], groups: Array | None, weights: Array
) -> Frontier | None:
    if not options["frontier"]:
        return None
    if options["permanent"] and (reason := why_not_permanent(groups, weights)):
        raise InputError(reason)
    return Frontier(options["frontier"], bool(options["permanent"]), names)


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
