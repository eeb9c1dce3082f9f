"""Terms that depend on time: lag(x) and lag(x, 2) by firm and period, and the count of periods behind a trend."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array
from .._errors import DataWarning, InputError, holding_warnings, warn
from .columns import column, factorize, has_column, is_numeric, numbers, one_spelling, plain
from .expressions import Expression, Scope, compile_factor
from .periods import WAVE, Timeline, Times, check_unrepeated, read_times, spaced_times


@dataclass(frozen=True)
class Lag:
    name: str
    expression: Expression
    count: int


@dataclass(frozen=True)
class Lags:
    """The lags in a formula, innermost first. `keys` names the firm's column and the time's, if they were columns.

    `times` are the data's, in order. New points are read beside them, so that a code or a wave means what it did.
    """

    terms: tuple[Lag, ...] = ()
    keys: tuple[str, ...] = ()
    period: str = ""
    times: tuple[str, ...] = ()

    def added(self, frame: pd.DataFrame, scope: Scope) -> pd.DataFrame:
        """The points with every lag that they lack, and that their own rows can give."""
        if not self.keys or not all(has_column(frame, name) for name in self.keys):
            return frame
        firm, time = (column(frame, name) for name in self.keys)
        known = np.flatnonzero(firm.notna() & time.notna())
        for lag in self.terms:
            if has_column(frame, lag.name) or not all(has_column(frame, name) for name in lag.expression.variables):
                continue
            timeline = Timeline.of(
                self._times(time.iloc[known]), factorize(one_spelling(firm.iloc[known]))[0], self._length
            )
            check_unrepeated(timeline, frame.index[known])
            values = lagged(scope.evaluate(lag.expression, frame).iloc[:, 0], timeline, known, lag.count)
            if lacking := int(values.isna().sum()):
                warn(
                    f"{lacking:,} of {len(frame):,} points give NaN: no other point holds their {lag.name}.",
                    DataWarning,
                )
            frame = _with(frame, lag.name, values)
        return frame

    @property
    def _length(self) -> str:
        return "1" if self.period == WAVE else self.period

    def _times(self, time: pd.Series) -> Times:
        labels = pd.Series([*self.times, *texts(time)], dtype=object)
        if not self.times:
            return spaced_times(time, self.period)
        if (found := read_times(labels)).scale == "nothing" or (np.diff(found.positions[: len(self.times)]) < 0).any():
            found = Times(pd.Index(self.times).get_indexer(labels) * 1.0, "numbers")
            if found.positions.min() < 0:
                raise InputError(f"The time {labels[found.positions.argmin()]!r} has no known place among the data's.")
        if self.period == WAVE:
            found = Times(np.unique(found.positions, return_inverse=True)[1] * 1.0, "numbers")
        return replace(found, positions=found.positions[len(self.times) :])

    def check(self, needed: list[Expression], frame: pd.DataFrame) -> None:
        for lag in self.terms:
            users = [item for item in needed if lag.name in item.variables and not has_column(frame, item.name)]
            if users and not has_column(frame, lag.name):
                columns = ", ".join(map(repr, (*self.keys, *lag.expression.variables)))
                other = f", or the columns {columns} for each period" if self.keys else ""
                raise InputError(f"The points need a column called {lag.name!r}{other}.")


def lagged(values: pd.Series, timeline: Timeline, rows: Array, count: int) -> pd.Series:
    """The values `count` periods earlier, or missing. The timeline is of these `rows`."""
    earlier = timeline.earlier(count)
    sources = np.full(len(values), -1)
    sources[rows] = np.where(earlier < 0, -1, rows[earlier])
    values = pd.Series(numbers(values, "lag")) if is_numeric(values) else values.reset_index(drop=True)
    return values.reindex(sources).reset_index(drop=True)


def texts(time: pd.Series) -> Array:
    codes, distinct = factorize(time)
    return np.array([str(plain(value)) for value in distinct], object)[codes]


def _with(frame: pd.DataFrame, name: str, values: pd.Series) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    frame[name] = values.array
    return frame


def _same(own: pd.Series, values: pd.Series) -> bool:
    with holding_warnings():
        return own.equals(values) or one_spelling(own).equals(values)


def _calls(node: ast.AST) -> Iterator[ast.Call]:
    """Those of lag, innermost first."""
    for child in ast.iter_child_nodes(node):
        yield from _calls(child)
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "lag":
        yield node


class Lagger:
    """Adds lags to the whole `frame`. As in Stata, they may come from outside the `rows` of a subset."""

    def __init__(self, frame: pd.DataFrame, rows: Any, keys: list[pd.Series], period: str | None, caller: Any) -> None:
        """`keys` are the firm and the time of the frame's rows, or fewer if the model lacks them."""
        self.frame = frame
        self.caller = caller
        self.timeline: Timeline | None = None
        self._rows = rows
        self._keys = keys
        self._period = period
        self._found: dict[str, Lag] = {}

    @property
    def chosen(self) -> pd.DataFrame:
        return self.frame.iloc[self._rows]

    def add(self, code: str, scope: Scope) -> list[Lag]:
        """Add a column for each lag in a term, unless the user has a function of that name."""
        try:
            calls = [] if callable(self.caller.get("lag")) else list(_calls(ast.parse(code.strip(), mode="eval")))
        except (SyntaxError, RecursionError, MemoryError, ValueError):
            return []
        found = []
        for call in calls:
            name = ast.unparse(call)
            if has_column(self.frame, name, exactly=True) and name not in self._found:
                continue
            found.append(lag := Lag(name, *self._parts(call, scope)))
            timeline, known = self._timeline()
            values = scope.evaluate(lag.expression, self.frame, fitting=True)
            if values.shape[1] > 1:
                raise InputError(f"{name} lags several columns. Put the lag inside, as in bs(lag(age), df=4).")
            values = lagged(values.iloc[:, 0], timeline, known, lag.count)
            if values.iloc[self._rows].isna().all():
                raise InputError(
                    f"{name} is missing in every row: no firm has a value {lag.count} period(s) earlier, where a "
                    f"period is {timeline.words}. Check groups=, time= and period=."
                )
            self.frame = _with(self.frame, name, values)
            self._found[name] = lag
        return found

    def _parts(self, call: ast.Call, scope: Scope) -> tuple[Expression, int]:
        name = ast.unparse(call)
        extra = [*call.args[1:], *(item.value for item in call.keywords)]
        count = getattr(extra[0], "value", self.caller.get(ast.unparse(extra[0]))) if extra else 1
        if not call.args or len(extra) > 1 or type(count) is not int or not 1 <= count <= _limits.LAG:
            raise InputError(
                f"{name} is no lag. Write lag(x), or lag(x, k) for k from 1 to {_limits.LAG} periods back."
            )
        expression, coding = compile_factor(ast.unparse(call.args[0]), self.frame, self.caller, scope)
        if coding is not None:
            raise InputError(f"In {name}, put the lag inside, as in C(lag(sector)).")
        return expression, count

    def _timeline(self) -> tuple[Timeline, Array]:
        """That of all rows with a firm and a time. If it has repeats, that of the subset, which may be rid of them."""
        if len(self._keys) < 2:
            raise InputError("A lag needs each firm's previous period. Pass groups= and time=, the firm and the year.")
        firm, time = (values.reindex(range(len(self.frame))) for values in self._keys)
        everywhere = np.arange(len(firm))
        for rows in (everywhere, everywhere[self._rows]) if self.timeline is None else ():
            self._known = rows[(firm.notna() & time.notna()).to_numpy()[rows]]
            times = spaced_times(time.iloc[self._known], self._period)
            self.timeline = Timeline.of(times, factorize(firm.iloc[self._known])[0], self._period)
            if not self.timeline.repeated().any():
                break
        assert self.timeline is not None
        check_unrepeated(self.timeline, self.frame.index[self._known])
        return self.timeline, self._known

    def lags(self, terms: list[Lag]) -> Lags:
        if not terms or self.timeline is None:
            return Lags()
        keys = tuple(str(values.name) for values in self._keys)
        named = all(
            has_column(self.frame, name) and _same(column(self.frame, name), values)
            for name, values in zip(keys, self._keys, strict=True)
        )
        time = self._keys[1].loc[self._known]
        times = texts(time)[np.unique(self.timeline.positions, return_index=True)[1]]
        if isinstance(time.dtype, pd.CategoricalDtype) and time.cat.ordered and self.timeline.words != WAVE:
            times = texts(pd.Series(time.cat.categories))
        # Dates are not listed, since they need no explanation and one firm's date could identify it.
        needed = self.timeline.words == WAVE or time.dtype.kind not in "Mm" and len(times) <= _limits.LAG_TIMES
        unique = tuple({lag.name: lag for lag in terms}.values())
        return Lags(unique, keys if named else (), self.timeline.words, tuple(times) if needed else ())


@dataclass(frozen=True)
class Clock:
    """Some of the data's `times` as text, with their `trends`: periods since the reference. `key` is their column."""

    key: str
    times: tuple[str, ...]
    trends: Array

    @classmethod
    def of(cls, key: str, time: pd.Series, trend: Array) -> Clock:
        first = np.unique(trend, return_index=True)[1]
        first = first[np.unique(np.linspace(0, len(first) - 1, _limits.LAG_TIMES).round().astype(int))]
        return cls(key, tuple(texts(time.iloc[first]).tolist()), trend[first])

    def trend_of(self, frame: pd.DataFrame, needed: bool) -> Array | None:
        """NaN where the time is missing. None if the points have no time, and so are at the reference."""
        if not needed and not has_column(frame, self.key):
            return None
        time = column(frame, self.key)
        known = time.notna().to_numpy()
        labels = texts(time[known])
        places = pd.Index(self.times).get_indexer(labels)
        trend = np.full(len(time), np.nan)
        trend[known] = self.trends[places] if (places >= 0).all() else self._extended(labels, labels[places.argmin()])
        return trend

    def _extended(self, labels: Array, unknown: str) -> Array:
        """Other times have a trend if that of the data is a straight line in them."""
        read = read_times(pd.Series([*self.times, *labels], dtype=object))
        own, new = np.split(read.positions, [len(self.times)])
        if read.scale in ("numbers", "days") and np.ptp(own):
            slope = (self.trends[-1] - self.trends[0]) / (own[-1] - own[0])
            if np.allclose(self.trends[0] + slope * (own - own[0]), self.trends, atol=0.01):
                return self.trends[0] + slope * (new - own[0])
        raise InputError(f"The time {unknown!r} has no known place among the data's. Write it as they are written.")
