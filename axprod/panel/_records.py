"""From plant records to a firm panel, and its trends."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataWarning, InputError, suggestion, warn
from .._frames.columns import as_frame, factorize, numbers, plain
from ._columns import keys_of, matrix_of, names_of, values_of

_QUARTILES = ["0-25", "25-50", "50-75", "75-100"]


def amount_produced(
    data: Any,
    shipments: Any = "shipments",
    inventory_start: Any = "inventory_start",
    inventory_end: Any = "inventory_end",
) -> pd.Series:
    """Shipments plus the growth of inventories of finished goods and work in progress.

    Examples
    --------
    >>> axprod.panel.amount_produced({"shipments": [100], "inventory_start": [10], "inventory_end": [15]}).tolist()
    [105.0]
    """
    frame = as_frame(data)
    growth = values_of(frame, inventory_end, "inventory_end") - values_of(frame, inventory_start, "inventory_start")
    return pd.Series(values_of(frame, shipments, "shipments") + growth, frame.index, name="produced")


def value_added(
    data: Any,
    shipments: Any = "shipments",
    inventory_start: Any = "inventory_start",
    inventory_end: Any = "inventory_end",
    intermediate_cost: Any = "intermediate_cost",
) -> pd.Series:
    """The amount produced less the cost of materials, fuel and power. It is missing where any part is.

    Examples
    --------
    >>> plant = {"shipments": [100], "inventory_start": [10], "inventory_end": [15], "intermediate_cost": [60]}
    >>> axprod.panel.value_added(plant).tolist()
    [45.0]
    """
    produced = amount_produced(data, shipments, inventory_start, inventory_end)
    return (produced - values_of(as_frame(data), intermediate_cost, "intermediate_cost")).rename("va")


def deflate(data: Any, columns: Any, deflator: Any, base: Any, time: Any = "year") -> pd.DataFrame:
    """A copy of the data with some columns in the prices of a base period.

    Parameters
    ----------
    data : DataFrame
    columns : str or list of str
        The nominal columns.
    deflator : Series, dict or str
        The price index by period, or a column that holds it. A period without one is an error.
    base : label
        The period whose prices are used.
    time : str or array
        The period of each row.

    Examples
    --------
    >>> sales = {"year": [2000, 2001], "va": [100.0, 110.0]}
    >>> axprod.panel.deflate(sales, "va", {2000: 80, 2001: 100}, base=2000).va.tolist()
    [100.0, 88.0]
    """
    frame = as_frame(data)
    periods = keys_of(frame, time, "time")
    if isinstance(deflator, str):
        deflator = pd.Series(values_of(frame, deflator, "deflator"), periods)
    if not isinstance(deflator, Mapping | pd.Series):
        raise InputError("deflator must be a Series or dict of prices by period, or the name of a column.")
    given = pd.Series(deflator)
    pairs = pd.DataFrame({"period": given.index, "price": numbers(given, "deflator")}).dropna().drop_duplicates()
    if pairs.period.duplicated().any():
        raise InputError(
            f"The deflator has several values for {pairs.period[pairs.period.duplicated()].iloc[0]}. Give one."
        )
    prices = dict(zip(map(plain, pairs.period), pairs.price, strict=True))
    codes, distinct = factorize(periods)
    wanted = [plain(period) for period in [*distinct, base]]
    if lacking := list(dict.fromkeys(period for period in wanted if not 0 < prices.get(period, 0) < np.inf)):
        raise InputError(f"There is no positive deflator for {lacking[:10]}. Add those periods, or drop their rows.")
    index = np.array([prices[period] for period in wanted])
    real = matrix_of(frame, columns, "columns") * index[-1] / index[codes][:, None]
    return frame.assign(**dict(zip(names_of(columns, "columns"), real.T, strict=True)))


def plants_to_firms(data: Any, columns: Any, firm: str = "firm", time: str = "year") -> pd.DataFrame:
    """Sum plants into one row for each firm and period.

    Parameters
    ----------
    data : DataFrame
    columns : str or list of str
        What to sum. A sum is missing, with a warning, if any plant's value is.
    firm, time : str
        The columns that identify the owner and the period.

    Returns
    -------
    DataFrame
        `firm`, `time`, the sums, and the number of `plants`.

    Examples
    --------
    >>> plants = {"firm": ["a", "a", "b"], "year": [2000] * 3, "L": [1, 2, 5]}
    >>> axprod.panel.plants_to_firms(plants, "L").L.tolist()
    [3.0, 5.0]
    """
    frame = as_frame(data)
    names = names_of(columns, "columns")
    if len({*names, *names_of([firm, time], "firm and time"), "plants"}) < len(names) + 3:
        raise InputError(
            f"The answer has columns {firm!r}, {time!r} and 'plants' of its own. Leave them out of columns."
        )
    keys = [keys_of(frame, firm, "firm").rename(firm), keys_of(frame, time, "time").rename(time)]
    values = pd.DataFrame(matrix_of(frame, names, "columns"), columns=names)
    grouped = values.groupby(keys, observed=True)
    incomplete = values.isna().groupby(keys, observed=True).any()
    if count := int(incomplete.any(axis=1).sum()):
        warn(f"{count:,} firm-periods have a plant with a missing value, so that sum is missing too.", DataWarning)
    return grouped.sum().mask(incomplete).assign(plants=grouped.size()).reset_index()


def quartile_trends(data: Any, columns: Any, by: Any, time: Any = "year", base: Any = None) -> pd.DataFrame:
    """The percentage change, against a base period, of each quartile's mean.

    Parameters
    ----------
    data : DataFrame
    columns : str or list of str
        The variables to follow. Missing values stay out of a mean, and are counted in a warning.
    by : str or array
        The measure of size. Quartiles are formed anew in each period, and tied firms share one.
    time : str or array
        The period of each row.
    base : label, optional
        The default is the first period.

    Returns
    -------
    DataFrame
        A row per period, and a column for each variable and quartile, from "0-25" to "75-100".

    Examples
    --------
    >>> trends = axprod.panel.quartile_trends(firms, ["L", "K"], by="produced")
    >>> float(trends.loc[1997, ("K", "75-100")])
    0.0
    """
    frame = as_frame(data)
    names = names_of(columns, "columns")
    values = pd.DataFrame(matrix_of(frame, names, "columns"), columns=names)
    size = pd.Series(values_of(frame, by, "by"))
    periods = keys_of(frame, time, "time")
    codes, distinct = factorize(periods)
    labels = [plain(period) for period in distinct]
    if not labels or (base is not None and plain(base) not in labels):
        raise InputError(f"The base period {base!r} is not in the data. {suggestion(None, labels)}")
    if count := int((values.isna().any(axis=1) | size.isna()).sum()):
        warn(
            f"{count:,} of {len(size):,} rows have a missing value, and stay out of that variable's means.", DataWarning
        )
    ranks = (size.groupby(codes).rank() - 0.5) / size.groupby(codes).transform("count")
    means = values.groupby([codes, np.floor(4 * ranks)]).mean()
    grid = pd.MultiIndex.from_product([range(len(labels)), np.arange(4.0)])
    cube = means.reindex(grid).to_numpy().reshape(len(labels), 4, len(names)).transpose(0, 2, 1)
    start = cube[0 if base is None else labels.index(plain(base))]
    change = 100 * (cube / np.where(start > 0, start, np.nan) - 1).reshape(len(labels), -1)
    if np.isnan(change).any():
        warn(
            f"{np.isnan(change).sum():,} changes are NaN: a quartile is empty, or its base is not positive.",
            DataWarning,
        )
    header = pd.MultiIndex.from_product([names, _QUARTILES], names=["variable", "quartile"])
    return pd.DataFrame(change, pd.Index(distinct, name=periods.name), header)
