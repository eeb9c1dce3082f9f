"""From plant records to a firm panel, and its trends."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._data.columns import as_frame, column_or_values, factorize, numbers, plain
from .._data.lags import lagged
from .._data.periods import Timeline, check_unrepeated, checked_period, spaced_times
from .._errors import DataWarning, InputError, warn
from .._options import whole
from ._columns import Periods, keys_of, matrix_of, names_of, values_of

QUARTILES = ["0-25", "25-50", "50-75", "75-100"]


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


def deflate(data: Any, columns: Any, deflator: Any, base: Any, time: Any = "year", by: Any = None) -> pd.DataFrame:
    """A copy of the data with some columns in the prices of a base period.

    Parameters
    ----------
    data : DataFrame
    columns : str or list of str
        The nominal columns.
    deflator : Series, dict, DataFrame or str
        The price index by period, or a column that holds it. A period without one is an error. With `by`, its keys
        are the group and then the period; a DataFrame has a row for each period and a column for each group.
    base : label
        The period whose prices are used.
    time : str or array
        The period of each row.
    by : str or list of str, optional
        The columns, such as industry or country, whose groups have prices of their own.

    Examples
    --------
    >>> sales = {"year": [2000, 2001], "va": [100.0, 110.0]}
    >>> axprod.panel.deflate(sales, "va", {2000: 80, 2001: 100}, base=2000).va.tolist()
    [100.0, 88.0]
    """
    frame = as_frame(data)
    groups = [] if by is None else by if isinstance(by, list | tuple) and len(by) < 10 else [by]
    keys = pd.MultiIndex.from_arrays([*(keys_of(frame, item, "by") for item in groups), keys_of(frame, time, "time")])
    if isinstance(deflator, str):
        deflator = pd.Series(values_of(frame, deflator, "deflator"), keys)
    elif isinstance(deflator, pd.DataFrame) and groups:
        deflator = {(*_key(group), period): price for group in deflator for period, price in deflator[group].items()}
    prices = _prices(deflator, keys.nlevels)
    codes, distinct = keys.factorize()
    own = [_key(key) for key in distinct]
    bases = [(*key[:-1], plain(base)) for key in own]
    if lacking := [key for key in dict.fromkeys(own + bases) if not 0 < prices.get(key, 0) < np.inf]:
        listed = [key if groups else key[0] for key in lacking[:10]]
        raise InputError(f"There is no positive deflator for {listed}. Add those periods, or drop their rows.")
    then, now = (np.array([prices[key] for key in wanted])[codes, None] for wanted in (bases, own))
    real = matrix_of(frame, columns, "columns") * then / now
    return frame.assign(**dict(zip(names_of(columns, "columns"), real.T, strict=True)))


def _key(key: Any) -> tuple[Any, ...]:
    return tuple(map(plain, key if isinstance(key, tuple) else [key]))


def _prices(deflator: Any, parts: int) -> dict[tuple[Any, ...], float]:
    """By any groups and then the period, which are so many `parts` of a key."""
    if not isinstance(deflator, Mapping | pd.Series):
        raise InputError(
            "deflator must be a Series or dict of prices by period, or the name of a column. See also by=."
        )
    given = pd.Series(deflator)
    given = pd.Series(numbers(given, "deflator"), given.index).dropna()
    given = given[~pd.DataFrame({"key": given.index.factorize()[0], "price": given.array}).duplicated().to_numpy()]
    if given.index.nlevels != parts:
        raise InputError(
            f"The deflator's keys have {given.index.nlevels} part(s), but by= and the period have {parts}. For prices "
            "by industry, give keys such as ('steel', 2001) and pass by='industry'."
        )
    if given.index.has_duplicates:
        twice = ", ".join(map(str, _key(given.index[given.index.duplicated()][0])))
        raise InputError(
            f"The deflator has several values for {twice}. Give one or, if prices differ by industry or country, name "
            "that column with by=."
        )
    return {_key(key): price for key, price in given.items()}


def lag(
    data: Any, column: Any, periods: int = 1, firm: Any = "firm", time: Any = "year", period: Any = None
) -> pd.Series:
    """A column as it was in the same firm some periods earlier. It is what ``lag(K, 2)`` is in a formula.

    Parameters
    ----------
    data : DataFrame
    column, firm, time : str or array
    periods : int
        How many periods back.
    period : float or str, optional
        The length of one, as for `prodfun`.

    Returns
    -------
    Series
        Missing where the firm has no row then.

    Examples
    --------
    >>> gap = {"firm": ["a", "a", "a", "b"], "year": [2002, 2001, 2004, 2003], "K": [2, 1, 4, 9]}
    >>> axprod.panel.lag(gap, "K").tolist()
    [1.0, nan, nan, nan]
    """
    frame = as_frame(data)
    count = whole("periods", periods, 1, _limits.LAG)
    period = checked_period(period)
    values = column_or_values(frame, column, "column")
    firms = factorize(keys_of(frame, firm, "firm"))[0]
    timeline = Timeline.of(spaced_times(keys_of(frame, time, "time"), period), firms, period)
    check_unrepeated(timeline, frame.index)
    if message := timeline.spacing_warning():
        warn(message, DataWarning)
    name = None if values.name is None else f"lag({values.name}{f', {count}' if count > 1 else ''})"
    return lagged(values, timeline, np.arange(len(frame)), count).set_axis(frame.index).rename(name)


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


def quartile_trends(
    data: Any, columns: Any, by: Any, time: Any = "year", base: Any = None, *, firm: Any = "firm", period: Any = None
) -> pd.DataFrame:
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
    firm, period : optional
        As for `olley_pakes`.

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
    periods = Periods.of(frame, time, firm, period)
    codes = periods.codes
    labels = periods.labels
    first = 0 if base is None and len(labels) else periods.position(base)
    if count := int((values.isna().any(axis=1) | size.isna()).sum()):
        warn(
            f"{count:,} of {len(size):,} rows have a missing value, and stay out of that variable's means.", DataWarning
        )
    ranks = (size.groupby(codes).rank() - 0.5) / size.groupby(codes).transform("count")
    means = values.groupby([codes, np.floor(4 * ranks)]).mean()
    grid = pd.MultiIndex.from_product([range(len(labels)), np.arange(4.0)])
    cube = means.reindex(grid).to_numpy().reshape(len(labels), 4, len(names)).transpose(0, 2, 1)
    start = cube[first]
    change = 100 * (cube / np.where(start > 0, start, np.nan) - 1).reshape(len(labels), -1)
    if np.isnan(change).any():
        warn(
            f"{np.isnan(change).sum():,} changes are NaN: a quartile is empty, or its base is not positive.",
            DataWarning,
        )
    header = pd.MultiIndex.from_product([names, QUARTILES], names=["variable", "quartile"])
    return pd.DataFrame(change, labels, header)
