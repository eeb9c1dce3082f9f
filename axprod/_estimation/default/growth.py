"""From a fit to the same surface in a larger family."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._surface.shapes import Nests
from . import constants
from .descent import Fit
from .family import Family
from .nests import first_nests, joined, slides_of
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
    nests = first_nests(cells.like_rows(fit.places.components.T)) if nested else Nests()
    spline = place_spline(cells, fit.at.index, constants.KNOTS)
    centre, spread = _informative_sizes(fit)
    return with_drift(fit, Family(settings, old.inputs, spline, nests, centre=centre, spread=spread))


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
    sharpness = max(steepness / constants.FIRST_SPLIT, constants.FIRST_SHARPNESS)
    coefficients[at.sharpness] = np.log(sharpness)
    coefficients[at.shares[0]] = fit.coefficients[fit.family.layout.shift[0]]
    coefficients[at.slopes] += np.array([[-0.5], [0.5]]) * steepness / sharpness
    return Fit.of(fit.criterion, family, coefficients, fit)


def _informative_sizes(fit: Fit) -> tuple[float, float]:
    """The mean and spread of log aggregate input where the data say most about isoquants."""
    cells = fit.criterion.cells
    per_row = (
        fit.criterion.importance(fit.assessment) * fit.at.elasticity**2 / cells.sums(np.ones(len(cells.row_weights)))
    )
    index = cells.like_rows(fit.at.index)
    share = cells.like_rows(per_row)
    share = np.minimum(share, 20 * share.mean()) + 1e-200
    centre = float(np.average(index, weights=share))
    return centre, float(np.clip(np.sqrt(np.average((index - centre) ** 2, weights=share)), 1 / 6, 3.3))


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
