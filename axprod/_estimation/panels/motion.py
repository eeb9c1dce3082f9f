"""Productivity follows a law of motion, and its innovation is unrelated to what was fixed before it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, group_sums
from ..projection import Projection, cross, least_squares
from .first_stage import FirstStage
from .lags import Panel


@dataclass(frozen=True)
class Law:
    """The law of motion of one series of productivity. Arrays have a row per pair.

    The `innovation` is what the `expected` productivity and the intercepts leave, and `moments` are its sums against
    the instruments. `terms` are the powers of last period's productivity, net of the intercepts, and `rates` their
    derivatives. `slopes` are those of the law.
    """

    expected: Array
    innovation: Array
    moments: Array
    terms: Array
    rates: Array
    slopes: Array


@dataclass(frozen=True)
class Motion:
    """Moment conditions on each row's log productivity. Each has the innovation's variance if that is constant.

    The law is a polynomial of this `degree`, with `intercepts` for the controls of both periods. It is fitted by least
    squares, or with the `instruments` if productivity is `noisy`.
    """

    panel: Panel
    intercepts: Projection
    instruments: Array
    degree: int
    noisy: bool

    @classmethod
    def of(cls, panel: Panel, instruments: Array, degree: int, noisy: bool) -> Motion:
        sample = panel.sample
        controls = np.hstack([sample.controls[panel.now], sample.controls[panel.before]])
        intercepts = Projection(controls, panel.weights, sample.categories[panel.now])
        return cls(panel, intercepts, intercepts.orthonormal(instruments), degree, noisy)

    def law(self, productivity: Array) -> Law:
        weights = self.intercepts.weights
        now = productivity[self.panel.now]
        before = productivity[self.panel.before]
        spread = before.std() + 1e-12
        raised = np.vander((before - before.mean()) / spread, self.degree + 1, increasing=True)
        left = self.intercepts.residuals(np.column_stack([now, raised[:, 1:]]))
        now = left[:, 0]
        terms = left[:, 1:]
        rates = raised[:, :-1] * (np.arange(1, self.degree + 1) / spread)
        if self.noisy:
            sums = cross(self.instruments, weights, left)
            coefficients = np.linalg.lstsq(sums[:, 1:], sums[:, 0], rcond=None)[0]
        else:
            coefficients = least_squares(terms, weights, now)
        innovation = now - terms @ coefficients
        moments = (weights * innovation) @ self.instruments
        return Law(raised[:, 1:] @ coefficients, innovation, moments, terms, rates, rates @ coefficients)

    def net_instruments(self, law: Law) -> tuple[Array, Array | None]:
        """The instruments less what the fit of the law takes up, and their coefficients on its terms."""
        if self.noisy:
            sums = cross(self.instruments, self.intercepts.weights, law.terms)
            return self.instruments - self.instruments @ sums @ np.linalg.pinv(sums), None
        loadings = least_squares(law.terms, self.intercepts.weights, self.instruments)
        return self.instruments - law.terms @ loadings, loadings

    def derivatives(self, law: Law) -> Array:
        """Of the moments (a column each) with respect to each row's productivity, with the law fitted again."""
        net, loadings = self.net_instruments(law)
        weights = self.intercepts.weights
        found = np.zeros((len(self.panel.y), net.shape[1]))
        net *= weights[:, None]
        found[self.panel.now] = net
        net *= law.slopes[:, None]
        if loadings is not None:
            net += (law.rates * (weights * law.innovation)[:, None]) @ loadings
        found[self.panel.before] -= net
        return found

    def by_firm(self, law: Law, first: FirstStage) -> Array:
        """What each firm (a row) adds to the error in the moments, directly and through the first stage."""
        rows = first.passed_on(self.derivatives(law))
        rows[self.panel.now] += self.net_instruments(law)[0] * (self.intercepts.weights * law.innovation)[:, None]
        return group_sums(self.panel.groups, rows)

    def rank(self, law: Law) -> float:
        """How many moments the fit of the law leaves."""
        net = self.net_instruments(law)[0]
        return float(np.einsum("i,ij,ij->", self.intercepts.weights, net, net))

    def response(self, law: Law, inputs: Array) -> float:
        """The correlation of the innovation with the sum of these log inputs, given the instruments."""
        weights = self.intercepts.weights
        both = np.column_stack([inputs[self.panel.now].sum(axis=1), law.innovation])
        known = self.instruments if self.noisy else np.hstack([self.instruments, law.terms])
        both = self.intercepts.residuals(both)
        both -= known @ least_squares(known, weights, both)
        gram = cross(both, weights, both)
        return float(gram[0, 1] / np.sqrt(gram[0, 0] * gram[1, 1] + 1e-24 * len(weights) ** 2))
