"""The results of a cost function."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from .._economics import costs
from .._economics.costs import slopes_table
from .._economics.margins import elasticities_at
from .._economics.scale import peak_table
from .._fit.intervals import check_answerable
from .._fit.points import as_series, as_table, points_at
from .._plots import rays
from .axiomatic import Axiomatic
from .bootstrap import BootstrapResults, own_draws

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CostResults(Axiomatic):
    """A fitted cost function.

    The members that it shares with `ProductionResults` work as those do, with cost in place of output. Points hold the
    outputs, the prices and any controls. A parametric fit has `params` for the logs of outputs and prices, those that
    homogeneity implies among them.

    Examples
    --------
    >>> result = axprod.costfun("cost ~ energy + customers", utilities, prices=["wage", "fuel_price"]).fit()
    >>> "Minimum efficient scale" in str(result.summary())
    True
    """

    _instead: str = (
        "a cost function. It has elasticities, marginal_cost, average_cost, input_demands, minimum_efficient_scale, "
        "scope and plot_costs."
    )

    def __repr__(self) -> str:
        form = "axiomatic" if self._state.traits.axioms else self._state.traits.name
        return f"<CostResults: {self._state.formula.text}, {self.nobs} rows, {form}>"

    def elasticities(self, at: Any = None) -> pd.DataFrame:
        """The elasticities of cost, and the returns to scale. Controls do not affect them.

        Parameters
        ----------
        at : DataFrame, dict or Series, optional
            Points; the default is the estimation sample. If they have no prices, those of the median firm are used, and
            stated in ``attrs["controls"]``.

        Returns
        -------
        DataFrame
            A column per output and per price; the latter are the cost shares. `scale` is one over the sum of the
            former, so it is above one where average cost falls.

        Examples
        --------
        >>> list(costs.elasticities({"energy": 50, "customers": 8}))
        ['energy', 'customers', 'wage', 'fuel_price', 'scale']
        """
        points = points_at(self._state, at)
        return as_table(points, elasticities_at(self._state, points), [*self.exog_names, "scale"], "an output is zero")

    def cost_shares(self, at: Any = None) -> pd.DataFrame:
        """Each input's share of the least cost, under the name of its price. `at` is as for `elasticities`.

        Examples
        --------
        >>> bool(np.allclose(costs.cost_shares().sum(axis=1), 1))
        True
        """
        check_answerable(self._state, "input_demands")
        return self.elasticities(at)[self._state.formula.named("price")]

    def marginal_cost(self, at: Any = None) -> pd.DataFrame:
        """What one more unit of each output costs.

        `at` is as for `elasticities`. Controls that it leaves out take their reference values.

        Examples
        --------
        >>> bool((costs.marginal_cost() >= 0).all(axis=None))
        True
        """
        return slopes_table(self._state, at, "output")

    def average_cost(self, at: Any = None) -> pd.Series:
        """Cost per unit of the first output.

        With several outputs, it compares only points with the same mix. `at` is as for `marginal_cost`.

        Examples
        --------
        >>> costs.average_cost({"energy": [10, 20], "customers": [2, 4]}).is_monotonic_decreasing
        True
        """
        points = points_at(self._state, at)
        return as_series(points, costs.average_cost_at(self._state, points), "average_cost", "an output is zero")

    def input_demands(self, at: Any = None) -> pd.DataFrame:
        """The cheapest amount of each input, under the name of its price, by Shephard's lemma. See `marginal_cost`.

        Examples
        --------
        >>> bills = costs.input_demands() * utilities[["wage", "fuel_price"]]
        >>> bool(np.allclose(bills.sum(axis=1), costs.predict()))
        True
        """
        check_answerable(self._state, "input_demands")
        return slopes_table(self._state, at, "price")

    def minimum_efficient_scale(self, at: Any = None) -> pd.DataFrame:
        """Where average cost is least on the ray through each point's outputs. `mpss` is the same.

        Parameters
        ----------
        at : DataFrame, dict or Series, optional
            Points that fix the rays and the prices, as for `elasticities`.

        Returns
        -------
        DataFrame
            A column per output, `cost`, `interior` and `determined`, as for `ProductionResults.mpss`. Only a row that
            is `determined` is a finding. ``conf_int("mpss")`` gives the interval, which may be open.

        Examples
        --------
        >>> list(costs.minimum_efficient_scale({"energy": 50, "customers": 8}))
        ['energy', 'customers', 'cost', 'interior', 'determined']
        """
        check_answerable(self._state, "mpss")
        return peak_table(self._state, points_at(self._state, at), "mpss")

    mpss = minimum_efficient_scale

    def scope(self, at: Any = None) -> pd.Series:
        """Economies of scope: how much more it would cost to make each output in a firm of its own, as a share of cost.

        That needs the cost of firms with one output. A warning says if the data have none that come near.

        Parameters
        ----------
        at : DataFrame, dict or Series, optional
            Points, as for `elasticities`.

        Returns
        -------
        Series
            Positive where it pays to make them together. For its intervals, see ``conf_int("scope")``.

        Examples
        --------
        >>> bool(costs.scope({"energy": 10, "customers": 2}).iloc[0] > 0)
        True
        """
        return costs.scope(self._state, at)

    def plot_costs(
        self,
        through: Any = None,
        bootstrap: BootstrapResults | None = None,
        alpha: float = 0.05,
        log: bool | None = None,
        ax: Any = None,
        bands: bool = True,
    ) -> Figure:
        """Average and marginal cost along a ray of outputs, with the interval of the minimum efficient scale.

        Both are per unit of the first output, as the others grow in proportion. The dots are the rows' average costs,
        moved to this mix and these prices.

        Parameters
        ----------
        through : dict, Series or DataFrame, optional
            One point, which fixes the mix, and any prices and controls. The default is a typical firm.
        bootstrap, alpha, log, ax, bands : optional
            As for `ProductionResults.plot_rays`.

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = costs.plot_costs()
        """
        return rays.plot_costs(self, through, own_draws(self._state, bootstrap, alpha), alpha, log, ax, bands)

    def check_axioms(self) -> pd.Series:
        """How far the fit is from the axioms: `monotone`, `concave_prices`, `convex_outputs` and `u_shape`.

        Returns
        -------
        Series
            The worst relative violation found at a few thousand points, which is below 1e-7, or 1e-3 for `u_shape`. For
            a parametric fit it is the share of the rows at which each is broken, and at which `any` is.

        Examples
        --------
        >>> bool(costs.check_axioms().max() < 1e-3)
        True
        """
        if self._state.traits.axioms:
            return super().check_axioms()
        return pd.Series(self._state.tuning["violations"], name="share")
