"""Yagi, Chen, Johnson and Morita's decomposition of productivity.

With c a constant-returns Cobb-Douglas, h the homothetic fit and g the fit itself,

    y / c = (h / c) (g / h) (y / g).
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._economics.productivity import intensity_groups, mean_cobb_douglas
from .._frames.checks import check_loggable
from .._options import whole
from .points import as_table, pair_of, points_at
from .productivity import ratio
from .result import Result


def decompose(self: Result, groups: int | None = None, inputs: Any = None) -> pd.DataFrame:
    """Split productivity against a constant-returns Cobb-Douglas into scale, input mix and the rest.

    `scale` is the homothetic fit over the Cobb-Douglas, `input_mix` this fit over the homothetic one,
    and `unexplained` observed output over this fit. `total` is their product. The Cobb-Douglas is
    least squares in logs, with the same weights and controls, brought to the level of mean output. For a corrected
    fit, a frontier or a quantile, it is one too. If tuning chose one isoquant shape, "this fit" is the one with
    ``homothetic=False``, so that the mix effect is estimated and not assumed away.

    Parameters
    ----------
    groups : int, optional
        The number of K-means groups of similar firms; chosen by BIC if omitted.
    inputs : pair of str, optional
        Labour and capital: groups are numbered from 1 by rising second over first. The default is
        the first two inputs.

    Returns
    -------
    DataFrame
        `total`, `scale`, `input_mix`, `unexplained` and `group` for each row. Rows that a logarithm
        cannot take stay out of the Cobb-Douglas regression, and are counted in a warning.

    Examples
    --------
    >>> parts = result.decompose(groups=3)
    >>> bool(np.allclose(parts.scale * parts.input_mix * parts.unexplained, parts.total))
    True
    """
    state = self._state
    points = points_at(self._state, None)
    sample = state.sample
    fitted = state.nonhomothetic
    pair = pair_of(state, inputs, alone=True)
    count = None if groups is None else whole("groups", groups, 1, _limits.GRID)
    check_loggable(sample.x, sample.y, sample.controls.shape[1])
    if state.traits.regression:
        benchmark = mean_cobb_douglas(sample, constant_returns=True)
    else:
        plainest = replace(state.settings, isoquants="power", homothetic=True, returns="constant", solution=None)
        benchmark = state.other_estimate(plainest).technology.mean(sample)
    ratios = [(sample.y, benchmark), (state.homothetic, benchmark), (fitted, state.homothetic), (sample.y, fitted)]
    values = np.column_stack([ratio(*parts) for parts in ratios])
    columns = ["total", "scale", "input_mix", "unexplained"]
    table = as_table(points, values, columns, "an input or a fitted output is zero")
    return table.assign(group=intensity_groups(sample, count, pair))
