"""Controls: patsy chooses their coding once, and plain arrays apply it from then on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .. import _limits
from .._arrays import Array
from .._errors import InputError, suggestion
from .columns import Label, factorize, is_numeric, looks_numeric, numbers, plain
from .expressions import Expression


@dataclass(frozen=True)
class Factor:
    """A categorical factor has `levels`. `reference` is its commonest level's position, or its columns' means."""

    expression: Expression
    levels: tuple[Label, ...] | None
    reference: Array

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
            if value not in position:
                raise InputError(
                    f"{name} has the category {value!r}, which was not seen at fitting, so its effect is unknown. "
                    f"{suggestion(None, self.levels)}"
                )
        return np.array([*(position[plain(value)] for value in distinct), np.nan])[codes][:, None]


@dataclass(frozen=True)
class Block:
    """Columns that are products of factors, by position; each categorical one has a contrast matrix."""

    factors: tuple[int, ...]
    contrasts: tuple[Array | None, ...]


@dataclass(frozen=True)
class Controls:
    factors: tuple[Factor, ...] = ()
    blocks: tuple[Block, ...] = ()
    names: tuple[str, ...] = ()

    def matrix(self, encoded: list[Array], rows: int) -> Array:
        """The design matrix, without an intercept, from each factor's encoding. Incomplete rows are NaN."""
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
        return np.hstack(parts)

    @property
    def reference(self) -> Array:
        return self.matrix([factor.reference[None] for factor in self.factors], 1)[0]

    @property
    def reference_values(self) -> dict[str, Any]:
        """The reference as a user would write it."""
        values: dict[str, Any] = {}
        for factor in self.factors:
            expression, numeric = factor.expression, factor.reference.tolist()
            name = expression.variables[0] if expression.is_column else expression.name
            values[name] = (
                factor.levels[int(numeric[0])] if factor.levels else numeric[0] if len(numeric) == 1 else "mean"
            )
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


def _describe(item: Evaluated, weights: Array) -> tuple[Factor, Any]:
    """A factor, and a stand-in row from which patsy learns the same about it."""
    name, (contrast, given) = item.expression.name, item.coding or (None, None)
    if not item.categorical:
        blank = Factor(item.expression, None, np.zeros(item.table.shape[1]))
        mean = np.average(blank.encode(item.table), 0, weights)
        return Factor(item.expression, None, mean), mean[None] if len(mean) > 1 else mean
    codes, distinct = factorize(item.table.iloc[:, 0])
    if len(distinct) > _limits.CONTROL_COLUMNS + 1:
        raise InputError(
            f"The control {name!r} has {len(distinct):,} levels, and the limit is {_limits.CONTROL_COLUMNS} control "
            "columns in all. Merge levels. If it identifies the firm, pass it as groups= instead."
        )
    found = [plain(value) for value in distinct]
    levels = found if given is None else [level for level in map(plain, given) if level in found]
    if len(set(levels)) < len(found):
        raise InputError(f"The levels of {name!r} must list each of its values once: {found}.")
    commonest = found[int(np.argmax(np.round(np.bincount(codes, weights / weights.sum()), 12)))]
    factor = Factor(item.expression, tuple(levels), np.array([levels.index(commonest)], float))
    return factor, patsy.builtins.C(np.array(levels[:1], object), contrast, levels)


def build_controls(terms: list[list[str]], items: dict[str, Evaluated], weights: Array) -> tuple[Controls, Array]:
    """The coding of the control `terms`, whose factors are keys of `items`, and its matrix on their rows."""
    if not terms:
        return Controls(), np.empty((len(weights), 0))
    names = list(dict.fromkeys(name for term in terms for name in term))
    factors, stand_ins = zip(*(_describe(items[name], weights) for name in names), strict=True)
    widths = {name: len(factor.levels or factor.reference) for name, factor in zip(names, factors, strict=True)}
    _check_size(
        max(int(np.prod([max(widths[name] - 1, 1) for name in term], dtype=float)) for term in terms), len(weights)
    )
    description = [patsy.INTERCEPT, *(patsy.Term([patsy.LookupFactor(name) for name in term]) for term in terms)]
    try:
        (design,) = patsy.design_matrix_builders(
            [description], lambda: iter([dict(zip(names, stand_ins, strict=True))]), patsy.EvalEnvironment([])
        )
    except patsy.PatsyError as error:
        raise InputError(f"The controls could not be coded: {error.message}") from None
    _check_size(len(design.column_names) - 1, len(weights))
    blocks = [
        Block(
            tuple(names.index(factor.name()) for factor in part.factors),
            tuple(part.contrast_matrices[f].matrix if f in part.contrast_matrices else None for f in part.factors),
        )
        for parts in design.term_codings.values()
        for part in parts
        if part.factors
    ]
    controls = Controls(factors, tuple(blocks), tuple(design.column_names[1:]))
    encoded = [factor.encode(items[name].table) for name, factor in zip(names, factors, strict=True)]
    return controls, controls.matrix(encoded, len(weights))


def _check_size(columns: int, rows: int) -> None:
    if columns > _limits.CONTROL_COLUMNS or columns * rows > _limits.CONTROL_VALUES:
        raise InputError(
            f"The controls need {columns:,} columns or more on {rows:,} rows. The limits are {_limits.CONTROL_COLUMNS} "
            f"columns and {_limits.CONTROL_VALUES:,} values. Merge levels or drop interactions."
        )
