"""The first fit: a homothetic CES with a constant elasticity of scale, near a rough step function through the data."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import isotonic_regression

from ..._arrays import TINY, Array
from ..._qp import nonnegative_least_squares
from ..._surface.shapes import NestedCES, Nests, split_mix
from ..cells import Cells
from ..criteria.losses import LOSSES
from ..criteria.regression import Regression
from ..criteria.rowwise import Rowwise
from ..sample import FIXED_EXPONENT, Sample, Settings
from . import constants
from .descent import Fit, descend
from .family import Family
from .fit import Run, fit_surface
from .spline import place_spline


def _start(sample: Sample, settings: Settings, cells: Cells | None = None) -> Fit:
    criterion = Regression.of(sample, LOSSES[settings.loss], settings.variance, cells)
    cells = criterion.cells
    weights = criterion.cells.sums(sample.weights * criterion.robust_weights) + 1e-12
    # A zero input with positive output needs an exponent above zero.
    exponent = FIXED_EXPONENT.get(
        settings.isoquants, 0.5 if sample.x[criterion.robust_weights > 0.5].min() < 1e-6 else 0.0
    )
    shape, index, rough = _first_guess(cells.x, cells.mean(sample.y), weights, exponent, settings.loss != "squares")
    criterion = criterion.weighted(cells.to_rows(rough), 5.0)
    root = np.sqrt(weights * (1 if settings.loss == "log" else rough**2 * criterion.noise.precision(rough)))
    fit = Fit.of(criterion, *power_law(cells, settings, shape, index, np.log(rough), root))
    return replace(fit, prior=fit.prior.with_sds({"curve": 0.5}))


def power_law(
    cells: Cells, settings: Settings, shape: NestedCES, index: Array, logs: Array, root: Array
) -> tuple[Family, Array]:
    """The member with this shape whose log output is the weighted line through `logs` against the log `index`."""
    family = Family(settings, cells.x.shape[1], place_spline(cells, index, constants.KNOTS), Nests())
    inside = np.maximum(index, family.spline.knots[0]) - family.spline.reference
    slope = np.linalg.lstsq(np.column_stack([root, root * inside]), root * logs, rcond=1e-8)[0][1]
    slope = np.clip(slope, *{"constant": (1, 1), "decreasing": (0.05, 1)}.get(settings.returns, (0.05, 4)))
    coefficients = np.zeros(family.size)
    at = family.layout
    coefficients[at.height] = np.average(logs - slope * inside, weights=root**2)
    coefficients[at.bends] = slope - 1
    coefficients[at.weights] = shape.weights
    coefficients[at.exponent] = shape.exponent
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


def regress(sample: Sample, settings: Settings, run: Run) -> tuple[Fit, Regression]:
    """The default fit of output on the inputs and controls, and its final criterion."""
    fit = fit_surface(_start(sample, settings), run)
    assert isinstance(fit.criterion, Regression)
    return fit, fit.criterion


def fit_rowwise(criterion: Rowwise, settings: Settings, run: Run) -> Fit:
    """The default fit under a criterion of the rows, which starts from a CES by least squares in logs."""
    plain = replace(criterion.sample, controls=criterion.sample.controls[:, :0])
    first = descend(_start(plain, settings, criterion.cells), run.solver, 2, 10.0)[0]
    fit = replace(first, criterion=criterion, assessment=criterion.assess(first.at.logs, None))
    return fit_surface(fit.revised(), run)
