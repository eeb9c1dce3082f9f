"""De Loecker and Warzynski's (2012) ratio of an input's elasticity to its share of revenue."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import DataWarning, IdentificationWarning, warn
from .._estimation.level import bounded_exp
from .._estimation.sample import Correction
from .._frames.corrections import check_share
from .rows import row_numbers
from .state import State


def expected_shares(state: State, which: int, share: Any) -> Array:
    """Each row's share of the revenue that it expected, if the fit can tell that from noise. NaN if unusable."""
    correction = state.settings.correction
    shares = row_numbers(state, np.full(state.counts.rows, share) if isinstance(share, Real) else share, "share")
    check_share(shares, state.formula.names[which], most=1.5)
    if correction is not None:
        noise = state.productivity[:, 2]
        known = ~np.isnan(noise)
        weights = state.sample.weights[known]
        shares = shares * np.exp(noise) / np.average(bounded_exp(noise[known], weights), weights=weights)
        if doubt := _doubt(state, correction, which):
            warn(doubt, IdentificationWarning)
    if lost := int(np.sum(~(shares > 0))):
        also = ", or the row has no logarithm" * (correction is not None)
        warn(f"{lost:,} of {len(shares):,} rows give NaN: the share is missing or not positive{also}.", DataWarning)
    return np.where(shares > 0, shares, np.nan)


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
    if state.weak:
        return (
            f"The fit is weakly identified, and these markups are its elasticity of {name} over a share. See "
            "diagnostics."
        )
    if state.diagnosis is not None and state.diagnosis.rejected:
        return f"The fit's moments are rejected, and these markups are its elasticity of {name} over a share."
    return None
