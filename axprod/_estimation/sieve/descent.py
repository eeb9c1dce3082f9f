"""The steps that improve a fit: constrained Gauss-Newton descent, with Levenberg-Marquardt damping.

From coefficients θ, with information I, score s and prior precision P about θ₀, the move v solves

    minimise  v'(I + P + λM)v / 2 - (s + P(θ₀ - θ))'v   subject to the axioms, linearised.

The S-shape is no convex constraint, since the inflection point is free. So the program is solved in turn for the
isoquants and for the rays, as in Yagi, Chen, Johnson and Morita, and then jointly with the inflection point held.

**The penalties** say what the fit is shrunk towards, and the data choose their strength.

Penalty k is a normal prior R_k θ ~ N(0, τ_k² I). Its variance maximises the marginal likelihood of the linearised
model (REML), by the fixed-point iteration of Fellner and Schall (see Wood and Fasiolo 2017):

    τ_k² ← (‖R_k θ̂‖² + n_k g_k²) / (df_k + n_k),        df_k = rows of R_k - tr R_k (I + P)⁻¹ R_k' / τ_k².

Ours departs by n_k and g_k, a guess g that is worth n observations, which keeps τ from collapsing to zero.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Array, covariance_of
from ..._errors import EstimationError
from ..._surface.isoquants import NestedCES
from ..._surface.surface import Surface
from ..criteria.base import Assessment, Criterion
from ..qp import Solver
from . import constants
from .evaluation import Audit, Evaluation, Places, Rays, audited_mixes, evaluate, jacobian
from .family import Family, crossing_signs

_ATTEMPTS = 12


@dataclass(frozen=True)
class Prior:
    """Rows of coefficients that are near their `targets`.

    The first rows are fixed and weak, in units of their standard deviation. The rest belong to tuned penalties:
    `owners` gives each one's position among the `names`, `sds`, `least` sds and degrees of freedom `df` that they took.
    """

    rows: Array
    targets: Array
    owners: Array
    names: tuple[str, ...]
    sds: Array
    least: Array
    df: Array

    @property
    def fixed(self) -> int:
        return len(self.rows) - len(self.owners)

    @cached_property
    def scaled(self) -> Array:
        """All rows, in units of their standard deviations."""
        return self.rows / np.append(np.ones(self.fixed), self.sds[self.owners])[:, None]

    @cached_property
    def precision(self) -> Array:
        return self.scaled.T @ self.scaled

    def deviations(self, coefficients: Array) -> Array:
        return self.targets - self.scaled @ coefficients

    def with_sds(self, sds: dict[str, float]) -> Prior:
        changed = [sds.get(name, sd) for name, sd in zip(self.names, self.sds, strict=True)]
        return replace(self, sds=np.maximum(changed, self.least))

    def by_name(self, values: Array) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))


def build_prior(family: Family, coefficients: Array) -> Prior:
    """Shrink to a constant elasticity of scale, to CES and then Cobb-Douglas isoquants, and to one shape.

    The blend has no effect while the shapes are alike, so it is held near where `coefficients` have it.
    """
    unit = np.eye(family.size)
    at = family.layout
    inputs = family.inputs
    settings = family.settings
    nests = unit[at.weights[inputs:]]
    sharp = (family.sign * family.nests.exponents == constants.SHARP) & (not family.sliding)
    slopes = unit[at.slopes]
    changes = np.diff(slopes, axis=1)
    tuned = {
        "curve": np.diff(unit[at.curvatures], axis=0),
        "nests": nests[~sharp],
        "corners": nests[sharp],
        "output nests": unit[at.output_weights[family.outputs :]],
        "substitution": unit[at.exponent[: settings.isoquants == "convex"]],
        "drift": unit[at.tilts],
        "substitution drift": unit[at.turns],
        "levels": changes[:, 1:-1],
    }
    tuned = {name: rows.reshape(-1, family.size) for name, rows in tuned.items()}
    tuned = {name: rows for name, rows in tuned.items() if rows[:, family.free].any()}
    # Rows, their standard deviation, and whether they stay where they are rather than go to zero.
    sd = constants.WEAK
    weak = [
        (unit[at.weights].sum(axis=0), sd["total weight"], True),
        (unit[at.weights[:inputs]] - unit[at.weights[:inputs]].mean(axis=0), sd["weights"], False),
        (unit[at.exponent], sd["exponent"], False),
        (unit[at.height], sd["height of a cost" if family.of_cost else "height"], family.of_cost),
        (unit[at.curvatures], sd["curvatures"], False),
        (unit[at.slides] / (1 + np.abs(coefficients[at.slides[1]]) / 3)[:, None], sd["slides"], True),
        (unit[at.shift], sd["shift"], False),
        (unit[at.limits], sd["limits"] * family.spread, True),
    ]
    if family.outputs > 1:
        outputs = unit[at.output_weights[: family.outputs]]
        weak += [
            (unit[at.output_weights].sum(axis=0), sd["total weight"], True),
            (outputs - outputs.mean(axis=0), sd["weights"], False),
            (unit[at.bow], sd["bow"], False),
        ]
    if len(slopes):
        weak += [
            (unit[at.shares], sd["shares"], True),
            (unit[at.sharpness], sd["sharpness"], True),
            (slopes[:, 1:-1].mean(axis=1), sd["slope of a shape"], True),
            (slopes.mean(axis=0), sd["slope at a knot"], True),
            (changes[:, [0, -1]], sd["outer slopes"], False),
        ]
    blocks = [(rows.reshape(-1, family.size) / sd, stays) for rows, sd, stays in weak]
    blocks += [(rows, False) for rows in tuned.values()]
    forced = constants.LEAST_FORCED if settings.homothetic is False else {}
    least = np.array([forced.get(name, 1e-4) for name in tuned])
    return Prior(
        np.vstack([rows for rows, _ in blocks]),
        np.concatenate([stays * rows @ coefficients for rows, stays in blocks]),
        np.repeat(np.arange(len(tuned)), [len(rows) for rows in tuned.values()]),
        tuple(tuned),
        np.maximum([constants.PENALTIES[name][0] for name in tuned], least),
        least,
        np.zeros(len(tuned)),
    )


def tune(prior: Prior, information: Array, score: Array, coefficients: Array, free: Array) -> tuple[Prior, float]:
    """Update the penalties on the model linearised at `coefficients`; also return its degrees of freedom."""
    information = information[np.ix_(free, free)]
    score = score[free]
    rows = prior.rows[:, free]
    guess, worth = np.reshape([constants.PENALTIES[name] for name in prior.names], (-1, 2)).T
    deviations = prior.targets - prior.rows @ coefficients
    sds = prior.sds
    fixed = prior.fixed
    weights = np.ones(len(rows))
    widest = np.array([constants.WIDEST.get(name, 20.0) for name in prior.names])
    for _ in range(4):
        weights[fixed:] = sds[prior.owners] ** -2.0
        weighted = rows.T * weights
        covariance = covariance_of(information + weighted @ rows)
        left = (deviations - rows @ (covariance @ (score + weighted @ deviations)))[fixed:]
        spent = 1 - np.einsum("ij,ij->i", rows[fixed:] @ covariance, rows[fixed:]) * weights[fixed:]
        df, squares = (np.bincount(prior.owners, part, len(sds)) for part in (spent, left**2))
        wanted = np.sqrt((squares + worth * guess**2) / (np.maximum(df, 0) + worth))
        sds = np.clip(wanted, np.maximum(prior.least, sds / 3), np.minimum(sds * 3, widest))
    return replace(prior, sds=sds, df=df), float(np.sum(covariance * information))


@dataclass(frozen=True)
class Fit:
    """A member of a family, and how it fares under a criterion and a prior.

    If its isoquants drift, `rays` are audited. A violation costs its square times the `strictness`.
    """

    criterion: Criterion
    family: Family
    places: Places
    prior: Prior
    at: Evaluation
    assessment: Assessment
    rays: Rays | None = None
    audit: Audit | None = None
    cuts: Array | None = None
    strictness: float = constants.FIRST_STRICTNESS
    damping: float = 0.0
    df: float = 5.0

    @classmethod
    def of(cls, criterion: Criterion, family: Family, coefficients: Array, before: Fit | None = None) -> Fit:
        """A first fit, or one that carries on from `before` in another family."""
        same = before is not None and before.family.nests is family.nests and before.criterion.cells is criterion.cells
        places = before.places if before and same else Places.of_rows(criterion.cells.x, family)
        coefficients = family.tidy(coefficients)
        at = evaluate(family, coefficients, places)
        prior = build_prior(family, coefficients)
        fit = cls(
            criterion, family, places, prior, at, criterion.assess(at.logs, before.assessment if before else None)
        )
        if before is not None:
            fit = replace(fit, prior=prior.with_sds(before.sds), df=before.df, strictness=before.strictness)
        return fit.audited()

    def audited(self, final: bool = False) -> Fit:
        """The fit with its rays under audit, if they need it. The `final` audit resolves the blend's quickest turn."""
        if not self.family.drifts or self.family.settings.returns == "any":
            return self
        mixes = (constants.FINAL_MIXES if final else 1) * (
            constants.MIXES + constants.MIXES_PER_INPUT * (self.family.inputs - 2)
        )
        blend = self.family.blend(self.coefficients) if final else None
        x = self.criterion.cells.like_rows(self.criterion.cells.x)
        rays = Rays(self.family, audited_mixes(self.family.kind.inputs(x), mixes), blend)
        return replace(self, rays=rays, audit=rays.audit(self.coefficients), cuts=None)

    @property
    def coefficients(self) -> Array:
        return self.at.coefficients

    @property
    def sds(self) -> dict[str, float]:
        return self.prior.by_name(self.prior.sds)

    @property
    def surface(self) -> Surface:
        return self.family.surface(self.coefficients)

    @property
    def parametric(self) -> dict[str, NestedCES]:
        """Parametric isoquants by label: the common shape, and those of small and large firms if they differ."""
        if self.family.settings.isoquants == "convex":
            return {}
        at = self.family.layout
        shapes = self.surface.isoquants.shapes
        ends = zip(("small", "large"), shapes, strict=True) if len(shapes) > 1 else ()
        common = NestedCES(self.coefficients[at.weights], float(self.coefficients[at.exponent[0]]))
        return {"": common} | {label: shape for label, shape in ends if isinstance(shape, NestedCES)}

    @property
    def violation(self) -> float:
        return 0.0 if self.audit is None else self.audit.worst

    @cached_property
    def misfit(self) -> float:
        """The criterion plus the penalties."""
        deviations = self.prior.deviations(self.coefficients)
        return self.assessment.value + float(deviations @ deviations)

    @property
    def objective(self) -> float:
        return self.misfit + self.strictness * self.violation**2

    def jacobian(self) -> Array:
        return jacobian(self.family, self.at)

    @property
    def loose(self) -> Array:
        """Which coefficients are free and not held at a bound."""
        low, high = self.family.bounds
        curvatures = self.family.layout.curvatures
        loose = self.family.free & (self.coefficients > low + 1e-8) & (self.coefficients < high - 1e-8)
        loose[curvatures] &= np.abs(self.coefficients[curvatures]) > 1e-8
        return loose

    def linearised(self) -> tuple[Array, Array]:
        return self.criterion.linearise(self.assessment, self.jacobian())

    def moved(self, coefficients: Array) -> Fit:
        coefficients = self.family.tidy(coefficients)
        at = evaluate(self.family, coefficients, self.places, self.at)
        audit = self.rays.audit(coefficients, self.audit) if self.rays else None
        return replace(self, at=at, assessment=self.criterion.assess(at.logs, self.assessment), audit=audit)

    def under(self, criterion: Criterion) -> Fit:
        return replace(self, criterion=criterion, assessment=criterion.assess(self.at.logs, self.assessment))

    def revised(self) -> Fit:
        """The fit with its noise measured again."""
        return self.under(self.criterion.revised(self.surface, self.assessment, self.df))

    def tuned(self, information: Array, score: Array, share: float) -> Fit:
        """The fit with its penalties moved this `share` of the way, in logs, to those that the data choose."""
        prior, df = tune(self.prior, information, score, self.coefficients, self.family.free)
        sds = prior.sds**share * self.prior.sds ** (1 - share)
        return replace(self, prior=replace(prior, sds=sds), df=df)


@dataclass(frozen=True)
class Program:
    """Minimise v'Hv / 2 - f'v over moves v with ``rows @ v >= bounds``.

    The first `split` variables move the isoquants and the rest the rays. The typical ray's `curvatures`, which are at
    the `crossing` positions, must stay non-negative up to an inflection point and non-positive after it.
    """

    hessian: Array
    linear: Array
    rows: Array
    bounds: Array
    split: int
    crossing: Array
    curvatures: Array

    def gain(self, move: Array) -> float:
        return float(move @ (2 * self.linear - self.hessian @ move))


def best_move(program: Program, solver: Solver) -> Array:
    """The two steps reach the joint optimum unless an axiom binds along the rays. Then a polish follows."""
    isoquants, unhindered = isoquant_step(program, solver)
    rays = ray_step(program, isoquants, solver)
    move = np.concatenate([isoquants, rays])
    if program.gain(np.concatenate([isoquants, unhindered])) - program.gain(move) < 1e-3:
        return move
    polished = polish(program, program.curvatures + move[program.crossing], solver)
    # The rays chose their inflection point for isoquants that the polish may have taken back.
    return polished if program.gain(polished) > 0 else polish(program, program.curvatures, solver)


def isoquant_step(program: Program, solver: Solver) -> tuple[Array, Array]:
    """The best convex isoquants if the rays could follow them freely, and the move that the rays would make."""
    own = slice(program.split)
    rays = slice(program.split, None)
    hessian = program.hessian
    inverse = covariance_of(hessian[rays, rays])
    following = inverse @ hessian[rays, own]
    alone = inverse @ program.linear[rays]
    # In this form rounding cannot make the reduced Hessian indefinite by more than the sliver that is added.
    together = np.vstack([np.eye(program.split), -following])
    reduced = together.T @ hessian @ together + np.diag(1e-11 * np.diag(hessian)[own])
    convexity = ~program.rows[:, rays].any(axis=1)
    linear = program.linear[own] - hessian[own, rays] @ alone
    move = solver.solve((reduced + reduced.T) / 2, linear, program.rows[convexity, own], program.bounds[convexity])
    return move, alone - following @ move


def ray_step(program: Program, isoquants: Array, solver: Solver) -> Array:
    """The best S-shaped rays through the moved isoquants, with the typical ray's inflection point searched."""
    own = slice(program.split, None)
    rays = program.rows[:, program.split :].any(axis=1)
    linear = program.linear[own] - program.hessian[own, : program.split] @ isoquants
    bounds = program.bounds[rays] - program.rows[rays, : program.split] @ isoquants
    signed = np.eye(len(program.linear))[program.crossing, own]
    return solver.solve_one_crossing(
        program.hessian[own, own], linear, program.rows[rays, own], bounds, signed, program.curvatures
    )


def polish(program: Program, curvatures: Array, solver: Solver) -> Array:
    """Move isoquants and rays together, with the inflection point where `curvatures` have it."""
    signs = crossing_signs(curvatures)
    rows = np.vstack([program.rows, signs[:, None] * np.eye(len(program.linear))[program.crossing]])
    return solver.solve(program.hessian, program.linear, rows, np.append(program.bounds, -signs * program.curvatures))


def step(fit: Fit, information: Array, score: Array, solver: Solver) -> tuple[Fit, float]:
    """A better fit if there is one nearby, and the fall in the objective."""
    family = fit.family
    free = fit.family.free
    damping = fit.damping
    cuts = fit.cuts
    hessian = (information + fit.prior.precision)[np.ix_(free, free)]
    linear = (score + fit.prior.deviations(fit.coefficients) @ fit.prior.scaled)[free]
    metric = _trust_radius(family)[free] ** -2.0
    latest = fit
    failures = 0
    for _ in range(_ATTEMPTS):
        solver.steps += 1
        if fit.rays is not None and latest.audit is not None:
            cuts = fit.rays.cut(cuts, latest.audit, constants.TOLERATED_VIOLATION / 4)
        program = _program(fit, hessian + np.diag(damping * metric), linear, cuts)
        try:
            found = best_move(program, solver)
        except EstimationError:
            # A program too ill-conditioned to solve is cured as a step too long is.
            failures += 1
            if failures == _ATTEMPTS:
                raise
            damping = 10 * damping + 1e-7 * float(np.max(np.diag(hessian) / metric))
            continue
        move = found[: len(linear)]
        caution = float(move**2 @ metric)
        promised = program.gain(found) + damping * caution
        promised += fit.strictness * fit.violation**2 * (len(found) > len(move))
        if promised < 1e-4:
            break
        coefficients = fit.coefficients.copy()
        coefficients[free] += move
        fall = -np.inf
        if abs(coefficients[family.layout.height][0]) < 100:
            latest = _narrowed(fit.moved(coefficients))
            fall = fit.objective - latest.objective
        # About the curvature along the move, which added to the damping halves the next one.
        curvature = promised / max(caution, 1e-12)
        if fall > 0:
            poor = 2 * damping + 0.3 * curvature if fall < 0.25 * promised else damping
            return replace(latest, damping=damping / 5 if fall > 0.6 * promised else poor, cuts=cuts), fall
        # A move that failed only on rays that had no cut is tried again with them.
        uncut = fit.objective - latest.misfit > 0.25 * promised
        if not (uncut and _uncut(latest, cuts)):
            damping = 2 * damping + curvature
    return replace(fit, damping=damping, cuts=cuts), 0.0


def _narrowed(fit: Fit) -> Fit:
    """The fit with its logistic blend's limits drawn in, if that is the cheaper cure for a gross violation.

    Lopsided rays pass between very different shapes, which can put a convex stretch in a concave ray. Its cut then asks
    for the concave part before it to go, and no small step leads to the limits.
    """
    if not fit.family.logistic or fit.violation < constants.GROSS_VIOLATION:
        return fit
    best = fit
    for share in constants.NARROWINGS:
        coefficients = fit.coefficients.copy()
        coefficients[fit.family.layout.limits] *= share
        narrower = fit.moved(coefficients)
        best = narrower if narrower.objective < best.objective - constants.PRICE else best
        if narrower.violation < constants.GROSS_VIOLATION or narrower.misfit > best.objective:
            break
    return best


def _uncut(fit: Fit, cuts: Array | None) -> bool:
    """Whether the worst curvature has no cut."""
    if fit.rays is None or fit.audit is None or cuts is None or not fit.audit.worst:
        return False
    return not fit.rays.worst_is_cut(cuts, fit.audit)


def _trust_radius(family: Family) -> Array:
    """How far each coefficient moves before the linearisation fails, for damping."""
    radius = np.ones(family.size)
    at = family.layout
    radius[at.weights] = radius[at.output_weights] = 0.2
    radius[at.curvatures] = 2.0
    radius[at.slopes] = 0.3
    radius[at.sharpness] = 0.5
    radius[at.limits] = family.spread
    radius[at.slides] = 1 + np.abs(family.nests.exponents[: at.slides.shape[1]]) / 3
    return radius


def _program(fit: Fit, hessian: Array, linear: Array, cuts: Array | None) -> Program:
    """With cuts there is one more variable, the violation that is left, so that the program is always feasible."""
    family = fit.family
    free = fit.family.free
    rows, least = family.constraints
    bounds = np.minimum(least - rows @ fit.coefficients, 0)
    rows = rows[:, free]
    if fit.rays is not None and fit.audit is not None and cuts is not None and cuts.any():
        more, needed = fit.rays.constraints(fit.coefficients, fit.audit, cuts)
        rows = np.block([[rows, np.zeros((len(rows), 1))], [more[:, free], np.ones((len(more), 1))]])
        bounds = np.append(bounds, needed)
        linear = np.append(linear, 0)
        hessian = np.pad(hessian, (0, 1))
        hessian[-1, -1] = fit.strictness
    curvatures = family.layout.curvatures[: None if family.settings.returns == "s_shaped" else 0]
    position = np.cumsum(free) - 1
    return Program(
        hessian, linear, rows, bounds, position[family.curve.start], position[curvatures], fit.coefficients[curvatures]
    )


def descend(fit: Fit, solver: Solver, steps: int, tolerance: float, last_step: float = np.inf) -> tuple[Fit, bool]:
    """Step with the tuning held, until the objective falls by less than `tolerance`."""
    for _ in range(steps):
        fit, fall = step(fit, *fit.linearised(), solver)
        if fall < tolerance:
            return fit, True
        if solver.steps > last_step:
            break
    return fit, False
