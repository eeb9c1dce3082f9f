"""Each kind of answer in the linearised model, and its table of estimates, standard errors and intervals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import TINY, Array
from .._data.formula import Points
from .._errors import DataWarning, IdentificationWarning, InputError, UnavailableError, warn
from .._estimation.gmm.diagnostics import Diagnosis
from .._inference.confidence import Errors
from .._inference.linearised import FEW_FIRMS, Average, Linear
from .._options import number
from .._surface import margins
from .._surface.isoquants import split_mix
from .._surface.optima import average_product, marginal_product
from .._surface.terms import tempered_exp
from .points import output_at, per_response, units_at
from .state import State

COLUMNS = ["estimate", "se", "lower", "upper"]
_CHUNK = 8192
ENOUGH_GROUPS = 20

WEAK = "weakly identified"

PEAKS = {"mpss": average_product, "inflection": marginal_product}


@dataclass(frozen=True)
class Answer:
    """The fit's `estimate`s, and the linearised model's as `linear` quantities on a scale that is about normal.

    `own` is the fit's estimate on that scale, `back` leads from it, and `extra` is an error that `linear` lacks.
    The axioms keep them between `least` and `most`, on that scale too.
    """

    estimate: Array
    linear: Linear
    own: Array
    back: Callable[[Array], Array] = lambda values: values
    extra: Array | float = 0.0
    least: Array | float = -np.inf
    most: Array | float = np.inf


def check_units(state: State) -> None:
    state.check_units()
    units = state.counts.groups or state.counts.rows
    if units < ENOUGH_GROUPS:
        warn(f"With only {units} independent units, intervals and p-values are rough.", DataWarning)


def errors_at(state: State, alpha: Any) -> Errors:
    """For analytic intervals at the user's level."""
    alpha = number("alpha", alpha, high=1.0)
    check_units(state)
    return state.errors(alpha)


def columns_of(answer: Answer, errors: Errors, band: float = 1.0) -> Array:
    """With the critical value multiplied by `band`."""
    own = answer.own
    # The fit keeps the axioms only to within rounding, or along rays to within a tolerance.
    limits = np.fmin(answer.least, own), np.fmax(answer.most, own)
    found = errors.of(answer.linear, own, answer.extra, limits)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ends = [answer.back(np.clip(end, *limits)) for end in found.ends(band)]
        se = np.abs(answer.back(own + 1e-5 * found.se) - answer.back(own - 1e-5 * found.se)) / 2e-5
    # An estimate that is at a limit, or is known exactly, can differ from its end by rounding.
    ends = [np.where(np.isclose(end, answer.estimate, 1e-6, 0), answer.estimate, end) for end in ends]
    se = np.nan_to_num(se, nan=np.inf, posinf=np.inf)
    table = np.column_stack([answer.estimate, se, np.fmin(*ends), np.fmax(*ends)])
    return np.where(np.isnan(answer.estimate)[:, None], np.nan, table)


def at_points(ask: Callable[[Points], Answer], points: Points, errors: Errors, together: bool) -> Array:
    """The columns for each complete point. If `together`, the level holds for all of them at once."""
    count = len(points.x)
    if not count:
        return np.empty((0, 4))
    band = 1.0
    if together:
        band = errors.band(ask(points.take(np.unique(np.linspace(0, count - 1, _CHUNK).astype(int)))).linear.rows)
    chunks = (points.take(np.arange(start, min(start + _CHUNK, count))) for start in range(0, count, _CHUNK))
    return np.vstack([columns_of(ask(chunk), errors, band) for chunk in chunks])


def output(state: State, points: Points) -> Answer:
    unit = state.scales.output
    linear = state.linearised.log_output(points.x, points.controls, points.categories, points.trend)
    extra = np.zeros(len(points.x))
    if points.categories is not None and (points.categories >= 0).any():
        if state.observations is None:
            raise InputError(
                "Intervals for output within an absorbed category need the observations, but the result was saved with "
                "remove_data=True. Elasticities and coefficients do not."
            )
        for term, codes in zip(state.absorbed, points.categories.T, strict=True):
            linear = Linear(linear.rows - term.following[codes] * (codes >= 0)[:, None], linear.offsets)
            extra = np.hypot(extra, term.sds[codes] * (codes >= 0))
    estimate = output_at(state, points)
    # Without any input there is no output, whatever the terms say.
    base = unit * points.x.any(axis=1) * np.exp(linear.offsets)
    rise = tempered_exp if state.traits.axioms else np.exp
    own = np.log(estimate / unit + TINY) - linear.offsets
    return Answer(estimate, Linear(linear.rows, 0 * own), own, lambda logs: base * rise(logs), extra)


def responses(state: State, points: Points) -> Answer:
    """Output or cost; or each of several outputs, which all move with their size."""
    size = output(state, points)
    parts = per_response(state, points.x)
    each = np.repeat(np.arange(len(parts)), parts.shape[1])

    def back(logs: Array) -> Array:
        return (size.back(logs.reshape(parts.shape).T).T * parts).ravel()

    linear = Linear(size.linear.rows[each], size.linear.offsets[each])
    return Answer(size.estimate[each] * parts.ravel(), linear, size.own[each], back, np.asarray(size.extra)[each])


def elasticities(state: State, points: Points, which: slice = slice(None)) -> Answer:
    linear = state.linearised.elasticities(points.x, points.trend)
    rows = linear.rows
    offsets = linear.offsets
    estimate = margins.elasticities(state.technology.surface, points.x)
    own = estimate.copy()
    inverted = np.zeros(estimate.shape, bool)
    if state.kind.reciprocal_returns:
        # Returns to scale are one over the elasticity of cost along the ray, which is the more nearly normal.
        inverted[:, -1] = True
        for values in (rows, offsets, own):
            values[:, -1] = values[:, state.kind.outputs].sum(axis=1)

    def back(values: Array) -> Array:
        return np.where(inverted[:, which].ravel(), 1 / np.maximum(values, 0.0), values)

    flat = Linear(rows[:, which].reshape(-1, rows.shape[-1]), offsets[:, which].ravel())
    least, most = (np.tile(limit[which], len(estimate)) for limit in limits(state))
    return Answer(estimate[:, which].ravel(), flat, own[:, which].ravel(), back, least=least, most=most)


def limits(state: State) -> tuple[Array, Array]:
    """The least and the greatest value that the axioms allow each elasticity, and their sum along the ray."""
    count = len(state.formula.inputs) + 1
    if not state.traits.axioms:
        return np.full(count, -np.inf), np.full(count, np.inf)
    least, most = np.zeros(count), np.full(count, np.inf)
    # The elasticities of the columns that stay fixed along a ray are shares, of cost or of revenue.
    most[state.kind.fixed] = 1.0
    returns = state.settings.returns
    if returns == "constant" or (returns == "decreasing" and state.kind.sign > 0):
        most[:] = 1.0
    if returns == "constant" or (returns == "decreasing" and state.kind.sign < 0):
        least[-1] = 1.0
    return least, most


def average(state: State, found: Average) -> Answer:
    """With those of any groups one after another."""

    def back(values: Array) -> Array:
        return np.where(found.is_reciprocal.ravel(), 1 / np.maximum(values, 0.0), values)

    least, most = limits(state)
    if state.kind.reciprocal_returns and not found.inverted:
        # A file from before format version 4 has the mean of the returns themselves.
        least[-1] = 0.0
    own = found.estimate.ravel()
    linear = Linear(found.linear.rows.reshape(len(own), -1), found.linear.offsets.ravel())
    return Answer(found.reported.ravel(), linear, own, back, 0.0, np.resize(least, len(own)), np.resize(most, len(own)))


def mrts(state: State, points: Points, pair: tuple[int, int]) -> Answer:
    surface = state.technology.surface
    units = units_at(state, points)
    amounts = (split_mix(points.x)[1] * units)[:, list(pair)]
    own = margins.share(surface, points.x, pair)
    least = 0.0 if state.traits.axioms else -np.inf

    def back(share: Array) -> Array:
        share = np.clip(share, least, 1.0)
        return share / (1 - share) * amounts[:, 1] / amounts[:, 0]

    estimate = margins.mrts(surface, points.x, pair, units)
    return Answer(estimate, state.linearised.share(points.x, pair, points.trend), own, back, least=least, most=1.0)


def substitution(state: State, points: Points, pair: tuple[int, int]) -> Answer:
    own = margins.rigidity(state.technology.surface, points.x, pair, state.arc)
    linear = state.linearised.rigidity(points.x, pair, points.trend)
    with np.errstate(divide="ignore"):
        # Past zero the isoquant is not convex, and the interval has no upper end.
        return Answer(1 / own, linear, own, lambda values: 1 / np.maximum(values, 0.0), least=0.0)


def labelled(points: Points, values: Array, names: list[str] | None = None) -> pd.DataFrame:
    """The columns of the complete points among all of them, with a row for each of the `names` if there are any."""
    index = points.index
    known = points.complete
    if names is not None:
        index = product(index, pd.Index(names))
        known = np.repeat(known, len(names))
    if undefined := int(np.isnan(values[:, 0]).sum()):
        warn(f"{undefined:,} of {len(values):,} values are undefined in the fit, and give NaN.", DataWarning)
    table = np.full((len(index), 4), np.nan)
    table[known] = values
    return pd.DataFrame(table, index, COLUMNS)


def product(rows: pd.Index, columns: pd.Index) -> pd.Index:
    repeated = rows.repeat(len(columns))
    tiled = columns[np.tile(np.arange(len(columns)), len(rows))]
    levels = [index.get_level_values(k) for index in (repeated, tiled) for k in range(index.nlevels)]
    return pd.MultiIndex.from_arrays(levels)


def thin_terms(state: State, points: Any = None) -> str | None:
    """What must be said of the effects that rest on too few firms: all coded ones, or those that the points use."""
    controls = state.formula.controls
    covariance = state.covariance
    thin = np.zeros(len(controls.names), bool) if covariance is None else covariance.firms < FEW_FIRMS
    names = []
    if points is not None:
        thin = thin & (np.abs(points.controls) > 1e-9).any(axis=0)
        if points.categories is not None and points.categories.size and state.observations is not None:
            terms = zip(controls.absorbed, state.absorbed, points.categories.T, strict=True)
            names = [term.name for term, found, codes in terms if (found.firms[codes[codes >= 0]] < FEW_FIRMS).any()]
    names += dict.fromkeys(controls.term_name(controls.blocks[number]) for number in controls.owners[thin])
    if not names:
        return None
    listed = ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")
    return (
        f"Some effects of {listed} rest on fewer than {FEW_FIRMS} firms, too few to show their error. Their intervals "
        "assume that those firms are as noisy as the others. Merge small categories, or read them with care."
    )


def warn_if_thin(state: State, points: Any = None) -> None:
    if message := thin_terms(state, points):
        warn(message, IdentificationWarning)


def diagnosis_of(state: State, asked: str) -> Diagnosis:
    if (found := state.current_diagnosis) is None:
        raise UnavailableError(
            f"{asked} belongs to a fit that is corrected with proxy=, shares= or dynamic=True. See tfp()."
        )
    return found


def marked_if_weak(state: State, table: pd.DataFrame) -> pd.DataFrame:
    """A weak fit's table says so in its corner, where it is printed too."""
    if state.weak:
        table.columns = table.columns.rename(WEAK)
    return table


def check_testable(state: State) -> None:
    if state.bounds is not None:
        raise UnavailableError(
            "This test needs a point estimate, but expenditures= only bounds the elasticities. See whether the "
            "hypothesis lies in an interval of bounds() or conf_int(), which allow for that."
        )


def warn_if_weak(state: State) -> None:
    if state.weak:
        warn(
            "This test rests on the standard errors, which are not valid for a weakly identified fit. See whether the "
            "hypothesis lies in diagnostics.confidence_set() instead.",
            IdentificationWarning,
        )


def check_answerable(state: State, quantity: str) -> None:
    if quantity in (*PEAKS, "scope") and not state.traits.axioms:
        raise InputError(f"A parametric fit has no {quantity}. Use {state.kind.function} without a form.")
    if quantity == "input_demands" and not state.formula.named("price"):
        raise InputError("Cost shares and input demands need the prices of the inputs. Fit with prices=.")
    if quantity == "scope" and len(state.formula.named("output")) < 2:
        raise InputError("Economies of scope need two or more outputs, but the model has one.")
