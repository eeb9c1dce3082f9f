"""What the kinds of result share: the answers that need no axioms, saving, pickling and the report."""

from __future__ import annotations

from typing import Any

from ._errors import DataWarning, InputError, UnavailableError, warn
from ._files.archive import from_archive, to_archive
from ._files.disk import REPORT, SAVED_FIT, as_path, check_target, write_bytes
from ._files.record import from_record, to_record
from ._files.report import report_page
from ._frames.expressions import Scope
from ._graphics import distributions
from ._options import flag
from ._results import efficiency, fit, growth, inference, law_of_motion, margins, merger, productivity
from ._results.bootstrap import BootstrapResults
from ._results.disclosure import disclosable
from ._results.inference import own_draws
from ._results.result import Result, attribute
from ._results.shape_test import ShapeTestResults


# Pickles refer to this function and to the results' classes by name, so they must keep their names and modules.
def _restore(kind: type, document: dict[str, Any], arrays: dict[str, Any], scope: Scope, labels: Any) -> Any:
    return kind(from_record(document, arrays.__getitem__, scope, labels))


def refused(name: str, reason: str) -> Any:
    """A member that other results have and this one lacks."""

    def refuse(self: Result) -> None:
        raise UnavailableError(f"{name} is not offered for {reason}")

    return property(refuse)


def to_html(
    self: Result,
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
        Whether to show single rows and name firms. By default the plots show groups of at least five firms.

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


class SharedResults(Result):
    """Of production and of cost alike."""

    model: Any = None

    fittedvalues = attribute(fit.fittedvalues)
    resid = attribute(fit.resid)
    rsquared = attribute(fit.rsquared)
    converged = attribute(fit.converged)
    params = attribute(fit.params)
    bse = attribute(inference.bse)
    tvalues = attribute(inference.tvalues)
    pvalues = attribute(inference.pvalues)
    absorbed_effects = attribute(fit.absorbed_effects)
    gross_errors = attribute(fit.gross_errors)
    llf = attribute(fit.llf)

    predict = fit.predict
    conf_int = inference.conf_int
    cov_params = inference.cov_params
    average_elasticities = inference.average_elasticities
    bootstrap = inference.bootstrap
    get_prediction = inference.get_prediction
    summary = inference.summary
    plot_spread = distributions.plot_spread
    plot_productivity = distributions.plot_productivity
    tfp = productivity.tfp
    growth = growth.growth
    merger = merger.merger
    targets = efficiency.targets
    inefficiency = efficiency.inefficiency
    determinants = efficiency.determinants
    test_inefficiency = efficiency.test_inefficiency
    efficiency = efficiency.efficiency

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
            from_archive(content, path, Scope(trusted=False))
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


class CommonResults(SharedResults):
    """Of production, axiomatic or parametric."""

    diagnostics = attribute(productivity.diagnostics)

    marginal_products = margins.marginal_products
    elasticities = margins.elasticities
    mrts = margins.mrts
    substitution = margins.substitution
    markups = inference.markups
    average_markups = inference.average_markups
    law_of_motion = law_of_motion.law_of_motion
    productivity = productivity.productivity
