"""The results of a parametric benchmark."""

from __future__ import annotations

import pandas as pd

from .production import OfOneOutput, OfProduction


class Parametric(OfProduction):
    """What a parametric production function answers, whatever its number of outputs."""

    _instead = "a parametric fit. Use prodfun, whose fit obeys the axioms."

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._state.formula.text}, {self.nobs} rows, {self._state.traits.name}>"

    def check_axioms(self) -> pd.Series:
        """The share of the rows at which the fit breaks each axiom.

        Returns
        -------
        Series
            `monotone`: an elasticity is negative. `convex_isoquants`: the isoquant bends the wrong way.
            `s_shape`: the row's ray turns from concave to convex among the observed sizes. `any`: at least one.

        Examples
        --------
        >>> float(axprod.parametric("va ~ L + K", firms).fit().check_axioms().max())
        0.0
        """
        return pd.Series(self._state.tuning["violations"], name="share")


class ParametricResults(Parametric, OfOneOutput):
    """A fitted Cobb-Douglas, translog or Gandhi-Navarro-Rivers function.

    Its members work as those of `ProductionResults` do, except as follows. `params` are the coefficients of the log
    inputs in the data's units, then those of the controls and, for least squares, the `Intercept`. Predictions are of
    mean output, and are NaN, with a warning, where an input is zero.

    Examples
    --------
    >>> list(axprod.parametric("va ~ L + K", firms, form="translog").fit().params.index)
    ['L', 'K', 'L^2', 'L:K', 'K^2', 'Intercept']
    """
