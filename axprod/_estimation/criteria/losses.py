"""How a residual u is measured: in levels, in logs, or in levels with gross errors discounted.

The robust loss is the Cauchy M-estimator, fitted by reweighting with r = 1 / (1 + (u / 3s)²) for a robust standard
deviation s. Rows with far inputs lose weight too, as in a Mallows estimator.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._arrays import TINY, Array, outlyingness, robust_sd
from ..noise import Noise, estimate_noise
from ..sample import Sample

# A row this many robust standard deviations from the fit gets half its weight. Normal noise loses 2% of precision.
_HALF_WEIGHT = 3.0
# One this far away says nothing about how the noise varies.
_GROSS = 20.0
# Inputs this many robust standard deviations from the rest, in logs, start to lose weight.
_FAR_INPUTS = 5.0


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
