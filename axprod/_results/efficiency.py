"""Technical efficiency of the rows, with the doubts that go with it."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import erfcx

from .._economics.efficiency import skewness, split_residuals
from .._errors import DataWarning, IdentificationWarning, InputError, warn
from .intervals import COLUMNS
from .state import State

_FEWEST_ROWS = 20


def efficiency_table(state: State, alpha: float) -> pd.DataFrame:
    y = state.data.y
    fitted = state.fitted
    sample = state.sample
    positive = (y > 0) & (fitted > 0)
    known = positive & ~sample.singletons
    if known.sum() < _FEWEST_ROWS:
        raise InputError(f"Efficiency needs {_FEWEST_ROWS} rows with positive output, but there are {known.sum()}.")
    if not known.all():
        reason = "output or its fit is not positive" + ", or the row is a singleton" * bool((positive > known).any())
        warn(f"{np.sum(~known):,} of {len(y):,} rows give NaN: {reason}.", DataWarning)
    groups = np.arange(len(y)) if sample.groups is None else sample.groups
    rows = np.log(y[known] / fitted[known]), np.log(fitted[known]), sample.weights[known], groups[known]
    skew, error = skewness(*rows)
    table = pd.DataFrame(np.nan, state.data.index, COLUMNS)
    if skew >= 0:
        warn(
            f"The log residuals are skewed the wrong way ({skew:+.2f}), so they show no inefficiency, and every row "
            "gets 1. That does not show that firms are efficient: use tfp() to compare them.",
            IdentificationWarning,
        )
        table.iloc[known] = [1.0, np.inf, 0.0, 1.0]
        table.attrs = {"scale": 0.0, "scale_se": np.inf, "noise": float(rows[0].std()), "mean": 1.0, "mean_se": np.inf}
        return table
    if skew > -1.645 * error:
        warn(
            f"The log residuals are not clearly skewed to the left ({skew:.2f}, with a standard error of {error:.2f}), "
            "so the split into inefficiency and noise is a guess. The ranking of rows still holds.",
            IdentificationWarning,
        )
    found = split_residuals(*rows)
    ends = found.quantile(alpha / 2), found.quantile(1 - alpha / 2)
    table.iloc[known] = np.column_stack([found.expected(), found.spread(), *ends])
    mean = float(erfcx(found.scale / np.sqrt(2)))
    table.attrs = {
        "scale": found.scale,
        "scale_se": found.scale_se,
        "noise": float(np.median(found.noise)),
        "mean": mean,
        "mean_se": float(np.sqrt(2 / np.pi) - found.scale * mean) * found.scale_se,
    }
    return table
