"""Each row's efficiency, exp(-u), given its residual; its interval; and a test of whether there is any inefficiency.

The score is Battese and Coelli's (1988) E[exp(-u) | residual], at the estimated scales. The usual interval (Horrace and
Schmidt 1996) takes those scales and the frontier as known. Ours is from the mixture of such distributions over the
scales' `posterior`, each for a residual from a frontier that left the firm out.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import logit, ndtr

from .._arrays import TINY, Array, Latest
from .._estimation.criteria.frontier import Likelihood, Truncated
from .._estimation.criteria.frontier_error import Marginal, Posterior, posterior_of
from .._estimation.criteria.rowwise import Point
from .._estimation.linear import Projection, standardised
from .._estimation.sample import Sample
from .confidence import tails

_CHUNK = 4096


@dataclass(frozen=True)
class Evidence:
    """A one-sided `statistic` that is standard normal if there is no inefficiency, and the units' `skewness`.

    The skewness is negative if inefficiency would explain it.
    """

    statistic: float
    skewness: float

    @property
    def pvalue(self) -> float:
        return float(ndtr(-self.statistic))


@dataclass(frozen=True)
class Inefficiency:
    """What a summary says of it. `scales` are the noise, the scale of inefficiency, mean efficiency and any location.

    Their `marginals` are of the first two's logs and the third's log odds. `determinants` has a row for each: its
    effect on the log scale, that effect's standard error, and its average effect on expected efficiency.
    """

    scales: Array
    marginals: tuple[Marginal, ...]
    determinants: Array
    log_likelihood: float
    evidence: Evidence


@dataclass(frozen=True)
class Residuals:
    """Log residuals under a likelihood, at its `point` of estimate. `shape` gives the columns along which the frontier
    may err, and their prior precision.
    """

    sample: Sample
    likelihood: Likelihood
    point: Point
    shape: Callable[[], tuple[Array, Array]]

    @classmethod
    def of_a_frontier(
        cls, sample: Sample, likelihood: Likelihood, logs: Array, shape: Callable[[], tuple[Array, Array]]
    ) -> Residuals:
        """The frontier is held where it is, so this gives the scales that were estimated with it."""
        start = likelihood.start(logs)
        start[0] = 0.0
        points = [likelihood.maximised(logs, start, slice(1, None))]
        if not likelihood.penalised:
            points.append(likelihood.at(logs, likelihood.without_inefficiency(logs, level=False)))
        return cls(sample, likelihood, min(points, key=likelihood.deviance), shape)

    @property
    def log_likelihood(self) -> float:
        return self.likelihood.log_likelihood(self.point)

    @cached_property
    def posterior(self) -> Posterior:
        return posterior_of(self.likelihood, self.point.residuals, *self.shape())

    def _given(self, residuals: Array, parameters: Array, errors: Array | None) -> tuple[Truncated, Array]:
        """Each row's standard inefficiency, and its scale."""
        likelihood = self.likelihood
        parts = likelihood.parts(residuals, parameters)
        u = likelihood.given(parts, errors)
        return Truncated(likelihood.to_rows(u.linear), likelihood.to_rows(u.precision)), parts.scales

    @cached_property
    def scores(self) -> Array:
        u, scales = self._given(self.point.residuals, self.point.parameters, None)
        return u.mean_exp(scales)

    def intervals(self, alpha: float) -> Array:
        """For each row: the root mean squared error of its score, and the ends of its interval."""
        return self._latest(lambda: self._intervals(self.posterior, alpha), np.float64(alpha).tobytes())

    @cached_property
    def _latest(self) -> Latest:
        """Targets, growth, plots and the report all ask for the same intervals."""
        return Latest()

    def of_new_rows(self, logs: Array, determinants: Array | None, firms: Array | None) -> Residuals:
        """Other rows' log residuals under the same parameters."""
        ratio = np.ones((len(logs), 1))
        if determinants is not None and (own := self.sample.determinants) is not None:
            ratio = np.hstack([ratio, (determinants - own.mean(axis=0)) / own.std(axis=0)])
        ones = ratio[:, :1]
        likelihood = replace(self.likelihood, shifts=ones, noise=ones, ratio=ratio, weights=ones[:, 0], firms=firms)
        return replace(self, likelihood=likelihood, point=likelihood.at(logs, self.point.parameters))

    def intervals_of(self, new: Residuals, errors: Array, alpha: float) -> Array:
        """For rows from `of_new_rows`, at which the log frontier has errors of these variances."""
        per_unit = new.likelihood.sums(errors) / new.likelihood.sums(np.ones(len(errors)))
        return new._intervals(replace(self.posterior, residuals=new.point.residuals, errors=per_unit), alpha)

    def _intervals(self, posterior: Posterior, alpha: float) -> Array:
        posterior = posterior.for_one_unit()
        chances = np.array([chance for chance, _ in posterior])
        units = np.arange(len(self.scores)) if self.likelihood.firms is None else self.likelihood.firms
        order = np.argsort(units, kind="stable")
        table = np.empty((len(units), 3))
        # The units are taken a block at a time, since each row has a value at every node.
        for rows in np.split(order, np.searchsorted(units[order], np.arange(_CHUNK, units.max() + 1, _CHUNK))):
            part = replace(self, likelihood=self.likelihood.take(rows))
            errors = posterior.errors[np.unique(units[rows])]
            given = [part._given(posterior.residuals[rows], node, errors) for _, node in posterior]
            # These are in units of log output, with a row for each node.
            linear = np.array([u.linear / scales for u, scales in given])
            u = Truncated(linear, np.array([u.precision / scales**2 for u, scales in given]))
            scores = self.scores[rows]
            squares = chances @ (u.mean_exp(2.0) - 2 * scores * u.mean_exp(1.0)) + scores**2
            levels = tails(chances @ u.above(-np.log(scores + TINY)), alpha)
            ends = [np.exp(-_exceeded(u, chances, level)) for level in levels]
            table[rows] = np.column_stack([np.sqrt(np.maximum(squares, 0)), *ends])
        return table

    def _expected(self, parameters: Array, shifts: Array | None = None) -> tuple[Array, Array]:
        """Before its residual is seen: each row's efficiency, and its derivative in the log scale.

        The log scales are first moved by any `shifts`.
        """
        likelihood = self.likelihood
        stride = 1 + len(self.scores) // 20_000
        ratios = likelihood.ratio[::stride] @ parameters[likelihood.places[2]]
        ratios += 0.0 if shifts is None else shifts[::stride]
        scales = np.exp(np.clip(likelihood.noise[::stride] @ parameters[likelihood.places[1]] + ratios, -30, 30))
        linear, precision, mass, *_ = likelihood.prior(float(parameters[likelihood.places[3]].sum()))
        if not precision:
            return 1 / (1 + scales), -scales / (1 + scales) ** 2
        tilted = Truncated(linear - scales, np.ones(len(scales)))
        expected = np.exp(tilted.log_mass - mass)
        return expected, -expected * scales * tilted.cumulants()[0]

    def _mean(self, values: Array) -> float:
        return float(np.average(values, weights=self.sample.weights[:: 1 + len(self.scores) // 20_000]))

    def _average_effects(self, terms: list[str]) -> Array:
        """What one unit of each determinant adds to expected efficiency, on average over the rows.

        For a dummy it is the change from its term's base category, and otherwise the derivative.
        """
        values = self.sample.determinants
        assert values is not None
        parameters = self.point.parameters
        slopes = parameters[self.likelihood.places[2]][1:] / values.std(axis=0)
        effects = slopes * self._mean(self._expected(parameters)[1])
        dummies = np.isin(values, (0, 1)).all(axis=0)
        for k in np.flatnonzero(dummies):
            siblings = dummies & np.equal(terms, terms[k])
            at_base = -values[:, siblings] @ slopes[siblings]
            base, own = (self._mean(self._expected(parameters, at_base + shift)[0]) for shift in (0.0, slopes[k]))
            effects[k] = own - base
        return effects

    @property
    def effects(self) -> Array:
        """Of the standardised determinants, on the log scale of inefficiency."""
        return self.point.parameters[self.likelihood.places[2]][1:]

    def summary(self, se: Array, evidence: Evidence, names: tuple[str, ...]) -> Inefficiency:
        """`se` is that of the `effects`. Their `names` are patsy's, with the category in square brackets."""
        likelihood = self.likelihood
        parameters = self.point.parameters
        _, noise, ratio, location = likelihood.places
        functions: list[Callable[[Array], float]] = [
            lambda node: node[noise.start],
            lambda node: node[noise.start] + node[ratio.start],
            lambda node: logit(np.clip(self._mean(self._expected(node)[0]), 1e-9, 1 - 1e-9)),
        ]
        mean = np.average(self.scores, weights=self.sample.weights)
        scales = [np.exp(functions[0](parameters)), np.exp(functions[1](parameters)), mean, *parameters[location]]
        functions += [lambda node: node[-1]] * len(parameters[location])
        determinants = np.zeros((0, 3))
        if self.sample.determinants is not None:
            averages = self._average_effects([re.sub(r"\[.*?\](?=:|$)", "", name) for name in names])
            sds = self.sample.determinants.std(axis=0)
            determinants = np.column_stack([self.effects / sds, se / sds, averages])
        marginals = tuple(self.posterior.marginal(function, of_noise=k == 0) for k, function in enumerate(functions))
        return Inefficiency(np.array(scales), marginals, determinants, self.log_likelihood, evidence)


def _exceeded(u: Truncated, chances: Array, chance: Array) -> Array:
    """The values that a mixture, of the rows of `u`, exceeds with this chance. They lie between those of its parts."""
    each = u.exceeded(chance)

    def excess(values: Array, columns: Array) -> Array:
        return chances @ u.take((slice(None), columns)).above(values) - chance[columns]

    bracket = np.maximum(each.min(axis=0) - 1e-6, 0), each.max(axis=0) + 1e-6
    found = find_root(excess, bracket, args=(np.arange(each.shape[1]),), tolerances={"xatol": 1e-5, "xrtol": 1e-5})
    return np.where(np.isnan(found.x), chances @ each, found.x)


def evidence_of(sample: Sample, logs: Array, permanent: bool) -> Evidence:
    """A score test, with its variance taken from the firms' own scores, so that noise need be neither normal nor
    independent within a firm.

    With z the standardised residuals, a firm's score is Σ_t (3z - z³), as in the test of skewness of Schmidt and Lin
    (1984). If inefficiency is `permanent` it is (Σ_t z)² - Σ_t z², as in Honda's (1985) test of firm effects. A fitted
    frontier leans towards skewing its residuals, so they are first regressed on the inputs and the determinants.
    """
    inputs = standardised(np.log(sample.x + 1e-3))
    determinants = inputs[:, :0] if sample.determinants is None else sample.determinants
    columns = np.column_stack([inputs, inputs.mean(axis=1) ** 2, determinants])
    weights = sample.weights
    groups = sample.clusters
    z = Projection(columns, weights).residuals(logs)
    z /= np.sqrt(np.average(z**2, weights=weights)) + 1e-12
    if permanent:
        counts = np.bincount(groups)
        sums = np.bincount(groups, z)
        weights = np.bincount(groups, weights) / counts
        scores = weights * (sums**2 - np.bincount(groups, z**2))
        z = sums / counts - np.average(sums / counts, weights=weights)
        z /= np.sqrt(np.average(z**2, weights=weights)) + 1e-12
    else:
        scores = np.bincount(groups, weights * (3 * z - z**3))
    return Evidence(float(scores.sum() / (np.linalg.norm(scores) + 1e-12)), float(np.average(z**3, weights=weights)))
