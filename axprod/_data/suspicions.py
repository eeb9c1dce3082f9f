"""Likely mistakes in the data: in a column, among a cost function's prices, or in the output of single rows.

Each suspicion rests on a guess, from a column's name or from its values. A model refuses such input unless it is built
with ``validate=False``.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import Caveat, DataWarning
from .._estimation.gross_errors import INEFFICIENT, TOO_HIGH, TOO_LOW, ScreenedRows, gross_errors
from .._estimation.linear import Projection, least_squares, least_squares_influence
from .._surface.kinds import PRODUCTION, Cost, SeveralOutputs
from .columns import column, is_numeric, numbers
from .controls import YEAR_NAME, cells_of, constant_within
from .expressions import Expression
from .formula import Formula, as_typed
from .further_terms import OTHER_PRICES
from .observations import GrossErrors, Observations, Scales

_PRICE_NAME = re.compile(r"(?i)(.*[\W_])?(prices?|wages?|wagerate|rental)([\W_\d].*)?|[pw][._]?[lkfme]|[pw]_\w+")
_FEWEST_ROWS = 30
_SAMPLED = 20_000
# Errors in measuring prices also lower the sum of their elasticities. So it must fall short of one by this much, and by
# this many standard errors.
_SHORTFALL = 0.25
_CLEARLY = 4.0
# This gain is in log likelihood, with each firm counted once.
_LIKELIER = 3.0
# Log output is nearly linear in log inputs: a square lowers the standard deviation of the residuals by less than this.
_CURVED = 0.1
_NINES = [10**digits - 1 for digits in range(2, 11)]
_HIGH = [
    *(nines - less for nines in _NINES for less in (0, 1, 2)),
    *(nines // 9 * k for nines in _NINES for k in (7, 8)),
]

# If over this share of the rows look like gross errors, they are taken for a second population and are kept.
_MOST = 0.15
_NAMED = 10


def suspicious_prices(formula: Formula, data: Observations) -> Iterator[str]:
    outputs = [item.name for item in formula.inputs[formula.kind.outputs]]
    prices = [item.name for item in formula.inputs[formula.kind.factors]]
    misplaced = [name for name in outputs if _PRICE_NAME.fullmatch(name)]
    if misplaced := misplaced or ([] if prices else [outputs[k] for k in _behaving_like_prices(data)]):
        yield (
            f"{', '.join(map(repr, misplaced))} seem{'s' * (len(misplaced) == 1)} to be among the prices, but the "
            "formula of a cost function lists only outputs. Take prices out of it, and pass "
            f"prices={misplaced + prices}."
        )
    if not prices or OTHER_PRICES in prices or data.cost_shares is not None:
        return
    divisors = {re.sub(r"[\s)]", "", name.partition("/")[2]) for name in (formula.output.name, *prices)}
    if len(divisors) == 1 and (divisor := divisors.pop()):
        yield (
            f"Cost and the prices are already divided by {divisor}, and the fit would impose homogeneity a second "
            "time. Give cost and all the prices undivided, or pass homogeneous=False."
        )
        return
    total, error = _sum_of_elasticities(data, np.arange(len(outputs), data.x.shape[1]))
    if 1 - total > max(_SHORTFALL, _CLEARLY * error):
        yield (
            f"When all the prices rise by 1%, cost rises by {total:.2f}% (standard error {error:.2f}), and not by 1%. "
            "So some input's price seems to be missing, or cost and prices are already divided by one price. Give "
            "every price undivided, or pass homogeneous=False."
        )


def _behaving_like_prices(data: Observations) -> list[int]:
    """Several outputs that hardly vary with the firm's size, and whose elasticities add up to about one."""
    if len(data.y) < _FEWEST_ROWS or not data.x.all():
        return []
    logs = np.log(data.x[:_SAMPLED])
    spreads = logs.std(axis=0)
    largest = int(np.argmax(spreads))
    unrelated = np.abs(np.atleast_2d(np.corrcoef(logs.T))[largest]) < 0.4
    columns = np.flatnonzero(unrelated & (spreads < 0.4 * spreads[largest]))
    if len(columns) < 2:
        return []
    total, error = _sum_of_elasticities(data, columns)
    return columns.tolist() if abs(total - 1) < max(_SHORTFALL, 2 * error) else []


def _sum_of_elasticities(data: Observations, columns: Array) -> tuple[float, float]:
    """That of cost in these columns, and its clustered standard error, from a regression in logs."""
    rows = np.flatnonzero(data.x.all(axis=1))
    others = np.log(np.delete(data.x[rows], columns, axis=1))
    known = np.hstack([others, others**2, data.controls[rows]])
    if len(rows) < _FEWEST_ROWS + known.shape[1]:
        return 1.0, np.inf
    weights = data.weights[rows]
    logs = np.log(data.x[rows][:, columns])
    projection = Projection(
        np.hstack([known, logs[:, 1:] - logs[:, :1]]), weights, None if data.absorbed is None else data.absorbed[rows]
    )
    # With the ratios of the prices held fixed, the first price's coefficient is the sum of their elasticities.
    level = projection.residuals(logs[:, :1])
    if level.std() < 1e-6:
        return 1.0, np.inf
    cost = projection.residuals(np.log(data.y[rows]))
    total = least_squares(level, weights, cost)
    influence = least_squares_influence(level, weights, cost - level @ total, data.firms[rows])
    return float(total[0]), float(np.linalg.norm(influence))


_HIGH += [nines + part for nines in _NINES[:6] for part in (0.9, 0.99)]
_CODES = np.array([*_HIGH, *(-code for code in _HIGH), -9.99, -9.9, -9, -8, -7, -1])
_LOG_NAME = re.compile(
    r"(^|[\W_])(?i:log|ln)(10|2)?($|[\W_])|^(?i:ln(?!g($|[\W_]))|log(?!s$|in|ist|ic|g[ei]|o$))[A-Za-z]"
)
_CODE_NAME = re.compile(
    r"(?i)(.*[\W_])?(id|code)|(firm|plant|company|farm)(id|no)?|sector|industry|region|nace|naics|i?sic"
)
_TREND_NAME = re.compile(r"(?i)t|time|(time[\W_]?)?trend|period|wave")
_COST_NAME = re.compile(
    r"(?i)(?!.*factor)(.*[\W_]|tot(al)?|var(iable)?|operating|unit)?(costs?|tc|tvc|totex|opex|expenditures?|expenses?)"
    r"([\W_\d].*)?"
)


def likely_code(values: pd.Series) -> tuple[float, int] | None:
    """A value such as -9 or 9999 that stands out as a code for missing values, and how often it occurs."""
    # A code for missing values need not fit in a narrow integer type.
    whole = values = values.astype(float) if values.dtype.kind in "iu" else values
    if len(values) > 2 * _SAMPLED:
        # A number is taken for a code for missing values only if it is either common or extreme.
        every = values.to_numpy(values.dtype if isinstance(values.dtype, np.dtype) else float)
        ends = [end for end in (np.fmin.reduce(every), np.fmax.reduce(every)) if end in _CODES]
        values = pd.Series(
            np.concatenate([every[:: len(every) // _SAMPLED | 1], *(every[every == end][:2] for end in ends)])
        )
    known = _CODES.astype(values.dtype if values.dtype == np.float32 else float)
    marked = values.isin(known).to_numpy()
    if not marked.any() or marked.all():
        return None
    others = values.to_numpy()[~marked]
    found = values[marked].value_counts()
    others = others[np.isfinite(others)]
    for code, count in found.items() if len(others) else ():
        if count < (1 if code <= -999 else 2):
            continue
        if code == -1:
            # The value -1 is ordinary among small whole numbers, and in a variable that is coded as -1 and 1.
            alone = others.min() > 0 and np.median(others) > 10 and len(np.unique(others[:1000])) >= 10
        else:
            alone = code < 3 * min(others.min(), 0) if code < 0 else code > 3 * others.max()
        if alone or (count >= 5 and _heaped(float(code), int(count), others)):
            return float(f"{code:.7g}" if code % 1 else code), int((whole == code).sum())
    return None


def _heaped(code: float, count: int, others: Array) -> bool:
    """Whether the code is far commoner than any value around it, in a column that is not just a few categories."""
    counts = pd.Series(others).value_counts()
    nearest = counts.iloc[np.argsort(np.abs(counts.index.to_numpy(float) - code))[:12]]
    return len(counts) >= 30 and count >= 4 * nearest.max() + 1 and count >= 0.002 * len(others)


def code_message(name: str, code: float, count: int) -> str:
    return (
        f"{name!r} is {code:.10g} in {count:,} row{'s' * (count > 1)}, which looks like a code for a missing value. "
        f"If it is, read the file with missing=[{code:.10g}], or set those values to NaN."
    )


def suspicions(formula: Formula, data: Observations, frame: pd.DataFrame, sources: dict[str, str]) -> Iterator[str]:
    """`frame` holds the rows used, and `sources` names the columns behind the options."""
    factors = [factor.expression for factor in formula.controls.factors if factor.levels is None]
    names = [name for item in (formula.output, *formula.inputs, *factors) for name in item.variables]
    columns = {
        name: numbers(values, name) for name in dict.fromkeys(names) if is_numeric(values := column(frame, name))
    }
    columns |= {} if data.proxy is None else {sources["proxy"]: data.proxy}
    for name, values in columns.items():
        if found := likely_code(pd.Series(values)):
            yield code_message(name, *found)
    yield from _logs(formula, data)
    yield from _costs_as_outputs(formula)
    yield from _firm_dummies(data)
    if data.proxy is not None and _proxy_in_logs(sources["proxy"], data.proxy, data.y):
        yield (
            f"The proxy {sources['proxy']!r} seems to be in logs, but it is wanted in levels, and rows in which it is "
            "not positive are lost. If so, pass numpy.exp of it."
        )
    for item in (*formula.inputs, *factors):
        if item.is_column and (found_role := _role(item.name, columns[item.variables[0]], data, sources)):
            yield from _misplaced(item, found_role, item in formula.inputs)
    if isinstance(formula.kind, Cost):
        yield from suspicious_prices(formula, data)


def _costs_as_outputs(formula: Formula) -> Iterator[str]:
    if formula.kind == PRODUCTION and all(map(_COST_NAME.fullmatch, formula.output.variables or [""])):
        yield (
            f"{formula.output.name!r} seems to be a cost, but a production function takes it for an output, so the "
            "dearest firms would count as the most efficient. For a cost function, use axprod.costfun, or --cost."
        )


def _firm_dummies(data: Observations) -> Iterator[str]:
    """As columns, firm effects would give each firm a leverage of one, and so far too large standard errors."""
    if data.groups is None or 2 * (data.controls.shape[1] + 1) <= data.groups.max() + 1:
        return
    differing = (data.controls != np.median(data.controls, axis=0)).T
    if 2 * sum(len(np.unique(data.groups[rows])) == 1 for rows in differing) > max(data.groups.max(), 4):
        yield "The controls have a dummy for most of the firms. Write C(firm), with your own column, in their place."


def _role(name: str, values: Array, data: Observations, sources: dict[str, str]) -> str | None:
    """What a numeric column is, if it is a label and not a quantity."""
    whole = bool((values == np.round(values)).all())
    years = whole and values.min() >= 1900 and values.max() <= 2100
    if years and (YEAR_NAME.fullmatch(name) or values.min() >= 1950 and np.ptp(values) < 60):
        return "the period"
    if whole and (_TREND_NAME.fullmatch(name) or YEAR_NAME.fullmatch(name)) and _are_consecutive(values):
        return "the period"
    if data.time is not None and _is_trend(values, data.time):
        return "the period"
    if name.casefold() == sources.get("groups", "").casefold():
        return "the firm's number"
    if whole and len(values) >= 30 and np.ptp(values) == len(values) - 1 and _are_consecutive(values):
        return "the row's number"
    return "a code" if whole and _CODE_NAME.fullmatch(name) and len(np.unique(values)) > 2 else None


def _are_consecutive(values: Array) -> bool:
    return np.ptp(values) < len(values) and len(np.unique(values)) == np.ptp(values) + 1


def _is_trend(values: Array, time: pd.Index) -> bool:
    """Whether a column is the time itself, or is shared by all firms and rises in equal steps."""
    if is_numeric(time.to_series()) and np.array_equal(time, values):
        return True
    if not constant_within(values, pd.factorize(time)[0]):
        return False
    steps = np.diff(np.unique(values))
    return len(steps) > 0 and np.allclose(steps / steps.min(), np.round(steps / steps.min()))


def _misplaced(item: Expression, role: str, is_input: bool) -> Iterator[str]:
    typed = as_typed(item.name)
    trend = f", or '| {typed}' for a trend" if role == "the period" else ""
    if is_input:
        yield f"{item.name!r} is {role}, but the formula makes it an input. Write C({typed}) for its effects{trend}."
    elif not trend:
        yield f"{item.name!r} is {role}, but the formula gives it a slope. Write C({typed}) for its effects."


def _logs(formula: Formula, data: Observations) -> Iterator[str]:
    items = (formula.output, *formula.inputs)
    every = slice(None, None, 1 + len(data.y) // _SAMPLED)
    values = np.column_stack([data.y[every], data.x[every]])
    small = np.array([item.is_column for item in items]) & (np.abs(values).max(axis=0) < 40)
    logged = small & [bool(_LOG_NAME.search(item.name)) for item in items]
    if not isinstance(formula.kind, SeveralOutputs):
        # Prices are not skewed by firm size, so their distribution cannot show whether they are in logs.
        grown = slice(len(items) - formula.kind.fixed_count)
        per_firm = len(values) / len(np.unique(data.firms[every]))
        logged[grown] |= _shaped_like_logs(values[:, grown], small[grown], logged[grown], per_firm)
    if not logged.any():
        return
    terms = [as_typed(item.name) if item.is_column else item.name for item in items]
    terms = [f"np.exp({term})" if flag else term for term, flag in zip(terms, logged, strict=True)]
    names = ", ".join(repr(item.name) for item, flag in zip(items, logged, strict=True) if flag)
    typed = (
        f"{terms[0]} ~ {' + '.join(terms[1:])}" if formula.kind == PRODUCTION else ", ".join(np.array(terms)[logged])
    )
    yield (
        f"{names} seem{'s' * int(logged.sum() == 1)} to be in logs, but the model wants levels, and its "
        f"elasticities would be wrong. If so, write {typed}."
    )


def named_like_logs(name: object, values: Array) -> bool:
    return bool(_LOG_NAME.search(str(name))) and bool(np.nanmax(np.abs(values), initial=0) < 40)


def _proxy_in_logs(name: str, proxy: Array, y: Array) -> bool:
    """In logs it is small and bell-shaped, and rises about one for one with log output. In levels it is skewed."""
    if named_like_logs(name, proxy):
        return True
    if np.abs(proxy).max() >= 40 or np.sum(y > 0) < 30 or np.ptp(y[y > 0]) == 0:
        return False
    logs = np.log(y[y > 0])
    slope = np.cov(proxy[y > 0], logs)[0, 1] / logs.var()
    uneven = _skewness(y) > 2 or np.mean(proxy < 0) > 0.1
    return bool(uneven and _skewness(proxy) < 1 and 0.5 < slope < 1.6 and np.mean(proxy == 0) < 0.05)


def _skewness(values: Array) -> float:
    return float(np.mean((values - values.mean()) ** 3) / values.std() ** 3)


def _shaped_like_logs(values: Array, small: Array, named: Array, rows_per_firm: float) -> Array:
    """Logs of firm data are bell-shaped, and rise about one for one with log size. Levels are skewed, in any units."""
    sds = values.std(axis=0) + 1e-300
    z = (values - values.mean(axis=0)) / sds
    skew = (z**3).mean(axis=0)
    kurtosis = (z**4).mean(axis=0)
    found = small & (sds > 0.35) & (sds < 4) & (skew > -2) & (skew < 1.2) & (kurtosis > 2.1)
    found = named | (found & ((values == np.round(values)).mean(axis=0) < 0.5))
    rows = values[(values > 0).all(axis=1)]
    if not found.any() or len(rows) < 30 or (skew[~found] < 2).any() or not np.ptp(rows, axis=0).all():
        return named
    logs = np.where(found, rows, np.log(rows))

    def slopes(table: Array) -> Array:
        table = table - table.mean(axis=0)
        return np.linalg.lstsq(table[:, 1:], table[:, 0], rcond=None)[0]

    own = slopes(logs)
    spreads = logs.std(axis=0)
    inputs = logs.shape[1] - 1
    together = (
        np.median(np.corrcoef(logs.T)[1:, -1][: max(inputs - 1, 1)]) > 0.4
        and np.corrcoef(logs[:, 0], logs[:, 1:] @ own)[0, 1] > 0.6
    )
    likely = together and 0.6 < own.sum() < 1.45 and spreads.max() < 2.5 * spreads.min()
    # If levels and logs would give the same elasticities, the user need not be asked.
    gap = own - slopes(np.log(rows))
    # Levels with little spread have a skewness of about three times their coefficient of variation.
    variation = (sds / np.abs(values.mean(axis=0)))[found].mean()
    even = skew[found].mean() < 1.8 * variation
    likely = likely and (variation < 0.42 or not found.all())

    def log_likelihood(table: Array) -> float:
        residuals = table[:, 0] - table[:, 1:] @ slopes(table)
        return -len(table) * float(np.log(residuals.std() + 1e-12))

    # This is Box and Cox's comparison. Noise has one variance in logs, and grows with size in levels.
    jacobian = np.log(rows[:, 0]).sum() * found[0]
    likely = likely and log_likelihood(logs) - log_likelihood(np.log(rows)) + jacobian > _LIKELIER * rows_per_firm
    curved = np.column_stack([logs, (logs[:, 1:] @ own) ** 2])
    likely = likely and log_likelihood(curved) - log_likelihood(logs) < _CURVED * len(rows)
    return found if likely and np.abs(np.append(gap, gap.sum())).max() > (0.04 if even else 0.12) else named


def find_gross_errors(
    formula: Formula, data: Observations, scales: Scales, frontier: bool
) -> tuple[Array, GrossErrors]:
    """Their positions in the data, and their labels and ratios."""
    sample = scales.sample(data, formula.kind)
    controls = formula.controls
    categories = list(sample.categories.T)
    numeric = []
    for number, block in enumerate(controls.blocks):
        if data.levels is not None and all(coding is not None for coding in block.contrasts):
            categories.append(cells_of(data.levels[:, block.factors])[1])
            continue
        for values in sample.controls.T[controls.owners == number]:
            # The pilot sees only some of the rows, and could miss all those of a rare dummy.
            if ((is_top := values == values.max()) | (values == values.min())).all():
                categories.append(is_top.astype(int))
            else:
                numeric.append(values)
    rows = ScreenedRows(sample.y, sample.x, np.column_stack([sample.x[:, :0], *numeric]), categories, data.firms)
    # Inefficiency lowers output and raises cost, so a frontier allows much more on that side.
    of_frontier = (TOO_HIGH, INEFFICIENT) if formula.kind.sign > 0 else (INEFFICIENT, TOO_HIGH)
    limits = of_frontier if frontier else (TOO_HIGH, TOO_LOW)
    found = [gross_errors(rows, *limits)]
    of_revenue = data.shares if data.expenditures is None else data.expenditures.sum(axis=1, keepdims=True)
    for shares in () if of_revenue is None else of_revenue.T:
        # A correction rests on the logs of these shares of revenue, so one in other units does as much harm.
        positions, ratios = gross_errors(replace(rows, y=np.maximum(shares, 0)), TOO_HIGH, TOO_HIGH)
        found.append((positions, 1 / ratios))
    positions, first = np.unique(np.concatenate([part[0] for part in found]), return_index=True)
    ratios = np.concatenate([part[1] for part in found])[first]
    return positions, GrossErrors(data.index[positions], ratios)


def _described(found: GrossErrors, name: str) -> str:
    count = len(found.ratios)
    return f"In {count:,} row{'s' * (count > 1)}, {name} is far from that of firms with the nearest inputs"


def too_many(found: GrossErrors, rows: int, name: str) -> Iterator[str]:
    if len(found.ratios) > _MOST * rows:
        factor = np.exp(np.median(np.abs(np.log(np.abs(found.ratios)))))
        yield (
            f"{_described(found, name)}, by a factor of about {factor:,.0f}. Those are too many for errors: the data "
            "may mix two units or two kinds of firm. Convert the units, or add a control that tells the rows apart."
        )


def caveat_of(found: GrossErrors, name: str, keeping_loss: str, set_aside: bool) -> Caveat:
    """`keeping_loss` is the loss under which this model keeps every row."""
    worst = np.argsort(-np.abs(np.log(np.abs(found.ratios))), kind="stable")[:_NAMED]
    labels = found.index[worst].tolist()
    listed = ", ".join(
        f"{label!r} ({ratio:.3g} times)" for label, ratio in zip(labels, found.ratios[worst], strict=True)
    )
    listed += f", and {len(found.ratios) - _NAMED:,} more" * (len(found.ratios) > _NAMED)
    advice = (
        f"The fit sets such rows aside as gross errors; see gross_errors. To keep them, pass loss={keeping_loss!r}."
        if set_aside
        else "This fit keeps every row. Check for a value in other units, and mend it or leave it out with subset=."
    )
    cause = _described(found, name)
    return Caveat(f"{cause}. {advice}", DataWarning, f"{cause}: {listed}. {advice}")
