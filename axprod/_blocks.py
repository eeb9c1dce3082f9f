"""The two steps on their own: one S-shaped curve, and one convex isoquant."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from . import _limits
from ._arrays import Array
from ._data.columns import number_array
from ._errors import EstimationError, InputError
from ._estimation.paper.curves import evaluation_points, gaussian, kernel_curve, least_squares_curve, merge
from ._estimation.paper.isoquant import directional_fit, error_directions
from ._estimation.paper.pilot import choose_bandwidth
from ._estimation.qp import Solver
from ._options import choice, number, whole
from ._surface.isoquants import Polyhedral, split_mix
from ._surface.surface import LinearCurve


def _like(values: Array, given: Any) -> Any:
    """A pandas object with the labels of `given`, if that is one."""
    if not isinstance(given, pd.Series | pd.DataFrame):
        return values
    return pd.Series(values, given.index) if values.ndim == 1 else pd.DataFrame(values, given.index, given.columns)


def _weights(weights: Any, rows: int) -> Array:
    values = np.ones(rows) if weights is None else number_array(weights, "weights", 1)
    if len(values) != rows or (values < 0).any() or not values.any():
        raise InputError(f"weights must hold a non-negative number for each of the {rows:,} rows, not all zero.")
    return values / values.max()


def _aligned(*given: Any) -> None:
    indexes = [item.index for item in given if isinstance(item, pd.Series | pd.DataFrame)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise InputError("The arguments have different indexes. Align them, or pass plain arrays.")


class SShapeFit:
    """An increasing curve that is convex and then concave, from `fit_sshape`.

    Attributes
    ----------
    fittedvalues : array or Series
        In the order of `x`.
    inflection : float
        Where the curve turns concave: the middle of its steepest straight piece, or the end of the data
        if that piece reaches it.
    bandwidth : float or None
        Of "sckls".
    """

    def __init__(self, curve: LinearCurve, x: Any, bandwidth: float | None) -> None:
        self._curve = curve
        self.bandwidth = bandwidth
        self.fittedvalues = self.predict(x)
        steep = np.flatnonzero(curve.slopes >= curve.slopes.max() * (1 - 1e-7))
        ends = curve.nodes[[steep[0], steep[-1] + 1]]
        inner = np.array([steep[0] > 0, steep[-1] < len(curve.slopes) - 1])
        self.inflection = float(ends.mean() if inner.all() or not inner.any() else ends[~inner][0])

    def predict(self, x: Any) -> float | Array | pd.Series:
        """The curve at `x`: straight between the fitted points, and continued straight beyond them."""
        values = self._curve.value(number_array(np.atleast_1d(x), "x", 1))
        return _like(values, x) if np.ndim(x) else float(values[0])


def fit_sshape(
    x: Any, y: Any, weights: Any = None, estimator: str = "cnls", bandwidth: float | None = None
) -> SShapeFit:
    """Fit one increasing S-shaped curve, with a free intercept.

    Parameters
    ----------
    x, y : array or Series
        Ties in `x` are allowed.
    weights : array or Series, optional
    estimator : {"cnls", "sckls"}
        Exact least squares, or shape-constrained kernel least squares at 25 points.
    bandwidth : float, optional
        Of "sckls", in the units of `x`; cross-validated if omitted.

    Returns
    -------
    SShapeFit

    Examples
    --------
    >>> curve = axprod.fit_sshape([0, 1, 2, 3, 4, 5], [0, 1, 3, 7, 9, 10])
    >>> curve.inflection
    2.5
    """
    kernel = choice("estimator", estimator, ("cnls", "sckls")) == "sckls"
    if bandwidth is not None and not kernel:
        raise InputError("The option 'bandwidth' is not used unless estimator='sckls'. Leave it out.")
    at = number_array(x, "x", 1)
    values = number_array(y, "y", 1)
    if len(at) != len(values) or not 2 <= len(at) <= _limits.SSHAPE_ROWS:
        raise InputError(
            f"x and y must have one length, from 2 to {_limits.SSHAPE_ROWS:,}, not {len(at):,} and {len(values):,}."
        )
    _aligned(x, y, weights)
    mass = _weights(weights, len(at))
    at = at[mass > 0]
    values = values[mass > 0]
    mass = mass[mass > 0]
    start = at.min()
    span = np.ptp(at)
    level = values.mean()
    rise = np.ptp(values) or 1.0
    if span <= 1e-12 * np.abs(at).max():
        raise InputError("x is constant where the weights are positive, so there is no curve to fit.")
    at = (at - start) / span
    values = (values - level) / rise
    if kernel:
        # Differences between neighbours show the variance of the noise.
        variance = np.mean(np.diff(values[np.lexsort((values, at))]) ** 2) / 2 + 1e-12
        width = (
            choose_bandwidth(at, at, values, mass / mass.mean() / variance)
            if bandwidth is None
            else number("bandwidth", bandwidth) / span
        )
        points = evaluation_points(at, 25)
        curve = kernel_curve(at, values, gaussian(at, points, max(width, 1e-9)) * mass, points, False, Solver())
        bandwidth = float(width * span)
    elif len(np.unique(at)) > _limits.EXACT_POINTS:
        raise InputError(
            f"The exact fit takes up to {_limits.EXACT_POINTS:,} distinct x. Round x, or use estimator='sckls'."
        )
    else:
        curve = least_squares_curve(*merge(at, values, mass, len(at)), False)
    return SShapeFit(LinearCurve(start + span * curve.nodes, level + rise * curve.heights), x, bandwidth)


class IsoquantFit:
    """A convex isoquant, from `fit_isoquant`.

    Attributes
    ----------
    fittedvalues : array or DataFrame
        The rows moved onto the isoquant: along the error direction, or for "adcnls" along the ray
        through their mean fitted point.
    """

    def __init__(self, shape: Polyhedral, moved: list[Array], x: Any) -> None:
        self._shape = shape
        self._columns = getattr(x, "columns", None)
        fitted = np.mean(moved, axis=0)
        if len(moved) > 1:
            mix = split_mix(np.maximum(fitted, 0))[1]
            fitted = mix / shape.value(mix)[:, None]
        self.fittedvalues = _like(fitted, x)

    def radius(self, directions: Any) -> Array | pd.Series:
        """The distance from the origin to the isoquant along each row; infinite on an axis that it never meets."""
        named = isinstance(directions, pd.DataFrame) and self._columns is not None
        ordered = directions[self._columns] if named and set(directions) == set(self._columns) else directions  # type: ignore[arg-type]
        rays = number_array([ordered] if np.ndim(ordered) == 1 else ordered, "directions", 2)
        if rays.shape[1] != self._shape.planes[0].shape[1] or (rays < 0).any() or not rays.any(axis=1).all():
            raise InputError("Each direction needs a non-negative value for every input, not all of them zero.")
        rays = rays / rays.max(axis=1, keepdims=True)
        with np.errstate(divide="ignore"):
            radii = np.linalg.norm(rays, axis=1) / self._shape.value(rays)
        return _like(radii, directions) if np.ndim(directions) == 2 else radii


def fit_isoquant(x: Any, estimator: str = "adcnls", weights: Any = None, directions: int | None = None) -> IsoquantFit:
    """Fit one convex isoquant through a cloud of input vectors, by least squares in their own units.

    Parameters
    ----------
    x : array or DataFrame
        A row per point and a column per input. Noise may make a few values negative.
    estimator : {"adcnls", "dcnls", "cnls"}
        The errors lie along the last input ("cnls") or along the median mix ("dcnls"). "adcnls" averages,
        along rays, the fits for directions at equally spaced percentiles of the mix.
    weights : array or Series, optional
    directions : int, optional
        How many "adcnls" averages; 10.

    Returns
    -------
    IsoquantFit

    Examples
    --------
    >>> isoquant = axprod.fit_isoquant([[1, 9], [3, 3], [9, 1]])
    >>> (isoquant.radius([[1, 1]]) / np.sqrt(2)).round(6)
    array([3.])
    """
    if choice("estimator", estimator, ("adcnls", "dcnls", "cnls")) != "adcnls" and directions is not None:
        raise InputError("The option 'directions' is not used unless estimator='adcnls'. Leave it out.")
    count = 10 if directions is None else whole("directions", directions, 1, _limits.GRID)
    points = number_array(x, "x", 2)
    most = _limits.SSHAPE_ROWS if points.shape[1] == 2 else _limits.ISOQUANT_ROWS
    if not (2 <= points.shape[1] <= _limits.INPUTS and points.shape[1] <= len(points) <= most):
        raise InputError(
            f"x needs 2 to {_limits.INPUTS} columns, and from as many rows up to {most:,}; it has {points.shape}."
        )
    _aligned(x, weights)
    mass = _weights(weights, len(points))
    used = mass > 0
    unit = np.abs(points).mean()
    if not (np.median(points[used], axis=0) > 0).all():
        raise InputError("Most values of each input must be positive. Give inputs in levels.")
    planes = []
    moved = []
    for way in error_directions(points[used], estimator, count):
        try:
            found, fitted = directional_fit(points[used] / unit, mass[used], way, Solver())
        except EstimationError as error:
            raise EstimationError(f"{error} Dividing each input by its mean can also help.") from None
        planes.append(found / unit)
        # Rows of zero weight take no part in the fit, and move onto it afterwards.
        facing = planes[-1][planes[-1] @ way > 0]
        moved.append(points + np.outer(((1 - points @ facing.T) / (facing @ way)).max(axis=1), way))
        moved[-1][used] = fitted * unit
    return IsoquantFit(Polyhedral(tuple(planes)), moved, x)
