"""Controls as they were coded at fitting, which plain arrays apply to any rows.

Categorical terms with too many categories to code are absorbed: each row only carries its category's number.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, in_chunks
from .._errors import InputError, suggestion
from .columns import Label, factorize, is_numeric, looks_numeric, numbers, plain
from .expressions import Expression


@dataclass(frozen=True)
class Factor:
    """A categorical factor has `levels`. `reference` is its commonest level's position, or its columns' means.

    A factor that is only in absorbed terms has the reference -1, which stands for the average effect. If it is
    `optional`, points get that effect when they lack the factor or have a level that it does not list. A `timed` factor
    is a function of the period.
    """

    expression: Expression
    levels: tuple[Label, ...] | None
    reference: Array
    timed: bool = False
    optional: bool = False

    def encode(self, table: pd.DataFrame) -> Array:
        """Level positions in one column, or the numbers themselves; NaN where missing."""
        name = self.expression.name
        if self.levels is None:
            values = np.column_stack([numbers(part, name) for _, part in table.items()])
            if np.isinf(values).any():
                raise InputError(f"The control {name!r} has infinite values. Remove those rows or set them to NaN.")
            if values.shape[1] != len(self.reference):
                raise InputError(f"The control {name!r} needs {len(self.reference)} columns, not {values.shape[1]}.")
            return values
        codes, distinct = factorize(table.iloc[:, 0])
        position = {level: k for k, level in enumerate(self.levels)}
        for value in map(plain, distinct):
            if value not in position and not self.optional:
                raise InputError(
                    f"{name} has the category {value!r}, which was not seen at fitting, so its effect is unknown. "
                    f"{suggestion(None, self.levels[:13])}"
                )
        return np.array([*(position.get(plain(value), -1) for value in distinct), np.nan])[codes][:, None]


@dataclass(frozen=True)
class Block:
    """Columns that are products of factors, by position; each categorical one has a contrast matrix."""

    factors: tuple[int, ...]
    contrasts: tuple[Array | None, ...]


@dataclass(frozen=True)
class Absorbed:
    """A term of categorical factors, by position. `keys` has a row of level positions for each cell seen.

    Each cell is a category, unless `merged` gives the categories, as when firms' years end on different dates.
    """

    name: str
    factors: tuple[int, ...]
    keys: Array
    merged: Array | None = None

    @property
    def count(self) -> int:
        """Of the categories."""
        return len(self.keys) if self.merged is None else int(self.merged.max()) + 1

    def of_cells(self, values: Array) -> Array:
        """Values of the categories as those of the cells."""
        return values if self.merged is None else values[self.merged]

    def codes(self, encoded: list[Array], factors: tuple[Factor, ...]) -> Array:
        """Each row's category: -1 where a factor is at the average, and NaN where one is missing."""
        levels = np.hstack([encoded[position] for position in self.factors])
        known = (levels >= 0).all(axis=1)
        codes = np.where(np.isnan(levels).any(axis=1), np.nan, -1.0)
        wanted = pd.MultiIndex.from_arrays(levels[known].astype(int).T)
        found = pd.MultiIndex.from_arrays(self.keys.T).get_indexer(wanted)
        codes[known] = np.where(found < 0, -1, self.of_cells(np.arange(self.count))[found])
        if (found < 0).any() and not all(factors[k].optional for k in self.factors):
            unseen = replace(self, keys=levels[known][found < 0][:1].astype(int)).labels(factors)[0]
            raise InputError(
                f"{self.name} has the category {unseen!r}, which was not seen at fitting, so its effect is unknown."
            )
        return codes

    def labels(self, factors: tuple[Factor, ...]) -> pd.Index:
        pairs = zip(self.factors, self.keys.T, strict=True)
        parts = [pd.Index(factors[position].levels)[levels] for position, levels in pairs]
        return parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)


@dataclass(frozen=True)
class Controls:
    """`dropped` are the positions, among all the blocks' columns, of the redundant ones. They have no `names`."""

    factors: tuple[Factor, ...] = ()
    blocks: tuple[Block, ...] = ()
    names: tuple[str, ...] = ()
    absorbed: tuple[Absorbed, ...] = ()
    dropped: tuple[int, ...] = ()

    def categories(self, encoded: list[Array], rows: int) -> Array:
        """A column of codes for each absorbed term."""
        return np.column_stack([np.empty((rows, 0)), *(term.codes(encoded, self.factors) for term in self.absorbed)])

    def matrix(self, encoded: list[Array], rows: int) -> Array:
        """The design matrix, without an intercept, from each factor's encoding. Incomplete rows are NaN."""
        return in_chunks(lambda some: self._rows([values[some] for values in encoded], len(some)), np.arange(rows))

    def _rows(self, encoded: list[Array], rows: int) -> Array:
        parts = [np.empty((rows, 0))]
        for block in self.blocks:
            product = np.ones((rows, 1))
            for position, contrast in zip(block.factors, block.contrasts, strict=True):
                values = encoded[position]
                if contrast is not None:
                    values = contrast[np.nan_to_num(values[:, 0]).astype(int)] + 0 * values
                # The first factor varies fastest, as in patsy's names.
                product = (values[:, :, None] * product[:, None]).reshape(rows, values.shape[1] * product.shape[1])
            parts.append(product)
        matrix = np.hstack(parts)
        return np.delete(matrix, self.dropped, axis=1) if self.dropped else matrix

    @property
    def terms(self) -> list[Block | Absorbed]:
        return [*self.blocks, *self.absorbed]

    def term_name(self, term: Block | Absorbed) -> str:
        return ":".join(self.factors[k].expression.name for k in term.factors)

    def width(self, block: Block) -> int:
        pairs = zip(block.factors, block.contrasts, strict=True)
        return math.prod(len(self.factors[k].reference) if coding is None else coding.shape[1] for k, coding in pairs)

    @property
    def owners(self) -> Array:
        """For each column of the matrix, the position of its block."""
        owners = np.repeat(np.arange(len(self.blocks)), np.array(list(map(self.width, self.blocks)), int))
        return np.delete(owners, np.array(self.dropped, int))

    @property
    def reference(self) -> Array:
        return self.matrix([factor.reference[None] for factor in self.factors], 1)[0]

    @property
    def reference_values(self) -> dict[str, Any]:
        """The reference as a user would write it."""
        values: dict[str, Any] = {}
        for factor in self.factors:
            expression = factor.expression
            numeric = factor.reference.tolist()
            name = expression.variables[0] if expression.is_column else expression.name
            if factor.levels:
                values[name] = "average" if numeric[0] < 0 else factor.levels[int(numeric[0])]
            else:
                values[name] = numeric[0] if len(numeric) == 1 else "mean"
        return values


@dataclass(frozen=True)
class Evaluated:
    """A factor on the estimation data, with the contrast and levels of a C() around it."""

    expression: Expression
    table: pd.DataFrame
    coding: tuple[Any, Any] | None = None

    @property
    def categorical(self) -> bool:
        first = self.table.iloc[:, 0]
        return self.coding is not None or not (is_numeric(first) or looks_numeric(first))
