"""The robustness table of a paper: one formula under every set of assumptions that the data allow."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
import patsy

from ._comparison import Comparison
from ._data.columns import as_frame
from ._data.corrections import listed_names
from ._data.problem import with_panel
from ._errors import DataWarning, EstimationError, IdentificationWarning, InputError, holding_warnings, warn
from ._models import ProductionModel, callers_names, fit_all, prodfun
from ._options import choice, flag, is_given, jobs, keywords, refuse_unknown
from ._plots.comparison import plot_forest
from ._results.describe import allowances
from ._results.production import ProductionResults
from ._spec import (
    MODEL_DEFAULTS,
    WHAT_IS_FREE,
    CorrectionOptions,
    Isoquants,
    Missing,
    Names,
    NoiseOptions,
    Period,
    Returns,
    TargetOptions,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


UNCORRECTED = "uncorrected"
NONE_SURVIVES = "No set of assumptions survives: each is weakly identified or rejected. These data cannot tell."


def _verdict(fit: ProductionResults) -> str:
    if not hasattr(fit, "diagnostics"):
        return "not tested"
    found = fit.diagnostics
    return ", ".join(["weak"] * found.weak + ["rejected"] * bool(found.rejections)) or "survives"


class Sensitivity(Comparison):
    """What `sensitivity` returns: a `Comparison` with a column for each set of assumptions, and a verdict on each.

    Attributes
    ----------
    fits : dict
        The result of each set.
    survivors : list of str
        The sets that are neither weakly identified nor rejected by a test at the 0.1% level. There may be none.
    failures : dict
        For each set that has no result, the reason.

    Examples
    --------
    >>> few = axprod.datasets.simulate_industry(1500, 2)
    >>> table = axprod.sensitivity("va ~ L + K", few, groups="firm", time="year", free="L", proxy="materials")
    >>> "proxy" in table.fits, "permanent" in table.failures
    (True, True)
    """

    def __init__(self, fits: dict[str, Any], failures: dict[str, str], cautions: list[str]) -> None:
        super().__init__(fits, False, 3)
        self.fits: dict[str, ProductionResults] = fits
        self.failures = failures
        self._cautions = cautions
        verdicts = pd.Series({name: _verdict(fit) for name, fit in fits.items()}, dtype=object)
        self.survivors: list[str] = verdicts.index[verdicts == "survives"].tolist()
        # The headings and the notes say these.
        said = ["Output", "Method", "Correction", "Proxy", "Allows for", "Controls", "Weakly identified"]
        self._facts = self._facts.drop([*said, "Rows that break an axiom"], errors="ignore")
        self._facts.loc["Verdict"] = verdicts

    def _notes(self) -> list[str]:
        first = next(iter(self.fits.values()))
        conclusion = f"Surviving: {'; '.join(self.survivors)}." if self.survivors else NONE_SURVIVES
        notes = [f"Model: {first._state.formula.text}. {conclusion}"]
        for name, fit in self.fits.items():
            if name != UNCORRECTED:
                allowed = allowances(fit._state)
                findings = "; ".join(fit.diagnostics.reasons + fit.diagnostics.rejections) or "no test objects"
                notes.append(f"{name}{f' (allows for {allowed})' * bool(allowed)}: {findings}.")
        notes += [f"No fit for {name}: {reason}" for name, reason in self.failures.items()]
        return notes + [f"Warning: {caution}" for caution in self._cautions]

    def plot(self, alpha: float | None = 0.05, fig: Any = None, kind: str = "elasticities") -> Figure:
        """Each set's average elasticities, with the survivors filled in. See `Comparison.plot`."""
        if kind != "elasticities":
            return super().plot(alpha, fig, kind)
        return plot_forest(self.fits, self._facts.loc["Verdict"].to_dict(), alpha, fig)


def _sets(options: dict[str, Any], inputs: list[str], proxy: str) -> dict[str, dict[str, Any]]:
    """The options of each set of assumptions, the plainest of each kind first."""
    common = {name: options[name] for name in ("free", "instruments", "drivers")}
    named = listed_names(options["mismeasured"])
    errors = {"mismeasured": [name for name in named if name != proxy or name in inputs] or inputs}
    exits = {"exit": options["exit"] if is_given(options["exit"]) else True}
    permanent = {"permanent": True}
    sets: dict[str, dict[str, Any]] = {}
    if options["proxy"] is not None:
        base = common | {"proxy": options["proxy"]}
        clean = base | {"markov": options["markov"]}
        sets |= {"proxy": clean, "proxy, exit": clean | exits}
        if proxy not in inputs:
            sets["inexact proxy"] = base | {"mismeasured": proxy}
        sets["proxy, errors"] = base | errors
    if options["shares"] is not None:
        base = common | {"shares": options["shares"]}
        clean = base | {"markov": options["markov"]}
        sets |= {"shares": clean, "shares, exit": clean | exits, "shares, permanent": base | permanent}
    # An input that has a share, or is the proxy, answers to this period's productivity.
    flexible = [*(options["shares"] if isinstance(options["shares"], Mapping) else ()), *{proxy} & {*inputs}]
    base = common | {"dynamic": True, "free": [*listed_names(options["free"]), *flexible]}
    sets |= {"dynamic": base, "dynamic, errors": base | errors}
    return sets | {"permanent": base | permanent, "permanent, errors": base | permanent | errors}


def _refuse_unknown(others: dict[str, Any]) -> None:
    lacking = [*NoiseOptions.names(), *TargetOptions.names()]
    known = [name for name in MODEL_DEFAULTS if name not in lacking]
    refuse_unknown(others, known, "sensitivity()", dict.fromkeys(TargetOptions.names(), "prodfun()"))


@keywords([], _refuse_unknown)
def sensitivity(
    formula: str,
    data: Any,
    n_jobs: int = 1,
    *,
    eval_env: int = 0,
    isoquants: Isoquants = "convex",
    homothetic: bool | None = None,
    returns: Returns = "s_shaped",
    groups: Any = None,
    time: Any = None,
    period: Period | None = None,
    weights: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    validate: bool = True,
    proxy: Any = None,
    shares: Mapping[str, Any] | None = None,
    dynamic: bool = False,
    free: Names | None = None,
    instruments: Any = None,
    markov: int | None = None,
    permanent: bool | None = None,
    mismeasured: Names | None = None,
    exit: Any = False,
    drivers: Any = None,
    augmenting: Names | None = None,
) -> Sensitivity:
    """Fit a formula under each set of assumptions that the data allow, and say which survive their tests.

    The sets are no correction; the proxy, also with exit, as inexact, and with errors in inputs; the shares, also with
    exit and with permanent effects; and the dynamic moments, also with errors, permanent effects, and both. One that
    the data do not allow, or that fails, does not stop the others.

    Parameters
    ----------
    formula, data, eval_env : str, DataFrame, int
        As for `prodfun`.
    n_jobs : int
        Processes to use; -1 for every core. The results do not depend on it.
    proxy, shares : optional
        Each adds its sets. Both may be given.
    mismeasured : str or list of str, optional
        The inputs that the sets with errors doubt. The default is all of them.
    exit : str or array, optional
        A column that marks exits. The default takes them from the panel.
    markov : int, optional
        For the sets whose law of motion need not be linear.
    dynamic, permanent : bool
        These sets are always fitted. The options are here so that those of a fit can be passed on as they are.
    groups, time : str or array
        As for `prodfun`. Both are needed.
    free, instruments, drivers, augmenting, isoquants, homothetic, returns : optional
        Likewise, in every set. `free` is required, unless `shares` is the only correction given.
    period, weights, missing, subset, validate : optional
        Likewise, in every set.

    Returns
    -------
    Sensitivity
        If no set survives, a warning says so too.

    Examples
    --------
    >>> few = axprod.datasets.simulate_industry(1500, 2)
    >>> table = axprod.sensitivity("va ~ L + K", few, groups="firm", time="year", free="L", proxy="materials")
    >>> table.to_frame().loc["Verdict", "uncorrected"]
    'not tested'
    """
    options = {name: value for name, value in locals().items() if name in MODEL_DEFAULTS}
    scope: Any = patsy.EvalEnvironment([callers_names(eval_env)])
    n_jobs = jobs(n_jobs)
    flag("dynamic", dynamic), flag("permanent", permanent or False)
    frame = as_frame(data)
    options = with_panel(options, frame.index)
    if options["groups"] is None or options["time"] is None:
        raise InputError(
            "sensitivity needs each firm's previous period. Pass groups= and time=, the firm and the year."
        )
    if free is None and (shares is None or proxy is not None):
        raise InputError(f"sensitivity needs free=. {WHAT_IS_FREE}")
    plain = {name: value for name, value in options.items() if name not in CorrectionOptions.names()}
    models: dict[str, ProductionModel] = {}
    failures = {}
    with holding_warnings() as held:
        models[UNCORRECTED] = prodfun(formula, frame, eval_env=scope, **plain)
        inputs = [item.name for item in models[UNCORRECTED]._problem.formula.inputs]
        proxy_name = proxy if isinstance(proxy, str) else str(getattr(proxy, "name", None) or "proxy")
        for name in listed_names(mismeasured):
            choice("mismeasured", name, [*inputs, *[proxy_name] * (proxy is not None)])
        for name, more in _sets(options, inputs, proxy_name).items():
            try:
                models[name] = prodfun(formula, frame, eval_env=scope, **plain, **more)
            except InputError as error:
                # Without a remedy, or with a column that the user gave for it, the fault is in the call.
                if name in ("proxy", "shares", "dynamic") or (name.endswith("exit") and not isinstance(exit, bool)):
                    raise
                failures[name] = str(error)
    fits = {}
    for name, (outcome, said) in fit_all(models, {}, n_jobs).items():
        if isinstance(outcome, Exception):
            failures[name] = str(outcome)
            held.append((f"No fit for {name}: {outcome}", DataWarning))
        else:
            fits[name] = outcome
            # What the tests found is in the table.
            held += [(message, category) for message, category in said if category is not IdentificationWarning]
    if not fits:
        raise EstimationError(f"Every fit failed. The first: {failures[UNCORRECTED]}")
    cautions = dict(held)
    table = Sensitivity(fits, failures, [caution for caution in cautions if not caution.startswith("No fit for")])
    for message, category in cautions.items():
        warn(message, category)
    if not table.survivors:
        warn(NONE_SURVIVES, IdentificationWarning)
    return table
