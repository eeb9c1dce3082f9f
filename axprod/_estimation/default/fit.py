"""The default estimator, for any criterion Q: penalised estimation over a sieve that obeys the axioms.

    minimise  Q(log g_θ) + Σ_k ‖R_k θ‖² / τ_k²   over the θ for which g_θ keeps the axioms.

The alternation of isoquants and rays is Yagi, Chen, Johnson and Morita's. The sieve (`family`), the penalties and the
rule of growth are our own: a larger family is kept if it lowers Q + PRICE × df by ENTRY_FEE, where df = tr (I + P)⁻¹ I.

1. Start from a homothetic CES, and improve it.
2. Free the isoquants: add nests, and a second shape for large firms. Improve. Drop the shape if it went unused.
3. Grow: try more knots, another nest or another shape. Keep the first that pays for its degrees of freedom, and repeat.
4. Settle: converge with the tuning held, until every audited ray keeps its axiom.

To *improve* is to repeat: tune the penalties, take an isoquant step and a ray step, and measure the noise again.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ... import _progress as progress
from ..._arrays import covariance_of
from ..._errors import EstimationError
from ..._qp import Solver
from ..sample import Technology
from . import constants
from .descent import Fit, descend, step
from .growth import flattened, freed, proposals, richer_isoquants, without_drift


@dataclass
class Run:
    """The solver, and a record of the steps that led to the fit.

    The search may go on until the solver has taken its `last_step`. Growth is `cut_short` if it reached that.
    """

    solver: Solver
    history: list[dict[str, Any]] = field(default_factory=list)
    converged: bool = True
    kept_drift: float = 1.0
    last_step: float = np.inf
    cut_short: bool = False

    def allow_steps(self, share: float = 1.0) -> None:
        self.last_step = self.solver.steps + share * constants.STEPS

    @property
    def spent(self) -> bool:
        return self.solver.steps > self.last_step

    def record(self, fit: Fit, stage: str) -> None:
        row = fit.criterion.describe(fit.assessment)
        self.history.append({"error": row.pop("error"), "gap": 0.0, "stage": stage, **row, "df": fit.df})


def fit_surface(start: Fit, run: Run) -> Fit:
    progress.stage("a first surface")
    run.allow_steps()
    fit = _alternate(descend(start, run.solver, 3, 10.0)[0], run, "ces", rounds=8, tolerance=1.0).revised()
    fit = _improve(freed(fit), run, "free")
    if fit.family.shapes > 1 and not _drift_is_used(fit):
        fit = _alternate(without_drift(fit), run, "free", rounds=1, tolerance=0.1)
    stale = False
    for number in range(constants.GROWTHS):
        progress.stage(f"growing the surface, round {number + 1}")
        if run.spent or (grown := _grow(fit, run)) is None:
            break
        # Measuring the noise takes a pass over every row, so small gains wait for it until the end.
        stale = grown.criterion.is_settled(fit.assessment, grown.assessment)
        fit = _alternate(grown, run, "grow", rounds=6, tolerance=0.1) if stale else _improve(grown, run, "grow")
    run.cut_short = run.spent
    progress.stage("settling")
    return _settle(fit.revised() if stale else fit, run)


def _alternate(fit: Fit, run: Run, stage: str, rounds: int, tolerance: float) -> Fit:
    for number in range(rounds):
        information, score = fit.linearised()
        # Tuning and stepping can chase each other round a cycle, which half steps of the tuning break.
        fit, fall = step(fit.tuned(information, score, 1.0 if number < 2 else 0.5), information, score, run.solver)
        run.record(fit, stage)
        if fall < tolerance or run.spent:
            break
    return fit


def _improve(fit: Fit, run: Run, stage: str) -> Fit:
    """At first the misfit passes for noise. So go on while the noise falls, or its new weights move the fit."""
    fit = _alternate(fit, run, stage, rounds=6, tolerance=0.1)
    for _ in range(constants.REVISIONS):
        before = fit.criterion.scale
        revised = fit.revised()
        fit = _alternate(revised, run, stage, rounds=6, tolerance=0.1)
        settled = fit.criterion.scale > 0.8 * before and fit.criterion.is_settled(revised.assessment, fit.assessment)
        if settled or run.spent:
            break
    return fit


def _drift_is_used(fit: Fit) -> bool:
    df = sum(value for name, value in fit.prior.by_name(fit.prior.df).items() if "drift" in name)
    widened = fit.sds["drift"] > constants.WIDENED_DRIFT * constants.PENALTIES["drift"][0]
    return df > constants.LEAST_DRIFT or widened or fit.family.settings.homothetic is False


def _cost(fit: Fit) -> float:
    """The criterion plus the price of the degrees of freedom that are not held at a bound."""
    loose = np.ix_(fit.loose, fit.loose)
    information = fit.linearised()[0][loose]
    df = np.sum(covariance_of(information + fit.prior.precision[loose]) * information)
    return fit.assessment.value + fit.strictness * fit.wrong_bend**2 + constants.PRICE * float(df)


def _grow(fit: Fit, run: Run) -> Fit | None:
    """The first larger fit that pays. One that is still far from the data may lead to one that does."""
    cost = None
    for grown in proposals(fit):
        if cost is None:
            cost = _cost(fit)
        trial = Run(run.solver, last_step=run.last_step)
        fee = constants.ENTRY_FEE if grown.family.spline is fit.family.spline else 0.0
        for _ in range(constants.LOOKAHEAD):
            grown = _alternate(grown, trial, "grow", rounds=12, tolerance=0.3)
            if _cost(grown) + fee < cost:
                run.history += trial.history
                return grown
            further = next(richer_isoquants(grown), None) if fee and not run.spent else None
            if further is None:
                break
            grown = further
    return None


def _settle(fit: Fit, run: Run) -> Fit:
    tolerance = 0.02 + 1e-4 * fit.objective
    run.allow_steps(0.4)
    loose, run.converged = descend(fit, run.solver, 60, tolerance, run.last_step)
    run.allow_steps(0.6)
    ways = [_obedient(loose.audited(final=True), run, tolerance)]
    if ways[0][0].misfit > loose.misfit + constants.DEAR_AXIOM:
        # Coming from outside the axiom, a ray can get stuck with a poor inflection point. So come from inside too.
        inside, kept = _flattened(fit.audited(final=True))
        strict = replace(inside, strictness=constants.DEAR_AXIOM / constants.WRONG_BEND**2)
        ways += [
            (inside, kept),
            _obedient(descend(strict, run.solver, 30, tolerance, run.last_step)[0], run, tolerance),
        ]
    fit, run.kept_drift = min(ways, key=lambda way: way[0].misfit)
    run.record(fit, "final")
    return fit


def _obedient(fit: Fit, run: Run, tolerance: float) -> tuple[Fit, float]:
    """The fit made to keep the axiom, and the share of its drift that it keeps."""
    fit = _tightened(fit, run, tolerance)
    if fit.rays is not None and fit.cuts is not None and not fit.family.passage:
        # The steps have moved the turns that the grid was laid out for.
        fit = _tightened(fit.audited(final=True), run, tolerance)
    return _flattened(fit)


def _tightened(fit: Fit, run: Run, tolerance: float) -> Fit:
    """Raise the cost of a wrong bend, to which the bend is inversely proportional, until none is left."""
    for _ in range(10):
        if fit.wrong_bend <= constants.WRONG_BEND or run.spent:
            break
        stricter = fit.strictness * np.clip(2 * fit.wrong_bend / constants.WRONG_BEND, 3, 30)
        try:
            fit = descend(replace(fit, strictness=stricter, damping=0.0), run.solver, 10, tolerance, run.last_step)[0]
        except EstimationError:
            break
    return fit


def _flattened(whole: Fit) -> tuple[Fit, float]:
    """The fit with as much of its drift as keeps the axiom, and that share. One shape always keeps it."""
    fit = whole
    kept = 1.0
    for share in (0.97, 0.9, 0.8, 0.6, 0.4, 0.2, 0.0):
        if fit.wrong_bend > constants.WRONG_BEND:
            fit = flattened(whole, share)
            kept = share
    return fit, kept


def technology_of(fit: Fit) -> Technology:
    return replace(fit.criterion.technology(fit.surface, fit.assessment), parametric=fit.parametric)
