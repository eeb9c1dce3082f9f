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
from .._errors import DataWarning, InputError, suggestion, warn
from .._frames.arguments import number
from .._frames.columns import as_frame, factorize, first_rows, plain
from ._columns import keys_of, values_of

_LEVELS = ["aggregate", "mean", "covariance"]
_CHANGES = ["total", "survivors", "entrants", "exiters", "survivors_mean", "survivors_covariance"]


@dataclass(frozen=True)
class _Period:
    """The positions of its usable rows, and what each adds to the sums of 1, weight, productivity and their product."""

    rows: Array
    terms: Array


def _periods(frame: pd.DataFrame, productivity: Any, weights: Any, time: Any) -> tuple[pd.Index, list[_Period]]:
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
    periods = keys_of(frame, time, "time")
    known = ~np.isnan(values + mass)
    if not known.all():
        warn(
            f"{np.sum(~known):,} of {len(known):,} rows have no productivity or weight, and count as absent.",
            DataWarning,
        )
    codes, labels = factorize(periods)
    terms = np.column_stack([np.ones(len(mass)), mass, values, mass * values])
    order = np.argsort(codes, kind="stable")
    members = np.split(order[known[order]], np.cumsum(np.bincount(codes, known).astype(int))[:-1])
    if not labels or (empty := [label for label, rows in zip(labels, members, strict=True) if not mass[rows].any()]):
        where = f"in the period {empty[0]}" if labels else "at all"
        raise InputError(f"No row has both productivity and a positive weight {where}. Drop it, or check the columns.")
    return pd.Index(labels, name=periods.name), [_Period(rows, terms[rows]) for rows in members]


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
        reach = se * stdtrit([[max(len(terms) - 1, 1)] for terms in firms], 1 - number("alpha", alpha, high=1.0) / 2)
    columns = {"estimate": estimates, "se": se, "lower": estimates - reach, "upper": estimates + reach}
    return pd.DataFrame({k: v.ravel() for k, v in columns.items()}, pd.MultiIndex.from_product([index, names]))


def olley_pakes(
    data: Any, productivity: Any, weights: Any, time: Any = "year", alpha: float | None = None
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
    index, periods = _periods(as_frame(data), productivity, weights, time)
    return _table(_levels, [period.terms for period in periods], index, _LEVELS, alpha)


@overload
def aggregate_productivity(
    data: Any, productivity: Any, weights: Any, time: Any = "year", alpha: None = None
) -> pd.Series: ...
@overload
def aggregate_productivity(data: Any, productivity: Any, weights: Any, time: Any, alpha: float) -> pd.DataFrame: ...
@overload
def aggregate_productivity(
    data: Any, productivity: Any, weights: Any, time: Any = "year", *, alpha: float
) -> pd.DataFrame: ...
def aggregate_productivity(
    data: Any, productivity: Any, weights: Any, time: Any = "year", alpha: float | None = None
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
    table = olley_pakes(data, productivity, weights, time, alpha)
    return table["aggregate"] if alpha is None else table.xs("aggregate", level=-1)


def melitz_polanec(
    data: Any,
    productivity: Any,
    weights: Any,
    firm: Any = "firm",
    time: Any = "year",
    base: Any = None,
    alpha: float | None = None,
) -> pd.DataFrame:
    """The change in aggregate productivity, split as by Melitz and Polanec (2015).

    Survivors are the firms present in both periods. A firm that only misses a year counts as leaving and entering.

    Parameters
    ----------
    data, productivity, weights, time, alpha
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
    index, periods = _periods(frame, productivity, weights, time)
    names = keys_of(frame, firm, "firm")
    if (twice := pd.concat([names, keys_of(frame, time, "time")], axis=1).duplicated().to_numpy()).any():
        raise InputError(f"A firm and period are repeated in {first_rows(frame.index, twice)}. See plants_to_firms.")
    labels = [plain(label) for label in index]
    codes = factorize(names)[0]
    if base is not None and plain(base) not in labels:
        raise InputError(f"The base period {base!r} is not in the data. {suggestion(None, labels)}")
    first = 0 if base is None else labels.index(plain(base))
    firms = []
    if first == len(labels) - 1:
        raise InputError(f"There is no period after {labels[first]!r} to measure a change to. Choose an earlier base.")
    for later in range(first + 1, len(labels)):
        before = periods[later - 1 if base is None else first]
        after = periods[later]
        _, old, new = np.intersect1d(codes[before.rows], codes[after.rows], True, True)
        if not (before.terms[old, 1].any() and after.terms[new, 1].any()):
            raise InputError(f"No firm with weight survives into {labels[later]!r}. Check that firm= follows a firm.")
        survivors = np.pad(np.hstack([before.terms[old], after.terms[new]]), [(0, 0), (0, 8)])
        exiters = np.pad(np.delete(before.terms, old, axis=0), [(0, 0), (8, 4)])
        firms.append(np.vstack([survivors, exiters, np.pad(np.delete(after.terms, new, axis=0), [(0, 0), (12, 0)])]))
    return _table(_changes, firms, index[first + 1 :], _CHANGES, alpha)
