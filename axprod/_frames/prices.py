"""Prices of a cost function that are probably in the wrong place, incomplete, or already divided by one of them."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from .._arrays import Array
from .._estimation.projection import Projection, least_squares, least_squares_influence
from .costs import OTHER_PRICES
from .formula import Formula
from .observations import Observations

_PRICE_NAME = re.compile(r"(?i)(.*[\W_])?(prices?|wages?|wagerate|rental)([\W_\d].*)?|[pw][._]?[lkfme]|[pw]_\w+")
_FEWEST_ROWS = 30
_SAMPLED = 20_000
# Errors in measuring prices also lower the sum of their elasticities. So it must fall short of one by this much, and by
# this many standard errors.
_SHORTFALL = 0.25
_CLEARLY = 4.0


def suspicious_prices(formula: Formula, data: Observations) -> Iterator[str]:
    assert formula.sides is not None
    outputs = [item.name for item in formula.inputs[formula.sides.outputs]]
    prices = [item.name for item in formula.inputs[formula.sides.factors]]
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
    # With the ratios held, the first price's coefficient is the sum.
    level = projection.residuals(logs[:, :1])
    if level.std() < 1e-6:
        return 1.0, np.inf
    cost = projection.residuals(np.log(data.y[rows]))
    total = least_squares(level, weights, cost)
    influence = least_squares_influence(level, weights, cost - level @ total, data.firms[rows])
    return float(total[0]), float(np.linalg.norm(influence))
