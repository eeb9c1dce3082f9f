"""How well a model fits its own rows: R², the log likelihood and the degrees of freedom, as other programs give them.

Each is on the scale that was fitted, which is levels for least squares in levels and logs for every other model. With
residuals u, weights w and the variance function v, a mean has the normal log likelihood of weighted least squares,

    llf = [Σ log(w / v) - n log(2πe Σ w u² / (n v))] / 2.

A quantile τ has the asymmetric Laplace one of R's quantreg, n [log τ(1 - τ) - 1 - log(mean check loss)]. Like those
programs, these treat a firm's rows as independent. A penalised fit counts its effective degrees of freedom.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Array
from .._estimation.noise import Noise
from .._estimation.sample import Sample
from .._estimation.settings import Settings
from .._surface.polynomial import powers


@dataclass(frozen=True)
class FitStatistics:
    """Of so many `rows`. What an estimator lacks is None.

    `log_rsquared` is in logs whatever was fitted, if every output has one. `df_model` leaves out the constant, and
    `nuisance` counts a frontier's scales and determinants. Adding the `jacobian` to `llf` gives the log likelihood of
    output in levels, on which all models can be compared.
    """

    rsquared: float
    in_logs: bool
    rows: int
    log_rsquared: float | None = None
    llf: float | None = None
    df_model: float | None = None
    nuisance: int = 0
    jacobian: float = 0.0

    @property
    def aic(self) -> float | None:
        return self._criterion(2.0)

    @property
    def bic(self) -> float | None:
        return self._criterion(float(np.log(self.rows)))

    def _criterion(self, price: float) -> float | None:
        if self.llf is None or self.df_model is None:
            return None
        return -2 * self.llf + price * (self.df_model + 1 + self.nuisance)


def fit_statistics(
    sample: Sample, fitted: Array, unit: float, settings: Settings, tuning: dict[str, Any], llf: float | None
) -> FitStatistics:
    """`fitted` is scaled as the sample is, by the `unit`. `llf` is the estimator's own, if it has one."""
    in_logs = settings.loss == "log" or settings.benchmark is not None or settings.correction is not None
    used = (sample.y > 0) & (fitted > 0) if in_logs else ~np.isnan(fitted)
    weights = sample.weights[used]
    loggable = min(sample.y[used].min(), fitted[used].min()) > 0
    log_rsquared = _rsquared(np.log(sample.y[used]), np.log(fitted[used]), weights, True) if loggable else None
    y, mean = (np.log(unit * part[used]) if in_logs else unit * part[used] for part in (sample.y, fitted))
    residuals = y - mean
    centred = residuals - np.average(residuals, weights=weights) * in_logs
    found = FitStatistics(_rsquared(y, mean, weights, in_logs), in_logs, len(y), log_rsquared)
    if settings.corrected_by is not None:
        return found
    if (quantile := settings.quantile) is not None:
        loss = np.average(residuals * (quantile - (residuals < 0)), weights=weights)
        llf = len(y) * (np.log(quantile * (1 - quantile) / (loss + 1e-300)) - 1)
    elif llf is None:
        shape = 1.0 if in_logs else Noise(tuning["variance_power"], tuning["variance_floor"]).shape(fitted[used])
        precision = weights / (shape + 1e-300)
        variance = np.mean(precision * centred**2) + 1e-300
        llf = (np.log(precision).sum() - len(y) * (np.log(2 * np.pi * variance) + 1)) / 2
    df_model = _df_model(sample, settings, tuning)
    return replace(found, llf=float(llf), df_model=df_model, nuisance=_nuisance(settings), jacobian=-y.sum() * in_logs)


def _rsquared(y: Array, mean: Array, weights: Array, in_logs: bool) -> float:
    """In logs, the prediction of a mean, a quantile or a frontier differs from that of log output by a constant."""
    residuals = y - mean - np.average(y - mean, weights=weights) * in_logs
    total = weights @ (y - np.average(y, weights=weights)) ** 2
    return float(1 - weights @ residuals**2 / total) if total else np.nan


def _df_model(sample: Sample, settings: Settings, tuning: dict[str, Any]) -> float | None:
    """None for the paper's estimators, whose degrees of freedom are not known."""
    absorbed = sum(sample.sizes) - len(sample.sizes)
    if settings.benchmark is not None:
        # Homogeneity fixes the terms in the last price or output.
        terms = len(powers(sample.x.shape[1] - bool(settings.kind.fixed_count), settings.benchmark.order))
        return float(terms + sample.controls.shape[1] + absorbed)
    if not settings.is_default:
        return None
    # A frontier and a quantile hold the constant themselves. Otherwise it is among the surface's coefficients.
    has_constant = not (settings.frontier or settings.quantile)
    return float(tuning["df"] - has_constant + absorbed)


def _nuisance(settings: Settings) -> int:
    frontier = settings.frontier
    return 0 if frontier is None else 2 + (frontier.distribution == "truncated_normal") + len(frontier.determinants)
