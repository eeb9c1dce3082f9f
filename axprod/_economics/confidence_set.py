"""The confidence set of each average elasticity that is valid however weak a correction's instruments are."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import UnavailableError
from .._estimation.gmm.profile import VALUES, ProfilePoints
from .._fit.intervals import errors_at
from .._fit.state import State
from .margins import average_table

# Accepted values that lie nearer together than this are in one piece.
_GAP = 2.5 * VALUES[1]


def profile_of(state: State) -> ProfilePoints:
    assert state.diagnosis is not None
    if state.diagnosis.profile is None:
        raise UnavailableError(
            "This fit has no confidence set. Either it is by least squares, which has no instruments that could be "
            "weak, or it was saved by axprod 0.3.0 or earlier. In that case, fit again."
        )
    return state.diagnosis.profile


def conventional(state: State, alpha: float) -> pd.DataFrame:
    """The average elasticities with Wald's intervals, even if the fit is weakly identified."""
    return average_table(state, None, None, replace(errors_at(state, alpha), region=None), True)


def pieces(values: Array, lower: float, upper: float) -> Array:
    """The ends, a row each, of the pieces that some accepted values form together with one interval."""
    starts, ends = np.append(values, lower), np.append(values, upper)
    order = np.argsort(starts)
    starts, ends = starts[order], np.maximum.accumulate(ends[order])
    apart = starts[1:] > ends[:-1] + _GAP
    return np.column_stack([starts[np.append(True, apart)], ends[np.append(apart, True)]])


def confidence_set(state: State, alpha: float) -> pd.DataFrame:
    usual = conventional(state, alpha)
    accepted = np.maximum(profile_of(state).accepted(alpha).with_sum, 0)
    found = [pieces(values, row.lower, row.upper) for values, row in zip(accepted.T, usual.itertuples(), strict=True)]
    table = pd.DataFrame(np.vstack(found), usual.index.repeat([len(part) for part in found]), ["lower", "upper"])
    return table.assign(open=table.upper > VALUES[-1] - VALUES[1] / 2)
