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
from .._inference.linearised import Linear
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
    index, groups = (pd.Index(["markup"]), np.zeros(len(mass), int)) if by is None else groups_of(state, by)
    table = np.full((len(index), len(COLUMNS)), np.nan)
    if len(rows := np.flatnonzero(mass > 0)):
        present, own = np.unique(groups[rows], return_inverse=True)
        values = markups[rows]
        centres, parts, influence = _locations(values, mass[rows] / np.bincount(own, mass[rows])[own], own, statistic)
        ratios = np.zeros(len(mass))
        ratios[rows] = parts / shares[rows]
        means = np.bincount(own, parts * values)
        factors = np.bincount(own, ratios[rows]) * np.divide(centres, means, np.ones(len(means)), where=centres != 0)
        linear = Linear(state.averages(ratios, groups).linear.rows[present, which] * factors[:, None], centres)
        # What each firm adds in each group.
        pairs, spells = np.unique(own * sample.units + sample.clusters[rows], return_inverse=True)
        among_firms = np.sqrt(np.bincount(pairs // sample.units, np.bincount(spells, influence) ** 2))
        least = 0.0 if state.traits.axioms else -np.inf
        table[present] = columns_of(Answer(centres, linear, centres, extra=among_firms, least=least), errors)
    if empty := int(np.isnan(table[:, 0]).sum()):
        warn(f"{empty:,} groups have no row with both weight and a markup, and give NaN.", DataWarning)
    return pd.DataFrame(table, index, COLUMNS)


def _locations(values: Array, weights: Array, groups: Array, statistic: str) -> tuple[Array, Array, Array]:
    """Each group's statistic; the weights of the mean that moves like it; and what each row adds to its error.

    The weights add up to one in each group.
    """
    if statistic == "mean":
        means = np.bincount(groups, weights * values)
        return means, weights, weights * (values - means[groups])
    order = np.lexsort((values, groups))
    counts = np.bincount(groups)
    numbers = np.arange(len(counts))
    cuts = np.full(len(counts), _TRIMMED) if statistic == "trimmed" else 0.5 - np.minimum(counts**-0.2 / 2, 0.4)
    cut = cuts[groups]
    # The weight up to and including each row. A group's runs from its number to the next.
    above = np.empty(len(values))
    above[order] = np.cumsum(weights[order])
    parts = (np.clip(above - groups, cut, 1 - cut) - np.clip(above - weights - groups, cut, 1 - cut)) / (1 - 2 * cut)
    middles = (above - weights / 2)[order]
    ends = middles[np.cumsum(counts) - counts], middles[np.cumsum(counts) - 1]
    low, median, high = (
        np.interp(np.clip(numbers + level, *ends), middles, values[order]) for level in (cuts, 0.5, 1 - cuts)
    )
    if statistic == "median":
        # The quantiles on either side give one over the density.
        return median, parts, weights * np.sign(values - median[groups]) / 2 * (high - low)[groups] / (1 - 2 * cut)
    winsorised = np.clip(values, low[groups], high[groups])
    influence = weights * (winsorised - np.bincount(groups, weights * winsorised)[groups]) / (1 - 2 * cut)
    return np.bincount(groups, parts * values), parts, influence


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
