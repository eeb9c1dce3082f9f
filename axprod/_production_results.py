"""The result of a fit, as users see it: every answer, and the ways to show and keep it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ._common_results import CommonResults
from ._errors import InputError
from ._files.archive import from_archive
from ._files.disk import as_path, check_target, read_bytes, write_bytes
from ._files.record import from_record
from ._files.report import report_page
from ._frames.expressions import Scope
from ._graphics import diagnostics, isoquants, productivity, rays
from ._limits import SAVED_BYTES
from ._parametric_results import ParametricResults
from ._results import decomposition, fit, hypotheses, technology
from ._results.bootstrap import BootstrapResults
from ._results.inference import own_draws
from ._results.result import attribute
from ._results.shape_test import ShapeTestResults
from ._results.state import State


class ProductionResults(CommonResults):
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

    history = attribute(fit.history)

    mpss = technology.mpss
    inflection = technology.inflection
    isoquant = technology.isoquant
    ray = technology.ray
    maximize_output = technology.maximize_output
    minimize_cost = technology.minimize_cost
    check_axioms = technology.check_axioms
    test_shape = hypotheses.test_shape
    test_same_technology = hypotheses.test_same_technology
    decompose = decomposition.decompose

    plot_isoquants = isoquants.plot_isoquants
    plot_surface = isoquants.plot_surface
    plot_rays = rays.plot_rays
    plot_elasticity = rays.plot_elasticity
    plot_residuals = diagnostics.plot_residuals
    plot_decomposition = productivity.plot_decomposition
    plot_trends = productivity.plot_trends

    def __repr__(self) -> str:
        return (
            f"<ProductionResults: {self._state.formula.text}, {self.nobs} rows, method {self._state.settings.method!r}>"
        )

    def to_html(
        self, path: Any = None, bootstrap: BootstrapResults | None = None, tests: Any = None, title: str | None = None
    ) -> str | None:
        """Write one self-contained page with the summary and the plots.

        The plots show the observations, unless the result was saved with ``remove_data=True``.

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

        Examples
        --------
        >>> result.to_html("report.html")
        """
        target = None if path is None else check_target(as_path(path))
        tests = list(self._tests.values()) if tests is None else tests
        tests = list(tests) if isinstance(tests, list | tuple) else [tests]
        if not all(isinstance(test, ShapeTestResults) for test in tests):
            raise InputError("tests must be a list of results of test_shape, as in [result.test_shape('crs')].")
        page = report_page(self, own_draws(self._state, bootstrap) or self._latest_bootstrap, tests, title)
        if target is None:
            return page
        write_bytes(target, page.encode(errors="replace"))
        return None


def results_of(state: State) -> Any:
    return (ProductionResults if state.traits.axioms else ParametricResults)(state)


# Pickles of version 0.1.0 refer to this function by name, so it must keep its name, module and arguments.
def _unpickle(document: dict[str, Any], arrays: dict[str, Any], scope: Scope, labels: Any) -> ProductionResults:
    return results_of(from_record(document, arrays.__getitem__, scope, labels))


def load(path: Any, functions: Mapping[str, Any] | None = None) -> ProductionResults:
    """Open a fit written by `ProductionResults.save`. No code from the file is run.

    Parameters
    ----------
    path : str or Path
    functions : dict, optional
        Your own functions that the formula calls, by name.

    Returns
    -------
    ProductionResults
        Or `ParametricResults`, if that is what was saved.

    Examples
    --------
    >>> result.save("fit.axprod")
    >>> axprod.load("fit.axprod").predict(firms).equals(result.predict(firms))
    True
    """
    if functions is not None and not isinstance(functions, Mapping):
        raise InputError("functions must map names to functions, as in functions={'hours': hours}.")
    path = as_path(path)
    return results_of(from_archive(read_bytes(path, SAVED_BYTES), path, Scope(dict(functions or {}), trusted=False)))
