"""Smooth terms that can be added to the log of a surface, free of the axioms."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from .._arrays import TINY, Array, Integers, Latest, in_chunks, row_sums
from .isoquants import NestedCES, split_mix
from .joint import Joint
from .kinds import PRODUCTION, Kind, moved_on_ray
from .margins import elasticities
from .polynomial import monomials, positive_logs
from .surface import Profile, Surface

_STEP = 1e-4
SOFT = 2.0
# An output may well be zero, and aggregate output is about linear in a small one. So its log has this much added.
_OUTPUT_FLOOR = 0.2
# What the terms are added to.
Base = Surface | Joint


def softened(values: Array) -> Array:
    """Standardised values, with the far tails drawn in so that powers of them stay tame."""
    return SOFT * np.arcsinh(values / SOFT)


def _log_ratios(x: Array, floor: float) -> Array:
    logs = np.log(split_mix(x)[1] + floor)
    return logs[:, 1:] - (row_sums(logs) / x.shape[1])[:, None]


def mix_features(x: Array, shape: NestedCES | None, moves: Array, kind: Kind) -> Array:
    """Log ratios of the inputs or, with a parametric `shape`, how its log changes along each of the `moves`.

    A move is a row of changes in the log weights and then in the exponent. Each block of columns has its own ratios.
    """
    if shape is None:
        floors = [_OUTPUT_FLOOR if block == kind.outputs else 1e-6 for block in kind.blocks]
        return np.hstack([_log_ratios(x[:, block], floor) for block, floor in zip(kind.blocks, floors, strict=True)])
    mix = split_mix(x)[1]
    pairs = [[moved_shape(shape, step * move).value(mix) for step in (1e-3, -1e-3)] for move in moves]
    return np.column_stack([np.log(above / below) / 2e-3 for above, below in pairs])


def moved_shape(shape: NestedCES, move: Array) -> NestedCES:
    weights = (shape.weights + 1e-9) * np.exp(move[:-1])
    return NestedCES(weights / weights.sum(), shape.exponent + move[-1])


def rate_columns(surface: Base, x: Array, trend: Array, inputs: tuple[int, ...]) -> Array:
    """What a rise in each of these inputs' rates of augmentation does to log output: time times its elasticity."""
    return trend[:, None] * np.nan_to_num(elasticities(surface, x)[:, list(inputs)])


@dataclass(frozen=True)
class SmoothTerms:
    """Functions of a surface's log aggregate input u and of the mix, each scaled by its prior standard deviation.

    Along rays they are a line, a square and steps of this `width` at the `centres`, unless returns are constant.
    Across rays they are products of powers, with these `exponents`, of u and of the mix's features, standardised
    by `mean` and `whitening`. The products move aggregate input, so they carry the curve's elasticity as a factor.
    So do `bumps`, a row each, which lie at those points of the standardised coordinates times `sharpness`.
    The last terms are the `plain_exponents` of the log inputs times `plain`, less its last row, with no such factor.

    After those comes a change in the rate of each `augmented` input, with time measured from `mean_trend`.

    A cost and several outputs have no such factor anywhere. The terms of several outputs can serve the inputs alone,
    with a row of outputs `held`.
    """

    centres: Array
    width: float
    mean: Array
    whitening: Array
    exponents: Integers
    sds: Array
    shape: NestedCES | None
    moves: Array
    bumps: Array
    sharpness: Array
    plain: Array
    plain_exponents: Integers
    kind: Kind = PRODUCTION
    held: Array | None = None
    augmented: tuple[int, ...] = ()
    mean_trend: float = 0.0

    @cached_property
    def latest(self) -> tuple[Latest, Latest]:
        """Draws ask in turn about the values and the slopes at the same rows."""
        return Latest(), Latest()

    @property
    def rates(self) -> slice:
        return slice(len(self.sds) - len(self.augmented), len(self.sds))

    @property
    def along(self) -> int:
        """How many of the terms depend on aggregate input alone. They come first."""
        return len(self.centres) + 2 * bool(len(self.centres))

    @property
    def drifting(self) -> Array:
        """Which terms make the shape of isoquants change with size."""
        bumps = np.full(len(self.bumps), self.sharpness[0] > 0)
        plain = self.plain_exponents @ (np.abs(self.plain[:-1].sum(axis=0)) > 1e-9) > 0
        return np.concatenate(
            [np.zeros(self.along, bool), self.exponents[:, 0] > 0, bumps, plain, np.zeros(len(self.augmented), bool)]
        )

    def coordinates(self, u: Array, x: Array) -> Array:
        x = x if self.held is None else moved_on_ray(np.append(np.zeros(x.shape[1]), self.held)[None], x)
        found = (np.column_stack([u, mix_features(x, self.shape, self.moves, self.kind)]) - self.mean) @ self.whitening
        kept = slice(None if self.shape is None else 1)
        found[:, kept] = softened(found[:, kept])
        return found

    def at(self, surface: Base, u: Array, x: Array, trend: Array | None = None) -> Array:
        """A column for each term, on the rays of `x` at log aggregate input `u`. The default `trend` is zero."""
        columns = np.empty((len(u), len(self.sds)), order="F")
        if self.along:
            columns[:, 0] = u - self.mean[0]
            columns[:, 1] = columns[:, 0] ** 2
            columns[:, 2 : self.along] = self.width * np.tanh(np.subtract.outer(self.centres, u) / -self.width).T
        first = self.along + len(self.exponents)
        last = self.rates.start - len(self.plain_exponents)
        if len(self.exponents):
            coordinates = self.coordinates(u, x)
            columns[:, self.along : first] = monomials(coordinates, self.exponents)
            columns[:, first:last] = np.exp(-cdist(self.bumps, coordinates * self.sharpness, "sqeuclidean").T / 2)
            if self.kind == PRODUCTION:
                columns[:, self.along : last] *= gain(surface, u)[:, None]
        if len(self.plain_exponents):
            logs = np.log(x + 1e-12) @ self.plain[:-1] - self.plain[-1]
            columns[:, last : self.rates.start] = monomials(softened(logs), self.plain_exponents)
        if self.augmented:
            there = split_mix(x)[1] * surface.isoquants.size(x, np.exp(u)[:, None])
            times = (np.zeros(len(u)) if trend is None else trend) - self.mean_trend
            columns[:, self.rates] = rate_columns(surface, there, times, self.augmented)
        columns *= self.sds
        return columns

    def values(self, surface: Base, x: Array, trend: Array | None = None) -> Array:
        def block(rows: Array) -> Array:
            return self.at(surface, log_index(surface, x[rows]), x[rows], None if trend is None else trend[rows])

        return in_chunks(block, np.arange(len(x)))

    def slopes(self, surface: Base, x: Array, trend: Array | None = None) -> Array:
        """Derivatives in each log input: an array of rows by inputs by terms."""
        u = log_index(surface, x)
        size, mix = split_mix(x)
        rates = surface.isoquants.gradient(x) * mix * (size / np.exp(u))[:, None]
        found = np.empty((*x.shape, len(self.sds)))
        for k, step in enumerate(_STEP * np.eye(x.shape[1])):
            above, below = (
                self.at(surface, u + sign * _STEP * rates[:, k], x * np.exp(sign * step), trend) for sign in (1, -1)
            )
            found[:, k] = (above - below) / (2 * _STEP)
        return found


@dataclass(frozen=True)
class Monomials:
    """The terms of a parametric benchmark. If homogeneity ties them, `basis` has a column for each free one."""

    exponents: Integers
    basis: Array | None = None

    def _free(self, columns: Array) -> Array:
        return columns if self.basis is None else columns @ self.basis

    def in_full(self, coefficients: Array) -> Array:
        """From coefficients of the free terms (a row each) to those of all the monomials."""
        return coefficients if self.basis is None else self.basis @ coefficients

    def values(self, surface: object, x: Array, trend: object = None) -> Array:
        return self._free(monomials(positive_logs(x), self.exponents))

    def slopes(self, surface: object, x: Array, trend: object = None) -> Array:
        logs = positive_logs(x)
        units = np.eye(x.shape[1], dtype=int)
        parts = [monomials(logs, np.maximum(self.exponents - unit, 0)) * (self.exponents @ unit) for unit in units]
        return self._free(np.stack(parts, axis=1))


def log_index(surface: Base, x: Array) -> Array:
    return np.log(surface.isoquants.index(x) + 1e-30)


def gain(surface: Base, u: Array) -> Array:
    """The elasticity of the curve."""
    z = np.exp(u)
    value, slope = surface.curve.value_and_slope(z)
    return z * slope / (value + TINY)


def tempered_exp(logs: Array) -> Array:
    """The exponential, but only linear above one. So large a change arises only where output is lost in the noise,
    and there the data bound it in levels, not in logs.
    """
    return np.exp(np.clip(logs, -50, 1)) * np.maximum(logs, 1)


@dataclass(frozen=True)
class Perturbed:
    """A surface times the exponential of terms. It is a draw's, and need not keep the axioms.

    The terms stop changing with size outside the `index_range` of log aggregate input, so that output still runs from
    zero.
    """

    base: Base
    terms: SmoothTerms
    coefficients: Array
    level: float
    index_range: Array

    @property
    def kind(self) -> Kind:
        return self.base.kind

    @property
    def isoquants(self) -> Any:
        """The base's, which only serve to measure size."""
        return self.base.isoquants

    def _factor(self, u: Array, x: Array) -> Array:
        return tempered_exp(self.terms.at(self.base, np.clip(u, *self.index_range), x) @ self.coefficients + self.level)

    def output(self, x: Array) -> Array:
        output, terms = self._at(x)
        return output * tempered_exp(terms @ self.coefficients + self.level)

    def gradient(self, x: Array) -> Array:
        output, terms = self._at(x)
        gradient, slopes = self.terms.latest[1](lambda: self._slopes(x), self.base, x.tobytes())
        logs = (terms @ self.coefficients + self.level)[:, None]
        added = (slopes @ self.coefficients).reshape(x.shape) * output[:, None] / np.maximum(logs, 1)
        return (gradient + added) * tempered_exp(logs)

    def _at(self, x: Array) -> tuple[Array, Array]:
        """The base's output and the terms, which are the same in every draw."""

        def terms(rows: Array) -> Array:
            return self.terms.at(self.base, np.clip(log_index(self.base, rows), *self.index_range), rows)

        keys = self.base, x.tobytes(), self.index_range.tobytes()
        return self.terms.latest[0](lambda: (self.base.output(x), in_chunks(terms, x)), *keys)

    def _slopes(self, x: Array) -> tuple[Array, Array]:
        """Likewise their derivatives in the inputs. Those of the terms have a row for each point and input."""
        size, mix = split_mix(x)
        slopes = in_chunks(lambda rows: self.terms.slopes(self.base, rows), x)
        slopes /= (mix * size[:, None] + TINY)[:, :, None]
        return self.base.gradient(x), slopes.reshape(x.size, -1)

    def index_near(self, x: Array, z: Array, level: Array) -> Array:
        """The aggregate input that yields `level` on each row's ray, by Newton's method from `z`."""
        u = np.log(np.minimum(z, 1e30))[:, None] + np.array([0, _STEP])
        for _ in range(12):
            logs = np.log(self.base.curve.value(np.exp(u.ravel())) * self._factor(u.ravel(), x.repeat(2, 0)) + TINY)
            residuals = np.log(level) - logs[::2]
            if np.abs(residuals).max(initial=0.0) < 1e-9:
                break
            u += np.clip(residuals * _STEP / np.maximum(logs[1::2] - logs[::2], 1e-9), -1, 1)[:, None]
        return np.where(np.abs(residuals) < 1e-3, np.exp(u[:, 0]), np.inf)

    def along(self, x: Array) -> Profile:
        base = self.base.along(x)

        def profile(z: Array) -> tuple[Array, Array, Array]:
            size, output, slope = base(z)
            u = np.log(np.broadcast_to(z, size.shape) + 1e-30).ravel()
            rows = np.repeat(x, size.shape[1], axis=0)
            here, above = (self._factor(u + step, rows).reshape(size.shape) for step in (0, _STEP))
            rise = (above - here) / (base(z * np.exp(_STEP))[0] - size + TINY)
            return size, output * here, slope * here + output * rise

        return profile
