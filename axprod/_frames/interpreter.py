"""Evaluate a formula term from a saved file without running it as code.

Only arithmetic, comparisons and a fixed list of numerical functions are understood.
"""

from __future__ import annotations

import ast
import math
import operator
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .. import _limits
from .transforms import spline_arguments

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
