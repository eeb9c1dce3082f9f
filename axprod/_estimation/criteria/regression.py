"""The criterion of a regression of output on the surface and the controls, under any of the `losses`:

    Q(g, γ) = Σ w r (T(y) - T(g(x) exp(z'γ)))² / (d σ²(μ)).

T is the identity or the logarithm, r the robust weights, σ² the variance function and d the design effect (`noise`).
These are held at the last fit μ, as in iteratively reweighted least squares. γ is concentrated out.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays import TINY, Array, definite_difference
from ..._surface.surface import Surface
from ..cells import CELLS, FINE_CELLS, Cells, gather
from ..effects import RIDGE, Effects
from ..level import smearing
from ..noise import Noise
from ..sample import Sample, Technology
from .base import Assessment
from .losses import Robust, Squares
from .sandwich import RegressionExpansion, Rows
from .within import Reduction, Within

# A revision that would move the criterion by less than this is not worth making.
_SETTLED = 0.2
# New weights alone move a fit by up to about this share of its last move.
_REWEIGHTING = 0.02


@dataclass(frozen=True)
class Regression:
    """The sum of `precision` times the squared residual of `target`, over *records*.

    A record is a cell, or a row if effects are absorbed. Its log output is its cell's, plus the effects, plus an
    `offset` that made it exact for the rows when the criterion was last revised. `robust_weights` is each row's
    share of its weight, and `power` that of the variance function if the user gave it.

    Many rows with absorbed effects have a `reduction`, and steps then see only the criterion `within` cells.
    """

    sample: Sample
    loss: Squares
    power: float | None
    cells: Cells
    effects: Effects
    noise: Noise
    robust_weights: Array
    target: Array
    precision: Array
    offset: Array | float = 0.0
    scale: float = np.inf
    reduction: Reduction | None = None
    within: Within | None = None

    @classmethod
    def of(cls, sample: Sample, loss: Squares, power: float | None, cells: Cells | None = None) -> Regression:
        """The criterion before any noise is measured. The rows may have been gathered into `cells` already."""
        reduction = Reduction.of(sample) if sample.sizes else None
        if sample.sizes:
            cells = (
                reduction.cells if reduction else gather(replace(sample, controls=sample.controls[:, :0]), FINE_CELLS)
            )
            effects = Effects(sample.controls, sample.categories, sample.sizes)
        else:
            cells = cells or gather(sample, CELLS)
            effects = Effects(cells.controls, sample.categories[:0], ())
        unweighted = Noise(0.0, 1.0), loss.usable(sample), sample.y, sample.weights
        return cls(sample, loss, power, cells, effects, *unweighted, reduction=reduction)

    def _spread(self, values: Array) -> Array:
        """Values of cells as those of records."""
        return self.cells.to_rows(values) if self.sample.sizes else values

    def average(self, values: Array) -> Array:
        """Values of rows as those of records."""
        return values if self.sample.sizes else self.cells.mean(values, self.robust_weights)

    def _residuals(self, logs: Array, effects: Array) -> tuple[Array, Array]:
        """Each record's residual, and the derivative of its fit with respect to log output."""
        logs = self._spread(logs) + self.offset
        fitted, gain = self.loss.expected(logs + self.effects.logs(effects) if len(effects) else logs)
        return self.target - fitted, gain

    def _value(self, residuals: Array, effects: Array) -> float:
        return float(self.precision @ residuals**2 + RIDGE * effects @ effects)

    def _moved(self, effects: Array, step: Array) -> Array:
        coded = self.effects.controls.shape[1]
        return np.clip(effects + np.append(step[:coded], self.loss.log_step(step[coded:])), -50, 50)

    def reduced(self, at: Assessment) -> Regression:
        """The criterion as steps will see it until the next revision."""
        if self.reduction is None:
            return self
        residuals, gain = self._residuals(at.logs, at.effects)
        of_rows = self.precision * gain**2, self.precision * gain * residuals
        value = self._value(residuals, at.effects)
        within, step = Within.of(self.reduction, self.effects, at.logs, value, *of_rows, at.effects)
        effects = self._moved(at.effects, step)
        return replace(self, within=replace(within, effects=effects, error=self._error(residuals)))

    def assess(self, logs: Array, near: Assessment | None) -> Assessment:
        if self.within is not None:
            return self.within.assess(logs)
        effects = np.zeros(self.effects.size) if near is None else near.effects
        residuals, gain = self._residuals(logs, effects)
        value = self._value(residuals, effects)
        for _ in range(0 if not len(effects) else 4 if near is None else 1):
            score = self.effects.sums(self.precision * gain * residuals) - RIDGE * effects
            step = self.effects.normal(self.precision * gain**2).solve(score[:, None])[:, 0]
            for length in (1.0, 0.3, 0.03):
                moved = self._moved(effects, length * step)
                tried = self._residuals(logs, moved)
                with np.errstate(over="ignore"):
                    lower = self._value(tried[0], moved)
                if lower < value:
                    effects = moved
                    residuals, gain = tried
                    value = lower
                    break
        return Assessment(value, logs, effects)

    def linearise(self, at: Assessment, columns: Array) -> tuple[Array, Array]:
        if self.within is not None:
            return self.within.linearise(at, columns)
        residuals, gain = self._residuals(at.logs, at.effects)
        weights = self.precision * gain**2
        scores = self.precision * gain * residuals
        rooted = columns * np.sqrt(weights)[:, None]
        information = rooted.T @ rooted
        score = scores @ columns
        if not self.effects.size:
            return information, score
        mixed = self.effects.sums(columns * weights[:, None])
        following = self.effects.normal(weights).solve(mixed)
        score -= (self.effects.sums(scores) - RIDGE * at.effects) @ following
        return definite_difference(information, mixed.T @ following), score

    def importance(self, at: Assessment) -> Array:
        if self.within is not None:
            return self.within.products.mass
        return self.precision * self._residuals(at.logs, at.effects)[1] ** 2

    def fitted(self, surface: Surface, at: Assessment) -> Array:
        """Each row's fitted output, before it is brought to the level of the mean."""
        outputs = np.exp(at.logs) if self.cells.labels is None else surface.output(self.sample.x)
        if not self.effects.size:
            return outputs
        rows = self.effects if self.sample.sizes else replace(self.effects, controls=self.sample.controls)
        return outputs * np.exp(np.clip(rows.logs(at.effects), -200, 200))

    def revised(self, surface: Surface, at: Assessment, df: float) -> Regression:
        mean = self.fitted(surface, at)
        revised = self.weighted(mean, df)
        if self.cells.labels is None:
            return revised
        exact = self.loss.logs(revised.average(self.loss.scaled(mean)))
        offset = exact - self._spread(at.logs) - self.effects.logs(at.effects)
        return replace(revised, offset=np.clip(offset, -5, 5)).reduced(at)

    def weighted(self, mean: Array, df: float) -> Regression:
        """The criterion with the noise measured about these fitted outputs of the rows."""
        sample = self.sample
        loss = self.loss
        df += self.effects.size - sample.singletons.sum()
        noise, robust_weights = loss.measure(sample.informative, mean, self.power, df)
        weighted = replace(self, noise=noise, robust_weights=robust_weights, within=None)
        weights = sample.weights * robust_weights
        precision = noise.precision(weighted.average(mean))
        precision *= weights if sample.sizes else self.cells.sums(weights)
        scale = noise.dispersion * float(np.mean(noise.shape(weighted.average(mean))))
        return replace(weighted, target=weighted.average(loss.scaled(sample.y)), precision=precision, scale=scale)

    def is_settled(self, before: Assessment, after: Assessment) -> bool:
        # Tuning trades the criterion against the penalties, so its change can outlast any move that matters.
        if self.within is not None and not isinstance(self.loss, Robust):
            return self.is_settled_after(self.within.distance(before, after))
        return self.is_settled_after(abs(before.value - after.value))

    def is_settled_after(self, change: float) -> bool:
        """Whether a move of this size, in units of the criterion, leaves no need of a revision."""
        # Robust weights follow the fit closely, and so do the offsets of rows within a firm. Otherwise it takes
        # a few percent of the noise variance.
        if isinstance(self.loss, Robust):
            return change < _SETTLED
        if self.reduction is not None:
            # The next revision would move the fit by about this share of the last move.
            return change * (self.reduction.blur + _REWEIGHTING) ** 2 < _SETTLED
        return change < (_SETTLED if self.sample.sizes else 10 + 0.02 * len(self.sample.y))

    def working(self, mean: Array) -> tuple[Array, Array]:
        """The loss as least squares about the rows' fitted outputs: each one's precision and residual, on its scale."""
        precision = self.sample.weights * self.robust_weights * self.noise.precision(mean)
        residuals = (self.loss.scaled(self.sample.y) - self.loss.scaled(mean)) * (self.robust_weights > 0)
        return precision, residuals * self.loss.inflation(self.robust_weights)

    def approximately(self, at: Assessment) -> Array:
        """Each row's fitted output as its record has it, which takes no pass through the surface."""
        outputs = np.exp(np.clip(self._spread(at.logs) + self.offset + self.effects.logs(at.effects), -600, 300))
        return outputs if self.sample.sizes else self.cells.to_rows(outputs)

    def level(self, mean: Array, y: Array) -> float:
        """The factor that turns the rows' fitted outputs into the mean of outputs `y`."""
        return smearing(replace(self.sample, y=y), mean, self.loss.spread(mean, self.noise))

    def technology(self, surface: Surface, at: Assessment) -> Technology:
        factor = 1.0 if self.loss.gives_mean else self.level(self.fitted(surface, at), self.sample.y)
        return self.levelled(surface, at, factor)

    def levelled(self, surface: Surface, at: Assessment, factor: float) -> Technology:
        """The technology times a factor, with each absorbed term's effects centred on the average row's."""
        coded, absorbed = self.effects.split(at.effects)
        pairs = zip(absorbed, self.sample.categories.T, strict=True)
        centres = [float(np.average(effects[codes], weights=self.sample.weights)) for effects, codes in pairs]
        centred = tuple(effects - centre for effects, centre in zip(absorbed, centres, strict=True))
        return Technology(surface.times(factor * np.exp(sum(centres))), coded, absorbed=centred)

    def describe(self, at: Assessment) -> dict[str, Any]:
        error = self.within.error if self.within else self._error(self._residuals(at.logs, at.effects)[0])
        return {"error": error, "variance_power": self.noise.power}

    def _error(self, residuals: Array) -> float:
        weights = self.sample.weights if self.sample.sizes else self.cells.weights
        return float(np.average(residuals**2 * (self.precision > TINY), weights=weights))

    def expansion(self, surface: Surface, at: Assessment) -> RegressionExpansion:
        sample = self.sample
        fitted = self.fitted(surface, at)
        precision, residuals = self.working(fitted)
        logs = np.log(fitted + TINY)
        usable = self.loss.usable(sample) * ~sample.singletons
        root = np.sqrt(self.noise.precision(fitted))
        gain = self.loss.expected(logs)[1]
        robust_weights = self.robust_weights / np.maximum(usable, 1e-12) * (usable > 0)
        rows = Rows(
            weights=precision * gain**2,
            levers=sample.weights * usable * root * gain,
            residuals=robust_weights * root * residuals,
            slopes=robust_weights * root * gain,
            groups=sample.clusters,
            sizes=logs,
            cells=gather(sample, len(logs)),
        )
        effective_rows = len(fitted) / self.noise.design_effect
        return RegressionExpansion(sample, self.cells, rows, effective_rows, smeared=not self.loss.gives_mean)
