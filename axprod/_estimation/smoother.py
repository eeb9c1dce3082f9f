"""Local linear regression with a Gaussian kernel, tuned by leave-one-out cross-validation.

Rows are smoothed through the centres of their cells, so no matrix has a row and a column per
observation. When each row is its own cell the fit and its cross-validation are exact.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array, group_sums, row_sums, segment_of, spread_knots
from .cells import gather
from .sample import Sample, Technology


class LocalLinear:
    def __init__(self, x: Array, y: Array, weights: Array, labels: Array) -> None:
        self.y = y
        self.weights = weights
        self.labels = labels
        self.mass = np.bincount(labels, weights)
        means = group_sums(labels, np.column_stack([x, y]) * weights[:, None]) / self.mass[:, None]
        self.centres = means[:, :-1]
        self.means = means[:, -1]
        self.offsets = x - self.centres[labels]
        self.distances = sum(np.subtract.outer(column, column) ** 2 for column in self.centres.T) + 0 * self.mass
        np.fill_diagonal(self.distances, np.inf)
        self.nearest = np.minimum(self.distances.min(axis=1), 1e200)
        self.distances -= self.nearest[:, None]
        basis = np.column_stack([np.ones(len(self.mass)), means])
        self.products = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1) * self.mass[:, None]

    def fit(self, bandwidth: float) -> tuple[Array, Array]:
        """Fitted values with each row in, and with each row left out."""
        count, inputs = self.centres.shape
        kernel = np.exp(np.maximum(self.distances * (-0.5 / bandwidth**2), -200))
        moments = (kernel @ self.products).reshape(count, inputs + 2, inputs + 2)
        total = moments[:, 0, 0]
        mean = moments[:, 0, 1:] / total[:, None]
        spread = moments[:, 1:, 1:] / total[:, None, None] - mean[:, :, None] * mean[:, None]
        ridge = 1e-8 * bandwidth**2 + 1e-13 * row_sums(mean[:, :-1] ** 2)
        away = self.centres - mean[:, :-1]
        solved = np.linalg.solve(
            spread[:, :-1, :-1] + ridge[:, None, None] * np.eye(inputs), np.stack([spread[:, :-1, -1], away], axis=2)
        )
        # The other cells give an estimate and its precision; the row's own cell then adds its mean.
        others = (mean[:, -1] + row_sums(solved[:, :, 0] * away))[self.labels]
        precision = total * np.exp(-0.5 * self.nearest / bandwidth**2) / (1 + row_sums(solved[:, :, 1] * away))
        precision = precision[self.labels] + 1e-9 * self.mass[self.labels]
        tilt = row_sums(solved[self.labels, :, 0] * self.offsets)
        mass = self.mass[self.labels]
        own = (self.mass * self.means)[self.labels]
        rest = np.where(mass - self.weights > 1e-9 * mass, mass - self.weights, 0.0)
        without = (own - self.weights * (self.y - tilt)) * (rest > 0)
        return (
            tilt + (precision * others + own) / (precision + mass),
            tilt + (precision * others + without) / (precision + rest),
        )

    def cross_validate(self) -> float:
        """The bandwidth with the least leave-one-out error, from a coarse and then a finer grid."""
        centre = np.average(self.centres, 0, self.mass)
        spread = max(float(np.sqrt(np.average((self.centres - centre) ** 2, 0, self.mass).mean())), 1e-9)
        errors: dict[float, float] = {}

        def best(candidates: Array) -> float:
            errors.update({float(h): float(self.weights @ (self.y - self.fit(h)[1]) ** 2) for h in candidates})
            least = min(errors.values())
            return max(h for h, error in errors.items() if error <= least * (1 + 1e-9))

        return best(best(spread * 2.0 ** np.arange(-4, 3)) * 2.0 ** np.array([-1 / 3, 1 / 3]))


def bin_labels(x: Array, most: int) -> Array:
    """Label values by bin; each distinct value has its own bin when there are no more than `most`."""
    rounded = np.rint((x - x.min()) * (1e10 / max(np.ptp(x), 1e-200)))
    distinct, labels = np.unique(rounded, return_inverse=True)
    if len(distinct) <= most:
        return labels
    # An edge often falls on a value. Moving it a little keeps rounding from deciding the side.
    edges = spread_knots(rounded / 1e10, most + 1, 0.4) * 1e10 * (1 + 1e-5) + 1.5
    return np.unique(segment_of(edges, rounded), return_inverse=True)[1]


def choose_bandwidth(x: Array, y: Array, weights: Array, bins: int = 100) -> float:
    """The cross-validated bandwidth for one regressor."""
    return LocalLinear(x[:, None], y, weights, bin_labels(x, bins)).cross_validate()


def pilot_fit(sample: Sample, bandwidth: float | None = None) -> tuple[Array, float]:
    """Unconstrained fitted values, and the bandwidth in standard deviations of each input."""
    labels = gather(Sample(sample.x, sample.y, sample.weights, sample.controls[:, :0]), 700).labels
    labels = np.arange(len(sample.y)) if labels is None else labels
    smoother = LocalLinear(sample.x / (sample.x.std(axis=0) + 1e-12), sample.y, sample.weights, labels)
    bandwidth = bandwidth or smoother.cross_validate()
    return smoother.fit(bandwidth)[0], bandwidth


def pilot_residuals(sample: Sample, technology: Technology) -> Array:
    """Residuals of the unconstrained local linear fit, with the controls' effects taken from `technology`."""
    factor = technology.factor(sample.controls, sample.absorbed)
    return sample.y - factor * pilot_fit(replace(sample, y=sample.y / factor))[0]
