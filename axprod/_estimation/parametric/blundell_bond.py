"""The instruments of Blundell and Bond's (2000) system GMM, whose moments are those of `gmm.timing`.

As in the source, each period has instruments of its own, and the moments in differences use every valid lag. Their
number grows with the square of the periods, and too many make the estimate lean towards least squares. So where there
would be more than one for every few firms, they are cut to two lags, and then collapsed over periods (Roodman 2009).

The estimate takes one step, with the source's weight matrix, in which differences and levels are separate blocks. No
weight is estimated, so its errors need none of Windmeijer's correction. The common factor restriction is imposed.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ..._surface.polynomial import monomials
from ..gmm.conditions import in_differences
from ..gmm.panel import Panel
from ..gmm.timing import DEPTH, Variables
from ..settings import Correction

_FIRMS_PER_INSTRUMENT = 4
_MOST_VALUES = 4e7


def variables_of(panel: Panel, correction: Correction, exponents: Array) -> Variables:
    """With each further term of the polynomial as a variable, valid from the latest lag of its inputs."""
    variables = Variables.of(panel, correction, panel.y)
    further = exponents[exponents.sum(axis=1) > 1]
    terms = monomials(variables.values[:, : variables.inputs], further)
    lags = np.max((further > 0) * variables.lags[: variables.inputs], axis=1, initial=0)
    values = np.hstack([variables.values, terms - terms.mean(axis=0)])
    return replace(variables, values=values, lags=np.append(variables.lags, lags))


def instruments(variables: Variables) -> tuple[Array, Array]:
    """Those of the moments in differences and in levels."""
    panel = variables.panel
    assert panel.sample.calendar is not None
    periods = np.unique(panel.sample.calendar[panel.now], return_inverse=True)[1]
    count = periods.max() + 1
    most = min(panel.firms / _FIRMS_PER_INSTRUMENT, _MOST_VALUES / len(periods))
    width = variables.values.shape[1]
    if width * (count - 1) * (DEPTH + 1) > most:
        return variables.for_differences(), variables.for_levels()

    def by_period(columns: Array) -> Array:
        spread = (np.eye(count)[periods, :, None] * columns[:, None]).reshape(len(columns), -1)
        return spread[:, spread.any(axis=0)]

    levels = by_period(variables.for_levels())
    lags = [in_differences(panel, by_period(variables.at(1 + further)[0])) for further in range(count)]
    lags = [columns[:, columns.any(axis=0)] for columns in lags]
    every = sum(columns.shape[1] for columns in lags) + levels.shape[1] <= most
    return np.hstack(lags if every else lags[:DEPTH]), levels
