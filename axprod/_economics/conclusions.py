"""Single numbers about productivity, by which fits under different assumptions are compared."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._arrays import Array
from .._fit.state import State
from .growth import growth, pairs_of
from .productivity import tfp


def _mean(values: Array, weights: Array) -> float:
    known = np.isfinite(values)
    return float(np.average(values[known], weights=weights[known]))


def _log_tfp(state: State) -> Array:
    """Net of the controls, and so of period effects. It is NaN where output is not positive."""
    values = tfp(state, None, False).to_numpy()
    return np.log(np.where(values > 0, values, np.nan))


def mean_growth(state: State) -> float:
    """The mean change in a firm's log productivity from one period to the next, without its gains from scale."""
    parts = growth(state, None)
    return _mean((parts.total - parts.scale).to_numpy(), state.data.weights[pairs_of(state)[0]])


def dispersion(state: State) -> float:
    """The standard deviation of log productivity."""
    logs, weights = _log_tfp(state), state.data.weights
    return _mean((logs - _mean(logs, weights)) ** 2, weights) ** 0.5


def rank_correlation(state: State, other: State) -> float:
    """Spearman's, of productivity. Rows are matched by their values, since labels may repeat and fits may drop rows."""

    def by_row(fit: State) -> pd.Series:
        data = fit.data
        keys = [data.y, *data.x.T] if data.time is None else [data.time, data.y, *data.x.T]
        logs = pd.Series(_log_tfp(fit), pd.MultiIndex.from_arrays(keys))
        return logs[~logs.index.duplicated()]

    return float(by_row(state).corr(by_row(other), "spearman"))
