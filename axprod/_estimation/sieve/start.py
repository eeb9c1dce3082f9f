"""The first fit: a homothetic CES with a constant elasticity of scale, near a rough step function through the data."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import isotonic_regression

from ..._arrays import TINY, Array
from ..._surface.isoquants import NestedCES, Nests, split_mix
from ..._surface.kinds import Cost
from .. import thresholds
from ..criteria.cost_shares import WithShares
from ..criteria.expenditures import Bias, WithExpenditures
from ..criteria.regression import LOSSES, Regression, Squares
from ..criteria.rowwise import Rowwise
from ..qp import nonnegative_least_squares
from ..sample import FIXED_EXPONENT, Cells, Sample
from ..settings import Settings
from . import constants
from .descent import Fit, descend
from .family import Family, place_spline
from .fit import Run, continued, fit_surface, settle


def _regression(sample: Sample, settings: Settings, cells: Cells | None = None) -> Regression:
    return Regression.of(sample, LOSSES[settings.loss], settings.variance, cells)


def _start(criterion: Regression, settings: Settings) -> Fit:
    sample, cells = criterion.sample, criterion.cells
    weights = criterion.cells.sums(sample.weights * criterion.robust_weights) + 1e-12
    # A zero input with positive output needs an exponent above zero.
    has_zeros = sample.x[:, settings.kind.ray][criterion.robust_weights > 0.5].min() < 1e-6
    exponent = FIXED_EXPONENT.get(settings.isoquants, 0.5 if has_zeros else 0.0)
    x = cells.x[:, settings.kind.ray]
    of_cost = isinstance(settings.kind, Cost)
    # A cost is first taken to be proportional to the geometric mean of the prices.
    prices = cells.x[:, x.shape[1] :] if of_cost else x[:, :0]
    deflator = np.exp(np.log(prices).sum(axis=1) / max(prices.shape[1], 1))
    exponent = 1 + constants.FIRST_BOW if of_cost else exponent
    shape, index, real = _first_guess(x, cells.mean(sample.y) / deflator, weights, exponent, settings.loss != "squares")
    rough = real * deflator
    criterion = criterion.weighted(cells.to_rows(rough), 5.0)
    root = np.sqrt(weights * (1 if settings.loss == "log" else rough**2 * criterion.noise.precision(rough)))
    law = _cost_law if of_cost else power_law
    fit = Fit.of(criterion, *law(cells, settings, shape, index, np.log(real), root))
    if criterion.reduction is not None:
        fit = fit.under(criterion.reduced(fit.assessment))
    return replace(fit, prior=fit.prior.with_sds({"curve": 0.5}))


def _slope(across: Array, logs: Array, root: Array) -> float:
    return float(np.linalg.lstsq(np.column_stack([root, root * across]), root * logs, rcond=1e-8)[0][1])


def _cost_law(
    cells: Cells, settings: Settings, outputs: NestedCES, index: Array, logs: Array, root: Array
) -> tuple[Family, Array]:
    """The member whose log cost is the weighted line through `logs` against the `index`, log aggregate output."""
    limits = {"constant": (1, 1), "decreasing": (1, 5)}.get(settings.returns, (0.25, 5))
    slope = np.clip(_slope(index, logs, root), *limits)
    line = slope * index + np.average(logs - slope * index, weights=root**2)
    count = max(settings.kind.fixed_count, 1)
    family, coefficients = power_law(cells, settings, NestedCES(np.full(count, 1 / count), 0.0), line, index, root)
    coefficients[family.layout.output_weights] = outputs.weights[: len(family.layout.output_weights)]
    return family, coefficients


def power_law(
    cells: Cells, settings: Settings, shape: NestedCES, index: Array, logs: Array, root: Array
) -> tuple[Family, Array]:
    """The member with this shape whose log output is the weighted line through `logs` against the log `index`."""
    family = Family(settings, len(shape.weights), place_spline(cells, index, constants.KNOTS), Nests())
    inside = np.maximum(index, family.spline.knots[0]) - family.spline.reference
    limits = {"constant": (1, 1), "decreasing": (0.05, 1)}.get(settings.returns, (0.05, 4))
    slope = np.clip(_slope(inside, logs, root), *limits)
    coefficients = np.zeros(family.size)
    at = family.layout
    coefficients[at.height] = np.average(logs - slope * inside, weights=root**2)
    coefficients[at.curvatures] = slope - 1
    coefficients[at.weights] = shape.weights
    coefficients[at.exponent] = shape.exponent
    coefficients[at.output_weights] = 1 / family.outputs
    coefficients[at.bow] = constants.FIRST_BOW
    return family, coefficients


def _first_guess(x: Array, y: Array, weights: Array, exponent: float, wary: bool) -> tuple[NestedCES, Array, Array]:
    """A rough shape from the ranks of output, its log aggregate input, and a rising step function through the data.

    If `wary`, each step leaves out its extreme outputs.
    """
    ranks = np.searchsorted(np.sort(y), y + 1e-12 * np.abs(y)) / len(y)
    centred = np.column_stack([np.log(x + 0.01), ranks])
    centred = (centred - np.average(centred, 0, weights)) * np.sqrt(weights)[:, None]
    ridge = 0.1 * np.diag(np.linalg.norm(centred[:, :-1], axis=0))
    shares = nonnegative_least_squares(np.vstack([centred[:, :-1], ridge]), np.append(centred[:, -1], 0 * ridge[0]))
    shape = NestedCES(0.8 * (shares + 1e-9) / np.sum(shares + 1e-9) + 0.2 / len(shares), exponent)
    size, mix = split_mix(x)
    index = np.log(shape.value(mix) * size + TINY)
    edges = np.quantile(index, np.linspace(0, 1, int(np.clip(len(y) ** 0.5, 4, 30)) + 1)[1:-1])
    step = np.unique(np.searchsorted(edges + 1e-9, index), return_inverse=True)[1]
    if wary:
        ends = [np.quantile(y[step == k], [0.15, 0.85], method="nearest") for k in range(step.max() + 1)]
        y = np.clip(y, *np.array(ends)[step].T)
    mass = np.bincount(step, weights)
    heights = isotonic_regression(np.bincount(step, weights * y) / mass, weights=mass).x
    floor = 0.5 * np.min(heights[heights > 0], initial=np.mean(np.abs(y)) + 1e-6)
    return shape, index, np.maximum(heights, floor)[step]


def _carried_over(fit: Fit, criterion: Regression) -> Fit:
    """The same surface and tuning, under the criterion of other rows."""
    cells = criterion.cells
    criterion = criterion.weighted(cells.to_rows(fit.surface.output(cells.x)), fit.df)
    moved = Fit.of(criterion, fit.family, fit.coefficients)
    return replace(moved, prior=moved.prior.with_sds(fit.sds), df=fit.df).under(criterion.reduced(moved.assessment))


def _with_any_shares(fit: Fit) -> Fit:
    assert isinstance(fit.criterion, Regression)
    if fit.criterion.sample.cost_shares is None:
        return fit
    return Fit.of(WithShares.of(fit.criterion), fit.family, fit.coefficients, fit)


def regress(sample: Sample, settings: Settings, run: Run, loss: Squares | None = None) -> tuple[Fit, Regression]:
    """The default fit of output on the inputs and controls, and its final criterion without any cost shares."""
    regression = Regression.of(sample, loss or LOSSES[settings.loss], settings.variance)
    reduction = regression.reduction
    if reduction is not None and thresholds.ROWS_PER_SAMPLED * len(reduction.rows) < len(sample.y):
        # Each revision of the weights visits every row, so the surface first takes shape on a sample of the firms.
        some = sample.only(np.isin(np.arange(len(sample.y)), reduction.rows)).renumbered()
        fit = continued(_with_any_shares(_carried_over(regress(some, settings, run, loss)[0], regression)), run)
    else:
        fit = fit_surface(_with_any_shares(_start(regression, settings)), run)
    criterion = fit.criterion.regression if isinstance(fit.criterion, WithShares) else fit.criterion
    assert isinstance(criterion, Regression)
    return fit, criterion


def fit_to_expenditures(bias: Bias, settings: Settings, run: Run) -> Fit:
    """The default fit whose average elasticities are those that the expenditures give."""
    first = _start(_regression(bias.removed, settings), settings)
    assert isinstance(first.criterion, Regression)
    fit = fit_surface(replace(first, criterion=WithExpenditures(**vars(first.criterion), bias=bias)), run)
    for _ in range(constants.REVISIONS):
        revised = fit.revised()
        assert isinstance(revised.criterion, WithExpenditures)
        if revised.criterion.bias.gap < constants.EXPENDITURE_GAP:
            break
        fit = settle(revised, run)
    return fit


def fit_rowwise(criterion: Rowwise, settings: Settings, run: Run) -> Fit:
    """The default fit under a criterion of the rows, which starts from a CES by least squares in logs."""
    plain = replace(criterion.sample, controls=criterion.sample.controls[:, :0])
    first = descend(_start(_regression(plain, settings, criterion.cells), settings), run.solver, 2, 10.0)[0]
    fit = replace(first, criterion=criterion, assessment=criterion.assess(first.at.logs, None))
    return fit_surface(fit.revised(), run)
