"""Instruments and controls that are really functions of the inputs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._arrays import Array
from .._estimation.projection import Projection, standardised
from .._estimation.settings import Correction
from .._surface.polynomial import monomials, powers
from .formula import Formula
from .observations import Observations

_SAMPLED = 5000
_FEWEST_ROWS = 30
# A column is a function of others if they leave less than this share of its variance.
_LEFT = 1e-4


def _is_monotone(values: Array, other: Array) -> bool:
    """Whether the values never fall, or never rise, as the other column does."""
    ordered = values[np.argsort(other, kind="stable")]
    steps = np.diff(ordered)
    moves = np.count_nonzero(steps)
    # A dummy for a row or two at one end is monotone by chance.
    common = np.mean(ordered != ordered[0]) * np.mean(ordered != ordered[-1]) * len(values) > 5
    return bool(moves and common and ((steps >= 0).all() or (steps <= 0).all()))


def _is_function(values: Array, logs: Array) -> bool:
    """Whether the values are monotone in one column, or they or their logs are a quadratic in all of them."""
    if not logs.size:
        return False
    if any(_is_monotone(values, column) for column in logs.T):
        return True
    # A polynomial can reach a few far rows, which would then be most of the variance.
    low, high = np.quantile(values, [0.01, 0.99])
    usual = (values >= low) & (values <= high)
    values = values[usual]
    terms = monomials(standardised(logs[usual]), powers(logs.shape[1], 2))
    if len(values) < 3 * terms.shape[1]:
        return False
    targets = standardised(np.column_stack([values, np.log(values)] if values.min() > 0 else [values]))
    left = Projection(terms, np.ones(len(values))).residuals(targets).var(axis=0)
    return bool((left < _LEFT * targets.var(axis=0)).any())


def _rows(data: Observations) -> Array:
    rows = np.flatnonzero((data.x > 0).all(axis=1) & (data.y > 0))
    return rows[:: 1 + len(rows) // _SAMPLED]


def endogenous_instruments(data: Observations, correction: Correction, sources: list[str]) -> Iterator[str]:
    """`sources` are the instruments' names."""
    rows = _rows(data)
    if data.instruments is None or len(rows) < _FEWEST_ROWS:
        return
    logs = np.log(np.column_stack([data.x[rows], data.y[rows]]))
    ahead = np.delete(logs[:, :-1], correction.free + correction.flexible, axis=1)
    for name, values in zip(sources, data.instruments[rows].T, strict=True):
        known = ~np.isnan(values)
        if known.sum() < _FEWEST_ROWS:
            continue
        if _is_function(values[known], logs[known]) and not _is_function(values[known], ahead[known]):
            yield (
                f"The instrument {name!r} is a function of this period's output or free inputs, so it responds to the "
                "shock and biases the fit. Drop it, or use its lag."
            )


def controls_that_hold_inputs(formula: Formula, data: Observations) -> Iterator[str]:
    controls = formula.controls
    rows = _rows(data)
    logs = np.log(data.x[rows])
    for number, block in enumerate(controls.blocks):
        factors = [controls.factors[k] for k in block.factors]
        used = {name for factor in factors for name in factor.expression.variables}
        held = [name for name, item in zip(formula.names, formula.inputs, strict=True) if used & {*item.variables}]
        numeric = all(factor.levels is None for factor in factors) and len(rows) >= _FEWEST_ROWS
        columns = data.controls[rows][:, controls.owners == number].T if numeric else ()
        if held or any(_is_function(values, logs) for values in columns):
            yield (
                f"The control {controls.term_name(block)} is a function of {' and '.join(held) or 'the inputs'}. "
                "Elasticities, returns to scale and the axioms would leave its part out. Drop it: the fit lets "
                "elasticities vary with the inputs, and fit_by() lets them vary by group or period."
            )
