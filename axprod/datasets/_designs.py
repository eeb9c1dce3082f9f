"""The simulation designs of Yagi, Chen, Johnson and Morita. All of their data are synthetic."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array
from .._data.columns import as_frame, check_inputs, column, numbers
from .._options import choice, entropy, number, whole

DESIGNS = ("power", "homothetic", "nonhomothetic")
_CEILING = 15.0
_SUBSTITUTION = 1.51


def _output(x: Array, share: Array | float | None) -> Array:
    """The S-curve of a CES core with this share of the first input, or of the geometric mean."""
    exponent = 1 - 1 / _SUBSTITUTION
    if share is None:
        core = np.sqrt(x[:, 0] * x[:, 1])
    else:
        core = (share * x[:, 0] ** exponent + (1 - share) * x[:, 1] ** exponent) ** (1 / exponent)
    fifth = np.minimum(core, 1e30) ** 5
    return _CEILING * fifth / (1 + fifth)


def _truth(design: str, x: Array) -> Array:
    if design != "nonhomothetic":
        return _output(x, None if design == "power" else 0.45)
    # The share depends on output itself, so the share is found by halving steps.
    passed = np.full(len(x), 0.5)
    for step in 0.5 ** np.arange(2, 54):
        passed += step * np.sign(_output(x, 0.25 + 0.3 * passed) - _CEILING * passed)
    return _output(x, 0.25 + 0.3 * passed)


def true_output(design: str, points: Any) -> pd.Series:
    """The production function of one of the paper's designs.

    Each is 15 z⁵ / (1 + z⁵) of a core z. The inflection point is at z = (2/3)^(1/5), the most
    productive scale at z = 4^(1/5), and in the homothetic designs the elasticity of scale is 5 / (1 + z⁵).

    Parameters
    ----------
    design : {"power", "homothetic", "nonhomothetic"}
        The core is the geometric mean of the inputs; a CES with elasticity 1.51 and a share of 0.45 for
        `x1`; or that CES with a share that rises with output from 0.25 to 0.55.
    points : DataFrame or dict
        With `x1` and `x2`.

    Returns
    -------
    Series

    Examples
    --------
    >>> float(axprod.datasets.true_output("power", {"x1": 1, "x2": 1}).iloc[0])
    7.5
    """
    frame = as_frame(points, "points")
    names = ["x1", "x2"]
    x = np.column_stack([numbers(column(frame, name), name) for name in names])
    check_inputs(x, names, frame.index)
    return pd.Series(_truth(choice("design", design, DESIGNS), x), frame.index, name="truth")


def simulate(design: str = "homothetic", n: int = 500, sd: float = 1.0, seed: Any = None) -> pd.DataFrame:
    """A synthetic sample from one of the paper's designs.

    Parameters
    ----------
    design : {"power", "homothetic", "nonhomothetic"}
        See `true_output`.
    n : int
        Rows. Their radius is uniform up to 2.5, and their angle uniform to within 0.05 of each axis.
    sd : float
        Of the additive normal noise.
    seed : int or Generator, optional

    Returns
    -------
    DataFrame
        `y`, `x1`, `x2`, and `truth`, which is `y` without noise.

    Examples
    --------
    >>> axprod.datasets.simulate("power", n=100, seed=1).shape
    (100, 4)
    """
    design = choice("design", design, DESIGNS)
    n, sd, rng = _checked(n, sd, seed)
    radius = rng.uniform(0, 2.5, n)
    angle = rng.uniform(0.05, np.pi / 2 - 0.05, n)
    x = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    truth = _truth(design, x)
    return pd.DataFrame({"y": truth + sd * rng.standard_normal(n), "x1": x[:, 0], "x2": x[:, 1], "truth": truth})


def simulate_isoquant(n: int = 100, sd: float = 1.0, seed: Any = None) -> pd.DataFrame:
    """Synthetic points around the isoquant x1 * x2 = 10, on which the paper compares isoquant estimators.

    Parameters
    ----------
    n : int
        Rows. Their angle is uniform to within 0.05 of each axis.
    sd : float
        Of the normal noise, which is at right angles to the isoquant and can make an input negative.
    seed : int or Generator, optional

    Returns
    -------
    DataFrame
        `x1` and `x2`, and `true_x1` and `true_x2` without noise.

    Examples
    --------
    >>> points = axprod.datasets.simulate_isoquant(50, seed=1)
    >>> bool(np.allclose(points.true_x1 * points.true_x2, 10))
    True
    """
    n, sd, rng = _checked(n, sd, seed)
    ratio = np.tan(rng.uniform(0.05, np.pi / 2 - 0.05, n))
    true = np.sqrt(10 * np.column_stack([1 / ratio, ratio]))
    normal = true[:, ::-1] / np.linalg.norm(true, axis=1)[:, None]
    noisy = true + sd * rng.standard_normal((n, 1)) * normal
    return pd.DataFrame(np.hstack([noisy, true]), columns=["x1", "x2", "true_x1", "true_x2"])


def _checked(n: Any, sd: Any, seed: Any) -> tuple[int, float, np.random.Generator]:
    rng = np.random.default_rng(entropy(seed))
    return whole("n", n, 1, _limits.SIMULATED_ROWS), number("sd", sd, 0.0, 1e6, closed=True), rng
