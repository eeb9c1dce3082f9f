"""The surfaces of several outputs and of cost. Both solve the one equation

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

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._arrays import TINY, Array, in_chunks, row_sums
from .isoquants import NestedCES, Single, radii_of, split_mix
from .kinds import Cost, Kind
from .surface import InverseCurve, Isoquants, PowerCurve, Profile, Surface


@dataclass(frozen=True)
class RayIndex:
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
class Joint(ABC):
    """`surface` is g and `aggregate` is B. Its `output` is what the model explains, times the `level`."""

    kind: Kind
    surface: Surface
    aggregate: NestedCES
    level: float = 1.0

    @property
    @abstractmethod
    def isoquants(self) -> RayIndex: ...

    @property
    @abstractmethod
    def curve(self) -> PowerCurve | InverseCurve:
        """What the model explains against that index, at the typical mix and prices and up to the level."""

    @abstractmethod
    def along(self, x: Array) -> Profile: ...

    @abstractmethod
    def _gradient(self, x: Array) -> Array: ...

    def times(self, factor: float) -> Self:
        return replace(self, level=self.level * float(factor))

    def output(self, x: Array) -> Array:
        return in_chunks(lambda rows: self.along(rows)(self.isoquants.index(rows)[:, None])[1][:, 0], x)

    def gradient(self, x: Array) -> Array:
        return in_chunks(self._gradient, x)

    def _per_size(self, x: Array) -> Array:
        """Aggregate output at a size of one, as a column."""
        return self.aggregate.value(split_mix(x[:, self.kind.outputs])[1])[:, None]


class DistanceSurface(Joint):
    """The size of several outputs, given the inputs and the mix of the outputs."""

    @property
    def isoquants(self) -> RayIndex:
        return RayIndex(self.surface.isoquants, self.kind.ray.stop, self.surface.isoquants.homothetic)

    @property
    def curve(self) -> PowerCurve:
        assert isinstance(self.surface.curve, PowerCurve)
        return self.surface.curve

    def at_mix(self, outputs: Array) -> Surface:
        """The size of outputs in the proportions of this one row, as a function of the inputs."""
        return self.surface.times(self.level / self.aggregate.value(split_mix(outputs)[1])[0])

    def along(self, x: Array) -> Profile:
        per_size = self._per_size(x)
        of_inputs = self.surface.along(self.kind.inputs(x))

        def profile(z: Array) -> tuple[Array, Array, Array]:
            size, output, slope = of_inputs(z)
            return size, self.level * output / per_size, self.level * slope / per_size

        return profile

    def _gradient(self, x: Array) -> Array:
        size, mix = split_mix(x[:, self.kind.outputs])
        by_input = self.surface.gradient(self.kind.inputs(x)) * (self.level / self.aggregate.value(mix))[:, None]
        by_mix = (self.kind.output_shares(x) - self.aggregate.elasticities(mix)) / mix
        return np.hstack([by_input, by_mix * (self.output(x) / np.maximum(size, TINY))[:, None]])


class CostSurface(Joint):
    """The least cost of the outputs at the prices. The places on a ray are numbered by aggregate output."""

    @property
    def isoquants(self) -> RayIndex:
        return RayIndex(Isoquants((self.aggregate,), Single()), self.kind.ray.stop, self.surface.isoquants.homothetic)

    @property
    def curve(self) -> InverseCurve:
        assert isinstance(self.surface.curve, PowerCurve)
        return InverseCurve(self.surface.curve)

    def along(self, x: Array) -> Profile:
        per_size = self._per_size(x)
        isoquants = self.surface.isoquants
        bought, mix = split_mix(self.kind.inputs(x))
        radii = radii_of(isoquants.shapes, mix)
        unit = (self.level / bought)[:, None]

        def profile(aggregate: Array) -> tuple[Array, Array, Array]:
            radius, rate = isoquants.blend.radius(radii, self.curve.value(aggregate))
            return aggregate / per_size, unit * radius, unit * rate * self.curve.slope(aggregate) * per_size

        return profile

    def _gradient(self, x: Array) -> Array:
        """Marginal costs, and by Shephard's lemma the demands for the inputs."""
        mix = split_mix(x[:, self.kind.outputs])[1]
        _, cost, slope = self.along(x)(self.isoquants.index(x)[:, None])
        marginal = slope * self.aggregate.elasticities(mix) / mix
        if not self.kind.fixed_count:
            return marginal
        per_unit = self.kind.inputs(x)
        shares = self.surface.isoquants.gradient(cost / self.level * per_unit) * per_unit
        return np.hstack([marginal, cost * per_unit * shares / row_sums(shares)[:, None]])


def joint_surface(kind: Kind, surface: Surface, aggregate: NestedCES) -> Joint:
    return (CostSurface if isinstance(kind, Cost) else DistanceSurface)(kind, surface, aggregate)
