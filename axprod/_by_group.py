"""One model fitted to each group of rows, such as each industry of a census."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy

from . import _limits
from ._arrays import members
from ._data.columns import as_frame, column_or_values, grouped_rows
from ._data.observations import select_rows
from ._economics.margins import average_estimates, average_table
from ._errors import (
    AxprodWarning,
    DataWarning,
    Held,
    IdentificationWarning,
    InputError,
    holding_warnings,
    suggestion,
    warn,
)
from ._fit.intervals import WEAK
from ._fit.state import State
from ._io.tables import Table, decimals, render
from ._models import callers_names, fit_all, model_call
from ._options import jobs, keywords, refuse_unknown
from ._results.diagnostics import headlines
from ._results.loading import AnyResults
from ._spec import (
    MODEL_DEFAULTS,
    Benchmark,
    CovType,
    Distribution,
    FitOptions,
    Form,
    Grid,
    Interpolation,
    IsoquantEstimator,
    Isoquants,
    Loss,
    Method,
    Missing,
    Names,
    ParametricMethod,
    Period,
    RayEstimator,
    RayProjection,
    Returns,
    Variance,
)

if TYPE_CHECKING:
    from ._io.rendering import EscapedSummary


_NAMED = 20


class GroupResults(Mapping[Any, AnyResults]):
    """What `fit_by` returns: the results by group, as in a dict. Printing it shows the summary.

    Attributes
    ----------
    failures : dict
        For each group that has no result, the reason.

    Examples
    --------
    >>> fits = axprod.fit_by("va ~ L + K", firms, by=firms.year > 2001, groups="firm")
    >>> list(fits), fits.failures
    ([False, True], {})
    """

    def __init__(self, fits: dict[Any, Any], failures: dict[Any, str], names: list[Any]) -> None:
        self._fits = fits
        self.failures = failures
        self._names = names

    def __getitem__(self, group: Any) -> AnyResults:
        if group in self.failures:
            raise KeyError(f"The group {group!r} has no fit: {self.failures[group]}")
        if group not in self._fits:
            raise KeyError(f"There is no group {group!r}. {suggestion(group, self._fits)}")
        return self._fits[group]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def average_elasticities(self, weights: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Those of every group, in one table. The parameters are as for `ProductionResults.average_elasticities`."""
        return self._stacked(lambda fit: fit.average_elasticities(weights=weights, alpha=alpha), marks_weak=True)

    def bounds(self, alpha: float = 0.05) -> pd.DataFrame:
        """Those of every group's fit with `expenditures`, in one table. See `ProductionResults.bounds`."""
        return self._stacked(lambda fit: fit.bounds(alpha))

    def average_markups(
        self, input: str, share: Any, weights: Any = None, alpha: float = 0.05, statistic: str = "mean"
    ) -> pd.DataFrame:
        """A row for each group. The parameters are as for `ProductionResults.average_markups`."""
        return self._stacked(
            lambda fit: fit.average_markups(input, share, None, weights, alpha, statistic), True
        ).droplevel(-1)

    def markups(self, input: str, share: Any) -> pd.Series:
        """Each row's, by its group and its label in the data. The parameters are as for `ProductionResults.markups`."""
        return self._stacked(lambda fit: fit.markups(input, share))

    def productivity(self, period_effects: bool = True) -> pd.DataFrame:
        """That of corrected fits for each row, by its group and its label. Levels compare only within a group."""
        return self._stacked(lambda fit: fit.productivity(period_effects))

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Of corrected fits, a row for each group: counts, persistence, the least F, p-values and weakness."""
        return self._stacked(lambda fit: pd.DataFrame([headlines(fit.diagnostics)])).droplevel(-1)

    def _stacked(self, ask: Callable[[Any], Any], marks_weak: bool = False) -> Any:
        """Each group's answer under its key. Warnings name their group."""
        answers = {}
        said = {}
        for group, fit in self.items():
            with holding_warnings() as said[group]:
                answers[group] = ask(fit)
        warn_once(said)
        table = pd.concat(answers, names=[*self._names, None])
        if marks_weak and (weak := [label_of(group) for group, fit in self.items() if fit._state.weak]):
            table.columns = table.columns.rename(f"{WEAK}: {'; '.join(weak)}")
        return table

    def summary(self) -> EscapedSummary:
        """A row for each group, with its counts and average elasticities, and then every warning and failure."""
        first = next(iter(self.values()))
        rows = []
        notes = []
        for group, fit in self.items():
            table = average_estimates(fit._state)
            state = fit._state
            label = label_of(group)
            firms = "" if state.counts.groups is None else f"{state.counts.groups:,}"
            mark = " (weak) *" if state.weak else " *" if state.notes else ""
            rows.append([label + mark, f"{fit.nobs:,}", firms, *map(decimals, table.estimate)])
            rows.append(["", "", "", *_uncertainty(state, table)])
            notes += [f"* Warning for {label}: {note}" for note in state.notes]
        header = [", ".join(str(name or "Group") for name in self._names), "Rows", "Firms", *table.index]
        title = f"Average elasticities by group: {first._state.formula.text}"
        how = "robust" if first._state.counts.groups is None else "clustered by firm"
        failed = [f"No fit for {label_of(group)}: {reason}" for group, reason in self.failures.items()]
        table = Table(title, header, rows, "l" + "r" * (len(header) - 1))
        errors = f"Standard errors, in parentheses, are {how}."
        if first._state.bounds is not None:
            errors = f"The 95% intervals, in brackets, are {how}, and hold anywhere within the bounds."
        return render([table], [errors, *failed, *notes])

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _uncertainty(state: State, averages: pd.DataFrame) -> list[str]:
    """Standard errors; but those say little of a fit that is only bounded, so it gets its intervals."""
    if state.bounds is None or state.covariance is None:
        return ["" if np.isnan(se) else f"({decimals(se)})" for se in averages.se]
    table = average_table(state, None, None, state.errors(0.05), True)
    return [f"[{decimals(row.lower, 2)}, {decimals(row.upper, 2)}]" for row in table.itertuples()]


def label_of(group: Any) -> str:
    return ", ".join(map(str, group)) if isinstance(group, tuple) else str(group)


def warn_once(said: dict[Any, Held]) -> None:
    """One warning for each cause, which names the groups that have it and quotes the first one's message."""
    causes: dict[tuple[str, type[AxprodWarning]], dict[Any, str]] = {}
    for group, held in said.items():
        for message, category in held:
            # Messages of one cause begin with the same words, apart from their numbers.
            words = re.findall(r"[A-Za-z]+", message.partition(":")[0])
            opening = "" if category is IdentificationWarning else " ".join(word.rstrip("s") for word in words[:6])
            causes.setdefault((opening, category), {}).setdefault(group, message)
    for (_, category), messages in causes.items():
        first, *others = map(label_of, messages)
        listed = "; ".join(others[:_NAMED]) + f" and {len(others) - _NAMED:,} more" * (len(others) > _NAMED)
        likewise = f" Groups with a warning of this kind too: {listed}." * bool(others)
        warn(f"Group {first}: {next(iter(messages.values()))}{likewise}", category)


def members_of(frame: pd.DataFrame, by: Any, subset: Any) -> tuple[list[Any], dict[Any, Any]]:
    """The names of the columns that group the rows, and the positions of each group's rows."""
    used = np.arange(len(frame)) if subset is None else select_rows(frame, subset)
    keys, labels = grouped_rows(by, lambda item: column_or_values(frame, item, "by").iloc[used])
    if len(keys) > _limits.GROUP_FITS:
        raise InputError(f"by gives {len(keys):,} groups, over the limit of {_limits.GROUP_FITS:,}. Merge some.")
    unknown = keys.to_frame().isna().any(axis=1).to_numpy()
    if unknown.all():
        raise InputError("No row has a group. Check by=, and any subset.")
    if lost := int(unknown[labels].sum()):
        warn(f"{lost:,} rows have no value for by=, and are in no fit.", DataWarning)
    found = zip(keys.tolist(), members(labels), unknown, strict=True)
    return list(keys.names), {key: used[rows] for key, rows, missing in found if not missing}


def _refuse_unknown(others: dict[str, Any]) -> None:
    refuse_unknown(
        others, [*MODEL_DEFAULTS, *FitOptions.names(), *Benchmark.names(), "cost", "prices"], "The model", {}
    )


@keywords([], _refuse_unknown)
def fit_by(
    formula: str,
    data: Any,
    by: Any,
    method: Method | ParametricMethod = "auto",
    n_jobs: int = 1,
    *,
    eval_env: int = 0,
    isoquants: Isoquants = "convex",
    homothetic: bool | None = None,
    returns: Returns = "s_shaped",
    loss: Loss | None = None,
    groups: Any = None,
    time: Any = None,
    period: Period | None = None,
    weights: Any = None,
    variance: float | Variance | None = None,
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
    frontier: bool | Distribution = False,
    determinants: Any = None,
    quantile: float | None = None,
    augmenting: Names | None = None,
    cost: bool = False,
    prices: Any = None,
    homogeneous: bool = True,
    form: Form | None = None,
    degree: int | None = None,
    ray_estimator: RayEstimator | None = None,
    solver: str | None = None,
    cov_type: CovType | None = None,
    bandwidth: float | None = None,
    evaluation_points: int | None = None,
    levels: Any = None,
    rays: Any = None,
    grid: Grid | None = None,
    isoquant_estimator: IsoquantEstimator | None = None,
    directions: int | None = None,
    projection: RayProjection | None = None,
    interpolation: Interpolation | None = None,
    angle_bandwidth: float | None = None,
    pilot_bandwidth: float | None = None,
    trim: float | None = None,
    max_iter: int | None = None,
    angle_step: float | None = None,
    gap_tolerance: float | None = None,
    gap_weight: float | None = None,
    patience: int | None = None,
    solution: int | None = None,
) -> GroupResults:
    """Fit the same model to each group of rows. A group that is too small, or fails, does not stop the others.

    The options that are not listed here are those of `prodfun` and its `fit`, or of `parametric`.

    Parameters
    ----------
    formula, data, eval_env : str, DataFrame, int
        As for `prodfun`.
    by : str, Series, array or list of these
        The group of each row, such as its industry.
    method : str
        One of `ProductionModel.fit`, or of `parametric`.
    n_jobs : int
        Processes to use; -1 for every core. The results do not depend on it.
    cost, prices, homogeneous : optional
        Either of the first two asks for cost functions, with the options of `costfun`. The results are then
        `CostResults`.

    Returns
    -------
    GroupResults
        One warning for each cause names its groups, and the summary has them all. If every group fails, the largest
        one's error is raised.

    Examples
    --------
    >>> fits = axprod.fit_by("va ~ L + K", firms, by=firms.year > 2001, method="ols", groups="firm")
    >>> fits.average_elasticities().shape
    (6, 4)
    """
    options = {name: value for name, value in locals().items() if value is not None}
    names_in_scope = patsy.EvalEnvironment([callers_names(eval_env)])
    frame = as_frame(data)
    n_jobs = jobs(n_jobs)
    names, members = members_of(frame, by, options.pop("subset", None))
    build, options, fitting = model_call(options)
    models = {}
    outcomes = {}
    said = {}
    for key, rows in members.items():
        with holding_warnings() as said[key]:
            try:
                inside = np.bincount(rows, minlength=len(frame)) > 0
                models[key] = build(formula, frame, eval_env=names_in_scope, subset=inside, **options)
            except InputError as error:
                outcomes[key] = error
    for key, (outcome, held) in fit_all(models, fitting, n_jobs).items():
        outcomes[key] = outcome
        said[key] = said[key] + held
    failures = {key: str(outcomes[key]) for key in members if isinstance(outcomes[key], Exception)}
    if len(failures) == len(members):
        raise outcomes[max(members, key=lambda key: len(members[key]))]
    warn_once({key: [(f"no fit. {failures[key]}", DataWarning)] if key in failures else said[key] for key in members})
    return GroupResults({key: outcomes[key] for key in members if key not in failures}, failures, names)
