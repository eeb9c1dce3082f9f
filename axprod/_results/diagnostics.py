"""The diagnostics of a correction as users read them, with the choices that it made and the options that may help."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._economics.confidence_set import confidence_set
from .._errors import holding_warnings
from .._estimation.gmm.controls import SURPRISE
from .._estimation.gmm.diagnostics import NEAR_UNIT_ROOT, REJECTED, Diagnosis, Overidentification
from .._estimation.settings import Correction
from .._fit.intervals import diagnosis_of
from .._fit.state import State
from .._io.tables import Table, render
from .._plots.confidence_set import plot_confidence_set

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._io.rendering import EscapedSummary


# A control is borderline if its unforeseen share is within this factor of the threshold.
_NEAR = 3.0
# A smaller correlation with productivity than this biases an effect little.
_SELECTED = 0.05

# Each test by its name in `Diagnostics.tests`, with its label in the summary.
LABELS = {
    "innovation": "Serial correlation, innovation",
    "noise": "Serial correlation, noise",
    "proxy": "Proxy reveals productivity",
    "trend": "Trend in shares",
    "levels": "Difference in Hansen, levels",
    "instruments": "Difference in Hansen, instruments",
}
# In a large panel any correlation is significant. A smaller one than this moves no estimate much.
_NOTABLE = 0.05
# Below this p-value the summary gives no clean bill, though it takes a smaller one to draw a warning.
_DOUBTFUL = 0.01
_TEST = ["statistic", "df", "pvalue", "correlation"]


def _terms(state: State, columns: Array) -> str:
    """The controls that have any of these columns."""
    controls = state.formula.controls
    return ", ".join(dict.fromkeys(controls.term_name(controls.blocks[k]) for k in controls.owners[columns]))


def routes(state: State) -> list[str]:
    found = state.diagnosis
    assert found is not None
    lines = []
    if state.settings.solution is not None:
        lines.append(f"Solution {found.chosen + 1} of {len(found.solutions)} is followed, as solution= asked.")
    if found.linear_only:
        lines.append(
            "The moments were rejected, so the fit was made again with linear instruments only. The shares alone set "
            "its curvature. The test shown is that of all the instruments."
        )
    changing = found.unforeseen > SURPRISE
    if changing.any():
        lines.append(
            f"Effects from unforeseen changes within firms, taken as predetermined: {_terms(state, changing)}."
        )
    if not changing.all():
        lines.append(f"Effects from levels, taken as unrelated to productivity: {_terms(state, ~changing)}.")
    return lines


def doubtful_controls(state: State) -> list[str]:
    return _borderline(state) + _selected(state)


def _selected(state: State) -> list[str]:
    assert state.diagnosis is not None
    selected = np.abs(state.diagnosis.selection) > _SELECTED
    if not selected.any():
        return []
    return [
        f"Last period's productivity foretells changes in {_terms(state, selected)} (correlation "
        f"{state.diagnosis.selection[selected][0]:.2f}). If firms also choose it knowing this period's, its effect is "
        "selection. To let it move productivity instead, take it out of the formula and pass it in drivers=."
    ]


def _borderline(state: State) -> list[str]:
    assert state.diagnosis is not None
    shares = state.diagnosis.unforeseen
    near = (shares > SURPRISE / _NEAR) & (shares < SURPRISE * _NEAR)
    if not near.any():
        return []
    return [
        f"The effect of {_terms(state, near)} is fragile: {shares[near][0]:.1%} of its variance is unforeseen. Above "
        f"{SURPRISE:.0%} an effect comes from changes within firms, and below from levels, which also credit it with "
        "persistent productivity. The elasticities hardly depend on this."
    ]


@dataclass(frozen=True)
class Failure:
    """What a test found, in a few words and as a warning."""

    finding: str
    warning: str


def _options(correction: Correction, parametric: bool) -> str:
    """What is left to try."""
    left = [] if correction.permanent else ["permanent=True"]
    if not correction.mismeasured and correction.kind != "shares":
        left.append("mismeasured= for inputs that are recorded with errors")
    if not left:
        return "Try another free=, or a narrower industry."
    return (
        f"Try {', or '.join(left)}{', in prodfun or with bb' if parametric and correction.kind != 'dynamic' else ''}."
    )


_OTHER_ROUTES = (
    "Constant returns can identify it, and expenditures= on inputs bounds it with no assumption on timing. "
    "axprod.sensitivity() sets these side by side."
)


def for_weakness(found: Diagnosis, correction: Correction) -> str:
    if found.solutions[found.chosen].persistence >= NEAR_UNIT_ROOT and not correction.permanent:
        return f"Permanent differences between firms can cause this: try permanent=True. {_OTHER_ROUTES}"
    return _OTHER_ROUTES


def failed_tests(found: Diagnosis, correction: Correction, proxy: str, parametric: bool) -> list[Failure]:
    def rejects(name: str) -> bool:
        test = found.tests.get(name)
        return test is not None and test.pvalue < REJECTED and abs(test.correlation or 1.0) > _NOTABLE

    options = _options(correction, parametric)
    listed = []
    if found.rejected:
        warning = (
            "The overidentification test rejects the moments (p < 0.001), so the timing of inputs, the law of "
            "motion or a common technology is in doubt."
        )
        # The next failure would give the same advice.
        listed.append(Failure("the moments are rejected", warning if rejects("innovation") else f"{warning} {options}"))
    if rejects("innovation"):
        warning = (
            f"The innovation is correlated with its past ({found.tests['innovation'].correlation:.2f}, p < 0.001), so "
            f"lagged inputs may not be valid instruments. {options}"
        )
        listed.append(Failure("the innovation is serially correlated", warning))
    if correction.kind == "shares" and (rejects("noise") or rejects("trend")):
        how = [
            words for name, words in {"noise": "differ persistently", "trend": "have a trend"}.items() if rejects(name)
        ]
        warning = (
            f"Given the inputs, firms' shares {' and '.join(how)} (p < 0.001), which noise would not. If markups are "
            "the cause, the elasticities are too low. Try dynamic=True, with a price among the instruments=."
        )
        listed.append(Failure("the shares are not elasticities", warning))
    if correction.kind == "proxy" and (rejects("proxy") or rejects("noise")):
        noise = found.tests.get("noise")
        correlated = f"has an autocorrelation of {noise.correlation:.2f}" if noise and rejects("noise") else ""
        remedy = "dynamic=True" if correction.proxy_is_input else f"mismeasured={proxy!r}{' in prodfun' * parametric}"
        warning = (
            "The proxy does not reveal productivity: what the first stage takes for noise "
            f"{correlated or 'is foreseeable'} (p < 0.001). Try {remedy}, which needs no first stage."
        )
        listed.append(Failure("the proxy does not reveal productivity", warning))
    if rejects("levels"):
        warning = (
            "The moments in levels are rejected (p < 0.001), so the growth of inputs seems related to firms' permanent "
            "effects, as it is among young firms. Leave those out with subset=, or try without permanent=True."
        )
        listed.append(Failure("the moments in levels are rejected", warning))
    if rejects("instruments"):
        warning = (
            "The further instruments are rejected, given the others (p < 0.001). Try without instruments=, or lags."
        )
        listed.append(Failure("the further instruments are rejected", warning))
    return listed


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
        self._state = state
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
        tests = {name: list(vars(found.tests[name]).values()) for name in LABELS if name in found.tests}
        self.tests = pd.DataFrame(list(tests.values()), list(tests), _TEST, dtype=float)
        self._test_rows = tuple([f"{LABELS[name]}:", _in_words(found.tests[name])] for name in tests)
        proxy = state.counts.sources.get("proxy", "").replace("array", "proxy")
        failures = failed_tests(found, correction, proxy, state.settings.benchmark is not None)
        self._findings = tuple(failure.finding for failure in failures)
        advice = [f"{self._weakness} {for_weakness(found, correction)}"] if self.weak else []
        self._advice = (*advice, *(failure.warning for failure in failures), *doubtful_controls(state))

    @property
    def _weakness(self) -> str:
        instead = " Report their intervals, which allow for this." * (self._found.profile is not None)
        return f"Weakly identified: {'; '.join(self.reasons)}. Do not rely on these elasticities.{instead}"

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds no rows."""
        state = self._state
        return vars(self) | {
            "_state": replace(state, observations=None, source=None).knowing(covariance=state.covariance)
        }

    def confidence_set(self, alpha: float = 0.05) -> pd.DataFrame:
        """The values of each average elasticity that the moments accept, however weak the instruments are.

        It is Stock and Wright's set, joined with the conventional interval. It keeps every root that the moments
        accept, even one that the fit passed over. The intervals of a weakly identified fit run from its least to its
        greatest value. For any other fit they are the conventional ones, which are narrower.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            The `lower` and `upper` end of each piece, under the input's name or `scale`. The search runs from 0 to 2,
            and a piece that reaches 2 is `open`.

        Examples
        --------
        >>> list(corrected.diagnostics.confidence_set())
        ['lower', 'upper', 'open']
        """
        return confidence_set(self._state, alpha)

    def plot(self, alpha: float = 0.05, fig: Any = None) -> Figure:
        """The pieces of `confidence_set`, with the p-value at each value and the conventional interval.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        fig : Figure, optional
            An empty figure to draw in.

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = corrected.diagnostics.plot()
        """
        return plot_confidence_set(self._state, alpha, fig)

    def _pieces(self, alpha: float) -> Iterator[list[str]]:
        """Rows of the summary, for the sets that its intervals do not show: those with a gap or an open end."""
        if self._state.accepted(alpha) is None or self._state.covariance is None:
            return
        with holding_warnings():
            sets = self.confidence_set(alpha)
        for name, own in sets.groupby(level=0, sort=False):
            if len(own) > 1 or own.open.any():
                spans = (
                    f"[{row.lower:.2f}, {'open)' if row.open else f'{row.upper:.2f}]'}" for row in own.itertuples()
                )
                yield [f"{100 * (1 - alpha):g}% set, {name}:", ", ".join(spans)]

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

    def _tables(self, alpha: float = 0.05) -> list[Table]:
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
            *self._pieces(alpha),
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
