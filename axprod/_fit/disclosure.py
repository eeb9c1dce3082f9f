"""A fit without its rows, and without any label or number that rests on fewer than five firms.

Counts, means, covariances and the coefficients of the surface rest on all firms, and the edges of the data on five.
Two things need not. A category of a control may hold a single firm, and the nodes of the curve along rays reach to the
largest firm. So such categories are withheld, and the curve is written again on an even grid between the edges.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from .._arrays import Array
from .._data.controls import AbsorbedTerm, CodedTerm, Controls, Factor, cells_of, names_a_firm
from .._data.formula import Formula
from .._data.lags import texts
from .._errors import InputError
from .._estimation.sample import Technology
from .._estimation.sampling import root_of
from .._inference.linearised import Covariance, Linear
from .._limits import FIRMS_IN_A_FIGURE
from .._migrations import OLDER_FORMAT
from .._surface.joint import CostSurface, Joint
from .._surface.polynomial import LogPolynomial
from .._surface.surface import PowerCurve
from .state import State

# This key of the tuning marks a state that holds nothing more to withhold.
DISCLOSABLE = "disclosable"
_NODES = 250
# A smaller change in a prediction than this share is not worth a word.
_NOTICEABLE = 1e-3


def disclosable(state: State) -> tuple[State, str]:
    """That state, and what the user must be told of it, which may be nothing."""
    if state.tuning.get(DISCLOSABLE):
        return state, ""
    if state.tuning.get(OLDER_FORMAT) or state.observations is None:
        raise InputError(
            "remove_data=True checks how many firms lie behind each figure, which it cannot do for a result from an "
            "older version of axprod, or from at_mix. Fit the model again, and save that."
        )
    firms = firms_of(state)
    _check(state, firms)
    terms = list(_withheld_terms(state, firms))
    recoding = _Recoding.of(state, terms)
    formula = _without_rare_times(state, firms, recoding.formula)
    scales = state.scales
    kept = recoding.columns
    diagnosis = state.diagnosis
    if diagnosis is not None:
        diagnosis = replace(diagnosis, unforeseen=diagnosis.unforeseen[kept], selection=diagnosis.selection[kept])
    note = " ".join(term.note for term in terms)
    safe = replace(
        state,
        formula=formula,
        scales=replace(scales, reference=scales.reference[kept], controls=scales.controls[kept]),
        technology=_resampled(state, recoding.technology(state.technology)),
        tuning=state.tuning | {DISCLOSABLE: True},
        notes=[*state.notes, *filter(None, [note])],
        diagnosis=diagnosis,
        observations=None,
        source=None,
    )
    if (covariance := state.covariance) is not None:
        covariance = recoding.covariance(covariance)
        linearised = replace(covariance.linearised, technology=_resampled(state, covariance.linearised.technology))
        covariance = replace(covariance, linearised=linearised)
    safe = safe.knowing(
        support=state.support, statistics=state.statistics, inefficiency=state.inefficiency, covariance=covariance
    )
    return safe, " ".join(filter(None, [note, _beyond_the_edges(state)]))


def firms_of(state: State) -> Array:
    """Without groups each row counts as a firm, unless a control is named as the firm."""
    data = state.data
    named = [k for k, factor in enumerate(state.formula.controls.factors) if names_a_firm(factor)]
    return data.levels[:, named[0]] if data.groups is None and named and data.levels is not None else data.firms


def firms_in(codes: Array, firms: Array) -> Array:
    """How many firms each category has. Both are numbered from zero."""
    pairs = pd.unique(codes.astype(np.int64) * (int(firms.max()) + 1) + firms)
    return np.bincount(pairs // (int(firms.max()) + 1))


def _is_rare(values: Array, firms: Array) -> bool:
    """Whether a column singles out a few firms, because all the others have one value."""
    return len(pd.unique(firms[values != np.median(values)])) < FIRMS_IN_A_FIGURE


def _check(state: State, firms: Array) -> None:
    start = f"A file without data may hold nothing that rests on fewer than {FIRMS_IN_A_FIGURE} firms"
    if (count := len(pd.unique(firms))) < 2 * FIRMS_IN_A_FIGURE:
        raise InputError(
            f"{start}, but its small and large firms would: there are only {count}. Save it with its data."
        )
    if not state.traits.smooth:
        raise InputError(
            f"{start}, but the paper's curves have their corners at the inputs of single firms. Save the default fit, "
            "or save this one with its data."
        )
    data = state.data
    frontier = state.settings.frontier
    named = [("determinant", frontier.determinants if frontier else (), data.determinants)]
    for role, names, columns in [*named, ("driver", state.traits.drivers, data.drivers)]:
        terms = np.array([name.partition("[")[0] for name in names])
        for k, term in enumerate(terms):
            assert columns is not None
            # The sum of a term's dummies marks its base category.
            if _is_rare(columns[:, k], firms) or _is_rare_base(columns[:, terms == term], firms):
                raise InputError(f"{start}, but an effect of the {role} {term} does. Merge its categories, or drop it.")


def _is_rare_base(columns: Array, firms: Array) -> bool:
    return bool(np.isin(columns, (0, 1)).all()) and 0 < len(pd.unique(firms[~columns.any(axis=1)])) < FIRMS_IN_A_FIGURE


@dataclass(frozen=True)
class _Withheld:
    """A term of which some categories are withheld. It replaces these coded `blocks`, or the absorbed term `source`.

    `kept` and its `effects` are what remains. They are measured from the `average` effect of the rows `averaged`.
    """

    blocks: tuple[int, ...]
    source: int | None
    kept: AbsorbedTerm
    effects: Array
    average: float
    averaged: Array
    note: str


def _withheld_terms(state: State, firms: Array) -> Iterator[_Withheld]:
    controls = state.formula.controls
    sample = state.sample
    technology = state.technology
    for number, (term, effects) in enumerate(zip(controls.absorbed, technology.absorbed, strict=True)):
        if _has_rare_cell(state, term.factors, firms):
            yield _withheld(state, term.factors, effects[sample.categories[:, number]], firms, (), number)
    # The coefficients of terms that share a factor are measured from one another's base categories, so they go
    # together.
    sharing = np.array([[bool({*a.factors} & {*b.factors}) for a in controls.blocks] for b in controls.blocks])
    families = connected_components(sharing)[1] if controls.blocks else np.zeros(0, int)
    for family in np.unique(families):
        blocks = np.flatnonzero(families == family)
        columns = np.isin(controls.owners, blocks)
        if any(_is_telling(state, int(number), firms) for number in blocks):
            factors = tuple(sorted({k for number in blocks for k in controls.blocks[number].factors}))
            logs = sample.controls[:, columns] @ technology.effects[columns]
            yield _withheld(state, factors, logs, firms, tuple(blocks.tolist()), None)


def _has_rare_cell(state: State, factors: tuple[int, ...], firms: Array) -> bool:
    assert state.data.levels is not None
    return bool(firms_in(cells_of(state.data.levels[:, factors])[1], firms).min() < FIRMS_IN_A_FIGURE)


def _is_telling(state: State, number: int, firms: Array) -> bool:
    """Whether the coded block of this number tells of a few firms."""
    controls = state.formula.controls
    block = controls.blocks[number]
    if _has_rare_cell(state, block.factors, firms) or any(_learnt_extremes(controls.factors[k]) for k in block.factors):
        return True
    is_numeric = any(coding is None for coding in block.contrasts)
    return is_numeric and any(_is_rare(values, firms) for values in state.data.controls.T[controls.owners == number])


def _learnt_extremes(factor: Factor) -> bool:
    """Whether a spline took its knots or its ends from the data. Those of a spline in time are shared by all firms."""
    item = factor.expression
    is_spline = factor.levels is None and "lower_bound=" in item.code
    return is_spline and not factor.timed and not all(word in item.name for word in ("knots", "lower_", "upper_"))


def _withheld(
    state: State, factors: tuple[int, ...], logs: Array, firms: Array, blocks: tuple[int, ...], source: int | None
) -> _Withheld:
    """`logs` is each row's effect."""
    assert state.data.levels is not None
    controls = state.formula.controls
    weights = state.data.weights
    keys, cells = cells_of(state.data.levels[:, factors])
    name = ":".join(_plain_name(controls.factors[k]) for k in factors)
    shown = firms_in(cells, firms) >= FIRMS_IN_A_FIGURE
    if all(controls.factors[k].levels for k in factors):
        which = "every category" if not shown.any() else f"{np.sum(~shown):,} of the {len(shown):,} categories"
        note = (
            f"The file withholds {which} of {name}, for having fewer than {FIRMS_IN_A_FIGURE} firms, and predicts "
            "the average effect for them." + " The others are in absorbed_effects." * bool(shown.any() and blocks)
        )
    else:
        shown[:] = False
        note = (
            f"The file withholds the effect of {name}, which rests in part on fewer than {FIRMS_IN_A_FIGURE} firms, "
            "and predicts its average. To keep it, merge small categories, and give a spline its knots and bounds."
        )
    # An average over all rows would give away what the few withheld firms add to it.
    averaged = shown[cells] | (len(pd.unique(firms[~shown[cells]])) >= FIRMS_IN_A_FIGURE)
    average = float(np.average(logs[averaged], weights=weights[averaged]))
    effects = np.bincount(cells, weights * logs) / np.bincount(cells, weights) - average
    return _Withheld(blocks, source, AbsorbedTerm(name, factors, keys[shown]), effects[shown], average, averaged, note)


def _plain_name(factor: Factor) -> str:
    """The arguments of C() may name a category."""
    return re.sub(r"^C\(([^,]+),.*", r"C(\1)", factor.expression.name)


@dataclass(frozen=True)
class _Recoding:
    """The controls once the terms are withheld. It keeps these `columns`, and the others are held at their `means`."""

    formula: Formula
    terms: list[_Withheld]
    columns: Array
    means: Array

    @classmethod
    def of(cls, state: State, terms: list[_Withheld]) -> _Recoding:
        controls = state.formula.controls
        columns = np.ones(len(controls.names), bool)
        means = np.zeros(len(controls.names))
        for term in terms:
            own = np.isin(controls.owners, term.blocks)
            columns &= ~own
            weights = state.data.weights * term.averaged
            means[own] = weights @ state.sample.controls[:, own] / weights.sum()
        return cls(_reduced(state.formula, terms, columns) if terms else state.formula, terms, columns, means)

    def technology(self, technology: Technology) -> Technology:
        replaced = {term.source: term for term in self.terms if term.source is not None}
        shift = self.means @ technology.effects + sum(term.average for term in replaced.values())
        absorbed = [effects for number, effects in enumerate(technology.absorbed) if number not in replaced]
        absorbed += [term.effects for term in self.terms if len(term.effects)]
        surface = technology.surface
        if isinstance(surface, LogPolynomial):
            surface = replace(surface, constant=surface.constant + float(shift))
        else:
            surface = surface.times(np.exp(shift))
        return replace(technology, surface=surface, effects=technology.effects[self.columns], absorbed=tuple(absorbed))

    def covariance(self, covariance: Covariance) -> Covariance:
        linearised = replace(covariance.linearised, technology=self.technology(covariance.linearised.technology))
        if self.columns.all():
            return replace(covariance, linearised=linearised)
        count = covariance.linearised.count
        kept = np.concatenate([np.ones(count, bool), self.columns, [True]])
        mapping = np.eye(len(kept))[kept]
        mapping[-1, count:-1] = self.means

        def mapped(matrix: Array, root: Array) -> Array:
            return root_of(matrix @ root @ root.T @ matrix.T)

        def without_columns(root: Array) -> Array:
            """Of a root whose last rows are the controls'."""
            return np.eye(len(root))[np.append(np.ones(len(root) - len(self.columns), bool), self.columns)]

        shapes = dict(linearised.shapes)
        if "coefficients" in shapes:
            # Its first row is the constant's.
            matrix = without_columns(shapes["coefficients"])
            matrix[0, -len(self.means) :] = self.means
            shapes["coefficients"] = mapped(matrix, shapes["coefficients"])
        linearised = replace(
            linearised,
            shift=mapping @ linearised.shift,
            root=mapped(mapping, linearised.root),
            shapes=shapes,
            joint=None if linearised.joint is None else mapped(without_columns(linearised.joint), linearised.joint),
        )
        linear = Linear(covariance.average.linear.rows[:, kept], covariance.average.linear.offsets)
        return Covariance(linearised, replace(covariance.average, linear=linear), covariance.firms[self.columns])


def _reduced(formula: Formula, terms: list[_Withheld], columns: Array) -> Formula:
    """The formula with only the factors, levels and terms that remain."""
    controls = formula.controls
    gone = [number for term in terms for number in term.blocks]
    blocks = [block for number, block in enumerate(controls.blocks) if number not in gone]
    whole = [term for number, term in enumerate(controls.absorbed) if number not in [term.source for term in terms]]
    absorbed = whole + [term.kept for term in terms if len(term.effects)]
    untouched = {k for term in Controls(blocks=tuple(blocks), absorbed=tuple(whole)).terms for k in term.factors}
    used = sorted(untouched | {k for term in absorbed for k in term.factors})
    factors = {k: controls.factors[k] for k in used}
    shown: dict[int, Array] = {}
    for k in set(used) - untouched:
        shown[k] = np.unique(np.concatenate([t.keys[:, t.factors.index(k)] for t in absorbed if k in t.factors]))
        item = factors[k]
        levels = tuple((item.levels or ())[level] for level in shown[k])
        factors[k] = Factor(replace(item.expression, name=_plain_name(item)), levels, -np.ones(1), item.timed, True)

    def renumbered(term: AbsorbedTerm) -> AbsorbedTerm:
        pairs = zip(term.factors, term.keys.T, strict=True)
        keys = np.column_stack([np.searchsorted(shown[k], own) if k in shown else own for k, own in pairs])
        return replace(term, factors=tuple(map(used.index, term.factors)), keys=keys)

    widths = np.array([controls.width(block) for block in controls.blocks], int)
    remaining = np.flatnonzero(np.repeat(~np.isin(np.arange(len(widths)), gone), widths))
    reduced = Controls(
        factors=tuple(factors.values()),
        blocks=tuple(CodedTerm(tuple(map(used.index, block.factors)), block.contrasts) for block in blocks),
        names=tuple(np.array(controls.names, object)[columns]),
        absorbed=tuple(map(renumbered, absorbed)),
        dropped=tuple(np.flatnonzero(np.isin(remaining, controls.dropped)).tolist()),
    )
    # The user's own text may name a category.
    right = " + ".join(item.name for item in formula.inputs[formula.kind.ray])
    listed = " + ".join(dict.fromkeys(reduced.term_name(term) for term in reduced.terms))
    return replace(formula, text=f"{formula.output.name} ~ {right}" + f" | {listed}" * bool(listed), controls=reduced)


def _without_rare_times(state: State, firms: Array, formula: Formula) -> Formula:
    """Lags and trends remember the data's times, and an odd date may be that of one firm."""
    time = state.data.time
    if time is None or not (formula.lags.times or formula.clock):
        return formula
    codes, labels = pd.factorize(texts(time.to_series()))
    rare = labels[firms_in(codes, firms) < FIRMS_IN_A_FIGURE]
    lags = replace(formula.lags, times=tuple(label for label in formula.lags.times if label not in rare))
    clock = formula.clock
    if clock is not None:
        common = ~np.isin(clock.times, rare)
        if common.sum() < 2:
            raise InputError("Too few firms share each value of time= for a file without data. Pass the year as time=.")
        clock = replace(clock, times=tuple(np.array(clock.times, object)[common]), trends=clock.trends[common])
    return replace(formula, lags=lags, clock=clock)


def _resampled(state: State, technology: Technology) -> Technology:
    return replace(technology, surface=_within_edges(state, technology.surface))


def _within_edges(state: State, surface: Any) -> Any:
    """The surface with its curve on an even grid from the smallest firms to the largest."""
    if isinstance(surface, LogPolynomial):
        return surface
    inner: Any = surface.surface if isinstance(surface, Joint) else surface
    edges = np.log(state.support.index)
    if isinstance(surface, CostSurface):
        # The support is in aggregate output, which this curve gives for the aggregate input.
        edges = inner.curve.solved(edges)
    inner = replace(inner, curve=_on_grid(inner.curve, *edges))
    return replace(surface, surface=inner) if isinstance(surface, Joint) else inner


def _on_grid(curve: PowerCurve, low: float, high: float) -> PowerCurve:
    nodes = np.linspace(low, max(high, low + 0.01), _NODES)
    outputs, derivatives = curve.at_logs(nodes)
    log_slopes = np.log(derivatives) - nodes
    # One more node makes the curve below the grid the power function that reaches the same output.
    step = nodes[1] - nodes[0]
    below = log_slopes[0] - step * (derivatives[0] / outputs[0] - 1)
    return PowerCurve(np.append(low - step, nodes), np.append(below, log_slopes))


def _beyond_the_edges(state: State) -> str:
    surface = state.technology.surface
    x = state.sample.x
    with np.errstate(divide="ignore", invalid="ignore"):
        changes = np.nan_to_num(np.abs(_within_edges(state, surface).output(x) / surface.output(x) - 1))
    if not (count := int(np.sum(changes > _NOTICEABLE))):
        return ""
    return (
        f"The file extrapolates beyond the {FIRMS_IN_A_FIGURE} largest and smallest firms, which changes the "
        f"predictions of {count:,} row{'s' * (count > 1)} by up to {changes.max():.1%}."
    )
