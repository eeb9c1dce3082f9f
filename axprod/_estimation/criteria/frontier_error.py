"""The sampling error of a frontier: the sandwich of its likelihood, clustered by firm.

The scales η of noise and inefficiency are estimated too, so columns X of log output have the efficient score

    s_X - I_Xη I_ηη⁻¹ s_η.

Where a few firms decide an answer, their scores give way to those of their peers, as in a regression (`sandwich`).

The level is another matter. It is that of mean log output plus mean inefficiency, whose likelihood is far from normal.
So its variance is at least its mean squared error under the `posterior`.

**The level and the scales** of noise and inefficiency are averaged over their penalised likelihood.

Only skewness tells noise from inefficiency, so the likelihood of their ratio λ is far from normal, even with hundreds
of firms. It is integrated on a grid. Given λ the other parameters are near normal, and are integrated by Laplace's
method (as in Rue, Martino and Chopin 2009). The grid needs no draws, so the answer needs no seed.

The shape of the frontier is allowed for by a step that is our own. The residuals are regressed on the smooth terms X by
generalised least squares, under their prior. If unit i has leverage h_i there, its residual over √(1 - h_i) has the
variance of the true one, and those give the likelihood of the scales. Its residual over 1 - h_i is the one from a
frontier that never saw the unit. That frontier's error is independent of the unit's own noise, so it adds to it.

A studentised residual keeps only √(1 - h) of the unit's own inefficiency, and the rest of its variance is an average of
many other units', which passes for noise. So that share of the variance is handed back from noise to inefficiency.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, ndtr, softmax

from ..._arrays import Array, covariance_of, definite_difference, group_sums
from ..linear import cross
from ..sample import Cells, Sample, Technology, gather
from ..sampling import FLAT, Equations, SamplingError, root_of
from .base import RegressionExpansion, RowScores, regression_equations
from .frontier import Likelihood
from .rowwise import Point, minimise, safe_inverse

# These set the grid's first step, in standard errors of log λ; its longest step; and how much each step grows.
_FIRST_STEP = 0.7
_LONGEST_STEP = 0.35
_LENGTHENING = 1.15
# The grid ends where the log likelihood has fallen by this much.
_NEGLIGIBLE = 6.0
_MOST_STEPS = 16
# A standard deviation this small, in a log scale or over that of the noise, widens a unit's interval by under 0.1%.
_KNOWN = 0.03
# A unit that all but decides its own fit is taken to have this leverage.
_MOST_LEVERAGE = 0.9
# At least this share of the noise in studentised residuals is taken to be true noise.
_LEAST_NOISE = 0.2


@dataclass(frozen=True)
class Marginal:
    """A mixture of normals."""

    chances: Array
    means: Array
    sds: Array

    def below(self, value: float) -> float:
        return float(self.chances @ ndtr((value - self.means) / self.sds))

    def quantiles(self, levels: list[Any]) -> Array:
        ends = np.min(self.means - 9 * self.sds), np.max(self.means + 9 * self.sds)

        def excess(value: float, level: float) -> float:
            return self.below(value) - level

        return np.array([brentq(excess, *ends, args=(level,)) for level in np.clip(levels, 1e-12, 1 - 1e-12)])


@dataclass(frozen=True)
class Posterior:
    """`nodes` has an axis for the values of λ, which have these `chances`, and one for equally likely parameters.

    `residuals` are each from a frontier that left their unit out, and `errors` is the variance of that frontier.
    """

    likelihood: Likelihood
    nodes: Array
    chances: Array
    residuals: Array
    errors: Array

    def __iter__(self) -> Iterator[tuple[float, Array]]:
        for chance, nodes in zip(self.chances, self.nodes, strict=True):
            yield from ((chance / len(nodes), node) for node in nodes)

    def for_one_unit(self) -> Posterior:
        """Among very many units, what is unknown given λ is nothing beside one unit's noise, so one node will do."""
        means = self.nodes.mean(axis=1, keepdims=True)
        spreads = self.nodes.std(axis=1)
        spreads[:, 0] /= np.exp(means[:, 0, self.likelihood.places[1].start])
        return replace(self, nodes=means) if (self.chances @ spreads).max() < _KNOWN else self

    def mean(self, function: Callable[[Array], float]) -> float:
        return float(sum(chance * function(node) for chance, node in self))

    def marginal(self, function: Callable[[Array], float], of_noise: bool) -> Marginal:
        """Of a function of the parameters that is about normal given λ, and measures noise or else inefficiency.

        The prior s (1 - s) on inefficiency's share of the variance draws it to the middle, so either part is
        understated where it is nearly all there is. Its interval therefore drops the factor of the prior that keeps s
        from that end.
        """
        odds = self.likelihood.log_odds(self.nodes.mean(axis=1).T)
        chances = self.chances / expit(odds if of_noise else -odds)
        values = np.array([[function(node) for node in nodes] for nodes in self.nodes])
        means = values.mean(axis=1)
        # A node stands for an interval of the grid, over which the mean moves.
        return Marginal(
            chances / chances.sum(), means, np.sqrt(values.var(axis=1) + np.gradient(means) ** 2 / 12) + 1e-9
        )


def posterior_of(likelihood: Likelihood, residuals: Array, columns: Array, prior: Array) -> Posterior:
    """`residuals` are from the frontier, which may err along the `columns`, whose coefficients have this precision."""
    likelihood = replace(likelihood, penalised=True)
    point = likelihood.maximised(residuals)
    studentised, left_out, errors, leverage = _with_the_shape_free(likelihood, point, columns, prior)
    grid = _grid(likelihood, likelihood.maximised(studentised, point.parameters))
    position = likelihood.places[2].start
    free = np.arange(len(point.parameters)) != position
    widths = np.gradient([item.parameters[position] for item in grid])
    logs = []
    nodes = []
    for item, width in zip(grid, widths, strict=True):
        covariance = safe_inverse(item.information[np.ix_(free, free)])
        logs.append(np.log(width) - item.value / 2 + np.linalg.slogdet(covariance)[1] / 2)
        # Two points on each axis have the mean and the covariance of the normal.
        moves = np.zeros((free.sum(), len(free)))
        moves[:, free] = np.sqrt(free.sum()) * root_of(covariance).T
        nodes.append(_unmixed(likelihood, item, leverage) + np.vstack([moves, -moves]))
    return Posterior(likelihood, np.array(nodes), softmax(logs), left_out, errors)


def _with_the_shape_free(
    likelihood: Likelihood, point: Point, columns: Array, prior: Array
) -> tuple[Array, Array, Array, float]:
    """Studentised residuals; those from frontiers that leave each unit out; their variance; and the mean leverage."""
    parts = likelihood.parts(point.residuals, point.parameters)
    *_, mean, variance = likelihood.prior(parts.location)
    scales = likelihood.sign * parts.scales
    centred = likelihood.sign * parts.residuals * parts.noise + mean * scales

    # A unit's rows estimate its u with this precision.
    precision = likelihood.sums(parts.ratios**2)
    between = likelihood.unit_weights / (variance + 1 / precision)

    def of_units(values: Array) -> Array:
        return likelihood.sums(values * (scales / parts.noise**2)[:, None]) / precision[:, None]

    both = np.column_stack([columns, np.ones(len(centred)), centred])
    means = of_units(both)
    gram = cross(means, between, means)
    if likelihood.firms is not None:
        within = both - scales[:, None] * likelihood.to_rows(means)
        gram += cross(within, likelihood.row_weights / parts.noise**2, within)
    # The posterior estimates the level, so the columns are made orthogonal to it.
    levels = gram[-2] / gram[-2, -2]
    gram -= np.outer(levels, gram[-2])
    covariance = covariance_of(gram[:-2, :-2] + np.diag(prior))
    coefficients = covariance @ gram[:-2, -1]
    net = means - np.outer(means[:, -2], levels)
    variances = np.einsum("ij,ij->i", net[:, :-2] @ covariance, net[:, :-2])
    left = 1 - np.minimum(between * variances, _MOST_LEVERAGE)
    deviations = net[:, -1] - net[:, :-2] @ coefficients
    refitted = point.residuals - (columns - levels[:-2]) @ coefficients

    def rescaled(factors: Array) -> Array:
        return refitted + scales * likelihood.to_rows((factors - 1) * deviations)

    errors = variances / left * precision / likelihood.sums(parts.noise**-2.0)
    return rescaled(left**-0.5), rescaled(1 / left), errors, float(1 - left.mean())


def _unmixed(likelihood: Likelihood, point: Point, leverage: float) -> Array:
    """The parameters of the true errors, from those of the studentised residuals."""
    parameters = point.parameters.copy()
    if likelihood.firms is not None:
        # The noise is then measured within firms, and none of their inefficiency passes for it.
        return parameters
    parts = likelihood.parts(point.residuals, parameters)
    *_, mean, variance = likelihood.prior(parts.location)
    scale = 1 / np.sqrt(1 - leverage)
    noise = np.sqrt(max(1 - leverage * scale**2 * variance * np.mean(parts.ratios**2), _LEAST_NOISE**2))
    parameters[0] += likelihood.sign * (scale - 1) * mean * parts.scales.mean()
    parameters[likelihood.places[1].start] += np.log(noise)
    parameters[likelihood.places[2].start] += np.log(scale / noise)
    return parameters


def _grid(likelihood: Likelihood, mode: Point) -> list[Point]:
    """The likelihood's peak over the other parameters, for each of some rising values of λ."""
    position = likelihood.places[2].start
    free = np.arange(len(mode.parameters)) != position
    first = min(_FIRST_STEP * np.sqrt(safe_inverse(mode.information)[position, position]), _LONGEST_STEP)
    grid = [mode]
    for direction in (1, -1):
        point = mode
        for number in range(_MOST_STEPS):
            step = direction * min(first * _LENGTHENING**number, _LONGEST_STEP)
            move = np.full(len(free), step)
            move[free] *= -safe_inverse(point.information[np.ix_(free, free)]) @ point.information[free, position]
            start = point.parameters + np.clip(move, -likelihood.trust_radius, likelihood.trust_radius)
            point = minimise(likelihood, likelihood.at(mode.residuals, start), 0.01, free)
            grid.append(point)
            if point.value > mode.value + 2 * _NEGLIGIBLE:
                break
    return sorted(grid, key=lambda point: point.parameters[position])


@dataclass(frozen=True, kw_only=True)
class FrontierExpansion(RegressionExpansion):
    """Its `rows` are the likelihood as a regression whose residuals are the rows' scores."""

    likelihood: Likelihood
    point: Point

    def _joint(self, columns: Array, prior: Array) -> tuple[Array, Array, Array, Array]:
        """Of the columns, the level last among them, and then the scales: I + P, the score, and the meat's parts."""
        point = self.point
        scales = slice(self.likelihood.shifts.shape[1], None)
        own, mixed = point.along(columns)
        information = np.block(
            [[own + np.diag(prior), mixed[scales].T], [mixed[scales], point.information[scales, scales]]]
        )
        score = np.append(point.scores @ columns, point.score[scales])
        # The level and the scales rest on all firms, and their scores nearly cancel. So they are left as they are.
        shape = regression_equations(self.rows, columns, prior, 1.0)
        rest = np.column_stack([point.scores, self.likelihood.contributions(point)])
        scores = np.hstack([shape.scores[:, :-1], group_sums(self.rows.groups, rest)])
        pooled = np.diag(np.append(0 * prior, self.likelihood.prior_information(point.parameters)[scales]))
        pooled[: len(prior) - 1, : len(prior) - 1] = shape.pooled[:-1, :-1]
        return information, score, scores, pooled

    def _equations(self, rows: RowScores, columns: Array, prior: Array) -> Equations:
        information, score, scores, pooled = self._joint(columns, prior)
        count = len(prior)
        following = information[:count, count:] @ safe_inverse(information[count:, count:])
        efficient = np.hstack([np.eye(count), -following])
        concentrated = definite_difference(information[:count, :count], following @ information[count:, :count])
        return Equations(
            covariance_of(concentrated), efficient @ score, scores @ efficient.T, efficient @ pooled @ efficient.T
        )

    def sampling_error(self, technology: Technology, columns: Array, allowance: float) -> SamplingError:
        error = super().sampling_error(technology, columns, allowance)
        _, design, prior, means = self._design(columns, np.full(columns.shape[1], self.precision))
        information, _, scores, pooled = self._joint(design, prior)
        inverse = safe_inverse(information)[len(prior) :]
        of_scales = inverse @ (scores.T @ scores + pooled) @ inverse.T
        # This is the level where the other columns have their means.
        central = np.append(means, 1.0)
        least = self._level_error(technology, design[:, :-1], prior[:-1])
        pooled = error.pooled.copy()
        pooled[-1, -1] += max(least - central @ error.covariance @ central, 0.0)
        # A one-step move of the level would go far along a likelihood that is flat.
        shift = error.shift.copy()
        shift[-1] -= central @ shift
        # Refits show what estimating the scales adds. The jackknife is used where the information misjudges that, and
        # may be singular, so its allowance for smoothing takes the scales as known.
        moves = covariance_of(information[: len(prior), : len(prior)])[:, : columns.shape[1]]
        moves[-1] -= means @ moves[:-1]
        for_refits = allowance * moves @ moves.T
        return replace(
            error, shift=shift, pooled=pooled, own=of_scales, allowance=for_refits, least_level=(central, least)
        )

    def _level_error(self, technology: Technology, columns: Array, prior: Array) -> float:
        likelihood = self.likelihood
        count = likelihood.shifts.shape[1]
        likelihood = replace(
            likelihood, shifts=likelihood.shifts[:, :1], sds=np.delete(likelihood.sds, range(1, count))
        )
        residuals = np.log(self.sample.y / technology.mean(self.sample))
        return posterior_of(likelihood, residuals, columns, np.maximum(prior, FLAT)).mean(lambda node: node[0] ** 2)


def frontier_expansion(
    likelihood: Likelihood, sample: Sample, cells: Cells, point: Point, sizes: Array
) -> FrontierExpansion:
    weights = likelihood.row_weights
    root = np.sqrt(point.weights.sum() / weights.sum())
    rows = RowScores(
        weights=weights * root**2,
        levers=weights * root,
        residuals=point.scores / weights / root,
        slopes=np.full(len(weights), root),
        groups=sample.clusters,
        sizes=sizes,
        cells=gather(sample, len(weights)),
        opposed=likelihood.firms is not None,
    )
    effective_rows = len(weights) / likelihood.design_effect
    return FrontierExpansion(
        sample, cells, rows, effective_rows, smeared=False, by_cell=False, likelihood=likelihood, point=point
    )
