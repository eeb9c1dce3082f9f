"""The law of motion of a corrected fit's productivity."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._inference.errors import Errors
from .._options import number
from .diagnostics import diagnosis_of, marked
from .intervals import COLUMNS
from .result import Result
from .state import State


def law_of_motion(self: Result, alpha: float = 0.05) -> pd.DataFrame:
    """Of a corrected fit: how productivity follows from its last value, and from that of each of the `drivers`.

    Parameters
    ----------
    alpha : float
        One less the confidence level.

    Returns
    -------
    DataFrame
        `estimate`, `se`, `lower` and `upper`. The row `persistence` is the mean slope in last period's productivity.
        A driver's row is what one unit of it adds to the next period's log productivity. Held for good, it adds
        that over one less the persistence. The errors include those of the elasticities and of every earlier stage.

    Examples
    --------
    >>> round(float(corrected.law_of_motion().estimate["persistence"]), 1)
    0.6
    """
    state = self._state
    diagnosis_of(state, "law_of_motion()")
    return marked(state, law_table(state, number("alpha", alpha, high=1.0)))


def law_table(state: State, alpha: float) -> pd.DataFrame:
    estimates, se = state.law.T
    reach = Errors(state.local, alpha).critical * se
    columns = np.column_stack([estimates, se, estimates - reach, estimates + reach])
    return pd.DataFrame(columns, ["persistence", *state.traits.drivers], COLUMNS)
