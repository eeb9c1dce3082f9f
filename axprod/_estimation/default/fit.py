"""The default estimator: a homothetic CES first, then freed as far as the data support."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from ..._arrays import TINY, Array
from ..._qp import Solver, nonnegative_least_squares
from ..._surface.shapes import NestedCES, Nests, split_mix
from ..cells import Cells, gather
from ..noise import Noise, estimate_noise
from ..sample import FIXED_EXPONENT, Sample, Settings, Technology
from .descent import Descent, Objective, linearise
from .drift import admissible
from .model import Evaluation, SmoothModel, place_blend, place_nests
from .penalties import Prior, build_prior, tune
from .spline import Spline

CELLS = 4000
# Degrees of freedom below which a change of shape with size is taken for noise.
_LEAST_DRIFT = 0.5


@dataclass
class SmoothFit:
    """The state of the default fit as it improves."""

    sample: Sample
    settings: Settings
    solver: Solver
    model: SmoothModel
    at: Evaluation
    prior: Prior
    noise: Noise
    y: Array
    precision: Array
    freedom: float = 5.0
    limits: tuple[float, float] = (-3.0, 3.0)
    kept_drift: float = 1.0
    converged: bool = True
    history: list[dict[str, Any]] = field(default_factory=list)

    @property
    def objective(self) -> Objective:
        return Objective(self.y, self.precision, *self.prior.stacked())

    def free(self, drift: bool = True) -> Array:
        model = self.model
        free = np.ones(model.size, bool)
        free[model.drift] = free[model.shift] = drift
        if self.settings.isoquants in FIXED_EXPONENT or model.inputs == 1:
            free[model.exponent] = False
            free[model.drift][-1:] = False
        return free

    def technology(self, coefficients: Array, limits: tuple[float, float] | None = None) -> Technology:
        model = self.model
        surface = model.surface(coefficients, limits or self.limits)
        parametric = {}
        if self.settings.isoquants != "convex":
            parametric[""] = model.shape(coefficients, 0.0)
            if model.blend is not None and self.at.coefficients[model.drift].any():
                ends = (model.shape(coefficients, end) for end in model.ends)
                parametric |= dict(zip(("small", "large"), ends, strict=True))
        return Technology(surface, coefficients[model.effects], parametric)


def fit_smooth(sample: Sample, settings: Settings, solver: Solver) -> SmoothFit:
    fit = _start(sample, settings, solver)
    _improve(fit, "ces", rounds=8, tolerance=1.0)
    _measure_noise(fit)
    _free_shapes(fit)
    for _ in range(6):
        before = fit.noise.dispersion * np.mean(fit.noise.shape(fit.at.mean))
        _improve(fit, "free", rounds=6, tolerance=0.1)
        _measure_noise(fit)
        if fit.noise.dispersion * np.mean(fit.noise.shape(fit.at.mean)) > 0.8 * before:
            break
    _improve(fit, "free", rounds=1, tolerance=0.1)
    supported = sum(item.freedom for name, item in fit.prior.penalties.items() if "drift" in name) > _LEAST_DRIFT
    drift = supported or settings.homothetic is False
    if not drift:
        _shrink_drift(fit, 0.0)
    _settle(fit, drift)
    if drift:
        _keep_rays_s_shaped(fit)
    return fit


def _first_guess(cells: Cells, y: Array, exponent: float) -> tuple[NestedCES, Array, Array]:
    """A rough shape from the ranks of output, its log aggregate input, and a rising step function through the data."""
    logs = np.log(cells.x + 0.01)
    root = np.sqrt(cells.weights)
    ranks = np.searchsorted(np.sort(y), y + 1e-12 * np.abs(y)) / len(y)
    centred = np.column_stack([logs, ranks]) - np.average(np.column_stack([logs, ranks]), 0, cells.weights)
    centred *= root[:, None]
    ridge = 0.1 * np.diag(np.linalg.norm(centred[:, :-1], axis=0))
    shares = nonnegative_least_squares(np.vstack([centred[:, :-1], ridge]), np.append(centred[:, -1], 0 * ridge[0]))
    shape = NestedCES(0.8 * (shares + 1e-9) / np.sum(shares + 1e-9) + 0.2 / len(shares), exponent)
    size, mix = split_mix(cells.x)
    index = np.log(shape.value(mix) * size + TINY)
    edges = np.quantile(index, np.linspace(0, 1, int(np.clip(len(y) ** 0.5, 4, 30)) + 1)[1:-1])
    step = np.unique(np.searchsorted(edges + 1e-9, index), return_inverse=True)[1]
    mass = np.bincount(step, cells.weights)
    heights = isotonic_regression(np.bincount(step, cells.weights * y) / mass, weights=mass).x
    floor = 0.5 * np.min(heights[heights > 0], initial=np.mean(np.abs(y)))
    return shape, index, np.maximum(heights, floor)[step]


def _spline(cells: Cells, logs: Array) -> Spline:
    return Spline(logs if cells.labels is None else np.append(cells.like_rows(logs), logs.max()))


def _start(sample: Sample, settings: Settings, solver: Solver) -> SmoothFit:
    cells = gather(sample, CELLS)
    y = cells.mean(sample.y)
    # A zero input with positive output needs an exponent above zero.
    exponent = FIXED_EXPONENT.get(settings.isoquants, 0.5 if sample.x.min() < 1e-6 else 0.0)
    shape, index, rough = _first_guess(cells, y, exponent)
    noise = estimate_noise(sample, cells.to_rows(rough), settings.variance, 5.0)
    model = SmoothModel(cells, _spline(cells, index), Nests(), None)
    precision = cells.weights * noise.precision(rough)
    coefficients = np.zeros(model.size)
    inside = np.maximum(index, model.spline.knots[0]) - model.spline.reference
    weights = np.sqrt(precision) * rough
    line = np.linalg.lstsq(np.column_stack([weights, weights * inside]), weights * np.log(rough), rcond=1e-8)[0]
    coefficients[0], coefficients[model.bends] = line[0], np.clip(line[1], 0.05, 4) - 1
    coefficients[model.weights], coefficients[model.exponent] = shape.weights, exponent
    at = model.evaluate(coefficients)
    prior = build_prior(model, settings).with_sds({"curve": 0.5})
    fit = SmoothFit(sample, settings, solver, model, at, prior, noise, y, precision)
    fit.at = Descent(model, fit.free(), solver).run(at, fit.objective, 3, 10.0)[0]
    return fit


def _improve(fit: SmoothFit, stage: str, rounds: int, tolerance: float) -> None:
    """Alternate between choosing the penalties and stepping."""
    descent = Descent(fit.model, fit.free(), fit.solver)
    for _ in range(rounds):
        information, score = linearise(fit.model, fit.at, fit.y, fit.precision)
        fit.prior, fit.freedom = tune(fit.prior, information, score, fit.at.coefficients, descent.free)
        fit.at, fall = descent.step(fit.at, fit.objective, information, score)
        _record(fit, stage)
        if fall < tolerance:
            return


def _settle(fit: SmoothFit, drift: bool) -> None:
    """Converge with the tuning held."""
    tolerance = 0.02 + 1e-4 * fit.objective(fit.at)
    fit.at, fit.converged = Descent(fit.model, fit.free(drift), fit.solver).run(fit.at, fit.objective, 60, tolerance)
    _record(fit, "final")


def _record(fit: SmoothFit, stage: str) -> None:
    error = np.average((fit.y - fit.at.mean) ** 2, weights=fit.model.cells.weights)
    row = {"error": float(error), "gap": 0.0, "stage": stage, "variance_power": fit.noise.power, "df": fit.freedom}
    fit.history.append(row)


def _measure_noise(fit: SmoothFit) -> None:
    """Re-estimate the noise on all rows, and make each cell's mean the mean over its rows."""
    model, sample, mean = fit.model, fit.sample, fit.at.mean
    if model.cells.labels is not None:
        mean = fit.technology(fit.at.coefficients).mean(sample.x, sample.controls)
        model.offset = model.offset + np.clip(np.log(model.cells.mean(mean) + TINY) - np.log(fit.at.mean + TINY), -2, 2)
        fit.at = model.evaluate(fit.at.coefficients)
    fit.noise = estimate_noise(sample, mean, fit.settings.variance, fit.freedom)
    fit.precision = model.cells.weights * fit.noise.precision(fit.at.mean)


def _free_shapes(fit: SmoothFit) -> None:
    """Add the nests and the drift, and move the knots to the aggregate input found so far."""
    old, at, settings = fit.model, fit.at, fit.settings
    several = old.inputs > 1
    nests = place_nests(old.cells.like_rows(old.components)) if several and settings.isoquants == "convex" else Nests()
    information = fit.precision * at.gain**2 / (1 if old.cells.labels is None else np.bincount(old.cells.labels))
    informed = old.cells.like_rows(at.logs), old.cells.like_rows(information)
    blend = place_blend(*informed) if several and not settings.homothetic else None
    model = SmoothModel(old.cells, _spline(old.cells, at.logs), nests, blend)
    model.offset = old.offset
    coefficients = np.zeros(model.size)
    coefficients[model.curve] = model.spline.carry_over(old.spline, at.coefficients[old.curve])
    coefficients[model.weights][: old.inputs] = at.coefficients[old.weights]
    coefficients[model.exponent] = at.coefficients[old.exponent]
    coefficients[model.effects] = at.coefficients[old.effects]
    fit.model, fit.at = model, model.evaluate(model.tidy(coefficients))
    fit.prior = build_prior(model, settings).with_sds(fit.prior.sds)


def _shrink_drift(fit: SmoothFit, share: float) -> None:
    coefficients = fit.at.coefficients.copy()
    coefficients[fit.model.drift] *= share
    fit.at = fit.model.evaluate(coefficients)


def _keep_rays_s_shaped(fit: SmoothFit) -> None:
    """Pull the two shapes together until the rays of all but the most extreme mixes are S-shaped; cap those."""
    model = fit.model
    if model.blend is None:
        return
    for attempt in range(3):
        ratios = fit.at.shapes[0][1] - fit.at.shapes[1][1]
        low, high, usual = ratios.min(), ratios.max(), np.quantile(model.cells.like_rows(ratios), [0.05, 0.95])
        fit.limits = admissible(
            fit.at.curve,
            model.passage(fit.at.coefficients),
            np.clip([1.2 * low, 1.2 * high], [model.blend.range[0], 0], [0, 3]),
        )
        share = min(
            fit.limits[0] / usual[0] if usual[0] < -1e-9 else 1, fit.limits[1] / usual[1] if usual[1] > 1e-9 else 1
        )
        if share > 0.97:
            return
        fit.kept_drift *= abs(float(share))
        _shrink_drift(fit, share)
        if attempt < 2:
            _settle(fit, drift=False)
