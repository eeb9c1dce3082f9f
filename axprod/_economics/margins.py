"""What each input adds at the margin, at some points and on average over groups of rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array, members
from .._data.columns import grouped_rows
from .._data.formula import Points
from .._errors import DataWarning, InputError, warn
from .._estimation.gmm.panel import Panel
from .._estimation.noise import mean_exp
from .._fit import intervals
from .._fit.points import as_table, factor_at, points_at, row_numbers, row_values, units_at
from .._fit.state import State
from .._inference.confidence import Errors
from .._options import flag
from .._surface import margins

_FEWEST_COMPARED = 10


def marginal_products(state: State, at: Any, productivity: bool) -> pd.DataFrame:
    if flag("productivity", productivity) and at is not None:
        raise InputError("productivity=True is for the rows of the fit. Leave out at=, or multiply by tfp(at).")
    points = points_at(state, at)
    factors = factor_at(state, points) * (_own_productivity(state) if productivity else 1.0)
    slopes = state.technology.surface.gradient(points.x) / units_at(state, points)
    reason = "output, or an input, is zero" if productivity else "an input is zero"
    table = as_table(points, slopes * factors[:, None], state.formula.exog_names, reason)
    table.attrs["productivity"] = "own" if productivity else "average"
    return table


def _own_productivity(state: State) -> Array:
    """The output that each row expected, over the fitted one."""
    if not state.traits.separates_noise:
        return state.data.y / np.where(state.fitted > 0, state.fitted, np.nan)
    omega, _, noise = state.productivity.T
    return np.exp(omega) * mean_exp(noise, state.sample.weights)


def elasticities_at(state: State, points: Points) -> Array:
    return margins.elasticities(state.technology.surface, points.x)


def mrts_at(state: State, points: Points, pair: tuple[int, int]) -> Array:
    return margins.mrts(state.technology.surface, points.x, pair, units_at(state, points))


def substitution_at(state: State, points: Points, pair: tuple[int, int]) -> Array:
    with np.errstate(divide="ignore"):
        return 1 / margins.rigidity(state.technology.surface, points.x, pair, state.arc)


def average_table(
    state: State, by: Any, weights: Any, errors: Errors, quiet: bool = False, band: float = 1.0
) -> pd.DataFrame:
    index = pd.Index([*state.formula.names, "scale"])
    if by is None and weights is None:
        assert state.covariance is not None
        found = state.covariance.average
    else:
        keys, groups = (None, np.zeros(state.counts.rows, int)) if by is None else groups_of(state, by)
        index = index if keys is None else intervals.product(keys, index).set_names([*keys.names, None])
        found = state.averages(weights_of(state, weights), groups)
    table = intervals.columns_of(intervals.average(state, found), errors, band)
    if (undefined := found.undefined) and not quiet:
        warn(
            f"{undefined:,} rows have no elasticity, as an input or fitted output is zero, and are left out.",
            DataWarning,
        )
    if empty := int(np.isnan(found.estimate[..., 0]).sum()):
        warn(f"{empty:,} groups have no row with both weight and an elasticity, and give NaN.", DataWarning)
    return pd.DataFrame(table, index, intervals.COLUMNS)


def weights_of(state: State, weights: Any) -> Array:
    """The user's weights for an average, times the sampling weights."""
    if weights is None:
        return state.sample.weights
    mass = state.sample.weights * row_numbers(state, weights, "weights")
    if not (mass >= 0).all() or not mass.any():
        raise InputError(
            f"weights must be zero or more in every row, and not all zero, but {np.sum(~(mass >= 0)):,} are "
            "negative or missing. Mend those, as in weights=data.sales.clip(lower=0).fillna(0)."
        )
    return mass


def average_estimates(state: State) -> pd.DataFrame:
    """`estimate` and `se`, which is NaN if the fit has no standard errors."""
    if state.covariance is not None:
        return average_table(state, None, None, state.errors(0.05), True)[["estimate", "se"]]
    return pd.DataFrame({"estimate": state.mean_elasticities, "se": np.nan}, [*state.formula.names, "scale"])


def groups_of(state: State, by: Any) -> tuple[pd.Index, Array]:
    return grouped_rows(by, lambda item: row_values(state, item, "by"))


def sub_samples(state: State, by: Any) -> Any:
    """Each row's group, numbered from zero, for a test that they share a technology."""
    keys, parts = groups_of(state, by)
    sample = state.sample
    if not 2 <= len(keys) <= _limits.SUB_SAMPLES:
        raise InputError(
            f"by gives {len(keys):,} sub-samples, but the test takes 2 to {_limits.SUB_SAMPLES}. Split the rows as in "
            "by=data.year > 2000."
        )
    if len(keys) * state.counts.rows > _limits.SUB_SAMPLE_ROWS:
        raise InputError(f"Rows times sub-samples are over the limit of {_limits.SUB_SAMPLE_ROWS:,}. Compare fewer.")
    if keys.to_frame().isna().any(axis=None):
        raise InputError("by is missing in some rows. Fill those in, or leave them out of the model with subset=.")
    counted = np.ones(state.counts.rows, bool)
    if state.traits.dynamic:
        panel = Panel.of(sample)
        counted = np.isin(np.arange(len(parts)), panel.rows[panel.now])
    for key, rows in zip(keys, members(parts), strict=True):
        rows = rows[counted[rows]]
        if (units := len(rows if sample.groups is None else np.unique(sample.groups[rows]))) < _FEWEST_COMPARED:
            raise InputError(
                f"The sub-sample {key!r} has {units} usable firms or rows, and needs {_FEWEST_COMPARED}. Merge it with "
                "another."
            )
    return parts
