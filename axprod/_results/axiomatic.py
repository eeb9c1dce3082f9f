"""The answers that rest on the axioms: the most productive scale, tests of shape, and the report."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, overload

import pandas as pd

from .. import _limits
from .._economics import scale
from .._economics.margins import sub_samples
from .._economics.scale import peak_table
from .._errors import InputError, UnavailableError
from .._fit.intervals import check_testable, check_units
from .._fit.points import pair_of, points_at
from .._fit.state import State
from .._inference.draws import run_draws
from .._inference.shape_tests import prepare_comparison, prepare_test
from .._io.disk import REPORT, as_path, check_target, write_bytes
from .._options import choice, entropy, flag, jobs, whole
from .._plots import rays
from .._surface.audit import audit
from .._surface.kinds import PRODUCTION
from .base import Results
from .bootstrap import BootstrapResults, own_draws
from .report import report_page
from .shape_test import HYPOTHESES, SAME, ShapeTestResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _check_axiomatic(state: State) -> None:
    if not state.traits.axioms:
        raise UnavailableError("The tests rest on an axiomatic fit. Leave out form=.")
    check_testable(state)


class Axiomatic(Results):
    """The answers that rest on the axioms, of production and of cost alike."""

    @property
    def history(self) -> pd.DataFrame:
        """A row per iteration: the mean squared `error`, the largest relative `gap`, and the tuning.

        With ``loss="log"`` the error is in logs.
        """
        table = pd.DataFrame(self._state.history).dropna(axis=1, how="all")
        table.index = pd.RangeIndex(1, len(table) + 1, name="iteration")
        unit = 1.0 if self._state.settings.loss == "log" else self._state.scales.output
        return table.assign(error=table["error"] * unit**2)

    def mpss(self, at: Any = None) -> pd.DataFrame:
        """The most productive scale size: where average product peaks on the ray through each point.

        Parameters
        ----------
        at : DataFrame, dict or Series, optional
            Points that fix the rays; the default is the estimation sample.

        Returns
        -------
        DataFrame
            A column per input, `output`, `interior` and `determined`. Only a row that is `determined` is a finding:
            its 95% interval, which `conf_int` gives, has both ends. Where even `interior` is False, the fit does not
            peak among the observed firm sizes, and the row holds the edge of the data.

        Examples
        --------
        >>> list(result.mpss({"L": 0.3, "K": 0.1}))
        ['L', 'K', 'output', 'interior', 'determined']
        """
        return peak_table(self._state, points_at(self._state, at), "mpss")

    @overload
    def scale_efficiency(self, at: Any = None, alpha: None = None) -> pd.Series: ...
    @overload
    def scale_efficiency(self, at: Any = None, *, alpha: float) -> pd.DataFrame: ...
    def scale_efficiency(self, at: Any = None, alpha: float | None = None) -> pd.Series | pd.DataFrame:
        """Average product over its peak on the same ray, among the sizes in the data.

        For a cost it is the least average cost over the firm's own. One over it, less one, is what a firm would gain
        per unit of input at the best size.

        Parameters
        ----------
        at : DataFrame, dict or Series, optional
            Points; the default is the estimation sample.
        alpha : float, optional
            Asks for a table with intervals, at confidence level 1 - `alpha`.

        Returns
        -------
        Series
            At most one. Or with `alpha` the columns `estimate`, `se`, `lower` and `upper`. Where the peak is not
            determined it may lie beyond the data, so `lower` is zero. `upper` still bounds the gain from below.

        Examples
        --------
        >>> bool(result.scale_efficiency({"L": 0.25, "K": 0.15}, alpha=0.05).upper[0] < 1)
        True
        """
        return scale.scale_efficiency(self._state, at, alpha)

    def check_axioms(self) -> pd.Series:
        """The worst relative violation of each axiom found at a few thousand points in and around the data.

        Returns
        -------
        Series
            `monotone` and `convex_isoquants` are below 1e-7 and `s_shape` below 1e-3 for every fit
            except those with ``interpolation="nearest"`` or ``"idw"``.
            With ``returns="any"`` the S-shape is not imposed. Several outputs add `convex_outputs`.

        Examples
        --------
        >>> bool(result.check_axioms().max() < 1e-3)
        True
        """
        state = self._state
        return pd.Series(audit(state.technology.surface, state.support.scatter), name="violation")

    def test_shape(self, null: str, reps: int = 199, seed: Any = None, n_jobs: int = 1) -> ShapeTestResults:
        """Test a restriction on shape against a smooth fit that is free of all of them.

        The test is about the data, with their controls, groups, weights, loss and correction. It does not depend on the
        method, the isoquants or the returns of this fit.

        Parameters
        ----------
        null : {"monotone", "s_shape", "convex_isoquants", "axioms", "ultra_passum", "homothetic", "crs"}
            "axioms" is the first three jointly. "ultra_passum" is the regular ultra passum law, that the elasticity of
            scale never rises along a ray. "crs" is constant returns to scale. Costs and several outputs have the last
            two.
        reps : int
            The number of draws. The least possible p-value is 1 / (reps + 1).
        seed : int or Generator, optional
            As for `bootstrap`.
        n_jobs : int
            As for `bootstrap`.

        Returns
        -------
        ShapeTestResults

        Examples
        --------
        >>> result.test_shape("crs", reps=99, seed=1).pvalue
        0.01
        """
        null = choice("null", null, list(HYPOTHESES))
        state = self._state
        reps = whole("reps", reps, 2, _limits.DRAWS)
        seed = entropy(seed)
        n_jobs = jobs(n_jobs)
        if state.kind != PRODUCTION and null not in ("homothetic", "crs"):
            raise InputError(
                f"The test of {null!r} is for one output and its inputs. This fit has 'homothetic' and 'crs'."
            )
        if null in ("convex_isoquants", "homothetic") and state.kind.fixed_count < 2:
            pair_of(state, None)
        _check_axiomatic(state)
        check_units(state)
        statistic, draw = prepare_test(state.sample, state.settings, null, state.other_estimate)
        draws = run_draws(draw, reps, seed, n_jobs, "Shape test")
        self._tests[null] = ShapeTestResults(null, statistic, list(draws.values()), reps, seed)
        return self._tests[null]

    def test_same_technology(self, by: Any, reps: int = 199, seed: Any = None, n_jobs: int = 1) -> ShapeTestResults:
        """Test whether sub-samples, such as periods or sectors, share a technology.

        They may differ in productivity. Under the alternative each has smooth elasticities of its own, within any
        restriction that this fit imposes by `homothetic`, `isoquants` or constant `returns`.

        Parameters
        ----------
        by : str, Series or array
            The sub-sample of each row: a column of the data, or values. There may be up to 20.
        reps, seed, n_jobs : optional
            As for `test_shape`.

        Returns
        -------
        ShapeTestResults

        Examples
        --------
        >>> result.test_same_technology(firms.firm % 2, reps=99, seed=1).pvalue > 0.05
        True
        """
        reps = whole("reps", reps, 2, _limits.DRAWS)
        seed = entropy(seed)
        n_jobs = jobs(n_jobs)
        state = self._state
        _check_axiomatic(state)
        check_units(state)
        parts = sub_samples(state, by)
        statistic, draw = prepare_comparison(state.sample, state.estimate.smooth_model(), parts)
        draws = run_draws(draw, reps, seed, n_jobs, "Test")
        self._tests[SAME] = ShapeTestResults(SAME, statistic, list(draws.values()), reps, seed)
        return self._tests[SAME]

    def plot_elasticity(
        self,
        through: Any = None,
        inputs: Any = None,
        bootstrap: BootstrapResults | None = None,
        alpha: float = 0.05,
        log: bool | None = None,
        ax: Any = None,
        bands: bool = True,
    ) -> Figure:
        """The elasticity of scale against size, on the rays of `plot_rays` and with its parameters.

        Of the default rays, the middle one has a band.

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = result.plot_elasticity()
        """
        return rays.plot_elasticity(
            self, through, inputs, own_draws(self._state, bootstrap, alpha), alpha, log, ax, bands
        )

    def to_html(
        self,
        path: Any = None,
        bootstrap: BootstrapResults | None = None,
        tests: Any = None,
        title: str | None = None,
        observations: bool = False,
    ) -> str | None:
        """Write one self-contained page with the summary and the plots.

        Parameters
        ----------
        path : str or Path, optional
            Where to write. Without it the page is returned.
        bootstrap : BootstrapResults, optional
            For intervals and bands. The default is the latest bootstrap of this result, if any.
        tests : list of ShapeTestResults, optional
            The default is the latest test of each null on this result.
        title : str, optional
            The default is the formula.
        observations : bool
            Whether to show single rows and name firms, as in a frontier's table of scores, ranks and targets. By
            default the plots show groups of at least five firms.

        Examples
        --------
        >>> result.to_html("report.html")
        """
        target = None if path is None else check_target(as_path(path), REPORT)
        tests = list(self._tests.values()) if tests is None else tests
        tests = list(tests) if isinstance(tests, list | tuple) else [tests]
        if not all(isinstance(test, ShapeTestResults) for test in tests):
            raise InputError("tests must be a list of results of test_shape, as in [result.test_shape('crs')].")
        draws = own_draws(self._state, bootstrap) or self._latest_bootstrap
        page = report_page(self, draws, tests, title, flag("observations", observations))
        if target is None:
            return page
        write_bytes(target, page.encode(errors="replace"), REPORT)
        return None
