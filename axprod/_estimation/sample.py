"""What goes into an estimator and what comes out of it."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array, Latest
from .._surface.shapes import NestedCES

# The CES exponent that each parametric family fixes.
FIXED_EXPONENT = {"linear": 1.0, "power": 0.0}
LOWEST_EXPONENT = -9.0


@dataclass(frozen=True)
class Sample:
    """Scaled rows: inputs and output near one, weights of mean one, controls centred, groups from zero.

    `absorbed` has the codes, from zero, of each categorical term that is not among the coded `controls`.
    A correction for simultaneity has `periods`, numbered from zero, and may have the columns after them.
    `exits` is 1 if the firm leaves after this row, 0 if it stays, and -1 if that is unknown. `periods` only link a
    firm's rows; rows of different firms in one period share their `calendar` number. A frontier may have
    `determinants` of inefficiency. With the `sides` of the settings, `x` has the columns of both, and a cost may have
    `cost_shares`, which add up to one. If inputs are augmented, `x` is in efficiency units and `trend` counts periods.
    """

    x: Array
    y: Array
    weights: Array
    controls: Array
    groups: Array | None = None
    absorbed: Array | None = None
    periods: Array | None = None
    proxy: Array | None = None
    shares: Array | None = None
    instruments: Array | None = None
    drivers: Array | None = None
    exits: Array | None = None
    calendar: Array | None = None
    determinants: Array | None = None
    cost_shares: Array | None = None
    trend: Array | None = None

    def take(self, rows: Array) -> Sample:
        parts: dict[str, Any] = {item.name: getattr(self, item.name) for item in fields(self)}
        return replace(self, **{name: part[rows] for name, part in parts.items() if part is not None})

    def only(self, kept: Array) -> Sample:
        """The rows that are marked, with their groups numbered afresh."""
        if kept.all():
            return self
        sample = self.take(kept)
        groups = None if sample.groups is None else np.unique(sample.groups, return_inverse=True)[1]
        return replace(sample, groups=groups, weights=sample.weights / sample.weights.mean())

    @property
    def categories(self) -> Array:
        return np.empty((len(self.y), 0), int) if self.absorbed is None else self.absorbed

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        """The number of categories in each absorbed term."""
        return tuple(int(codes.max()) + 1 for codes in self.categories.T)

    @cached_property
    def singletons(self) -> Array:
        return singletons(self.categories)

    @cached_property
    def contrasts(self) -> Latest:
        """Holds those by which the design effect is measured, since every revision needs them."""
        return Latest()

    def among(self, shares: Array) -> Sample:
        """The sample in which each row keeps only this share of its weight."""
        return self if (shares == 1).all() else replace(self, weights=self.weights * shares)

    @cached_property
    def informative(self) -> Sample:
        """With no weight on the singletons."""
        return self.among(~self.singletons)

    @property
    def clusters(self) -> Array:
        """The independent unit of each row: its group, or else itself."""
        return np.arange(len(self.y)) if self.groups is None else self.groups

    @cached_property
    def drawn_units(self) -> Array:
        """`clusters`, numbered so that a seed gives each unit the same sign whatever the order of the rows."""
        if self.groups is not None:
            return self.groups
        # An irrational weight keeps distinct rows apart.
        keys = np.arcsinh(self.y) + np.sqrt(0.3) * np.arcsinh(self.x).sum(axis=1)
        return np.argsort(np.argsort(keys, kind="stable"))

    @property
    def units(self) -> int:
        """The number of independent units."""
        return len(self.y) if self.groups is None else int(self.groups.max()) + 1


def loggable(sample: Sample) -> Array:
    """Which rows have a positive output, and positive inputs, proxy and shares."""
    parts = [part for part in (sample.y, sample.x, sample.proxy, sample.shares) if part is not None]
    return np.column_stack(parts).min(axis=1) > 0


def singletons(categories: Array) -> Array:
    """The rows that effects fit exactly: those alone in a category, once other such rows are set aside."""
    alone = np.zeros(len(categories), bool)
    while True:
        before = alone.sum()
        for codes in categories.T:
            alone |= np.bincount(codes, ~alone)[codes] == 1
        if alone.sum() == before:
            return alone


@dataclass(frozen=True)
class Technology:
    """A surface, the effects of the controls, and any parametric isoquants by the label of their level.

    The surface is an `AnySurface`, a `Joint` or a benchmark's `LogPolynomial`.
    `absorbed` holds the log effects of each absorbed term's categories. The code -1 stands for the average, zero.
    If inputs are augmented, there are `rates` for all. Samples come with them applied, so no estimator reads them.
    """

    surface: Any
    effects: Array
    parametric: dict[str, NestedCES] = field(default_factory=dict)
    absorbed: tuple[Array, ...] = ()
    rates: Array | None = None

    def factor(self, controls: Array, categories: Array | None) -> Array:
        logs = controls @ self.effects
        for effects, codes in () if categories is None else zip(self.absorbed, categories.T, strict=True):
            logs += np.where(codes < 0, 0.0, effects[codes])
        return np.exp(np.clip(logs, -200, 200))

    def mean(self, sample: Sample) -> Array:
        return self.surface.output(sample.x) * self.factor(sample.controls, sample.absorbed)
