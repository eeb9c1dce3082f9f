"""Evaluate a formula term from a saved file without running it as code.

Only arithmetic, comparisons and a fixed list of numerical functions are understood.
"""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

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
FUNCTIONS.update(I=lambda value: value, abs=abs, bs=patsy.bs, cr=patsy.cr, cc=patsy.cc)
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


def translate(node: ast.expr, supplied: Mapping[str, Any]) -> Callable[[Callable[[str], Any]], Any]:
    """A function that takes a column lookup and returns the term's value. `supplied` are the user's own objects."""

    def applying(function: Callable[..., Any], *nodes: ast.expr, **named: ast.expr) -> Callable[..., Any]:
        parts = [translate(part, supplied) for part in nodes]
        options = {name: translate(part, supplied) for name, part in named.items()}
        return lambda read: function(*(part(read) for part in parts), **{k: v(read) for k, v in options.items()})

    match node:
        case ast.Constant(value=value):
            return lambda read: value
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return lambda read: read(name)
        case ast.Name(id=name) if name in supplied:
            return lambda read: supplied[name]
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return applying(lambda *values: list(values), *items)
        case ast.UnaryOp(op=sign, operand=inner) if type(sign) in _OPERATORS:
            return applying(lambda value: _OPERATORS[type(sign)](_operand(value)), inner)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return applying(lambda a, b: _OPERATORS[type(op)](_operand(a), _operand(b)), left, right)
        case ast.Compare(left=left, ops=[test], comparators=[right]) if type(test) in _OPERATORS:
            return applying(_OPERATORS[type(test)], left, right)
        case ast.Call(func=func, args=args, keywords=keywords):
            function = supplied.get(ast.unparse(func), FUNCTIONS.get(ast.unparse(func)))
            if callable(function) and all(item.arg not in (None, "out") for item in keywords):
                return applying(function, *args, **{str(item.arg): item.value for item in keywords})
            node = func
    raise UnsupportedError(ast.unparse(node))
