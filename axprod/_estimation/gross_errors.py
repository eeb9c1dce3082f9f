"""Find the rows whose output cannot be noise, as when it was typed in other units.

A pilot regression of log |y| on a translog and the controls is fitted robustly: by least absolute deviations, and then
with Cauchy weights. Rows with far inputs get less weight, as in a Mallows estimator. A row with residual r is a gross
error if

    r - m > max(6 s, log 5)        or        m - r > max(6 s, log 30),

where m is the median residual of the other firms that are nearest in inputs, and s is a robust standard deviation:
that of those neighbours or of all rows, whichever is larger. The neighbours make the rule hold where the translog
fits badly, and where noise changes with size. The constants below relax it for a row that would decide the fit, and for
one whose inputs are far from all others.

The rule is this package's own. It is a hard rejection, so a sample without gross errors is fitted exactly as by least
squares. The two sides differ because an output that is too high can decide a mean, while one that is too low cannot,
and is often genuine.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from .._arrays import Array, outlyingness, row_sums
from .._surface.polynomial import monomials, powers
from .linear import blocks

# A gross error lies at least this many robust standard deviations from the pilot fit. Normal noise goes so far in one
# row of a billion.
DISTANCE = 6.0
# A row that alone would hold this share of the variance of output need only be this far out.
_DECISIVE_SHARE = 0.25
_DECISIVE_DISTANCE = 4.5
# However small the noise, an output must be this many times too high, or too low.
TOO_HIGH = 5.0
TOO_LOW = 30.0
# Inefficiency has a long tail, so a frontier asks for more on that side.
INEFFICIENT = 100.0
# With this many negative outputs, their size measures the noise that is added to output.
_NEGATIVES = 5
# An input in other units puts a row this many robust standard deviations from the rest. It then only has to miss by
# this factor, because the surface would bend to reach it.
_FAR_INPUTS = 6.0
_FAR_MISS = 2.0
# Or it has this many times as much of an input as any of its neighbours.
_ISOLATED = 10.0
# At the edge of the data a row lies to one side of its neighbours, and the pilot's elasticities may be this far off.
_SLOPE_ERROR = 0.8
_NEIGHBOURS = 40
_PILOT_ROWS = 3000
_CANDIDATES = 100_000
_ROWS_PER_TERM = 10
# The upper quartile of a standard normal.
_QUARTILE = 0.6745


@dataclass(frozen=True)
class ScreenedRows:
    """Output `y` and inputs `x`, scaled to be near one, the `numeric` controls, and the codes of the others."""

    y: Array
    x: Array
    numeric: Array
    categories: list[Array]
    firms: Array


def gross_errors(rows: ScreenedRows, too_high: float = TOO_HIGH, too_low: float = TOO_LOW) -> tuple[Array, Array]:
    """Their positions, and each one's output over what similar firms produce."""
    usable = np.flatnonzero((rows.y != 0) & (row_sums(rows.x) > 0))
    if len(usable) < 2 * rows.x.shape[1] + rows.numeric.shape[1] + 8:
        return usable[:0], np.zeros(0)
    if len(usable) < len(rows.y):
        categories = [codes[usable] for codes in rows.categories]
        rows = ScreenedRows(rows.y[usable], rows.x[usable], rows.numeric[usable], categories, rows.firms[usable])
    logs = _log_inputs(np.asfortranarray(rows.x))
    pilot = _drawn(logs, rows.y, _PILOT_ROWS)
    residuals = _residuals(rows, logs, pilot)
    spread = np.median(np.abs(residuals[pilot])) / _QUARTILE
    far = outlyingness(logs, logs[pilot]) > _FAR_INPUTS
    if not rows.x.all():
        far |= (rows.x[:, ~_often_zero(rows.x)] == 0).any(axis=1)
    suspect = np.abs(residuals) > max(_DECISIVE_DISTANCE * spread, np.log(_FAR_MISS))
    negatives = rows.y[rows.y < 0]
    if len(negatives) >= _NEGATIVES:
        suspect &= np.abs(rows.y) > DISTANCE * np.median(-negatives) / _QUARTILE
    if not len(suspects := np.flatnonzero(suspect | far)):
        return suspects, np.zeros(0)

    # Additive noise that makes some outputs negative brings others close to zero.
    limits = np.log([too_high, too_low * (1 + len(negatives)) ** 2])
    high, low = np.where(far[suspects], np.log(_FAR_MISS), limits[:, None])
    # At a residual of this size, one row has this share of the variance of all rows, if the noise is lognormal.
    decisive = np.log1p(np.sqrt(_DECISIVE_SHARE * len(logs) * np.exp(spread**2) * np.expm1(spread**2)))
    candidates = _drawn(logs, rows.y, _CANDIDATES)
    # Gross errors among the neighbours could hide a row, so the second round leaves out those found in the first.
    for _ in range(2):
        near = _Neighbours.of(suspects, candidates, logs, residuals, rows.firms)
        miss = residuals[suspects] - near.median
        # An input near zero is itself the likely error, so it excuses nothing.
        offsets = np.where((far[suspects] & (miss > 0))[:, None], np.maximum(near.offsets, 0), near.offsets)
        size = np.abs(miss) - _SLOPE_ERROR * np.abs(offsets).max(axis=1)
        distances = np.where(miss > decisive, _DECISIVE_DISTANCE, DISTANCE)
        gross = suspect[suspects] & (np.abs(miss) > distances * np.maximum(near.spread, spread))
        gross &= np.where(miss > 0, size > high, (size > low) & (rows.y[suspects] > 0))
        gross |= far[suspects] & (near.excess > np.log(_ISOLATED))
        if not gross.any():
            break
        candidates = np.setdiff1d(candidates, suspects[gross], assume_unique=True)
    return usable[suspects[gross]], (np.sign(rows.y[suspects]) * np.exp(np.clip(miss, -100, 100)))[gross]


def _log_inputs(x: Array) -> Array:
    """A zero counts as a third of the least positive amount."""
    if x.all():
        return np.log(x)
    return np.log(np.maximum(x, np.min(x, axis=0, where=x > 0, initial=1.0) / 3))


def _often_zero(x: Array) -> Array:
    """Which inputs many firms do without. A rare zero may stand for a missing value."""
    return np.sum(x == 0, axis=0) >= max(0.01 * len(x), min(0.05 * len(x), 10))


def _drawn(logs: Array, y: Array, count: int) -> Array:
    """The positions of about `count` rows. Their own digits draw them, so no order of rows or inputs matters."""
    if len(y) <= count:
        return np.arange(len(y))
    keys = 1000 * (np.sqrt(2) * row_sums(logs) + np.log(np.abs(y)))
    chosen = np.flatnonzero(keys - np.floor(keys) < count / len(y))
    # Rows with few distinct values have few distinct keys.
    return chosen if len(chosen) > count / 2 else np.argsort(keys)[:: len(y) // count]


def _residuals(rows: ScreenedRows, logs: Array, pilot: Array) -> Array:
    """Those of the pilot regression, with a median of zero."""
    low, high = np.quantile(logs[pilot], [0.01, 0.99], axis=0)
    exponents = powers(logs.shape[1], 2)[logs.shape[1] :]
    exponents = exponents[: len(exponents) * (len(pilot) >= _ROWS_PER_TERM * (len(exponents) + logs.shape[1]))]
    lacking = np.zeros(logs.shape[1], bool) if rows.x.all() else _often_zero(rows.x)

    def terms(some: Array | slice) -> list[Array]:
        # Outside the bulk of the rows, where a translog would turn, the squares follow their tangents.
        beyond = logs[some] - np.clip(logs[some], low, high)
        squares = monomials(logs[some], exponents) - monomials(beyond, exponents)
        return [logs[some], squares, rows.numeric[some], rows.x[some][:, lacking] == 0]

    target = np.log(np.abs(rows.y))
    columns = np.column_stack([np.ones(len(pilot)), *terms(pilot)])
    leverage = np.maximum(outlyingness(logs[pilot], logs[pilot]) / 3, 1) ** -4.0
    effects = np.zeros((len(rows.categories), len(target)))
    for _ in range(2 if rows.categories else 1):
        coefficients, scale = _robust_regression(columns, target[pilot] - effects[:, pilot].sum(axis=0), leverage)
        residuals = target - coefficients[0] - effects.sum(axis=0)
        for some in blocks(len(target)):
            residuals[some] -= np.vstack([part.T for part in terms(some)]).T @ coefficients[1:]
        for own, codes in zip(effects, rows.categories, strict=True):
            change = _robust_means(residuals, codes, scale)
            own += change
            residuals -= change
    return residuals - np.median(residuals[pilot])


def _robust_regression(columns: Array, target: Array, leverage: Array) -> tuple[Array, float]:
    """The coefficients, and the robust standard deviation of the residuals."""
    weights = leverage
    for step in range(12):
        weighted = columns.T * weights
        coefficients = np.linalg.lstsq(weighted @ columns, weighted @ target, rcond=1e-12)[0]
        sizes = np.abs(target - columns @ coefficients)
        scale = max(float(np.median(sizes)) / _QUARTILE, 0.02)
        weights = leverage * (1 / np.maximum(sizes, 0.3 * scale) if step < 8 else _cauchy(sizes, scale))
    return coefficients, scale


def _cauchy(residuals: Array, scale: float) -> Array:
    return 1 / (1 + (residuals / (2 * scale)) ** 2)


def _robust_means(residuals: Array, codes: Array, scale: float) -> Array:
    """That of each row's category. If two of its rows disagree, it follows the one that is more like other firms."""
    means = np.zeros(len(residuals))
    for _ in range(3):
        weights = _cauchy(residuals - means, scale)
        means = (np.bincount(codes, weights * residuals) / (np.bincount(codes, weights) + 1e-300))[codes]
    return means


@dataclass(frozen=True)
class _Neighbours:
    """Of the other firms' rows that are nearest each suspect: the `median` residual, and the residuals' `spread`.

    `offsets` are the suspect's log inputs less their mean, and `excess` the most by which one exceeds all of theirs.
    """

    median: Array
    spread: Array
    offsets: Array
    excess: Array

    @classmethod
    def of(cls, suspects: Array, candidates: Array, logs: Array, residuals: Array, firms: Array) -> _Neighbours:
        units = logs[candidates].std(axis=0) + 1e-9
        count = min(_NEIGHBOURS, max(len(candidates) // 3, 5))
        nearest = candidates[KDTree(logs[candidates] / units).query(logs[suspects] / units, range(1, count + 1))[1]]
        own = firms[nearest] == firms[suspects, None]
        # A firm with very many rows is compared with itself.
        own &= 2 * own.sum(axis=1, keepdims=True) < count
        middle = (count - 1 - own.sum(axis=1, keepdims=True)) // 2

        def median_of(values: Array) -> Array:
            return np.take_along_axis(np.sort(np.where(own, np.inf, values), axis=1), middle, axis=1)

        median = median_of(residuals[nearest])
        spread = median_of(np.abs(residuals[nearest] - median)) / _QUARTILE
        gaps = logs[suspects, None] - logs[nearest]
        others = ~own[:, :, None]
        excess = np.min(gaps, axis=1, where=others, initial=np.inf).max(axis=1)
        return cls(median[:, 0], spread[:, 0], np.mean(gaps, axis=1, where=others), excess)
