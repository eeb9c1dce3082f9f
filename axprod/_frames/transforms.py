"""What patsy's stateful transforms learn from the data, as code that needs no state."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
import patsy

from .. import _limits
from .._arrays import Array

STATEFUL = ("center", "standardize", "scale", "bs", "cr", "cc")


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
