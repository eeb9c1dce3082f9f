"""What all models do: read the rows, and run an estimator on them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ._arrays import Array
from ._errors import Caveat, InputError
from ._estimation.sample import Correction, Frontier, Settings, loggable
from ._frames.arguments import flag, whole
from ._frames.augmenting import augmented_inputs, with_clock, with_neutral_trend
from ._frames.corrections import check_columns, check_pairs, correction_of, correction_sources, with_proxy_as_input
from ._frames.costs import share_sources, with_prices
from ._frames.dependence import controls_that_hold_inputs, endogenous_instruments
from ._frames.exits import check_exits, exits_of_column, exits_of_panel
from ._frames.formula import Terms
from ._frames.frontiers import asked_of, coded_determinants, frontier_of, with_determinants
from ._frames.lags import Lagger
from ._frames.observations import PanelColumns, Scales, collect
from ._frames.options import check_several_outputs
from ._frames.period_effects import with_period_effects
from ._frames.screening import caveat_of, find_gross_errors, too_many
from ._frames.sources import Sources
from ._frames.suspicions import suspicions
from ._loading import results_of
from ._progress import reporting
from ._results.fitting import fitted_state
from ._results.rows import Source

_KEPT = "isoquants", "homothetic", "returns", "loss", "variance", "frontier", "quantile", "augmenting", "permanent"


def callers_names(eval_env: Any) -> Any:
    """The names known where the function that calls this one was called, outside `other_keywords`."""
    if not isinstance(eval_env, patsy.EvalEnvironment):
        whole("eval_env", eval_env, 0, 100)
    return patsy.EvalEnvironment.capture(eval_env, reference=3).namespace


def _refuse(suspicions: Iterator[str]) -> None:
    if found := list(suspicions):
        raise InputError(f"{' '.join(found)} If the input is right as it is, pass validate=False.")


class BaseModel:
    _source: Source | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds only the columns that the model uses."""
        return {name: value for name, value in vars(self).items() if name != "_source"}

    def _prepare(
        self, frame: pd.DataFrame, read: Callable[[Lagger], Terms], options: dict[str, Any], caller: Any
    ) -> None:
        sources = Sources(frame, options, caller)
        lagger = sources.lagger
        terms, shares = self._terms(read(lagger), sources, options)
        correction, panel = _correction(terms, sources, options)
        extras = {name: sources.in_subset(found) for name, found in sources.given.items()}
        period = options["period"] if lagger.timeline is None else lagger.timeline.words
        index = sources.chosen.index
        rows = partial(collect, terms, index, extras, options["missing"], panel, period, asked_of(options), shares)
        self._formula, self._data, self._counts, kept, said = rows()
        if correction is not None:
            method = options.get("method", "auto")
            correction, recipe = with_proxy_as_input(self._data, correction, self.exog_names, method)
            check_columns(self._data, correction, self.exog_names)
        self._correction: Correction | None = correction
        if options["validate"]:
            _refuse(chain(terms.doubts, self._suspicions(lagger.chosen if kept.all() else lagger.chosen[kept], panel)))

        self._scales = Scales.of(self._data, self._formula.controls.reference)
        positions, caveats = self._screened(options)
        if len(positions):
            set_aside = self._data.set_aside
            aside = np.isin(np.arange(len(kept)), np.flatnonzero(kept)[positions])
            self._formula, self._data, self._counts, kept, said = rows(aside)
            self._data = replace(self._data, set_aside=set_aside)
            self._scales = Scales.of(self._data, self._formula.controls.reference)
        count = len(positions) if _sets_aside(options) else None
        self._counts = replace(self._counts, set_aside=count, validated=bool(options["validate"]))

        self._complete(terms, kept, period, options)
        self._scope = terms.scope
        self._source = Source(lagger.frame.copy(deep=False), sources.positions[kept])
        self._options = {name: options[name] for name in _KEPT}
        said += [] if correction is None else recipe
        if lagger.timeline is not None and not any("lost to their spacing" in caveat for caveat in said):
            said += filter(None, [lagger.timeline.spacing_warning()])
        self._caveats = (*caveats, *map(Caveat, said))
        for caveat in self._caveats:
            caveat.warn()
        if correction is not None:
            sample = self._scales.sample(self._data, None)
            check_pairs(sample, correction, self._counts.period)
            if correction.exit:
                check_exits(self._data, loggable(sample))

    def _terms(self, terms: Terms, sources: Sources, options: dict[str, Any]) -> tuple[Terms, dict[str, pd.Series]]:
        """The formula's terms with those that the options add, and the columns of any cost shares."""
        lagger = sources.lagger
        shares = {}
        if terms.sides is not None and terms.sides.cost:
            read_price = partial(sources.values, "prices")
            terms = with_prices(terms, options["prices"], options["homogeneous"], lagger, read_price)
            given = share_sources(options["cost_shares"], terms)
            shares = {name: sources.values("shares", item) for name, item in given.items()}
        elif terms.sides is not None:
            check_several_outputs(options)
        self._augmenting = augmented_inputs(options, terms)
        if self._augmenting:
            terms = with_neutral_trend(terms, sources.in_subset(sources.given["time"]), options["period"])
        return with_determinants(
            terms, options["determinants"], lagger, partial(sources.values, "determinants")
        ), shares

    def _suspicions(self, used: pd.DataFrame, panel: PanelColumns | None) -> Iterator[str]:
        yield from suspicions(self._formula, self._data, used, self._counts.sources)
        if self._formula.controls.blocks:
            yield from controls_that_hold_inputs(self._formula, self._data)
        if self._correction is not None and panel is not None:
            names = [str(values.name or "array") for values in panel.get("instruments", [])]
            yield from endogenous_instruments(self._data, self._correction, names)

    def _screened(self, options: dict[str, Any]) -> tuple[Array, list[Caveat]]:
        """The positions of the gross errors to set aside, and what is said of them.

        Some models keep them, and only name them.
        """
        none: tuple[Array, list[Caveat]] = np.zeros(0, int), []
        if not _sets_aside(options) and not _names_only(options):
            return none
        positions, found = find_gross_errors(self._formula, self._data, self._scales, bool(options["frontier"]))
        if not len(positions):
            return none
        name = self.endog_names + " or a share" * (self._data.shares is not None)
        caveat = caveat_of(found, name, "log" if options["frontier"] else "squares", _sets_aside(options))
        if not _sets_aside(options):
            return none[0], [caveat]
        if options["validate"]:
            _refuse(too_many(found, self._counts.rows, name))
        self._data = replace(self._data, set_aside=found)
        return positions, [caveat]

    def _complete(self, terms: Terms, kept: Array, period: str | None, options: dict[str, Any]) -> None:
        """Add what depends on the final rows: a trend, period effects, and the determinants of inefficiency."""
        data = self._data
        controls = self._formula.controls
        if self._augmenting:
            self._formula, data, words = with_clock(self._formula, data, period)
            self._counts = replace(self._counts, period=words)
        if data.calendar is not None and "method" not in options and not any(item.timed for item in controls.factors):
            assert data.time is not None
            controls, levels, periods = with_period_effects(controls, data.time, data.calendar)
            self._formula = replace(self._formula, controls=controls)
            data = replace(data, levels=_beside(data.levels, levels), absorbed=_beside(data.absorbed, periods))
        determinants: tuple[str, ...] = ()
        if terms.determinants:
            determinants, matrix = coded_determinants(terms, kept, data.weights, data.index)
            data = replace(data, determinants=matrix)
        self._frontier: Frontier | None = frontier_of(options, determinants, data.groups, data.weights)
        self._data = data

    def _fit(self, settings: Settings, progress: bool) -> Any:
        options = self._options
        settings = replace(
            settings,
            frontier=self._frontier,
            quantile=options["quantile"],
            sides=self._formula.sides,
            augmenting=self._augmenting,
        )
        left_open = {name for name in ("variance", "permanent") if options[name] is None}
        with reporting(flag("progress", progress)):
            state = fitted_state(
                self._formula, self._scope, self._scales, self._data, self._counts, settings, left_open
            )
        state.notes[:0] = [caveat.note for caveat in self._caveats]
        state.source = self._source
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


def _sets_aside(options: dict[str, Any]) -> bool:
    """A quantile needs no protection from gross errors, and a benchmark must give what other programs give."""
    return options["loss"] is None and options["quantile"] is None and "method" not in options


def _names_only(options: dict[str, Any]) -> bool:
    """Least squares in logs and the benchmarks keep gross errors, which the user may not know of."""
    return options["quantile"] is None and (
        "method" in options or (options["loss"] == "log" and not options["frontier"])
    )


def _beside(columns: Array | None, column: Array) -> Array:
    return column[:, None] if columns is None else np.column_stack([columns, column])


def _correction(
    terms: Terms, sources: Sources, options: dict[str, Any]
) -> tuple[Correction | None, PanelColumns | None]:
    """The correction that the options ask for, and its columns."""
    given = correction_sources(options)
    panel = {role: [sources.values(role, item) for item in items] for role, items in given.items()}
    correction = correction_of(options, [item.expression.name for item in terms.inputs], panel)
    if correction is None:
        return None, None
    if correction.exit and isinstance(options["exit"], bool | np.bool_):
        exits = exits_of_panel(sources.given["groups"], sources.given["time"], options["period"])
        panel["exits"] = [sources.in_subset(exits)]
    elif correction.exit:
        panel["exits"] = [exits_of_column(sources.values("exit", options["exit"]))]
    return correction, panel
