"""The results of a fit of several outputs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from .._economics.margins import mrts_at
from .._economics.outputs import of_one_mix, transformation_curve
from .._fit.points import as_series, as_table, pair_of, points_at, response_names, responses_at
from .._plots import isoquants
from .parametric import Parametric
from .production import AxiomaticProduction, OfProduction, ProductionResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class OfSeveralOutputs(OfProduction):
    """The answers that have a column for each of several outputs."""

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The fitted outputs of the rows used."""
        return self.predict()

    @property
    def resid(self) -> pd.DataFrame:
        """Observed less fitted outputs."""
        return self._state.data.x[:, self._state.kind.outputs] - self.predict()

    def predict(self, exog: Any = None) -> pd.DataFrame:
        """The expected outputs, in each point's own mix.

        Parameters
        ----------
        exog : DataFrame, dict or Series, optional
            Points that hold the inputs and any controls; the default is the estimation sample. Their outputs give the
            mix. If they have none, that of the median firm is used, and stated in ``attrs["controls"]``.

        Returns
        -------
        DataFrame
            A column per output.

        Examples
        --------
        >>> list(several.predict({"land": 30, "L": 2, "milk": 10, "meat": 1}))
        ['milk', 'meat']
        """
        state = self._state
        points = points_at(state, exog, need_controls=True)
        return as_table(points, responses_at(state, points), response_names(state), "an input or an output is zero")

    def mrt(self, at: Any = None, outputs: Any = None) -> pd.Series:
        """The marginal rate of transformation: how much of one output is given up for a unit of another.

        Parameters
        ----------
        at : DataFrame, dict or Series, optional
            Points, as for `predict`.
        outputs : pair of str, optional
            The one that is gained and the one that is given up; the default is the first two.

        Returns
        -------
        Series
            It is the ratio of their shadow prices. For its intervals, see ``conf_int("mrt")``.

        Examples
        --------
        >>> several.mrt({"land": 30, "L": 2, "milk": [5, 10, 20], "meat": 1}).is_monotonic_increasing
        True
        """
        state = self._state
        pair = pair_of(state, outputs, role="output")
        points = points_at(state, at)
        return as_series(points, mrts_at(state, points, pair), "mrt", "an input or an output is zero")


class MultiOutputResults(OfSeveralOutputs, AxiomaticProduction):
    """A fitted technology with several outputs, which `prodfun` gives for ``"milk + meat ~ land + L"``.

    The other members work as those of `ProductionResults` do, with all outputs growing in proportion. Points hold the
    outputs too, of which only the mix counts. Answers in units of one output come from `at_mix`.
    `plot_isoquants` and `plot_surface` draw the median firm's mix.

    Examples
    --------
    >>> result = axprod.prodfun("milk + meat ~ land + L", dairies).fit()
    >>> list(result.elasticities())
    ['land', 'L', 'milk', 'meat', 'scale']
    """

    _instead = (
        "several outputs. See elasticities, tfp and efficiency, or ask result.at_mix(), which is a fit of one output."
    )

    def at_mix(self, mix: Any = None) -> ProductionResults:
        """The fit as a production function of the first output, with the others in fixed proportion to it.

        It gives isoquants, marginal products and cheapest inputs, and their intervals allow for the error in the mix's
        effect. It holds no observations, so it needs points.

        Parameters
        ----------
        mix : dict, optional
            An amount of each output. The default is the median firm's.

        Returns
        -------
        ProductionResults

        Examples
        --------
        >>> plan = several.at_mix({"milk": 10, "meat": 1}).minimize_cost({"land": 1, "L": 10}, output=100)
        >>> list(plan.index)
        ['land', 'L', 'output', 'cost']
        """
        return ProductionResults(of_one_mix(self._state, mix))

    def transformation_curve(self, at: Any = None, outputs: Any = None, points: int = 101) -> pd.DataFrame:
        """The combinations of two outputs that one point's inputs can make. Any others stay at their fitted values.

        Parameters
        ----------
        at : dict, Series or DataFrame, optional
            One point, as for `predict`; the default is the median firm.
        outputs : pair of str, optional
            The default is the first two.
        points : int
            The number of mixes. They run from one axis to the other, which is usually beyond the data.

        Returns
        -------
        DataFrame
            A column per input and output, by rising first output.

        Examples
        --------
        >>> several.transformation_curve().meat.is_monotonic_decreasing
        True
        """
        return transformation_curve(self._state, at, outputs, points)

    def plot_transformation(self, at: Any = None, outputs: Any = None, ax: Any = None) -> Figure:
        """Transformation curves over the data. They are faint where they run far from any firm.

        Parameters
        ----------
        at : DataFrame or dict, optional
            The inputs of each curve. The default is those of a small, a median and a large firm.
        outputs : pair of str, optional
            The default is the first two. Any others stay at their fitted values, which the legend states.
        ax : Axes, optional

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = several.plot_transformation()
        """
        return isoquants.plot_transformation(self, at, outputs, ax)

    def _of_one_output(self) -> ProductionResults:
        return self.at_mix()


class DistanceResults(OfSeveralOutputs, Parametric):
    """A Cobb-Douglas or translog output distance function, which `parametric` gives for several outputs.

    It is homogeneous of degree one in the outputs. `params` of terms in the outputs alone are on the left of the
    equation, as in the formula. The members work as those of `MultiOutputResults` do, and `check_axioms` adds
    `convex_outputs`. A Cobb-Douglas always breaks that.

    Examples
    --------
    >>> result = axprod.parametric("milk + meat ~ land + L", dairies.query("milk * meat > 0")).fit()
    >>> float(result.params[["milk", "meat"]].sum().round(6))
    1.0
    """

    _instead = "a parametric fit of several outputs. See elasticities, tfp and efficiency."
