"""The results of a production function."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, overload

import pandas as pd

from .._economics import curves, margins, plans, productivity
from .._economics.bounds import bounds_table
from .._economics.coefficients import law_table, rates_table
from .._economics.margins import mrts_at, substitution_at
from .._economics.markups import expected_shares, markup_table
from .._economics.scale import peak_table
from .._errors import UnavailableError
from .._fit.intervals import diagnosis_of, errors_at, marked_if_weak
from .._fit.points import as_series, pair_of, points_at
from .._options import choice, number
from .._plots import isoquants, rays, rows
from .._plots.bounds import plot_bounds
from .axiomatic import Axiomatic
from .base import Results
from .bootstrap import BootstrapResults, own_draws
from .diagnostics import Diagnostics

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class OfProduction(Results):
    """What a production function answers, whatever its form and its number of outputs."""

    @property
    def diagnostics(self) -> Diagnostics:
        """Of a corrected fit: pairs of periods, persistence, instrument strength, the overidentification test, and
        every solution found. See `Diagnostics`.
        """
        return Diagnostics(self._state)

    def mrts(self, at: Any = None, inputs: Any = None) -> pd.Series:
        """The marginal rate of technical substitution: one input's marginal product over another's.

        Parameters
        ----------
        at : DataFrame, dict or Series, optional
            Points; the default is the estimation sample.
        inputs : pair of str, optional
            The numerator and the denominator; the default is the first two inputs.

        Returns
        -------
        Series
            Units of the second input that replace one of the first; infinite where the second adds nothing.

        Examples
        --------
        >>> bool(result.mrts({"L": 0.3, "K": 0.1}).iloc[0] > 0)
        True
        """
        pair = pair_of(self._state, inputs)
        points = points_at(self._state, at)
        return as_series(points, mrts_at(self._state, points, pair), "mrts", "both marginal products are zero")

    def substitution(self, at: Any = None, inputs: Any = None) -> pd.Series:
        """The direct elasticity of substitution between two inputs, with output and any other inputs held.

        It is 1 for a Cobb-Douglas, 0 at a corner and infinite on a straight isoquant. The paper's isoquants are all
        corners and straight pieces, so for them it is measured across a change of 0.5 in the log ratio of the inputs.

        Parameters
        ----------
        at : DataFrame, dict or Series, optional
            Points; the default is the estimation sample.
        inputs : pair of str, optional
            The default is the first two.

        Returns
        -------
        Series
            For its intervals, see ``conf_int("substitution")``.

        Examples
        --------
        >>> bool(result.substitution({"L": 0.3, "K": 0.1}).iloc[0] > 0)
        True
        """
        pair = pair_of(self._state, inputs)
        points = points_at(self._state, at)
        return as_series(
            points,
            substitution_at(self._state, points, pair),
            "substitution",
            "an input is zero or adds nothing",
        )

    def law_of_motion(self, alpha: float = 0.05) -> pd.DataFrame:
        """Of a corrected fit: how productivity follows from its last value, and from that of each of the `drivers`.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper`. The row `persistence` is the mean slope in last period's
            productivity. A driver's row is what one unit of it adds to the next period's log productivity. Held for
            good, it adds that over one less the persistence. The errors include those of the elasticities and of every
            earlier stage.

        Examples
        --------
        >>> round(float(corrected.law_of_motion().estimate["persistence"]), 1)
        0.6
        """
        state = self._state
        diagnosis_of(state, "law_of_motion()")
        return marked_if_weak(state, law_table(state, number("alpha", alpha, high=1.0)))

    def productivity(self, period_effects: bool = True) -> pd.DataFrame:
        """Of a corrected fit: each row's log productivity, the news in it, and the noise.

        Parameters
        ----------
        period_effects : bool
            Whether `omega` includes the effects of the period, as for `tfp`. Without them it shows no common growth.

        Returns
        -------
        DataFrame
            `omega` is what the firm knew and `noise` what it did not; they add up to the log of `tfp`. Without
            a first stage, as under `dynamic` or `mismeasured`, `omega` holds both. `innovation` is the part of `omega`
            that the previous period did not foretell, and is NaN in a row that has no previous period. Both include
            any permanent effect. Rows without a logarithm are NaN, with a warning.

        Examples
        --------
        >>> list(corrected.productivity())
        ['omega', 'innovation', 'noise']
        """
        return productivity.productivity(self._state, period_effects)


class OfOneOutput(OfProduction):
    """The answers that are in units of a single output."""

    def marginal_products(self, at: Any = None, productivity: bool = False) -> pd.DataFrame:
        """The derivative of expected output with respect to each input, by default for a firm of average productivity.

        Parameters
        ----------
        at : DataFrame, dict or Series, optional
            Points; the default is the estimation sample. Controls that the points leave out are held at
            their reference, which the answer states in ``attrs["controls"]``.
        productivity : bool
            Whether each row of the estimation sample has its own productivity, as studies of misallocation need. That
            is `tfp`, less the noise if a first stage can tell it.

        Returns
        -------
        DataFrame
            A column per input. ``attrs["productivity"]`` is "average" or "own".

        Examples
        --------
        >>> list(result.marginal_products({"L": 0.3, "K": 0.1}))
        ['L', 'K']
        """
        return margins.marginal_products(self._state, at, productivity)

    def bounds(self, alpha: float = 0.05) -> pd.DataFrame:
        """Of a fit with `expenditures`: what its assumptions leave open about the average elasticities and the markup.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            A row for each input, for `scale`, and for the `markup`, the geometric mean of price over marginal cost.
            `lower_bound` and `upper_bound` are the ends of the identified set, and are NaN if the accounts contradict
            the assumptions. `lower` and `upper` are those of its confidence interval. The `estimate` is the point of
            the set at which productivity is least related to size, so its returns to scale are near their upper bound.

        Examples
        --------
        >>> fit = axprod.prodfun("va ~ L + K", plants, groups="firm", expenditures={"L": "wage_bill"}, revenue="va")
        >>> list(fit.fit().bounds().index)
        ['L', 'K', 'scale', 'markup']
        """
        return bounds_table(self._state, errors_at(self._state, alpha))

    def plot_bounds(self, alpha: float = 0.05, ax: Any = None) -> Figure:
        """The rows of `bounds`: each estimate, its identified set, and the interval of that.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        ax : Axes, optional

        Returns
        -------
        Figure

        Examples
        --------
        >>> fit = axprod.parametric("va ~ L + K", plants, groups="firm", expenditures={"L": "wage_bill"}, revenue="va")
        >>> figure = fit.fit().plot_bounds()
        """
        return plot_bounds(self, alpha, ax)

    @overload
    def markups(self, input: str, share: Any, alpha: None = None) -> pd.Series: ...
    @overload
    def markups(self, input: str, share: Any, alpha: float) -> pd.DataFrame: ...
    def markups(self, input: str, share: Any, alpha: float | None = None) -> pd.Series | pd.DataFrame:
        """Price over marginal cost, by De Loecker and Warzynski's ratio: an input's elasticity over its share.

        The firm must adjust the input freely, at a given price. A fit with `proxy` or `shares` separates the noise in
        output, and the share is then of the revenue that the firm expected. If output is revenue and not a quantity,
        trust how markups differ more than their level. A fit without a correction overstates the elasticity of such an
        input. A warning says when a corrected fit cannot support markups. With `expenditures` their level is only
        bounded, so read the intervals.

        Parameters
        ----------
        input : str
            Its name.
        share : str, Series or array
            Its cost over revenue, or over value added if that is the output: a column, or a value for each row.
        alpha : float, optional
            Asks for a table with intervals, at confidence level 1 - `alpha`, from the error in the elasticity.

        Returns
        -------
        Series
            Or with `alpha` the columns `estimate`, `se`, `lower` and `upper`.

        Examples
        --------
        >>> float(corrected.markups("L", plants.wage_bill / plants.va).median().round(1))
        1.0
        """
        name = self.exog_names[self._state.formula.position("input", input)]
        shares = expected_shares(self._state, self.exog_names.index(name), share)
        if alpha is None:
            return (self.elasticities()[name] / shares).rename("markup")
        table = self.conf_int("elasticities", alpha=alpha).iloc[self.exog_names.index(name) :: len(self.exog_names) + 1]
        return table.set_axis(self._state.data.index).div(shares, axis=0)

    def average_markups(
        self,
        input: str,
        share: Any,
        by: Any = None,
        weights: Any = None,
        alpha: float = 0.05,
        statistic: str = "mean",
    ) -> pd.DataFrame:
        """The average of `markups`, with the error of the elasticities and that of having these firms and not others.

        Parameters
        ----------
        input, share : str, and str, Series or array
            As for `markups`.
        by, weights, alpha : optional
            As for `average_elasticities`. Weights of sales give the usual aggregate markup, and weights of the input's
            cost its harmonic counterpart.
        statistic : {"mean", "median", "trimmed"}
            The mean leaves out, and names, any row whose share is a gross error. The trimmed mean leaves out the
            highest and the lowest 5%.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper`, in a row for each group, or in the one row `markup`.

        Examples
        --------
        >>> table = corrected.average_markups("L", plants.wage_bill / plants.va, by="year", weights="va")
        >>> table.shape, bool((table.estimate.round(1) == 1).all())
        ((8, 4), True)
        """
        state = self._state
        errors = errors_at(state, alpha)
        which = state.formula.position("input", input)
        choice("statistic", statistic, ("mean", "median", "trimmed"))
        shares = expected_shares(state, which, share)
        return marked_if_weak(state, markup_table(state, which, shares, by, weights, errors, statistic))


class AxiomaticProduction(Axiomatic, OfProduction):
    """What an axiomatic production function answers, whatever its number of outputs."""

    def inflection(self, at: Any = None) -> pd.DataFrame:
        """Where marginal product peaks on the ray through each point, and the curve turns concave.

        Parameters
        ----------
        at : DataFrame, dict or Series, optional
            Points that fix the rays; the default is the estimation sample.

        Returns
        -------
        DataFrame
            As for `mpss`.

        Examples
        --------
        >>> point = {"L": 0.3, "K": 0.1}
        >>> bool(result.inflection(point).output[0] <= result.mpss(point).output[0])
        True
        """
        return peak_table(self._state, points_at(self._state, at), "inflection")

    def augmenting(self, alpha: float = 0.05) -> pd.DataFrame:
        """Of a fit with `augmenting`: how fast each such input's effectiveness grows, in logs per period.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower`, `upper` and `identified`, for each of those inputs. A rate that the data cannot
            tell from neutral change is held at zero, and its interval is open.

        Examples
        --------
        >>> rows = farms.assign(year=farms.farm % 10).eval("L = L * exp(-0.05 * year)")
        >>> fit = axprod.prodfun("frontier ~ land + L", rows, groups=False, time="year", augmenting="L").fit()
        >>> float(fit.augmenting().estimate["L"].round(2))
        0.05
        """
        state = self._state
        if not state.settings.augmenting:
            raise UnavailableError("augmenting() belongs to a fit with, say, augmenting='L' and time='year'.")
        return rates_table(state, errors_at(state, alpha))

    def plot_rays(
        self,
        through: Any = None,
        inputs: Any = None,
        bootstrap: BootstrapResults | None = None,
        alpha: float = 0.05,
        log: bool | None = None,
        ax: Any = None,
        kind: str = "average_product",
        bands: bool = True,
    ) -> Figure:
        """Average product against size along rays, with the interval of its peak, the most productive scale.

        The peak and the inflection point are marked where the data determine them. Curves are faint far from any firm.

        Parameters
        ----------
        through : DataFrame or dict, optional
            A point on each ray. The default is three mixes from the data.
        inputs : pair of str, optional
            The input on the horizontal axis, and the one whose intensity differs between the default rays.
        bootstrap : BootstrapResults, optional
            Draws to take the bands from.
        alpha : float
            One less the bands' confidence level.
        log : bool, optional
            Logarithmic axes; the default if the data are skewed.
        ax : Axes, optional
        kind : {"average_product", "output"}
            Output per unit of the input on the horizontal axis, or the S-curves themselves over the data.
        bands : bool
            Whether to draw pointwise bands and the interval of the peak.

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = result.plot_rays(through={"L": [1, 1], "K": [0.2, 0.8]})
        """
        return rays.plot_rays(
            self, through, inputs, own_draws(self._state, bootstrap, alpha), alpha, log, ax, kind, bands
        )

    def plot_isoquants(
        self,
        levels: Any = None,
        inputs: Any = None,
        fixed: Any = None,
        controls: Any = None,
        bootstrap: BootstrapResults | None = None,
        alpha: float = 0.05,
        log: bool | None = None,
        ax: Any = None,
    ) -> Figure:
        """The isoquant map over the data. Curves are faint where they run far from any firm.

        Parameters
        ----------
        levels : list of float, optional
            The outputs; the default is five, from small to large firms.
        inputs, fixed, controls : optional
            As for `isoquant`, but all curves hold any other inputs at the same amounts, by default the median firm's.
            The plot states the values that it holds.
        bootstrap : BootstrapResults, optional
            Draws for pointwise bands, which carry the interval for output over to the inputs.
        alpha : float
            One less the bands' confidence level.
        log : bool, optional
            Logarithmic axes, which show every firm but hide convexity: on them even a straight isoquant bows outwards.
            By default the axes are linear, and on skewed data they leave out the largest firms.
        ax : Axes, optional

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = result.plot_isoquants(levels=[0.1, 0.3, 1.0])
        """
        single = self._of_one_output()
        return isoquants.plot_isoquants(
            single, levels, inputs, fixed, controls, own_draws(single._state, bootstrap, alpha), alpha, log, ax
        )

    def plot_surface(
        self,
        inputs: Any = None,
        fixed: Any = None,
        controls: Any = None,
        log: bool | None = None,
        ax: Any = None,
    ) -> Figure:
        """Output over the observed ranges of two inputs, in three dimensions.

        Parameters
        ----------
        inputs : pair of str, optional
            The default is the first two.
        fixed : dict, optional
            Values of the other inputs; the default is the median firm's.
        controls : dict, optional
            The default is their reference.
        log : bool, optional
            Logarithmic axes; the default if the data are skewed.
        ax : Axes, optional
            On two-dimensional axes the surface is drawn as filled contours.

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = result.plot_surface()
        """
        return isoquants.plot_surface(self._of_one_output(), inputs, fixed, controls, log, ax)

    def _of_one_output(self) -> Results:
        return self

    def __repr__(self) -> str:
        state = self._state
        return f"<{type(self).__name__}: {state.formula.text}, {self.nobs} rows, {state.traits.name}>"


class ProductionResults(AxiomaticProduction, OfOneOutput):
    """A fitted production function.

    Points (`exog`, `at`) are a DataFrame, dict or Series that holds the formula's variables; None is the
    estimation sample. Answers are pandas objects in the data's units, with the points' index.

    Attributes
    ----------
    model : ProductionModel or None
        What was fitted; None once the result has been loaded or unpickled.

    Examples
    --------
    >>> result = axprod.prodfun("va ~ L + K", firms, groups="firm", time="year").fit()
    >>> result.nobs
    4316
    """

    def isoquant(
        self, level: float, inputs: Any = None, fixed: Any = None, controls: Any = None, points: int = 101
    ) -> pd.DataFrame:
        """The input combinations that yield one output, over the observed range of mixes.

        Parameters
        ----------
        level : float
            The output.
        inputs : pair of str, optional
            The two inputs that vary; the default is the first two.
        fixed : dict, optional
            Values of the other inputs; the default is those of a typical firm with this output.
        controls : dict, optional
            Values of the controls; the default is their reference.
        points : int
            The number of mixes. Those on which the fixed inputs put `level` out of reach are left out.

        Returns
        -------
        DataFrame
            A column per input, and `output`, by rising first input.

        Examples
        --------
        >>> result.isoquant(0.2).K.is_monotonic_decreasing
        True
        """
        return curves.isoquant(self._state, level, inputs, fixed, controls, points)

    def ray(self, through: Any, points: int = 101) -> pd.DataFrame:
        """Output along the ray from the origin through one point, up to the largest firms.

        Parameters
        ----------
        through : dict, Series or DataFrame
            One point, with its controls if they are not to be held at their reference.
        points : int
            The number of sizes: the origin, then a geometric sequence over the observed ones.

        Returns
        -------
        DataFrame
            A column per input, and `output`.

        Examples
        --------
        >>> result.ray({"L": 0.3, "K": 0.1}).output.is_monotonic_increasing
        True
        """
        return curves.ray(self._state, through, points)

    def maximize_output(self, prices: Any, budget: Any, controls: Any = None) -> pd.Series | pd.DataFrame:
        """The inputs that yield most output for a budget. Warns if they lie outside the data.

        Parameters
        ----------
        prices : dict, Series, sequence or DataFrame
            A positive price for each input, or a column of them.
        budget : float, Series or array
            What may be spent.
        controls : dict or DataFrame, optional
            Values of the controls; the default is their reference.

        Returns
        -------
        Series
            Each input, `output` and `cost`. If any argument has a value for each of some rows, it is a table of those.

        Examples
        --------
        >>> float(result.maximize_output({"L": 1.0, "K": 1.0}, budget=0.5).cost.round(6))
        0.5
        """
        return plans.maximize_output(self._state, prices, budget, controls)

    def minimize_cost(self, prices: Any, output: Any, controls: Any = None) -> pd.Series | pd.DataFrame:
        """The cheapest inputs that yield an output. Warns if they lie outside the data.

        Parameters
        ----------
        prices, controls : dict, Series, sequence or DataFrame
            As for `maximize_output`.
        output : float, Series or array
            The output to reach.

        Returns
        -------
        Series
            As for `maximize_output`. For intervals, see `expansion_path`.

        Examples
        --------
        >>> float(result.minimize_cost({"L": 1.0, "K": 1.0}, output=0.2).output.round(6))
        0.2
        """
        return plans.minimize_cost(self._state, prices, output, controls)

    def expansion_path(
        self, prices: Any, outputs: Any = None, controls: Any = None, alpha: float | None = None
    ) -> pd.DataFrame:
        """The cheapest inputs for each of some outputs, and the cost curves that follow.

        Parameters
        ----------
        prices, controls : dict, Series or sequence
            As for `maximize_output`.
        outputs : sequence of float, optional
            The default is nine, from a small firm's to a large firm's.
        alpha : float, optional
            Asks for intervals, at confidence level 1 - `alpha`.

        Returns
        -------
        DataFrame
            By output: each input, `cost`, `average_cost` and `marginal_cost`. With `alpha`, a row for each of those,
            and the columns `estimate`, `se`, `lower` and `upper`. Those of the inputs are open where the isoquant is
            straight.

        Examples
        --------
        >>> list(result.expansion_path({"L": 1.0, "K": 1.0}, [0.2, 0.3, 0.4]))
        ['L', 'K', 'cost', 'average_cost', 'marginal_cost']
        """
        return plans.expansion_path(self._state, prices, outputs, controls, alpha)

    @overload
    def allocative_efficiency(self, prices: Any, alpha: None = None) -> pd.Series: ...
    @overload
    def allocative_efficiency(self, prices: Any, alpha: float) -> pd.DataFrame: ...
    def allocative_efficiency(self, prices: Any, alpha: float | None = None) -> pd.Series | pd.DataFrame:
        """Farrell's measure for each row: the least cost of its fitted output, over what its own inputs cost.

        Parameters
        ----------
        prices : dict, sequence or DataFrame
            For each input a price, the name of a column, or a value for each row.
        alpha : float, optional
            Asks for a table with intervals, at confidence level 1 - `alpha`.

        Returns
        -------
        Series
            From 0 to 1. Or with `alpha` the columns `estimate`, `se`, `lower` and `upper`.

        Examples
        --------
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore"):  # Some firms' plans lie outside the data.
        ...     scores = result.allocative_efficiency({"L": 1.0, "K": 1.0})
        >>> float(scores.max().round(3))
        1.0
        """
        return plans.allocative_efficiency(self._state, prices, alpha)

    def decompose(self, groups: int | None = None, inputs: Any = None) -> pd.DataFrame:
        """Split productivity against a constant-returns Cobb-Douglas into scale, input mix and the rest.

        `scale` is the homothetic fit over the Cobb-Douglas, `input_mix` this fit over the homothetic one,
        and `unexplained` observed output over this fit. `total` is their product. The Cobb-Douglas is
        least squares in logs, with the same weights and controls, brought to the level of mean output. For a corrected
        fit, a frontier or a quantile, it is one too. If tuning chose one isoquant shape, "this fit" is the one with
        ``homothetic=False``, so that the mix effect is estimated and not assumed away.

        Parameters
        ----------
        groups : int, optional
            The number of K-means groups of similar firms; 12 if omitted, as in the paper.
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
        return productivity.decompose(self._state, groups, inputs)

    def plot_expansion_path(
        self,
        prices: Any,
        outputs: Any = None,
        inputs: Any = None,
        controls: Any = None,
        alpha: float | None = 0.05,
        log: bool | None = None,
        ax: Any = None,
    ) -> Figure:
        """The cheapest inputs as output grows, over the isoquants that they touch.

        Parameters
        ----------
        prices, controls : dict, Series or sequence
            As for `expansion_path`.
        outputs : list of float, optional
            Those of the isoquants; the default is five. Any other inputs are at their cheapest on each.
        inputs, log, ax : optional
            As for `plot_isoquants`.
        alpha : float or None
            One less the confidence level of the bars, which are each input's interval; None for no bars.

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = result.plot_expansion_path({"L": 1.0, "K": 1.0}, [0.2, 0.3, 0.4])
        """
        return isoquants.plot_expansion_path(self, prices, outputs, inputs, controls, alpha, log, ax)

    def plot_decomposition(
        self,
        group: int | None = None,
        groups: int | None = None,
        inputs: Any = None,
        log: bool | None = None,
        fig: Any = None,
    ) -> Figure:
        """Where one group of firms lies, and histograms of the parts of its productivity with their medians.

        Parameters
        ----------
        group : int, optional
            Its number in `decompose`; the default is the group with the most rows.
        groups, inputs : optional
            As for `decompose`.
        log : bool, optional
            Logarithmic axes for the inputs; the default if the data are skewed.
        fig : Figure, optional
            An empty figure to draw in.

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = result.plot_decomposition(group=2, groups=3)
        """
        return rows.plot_decomposition(self, group, groups, inputs, log, fig)

    def plot_trends(self, by: Any = None, base: Any = None, inputs: Any = None, fig: Any = None) -> Figure:
        """The percentage change in the inputs, output, productivity and an input ratio, by quartile of size.

        The model needs `time`. With `groups`, each firm stays in one quartile, and the lines chain the mean log growth
        of firms that are in both of two periods. So entry, exit and changes of rank do not move them. Without `groups`
        they are those of `axprod.panel.quartile_trends`. Productivity includes the effects of the period.

        Parameters
        ----------
        by : Series or array, optional
            The size of each row, by which firms are ranked in each period; the default is output.
        base : label, optional
            The base period; the default is the first.
        inputs : pair of str, optional
            The ratio is the second over the first; the default is the first two inputs.
        fig : Figure, optional
            An empty figure to draw in.

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = result.plot_trends(by=firms.produced)
        """
        return rows.plot_trends(self, by, base, inputs, fig)
