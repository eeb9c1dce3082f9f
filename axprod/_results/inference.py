"""How sure the answers are: the bootstrap, prediction intervals and the summary."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from .. import _limits
from .._errors import DataWarning, InputError, warn
from .._frames.arguments import choice, entropy, jobs, number, whole
from .._inference.draws import FirmDraw, WildDraw, run_draws
from .bootstrap import BootstrapResults, PredictionResults
from .productivity import ProductivityResults
from .shape_test import ShapeTestResults
from .state import State
from .summary import summarize

_FEWEST_GROUPS, _ENOUGH_GROUPS = 5, 20


class InferenceResults(ProductivityResults):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        # What has been computed so far, for the report.
        self._latest_bootstrap: BootstrapResults | None = None
        self._tests: dict[str, ShapeTestResults] = {}

    def bootstrap(self, reps: int = 499, seed: Any = None, n_jobs: int = 1, method: str = "auto") -> BootstrapResults:
        """Refit to wild bootstrap samples, with one random sign for each group, or for each row without groups.

        A corrected fit resamples whole firms instead, and redoes every stage.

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
        reps, seed, n_jobs = whole("reps", reps, 2, _limits.DRAWS), entropy(seed), jobs(n_jobs)
        as_printed, state = choice("method", method, ("auto", "paper")) == "paper", self._state
        if as_printed and (state.settings.correction or state.settings.benchmark):
            raise InputError("method='paper' is for an axiomatic fit without a correction. Leave it out.")
        self._check_units()
        kind = WildDraw if state.settings.correction is None else FirmDraw
        draw = kind(state.estimate.refitter(as_printed), state.sample.units, state.sample.groups)
        draws = run_draws(draw, reps, seed, n_jobs, "Bootstrap")
        self._latest_bootstrap = BootstrapResults(self, draws, reps, method, seed)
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
            The draws to use. The default is ``bootstrap(seed=0)``, run once and kept.

        Returns
        -------
        PredictionResults

        Examples
        --------
        >>> draws = result.bootstrap(reps=49, seed=1)
        >>> result.get_prediction(firms.head(3), bootstrap=draws).summary_frame().shape
        (3, 4)
        """
        points = self._points(exog, need_controls=True)
        return PredictionResults(self._own(bootstrap) or self._default_bootstrap, points)

    @cached_property
    def _default_bootstrap(self) -> BootstrapResults:
        return self.bootstrap(seed=0)

    def summary(self, bootstrap: BootstrapResults | None = None, alpha: float = 0.05) -> Any:
        """The method and its tuning, elasticities by firm size, the most productive scale and any coefficients.

        Parameters
        ----------
        bootstrap : BootstrapResults, optional
            Draws of this fit, for standard errors and intervals.
        alpha : float
            One less their confidence level.

        Returns
        -------
        statsmodels Summary
            Print it, or call `as_html`, `as_latex` or `as_csv`.

        Examples
        --------
        >>> "Elasticity of scale" in result.summary().as_text()
        True
        """
        return summarize(self, self._own(bootstrap, alpha), alpha)

    def _check_units(self) -> None:
        units = self._state.sample.units
        if units < _FEWEST_GROUPS:
            raise InputError(
                f"With {units} groups, random signs say nothing about sampling error; at least {_FEWEST_GROUPS} are "
                "needed. groups= should be the firm. A coarser category belongs among the controls."
            )
        if units < _ENOUGH_GROUPS:
            warn(f"With only {units} independent units, intervals and p-values are rough.", DataWarning)

    def _own(self, bootstrap: Any, alpha: Any = 0.05) -> BootstrapResults | None:
        """`bootstrap`, if it is None or holds draws of this fit. `alpha` is the level that goes with it."""
        number("alpha", alpha, high=1.0)
        if bootstrap is None:
            if alpha != 0.05:
                raise InputError("alpha sets the level of intervals, which need bootstrap=result.bootstrap().")
            return None
        if not isinstance(bootstrap, BootstrapResults):
            raise InputError("bootstrap must be the draws themselves, as in bootstrap=result.bootstrap(seed=1).")
        if bootstrap._result._state.fingerprint != self._state.fingerprint:
            raise InputError("These bootstrap draws belong to another fit. Call bootstrap() on this one.")
        return bootstrap
