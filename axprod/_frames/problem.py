"""From a table and a specification to a problem that is ready to be estimated."""

from __future__ import annotations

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
from .._spec import Specification
from .augmenting import augmented_inputs, with_clock, with_neutral_trend
from .corrections import check_columns, check_pairs, correction_of, correction_sources, with_proxy_as_input
from .costs import share_sources, with_prices
from .dependence import controls_that_hold_inputs, endogenous_instruments
from .exits import check_exits, exits_of_column, exits_of_panel
from .expressions import Scope
from .formula import Formula, Terms
from .frontiers import coded_determinants, why_not_permanent, with_determinants
from .lags import Lagger
from .observations import Counts, Observations, PanelColumns, Scales, collect
from .period_effects import with_period_effects
from .screening import caveat_of, find_gross_errors, too_many
from .sources import Sources
from .suspicions import suspicions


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
    caveats: tuple[Caveat, ...] = ()
    source: Source | None = None


def read_problem(frame: pd.DataFrame, read: Callable[[Lagger], Terms], spec: Specification, caller: Any) -> Problem:
    """`read` evaluates the formula's terms, and `caller` holds the other names that they may use."""
    sources = Sources(frame, spec.rows, caller)
    lagger = sources.lagger
    terms, shares, augmenting = _with_terms_of_options(read(lagger), sources, spec)
    correction, panel = _correction(terms, sources, spec)
    extras = {name: sources.in_subset(found) for name, found in sources.given.items()}
    period = sources.period if lagger.timeline is None else lagger.timeline.words

    def rows(aside: Array | None) -> tuple[Problem, Array]:
        given = terms, sources.chosen.index, extras, spec.rows.missing, panel, period, spec.target.kind, shares
        formula, data, counts, kept, said = collect(*given, aside)
        counts = replace(counts, validated=spec.rows.validate, set_aside=0 if spec.sets_aside else None)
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
        _refuse(chain(terms.doubts, _suspicions(problem, used, correction, panel)))
    if spec.names_gross_errors:
        problem, kept = _screened(problem, kept, rows, spec)
    if lagger.timeline is not None and not any("lost to their spacing" in item.note for item in problem.caveats):
        said += filter(None, [lagger.timeline.spacing_warning()])
    problem = replace(
        problem,
        correction=correction,
        augmenting=augmenting,
        caveats=(*problem.caveats, *map(Caveat, said)),
        source=Source(lagger.frame.copy(deep=False), sources.positions[kept]),
    )
    problem = _with_frontier(_with_time(problem, period, spec), terms, kept, spec)
    for caveat in problem.caveats:
        caveat.warn()
    if correction is not None:
        sample = problem.scales.sample(problem.data, None)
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
    elif terms.sides is not None:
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
    caveat = caveat_of(found, name, "log" if frontier else "squares", spec.sets_aside)
    if spec.sets_aside:
        if spec.rows.validate:
            _refuse(too_many(found, problem.counts.rows, name))
        problem, kept = rows(np.isin(np.arange(len(kept)), np.flatnonzero(kept)[positions]))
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
