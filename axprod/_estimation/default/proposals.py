"""Which larger families are worth a trial."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from ..._arrays import Array, covariance_of
from ..._surface.power_mean import PowerMean
from ..._surface.shapes import Nests
from . import constants
from .descent import Fit
from .evaluation import jacobian, log_radius
from .growth import as_power_mean, carried, with_more_knots, with_nests, with_shape
from .nests import candidate_nests, joined


def proposals(fit: Fit) -> Iterator[Fit]:
    """Larger fits that look as if they might pay."""
    knots = len(fit.family.spline.knots)
    used = fit.prior.by_name(fit.prior.freedom).get("curve", 0)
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
    nests = candidate_nests(logs, family.leaning > 0, weights)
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
            yield as_power_mean(fit) if family.passage else with_shape(fit, *shapes[shape][1], weight)


def _promises(fit: Fit, effects: Array) -> tuple[Array, Array]:
    """How far the objective would fall if each change of log output (a row) were allowed, and the multiple taken."""
    loose = fit.loose
    information, score = fit.criterion.linearise(fit.assessment, np.vstack([fit.jacobian().T[loose], effects]).T)
    old = slice(loose.sum())
    new = slice(loose.sum(), None)
    following = covariance_of(information[old, old] + fit.prior.precision[np.ix_(loose, loose)]) @ information[old, new]
    pulls = score[new] - (score[old] + (fit.prior.misses(fit.coefficients) @ fit.prior.scaled)[loose]) @ following
    variances = np.maximum(np.diag(information)[new] - np.sum(information[old, new] * following, axis=0), 1e-12)
    # The effects are those of a small weight, and hold for no more than a few times it.
    amounts = np.clip(pulls / variances, 0, 6)
    return amounts * (2 * pulls - amounts * variances), amounts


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
    sharpnesses = [1.0, 6.0]
    if family.shapes > 1 and isinstance(blend := family.blend(fit.coefficients), PowerMean):
        sizes = fit.places.log_size
        curves = blend.curves.at(at.levels)
        own = blend.reach(at.log_radii, curves)
        rises = curves[0]
        sharpnesses = [blend.sharpness]
        stretch = own.rate / blend.reach(0.0, curves).rate
        parents = np.argsort(-own.shares @ fit.criterion.cells.weights)[
            : constants.PARENTS if inputs < 5 else 1
        ].tolist()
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
                    yield at.elasticity * (there - here / stretch) / sharpness, (parent, tilt, steeper, sharpness)
