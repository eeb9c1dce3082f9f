"""A Cobb-Douglas or a translog (Christensen, Jorgenson and Lau 1973), by weighted least squares in logs:

    y = α + Σ_k β_k x_k + Σ_j≤k β_jk x_j x_k + z'γ + u.

The covariance is the sandwich, times N / (N - 1) × (n - 1) / (n - k) for N units, n rows and k coefficients. That is
HC1 without groups and CR1 with them, as in Stata. The bootstrap is the wild one by firm.

**A cost function with its share equations** is fitted by iterated seemingly unrelated regression (Christensen and
Greene 1976). With prices relative to the last, and that input's share left out,

    log(C / w_K) = P + z'γ + u,        S_k = ∂P / ∂ log(w_k / w_K) + e_k.

The system is written as the whitened shares, and the cost equation given their errors: u - b'e. Only that has the
constant and any absorbed effects. The covariance is the clustered sandwich, with Σ and b taken as known.

**With expenditures,** the first-order coefficients give the average elasticities of `bounds`, and the higher ones are
those of least squares.

**A stochastic frontier** is fitted by maximum likelihood, and **a quantile** by its check loss.

The likelihood has no penalty, so the estimates are those of other programs. It may peak where there is no inefficiency
or no noise, and its curvature there says nothing of the error. So the sandwich is taken at the penalised estimate, and
the jackknife takes its place if the likelihood is far from that quadratic. The bootstrap resamples firms.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._arrays import Array
from ..._errors import InputError
from ..._surface.margins import elasticities
from ..._surface.polynomial import LogPolynomial, monomials, powers
from ..._surface.terms import Monomials
from ..criteria.base import RegressionExpansion
from ..criteria.cost_shares import share_whitening
from ..criteria.expenditures import Bias
from ..criteria.frontier import Likelihood
from ..criteria.rowwise import Point, RowLoss, design_effect, is_at_minimum, log_output, minimise, safe_inverse
from ..criteria.targets import loss_of, usable_sample
from ..linear import Projection, least_squares, least_squares_influence
from ..noise import absorbed_shrinkage, levelled, smearing
from ..sample import Sample, Technology, gather, loggable
from ..sampling import FLAT, Bootstrap, Draw, Linearisation, SamplingError, absorbed_errors, firm_counts, root_of, signs
from ..settings import Settings

_MOST_ROUNDS = 200

# How often the design effect, and a quantile's spread and density, are measured again.
_REVISIONS = 4


def polynomial_terms(sample: Sample, order: int) -> tuple[Array, Array]:
    """The polynomial's exponents, and its terms followed by the controls."""
    exponents = powers(sample.x.shape[1], order)
    terms = np.hstack([monomials(np.log(sample.x), exponents), sample.controls])
    if Projection(terms[:, :0], sample.weights, sample.absorbed).orthonormal(terms).shape[1] < terms.shape[1]:
        raise InputError(
            "In logs, a term is a combination of the others and the controls, so least squares has no single "
            "answer. Drop an input or a control, or use form='cobb_douglas'."
        )
    return exponents, terms


class LeastSquares:
    """`columns` are the polynomial's terms and then the controls, net of the constant and the absorbed terms."""

    def __init__(self, whole: Sample, order: int) -> None:
        self.whole = whole
        self.rows = np.flatnonzero(loggable(whole))
        sample = whole.take(self.rows)
        self.sample = sample
        self.exponents, self.terms = polynomial_terms(sample, order)
        self.within = Projection(self.terms[:, :0], sample.weights, sample.absorbed)
        self.columns = self.within.residuals(self.terms)

    def solve(self, logs: Array) -> tuple[Array, Array]:
        """The coefficients and the residuals, for these log outputs."""
        within = self.within.residuals(logs)
        coefficients = least_squares(self.columns, self.sample.weights, within)
        return coefficients, within - self.columns @ coefficients

    def technology(self, logs: Array) -> Technology:
        coefficients, residuals = self.solve(logs)
        size = len(self.exponents)
        rest = logs - self.terms @ coefficients
        constant = float(np.average(rest, weights=self.sample.weights))
        absorbed = self.within.absorbed(rest[:, None] - constant)[:, 0] if self.sample.sizes else np.zeros(0)
        polynomial = LogPolynomial(self.exponents, coefficients[:size], constant)
        fitted = self.terms[:, :size] @ coefficients[:size] + constant
        sample = replace(self.sample, y=np.exp(logs))
        return levelled(sample, polynomial, fitted, coefficients[size:], absorbed, residuals)

    def errors(self, logs: Array) -> Array:
        """The residuals, with a row for each equation."""
        return self.solve(logs)[1][None]

    def log_likelihood(self, logs: Array) -> float:
        """Under normal errors whose variance is inversely proportional to the weight."""
        errors = self.errors(logs)
        weights = self.sample.weights
        equations, rows = errors.shape
        spread = np.linalg.slogdet(2 * np.pi * np.exp(1) * (errors * weights) @ errors.T / rows + 1e-300)[1]
        return float(equations * np.log(weights).sum() - rows * spread) / 2

    def influence(self, logs: Array) -> Array:
        """What each unit adds to the error in the coefficients."""
        return least_squares_influence(self.columns, self.sample.weights, self.solve(logs)[1], self.sample.clusters)

    @cached_property
    def linearisation(self) -> Linearisation:
        sample = self.sample
        logs = np.log(sample.y)
        residuals = self.solve(logs)[1]
        weights = sample.weights
        groups = sample.clusters
        means = weights @ self.terms / weights.sum()
        units = len(np.unique(groups))
        rows = len(logs)
        small_sample = np.sqrt(units / (units - 1) * (rows - 1) / (rows - len(means) - 1)) * absorbed_shrinkage(sample)

        of_slopes = self.influence(logs)
        ratios = np.exp(residuals)
        of_level = np.bincount(groups, weights * (ratios / (weights @ ratios) - 1 / weights.sum())) - of_slopes @ means
        # The intercept is that of mean log output, so it lacks the error in the smearing factor.
        of_intercept = np.bincount(groups, weights * residuals) / weights.sum() - of_slopes @ means

        size = len(means) + 1
        error = SamplingError(
            shift=np.zeros(size),
            influence=small_sample * np.column_stack([of_slopes, of_level]),
            pooled=np.zeros((size, size)),
            units=units,
            absorbed=absorbed_errors(sample, weights, self.terms.T, residuals),
        )
        of_params = small_sample * np.column_stack([of_intercept, of_slopes])
        shapes = {"coefficients": root_of(of_params.T @ of_params)}
        return Linearisation(self.technology(logs), Monomials(self.exponents), error, shapes)

    def draw(self) -> Draw:
        logs = np.log(self.sample.y)
        return Bootstrap(signs, self.whole.drawn_units, partial(self._refit, logs, self.solve(logs)[0]))

    def _refit(self, logs: Array, coefficients: Array, signs: Array) -> Technology:
        residuals = self.within.residuals(logs) - self.columns @ coefficients
        return self.technology(logs + (signs[self.rows] - 1) * residuals)


class WithoutBias(LeastSquares):
    """The polynomial spans the log inputs, so one revision of the `bias` brings it to its target exactly."""

    def __init__(self, bias: Bias, order: int) -> None:
        self.observed = sample = bias.observed
        super().__init__(bias.removed, order)
        first = super().technology(np.log(self.sample.y))
        averages = np.average(elasticities(first.surface, sample.x)[:, :-1], 0, sample.weights)
        self.whole = self.sample = bias.revised(averages, first.mean(sample)).removed

    def technology(self, logs: Array) -> Technology:
        """At the level of mean observed output."""
        found = super().technology(logs)
        mean = found.mean(self.observed)
        return replace(found, surface=found.surface.times(smearing(self.observed, mean, mean)))


class ShareSystem(LeastSquares):
    """`shares` and their `slopes` in the coefficients have a first axis for the equations."""

    def __init__(self, whole: Sample, order: int) -> None:
        super().__init__(whole, order)
        assert self.sample.cost_shares is not None
        self.shares = self.sample.cost_shares.T[:-1]
        slopes = Monomials(self.exponents).slopes(None, self.sample.x)[:, -len(self.shares) :].transpose(1, 0, 2)
        self.slopes = np.pad(slopes, [(0, 0), (0, 0), (0, self.sample.controls.shape[1])])
        self.weights = np.tile(self.sample.weights, len(self.shares) + 1)

    def _stacked(self, within: Array, coefficients: Array) -> tuple[Array, Array]:
        """The columns and the target of one regression with independent errors, as these coefficients leave them."""
        weights = self.sample.weights
        whitening = share_whitening(self.shares - self.slopes @ coefficients, weights)
        of_shares = np.tensordot(whitening, np.concatenate([self.slopes, self.shares[:, :, None]], axis=2), 1)
        of_cost = np.column_stack([self.columns, within])
        left = np.append(-coefficients, 1.0)
        net = np.array([self.within.residuals(equation) for equation in of_shares])
        of_cost -= np.tensordot(least_squares((net @ left).T, weights, of_cost @ left), net, 1)
        of_cost /= np.sqrt(np.average((of_cost @ left) ** 2, weights=weights)) + 1e-6
        stacked = np.vstack([*of_shares, of_cost])
        return stacked[:, :-1], stacked[:, -1]

    def errors(self, logs: Array) -> Array:
        coefficients, residuals = self.solve(logs)
        return np.vstack([residuals, self.shares - self.slopes @ coefficients])

    def solve(self, logs: Array) -> tuple[Array, Array]:
        within = self.within.residuals(logs)
        coefficients = super().solve(logs)[0]
        for _ in range(_MOST_ROUNDS):
            before = coefficients
            columns, target = self._stacked(within, coefficients)
            coefficients = least_squares(columns, self.weights, target)
            if np.abs(coefficients - before).max() < 1e-8:
                break
        return coefficients, within - self.columns @ coefficients

    def influence(self, logs: Array) -> Array:
        coefficients = self.solve(logs)[0]
        columns, target = self._stacked(self.within.residuals(logs), coefficients)
        groups = np.tile(self.sample.clusters, len(self.shares) + 1)
        return least_squares_influence(columns, self.weights, target - columns @ coefficients, groups)

    def _refit(self, logs: Array, coefficients: Array, signs: Array) -> Technology:
        drawn = copy(self)
        drawn.shares = self.shares + (signs[self.rows] - 1) * (self.shares - self.slopes @ coefficients)
        return LeastSquares._refit(drawn, logs, coefficients, signs)


class RowwisePolynomial:
    """`terms` are the polynomial's, and then the controls."""

    def __init__(self, whole: Sample, settings: Settings, order: int) -> None:
        self.settings = settings
        self.sample = sample = usable_sample(whole, settings)
        self.exponents, self.terms = polynomial_terms(sample, order)
        loss, self.expand = loss_of(sample, settings, self.terms)
        logs = log_output(sample)
        point = loss.highest(logs) if isinstance(loss, Likelihood) else loss.at(logs, loss.start(logs))
        self.design_effect = 1.0
        for number in range(_REVISIONS):
            if number:
                self.design_effect = design_effect(sample, point, self.design_effect, self.terms.shape[1])
            loss = loss.revised(point, self._sizes(point), self.design_effect)
            point = minimise(loss, loss.at(logs, point.parameters), 1e-10)
        self.loss = loss
        self.penalised = point
        self.point = self._unpenalised(sample, loss, point, search=True)
        self.converged = is_at_minimum(point)

    def _sizes(self, point: Point) -> Array:
        count = len(self.exponents)
        return self.terms[:, :count] @ point.parameters[1 : 1 + count]

    def _own_loss(self, sample: Sample, loss: RowLoss) -> RowLoss:
        """The one that the estimate minimises, which has no penalty."""
        if self.settings.frontier is None:
            return loss
        return Likelihood.of(sample, self.settings.frontier, self.terms, self.settings.kind.sign, penalised=False)

    def _unpenalised(self, sample: Sample, loss: RowLoss, point: Point, search: bool = False) -> Point:
        """The estimate near a penalised one. A `search` tries other starts too."""
        loss = self._own_loss(sample, loss)
        if search and isinstance(loss, Likelihood):
            return loss.highest(point.residuals, point.parameters)
        return minimise(loss, loss.at(point.residuals, point.parameters), 1e-10)

    def technology(self, point: Point) -> Technology:
        constant, coefficients, effects, _ = np.split(
            point.parameters, [1, 1 + len(self.exponents), 1 + self.terms.shape[1]]
        )
        return Technology(LogPolynomial(self.exponents, coefficients, float(constant[0])), effects)

    @cached_property
    def linearisation(self) -> Linearisation:
        sample = self.sample
        technology = self.technology(self.point)
        cells = gather(sample, len(sample.y))
        expansion = self.expand(self.loss, sample, cells, self.penalised, self._sizes(self.penalised))
        assert isinstance(expansion, RegressionExpansion)
        columns = self.terms[:, : len(self.exponents)]
        error = replace(expansion, precision=FLAT).sampling_error(technology, columns, 0.0)
        error = replace(error, shift=0 * error.shift)
        shapes = {"coefficients": np.roll(root_of(error.covariance), 1, axis=0)}
        return Linearisation(technology, Monomials(self.exponents), error, shapes, curvature=self._curvature)

    def _curvature(self, moves: Array) -> Array:
        """The loss about the estimate, with its other parameters fitted again, beside the sandwich's quadratic."""
        loss = self._own_loss(self.sample, self.loss)
        point = loss.at(self.point.residuals, self.point.parameters)
        steps = np.pad(moves, [(0, 0), (1, len(point.parameters) - 1 - len(self.exponents))])
        held = steps.any(axis=0)
        values = [
            [
                minimise(loss, loss.at(point.residuals, point.parameters + sign * step), 0.01, ~held).value
                for sign in (1, -1)
            ]
            for step in steps
        ]
        information = np.linalg.inv(safe_inverse(self.penalised.information)[np.ix_(held, held)])
        expected = np.sum(steps[:, held] @ information * steps[:, held], axis=1)
        # Only the penalised likelihood is divided by the design effect.
        return (np.mean(values, axis=1) - point.value) / expected / (1.0 if loss is self.loss else self.design_effect)

    def draw(self) -> Draw:
        return Bootstrap(firm_counts, self.sample.drawn_units, partial(RowwisePolynomial._refit, self))

    def _refit(self, counts: Array) -> Technology:
        weights = self.sample.weights * (counts + 1e-9)
        loss = replace(self.loss, weights=weights)  # type: ignore[type-var]
        start = loss.at(self.penalised.residuals, self.penalised.parameters)
        return self.technology(
            self._unpenalised(replace(self.sample, weights=weights), loss, minimise(loss, start, 0.01))
        )
