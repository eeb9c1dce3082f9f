"""Stacked blocks of moments m(ω, β), their weight matrix W, and the GMM objective m'Wm (Hansen 1982).

The law's coefficients β are concentrated out, so that the moments depend on productivity ω alone. With
S = Σ w A H' = -∂m/∂β,

- if a first stage has removed the noise, β is least squares, as in Ackerberg, Caves and Frazer (2015). It solves the
  normal equations e = Σ w H ξ = 0, so any change in the moments, with β fitted again, is dm - S (Σ w H H')⁻¹ de;
- if productivity is noisy, its lag is endogenous and β minimises m'Wm. The change is then (I - S (S'WS)⁻¹ S'W) dm.

One matrix therefore takes the blocks' Jacobians, and the firms' contributions, to those of the concentrated moments.
A firm also contributes through the first stage, by the usual correction for two-step estimators (Newey 1984):

    ψ_i = m_i + (∂m/∂ω)' B a_i,

where B are the first stage's regressors and a_i the firm's influence on their coefficients. The probit of
`survival` adds a part of the same form.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Array, Latest
from ..products import cross, squares
from ..projection import whitening
from ..settings import Correction
from .conditions import Block, Levels, NormalEquations
from .first_stage import FirstStage
from .law_of_motion import Law, LawOfMotion, Polynomial
from .panel import Panel
from .survival import Survival
from .timing import choices


@dataclass(frozen=True)
class Weight:
    """The weight matrix W = `root` `root`' / `variance`."""

    root: Array
    variance: float = 1.0

    @classmethod
    def two_stage(cls, count: int) -> Weight:
        """That of two-stage least squares, (Σ w Z Z')⁻¹, which for `count` orthonormal instruments is I.

        Over the innovation's variance, it is efficient for moments in levels if that variance is constant.
        """
        return cls(np.eye(count))

    @classmethod
    def efficient(cls, contributions: Array, firms: int) -> Weight:
        """The inverse of the moments' covariance, clustered by firm and centred: (Σ ψ_i ψ_i' - N ψ̄ ψ̄')⁻¹."""
        total = contributions.sum(axis=0)
        covariance = contributions.T @ contributions - np.outer(total, total) / firms
        return cls(whitening(covariance, np.sqrt(np.diag(covariance))))

    def whitened(self, values: Array) -> Array:
        """Moments, or a Jacobian with a row for each, in units in which W is the identity."""
        return self.root.T @ values / np.sqrt(self.variance)

    def objective(self, moments: Array) -> float:
        whitened = self.whitened(moments)
        return float(whitened @ whitened)


@dataclass(frozen=True)
class System:
    """Productivity is `noisy` if it holds noise or a permanent effect. The law is then fitted with this `weight`.

    `choices` are the free inputs of each pair, whose response to the innovation tells the roots apart.
    """

    law_of_motion: LawOfMotion
    blocks: tuple[Block, ...]
    weight: Weight
    noisy: bool
    choices: Array | None = None

    @classmethod
    def in_levels(cls, law_of_motion: LawOfMotion, instruments: Array, noisy: bool) -> System:
        block = Levels.of(law_of_motion, instruments)
        return cls(law_of_motion, (block,), Weight.two_stage(block.instruments.shape[1]), noisy)

    @classmethod
    def of(cls, panel: Panel, correction: Correction, instruments: Array) -> System:
        """A correction's, from the matrix A of all its moments."""
        law_of_motion = LawOfMotion.of(panel, correction.markov)
        system = cls.in_levels(law_of_motion, instruments, correction.endogenous_lag)
        return replace(system, choices=choices(panel, correction))

    def with_linear_law(self, instruments: Array) -> System:
        """The same correction, with other instruments."""
        law_of_motion = replace(self.law_of_motion, terms=(Polynomial(1), *self.law_of_motion.terms[1:]))
        return replace(System.in_levels(law_of_motion, instruments, self.noisy), choices=self.choices)

    def by_sets(self, *sets: Array) -> System:
        """With a block-diagonal weight matrix: that of two-stage least squares for each set of instruments alone."""
        bases = [self.law_of_motion.intercepts.orthonormal(instruments) for instruments in sets]
        return replace(self, weight=Weight(cross(self.instruments, self.panel.weights, np.hstack(bases))))

    @property
    def panel(self) -> Panel:
        return self.law_of_motion.panel

    @cached_property
    def instruments(self) -> Array:
        """A, of all the blocks."""
        first, *others = (block.instruments for block in self.blocks)
        return np.hstack([first, *others]) if others else first

    @cached_property
    def gram(self) -> Array:
        """Σ w A A'."""
        return squares(self.instruments, self.panel.weights)

    def at(self, productivity: Array) -> Moments:
        """The moments of this productivity, which has a value for each row, with its law of motion fitted."""
        regressors = self.law_of_motion.regressors(productivity)
        weights = self.panel.weights
        sums = cross(self.instruments, weights, regressors.net)
        if self.noisy:
            whitened = self.weight.root.T @ sums
            coefficients = np.linalg.lstsq(whitened[:, 1:], whitened[:, 0], rcond=None)[0]
        else:
            coefficients = regressors.least_squares()
        return Moments(self, regressors.fitted(coefficients), sums[:, 0] - sums[:, 1:] @ coefficients, sums[:, 1:])


@dataclass(frozen=True)
class Moments:
    """The `values` of a system's moments at one series of productivity, which follows this `law`.

    `sensitivity` is S.
    """

    system: System
    law: Law
    values: Array
    sensitivity: Array

    def with_idle(self, instruments: Array) -> Moments:
        """With further moments that get no weight, and so can be tested."""
        system = self.system
        block = Levels(system.panel, system.law_of_motion.intercepts.residuals(instruments))
        root = np.pad(system.weight.root, [(0, instruments.shape[1]), (0, 0)])
        extended = replace(system, blocks=(*system.blocks, block), weight=replace(system.weight, root=root))
        sensitivity = cross(block.instruments, system.panel.weights, self.law.regressors.net_terms)
        values = np.append(self.values, block.moments(self.law))
        return Moments(extended, self.law, values, np.vstack([self.sensitivity, sensitivity]))

    @property
    def _blocks(self) -> tuple[Block, ...]:
        system = self.system
        if system.noisy:
            return system.blocks
        return *system.blocks, NormalEquations(system.panel, self.law.regressors.net_terms)

    @cached_property
    def concentration(self) -> Array:
        """From the moments of the `_blocks` (a row each) to the concentrated moments (a column each)."""
        own = np.eye(len(self.to_coefficients), len(self.values))
        return own - self.to_coefficients @ self.sensitivity.T

    @cached_property
    def to_coefficients(self) -> Array:
        """From a change in the moments of the `_blocks` (a row each) to that in β (a column each)."""
        if self.system.noisy:
            root = self.system.weight.root
            return root @ np.linalg.pinv(root.T @ self.sensitivity).T
        return np.vstack([np.zeros_like(self.sensitivity), self.law.regressors.inverse])

    @property
    def gram(self) -> Array:
        """The cross products of the instruments of the `_blocks`."""
        if self.system.noisy:
            return self.system.gram
        return np.block([[self.system.gram, self.sensitivity], [self.sensitivity.T, self.law.regressors.gram]])

    def sums(self, columns: Array) -> Array:
        """The cross products of those instruments (a row each) with columns that have a value for each pair."""
        return np.vstack([cross(block.instruments, self.system.panel.weights, columns) for block in self._blocks])

    def by_cell(self, cells: Array) -> Array:
        """∂m/∂ω, with a row for each cell and a column for each moment. `cells` is the cell of each row."""
        return np.hstack(self._slopes_of_blocks(cells)) @ self.concentration

    def _slopes_of_blocks(self, cells: Array) -> list[Array]:
        return self._latest_slopes(lambda: [block.jacobian(self.law, cells) for block in self._blocks], cells)

    @cached_property
    def _latest_slopes(self) -> Latest:
        return Latest()

    def jacobian(self, columns: Array, cells: Array | None = None, of: Array | None = None) -> Array:
        """How each moment (a row) changes as productivity moves along each column.

        The columns have a value for each row of the panel or, given each row's cell, for each cell. `of` may ask for
        other combinations of the blocks' moments than the `concentration`.
        """
        if cells is None:
            columns = np.ascontiguousarray(columns)
            of_blocks = np.vstack([block.along(self.law, columns) for block in self._blocks])
        else:
            of_blocks = np.vstack([slopes.T @ columns for slopes in self._slopes_of_blocks(cells)])
        return (self.concentration if of is None else of).T @ of_blocks

    def contributions(self, first: FirstStage, of: Array | None = None) -> Array:
        """ψ: what each firm (a row) adds to the error in the moments, directly and through the earlier stages."""
        return self._contributions(lambda: self._of_blocks(first), first) @ (self.concentration if of is None else of)

    @cached_property
    def _contributions(self) -> Latest:
        return Latest()

    def _of_blocks(self, first: FirstStage) -> Array:
        found = np.hstack([block.contributions(self.law) for block in self._blocks])
        if first.projection is not None:
            found += first.influence(self.system.panel) @ self.jacobian(first.basis, of=np.eye(found.shape[1])).T
        if (survival := self.system.law_of_motion.survival) is not None:
            found += survival.influence @ self._in_probit(survival)
        return found

    def _in_probit(self, survival: Survival) -> Array:
        """The derivative of the `_blocks`' moments (a column each) in the probit's coefficients."""
        law = self.law
        weights = self.system.panel.weights
        count = survival.slopes.shape[1]
        instruments = np.hstack([block.instruments for block in self._blocks])
        found = -cross(survival.columns, weights * (survival.slopes @ law.coefficients[-count:]), instruments)
        if not self.system.noisy:
            # In the normal equations its terms are instruments too.
            found[:, -count:] += cross(survival.columns, weights * law.innovation, survival.slopes)
        return found

    @property
    def net_instruments(self) -> Array:
        """A, less what the fit of the law takes up."""
        return np.hstack([block.instruments for block in self._blocks]) @ self.concentration

    @property
    def retained(self) -> Array:
        """The covariance of the moments if innovations were independent, with variance one over their weight.

        For orthonormal instruments its eigenvalues are the share of each moment that the fit of the law leaves.
        """
        return self.concentration.T @ self.gram @ self.concentration

    @property
    def mean_square(self) -> float:
        """That of the innovation."""
        return float(np.average(self.law.innovation**2, weights=self.system.panel.weights))

    @property
    def persistence(self) -> float:
        """The mean slope of the law."""
        return float(np.average(self.law.slopes, weights=self.system.panel.weights))


@dataclass(frozen=True)
class Split:
    """Splits each row's log productivity into ω, the innovation ξ in it, and the noise ε."""

    system: System
    first: FirstStage

    def moments(self, logs: Array) -> Moments:
        return self.system.at(logs[self.system.panel.rows] - self.first.noise)

    def __call__(self, logs: Array) -> Array:
        """Three columns. Rows outside the panel are NaN, and so is the innovation of a row without a lag."""
        panel = self.system.panel
        parts = np.full((len(logs), 3), np.nan)
        parts[panel.rows, 0] = logs[panel.rows] - self.first.noise
        parts[panel.rows[panel.now], 1] = self.moments(logs).law.innovation
        parts[panel.rows, 2] = self.first.noise
        return parts
