"""De Loecker and Warzynski's (2012) ratio of an input's elasticity to its share of revenue."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import DataWarning, IdentificationWarning, warn
from .._frames.corrections import check_share
from .rows import row_numbers
from .state import State


def expected_shares(state: State, which: int, share: Any) -> Array:
    """Each row's share of the revenue that it expected, if the fit can tell that from noise. NaN if unusable."""
    name = state.formula.names[which]
    correction = state.settings.correction
    shares = row_numbers(state, np.full(state.counts.rows, share) if isinstance(share, Real) else share, "share")
    check_share(shares, name, most=1.5)
    if correction is not None:
        noise = np.exp(state.productivity[:, 2])
        known = ~np.isnan(noise)
        shares = shares * noise / np.average(noise[known], weights=state.sample.weights[known])
        if which in correction.flexible:
            warn(
                f"shares= takes the elasticity of {name} from its share, which assumes a markup of one. These markups "
                "average one by construction. Use another flexible input, or another correction.",
                IdentificationWarning,
            )
        elif which not in correction.free:
            warn(
                f"This fit takes {name} to be set a period ahead, but the ratio is a markup only for an input that the "
                "firm adjusts freely. Use an input that is in free=.",
                IdentificationWarning,
            )
    if lost := int(np.sum(~(shares > 0))):
        also = ", or the row has no logarithm" * (correction is not None)
        warn(f"{lost:,} of {len(shares):,} rows give NaN: the share is missing or not positive{also}.", DataWarning)
    return np.where(shares > 0, shares, np.nan)
