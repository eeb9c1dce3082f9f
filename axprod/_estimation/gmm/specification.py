"""Tests that point to a remedy, and the error in the law of motion. All are clustered by firm.

A statistic s of the innovations depends on the surface's coefficients θ, so firm i adds to its error

    ψ_i + (∂s/∂θ) t_i,

where ψ_i is its part of s, earlier stages included, and t_i its influence on θ (Newey 1985).

**Serial correlation** is E[ξ_t ξ_t-k] = 0, at the first lag k that the model leaves at zero: 1, or 2 if ξ holds noise.
With a permanent effect it is E[ξ_t (ξ_t-k - ξ_t-k-1)] = 0, much as Arellano and Bond (1991) test differences.

**The proxy reveals productivity** only if last period's inputs and proxy add nothing to the first stage, as Doraszelski
and Li (2025) point out. That is a Wald test. **Noise** should also have no correlation with its own lag.

**Shares of revenue** should have no trend once the inputs are known, unless markups or the technology change.

**Selection.** A control looks selected if last period's productivity foretells its changes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import TINY, Array
from ..._surface.polynomial import monomials, powers
from ..projection import Projection, standardised
from ..sampling.error import SamplingError
from ..settings import Correction
from .conditions import earlier_pairs
from .controls import ControlEffects
from .diagnostics import REJECTED, Diagnosis, Overidentification, law_estimates, referred, reported_terms
from .first_stage import FirstStage
from .panel import Panel
from .system import Moments

# With fewer firms behind it, a clustered test is too rough to show.
_FEWEST_FIRMS = 20
# Noise with a smaller standard deviation is rounding.
_EXACT = 1e-4


@dataclass(frozen=True)
class Fitted:
    """The `moments` at a fit, and its `error`, whose first coefficients are those of the `columns` of log output.

    The columns have a value for each cell, and `cells` is the cell of each row.
    """

    moments: Moments
    first: FirstStage
    columns: Array
    cells: Array
    error: SamplingError

    def errors(self, moments: Moments, of: Array) -> tuple[Array, Array]:
        """How far some combinations `of` the moments move at the best θ, and their covariance."""
        count = self.columns.shape[1]
        jacobian = -moments.jacobian(self.columns[: self.cells.max() + 1], self.cells, of)
        influence = moments.contributions(self.first, of) + self.error.influence[:, :count] @ jacobian.T
        covariance = _centred_squares(influence) + jacobian @ self.error.pooled[:count, :count] @ jacobian.T
        return jacobian @ self.error.shift[:count], covariance


def _centred_squares(influence: Array) -> Array:
    rows = influence[influence.any(axis=1)]
    return rows.T @ rows - np.outer(rows.sum(axis=0), rows.sum(axis=0)) / max(len(rows), 1)


def _wald(values: Array, covariance: Array, firms: int) -> Overidentification | None:
    if firms < _FEWEST_FIRMS or not len(values):
        return None
    statistic = values @ np.linalg.pinv(covariance, hermitian=True) @ values
    return referred(float(statistic), len(values), firms, len(values))


def _correlation(weights: Array, first: Array, second: Array) -> float:
    return float(weights @ (first * second) / np.sqrt((weights @ first**2) * (weights @ second**2) + TINY))


def serial_correlation(fitted: Fitted, correction: Correction) -> Overidentification | None:
    system = fitted.moments.system
    panel = system.panel
    law = fitted.moments.law
    order = 1 if correction.has_first_stage else 2
    recent = earlier_pairs(panel, order)
    known = recent >= 0
    lagged = law.innovation[recent]
    if correction.permanent:
        earlier = earlier_pairs(panel, order + 1)
        known &= earlier >= 0
        lagged = lagged - law.innovation[earlier]
    moments = fitted.moments.with_idle((lagged * known)[:, None])
    shift, covariance = fitted.errors(moments, moments.concentration[:, -1:])
    firms = int(np.count_nonzero(np.bincount(panel.groups[panel.now[known]])))
    test = _wald(moments.values[-1:] + shift, covariance, firms)
    return test and replace(test, correlation=_correlation(panel.weights * known, law.innovation, lagged))


def _of_one_product(panel: Panel, first: Array, second: Array) -> Overidentification | None:
    """Whether two series over the pairs are uncorrelated."""
    products = panel.by_firm(panel.weights * first, second[:, None], panel.now)
    test = _wald(products.sum(axis=0), _centred_squares(products), panel.firms)
    return test and replace(test, correlation=_correlation(panel.weights, first, second))


def invertibility(panel: Panel, first: FirstStage) -> Overidentification | None:
    assert first.projection is not None and panel.sample.proxy is not None
    past = np.column_stack([panel.x, np.log(panel.sample.proxy)])[panel.before]
    lagged = np.zeros((len(panel.y), past.shape[1]))
    # Each is measured from what the present would lead one to expect, so that rows without a lag can count as zero.
    weights = np.bincount(panel.now, panel.weights, len(panel.y))
    lagged[panel.now] = past
    lagged = Projection(first.basis, weights, panel.sample.categories).residuals(lagged) * (weights > 0)[:, None]
    products = panel.by_firm(panel.sample.weights * first.noise, first.projection.orthonormal(lagged))
    return _wald(products.sum(axis=0), _centred_squares(products), panel.firms)


def trend_in_shares(panel: Panel) -> Overidentification | None:
    sample = panel.sample
    if sample.shares is None or sample.calendar is None or sample.trend is not None:
        return None
    inputs = Projection(monomials(standardised(panel.x), powers(panel.x.shape[1], 2)), sample.weights)
    shares, time = inputs.residuals(np.column_stack([np.log(sample.shares).mean(axis=1), -sample.calendar])).T
    products = panel.by_firm(sample.weights * shares, time[:, None])
    test = _wald(products.sum(axis=0), _centred_squares(products), panel.firms)
    return test and replace(test, correlation=_correlation(sample.weights, shares, time))


def selection(moments: Moments, controls: ControlEffects) -> Array:
    """Each control's correlation with last period's productivity, given its own past; zero unless it is clear."""
    panel = controls.panel
    found = np.zeros(len(controls.changing))
    lagged = moments.law.regressors.terms[:, 0]
    for k, surprises in zip(np.flatnonzero(controls.changing), controls.surprises.T, strict=True):
        test = _of_one_product(panel, surprises, controls.foreseeing.residuals(lagged))
        if test is not None and test.pvalue < REJECTED:
            found[k] = test.correlation
    return found


def examined(found: Diagnosis, fitted: Fitted, correction: Correction, controls: ControlEffects) -> Diagnosis:
    """The diagnosis with the law of motion's estimates and errors, these tests, and the controls that look selected."""
    moments = fitted.moments
    first = fitted.first
    panel = moments.system.panel
    tests = {"innovation": serial_correlation(fitted, correction)}
    if correction.has_first_stage and first.noise.std() > _EXACT:
        tests["noise"] = _of_one_product(panel, first.noise[panel.now], first.noise[panel.before])
        tests["proxy"] = None if panel.sample.proxy is None else invertibility(panel, first)
        tests["trend"] = trend_in_shares(panel)
    covariance = fitted.errors(moments, moments.to_coefficients @ reported_terms(moments))[1]
    law = np.column_stack([law_estimates(moments), np.sqrt(np.maximum(np.diag(covariance), 0))])
    known = {name: test for name, test in tests.items() if test is not None} | found.tests
    return replace(found, tests=known, law=law, selection=selection(moments, controls), widening=fitted.error.widening)
