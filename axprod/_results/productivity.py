"""Productivity of the observed firms, and its decomposition."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array
from .._economics.productivity import cobb_douglas, intensity_groups
from .._estimation.drivers import estimate
from .._frames.arguments import whole
from .._frames.checks import check_finite, check_loggable
from .._frames.formula import single_column
from .technology import TechnologyResults


def _ratio(above: Array, below: Array) -> Array:
    return above / np.where(below > 0, below, np.nan)


class ProductivityResults(TechnologyResults):
    def tfp(self, at: Any = None) -> pd.Series:
        """Total factor productivity: observed over fitted output.

        Parameters
        ----------
        at : DataFrame, dict or Series, optional
            Points that hold the output too; the default is the estimation sample.

        Returns
        -------
        Series
            Net of the controls. NaN, with a warning, where fitted output is zero.

        Examples
        --------
        >>> bool(0.8 < result.tfp().median() < 1.1)
        True
        """
        state, points = self._state, self._points(at, need_controls=True)
        if at is None:
            y = state.data.y
        else:
            y = single_column(state.scope.evaluate(state.formula.output, state.formula.frame(at)), self.endog_names)
            check_finite(y, f"The output {self.endog_names!r}", points.index)
            known = ~np.isnan(y[points.complete])
            points = replace(points.take(known), index=points.index, complete=points.complete & ~np.isnan(y))
            y = y[points.complete]
        return self._series(points, _ratio(y, self._output(points)), "tfp", "fitted output is zero")

    def decompose(self, groups: int | None = None, inputs: Any = None) -> pd.DataFrame:
        """Split productivity against a constant-returns Cobb-Douglas into scale, input mix and the rest.

        `scale` is the homothetic fit over the Cobb-Douglas, `input_mix` this fit over the homothetic one,
        and `unexplained` observed output over this fit. `total` is their product. The Cobb-Douglas is
        least squares in logs, with the same weights and controls.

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
        state, points = self._state, self._points(None)
        sample, fitted = state.sample, state.fitted / state.scales.output
        pair = (0, 0) if inputs is None and len(self.exog_names) == 1 else self._pair(inputs)
        count = None if groups is None else whole("groups", groups, 1, _limits.GRID)
        check_loggable(sample.x, sample.y, sample.controls.shape[1])
        benchmark = cobb_douglas(sample, constant_returns=True)
        ratios = [(sample.y, benchmark), (self._homothetic, benchmark), (fitted, self._homothetic), (sample.y, fitted)]
        values = np.column_stack([_ratio(*parts) for parts in ratios])
        columns = ["total", "scale", "input_mix", "unexplained"]
        table = self._table(points, values, columns, "an input or a fitted output is zero")
        return table.assign(group=intensity_groups(sample, count, pair))

    @cached_property
    def _homothetic(self) -> Array:
        """Scaled fitted output of the same estimator with one isoquant shape."""
        state = self._state
        technology = state.technology
        if not technology.surface.isoquants.homothetic:
            technology = estimate(state.sample, replace(state.settings, homothetic=True)).technology
        return technology.mean(state.sample)
