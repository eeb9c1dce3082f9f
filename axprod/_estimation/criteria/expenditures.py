"""A regression in logs whose average elasticities are those that the firms' expenditures give:

    y = log g(x) + z'γ + x'b + u,        with the mean of ∂ log g / ∂x equal to the estimate of `bounds`.

The term x'b is the part of productivity that goes with the log inputs x, which are net of the controls. It takes the
bias of the regression, which a flexible surface would otherwise put into its curvature. So the accounts set the average
elasticities, and the data on output say how they vary between firms.

Given b, this is the usual criterion for output less x'b. Each revision moves b by the distance of the fit's average
elasticities from their target, which it also computes again.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._arrays import TINY, Array
from ..._surface.margins import elasticities
from ..._surface.surface import Surface
from ..bounds import Bounds, net_logs
from ..linear import inverse_of
from ..sample import Sample, Technology
from ..settings import Settings
from .base import Assessment
from .regression import Regression


@dataclass(frozen=True)
class Bias:
    """x'b, for these `slopes` b and the net `logs` of the `observed` sample.

    The last fit's average elasticities missed their target by at most the `gap`.
    """

    observed: Sample
    logs: Array
    bounds: Bounds
    slopes: Array
    gap: float = np.inf

    @classmethod
    def of(cls, sample: Sample, settings: Settings) -> Bias:
        """That of a Cobb-Douglas. Every row must have logarithms."""
        logs = net_logs(sample)
        bounds = Bounds.of(sample, settings, logs)
        return cls(sample, logs, bounds, inverse_of(bounds.gram) @ bounds.covariances - bounds.estimate)

    @property
    def removed(self) -> Sample:
        """The sample, with the bias taken out of its output."""
        return replace(self.observed, y=self.observed.y * np.exp(-self.logs @ self.slopes))

    def revised(self, averages: Array, fitted: Array) -> Bias:
        """After a fit with these average elasticities, and these outputs for the rows."""
        bounds = self.bounds.about(self.observed, self.logs, averages, np.log(self.observed.y / (fitted + TINY)))
        gaps = averages - bounds.estimate
        return replace(self, bounds=bounds, slopes=self.slopes + gaps, gap=float(np.abs(gaps).max()))


@dataclass(frozen=True, kw_only=True)
class WithExpenditures(Regression):
    """Its sample is that from which the `bias` is removed."""

    bias: Bias

    def revised(self, surface: Surface, at: Assessment, df: float) -> Self:
        averages = np.average(np.nan_to_num(elasticities(surface, self.cells.x)[:, :-1]), 0, self.cells.weights)
        bias = self.bias.revised(averages, self.fitted(surface, at))
        return Regression.revised(replace(self, bias=bias, sample=bias.removed), surface, at, df)

    def technology(self, surface: Surface, at: Assessment) -> Technology:
        return self.levelled(surface, at, self.level(self.fitted(surface, at), self.bias.observed.y))
