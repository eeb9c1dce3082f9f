"""The two bootstraps by firm: the wild one, with Rademacher signs, and the pairs one, which resamples whole firms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..sample import Sample, Technology

# A draw is a refitted technology, or else how far the coefficients of a `SamplingError` deviate from their estimate.
Draw = Callable[[np.random.Generator], Technology | Array]


def signs(rng: np.random.Generator, count: int) -> Array:
    return rng.integers(2, size=count) * 2.0 - 1


def firm_counts(rng: np.random.Generator, groups: Array) -> Array:
    """How often each row is drawn when as many firms as there are are drawn with replacement.

    A draw asks for this first, so that its stream gives the same counts again.
    """
    firms = groups.max() + 1
    return np.bincount(rng.integers(firms, size=firms), minlength=firms)[groups]


@dataclass(frozen=True)
class SignedDraw:
    """In a linear model, giving a unit's residuals a sign gives its influence that sign. `root` adds normal error."""

    influence: Array
    root: Array

    @classmethod
    def of(cls, sample: Sample, influence: Array, root: Array) -> SignedDraw:
        """`influence` has a row for each of the sample's clusters, or none."""
        if sample.groups is None and len(influence):
            influence = influence[np.argsort(sample.drawn_units)]
        return cls(influence, root)

    def __call__(self, rng: np.random.Generator) -> Array:
        return signs(rng, len(self.influence)) @ self.influence + self.root @ rng.standard_normal(len(self.root))


@dataclass(frozen=True)
class LinearPairs:
    """The pairs bootstrap to first order: each of the `firms` adds its `influence` once more for each further time that
    it is drawn. `root` adds normal error.
    """

    influence: Array
    root: Array
    firms: int

    def __call__(self, rng: np.random.Generator) -> Array:
        further = firm_counts(rng, np.arange(self.firms))[: len(self.influence)] - 1.0
        return further @ self.influence + self.root @ rng.standard_normal(len(self.root))


@dataclass(frozen=True)
class WildRefit:
    """`refit` takes a sign for each row's residual."""

    refit: Callable[[Array], Technology]
    groups: Array

    def __call__(self, rng: np.random.Generator) -> Technology:
        return self.refit(signs(rng, self.groups.max() + 1)[self.groups])


@dataclass(frozen=True)
class PairsRefit:
    """`refit` takes how often each row is drawn."""

    refit: Callable[[Array], Technology]
    groups: Array

    def __call__(self, rng: np.random.Generator) -> Technology:
        return self.refit(firm_counts(rng, self.groups))
