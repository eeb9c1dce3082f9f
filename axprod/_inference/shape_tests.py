"""Distance tests of shape: how far the smooth terms must move for a null to hold.

With θ̂ the terms' coefficients and V = (I + P)⁻¹ as in `sampling.error`, the statistic is

    D = min (θ - θ̂)' V⁻¹ (θ - θ̂)   over the θ that satisfy the null.

An equality sets coefficients to zero, and D is then Wald's. An axiom is a set of linear inequalities at points among
the data (`restrictions`), and the S-shape takes the least D over the places where the curvature may change sign.

V is not the sampling variance, so D is referred to its own wild bootstrap by firm. The draws are about the restricted
estimate, with moment selection in the manner of Andrews and Soares (2010): an inequality with room r and standard
error s keeps the room r min(r² / (κ s)², 1). That smooth rule, with κ fixed, is our own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np

from .._arrays import TINY, Array, covariance_of, spread_rows
from .._estimation.estimate import Estimate
from .._estimation.qp import Solver
from .._estimation.sample import Sample
from .._estimation.sampling import SMOOTHING_ALLOWANCE, Bootstrap, Equations, root_of, signed_influence
from .._estimation.settings import Settings, traits_of
from .._estimation.sieve.smooth import SmoothModel
from .._surface.isoquants import split_mix
from .._surface.terms import SmoothTerms, log_index
from .linearised import Linear, LinearisedModel, join

_NODES = 12
_SPAN = 3

# This fits the sample with the given settings.
Estimator = Callable[[Settings], Estimate]
# This is κ, for the selection of moments. Andrews and Soares suggest √log n, which is 2.5 at 500 firms.
SPARE = 2.5
# A rougher curve must gain this much in twice the log likelihood, the price of a parameter in Akaike's criterion.
CLEARLY = 2.0


@dataclass(frozen=True)
class Restrictions:
    """`sizes` are aggregate inputs across the data, and `mixes` are rays, the central one first."""

    linearised: LinearisedModel
    sizes: Array
    mixes: Array

    @classmethod
    def of(cls, linearised: LinearisedModel, x: Array, weights: Array, tail: float) -> Restrictions:
        """`weights` are what the rows say about log output, and a `tail` of that is left out at each end."""
        kept = spread_rows(x, 5000)
        u = log_index(linearised.technology.surface, x[kept])
        logs = np.log(split_mix(x[kept])[1] + 1e-6)
        order = np.argsort(u)
        ranks = np.cumsum(weights[kept][order] + TINY)
        low, high = u[order][np.searchsorted(ranks / ranks[-1], [tail, 1 - tail])]
        logs -= logs.mean(axis=1, keepdims=True)
        centre = np.median(logs, axis=0)
        unit = np.eye(x.shape[1])
        mixes = []
        for a, b in combinations(range(x.shape[1]), 2):
            ratios = np.quantile(logs[:, b] - logs[:, a], [0.1, 0.3, 0.7, 0.9] if len(unit) == 2 else [0.1, 0.9])
            mixes += [centre + (ratio - centre[b] + centre[a]) * (unit[b] - unit[a]) / 2 for ratio in ratios]
        sizes = np.exp(np.linspace(low, max(high, low + 0.01), _NODES))
        return cls(linearised, sizes, split_mix(np.exp([centre, *mixes]))[1])

    def _points(self, mixes: Array, sizes: Array) -> Array:
        along = self.linearised.technology.surface.isoquants.size(mixes, sizes[None])
        return (along[:, :, None] * mixes[:, None]).reshape(-1, mixes.shape[1])

    def _known(self, found: Linear) -> Linear:
        """Without conditions that are undefined, or that no term can change."""
        rows = found.rows.reshape(-1, found.rows.shape[-1])[:, : self.linearised.count]
        offsets = found.offsets.ravel()
        kept = np.isfinite(offsets + rows.sum(axis=1)) & (np.abs(rows).sum(axis=1) > 1e-7)
        return Linear(rows[kept], np.maximum(offsets[kept], 0))

    def rises(self) -> Linear:
        """Non-negative if output rises with every input."""
        ray = self._points(self.mixes[:1], self.sizes)
        surface = self.linearised.technology.surface
        # A smooth fit overshoots a sharp turn, so along the ray output need only rise over several nodes.
        logs = Linear(self.linearised.terms.values(surface, ray), np.log(surface.output(ray) + TINY))
        found = self.linearised.elasticities(self._points(self.mixes, self.sizes[[_NODES // 2]]))
        # Across rays, each input's part of the elasticity of scale must not be negative.
        parts = found.offsets[:, :-1] / np.maximum(found.offsets[:, -1:], 1e-6)
        shares = self._known(Linear(found.rows[:, :-1] - parts[:, :, None] * found.rows[:, -1:], found.offsets[:, :-1]))
        return join([logs.mapped((np.eye(_NODES, k=_SPAN) - np.eye(_NODES))[:-_SPAN]), shares], self.linearised.count)

    def curvatures(self) -> Linear:
        """Non-negative if isoquants are convex in each pair of inputs."""
        pairs = list(combinations(range(self.mixes.shape[1]), 2))
        each = (len(self.mixes) - 1) // max(len(pairs), 1)
        parts = []
        for k, pair in enumerate(pairs):
            x = self._points(self.mixes[[0, *range(1 + k * each, 1 + (k + 1) * each)]], self.sizes[[_NODES // 2]])
            parts.append(self._known(self.linearised.rigidity(x, pair, None, 0.1)))
        return join(parts, self.linearised.count)

    def _scale_elasticities(self) -> tuple[Linear, Array]:
        """Along the central ray: the elasticity of scale between neighbouring sizes, and their distances in logs."""
        x = self._points(self.mixes[:1], self.sizes)
        surface = self.linearised.technology.surface
        logs = Linear(self.linearised.terms.values(surface, x), np.log(surface.output(x) + TINY))
        steps = np.diff(np.log(x.mean(axis=1)))
        return logs.mapped(np.diff(np.eye(_NODES), axis=0) / steps[:, None]), steps

    def falls(self) -> Linear:
        """Non-negative if the elasticity of scale never rises along the central ray.

        A smooth fit ripples beside a sharp drop, so the elasticity is taken over several nodes.
        """
        chords = self._scale_elasticities()[0]
        contrast = np.repeat([1.0, -1.0], _SPAN)
        return chords.mapped(
            np.array([np.pad(contrast, (k, _NODES - 1 - 2 * _SPAN - k)) for k in range(_NODES - 2 * _SPAN)])
        )

    def ray_curvatures(self) -> Linear:
        """First non-negative and then non-positive if the central ray is S-shaped from the origin on.

        The first is the elasticity of scale e, less one. The rest are e (e - 1) plus its change with log size, with one
        factor of the product held at the fit's value.
        """
        chords, steps = self._scale_elasticities()
        changes = chords.mapped(np.diff(np.eye(_NODES - 1), axis=0) * 2 / (steps[1:] + steps[:-1])[:, None])
        means = chords.mapped((np.eye(_NODES - 1)[1:] + np.eye(_NODES - 1)[:-1]) / 2)
        near_one = means.offsets > 0.5
        held = np.where(near_one, means.offsets, means.offsets - 1)
        curvatures = Linear(
            changes.rows + held[:, None] * means.rows, changes.offsets + held * (means.offsets - near_one)
        )
        return join([Linear(chords.rows[:1], chords.offsets[:1] - 1), curvatures], self.linearised.count)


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
        """The null as seen from `coefficients`, without the room that noise alone may have left them."""

        def seen(part: Linear) -> Linear:
            room = part(coefficients)
            variance = np.einsum("ij,ij->i", part.rows @ covariance, part.rows)
            return replace(part, offsets=room * np.minimum(room**2 / (SPARE**2 * variance + 1e-300), 1))

        return Null(*map(seen, vars(self).values()))


@dataclass(frozen=True)
class NullDraw:
    """The statistic when the coefficients err by a draw."""

    null: Null
    errors: Bootstrap[Array]
    covariance: Array
    solver: Solver

    def __call__(self, rng: np.random.Generator) -> float:
        return self.null.project(self.errors(rng), self.covariance, self.solver)[1]


def _tested(sample: Sample, null: Null, equations: Equations, solver: Solver) -> tuple[float, NullDraw]:
    """The statistic, and what draws it. The null concerns the first of the equations' coefficients."""
    size = null.zero.rows.shape[1]
    inverse = equations.inverse[:size]
    covariance = (inverse[:, :size] + inverse[:, :size].T) / 2
    restricted, statistic = null.project(inverse @ equations.score, covariance, solver)
    errors = signed_influence(sample, equations.scores @ inverse.T, root_of(inverse @ equations.pooled @ inverse.T))
    return statistic, NullDraw(null.centred(restricted, covariance), errors, covariance, solver)


def _zeros(which: Array) -> Null:
    nothing = join([], len(which))
    return Null(Linear(np.eye(len(which))[which], np.zeros(which.sum())), nothing, nothing)


def _on_even_scale(sample: Sample, settings: Settings, estimate: Estimator) -> SmoothModel:
    """Where noise is proportional to output and logs can take every row, they even it out better than weights do."""
    found = estimate(settings)
    proportional = settings.loss == "squares" and abs(found.tuning["variance_power"] - 2) < 0.35
    if proportional and sample.y.min() > 0 and sample.x.any(axis=1).all():
        found = estimate(replace(settings, loss="log", variance=None))
    return found.smooth_model()


def prepare_test(sample: Sample, settings: Settings, name: str, estimate: Estimator) -> tuple[float, NullDraw]:
    """Under an equality the fit underneath obeys it. The terms are free of every restriction."""
    kept = ("variance", "loss", "correction", "frontier", "quantile", "solver", "kind", "augmenting")
    free = Settings(**{name: getattr(settings, name) for name in kept})
    imposed = {"homothetic": replace(free, homothetic=True), "crs": replace(free, homothetic=True, returns="constant")}
    base = imposed.get(name, free)
    model = _on_even_scale(sample, base, estimate)
    # In logs the terms are exactly linear, so they can carry the whole curve, and the data can choose its smoothness.
    # Smoothing keeps a falling elasticity falling, but not a convex ray convex, so an S-shape gets no such choice.
    tuned = name == "ultra_passum" and model.fit.family.settings.loss == "log" and not traits_of(settings).target
    if tuned:
        model = estimate(replace(imposed["crs"], loss="log", variance=None)).smooth_model()
    model = SmoothModel(model.fit, free)
    solve = partial(model.expansion.equations, model.columns)
    terms = model.terms
    size = len(terms.sds)
    solver = Solver(settings.solver)
    equations = solve(_smoothest(solve, terms) if tuned else np.ones(size))
    if name in imposed:
        along_rays = np.arange(size) < terms.along
        absent = terms.drifting | along_rays if name == "crs" else terms.drifting
        return _tested(sample, _zeros(absent), equations, solver)
    if not tuned and name in ("monotone", "axioms", "ultra_passum"):
        # Beside a plateau, smoothing overshoots and the fit falls back. Intervals make the same allowance.
        allowance = np.diag(SMOOTHING_ALLOWANCE * (np.arange(len(equations.score)) < size))
        equations = replace(equations, pooled=equations.pooled + allowance)
    linearised = LinearisedModel(
        model.technology, terms, np.zeros(size + len(model.technology.effects) + 1), np.zeros((0, 0)), 0
    )
    found = Restrictions.of(linearised, model.expansion.x, model.expansion.importance, 1e-3 if tuned else 0.01)
    nothing = join([], size)
    inequalities = {
        "monotone": [found.rises],
        "convex_isoquants": [found.curvatures],
        "axioms": [found.rises, found.curvatures],
        "ultra_passum": [found.falls],
    }
    positive = join([conditions() for conditions in inequalities.get(name, [])], size)
    crossing = found.ray_curvatures() if name in ("s_shape", "axioms") else nothing
    return _tested(sample, Null(nothing, positive, crossing), equations, solver)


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


def prepare_comparison(sample: Sample, model: SmoothModel, parts: Array) -> tuple[float, NullDraw]:
    """Whether the rows in each of the `parts`, numbered from zero, share a technology up to its level.

    Each part gets terms of its own, beside the common ones.
    """
    equations = model.expansion.equations_by_part(model.columns, parts)
    deviations = np.ones((parts.max() + 1) * len(model.terms.sds), bool)
    return _tested(sample, _zeros(deviations), equations, Solver(model.settings.solver))
