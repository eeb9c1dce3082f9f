"""From a table and a specification to a problem that is ready to be estimated."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import Caveat, InputError
from .._estimation.sample import loggable
from .._estimation.settings import Correction, Frontier
from .._options import choice
from .._spec import RowOptions, Specification
from .._surface.kinds import PRODUCTION
from .columns import column_or_values, factorize, has_column, is_numeric, numbers, one_spelling
from .controls import YEAR_NAME, Evaluated, with_period_effects
from .corrections import (
    check_columns,
    check_exits,
    check_pairs,
    controls_that_hold_inputs,
    correction_of,
    correction_sources,
    endogenous_instruments,
    exits_of_column,
    exits_of_panel,
    listed_names,
    with_proxy_as_input,
)
from .expenditures import Accounts, expenditure_sources
from .expressions import Expression, Scope, compile_factor
from .formula import Formula, Terms, as_typed
from .further_terms import coded_determinants, share_sources, why_not_permanent, with_determinants, with_prices
from .lags import Clock, Lagger
from .observations import Counts, Observations, PanelColumns, Scales, collect, select_rows
from .periods import Timeline, checked_period, spaced_times
from .suspicions import caveat_of, find_gross_errors, suspicions, too_many

_TIME_NAME = re.compile(r"(?i)t|time|period|date|wave|quarter|month|week|day|season")


class Sources:
    """The `chosen` rows of a frame, which are at these `positions`.

    `given` has the groups, time and weights. They cover all rows if they can, since lags may reach beyond a subset.
    """

    def __init__(self, frame: pd.DataFrame, options: RowOptions, caller: Any) -> None:
        self.period = checked_period(options.period)
        subset = options.subset
        self._frame = frame
        self._rows = slice(None) if subset is None else select_rows(frame, subset)
        self.chosen = frame.iloc[self._rows]
        if not len(self.chosen):
            raise InputError(f"The data have no rows{'' if subset is None else ' in the subset'}.")
        self.positions = np.arange(len(frame))[self._rows]
        names = [name for name in ("groups", "time", "weights") if getattr(options, name) is not None]
        self.given = {name: self._everywhere(name, getattr(options, name)) for name in names}
        if "groups" in self.given:
            self.given["groups"] = one_spelling(self.given["groups"])
        keys = [self.given[name] for name in ("groups", "time") if name in self.given]
        self.lagger = Lagger(frame, self._rows, keys, self.period, caller)

    def _everywhere(self, name: str, source: Any) -> pd.Series:
        """For all rows of the data, though it may be given for those of the subset only."""
        if len(self.chosen) != len(self._frame) and np.ndim(source) == 1 and len(source) == len(self.chosen):
            return column_or_values(self.chosen, source, name).set_axis(self.positions)
        return column_or_values(self._frame, source, name)

    def in_subset(self, found: pd.Series) -> pd.Series:
        return found.iloc[self._rows] if len(found) == len(self._frame) else found

    def values(self, name: str, source: Any) -> pd.Series:
        """Those of the option of this `name`, for the chosen rows."""
        lagger = self.lagger
        scope = Scope()
        if isinstance(source, str) and not has_column(self._frame, source) and lagger.add(source, scope):
            expression = compile_factor(source, lagger.frame, lagger.caller, scope)[0]
            return scope.evaluate(expression, lagger.frame, fitting=True).iloc[self._rows, 0].rename(source)
        return self.in_subset(self._everywhere(name, source))


def _is_time(level: pd.Index) -> bool:
    if level.dtype.kind == "M" or isinstance(level.dtype, pd.PeriodDtype):
        return True
    if YEAR_NAME.fullmatch(str(level.name)) or _TIME_NAME.fullmatch(str(level.name)):
        return True
    return level.dtype.kind in "iuf" and level.min() >= 1800 and level.max() <= 2200


def _panel_levels(index: pd.Index) -> tuple[int, int] | None:
    """The positions of the firm and the period. Without a sign of which is which, the period is the second."""
    if not isinstance(index, pd.MultiIndex) or index.nlevels != 2:
        return None
    first, second = index.remove_unused_levels().levels
    if not 1 < len(first) < len(index) or not 1 < len(second) < len(index):
        return None
    if _is_time(first) and not _is_time(second):
        return 1, 0
    return (0, 1) if _is_time(second) or (second.dtype.kind in "iuf" and len(second) < len(first)) else None


def with_panel(options: dict[str, Any], index: pd.Index) -> dict[str, Any]:
    """The options, with any `groups` and `time` that the index gives. ``groups=False`` becomes None."""
    groups, time = options["groups"], options["time"]
    if isinstance(groups, bool | np.bool_):
        if groups:
            raise InputError("groups=True names no column. Pass the firm, or False if the rows are independent.")
        return options | {"groups": None}
    if (levels := _panel_levels(index)) is not None:
        firm, period = (pd.Series(index.get_level_values(k), index) for k in levels)
        groups = firm if groups is None else groups
        time = period if time is None else time
    if time is not None and groups is None:
        raise InputError(
            "time= is given without groups=. Rows of one firm are dependent, and treating them as independent makes "
            "standard errors far too small. Pass the firm, as in groups='firm', or groups=False if no firm is seen "
            "twice."
        )
    return options | {"groups": groups, "time": time}


def augmented_inputs(spec: Specification, terms: Terms) -> tuple[int, ...]:
    if spec.trend.augmenting is None:
        return ()
    if terms.kind != PRODUCTION:
        raise InputError("augmenting= is for prodfun with one output. Drop it; for a neutral trend, write '| year'.")
    if spec.rows.time is None:
        raise InputError("augmenting= lets an input's effectiveness grow with time. Pass time=, such as the year.")
    names = [item.expression.name for item in terms.inputs]
    found = {names.index(choice("augmenting", name, names)) for name in listed_names(spec.trend.augmenting)}
    if len(found) == len(names) > 1:
        raise InputError(
            "Rates for all the inputs cannot be told from neutral change, which the fit allows for already. Leave one "
            "input out of augmenting=."
        )
    return tuple(sorted(found))


def _key(time: pd.Series) -> str:
    return "time" if time.name is None else str(time.name)


def _periods(time: pd.Series, groups: Array | None, period: str | None) -> tuple[Array, str]:
    """How many periods each time lies after the first, and the length of one in words."""
    times = spaced_times(time, period)
    timeline = Timeline.of(times, np.zeros(len(time), int) if groups is None else groups, period)
    if np.isinf(timeline.length):
        timeline = Timeline.of(times, np.zeros(len(time), int), period)
    if np.isinf(timeline.length) or not np.ptp(timeline.positions):
        raise InputError("augmenting= needs rows from more than one period. Check time=, or drop it.")
    return (timeline.positions - timeline.positions.min()) / timeline.length, timeline.words


def _is_a_trend(control: Evaluated, trend: pd.Series) -> bool:
    values = control.table.iloc[:, 0][trend.index]
    if control.categorical:
        return bool(trend.groupby(factorize(values)[0]).var(ddof=0).max() < 1e-9)
    return bool(values.nunique() > 1 and abs(trend.corr(values.astype(float))) > 1 - 1e-9)


def with_neutral_trend(terms: Terms, time: pd.Series, period: str | None) -> Terms:
    """Unless a control takes it up, neutral growth would pass for augmenting. So the time itself becomes a control."""
    time = time.reset_index(drop=True)
    known = time.dropna()
    key = _key(time)
    trend = pd.Series(_periods(known, None, period)[0], known.index)
    controls = [terms.factors[code] for term in terms.controls for code in term]
    if any(key in item.expression.variables or _is_a_trend(item, trend) for item in controls):
        return terms
    linear = is_numeric(known) and np.corrcoef(numbers(known, key), trend)[0, 1] > 1 - 1e-9
    expression = Expression.of_column(key) if linear else replace(Expression.of_column(key), name=f"C({key})")
    added = Evaluated(expression, (time if linear else time.astype("category")).to_frame())
    text = f"{terms.text} {'+' if '|' in terms.text else '|'} {as_typed(key) if linear else f'C({as_typed(key)})'}"
    code = expression.name
    return replace(terms, text=text, controls=[*terms.controls, [code]], factors=terms.factors | {code: added})


def with_clock(formula: Formula, data: Observations, period: str | None) -> tuple[Formula, Observations, str]:
    """The trend is zero in the controls' reference period, or else on average. Also the length of a period."""
    assert data.time is not None
    time = data.time.to_series().reset_index(drop=True)
    periods, words = _periods(time, data.groups, period)
    origin = np.average(periods, weights=data.weights)
    for factor in formula.controls.factors:
        if factor.expression.is_column and factor.expression.variables == (_key(time),) and factor.levels is not None:
            at_reference = factor.encode(time.to_frame())[:, 0] == factor.reference[0]
            origin = periods[at_reference][0] if at_reference.any() else origin
    trend = periods - origin
    return replace(formula, clock=Clock.of(_key(time), time, trend)), replace(data, trend=trend), words


@dataclass(frozen=True)
class Source:
    """The user's table, and the positions of the rows used. It is never saved."""

    frame: pd.DataFrame
    positions: Array


@dataclass(frozen=True)
class Problem:
    """The rows that are used, and the options that depend on their columns. `caveats` is what the user was told."""

    formula: Formula
    scope: Scope
    scales: Scales
    data: Observations
    counts: Counts
    correction: Correction | None = None
    frontier: Frontier | None = None
    augmenting: tuple[int, ...] = ()
    expenditures: tuple[int, ...] = ()
    caveats: tuple[Caveat, ...] = ()
    source: Source | None = None


def read_problem(frame: pd.DataFrame, read: Callable[[Lagger], Terms], spec: Specification, caller: Any) -> Problem:
    """`read` evaluates the formula's terms, and `caller` holds the other names that they may use."""
    sources = Sources(frame, spec.rows, caller)
    lagger = sources.lagger
    terms, shares, augmenting = _with_terms_of_options(read(lagger), sources, spec)
    correction, panel = _correction(terms, sources, spec)
    extras = {name: sources.in_subset(found) for name, found in sources.given.items()}
    priced, of_accounts = expenditure_sources(spec.accounts, [item.expression.name for item in terms.inputs])
    accounts = {key: sources.values(key, item) for key, item in of_accounts.items()}
    period = sources.period if lagger.timeline is None else lagger.timeline.words

    def rows(aside: Array | None) -> tuple[Problem, Array]:
        given = (
            terms,
            sources.chosen.index,
            extras | accounts,
            spec.rows.missing,
            panel,
            period,
            spec.target.kind,
            shares,
        )
        formula, data, counts, kept, said = collect(*given, aside)
        counts = replace(counts, validated=spec.rows.validate, set_aside=0 if spec.sets_aside else None)
        if accounts:
            data = replace(data, expenditures=Accounts.of(accounts, kept, data.index).over_revenue)
        scales = Scales.of(data, formula.controls.reference)
        return Problem(formula, terms.scope, scales, data, counts, caveats=tuple(map(Caveat, said))), kept

    problem, kept = rows(None)
    said: list[str] = []
    if correction is not None:
        names = problem.formula.exog_names
        correction, said = with_proxy_as_input(problem.data, correction, names, spec.benchmark)
        check_columns(problem.data, correction, names)
    if spec.rows.validate:
        used = lagger.chosen if kept.all() else lagger.chosen[kept]
        _refuse(chain(terms.suspicions, _suspicions(problem, used, correction, panel)))
        if accounts:
            _refuse(Accounts.of(accounts, kept, problem.data.index).suspicions(problem.data.y))
    if spec.names_gross_errors:
        problem, kept = _screened(problem, kept, rows, spec)
    if lagger.timeline is not None and not any("lost to their spacing" in item.note for item in problem.caveats):
        said += filter(None, [lagger.timeline.spacing_warning()])
    problem = replace(
        problem,
        correction=correction,
        augmenting=augmenting,
        expenditures=priced,
        caveats=(*problem.caveats, *map(Caveat, said)),
        source=Source(lagger.frame.copy(deep=False), sources.positions[kept]),
    )
    problem = _with_frontier(_with_time(problem, period, spec), terms, kept, spec)
    for caveat in problem.caveats:
        caveat.warn()
    if correction is not None:
        sample = problem.scales.sample(problem.data, PRODUCTION)
        check_pairs(sample, correction, problem.counts.period)
        if correction.exit:
            check_exits(problem.data, loggable(sample))
    return problem


def _with_terms_of_options(
    terms: Terms, sources: Sources, spec: Specification
) -> tuple[Terms, dict[str, pd.Series], tuple[int, ...]]:
    """The formula's terms with those that options add, the columns of any cost shares, and the augmented inputs."""
    lagger = sources.lagger
    shares = {}
    if (cost := spec.cost) is not None:
        terms = with_prices(terms, cost.prices, cost.homogeneous, lagger, partial(sources.values, "prices"))
        shares = {name: sources.values("shares", item) for name, item in share_sources(cost.shares, terms).items()}
    elif terms.kind != PRODUCTION:
        spec.check_several_outputs()
    if augmenting := augmented_inputs(spec, terms):
        terms = with_neutral_trend(terms, sources.in_subset(sources.given["time"]), sources.period)
    terms = with_determinants(terms, spec.target.determinants, lagger, partial(sources.values, "determinants"))
    return terms, shares, augmenting


def _correction(terms: Terms, sources: Sources, spec: Specification) -> tuple[Correction | None, PanelColumns | None]:
    """The correction that is asked for, and its columns."""
    options = spec.correction
    panel = {
        role: [sources.values(role, item) for item in items] for role, items in correction_sources(options).items()
    }
    correction = correction_of(options, [item.expression.name for item in terms.inputs], panel)
    if correction is None:
        return None, None
    if correction.exit and isinstance(options.exit, bool | np.bool_):
        exits = exits_of_panel(sources.given["groups"], sources.given["time"], sources.period)
        panel["exits"] = [sources.in_subset(exits)]
    elif correction.exit:
        panel["exits"] = [exits_of_column(sources.values("exit", options.exit))]
    return correction, panel


def _refuse(found: Iterator[str]) -> None:
    if reasons := list(found):
        raise InputError(f"{' '.join(reasons)} If the input is right as it is, pass validate=False.")


def _suspicions(
    problem: Problem, used: pd.DataFrame, correction: Correction | None, panel: PanelColumns | None
) -> Iterator[str]:
    yield from suspicions(problem.formula, problem.data, used, problem.counts.sources)
    if problem.formula.controls.blocks:
        yield from controls_that_hold_inputs(problem.formula, problem.data)
    if correction is not None and panel is not None:
        names = [str(values.name or "array") for values in panel.get("instruments", [])]
        yield from endogenous_instruments(problem.data, correction, names)


def _screened(
    problem: Problem, kept: Array, rows: Callable[[Array], tuple[Problem, Array]], spec: Specification
) -> tuple[Problem, Array]:
    """The problem with its gross errors named, and read again without them unless the model keeps every row."""
    frontier = bool(spec.target.frontier)
    positions, found = find_gross_errors(problem.formula, problem.data, problem.scales, frontier)
    if not len(positions):
        return problem, kept
    name = problem.formula.output.name + " or a share" * (problem.data.shares is not None)
    name += " or cost over revenue" * (problem.data.expenditures is not None)
    caveat = caveat_of(found, name, "log" if frontier else "squares", spec.sets_aside)
    if spec.sets_aside:
        if spec.rows.validate:
            _refuse(too_many(found, problem.counts.rows, name))
        try:
            problem, kept = rows(np.isin(np.arange(len(kept)), np.flatnonzero(kept)[positions]))
        except InputError as error:
            raise InputError(f"{caveat.note} Without those rows: {error}") from None
        counts = replace(problem.counts, set_aside=len(positions))
        problem = replace(problem, data=replace(problem.data, set_aside=found), counts=counts)
    return replace(problem, caveats=(caveat, *problem.caveats)), kept


def _with_time(problem: Problem, period: str | None, spec: Specification) -> Problem:
    """The problem with the trend that augmented inputs need, and the period effects that a correction does."""
    formula = problem.formula
    data = problem.data
    counts = problem.counts
    if problem.augmenting:
        formula, data, words = with_clock(formula, data, period)
        counts = replace(counts, period=words)
    if (
        data.calendar is not None
        and spec.benchmark is None
        and not any(item.timed for item in formula.controls.factors)
    ):
        assert data.time is not None
        controls, levels, periods = with_period_effects(formula.controls, data.time, data.calendar)
        formula = replace(formula, controls=controls)
        data = replace(data, levels=_beside(data.levels, levels), absorbed=_beside(data.absorbed, periods))
    return replace(problem, formula=formula, data=data, counts=counts)


def _beside(columns: Array | None, column: Array) -> Array:
    return column[:, None] if columns is None else np.column_stack([columns, column])


def _with_frontier(problem: Problem, terms: Terms, kept: Array, spec: Specification) -> Problem:
    distribution: Any = spec.target.frontier
    if not distribution:
        return problem
    data = problem.data
    names: tuple[str, ...] = ()
    if terms.determinants:
        names, matrix = coded_determinants(terms, kept, data.weights, data.index)
        data = replace(data, determinants=matrix)
    permanent = bool(spec.correction.permanent)
    if permanent and (reason := why_not_permanent(data.groups, data.weights)):
        raise InputError(reason)
    return replace(problem, data=data, frontier=Frontier(distribution, permanent, names))
