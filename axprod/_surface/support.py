"""Where the data lie. Every figure averages at least five firms, so a result can keep it without the data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from .._arrays import Array, spaced, typical
from .._limits import FIRMS_IN_A_FIGURE
from .isoquants import log_mix, split_mix
from .kinds import Kind, moved_on_ray
from .surface import AnySurface

SIZE_PERCENTILES = (10, 50, 90)
MIX_PERCENTILES = (10, 25, 50, 75, 90)


@dataclass(frozen=True)
class Support:
    """Ranges, as a low and a high row, of aggregate input, the inputs, and the log ratio of each pair.

    `firms` are a small, a median and a large one. `mixes` run from low to high second input when there
    are two; otherwise they are the typical mix and then one intensive in each input. Any fixed columns, such as prices,
    are the median firm's.
    """

    index: Array
    inputs: Array
    ratios: Array
    firms: Array
    mixes: Array

    def sizes(self, count: int, geometric: bool = True) -> Array:
        """Aggregate inputs from the smallest firms' to the largest's."""
        return spaced(self.index[0], self.index[1], count, geometric)

    @property
    def scatter(self) -> Array:
        """Points that span the sizes and mixes of the data."""
        return np.vstack([self.firms, self.inputs, *(size * self.mixes for size in self.sizes(12))])

    def of_first(self, count: int) -> Support:
        """That of the first columns alone."""
        kept = [second < count for _, second in combinations(range(self.firms.shape[1]), 2)]
        parts = self.inputs[:, :count], self.ratios[:, kept], self.firms[:, :count], self.mixes[:, :count]
        return Support(self.index, *parts)

    def ratio_range(self, pair: tuple[int, int]) -> Array:
        """The range of the log of the second input over the first; a sliver if they are proportional."""
        column = list(combinations(range(self.firms.shape[1]), 2)).index((min(pair), max(pair)))
        low, high = np.clip(np.sort(self.ratios[:, column] * (1 if pair[0] < pair[1] else -1)), -10, 10)
        return np.array([low, high]) + (high - low < 0.01) * np.array([-0.01, 0.01])

    def typical_mix(self, surface: AnySurface, level: float) -> Array:
        """The mix of a typical firm with this output, as one row."""
        outputs = np.log(np.maximum.accumulate(surface.output(self.firms)) + 1e-300)
        return split_mix(np.exp([[np.interp(np.log(level), outputs, logs) for logs in log_mix(self.firms).T]]))[1]

    def outside(self, surface: Any, x: Array) -> list[str]:
        """In which respect each point lies outside the data; empty if it does not. A polynomial has no aggregate."""
        z = surface.isoquants.index(x) if hasattr(surface, "isoquants") else np.full(len(x), self.index[0])
        ratios = _pair_ratios(x)
        reasons = {
            "it is smaller than the smallest firms": z < self.index[0],
            "it is larger than the largest firms": z > self.index[1],
            "its mix is beyond those observed": (
                (ratios < self.ratios[0] - 1e-9) | (ratios > self.ratios[1] + 1e-9)
            ).any(axis=1),
            "an amount is beyond its observed range": ((x < self.inputs[0]) | (x > self.inputs[1])).any(axis=1),
        }
        return np.select(list(reasons.values()), list(reasons), "").tolist()


def _pair_ratios(x: Array) -> Array:
    logs = log_mix(x)
    pairs = np.array(list(combinations(range(x.shape[1]), 2)), int).reshape(-1, 2)
    return logs[:, pairs[:, 1]] - logs[:, pairs[:, 0]]


def _highest(values: Array, firms: Array) -> float:
    """The mean of the highest values of the five highest firms."""
    count = 50 * FIRMS_IN_A_FIGURE
    while True:
        top = np.argpartition(-values, count)[:count] if count < len(values) else np.arange(len(values))
        top = top[np.argsort(-values[top])]
        firsts = np.sort(np.unique(firms[top], return_index=True)[1])
        if len(firsts) >= 2 * FIRMS_IN_A_FIGURE or count >= len(values):
            # With very few firms, the two edges must not meet.
            return float(values[top[firsts[: min(FIRMS_IN_A_FIGURE, (len(firsts) + 1) // 2)]]].mean())
        count *= 20


def _edges(columns: Array, firms: Array) -> Array:
    """The low and the high edge of each column."""
    return np.array([[sign * _highest(sign * values, firms) for values in columns.T] for sign in (-1, 1)])


def _around(x: Array, by: Array, firms: Array, percentile: float) -> Array:
    """The typical inputs of the tenth of the rows nearest a percentile of `by`, or of more if firms are few."""
    half = 0.05
    while True:
        centre = np.clip(percentile / 100, half, 1 - half)
        low, high = np.quantile(by, np.clip([centre - half, centre + half], 0, 1))
        near = (by >= low - 1e-9) & (by <= high + 1e-9)
        if half >= 0.25 or np.count_nonzero(np.bincount(firms[near])) >= 2 * FIRMS_IN_A_FIGURE:
            return np.array([typical(values) or 1e-6 * x[near].mean() for values in x[near].T])
        half = min(1.2 * half, 0.25)


def find_support(aggregate: Callable[[Array], Array], x: Array, owners: Array, kind: Kind) -> Support:
    """`owners` numbers the firm of each row."""
    owners = owners[x.any(axis=1)]
    x = x[x.any(axis=1)]
    logs = np.log(aggregate(x) + 1e-300)
    along = x[:, kind.ray]
    mix = split_mix(along)[1]
    # Rows with a zero input can sit at an aggregate input of next to nothing.
    index = np.exp(_edges(np.maximum(logs, np.quantile(logs, 0.9) - 16)[:, None], owners)[:, 0]) * [1, 1 + 1e-6]
    firms = np.array([_around(x, logs, owners, percentile) for percentile in SIZE_PERCENTILES])
    ratios = _pair_ratios(x)
    if mix.shape[1] == 2:
        chosen = [_around(mix, ratios[:, 0], owners, percentile) for percentile in MIX_PERCENTILES]
    else:
        chosen = [firms[:, kind.ray][1], *(_around(mix, share, owners, 90) for share in mix.T if mix.shape[1] > 1)]
    mixes = moved_on_ray(firms[1:2], split_mix(np.array(chosen))[1])
    return Support(index, _edges(x, owners), _edges(ratios, owners), firms, mixes)
