"""The robustness table of a paper: one formula under every set of assumptions that the data allow."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd
import patsy

from ._by_group import label_of, members_of, warn_once
from ._comparison import Comparison
from ._data.columns import as_frame
from ._data.corrections import listed_names
from ._data.problem import with_panel
from ._economics import conclusions
from ._errors import DataWarning, EstimationError, Held, IdentificationWarning, InputError, holding_warnings, warn
from ._io.tables import Table, decimals
from ._models import ProductionModel, callers_names, fit_all, prodfun
from ._options import choice, flag, is_given, jobs, keywords, refuse_unknown
from ._plots.comparison import plot_forest
from ._results.describe import allowances
from ._results.production import ProductionResults
from ._spec import (
    MODEL_DEFAULTS,
    WHAT_IS_FREE,
    CorrectionOptions,
    ExpenditureOptions,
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
NONE_SURVIVES = (
    "No set of assumptions survives: each is weakly identified or rejected. Expenditures on inputs, such as a wage "
    "bill, can bound the elasticities where timing cannot; see expenditures=. And the answers that you need may not "
    "differ between the sets."
)
# The sets that are also fitted under constant returns.
_RESTRICTED = ("proxy", "shares", "dynamic", "permanent, errors")

Answers = Mapping[str, Callable[[ProductionResults], float]]


def _verdict(fit: ProductionResults) -> str:
    if (bounds := fit._state.bounds) is not None:
        return "rejected" if bounds.contradicted else "survives"
    if not hasattr(fit, "diagnostics"):
        return "not tested"
    found = fit.diagnostics
    return ", ".join(["weak"] * found.weak + ["rejected"] * bool(found.rejections)) or "survives"


def _repeats(fits: dict[str, ProductionResults]) -> dict[str, str]:
    """Each set whose fit is that of an earlier one, with that one's name."""
    found: dict[str, str] = {}
    for position, (name, fit) in enumerate(fits.items()):
        for earlier, other in list(fits.items())[:position]:
            same = fit.nobs == other.nobs and np.allclose(fit.fittedvalues, other.fittedvalues, rtol=1e-6, atol=0)
            if same and _verdict(fit) == _verdict(other):
                found.setdefault(name, earlier)
    return found


def _usual_answers(first: str, reference: ProductionResults) -> Answers:
    return {
        "Productivity growth": lambda fit: conclusions.mean_growth(fit._state),
        "Dispersion of productivity": lambda fit: conclusions.dispersion(fit._state),
        f"Rank correlation with {first}": lambda fit: conclusions.rank_correlation(fit._state, reference._state),
    }


def _answered(answers: Answers, fits: dict[str, ProductionResults]) -> tuple[pd.DataFrame, list[str]]:
    """A row for each answer, and a note for each that some fit refuses. Warnings would only repeat the verdicts."""
    table = pd.DataFrame(np.nan, list(answers), list(fits))
    notes: dict[str, str] = {}
    for label, answer in answers.items():
        for name, fit in fits.items():
            try:
                with holding_warnings():
                    value = answer(fit)
            except (InputError, EstimationError) as error:
                notes.setdefault(label, f"No {label} for {name}: {error}")
                continue
            if not isinstance(value, Real):
                raise InputError(f"answers[{label!r}] must return one number, but gave a {type(value).__name__}.")
            table.loc[label, name] = value
    return table.assign(least=table.min(axis=1), greatest=table.max(axis=1)), list(notes.values())


class Sensitivity(Comparison):
    """What `sensitivity` returns: a `Comparison` with a column for each set of assumptions, and a verdict on each.

    Attributes
    ----------
    fits : dict
        The result of each set. One that repeats an earlier fit has no column of its own.
    answers : DataFrame
        A row for each answer and a column for each set, and then its `least` and `greatest` value.
    survivors : list of str
        The sets that are neither weakly identified, nor rejected by a test at the 0.1% level or by the accounts.
    failures : dict
        For each set that has no result, the reason.

    Examples
    --------
    >>> few = axprod.datasets.simulate_industry(1500, 2)
    >>> table = axprod.sensitivity("va ~ L + K", few, groups="firm", time="year", free="L", proxy="materials")
    >>> "proxy" in table.fits, "permanent" in table.failures
    (True, True)
    """

    def __init__(
        self, fits: dict[str, Any], failures: dict[str, str], cautions: list[str], answers: Answers | None
    ) -> None:
        self._repeats = _repeats(fits)
        distinct = {name: fit for name, fit in fits.items() if name not in self._repeats}
        super().__init__(distinct, False, 3)
        self.fits: dict[str, ProductionResults] = fits
        answers = _usual_answers(*next(iter(fits.items()))) if answers is None else answers
        self.answers, self._unanswered = _answered(answers, distinct)
        self.failures = failures
        self._cautions = cautions
        verdicts = pd.Series({name: _verdict(fit) for name, fit in fits.items()}, dtype=object)
        self.survivors: list[str] = verdicts.index[verdicts == "survives"].tolist()
        # The headings and the notes say these.
        said = ["Output", "Method", "Correction", "Proxy", "Allows for", "Controls", "Weakly identified"]
        self._facts = self._facts.drop([*said, "Rows that break an axiom"], errors="ignore")
        self._facts.loc["Verdict"] = verdicts

    def to_frame(self) -> pd.DataFrame:
        """The table with its numbers unrounded, as for `Comparison.to_frame`, and then the answers."""
        return pd.concat([super().to_frame(), self.answers[list(self._fits)].astype(object)])

    def _further_tables(self) -> list[Table]:
        rows = []
        for label, row in self.answers.iterrows():
            *cells, least, greatest = ("" if np.isnan(value) else decimals(value, self._digits) for value in row)
            rows.append([str(label), *cells, least and f"{least} to {greatest}"])
        return [Table("Answers", ["", *self._fits, "Range"], rows, "l" + "r" * (len(self._fits) + 1))] if rows else []

    def _notes(self) -> list[str]:
        first = next(iter(self.fits.values()))
        conclusion = f"Surviving: {'; '.join(self.survivors)}." if self.survivors else NONE_SURVIVES
        notes = [f"Model: {first._state.formula.text}. {conclusion}"]
        for name, fit in self.fits.items():
            if name in self._repeats:
                notes.append(f"{name}: the same fit as {self._repeats[name]}.")
            elif (bounds := fit._state.bounds) is not None:
                verb = "contradict" if bounds.contradicted else "agree with"
                notes.append(f"{name}: the accounts {verb} the assumptions.")
            elif name != UNCORRECTED:
                allowed = allowances(fit._state)
                findings = "; ".join(fit.diagnostics.reasons + fit.diagnostics.rejections) or "no test objects"
                notes.append(f"{name}{f' (allows for {allowed})' * bool(allowed)}: {findings}.")
        notes += [f"No fit for {name}: {reason}" for name, reason in self.failures.items()]
        return notes + self._unanswered + [f"Warning: {caution}" for caution in self._cautions]

    def plot(self, alpha: float | None = 0.05, fig: Any = None, kind: str = "elasticities") -> Figure:
        """Each set's average elasticities, with the survivors filled in. See `Comparison.plot`."""
        if kind != "elasticities":
            return super().plot(alpha, fig, kind)
        return plot_forest(self._fits, self._facts.loc["Verdict"].to_dict(), alpha, fig)


class GroupSensitivity(dict[Any, Sensitivity]):
    """What `sensitivity` returns with `by`: a dict of each group's `Sensitivity`. Printing it shows them all.

    Attributes
    ----------
    failures : dict
        For each group that has no table, the reason.

    Examples
    --------
    >>> few = axprod.datasets.simulate_industry(3000, 2)
    >>> panel = {"groups": "firm", "time": "year", "free": "L", "proxy": "materials"}
    >>> list(axprod.sensitivity("va ~ L + K", few, by=few.firm % 2, **panel))
    [0, 1]
    """

    def __init__(self, tables: dict[Any, Sensitivity], failures: dict[Any, str]) -> None:
        super().__init__(tables)
        self.failures = failures

    def __repr__(self) -> str:
        parts = [f"Group {label_of(group)}\n{table}" for group, table in self.items()]
        return "\n\n".join(parts + [f"No table for {label_of(group)}: {why}" for group, why in self.failures.items()])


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
    free = options["free"] if not flexible else [*listed_names(options["free"]), *flexible]
    base = common | {"dynamic": True, "free": free}
    sets |= {"dynamic": base, "dynamic, errors": base | errors}
    sets |= {"permanent": base | permanent, "permanent, errors": base | permanent | errors}
    if options["expenditures"] is not None:
        sets["expenditures"] = {name: options[name] for name in ExpenditureOptions.names()}
    if options["returns"] == "constant" or options["homothetic"] is False:
        return sets
    return sets | {
        f"{name}, constant returns": sets[name] | {"returns": "constant"} for name in _RESTRICTED if name in sets
    }


def _refuse_unknown(others: dict[str, Any]) -> None:
    lacking = [*NoiseOptions.names(), *TargetOptions.names()]
    known = [name for name in MODEL_DEFAULTS if name not in lacking]
    refuse_unknown(others, known, "sensitivity()", dict.fromkeys(TargetOptions.names(), "prodfun()"))


@overload
def sensitivity(formula: str, data: Any, n_jobs: int = 1, *, by: None = None, **options: Any) -> Sensitivity: ...
@overload
def sensitivity(formula: str, data: Any, n_jobs: int = 1, *, by: Any, **options: Any) -> GroupSensitivity: ...
@keywords([], _refuse_unknown)  # type: ignore[misc]
def sensitivity(
    formula: str,
    data: Any,
    n_jobs: int = 1,
    *,
    by: Any = None,
    answers: Answers | None = None,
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
    expenditures: Mapping[str, Any] | None = None,
    revenue: Any = None,
    augmenting: Names | None = None,
) -> Sensitivity | GroupSensitivity:
    """Fit a formula under each set of assumptions that the data allow, and say which survive their tests.

    The sets are no correction; the proxy, also with exit, as inexact, and with errors in inputs; the shares, also with
    exit and with permanent effects; the dynamic moments, also with errors, permanent effects, and both; and
    the expenditures. The proxy, the shares, and the plainest and the fullest dynamic set are also fitted under constant
    returns. A set that the data do not allow, or that fails, does not stop the others.

    Parameters
    ----------
    formula, data, eval_env : str, DataFrame, int
        As for `prodfun`.
    n_jobs : int
        Processes to use; -1 for every core. The results do not depend on it.
    by : str, Series, array or list of these, optional
        The group of each row, such as its industry. Each group gets a table of its own.
    answers : dict, optional
        Named functions that each take a result and return a number. The table shows each under every set, with its
        range. The default is firms' mean growth of log productivity, its standard deviation, and its rank correlation
        with that of the uncorrected fit.
    proxy, shares, expenditures, revenue : optional
        Each correction adds its sets, and all may be given.
    mismeasured : str or list of str, optional
        The inputs that the sets with errors doubt. The default is all of them.
    exit : str or array, optional
        A column that marks exits. The default takes them from the panel.
    markov : int, optional
        For the sets whose law of motion need not be linear.
    dynamic, permanent : bool
        These sets are always fitted. The options are here so that those of a fit can be passed on as they are.
    groups, time : str or array
        As for `prodfun`. Every correction but `expenditures` needs both.
    free, instruments, drivers, augmenting, isoquants, homothetic, returns : optional
        Likewise, in every set. `free` is required, unless the corrections given are `shares` or `expenditures`.
    period, weights, missing, subset, validate : optional
        Likewise, in every set.

    Returns
    -------
    Sensitivity, or with `by` GroupSensitivity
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
    by_timing_alone = ExpenditureOptions(expenditures, revenue).expenditures is None
    if by_timing_alone and (options["groups"] is None or options["time"] is None):
        raise InputError(
            "sensitivity needs each firm's previous period. Pass groups= and time=, the firm and the year."
        )
    if free is None and (proxy is not None or (shares is None and by_timing_alone)):
        raise InputError(f"sensitivity needs free=. {WHAT_IS_FREE}")
    if answers is not None and not (isinstance(answers, Mapping) and all(map(callable, answers.values()))):
        raise InputError("answers must map names to functions of a result, as in {'R²': lambda fit: fit.rsquared}.")
    table_of = partial(_table, partial(prodfun, formula, frame, eval_env=scope), answers, n_jobs)
    if by is None:
        return table_of(options)
    tables = {}
    errors = {}
    said: dict[Any, Held] = {}
    members = members_of(frame, by, subset)[1]
    for group, rows in members.items():
        with holding_warnings() as said[group]:
            try:
                tables[group] = table_of(options | {"subset": np.bincount(rows, minlength=len(frame)) > 0})
            except (InputError, EstimationError) as error:
                errors[group] = error
                warn(f"no table. {error}", DataWarning)
    if not tables:
        raise errors[max(members, key=lambda group: len(members[group]))]
    warn_once(said)
    return GroupSensitivity(tables, {group: str(error) for group, error in errors.items()})


def _models(
    build: Callable[..., ProductionModel], options: dict[str, Any]
) -> tuple[dict[str, ProductionModel], dict[str, str]]:
    """The model of each set, and why the data do not allow the others."""
    of_corrections = [*CorrectionOptions.names(), *ExpenditureOptions.names()]
    plain = {name: value for name, value in options.items() if name not in of_corrections}
    models = {UNCORRECTED: build(**plain)}
    inputs = [item.name for item in models[UNCORRECTED]._problem.formula.inputs]
    proxy = options["proxy"]
    proxy_name = proxy if isinstance(proxy, str) else str(getattr(proxy, "name", None) or "proxy")
    for name in listed_names(options["mismeasured"]):
        choice("mismeasured", name, [*inputs, *[proxy_name] * (proxy is not None)])
    errors = {}
    for name, more in _sets(options, inputs, proxy_name).items():
        try:
            models[name] = build(**plain | more)
        except InputError as error:
            errors[name] = error
            # Without a remedy, or with a column that the user gave for it, the call may be at fault.
            if name in ("proxy", "shares", "dynamic", "expenditures") or (
                name.endswith("exit") and not isinstance(options["exit"], bool)
            ):
                warn(f"No fit for {name}: {error}", DataWarning)
    if len(models) == 1:
        raise next(iter(errors.values()))
    return models, {name: str(error) for name, error in errors.items()}


def _table(
    build: Callable[..., ProductionModel], answers: Answers | None, n_jobs: int, options: dict[str, Any]
) -> Sensitivity:
    with holding_warnings() as held:
        models, failures = _models(build, options)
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
    table = Sensitivity(fits, failures, [note for note in cautions if not note.startswith("No fit for")], answers)
    for message, category in cautions.items():
        warn(message, category)
    if not table.survivors:
        warn(NONE_SURVIVES, IdentificationWarning)
    return table
