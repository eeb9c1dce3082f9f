"""Rows gathered into groups of at least five firms, which a report shows in place of the rows."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._arrays import Array
from .._limits import FIRMS_IN_A_FIGURE
from .._results.disclosure import firms_in

# Each halving doubles the groups.
_HALVINGS = 5


def has_enough(firms: Array) -> bool:
    return len(pd.unique(firms)) >= FIRMS_IN_A_FIGURE


def neighbourhoods(points: Array, firms: Array) -> list[Array]:
    """The positions of the rows of each group. Groups are halved along each column in turn, as in a k-d tree."""
    groups = [np.arange(len(points))] * has_enough(firms)
    for depth in range(_HALVINGS):
        groups = [part for rows in groups for part in _halves(rows, points[:, depth % points.shape[1]], firms)]
    return groups


def _halves(rows: Array, values: Array, firms: Array) -> list[Array]:
    low = values[rows] <= np.median(values[rows])
    halves = [rows[low], rows[~low]]
    return halves if all(has_enough(firms[half]) for half in halves) else [rows]


def bin_count(firms: Array | None, usual: int) -> int:
    """For a histogram: fewer than usual if each bar needs several firms."""
    return usual if firms is None else int(np.clip(len(pd.unique(firms)) // (3 * FIRMS_IN_A_FIGURE), 2, usual))


def in_full_bins(values: Array, edges: Array, firms: Array | None) -> Array:
    """Which values lie between the edges, and in a bin with enough firms if those are given."""
    inside = (values >= edges[0]) & (values <= edges[-1])
    if firms is not None and inside.any():
        bins = np.searchsorted(edges[1:-1], values[inside], side="right")
        inside[inside] = (firms_in(bins, firms[inside]) >= FIRMS_IN_A_FIGURE)[bins]
    return inside
