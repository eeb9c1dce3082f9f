"""Bootstrap draws of a fit, and the intervals that they give."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array
from .._economics.scale import average_product, marginal_product
from .._errors import DataWarning, ExtrapolationWarning, InputError, warn
from .._estimation.sample import Technology
from .._frames.arguments import choice, flag, number
from .._frames.formula import Points
from .._inference.draws import progress
from .._inference.intervals import interval, standard_errors

QUANTITIES = ("output", "scale_elasticity", "elasticities", "mrts", "mpss", "inflection", "params")
_PEAKS = {"mpss": average_product, "inflection": marginal_product}


@dataclass(frozen=True)
class _Question:
    """Values of a result, and their labels. Only the labels marked `known` have a value.

    Intervals of ratios and sizes are taken `in_logs`, and none goes below `least`.
    """

    values: Callable[[Any], Array]
    index: pd.Index
    known: Array
    in_logs: bool = False
    least: float = 0.0


class BootstrapResults:
    """Refits of a result to wild bootstrap samples. They are kept, so no question costs a refit.

    Attributes
    ----------
    reps : int
        The number of draws asked for.
    failed : int
        How many of them could not be fitted. The intervals rest on the rest.
    method : str
        "auto" or "paper".
    seed : int
        A seed that gives these draws again.

    Examples
    --------
    >>> draws = result.bootstrap(reps=49, seed=1)
    >>> draws.reps, draws.failed
    (49, 0)
    """

    # The fit that the draws scatter around, if it is not the result's own: a loaded result is fitted again.
    _origin: Technology | None = None

    def __init__(self, result: Any, draws: list[Technology], reps: int, method: str, seed: int) -> None:
        self._result, self._draws = result, draws
        self.reps, self.failed, self.method, self.seed = reps, reps - len(draws), method, seed

    def __repr__(self) -> str:
        return f"<BootstrapResults: {self._description}>"

    @property
    def _description(self) -> str:
        unit = self._result._state.counts.sources.get("groups")
        kind = "the paper's wild bootstrap" if self.method == "paper" else "wild bootstrap"
        kind = kind if self._result._state.settings.correction is None else "bootstrap of whole firms"
        by = "" if unit is None else " by group" if unit == "array" else f" by {unit}"
        return f"{kind}{by}, {self.reps} draws, {self.failed} failed, seed {self.seed}"

    def conf_int(
        self, quantity: Any = "output", at: Any = None, alpha: float = 0.05, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Standard errors and confidence intervals.

        Parameters
        ----------
        quantity : str or callable
            "output", "scale_elasticity", "elasticities", "mrts" (of the first two inputs), "mpss",
            "inflection", "params", or a function that takes a result and returns numbers.
        at : DataFrame, dict or Series, optional
            Points; the default is the estimation sample.
        alpha : float
            One less the confidence level.
        simultaneous : bool
            Whether the level holds for all rows of the answer at once, not for each.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper`, with the points' index. A quantity with several
            columns has a row for each point and column: select one with ``.xs("output", level=-1)``.

        Examples
        --------
        >>> draws = result.bootstrap(reps=49, seed=1)
        >>> list(draws.conf_int("scale_elasticity", at={"L": 0.3, "K": 0.1}))
        ['estimate', 'se', 'lower', 'upper']
        """
        alpha, simultaneous = number("alpha", alpha, high=1.0), flag("simultaneous", simultaneous)
        table, at_edge = self._intervals(quantity, at, alpha, simultaneous)
        if at_edge.any():
            warn(
                f"On {at_edge.sum():,} of {len(at_edge):,} rays the {quantity} is at the edge of the data, in the fit "
                "or in many draws. There the data bound it on one side only, whatever the interval says.",
                ExtrapolationWarning,
            )
        return table

    def _intervals(
        self, quantity: Any, at: Any, alpha: float, simultaneous: bool = False
    ) -> tuple[pd.DataFrame, Array]:
        """The table, and for a peak whether each ray's interval runs into the edge of the data."""
        interior: list[Array] = []
        question = self._question(quantity, at, interior)
        if question.known.sum() * len(self._draws) > _limits.DRAWN_VALUES:
            raise InputError(
                f"{question.known.sum():,} values in each of {len(self._draws)} draws are over the limit of "
                f"{_limits.DRAWN_VALUES:,}. Ask about fewer points with at=."
            )
        estimate = question.values(self._result)
        draws = np.empty((len(self._draws), len(estimate)))
        for row, technology in enumerate(progress(self._draws, len(draws), "Intervals")):
            values = question.values(self._result._with(technology))
            if len(values) != len(estimate):
                raise InputError("The function must return the same number of values for every draw.")
            draws[row] = values
        if self._origin is not None:
            draws = _recentred(draws, question.values(self._result._with(self._origin)), estimate, question.in_logs)
        _check_draws(estimate, draws, alpha / (1 + (self.method == "paper")))
        errors = standard_errors(draws)
        with np.errstate(divide="ignore", over="ignore"):
            centre, spread = (np.log(estimate), np.log(draws)) if question.in_logs else (estimate, draws)
            ends = interval(centre, spread, alpha, simultaneous, self.method == "paper")
            lower, upper = np.exp(ends) if question.in_logs else ends
        columns = np.column_stack([estimate, errors, np.maximum(lower, question.least), upper])
        table = np.full((len(question.index), 4), np.nan)
        table[question.known] = np.where(np.isnan(estimate)[:, None], np.nan, columns)
        at_edge = ~interior[0] | (np.mean(interior[1:], axis=0) < 1 - alpha) if interior else np.zeros(0, bool)
        return pd.DataFrame(table, question.index, ["estimate", "se", "lower", "upper"]), at_edge

    def _question(self, quantity: Any, at: Any, interior: list[Array]) -> _Question:
        """A question about a peak also adds to `interior` each time it is asked."""
        result = self._result
        if callable(quantity) or choice("quantity", quantity, QUANTITIES) == "params":
            if at is not None:
                raise InputError("at= is not used with 'params' or a function. Leave it out.")
            if callable(quantity):
                index = _flatten(quantity(result)).index
                return _Question(
                    lambda r: _flatten(quantity(r)).to_numpy(), index, np.ones(len(index), bool), least=-np.inf
                )
            index = result.params.index
            return _Question(
                lambda r: r.params.reindex(index).to_numpy(), index, np.ones(len(index), bool), least=-np.inf
            )
        if quantity in _PEAKS and result._state.settings.benchmark is not None:
            raise InputError(f"A parametric fit has no {quantity}. Use prodfun.")
        points = result._points(at, need_controls=quantity == "output")

        def peak(drawn: Any) -> Array:
            values, inside = drawn._peak_values(points, _PEAKS[quantity], exact=drawn is result)
            interior.append(inside)
            return values.ravel()

        if quantity in _PEAKS:
            return _Question(peak, *_stacked(points, [*result.exog_names, "output"]), in_logs=True)
        if quantity == "elasticities":
            return _Question(
                lambda r: r._elasticities(points).ravel(), *_stacked(points, [*result.exog_names, "scale"])
            )
        if quantity == "mrts":
            pair = result._pair(None)
            return _Question(lambda r: r._mrts(points, pair), points.index, points.complete, in_logs=True)
        if quantity == "output":
            return _Question(lambda r: r._output(points), points.index, points.complete)
        return _Question(lambda r: r._elasticities(points)[:, -1], points.index, points.complete)


def _recentred(draws: Array, origin: Array, estimate: Array, in_logs: bool) -> Array:
    """Draws about `origin`, moved to lie about `estimate`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shift = estimate / origin if in_logs else estimate - origin
    known = np.isfinite(shift) & (shift != 0)
    return draws * np.where(known, shift, 1.0) if in_logs else draws + np.where(known, shift, 0.0)


def _stacked(points: Points, names: list[str]) -> tuple[pd.Index, Array]:
    return _product(points.index, pd.Index(names)), np.repeat(points.complete, len(names))


def _product(rows: pd.Index, columns: pd.Index) -> pd.Index:
    rows, columns = rows.repeat(len(columns)), columns[np.tile(np.arange(len(columns)), len(rows))]
    levels = [index.get_level_values(k) for index in (rows, columns) for k in range(index.nlevels)]
    return pd.MultiIndex.from_arrays(levels)


def _flatten(answer: Any) -> pd.Series:
    try:
        if isinstance(answer, pd.DataFrame):
            return pd.Series(answer.to_numpy(float).ravel(), _product(answer.index, answer.columns))
        if isinstance(answer, pd.Series | dict):
            return pd.Series(answer).astype(float)
        if answer is not None:
            return pd.Series(np.ravel(np.asarray(answer, float)))
    except (TypeError, ValueError):
        pass
    raise InputError(f"The function must return a number, an array or a pandas object of numbers, not {answer!r:.60}.")


def _check_draws(estimate: Array, draws: Array, tail: float) -> None:
    undefined = np.isnan(estimate)
    if undefined.any():
        warn(f"{undefined.sum():,} of {len(estimate):,} values are undefined in the fit, and give NaN.", DataWarning)
    if count := int(np.isnan(draws[:, ~undefined]).any(axis=1).sum()):
        warn(f"Some values are undefined in {count} of {len(draws)} draws; their intervals use the rest.", DataWarning)
    if (len(draws) + 1) * tail < 1 - 1e-9:
        needed = int(np.ceil(1 / tail - 1e-9)) - 1
        warn(f"With {len(draws)} draws these intervals are too narrow. They need at least {needed}.", DataWarning)


class PredictionResults:
    """Predicted output with its uncertainty, as in statsmodels. The intervals are for the mean.

    Attributes
    ----------
    predicted_mean : Series
        Expected output at the points.

    Examples
    --------
    >>> prediction = result.get_prediction({"L": 0.3, "K": 0.1}, bootstrap=result.bootstrap(reps=49, seed=1))
    >>> list(prediction.summary_frame())
    ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
    """

    def __init__(self, bootstrap: BootstrapResults, points: Points) -> None:
        self._bootstrap, self._points = bootstrap, points
        self.predicted_mean = bootstrap._result.predict(points)

    @property
    def se_mean(self) -> pd.Series:
        """The standard error of each prediction."""
        return self.summary_frame()["mean_se"]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The columns `lower` and `upper`, at confidence level 1 - `alpha`."""
        return self._bootstrap.conf_int("output", self._points, alpha)[["lower", "upper"]]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The columns `mean`, `mean_se`, `mean_ci_lower` and `mean_ci_upper`, at confidence level 1 - `alpha`."""
        table = self._bootstrap.conf_int("output", self._points, alpha)
        return table.set_axis(["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"], axis=1)
