"""From plant records to a firm panel, its trends, and conventional measures of productivity.

Columns are given by name, or as one value per row. Answers keep the data's index, and the data are never changed.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ._arrays import Array
from ._economics.productivity import cobb_douglas
from ._errors import DataWarning, InputError, suggestion, warn
from ._estimation.sample import Sample
from ._frames.arguments import choice
from ._frames.checks import check_finite, check_loggable
from ._frames.columns import as_frame, column_or_values, factorize, first_rows, numbers, plain

__all__ = [
    "amount_produced",
    "cobb_douglas_tfp",
    "cost_share_tfp",
    "deflate",
    "dispersion",
    "plants_to_firms",
    "quartile_trends",
    "value_added",
]
_QUARTILES = ["0-25", "25-50", "50-75", "75-100"]


def _values(frame: pd.DataFrame, source: Any, option: str) -> Array:
    name = source if isinstance(source, str) else option
    values = numbers(column_or_values(frame, source, option), name)
    check_finite(values, repr(name), frame.index)
    return values


def _names(columns: Any, option: str) -> list[str]:
    names = list(columns) if pd.api.types.is_list_like(columns) else [columns]
    if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError(f"{option} must be one column name or a list of different ones.")
    return names


def _matrix(frame: pd.DataFrame, columns: Any, option: str) -> Array:
    return np.column_stack([_values(frame, name, option) for name in _names(columns, option)])


def _keys(frame: pd.DataFrame, source: Any, option: str) -> pd.Series:
    keys = column_or_values(frame, source, option)
    if keys.isna().any():
        raise InputError(
            f"The {option} is missing in {first_rows(frame.index, keys.isna().to_numpy())}. Fill or drop them."
        )
    return keys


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
    growth = _values(frame, inventory_end, "inventory_end") - _values(frame, inventory_start, "inventory_start")
    return pd.Series(_values(frame, shipments, "shipments") + growth, frame.index, name="produced")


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
    return (produced - _values(as_frame(data), intermediate_cost, "intermediate_cost")).rename("va")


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
    periods = _keys(frame, time, "time")
    if isinstance(deflator, str):
        deflator = pd.Series(_values(frame, deflator, "deflator"), periods)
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
    real = _matrix(frame, columns, "columns") * index[-1] / index[codes][:, None]
    return frame.assign(**dict(zip(_names(columns, "columns"), real.T, strict=True)))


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
    frame, names = as_frame(data), _names(columns, "columns")
    if len({*names, *_names([firm, time], "firm and time"), "plants"}) < len(names) + 3:
        raise InputError(
            f"The answer has columns {firm!r}, {time!r} and 'plants' of its own. Leave them out of columns."
        )
    keys = [_keys(frame, firm, "firm").rename(firm), _keys(frame, time, "time").rename(time)]
    values = pd.DataFrame(_matrix(frame, names, "columns"), columns=names)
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
    frame, names = as_frame(data), _names(columns, "columns")
    values, size = pd.DataFrame(_matrix(frame, names, "columns"), columns=names), pd.Series(_values(frame, by, "by"))
    periods = _keys(frame, time, "time")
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


def _relative_tfp(frame: pd.DataFrame, ratio: Array, usable: Array) -> pd.Series:
    return pd.Series(np.where(usable, ratio, np.nan) / np.median(ratio[usable]), frame.index, name="tfp")


def cost_share_tfp(data: Any, output: Any, inputs: Any, costs: Any, shares: str = "industry") -> pd.Series:
    """Productivity by growth accounting, relative to its median.

    Output is divided by the product of the inputs, each raised to its share of costs. Inputs are measured
    against their geometric means, or else shares that differ by firm would make the answer depend on units.

    Parameters
    ----------
    data : DataFrame
    output : str or array
    inputs, costs : list of str
        The inputs, and what each costs, in the same order.
    shares : {"industry", "firm"}
        Shares of the total costs of all rows, or of each row's own.

    Returns
    -------
    Series
        NaN, with a warning, in rows that a logarithm cannot take.

    Examples
    --------
    >>> tfp = axprod.panel.cost_share_tfp(firms, "va", ["L", "K"], ["labour_cost", "capital_cost"])
    >>> float(round(tfp.median(), 6))
    1.0
    """
    frame = as_frame(data)
    y, x, paid = _values(frame, output, "output"), _matrix(frame, inputs, "inputs"), _matrix(frame, costs, "costs")
    if paid.shape != x.shape:
        raise InputError(f"There are {x.shape[1]} inputs but {paid.shape[1]} costs. Give one cost for each input.")
    negative = (paid < 0).sum(axis=1) > 0
    if negative.any():
        raise InputError(f"A cost is negative in {first_rows(frame.index, negative)}. Correct or drop them.")
    costed = paid.sum(axis=1) > 0
    if choice("shares", shares, ("industry", "firm")) == "industry":
        if not costed.all():
            warn(f"{np.sum(~costed):,} rows have missing or zero costs, and stay out of the shares.", DataWarning)
        paid = np.broadcast_to(paid[costed].sum(axis=0), paid.shape)
    usable = (y > 0) & (x > 0).all(axis=1) & (paid.sum(axis=1) > 0)
    if not usable.any():
        raise InputError("No row has positive output, inputs and costs. Check the columns.")
    if not usable.all():
        warn(f"{np.sum(~usable):,} of {len(y):,} rows give NaN: a logarithm needs positive values.", DataWarning)
    logs, ratio = np.log(x[usable]), np.ones(len(y))
    aggregate = np.sum(paid[usable] * (logs - logs.mean(axis=0)), axis=1) / paid[usable].sum(axis=1)
    ratio[usable] = y[usable] / np.exp(aggregate)
    return _relative_tfp(frame, ratio, usable)


def cobb_douglas_tfp(data: Any, output: Any, inputs: Any) -> pd.Series:
    """Output over a Cobb-Douglas fitted by least squares in logs, relative to its median.

    Rows that a logarithm cannot take give NaN, and are counted in a warning.

    Examples
    --------
    >>> len(axprod.panel.cobb_douglas_tfp(firms, "va", ["L", "K"]))
    4316
    """
    frame = as_frame(data)
    y, x = _values(frame, output, "output"), _matrix(frame, inputs, "inputs")
    check_loggable(x, y, 0)
    fitted = cobb_douglas(Sample(x, y, np.ones(len(y)), x[:, :0]), constant_returns=False)
    return _relative_tfp(frame, y / fitted, (y > 0) & (x > 0).all(axis=1))


def dispersion(measures: Any) -> pd.DataFrame:
    """The ratio of the 90th to the 10th percentile of each measure of productivity.

    Parameters
    ----------
    measures : dict, DataFrame or Series
        Productivity by name. Values that are missing or not positive stay out, and are counted in a warning.

    Returns
    -------
    DataFrame
        A row per measure: `p10` and `p90` relative to the median, `ratio`, and `nobs`.

    Examples
    --------
    >>> measures = {"Cobb-Douglas": axprod.panel.cobb_douglas_tfp(firms, "va", ["L", "K"]), "axprod": result.tfp()}
    >>> list(axprod.panel.dispersion(measures))
    ['p10', 'p90', 'ratio', 'nobs']
    """
    if isinstance(measures, pd.Series):
        measures = {measures.name or "tfp": measures}
    if not isinstance(measures, Mapping | pd.DataFrame):
        raise InputError("measures must map names to productivity, as in {'axprod': result.tfp()}.")
    rows = {}
    for name, measure in measures.items():
        values = numbers(pd.Series(measure), str(name))
        kept = values[(values > 0) & np.isfinite(values)]
        if not len(kept):
            raise InputError(f"{name!r} has no positive values. Give productivity in levels, not logs.")
        if len(kept) < len(values):
            warn(
                f"{len(values) - len(kept):,} values of {name!r} are missing or not positive, and stay out.",
                DataWarning,
            )
        low, middle, high = np.quantile(kept, [0.1, 0.5, 0.9])
        rows[name] = {"p10": low / middle, "p90": high / middle, "ratio": high / low, "nobs": len(kept)}
    return pd.DataFrame.from_dict(rows, orient="index")
