"""Tests that compare two smooth fits: how much worse the local model does when a null is imposed on it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, covariance_of
from .._estimation.criteria.moments import Moments
from .._estimation.default.descent import Fit
from .._estimation.estimate import Estimate
from .._estimation.sample import Sample, Settings
from .._qp import Solver
from .._surface.terms import SmoothTerms
from .equations import Equations, root_of
from .linearise import PRIOR_SHARE, Design, moment_equations, moment_terms
from .local import Linear, Local, join
from .local_draws import SignedDraw
from .restrictions import Restrictions

# Fits the sample with these settings.
Estimator = Callable[[Settings], Estimate]
# A condition with this many standard errors to spare is taken to have that room, and one with less has little of it.
SPARE = 2.5
# In twice the log likelihood.
CLEARLY = 2.0


@dataclass(frozen=True)
class Null:
    """Quantities that are zero, that are non-negative, and that cross zero once from above."""

    zero: Linear
    positive: Linear
    crossing: Linear

    def project(self, point: Array, covariance: Array, solver: Solver) -> tuple[Array, float]:
        """The nearest coefficients that satisfy the null, and their squared distance in standard errors."""
        root = np.linalg.cholesky(covariance)
        if len(self.zero.rows):
            rows = self.zero.rows @ root
            norms = np.linalg.norm(rows, axis=1)
            move = np.linalg.lstsq(rows / norms[:, None], -self.zero(point) / norms, rcond=None)[0]
        else:
            # A last variable pulled to one sets the program's scale, even when nothing else has to move.
            unit = np.eye(len(point) + 1)
            padded = np.pad(root, [(0, 0), (0, 1)])
            move = solver.solve_one_crossing(
                unit,
                unit[-1],
                self.positive.rows @ padded,
                -self.positive(point),
                self.crossing.rows @ padded,
                self.crossing(point),
            )[:-1]
        return point + root @ move, float(move @ move)

    def centred(self, coefficients: Array, covariance: Array) -> Null:
        """The null as seen from `coefficients`, without the room that noise alone may have left them (Andrews and
        Soares 2010).
        """

        def seen(part: Linear) -> Linear:
            room = part(coefficients)
            variance = np.einsum("ij,ij->i", part.rows @ covariance, part.rows)
            return replace(part, offsets=room * np.minimum(room**2 / (SPARE**2 * variance + 1e-300), 1))

        return Null(*map(seen, vars(self).values()))


@dataclass(frozen=True)
class NullDraw:
    """The statistic when the coefficients err by a draw."""

    null: Null
    errors: SignedDraw
    covariance: Array
    solver: Solver

    def __call__(self, rng: np.random.Generator) -> float:
        return self.null.project(self.errors(rng), self.covariance, self.solver)[1]


def _tested(null: Null, equations: Equations, solver: Solver) -> tuple[float, NullDraw]:
    """The statistic, and what draws it. The null concerns the first of the equations' coefficients."""
    size = null.zero.rows.shape[1]
    inverse = equations.inverse[:size]
    covariance = (inverse[:, :size] + inverse[:, :size].T) / 2
    restricted, statistic = null.project(inverse @ equations.score, covariance, solver)
    errors = SignedDraw(equations.scores @ inverse.T, root_of(inverse @ equations.pooled @ inverse.T))
    return statistic, NullDraw(null.centred(restricted, covariance), errors, covariance, solver)


def _zeros(which: Array) -> Null:
    nothing = join([], len(which))
    return Null(Linear(np.eye(len(which))[which], np.zeros(which.sum())), nothing, nothing)


def _on_even_scale(sample: Sample, settings: Settings, estimate: Estimator) -> Fit:
    """Where noise is proportional to output and logs can take every row, they even it out better than weights do."""
    found = estimate(settings)
    proportional = settings.loss == "squares" and abs(found.tuning["variance_power"] - 2) < 0.35
    if proportional and sample.y.min() > 0 and sample.x.any(axis=1).all():
        found = estimate(replace(settings, loss="log", variance=None))
    return found.smooth()


def prepare_test(sample: Sample, settings: Settings, name: str, estimate: Estimator) -> tuple[float, NullDraw]:
    """Under an equality the fit underneath obeys it. The terms are free of every restriction."""
    free = Settings(
        variance=settings.variance, loss=settings.loss, correction=settings.correction, solver=settings.solver
    )
    imposed = {"homothetic": replace(free, homothetic=True), "crs": replace(free, homothetic=True, returns="constant")}
    base = imposed.get(name, free)
    fit = _on_even_scale(sample, base, estimate)
    # In logs the terms are exactly linear, so they can carry the whole curve, and the data can choose its smoothness.
    if tuned := name in ("s_shape", "axioms") and fit.family.settings.loss == "log":
        fit = estimate(replace(imposed["crs"], loss="log", variance=None)).smooth()
    local, solve, x, weights = _free_model(fit, free)
    assert isinstance(local.terms, SmoothTerms)
    terms = local.terms
    size = local.count
    solver = Solver(settings.solver)
    equations = solve(_smoothest(solve, terms) if tuned else np.ones(size))
    if name in imposed:
        return _tested(_zeros(terms.drifting | ((np.arange(size) < terms.along) & (name == "crs"))), equations, solver)
    if not tuned and name in ("monotone", "axioms"):
        # Beside a plateau, smoothing overshoots and the fit falls back. Intervals make the same allowance.
        allowance = np.diag(PRIOR_SHARE * (np.arange(len(equations.score)) < size))
        equations = replace(equations, pooled=equations.pooled + allowance)
    found = Restrictions.of(local, x, weights, 1e-3 if tuned else 0.01)
    nothing = join([], size)
    conditions = {"monotone": found.rises, "convex_isoquants": found.curvatures}
    positive = join([make() for null, make in conditions.items() if name in (null, "axioms")], size)
    about = (equations.inverse @ equations.score)[:size] * tuned
    return _tested(
        Null(nothing, positive, found.bends(about) if name in ("s_shape", "axioms") else nothing), equations, solver
    )


def _free_model(fit: Fit, settings: Settings) -> tuple[Local, Callable[[Array], Equations], Array, Array]:
    """The terms, what solves for them given their prior precisions, and the rows' inputs and weights."""
    criterion = fit.criterion
    if isinstance(criterion, Moments):
        technology, terms, columns = moment_terms(fit, settings)
        x = criterion.panel.sample.x
        weights = criterion.panel.sample.weights
    else:
        design = Design.of(fit, settings)
        technology = design.technology
        terms = design.terms
        columns = design.values()
        x = design.criterion.sample.x
        weights = design.rows.weights

    def solve(prior: Array) -> Equations:
        if isinstance(criterion, Moments):
            return moment_equations(criterion, fit, columns, np.diag(prior))
        return design.solved(columns, prior)[0]

    return (
        Local(technology, terms, np.zeros(len(terms.sds) + len(technology.effects) + 1), columns[:0], 0),
        solve,
        x,
        weights,
    )


def _smoothest(solve: Callable[[Array], Equations], terms: SmoothTerms) -> Array:
    """Prior precisions that free the square, and give steps and drift only the room that the data clearly ask for."""
    size = len(terms.sds)
    places = np.arange(len(terms.sds))
    equations = solve(np.ones(size))
    steps = (places >= 2) & (places < terms.along)
    precision = covariance_of(equations.inverse[:size, :size])
    score = precision @ (equations.inverse @ equations.score)[:size]
    information = precision - np.eye(size)
    prior = np.where(places == 1, 0.01, 1.0)

    def likelihood(prior: Array) -> float:
        whole = information + np.diag(prior)
        return float(score @ np.linalg.solve(whole, score) - np.linalg.slogdet(whole)[1] + np.log(prior).sum())

    for which in (terms.drifting, steps):
        priors = [np.where(which, room**-2.0, prior) for room in np.geomspace(0.02, 10, 12)]
        found = np.array([likelihood(prior) for prior in priors])
        prior = priors[int(np.argmax(found >= found.max() - CLEARLY))]
    return prior


def prepare_comparison(fit: Fit, settings: Settings, parts: Array) -> tuple[float, NullDraw]:
    """Whether the rows in each of the `parts`, numbered from zero, share a technology up to its level.

    Each part gets terms of its own, beside the common ones.
    """
    count = parts.max() + 1
    solver = Solver(settings.solver)
    if isinstance(fit.criterion, Moments):
        terms, columns = moment_terms(fit, settings)[1:]
        equations = _by_part(fit.criterion, fit, columns, parts)
    else:
        design = Design.of(fit, settings)
        terms = design.terms
        members = np.eye(count, dtype=bool)[parts].T
        values = design.criterion.cells.to_rows(design.values())
        values -= design.rows.weights @ values / design.rows.weights.sum()
        columns = np.hstack([*(values * rows[:, None] for rows in members), values, members[1:].T])
        equations = design.solved(columns, np.ones((count + 1) * values.shape[1]))[0]
    return _tested(_zeros(np.ones(count * len(terms.sds), bool)), equations, solver)


def _by_part(criterion: Moments, fit: Fit, columns: Array, parts: Array) -> Equations:
    """Each part has its own first stage, instruments and law of motion."""
    count = parts.max() + 1
    size = columns.shape[1]
    blocks = np.eye((count + 1) * size).reshape(count + 1, size, -1)
    information = np.eye((count + 1) * size)
    score = np.zeros((count + 1) * size)
    scores = np.zeros((criterion.panel.groups.max() + 1, len(score)))
    for part, block in enumerate(blocks[:-1] + blocks[-1]):
        own = criterion.reweighted(parts == part, fit.surface, fit.assessment)
        found = moment_equations(own, fit, columns, np.eye(size))
        information += block.T @ own.linearise(fit.assessment, columns)[0] @ block
        score = score + found.score @ block
        scores = scores + found.scores @ block
    return Equations(covariance_of(information), score, scores, 0 * information)
