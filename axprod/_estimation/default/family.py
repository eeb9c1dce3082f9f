"""A family of surfaces: which parts it has, where each lies in the vector of coefficients, and their ranges."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._surface.blends import Single
from ..._surface.joint import Joint
from ..._surface.passage import APART, Passage
from ..._surface.power_mean import LevelCurves, PowerMean
from ..._surface.shapes import NestedCES, Nests
from ..._surface.sides import sign_of
from ..._surface.surface import Isoquants, Surface
from ..sample import FIXED_EXPONENT, LOWEST_EXPONENT
from ..settings import Settings
from . import constants
from .nests import slid
from .spline import Spline


@dataclass(frozen=True)
class Layout:
    """The positions of the coefficients. Those of a part that the family lacks are empty.

    Of the isoquants: the common `weights` of the inputs and nests, the common `exponent` and the nests' `slides`; each
    shape's `tilts` towards the inputs and `turns` of the exponent; a power mean's log `shares` and log `sharpness`, or
    a passage's `shift` in units of its width. Of several outputs: the `output_weights` of them and their nests, and the
    `bow`, their exponent less one. Of the rays: the spline's `height` and `bends`; a passage's two `limits`, or the
    `slopes` of a power mean's level curves.
    """

    weights: Array
    exponent: Array
    slides: Array
    tilts: Array
    turns: Array
    shares: Array
    sharpness: Array
    shift: Array
    output_weights: Array
    bow: Array
    height: Array
    bends: Array
    limits: Array
    slopes: Array


@dataclass(frozen=True)
class Family:
    """`shapes` tilted copies of one nested CES. Two may be joined by a `passage`, and any number by a power mean.

    Shapes change around the log aggregate input `centre`, where the data have the standard deviation `spread`.
    The nests are fixed unless `sliding`. If the settings have sides, the members are `Joint` surfaces, and a cost's
    `inputs` are the inverses of its prices.
    """

    settings: Settings
    inputs: int
    spline: Spline
    nests: Nests
    shapes: int = 1
    passage: bool = False
    centre: float = 0.0
    spread: float = 1.0
    sliding: bool = False
    output_nests: Nests = field(default_factory=Nests)

    @property
    def outputs(self) -> int:
        return 1 if self.settings.sides is None else self.settings.sides.output_count

    @property
    def sign(self) -> float:
        """An exponent times this is at most one, which makes a shape of inputs or of prices concave."""
        return sign_of(self.settings.sides)

    def _exponents(self, sharpest: float) -> Array:
        return np.sort(self.sign * np.array([sharpest, 1.0]))

    @cached_property
    def exponents(self) -> Array:
        """The least and the greatest of a shape."""
        return self._exponents(LOWEST_EXPONENT)

    @property
    def sharpest(self) -> float:
        """Of a power mean of the radii. Cost is a radius, and stays concave in prices up to one."""
        return 1.0 if self.settings.cost else constants.SHARPNESS[1]

    @property
    def cap(self) -> float:
        """The sharpness with which a passage caps its shapes."""
        return min(constants.CAP_SHARPNESS / self.spread, self.sharpest)

    @cached_property
    def levels(self) -> Array:
        """The knots of the level curves."""
        inner = self.centre + self.spread * np.linspace(-2, 2, constants.LEVEL_KNOTS)
        return np.concatenate([inner[:1] - constants.LEVEL_MARGIN, inner, inner[-1:] + constants.LEVEL_MARGIN])

    @cached_property
    def layout(self) -> Layout:
        several = self.shapes * (self.shapes > 1)
        passage = int(self.passage)
        mean = several * (not self.passage)
        common = [self.inputs + len(self.nests), 1, (2, len(self.nests) * self.sliding)]
        isoquants = [*common, (several, self.inputs), several, mean, min(mean, 1), passage]
        isoquants += [self.outputs + len(self.output_nests), 1] if self.outputs > 1 else [0, 0]
        dimensions: list[Any] = [*isoquants, 1, len(self.spline.knots), 2 * passage, (mean, len(self.levels))]
        edges = np.cumsum([0, *(np.prod(shape) for shape in dimensions)])
        return Layout(*(np.arange(*edges[k : k + 2]).reshape(shape) for k, shape in enumerate(dimensions)))

    @cached_property
    def size(self) -> int:
        return sum(part.size for part in vars(self.layout).values())

    @property
    def curve(self) -> slice:
        """The spline's coefficients. They, and all after them, belong to the ray step."""
        return slice(self.layout.height[0], self.layout.bends[-1] + 1)

    @property
    def drifts(self) -> bool:
        """Whether isoquants can change shape with size."""
        return self.shapes > 1 and not self.settings.homothetic

    @cached_property
    def free(self) -> Array:
        """Which coefficients the settings leave to the data."""
        free = np.ones(self.size, bool)
        at = self.layout
        if self.settings.isoquants in FIXED_EXPONENT or self.inputs == 1:
            free[at.exponent] = free[at.turns] = False
        free[at.bends] = self.settings.returns != "constant"
        free[at.slopes] = self.drifts
        return free

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """Non-negative weights and exponents up to one make isoquants convex; rising level curves keep them nested."""
        ranges = np.tile([-np.inf, np.inf], (self.size, 1))
        at = self.layout
        ranges[at.weights, 0] = ranges[at.output_weights, 0] = 0.0
        ranges[at.exponent] = self.exponents
        ranges[at.bow] = 0.0, constants.OUTPUT_NESTS[-1] - 1
        ranges[at.slides[0]] = -constants.LONGEST_ODDS, constants.LONGEST_ODDS
        ranges[at.slides[1]] = self._exponents(constants.SHARPEST)
        ranges[at.tilts] = -constants.STEEPEST_TILT, constants.STEEPEST_TILT
        ranges[at.sharpness] = np.log([constants.SHARPNESS[0], self.sharpest])
        ranges[at.bends] = -constants.STEEPEST_BEND, constants.STEEPEST_BEND * (self.settings.returns != "decreasing")
        ranges[at.bends[0], 0] = constants.LOWEST_FIRST_BEND
        if self.settings.cost:
            ranges[at.bends, 0] = constants.LOWEST_COST_BEND
        ranges[at.shift] = -4.0, 4.0
        ranges[at.limits] = np.log(2) / self.cap, self.spread * APART
        ranges[at.slopes] = constants.LEVEL_SLOPES
        return ranges[:, 0], ranges[:, 1]

    @cached_property
    def constraints(self) -> tuple[Array, Array]:
        """Rows and their least values: the bounds of the free coefficients, and of each shape's own exponent."""
        low, high = self.bounds
        unit = np.eye(self.size)
        at = self.layout
        below = self.free & (low > -np.inf)
        above = self.free & (high < np.inf)
        own = (unit[at.exponent] + unit[at.turns])[self.free[at.turns]]
        least = [low[below], -high[above], np.full(len(own), self.exponents[0]), np.full(len(own), -self.exponents[1])]
        return np.vstack([unit[below], -unit[above], own, -own]), np.concatenate(least)

    @cached_property
    def leaning(self) -> Array:
        """The share of each input (a column) in each input and nest, at the typical mix."""
        count = self.inputs + len(self.nests)
        return self.nests.spread(np.zeros((count, count)), np.eye(count))[:, : self.inputs]

    def tidy(self, coefficients: Array) -> Array:
        """Remove what rounding in a solver left outside the constraints."""
        clean = np.clip(coefficients, *self.bounds)
        at = self.layout
        for places in (at.weights, at.output_weights):
            weights = np.where(clean[places] < 1e-9, 0.0, clean[places])
            clean[places] = weights / weights.sum()
        clean[at.turns] = np.clip(clean[at.turns], *(self.exponents - clean[at.exponent]))
        if self.settings.returns == "s_shaped":
            bends = clean[at.bends]
            clean[at.bends] = np.maximum(bends * (signs := crossing_signs(bends)), 0) * signs
        return clean

    def nests_of(self, coefficients: Array) -> Nests:
        return slid(self.nests, coefficients[self.layout.slides]) if self.sliding else self.nests

    def shape_weights(self, coefficients: Array) -> tuple[Array, Array]:
        """Each shape's weights (a row) per unit of the common ones, and its exponent."""
        at = self.layout
        if self.shapes == 1:
            return np.ones((1, len(at.weights))) / coefficients[at.weights].sum(), coefficients[at.exponent]
        tilted = np.exp(coefficients[at.tilts] @ self.leaning.T)
        exponents = np.clip(coefficients[at.exponent] + coefficients[at.turns], *self.exponents)
        return tilted / (tilted @ coefficients[at.weights])[:, None], exponents

    def blend(self, coefficients: Array) -> Passage | PowerMean:
        at = self.layout
        if self.passage:
            centre = self.centre + self.spread * coefficients[at.shift[0]]
            high, low = coefficients[at.limits].tolist()
            return Passage(float(centre), 1 / self.spread, (-low, high), self.cap)
        shares = coefficients[at.shares]
        curves = LevelCurves(self.levels, coefficients[at.slopes])
        return PowerMean(float(np.exp(coefficients[at.sharpness][0])), shares - np.logaddexp.reduce(shares), curves)

    def aggregate(self, coefficients: Array) -> NestedCES:
        """Of the outputs."""
        if self.outputs == 1:
            return NestedCES(np.ones(1), 1.0)
        weights = coefficients[self.layout.output_weights]
        keep = self.output_nests.needed(weights > 0)
        return NestedCES(weights[keep], 1 + float(coefficients[self.layout.bow][0]), self.output_nests.take(keep))

    def surface(self, coefficients: Array) -> Any:
        """A `Surface`, or with sides a `Joint`."""
        common = coefficients[self.layout.weights]
        keep = self.nests.needed(common > 0)
        nests = self.nests_of(coefficients).take(keep)
        pairs = zip(*self.shape_weights(coefficients), strict=True)
        shapes = tuple(NestedCES((common * tilted)[keep], float(exponent), nests) for tilted, exponent in pairs)
        blend = Single() if self.shapes == 1 else self.blend(coefficients)
        surface = Surface(Isoquants(shapes, blend), self.spline.curve(coefficients[self.curve]))
        sides = self.settings.sides
        return surface if sides is None else Joint(sides, surface, self.aggregate(coefficients))


def crossing_signs(bends: Array) -> Array:
    """Plus one before the inflection point that suits these bends best, and minus one after it."""
    return np.where(np.arange(len(bends)) < np.argmax(np.append(0, np.cumsum(bends))), 1.0, -1.0)
