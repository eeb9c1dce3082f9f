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
    >>> fit = axprod.prodfun("frontier ~ land + L", rows, time="year", augmenting="L").fit()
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
    """A draw's coefficients, given that any rate that is not identified stays at zero, as it does in the fit."""
    if not state.settings.augmenting:
        return coefficients
    identified = np.array(state.tuning["identified rates"], bool)
    held = rate_rows(state)[list(state.settings.augmenting)][~identified]
    root = state.local.root
    return coefficients - root @ np.linalg.pinv(held @ root) @ held @ coefficients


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
