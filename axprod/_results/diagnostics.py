"""What a correction for simultaneity says about itself."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import UnavailableError
from .._estimation.gmm.diagnostics import Diagnosis, Overidentification
from . import remedies
from .display import render
from .routes import doubtful_controls, routes
from .state import State
from .tables import Table

if TYPE_CHECKING:
    from .rendering import EscapedSummary

WEAK = "weakly identified"
# Below this p-value the summary gives no clean bill, though it takes a smaller one to draw a warning.
_DOUBTFUL = 0.01
_TEST = ["statistic", "df", "pvalue", "correlation"]


def diagnosis_of(state: State, asked: str) -> Diagnosis:
    if (found := state.current_diagnosis) is None:
        raise UnavailableError(
            f"{asked} belongs to a fit that is corrected with proxy=, shares= or dynamic=True. See tfp()."
        )
    return found


def marked(state: State, table: pd.DataFrame) -> pd.DataFrame:
    """A weak fit's table says so in its corner, where it is printed too."""
    if state.weak:
        table.columns = table.columns.rename(WEAK)
    return table


def _in_words(test: Overidentification) -> str:
    size = f"{test.statistic:.1f} on {test.df:.1f} df" if test.correlation is None else f"{test.correlation:.3f}"
    return f"{size}, p = {test.pvalue:.3f}"


class Diagnostics:
    """Whether the data support a correction for simultaneity. Printing it shows everything.

    Attributes
    ----------
    pairs, firms : int
        How many pairs of consecutive periods the moments use, and of how many firms.
    unloggable : int
        Rows left out for a zero or negative output, input, proxy or share.
    persistence : float
        The mean slope of productivity in its value a period before.
    strength : Series
        An F statistic of the instruments for each free or mismeasured input, conditional on the others and clustered
        by firm. Below 10 is weak. Lagged productivity has one too if it holds noise or a permanent effect.
    overidentification : Series or None
        The `statistic`, `df` and `pvalue` of Hansen's test, clustered by firm. None if no moment is spare, or
        firms are too few.
    tests : DataFrame
        The `statistic`, `df`, `pvalue` and any `correlation` of those further tests that apply: serial correlation of
        the `innovation` and of the first stage's `noise`; that the `proxy` reveals productivity; a `trend` in the
        shares; and differences in
        Hansen's statistic for the moments in `levels` and for your `instruments`.
    solutions : DataFrame
        Every distinct solution found, the best first: average elasticities, the `criterion` on a chi-squared
        scale, the `persistence` and, with free inputs, their `response`, a correlation with the innovation.
    solution : int
        The row of those that the fit follows: 1, unless ``fit(solution=)`` chose another.
    weak : bool
        Whether the fit is weakly identified.
    reasons : list of str
        Why it is.

    Examples
    --------
    >>> corrected.diagnostics.weak
    False
    """

    def __init__(self, state: State) -> None:
        found = diagnosis_of(state, "diagnostics")
        correction = state.settings.correction
        names = state.formula.names
        assert correction is not None
        self._period = state.counts.period
        self._found = found
        self.pairs = found.pairs
        self.firms = found.firms
        self.unloggable = found.unloggable
        self.solution = found.chosen + 1
        self.persistence = found.solutions[found.chosen].persistence
        instrumented = [*(names[k] for k in correction.instrumented), "lagged productivity"][: len(found.strengths)]
        self.strength = pd.Series(found.strengths, instrumented, float, "F", copy=True)
        test = found.overidentification
        self.overidentification = (
            None
            if test is None
            else pd.Series([test.statistic, test.df, test.pvalue], _TEST[:3], name="overidentification")
        )
        measures = ["criterion", "persistence", *["response"] * (found.solutions[0].response is not None)]
        rows = [[*item.elasticities, *(getattr(item, name) for name in measures)] for item in found.solutions]
        labels = [f"{name} (input)" if name in measures else name for name in names]
        self.solutions = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="solution"), [*labels, *measures])
        self.reasons = found.weaknesses(names, instrumented)
        self.weak = bool(self.reasons)
        self._routes = tuple(routes(state))
        tests = {name: list(vars(found.tests[name]).values()) for name in remedies.LABELS if name in found.tests}
        self.tests = pd.DataFrame(list(tests.values()), list(tests), _TEST, dtype=float)
        self._test_rows = tuple([f"{remedies.LABELS[name]}:", _in_words(found.tests[name])] for name in tests)
        proxy = state.counts.sources.get("proxy", "").replace("array", "proxy")
        failures = remedies.failures(found, correction, proxy, state.settings.benchmark is not None)
        self._findings = tuple(failure.finding for failure in failures)
        advice = [f"{self._weakness} {remedies.for_weakness(found, correction)}"] if self.weak else []
        self._advice = (*advice, *(failure.warning for failure in failures), *doubtful_controls(state))

    @property
    def _weakness(self) -> str:
        return f"Weakly identified: {'; '.join(self.reasons)}. Do not rely on these elasticities."

    @property
    def rejections(self) -> list[str]:
        """What the tests reject at the 0.1% level, in a few words each."""
        return list(self._findings)

    @property
    def _verdict(self) -> str:
        findings = self._findings[:1] or ["the moments are rejected"] * self._found.rejected
        test = self._found.overidentification
        if not findings and test is not None and test.pvalue < _DOUBTFUL:
            findings = ["the moments are in doubt"]
        return ", and ".join([*["weak"] * self.weak, *findings]) or "no sign of weakness"

    def _tables(self) -> list[Table]:
        test = self._found.overidentification
        rows = [
            [
                "Pairs of periods:",
                f"{self.pairs}, of {self.firms} firms, {'one wave' if self._period == 'wave' else self._period} apart",
            ],
            ["Rows without a logarithm:", str(self.unloggable)],
            ["Persistence:", f"{self.persistence:.3f}"],
            *([f"Instrument F, {name}:", f"{min(value, 1e6):.1f}"] for name, value in self.strength.items()),
            ["Overidentification:", "not testable" if test is None else _in_words(test)],
            *self._test_rows,
            ["Identification:", self._verdict],
        ]
        tables = [Table("Diagnostics of the correction", None, rows, "ll")]
        if len(self.solutions) > 1:
            values = np.round(self.solutions.to_numpy(), 3) + 0
            labels = [f"{k} (chosen)" if k == self.solution else f"{k}" for k in self.solutions.index]
            rows = [[label, *(f"{v:.3f}" for v in row)] for label, row in zip(labels, values, strict=True)]
            tables.append(Table("Solutions of the moments", ["", *self.solutions], rows, "l" + "r" * values.shape[1]))
        return tables

    def summary(self) -> EscapedSummary:
        """All of it, as a statsmodels Summary."""
        return render(self._tables(), [*self._advice, *self._routes])

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def headlines(found: Diagnostics) -> dict[str, Any]:
    """The figures by which fits are compared. What a fit has no test for is left out."""
    figures: dict[str, Any] = {"pairs": found.pairs, "firms": found.firms, "persistence": found.persistence}
    if len(found.strength):
        figures["least F"] = float(found.strength.min())
    if found.overidentification is not None:
        figures["p, overidentification"] = float(found.overidentification.pvalue)
    figures |= {f"p, {name}": float(pvalue) for name, pvalue in found.tests.pvalue.items()}
    return figures | {"weak": found.weak, "rejected": bool(found.rejections)}
