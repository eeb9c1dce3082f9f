"""One factor of a formula, rewritten so that it can be evaluated again on other rows.

Columns become ``Q('name')``. The caller's constants, and what stateful transforms learn from the
data, are written into the text. Only the caller's own functions and objects stay outside it.
"""

from __future__ import annotations

import ast
import builtins
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .._errors import InputError
from .columns import column, has_column, is_numeric, numbers
from .interpreter import FUNCTIONS, UnsupportedError, translate

_PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}


@dataclass(frozen=True)
class Expression:
    """`name` is for people and `code` for `Scope`. It is not `rowwise` if a row's value depends on other rows."""

    name: str
    code: str
    variables: tuple[str, ...]
    rowwise: bool = True

    @classmethod
    def of_column(cls, name: str) -> Expression:
        return cls(name, f"Q({name!r})", (name,))

    @property
    def is_column(self) -> bool:
        return len(self.variables) == 1 and self.code == Expression.of_column(self.variables[0]).code


@dataclass
class Scope:
    """The caller's own objects. Code is `trusted` unless it came from a file."""

    objects: dict[str, Any] = field(default_factory=dict)
    trusted: bool = True

    def __reduce__(self) -> tuple[Any, ...]:
        # By value, so that a function from a script or a notebook still exists in the next process.
        return _unpickle_scope, (cloudpickle.dumps(self.objects), self.trusted)

    def run(self, code: str, frame: pd.DataFrame, name: str) -> Any:
        def read(variable: str) -> pd.Series:
            values = column(frame, variable)
            # Floats keep narrow or nullable dtypes from changing the arithmetic.
            return pd.Series(numbers(values, variable)) if is_numeric(values) else values

        try:
            with np.errstate(all="ignore"):
                if self.trusted:
                    return eval(code, _PATSY | {"np": np, "C": _categorical} | self.objects | {"Q": read})
                return translate(ast.parse(code, mode="eval").body, self.objects)(read)
        except InputError:
            raise
        except UnsupportedError as error:
            raise InputError(
                f"The term {name!r} uses {error}, and no code is run from a saved file. Pass your function as "
                f"axprod.load(path, functions={{...}}), or put the term's values in a column called {name!r}."
            ) from None
        except Exception as error:
            raise InputError(f"The term {name!r} could not be evaluated: {type(error).__name__}: {error}") from error

    def evaluate(self, expression: Expression, frame: pd.DataFrame, fitting: bool = False) -> pd.DataFrame:
        """The columns of a factor. On new rows, a column that bears its name stands in for it."""
        name = expression.name
        if not fitting and not expression.is_column and has_column(frame, name):
            return column(frame, name).to_frame()
        if expression.is_column:
            return column(frame, expression.variables[0]).to_frame()
        if not (fitting or expression.rowwise):
            raise InputError(
                f"The term {name!r} depends on rows or objects outside the points, so it would mean something else "
                f"on them. Put its values in a column called {name!r}, or compute it as a column before fitting."
            )
        values = self.run(expression.code, frame, name)
        if np.ndim(values) not in (1, 2) or len(values) != len(frame):
            raise InputError(f"The term {name!r} does not give one value per row. Is a column name misspelt?")
        table = pd.DataFrame(values).reset_index(drop=True)
        if not is_numeric(table.iloc[:, 0]):
            # A comparison turns a missing value into False.
            gaps = np.any([column(frame, variable).isna() for variable in expression.variables], axis=0)
            table = table.astype(object).mask(np.broadcast_to(gaps, len(frame))[:, None]) if gaps.any() else table
        return table

    def portable(self, expression: Expression) -> bool:
        """Whether a saved file can evaluate the factor on its own."""
        try:
            translate(ast.parse(expression.code, mode="eval").body, {})
        except UnsupportedError:
            return False
        return True


def _unpickle_scope(objects: bytes, trusted: bool) -> Scope:
    return Scope(cloudpickle.loads(objects), trusted)


def _categorical(data: Any, contrast: Any = None, levels: Any = None) -> tuple[Any, Any]:
    return contrast, levels


def _literal(value: Any) -> ast.expr | None:
    value = value.tolist() if isinstance(value, np.generic) else value
    parts = [_literal(item) for item in value] if isinstance(value, list | tuple) and len(value) <= 1000 else [None]
    if all(parts):
        return ast.List([part for part in parts if part], ast.Load())
    simple = isinstance(value, bool | int | str | None) or (isinstance(value, float) and np.isfinite(value))
    # Parsed, so that a negative number keeps its brackets under a power.
    return _parse(repr(value)) if simple else None


def _parse(code: str) -> ast.expr:
    return ast.parse(code.strip(), mode="eval").body


class _Rewriter(ast.NodeTransformer):
    def __init__(self, name: str, tree: ast.expr, frame: pd.DataFrame, caller: Any, scope: Scope) -> None:
        self.name, self.frame, self.caller, self.scope = name, frame, caller, scope
        self.variables: list[str] = []
        self.bound = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
        self.bound |= {
            node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }

    def read(self, variable: str) -> ast.expr:
        column(self.frame, variable)
        self.variables.append(variable)
        return _parse(f"Q({variable!r})")

    def visit_Name(self, node: ast.Name, called: bool = False) -> ast.expr:
        name = node.id
        if name in self.bound:
            return node
        if has_column(self.frame, name, exactly=True) and not called:
            return self.read(name)
        value = self.caller.get(name, self)
        if value is self or (called and not callable(value)) or value is _PATSY.get(name, self):
            if name != self.name and (name == "np" or name in _PATSY or hasattr(builtins, name)):
                return node
            if called:
                raise InputError(f"The formula calls {name!r}, which is not defined. numpy's functions are np.{name}.")
            return self.read(name)
        if name == self.name and np.ndim(value) == 0:
            return self.read(name)
        known = [text for text, function in FUNCTIONS.items() if function is value] + ["np"] * (value is np)
        if replacement := _parse(known[0]) if known else _literal(value):
            return replacement
        self.scope.objects[name] = value
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[argument]):
                return self.read(str(self.run(self.visit(argument))))
        node.func = self.visit_Name(node.func, True) if isinstance(node.func, ast.Name) else self.visit(node.func)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        name = ast.unparse(node.func)
        if (
            name in ("center", "standardize", "scale", "bs", "cr", "cc")
            and name not in self.scope.objects
            and node.args
        ):
            return self.learn(name, node)
        return node

    def run(self, node: ast.expr) -> Any:
        return self.scope.run(ast.unparse(node), self.frame, self.name)

    def learn(self, name: str, node: ast.Call) -> ast.expr:
        """Replace one of patsy's stateful transforms by a formula in what it learns from the data."""
        inner, values = ast.unparse(node.args[0]), numbers(pd.Series(self.run(node.args[0])), self.name)
        extra, options = (
            [self.run(item) for item in node.args[1:]],
            {str(k.arg): self.run(k.value) for k in node.keywords},
        )
        state = _PATSY[name].__patsy_stateful_transform__()
        try:
            state.memorize_chunk(values[np.isfinite(values)], *extra, **options)
            state.memorize_finish()
        except (ValueError, TypeError) as error:
            raise InputError(f"The term {self.name!r} could not be evaluated: {error}") from error
        if name in ("bs", "cr", "cc"):
            margin = state._degree + 1 if name == "bs" else 1
            knots = np.asarray(state._all_knots, float).tolist()
            last = f"degree={margin - 1}, include_intercept={options.get('include_intercept', False)}"
            if name != "bs":
                last = f"constraints={None if state._constraints is None else state._constraints.tolist()}"
            bounds = f"lower_bound={knots[0]}, upper_bound={knots[-1]}"
            return _parse(f"{name}({inner}, knots={knots[margin:-margin]}, {bounds}, {last})")
        middle, step = np.nanmean(values), np.nanstd(values) or 1.0
        with np.errstate(all="ignore"):
            first, second = np.ravel(state.transform(np.array([middle, middle + step]), *extra, **options)).astype(
                float
            )
        return _parse(f"(({inner}) - {middle}) * {np.nan_to_num((second - first) / step)} + {np.nan_to_num(first)}")


def compile_factor(
    code: str, frame: pd.DataFrame, caller: Any, scope: Scope
) -> tuple[Expression, tuple[Any, Any] | None]:
    """The expression for a patsy factor and, if it is wrapped in C(), the contrast and levels given there."""
    try:
        tree = _parse(code)
    except SyntaxError:
        raise InputError(f'The term {code!r} is not valid. Write a name with spaces or signs as Q("{code}").') from None
    rewriter = _Rewriter(code, tree, frame, caller, scope)
    tree, coding = rewriter.visit(tree), None
    if isinstance(tree, ast.Call) and ast.unparse(tree.func) == "C" and tree.args:
        coding, tree = rewriter.run(tree), tree.args[0]
    expression = Expression(code, ast.unparse(tree), tuple(dict.fromkeys(rewriter.variables)))
    if expression.is_column:
        return (expression if coding else Expression.of_column(expression.variables[0])), coding
    return Expression(code, expression.code, expression.variables, _is_rowwise(expression, frame, scope)), coding


def _is_rowwise(expression: Expression, frame: pd.DataFrame, scope: Scope) -> bool:
    """Whether a few rows have the same values alone as among the rest."""
    whole = scope.evaluate(expression, frame, fitting=True)
    complete = np.flatnonzero(whole.notna().all(axis=1))
    for rows in (complete[-1:], complete[: len(complete) // 2][::-3][:50]):
        try:
            alone = scope.evaluate(expression, frame.iloc[rows], fitting=True) if len(rows) else whole.iloc[rows]
            pd.testing.assert_frame_equal(
                alone.set_axis(rows), whole.iloc[rows], check_dtype=False, check_index_type=False, rtol=1e-9, atol=0
            )
        except (InputError, AssertionError):
            return False
    return True
