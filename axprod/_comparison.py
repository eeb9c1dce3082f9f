"""Several fits side by side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ._economics.coefficients import rates_table
from ._economics.margins import average_estimates
from ._economics.validation import held_out_errors
from ._errors import InputError
from ._fit.state import State
from ._io.tables import Table, decimals, render
from ._options import choice, flag, whole
from ._plots.comparison import plot_levels, plot_overlay
from ._results.base import Results
from ._results.describe import allowances, inefficiency, method
from ._results.diagnostics import LABELS, Diagnostics, headlines
from ._surface.audit import share_broken
from ._surface.kinds import PRODUCTION

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_BROKEN = "Rows that break an axiom"
_BOUNDS = "Bounds on returns to scale"
# With their decimals.
_STATISTICS = {"R-squared, in logs": 3, "Degrees of freedom": 1, "Log-likelihood": 1, "AIC": 1, "BIC": 1}
_HELD_OUT = "RMSE in logs, held-out firms"
_STATISTICS |= {_HELD_OUT: 4}
_FIGURES = {"least F": "Instrument F, least", "p, overidentification": "Overidentification, p"}
_NO_INEFFICIENCY = "No inefficiency, p"
_FIGURES |= {"p, inefficiency": _NO_INEFFICIENCY}
_FIGURES |= {f"p, {name}": f"{label}, p" for name, label in LABELS.items()}


def _method(state: State) -> str:
    settings = state.settings
    return method(state) if settings.benchmark else "Axiomatic" + f", {settings.method}" * (settings.method != "auto")


def _broken(state: State) -> float:
    settings = state.settings
    if settings.benchmark is not None:
        return float(state.tuning["violations"]["any"])
    if settings.returns != "any" and settings.interpolation == "radial":
        return 0.0
    if state.observations is None or state.kind != PRODUCTION:
        return np.nan
    return share_broken(state.technology.surface, state.sample.x, state.support.index)


def _facts(result: Results) -> dict[str, Any]:
    state = result._state
    settings = state.settings
    controls = state.formula.controls
    correction = state.settings.correction
    facts: dict[str, Any] = {state.kind.explained.capitalize(): result.endog_names, "Method": _method(state)}
    if "cost shares" in state.counts.sources:
        facts["Shares"] = state.counts.sources["cost shares"]
    if settings.benchmark is None and state.traits.regression and settings.loss != "squares":
        facts["Loss"] = settings.loss
    if settings.frontier is not None:
        facts["Inefficiency"] = inefficiency(settings.frontier)
    if settings.quantile is not None:
        facts |= {"Quantile": f"{settings.quantile:g}", "Rows below": state.tuning["below"]}
    if state.inefficiency is not None:
        facts[_NO_INEFFICIENCY] = state.inefficiency.evidence.pvalue
    if settings.returns != "s_shaped":
        facts["Returns imposed"] = settings.returns
    if state.kind == PRODUCTION:
        facts["Correction"] = settings.corrected_by or "none"
    if state.bounds is not None:
        sums = state.bounds.identified().sum(axis=1)
        facts[_BOUNDS] = "contradicted" if state.bounds.contradicted else f"{sums.min():.2f} to {sums.max():.2f}"
    if "proxy" in state.counts.sources:
        facts["Proxy"] = state.counts.sources["proxy"]
    if allowed := allowances(state):
        facts["Allows for"] = allowed
    if "weights" in state.counts.sources:
        facts["Weights"] = state.counts.sources["weights"]
    if controls.factors:
        facts["Controls"] = ", ".join(factor.expression.name for factor in controls.factors)
    facts["Observations"] = result.nobs
    if state.counts.groups is not None:
        facts["Firms"] = state.counts.groups
    if correction is not None:
        found = Diagnostics(state)
        facts |= {"Pairs of periods": found.pairs, "Weakly identified": "yes" if found.weak else "no"}
        facts |= {_FIGURES[name]: value for name, value in headlines(found).items() if name in _FIGURES}
    return facts | {_BROKEN: _broken(state)}


_ORDER = ["Output", "Cost", "Method", "Shares", "Loss", "Inefficiency", "Quantile", "Rows below", "Returns imposed"]
_ORDER += ["Correction", _BOUNDS, "Proxy", "Allows for", "Controls", "Weights"]
_ORDER += ["Observations", "Firms", "Pairs of periods", *_FIGURES.values(), "Weakly identified", *_STATISTICS, _BROKEN]


def _shown(label: str, value: Any) -> str:
    if isinstance(value, float) and np.isnan(value):
        return ""
    if label in _STATISTICS:
        return f"{value:,.{_STATISTICS[label]}f}"
    if label in _FIGURES.values():
        return f"{min(value, 1e6):.1f}" if label == _FIGURES["least F"] else f"{value:.3f}"
    if isinstance(value, float):
        return "under 0.1%" if 0 < value < 0.0005 else f"{value:.1%}"
    return f"{value:,}" if isinstance(value, int) else str(value)


class Comparison:
    """What `compare` returns: one table, with a column for each fit. Printing it shows the text.

    Examples
    --------
    >>> translog = axprod.parametric("va ~ L + K", firms, form="translog", groups="firm").fit()
    >>> table = axprod.compare({"Axiomatic": result, "Translog": translog})
    >>> table.to_frame().loc["Observations"].tolist()
    [4316, 4316]
    """

    def __init__(self, fits: dict[str, Results], params: bool, digits: int, held_out: Any = None) -> None:
        self._fits = fits
        self._digits = digits
        averages = {name: average_estimates(fit._state) for name, fit in fits.items()}
        order = [*dict.fromkeys(name for fit in fits.values() for name in fit._state.formula.names), "scale"]
        blocks = [pd.concat(averages, axis=1).loc[order].rename(lambda name: f"Elasticity of {name}")]
        if params:
            blocks.append(pd.concat({name: _coefficients(fit) for name, fit in fits.items()}, axis=1))
        blocks.append(pd.concat({name: _law(fit._state) for name, fit in fits.items()}, axis=1))
        blocks.append(pd.concat({name: _rates(fit._state) for name, fit in fits.items()}, axis=1))
        blocks.append(pd.concat({name: _frontier(fit) for name, fit in fits.items()}, axis=1))
        self._estimates = [block for block in blocks if len(block)]
        facts = pd.DataFrame({name: pd.Series(_facts(fit), dtype=object) for name, fit in fits.items()})
        facts = pd.concat([facts, _fit_statistics(fits, held_out).astype(object)])
        self._facts = facts.loc[[label for label in _ORDER if label in facts.index]]

    def to_frame(self) -> pd.DataFrame:
        """The table with its numbers unrounded. Each estimate is followed by a row "... (se)". Empty cells are NaN."""
        rows = [
            row.xs(part, level=1).rename(label + suffix)
            for block in self._estimates
            for label, row in block.iterrows()
            for part, suffix in (("estimate", ""), ("se", " (se)"))
        ]
        return pd.concat([pd.DataFrame(rows, dtype=object), self._facts])

    def _summary(self) -> Any:
        rows: list[list[str]] = []
        rules = []
        for block in self._estimates:
            for label, row in block.iterrows():
                cells = ["" if np.isnan(value) else decimals(value, self._digits) for value in row]
                rows += [[label, *cells[::2]], ["", *(cell and f"({cell})" for cell in cells[1::2])]]
            rules.append(len(rows))
        rows += [[label, *(_shown(label, value) for value in row)] for label, row in self._facts.iterrows()]
        states = {name: fit._state for name, fit in self._fits.items()}
        kinds = sorted({state.kind.name for state in states.values()})
        title = f"{' and '.join(kinds).capitalize()} functions"
        table = Table(title, ["", *self._fits], rows, "l" + "r" * len(self._fits), tuple(rules))
        plain = [name for name, state in states.items() if state.counts.groups is None]
        how = "robust" if len(plain) == len(states) else "clustered by firm"
        how += f", but only robust for {', '.join(plain)}" * (0 < len(plain) < len(states))
        notes = [f"Elasticities are averages over the rows. Standard errors, in parentheses, are {how}."]
        notes += ["Those of a cost function are of cost, but that of scale is the returns to scale."] * (
            "cost" in kinds
        )
        if _BOUNDS in self._facts.index:
            notes.append("Expenditures only bound the elasticities, so report the intervals of such a fit's bounds().")
        if "Log-likelihood" in self._facts.index:
            notes.append("The log-likelihood, AIC and BIC are all of output in levels, so that they can be compared.")
            if len({state.statistics.in_logs for state in states.values()}) > 1:
                notes[-1] += " But they also judge whether noise is normal in levels or in logs, which cv= does not."
        elif sum(state.statistics.llf is not None for state in states.values()) > 1:
            notes.append("These likelihoods are of different rows or equations, so they are not shown. See cv=.")
        return render([table, *self._further_tables()], notes + _crossings(self._fits) + self._notes())

    def _further_tables(self) -> list[Table]:
        return []

    def _notes(self) -> list[str]:
        cautions: dict[str, list[str]] = {}
        for name, fit in self._fits.items():
            for note in fit._state.notes:
                cautions.setdefault(note, []).append(name)
        return [f"Warning for {', '.join(names)}: {note}" for note, names in cautions.items()]

    def as_text(self) -> str:
        """For a terminal."""
        return self._summary().as_text()

    def as_html(self) -> str:
        """For a page."""
        return self._summary().as_html()

    def as_csv(self) -> str:
        """For a spreadsheet. An apostrophe keeps it from running a name, or reading "(0.012)" as negative."""
        return self._summary().as_csv()

    def as_latex(self, caption: str | None = None, label: str | None = None) -> str:
        """For a paper that loads booktabs. With a `caption` or a `label` it is a float. Both are plain text."""
        return self._summary().as_latex(caption, label)

    def plot(self, alpha: float | None = 0.05, fig: Any = None, kind: str = "elasticities") -> Figure:
        """The elasticities or the outputs of all fits against size.

        Parameters
        ----------
        alpha : float or None
            One less the confidence level of the bands; None for no bands.
        fig : Figure, optional
            An empty figure to draw in.
        kind : {"elasticities", "output", "average_product"}
            Elasticities are along each fit's typical input mix. The other two are along the first fit's, over its
            rows moved to that mix. They suit quantiles, or a frontier beside a mean.

        Returns
        -------
        Figure
        """
        if choice("kind", kind, ("elasticities", "output", "average_product")) == "elasticities":
            return plot_overlay(self._fits, alpha, fig)
        return plot_levels(self._fits, alpha, fig, kind == "average_product")

    __repr__ = as_text
    _repr_html_ = as_html


def _fit_statistics(fits: dict[str, Results], held_out: list[float] | None) -> pd.DataFrame:
    """On one scale. Likelihoods are shown only where they are all of the same output in the same rows."""
    states = [fit._state for fit in fits.values()]
    likely = [state for state in states if state.statistics.llf is not None and not _is_system(state)]
    alike = len({(state.formula.output.name, state.statistics.rows) for state in likely}) == 1
    table = pd.DataFrame(np.nan, list(_STATISTICS), list(fits))
    for name, state in zip(fits, states, strict=True):
        found = state.statistics
        values = [found.log_rsquared, found.df_model]
        if alike and found.llf is not None and not _is_system(state):
            in_levels = replace(found, llf=found.llf + found.jacobian)
            values += [in_levels.llf, in_levels.aic, in_levels.bic]
        table.loc[table.index[: len(values)], name] = np.array(values, float)
    table.loc[_HELD_OUT] = np.nan if held_out is None else held_out
    return table.dropna(how="all")


def _is_system(state: State) -> bool:
    return "cost shares" in state.counts.sources


def _law(state: State) -> pd.DataFrame:
    """The persistence and the effects of any drivers. A file of version 0.2.0 has no standard error for them."""
    found = state.diagnosis
    if found is None:
        return pd.DataFrame(columns=["estimate", "se"], dtype=float)
    law = found.law if len(found.law) else [[found.solutions[0].persistence, np.nan]]
    labels = ["Persistence", *(f"Effect of {name} on productivity" for name in state.traits.drivers)]
    return pd.DataFrame(law, labels, ["estimate", "se"])


def _rates(state: State) -> pd.DataFrame:
    if not state.settings.augmenting or state.covariance is None:
        return pd.DataFrame(columns=["estimate", "se"], dtype=float)
    table = rates_table(state, state.errors(0.05))[["estimate", "se"]]
    return table.rename(lambda name: f"Growth in the effectiveness of {name}")


def _frontier(result: Results) -> pd.DataFrame:
    """Its scales, and the effects of any determinants."""
    found = result._state.inefficiency
    frontier = result._state.settings.frontier
    if found is None or frontier is None:
        return pd.DataFrame(columns=["estimate", "se"], dtype=float)
    scales = result.inefficiency()[["estimate", "se"]]
    labels = {"noise": "Noise, sd", "scale": "Inefficiency, scale", "location": "Inefficiency, location"}
    names = [f"Effect of {name} on log inefficiency" for name in frontier.determinants]
    effects = pd.DataFrame(found.determinants[:, :2], names, scales.columns)
    return pd.concat([scales.rename(lambda name: labels.get(name, "Mean efficiency")), effects])


def _crossings(fits: dict[str, Results]) -> list[str]:
    """Each quantile is fitted by itself, so one may pass the next."""
    quantiles = [fit._state for fit in fits.values() if fit._state.settings.quantile and fit._state.observations]
    notes = []
    for lower, upper in pairwise(sorted(quantiles, key=lambda state: state.settings.quantile or 0)):
        same_rows = np.array_equal(lower.data.x, upper.data.x) and np.array_equal(lower.data.y, upper.data.y)
        if same_rows and lower.traits.target != upper.traits.target and (count := np.sum(lower.fitted > upper.fitted)):
            notes.append(f"The {lower.traits.target} lies above the {upper.traits.target} in {count:,} rows.")
    return notes


def _coefficients(result: Results) -> pd.DataFrame:
    """Those of the controls."""
    names = list(result._state.formula.controls.names)
    if names and result._state.covariance is not None:
        return result.conf_int("params").loc[names, ["estimate", "se"]]
    return result.params[names].to_frame("estimate").assign(se=np.nan)


def compare(
    results: Any, params: bool = False, digits: int = 3, cv: int | None = None, seed: Any = None, n_jobs: int = 1
) -> Comparison:
    """Fits side by side: average elasticities with standard errors, fit statistics, tests and broken axioms.

    Parameters
    ----------
    results : dict or list
        Results of `prodfun`, `costfun` or `parametric`, by the heading of their column. A list is numbered.
    params : bool
        Whether to add the coefficients of the controls.
    digits : int
        Decimals of the estimates.
    cv : int, optional
        The number of folds for a row of held-out errors, as from `ProductionResults.cross_validate`. Every fit is
        made again on the same folds of the rows that all of them use.
    seed, n_jobs : optional
        As for `ProductionResults.cross_validate`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> "Elasticity of scale" in axprod.compare([result, corrected]).as_latex(caption="Main results", label="tab:main")
    True
    """
    if isinstance(results, Results | list | tuple):
        listed = results if isinstance(results, list | tuple) else [results]
        results = {f"({number})": fit for number, fit in enumerate(listed, 1)}
    if not isinstance(results, Mapping) or not results:
        raise InputError("compare needs a dict or a list of fits, as in compare({'Plain': plain, 'Corrected': fixed}).")
    fits = {", ".join(map(str, name)) if isinstance(name, tuple) else str(name): fit for name, fit in results.items()}
    if len(fits) < len(results):
        raise InputError("Two fits have headings that read the same. Rename one.")
    for name, fit in fits.items():
        if not isinstance(fit, Results):
            raise InputError(f"{name} is a {type(fit).__name__}, not a fitted result of axprod. Is .fit() missing?")
    params, digits = flag("params", params), whole("digits", digits, 0, 12)
    held_out = None if cv is None else held_out_errors([fit._state for fit in fits.values()], cv, seed, n_jobs)
    return Comparison(fits, params, digits, held_out)
