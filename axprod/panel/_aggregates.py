"""An industry's productivity, and where its level and its growth come from.

Every part is a function of sums over firms, so leaving out one firm at a time gives its standard error at once.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from .._arrays import Array
from .._data.columns import as_frame, factorize, first_rows, plain
from .._errors import DataWarning, InputError, warn
from .._options import number
from ._columns import Periods, keys_of, values_of

_LEVELS = ["aggregate", "mean", "covariance"]
_CHANGES = ["total", "survivors", "entrants", "exiters", "survivors_mean", "survivors_covariance"]


@dataclass(frozen=True)
class _Period:
    """The positions of its usable rows, and what each adds to the sums of 1, weight, productivity and their product."""

    rows: Array
    terms: Array


def _periods(frame: pd.DataFrame, productivity: Any, weights: Any, periods: Periods) -> list[_Period]:
    if isinstance(productivity, pd.Series) and frame.index.is_unique and productivity.index.isin(frame.index).all():
        # A fit has no answer for the rows that it dropped.
        productivity = productivity.reindex(frame.index) if productivity.index.is_unique else productivity
    values = values_of(frame, productivity, "productivity")
    mass = values_of(frame, weights, "weights")
    if (mass < 0).any():
        raise InputError(
            f"The weights are negative in {first_rows(frame.index, mass < 0)}. Use a measure of size that cannot be, "
            "such as employment or sales, or drop those rows."
        )
    known = ~np.isnan(values + mass)
    if not known.all():
        warn(
            f"{np.sum(~known):,} of {len(known):,} rows have no productivity or weight, and count as absent.",
            DataWarning,
        )
    codes = periods.codes
    labels = list(periods.labels)
    terms = np.column_stack([np.ones(len(mass)), mass, values, mass * values])
    order = np.argsort(codes, kind="stable")
    members = np.split(order[known[order]], np.cumsum(np.bincount(codes, known).astype(int))[:-1])
    if not labels or (empty := [label for label, rows in zip(labels, members, strict=True) if not mass[rows].any()]):
        where = f"in the period {empty[0]}" if labels else "at all"
        raise InputError(f"No row has both productivity and a positive weight {where}. Drop it, or check the columns.")
    return [_Period(rows, terms[rows]) for rows in members]


def _levels(sums: Array) -> Array:
    count, weight, total, product = sums.T
    return np.stack([product / weight, total / count, product / weight - total / count], axis=-1)


def _changes(sums: Array) -> Array:
    """From the sums of survivors before and after, of exiters and of entrants."""
    before, after, gone, new = np.split(sums, 4, axis=-1)
    first = _levels(before + gone)[..., 0]
    last = _levels(after + new)[..., 0]
    before = _levels(before)
    after = _levels(after)
    survivors, mean, covariance = (after - before).T
    return np.stack([last - first, survivors, last - after[..., 0], before[..., 0] - first, mean, covariance], axis=-1)


def _table(
    parts: Callable[[Array], Array], firms: list[Array], index: pd.Index, names: list[str], alpha: Any
) -> pd.DataFrame:
    """`firms` has, for each period, a row of terms for each firm."""
    with np.errstate(divide="ignore", invalid="ignore"):
        estimates = np.array([parts(terms.sum(axis=0)) for terms in firms])
        if alpha is None:
            return pd.DataFrame(estimates, index, names)
        se = np.array([np.sqrt((len(terms) - 1) * parts(terms.sum(axis=0) - terms).var(axis=0)) for terms in firms])
        se = np.where(np.isnan(se), np.inf, se)
        half_width = se * stdtrit(
            [[max(len(terms) - 1, 1)] for terms in firms], 1 - number("alpha", alpha, high=1.0) / 2
        )
    columns = {"estimate": estimates, "se": se, "lower": estimates - half_width, "upper": estimates + half_width}
    return pd.DataFrame({k: v.ravel() for k, v in columns.items()}, pd.MultiIndex.from_product([index, names]))


def olley_pakes(
    data: Any,
    productivity: Any,
    weights: Any,
    time: Any = "year",
    alpha: float | None = None,
    *,
    firm: Any = "firm",
    period: Any = None,
) -> pd.DataFrame:
    """Aggregate productivity in each period, split as by Olley and Pakes (1996).

    Parameters
    ----------
    data : DataFrame
    productivity : str, Series or array
        Usually in logs, as in ``np.log(result.tfp(period_effects=True))``, so that changes are growth rates.
    weights : str, Series or array
        Each row's size, such as its output or employment. Shares of it are taken within each period.
    time : str or array
        The period of each row.
    alpha : float, optional
        Asks for intervals, at confidence level 1 - `alpha`. They come from a jackknife over firms, and take each
        firm's productivity as given.
    firm, period : optional
        The firm of each row, if the data have one, shows how long a period is; or `period` says so, as for `prodfun`.
        Dates within one period, such as different ends of a year, are then taken together.

    Returns
    -------
    DataFrame
        A row per period: the weighted mean, `aggregate`, is the plain `mean` plus the `covariance` of size and
        productivity. With `alpha`, a row for each period and part, and the columns `estimate`, `se`, `lower`, `upper`.

    Examples
    --------
    >>> two = {"year": [2000, 2000], "omega": [1.0, 2.0], "sales": [25, 75]}
    >>> axprod.panel.olley_pakes(two, "omega", "sales").loc[2000].tolist()
    [1.75, 1.5, 0.25]
    """
    frame = as_frame(data)
    periods = Periods.of(frame, time, firm, period)
    terms = [rows.terms for rows in _periods(frame, productivity, weights, periods)]
    return _table(_levels, terms, periods.labels, _LEVELS, alpha)


@overload
def aggregate_productivity(
    data: Any,
    productivity: Any,
    weights: Any,
    time: Any = "year",
    alpha: None = None,
    *,
    firm: Any = "firm",
    period: Any = None,
) -> pd.Series: ...
@overload
def aggregate_productivity(
    data: Any, productivity: Any, weights: Any, time: Any, alpha: float, *, firm: Any = "firm", period: Any = None
) -> pd.DataFrame: ...
@overload
def aggregate_productivity(
    data: Any,
    productivity: Any,
    weights: Any,
    time: Any = "year",
    *,
    alpha: float,
    firm: Any = "firm",
    period: Any = None,
) -> pd.DataFrame: ...
def aggregate_productivity(
    data: Any,
    productivity: Any,
    weights: Any,
    time: Any = "year",
    alpha: float | None = None,
    *,
    firm: Any = "firm",
    period: Any = None,
) -> pd.Series | pd.DataFrame:
    """The weighted mean of productivity in each period. The parameters are those of `olley_pakes`.

    Returns
    -------
    Series
        Or with `alpha` the columns `estimate`, `se`, `lower` and `upper`.

    Examples
    --------
    >>> len(axprod.panel.aggregate_productivity(firms, result.tfp(), "L"))
    11
    """
    table = olley_pakes(data, productivity, weights, time, alpha, firm=firm, period=period)
    return table["aggregate"] if alpha is None else table.xs("aggregate", level=-1)


def melitz_polanec(
    data: Any,
    productivity: Any,
    weights: Any,
    firm: Any = "firm",
    time: Any = "year",
    base: Any = None,
    alpha: float | None = None,
    *,
    period: Any = None,
) -> pd.DataFrame:
    """The change in aggregate productivity, split as by Melitz and Polanec (2015).

    Survivors are the firms present in both periods. A firm that only misses a year counts as leaving and entering.

    Parameters
    ----------
    data, productivity, weights, time, alpha, period
        As for `olley_pakes`.
    firm : str or array
        The firm of each row.
    base : label, optional
        The period against which each later one is measured. By default each is measured against the one before.

    Returns
    -------
    DataFrame
        A row per later period. `total` is the sum of `survivors`, `entrants` and `exiters`, and `survivors` that of
        `survivors_mean` and `survivors_covariance`. With `alpha`, as for `olley_pakes`.

    Examples
    --------
    >>> three = {"firm": ["a", "b", "a", "c"], "year": [1, 1, 2, 2], "omega": [1.0, 0.0, 1.5, 2.5], "L": [1, 1, 1, 1]}
    >>> axprod.panel.melitz_polanec(three, "omega", "L").loc[2].tolist()
    [1.5, 0.5, 0.5, 0.5, 0.5, 0.0]
    """
    frame = as_frame(data)
    codes = factorize(keys_of(frame, firm, "firm"))[0]
    calendar = Periods.of(frame, time, firm, period)
    if (twice := calendar.timeline.repeated()).any():
        raise InputError(f"A firm and period are repeated in {first_rows(frame.index, twice)}. See plants_to_firms.")
    periods = _periods(frame, productivity, weights, calendar)
    if calendar.merged:
        periods = _latest(periods, codes, calendar.timeline.positions)
    labels = [plain(label) for label in calendar.labels]
    first = 0 if base is None else calendar.position(base)
    pairs = calendar.predecessors(given=period is not None and base is None)
    pairs = {later: earlier if base is None else first for later, earlier in pairs.items() if later > first}
    if not pairs:
        raise InputError(
            f"There is no period after {labels[first]!r} to measure a change to. "
            "Choose an earlier base, or check period=."
        )
    firms = []
    for later, earlier in pairs.items():
        before = periods[earlier]
        after = periods[later]
        _, old, new = np.intersect1d(codes[before.rows], codes[after.rows], True, True)
        if not (before.terms[old, 1].any() and after.terms[new, 1].any()):
            raise InputError(
                f"No firm with weight survives from {labels[earlier]!r} into {labels[later]!r}. Check that firm= "
                "follows a firm, and that time= is the period; period= gives its length."
            )
        survivors = np.pad(np.hstack([before.terms[old], after.terms[new]]), [(0, 0), (0, 8)])
        exiters = np.pad(np.delete(before.terms, old, axis=0), [(0, 0), (8, 4)])
        firms.append(np.vstack([survivors, exiters, np.pad(np.delete(after.terms, new, axis=0), [(0, 0), (12, 0)])]))
    return _table(_changes, firms, calendar.labels[list(pairs)], _CHANGES, alpha)


def _latest(periods: list[_Period], firms: Array, times: Array) -> list[_Period]:
    """A firm that moves the end of its year can report twice in one. Its later row counts."""
    found = []
    for period in periods:
        order = np.argsort(-times[period.rows], kind="stable")
        kept = order[np.unique(firms[period.rows[order]], return_index=True)[1]]
        found.append(_Period(period.rows[kept], period.terms[kept]))
    if lost := sum(len(before.rows) - len(after.rows) for before, after in zip(periods, found, strict=True)):
        warn(f"{lost:,} rows are followed by another of their firm in the same period, and stay out.", DataWarning)
    return found
