"""De Loecker and Warzynski's (2012) ratio of an input's elasticity to its share of revenue."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import DataWarning, IdentificationWarning, warn
from .._estimation.level import mean_exp
from .._estimation.sample import Correction
from .._frames.corrections import check_share
from .._inference.covariance import average
from .._inference.errors import Errors
from .._surface.margins import elasticities
from .averages import groups_of, weights_of
from .intervals import COLUMNS, Answer, columns_of
from .rows import row_numbers
from .state import State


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


def markup_table(state: State, which: int, shares: Array, by: Any, weights: Any, errors: Errors) -> pd.DataFrame:
    """A mean markup, Σ w e / s over Σ w, is a mean of the elasticities e with the weights w / s, times a known factor.

    The error of having these firms is taken as independent of that in the elasticities.
    """
    sample = state.sample
    markups = elasticities(state.technology.surface, sample.x)[:, which] / shares
    if undefined := int(np.sum(np.isnan(markups) & ~np.isnan(shares))):
        warn(f"{undefined:,} rows have no elasticity, as an input or output is zero, and are left out.", DataWarning)
    mass = weights_of(state, weights) * ~np.isnan(markups)
    index, members = (pd.Index(["markup"]), [np.arange(len(mass))]) if by is None else groups_of(state, by)
    table = np.full((len(members), len(COLUMNS)), np.nan)
    for number, rows in enumerate(members):
        if not len(rows := rows[mass[rows] > 0]):
            continue
        parts = mass[rows] / mass[rows].sum()
        own = sample.take(rows)
        found = average(state.technology, errors.local, own.x, parts / shares[rows], own.trend)
        linear = found.linear.mapped(np.eye(len(found.estimate))[[which]] * np.sum(parts / shares[rows]))
        estimate = np.array([parts @ markups[rows]])
        among_firms = np.linalg.norm(np.bincount(sample.clusters[rows], parts * (markups[rows] - estimate)))
        least = 0.0 if state.traits.axioms else -np.inf
        table[number] = columns_of(
            state, Answer(estimate, linear, estimate, extra=float(among_firms), least=least), errors
        )
    if empty := int(np.isnan(table[:, 0]).sum()):
        warn(f"{empty:,} groups have no row with both weight and a markup, and give NaN.", DataWarning)
    return pd.DataFrame(table, index, COLUMNS)


def _doubt(state: State, correction: Correction, which: int) -> str | None:
    """Why the fit cannot support markups from this input, if it cannot."""
    names = state.formula.names
    name = names[which]
    if which in correction.flexible:
        return (
            f"shares= takes the elasticity of {name} from its share, which assumes a markup of one. These markups "
            "average one by construction. Use another correction."
        )
    if correction.flexible:
        return (
            f"shares= assumes a markup of one on {names[correction.flexible[0]]}. With any other markup, every "
            f"elasticity is wrong, that of {name} too. Read these as wedges between the two inputs, or use another "
            "correction."
        )
    if which not in correction.free:
        return (
            f"This fit takes {name} to be set a period ahead, but the ratio is a markup only for an input that the "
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
