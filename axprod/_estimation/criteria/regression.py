"""The criterion of a regression of output on the surface and the controls:

    Q(g, γ) = Σ w r (T(y) - T(g(x) exp(z'γ)))² / (d σ²(μ)).

T is the identity or the logarithm, r the robust weights, σ² the variance function and d the design effect (`noise`).
These are held at the last fit μ, as in iteratively reweighted least squares. γ is concentrated out.

**The loss** says how a residual u is measured: in levels, in logs, or in levels with gross errors discounted.

The robust loss is the Cauchy M-estimator, fitted by reweighting with r = 1 / (1 + (u / 3s)²) for a robust standard
deviation s. Rows with far inputs lose weight too, as in a Mallows estimator.

**Absorbed effects** are reduced to the cells, so that a step need not visit the rows.

About the last revision, let log output move by δ at the cells and the effects by e. The rows have weights W and scores
u, and C and D give each row its cell and its effects. To second order, as in iteratively reweighted least squares,

    Q(δ, e) = Q₀ - 2 u'(Cδ + De) + (Cδ + De)'W(Cδ + De),        which is least at  e = (D'WD)⁻¹ (D'u - D'WC δ).

D'WC is sparse, so the value and the score are quick, and come from every row. The information of many columns X is not
quick, so it comes from a sample of firms. It only shapes the steps and the tuning: where the fit stops moving, it
solves the equations of all the rows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..._arrays import TINY, Array, definite_difference, outlyingness, robust_sd, row_sums
from ..._surface.surface import Surface
from .. import thresholds
from ..linear import RIDGE, Effects, Normal, Projection, sums_by
from ..noise import Noise, estimate_noise, smearing
from ..sample import Cells, Sample, Technology, gather
from .base import Assessment, RegressionExpansion, RowScores

# A row this many robust standard deviations from the fit gets half its weight. Normal noise loses 2% of precision.
_HALF_WEIGHT = 3.0
# A row this far from the fit is left out of the estimate of the variance function.
_GROSS = 20.0
# Inputs this many robust standard deviations from the rest, in logs, start to lose weight.
_FAR_INPUTS = 5.0
# Outputs cannot be told from zero if their squared ratios of signal to noise add up to less than this.
_LEAST_SIGNAL = 9.0

# Coarse cells will do if they blur no more than this share of the variance of log inputs within firms.
_BLUR = 0.05

# A revision that would move the criterion by less than this is not worth making.
_SETTLED = 0.2
# New weights alone move a fit by up to about this share of its last move.
_REWEIGHTING = 0.02


class Squares:
    """Weighted least squares in levels, which estimates mean output. It is the base of the other losses."""

    gives_mean = True

    def usable(self, sample: Sample) -> Array:
        """Each row's share of its weight before anything is fitted."""
        return np.ones(len(sample.y))

    def scaled(self, outputs: Array) -> Array:
        """Outputs on the scale on which they are averaged."""
        return outputs

    def logs(self, scaled: Array) -> Array:
        return np.log(scaled + TINY)

    def expected(self, logs: Array) -> tuple[Array, Array]:
        """Fitted output on that scale, and its derivative with respect to its log."""
        mean = np.exp(np.minimum(logs, 300))
        return mean, mean

    def log_step(self, step: Array) -> Array:
        """The change in log output that does what this one would if `expected` were linear."""
        return np.log1p(np.maximum(step, -0.9))

    def measure(self, sample: Sample, mean: Array, power: float | None, df: float) -> tuple[Noise, Array]:
        """The noise about fitted outputs, and each row's share of its weight."""
        return estimate_noise(sample, mean, sample.y - mean, power, df), np.ones(len(mean))

    def spread(self, mean: Array, noise: Noise) -> Array:
        """Proportional to the standard deviation of output, in levels."""
        return np.sqrt(noise.shape(mean))

    def inflation(self, robust_weights: Array) -> float:
        """How much more the estimate varies than least squares would with its weights held."""
        return 1.0


class Logs(Squares):
    """Least squares in logs, which estimates mean log output."""

    gives_mean = False

    def usable(self, sample: Sample) -> Array:
        return 1.0 * ((sample.y > 0) & sample.x.any(axis=1))

    def scaled(self, outputs: Array) -> Array:
        return np.log(np.maximum(outputs, TINY))

    def logs(self, scaled: Array) -> Array:
        return scaled

    def expected(self, logs: Array) -> tuple[Array, Array]:
        return logs, np.ones(len(logs))

    def log_step(self, step: Array) -> Array:
        return step

    def measure(self, sample: Sample, mean: Array, power: float | None, df: float) -> tuple[Noise, Array]:
        usable = self.usable(sample)
        residuals = self.scaled(sample.y) - self.scaled(mean)
        return estimate_noise(sample.among(usable), np.ones(len(mean)), residuals, 0.0, df), usable

    def spread(self, mean: Array, noise: Noise) -> Array:
        return np.maximum(mean, 1e-100)


class Robust(Squares):
    """A Cauchy loss in levels, under which a row's pull falls to nothing as it moves away in output or in inputs."""

    gives_mean = False

    def usable(self, sample: Sample) -> Array:
        logs = np.log(sample.x + 1e-12)
        return np.maximum(outlyingness(logs, logs) / _FAR_INPUTS, 1) ** -4.0

    def measure(self, sample: Sample, mean: Array, power: float | None, df: float) -> tuple[Noise, Array]:
        usable = self.usable(sample)
        residuals = sample.y - mean
        sample = sample.among(usable)
        # Residuals relative to the fit and to the typical output bound a gross error under any variance function.
        bound = np.hypot(mean, np.median(np.abs(sample.y)))
        bound *= 10 * robust_sd(residuals / bound, sample.weights)
        noise = estimate_noise(sample, mean, np.clip(residuals, -bound, bound), power, df)
        # That bound is loose for small firms, so the rows that it shows to be gross are left out of a second estimate.
        ordinary = _standardised(residuals, mean, noise, sample.weights) < _GROSS
        noise = estimate_noise(sample.among(ordinary), mean, residuals, power, df)
        robust_weights = 1 / (
            1 + np.minimum(_standardised(residuals, mean, noise, sample.weights) / _HALF_WEIGHT, 1e6) ** 2
        )
        noise = estimate_noise(
            sample, mean, residuals * robust_weights * self.inflation(robust_weights), noise.power, df, noise.floor
        )
        return replace(noise, dispersion=noise.dispersion / robust_weights.mean()), usable * robust_weights

    def inflation(self, robust_weights: Array) -> float:
        return float(robust_weights.mean() / max(np.mean(robust_weights * (2 * robust_weights - 1)), 0.2))


def _standardised(residuals: Array, mean: Array, noise: Noise, weights: Array) -> Array:
    """The size of each residual, in robust standard deviations."""
    sizes = np.abs(residuals) / np.sqrt(noise.shape(mean))
    return sizes / max(robust_sd(sizes, weights), 1e-2 * np.sqrt(noise.dispersion / noise.design_effect))


LOSSES = {"squares": Squares(), "log": Logs(), "robust": Robust()}


@dataclass(frozen=True)
class Reduction:
    """The `cells`, which `blur` this share of the variance within firms; and the sample for the information.

    That has these `rows`, which had these `chances` of being taken, and these `effects`. A *firm* is a category of the
    widest absorbed term.
    """

    cells: Cells
    blur: float
    rows: Array
    chances: Array
    effects: Effects

    @classmethod
    def of(cls, sample: Sample) -> Reduction | None:
        """None if the rows are too few for cells that are fine enough to save time."""
        if len(sample.y) <= thresholds.ROWS_TO_REDUCE:
            return None
        widest = int(np.argmax(sample.sizes))
        firms = sample.categories[:, widest]
        logs = np.log(sample.x + 1e-6)
        moves = row_sums(Projection(logs[:, :0], sample.weights, firms[:, None]).residuals(logs) ** 2)
        for most in (thresholds.CELLS, thresholds.FINE_CELLS):
            cells = gather(replace(sample, controls=sample.controls[:, :0]), most)
            blur = row_sums((logs - cells.to_rows(np.log(cells.x + 1e-6))) ** 2).sum() / (moves.sum() + 1e-100)
            if blur < _BLUR:
                break
        if cells.labels is None:
            return None
        # A firm is more informative if its inputs vary over time, or if few other firms have similar inputs.
        rarity = sample.weights / cells.to_rows(cells.weights)
        interest = sum(np.bincount(firms, part / (part.sum() + 1e-100)) for part in (sample.weights * moves, rarity))
        further = sample.controls.shape[1] + sum(sample.sizes) - max(sample.sizes)
        wanted = max(thresholds.SUBSAMPLE_ROWS, thresholds.SUBSAMPLE_ROWS_PER_EFFECT * further)
        count = max(thresholds.SUBSAMPLE_FIRMS, wanted * max(sample.sizes) / len(firms))
        chances = np.minimum(count * np.maximum(interest, 1 / max(sample.sizes)), 1)
        taken = _systematic(chances, np.bincount(firms, row_sums(logs)) / np.maximum(np.bincount(firms), 1))
        rows = np.flatnonzero(taken[firms])
        priors = [np.ones(size) for size in sample.sizes]
        priors[widest] = 1 / chances[taken]
        categories = sample.categories[rows]
        categories[:, widest] = (np.cumsum(taken) - 1)[firms[rows]]
        effects = Effects(sample.controls[rows], categories, tuple(map(len, priors)), RIDGE * np.concatenate(priors))
        return cls(cells, float(min(blur, 1)), rows, chances[firms[rows]], effects)


def _systematic(chances: Array, sizes: Array) -> Array:
    """Which units a sample takes that steps through them by size. It needs no seed, and no order of the rows."""
    order = np.argsort(sizes, kind="stable")
    taken = np.empty(len(order), bool)
    taken[order] = np.diff(np.floor(0.5 + np.cumsum(chances[order])), prepend=0) > 0
    return taken


@dataclass(frozen=True)
class _Products:
    """C'WC, which is the diagonal `mass`; D'WC for the `coded` and `absorbed` effects; and D'WD."""

    mass: Array
    coded: Array
    absorbed: Any
    normal: Normal

    @classmethod
    def of(cls, effects: Effects, weights: Array, labels: Array, cells: int) -> _Products:
        coded = sums_by(labels, weights, effects.controls, cells).T
        absorbed = effects.by_cell(weights, labels, cells)
        return cls(np.bincount(labels, weights, cells), coded, absorbed, effects.normal(weights))

    def mixed(self, columns: Array) -> Array:
        return np.vstack([self.coded @ columns, self.absorbed @ columns])

    def back(self, effects: Array) -> Array:
        """C'WD e."""
        return effects[: len(self.coded)] @ self.coded + effects[len(self.coded) :] @ self.absorbed


@dataclass(frozen=True)
class Within:
    """Q about these `logs` of output at the cells, where it has this `value` and this `score` in each cell.

    The `effects` are concentrated out of both. `error` is the mean squared residual there.
    """

    logs: Array
    value: float
    score: Array
    effects: Array
    products: _Products
    sampled: _Products
    error: float = 0.0

    @classmethod
    def of(
        cls,
        reduction: Reduction,
        effects: Effects,
        logs: Array,
        value: float,
        weights: Array,
        scores: Array,
        start: Array,
    ) -> tuple[Within, Array]:
        """It, and the step that the effects take from their `start`. `weights` and `scores` are the rows'."""
        labels = reduction.cells.labels
        assert labels is not None
        products = _Products.of(effects, weights, labels, len(logs))
        rows = reduction.rows
        sampled = _Products.of(reduction.effects, weights[rows] / reduction.chances, labels[rows], len(logs))
        sampled.absorbed.sum_duplicates()
        of_effects = effects.sums(scores) - RIDGE * start
        step = products.normal.solve(of_effects[:, None])[:, 0]
        score = np.bincount(labels, scores) - products.back(step)
        return cls(logs, value - float(step @ of_effects), score, start + step, products, sampled), step

    def assess(self, logs: Array) -> Assessment:
        move = logs - self.logs
        mixed = self.products.mixed(move[:, None])
        following = -self.products.normal.solve(mixed)[:, 0]
        curvature = self.products.mass @ move**2 + following @ mixed[:, 0]
        return Assessment(float(self.value - 2 * self.score @ move + curvature), logs, self.effects + following)

    def distance(self, first: Assessment, second: Assessment) -> float:
        """The square of the move from one fit to another, in standard errors: (Cδ + De)'W(Cδ + De)."""
        move = second.logs - first.logs
        return float(move @ (self.products.mass * move + self.products.back(second.effects - first.effects)))

    def linearise(self, at: Assessment, columns: Array) -> tuple[Array, Array]:
        score = self.score - self.products.mass * (at.logs - self.logs) - self.products.back(at.effects - self.effects)
        rooted = columns * np.sqrt(self.sampled.mass)[:, None]
        mixed = self.sampled.mixed(columns)
        return definite_difference(rooted.T @ rooted, mixed.T @ self.sampled.normal.solve(mixed)), score @ columns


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
    is_sum_of_squares = True

    @classmethod
    def of(cls, sample: Sample, loss: Squares, power: float | None, cells: Cells | None = None) -> Regression:
        """The criterion before any noise is measured. The rows may have been gathered into `cells` already."""
        reduction = Reduction.of(sample) if sample.sizes else None
        if sample.sizes:
            cells = (
                reduction.cells
                if reduction
                else gather(replace(sample, controls=sample.controls[:, :0]), thresholds.FINE_CELLS)
            )
            effects = Effects(sample.controls, sample.categories, sample.sizes)
        else:
            cells = cells or gather(sample, thresholds.CELLS)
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

    def reduced(self, at: Assessment) -> Self:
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

    def revised(self, surface: Surface, at: Assessment, df: float) -> Self:
        mean = self.fitted(surface, at)
        revised = self.weighted(mean, df)
        if self.cells.labels is None:
            return revised
        exact = self.loss.logs(revised.average(self.loss.scaled(mean)))
        offset = exact - self._spread(at.logs) - self.effects.logs(at.effects)
        return replace(revised, offset=np.clip(offset, -5, 5)).reduced(at)

    def weighted(self, mean: Array, df: float) -> Self:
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
        centred = tuple(self.sample.padded(k, effects - centres[k]) for k, effects in enumerate(absorbed))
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
        seen = 1.0 if (sample.y > 0).all() else _distinct_from_zero(fitted, precision * gain**2)
        rows = RowScores(
            weights=seen * precision * gain**2,
            levers=seen * sample.weights * usable * root * gain,
            residuals=robust_weights * root * residuals,
            slopes=robust_weights * root * gain,
            groups=sample.clusters,
            sizes=logs,
            cells=gather(sample, len(logs)),
        )
        effective_rows = len(fitted) / self.noise.design_effect
        return RegressionExpansion(sample, self.cells, rows, effective_rows, smeared=not self.loss.gives_mean)


def _distinct_from_zero(fitted: Array, information: Array) -> Array:
    """Near zero for the rows of least output, as far as even together they cannot be told from zero; otherwise one.

    Such rows put no lower bound on log output, though an approximation that is linear in logs would take one from them.
    Outputs that are all positive do bound it. The `information` about log output is a row's squared ratio of signal to
    noise.
    """
    order = np.argsort(fitted)
    together = np.cumsum(information[order])[np.searchsorted(fitted[order], fitted, "right") - 1]
    return -np.expm1(-((together / _LEAST_SIGNAL + information / (0.02 * information.mean() + TINY)) ** 4))
