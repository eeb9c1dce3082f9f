"""The balanced jackknife of Shao and Wu (1989), and the rule for when it replaces the linear approximation.

The firms are dealt into 21 groups. Each of 21 refits leaves out five groups, in such a way that every two groups are
left out together once. A refit differs from the others by a smooth function, which least squares expresses in the
coefficients θ of the linearised model. With f the share of groups that each of the R refits leaves out,

    V = (1 - f) / (f R) × Σ_r (θ_r - θ̄)(θ_r - θ̄)' + the allowance for smoothing,

on R - 1 degrees of freedom. It needs nothing of an estimator but its fits, and every answer follows from V. For a
linear estimator it equals the jackknife that leaves out one group at a time. But tuning makes estimates jump, and that
jackknife would multiply the variance of the jumps by 20, where this one multiplies it by 3.2.

No refit shows the bias that a prior causes, which is why the allowance is kept. Nor does one show the error of an
effect that rests on a few firms, or all of that in a frontier's level. Those keep the estimator's own variance if it is
the larger.

**The rule.** The linear approximation takes the criterion to be quadratic. So the coefficients are moved two standard
errors either way, in the direction that most cheaply changes each average elasticity, and the criterion's rise is
compared with the quadratic's. That is the likelihood ratio statistic over Wald's, at the ends of Wald's interval.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import TINY, Array, spread_rows
from .._estimation.linear import cross
from .._estimation.sample import Sample, Technology
from .._estimation.sampling import Linearisation, root_of
from .._surface.margins import elasticities
from .._surface.terms import Monomials
from .linearised import LinearisedModel, average

_GROUPS = 21
# A refit leaves out these groups, counted on from its own number. Every distance occurs once among them.
_LEFT_OUT = np.array([0, 1, 4, 14, 16])
# The approximation fails if the two statistics differ by more than this factor, which is about a fifth in a standard
# error.
_TOLERANCE = 1.4
# A refit is compared with the others at this many rows, and its average elasticities are taken over this many.
_COMPARED = 400
_AVERAGED = 4000
# A row is left out of those if refits differ there this many times as much as at the median row.
_ERRATIC = 4.0
# What must be matched exactly has this weight, beside that of all the other comparisons together.
_EXACT = 1e4


def is_quadratic(found: Linearisation, model: LinearisedModel, averages: Array) -> bool:
    """`averages` has a row for each average elasticity in the coefficients."""
    if found.curvature is None:
        return True
    parts = averages @ model.root
    ses = np.linalg.norm(parts, axis=1)
    moves = 2 * (parts / (ses[:, None] + TINY))[ses > 1e-8] @ model.root[: model.count].T
    if not len(moves):
        # Constant returns fix the only elasticity of a model with one column.
        return True
    ratios = found.curvature(moves)
    return bool(((ratios < _TOLERANCE) & (ratios > 1 / _TOLERANCE)).all())


def kept_rows(sample: Sample) -> list[Array]:
    """Which rows each refit keeps. Firms are dealt out by size, so the groups are alike and need no seed."""
    units = sample.clusters
    sizes = np.log(sample.x + 1e-3).sum(axis=1) + np.arcsinh(sample.y)
    ranks = np.argsort(np.argsort(np.bincount(units, sizes) / np.bincount(units), kind="stable"))
    count = min(_GROUPS, sample.units)
    return [~np.isin((ranks - number) % count, _left_out(count))[units] for number in range(count)]


def _left_out(units: int) -> Array:
    """With fewer firms than groups, each refit leaves out one firm."""
    return _LEFT_OUT if units >= _GROUPS else _LEFT_OUT[:1]


def jackknife_deviations(values: Array, units: int) -> Array:
    """From a row for each refit, rows whose cross products are the jackknife's covariance."""
    share = len(_left_out(units)) / min(_GROUPS, units)
    return (values - values.mean(axis=0)) * np.sqrt((1 - share) / share / len(values))


def jackknifed(
    found: Linearisation, sample: Sample, fit: Technology, refits: list[tuple[Array, Technology]], thin: Array
) -> LinearisedModel:
    """Each of the `refits` comes with the rows that it kept. The effects of the `thin` controls rest on a few firms."""
    model = LinearisedModel.of(found)
    size = len(model.shift)
    technologies = [technology for _, technology in refits]
    surfaces = _in_terms(model, sample, fit, technologies)
    effects = [
        _identified(sample, kept, np.append(technology.effects - fit.effects, level))
        for (kept, technology), level in zip(refits, surfaces[:, -1], strict=True)
    ]
    own = [_own_coefficients(fit, technology) for technology in technologies]
    deviations = jackknife_deviations(np.hstack([surfaces[:, :-1], effects, own]), sample.units)
    covariance = deviations.T @ deviations
    covariance[:size, :size] += found.error.allowance
    places = model.count + np.flatnonzero(thin)
    covariance[places, places] = np.maximum(covariance[places, places], np.diag(found.error.covariance)[places])
    if (least := found.error.least_level) is not None:
        central, variance = least
        covariance[size - 1, size - 1] += max(variance - central @ covariance[:size, :size] @ central, 0.0)
    model = replace(model, root=root_of(covariance[:size, :size]), df=len(refits) - 1.0, refits=len(refits))
    return _with_own_coefficients(model, fit, root_of(covariance))


def _in_terms(model: LinearisedModel, sample: Sample, fit: Technology, refits: list[Technology]) -> Array:
    """For each refit, the coefficients of the terms and the level that best give its change from the fit.

    Log outputs and elasticities are matched at some rows, and the average elasticities and any rates exactly.
    """
    usable = np.flatnonzero((fit.surface.output(sample.x) > 0) & (sample.weights > 0))
    part = sample.take(usable[spread_rows(sample.x[usable], _AVERAGED)])
    rows = spread_rows(part.x, _COMPARED)
    compared = part.take(rows)
    augmented = [] if isinstance(model.terms, Monomials) else list(model.terms.augmented)

    def observed(technology: Technology) -> tuple[Array, Array, Array]:
        x, rates = part.x, np.zeros(0)
        if technology.rates is not None and part.trend is not None:
            x = x * np.exp(np.outer(part.trend, technology.rates - fit.rates))
            rates = technology.rates[augmented]
        slopes = np.nan_to_num(elasticities(technology.surface, x)[:, :-1])
        return np.log(technology.surface.output(x[rows]) + TINY), slopes, rates

    outputs, each, rates = (
        np.array(values[1:]) - values[0] for values in zip(*map(observed, [fit, *refits]), strict=True)
    )
    # Where output is lost in the noise, elasticities can differ without limit, and no smooth term could follow them.
    spreads = np.linalg.norm(each.std(axis=0), axis=1)
    steady = part.weights * (spreads <= _ERRATIC * np.median(spreads) + 1e-9)
    changes = np.hstack([outputs, each[:, rows].reshape(len(refits), -1), np.average(each, 1, steady), rates])
    exact = average(fit, model, part.x, steady, part.trend).linear.rows[:-1]
    if not isinstance(model.terms, Monomials):
        exact = np.vstack([exact, model.padded(np.diag(model.terms.sds)[model.terms.rates])])
    logs = model.log_output(compared.x, 0 * compared.controls, None, compared.trend).rows
    slopes = model.elasticities(compared.x, compared.trend).rows[:, :-1].reshape(-1, len(model.shift))
    design = np.nan_to_num(np.vstack([logs, slopes, exact]))[:, np.r_[: model.count, -1]]
    changes = np.nan_to_num(changes)
    # Where refits differ widely, as they do where output is next to nothing, they must not decide the rest.
    variances = changes.var(axis=0)
    weights = 1 / (variances + np.median(variances) + 1e-12)
    weights[-len(exact) :] *= _EXACT * len(weights)
    root = np.sqrt(weights)[:, None]
    # The terms' own prior settles any direction that these rows do not show.
    prior = np.eye(model.count, model.count + 1)
    targets = np.vstack([root * changes.T, np.zeros((model.count, len(refits)))])
    return np.linalg.lstsq(np.vstack([root * design, prior]), targets, rcond=1e-12)[0].T


def _identified(sample: Sample, kept: Array, changes: Array) -> Array:
    """Changes in the effects of the controls and the level, without any part that the `kept` rows cannot show."""
    columns = np.column_stack([sample.controls, np.ones(len(kept))])
    gram = cross(columns, 1.0 * kept, columns)
    return np.linalg.pinv(gram, 1e-10, hermitian=True) @ gram @ changes


def _own_coefficients(fit: Technology, refit: Technology) -> Array:
    """Those that are not among the terms': a polynomial's smearing factor, or those of parametric isoquants."""
    shapes = (refit.parametric.get(label, refit.parametric.get("", own)) for label, own in fit.parametric.items())
    found = [[*shape.weights, shape.exponent] for shape in shapes]
    return np.ravel(found) if found else np.array([getattr(refit.surface, "level", 0.0)])


def _with_own_coefficients(model: LinearisedModel, fit: Technology, root: Array) -> LinearisedModel:
    """`root` is of the covariance of the model's coefficients, and then of those."""
    of_terms, of_effects, level, own = np.split(root, [model.count, len(model.shift) - 1, len(model.shift)])
    if isinstance(model.terms, Monomials):
        rows = np.vstack([level - own, model.terms.in_full(of_terms), of_effects])
        return replace(model, shapes={"coefficients": root_of(rows @ rows.T)})
    if not fit.parametric:
        return model
    by_label = zip(fit.parametric, np.split(own, len(fit.parametric)), strict=True)
    joint = np.vstack([own, of_effects])
    return replace(
        model,
        technology=replace(model.technology, parametric=fit.parametric),
        shapes={label: root_of(rows @ rows.T) for label, rows in by_label},
        joint=root_of(joint @ joint.T),
    )
