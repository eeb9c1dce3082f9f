"""The roles of a model's columns, and the surfaces of several outputs and of cost.

Several outputs, and costs. Both are the one equation

    B(y) = g(x),

where g is a `Surface`, and aggregate output B is a nested CES whose exponents are one or more. So B rises with every
output, is convex and is homogeneous of degree one, and output sets are convex.

**Several outputs** solve it for the size of y, given their mix. That is a stochastic ray model (Löthgren 1997), whose
output distance function is B(y) / g(x).

**A cost** solves it for C in x = C / w: g is then the indirect production function, the most that a budget can make at
prices w. Cost is U-shaped on average along a ray of outputs exactly when g is S-shaped, and is homogeneous in prices by
construction. With one shape D it is F⁻¹(B(y)) A(w), where A(w) = 1 / D(1 / w). That A is the nested CES of the prices
with all of D's exponents negated, so it is concave if those are at least -1. Blends keep it so if their sharpness is at
most one, since a power mean of concave functions is then concave.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import TINY, Array, in_chunks, row_sums
from .isoquants import NestedCES, Single, radii_of, split_mix
from .surface import InverseCurve, Isoquants, PowerCurve, Profile, Surface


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


@dataclass(frozen=True)
class Contours:
    """What isoquants are to a `Surface`: an index of the first `count` columns, which numbers the places on a ray."""

    inner: Isoquants
    count: int
    homothetic: bool

    def index(self, x: Array) -> Array:
        return self.inner.index(x[:, : self.count])

    def size(self, x: Array, z: Array) -> Array:
        return self.inner.size(x[:, : self.count], z)

    def gradient(self, x: Array) -> Array:
        return np.pad(self.inner.gradient(x[:, : self.count]), [(0, 0), (0, x.shape[1] - self.count)])


@dataclass(frozen=True)
class Joint:
    """`surface` is g and `aggregate` is B. Its `output` is the size of the outputs or the cost, times the `level`."""

    sides: Sides
    surface: Surface
    aggregate: NestedCES
    level: float = 1.0

    @property
    def isoquants(self) -> Contours:
        """A cost's index is aggregate output."""
        inner = Isoquants((self.aggregate,), Single()) if self.sides.cost else self.surface.isoquants
        return Contours(inner, self.sides.sized, self.surface.isoquants.homothetic)

    @property
    def curve(self) -> PowerCurve | InverseCurve:
        """Against that index, at the typical mix and prices and up to the level."""
        assert isinstance(self.surface.curve, PowerCurve)
        return InverseCurve(self.surface.curve) if self.sides.cost else self.surface.curve

    def times(self, factor: float) -> Joint:
        return replace(self, level=self.level * float(factor))

    def output(self, x: Array) -> Array:
        return in_chunks(lambda rows: self.along(rows)(self.isoquants.index(rows)[:, None])[1][:, 0], x)

    def at_mix(self, outputs: Array) -> Surface:
        """The size of outputs in the proportions of this one row, as a function of the inputs."""
        return self.surface.times(self.level / self.aggregate.value(split_mix(outputs)[1])[0])

    def along(self, x: Array) -> Profile:
        per_size = self.aggregate.value(split_mix(x[:, self.sides.outputs])[1])[:, None]
        if self.sides.cost:
            return self._costs_along(x, per_size)
        of_inputs = self.surface.along(self.sides.inputs(x))

        def profile(z: Array) -> tuple[Array, Array, Array]:
            size, output, slope = of_inputs(z)
            return size, self.level * output / per_size, self.level * slope / per_size

        return profile

    def _costs_along(self, x: Array, per_size: Array) -> Profile:
        isoquants = self.surface.isoquants
        bought, mix = split_mix(self.sides.inputs(x))
        radii = radii_of(isoquants.shapes, mix)
        unit = (self.level / bought)[:, None]

        def profile(aggregate: Array) -> tuple[Array, Array, Array]:
            radius, rate = isoquants.blend.radius(radii, self.curve.value(aggregate))
            return aggregate / per_size, unit * radius, unit * rate * self.curve.slope(aggregate) * per_size

        return profile

    def gradient(self, x: Array) -> Array:
        return in_chunks(self._cost_gradient if self.sides.cost else self._output_gradient, x)

    def _output_gradient(self, x: Array) -> Array:
        size, mix = split_mix(x[:, self.sides.outputs])
        by_input = self.surface.gradient(self.sides.inputs(x)) * (self.level / self.aggregate.value(mix))[:, None]
        by_mix = (self.sides.output_shares(x) - self.aggregate.elasticities(mix)) / mix
        return np.hstack([by_input, by_mix * (self.output(x) / np.maximum(size, TINY))[:, None]])

    def _cost_gradient(self, x: Array) -> Array:
        """Marginal costs, and by Shephard's lemma the demands for the inputs."""
        mix = split_mix(x[:, self.sides.outputs])[1]
        _, cost, slope = self.along(x)(self.isoquants.index(x)[:, None])
        marginal = slope * self.aggregate.elasticities(mix) / mix
        if not self.sides.held:
            return marginal
        per_unit = self.sides.inputs(x)
        shares = self.surface.isoquants.gradient(cost / self.level * per_unit) * per_unit
        return np.hstack([marginal, cost * per_unit * shares / row_sums(shares)[:, None]])


def sides_of(surface: object) -> Sides | None:
    """Those of any kind of surface. One of a single output has none."""
    return getattr(surface, "sides", None)
