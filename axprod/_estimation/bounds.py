"""What firms' expenditures say of the average elasticities e, under three assumptions.

1. Firms minimise cost on average. So the inputs with expenditures have e = λ s, with s their mean shares of that cost.
2. Price is at least marginal cost on average. So λ ≥ c, the geometric mean of that cost over revenue.
3. More productive firms are no smaller. So Cov(ω, a) ≥ 0 for the aggregate input a = s'x, and Cov(ω, x_k) ≥ 0 for
   each other input. Here x is in logs, net of the controls, and ω is log productivity.

The unknowns p are λ and the other inputs' elasticities, so e = W p. A change in e changes ω by a linear function of x,
so Cov(ω, x) = m - Σ e with Σ = Var(x). With p ≥ 0, the identified set is the polytope

    λ ≥ c,        W'm - W'Σ W p ≥ 0.

The estimate is the regression on the aggregate and the other inputs, at which the third assumption holds with equality.
If that breaks another inequality, it is the point of the set that fits best. The markup is λ / c. Gorodnichenko (2012)
uses the second assumption to judge estimates of returns to scale; joining the three is our own.

**The confidence set** relaxes each inequality by the critical value times its standard error, and lets each share vary
likewise. Sampling error can leave the identified set empty. The inequalities are then first relaxed by the fewest
standard errors that give it a point, after Andrews and Kwon (2023). If those exceed the critical value at the 5% level,
the accounts contradict the assumptions.

Firms miss their cheapest mix by wedges, and the mean of shares that scatter differs from the mean elasticity by a term
of second order in the scatter. If the wedges average one, it is about the variance of the share. If their logs average
zero, it is the distance from the geometric means of the shares. The confidence set allows each share the larger of the
two.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.special import stdtrit

from .._arrays import Array
from .._spec import Returns
from .linear import Projection, inverse_of, squares, sums_by
from .qp import Solver
from .sample import Sample
from .settings import Settings

# No inequality is taken to be known more exactly than this, in units of an elasticity.
_LEAST_ERROR = 1e-3
# In a geometric mean, a row that spends nothing on an input counts as having this part of the mean share.
_LEAST_SHARE = 0.05
_ROUNDING = 1e-7


def net_logs(sample: Sample) -> Array:
    """The log inputs, net of the controls."""
    return Projection(sample.controls, sample.weights, sample.absorbed).residuals(np.log(sample.x))


def _mean(sample: Sample, values: Array) -> tuple[Array, Array]:
    """That of each column, and their covariance, clustered by firm."""
    weights = sample.weights / sample.weights.sum()
    mean = weights @ values
    influence = sums_by(sample.clusters, weights, values - mean, sample.units)
    return mean, influence.T @ influence * sample.units / max(sample.units - 1, 1)


def vertices(rows: Array, least: Array) -> Array:
    """Those of the polytope ``rows @ p >= least``, a row each. There are none if it is empty."""
    norms = np.linalg.norm(rows, axis=1) + 1e-300
    rows, least = rows / norms[:, None], least / norms
    binding = np.array(list(combinations(range(len(rows)), rows.shape[1])))
    binding = binding[np.abs(np.linalg.det(rows[binding])) > 1e-13]
    points = np.linalg.solve(rows[binding], least[binding][:, :, None])[:, :, 0]
    return points[(points @ rows.T >= least - _ROUNDING).all(axis=1)]


@dataclass(frozen=True)
class Bounds:
    """The means on which the bounds rest. Each field that ends in `errors` is the covariance of the one before.

    The `priced` inputs have expenditures, with these mean `shares`, which their scatter may `bias` by so much.
    `log_cost` is log c, `gram` is Σ, and `covariances` are m. `returns` is the axiom along rays.
    """

    priced: tuple[int, ...]
    shares: Array
    share_errors: Array
    bias: Array
    log_cost: float
    cost_errors: float
    gram: Array
    covariances: Array
    covariance_errors: Array
    returns: Returns
    df: float

    @classmethod
    def of(cls, sample: Sample, settings: Settings, logs: Array) -> Bounds:
        """Those of a Cobb-Douglas. `logs` are the `net_logs` of the sample, whose rows must all have logarithms."""
        assert sample.expenditures is not None
        total = sample.expenditures.sum(axis=1, keepdims=True)
        each = sample.expenditures / total
        shares, share_errors = _mean(sample, each)
        geometric = np.exp(np.average(np.log(np.maximum(each, _LEAST_SHARE * shares)), 0, sample.weights))
        bias = np.maximum(
            np.average((each - shares) ** 2, 0, sample.weights), abs(geometric / geometric.sum() - shares)
        )
        log_cost, cost_errors = (part.item() for part in _mean(sample, np.log(total)))
        gram = squares(logs, sample.weights) / sample.weights.sum()
        covariances = sample.weights * np.log(sample.y) @ logs / sample.weights.sum()
        of_accounts = settings.expenditures, shares, share_errors, bias, log_cost, cost_errors
        rough = cls(*of_accounts, gram, covariances, 0 * gram, settings.returns, max(sample.units - 1.0, 1.0))
        slopes = rough.regression
        return rough.about(sample, logs, slopes, np.log(sample.y) - np.log(sample.x) @ slopes)

    def about(self, sample: Sample, logs: Array, averages: Array, productivity: Array) -> Bounds:
        """Those of a fit with these average elasticities, and with this log productivity in each row."""
        net = Projection(sample.controls, sample.weights, sample.absorbed).residuals(productivity)
        covariances, errors = _mean(sample, logs * net[:, None])
        return replace(self, covariances=covariances + self.gram @ averages, covariance_errors=errors)

    @property
    def _basis(self) -> Array:
        """W."""
        unit = np.eye(len(self.gram))
        return np.column_stack([unit[:, list(self.priced)] @ self.shares, np.delete(unit, self.priced, axis=1)])

    @property
    def regression(self) -> Array:
        """The elasticities of the regression on the aggregate and the other inputs, under any constant returns."""
        basis = self._basis
        inverse = inverse_of(basis.T @ self.gram @ basis)
        found = inverse @ basis.T @ self.covariances
        if self.returns == "constant":
            found += inverse.sum(axis=1) * (1 - found.sum()) / inverse.sum()
        return basis @ found

    @cached_property
    def _inequalities(self) -> tuple[Array, Array, Array]:
        """Their rows, their least values, and the standard errors of those. What the axioms impose has none."""
        basis = self._basis
        gram = basis.T @ self.gram @ basis
        unit = np.eye(len(gram))
        cost = np.exp(self.log_cost)
        variances = np.append(cost**2 * self.cost_errors, np.diag(basis.T @ self.covariance_errors @ basis))
        errors = np.maximum(np.sqrt(np.maximum(variances, 0)), _LEAST_ERROR * np.append(1, np.diag(gram)))
        signs = np.array({"constant": [1.0, -1.0], "decreasing": [-1.0]}.get(self.returns, []))
        rows = np.vstack([unit[0], -gram, unit, np.outer(signs, np.ones(len(gram)))])
        least = np.concatenate([[cost], -self.covariances @ basis, np.zeros(len(gram)), signs])
        return rows, least, np.pad(errors, (0, len(rows) - len(errors)))

    @cached_property
    def shortfall(self) -> float:
        """The fewest standard errors by which the inequalities must be relaxed for some elasticities to meet them."""
        rows, least, errors = self._inequalities
        widened = np.vstack([np.column_stack([rows, errors]), np.eye(rows.shape[1] + 1)[-1]])
        return max(float(vertices(widened, np.append(least, 0))[:, -1].min()), 0.0)

    def critical(self, alpha: float) -> float:
        return float(stdtrit(self.df, 1 - alpha / 2))

    @property
    def contradicted(self) -> bool:
        return self.shortfall > self.critical(0.05)

    @cached_property
    def estimate(self) -> Array:
        """The average elasticities. If the assumptions are contradicted, only the first and the axioms hold there."""
        rows, least, errors = self._inequalities
        kept = (errors == 0) | (not self.contradicted)
        basis = self._basis
        program = basis.T @ self.gram @ basis, self.covariances @ basis
        found = Solver().solve(*program, rows[kept], (least - self.shortfall * errors - _ROUNDING / 10)[kept])
        return basis @ np.maximum(found, 0)

    def _relaxed(self, by: float) -> Array:
        rows, least, errors = self._inequalities
        return np.maximum(vertices(rows, least - by * errors), 0) @ self._basis.T

    def identified(self) -> Array:
        """The vertices of the identified set, a row of average elasticities each."""
        return self._relaxed(self.shortfall)

    def accepted(self, alpha: float) -> Array:
        """The extreme points of the confidence set."""
        critical = self.critical(alpha)
        reach = critical * np.sqrt(np.maximum(np.diag(self.share_errors), 0)) + self.bias
        # As one share rises, the others fall in proportion.
        moves = (np.eye(len(reach)) - self.shares) * (reach / np.maximum(1 - self.shares, _ROUNDING))[:, None]
        shares = np.maximum(self.shares + np.vstack([0 * reach, moves, -moves]), 0)
        others = [replace(self, shares=row / row.sum()) for row in np.unique(shares, axis=0)]
        return np.vstack([other._relaxed(self.shortfall + critical) for other in others])

    def markups(self, elasticities: Array) -> Array:
        """That of each row of average elasticities."""
        return elasticities[..., list(self.priced)].sum(axis=-1) / np.exp(self.log_cost)

    def derivatives(self) -> tuple[Array, Array]:
        """Of the `regression`, a column each: in the slopes of one on all the log inputs, and in the shares."""
        here = self.regression
        in_slopes = [replace(self, covariances=self.covariances + move).regression - here for move in self.gram]
        steps = _ROUNDING * np.eye(len(self.shares))
        in_shares = [(replace(self, shares=self.shares + step).regression - here) / _ROUNDING for step in steps]
        return np.column_stack(in_slopes), np.column_stack(in_shares)
