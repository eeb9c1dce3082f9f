"""What must be true of a saved fit: its sizes and settings are within the limits, and its parts match.

Each check raises ValueError. Sizes come first, so that nothing large is allocated or run on the word of a file.
"""

from __future__ import annotations

from dataclasses import is_dataclass
from typing import Any

import numpy as np

from .. import _limits
from .._data.controls import Controls
from .._data.lags import Lags
from .._data.periods import checked_period
from .._economics.coefficients import params, params_table
from .._economics.efficiency import scales_table
from .._economics.margins import average_table
from .._estimation.sample import Technology
from .._estimation.settings import Settings
from .._fit.state import State
from .._migrations import OLDER_FORMAT
from .._surface.kinds import PRODUCTION, Cost
from .describe import notes_of, overview
from .diagnostics import Diagnostics

# Far above what any estimator makes. By the name of the field that holds them.
_MOST = {"shapes": 500, "curves": 500, "pairs": 2000, "knots": 1000, "sds": 2000, "centres": 200, "bumps": 200}
_MOST |= {"rays": 500, "exponents": 5000, "plain_exponents": 2000}
_HIGHEST_POWER = 2 * _limits.DEGREE + 2


def _require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} cannot be right")


def check_state(state: State) -> None:
    formula = state.formula
    support = state.support
    counts = state.counts
    inputs = len(formula.inputs)
    controls = len(formula.controls.names)
    _check_kind(state)
    _check_rates(state)
    _require(all(len(item.code) <= 20 * _limits.FORMULA_LENGTH for item in formula.expressions), "a term's length")
    _require(1 <= (counts.rows if counts.groups is None else counts.groups) <= counts.rows < 2**40, "a count")
    _check_controls(formula.controls)
    _check_lags(formula.lags)
    _check_settings(state.settings, inputs)
    scales = state.scales
    _require(
        (scales.inputs.shape, scales.reference.shape, scales.controls.shape) == ((inputs,), *[(controls,)] * 2),
        "a scale",
    )
    sizes = np.hstack([scales.inputs, scales.output, scales.controls, support.index, support.firms.sum(axis=1)])
    _require(((sizes > 0) & (sizes < np.inf)).all(), "a size")
    shapes = [part.shape for part in (support.index, support.inputs, support.ratios, support.firms, support.mixes)]
    on_ray = inputs - state.kind.fixed_count
    mixes = {1: 1, 2: 5}.get(on_ray, on_ray + 1)
    _require(
        shapes == [(2,), (2, inputs), (2, inputs * (inputs - 1) // 2), (3, inputs), (mixes, inputs)], "the support"
    )
    _require(support.index[0] <= support.index[1] and min(support.firms.min(), support.mixes.min()) >= 0, "the support")
    covariance = vars(state).get("covariance")
    for part in (
        support,
        scales,
        state.technology,
        covariance and covariance.linearised.technology,
        covariance and covariance.linearised.terms,
    ):
        _check_sizes(part)
    _check_technology(state, state.technology)
    if state.observations is not None:
        _check_rows(state)
    with np.errstate(all="ignore"):
        _try_out(state, covariance)


def _check_kind(state: State) -> None:
    kind = state.kind
    settings = state.settings
    roles = state.formula.roles
    _require(kind == settings.kind and roles[0] == kind.roles[0], "the kind of model")
    _require(len(roles) - roles.count("output") <= _limits.INPUTS, "the number of inputs")
    if kind == PRODUCTION:
        return
    _require(kind.fixed.stop == len(roles) and 1 <= roles.count("output") <= _limits.OUTPUTS, "the number of outputs")
    plain = (settings.method, settings.ray_estimator, settings.isoquants) == ("auto", "spline", "convex")
    _require(plain and settings.corrected_by is None, "the method")


def _check_rates(state: State) -> None:
    which = state.settings.augmenting
    clock = state.formula.clock
    rates = state.technology.rates
    _require(bool(which) == (clock is not None) == (rates is not None), "augmenting")
    if clock is None or rates is None:
        return
    inputs = len(state.formula.inputs)
    _require(len({*which} & {*range(inputs)}) == len(which) == len(state.tuning["identified rates"]), "augmenting")
    _require(rates.shape == (inputs,) and np.isfinite(rates).all() and state.kind == PRODUCTION, "the rates")
    _require(2 <= len(clock.times) == len(clock.trends) and np.isfinite(clock.trends).all(), "the times")
    _require(state.traits.smooth and state.traits.axioms, "the method")


def _check_sizes(part: Any, name: str = "") -> None:
    if name in _MOST and not is_dataclass(part):
        _require(len(part) <= _MOST[name], f"the number of {name}")
    if isinstance(part, np.ndarray | float):
        _require(not np.isnan(part).any(), f"a value in {name}")
    if isinstance(part, np.ndarray) and part.dtype.kind == "i" and name.endswith("exponents"):
        _require(part.min(initial=0) >= 0 and part.max(initial=0) <= _HIGHEST_POWER, "a power")
    if name == "turns":
        _require(sorted(part) == list(range(len(part))), "the order of the inputs")
    if name == "neighbours":
        _require(1 <= part <= _limits.GRID, name)
    if is_dataclass(part) or isinstance(part, dict):
        for field, value in (part if isinstance(part, dict) else vars(part)).items():
            _check_sizes(value, field if is_dataclass(part) else "")
    for item in part if isinstance(part, tuple) else ():
        _check_sizes(item)


def _check_controls(controls: Controls) -> None:
    factors = controls.factors
    _require(max(len(controls.names), len(controls.blocks)) <= _limits.CONTROL_COLUMNS, "the number of controls")
    for factor in factors:
        count = _limits.CONTROL_COLUMNS if factor.levels is None else 1
        _require(1 <= len(factor.reference) <= count and np.isfinite(factor.reference).all(), "a reference")
        _require(
            factor.levels is None or (factor.levels and -1 <= factor.reference[0] < len(factor.levels)), "a reference"
        )
    for used in [block.factors for block in controls.blocks] + [term.factors for term in controls.absorbed]:
        _require(used and len({*used} & {*range(len(factors))}) == len(used), "a term")
    for block in controls.blocks:
        for k, coding in zip(block.factors, block.contrasts, strict=True):
            _require(len(factors[k].levels or ()) == (0 if coding is None else len(coding)), "a contrast")
    width = sum(map(controls.width, controls.blocks))
    _require(width == len(controls.names) + len(controls.dropped) <= _limits.CONTROL_COLUMNS, "the number of controls")
    _require(len({*controls.dropped} & {*range(width)}) == len(controls.dropped), "a dropped column")
    for absorbed in controls.absorbed:
        counts = [len(factors[k].levels or ()) for k in absorbed.factors]
        _require(
            absorbed.keys.shape[1] == len(counts) and ((absorbed.keys >= 0) & (absorbed.keys < counts)).all(),
            "a category",
        )
        _require(len(np.unique(absorbed.keys, axis=0)) == len(absorbed.keys) > 0, "a category")
        if (merged := absorbed.merged) is not None:
            _require(
                len(merged) == len(absorbed.keys) and 0 <= merged.min() <= merged.max() < len(merged), "a category"
            )


def _check_lags(lags: Lags) -> None:
    _require(len(lags.terms) <= _limits.FORMULA_LENGTH // 6 and len(lags.keys) in (0, 2), "the lags")
    _require(all(1 <= lag.count <= _limits.LAG for lag in lags.terms), "a lag")
    try:
        checked_period(lags.period if lags.terms else None)
    except ValueError:
        _require(False, "the period")


def _check_settings(settings: Settings, inputs: int) -> None:
    """Settings check themselves when they are made. This is what depends on the number of inputs."""
    for name, shape in {"levels": (), "rays": (inputs,)}.items():
        if isinstance(value := getattr(settings, name), np.ndarray):
            _require(value.shape[1:] == shape and 1 <= len(value) <= _limits.GRID and (value >= 0).all(), name)
    if (correction := settings.correction) is not None:
        for chosen in (correction.free + correction.flexible, correction.mismeasured):
            _require(len({*chosen} & {*range(inputs)}) == len(chosen), "the correction")
        _require(bool(correction.flexible) == (correction.kind == "shares"), "the correction")
        _require(len(correction.drivers) <= _limits.INSTRUMENTS, "the drivers")
    targets = [settings.frontier, settings.quantile]
    _require(sum(part is not None for part in [*targets, correction, settings.expenditures or None]) <= 1, "the method")
    _require(targets == [None, None] or settings.loss == "log", "the method")


def _check_technology(state: State, technology: Technology) -> None:
    controls = state.formula.controls
    _require(len(technology.effects) == len(controls.names), "the number of effects")
    _require([term.count for term in controls.absorbed] == list(map(len, technology.absorbed)), "the number of effects")
    _require(technology.surface.kind == state.kind, "the kind of surface")
    _require(hasattr(technology.surface, "isoquants") == (state.settings.benchmark is None), "the kind of surface")


def _check_rows(state: State) -> None:
    data = state.data
    controls = state.formula.controls
    rows = state.counts.rows
    correction = state.settings.correction
    frontier = state.settings.frontier
    arrays = {name: part for name, part in vars(data).items() if name != "set_aside"}
    shapes = {name: None if part is None else part.shape for name, part in arrays.items()}
    column = (rows,)
    expected = dict.fromkeys(("index", "y", "weights"), column) | {
        "x": (rows, len(state.formula.inputs)),
        "controls": (rows, len(controls.names)),
        "groups": None if state.counts.groups is None else column,
        "time": column if "time" in state.counts.sources else None,
        "absorbed": (rows, len(controls.absorbed)) if controls.absorbed else None,
        "periods": correction and column,
        "proxy": column if correction and correction.kind == "proxy" else None,
        "shares": (rows, len(correction.flexible)) if correction and correction.flexible else None,
        "instruments": None
        if data.instruments is None
        else (rows, min(data.instruments.shape[-1], _limits.INSTRUMENTS)),
        "drivers": (rows, len(correction.drivers)) if correction and correction.drivers else None,
        # Files of version 2 have no calendar, and nothing that needs one.
        "calendar": column
        if data.calendar is not None or (correction and (correction.exit or correction.permanent))
        else None,
        "exits": column if correction and correction.exit else None,
        "determinants": (rows, len(frontier.determinants)) if frontier and frontier.determinants else None,
        "levels": (rows, len(controls.factors)) if controls.factors and OLDER_FORMAT not in state.tuning else None,
        "expenditures": (rows, len(state.settings.expenditures)) if state.settings.expenditures else None,
        "trend": column if state.settings.augmenting else None,
        "cost_shares": (rows, len(state.formula.named("price"))) if "cost shares" in state.counts.sources else None,
    }
    _require(shapes == expected and (correction is None or data.groups is not None), "the shape of the observations")
    for name, part in vars(data).items():
        if isinstance(part, np.ndarray):
            kind = "iu" if name in ("groups", "absorbed", "periods", "calendar", "levels") else "f"
            _require(part.dtype.kind in kind, name)
            _require(not np.isinf(part).any() and (name == "instruments" or not np.isnan(part).any()), name)
    if data.levels is not None:
        counts = [len(factor.levels or [0]) for factor in controls.factors]
        _require(((data.levels >= 0) & (data.levels < counts)).all(), "a category")
    aside = np.zeros(0) if data.set_aside is None else data.set_aside.ratios
    _require(aside.shape == (state.counts.set_aside or 0,) and aside.dtype.kind == "f", "the gross errors")
    _require(data.x.min() >= 0 and data.weights.min() > 0, "an input or a weight")
    prices = np.equal(state.formula.roles, "price")
    _require(
        not isinstance(state.kind, Cost) or min(data.y.min(), data.x[:, prices].min(initial=1)) > 0, "a cost or a price"
    )
    _require(data.groups is None or (data.groups.min(), data.groups.max() + 1) == (0, state.counts.groups), "a group")
    _require(state.sample.categories.min(initial=0) >= 0, "a category")
    _require(state.sample.sizes == tuple(term.count for term in controls.absorbed), "a category")


def _check_inefficiency(state: State) -> None:
    frontier = state.settings.frontier
    found = vars(state).get("inefficiency")
    _require((frontier is None) == (found is None), "the frontier")
    if frontier is None or found is None:
        return
    _require(not frontier.permanent or state.counts.groups, "the frontier")
    # A frontier absorbs nothing, but a file without data keeps the effects of a partly withheld term that way.
    _require(not state.formula.controls.absorbed or state.observations is None, "the frontier")
    _require(state.tuning["design_effect"] >= 0.5, "the frontier")
    _require(found.determinants.shape == (len(frontier.determinants), 3), "the determinants")
    _require(len(found.scales) == len(found.marginals) == 3 + (frontier.distribution == "truncated_normal"), "a scale")
    _check_sizes(found)
    scales_table(found, 0.05)


def _check_bounds(state: State) -> None:
    priced = state.settings.expenditures
    inputs = len(state.formula.inputs)
    _require(bool(priced) == (state.bounds is not None), "the bounds")
    if (bounds := state.bounds) is None:
        return
    _require(bounds.priced == priced and len({*priced} & {*range(inputs)}) == len(priced), "the expenditures")
    _require(bounds.gram.shape == (inputs, inputs) and bounds.shares.shape == (len(priced),), "the bounds")
    _check_sizes(bounds)
    _require(len(bounds.identified()) and len(bounds.accepted(0.05)) and bounds.cost_errors >= 0, "the bounds")


def _try_out(state: State, covariance: Any) -> None:
    """Fail now, and not at first use."""
    firms = state.support.firms
    controls = np.zeros((3, len(state.formula.controls.names)))
    for technology in [state.technology] + ([] if covariance is None else [covariance.linearised.technology]):
        _check_technology(state, technology)
        outputs = technology.surface.output(firms) * technology.factor(controls, None)
        _require(outputs.shape == (3,) and technology.surface.gradient(firms).shape == firms.shape, "the surface")
        _require(((outputs >= 0) & (outputs < np.inf)).all(), "the surface")
    _require(all("error" in row for row in state.history), "the history")
    _require((state.diagnosis is None) == (state.settings.correction is None), "the diagnosis")
    if state.diagnosis is not None:
        _require(0 <= state.diagnosis.chosen < len(state.diagnosis.solutions), "the chosen solution")
        drivers = () if state.settings.correction is None else state.settings.correction.drivers
        _require(state.diagnosis.law.shape in [(1 + len(drivers), 2), *[(0, 2)] * (not drivers)], "the law of motion")
        _require(len(state.diagnosis.selection) in (0, controls.shape[1]), "the number of effects")
        _require(len(state.diagnosis.unforeseen) in (0, controls.shape[1]), "the number of effects")
        if (points := state.diagnosis.profile) is not None:
            count = len(points.pvalues)
            shapes = points.elasticities.shape, points.persistences.shape, points.pvalues.shape
            _require(shapes == ((count, firms.shape[1]), (count,), (count,)), "the confidence set")
            _check_sizes(points)
        Diagnostics(state)._tables()
    _check_inefficiency(state)
    _check_bounds(state)
    overview(state, True), notes_of(state, True), params(state)
    if covariance is not None:
        linearised = covariance.linearised
        _require(linearised.root.shape == (len(linearised.shift),) * 2 and linearised.df > 0, "the covariance")
        _require(tuple(getattr(linearised.terms, "augmented", ())) == state.settings.augmenting, "the terms")
        _require(len(covariance.firms) == controls.shape[1], "the number of effects")
        linearised.elasticities(firms)(linearised.shift), linearised.log_output(firms, controls, None)(linearised.shift)
        params_table(state, state.errors(0.05))
        if linearised.joint is not None:
            size = len(state.technology.parametric) * (firms.shape[1] + 1) + controls.shape[1]
            _require(linearised.joint.shape == (size, size), "the covariance")
        _require(covariance.average.linear.rows.shape == (firms.shape[1] + 1, len(linearised.shift)), "the averages")
        average_table(state, None, None, state.errors(0.05), True)
