"""The columns of what firms spend and earn, and what must be true of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError
from .._options import choice
from .._spec import ExpenditureOptions
from .columns import check_finite, first_rows, numbers
from .suspicions import code_message, likely_code, named_like_logs

# An input's typical cost over revenue lies between these. A column in thousands of the other's unit falls outside them.
_PLAUSIBLE = (0.0012, 2.0)
# All the expenditures together are typically at least this share of revenue.
_LEAST_TOTAL = 0.015
# Across firms, an amount of money varies at least this share as much as the output does, both in logs.
_LEAST_SPREAD = 0.35


def source_key(name: str) -> str:
    """The key under which the column of an input's expenditure is recorded."""
    return f"expenditures[{name!r}]"


def expenditure_sources(options: ExpenditureOptions, names: list[str]) -> tuple[tuple[int, ...], dict[str, Any]]:
    """The positions of the inputs with expenditures; and the column or the values of each, and last of revenue."""
    if options.expenditures is None:
        return (), {}
    given = {names.index(choice("expenditures", name, names)): item for name, item in options.expenditures.items()}
    priced = tuple(sorted(given))
    return priced, {source_key(names[k]): given[k] for k in priced} | {"revenue": options.revenue}


@dataclass(frozen=True)
class Accounts:
    """The `labels` by which messages name the expenditures and then revenue, and a column of `values` for each."""

    labels: list[str]
    values: Array

    @classmethod
    def of(cls, columns: dict[str, pd.Series], kept: Array, index: pd.Index) -> Accounts:
        """Of the rows that are `kept`, which have this `index`."""
        labels = [key if values.name is None else repr(values.name) for key, values in columns.items()]
        values = np.column_stack([numbers(item, str(item.name or key))[kept] for key, item in columns.items()])
        for label, column in zip(labels, values.T, strict=True):
            check_finite(column, f"The column {label}", index)
            if np.median(column) <= 0:
                raise InputError(
                    f"{label} is zero or negative in most rows. It must be an amount of money, in levels, and with "
                    "costs as positive numbers."
                )
        for label, column in zip(labels[:-1], values.T, strict=False):
            if (column < 0).any():
                raise InputError(
                    f"The expenditure {label} is negative in {first_rows(index, column < 0)}. It must be what the "
                    "input cost, in levels. Undo any logarithm, or set those values to NaN."
                )
        return cls(labels, values)

    @property
    def over_revenue(self) -> Array:
        """Zero in a row without revenue, which then has no logarithm."""
        revenue = self.values[:, -1:]
        return self.values[:, :-1] / np.where(revenue > 0, revenue, np.inf)

    def suspicions(self, output: Array) -> Iterator[str]:
        for label, column in zip(self.labels, self.values.T, strict=True):
            if found := likely_code(pd.Series(column)):
                yield code_message(label.strip("'"), *found)
        size = _spread(output)
        logged = [
            label
            for label, column in zip(self.labels, self.values.T, strict=True)
            if named_like_logs(label, column) or (size > 0.5 and _spread(column) < _LEAST_SPREAD * size)
        ]
        if logged:
            yield (
                f"{' and '.join(logged)} seem{'s' * (len(logged) == 1)} to be in logs, or to be a share or a price. "
                "Expenditures and revenue are amounts of money in levels, which grow with the size of the firm."
            )
            return
        typical = np.median(self.over_revenue, axis=0)
        wrong = (typical < _PLAUSIBLE[0]) | (typical > _PLAUSIBLE[1]) | (typical.sum() < _LEAST_TOTAL)
        for label, ratio in zip(np.array(self.labels[:-1])[wrong], typical[wrong], strict=True):
            yield (
                f"The expenditure {label} is typically {ratio:.2g} times the revenue {self.labels[-1]}, so the two "
                "seem to be in different units. Give them in the same money."
            )


def _spread(values: Array) -> float:
    """The distance in logs between the quartiles of the positive values."""
    return float(np.diff(np.log(np.quantile(values[values > 0], [0.25, 0.75])))[0])
