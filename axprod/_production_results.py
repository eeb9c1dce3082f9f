"""The result of a fit, as users see it: every answer, and the ways to show and keep it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ._errors import DataWarning, InputError, warn
from ._files.archive import read_archive, write_archive
from ._files.disk import as_path, check_target, write_bytes
from ._files.record import from_record, to_record
from ._files.report import report_page
from ._frames.arguments import flag
from ._frames.expressions import Scope
from ._graphics import diagnostics, isoquants, productivity, rays
from ._results.bootstrap import BootstrapResults
from ._results.inference import InferenceResults
from ._results.shape_test import ShapeTestResults
from ._results.summary import summarize


class ProductionResults(InferenceResults):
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

    model: Any = None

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

    def __reduce__(self) -> tuple[Any, ...]:
        data = self._state.observations
        labels = None if data is None else {"index": data.index, "time": data.time}
        return _unpickle, (*to_record(self._state, True, with_labels=False), self._state.scope, labels)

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

    def save(self, path: Any, remove_data: bool = False) -> None:
        """Write the fit to a versioned file that `axprod.load` opens. A failed write leaves an older file whole.

        Parameters
        ----------
        path : str or Path
            By convention it ends in ``.axprod``.
        remove_data : bool
            Leave out every observation. Predictions, economics and the summary still work.

        Examples
        --------
        >>> result.save("fit.axprod", remove_data=True)
        >>> axprod.load("fit.axprod").nobs
        4316
        """
        state = self._state
        write_archive(state, as_path(path), not flag("remove_data", remove_data))
        if remove_data and (absorbed := [term.name for term in state.formula.controls.absorbed]):
            warn(
                f"The file holds no rows, but predictions need the label and effect of every category of "
                f"{', '.join(absorbed)}, so it holds those. If they identify firms, treat it as confidential.",
                DataWarning,
            )
        if own := [item.name for item in state.formula.expressions if not state.scope.portable(item)]:
            warn(
                f"A saved file holds no code, so on new points it cannot evaluate {', '.join(own)} by itself. Pass "
                "functions= to axprod.load, or give the points a column named after the term.",
                DataWarning,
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
        page = report_page(self, self._own(bootstrap) or self._latest_bootstrap, tests, title)
        if target is None:
            return page
        write_bytes(target, page.encode(errors="replace"))
        return None


# Pickles refer to this function by name, so it must keep its name, module and arguments.
def _unpickle(document: dict[str, Any], arrays: dict[str, Any], scope: Scope, labels: Any) -> ProductionResults:
    return ProductionResults(from_record(document, arrays.__getitem__, scope, labels))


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

    Examples
    --------
    >>> result.save("fit.axprod")
    >>> axprod.load("fit.axprod").predict(firms).equals(result.predict(firms))
    True
    """
    if functions is not None and not isinstance(functions, Mapping):
        raise InputError("functions must map names to functions, as in functions={'hours': hours}.")
    return ProductionResults(read_archive(as_path(path), Scope(dict(functions or {}), trusted=False)))
