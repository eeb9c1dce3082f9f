"""The default estimator, for any criterion Q: penalised estimation over a sieve that obeys the axioms.

    minimise  Q(log g_θ) + Σ_k ‖R_k θ‖² / τ_k²   over the θ for which g_θ keeps the axioms.

The alternation of isoquants and rays is Yagi, Chen, Johnson and Morita's. The sieve (`family`), the penalties and the
rule of growth are our own: a larger family is kept if it lowers Q + PRICE × df by ENTRY_FEE, where df = tr (I + P)⁻¹ I.

1. Start from a homothetic CES, and improve it.
2. Free the isoquants: add nests, and a second shape for large firms. Improve. Drop the shape if it went unused.
3. Grow: try more knots, another nest or another shape. Keep the first that pays for its degrees of freedom, and repeat.
4. Settle: converge with the tuning held, until every audited ray keeps its axiom.

To *improve* is to repeat: tune the penalties, take an isoquant step and a ray step, and measure the noise again.

To *grow* is to move a fit into a larger family. Only the most promising are given a trial.

Candidates are ranked by a score (Lagrange multiplier) statistic. With s the score of a candidate's column and v its
information, both net of the coefficients already in the fit, the objective can fall by about s² / v.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np

from ... import _progress
from ..._arrays import Array, covariance_of
from ..._errors import EstimationError
from ..._surface.isoquants import Nests, PowerMean
from ..qp import Solver
from ..sample import Technology
from . import constants
from .descent import Fit, descend, step
from .evaluation import jacobian, log_radius, response
from .family import Family, candidate_nests, first_nests, joined, mirrored, place_spline, slides_of


def _enlarged(fit: Fit, **changes: Any) -> Family:
    return replace(fit.family, nests=fit.family.nests_of(fit.coefficients), **changes)


def carried(fit: Fit, family: Family, parents: Any = slice(None), used: Any = slice(None)) -> Array:
    """The fit's coefficients in another family, whose shapes copy these `parents` and keep the `used` weights."""
    old = fit.family.layout
    new = family.layout
    coefficients = np.zeros(family.size)
    coefficients[new.weights[: len(old.weights[used])]] = fit.coefficients[old.weights[used]]
    if family.sliding:
        coefficients[new.slides] = slides_of(family.nests)
    coefficients[new.exponent] = fit.coefficients[old.exponent]
    coefficients[new.output_weights[: len(old.output_weights)]] = fit.coefficients[old.output_weights]
    coefficients[new.bow] = fit.coefficients[old.bow]
    coefficients[family.curve] = family.spline.carry_over(fit.family.spline, fit.coefficients[fit.family.curve])
    coefficients[new.slopes] = 1.0
    if family.shapes > 1 and fit.family.shapes > 1:
        coefficients[new.tilts], coefficients[new.turns] = (
            fit.coefficients[at[parents]] for at in (old.tilts, old.turns)
        )
        if family.logistic:
            coefficients[new.shift] = fit.coefficients[old.shift]
            coefficients[new.limits] = fit.coefficients[old.limits]
        elif not fit.family.logistic:
            coefficients[new.sharpness] = fit.coefficients[old.sharpness]
            coefficients[new.shares] = fit.coefficients[old.shares[parents]]
            coefficients[new.slopes] = fit.coefficients[old.slopes[parents]]
    return coefficients


def freed(fit: Fit) -> Fit:
    """The fit with nests and two shapes if the settings allow, and with knots placed on its own aggregate input."""
    old = fit.family
    cells = fit.criterion.cells
    settings = fit.family.settings
    nested = old.inputs > 1 and settings.isoquants == "convex"
    kinds = old.sign * np.array([constants.SUBSTITUTES, constants.GENTLE, constants.SHARP])
    nests = first_nests(cells.like_rows(fit.places.components.T), kinds) if nested else Nests()
    spline = place_spline(cells, fit.at.index, constants.KNOTS)
    centre, spread = _informative_sizes(fit)
    family = Family(settings, old.inputs, spline, nests, centre=centre, spread=spread)
    if fit.at.outputs is not None:
        family = replace(family, output_nests=first_nests(cells.like_rows(fit.at.outputs.T), constants.OUTPUT_NESTS))
    return with_drift(fit, family)


def with_drift(fit: Fit, family: Family) -> Fit:
    """The fit in this family of one shape, with a logistic blend to a second if the settings allow."""
    if family.inputs > 1 and not family.settings.homothetic:
        family = replace(family, shapes=2, logistic=True)
    coefficients = carried(fit, family)
    coefficients[family.layout.limits] = family.bounds[1][family.layout.limits]
    return Fit.of(fit.criterion, family, coefficients, fit)


def as_power_mean(fit: Fit) -> Fit:
    """A power mean of a logistic blend's two shapes, which changes at the same size and as quickly."""
    family = _enlarged(fit, logistic=False)
    coefficients = carried(fit, family)
    at = family.layout
    steepness = 1 / family.spread
    sharpness = min(max(steepness / constants.FIRST_SPLIT, constants.FIRST_SHARPNESS), family.sharpest)
    coefficients[at.sharpness] = np.log(sharpness)
    coefficients[at.shares[0]] = fit.coefficients[fit.family.layout.shift[0]]
    coefficients[at.slopes] += np.array([[-0.5], [0.5]]) * steepness / sharpness
    return Fit.of(fit.criterion, family, coefficients, fit)


def _informative_sizes(fit: Fit) -> tuple[float, float]:
    """The mean and spread of log aggregate input where the data say most about isoquants."""
    cells = fit.criterion.cells
    by_radius = fit.at.elasticity * response(fit.family, fit.at, 1.0)
    per_row = fit.criterion.importance(fit.assessment) * by_radius**2 / cells.sums(np.ones(len(cells.row_weights)))
    index = cells.like_rows(fit.at.index)
    share = cells.like_rows(per_row)
    share = np.minimum(share, 20 * share.mean()) + 1e-200
    centre = float(np.average(index, weights=share))
    # A cost's logistic blend has soft caps, which need more room.
    least = 1 / 4 if fit.family.of_cost else 1 / 6
    return centre, float(np.clip(np.sqrt(np.average((index - centre) ** 2, weights=share)), least, 3.3))


def without_drift(fit: Fit) -> Fit:
    """The fit with the common shape alone."""
    family = replace(fit.family, shapes=1, logistic=False)
    return Fit.of(fit.criterion, family, carried(fit, family), fit)


def with_more_knots(fit: Fit) -> Fit:
    spline = place_spline(fit.criterion.cells, fit.at.index, 2 * len(fit.family.spline.knots) - 1)
    family = _enlarged(fit, spline=spline)
    return Fit.of(fit.criterion, family, carried(fit, family), fit)


def with_nests(fit: Fit, more: Nests, chosen: list[int]) -> Fit:
    """The fit with the `chosen` of some `more` nests in place of its unused ones. All may slide from now on."""
    nests = joined(fit.family.nests_of(fit.coefficients), more)
    used = fit.coefficients[fit.family.layout.weights] > 0
    needed = nests.needed(np.append(used, np.isin(np.arange(len(more)), chosen)))
    family = replace(fit.family, nests=nests.take(needed), sliding=True)
    grown = Fit.of(fit.criterion, family, carried(fit, family, used=needed[: len(used)]), fit)
    sd = max(fit.sds.get("nests", 0), fit.sds.get("corners", 0), 0.1)
    return replace(grown, prior=grown.prior.with_sds({"nests": sd}))


def with_shape(fit: Fit, parent: int, tilt: Array, steeper: float, sharpness: float, weight: float) -> Fit:
    """The fit with one more shape: its `parent`, tilted, with a `steeper` level curve and this `weight`."""
    family = _enlarged(fit, shapes=fit.family.shapes + 1)
    coefficients = carried(fit, family, [*range(fit.family.shapes), parent])
    at = family.layout
    coefficients[at.sharpness] = np.log(sharpness)
    coefficients[at.shares[-1]] = np.log(weight) + np.logaddexp.reduce(coefficients[at.shares[:-1]])
    coefficients[at.slopes[-1]] *= 1 + steeper
    coefficients[at.tilts[-1]] += tilt
    grown = Fit.of(fit.criterion, family, coefficients, fit)
    # Penalties tuned on like shapes would pull the new one straight back.
    tilts = float(np.sqrt(np.mean(coefficients[at.tilts] ** 2)))
    sds = {"drift": max(grown.sds["drift"], tilts), "substitution drift": max(grown.sds["substitution drift"], 0.2)}
    return replace(grown, prior=grown.prior.with_sds(sds))


def flattened(fit: Fit, share: float) -> Fit:
    """The fit with only a share of its change in isoquant shape with size."""
    coefficients = fit.coefficients.copy()
    at = fit.family.layout
    if fit.family.logistic:
        coefficients[at.tilts] *= share
        coefficients[at.turns] *= share
    else:
        coefficients[at.slopes] = share * coefficients[at.slopes] + 1 - share
    return fit.moved(coefficients)


def proposals(fit: Fit) -> Iterator[Fit]:
    """Larger fits that look as if they might pay."""
    knots = len(fit.family.spline.knots)
    used = fit.prior.by_name(fit.prior.df).get("curve", 0)
    if knots < constants.MOST_KNOTS and used > constants.CROWDED * knots:
        yield with_more_knots(fit)
    yield from richer_isoquants(fit)


def richer_isoquants(fit: Fit) -> Iterator[Fit]:
    """Score many nests and shapes on the linearised criterion, and offer the best of each that promises enough."""
    family = fit.family
    if family.inputs == 1 or family.settings.isoquants != "convex":
        return
    # Candidates are only placed at quantiles, for which a few rows do.
    logs = fit.criterion.cells.like_rows(fit.at.components.T, 2000)
    weights = fit.coefficients[family.layout.weights]
    nests = mirrored(candidate_nests(family.sign * logs, family.leaning > 0, weights), family.sign)
    shapes = list(_candidates(fit))
    effects = np.vstack([_nest_effects(fit, nests), *(effect for effect, _ in shapes)])
    gains, amounts = _promises(fit, effects)
    shape = int(np.argmax(gains[len(nests) :]))
    of_nest = gains[: len(nests)].max(initial=0)
    of_shape = gains[len(nests) + shape]
    kinds = ("nest", "shape") if constants.NESTS_PER_SHAPE * of_nest > of_shape else ("shape", "nest")
    enough = constants.ENTRY_FEE + constants.PRICE
    for kind in kinds:
        if kind == "nest" and of_nest > enough:
            order = np.argsort(-gains[: len(nests)], kind="stable")
            best = order[np.sort(np.unique(nests.pairs[order], axis=0, return_index=True)[1])]
            yield with_nests(fit, nests, best[gains[best] > enough][: constants.NESTS_AT_ONCE].tolist())
        elif kind == "shape" and of_shape > enough and family.shapes < constants.MOST_SHAPES:
            weight = constants.ENTRY_WEIGHT * np.clip(amounts[len(nests) + shape], 0.02, 1)
            yield as_power_mean(fit) if family.logistic else with_shape(fit, *shapes[shape][1], weight)


def _promises(fit: Fit, effects: Array) -> tuple[Array, Array]:
    """How far the objective would fall if each change of log output (a row) were allowed, and the multiple taken."""
    loose = fit.loose
    information, score = fit.criterion.linearise(fit.assessment, np.vstack([fit.jacobian().T[loose], effects]).T)
    old = slice(loose.sum())
    new = slice(loose.sum(), None)
    following = covariance_of(information[old, old] + fit.prior.precision[np.ix_(loose, loose)]) @ information[old, new]
    scores = score[new] - (score[old] + (fit.prior.deviations(fit.coefficients) @ fit.prior.scaled)[loose]) @ following
    variances = np.maximum(np.diag(information)[new] - np.sum(information[old, new] * following, axis=0), 1e-12)
    # The effects are those of a small weight, and hold for no more than a few times it.
    amounts = np.clip(scores / variances, 0, 6)
    return amounts * (2 * scores - amounts * variances), amounts


def _nest_effects(fit: Fit, nests: Nests) -> Array:
    """The change in log output from each nest, to first order."""
    old = fit.family
    family = replace(old, nests=joined(old.nests_of(fit.coefficients), nests), sliding=False)
    components = nests.log_components(fit.at.components.T).T
    at = replace(fit.at, coefficients=carried(fit, family), components=components)
    return constants.ENTRY_WEIGHT * jacobian(family, at).T[family.layout.weights[len(old.layout.weights) :]]


def _candidates(fit: Fit) -> Iterator[tuple[Array, tuple[int, Array, float, float]]]:
    """The change in log output from each candidate; and its parent, tilt, steepening, and the blend's sharpness."""
    family = fit.family
    at = fit.at
    inputs = fit.family.inputs
    common = fit.coefficients[family.layout.weights]
    tilted, exponents = family.shape_weights(fit.coefficients)
    used = at.components[common > 0]
    unit = np.eye(inputs)
    directions = [sign * (row - 1 / inputs) for row in unit[: inputs if inputs > 2 else 1] for sign in (1, -1)]
    directions += [sign * (unit[a] - unit[b]) / 2 for a, b in combinations(range(inputs), 2) for sign in (1, -1)] * (
        2 < inputs < 5
    )
    middle = family.centre
    sizes = at.levels + at.log_radii[0]
    rises = (at.levels - middle)[None]
    stretch = np.ones(1)
    parents = [0]
    sharpnesses = [value for value in (1.0, 6.0) if value <= family.sharpest]
    if family.shapes > 1 and isinstance(blend := family.blend(fit.coefficients), PowerMean):
        sizes = at.log_size
        curves = blend.curves.at(at.levels)
        own = blend.locate_levels(at.log_radii, curves)
        rises = curves[0]
        sharpnesses = [blend.sharpness]
        stretch = own.rate / blend.locate_levels(0.0, curves).rate
        parents = np.argsort(-own.shares @ fit.criterion.cells.weights)[
            : constants.PARENTS if inputs < 5 else 1
        ].tolist()
    slope = at.elasticity * response(family, at, stretch)
    for parent in parents:
        for tilt in (length * direction for length in constants.TILTS for direction in directions):
            weights = (common * tilted[parent] * np.exp(family.leaning @ tilt))[common > 0]
            radius = log_radius(used, weights / weights.sum(), exponents[parent])
            for steeper in (0.0,) if family.settings.homothetic else constants.STEEPER:
                rise = middle + (1 + steeper) * rises[parent]
                for sharpness in sharpnesses:
                    here, there = (
                        np.log1p(constants.ENTRY_WEIGHT * np.exp(np.clip(sharpness * excess, -50, 50)))
                        for excess in (rise + radius - sizes, rise - at.index)
                    )
                    yield slope * (there - here / stretch) / sharpness, (parent, tilt, steeper, sharpness)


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
    _progress.stage("a first surface")
    run.allow_steps()
    fit = _alternate(descend(start, run.solver, 3, 10.0)[0], run, "ces", rounds=8, tolerance=1.0).revised()
    fit = _improve(freed(fit), run, "free")
    if fit.family.shapes > 1 and not _drift_is_used(fit):
        fit = _alternate(without_drift(fit), run, "free", rounds=1, tolerance=0.1)
    return _grown(fit, run)


def continued(fit: Fit, run: Run) -> Fit:
    """From a finished fit to some of the rows, which is now under the criterion of all of them."""
    run.allow_steps()
    return _grown(_improve(fit.revised(), run, "free"), run)


def _grown(fit: Fit, run: Run) -> Fit:
    stale = False
    for number in range(constants.GROWTHS):
        _progress.stage(f"growing the surface, round {number + 1}")
        if run.spent or (grown := _grow(fit, run)) is None:
            break
        # Measuring the noise takes a pass over every row, so small gains wait for it until the end.
        stale = grown.criterion.is_settled(fit.assessment, grown.assessment)
        fit = _alternate(grown, run, "grow", rounds=6, tolerance=0.1) if stale else _improve(grown, run, "grow")
    run.cut_short = run.spent
    _progress.stage("settling")
    return settle(fit.revised() if stale else fit, run)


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
    return fit.assessment.value + fit.strictness * fit.violation**2 + constants.PRICE * float(df)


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


def settle(fit: Fit, run: Run) -> Fit:
    tolerance = 0.02 + 1e-4 * fit.objective
    run.allow_steps(0.4)
    loose, run.converged = descend(fit, run.solver, 60, tolerance, run.last_step)
    run.allow_steps(0.6)
    fit, run.kept_drift = _enforce_s_shape(loose.audited(final=True), run, tolerance)
    run.record(fit, "final")
    return fit


def _enforce_s_shape(fit: Fit, run: Run, tolerance: float) -> tuple[Fit, float]:
    """The fit with every ray S-shaped, and the share of its drift that it keeps.

    The penalty on violations is raised until none is left. If that fails, the drift is scaled down.
    """
    fit = _raise_penalty(fit, run, tolerance)
    if fit.rays is not None and fit.cuts is not None and not fit.family.logistic:
        # The steps have moved the turns that the grid was laid out for.
        fit = _raise_penalty(fit.audited(final=True), run, tolerance)
    return _flattened(fit)


def _raise_penalty(fit: Fit, run: Run, tolerance: float) -> Fit:
    """Raise the cost of a violation, to which the curvature is inversely proportional, until none is left."""
    for _ in range(10):
        if fit.violation <= constants.TOLERATED_VIOLATION or run.spent:
            break
        stricter = fit.strictness * np.clip(2 * fit.violation / constants.TOLERATED_VIOLATION, 3, 30)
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
        if fit.violation > constants.TOLERATED_VIOLATION:
            fit = flattened(whole, share)
            kept = share
    return fit, kept


def technology_of(fit: Fit) -> Technology:
    return replace(fit.criterion.technology(fit.surface, fit.assessment), parametric=fit.parametric)
