"""A family of surfaces: its spline, its nests of inputs, and where each part lies in the vector of coefficients.

The curve along the typical ray is a spline for its *curvature*, which is the elasticity of the marginal product.

Its coefficients are log output at a reference size, then the `curvatures`: d log F'(z) / d log z at each
knot. Equal curvatures give a constant elasticity of scale, and F is S-shaped exactly when the curvatures are
first non-negative and then non-positive.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import expit, logit

from ..._arrays import Array, hat_functions, segment_of, spread_knots
from ..._surface.isoquants import APART, LevelCurves, LogisticBlend, NestedCES, Nests, PowerMean, Single
from ..._surface.joint import joint_surface
from ..._surface.kinds import PRODUCTION, Cost, Kind
from ..._surface.surface import Isoquants, PowerCurve, Surface
from ..sample import FIXED_EXPONENT, LOWEST_EXPONENT, Cells
from ..settings import Settings
from . import constants
from .constants import LOWEST_FIRST_CURVATURE

_NODES_PER_KNOT = 10

# Gives the odds and the exponent of each nest of one pair, from the log ratios of its inputs.
_Recipe = Callable[[Array], Iterable[tuple[Array, float]]]


class Spline:
    """The knots for a sample of log aggregate inputs, and the curve that coefficients give on them."""

    def __init__(self, logs: Array, count: int) -> None:
        # Rows with no inputs at all say nothing about the curve.
        logs = logs[logs > logs.max() - 60]
        low, self.reference, high = np.quantile(logs, [0.02, 0.6, 1.0])
        # Rows with a zero input can lie dozens of log units below the rest.
        low = max(low, self.reference - 12)
        inside = np.clip(logs, low, high)
        self.knots = spread_knots(inside, count, 0.3)
        fine = np.interp(np.arange((count - 1) * _NODES_PER_KNOT + 1) / _NODES_PER_KNOT, np.arange(count), self.knots)
        self.nodes = np.concatenate([[fine[0] - 0.05], fine, fine[-1] + np.linspace(0.1, 0.5, 3)])
        self.widths = np.diff(self.nodes)
        middles = self.nodes[:-1] + self.widths / 2
        hats = hat_functions(self.knots, middles)
        self._integrals = np.vstack([np.zeros(count), np.cumsum(hats * self.widths[:, None], axis=0)])
        self._anchor = int(np.searchsorted(self.nodes, self.reference - 1e-9))
        self._integrals -= self._integrals[self._anchor]
        self._midpoints = np.vstack([self._integrals[:1], (self._integrals[1:] + self._integrals[:-1]) / 2])

    def curve(self, coefficients: Array) -> PowerCurve:
        log_slopes = self._integrals @ coefficients[1:]
        log_slopes = np.maximum(log_slopes - log_slopes.max(), -250.0)
        height = PowerCurve(self.nodes, log_slopes).heights[self._anchor]
        return PowerCurve(self.nodes, log_slopes + coefficients[0] - np.log(height))

    def carry_over(self, other: Spline, coefficients: Array) -> Array:
        """Coefficients on these knots for the curve that `coefficients` give on the other's."""
        height = other.curve(coefficients).at_logs(self.nodes[[self._anchor]])[0]
        curvatures = np.interp(self.knots, other.knots, coefficients[1:])
        curvatures[0] = max(curvatures[0], LOWEST_FIRST_CURVATURE)
        return np.concatenate([np.log(height), curvatures])

    def log_derivatives(self, curve: PowerCurve, logs: Array) -> Array:
        """Derivatives of log output with respect to the curvatures, interpolated from those at the nodes."""
        parts = curve.areas[:, None] * self._midpoints
        parts[0, 0] -= curve.areas[0] / (1 + curve.rates[0])
        table = np.cumsum(parts, axis=0) / curve.heights[:, None]
        table -= table[self._anchor]
        piece = segment_of(self.nodes, logs)
        passed = np.minimum((logs - self.nodes[piece]) / self.widths[piece], 3.0)
        columns = np.diff(table, axis=0).take(piece, axis=0)
        columns *= passed[:, None]
        return np.add(columns, table.take(piece, axis=0), out=columns)


def place_spline(cells: Cells, index: Array, knots: int) -> Spline:
    """A spline for cells with these log aggregate inputs, its knots placed as if on their rows."""
    return Spline(index if cells.labels is None else np.append(cells.like_rows(index), index.max()), knots)


def _for_each_pair(logs: Array, wanted: Iterable[tuple[int, ...]], recipe: _Recipe) -> Nests:
    pairs = []
    odds = []
    exponents = []
    for first, second in wanted:
        ratios = logs[:, second] - logs[:, first]
        usable = ratios[np.abs(ratios) < 15]
        if len(usable) >= 2 and np.ptp(usable) >= 1e-4:
            for found, exponent in recipe(np.sort(usable)):
                odds += found.tolist()
                exponents += [exponent] * len(found)
                pairs += [(first, second)] * len(found)
    if not pairs:
        return Nests()
    return Nests(
        np.array(pairs), expit(np.clip(odds, -constants.LONGEST_ODDS, constants.LONGEST_ODDS)), np.array(exponents)
    )


def _centred(ratios: Array, exponent: float, count: int) -> Array:
    """Log odds with which the two inputs matter equally at evenly spaced quantiles of their sorted log `ratios`."""
    return -exponent * np.interp((np.arange(count) + 0.5) / count, np.linspace(0, 1, len(ratios)), ratios)


def first_nests(logs: Array, kinds: Iterable[float]) -> Nests:
    """Nests with these flat, gently curved and nearly cornered exponents for every pair of the columns of logs."""
    counts = list(zip(kinds, constants.NESTS.get(logs.shape[1], (1, 1, 1)), strict=True))
    pairs = combinations(range(logs.shape[1]), 2)
    return _for_each_pair(logs, pairs, lambda ratios: [(_centred(ratios, kind, count), kind) for kind, count in counts])


def candidate_nests(logs: Array, contents: Array, weights: Array) -> Nests:
    """Nests unlike the first ones, to follow the components whose logs are the columns of `logs`.

    `contents` says which inputs each component holds. Inputs and the weightiest nests pair up if they share none. So
    that a nest can be found that matters only inside another, a plain nest of any two inputs also pairs with a third.
    """
    inputs = contents.shape[1]
    heavy = inputs + np.argsort(-weights[inputs:])[: min(inputs, np.sum(weights[inputs:] > 0.02))]
    pairs = [(a, b) for a, b in combinations([*range(inputs), *heavy], 2) if not (contents[a] & contents[b]).any()]
    few = len(pairs) > 12
    shares = np.array([0.0] if few else [-1.2, 0.0, 1.2])
    corners = 1 if few else max(12 // len(pairs), 3)

    def varied(ratios: Array) -> Iterable[tuple[Array, float]]:
        for exponent in constants.SMOOTH_CANDIDATES:
            yield _centred(ratios, exponent, 1) + shares, exponent
        for exponent in constants.SHARP_CANDIDATES[: 2 - few]:
            yield _centred(ratios, exponent, corners), exponent

    def plain(*exponents: float) -> _Recipe:
        return lambda ratios: [(_centred(ratios, exponent, 1), exponent) for exponent in exponents]

    found = _for_each_pair(logs, pairs, varied)
    if inputs < 3:
        return found
    inner = _for_each_pair(logs, combinations(range(inputs), 2), plain(constants.SMOOTH_CANDIDATES[1]))
    thirds = [(c, logs.shape[1] + k) for k, pair in enumerate(inner.pairs) for c in range(inputs) if c not in pair]
    outer = _for_each_pair(inner.log_components(logs), thirds, plain(*constants.OUTER_CANDIDATES))
    return joined(joined(inner, outer), found)


def mirrored(nests: Nests, sign: float) -> Nests:
    """With a sign of -1, nests of prices as nests of their inverses."""
    return Nests(nests.pairs, nests.shares, sign * nests.exponents)


def joined(first: Nests, second: Nests) -> Nests:
    return Nests(*(np.concatenate(parts) for parts in zip(vars(first).values(), vars(second).values(), strict=True)))


def slides_of(nests: Nests) -> Array:
    """The coefficients of sliding nests: a row of log odds and a row of exponents."""
    return np.array([logit(nests.shares), nests.exponents])


def slid(nests: Nests, slides: Array) -> Nests:
    # Near zero a power mean loses digits.
    return Nests(nests.pairs, expit(slides[0]), np.where(np.abs(slides[1]) < 1e-4, 1e-4, slides[1]))


def slide_derivatives(nests: Nests, components: Array) -> Array:
    """The derivatives of each nest's log (a row) with respect to its log odds, and then to its exponent."""
    first, second = components[nests.pairs.T]
    own = components[-len(nests) :]
    shares = nests.shares[:, None]
    exponents = nests.exponents[:, None]
    acting = shares * np.exp(exponents * (second - own))
    return np.array([acting - shares, first + acting * (second - first) - own]) / exponents


@dataclass(frozen=True)
class Layout:
    """The positions of the coefficients. Those of a part that the family lacks are empty.

    Of the isoquants: the common `weights` of the inputs and nests, the common `exponent` and the nests' `slides`; each
    shape's `tilts` towards the inputs and `turns` of the exponent; a power mean's log `shares` and log `sharpness`, or
    a logistic blend's `shift` in units of its width. Of several outputs: the `output_weights` of them and their nests,
    and the `bow`, their exponent less one. Of the rays: the spline's `height` and `curvatures`; a logistic blend's two
    `limits`, or the `slopes` of a power mean's level curves.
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
    curvatures: Array
    limits: Array
    slopes: Array


@dataclass(frozen=True)
class Family:
    """`shapes` tilted copies of one nested CES. Two may be joined by a `logistic`, and any number by a power mean.

    Shapes change around the log aggregate input `centre`, where the data have the standard deviation `spread`.
    The nests are fixed unless `sliding`. For several outputs or a cost the members are `Joint` surfaces, and a
    cost's `inputs` are the inverses of its prices.
    """

    settings: Settings
    inputs: int
    spline: Spline
    nests: Nests
    shapes: int = 1
    logistic: bool = False
    centre: float = 0.0
    spread: float = 1.0
    sliding: bool = False
    output_nests: Nests = field(default_factory=Nests)

    @property
    def kind(self) -> Kind:
        return self.settings.kind

    @property
    def of_cost(self) -> bool:
        return isinstance(self.kind, Cost)

    @property
    def outputs(self) -> int:
        return self.kind.output_count

    @property
    def sign(self) -> float:
        """An exponent times this is at most one, which makes a shape of inputs or of prices concave."""
        return self.kind.sign

    def _exponents(self, sharpest: float) -> Array:
        return np.sort(self.sign * np.array([sharpest, 1.0]))

    @cached_property
    def exponents(self) -> Array:
        """The least and the greatest of a shape."""
        return self._exponents(LOWEST_EXPONENT)

    @property
    def sharpest(self) -> float:
        """Of a power mean of the radii. Cost is a radius, and stays concave in prices up to one."""
        return 1.0 if self.of_cost else constants.SHARPNESS[1]

    @property
    def cap(self) -> float:
        """The sharpness with which a logistic blend caps its shapes."""
        return min(constants.CAP_SHARPNESS / self.spread, self.sharpest)

    @cached_property
    def levels(self) -> Array:
        """The knots of the level curves."""
        inner = self.centre + self.spread * np.linspace(-2, 2, constants.LEVEL_KNOTS)
        return np.concatenate([inner[:1] - constants.LEVEL_MARGIN, inner, inner[-1:] + constants.LEVEL_MARGIN])

    @cached_property
    def layout(self) -> Layout:
        several = self.shapes * (self.shapes > 1)
        logistic = int(self.logistic)
        mean = several * (not self.logistic)
        common = [self.inputs + len(self.nests), 1, (2, len(self.nests) * self.sliding)]
        isoquants = [*common, (several, self.inputs), several, mean, min(mean, 1), logistic]
        isoquants += [self.outputs + len(self.output_nests), 1] if self.outputs > 1 else [0, 0]
        dimensions: list[Any] = [*isoquants, 1, len(self.spline.knots), 2 * logistic, (mean, len(self.levels))]
        edges = np.cumsum([0, *(np.prod(shape) for shape in dimensions)])
        return Layout(*(np.arange(*edges[k : k + 2]).reshape(shape) for k, shape in enumerate(dimensions)))

    @cached_property
    def size(self) -> int:
        return sum(part.size for part in vars(self.layout).values())

    @property
    def curve(self) -> slice:
        """The spline's coefficients. They, and all after them, belong to the ray step."""
        return slice(self.layout.height[0], self.layout.curvatures[-1] + 1)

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
        free[at.curvatures] = self.settings.returns != "constant"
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
        ranges[at.curvatures] = (
            -constants.STEEPEST_CURVATURE,
            constants.STEEPEST_CURVATURE * (self.settings.returns != "decreasing"),
        )
        ranges[at.curvatures[0], 0] = constants.LOWEST_FIRST_CURVATURE
        if self.of_cost:
            ranges[at.curvatures, 0] = constants.LOWEST_COST_CURVATURE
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
            curvatures = clean[at.curvatures]
            clean[at.curvatures] = np.maximum(curvatures * (signs := crossing_signs(curvatures)), 0) * signs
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

    def blend(self, coefficients: Array) -> LogisticBlend | PowerMean:
        at = self.layout
        if self.logistic:
            centre = self.centre + self.spread * coefficients[at.shift[0]]
            high, low = coefficients[at.limits].tolist()
            return LogisticBlend(float(centre), 1 / self.spread, (-low, high), self.cap)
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
        """A `Surface`, or for several outputs or a cost a `Joint`."""
        common = coefficients[self.layout.weights]
        keep = self.nests.needed(common > 0)
        nests = self.nests_of(coefficients).take(keep)
        pairs = zip(*self.shape_weights(coefficients), strict=True)
        shapes = tuple(NestedCES((common * tilted)[keep], float(exponent), nests) for tilted, exponent in pairs)
        blend = Single() if self.shapes == 1 else self.blend(coefficients)
        surface = Surface(Isoquants(shapes, blend), self.spline.curve(coefficients[self.curve]))
        return surface if self.kind == PRODUCTION else joint_surface(self.kind, surface, self.aggregate(coefficients))


def crossing_signs(curvatures: Array) -> Array:
    """Plus one before the inflection point that suits these curvatures best, and minus one after it."""
    return np.where(np.arange(len(curvatures)) < np.argmax(np.append(0, np.cumsum(curvatures))), 1.0, -1.0)
