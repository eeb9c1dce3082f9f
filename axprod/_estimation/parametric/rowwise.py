"""A Cobb-Douglas or a translog as a stochastic frontier, by maximum likelihood, or as a quantile.

The likelihood has no penalty, so the estimates are those of other programs. It may peak where there is no inefficiency
or no noise, and its curvature there says nothing of the error. So the sandwich is taken at the penalised estimate, and
the square of the distance between the two is added. The bootstrap resamples firms.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._arrays import Array
from ..._surface.polynomial import LogPolynomial
from ..._surface.sides import sign_of
from ..._surface.terms import Monomials
from ..cells import gather
from ..criteria.rowwise import Point, RowLoss, design_effect, is_at_minimum, log_output, minimise
from ..criteria.sandwich import RegressionExpansion
from ..frontier.likelihood import Likelihood
from ..rowwise_losses import loss_of, usable_sample
from ..sample import Sample, Technology
from ..sampling.draws import Draw, PairsRefit
from ..sampling.error import FLAT, Linearised, root_of
from ..settings import Settings
from .least_squares import polynomial_terms

# How often the design effect, and a quantile's spread and density, are measured again.
_REVISIONS = 4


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

    def _unpenalised(self, sample: Sample, loss: RowLoss, point: Point, search: bool = False) -> Point:
        """The estimate near a penalised one. A `search` tries other starts too."""
        if self.settings.frontier is None:
            return minimise(loss, loss.at(point.residuals, point.parameters), 1e-10)
        sign = sign_of(self.settings.sides)
        likelihood = Likelihood.of(sample, self.settings.frontier, self.terms, sign, penalised=False)
        if search:
            return likelihood.highest(point.residuals, point.parameters)
        return likelihood.maximised(point.residuals, point.parameters)

    def technology(self, point: Point) -> Technology:
        constant, coefficients, effects, _ = np.split(
            point.parameters, [1, 1 + len(self.exponents), 1 + self.terms.shape[1]]
        )
        return Technology(LogPolynomial(self.exponents, coefficients, float(constant[0])), effects)

    @cached_property
    def linearised(self) -> Linearised:
        sample = self.sample
        technology = self.technology(self.point)
        cells = gather(sample, len(sample.y))
        expansion = self.expand(self.loss, sample, cells, self.penalised, self._sizes(self.penalised))
        assert isinstance(expansion, RegressionExpansion)
        columns = self.terms[:, : len(self.exponents)]
        error = replace(expansion, precision=FLAT).sampling_error(technology, columns, 0.0)
        # The distance of the level among the firms is in its error already.
        slopes = (self.point.parameters - self.penalised.parameters)[1 : 1 + self.terms.shape[1]]
        distance = np.append(slopes, -np.average(self.terms, 0, sample.weights) @ slopes)
        error = replace(error, shift=0 * error.shift, pooled=error.pooled + np.outer(distance, distance))
        shapes = {"coefficients": np.roll(root_of(error.covariance), 1, axis=0)}
        return Linearised(technology, Monomials(self.exponents), error, shapes)

    def draw(self) -> Draw:
        return PairsRefit(partial(RowwisePolynomial._refit, self), self.sample.drawn_units)

    def _refit(self, counts: Array) -> Technology:
        weights = self.sample.weights * (counts + 1e-9)
        loss = replace(self.loss, weights=weights)  # type: ignore[type-var]
        start = loss.at(self.penalised.residuals, self.penalised.parameters)
        return self.technology(
            self._unpenalised(replace(self.sample, weights=weights), loss, minimise(loss, start, 0.01))
        )
