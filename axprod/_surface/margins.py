"""Elasticities of any surface."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array, in_chunks
from .isoquants import split_mix
from .kinds import PRODUCTION
from .polynomial import LogPolynomial, positive_logs
from .surface import Surface


def elasticities(surface: Any, x: Array) -> Array:
    """A column for each column of x, and the elasticity of scale. They are NaN where output is zero."""
    if isinstance(surface, LogPolynomial) and surface.kind == PRODUCTION:
        slopes = surface.elasticities(positive_logs(x))
    elif isinstance(surface, Surface):
        slopes = in_chunks(surface.elasticities, x)
    else:
        output = surface.output(x)
        size, mix = split_mix(x)
        # The mix has a trace in place of a zero input, as the surface does.
        slopes = surface.gradient(x) * mix * (size / np.where(output > 0, output, np.nan))[:, None]
    return surface.kind.elasticities(slopes, x)


def isoquant_slopes(surface: Any, x: Array) -> Array:
    """Proportional to the marginal products, and known even where the curve along the ray is flat."""
    slopes = (surface.isoquants if isinstance(surface, Surface) else surface).gradient(x)
    return surface.kind.substitutes(slopes, x, surface.output)


def mrts(surface: Any, x: Array, pair: tuple[int, int], units: Array) -> Array:
    first, second = (isoquant_slopes(surface, x) / units)[:, list(pair)].T
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return first / second


def share(surface: Any, x: Array, pair: tuple[int, int]) -> Array:
    """The first input's part of the two inputs' elasticities."""
    first, second = (isoquant_slopes(surface, x) * split_mix(x)[1])[:, list(pair)].T
    with np.errstate(divide="ignore", invalid="ignore"):
        return first / (first + second)


def beside(surface: Any, x: Array, pair: tuple[int, int], step: float) -> tuple[Array, Array]:
    """Points on either side along each row's isoquant, at which the log of the pair's ratio differs by `step`."""
    moves = np.zeros(x.shape)
    part = np.clip(np.nan_to_num(share(surface, x, pair)), -20, 20)
    moves[:, pair[0]] = (1 - part) * step / 2
    moves[:, pair[1]] = -part * step / 2
    return x * np.exp(moves), x * np.exp(-moves)


def rigidity(surface: Any, x: Array, pair: tuple[int, int], step: float) -> Array:
    """One over the direct elasticity of substitution: how fast the log MRTS falls along the isoquant."""
    above, below = (isoquant_slopes(surface, rows)[:, list(pair)] for rows in beside(surface, x, pair, step))
    with np.errstate(divide="ignore", invalid="ignore"):
        found = np.log(below[:, 0] / below[:, 1] * above[:, 1] / above[:, 0]) / step
    return np.where(x[:, list(pair)].all(axis=1), np.where(np.abs(found) < 1e-8, 0.0, found), np.nan)
