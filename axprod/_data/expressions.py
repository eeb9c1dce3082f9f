"""The factors of a formula, rewritten so that they can be evaluated again on other rows.

Columns become ``Q('name')``. The caller's constants, and what stateful transforms learn from the
data, are written into the text. Only the caller's own functions and objects stay outside it.

**A term from a saved file** is interpreted, and never run as code.

Only arithmetic, comparisons and a fixed list of numerical functions are understood.
"""

from __future__ import annotations

import ast
import builtins
import inspect
import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .. import _limits
from .._arrays import Array
from .._errors import InputError, suggestion
from .columns import column, has_column, is_numeric, numbers

STATEFUL = ("center", "standardize", "scale", "bs", "cr", "cc")

_NUMPY = [
    "abs",
    "absolute",
    "add",
    "arcsinh",
    "cbrt",
    "ceil",
    "clip",
    "divide",
    "exp",
    "exp2",
    "expm1",
    "floor",
    "hypot",
    "isin",
    "log",
    "log10",
    "log1p",
    "log2",
    "maximum",
    "minimum",
    "multiply",
    "power",
    "round",
    "sign",
    "sin",
    "cos",
    "sqrt",
    "square",
    "subtract",
    "tanh",
    "where",
]
FUNCTIONS: dict[str, Callable[..., Any]] = {f"np.{name}": getattr(np, name) for name in _NUMPY}

_PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_ALIASES = {"factor": "C", "ln": "np.log", "pmax": "np.maximum", "pmin": "np.minimum", "ifelse": "np.where"}
_SMOOTHS = ("s", "ti", "t2", "ns", "poly", "lo", "rcs")


def _bs(
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    include_intercept: Any = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
) -> None:
    """The arguments of patsy's bs."""


def _cr(
    x: Any, df: Any = None, knots: Any = None, lower_bound: Any = None, upper_bound: Any = None, constraints: Any = None
) -> None:
    """The arguments of patsy's cr and cc."""


def spline_arguments(name: str, *arguments: Any, **options: Any) -> dict[str, Any]:
    """All of them by name. Raises ValueError if the spline would be wider than any control may be."""
    bound = inspect.signature(_bs if name == "bs" else _cr).bind(*arguments, **options)
    bound.apply_defaults()
    given = dict(bound.arguments)
    if max(given["df"] or 0, given.get("degree", 0), np.size(given["knots"])) > _limits.CONTROL_COLUMNS + 3:
        raise ValueError(f"a spline may have at most {_limits.CONTROL_COLUMNS} columns")
    if np.ndim(given["x"]) != 1:
        raise ValueError("a spline takes one column")
    return given


def learnt(name: str, inner: str, values: Array, extra: list[Any], options: dict[str, Any]) -> str:
    """The code for a transform of the code `inner`, whose finite `values` are given."""
    function = getattr(patsy, name)
    if name not in ("bs", "cr", "cc"):
        ends = [values.argmin(), values.argmax()]
        middle = values.mean()
        with np.errstate(all="ignore"):
            found = np.asarray(function(values, *extra, **options), float)
            slope = np.nan_to_num(np.diff(found[ends]) / np.diff(values[ends]))[0]
        return f"(({inner}) - {middle}) * {slope} + {np.nan_to_num(found.mean())}"
    given = spline_arguments(name, values, *extra, **options)
    # patsy checks the arguments, and gives the basis that the stateless call must match.
    expected = function(values, *extra, **options)
    df = given.pop("df")
    _ = given.pop("x")
    low, high = (
        float(end if given[key] is None else given[key])
        for key, end in (("lower_bound", values.min()), ("upper_bound", values.max()))
    )
    constraints = given.get("constraints")
    knots = given["knots"]
    if knots is None:
        if name == "bs":
            count = df - given["degree"] - bool(given["include_intercept"])
            among = values
        else:
            spent = 0 if constraints is None else 1 if isinstance(constraints, str) else len(np.atleast_2d(constraints))
            count = df + spent - (2 if name == "cr" else 1)
            among = np.unique(values[(values >= low) & (values <= high)])
        knots = np.quantile(among, np.linspace(0, 1, count + 2)[1:-1])
    given |= {"knots": knots, "lower_bound": low, "upper_bound": high}
    if isinstance(constraints, str):
        given["constraints"] = np.mean(function(values, **given | {"constraints": None}), axis=0)[None]
    given = {key: np.asarray(value).tolist() for key, value in given.items()}
    if not np.allclose(function(values, **given), expected, atol=1e-7):
        raise RuntimeError(f"This version of patsy places the knots of {name}() otherwise. Give them with knots=.")
    return f"{name}({inner}, {', '.join(f'{key}={value!r}' for key, value in given.items())})"


FUNCTIONS.update(I=patsy.builtins.I, abs=abs, bs=patsy.bs, cr=patsy.cr, cc=patsy.cc, te=patsy.te)
_LONGEST_TEXT = 1000
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Invert: operator.invert,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


class UnsupportedError(Exception):
    """The term holds something that the interpreter does not understand."""


def _operand(value: Any) -> Any:
    """Floats only: Python's own integers, text and lists can grow without bound."""
    if isinstance(value, int | float):
        return np.float64(value)
    if isinstance(value, pd.Series | np.ndarray | np.generic) and value.dtype.kind in "biuf":
        return value
    raise UnsupportedError("arithmetic on something other than numbers")


def _bounded(name: str, *arguments: Any, **options: Any) -> Any:
    """Call one of the known functions, unless its answer could be far larger than the rows."""
    if name in ("bs", "cr", "cc"):
        spline_arguments(name, *arguments, **options)
    elif name == "te":
        if (
            options
            or math.prod(np.shape(_operand(part))[-1] for part in map(np.column_stack, zip(arguments)))
            > _limits.CONTROL_COLUMNS
        ):
            raise UnsupportedError("a tensor product with constraints or too many columns")
    elif np.dtype(options.get("dtype")).kind not in "biuf" or options.keys() & {"signature", "kind"}:
        raise UnsupportedError("a type that is not a number")
    else:
        lists = (
            [*arguments[:1], *arguments[2:], options.get("element", 0)]
            if name == "np.isin"
            else [*arguments, *options.values()]
        )
        if any(isinstance(part, list) or np.ndim(part) > 1 for part in lists):
            raise UnsupportedError("a list or a matrix where a column belongs")
    return FUNCTIONS[name](*arguments, **options)


def _constants(*values: Any) -> list[Any]:
    if any(np.ndim(value) and not isinstance(value, list) for value in values):
        raise UnsupportedError("a list of columns")
    return list(values)


def _compared(test: Callable[..., Any], first: Any, second: Any) -> Any:
    if isinstance(first, list) or isinstance(second, list):
        raise UnsupportedError("a comparison with a list")
    return test(first, second)


def translate(node: ast.expr, supplied: Mapping[str, Any]) -> Callable[[Callable[[str], Any]], Any]:
    """A function that takes a column lookup and returns the term's value. `supplied` are the user's own objects."""

    def applying(function: Callable[..., Any], *nodes: ast.expr, **named: ast.expr) -> Callable[..., Any]:
        parts = [translate(part, supplied) for part in nodes]
        options = {name: translate(part, supplied) for name, part in named.items()}
        return lambda read: function(*(part(read) for part in parts), **{k: v(read) for k, v in options.items()})

    match node:
        case ast.Constant(value=value) if len(str(value)) <= _LONGEST_TEXT:
            return lambda read: value
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return lambda read: read(name)
        case ast.Name(id=name) if name in supplied:
            return lambda read: supplied[name]
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return applying(_constants, *items)
        case ast.UnaryOp(op=sign, operand=inner) if type(sign) in _OPERATORS:
            return applying(lambda value: _OPERATORS[type(sign)](_operand(value)), inner)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return applying(lambda a, b: _OPERATORS[type(op)](_operand(a), _operand(b)), left, right)
        case ast.Compare(left=left, ops=[test], comparators=[right]) if type(test) in _OPERATORS:
            return applying(partial(_compared, _OPERATORS[type(test)]), left, right)
        case ast.Call(func=func, args=args, keywords=keywords):
            called = ast.unparse(func)
            function = supplied.get(called, partial(_bounded, called) if called in FUNCTIONS else None)
            if callable(function) and all(item.arg not in (None, "out") for item in keywords):
                return applying(function, *args, **{str(item.arg): item.value for item in keywords})
            node = func
    raise UnsupportedError(ast.unparse(node)[:80])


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
        # Functions are pickled by value, so that one from a script or a notebook still exists in the next process.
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
        if isinstance(values, tuple) or np.ndim(values) not in (1, 2) or len(values) != len(frame):
            raise InputError(
                f"The term {name!r} does not give one value per row. Is a name misspelt, or a ',' in place of a '+'?"
            )
        table = pd.DataFrame(values).reset_index(drop=True)
        if not is_numeric(table.iloc[:, 0]):
            # A comparison turns a missing value into False.
            gaps = np.any([column(frame, variable).isna() for variable in expression.variables], axis=0)
            table = table.astype(object).mask(np.broadcast_to(gaps, len(frame))[:, None]) if gaps.any() else table
        return table

    def portable(self, expression: Expression, rows: pd.DataFrame | None) -> bool:
        """Whether a saved file can evaluate the factor on its own. It is tried on `rows`, if there are any."""
        try:
            translate(ast.parse(expression.code, mode="eval").body, {})
            if rows is not None:
                Scope(trusted=False).evaluate(expression, rows, fitting=True)
        except (UnsupportedError, InputError):
            return False
        return expression.rowwise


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
    # The value is parsed, so that a negative number keeps its brackets under a power.
    return _parse(repr(value)) if simple else None


def _parse(code: str) -> ast.expr:
    return ast.parse(code.strip(), mode="eval").body


def _known(value: Any) -> ast.expr | None:
    names = [name for name, function in (FUNCTIONS | _PATSY | {"np": np}).items() if function is value]
    return _parse(names[0]) if names else None


def _habit(name: str, frame: pd.DataFrame) -> ast.expr:
    """What a function that is not defined stands for, as in R, or else an error that says what does work."""
    if name in _ALIASES or f"np.{name}" in FUNCTIONS:
        return _parse(_ALIASES.get(name, f"np.{name}"))
    if name in _SMOOTHS:
        raise InputError(
            f"{name}() is not needed: the fit finds the curvature of inputs itself, so list them plainly, as in "
            "'va ~ L + K'. For a smooth control, write '| bs(age, df=4)'."
        )
    advice = "Define or import it, or compute the term as a column."
    if name in ("lead", "diff", "shift", "l", "L", "d", "D", "f", "F"):
        advice = "For a lag write lag(x) or lag(x, 2), and for a difference I(x - lag(x)). Compute a lead as a column."
    elif name in ("cbind", "c"):
        advice = "Join several outputs with '+', as in 'milk + meat ~ land + L'."
    elif name in ("i", "interaction"):
        advice = "For effects write C(year), and for an interaction C(sector):C(year)."
    elif isinstance(getattr(np, name, None), np.ufunc) or name in ("mean", "median", "std"):
        advice = f"For numpy's, write np.{name}."
    elif has_column(frame, name):
        advice = "It is a column, so a '+' may be missing after it."
    raise InputError(f"The formula calls {name!r}, which is not defined. {advice}")


class _Rewriter(ast.NodeTransformer):
    def __init__(self, name: str, tree: ast.expr, frame: pd.DataFrame, caller: Any, scope: Scope) -> None:
        self.name = name
        self.frame = frame
        self.caller = caller
        self.scope = scope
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
                return _habit(name, self.frame)
            return self.read(name)
        if name == self.name and np.ndim(value) == 0:
            return self.read(name)
        if replacement := _known(value) or _literal(value):
            return replacement
        self.scope.objects[name] = value
        return node

    def function(self, node: ast.expr) -> ast.expr:
        """One of patsy's or numpy's functions under its usual name, however it was reached."""
        root, *path = ast.unparse(node).split(".")
        if path and not has_column(self.frame, root, exactly=True):
            value = self.caller.get(root, {"patsy": patsy, "numpy": np, "np": np}.get(root))
            for attribute in path:
                value = getattr(value, attribute, None) if inspect.ismodule(value) else None
            if known := _known(value):
                return known
        return self.visit_Name(node, True) if isinstance(node, ast.Name) else self.visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        # A power of Python's integers could grow until memory runs out.
        parts = [part for part in ast.walk(node) if isinstance(part, ast.expr)]
        if isinstance(node.op, ast.Pow) and all(
            isinstance(part, ast.Constant | ast.BinOp | ast.UnaryOp) for part in parts
        ):
            value = Scope(trusted=False).run(ast.unparse(node), self.frame, self.name)
            if not np.isfinite(value):
                raise InputError(f"In {self.name!r}, {ast.unparse(node)} is not a finite number. Correct it.")
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        is_lag = ast.unparse(node.func) == "lag" and not callable(self.caller.get("lag"))
        if is_lag and has_column(self.frame, ast.unparse(node), exactly=True):
            return self.read(ast.unparse(node))
        node.func = ast.Name("Q") if ast.unparse(node.func) == "Q" else self.function(node.func)
        name = ast.unparse(node.func)
        if name == "Q" and len(node.args) == 1:
            return self.read(str(self.run(self.visit(node.args[0]))))
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        if name not in STATEFUL or name in self.scope.objects:
            return node
        options = {str(item.arg): item.value for item in node.keywords}
        arguments = node.args or ([options.pop("x")] if "x" in options else [])
        try:
            first, *extra = arguments
            values = numbers(pd.Series(self.run(first)), self.name)
            given = {key: self.run(value) for key, value in options.items()}
            return _parse(
                learnt(name, ast.unparse(first), values[np.isfinite(values)], list(map(self.run, extra)), given)
            )
        except InputError:
            raise
        except (ValueError, TypeError, IndexError, NotImplementedError) as error:
            raise InputError(f"The term {self.name!r} could not be evaluated: {error}") from error

    def run(self, node: ast.expr) -> Any:
        return self.scope.run(ast.unparse(node), self.frame, self.name)


def compile_factor(
    code: str, frame: pd.DataFrame, caller: Any, scope: Scope
) -> tuple[Expression, tuple[Any, Any] | None]:
    """The expression for a patsy factor and, if it is wrapped in C(), the contrast and levels given there."""
    try:
        tree = _parse(code)
        rewriter = _Rewriter(code, tree, frame, caller, scope)
        tree = rewriter.visit(tree)
        coding = None
    except (SyntaxError, RecursionError, MemoryError, UnicodeError):
        hint = suggestion(code.replace(" .", "."), map(str, frame.columns))
        raise InputError(f"The term {code!r:.80} is neither a column nor a valid expression. {hint}") from None
    if isinstance(tree, ast.Call) and ast.unparse(tree.func) == "C" and tree.args:
        coding = rewriter.run(tree)
        tree = tree.args[0]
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
