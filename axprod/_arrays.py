"""The array type and a few helpers that every numerical layer shares."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
# An array of whole numbers. A saved file gives it back as such, even if it is empty.
Integers = NDArray[np.integer[Any]]
T = TypeVar("T")
TINY = 1e-300


def in_chunks(function: Callable[[Array], Array], rows: Array, size: int = 16384) -> Array:
    """Apply a row-wise function a block at a time, so that temporaries stay small."""
    if len(rows) <= size:
        return function(rows)
    first = function(rows[:size])
    whole = np.empty((len(rows), *first.shape[1:]), first.dtype)
    whole[:size] = first
    for start in range(size, len(rows), size):
        whole[start : start + size] = function(rows[start : start + size])
    return whole


class Latest:
    """Remembers one value, for as long as it is asked for with the very same arguments, or with equal bytes."""

    def __init__(self) -> None:
        self._held: tuple[tuple[Any, ...], Any] | None = None

    def __call__(self, compute: Callable[[], T], *keys: Any) -> T:
        held = self._held
        if held is None or len(keys) != len(held[0]) or not all(map(_same, keys, held[0])):
            # The old value goes first, since it may be large.
            self._held = held = None
            self._held = held = keys, compute()
        return held[1]

    def __reduce__(self) -> tuple[type[Latest], tuple[()]]:
        return Latest, ()


def _same(first: Any, second: Any) -> bool:
    return first is second or (isinstance(first, bytes) and first == second)


def row_sums(matrix: Array) -> Array:
    """Sum each row. For a few columns a product is far quicker than ``sum(axis=1)``."""
    return matrix @ np.ones(matrix.shape[-1])


def group_sums(labels: Array, values: Array) -> Array:
    """Sum the rows of a matrix that share a label (0, 1, 2, ...)."""
    sums = np.empty((labels.max() + 1, values.shape[1]))
    for k, column in enumerate(values.T):
        sums[:, k] = np.bincount(labels, column)
    return sums


def segment_of(nodes: Array, at: Array) -> Array:
    """The interval between increasing nodes that holds each point; the outer two run on for ever."""
    return np.searchsorted(nodes[1:-1], at, side="right")


def spread_knots(values: Array, count: int, evenness: float) -> Array:
    """Knots over the range of `values`, a compromise between quantiles (0) and even spacing (1)."""
    ranks = np.linspace(0, 1, 201)
    points = np.quantile(values, ranks)
    width = points[-1] - points[0]
    if width < 1e-6:
        return points[0] + np.linspace(0, 1e-3, count)
    position = (1 - evenness) * ranks + evenness * (points - points[0]) / width
    # Heavy ties would put several knots on one value.
    gaps = np.maximum(np.diff(np.interp(np.linspace(0, 1, count), position, points)), 0.1 * evenness * width / count)
    return points[0] + width * np.append(0, np.cumsum(gaps)) / gaps.sum()


def spread_rows(rows: Array, count: int) -> Array:
    """Positions of at most `count` rows that cover the rest, whatever order the rows come in."""
    if len(rows) <= count:
        return np.arange(len(rows))
    # Irrational weights keep distinct rows apart; rounding keeps a change of units from reordering ties.
    order = np.argsort(np.round(rows @ np.sqrt(np.arange(2.5, rows.shape[1] + 2)), 9), kind="stable")
    return order[((np.arange(count) + 0.5) * len(rows) / count).astype(int)]


def first_least(values: Array, margin: float | Array) -> Array:
    """The position, along the last axis, of the first value within a `margin` of the least.

    Many choices here are among values that are equal but for rounding, which must not decide them.
    """
    return np.argmax(values <= values.min(axis=-1, keepdims=True) + margin, axis=-1)


def typical(values: Array) -> float:
    """The geometric mean of the middle half of the positive values: robust, and no single observation."""
    logs = np.log(values[values > 0])
    if not len(logs):
        return 0.0
    low = len(logs) // 4
    high = len(logs) - len(logs) // 4
    # NumPy's sort is vectorised, and quicker than a partition at two places.
    return float(np.exp(np.sort(logs)[low:high].mean()))


def hat_functions(knots: Array, at: Array) -> Array:
    """The weight of each knot (a column) in linear interpolation at each point; constant beyond the ends."""
    piece = segment_of(knots, at)
    hats = np.zeros((len(at), len(knots)))
    passed = np.clip((at - knots[piece]) / np.diff(knots)[piece], 0, 1)
    hats[np.arange(len(at)), piece] = 1 - passed
    hats[np.arange(len(at)), piece + 1] = passed
    return hats


def _equilibrated(precision: Array) -> tuple[Array, Array]:
    """The matrix in units that make its diagonal one, and those units."""
    units = 1 / np.sqrt(np.diag(precision))
    scaled = precision * units * units[:, None]
    scaled.flat[:: len(units) + 1] += 1e-12
    return scaled, units


def covariance_of(precision: Array) -> Array:
    """The inverse of a positive definite matrix whose diagonal spans many orders of magnitude."""
    scaled, units = _equilibrated(precision)
    return np.linalg.inv(scaled) * units * units[:, None]


def solve_definite(precision: Array, columns: Array) -> Array:
    """That inverse times a few columns."""
    scaled, units = _equilibrated(precision)
    return np.linalg.solve(scaled, columns * units[:, None]) * units[:, None]


def definite_difference(whole: Array, part: Array) -> Array:
    """`whole - part`, which would be positive semidefinite but for rounding, with enough of a sliver to make it so."""
    difference = whole - (part + part.T) / 2
    # Far from its maximum, a likelihood's own information can be negative too.
    sizes = np.maximum(np.abs(np.diag(whole)), np.diag(part))
    units = 1 / np.sqrt(np.where(sizes > 0, sizes, 1))
    lowest = np.linalg.eigvalsh(difference * units * units[:, None]).min(initial=0)
    return difference + np.diag(max(1e-9, -2 * lowest) * sizes)


def robust_sd(values: Array, weights: Array) -> float:
    """The spread about zero of the values that have weight. It is the standard deviation if they are normal."""
    return float(np.quantile(np.abs(values[weights > 1e-3 * np.median(weights)]), 0.75)) / 1.15 + 1e-100


def outlyingness(logs: Array, usual: Array) -> Array:
    """How many robust standard deviations each row of log inputs lies from the `usual` ones, in size or in its mix."""

    def measures(rows: Array) -> Array:
        return np.vstack([np.log(row_sums(np.exp(rows))), rows.T - row_sums(rows) / rows.shape[1]])

    low, middle, high = np.quantile(measures(usual), [0.025, 0.5, 0.975], axis=1)[:, :, None]
    # Each side has its own spread, since tails differ.
    below, above = (middle - low) / 2 + 0.1, (high - middle) / 2 + 0.1

    def distance(rows: Array) -> Array:
        distances = measures(rows) - middle
        return np.maximum(distances / above, -distances / below).max(axis=0)

    return in_chunks(distance, logs)


def spaced(low: Any, high: Any, count: int, geometric: bool) -> Array:
    """Points from `low` to `high` in equal ratios, or else in equal steps."""
    return np.geomspace(low, high, count) if geometric else np.linspace(low, high, count)


def members(labels: Array) -> list[Array]:
    """The positions that have each label (0, 1, 2, ...)."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
