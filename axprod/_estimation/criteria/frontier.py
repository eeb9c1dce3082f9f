"""The likelihood of a stochastic frontier (Aigner, Lovell and Schmidt 1977; Meeusen and van den Broeck 1977):

    y_it = f(x_it) + α + z_it'γ + σ_it (v_it - λ_it u_i),        v ~ N(0, 1),        log λ_it = λ₀ + w_it'δ.

The standard inefficiency u is half-normal, exponential, or N(μ, 1) cut off at zero. Determinants w scale it, as in Wang
and Schmidt (2002). A *unit* i is a row, or a firm that keeps its u (Pitt and Lee 1981); with time among the
determinants that is Battese and Coelli's (1992) model. On a cost frontier, inefficiency is added.

Each of those u has a density exp(b₀ u - a₀ u² / 2 - K(b₀, a₀)), and so has u given the standardised residuals e
(`truncated`). Hence

    log L_i = -Σ_t (log σ + e² / 2) + K(b₀ - Σ_t λ e, a₀ + Σ_t λ²) - K(b₀, a₀).

The score is that of the likelihood with u known, averaged over u. The information is likewise the average of that
likelihood's, less the variance of its score (Louis 1982).

Ours departs if it is `penalised`. With s the share of inefficiency in the variance, log s (1 - s) is added. That is a
uniform prior on s. It keeps small samples from the two ends, no noise and no inefficiency, where their likelihood
often peaks.

Given a residual, inefficiency is **a normal that is cut off at zero**, with the density exp(b u - a u² / 2 - K) on u ≥
0.

With s = a^(-1/2) and t = b s, its log mass is K = log(s √2π) + t² / 2 + log Φ(t). The derivatives of K in b are the
cumulants of u.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, log_expit, log_ndtr, ndtri_exp

from ..._arrays import Array, group_sums
from ..linear import RIDGE, least_squares, standardised
from ..sample import Sample
from ..settings import Frontier
from .rowwise import Point, minimise

_LOG_ROOT = np.log(2 * np.pi) / 2
# Below this t the usual formulas for the cumulants lose their digits, and a continued fraction takes over.
_FAR_TAIL = -8.0

# Noise is never taken to be below this share of output, as in a regression.
_EXACT = 1e-4
# Penalised, a determinant that moves by its standard deviation is unlikely to change inefficiency by over e² times.
_DETERMINANT_SD = 1.0
# And the mode of a truncated normal lies within about four standard deviations of zero. Further below it is an
# exponential, and further above a normal, which cannot be told from noise.
_LOCATION_SD = 2.0
# The log ratio of inefficiency to noise is kept within this, beyond which one of the two is negligible.
_LARGEST_LOG_RATIO = 12.0
_HALF_NORMAL_VARIANCE = 1 - 2 / np.pi


@dataclass(frozen=True)
class Truncated:
    """`linear` is b, and `precision` is a."""

    linear: Array
    precision: Array

    @cached_property
    def sd(self) -> Array:
        """Before the cut."""
        return 1 / np.sqrt(self.precision)

    @cached_property
    def ratio(self) -> Array:
        return self.linear * self.sd

    @cached_property
    def _log_tail(self) -> Array:
        return log_ndtr(self.ratio)

    @cached_property
    def _log_mills(self) -> Array:
        return self._log_tail + self.ratio * self.ratio / 2 + _LOG_ROOT

    @property
    def log_mass(self) -> Array:
        return np.log(self.sd) + self._log_mills

    def cumulants(self) -> tuple[Array, Array, Array, Array]:
        """The first four."""
        hazard = np.exp(-self._log_mills)
        mean = self.ratio + hazard
        square = mean * mean
        variance = 1 - hazard * mean
        third = hazard * (square - variance)
        fourth = hazard * (mean * (3 * variance - square) - third)
        if (far := self.ratio < _FAR_TAIL).any():
            mean[far], variance[far], third[far], fourth[far] = _in_the_tail(-self.ratio[far])
        unit = self.sd * self.sd
        return mean * self.sd, variance * unit, third * unit * self.sd, fourth * unit * unit

    def take(self, rows: Any) -> Truncated:
        return Truncated(self.linear[rows], self.precision[rows])

    def mean_exp(self, factor: Array | float) -> Array:
        """E exp(-factor u), as in Battese and Coelli (1988)."""
        return np.minimum(np.exp(Truncated(self.linear - factor, self.precision)._log_mills - self._log_mills), 1.0)

    def above(self, values: Array) -> Array:
        """The chance that u exceeds the values."""
        return np.exp(log_ndtr(self.ratio - values / self.sd) - self._log_tail)

    def exceeded(self, chance: Array | float) -> Array:
        """The value that u exceeds with this chance, as in Horrace and Schmidt (1996)."""
        return self.sd * np.maximum(self.ratio - ndtri_exp(np.log(chance) + self._log_tail), 0)


def _in_the_tail(distance: Array) -> tuple[Array, Array, Array, Array]:
    """Cumulants at t = -distance. Each moment over the one before is r_k = k / (distance + r_(k+1))."""
    ratios = [np.zeros(distance.shape)]
    for k in range(24, 0, -1):
        ratios.append(k / (distance + ratios[-1]))
    first, second, third, fourth = np.cumprod(ratios[:-5:-1], axis=0)
    variance = second - first**2
    skew = third - 3 * first * second + 2 * first**3
    return first, variance, skew, fourth - 4 * first * skew - 6 * first**2 * variance - first**4 - 3 * variance**2


@dataclass(frozen=True)
class RowParameters:
    """The parameters as each row has them: its `residuals` over the `noise` σ, and the `ratios` λ."""

    residuals: Array
    noise: Array
    ratios: Array
    location: float

    @property
    def scales(self) -> Array:
        """What turns the standard inefficiency into log output."""
        return self.noise * self.ratios


@dataclass(frozen=True)
class FrontierPoint(Point):
    """With each row's scores of log σ, of log λ and of μ."""

    by_scales: tuple[Array, ...] = ()


@dataclass(frozen=True)
class Likelihood:
    """The parameters are the coefficients of three sets of columns, each with a constant first, and then any μ.

    `shifts` move log output, `noise` moves log σ and `ratio` moves log λ. Rows have their unit's `weights`, which are
    divided by the `design_effect`. `firms` is None if each row is a unit. `sds` are those of the parameters' priors.
    """

    shifts: Array
    noise: Array
    ratio: Array
    weights: Array
    firms: Array | None
    distribution: str
    sds: Array
    penalised: bool = True
    design_effect: float = 1.0
    sign: float = 1.0

    @classmethod
    def of(cls, sample: Sample, frontier: Frontier, shifts: Array, sign: float, penalised: bool = True) -> Likelihood:
        """`shifts` are the columns beside the level. The `sign` is -1 for a cost. Determinants enter standardised."""
        ones = np.ones((len(sample.y), 1))
        determinants = ones[:, :0] if sample.determinants is None else standardised(sample.determinants)
        flat = RIDGE**-0.5
        sds = [np.inf, *[flat] * shifts.shape[1], np.inf, flat]
        sds += [_DETERMINANT_SD if penalised else flat] * determinants.shape[1]
        sds += [_LOCATION_SD if penalised else flat] * (frontier.distribution == "truncated_normal")
        return cls(
            shifts=np.hstack([ones, shifts]),
            noise=ones,
            ratio=np.hstack([ones, determinants]),
            weights=sample.weights,
            firms=sample.groups if frontier.permanent else None,
            distribution=frontier.distribution,
            sds=np.array(sds),
            penalised=penalised,
            sign=sign,
        )

    def take(self, rows: Array) -> Likelihood:
        """That of some whole units."""
        firms = None if self.firms is None else np.unique(self.firms[rows], return_inverse=True)[1]
        columns = {name: getattr(self, name)[rows] for name in ("shifts", "noise", "ratio", "weights")}
        return replace(self, firms=firms, **columns)

    @cached_property
    def places(self) -> tuple[slice, slice, slice, slice]:
        """Of the shifts, the noise, the ratio and the location among the parameters."""
        first, second, third = np.cumsum([self.shifts.shape[1], self.noise.shape[1], self.ratio.shape[1]])
        return slice(0, first), slice(first, second), slice(second, third), slice(third, None)

    @cached_property
    def trust_radius(self) -> Array:
        return np.where(np.arange(len(self.sds)) < self.shifts.shape[1], 10.0, 1.0)

    @cached_property
    def row_weights(self) -> Array:
        return self.weights / self.design_effect

    @cached_property
    def unit_weights(self) -> Array:
        return self.sums(self.row_weights) / self.sums(np.ones(len(self.weights)))

    def sums(self, values: Array) -> Array:
        """Of rows, or of each column, by unit."""
        if self.firms is None:
            return values
        return np.bincount(self.firms, values) if values.ndim == 1 else group_sums(self.firms, values)

    def to_rows(self, values: Array) -> Array:
        return values if self.firms is None else values[self.firms]

    def parts(self, residuals: Array, parameters: Array) -> RowParameters:
        shifts, noise, ratio, location = (parameters[place] for place in self.places)
        sds = np.exp(np.clip(self.noise.dot(noise), -30, 30))
        ratios = np.exp(np.clip(self.ratio.dot(ratio), -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO))
        return RowParameters(
            self.sign * (residuals - self.shifts.dot(shifts)) / sds, sds, ratios, float(location.sum())
        )

    def prior(self, location: float) -> tuple[float, float, float, float, float]:
        """Of the standard inefficiency: b₀, a₀, K(b₀, a₀), the mean and the variance."""
        if self.distribution == "exponential":
            return -1.0, 0.0, 0.0, 1.0, 1.0
        if location == 0:
            return 0.0, 1.0, np.log(np.pi / 2) / 2, np.sqrt(2 / np.pi), _HALF_NORMAL_VARIANCE
        normal = Truncated(np.array([location]), np.ones(1))
        mean, variance, *_ = normal.cumulants()
        return location, 1.0, float(normal.log_mass[0]), float(mean[0]), float(variance[0])

    def given(self, parts: RowParameters, errors: Array | None = None) -> Truncated:
        """Each unit's u, given its residuals. They may share an error of the frontier, with variance `errors`."""
        linear = -self.sums(parts.ratios * parts.residuals)
        precision = self.sums(parts.ratios * parts.ratios)
        if errors is not None:
            kept = 1 / (1 + errors * self.sums(parts.noise**-2.0))
            linear = kept * linear
            precision = kept * precision
        first, second, *_ = self.prior(parts.location)
        return Truncated(first + linear, second + precision)

    def at(self, residuals: Array, parameters: Array) -> FrontierPoint:
        parts = self.parts(residuals, parameters)
        shifts, noise, ratio, location = self.places
        e = parts.residuals
        ratios = parts.ratios
        slope = self.sign / parts.noise
        weights = self.row_weights
        *_, prior_mass, prior_mean, prior_variance = self.prior(parts.location)
        u = self.given(parts)
        squares = e * e
        log_likelihood = self.unit_weights @ (u.log_mass - prior_mass) - weights @ (np.log(parts.noise) + squares / 2)

        # By Louis's formula, the derivatives come from those of the likelihood with u known, averaged over u.
        mean, variance, third, fourth = u.cumulants()
        shortfall = ratios * self.to_rows(mean)
        product = shortfall * e
        shortfall_square = ratios * ratios * self.to_rows(variance + mean * mean)
        by_output = weights * slope * (e + shortfall)
        by_scales = [weights * (squares - 1 + product), -weights * (product + shortfall_square)]
        columns = [self.shifts, self.noise, self.ratio]
        mixed = np.zeros((len(e), len(parameters)), order="F")
        mixed[:, shifts] = (weights * slope * slope)[:, None] * self.shifts
        mixed[:, noise] = (weights * slope * (2 * e + shortfall))[:, None] * self.noise
        mixed[:, ratio] = -(weights * slope * shortfall)[:, None] * self.ratio
        information = np.zeros((len(parameters), len(parameters)))
        information[shifts] = self.shifts.T @ mixed
        information[noise, noise] = (weights * (2 * squares + product)) * self.noise.T @ self.noise
        information[noise, ratio] = -(weights * product) * self.noise.T @ self.ratio
        information[ratio, ratio] = (weights * (product + 2 * shortfall_square)) * self.ratio.T @ self.ratio
        if len(parameters) > location.start:
            by_scales.append(self.to_rows(self.unit_weights * (mean - prior_mean) / self.sums(np.ones(len(e)))))
            columns.append(self.noise[:, :1])
            information[location, location] = self.unit_weights.sum() * prior_variance
        information = np.triu(information) + np.triu(information, 1).T
        score = np.concatenate([part @ design for part, design in zip([by_output, *by_scales], columns, strict=True)])

        # Its score is b u + c u², and u² is `follows` times u plus a part that is unrelated to u.
        follows = 2 * mean + third / variance
        unrelated = np.maximum(fourth + 2 * variance * variance - third * third / variance, 0)
        c = -self.sums((ratios * ratios)[:, None] * self.ratio)
        b = np.ones((len(mean), len(parameters)), order="F")
        b[:, shifts] = self.sums((ratios * slope)[:, None] * self.shifts)
        b[:, noise] = self.sums((ratios * e)[:, None] * self.noise)
        b[:, ratio] = follows[:, None] * c - self.sums((ratios * e)[:, None] * self.ratio)
        root = np.sqrt(self.unit_weights * variance)
        b *= root[:, None]
        information -= b.T @ b
        information[ratio, ratio] -= (self.unit_weights * unrelated) * c.T @ c
        shared = self.to_rows(root) * ratios * slope
        mixed -= shared[:, None] * self.to_rows(b)

        penalty, pull, curvature = self._penalty(parameters)
        own = weights * slope * slope
        return FrontierPoint(
            residuals=residuals,
            parameters=parameters,
            value=float(penalty - 2 * log_likelihood),
            score=score + pull,
            information=information + np.diag(curvature),
            scores=by_output,
            mixed=mixed,
            weights=np.maximum(own - shared * shared, 0) if self.firms is None else own,
            shared=None if self.firms is None else shared,
            firms=self.firms,
            by_scales=tuple(by_scales),
        )

    @property
    def _variance_ratio(self) -> float:
        """The variance of inefficiency over that of noise, where λ is one."""
        return 1.0 if self.distribution == "exponential" else _HALF_NORMAL_VARIANCE

    def log_odds(self, parameters: Array) -> Array:
        """Of inefficiency's share of the variance."""
        return 2 * parameters[self.places[2].start] + np.log(self._variance_ratio)

    def _penalty(self, parameters: Array) -> tuple[float, Array, Array]:
        """Minus twice the log prior, its score, and the diagonal of its information."""
        noise, ratio = (place.start for place in self.places[1:3])
        curvature = self.sds**-2.0
        penalty = curvature @ parameters**2
        pull = -curvature * parameters
        floor = self.row_weights.sum() * (_EXACT / np.exp(max(parameters[noise], -30))) ** 2
        penalty += floor
        pull[noise] += floor
        curvature[noise] += 2 * floor
        if self.penalised:
            odds = self.log_odds(parameters)
            share = expit(odds)
            penalty -= 2 * (log_expit(odds) + log_expit(-odds))
            pull[ratio] += 2 - 4 * share
            curvature[ratio] += 8 * share * (1 - share)
        return float(penalty), pull, curvature

    def prior_information(self, parameters: Array) -> Array:
        return self._penalty(parameters)[2]

    def contributions(self, point: Point) -> Array:
        """Each row's scores of the parameters that follow the shifts."""
        assert isinstance(point, FrontierPoint)
        designs = [self.noise, self.ratio, self.noise[:, :1]]
        return np.hstack([part[:, None] * design for part, design in zip(point.by_scales, designs, strict=False)])

    def log_likelihood(self, point: Point) -> float:
        """With its constant, and with neither the penalty nor the design effect."""
        kernel = (self._penalty(point.parameters)[0] - point.value) / 2 * self.design_effect
        return float(kernel - self.weights.sum() * np.log(2 * np.pi) / 2)

    def start(self, residuals: Array) -> Array:
        """Corrected least squares, with half of the variance taken as inefficiency."""
        shifts, noise, ratio, _ = self.places
        parameters = np.zeros(len(self.sds))
        parameters[shifts] = least_squares(self.shifts, self.weights, residuals)
        variance = np.average((residuals - self.shifts @ parameters[shifts]) ** 2, weights=self.weights)
        sd = np.sqrt(variance / 2) + _EXACT
        parameters[noise.start] = np.log(sd)
        parameters[ratio.start] = -np.log(self._variance_ratio) / 2
        parameters[0] += self.sign * self.prior(0.0)[3] * sd / np.sqrt(self._variance_ratio)
        return parameters

    def maximised(self, residuals: Array, start: Array | None = None, free: Any = slice(None)) -> Point:
        return minimise(self, self.at(residuals, self.start(residuals) if start is None else start), 1e-10, free)

    def highest(self, residuals: Array, given: Array | None = None) -> Point:
        """The best of the maxima that several starts lead to. The likelihood of a panel often has more than one."""
        starts = [*self._starts(residuals), *([] if given is None else [given])]
        points = [self.maximised(residuals, start) for start in starts]
        if not self.penalised:
            points.append(self.at(residuals, self.without_inefficiency(residuals)))
        return min(points, key=self.deviance)

    def deviance(self, point: Point) -> float:
        """What maxima are compared by. Without the penalty, that leaves out the faint prior that keeps steps finite."""
        return point.value if self.penalised else -2 * self.log_likelihood(point)

    def _starts(self, residuals: Array) -> Iterator[Array]:
        """Corrected least squares; for a panel the within estimator too; and the maximum of the nested model."""
        if self.firms is None:
            yield self.start(residuals)
            return
        ratio = self.places[2]
        nested = np.r_[: ratio.start + 1]
        for start in (self.start(residuals), self.start_within(residuals)):
            yield start
            if len(nested) < len(start):
                yield self.maximised(residuals, start, nested).parameters

    def start_within(self, residuals: Array) -> Array:
        """The slopes within firms, with the frontier near the best firms' effects (Schmidt and Sickles 1984)."""
        shifts, noise, ratio, _ = self.places
        counts = self.sums(np.ones(len(residuals)))
        both = np.column_stack([self.shifts[:, 1:], residuals])
        means = self.to_rows(self.sums(both) / counts[:, None])
        # A little of the variation between firms settles the columns that have none within them.
        within = both - 0.99 * means - 0.01 * both.mean(axis=0)
        parameters = np.zeros(len(self.sds))
        parameters[1 : shifts.stop] = least_squares(within[:, :-1], self.weights, within[:, -1])
        left = self.sign * (residuals - self.shifts @ parameters[shifts])
        effects = self.sums(left) / counts
        best = np.quantile(effects, 0.97)
        parameters[0] = self.sign * best
        parameters[noise.start] = np.log(np.std(left - self.to_rows(effects)) + _EXACT)
        parameters[ratio.start] = np.log(np.sqrt(np.mean((best - effects) ** 2)) + _EXACT) - parameters[noise.start]
        return parameters

    def without_inefficiency(self, residuals: Array, level: bool = True) -> Array:
        """Least squares, which is a maximum if its residuals are skewed the wrong way (Waldman 1982).

        Without a `level`, the residuals are taken as they are.
        """
        shifts, noise, ratio, _ = self.places
        parameters = np.zeros(len(self.sds))
        parameters[shifts] = level * least_squares(self.shifts, self.weights, residuals)
        variance = np.average((residuals - self.shifts @ parameters[shifts]) ** 2, weights=self.weights)
        parameters[noise.start] = np.log(np.sqrt(variance) + 1e-12)
        parameters[ratio.start] = -_LARGEST_LOG_RATIO
        return parameters

    def variance(self, point: Point) -> float:
        return float(np.var(point.residuals - self.shifts.dot(point.parameters[self.places[0]]))) + _EXACT**2

    def revised(self, point: Point, sizes: Array, design_effect: float) -> Likelihood:
        return replace(self, design_effect=design_effect)
