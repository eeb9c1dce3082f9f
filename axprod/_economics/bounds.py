"""The bounds that expenditures put on the average elasticities and the markup."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._errors import UnavailableError
from .._fit.state import State
from .._inference.confidence import Errors
from .margins import average_table


def bounds_table(state: State, errors: Errors) -> pd.DataFrame:
    if (bounds := state.bounds) is None:
        raise UnavailableError("bounds() belongs to a fit with expenditures= and revenue=.")
    table = average_table(state, None, None, errors, True).drop(columns="se")
    estimates = table["estimate"].to_numpy()[:-1]
    # The fit meets its target only to within a tolerance, and is itself in the identified set.
    points = np.vstack([bounds.identified(), estimates])
    points = np.column_stack([points, points.sum(axis=1), bounds.markups(points)])
    markup = bounds.markups(estimates)
    margin = np.exp(bounds.critical(errors.alpha) * bounds.cost_errors**0.5)
    accepted = np.append(bounds.markups(bounds.accepted(errors.alpha)), markup)
    # That the markup is at least one is an assumption, which has no sampling error.
    lowest = max(accepted.min() / margin, min(points[:, -1].min(), 1.0))
    table.loc[len(table)] = markup, lowest, accepted.max() * margin
    ends = np.maximum([points.min(axis=0), points.max(axis=0)], 0) + (np.nan if bounds.contradicted else 0.0)
    table = table.assign(lower_bound=ends[0], upper_bound=ends[1]).set_axis([*table.index[:-1], "markup"])
    return table[["estimate", "lower_bound", "upper_bound", "lower", "upper"]].round(7)
