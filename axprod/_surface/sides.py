"""The columns of a model that has several outputs, or that explains cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import TINY, Array, row_sums
from .shapes import split_mix


@dataclass(frozen=True)
class Sides:
    """The first `sized` columns of x grow along a ray, and the other `held` ones stay.

    For a `cost` they are the outputs and then any prices. Otherwise they are the inputs and then the outputs, of which
    only the mix counts: what the model explains is their size, the mean of the scaled outputs.
    """

    cost: bool
    sized: int
    held: int

    @property
    def outputs(self) -> slice:
        return slice(0, self.sized) if self.cost else slice(self.sized, self.sized + self.held)

    @property
    def factors(self) -> slice:
        """The inputs, or their prices."""
        return slice(self.sized, self.sized + self.held) if self.cost else slice(0, self.sized)

    @property
    def output_count(self) -> int:
        return self.sized if self.cost else self.held

    @property
    def blocks(self) -> list[slice]:
        """The sized columns, and any held ones."""
        return [slice(0, self.sized), *[slice(self.sized, self.sized + self.held)] * bool(self.held)]

    def inputs(self, x: Array) -> Array:
        """The inputs; or for a cost, how much of each one unit of money buys. Without prices, that is the money."""
        if not self.cost:
            return x[:, self.factors]
        return 1 / x[:, self.factors] if self.held else np.ones((len(x), 1))

    def output_shares(self, x: Array) -> Array:
        """Each output's part of their size."""
        mix = split_mix(x[:, self.outputs])[1]
        return mix / row_sums(mix)[:, None]


def sized(x: Array, sides: Sides | None) -> Array:
    """The columns that grow along a ray."""
    return x if sides is None else x[:, : sides.sized]


def with_sized(x: Array, values: Array) -> Array:
    """The rows `x` with other values in those columns. A single row is repeated."""
    held = x[:, values.shape[1] :]
    return np.hstack([values, np.broadcast_to(held, (len(values), held.shape[1]))])


def exact_mix(x: Array) -> Array:
    """Mixes in which a zero stays zero."""
    return x / np.maximum(x.mean(axis=1, keepdims=True), TINY)


def sign_of(sides: Sides | None) -> float:
    """Plus one if more of what the model explains is better, and minus one for a cost."""
    return -1.0 if sides is not None and sides.cost else 1.0
