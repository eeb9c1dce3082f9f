"""The prices and the cost shares of a cost function, and what must be true of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError
from .columns import column_or_values, first_rows, has_column, listed_values, numbers
from .controls import Evaluated
from .expressions import Expression
from .formula import Formula, Terms, check_terms, further_terms
from .lags import Lagger

# Published shares are rounded, or leave out a small item. They may miss one by this much on average, and in any row.
_USUALLY_OFF = 0.1
_EVER_OFF = 0.5
_ROUNDING = 0.02
OTHER_PRICES = "other prices"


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
    assert terms.sides is not None
    factors = terms.factors | {f"price {k}": item for k, item in enumerate(prices)}
    terms = replace(terms, inputs=terms.inputs + prices, factors=factors, sides=replace(terms.sides, held=len(prices)))
    check_terms(terms, rows.chosen)
    return terms


def share_sources(given: Any, terms: Terms) -> dict[str, Any]:
    """The column or the values of each share, by the name of its price."""
    if given is None:
        return {}
    assert terms.sides is not None
    prices = [item.expression.name for item in terms.inputs[terms.sides.factors]]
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
    assert formula.sides is not None
    columns = {price: numbers(values, str(values.name or "shares"))[keep] for price, values in given.items()}
    labels = {price: repr(values.name or f"shares[{price}]") for price, values in given.items()}
    for price, values in columns.items():
        if (outside := (values < 0) | (values > 1)).any():
            raise InputError(
                f"The share {labels[price]} is outside 0 to 1 in {first_rows(index, outside)}. Give each as a fraction "
                "of cost: divide percentages by 100, and spending by cost."
            )
    rest = np.maximum(1 - sum(columns.values()), 0)
    shares = np.column_stack([columns.get(item.name, rest) for item in formula.inputs[formula.sides.factors]])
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
