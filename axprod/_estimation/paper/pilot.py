"""The pilot: a local linear regression of log mean output on log size and the log input ratios.

The paper leaves the pilot open, and suggests a local linear one. Ours is in logs, where firms of all sizes are evenly
spread. As in Glad (1998), it corrects a simple first fit, which here is an S-shaped curve of a CES. Output may be zero
or negative, so it is fitted by local scoring (Hastie and Tibshirani 1990): about the last fitted means μ, the response
is log μ + (y - μ) / μ and its weight is μ² / Var y.

The kernel is Gaussian, and widens where firms are few by the square-root rule of Abramson (1982). Its bandwidths, one
for size and one for the ratios, are cross-validated over whole firms.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import TINY, Array, group_sums, row_sums
from ..._surface.isoquants import split_mix
from ..._surface.surface import Surface
from ..._surface.terms import gain, softened
from ..noise import Noise, estimate_noise
from ..qp import Solver
from ..sample import Sample, Technology, grid_labels
from ..settings import Settings
from ..sieve.fit import Run
from ..sieve.start import regress

_FOLDS = 5
# A point's window grows with its distance from the nearest part of the data that holds this share of the weight.
_NEIGHBOURS = 0.05
# Each local fit leans on the global one by this share of its weight, which settles it where one cell has all the rest.
_LEANING = 1e-4
# The prior precision of the local coefficients. It keeps them near zero where output is lost in the noise.
_PRIOR = 1.0
# The bandwidths that are tried, in standard deviations.
_BANDWIDTHS = 2.0 ** np.arange(-4.5, 2.1, 0.5)
_NARROWEST = 0.7
_SCORING_STEPS = 3
# In a log ratio, every input gets this share of the mean input, so that a zero has a place.
_TRACE = 1e-3


def mix_coordinates(x: Array) -> Array:
    """Centred logs of the inputs, scaled so that near equal inputs a distance in them is an angle in radians."""
    logs = np.log(split_mix(x)[1] + _TRACE)
    return (logs - logs.mean(axis=1, keepdims=True)) / np.sqrt(x.shape[1])


def folds_of(sizes: Array, groups: Array | None) -> Array:
    """Firms are dealt out by size. Without groups, rows of one size stay together, so none is predicted by its copy."""
    sizes = sizes if groups is None else (np.bincount(groups, sizes) / np.maximum(np.bincount(groups), 1))[groups]
    return np.unique(np.round(sizes, 7), return_inverse=True)[1] % _FOLDS


@dataclass(frozen=True)
class LocalLinear:
    """Rows are gathered into `cells`, whose `centres` are in the kernel's coordinates, in standard deviations.

    `moments` are the cross products of a constant, the regressors and the response, by cell and fold, weighted by the
    precision of the response. The first
    coordinate has one bandwidth, and the others share a second.
    """

    cells: Array
    centres: Array
    moments: Array

    @classmethod
    def of(cls, places: Array, regressors: Array, response: Array, weights: Array, folds: Array) -> LocalLinear:
        coordinates = [2 * np.arcsinh(places[:, 0] / 2), *np.arcsinh(places[:, 1:].T / 2)]
        cells = grid_labels(coordinates, int(np.clip(len(places) // 8, 250, 600)))
        count = cells.max() + 1
        centres = group_sums(cells, places) / np.bincount(cells)[:, None]
        columns = [np.ones(len(places)), *regressors.T, response]
        moments = np.empty((count * _FOLDS, len(columns), len(columns)))
        for j, k in zip(*np.triu_indices(len(columns)), strict=True):
            sums = np.bincount(cells * _FOLDS + folds, weights * columns[j] * columns[k], len(moments))
            moments[:, j, k] = moments[:, k, j] = sums
        return cls(cells, centres, moments.reshape(count, _FOLDS, *moments.shape[1:]))

    @cached_property
    def mass(self) -> Array:
        return self.moments[:, :, 0, 0].sum(axis=1)

    def squared_distances(self, places: Array) -> Array:
        """To the cells, in the first coordinate and in the others."""
        squares = [np.subtract.outer(own, other) ** 2 for own, other in zip(places.T, self.centres.T, strict=True)]
        return np.array([squares[0], sum(squares[1:], 0 * squares[0])])

    def _reach(self, distances: Array) -> Array:
        total = distances.sum(axis=0)
        order = np.argsort(total, axis=1)
        enough = np.argmax(np.cumsum(self.mass[order], axis=1) >= _NEIGHBOURS * self.mass.sum(), axis=1)
        rows = np.arange(len(total))
        return np.sqrt(total[rows, order[rows, enough]]) + 0.05

    @cached_property
    def _typical_reach(self) -> float:
        return float(np.exp(np.average(np.log(self._reach(self.squared_distances(self.centres))), weights=self.mass)))

    def widened(self, places: Array) -> Array:
        """The squared distances, in units of each place's own window."""
        distances = self.squared_distances(places)
        return distances / (self._reach(distances) / self._typical_reach)[:, None]

    @cached_property
    def among_cells(self) -> Array:
        return self.widened(self.centres)

    def coefficients(self, distances: Array, bandwidths: Array, moments: Array | None = None) -> Array:
        """Of the constant and the regressors, at the places that have these squared `distances`."""
        moments = self.moments.sum(axis=1) if moments is None else moments
        exponents = np.tensordot(-0.5 / bandwidths**2, distances, 1)
        kernel = np.exp(np.maximum(exponents - exponents.max(axis=1, keepdims=True), -40))
        local = np.tensordot(kernel, moments, 1)
        whole = moments.sum(axis=0)
        local += _LEANING * (local[..., :1, :1] + 1e-12 * whole[..., :1, :1]) / (whole[..., :1, :1] + TINY) * whole
        gram = local[..., :-1, :-1]
        units = np.einsum("...ii->...i", gram)
        units += 1e-10 * units + _PRIOR
        return np.linalg.solve(gram, local[..., :-1, -1:])[..., 0]

    def held_out_error(self, bandwidths: Array) -> float:
        others = np.stack([np.delete(self.moments, fold, axis=1).sum(axis=1) for fold in range(_FOLDS)], axis=1)
        coefficients = self.coefficients(self.among_cells, bandwidths, others)
        residual = np.concatenate([-coefficients, np.ones((*coefficients.shape[:2], 1))], axis=2)
        return float(np.sum((self.moments @ residual[..., None])[..., 0] * residual))

    def cross_validated(self, information: float, start: Array | None = None) -> Array:
        """The two bandwidths with the least held-out error, by steps along a grid from `start`.

        Rows of one firm predict each other if no groups say so. So no bandwidth is below the rate at which the best one
        falls with the `information`, which is the sum of the rows' squared ratios of signal to noise.
        """
        dimensions = max(self.centres.shape[1] - 1, 1)
        least = int(np.searchsorted(_BANDWIDTHS, _NARROWEST * (information + 1) ** (-1 / (4 + dimensions))))
        errors: dict[tuple[int, ...], float] = {}
        here = (
            (max(7, least),) * 2
            if start is None
            else tuple(np.abs(np.subtract.outer(start, _BANDWIDTHS)).argmin(axis=1).tolist())
        )
        moves = [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)][: 3 if self.centres.shape[1] == 1 else None]
        for length in (2, 1) if start is None else (1,):
            while True:
                near = [
                    tuple(np.clip(np.add(here, np.multiply(length, move)), least, len(_BANDWIDTHS) - 1))
                    for move in moves
                ]
                errors |= {
                    place: self.held_out_error(_BANDWIDTHS[list(place)]) for place in near if place not in errors
                }
                # Rounding must not choose among bandwidths that do equally well.
                best = next(place for place in near if errors[place] <= min(map(errors.__getitem__, near)) + 1e-3)
                if best == near[0]:
                    break
                here = best
        return _BANDWIDTHS[list(here)]


def choose_bandwidth(places: Array, x: Array, y: Array, precision: Array, groups: Array | None = None) -> float:
    """For a local linear regression of `y` on `x` with an even kernel in `places`, in the units of those."""
    spread = float(places.std()) + 1e-9
    standard = (places - places.mean())[:, None] / spread
    smoother = _Even.of(standard, x[:, None], y, precision, folds_of(places, groups))
    return float(smoother.cross_validated(precision @ y**2)[0] * spread)


class _Even(LocalLinear):
    """With one window everywhere."""

    def widened(self, places: Array) -> Array:
        return self.squared_distances(places)


@dataclass(frozen=True)
class Pilot:
    """Size is the aggregate input of the `first` fit. Its log and the mix, less `centre` and over `spreads`, are the
    coordinates of the `smoother`. `means` are the rows' fitted outputs, about which there is this `noise`.
    """

    first: Surface
    centre: Array
    spreads: Array
    smoother: LocalLinear
    bandwidths: Array
    means: Array
    noise: Noise

    @classmethod
    def of(cls, sample: Sample, solver: Solver, variance: float | None = None, bandwidth: float | None = None) -> Pilot:
        """All rows must have some input."""
        x, y = sample.x, sample.y
        fit, criterion = regress(sample, Settings(isoquants="ces", homothetic=True, variance=variance), Run(solver))
        first, noise = fit.surface, criterion.noise
        means = start = first.output(x) + TINY**0.25
        coordinates = _coordinates(first, x)
        weights = sample.weights * visibility(means, noise)
        centre = np.average(coordinates, 0, weights)
        variances = np.average((coordinates - centre) ** 2, 0, weights)
        spreads = np.sqrt(np.append(variances[0], np.full(x.shape[1], variances[1:].sum() / max(x.shape[1] - 1, 1))))
        spreads = np.maximum(spreads, 1e-3)
        places = (coordinates - centre) / spreads
        regressors = _regressors(first, coordinates[:, 0], places)
        folds = folds_of(places[:, 0], sample.groups)
        bandwidths = np.full(2, bandwidth or 0.7)
        for step in range(_SCORING_STEPS):
            information = sample.weights * means**2 * noise.precision(means)
            response = np.log(means / start) + y / means - 1
            smoother = LocalLinear.of(places, regressors, response, information, folds)
            if bandwidth is None and step < 2:
                bandwidths = smoother.cross_validated(information.sum(), bandwidths if step else None)
            coefficients = smoother.coefficients(smoother.among_cells, bandwidths)[smoother.cells]
            change = _predicted(coefficients, regressors) - np.log(means / start)
            means = means * np.exp(np.clip(change, -2, 2))
            noise = estimate_noise(sample, means, y - means, variance, 10.0)
        return cls(first, centre, spreads, smoother, bandwidths, means, noise)

    @property
    def size_bandwidth(self) -> float:
        """In log size."""
        return float(self.bandwidths[0] * self.spreads[0])

    @property
    def angle_bandwidth(self) -> float:
        return float(self.bandwidths[1] * self.spreads[1])

    def on_rays(self, mixes: Array, count: int = 32) -> tuple[Array, Array, Array]:
        """Log sizes that span the data on each ray (a row), the log outputs there, and the information nearby."""
        smoother = self.smoother
        sizes = smoother.centres[:, 0]
        order = np.argsort(sizes)
        # Half of the points follow the data, and half lie evenly over their range.
        ranks = np.cumsum(smoother.mass[order] > 1e-6 * smoother.mass.mean()) + 1e-9 * np.arange(len(sizes))
        along = np.interp(np.linspace(ranks[ranks > 0.5][0], ranks[-1], count), ranks, sizes[order])
        along = (along + np.linspace(along[0], along[-1] + 1e-3, count)) / 2
        own = (_coordinates(self.first, mixes) - self.centre) / self.spreads
        places = np.repeat(own, count, axis=0)
        places[:, 0] = np.tile(along, len(mixes))
        u = self.centre[0] + self.spreads[0] * places[:, 0]
        coefficients = smoother.coefficients(smoother.widened(places), self.bandwidths)
        logs = np.log(self.first.curve.value(np.exp(u)) + TINY) + _predicted(
            coefficients, _regressors(self.first, u, places)
        )
        nearby = np.exp(-2 * smoother.squared_distances(places).sum(axis=0)) @ smoother.mass
        return (along - own[:, :1]) * self.spreads[0], logs.reshape(-1, count), nearby.reshape(-1, count)


def _coordinates(first: Surface, x: Array) -> Array:
    return np.column_stack([np.log(first.isoquants.index(x) + TINY), mix_coordinates(x)])


def _regressors(first: Surface, u: Array, places: Array) -> Array:
    """Size, the ratios, and their products with size. `u` is log aggregate input.

    A ratio moves output through aggregate input, so it carries the first fit's elasticity as a factor.
    """
    size = softened(places[:, :1])
    # The coordinates of the mix add up to zero, so the last is left out.
    ratios = places[:, 1:-1] * gain(first, u)[:, None]
    return np.hstack([places[:, :1], ratios, size * ratios])


def _predicted(coefficients: Array, regressors: Array) -> Array:
    return coefficients[:, 0] + np.einsum("ij,ij->i", coefficients[:, 1:], regressors)


def visibility(means: Array, noise: Noise) -> Array:
    """Near one where output stands out from the noise, and near zero where it is lost in it."""
    signal = 4 * means**2 * noise.precision(means) * noise.design_effect
    return signal / (1 + signal) + 1e-9


def pilot_residuals(sample: Sample, technology: Technology) -> Array:
    """Residuals of the unconstrained pilot, with the effects of the controls taken from `technology`."""
    factor = technology.factor(sample.controls, sample.absorbed)
    producing = row_sums(sample.x) > 0
    means = np.zeros(len(factor))
    plain = Sample(sample.x, sample.y / factor, sample.weights, sample.controls[:, :0], sample.groups)
    means[producing] = Pilot.of(plain.only(producing), Solver()).means
    return sample.y - factor * means
