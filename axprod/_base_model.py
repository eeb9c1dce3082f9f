"""What all models do: read the rows, and run an estimator on them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ._arrays import Array, is_skewed
from ._economics.violations import violations
from ._errors import DataWarning, warn
from ._estimation.augmenting import estimate_rates
from ._estimation.drivers import estimate
from ._estimation.estimate import Estimate
from ._estimation.sample import Correction, Frontier, Sample, Settings, loggable
from ._frames.arguments import flag, whole
from ._frames.augmenting import augmented_inputs, with_clock, with_neutral_trend
from ._frames.corrections import (
    check_columns,
    check_pairs,
    correction_of,
    correction_sources,
    overridden_loss,
    with_proxy_as_input,
    without_free_inputs,
)
from ._frames.costs import share_sources, with_prices
from ._frames.dependence import controls_that_hold_inputs, endogenous_instruments
from ._frames.exits import check_exits, exits_of_column, exits_of_panel
from ._frames.formula import Terms
from ._frames.frontiers import asked_of, coded_determinants, frontier_of, with_determinants
from ._frames.lags import Lagger
from ._frames.observations import Scales, collect
from ._frames.options import check_several_outputs
from ._frames.sources import Sources
from ._frames.suspicions import suspicions
from ._loading import results_of
from ._progress import reporting, stage
from ._results.averages import average_estimates
from ._results.caveats import of_the_data, of_the_fit
from ._results.rows import Source
from ._results.state import State

_KEPT = "isoquants", "homothetic", "returns", "loss", "variance", "frontier", "quantile", "augmenting"


def callers_names(eval_env: Any) -> Any:
    """The names known where the function that calls this one was called, outside `other_keywords`."""
    if not isinstance(eval_env, patsy.EvalEnvironment):
        whole("eval_env", eval_env, 0, 100)
    return patsy.EvalEnvironment.capture(eval_env, reference=3).namespace


class BaseModel:
    # Models pickled before there were corrections lack it.
    _correction: Correction | None = None
    _frontier: Frontier | None = None
    _augmenting: tuple[int, ...] = ()
    _source: Source | None = None
    _doubts: tuple[str, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds only the columns that the model uses."""
        return {name: value for name, value in vars(self).items() if name != "_source"}

    def _prepare(
        self, frame: pd.DataFrame, read: Callable[[Lagger], Terms], options: dict[str, Any], caller: Any
    ) -> None:
        sources = Sources(frame, options, caller)
        lagger = sources.lagger
        values = sources.values
        extras = {name: sources.in_subset(found) for name, found in sources.given.items()}
        panel = {role: [values(role, item) for item in items] for role, items in correction_sources(options).items()}
        terms = read(lagger)
        shares = {}
        if terms.sides is not None and terms.sides.cost:
            terms = with_prices(terms, options["prices"], lagger, partial(values, "prices"))
            shares = {
                name: values("shares", item) for name, item in share_sources(options["cost_shares"], terms).items()
            }
        elif terms.sides is not None:
            check_several_outputs(options)
        self._augmenting = augmented_inputs(options, terms)
        if self._augmenting:
            terms = with_neutral_trend(terms, extras["time"], options["period"])
        terms = with_determinants(terms, options["determinants"], lagger, partial(values, "determinants"))
        correction = correction_of(options, [item.expression.name for item in terms.inputs], panel)
        if correction is not None and correction.exit:
            if isinstance(options["exit"], bool | np.bool_):
                exits = exits_of_panel(sources.given["groups"], sources.given["time"], options["period"])
                panel["exits"] = [sources.in_subset(exits)]
            else:
                panel["exits"] = [exits_of_column(values("exit", options["exit"]))]
        period = options["period"] if lagger.timeline is None else lagger.timeline.words
        columns = None if correction is None else panel
        found = collect(
            terms, sources.chosen.index, extras, options["missing"], columns, period, asked_of(options), shares
        )
        self._formula, self._data, self._counts, kept, caveats = found
        if self._augmenting:
            self._formula, self._data, words = with_clock(self._formula, self._data, period)
            self._counts = replace(self._counts, period=words)
        determinants: tuple[str, ...] = ()
        if terms.determinants:
            determinants, matrix = coded_determinants(terms, kept, self._data.weights, self._data.index)
            self._data = replace(self._data, determinants=matrix)
        self._frontier = frontier_of(options, determinants, self._data.groups, self._data.weights)
        self._scope = terms.scope
        self._source = Source(lagger.frame.copy(deep=False), sources.positions[kept])
        self._options = {name: options[name] for name in _KEPT}
        if correction is not None:
            correction, recipe = with_proxy_as_input(
                self._data, correction, self.exog_names, options.get("method", "auto")
            )
            check_columns(self._data, correction, self.exog_names)
            caveats += recipe + without_free_inputs(options) + overridden_loss(options)
            names = [str(values.name or "array") for values in panel.get("instruments", [])]
            caveats += endogenous_instruments(self._data, correction, names)
        self._correction = correction
        if self._formula.controls.blocks:
            caveats += controls_that_hold_inputs(self._formula, self._data)
        if lagger.timeline is not None and not any("lost to their spacing" in caveat for caveat in caveats):
            caveats += filter(None, [lagger.timeline.spacing_warning()])
        used = lagger.chosen if kept.all() else lagger.chosen[kept]
        self._doubts = (*terms.doubts, *caveats, *suspicions(self._formula, self._data, used, self._counts.sources))
        for doubt in self._doubts:
            warn(doubt, DataWarning)
        if correction is not None:
            sample = self._scales.sample(self._data, None)
            check_pairs(sample, correction, self._counts.period)
            if correction.exit:
                check_exits(self._data, loggable(sample))

    @property
    def _scales(self) -> Scales:
        return Scales.of(self._data, self._formula.controls.reference)

    def _with_rates(self, settings: Settings) -> Estimate:
        def sample_at(rates: Array) -> Sample:
            return Scales.of(self._data, self._formula.controls.reference, rates).sample(self._data, None, rates)

        return estimate_rates(sample_at, partial(estimate, settings=settings), len(self.exog_names))

    def _fit(self, scales: Scales, settings: Settings, progress: bool) -> Any:
        with reporting(flag("progress", progress)):
            return self._estimate(scales, settings)

    def _estimate(self, scales: Scales, settings: Settings) -> Any:
        sides = self._formula.sides
        sample = scales.sample(self._data, sides)
        settings = replace(settings, frontier=self._frontier, quantile=self._options.get("quantile"), sides=sides)
        settings = replace(settings, augmenting=self._augmenting)
        one_pass = settings.method == "basic" or (settings.method == "iterative" and settings.homothetic)
        if one_pass and self._options["variance"] is None and is_skewed(sample.x):
            # Under the paper's constant variance, the few largest firms would decide everything. Algorithm 2B does
            # without weights: its gap program ties the rays to every level, and they would keep that gap open.
            settings = replace(settings, variance=None)
        doubts = list(of_the_data(sample, settings, self._formula))
        for doubt in doubts:
            doubt.warn()
        if self._augmenting:
            found = self._with_rates(settings)
            scales = Scales.of(self._data, scales.reference, found.technology.rates)
            sample = scales.sample(self._data, sides, found.technology.rates)
        else:
            found = estimate(sample, settings)
        outcome = found.technology, found.history, found.tuning, found.converged
        state = State(self._formula, self._scope, scales, self._counts, settings, *outcome, [], self._data)
        state.sample = sample
        state.estimate = found
        state.source = self._source
        if settings.benchmark is not None:
            state.tuning["violations"] = violations(found.technology.surface, sample.x)
        if settings.quantile is not None:
            state.tuning["below"] = float(np.average(self._data.y <= state.fitted, weights=sample.weights))
        stage("checking the fit")
        if found.diagnose is not None:
            state.diagnosis = replace(found.diagnose(), errors=average_estimates(state)["se"].to_numpy()[:-1])
        for doubt in (later := list(of_the_fit(state))):
            doubt.warn()
        state.notes = [*self._doubts, *(doubt.note for doubt in doubts + later)]
        result = results_of(state)
        result.model = self
        return result

    @property
    def formula(self) -> str:
        """The formula as text."""
        return self._formula.text

    @property
    def endog_names(self) -> str:
        """The name of the output."""
        return self._formula.output.name

    @property
    def exog_names(self) -> list[str]:
        """The names of the inputs, or of a cost's outputs and prices."""
        return self._formula.exog_names

    @property
    def endog(self) -> np.ndarray:
        """A copy of the output of the rows used. Several outputs have a column each."""
        outputs = self._data.x[:, len(self.exog_names) :]
        return (outputs if outputs.size else self._data.y).copy()

    @property
    def exog(self) -> np.ndarray:
        """A copy of the inputs of the rows used."""
        return self._data.x[:, : len(self.exog_names)].copy()
