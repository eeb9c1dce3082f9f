"""The model behind intervals and tests: a default fit, plus smooth terms that are free of the axioms.

    log g(x) = log ĝ(x) + Σ_j θ_j b_j(x),        θ_j ~ N(0, 1).

The terms b are scaled so widely that the prior hardly shrinks them. So θ̂ takes up what the axioms and the penalties
kept out of the fit ĝ, and is close to linear in the data, which ĝ is not. The criterion supplies the equations.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Array, covariance_of, spread_rows
from ..._surface.terms import SmoothTerms
from ..criteria.base import Expansion
from ..sample import Technology
from ..sampling.draws import Draw
from ..sampling.error import FLAT, SMOOTHING_ALLOWANCE, Linearised, root_of
from ..sampling.placement import place_terms, with_rates
from ..settings import Settings
from .descent import Fit
from .fit import technology_of

_STEP = 1e-6


@dataclass
class SmoothModel:
    """The terms keep any restriction that the `settings` impose by `homothetic`, `isoquants` or constant `returns`."""

    fit: Fit
    settings: Settings

    @cached_property
    def technology(self) -> Technology:
        return technology_of(self.fit)

    @cached_property
    def expansion(self) -> Expansion:
        return self.fit.criterion.expansion(self.fit.surface, self.fit.assessment)

    @cached_property
    def terms(self) -> SmoothTerms:
        expansion = self.expansion
        x = expansion.x[:: expansion.stride]
        importance = expansion.importance[:: expansion.stride]
        terms = place_terms(self.technology, self.settings, x, importance, expansion.effective_rows, expansion.flexible)
        cells = self.fit.criterion.cells
        return terms if cells.trend is None else with_rates(terms, self.settings.augmenting, cells.trend, cells.weights)

    @cached_property
    def columns(self) -> Array:
        """The terms at the criterion's cells."""
        cells = self.fit.criterion.cells
        return self.terms.values(self.technology.surface, cells.x, cells.trend)

    def mean_slopes(self) -> Array:
        expansion = self.expansion
        rows = spread_rows(expansion.x, 4000)
        trend = np.full(len(rows), self.terms.mean_trend)
        slopes = self.terms.slopes(self.technology.surface, expansion.x[rows], trend)
        return np.average(slopes, 0, expansion.importance[rows])

    def own_columns(self) -> tuple[Array, Array]:
        loose = self.fit.loose
        return self.fit.jacobian()[:, loose], self.fit.prior.precision[np.ix_(loose, loose)]

    @cached_property
    def estimated(self) -> Array:
        return self.expansion.estimated(self.columns, self)

    @cached_property
    def linearised(self) -> Linearised:
        error = self.expansion.sampling_error(self.technology, self.estimated, SMOOTHING_ALLOWANCE)
        if not self.fit.parametric:
            return Linearised(self.technology, self.terms, error)
        return Linearised(self.technology, self.terms, error, *self._shape_errors())

    def itself(self) -> SmoothModel:
        return self

    def draw(self) -> Draw:
        return self.expansion.draw(self.technology, self.estimated, self.linearised.error)

    def _shape_errors(self) -> tuple[dict[str, Array], Array]:
        """The errors of parametric isoquants come from the fit's own coefficients, by the delta method."""
        fit = self.fit
        free = fit.family.free & (np.arange(fit.family.size) != fit.family.layout.height[0])
        prior = fit.prior.precision[np.ix_(free, free)]
        count = len(prior)
        # In these coordinates the prior is independent, with precision one.
        units = root_of(covariance_of(prior + FLAT * np.eye(count)))
        error = self.expansion.sampling_error(self.technology, fit.jacobian()[:, free] @ units, 0.0)
        root = root_of(error.covariance)

        def values(coefficients: Array) -> Array:
            shapes = replace(fit, at=replace(fit.at, coefficients=coefficients)).parametric
            return np.array([[*shape.weights[: fit.family.inputs], shape.exponent] for shape in shapes.values()])

        steps = np.eye(len(free))[free] * _STEP
        changes = [values(fit.coefficients + step) - values(fit.coefficients) for step in steps]
        by_label = np.stack(changes, axis=-1) / _STEP @ units @ root[:count]
        joint = np.vstack([*by_label, root[count:-1]])
        shapes = {label: root_of(rows @ rows.T) for label, rows in zip(fit.parametric, by_label, strict=True)}
        return shapes, root_of(joint @ joint.T)
