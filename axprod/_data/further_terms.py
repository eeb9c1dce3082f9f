"""The terms that options add to a formula: prices and cost shares, and the determinants of inefficiency."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array
from .._errors import InputError
from .._surface.kinds import Cost
from .columns import check_finite, column_or_values, firm_effects, first_rows, has_column, listed_values, numbers
from .controls import Coded, Evaluated, build_controls, without_redundancy
from .expressions import Expression, Scope
from .formula import Formula, Terms, check_terms, further_terms, take_rows
from .lags import Lagger

# Published shares are rounded, or leave out a small item. They may miss one by this much on average, and in any row.
_USUALLY_OFF = 0.1
_EVER_OFF = 0.5
_ROUNDING = 0.02
OTHER_PRICES = "other prices"

# With fewer rows than this for each coefficient of the controls, noise is taken for smaller than it is.
_ROWS_PER_EFFECT = 15


def with_prices(
    terms: Terms, given: Any, homogeneous: bool, rows: Lagger, in_subset: Callable[[Any], pd.Series]
) -> Terms:
    """`given` lists columns, terms or values. `in_subset` reads values.

    Unless cost is `homogeneous` in the given prices, one more price stands for all the others. It is always one, as is
    the price by which the rest were divided, and cost is homogeneous in them all.
    """
    prices: list[Evaluated] = []
    for number, item in enumerate(listed_values("prices", given), 1):
        if isinstance(item, str) and not has_column(rows.frame, item):
            if "lag(" in item:
                raise InputError("prices= takes no lag(). Compute it as a column, with axprod.panel.lag.")
            found, factors = further_terms(item, rows, "prices", terms.scope)
            if any(len(term) > 1 for term in found):
                raise InputError("prices= has no use for interactions. List the prices, and put arithmetic in I().")
            prices += [factors[term[0]] for term in found]
        else:
            values = column_or_values(rows.chosen, item, "prices") if isinstance(item, str) else in_subset(item)
            name = item if isinstance(item, str) else str(values.name or f"price{number}")
            prices.append(Evaluated(Expression.of_column(name), values.to_frame()))
    if not homogeneous:
        if not prices:
            raise InputError(
                "homogeneous=False is about the prices, but there are none. Pass prices=, or leave it out."
            )
        first = prices[0].expression
        constant = Expression(OTHER_PRICES, f"0 * ({first.code}) + 1", first.variables, first.rowwise)
        prices.append(Evaluated(constant, pd.DataFrame(1.0, prices[0].table.index, [0])))
    factors = terms.factors | {f"price {k}": item for k, item in enumerate(prices)}
    terms = replace(terms, inputs=terms.inputs + prices, factors=factors, kind=Cost(len(terms.inputs), len(prices)))
    check_terms(terms, rows.chosen)
    return terms


def share_sources(given: Any, terms: Terms) -> dict[str, Any]:
    """The column or the values of each share, by the name of its price."""
    if given is None:
        return {}
    prices = [item.expression.name for item in terms.inputs[terms.kind.factors]]
    if len(prices) < 2:
        raise InputError("shares= needs two or more prices=. Each share is that of one price's input.")
    if not isinstance(given, Mapping):
        listed = listed_values("shares", given)
        named = [name for name in prices if name != OTHER_PRICES]
        given = dict(zip(named, listed, strict=True)) if len(listed) == len(named) else {}
    if not {*given} <= {*prices} or len(given) < len(prices) - 1:
        raise InputError(
            f"shares must give the share of cost for each of the prices {prices}: as a list in that order, or as in "
            f"shares={{{prices[0]!r}: 'share', ...}}, which may leave out one."
        )
    return dict(given)


def checked_shares(
    given: dict[str, pd.Series], formula: Formula, keep: Array, index: pd.Index
) -> tuple[Array, list[str]]:
    """A column for each price, adding up to one; and what the user must be told."""
    columns = {price: numbers(values, str(values.name or "shares"))[keep] for price, values in given.items()}
    labels = {price: repr(values.name or f"shares[{price}]") for price, values in given.items()}
    for price, values in columns.items():
        if (outside := (values < 0) | (values > 1)).any():
            raise InputError(
                f"The share {labels[price]} is outside 0 to 1 in {first_rows(index, outside)}. Give each as a fraction "
                "of cost: divide percentages by 100, and spending by cost."
            )
    rest = np.maximum(1 - sum(columns.values()), 0)
    shares = np.column_stack([columns.get(item.name, rest) for item in formula.inputs[formula.kind.factors]])
    total = shares.sum(axis=1)
    off = np.abs(total - 1)
    names = ", ".join(labels.values())
    if off.mean() > _USUALLY_OFF or off.max() > _EVER_OFF:
        raise InputError(
            f"The shares {names} are far from adding up to one in {first_rows(index, off > _USUALLY_OFF)}: their sums "
            f"run from {total.min():.2f} to {total.max():.2f}. Add the price and the share of any input that is "
            "missing, or pass homogeneous=False, or make cost the spending on these inputs and divide the shares by "
            "their sum."
        )
    said = []
    if count := int(np.sum(off > _ROUNDING)):
        said.append(
            f"In {count:,} of {len(total):,} rows the shares {names} do not add up to one: they miss by over "
            f"{_ROUNDING}. Each was divided by its row's sum. Check that they cover all cost."
        )
    return shares / total[:, None], said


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
            "effects, they also take up all persistent inefficiency. Merge levels, or drop terms."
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
