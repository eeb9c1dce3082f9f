"""The controls: whether each is coded by patsy or absorbed, which are redundant, and which belong to the period.

Their coding is kept as plain arrays, which apply it to any rows.

Categorical terms with too many categories to code are absorbed: each row only carries its category's number.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .. import _limits
from .._arrays import Array, Integers, in_chunks
from .._errors import InputError, suggestion
from .columns import Label, are_firm_effects, check_rows, factorize, is_numeric, looks_numeric, numbers, plain, within
from .expressions import Expression

YEAR_NAME = re.compile(r"(?i)(.*[\W_])?f?(year|yr|jahr|ann[eé]e|anno|año)|年度?")

_FIRM_NAME = re.compile(r"(?i)(firm|plant|company|farm|establishment|enterprise|utility)[\W_]?(id|no|name|code)?|id")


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
class CodedTerm:
    """Columns that are products of factors, by position; each categorical one has a contrast matrix."""

    factors: tuple[int, ...]
    contrasts: tuple[Array | None, ...]


@dataclass(frozen=True)
class AbsorbedTerm:
    """A term of categorical factors, by position. `keys` has a row of level positions for each cell seen.

    Each cell is a category, unless `merged` gives the categories, as when firms' years end on different dates.
    """

    name: str
    factors: tuple[int, ...]
    keys: Integers
    merged: Integers | None = None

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
    blocks: tuple[CodedTerm, ...] = ()
    names: tuple[str, ...] = ()
    absorbed: tuple[AbsorbedTerm, ...] = ()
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
    def terms(self) -> list[CodedTerm | AbsorbedTerm]:
        return [*self.blocks, *self.absorbed]

    def term_name(self, term: CodedTerm | AbsorbedTerm) -> str:
        return ":".join(self.factors[k].expression.name for k in term.factors)

    def width(self, block: CodedTerm) -> int:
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


def with_timed_factors(controls: Controls, items: list[Evaluated], time: pd.Index | None) -> Controls:
    """A factor is timed if it uses `time` or is constant within periods. Without `time`, it must be named as a year."""
    periods = pd.factorize(time)[0] if time is not None and items else None

    def is_timed(item: Evaluated) -> bool:
        variables = item.expression.variables
        if time is None or periods is None:
            return bool(variables) and all(map(YEAR_NAME.fullmatch, variables))
        return time.name in variables or constant_within(item.table.to_numpy(), periods)

    pairs = zip(controls.factors, items, strict=True)
    return replace(controls, factors=tuple(replace(factor, timed=is_timed(item)) for factor, item in pairs))


def constant_within(columns: Array, periods: Array) -> bool:
    """Whether the columns vary between periods only. That says nothing if most periods have a single row."""
    any_row = np.empty(periods.max() + 1, int)
    any_row[periods] = np.arange(len(periods))
    return 2 * len(any_row) <= len(periods) and bool((columns == columns[any_row[periods]]).all())


def with_period_effects(controls: Controls, time: pd.Index, calendar: Array) -> tuple[Controls, Array, Array]:
    """The controls with an absorbed effect for each period of the `calendar`, and each row's level and category.

    Growth that all firms share would otherwise pass for productivity that last period's inputs foretell. Points need
    not have a period, since the user's formula has none.
    """
    key = "time" if time.name is None else str(time.name)
    levels, distinct = factorize(time.to_series())
    categories = pd.factorize(-calendar, sort=True)[0]
    merged = np.empty(len(distinct), int)
    merged[levels] = categories
    expression = replace(Expression.of_column(key), name=f"C({key})")
    factor = Factor(expression, tuple(map(plain, distinct)), -np.ones(1), timed=True, optional=True)
    term = AbsorbedTerm(expression.name, (len(controls.factors),), np.arange(len(distinct))[:, None], merged)
    controls = replace(controls, factors=(*controls.factors, factor), absorbed=(*controls.absorbed, term))
    return controls, levels.astype(np.int32), categories


def without_redundancy(coded: Coded) -> tuple[Coded, list[str]]:
    """Drop the redundant columns of terms with categories, as reghdfe does, and say which whole terms went.

    A numeric control is there for its coefficient, so one that has none is an error.
    """
    controls = coded.controls
    if not controls.names:
        return coded, []
    owners = controls.owners
    numeric = np.array([any(coding is None for coding in block.contrasts) for block in controls.blocks])
    plain = np.array([all(coding is None for coding in block.contrasts) for block in controls.blocks])
    redundant = redundant_columns(coded.matrix, coded.absorbed, np.argsort(numeric[owners], kind="stable"))
    if not redundant.any():
        return coded, []
    if len(owners) >= len(coded.matrix):
        check_rows(len(coded.matrix), 0, len(owners), 0)
    gone = np.bincount(owners, ~redundant, len(plain)) == 0
    for position in np.flatnonzero(redundant & (plain | (numeric & gone))[owners]):
        raise InputError(
            f"The control {controls.names[position]!r} is constant or a combination of other controls, so its effect "
            "cannot be told apart. Drop one of the terms."
        )
    kept = [block.factors for block, lost in zip(controls.blocks, gone, strict=True) if not lost]
    used = {k for factors in [*kept, *(term.factors for term in controls.absorbed)] for k in factors}
    idle = {controls.factors[k].expression.name for block in controls.blocks for k in block.factors if k not in used}
    caveats = [
        f"{name} is constant or a combination of other controls, so it has no effects of its own, and is left out."
        for name in sorted(idle)
    ]
    names = tuple(np.array(controls.names, object)[~redundant])
    controls = replace(controls, names=names, dropped=tuple(np.flatnonzero(redundant).tolist()))
    return replace(coded, controls=controls, matrix=coded.matrix[:, ~redundant]), caveats


def redundant_columns(columns: Array, absorbed: Array | None, order: Array) -> Array:
    """Which add nothing to the intercept, the absorbed terms and the columns before them in this order."""
    means = columns.mean(axis=0)
    centred = columns - means
    spread = np.sqrt(np.einsum("ij,ij->j", centred, centred))
    units = 1 / np.where(spread > 1e-12 * np.abs(means) * len(columns) ** 0.5, spread, np.inf)
    if absorbed is not None:
        centred = within(centred, absorbed)
    gram = centred.T @ centred * units * units[:, None]
    redundant = np.zeros(len(gram), bool)
    for k in order:
        redundant[k] = gram[k, k] < 1e-10
        if not redundant[k]:
            gram -= np.outer(gram[k], gram[k]) / gram[k, k]
    return redundant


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
        # Dummy columns would predict an effect for an empty cell of an interaction, whereas an absorbed term has none.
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
            # The term with the most categories is absorbed, and so are the terms that are nested in it.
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


def _categories(term: tuple[int, ...], factors: tuple[Factor, ...], encoded: list[Array]) -> tuple[AbsorbedTerm, Array]:
    """A categorical term as it would be absorbed, and each row's code."""
    keys, codes = cells_of(np.hstack([encoded[k] for k in term]).astype(int))
    return AbsorbedTerm(":".join(factors[k].expression.name for k in term), term, keys), codes


def _determines(codes: Array, other: Array) -> bool:
    """Whether each category of `codes` lies within one of `other`."""
    table = np.empty(codes.max() + 1, int)
    table[codes] = other
    return bool(np.all(table[codes] == other))


def _code(
    terms: list[tuple[int, ...]], names: list[str], described: list[tuple[Factor, Any]], rows: int
) -> tuple[tuple[CodedTerm, ...], tuple[str, ...]]:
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
        CodedTerm(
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
