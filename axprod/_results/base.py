"""The answers that every kind of result has, and its saving and pickling."""

from __future__ import annotations

from copy import copy
from functools import partial
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Self, TypeAlias, cast, overload

import numpy as np
import pandas as pd
from scipy.special import stdtr

from .. import _limits
from .._data.expressions import Scope
from .._economics import coefficients, efficiency, growth, merger, productivity, validation
from .._economics.coefficients import params_correlation
from .._economics.efficiency import scores_table
from .._economics.margins import average_table, elasticities_at
from .._economics.quantities import analytic_table
from .._errors import DataWarning, InputError, UnavailableError, warn
from .._estimation.sample import Technology
from .._estimation.sampling import normal_draw
from .._fit.disclosure import disclosable
from .._fit.intervals import check_testable, check_units, errors_at, marked_if_weak, warn_if_weak
from .._fit.points import as_series, as_table, output_at, points_at
from .._fit.state import DrawnState, State
from .._inference.draws import run_draws
from .._io.disk import SAVED_FIT, as_path, check_target, write_bytes
from .._io.saving import from_archive, from_record, to_archive, to_record
from .._options import choice, entropy, flag, jobs, number, whole
from .._plots import overview, rows
from . import contrasts
from .bootstrap import BootstrapResults, PredictionResults, asked_for, checked_points, own_draws, warn_about
from .fitting import with_frontier
from .soundness import check_state
from .summary import summarize

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.stats.contrast import ContrastResults

    from .._io.rendering import EscapedSummary

# A model is of a class that this layer does not know.
ModelOrNames: TypeAlias = Any


# Pickles name this function and the class of the result. If one moves, list its old place in `_migrations`.
def _restore(kind: type, document: dict[str, Any], arrays: dict[str, Any], scope: Scope, labels: Any) -> Any:
    return kind(from_record(document, arrays.__getitem__, scope, labels))


class Results:
    """What every kind of fit answers, whether it is of production or of cost, and axiomatic or parametric."""

    # The p-values are from Student's t, as statsmodels marks it.
    use_t = True

    _model: Any = None
    # A report draws a copy of the result on which this is False.
    _shows_rows = True
    # And a figure of several panels draws one on which this is.
    _marks_weakness = True
    # What is said of a member that only other kinds of result have.
    _instead = ""

    def __init__(self, state: State) -> None:
        self._state = state
        # What has been computed so far, for the report.
        self._latest_bootstrap: Any = None
        self._tests: dict[str, Any] = {}

    @property
    def model(self) -> ModelOrNames:
        """What was fitted. Once a result has been loaded or unpickled, this has only the names of its columns."""
        names = {"formula": self._state.formula.text, "endog_names": self.endog_names, "exog_names": self.exog_names}
        model = SimpleNamespace(**names) if self._model is None else copy(self._model)
        # statsmodels' tables look for the names of the params here. They depend on the fit, and not only on the model.
        vars(model).update(vars(self._model or model), data=SimpleNamespace(param_names=list(self.params.index)))
        return model

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._state.counts.rows

    @property
    def endog_names(self) -> str:
        """The name of the output."""
        return self._state.formula.output.name

    @property
    def exog_names(self) -> list[str]:
        """The names of the inputs, or of a cost's outputs and prices, as they head the columns of every answer."""
        return self._state.formula.exog_names

    def _with(self, technology: Technology, multiples: Any = None) -> Self:
        """The same result with a bootstrap draw's technology, and with so many `multiples` of each row."""
        return type(self)(DrawnState.of(self._state, technology, multiples))

    @property
    def fittedvalues(self) -> pd.Series:
        """Fitted output of the rows used."""
        return as_series(points_at(self._state, None), self._state.fitted.copy(), None, "an input is zero")

    @property
    def resid(self) -> pd.Series:
        """Observed less fitted output."""
        return self._state.data.y - self.fittedvalues

    @property
    def rsquared(self) -> float:
        """One less the residual over the total sum of squares, with the sampling weights, on the scale that was fitted.

        That is levels for least squares in levels, which is the default, and logs for every other model.
        """
        return self._state.statistics.rsquared

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for the degrees of freedom: 1 - (1 - R²) (n - 1) / `df_resid`."""
        return 1 - (1 - self.rsquared) * (self._state.statistics.rows - 1) / self.df_resid

    @property
    def llf(self) -> float:
        """The log likelihood, on the scale that was fitted and with a firm's rows taken as independent.

        It is the normal one for least squares, as in statsmodels, and the asymmetric Laplace one for a quantile, as in
        R's quantreg. That of a parametric fit with cost shares is of the whole system. GMM has none.
        """
        return self._statistic("llf", self._state.statistics.llf)

    @property
    def df_model(self) -> float:
        """The number of coefficients beside the constant. For an axiomatic fit it is their effective number."""
        return self._statistic("df_model", self._state.statistics.df_model)

    @property
    def df_resid(self) -> float:
        """The rows that were fitted, less `df_model` and one. Tests use the number of firms instead."""
        statistics = self._state.statistics
        return statistics.rows - self._statistic("df_resid", statistics.df_model) - 1

    @property
    def aic(self) -> float:
        """Akaike's criterion, -2 `llf` + 2 k. k is `df_model` and one, and any parameters of a frontier's errors.

        Fits in levels and in logs differ in scale, so set them side by side with `axprod.compare`.
        """
        return self._statistic("aic", self._state.statistics.aic)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, -2 `llf` + k log n. See `aic`."""
        return self._statistic("bic", self._state.statistics.bic)

    def _statistic(self, name: str, value: float | None) -> float:
        if value is not None:
            return value
        traits = self._state.traits
        if traits.corrected:
            raise UnavailableError(f"A correction is estimated by GMM, which has no {name}.")
        if not traits.smooth:
            raise UnavailableError(
                f"The paper's estimators have no known degrees of freedom, and so no {name}. Use cross_validate()."
            )
        raise UnavailableError(f"This fit was saved without its data by an older axprod, so it has no {name}.")

    @property
    def converged(self) -> bool:
        """Whether the algorithm met its tolerance."""
        return self._state.converged

    @property
    def params(self) -> pd.Series:
        """The average elasticities under their columns' names, and then the coefficients of the controls.

        Parametric isoquants add their weights in between, as in ``weight[L]``, which sum to one in the user's units.
        `sigma` is the elasticity of substitution of CES isoquants. Those that differ by level are labelled as in
        ``weight[L, small]``. A control multiplies output by exp(coefficient * value). Absorbed controls are in
        `absorbed_effects`. A parametric fit has its polynomial's coefficients in place of the average elasticities.
        """
        return coefficients.params(self._state)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`, clustered by `groups`."""
        return self.conf_int("params")["se"].rename(None)

    @property
    def tvalues(self) -> pd.Series:
        """`params` over `bse`. It is zero where the standard error is infinite."""
        check_testable(self._state)
        table = self.conf_int("params")
        return (table["estimate"] / table["se"]).mask(np.isinf(table["se"]), 0.0)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, for each of `params` being zero, from Student's t on one less than the number of groups."""
        statistics = self.tvalues
        return pd.Series(2 * stdtr(self._state.linearised.df, -np.abs(statistics.to_numpy())), statistics.index)

    @property
    def absorbed_effects(self) -> dict[str, pd.Series]:
        """For each absorbed control, the log effect of every category. The average row's is zero."""
        controls = self._state.formula.controls
        pairs = zip(controls.absorbed, self._state.technology.absorbed, strict=True)
        return {
            term.name: pd.Series(term.of_cells(effects), term.labels(controls.factors), copy=True)
            for term, effects in pairs
        }

    @property
    def gross_errors(self) -> pd.Series:
        """For each row that was set aside as a gross error, its output over that of firms with similar inputs."""
        found = self._state.data.set_aside
        return pd.Series(
            [] if found is None else found.ratios, [] if found is None else found.index, float, "ratio", True
        )

    def predict(self, exog: Any = None) -> pd.Series:
        """Expected output.

        Parameters
        ----------
        exog : DataFrame, dict, Series or array, optional
            Points that hold the formula's variables, controls included. The default is the estimation sample.

        Returns
        -------
        Series
            With the points' index. A point with a missing value gives NaN in its own row.

        Examples
        --------
        >>> result.predict({"L": [0.3, 0.6], "K": [0.1, 0.2]}).is_monotonic_increasing
        True
        """
        if exog is None:
            return self.fittedvalues
        points = points_at(self._state, exog, need_controls=True)
        return as_series(points, output_at(self._state, points), None, "an input is zero")

    def elasticities(self, at: Any = None) -> pd.DataFrame:
        """Output elasticities, and their sum, the elasticity of scale. Controls do not affect them.

        Parameters
        ----------
        at : DataFrame, dict or Series, optional
            Points; the default is the estimation sample.

        Returns
        -------
        DataFrame
            A column per input, and `scale`, which is above one under increasing returns. Each of several outputs has a
            column too: its elasticity in the distance function, which is its share of revenue at shadow prices.

        Examples
        --------
        >>> list(result.elasticities({"L": 0.3, "K": 0.1}))
        ['L', 'K', 'scale']
        """
        points = points_at(self._state, at)
        columns = [*self._state.formula.names, "scale"]
        values = elasticities_at(self._state, points)
        return as_table(points, values, columns, "fitted output is zero, so it has no elasticity")

    def average_elasticities(self, by: Any = None, weights: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Each elasticity averaged over the rows, with its standard error and interval.

        Parameters
        ----------
        by : str, Series, array or list of these, optional
            Groups to average within, as a column of the data or a value for each row.
        weights : str, Series or array, optional
            Such as output. They multiply any sampling weights.
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper` for each input and for `scale`, within each group if there are any.
            The intervals are for these rows' averages.

        Examples
        --------
        >>> list(result.average_elasticities(weights="va").index)
        ['L', 'K', 'scale']
        """
        errors = errors_at(self._state, alpha)
        return marked_if_weak(self._state, average_table(self._state, by, weights, errors))

    def conf_int(
        self,
        quantity: str | float | None = None,
        at: Any = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        inputs: Any = None,
    ) -> pd.DataFrame:
        """Standard errors and confidence intervals, at once and clustered by `groups`.

        They allow for the bias of smoothing, so they widen where firms are few and need not be centred on the estimate.
        Those of a peak invert a test, and may be open: from zero, or to infinity. For a weakly identified fit, `se` is
        the conventional standard error, and the interval spans a confidence set that is valid at any strength. With
        `expenditures` too `se` is that of the estimate, and the interval holds anywhere within the `bounds`.

        Parameters
        ----------
        quantity : str or float, optional
            Without it, or with a number for `alpha` in its place, the answer is statsmodels': the two ends of the
            interval of each of `params`. If there are points `at`, the default is "output". Its values are
            "output", "scale_elasticity", "elasticities", "mrts", "substitution", "mpss", "inflection" or "params".
            Several outputs add "mrt". A cost function has "cost", "marginal_cost", "average_cost", "input_demands" and
            "scope" in place of "mrts" and "substitution"; and "ray_marginal_cost", which `plot_costs` draws.
        at : DataFrame, dict or Series, optional
            Points; the default is the estimation sample.
        alpha : float
            One less the confidence level.
        simultaneous : bool
            Whether the level holds for all rows of the answer at once, not for each.
        inputs : pair of str, optional
            Of "mrts" or "substitution", or the outputs of "mrt"; the default is the first two.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper`, with the points' index. A quantity with several
            columns has a row for each point and column: select one with ``.xs("output", level=-1)``.

        Examples
        --------
        >>> result.conf_int(0.1).shape
        (2, 2)
        >>> list(result.conf_int("scale_elasticity", at={"L": 0.3, "K": 0.1}))
        ['estimate', 'se', 'lower', 'upper']
        """
        quantity, alpha, finish = asked_for(quantity, at, alpha)
        together = flag("simultaneous", simultaneous)
        state = self._state
        if callable(quantity):
            raise InputError("The interval of a function needs draws: result.bootstrap(seed=1).conf_int(function).")
        points = checked_points(self, quantity, at, inputs)
        check_units(state)
        table = analytic_table(self._state, quantity, points, state.errors(alpha), together, inputs)
        warn_about(self, quantity, points)
        return marked_if_weak(state, finish(table))

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of `params`, clustered by `groups`.

        Returns
        -------
        DataFrame
            The weights of parametric isoquants sum to one, so their block is singular. Their covariances with the
            average elasticities are not known, and are NaN.

        Examples
        --------
        >>> ols = axprod.parametric("va ~ L + K", firms, groups="firm").fit()
        >>> bool(np.allclose(np.diag(ols.cov_params()), ols.bse**2))
        True
        """
        se = self.bse
        correlation = params_correlation(self._state)
        # An infinite standard error goes with no correlation.
        covariance = np.multiply(np.outer(se, se), correlation, out=np.zeros_like(correlation), where=correlation != 0)
        return pd.DataFrame(covariance, se.index, se.index)

    def t_test(self, r_matrix: Any) -> ContrastResults:
        """Test each of some linear restrictions on `params`, by Student's t on one less than the number of firms.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in statsmodels: restrictions such as ``"L + K = 1, L = 2 * K"``, a matrix R for R θ = 0, or (R, q).

        Returns
        -------
        statsmodels ContrastResults
            Print it, or read its `effect`, `sd`, `tvalue` and `pvalue`.

        Examples
        --------
        >>> bool(result.t_test("L + K = 1").pvalue < 0.01)
        True
        """
        check_testable(self._state)
        warn_if_weak(self._state)
        return contrasts.t_test(r_matrix, self.params, self.cov_params(), self._state.linearised.df)

    def wald_test(self, r_matrix: Any, use_f: bool = True, scalar: bool = True) -> ContrastResults:
        """Test linear restrictions on `params` jointly.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As for `t_test`.
        use_f : bool
            Whether to use the F distribution, which allows for few firms, and not the chi-squared.
        scalar : bool
            statsmodels asks for it. The statistic is always a number.

        Returns
        -------
        statsmodels ContrastResults
            Print it, or read its `statistic` and `pvalue`.

        Examples
        --------
        >>> result.wald_test("L = 1, K = 0.3").df_num
        2
        """
        check_testable(self._state)
        warn_if_weak(self._state)
        df = self._state.linearised.df
        return contrasts.wald_test(r_matrix, self.params, self.cov_params(), df, flag("use_f", use_f))

    def f_test(self, r_matrix: Any) -> ContrastResults:
        """`wald_test` with the F distribution.

        Examples
        --------
        >>> bool(result.f_test("L = 2 * K").pvalue < 0.01)
        True
        """
        return self.wald_test(r_matrix)

    def cross_validate(self, folds: int = 5, seed: Any = None, n_jobs: int = 1) -> float:
        """The root mean squared error of log output, or of log cost, for firms that the fit has not seen.

        Each fold of whole firms is predicted by the same estimator, tuned afresh on the others, and levelled to their
        mean log output. If any output is zero or less, asinh(y / c) takes the place of the log, where c is a tenth of
        the typical output. A correction gives up accuracy of prediction on purpose, so do not judge one by this.

        Parameters
        ----------
        folds : int
            Up to the number of firms.
        seed : int or Generator, optional
            For the division into folds.
        n_jobs : int
            As for `bootstrap`.

        Returns
        -------
        float
            To set several fits side by side, on the same rows and folds, pass `cv` to `axprod.compare`.

        Examples
        --------
        >>> round(result.cross_validate(seed=1), 1)
        0.3
        """
        return validation.held_out_errors([self._state], folds, seed, n_jobs)[0]

    def bootstrap(self, reps: int = 499, seed: Any = None, n_jobs: int = 1, method: str = "auto") -> BootstrapResults:
        """Draws, for the interval of any function of the result.

        Each gives the residuals of every group, or of every row, a random sign. A corrected fit resamples whole firms
        instead, and redoes every stage. If an axiomatic fit's errors come from the jackknife, so do its draws. Those of
        a fit with `expenditures` are normal, and their intervals allow for its bounds.

        Parameters
        ----------
        reps : int
            The number of draws.
        seed : int or Generator, optional
            The same seed gives the same draws, wherever they run.
        n_jobs : int
            Processes to use; -1 for every core. Inside ``joblib.parallel_config(backend="dask")`` the
            draws run on the cluster.
        method : {"auto", "paper"}
            "auto" allows for smoothing bias. "paper" is the procedure as printed there, which adds local
            linear residuals to observed output and reads off percentiles.

        Returns
        -------
        BootstrapResults

        Examples
        --------
        >>> draws = result.bootstrap(reps=49, seed=1)
        >>> table = draws.conf_int("output", at={"L": 0.3, "K": 0.1})
        >>> bool(table.lower[0] < table.estimate[0] < table.upper[0])
        True
        """
        reps = whole("reps", reps, 2, _limits.DRAWS)
        seed = entropy(seed)
        n_jobs = jobs(n_jobs)
        as_printed = choice("method", method, ("auto", "paper")) == "paper"
        state = self._state
        prepare = state.estimate.paper_draw if as_printed else state.estimate.sampling.draw
        if prepare is None:
            raise InputError(
                "method='paper' is for an axiomatic fit of one mean output, without a correction. Leave it out."
            )
        check_units(state)
        # The estimator's own draws are no use if its linear approximation fails, and know nothing of expenditures.
        normal = state.bounds is not None or (state.traits.axioms and not as_printed and state.linearised.refits)
        draws = run_draws(
            partial(normal_draw, state.linearised.root) if normal else prepare(), reps, seed, n_jobs, "Bootstrap"
        )
        self._latest_bootstrap = BootstrapResults(self, list(draws.values()), reps, method, seed)
        self._latest_bootstrap._numbers = tuple(draws)
        if state.estimate.technology is not state.technology:
            self._latest_bootstrap._origin = state.estimate.technology
        return self._latest_bootstrap

    def get_prediction(self, exog: Any = None, bootstrap: BootstrapResults | None = None) -> PredictionResults:
        """Predictions with standard errors and intervals.

        Parameters
        ----------
        exog : DataFrame, dict or Series, optional
            Points; the default is the estimation sample.
        bootstrap : BootstrapResults, optional
            Draws to use in place of `conf_int`.

        Returns
        -------
        PredictionResults

        Examples
        --------
        >>> result.get_prediction(firms.head(3)).summary_frame().shape
        (3, 4)
        """
        points = points_at(self._state, exog, need_controls=True)
        return PredictionResults(own_draws(self._state, bootstrap) or self, points, cast(Any, self).predict(points))

    def tfp(self, at: Any = None, period_effects: bool = True) -> pd.Series:
        """Total factor productivity: observed over fitted output.

        With several outputs it is the factor by which they exceed the fitted ones of the same mix. Of a cost function
        it is fitted over observed cost, so that more is better there too.

        Parameters
        ----------
        at : DataFrame, dict or Series, optional
            Points that hold the output too; the default is the estimation sample.
        period_effects : bool
            Whether the effects of the period, such as ``C(year)``, count as productivity, so that it shows growth.
            They are the controls with a factor that uses `time` or is constant within a period, against their
            reference. In a model without `time`, the factor must be named as a year.

        Returns
        -------
        Series
            Net of the other controls. NaN, with a warning, where fitted output is zero.

        Examples
        --------
        >>> bool(0.8 < result.tfp().median() < 1.1)
        True
        """
        return productivity.tfp(self._state, at, period_effects)

    def growth(self, alpha: float | None = None) -> pd.DataFrame:
        """Each firm's growth in productivity from the period before, and its sources. It needs `groups` and `time`.

        Productivity is output over an index of the inputs, whose weights are their elasticities scaled to add up to
        one. It is net of the controls that are not the period's.

        Parameters
        ----------
        alpha : float, optional
            Asks for intervals, at confidence level 1 - `alpha`.

        Returns
        -------
        DataFrame
            For each row that has a period before it, in logs: `total`, and its parts. `technical_change` is from the
            period's effects and any `augmenting`, so it is zero unless the model has those. It is measured among the
            firms that stay, so that entry and exit do not pass for it. `scale` is from moving along the ray. A frontier
            has `efficiency`. The `rest` includes the noise. With `alpha` there is a row for each of those, and the
            columns `estimate`, `se`, `lower` and `upper`.

        Examples
        --------
        >>> parts = corrected.growth()
        >>> bool(np.allclose(parts.total, parts.technical_change + parts.scale + parts.rest))
        True
        """
        return growth.growth(self._state, alpha)

    def merger(self, firms: Any, alpha: float = 0.05) -> pd.DataFrame:
        """What some firms would gain by becoming one. Warns if that firm lies beyond the data.

        The controls are taken as the same before and after, and a cost's prices as the firms' mean.

        Parameters
        ----------
        firms : DataFrame or dict
            Two or more points, such as rows of the data. With `augmenting` they must be of one period.
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper` of three factors. `gain` is the merged firm's output over the sum of theirs,
            or their costs over its cost. It is `mix`, from pooling unlike inputs or outputs, times `scale`, from being
            larger.

        Examples
        --------
        >>> table = result.merger({"L": [0.22, 0.3], "K": [0.02, 0.2]})
        >>> bool(np.isclose(table.estimate["gain"], table.estimate["mix"] * table.estimate["scale"]))
        True
        """
        return merger.merger(self._state, firms, alpha)

    @overload
    def efficiency(self, alpha: None = None, at: Any = None) -> pd.Series: ...
    @overload
    def efficiency(self, alpha: float, at: Any = None) -> pd.DataFrame: ...
    def efficiency(self, alpha: float | None = None, at: Any = None) -> pd.Series | pd.DataFrame:
        """Each row's expected technical efficiency, from 0 to 1. More is better.

        It is measured against a stochastic frontier. After a fit that is none, the first call fits the same model with
        ``frontier=True``, which gives its own warnings. A corrected fit and one with firm effects have no frontier.

        Parameters
        ----------
        alpha : float, optional
            Asks for a table with intervals, at confidence level 1 - `alpha`. They allow for the error in the frontier
            and in both scales.
        at : DataFrame or dict, optional
            New firms to score against this frontier. They need the output and any determinants, and their `groups` if
            inefficiency is permanent. The default is the estimation sample.

        Returns
        -------
        Series
            Or with `alpha` the columns `estimate`, `se`, `lower` and `upper`. ``attrs`` holds the `scale` of
            inefficiency, the `mean` efficiency, their `scale_se` and `mean_se`, and the sd of the `noise` in logs.

        Examples
        --------
        >>> round(frontier.efficiency().attrs["mean"], 1)
        0.8
        """
        level = None if alpha is None else number("alpha", alpha, high=1.0)
        table = scores_table(with_frontier(self._state), level, at)
        return table["estimate"].rename("efficiency") if alpha is None else table

    def targets(self, alpha: float = 0.05, at: Any = None) -> pd.DataFrame:
        """What each row would produce from the same inputs, and with the same luck, if it were fully efficient.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        at : DataFrame or dict, optional
            New firms, as for `efficiency`.

        Returns
        -------
        DataFrame
            `observed` output, its `target`, which is that over its `efficiency`, and the target's `lower` and `upper`.
            `predict` gives the frontier itself, which is without the luck. Several outputs have a row each. Of a cost
            function it is what the same outputs would cost: observed cost times efficiency.

        Examples
        --------
        >>> table = frontier.targets()
        >>> bool((table.observed <= table.lower).all())
        True
        """
        return efficiency.targets(with_frontier(self._state), alpha, at)

    def inefficiency(self, alpha: float = 0.05) -> pd.DataFrame:
        """Of a frontier: the distributions of noise and of inefficiency, in logs.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper`. `noise` is its standard deviation. `scale` is that of inefficiency
            where the determinants have their means: the σ of a normal before it is cut off, or the mean of an
            exponential. A truncated normal has its mode at `location` times that. Then there is the `mean efficiency`.

        Examples
        --------
        >>> list(frontier.inefficiency().index)
        ['noise', 'scale', 'mean efficiency']
        """
        return efficiency.inefficiency(self._state, alpha)

    def determinants(self, alpha: float = 0.05) -> pd.DataFrame:
        """Of a frontier: how each of the `determinants` moves inefficiency. A positive estimate means less efficient.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower`, `upper` and `pvalue` of what one unit adds to the log of inefficiency, clustered
            by `groups`. Programs that model its log variance report twice that. `efficiency` is what one unit adds to
            expected efficiency, on average over the rows. For a category it is the change from the base category.

        Examples
        --------
        >>> bool(frontier.determinants().estimate["schooling"] < 0)
        True
        """
        return efficiency.determinants(self._state, alpha)

    def test_inefficiency(self) -> pd.Series:
        """Test the null that there is no inefficiency, so that residuals are noise alone.

        It asks whether they are skewed, or with ``permanent=True`` whether firms differ persistently. It is clustered
        by `groups`, and needs no normal noise. Skewed noise, or persistent differences of another kind, would pass for
        inefficiency.

        Returns
        -------
        Series
            A standard normal `statistic`, its one-sided `pvalue`, and the `skewness`, which inefficiency makes
            negative, or in cost positive.

        Examples
        --------
        >>> bool(frontier.test_inefficiency().pvalue < 0.05)
        True
        """
        return efficiency.test_inefficiency(self._state)

    def summary(
        self,
        bootstrap: BootstrapResults | None = None,
        alpha: float = 0.05,
        observations: bool = False,
        detail: bool = False,
    ) -> EscapedSummary:
        """The estimator, the coefficients, and the most productive scale, efficiency or a correction's diagnostics.

        Parameters
        ----------
        bootstrap : BootstrapResults, optional
            Draws of this fit, to use in place of the analytic standard errors and intervals.
        alpha : float
            One less their confidence level.
        observations : bool
            Whether to name categories of fewer than five firms and show their effects. They may identify a firm.
        detail : bool
            Whether to add all the rest: elasticities by firm size, the gain from growing, every solution of a
            correction, and how the fit was tuned.

        Returns
        -------
        statsmodels Summary
            Print it, or call `as_html`, `as_latex` or `as_csv`.

        Examples
        --------
        >>> "Elasticity of scale" in result.summary().as_text()
        True
        """
        draws = own_draws(self._state, bootstrap, alpha)
        return summarize(self, draws, alpha, flag("observations", observations), flag("detail", detail))

    def plot(self, fig: Any = None) -> Figure:
        """One figure with the panels that suit the model. Each is also a method of its own, with options.

        Parameters
        ----------
        fig : Figure, optional
            An empty figure to draw in.

        Returns
        -------
        Figure

        Examples
        --------
        >>> len(result.plot().axes)
        4
        """
        return overview.plot_overview(self, fig)

    def plot_efficiency(self, alpha: float | None = 0.05, ax: Any = None) -> Figure:
        """The scores of `efficiency` from the highest to the lowest, with their intervals.

        In a panel each firm is shown in its latest period. Up to 40 firms are named.

        Parameters
        ----------
        alpha : float or None
            One less the confidence level; None for no intervals.
        ax : Axes, optional

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = frontier.plot_efficiency()
        """
        return rows.plot_efficiency(self, alpha, ax)

    def plot_residuals(self, log: bool | None = None, ax: Any = None) -> Figure:
        """Residuals against fitted output, with their means in bins of equal count. A frontier's are in logs.

        Parameters
        ----------
        log : bool, optional
            A logarithmic axis for fitted output, with residuals relative to it; the default if the data are skewed.
        ax : Axes, optional

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = result.plot_residuals()
        """
        return rows.plot_residuals(self, log, ax)

    def plot_spread(self, alpha: float = 0.05, fig: Any = None) -> Figure:
        """Histograms of each elasticity across the rows, with its average and the interval of that.

        Parameters
        ----------
        alpha : float
            One less the intervals' confidence level.
        fig : Figure, optional
            An empty figure to draw in.

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = result.plot_spread()
        """
        return rows.plot_spread(self, alpha, fig)

    def plot_productivity(self, by: Any = None, period_effects: bool = True, ax: Any = None) -> Figure:
        """The distribution of `tfp`, with the ratio of its 90th to its 10th percentile.

        A fit that separates the noise also shows productivity without it.

        Parameters
        ----------
        by : str, Series or array, optional
            Up to six groups of rows, each with a curve of its own.
        period_effects : bool
            As for `tfp`.
        ax : Axes, optional

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = result.plot_productivity(by=firms.year > 2001)
        """
        return rows.plot_productivity(self, by, period_effects, ax)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> None:
            """Say why a member of another kind of result is missing here. Python asks only after finding nothing."""
            if hasattr(type(self), name):
                # A property has said why it has no value, and asking it again repeats that.
                return object.__getattribute__(self, name)
            if self._instead and not name.startswith("_") and _any_kind_has(Results, name):
                raise UnavailableError(f"{name} is not offered for {self._instead}")
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}", name=name, obj=self)

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __reduce__(self) -> tuple[Any, ...]:
        data = self._state.observations
        labels = None if data is None else {"index": data.index, "time": data.time, "set_aside": data.set_aside}
        return _restore, (type(self), *to_record(self._state, with_labels=False), self._state.scope, labels)

    def save(self, path: Any, remove_data: bool = False) -> None:
        """Write the fit to a versioned file that `axprod.load` opens. A failed write leaves an older file whole.

        Parameters
        ----------
        path : str or Path
            By convention it ends in ``.axprod``.
        remove_data : bool
            Leave out every row, and every label or number that rests on fewer than five firms. Predictions, economics
            and the summary still work. A warning says if that changes a prediction.

        Examples
        --------
        >>> result.save("fit.axprod")
        >>> axprod.load("fit.axprod").nobs
        4316
        """
        state = self._state
        path = as_path(path)
        check_target(path, SAVED_FIT)
        saved, changes = disclosable(state) if flag("remove_data", remove_data) else (state, "")
        write_bytes(path, content := to_archive(saved, path), SAVED_FIT)
        if changes:
            warn(changes, DataWarning)
        try:
            from_archive(content, path, Scope(trusted=False), check_state)
        except InputError as error:
            warn(
                f"axprod.load cannot open this file ({error.__cause__!r}). Keep the result with pickle too.",
                DataWarning,
            )
        rows = None if state.source is None else state.source.frame.iloc[state.source.positions[:20]]
        if own := [item.name for item in saved.formula.expressions if not state.scope.portable(item, rows)]:
            warn(
                f"A saved file holds no code, so on new points it cannot evaluate {', '.join(own)} by itself. Pass "
                "functions= to axprod.load, or give the points a column named after the term.",
                DataWarning,
            )


def _any_kind_has(kind: type[Results], name: str) -> bool:
    return name in vars(kind) or any(_any_kind_has(other, name) for other in kind.__subclasses__())
