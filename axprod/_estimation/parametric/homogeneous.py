"""A Cobb-Douglas or translog cost function or distance function, with homogeneity imposed by taking ratios.

    cost (Christensen and Greene 1976):     log(C / w_K) = P(log y, log(w / w_K)),
    distance (Coelli and Perelman 2000):    log y_M = P(log x, log(y / y_M)).

Either is an ordinary polynomial P, which the usual estimators fit. It is then written out in all the columns, so the
answer does not depend on which one is last.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product

import numpy as np
from scipy.linalg import block_diag

from ..._arrays import Array
from ..._surface.polynomial import powers
from ..._surface.sides import Sides, sign_of
from ..._surface.terms import Monomials
from ..estimate import Estimate, Sampling
from ..sample import Sample, Technology
from ..sampling.draws import Draw
from ..sampling.error import Linearised, root_of
from ..settings import Settings


def in_ratios(estimator: Callable[[Sample, Settings], Estimate], sample: Sample, settings: Settings) -> Estimate:
    assert settings.sides is not None and settings.benchmark is not None
    form = _Ratios(settings.sides, settings.benchmark.order)
    found = estimator(form.sample(sample), settings)
    return replace(found, technology=form.technology(found.technology), sampling=_Sampling(form, found.sampling))


@dataclass(frozen=True)
class _Ratios:
    sides: Sides
    order: int

    @cached_property
    def exponents(self) -> Array:
        """Of the polynomial in all the columns."""
        return powers(self.sides.sized + self.sides.held, self.order)

    @cached_property
    def basis(self) -> Array:
        """Each of P's terms (a column) as a sum of that polynomial's."""
        count = self.sides.sized + self.sides.held
        ratios = np.eye(count)[:, : count - bool(self.sides.held)]
        ratios[-1, self.sides.sized :] = -1
        places = {tuple(row): place for place, row in enumerate(self.exponents.tolist())}
        own = powers(ratios.shape[1], self.order)
        basis = np.zeros((len(places), len(own)))
        for term, row in enumerate(own):
            factors = np.repeat(np.arange(len(row)), row)
            for picked in product(range(count), repeat=len(factors)):
                basis[places[tuple(np.bincount(picked, minlength=count))], term] += ratios[picked, factors].prod()
        return basis

    def sample(self, sample: Sample) -> Sample:
        if not self.sides.held:
            return sample
        last = sample.x[:, -1]
        # A row without the last output keeps no ratio, and so stays out like any other with a zero.
        ratios = sample.x[:, self.sides.sized : -1] / np.where(last > 0, last, np.inf)[:, None]
        y = sample.y / last if self.sides.cost else sample.y * last
        return replace(sample, x=np.hstack([sample.x[:, : self.sides.sized], ratios]), y=y)

    def technology(self, technology: Technology) -> Technology:
        coefficients = self.basis @ technology.surface.coefficients
        if self.sides.held:
            coefficients[self.sides.sized + self.sides.held - 1] -= sign_of(self.sides)
        surface = replace(technology.surface, exponents=self.exponents, coefficients=coefficients, sides=self.sides)
        return replace(technology, surface=surface)


@dataclass
class _Sampling:
    form: _Ratios
    inner: Sampling

    @cached_property
    def linearised(self) -> Linearised:
        found = self.inner.linearised
        form = self.form
        root = block_diag(1.0, form.basis, np.eye(len(found.technology.effects))) @ found.shapes["coefficients"]
        terms = Monomials(form.exponents, form.basis)
        shapes = {"coefficients": root_of(root @ root.T)}
        return Linearised(form.technology(found.technology), terms, found.error, shapes)

    def draw(self) -> Draw:
        return partial(_written_out, self.form, self.inner.draw())


def _written_out(form: _Ratios, draw: Draw, rng: np.random.Generator) -> Technology:
    drawn = draw(rng)
    assert isinstance(drawn, Technology)
    return form.technology(drawn)
