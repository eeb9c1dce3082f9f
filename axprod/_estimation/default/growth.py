"""Growing the sieve: how a fit moves into a larger family, and which larger families are worth a trial.

Candidates are ranked by a score (Lagrange multiplier) statistic. With s the score of a candidate's column and v its
information, both net of the coefficients already in the fit, the objective can fall by about s² / v.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from ..._arrays import Array, covariance_of
from ..._surface.power_mean import PowerMean
from ..._surface.shapes import Nests
from . import constants
from .descent import Fit
from .evaluation import jacobian, log_radius, response
from .family import Family
from .nests import candidate_nests, first_nests, joined, mirrored, slides_of
from .spline import place_spline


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
        if family.passage:
            coefficients[new.shift] = fit.coefficients[old.shift]
            coefficients[new.limits] = fit.coefficients[old.limits]
        elif not fit.family.passage:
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
    """The fit in this family of one shape, with a passage to a second if the settings allow."""
    if family.inputs > 1 and not family.settings.homothetic:
        family = replace(family, shapes=2, passage=True)
    coefficients = carried(fit, family)
    coefficients[family.layout.limits] = family.bounds[1][family.layout.limits]
    return Fit.of(fit.criterion, family, coefficients, fit)


def as_power_mean(fit: Fit) -> Fit:
    """A power mean of a passage's two shapes, which changes at the same size and as quickly."""
    family = _enlarged(fit, passage=False)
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
    # A cost's passage has soft caps, which need more room.
    least = 1 / 4 if fit.family.settings.cost else 1 / 6
    return centre, float(np.clip(np.sqrt(np.average((index - centre) ** 2, weights=share)), least, 3.3))


def without_drift(fit: Fit) -> Fit:
    """The fit with the common shape alone."""
    family = replace(fit.family, shapes=1, passage=False)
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
    if fit.family.passage:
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
            yield as_power_mean(fit) if family.passage else with_shape(fit, *shapes[shape][1], weight)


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
        own = blend.reach(at.log_radii, curves)
        rises = curves[0]
        sharpnesses = [blend.sharpness]
        stretch = own.rate / blend.reach(0.0, curves).rate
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
