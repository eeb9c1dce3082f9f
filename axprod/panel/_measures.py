"""Conventional measures of productivity, and their dispersion."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._data.columns import as_frame, check_loggable, first_rows, native, numbers
from .._data.suspicions import named_like_logs
from .._economics.productivity import cobb_douglas
from .._errors import DataWarning, InputError, warn
from .._estimation.sample import Sample
from .._options import choice, flag
from ._columns import matrix_of, names_of, values_of

# Value added is negative in a few rows at most, and log productivity in about half.
_NEGATIVE = 0.15
_IF_IN_LOGS = "Pass numpy.exp of it, or validate=False if it is in levels."


def _in_levels(frame: pd.DataFrame, output: Any, inputs: Any, validate: bool) -> tuple[Array, Array]:
    y = values_of(frame, output, "output")
    x = matrix_of(frame, inputs, "inputs")
    names = [output if isinstance(output, str) else getattr(output, "name", ""), *names_of(inputs, "inputs")]
    for name, values in zip(names, [y, *x.T], strict=True):
        if flag("validate", validate) and named_like_logs(name, values):
            raise InputError(f"{name!r} seems to be in logs, but levels are wanted. {_IF_IN_LOGS}")
    return y, x


def _relative_tfp(frame: pd.DataFrame, ratio: Array, usable: Array) -> pd.Series:
    return pd.Series(np.where(usable, ratio, np.nan) / np.median(ratio[usable]), frame.index, name="tfp")


def cost_share_tfp(
    data: Any, output: Any, inputs: Any, costs: Any, shares: str = "industry", validate: bool = True
) -> pd.Series:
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
    validate : bool
        Whether to refuse columns that seem to be in logs.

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
    y, x = _in_levels(frame, output, inputs, validate)
    paid = matrix_of(frame, costs, "costs")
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
    logs = np.log(x[usable])
    ratio = np.ones(len(y))
    aggregate = np.sum(paid[usable] * (logs - logs.mean(axis=0)), axis=1) / paid[usable].sum(axis=1)
    ratio[usable] = y[usable] / np.exp(aggregate)
    return _relative_tfp(frame, ratio, usable)


def cobb_douglas_tfp(data: Any, output: Any, inputs: Any, validate: bool = True) -> pd.Series:
    """Output over a Cobb-Douglas fitted by least squares in logs, relative to its median.

    Rows that a logarithm cannot take give NaN, and are counted in a warning.

    Examples
    --------
    >>> len(axprod.panel.cobb_douglas_tfp(firms, "va", ["L", "K"]))
    4316
    """
    frame = as_frame(data)
    y, x = _in_levels(frame, output, inputs, validate)
    check_loggable(x, y, 0)
    fitted = cobb_douglas(Sample(x, y, np.ones(len(y)), x[:, :0]), constant_returns=False)
    return _relative_tfp(frame, y / fitted, (y > 0) & (x > 0).all(axis=1))


def dispersion(measures: Any, validate: bool = True) -> pd.DataFrame:
    """The ratio of the 90th to the 10th percentile of each measure of productivity.

    Parameters
    ----------
    measures : dict, DataFrame or Series
        Productivity by name. Values that are missing or not positive stay out, and are counted in a warning.
    validate : bool
        Whether to refuse columns that seem to be in logs.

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
    if isinstance(measures := native(measures), pd.Series):
        measures = {measures.name or "tfp": measures}
    if not isinstance(measures, Mapping | pd.DataFrame):
        raise InputError("measures must map names to productivity, as in {'axprod': result.tfp()}.")
    rows = {}
    for name, measure in measures.items():
        values = numbers(pd.Series(native(measure)), str(name))
        in_logs = named_like_logs(name, values) or name == "omega" or np.mean(values < 0) > _NEGATIVE
        if flag("validate", validate) and in_logs:
            raise InputError(f"{name!r} seems to be in logs, but ratios need levels. {_IF_IN_LOGS}")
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
