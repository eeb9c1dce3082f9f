"""From a sample to an estimate by the paper's algorithms, and to its sampling error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from ..._arrays import Array, row_sums
from ..._progress import stage
from ..._surface.isoquants import NestedCES
from ..._surface.surface import RaySurface, Surface
from ..criteria.regression import Regression, Squares
from ..estimate import Estimate
from ..qp import Solver
from ..sample import Sample, Technology
from ..sampling import Bootstrap, Draw, Linearisation, signs
from ..settings import Settings
from ..sieve.descent import Fit
from ..sieve.fit import Run
from ..sieve.smooth import SmoothModel
from ..sieve.start import regress
from .algorithms import Outcome, fit_along, fit_basic, fit_iterative, fit_pooled, fit_profile
from .interpolation import following, interpolated
from .pilot import Pilot, pilot_residuals
from .steps import Steps

# The degrees of freedom that the noise is corrected for, which are about those of a usual fit.
_DF = 10.0


def fit_paper(sample: Sample, settings: Settings, solver: Solver) -> Estimate:
    default = cache(partial(_default_fit, sample, settings))
    controls = Technology(None, np.zeros(0))
    if sample.controls.size or sample.sizes or settings.method == "auto":
        # The paper has no controls, so their effects come from the default fit.
        controls = default().technology
    factor = controls.factor(sample.controls, sample.absorbed)
    plain = Sample(sample.x, sample.y / factor, sample.weights, sample.controls[:, :0], sample.groups)
    plain = plain.only(row_sums(sample.x) > 0)
    stage("the pilot")
    steps = Steps(plain, Pilot.of(plain, solver, settings.variance, settings.pilot_bandwidth), settings, solver)
    stage("isoquants and rays")
    outcome = _along_given(steps, controls) if settings.method == "auto" else _two_steps(steps)
    noise = steps.pilot.noise
    smooth = cache(partial(interpolated, outcome.surface, plain, noise, settings, solver))
    keeps_axioms = outcome.surface.isoquants.homothetic and not isinstance(outcome.surface, RaySurface)
    between_rays = None if keeps_axioms or settings.interpolation != "radial" else smooth()
    surface = outcome.surface if between_rays is None else between_rays.surface
    technology = replace(controls, surface=surface, parametric=outcome.parametric)
    tuning = noise.tuning | {"pilot_bandwidth": float(steps.pilot.bandwidths[0])} | outcome.tuning
    if len(steps.sample.y) < len(plain.y):
        tuning["cells"] = len(steps.sample.y)
    sampling = _Sampling(sample, settings, technology, smooth)
    draw = partial(_paper_draw, sample, with_grid(settings, tuning), technology, between_rays)
    found = Estimate(technology, outcome.history, tuning, outcome.converged, sampling, default, draw)
    if "iteration" not in tuning:
        return found
    advice = (
        f"No iterate came within the gap tolerance of {settings.gap_tolerance:.3g}; the one returned "
        f"has the least gap, {tuning['gap']:.3g}. Raise max_iter or gap_tolerance."
    )
    return replace(found, advice=advice)


def _default_fit(sample: Sample, settings: Settings) -> SmoothModel:
    """Under the same restrictions. Its noise may be uneven, even if the paper's is not."""
    own = Settings(isoquants=settings.isoquants, homothetic=settings.homothetic, variance=settings.variance)
    if settings.method != "auto":
        own = Settings(homothetic=settings.homothetic or None, variance=settings.variance or None)
    return SmoothModel(regress(sample, own, Run(Solver(settings.solver)))[0], settings)


def _two_steps(steps: Steps) -> Outcome:
    settings = steps.settings
    if steps.whole.x.shape[1] == 1:
        return fit_along(steps, NestedCES(np.ones(1), 1.0), {})
    if settings.homothetic:
        return fit_pooled(steps) if settings.isoquants == "convex" else fit_profile(steps)
    return fit_basic(steps) if settings.method == "basic" else fit_iterative(steps)


def _along_given(steps: Steps, default: Technology) -> Outcome:
    """The paper's estimator of the curve, on the isoquants of the default fit."""
    family = default.surface.isoquants
    bandwidth = steps.bandwidth(family)
    surface = Surface(family, steps.curve(family, bandwidth))
    history = [{"error": steps.error(surface.output(steps.sample.x))}]
    return Outcome(surface, default.parametric, history, {"bandwidth": bandwidth})


def with_grid(settings: Settings, tuning: dict[str, Any]) -> Settings:
    """Settings for a refit on the same levels and rays, with any that were deleted put back, and as many iterations."""
    grid: dict[str, Any] = {name: tuning[name] for name in ("levels", "rays") if name in tuning}
    grid |= {
        name: np.concatenate([grid[name], tuning[f"deleted_{name}"]]) for name in grid if f"deleted_{name}" in tuning
    }
    return replace(settings, **grid, max_iter=tuning.get("iteration", settings.max_iter))


def _paper_draw(sample: Sample, settings: Settings, technology: Technology, between_rays: Fit | None) -> Draw:
    """A draw runs the algorithm again. Any interpolation `between_rays` starts from that of the estimate."""
    settings = settings if between_rays is None else replace(settings, interpolation="idw")
    rerun = partial(_rerun, sample, settings, pilot_residuals(sample, technology), between_rays)
    return Bootstrap(signs, sample.drawn_units, rerun)


def _rerun(sample: Sample, settings: Settings, residuals: Array, between_rays: Fit | None, drawn: Array) -> Technology:
    solver = Solver(settings.solver)
    found = fit_paper(replace(sample, y=sample.y + drawn * residuals), settings, solver).technology
    return found if between_rays is None else replace(found, surface=following(between_rays, found.surface, solver))


@dataclass
class _Sampling:
    """Free terms about the `smooth` form of the estimate. A regression of its own residuals on them shows its bias."""

    sample: Sample
    settings: Settings
    technology: Technology
    smooth: Callable[[], Fit]

    @cached_property
    def _model(self) -> SmoothModel:
        fit = self.smooth()
        criterion = Regression.of(self.sample, Squares(), self.settings.variance or None)
        criterion = criterion.weighted(self.technology.mean(self.sample), _DF)
        fit = replace(Fit.of(criterion, fit.family, fit.coefficients), df=_DF)
        return SmoothModel(fit.revised(), self.settings)

    @cached_property
    def linearisation(self) -> Linearisation:
        # The coefficients of parametric isoquants are not the smooth form's, so only refits give their errors.
        found = self._model.linearisation
        return replace(
            found, technology=replace(found.technology, parametric=self.technology.parametric), shapes={}, joint=None
        )

    def draw(self) -> Draw:
        return self._model.draw()
