"""From the linearised model, or from draws, to standard errors and confidence intervals.

**An interval leaves out a chance of α, and shares it between its tails.** The linearised model's estimate θ̃ is less
biased than the fit's θ̂, so the truth is taken to be distributed about θ̃, with distribution function F. The ends are

    F⁻¹(α F(θ̂))        and        F⁻¹(1 - α (1 - F(θ̂))).

The level then holds on whichever side of θ̂ the truth lies, and θ̂ is inside. Where θ̃ = θ̂ the tails are equal, which is
the usual interval. Pratt (1961) shares the tails unequally for the same purpose; this rule for doing so is our own.
Critical values are Student's.

**If the covariance is that of θ̂ itself,** as the jackknife's is, the interval is centred on θ̂. Then θ̃ - θ̂ estimates the
bias of smoothing, and its square is added to the variance.

**If the data confine the average elasticities only to a set,** each answer is split into a part that moves with those
averages and the rest. The first part ranges over the set, and the rest has its usual error.

**A simultaneous band** is the sup-t band. Its critical value is a quantile of max |a'(θ* - θ̃)| / se over simulated or
bootstrap θ*.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp, stdtrit

from .._arrays import Array, in_chunks
from .._estimation.bounds import Bounds
from .._estimation.sampling import root_of
from .._surface.terms import Monomials
from .linearised import Linear, LinearisedModel

_SIMULATED = 1999
# Beyond this many standard deviations the normal distribution function loses its digits.
_FURTHEST = 30.0


def tails(below: Array | float, alpha: float) -> tuple[Array, Array]:
    """The levels of the quantiles that end an interval, if the chance `below` lies under the estimate."""
    below = np.clip(below, 1e-9, 1 - 1e-9)
    return alpha * below, 1 - alpha * (1 - below)


def around(estimate: Array, centre: Array, down: Array, up: Array, z: float) -> tuple[Array, Array]:
    """Those ends for a normal, whose equal tails would begin `z` standard deviations `down` and `up` from `centre`."""
    gap = np.nan_to_num(_difference(estimate, centre), posinf=0, neginf=0)
    below, above = (np.maximum(side / z, np.abs(gap) / _FURTHEST) for side in (down, up))
    position = gap / (np.where(gap < 0, below, above) + 1e-300)
    log_alpha = np.log(2) + log_ndtr(-z)
    ends = (sign * ndtri_exp(log_alpha + log_ndtr(sign * position)) for sign in (1, -1))
    with np.errstate(invalid="ignore"):
        lower, upper = (centre + end * np.where(end < 0, below, above) for end in ends)
    return np.where(down == np.inf, -np.inf, lower), np.where(up == np.inf, np.inf, upper)


def order_statistic(draws: Array, level: float) -> Array:
    """The least draw that bounds a further one with probability `level`, or else the largest."""
    counts = np.sum(~np.isnan(draws), axis=0)
    ranks = np.clip(np.ceil(level * (counts + 1) - 1e-9).astype(int), 1, np.maximum(counts, 1))
    return np.take_along_axis(np.sort(draws, axis=0), ranks[None] - 1, axis=0)[0]


def _difference(first: Array, second: Array) -> Array:
    """Zero where both are the same infinity."""
    with np.errstate(invalid="ignore"):
        return np.where(first == second, 0.0, first - second)


def standard_errors(draws: Array) -> Array:
    finite = np.isfinite(draws)
    counts = np.sum(np.isfinite(draws), axis=0)
    mean = np.sum(draws, axis=0, where=finite) / np.maximum(counts, 1)
    spread = np.sqrt(np.sum((draws - mean) ** 2, axis=0, where=finite) / np.maximum(counts - 1, 1))
    return np.where(np.isinf(draws).any(axis=0), np.inf, np.where(counts > 0, spread, np.nan))


def spread_of_draws(
    centre: Array, draws: Array, alpha: float, simultaneous: bool, percentile: bool
) -> tuple[Array, Array, Array]:
    """A centre, and how far down and up from it the equal tails begin.

    They are percentiles of the draws about their median, or else a quantile of their distance from the given `centre`.
    """
    centre = order_statistic(draws, 0.5) if percentile else centre
    rise = _difference(draws, centre)
    if percentile:
        down = order_statistic(-rise, 1 - alpha / 2)
        up = order_statistic(rise, 1 - alpha / 2)
    else:
        down = up = order_statistic(np.abs(rise), 1 - alpha)
    if simultaneous:
        half_width = np.where(rise < 0, down, up)
        with np.errstate(invalid="ignore"):
            ratios = np.abs(rise) / np.where(half_width > 0, half_width, np.inf)
        factor = max(order_statistic(np.fmax.reduce(ratios, axis=1, initial=0.0)[:, None], 1 - alpha)[0], 1.0)
        down, up = (np.multiply(part, factor, out=part.copy(), where=part > 0) for part in (down, up))
    return centre, down, up


@dataclass(frozen=True)
class Region:
    """A set of average elasticities, by its extreme `points`, a row each. `averages` are those of the `model`."""

    model: LinearisedModel
    averages: Linear
    points: Array

    @cached_property
    def directions(self) -> Array:
        """How the coefficients move with each average, a row each.

        The terms take the shortest way, on which a polynomial moves only its first-order ones. The controls and the
        level follow them as they do from sample to sample.
        """
        root, count, terms = self.model.root, self.model.count, self.model.terms
        moving = terms.exponents.sum(axis=1) == 1 if isinstance(terms, Monomials) else True
        of_terms = np.linalg.pinv(self.averages.rows[:, :count] * moving, 1e-6).T
        following = np.linalg.lstsq(root[:count].T, root[count:].T, rcond=1e-8)[0]
        return np.hstack([of_terms, of_terms @ following])

    @cached_property
    def deviations(self) -> Array:
        """Of the coefficients from their estimate, at each of the points."""
        return (self.points - self.averages(self.model.shift)) @ self.directions

    def rest(self, rows: Array) -> Array:
        """The part of some linear quantities that does not move with the averages."""
        rows = np.pad(rows, [(0, 0), (0, self.directions.shape[1] - rows.shape[1])])
        return rows - rows @ self.directions.T @ self.averages.rows


def held_to_accounts(model: LinearisedModel, averages: Linear, bounds: Bounds) -> LinearisedModel:
    """From the model of a regression, to that of the fit whose `averages` follow from it and from the cost shares.

    The error in the mean shares is taken as independent of the regression's.
    """
    moves = Region(model, averages, averages.offsets[None]).directions.T
    in_slopes, in_shares = bounds.derivatives()
    of_slopes = averages.rows @ model.root
    root = np.hstack(
        [model.root + moves @ (in_slopes @ of_slopes - of_slopes), moves @ in_shares @ root_of(bounds.share_errors)]
    )
    shift = model.shift - moves @ averages.rows @ model.shift
    return replace(model, shift=shift, root=root_of(root @ root.T), shapes={})


@dataclass(frozen=True)
class Uncertainty:
    """Of some estimates. The truth is distributed about `centre`, and `half_width` is `z` standard deviations of that.

    If there is a region, `over_region` has the least and the greatest values on it, and the half-width about those.
    """

    estimate: Array
    centre: Array
    se: Array
    half_width: Array
    z: float
    over_region: tuple[Array, Array, Array] | None = None

    def ends(self, band: float = 1.0) -> tuple[Array, Array]:
        """With the critical value multiplied by `band`."""
        half_width = band * self.half_width
        lower, upper = around(self.estimate, self.centre, half_width, half_width, band * self.z)
        if self.over_region is None:
            return lower, upper
        least, most, half_width = self.over_region
        return np.fmin(lower, least - band * half_width), np.fmax(upper, most + band * half_width)


@dataclass(frozen=True)
class Errors:
    """From the covariance, or from draws of the coefficients' `deviations` (a row each) if there are any.

    They are `of_the_fit` if intervals are to be centred on it. Rows may leave out the last coefficients.
    """

    linearised: LinearisedModel
    alpha: float
    deviations: Array | None = None
    of_the_fit: bool = False
    region: Region | None = None

    @property
    def critical(self) -> float:
        return float(stdtrit(self.linearised.df, 1 - self.alpha / 2))

    def se(self, rows: Array) -> Array:
        if self.deviations is None:
            parts = rows @ self.linearised.root[: rows.shape[1]]
            return np.sqrt(np.einsum("ij,ij->i", parts, parts))
        covariance = np.atleast_2d(np.cov(self.deviations[:, : rows.shape[1]].T))
        return np.sqrt(np.maximum(np.einsum("ij,ij->i", rows @ covariance, rows), 0))

    def _spread(self, rows: Array, extra: Array | float) -> tuple[Array, Array]:
        """The standard error and the half-width, with an `extra` error that is independent of the coefficients."""
        se = np.hypot(self.se(rows), extra)
        if self.deviations is None:
            return se, self.critical * se
        draws = self.deviations[:, : rows.shape[1]]
        drawn = in_chunks(lambda block: order_statistic(np.abs(draws @ block.T), 1 - self.alpha), rows, 2048)
        return se, np.hypot(drawn, self.critical * extra)

    def of(
        self,
        linear: Linear,
        estimate: Array,
        extra: Array | float = 0.0,
        limits: tuple[Array | float, Array | float] = (-np.inf, np.inf),
    ) -> Uncertainty:
        """`estimate` is the fit's value of the `linear` quantities. No technology has them outside the `limits`."""
        rows = linear.rows
        unbounded = linear.offsets + rows @ self.linearised.shift[: rows.shape[1]]
        # From far beyond a limit the interval would be that one point, though the data cannot rule out what is near it.
        centre = np.clip(np.where(np.isnan(unbounded), estimate, unbounded), *limits)
        over_region = None
        if self.region is not None:
            values = np.round(unbounded[:, None] + rows @ self.region.deviations[:, : rows.shape[1]].T, 10) + 0
            over_region = values.min(axis=1), values.max(axis=1), self._spread(self.region.rest(rows), extra)[1]
        if self.of_the_fit:
            # The whole bias counts, beyond a limit too, since refits that all stop at the limit show no spread.
            extra = np.hypot(extra, np.nan_to_num(_difference(unbounded, estimate), posinf=0, neginf=0))
            centre = estimate
        return Uncertainty(estimate, centre, *self._spread(rows, extra), float(ndtri(1 - self.alpha / 2)), over_region)

    def band(self, rows: Array) -> float:
        """The factor by which the critical value must grow for the intervals to hold all the rows at once."""
        draws = self.deviations
        if draws is None:
            rng = np.random.default_rng(0)
            root = self.linearised.root
            df = self.linearised.df
            draws = (
                rng.standard_normal((_SIMULATED, len(root))) @ root.T / np.sqrt(rng.chisquare(df, (_SIMULATED, 1)) / df)
            )
        half_width = self._spread(rows, 0.0)[1]
        scaled = np.nan_to_num(rows / np.where(half_width > 1e-9, half_width, np.inf)[:, None])
        worst = np.zeros(len(draws))
        for start in range(0, len(rows), 2048):
            worst = np.maximum(worst, np.abs(draws[:, : rows.shape[1]] @ scaled[start : start + 2048].T).max(axis=1))
        return max(float(order_statistic(worst[:, None], 1 - self.alpha)[0]), 1.0)
