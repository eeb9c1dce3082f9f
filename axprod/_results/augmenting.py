"""The rates at which inputs are augmented."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import UnavailableError
from .._inference.errors import Errors
from .._surface.terms import SmoothTerms
from .intervals import COLUMNS, errors_at
from .result import Result
from .state import State


def augmenting(self: Result, alpha: float = 0.05) -> pd.DataFrame:
    """Of a fit with `augmenting`: how fast each such input's effectiveness grows, in logs per period.

    Parameters
    ----------
    alpha : float
        One less the confidence level.

    Returns
    -------
    DataFrame
        `estimate`, `se`, `lower`, `upper` and `identified`, for each of those inputs. A rate that the data cannot tell
        from neutral change is held at zero, and its interval is open.

    Examples
    --------
    >>> rows = farms.assign(year=farms.farm % 10).eval("L = L * exp(-0.05 * year)")
    >>> fit = axprod.prodfun("frontier ~ land + L", rows, groups=False, time="year", augmenting="L").fit()
    >>> float(fit.augmenting().estimate["L"].round(2))
    0.05
    """
    state = self._state
    if not state.settings.augmenting:
        raise UnavailableError("augmenting() belongs to a fit with, say, augmenting='L' and time='year'.")
    return rates_table(state, errors_at(state, alpha))


def rate_rows(state: State) -> Array:
    """The change in each input's rate (a row), in terms of the local model's coefficients."""
    local = state.local
    rows = np.zeros((len(state.formula.inputs), len(local.shift)))
    if isinstance(terms := local.terms, SmoothTerms):
        rows[list(terms.augmented), terms.rates] = np.diag(terms.sds[terms.rates])
    return rows


def with_rates_held(state: State, coefficients: Array) -> Array:
    """A draw's coefficients, with any rate that is not identified back at zero, as it is in the fit.

    Its draws would move inputs far beyond the data. Its elasticity e is about constant, so what a rate r adds to log
    output, r e (t - t̄), is handed back to the level and the neutral trend. The surface's terms stay as they were drawn.
    """
    if not state.settings.augmenting:
        return coefficients
    local = state.local
    assert state.covariance is not None and isinstance(local.terms, SmoothTerms)
    unknown = ~np.array(state.tuning["identified rates"], bool)
    inputs = np.array(state.settings.augmenting)[unknown]
    rows = rate_rows(state)[inputs]
    rates = rows @ coefficients
    effects = slice(local.count, -1)
    held = np.where(rows.any(axis=0), 0.0, coefficients)
    # The trend's part is found by regressing the controls' effects on the rates.
    held[effects] -= local.root[effects] @ np.linalg.pinv(rows @ local.root) @ rates
    held[-1] -= rates @ state.covariance.average.estimate[inputs] * local.terms.mean_trend
    return held


def drawn_rates(state: State, coefficients: Array) -> Array | None:
    rates = state.technology.rates
    return None if rates is None else rates + rate_rows(state) @ coefficients


def rates_table(state: State, errors: Errors) -> pd.DataFrame:
    assert state.technology.rates is not None
    which = list(state.settings.augmenting)
    identified = np.array(state.tuning["identified rates"], bool)
    rates = state.technology.rates[which]
    rows = rate_rows(state)[which]
    se, reach = (np.where(identified, measure(rows), np.inf) for measure in (errors.se, errors.reach))
    columns = np.column_stack([rates, se, rates - reach, rates + reach])
    return pd.DataFrame(columns, [state.formula.names[k] for k in which], COLUMNS).assign(identified=identified)
