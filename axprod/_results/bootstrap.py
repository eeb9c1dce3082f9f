"""Bootstrap draws of a fit, and the intervals that they give."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .. import _limits
from .._arrays import Array
from .._data.formula import Points
from .._economics.coefficients import drawn_rates, moved, with_rates_held
from .._economics.quantities import QUANTITIES, analytic_table, names_of, points_for
from .._economics.scale import peak_values
from .._errors import DataWarning, ExtrapolationWarning, Held, InputError, holding_warnings, warn
from .._estimation.linear import Projection
from .._estimation.sample import Technology
from .._estimation.sampling import firm_counts
from .._fit.intervals import COLUMNS, PEAKS, marked_if_weak, product, warn_if_thin
from .._fit.state import State
from .._inference.confidence import Region, around, spread_of_draws, standard_errors
from .._options import flag, number
from .._progress import progress_bar

if TYPE_CHECKING:
    from .base import Results


@dataclass(frozen=True)
class _Question:
    """Values of a result, and their labels. Only the labels marked `known` have a value.

    Intervals of ratios and sizes are taken `in_logs`, and none goes below `least`. The user's `own` function
    may ask for what no draw changes.
    """

    values: Callable[[Any], Array]
    index: pd.Index
    known: Array
    in_logs: bool = False
    least: float = 0.0
    own: bool = False


class BootstrapResults:
    """Bootstrap draws of a fit. They are kept, so no question costs a refit.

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
    # Draws of the linearised model's coefficients, about their estimate. They take the place of refitted technologies.
    _deviations: Array | None = None
    # Each draw's number among those asked for.
    _numbers: tuple[int, ...] = ()

    def __init__(self, result: Results, draws: list[Any], reps: int, method: str, seed: int) -> None:
        self._result = result
        self._draws = draws
        if isinstance(draws[0], np.ndarray):
            self._deviations = np.array(draws)
        self.reps = reps
        self.failed = reps - len(draws)
        self.method = method
        self.seed = seed

    def __repr__(self) -> str:
        return f"<BootstrapResults: {self._description}>"

    @property
    def _description(self) -> str:
        unit = self._result._state.counts.sources.get("groups")
        kind = "the paper's wild bootstrap" if self.method == "paper" else self._result._state.traits.draws
        if self._deviations is not None and self._result._state.linearised.refits:
            kind = "normal draws from the jackknife"
        by = "" if unit is None else " by group" if unit == "array" else f" by {unit}"
        return f"{kind}{by}, {self.reps} draws, {self.failed} failed, seed {self.seed}"

    def conf_int(
        self,
        quantity: Any = None,
        at: Any = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        inputs: Any = None,
    ) -> pd.DataFrame:
        """Standard errors and confidence intervals.

        Parameters
        ----------
        quantity : str or callable, optional
            A name, as for `ProductionResults.conf_int`, or a function that takes a result and returns numbers.
        at, alpha, simultaneous, inputs : optional
            As for `ProductionResults.conf_int`.

        Returns
        -------
        DataFrame
            As for `ProductionResults.conf_int`.

        Examples
        --------
        >>> draws = result.bootstrap(reps=49, seed=1)
        >>> list(draws.conf_int("scale_elasticity", at={"L": 0.3, "K": 0.1}))
        ['estimate', 'se', 'lower', 'upper']
        """
        quantity, alpha, finish = asked_for(quantity, at, alpha)
        simultaneous = flag("simultaneous", simultaneous)
        points = checked_points(self._result, quantity, at, inputs)
        if not callable(quantity):
            warn_about(self._result, quantity, points)
        return marked_if_weak(self._result._state, finish(self._table(quantity, points, alpha, simultaneous, inputs)))

    def _table(
        self, quantity: Any, points: Any, alpha: float, together: bool = False, inputs: Any = None
    ) -> pd.DataFrame:
        state = self._result._state
        tail = alpha / (1 + (self.method == "paper"))
        if (len(self._draws) + 1) * tail < 1 - 1e-9:
            needed = int(np.ceil(1 / tail - 1e-9)) - 1
            warn(
                f"With {len(self._draws)} draws these intervals are too narrow. They need at least {needed}.",
                DataWarning,
            )
        # Draws scatter about a peak even where there is none, so its interval always comes from inverting a test.
        if not callable(quantity) and (self._deviations is not None or (quantity in PEAKS and self.method != "paper")):
            errors = state.errors(alpha, self._deviations)
            return analytic_table(self._result._state, quantity, points, errors, together, inputs)
        interior: list[Array] = []
        table = self._from_technologies(self._question(quantity, points, interior, inputs), alpha, together)
        if interior and (at_edge := ~interior[0] | (np.mean(interior[1:], axis=0) < 1 - alpha)).any():
            warn(
                f"On {at_edge.sum():,} of {len(at_edge):,} rays the {quantity} is at the edge of the data, in the fit "
                "or in many draws. There the data bound it on one side only, whatever the interval says.",
                ExtrapolationWarning,
            )
        return table

    def _technologies(self) -> Iterator[Technology]:
        if self._deviations is None:
            yield from self._draws
            return
        state = self._result._state
        linearised = state.linearised
        absorbed = state.absorbed
        for number_, deviation in enumerate(self._deviations):
            rng = np.random.default_rng([self.seed, number_, 1])
            coefficients = linearised.shift + deviation
            drawn = self._linearised_technology(coefficients)
            pairs = zip(drawn.absorbed, absorbed, strict=True)
            effects = tuple(values + term.sds * rng.standard_normal(len(values)) for values, term in pairs)
            changes = {label: root @ rng.standard_normal(len(root)) for label, root in linearised.shapes.items()}
            # The paper's algorithms have errors for these coefficients only from the jackknife.
            shapes = {
                label: moved(shape, changes[label]) for label, shape in drawn.parametric.items() if label in changes
            }
            yield replace(drawn, absorbed=effects, parametric=drawn.parametric | shapes)

    def _multiples(self, row: int) -> Array | None:
        """How often each row is in a draw. A law of motion, or a frontier's scales, are estimated again with these."""
        state = self._result._state
        if state.diagnosis is None and state.settings.frontier is None:
            return None
        return firm_counts(np.random.default_rng([self.seed, self._numbers[row]]), state.sample.drawn_units)

    def _linearised_technology(self, coefficients: Array) -> Technology:
        state = self._result._state
        coefficients = with_rates_held(state, coefficients)
        drawn = state.linearised.drawn(coefficients, state.support.index)
        pairs = zip(drawn.absorbed, state.absorbed, strict=True)
        absorbed = tuple(values - term.following @ coefficients for values, term in pairs)
        return replace(drawn, absorbed=absorbed, rates=drawn_rates(state, coefficients))

    def _from_technologies(self, question: _Question, alpha: float, together: bool) -> pd.DataFrame:
        if question.known.sum() * len(self._draws) > _limits.DRAWN_VALUES:
            raise InputError(
                f"{question.known.sum():,} values in each of {len(self._draws)} draws are over the limit of "
                f"{_limits.DRAWN_VALUES:,}. Ask about fewer points with at=."
            )
        with holding_warnings() as of_the_fit:
            centre = estimate = question.values(self._result)
        draws = np.empty((len(self._draws), len(estimate)))
        said: list[Held] = []
        for row, technology in enumerate(progress_bar(self._technologies(), len(draws), "Intervals")):
            with holding_warnings() as held:
                values = question.values(self._result._with(technology, self._multiples(row)))
            said.append(held)
            if len(values) != len(estimate):
                raise InputError("The function must return the same number of values for every draw.")
            draws[row] = values
        _say_once(of_the_fit, said)
        with holding_warnings():
            if self._deviations is not None:
                centre = question.values(
                    self._result._with(self._linearised_technology(self._result._state.linearised.shift))
                )
                centre = np.where(np.isnan(centre), estimate, centre)
            elif self._origin is not None:
                origin = question.values(self._result._with(self._origin))
                draws = _recentred(draws, origin, estimate, question.in_logs)
        _check_draws(estimate, draws)
        if question.own:
            _check_variation(question.index, draws)
        se, lower, upper = self._ends(question, estimate, centre, draws, alpha, together)
        columns = np.column_stack([estimate, se, np.maximum(lower, question.least), upper])
        table = np.full((len(question.index), 4), np.nan)
        table[question.known] = np.where(np.isnan(estimate)[:, None], np.nan, columns)
        return pd.DataFrame(table, question.index, COLUMNS)

    def _ends(
        self, question: _Question, estimate: Array, centre: Array, draws: Array, alpha: float, together: bool
    ) -> tuple[Array, Array, Array]:
        """The standard errors and the ends of the intervals. The draws scatter about `centre`."""
        state = self._result._state
        errors = None if self.method == "paper" else state.errors(alpha)
        there, back = (np.log, np.exp) if question.in_logs else (np.positive, np.positive)
        of_the_fit = errors is not None and errors.of_the_fit
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            # A function of the linearised model can be skewed, which percentiles follow if there are draws enough.
            percentile = errors is None or (self._deviations is not None and (len(draws) + 1) * alpha >= 2)
            middle, down, up = spread_of_draws(there(centre), there(draws), alpha, together, percentile)
            z = float(ndtri(1 - alpha / 2))
            se = standard_errors(draws)
            if errors is not None and of_the_fit:
                # Draws from the jackknife are normal, but their covariance rests on few refits.
                bias = z * np.nan_to_num(middle - there(estimate), posinf=0, neginf=0)
                down, up = (np.hypot(side, bias) * errors.critical / z for side in (down, up))
                se = np.hypot(se, np.nan_to_num(centre - estimate, posinf=0, neginf=0))
                middle = there(estimate)
            # The paper's intervals are the percentiles themselves.
            lower, upper = back(around(middle if errors is None else there(estimate), middle, down, up, z))
        if errors is not None and errors.region is not None:
            coefficients = state.linearised.shift + errors.region.deviations
            with holding_warnings():
                ends = [question.values(self._result._with(self._linearised_technology(row))) for row in coefficients]
            with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                rest = errors.critical * self._apart_from(errors.region, there(draws))
                least, most = (back(there(ends) + sign * rest) for sign in (-1, 1))
            lower, upper = np.fmin.reduce([lower, *least]), np.fmax.reduce([upper, *most])
        return se, lower, upper

    def _apart_from(self, region: Region, draws: Array) -> Array | float:
        """The standard deviation of the part of each value that does not move with the average elasticities."""
        if self._deviations is None:
            return 0.0
        averages = Projection(self._deviations @ region.averages.rows.T, np.ones(len(draws)))
        return averages.residuals(np.where(np.isfinite(draws).all(axis=0), draws, 0.0)).std(axis=0)

    def _question(self, quantity: Any, points: Points | None, interior: list[Array], inputs: Any) -> _Question:
        """A question about a peak also adds to `interior` each time it is asked."""
        result = self._result
        axioms = result._state.traits.axioms
        if points is None:
            ask = quantity if callable(quantity) else lambda r: r.params.reindex(result.params.index)
            with holding_warnings():
                index = _flatten(ask(result)).index
            known = np.ones(len(index), bool)
            return _Question(lambda r: _flatten(ask(r)).to_numpy(), index, known, least=-np.inf, own=callable(quantity))

        def peak(drawn: Results) -> Array:
            values, inside = peak_values(drawn._state, points, quantity, in_a_draw=drawn is not result)
            interior.append(inside)
            return values.ravel()

        index = points.index
        known = points.complete
        if names := names_of(result._state, quantity):
            index = product(index, pd.Index(names))
            known = np.repeat(known, len(names))
        if quantity in PEAKS:
            return _Question(peak, index, known, in_logs=True)
        asked = QUANTITIES[quantity].of(result._state, inputs)
        least = 0.0 if axioms and not asked.signed else -np.inf
        return _Question(lambda r: asked.values(r._state, points).ravel(), index, known, axioms and asked.ratio, least)


def asked_for(quantity: Any, at: Any, alpha: Any) -> tuple[Any, float, Callable[[pd.DataFrame], pd.DataFrame]]:
    """The quantity and the level that a call of `conf_int` means, and what gives its table the form that is wanted."""
    if isinstance(quantity, Real):
        quantity, alpha = None, quantity
    alpha = number("alpha", alpha, high=1.0)
    if quantity is None and at is None:
        return "params", alpha, lambda table: table[["lower", "upper"]].set_axis([0, 1], axis=1)
    return "output" if quantity is None else quantity, alpha, lambda table: table


def checked_points(result: Results, quantity: Any, at: Any, inputs: Any) -> Points | None:
    points = points_for(result._state, quantity, at)
    if inputs is not None and quantity not in ("mrts", "substitution", "mrt"):
        raise InputError("inputs= is for 'mrts' and 'substitution', and for 'mrt'. Leave it out.")
    return points


def warn_about(result: Results, quantity: str, points: Points | None) -> None:
    """Only coefficients and levels depend on the effects of the controls."""
    if quantity == "params" or (quantity in QUANTITIES and QUANTITIES[quantity].level):
        warn_if_thin(result._state, points)


def _say_once(of_the_fit: Held, of_draws: list[Held]) -> None:
    """Warnings that differ only in their details are of one kind. Those that only draws gave are counted."""

    def kinds(held: Held) -> dict[str, Any]:
        return {re.sub(r"\(.*?\)|[\d.,e+-]*\d", "", message): (message, category) for message, category in held}

    own = kinds(of_the_fit)
    for message, category in own.values():
        warn(message, category)
    counts = Counter(kind for held in of_draws for kind in kinds(held))
    for kind, (message, category) in kinds([item for held in of_draws for item in held]).items():
        if kind not in own:
            warn(f"In {counts[kind]:,} of {len(of_draws):,} draws: {message}", category)


def _recentred(draws: Array, origin: Array, estimate: Array, in_logs: bool) -> Array:
    """Draws about `origin`, moved to lie about `estimate`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shift = estimate / origin if in_logs else estimate - origin
    known = np.isfinite(shift) & (shift != 0)
    return draws * np.where(known, shift, 1.0) if in_logs else draws + np.where(known, shift, 0.0)


def _flatten(answer: Any) -> pd.Series:
    try:
        if isinstance(answer, pd.DataFrame):
            return pd.Series(answer.to_numpy(float).ravel(), product(answer.index, answer.columns))
        if isinstance(answer, pd.Series | dict):
            return pd.Series(answer).astype(float)
        if answer is not None:
            return pd.Series(np.ravel(np.asarray(answer, float)))
    except (TypeError, ValueError):
        pass
    raise InputError(f"The function must return a number, an array or a pandas object of numbers, not {answer!r:.60}.")


def _check_draws(estimate: Array, draws: Array) -> None:
    undefined = np.isnan(estimate)
    if undefined.any():
        warn(f"{undefined.sum():,} of {len(estimate):,} values are undefined in the fit, and give NaN.", DataWarning)
    if count := int(np.isnan(draws[:, ~undefined]).any(axis=1).sum()):
        warn(f"Some values are undefined in {count} of {len(draws)} draws; their intervals use the rest.", DataWarning)


def _check_variation(labels: pd.Index, draws: Array) -> None:
    fixed = np.isclose(draws, draws[0], rtol=1e-11, atol=0).all(axis=0)
    if fixed.any():
        warn(
            f"{fixed.sum():,} of {len(fixed):,} values, the first labelled {labels[fixed].tolist()[0]!r}, are the "
            "same in every draw. Unless the model fixes them, their standard error of zero is false: draws do not "
            "repeat tests, standard errors or other fits.",
            DataWarning,
        )


class PredictionResults:
    """Predicted output with its uncertainty, as in statsmodels. The intervals are for the mean.

    Attributes
    ----------
    predicted_mean : Series
        Expected output at the points.

    Examples
    --------
    >>> prediction = result.get_prediction({"L": 0.3, "K": 0.1})
    >>> list(prediction.summary_frame())
    ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
    """

    def __init__(self, source: Any, points: Points, mean: Any) -> None:
        # The result itself, or its draws.
        self._bootstrap = source
        self._points = points
        self.predicted_mean = mean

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


def own_draws(state: State, bootstrap: Any, alpha: Any = 0.05) -> BootstrapResults | None:
    """`bootstrap`, if it is None or holds draws of this fit. `alpha` is the level that goes with it."""
    number("alpha", alpha, high=1.0)
    if bootstrap is None:
        return None
    if not isinstance(bootstrap, BootstrapResults):
        raise InputError("bootstrap must be the draws themselves, as in bootstrap=result.bootstrap(seed=1).")
    if bootstrap._result._state.fingerprint != state.fingerprint:
        raise InputError("These bootstrap draws belong to another fit. Call bootstrap() on this one.")
    return bootstrap
