"""De Loecker and Warzynski's (2012) ratio of an input's elasticity to its share of revenue."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, robust_sd
from .._data.columns import first_rows
from .._data.corrections import check_share
from .._errors import DataWarning, IdentificationWarning, InputError, warn
from .._estimation.gross_errors import DISTANCE, TOO_HIGH
from .._estimation.noise import mean_exp
from .._estimation.settings import Correction
from .._fit.intervals import COLUMNS, Answer, columns_of
from .._fit.points import row_numbers
from .._fit.state import State
from .._inference.confidence import Errors
from .._inference.linearised import Linear, average
from .._surface.margins import elasticities
from .margins import groups_of, weights_of

# The share of the weight that a trimmed mean leaves out at each end.
_TRIMMED = 0.05


def expected_shares(state: State, which: int, share: Any) -> Array:
    """Each row's share of the revenue that it expected, if the fit can tell that from noise. NaN if unusable."""
    correction = state.settings.correction
    shares = row_numbers(state, np.full(state.counts.rows, share) if isinstance(share, Real) else share, "share")
    check_share(shares, state.formula.names[which], most=1.5)
    if correction is not None:
        noise = state.productivity[:, 2]
        shares = shares * np.exp(noise) / mean_exp(noise, state.sample.weights)
        if doubt := _doubt(state, correction, which):
            warn(doubt, IdentificationWarning)
    if lost := int(np.sum(~(shares > 0))):
        also = ", or the row has no logarithm" * (correction is not None)
        warn(f"{lost:,} of {len(shares):,} rows give NaN: the share is missing or not positive{also}.", DataWarning)
    return np.where(shares > 0, shares, np.nan)


def markup_table(
    state: State, which: int, shares: Array, by: Any, weights: Any, errors: Errors, statistic: str
) -> pd.DataFrame:
    """A mean markup, Σ w e / s over Σ w, is a mean of the elasticities e with the weights w / s, times a known factor.

    A trimmed mean is that over the middle rows, and a median moves in proportion to it. The error of having these firms
    is taken as independent of that in the elasticities.
    """
    sample = state.sample
    markups = elasticities(state.technology.surface, sample.x)[:, which] / shares
    if undefined := int(np.sum(np.isnan(markups) & ~np.isnan(shares))):
        warn(f"{undefined:,} rows have no elasticity, as an input or output is zero, and are left out.", DataWarning)
    mass = weights_of(state, weights) * ~np.isnan(markups)
    if statistic == "mean":
        mass *= ~_gross_errors(state, shares, markups)
    index, members = (pd.Index(["markup"]), [np.arange(len(mass))]) if by is None else groups_of(state, by)
    table = np.full((len(members), len(COLUMNS)), np.nan)
    for number, rows in enumerate(members):
        if not len(rows := rows[mass[rows] > 0]):
            continue
        estimate, parts, influence = _location(markups[rows], mass[rows] / mass[rows].sum(), statistic)
        own = sample.take(rows)
        found = average(state.technology, errors.linearised, own.x, parts / shares[rows], own.trend)
        factor = np.sum(parts / shares[rows]) * (estimate / (parts @ markups[rows]) if estimate else 1.0)
        linear = found.linear.mapped(np.eye(len(found.estimate))[[which]] * factor)
        centre = np.array([estimate])
        among_firms = float(np.linalg.norm(np.bincount(sample.clusters[rows], influence)))
        least = 0.0 if state.traits.axioms else -np.inf
        answer = Answer(centre, Linear(linear.rows, centre), centre, extra=among_firms, least=least)
        table[number] = columns_of(answer, errors)
    if empty := int(np.isnan(table[:, 0]).sum()):
        warn(f"{empty:,} groups have no row with both weight and a markup, and give NaN.", DataWarning)
    return pd.DataFrame(table, index, COLUMNS)


def _location(values: Array, weights: Array, statistic: str) -> tuple[float, Array, Array]:
    """The statistic; the weights of the mean that moves like it; and what each row adds to its error.

    The weights add up to one.
    """
    if statistic == "mean":
        return float(weights @ values), weights, weights * (values - weights @ values)
    order = np.argsort(values, kind="stable")
    above = np.cumsum(weights[order])
    cut = _TRIMMED if statistic == "trimmed" else 0.5 - min(len(values) ** -0.2 / 2, 0.4)
    parts = np.empty(len(values))
    parts[order] = np.diff(np.clip(above, cut, 1 - cut), prepend=cut) / (1 - 2 * cut)
    low, median, high = np.interp([cut, 0.5, 1 - cut], above - weights[order] / 2, values[order])
    if statistic == "median":
        # The quantiles on either side give one over the density.
        return float(median), parts, weights * np.sign(values - median) / 2 * (high - low) / (1 - 2 * cut)
    winsorised = np.clip(values, low, high)
    return float(parts @ values), parts, weights * (winsorised - weights @ winsorised) / (1 - 2 * cut)


def _gross_errors(state: State, shares: Array, markups: Array) -> Array:
    """The rows whose share is so small that it must be in other units. Its reciprocal would decide the mean."""
    logs = np.log(shares)
    known = ~np.isnan(markups)
    if not known.any():
        return known
    below = np.median(logs[known]) - logs
    gross = known & (below > max(DISTANCE * robust_sd(below[known], state.sample.weights[known]), np.log(TOO_HIGH)))
    if gross.any():
        warn(
            f"The share is far below the others in {first_rows(state.data.index, gross)}. Such rows are left out of "
            "the mean as gross errors. statistic='median' and 'trimmed' use every row.",
            DataWarning,
        )
    return gross


def _doubt(state: State, correction: Correction, which: int) -> str | None:
    """Why markups from this input are doubtful, if they are. Those that cannot be markups at all are refused."""
    names = state.formula.names
    name = names[which]
    if which in correction.flexible:
        raise InputError(
            f"shares= takes the elasticity of {name} from its share, which assumes a markup of one. These markups "
            "would average one by construction. Use another correction."
        )
    if correction.flexible:
        return (
            f"shares= assumes a markup of one on {names[correction.flexible[0]]}. With any other markup, every "
            f"elasticity is wrong, that of {name} too. Read these as wedges between the two inputs, or use another "
            "correction."
        )
    if which not in correction.free:
        raise InputError(
            f"This fit takes {name} to be predetermined, but the ratio is a markup only for an input that the "
            "firm adjusts freely. Use an input that is in free=."
        )
    if correction.proxy_is_input and "instruments" not in state.counts.sources:
        return (
            "The proxy is an input, and no outside instrument identifies it, so these markups rest on the functional "
            "form."
        )
    if state.weak:
        return (
            f"The fit is weakly identified, and these markups are its elasticity of {name} over a share. See "
            "diagnostics."
        )
    if state.diagnosis is not None and state.diagnosis.rejected:
        return f"The fit's moments are rejected, and these markups are its elasticity of {name} over a share."
    return None
