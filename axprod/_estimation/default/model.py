"""The default model as a function of one coefficient vector: its mean, derivatives and constraints."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..._arrays import TINY, Array
from ..._surface.blends import Logistic, Single
from ..._surface.curves import PowerCurve
from ..._surface.shapes import GEOMETRIC, NestedCES, Nests, split_mix
from ..._surface.surface import Isoquants, Surface
from ..cells import Cells
from ..sample import LOWEST_EXPONENT
from .spline import KNOTS, LOWEST_FIRST_BEND, STEEPEST_BEND, Spline

# Nests by exponent: perfect substitutes, gentle complements, and a nearly sharp corner.
SUBSTITUTES, GENTLE, SHARP = 1.0, -2.0, -12.0


def place_nests(logs: Array) -> Nests:
    """Nests for every pair of inputs, centred at quantiles of their log ratio; fewer per pair with more inputs."""
    inputs = logs.shape[1]
    counts = {2: (5, 5, 13), 3: (3, 3, 5), 4: (2, 2, 3)}.get(inputs, (1, 1, 1))
    pairs, shares, exponents = [], [], []
    for first, second in combinations(range(inputs), 2):
        ratio = logs[:, second] - logs[:, first]
        usable = ratio[np.abs(ratio) < 15]
        if len(usable) < 2 or np.ptp(usable) < 1e-4:
            continue
        for exponent, count in zip((SUBSTITUTES, GENTLE, SHARP), counts, strict=True):
            centres = np.quantile(usable, (np.arange(count) + 0.5) / count)
            # The clip keeps a sharp nest's smaller weight well above rounding error.
            shares.append(1 / (1 + np.exp(np.clip(exponent * centres, -27, 27))))
            pairs += [(first, second)] * count
            exponents += [exponent] * count
    return Nests(np.array(pairs), np.concatenate(shares), np.array(exponents)) if pairs else Nests()


@dataclass(frozen=True)
class Evaluation:
    """The model at one coefficient vector, with what its derivatives reuse."""

    coefficients: Array
    mean: Array
    gain: Array
    logs: Array
    curve: PowerCurve
    shapes: list[tuple[NestedCES, Array, Array]]


class SmoothModel:
    """Mean output of the cells.

    The coefficients are the spline's, the weights of the inputs and nests, the CES exponent, the drift
    (how weights and exponent differ between small and large firms), a shift of the size at which they change,
    and the effects of the controls.
    """

    def __init__(self, cells: Cells, spline: Spline, nests: Nests, blend: Logistic | None) -> None:
        self.cells, self.spline, self.nests, self.blend = cells, spline, nests, blend
        self.inputs = inputs = cells.x.shape[1]
        size, mix = split_mix(cells.x)
        self.log_size = np.log(np.maximum(size, TINY))
        self.components = nests.log_components(np.log(mix))
        count = self.components.shape[1]
        drifts = int(blend is not None)
        edges = np.cumsum([0, 1 + KNOTS, count, 1, (inputs + 1) * drifts, drifts, cells.controls.shape[1]])
        self.curve, self.weights, _, self.drift, self.shift, self.effects = map(slice, edges[:-1], edges[1:])
        self.bends, self.exponent, self.size = slice(1, 1 + KNOTS), int(edges[2]), int(edges[-1])
        self.ends = (0.0,) if blend is None else (-0.5, 0.5)
        self._leaning = nests.spread(np.zeros((count, inputs)), np.eye(count))
        self.offset: Array | float = 0.0

    def shape(self, coefficients: Array, end: float) -> NestedCES:
        """The isoquant shape `end` of the way along the drift from the typical firm's."""
        weights, exponent = coefficients[self.weights], coefficients[self.exponent]
        if end:
            drift = end * coefficients[self.drift]
            weights, exponent = weights * np.exp(self._leaning @ drift[:-1]), exponent + drift[-1]
        return NestedCES(weights / weights.sum(), min(float(exponent), 1.0), self.nests)

    def passage(self, coefficients: Array) -> Logistic:
        """The blend, shifted in units of its own width."""
        assert self.blend is not None
        return replace(self.blend, centre=self.blend.centre + float(coefficients[self.shift][0]) / self.blend.steepness)

    def evaluate(self, coefficients: Array) -> Evaluation:
        shapes = []
        for end in self.ends:
            shape = self.shape(coefficients, end)
            if abs(shape.exponent) < GEOMETRIC:
                shapes.append((shape, self.components @ shape.weights, self.components))
            else:
                powers = np.exp(shape.exponent * self.components)
                shapes.append((shape, np.log(powers @ shape.weights) / shape.exponent, powers))
        logs = self.log_size + shapes[0][1]
        if self.blend is not None:
            ratio = shapes[0][1] - shapes[1][1]
            capped = np.clip(ratio, *self.blend.range)
            logs = self.passage(coefficients).log_index(logs - np.maximum(ratio - capped, 0), capped)
        curve = self.spline.curve(coefficients[self.curve])
        value, derivative = curve.at_logs(logs)
        factor = np.exp(np.clip(self.cells.controls @ coefficients[self.effects], -50, 50) + self.offset)
        return Evaluation(coefficients, value * factor, derivative * factor, logs, curve, shapes)

    def jacobian(self, at: Evaluation) -> Array:
        columns = np.zeros((len(at.mean), self.size))
        columns[:, 0] = at.mean
        columns[:, self.bends] = self.spline.log_derivatives(at.curve, at.logs) * at.mean[:, None]
        columns[:, self.effects] = self.cells.controls * at.mean[:, None]
        gains = [at.gain]
        if self.blend is not None:
            blend, ratio = self.passage(at.coefficients), at.shapes[0][1] - at.shapes[1][1]
            share, stretch = blend.acting_share(ratio, at.logs), np.clip(ratio, *blend.range) * blend.shares(at.logs)[1]
            common = at.gain / (1 + stretch)
            gains = [common * (1 - share), common * share]
            columns[:, self.shift] = (common * stretch / blend.steepness)[:, None]
        for end, gain, (shape, log_value, powers) in zip(self.ends, gains, at.shapes, strict=True):
            if abs(shape.exponent) < GEOMETRIC:
                by_weight = self.components - log_value[:, None]
                by_exponent = by_weight**2 @ shape.weights / 2
            else:
                relative = powers / (powers @ shape.weights)[:, None]
                by_exponent = ((relative * self.components) @ shape.weights - log_value) / shape.exponent
                # An unused component far below the rest has a derivative that holds only for minute steps.
                by_weight = (np.minimum(relative, 1e4) - 1) / shape.exponent
            by_weight *= gain[:, None]
            tilt = np.exp(self._leaning @ (end * at.coefficients[self.drift][:-1])) if end else 1.0
            columns[:, self.weights] += by_weight * (tilt / np.sum(at.coefficients[self.weights] * tilt))
            columns[:, self.exponent] += gain * by_exponent
            if end:
                by_drift = by_weight @ (shape.weights[:, None] * self._leaning)
                columns[:, self.drift] += end * np.column_stack([by_drift, gain * by_exponent])
        return columns

    def bounds(self) -> tuple[Array, Array]:
        """Each coefficient's range. Non-negative weights and an exponent up to one make isoquants convex."""
        low, high = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        low[self.bends], high[self.bends] = -STEEPEST_BEND, STEEPEST_BEND
        low[self.bends.start] = LOWEST_FIRST_BEND
        low[self.weights] = 0.0
        low[self.exponent], high[self.exponent] = LOWEST_EXPONENT, 1.0
        low[self.drift], high[self.drift] = -4.0, 4.0
        low[self.shift], high[self.shift] = -4.0, 4.0
        return low, high

    def constraints(self) -> tuple[Array, Array]:
        """The bounds as rows, and the exponent at most one at both ends of the drift."""
        low, high = self.bounds()
        unit = np.eye(self.size)
        rows, bounds = [unit[low > -np.inf], -unit[high < np.inf]], [low[low > -np.inf], -high[high < np.inf]]
        for end in filter(None, self.ends):
            rows.append(-(unit[[self.exponent]] + end * unit[[self.drift.stop - 1]]))
            bounds.append(-np.ones(1))
        return np.vstack(rows), np.concatenate(bounds)

    def tidy(self, coefficients: Array) -> Array:
        """Remove what rounding in a solver left outside the constraints."""
        clean = np.clip(coefficients, *self.bounds())
        weights, bends = clean[self.weights], clean[self.bends]
        weights[weights < 1e-9] = 0.0
        weights /= weights.sum()
        turn = int(np.argmax(np.append(0, np.cumsum(bends))))
        bends[:turn], bends[turn:] = np.maximum(bends[:turn], 0), np.minimum(bends[turn:], 0)
        return clean

    def surface(self, coefficients: Array, limits: tuple[float, float] = (-3.0, 3.0)) -> Surface:
        drifts = self.blend is not None and bool(coefficients[self.drift].any())
        keep = coefficients[self.weights] > 0
        keep[: self.inputs] = True
        nests = self.nests.take(keep[self.inputs :])
        shapes = [self.shape(coefficients, end) for end in (self.ends if drifts else (0.0,))]
        pruned = tuple(NestedCES(shape.weights[keep], shape.exponent, nests) for shape in shapes)
        blend = replace(self.passage(coefficients), limits=limits) if self.blend is not None and drifts else Single()
        return Surface(Isoquants(pruned, blend), self.spline.curve(coefficients[self.curve]))


def place_blend(logs: Array, information: Array) -> Logistic:
    """Let shapes change over the range of sizes at which the data say most about them."""
    share = np.minimum(information, 20 * information.mean()) + 1e-200
    share /= share.sum()
    centre = float(share @ logs)
    spread = np.sqrt(share @ (logs - centre) ** 2)
    return Logistic(centre, float(np.clip(1.0 / (spread + 1e-9), 0.3, 6.0)))
