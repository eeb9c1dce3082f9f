"""Wooldridge's (2009) estimator, in the one equation that stays valid if labour answers to the same state as the proxy:

    y_t = l_t'β + k_t'γ + Ψ(k_t-1, m_t-1) + z'δ + ξ_t + ε_t.

Ψ is a polynomial, which stands for the law of motion of last period's productivity. The free inputs l are instrumented
by their lags, and the equation is fitted by two-stage least squares. The source's first equation is left out, as
Ackerberg, Caves and Frazer's critique asks. Productivity and its persistence come from their first stage.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._arrays import Array
from ..._errors import InputError
from ..._spec import Benchmark
from ..._surface.polynomial import monomials, powers
from ..gmm import instruments
from ..gmm.diagnostics import Diagnosis, effective_f, referred
from ..gmm.panel import Panel
from ..gmm.solutions import Solution
from ..gmm.system import Weight
from ..products import cross
from ..projection import Projection, standardised
from ..sampling.error import SamplingError
from ..settings import Correction
from .second_stage import SecondStage, Solved


class Wooldridge(SecondStage):
    """`regressors`, `instruments` and `output` are net of Ψ and the controls."""

    def __init__(self, panel: Panel, correction: Correction, benchmark: Benchmark) -> None:
        super().__init__(panel, correction, benchmark)
        sample = panel.sample
        assert sample.proxy is not None
        states = standardised(np.column_stack([np.delete(panel.x, correction.free, axis=1), np.log(sample.proxy)]))
        polynomial = monomials(states[panel.before], powers(states.shape[1], benchmark.degree))
        exogenous = np.hstack([polynomial, sample.controls[panel.now], sample.controls[panel.before]])
        given = Projection(exogenous, panel.weights, sample.categories[panel.now])
        self.regressors = given.residuals(panel.x[panel.now])
        self.output = given.residuals(panel.y[panel.now])
        self.instruments = given.orthonormal(
            np.hstack([instruments.timed(panel, correction), instruments.given(panel)])
        )
        if self.instruments.shape[1] < panel.x.shape[1]:
            raise InputError("An input follows exactly from last period's state and proxy, so it has no instrument.")

    @cached_property
    def _reduced_form(self) -> Array:
        return cross(self.instruments, self.panel.weights, self.regressors)

    def _contributions(self, coefficients: Array) -> Array:
        residuals = self.output - self.regressors @ coefficients
        return self.panel.by_firm(self.panel.weights * residuals, self.instruments, self.panel.now)

    def solutions(self) -> list[tuple[Solution, Solved]]:
        moments = (self.panel.weights * self.output) @ self.instruments
        coefficients = np.linalg.lstsq(self._reduced_form, moments, rcond=None)[0]
        expected = np.zeros(len(self.panel.now))
        for _ in range(3):
            productivity = self.controls.fit(self.rest - self.columns @ coefficients, expected).productivity
            found = Solved(coefficients, self.system.at(productivity))
            expected = found.moments.law.expected
        return [(Solution(coefficients, 0.0, found.moments.persistence, None), found)]

    def near(self, points: list[Array], own: Solution) -> Solved:
        return self.solutions()[0][1]

    def influence(self, found: Solved) -> Array:
        return self._contributions(found.coefficients) @ np.linalg.pinv(self._reduced_form).T

    def widened(self, found: Solved, error: SamplingError) -> SamplingError:
        """The equation is linear, so it has one root, and F shows whether its instruments are weak."""
        return error

    def diagnosis(self, found: Solved, solutions: tuple[Solution, ...], chosen: int) -> Diagnosis:
        panel = self.panel
        strength = np.array([effective_f(panel, self.regressors, self.instruments, k) for k in self.correction.free])
        contributions = self._contributions(found.coefficients)
        weight = Weight.efficient(contributions, panel.firms)
        moments = weight.whitened(contributions.sum(axis=0))
        jacobian = weight.whitened(self._reduced_form)
        residuals = moments - jacobian @ np.linalg.lstsq(jacobian, moments, rcond=None)[0]
        test = referred(float(residuals @ residuals), len(moments) - jacobian.shape[1], panel.firms, len(moments))
        counts = len(panel.now), panel.firms, panel.unloggable
        return Diagnosis(*counts, strength, test, solutions, chosen, self.controls.unforeseen)
