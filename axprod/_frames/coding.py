"""Choose how the controls enter: coded by patsy, or absorbed if they are firm effects or too many to code."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .. import _limits
from .._arrays import Array
from .._errors import InputError
from .checks import are_firm_effects
from .columns import factorize, plain
from .controls import Absorbed, Block, Controls, Evaluated, Factor

_FIRM_NAME = re.compile(r"(?i)(firm|plant|company|farm|establishment|enterprise|utility)[\W_]?(id|no|name|code)?|id")


class _TooWideError(InputError):
    """The coded controls would pass a limit."""


@dataclass(frozen=True)
class Coded:
    """The controls on the estimation rows. `categorical` has the codes of each categorical term, absorbed or not.

    `levels` has a column for each factor, with each row's level, or with zeros if the factor is numeric.
    """

    controls: Controls
    matrix: Array
    absorbed: Array | None
    categorical: dict[str, Array]
    levels: Array | None


def _describe(item: Evaluated, weights: Array) -> tuple[Factor, Any]:
    """A factor, and a stand-in row from which patsy learns the same about it."""
    name = item.expression.name
    contrast, given = item.coding or (None, None)
    if not item.categorical:
        blank = Factor(item.expression, None, np.zeros(item.table.shape[1]))
        mean = np.average(blank.encode(item.table), 0, weights)
        return Factor(item.expression, None, mean), mean[None] if len(mean) > 1 else mean
    codes, distinct = factorize(item.table.iloc[:, 0])
    found = [plain(value) for value in distinct]
    seen = set(found)
    levels = found if given is None else [level for level in map(plain, given) if level in seen]
    if len(set(levels)) < len(found):
        raise InputError(f"The levels of {name!r} must list each of its values once: {found[:50]}.")
    commonest = found[int(np.argmax(np.round(np.bincount(codes, weights / weights.sum()), 12)))]
    factor = Factor(item.expression, tuple(levels), np.array([levels.index(commonest)], float))
    return factor, patsy.builtins.C(np.array(levels[:1], object), contrast, levels)


def build_controls(
    terms: list[list[str]], items: dict[str, Evaluated], weights: Array, groups: Array | None = None
) -> Coded:
    """The control `terms`, whose factors are keys of `items`, on their rows. `groups` numbers the firms."""
    names = list(dict.fromkeys(name for term in terms for name in term))
    described = [_describe(items[name], weights) for name in names]
    factors = tuple(factor for factor, _ in described)
    encoded = [factor.encode(items[name].table) for name, factor in zip(names, factors, strict=True)]
    coded = list(dict.fromkeys(tuple(map(names.index, term)) for term in terms))
    found = {term: _categories(term, factors, encoded) for term in coded if all(factors[k].levels for k in term)}
    for term, (categories, cells) in found.items():
        # Columns would make up an effect for an empty cell of an interaction. An absorbed term knows that it has none.
        has_gaps = len(categories.keys) < np.prod([len(factors[k].levels or ()) for k in term], dtype=float)
        # A firm's dummy would give it a leverage of one, and put its name among the coefficients.
        is_firm = all(names_a_firm(factors[k]) for k in term) if groups is None else are_firm_effects(cells, groups)
        if has_gaps or is_firm:
            coded = [other for other in coded if other not in found or not _determines(cells, found[other][1])]
    while True:
        try:
            blocks, columns = _code(coded, names, described, len(weights))
            break
        except _TooWideError:
            candidates = [term for term in coded if term in found]
            if not candidates:
                raise
            # The widest term goes, and with it those that it already accounts for.
            widest = found[max(candidates, key=lambda term: len(found[term][0].keys))][1]
            coded = [term for term in coded if term not in found or not _determines(widest, found[term][1])]
    used = {k for term in coded for k in term}
    absorbed = [found[term] for term in found if term not in coded]
    factors = tuple(item if k in used else replace(item, reference=-np.ones(1)) for k, item in enumerate(factors))
    controls = Controls(factors, blocks, columns, tuple(term for term, _ in absorbed))
    codes = np.column_stack([codes for _, codes in absorbed]) if absorbed else None
    categorical = {term.name: codes for term, codes in found.values()}
    levels = np.zeros((len(weights), len(factors)), np.int32, order="F")
    for k in np.flatnonzero([factor.levels is not None for factor in factors]):
        levels[:, k] = encoded[k][:, 0]
    return Coded(controls, controls.matrix(encoded, len(weights)), codes, categorical, levels if factors else None)


def names_a_firm(factor: Factor) -> bool:
    """Whether a categorical factor's name says that it is the firm. That is all there is to go by without groups."""
    return bool(factor.levels and factor.expression.is_column and _FIRM_NAME.fullmatch(factor.expression.variables[0]))


def cells_of(levels: Array) -> tuple[Array, Array]:
    """The distinct rows among some columns of levels, and the position of each row among them."""
    codes = np.zeros(len(levels), np.int64)
    for column in levels.T:
        codes = pd.factorize(codes * (int(column.max()) + 1) + column, sort=True)[0]
    keys = np.empty((codes.max() + 1, levels.shape[1]), int)
    keys[codes] = levels
    return keys, codes


def _categories(term: tuple[int, ...], factors: tuple[Factor, ...], encoded: list[Array]) -> tuple[Absorbed, Array]:
    """A categorical term as it would be absorbed, and each row's code."""
    keys, codes = cells_of(np.hstack([encoded[k] for k in term]).astype(int))
    return Absorbed(":".join(factors[k].expression.name for k in term), term, keys), codes


def _determines(codes: Array, other: Array) -> bool:
    """Whether each category of `codes` lies within one of `other`."""
    table = np.empty(codes.max() + 1, int)
    table[codes] = other
    return bool(np.all(table[codes] == other))


def _code(
    terms: list[tuple[int, ...]], names: list[str], described: list[tuple[Factor, Any]], rows: int
) -> tuple[tuple[Block, ...], tuple[str, ...]]:
    """patsy's blocks of columns for the terms, and the columns' names."""
    if not terms:
        return (), ()
    widths = [max(len(factor.levels or factor.reference) - 1, 1) for factor, _ in described]
    _check_size(max(int(np.prod([widths[k] for k in term], dtype=float)) for term in terms), rows)
    description = [patsy.INTERCEPT, *(patsy.Term([patsy.LookupFactor(names[k]) for k in term]) for term in terms)]
    stand_ins = {name: row for name, (_, row) in zip(names, described, strict=True)}
    try:
        (design,) = patsy.design_matrix_builders([description], lambda: iter([stand_ins]), patsy.EvalEnvironment([]))
    except (patsy.PatsyError, IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"The controls could not be coded: {getattr(error, 'message', error)}. To choose the base category, write "
            "C(year, Treatment(2000))."
        ) from None
    _check_size(len(design.column_names) - 1, rows)
    blocks = [
        Block(
            tuple(names.index(factor.name()) for factor in part.factors),
            tuple(part.contrast_matrices[f].matrix if f in part.contrast_matrices else None for f in part.factors),
        )
        for parts in design.term_codings.values()
        for part in parts
        if part.factors
    ]
    return tuple(blocks), tuple(design.column_names[1:])


def _check_size(columns: int, rows: int) -> None:
    if columns > _limits.CONTROL_COLUMNS or columns * rows > _limits.CONTROL_VALUES:
        raise _TooWideError(
            f"The controls with a numeric part need {columns:,} columns or more on {rows:,} rows. The limits are "
            f"{_limits.CONTROL_COLUMNS} columns and {_limits.CONTROL_VALUES:,} values. Merge levels or drop terms."
        )
