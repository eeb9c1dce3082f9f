"""The rows that enter a fit, and the scales that bring them near one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, typical
from .._errors import InputError
from .._estimation.sample import Sample, singletons
from .._surface.kinds import PRODUCTION, Cost, Kind, SeveralOutputs
from .columns import (
    check_columns,
    check_finite,
    check_no_firm_effects,
    check_output,
    check_rows,
    check_some,
    check_variation,
    check_within,
    column_or_values,
    factorize,
    first_rows,
    native,
    numbers,
)
from .controls import Coded, build_controls, with_timed_factors, without_redundancy
from .formula import Formula, Terms, single_column, take_rows
from .further_terms import check_effects, checked_shares
from .periods import Timeline, check_unrepeated, spaced_times

# The columns of a correction by role: "proxy", "shares", "instruments", "drivers" or "exits".
PanelColumns = dict[str, list[pd.Series]]


@dataclass(frozen=True)
class GrossErrors:
    """The labels of some rows, and each one's output over that of similar firms."""

    index: pd.Index
    ratios: Array


@dataclass(frozen=True)
class Observations:
    """Complete rows in the user's units. Weights have mean one, and groups are numbered from zero.

    With several outputs, `y` is their size: their mean once each is divided by its typical value. `levels` has
    each row's level of each factor of the controls. `expenditures` are over revenue. The rows that were `set_aside` are
    not among the others.
    """

    index: pd.Index
    y: Array
    x: Array
    controls: Array
    weights: Array
    groups: Array | None
    time: pd.Index | None
    absorbed: Array | None = None
    periods: Array | None = None
    proxy: Array | None = None
    shares: Array | None = None
    instruments: Array | None = None
    drivers: Array | None = None
    exits: Array | None = None
    calendar: Array | None = None
    determinants: Array | None = None
    cost_shares: Array | None = None
    trend: Array | None = None
    expenditures: Array | None = None
    levels: Array | None = None
    set_aside: GrossErrors | None = None

    @property
    def firms(self) -> Array:
        """Each row's group, or without groups its own number."""
        return np.arange(len(self.y)) if self.groups is None else self.groups


@dataclass(frozen=True)
class Counts:
    """What the summary says about the rows. `sources` names the columns behind the options that take one.

    `period` is the length of one, in words, if it was given or a correction or a lag needed it. `set_aside`
    counts the gross errors, and is None if every row was to be kept. The input was `validated` unless the user said
    not.
    """

    rows: int
    missing: int
    weightless: int
    groups: int | None
    sources: dict[str, str]
    singletons: int = 0
    period: str = ""
    set_aside: int | None = None
    validated: bool = True

    @property
    def known_period(self) -> str | None:
        return None if self.period in ("", "unknown") else self.period


@dataclass(frozen=True)
class Scales:
    """What each column is divided by. Controls are first centred on their reference."""

    inputs: Array
    output: float
    reference: Array
    controls: Array

    @classmethod
    def of(cls, data: Observations, reference: Array, rates: Array | None = None) -> Scales:
        inputs = np.array([typical(values) for values in (data.x * _effectiveness(data.trend, rates)).T])
        return cls(inputs, typical(np.abs(data.y)), reference, data.controls.std(axis=0))

    def centre(self, controls: Array) -> Array:
        return (controls - self.reference) / self.controls

    def units(self, trend: Array | None, rates: Array | None) -> Array:
        """What the inputs are divided by at these times, if they are augmented at these rates."""
        return self.inputs / _effectiveness(trend, rates)

    def sample(self, data: Observations, kind: Kind, rates: Array | None = None) -> Sample:
        x = kind.regressors(data.x / self.units(data.trend, rates))
        y = data.y / self.output
        panel = data.periods, data.proxy, data.shares, data.instruments, data.drivers, data.exits, data.calendar
        controls = self.centre(data.controls)
        further = data.determinants, data.cost_shares, data.trend, data.expenditures
        return Sample(x, y, data.weights, controls, data.groups, data.absorbed, *panel, *further)


def _effectiveness(trend: Array | None, rates: Array | None) -> Array | float:
    return 1.0 if trend is None or rates is None else np.exp(np.clip(np.outer(trend, rates), -50, 50))


def _is_dummy(subset: Any, frame: pd.DataFrame) -> bool:
    """A 0 or 1 for each row selects rows, as in Stata. As labels it would pick two at most."""
    return np.ndim(subset) == 1 and len(subset) == len(frame) > 2 and set(pd.Series(subset).dropna()) <= {0, 1}


def select_rows(frame: pd.DataFrame, subset: Any) -> Array:
    """The positions that `subset` picks: a boolean per row, or labels of the index."""
    if (converted := native(subset)) is not subset:
        subset = converted.array
    if isinstance(subset, str) or not (isinstance(subset, slice) or np.ndim(subset)):
        raise InputError("subset must be a boolean for each row, as in subset=data.year > 2000, or index labels.")
    if not isinstance(subset, slice) and (pd.api.types.infer_dtype(subset) == "boolean" or _is_dummy(subset, frame)):
        return np.flatnonzero(column_or_values(frame, subset, "subset").astype("boolean").fillna(False))
    try:
        labels = subset if isinstance(subset, slice) else list(dict.fromkeys(subset))
        return pd.Series(np.arange(len(frame)), frame.index).loc[labels].to_numpy()
    except (KeyError, TypeError) as error:
        raise InputError(f"subset has labels that are not in the index ({error}). Or pass a boolean per row.") from None


def collect(
    terms: Terms,
    index: pd.Index,
    extras: dict[str, pd.Series],
    missing: str,
    panel: PanelColumns | None,
    period: str | None,
    target: str | None = None,
    shares: dict[str, pd.Series] | None = None,
    aside: Array | None = None,
) -> tuple[Formula, Observations, Counts, Array, list[str]]:
    """Drop incomplete and weightless rows, and check the rest. `extras` may hold groups, time and weights.

    `target` is "frontier" or "quantile", if the model is one. `shares` are those of a cost, by price. Rows that
    are marked in `aside` are dropped too. The last two results mark the rows that are kept, and are what the user must
    be told.
    """
    weights = numbers(extras["weights"], "weights") if "weights" in extras else np.ones(len(index))
    check_finite(weights, "The weight", index)
    if (weights < 0).any():
        raise InputError(f"The weights are negative in {first_rows(index, weights < 0)}. They must be zero or more.")
    incomplete = _incomplete(terms, index, extras, panel, shares, weights != 0, missing)
    dropped = int(incomplete.sum()), int(np.sum(weights == 0))
    keep = ~incomplete & (weights != 0) & (True if aside is None else ~aside)
    y = single_column(terms.output.table, terms.output.expression.name)[keep]
    x = np.column_stack([single_column(item.table, item.expression.name)[keep] for item in terms.inputs])
    check_rows(len(y), x.shape[1], 0, len(keep) - len(y))
    weights = weights[keep] / weights[keep].max()
    # A row a trillion times lighter than another changes nothing, and the floor keeps sums from vanishing.
    weights = np.maximum(weights, 1e-12)
    weights /= weights.mean()
    used = {code: take_rows(terms.factors[code], keep) for term in terms.controls for code in term}
    groups = factorize(extras["groups"][keep])[0] if "groups" in extras else None
    time = pd.Index(extras["time"][keep]) if "time" in extras else None
    coded = build_controls(terms.controls, used, weights, groups)
    coded = replace(coded, controls=with_timed_factors(coded.controls, list(used.values()), time))
    inputs = tuple(item.expression for item in terms.inputs)
    formula = Formula(terms.text, terms.output.expression, inputs, coded.controls, terms.lags, terms.kind)
    data = Observations(index if keep.all() else index[keep], y, x, coded.matrix, weights, groups, time, coded.absorbed)
    _check(formula, data)
    if isinstance(terms.kind, SeveralOutputs):
        outputs = x[:, terms.kind.outputs]
        data = replace(data, y=(outputs / [typical(values) for values in outputs.T]).mean(axis=1))
    coded, caveats = without_redundancy(coded)
    formula = replace(formula, controls=coded.controls)
    data = replace(data, controls=coded.matrix, levels=coded.levels)
    check_rows(len(y), x.shape[1], coded.matrix.shape[1], len(keep) - len(y))
    alone = 0
    if coded.categorical:
        _check_within(formula, x, coded, bool(shares))
        alone = int(singletons(np.column_stack(list(coded.categorical.values()))).sum())
    if target is not None:
        caveats += check_effects(target, coded, groups)
    sources = {name: _source(values) for name, values in extras.items()}
    if shares:
        found, said = checked_shares(shares, formula, keep, data.index)
        data = replace(data, cost_shares=found)
        caveats += said
        sources["cost shares"] = ", ".join(map(_source, shares.values()))
    if panel is not None:
        assert groups is not None and time is not None
        check_no_firm_effects(coded.categorical, groups)
        timeline = Timeline.of(spaced_times(extras["time"][keep], period), groups, period)
        check_unrepeated(timeline, data.index)
        period = timeline.words
        caveats += filter(None, [timeline.spacing_warning()])
        data = replace(data, periods=timeline.numbered(), calendar=timeline.before_the_end())
        data = replace(data, **_panel_values(panel, keep, data.index))
        sources |= {role: ", ".join(map(_source, columns)) for role, columns in panel.items()}
    count = None if groups is None else int(groups.max()) + 1
    return formula, data, Counts(len(y), *dropped, count, sources, alone, period or ""), keep, caveats


def _incomplete(
    terms: Terms,
    index: pd.Index,
    extras: dict[str, pd.Series],
    panel: PanelColumns | None,
    shares: dict[str, pd.Series] | None,
    weighted: Array,
    missing: str,
) -> Array:
    """Which of the `weighted` rows lack a value that the model needs."""
    gaps = {item.expression.name: item.table.isna().to_numpy().any(axis=1) for item in terms.factors.values()}
    gaps |= {f"{name}=": values.isna().to_numpy() for name, values in extras.items()}
    for role, columns in (panel or {}).items():
        gaps[f"{role}="] = np.any([values.isna() for values in columns], axis=0)
    if shares:
        gaps["shares="] = np.any([values.isna() for values in shares.values()], axis=0)
    for name, absent in gaps.items():
        if missing == "raise" and (absent & weighted).any():
            raise InputError(
                f"{name!r} is missing in {first_rows(index, absent)}. Fill them in, or pass missing='drop'."
            )
        if len(absent) and absent.all():
            raise InputError(f"{name!r} is missing in every row. Check that the column was read correctly.")
    # A row without an instrument still gives the next row its lags, and has the other instruments.
    gaps.pop("instruments=", None)
    return np.any(list(gaps.values()), axis=0) & weighted


def _check_within(formula: Formula, x: Array, coded: Coded, has_shares: bool) -> None:
    """Inputs must vary within categories. So must relative prices, unless cost shares tell their effects."""
    along = x[:, formula.kind.ray]
    names = formula.names[: along.shape[1]]
    check_within(along, names, coded.categorical, formula.roles[0])
    if len(prices := formula.named("price")) > 1 and not has_shares:
        ratios = [f"{name} / {prices[0]}" for name in prices[1:]]
        check_within(x[:, 1 - len(prices) :] / x[:, [-len(prices)]], ratios, coded.categorical, "price")


def _source(values: pd.Series) -> str:
    return "array" if values.name is None else str(values.name)


def _panel_values(panel: PanelColumns, keep: Array, index: pd.Index) -> dict[str, Any]:
    found = {}
    for role, columns in panel.items():
        matrix = np.column_stack([numbers(values, _source(values))[keep] for values in columns])
        for values, source in zip(matrix.T, columns, strict=True):
            check_finite(values, f"{role}={_source(source)!r}", index)
            if role not in ("shares", "exits"):
                known = values[~np.isnan(values)]
                check_variation(
                    known if len(known) else np.zeros(1),
                    f"{role}={_source(source)!r}",
                    "Check that it is the right column.",
                )
        found[role] = matrix[:, 0] if role in ("proxy", "exits") else matrix
    return found


def _check(formula: Formula, data: Observations) -> None:
    kind = formula.kind
    if kind == PRODUCTION:
        check_finite(data.y, f"The output {formula.output.name!r}", data.index)
    check_columns(data.x, formula.names, formula.roles, data.index)
    for name, role, values in zip(formula.names, formula.roles, data.x.T, strict=True):
        # A price may be the same for all, since only its ratios to the others count.
        if role != "price" or np.ptp(values) > 1e-6 * values.max():
            check_variation(values, f"The {role} {name!r}", "Drop it; the model needs no intercept.")
    if kind == PRODUCTION:
        check_output(data.y, data.weights, formula.output.name)
    else:
        check_some(data.x[:, kind.outputs], formula.named("output"), "output", data.index)
        if isinstance(kind, Cost):
            check_columns(data.y[:, None], [formula.output.name], ["cost"], data.index)
            check_variation(data.y, f"The cost {formula.output.name!r}", "Check that it is the right column.")
        else:
            check_some(data.x[:, kind.factors], formula.named("input"), "input", data.index)
    if data.groups is not None and data.groups.max() == 0:
        raise InputError(
            "groups has a single value, so there are no independent units. Pass the firm, or leave it out."
        )
