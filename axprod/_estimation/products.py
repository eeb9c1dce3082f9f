"""Weighted sums and cross products over many rows, formed without a second copy of the rows."""

from __future__ import annotations

from typing import Literal

import numpy as np
from scipy import sparse

from .._arrays import Array

_BLOCK = 4096
# NumPy is quicker on fewer columns than this if they are stored one after another.
NARROW = 8


def multiplied_in_place(columns: Array, root: Array) -> Array:
    """`columns @ root`. It is no wider than the columns, so it takes their place in memory, and they are lost."""
    columns = np.ascontiguousarray(columns)
    product = columns.reshape(-1)[: len(columns) * root.shape[1]].reshape(len(columns), root.shape[1])
    for rows in blocks(len(columns)):
        product[rows] = columns[rows] @ root
    return product


def blocks(count: int) -> list[slice]:
    """Rows, a few at a time, so that temporaries stay in the cache."""
    return [slice(start, start + _BLOCK) for start in range(0, count, _BLOCK)]


def cross(first: Array, weights: Array, second: Array) -> Array:
    """The weighted cross products of two sets of columns, without a weighted copy of either."""
    if first.shape[1] < second.shape[1]:
        return cross(second, weights, first).T
    order: Literal["C", "K"] = "C" if second.shape[1] < NARROW else "K"
    total = np.zeros((second.shape[1], first.shape[1]))
    for rows in blocks(len(weights)):
        total += np.multiply(second[rows].T, weights[rows], order=order) @ first[rows]
    return total.T


def squares(columns: Array, weights: Array) -> Array:
    """`cross` of the columns with themselves, in half the time."""
    total = np.zeros((columns.shape[1], columns.shape[1]))
    for rows in blocks(len(weights)):
        rooted = columns[rows].T * np.sqrt(weights[rows])
        total += rooted @ rooted.T
    return total


def sums_by(labels: Array, weights: Array, columns: Array, count: int) -> Array:
    """The weighted sum of each column over the rows of each of `count` labels."""
    return sparse.csc_array((weights, labels, np.arange(len(labels) + 1)), (count, len(labels))) @ columns


def lengths_of(columns: Array, weights: Array) -> Array:
    return np.sqrt(sum(weights[rows] @ columns[rows] ** 2 for rows in blocks(len(weights))))
