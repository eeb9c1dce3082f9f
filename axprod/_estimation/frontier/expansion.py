"""The sampling error of a frontier: the sandwich of its likelihood, clustered by firm.

The scales η of noise and inefficiency are estimated too, so columns X of log output have the efficient score

    s_X - I_Xη I_ηη⁻¹ s_η.

Where a few firms decide an answer, their scores give way to those of their peers, as in a regression (`sandwich`).

The level is another matter. It is that of mean log output plus mean inefficiency, whose likelihood is far from normal.
So its variance is at least its mean squared error under the `posterior`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array, covariance_of, definite_difference, group_sums
from ..cells import Cells, gather
from ..criteria.rowwise import Point, safe_inverse
from ..criteria.sandwich import RegressionExpansion, Rows, regression_equations
from ..sample import Sample, Technology
from ..sampling.error import FLAT, Equations, SamplingError
from .likelihood import Likelihood
from .posterior import posterior_of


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

    def _equations(self, rows: Rows, columns: Array, prior: Array) -> Equations:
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
        # The level among the firms, where the other columns have their means.
        central = np.append(means, 1.0)
        lacking = self._level_error(technology, design[:, :-1], prior[:-1]) - central @ error.covariance @ central
        pooled = error.pooled.copy()
        pooled[-1, -1] += max(lacking, 0.0)
        # A one-step move of the level would go far along a likelihood that is flat.
        shift = error.shift.copy()
        shift[-1] -= central @ shift
        return replace(error, shift=shift, pooled=pooled, own=of_scales)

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
    rows = Rows(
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
