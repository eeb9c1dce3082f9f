"""What only an axiomatic fit is asked: its audit and history, shape tests, and the decomposition of productivity."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._economics.productivity import intensity_groups, mean_cobb_douglas
from .._estimation.drivers import estimate
from .._frames.arguments import choice, entropy, jobs, whole
from .._frames.checks import check_loggable
from .._inference.draws import run_draws
from .._inference.shape_test import prepare_comparison, prepare_test
from .._surface.audit import audit
from .averages import sub_samples
from .inference import check_units
from .points import as_table, pair_of, points_at
from .productivity import ratio
from .result import Result
from .shape_test import HYPOTHESES, SAME, ShapeTestResults


def history(self: Result) -> pd.DataFrame:
    """A row per iteration: the mean squared `error`, the largest relative `gap`, and the tuning.

    With ``loss="log"`` the error is in logs.
    """
    table = pd.DataFrame(self._state.history).dropna(axis=1, how="all")
    table.index = pd.RangeIndex(1, len(table) + 1, name="iteration")
    unit = 1.0 if self._state.settings.loss == "log" else self._state.scales.output
    return table.assign(error=table["error"] * unit**2)


def check_axioms(self: Result) -> pd.Series:
    """The worst relative violation of each axiom found at a few thousand points in and around the data.

    Returns
    -------
    Series
        `monotone` and `convex_isoquants` are below 1e-7 and `s_shape` below 1e-3 for every fit
        except those with ``interpolation="nearest"`` or ``"idw"``.
        With ``returns="any"`` the S-shape is not imposed.

    Examples
    --------
    >>> bool(result.check_axioms().max() < 1e-3)
    True
    """
    state = self._state
    return pd.Series(audit(state.technology.surface, state.support.scatter), name="violation")


def test_shape(self: Result, null: str, reps: int = 199, seed: Any = None, n_jobs: int = 1) -> ShapeTestResults:
    """Test a restriction on shape against a smooth fit that is free of all of them.

    The test is about the data, with their controls, groups, weights, loss and correction. It does not depend on the
    method, the isoquants or the returns of this fit.

    Parameters
    ----------
    null : {"monotone", "s_shape", "convex_isoquants", "axioms", "homothetic", "crs"}
        "axioms" is the first three jointly, and "crs" is constant returns to scale.
    reps : int
        The number of draws. The least possible p-value is 1 / (reps + 1).
    seed : int or Generator, optional
        As for `bootstrap`.
    n_jobs : int
        As for `bootstrap`.

    Returns
    -------
    ShapeTestResults

    Examples
    --------
    >>> result.test_shape("crs", reps=99, seed=1).pvalue
    0.01
    """
    null = choice("null", null, list(HYPOTHESES))
    state = self._state
    reps = whole("reps", reps, 2, _limits.DRAWS)
    seed = entropy(seed)
    n_jobs = jobs(n_jobs)
    if null in ("convex_isoquants", "homothetic"):
        pair_of(state, None)
    check_units(state)
    statistic, draw = prepare_test(state.sample, state.settings, null, state.other_estimate)
    draws = run_draws(draw, reps, seed, n_jobs, "Shape test")
    self._tests[null] = ShapeTestResults(null, statistic, draws, reps, seed)
    return self._tests[null]


def test_same_technology(self: Result, by: Any, reps: int = 199, seed: Any = None, n_jobs: int = 1) -> ShapeTestResults:
    """Test whether sub-samples, such as periods or sectors, share a technology.

    They may differ in productivity. Under the alternative each has smooth elasticities of its own, within any
    restriction that this fit imposes by `homothetic`, `isoquants` or constant `returns`.

    Parameters
    ----------
    by : str, Series or array
        The sub-sample of each row: a column of the data, or values. There may be up to 20.
    reps, seed, n_jobs : optional
        As for `test_shape`.

    Returns
    -------
    ShapeTestResults

    Examples
    --------
    >>> result.test_same_technology(firms.firm % 2, reps=99, seed=1).pvalue > 0.05
    True
    """
    reps = whole("reps", reps, 2, _limits.DRAWS)
    seed = entropy(seed)
    n_jobs = jobs(n_jobs)
    state = self._state
    check_units(state)
    parts = sub_samples(state, by)
    statistic, draw = prepare_comparison(state.estimate.smooth(), state.settings, parts)
    self._tests[SAME] = ShapeTestResults(SAME, statistic, run_draws(draw, reps, seed, n_jobs, "Test"), reps, seed)
    return self._tests[SAME]


def decompose(self: Result, groups: int | None = None, inputs: Any = None) -> pd.DataFrame:
    """Split productivity against a constant-returns Cobb-Douglas into scale, input mix and the rest.

    `scale` is the homothetic fit over the Cobb-Douglas, `input_mix` this fit over the homothetic one,
    and `unexplained` observed output over this fit. `total` is their product. The Cobb-Douglas is
    least squares in logs, with the same weights and controls, brought to the level of mean output. For a corrected
    fit it is corrected too.

    Parameters
    ----------
    groups : int, optional
        The number of K-means groups of similar firms; chosen by BIC if omitted.
    inputs : pair of str, optional
        Labour and capital: groups are numbered from 1 by rising second over first. The default is
        the first two inputs.

    Returns
    -------
    DataFrame
        `total`, `scale`, `input_mix`, `unexplained` and `group` for each row. Rows that a logarithm
        cannot take stay out of the Cobb-Douglas regression, and are counted in a warning.

    Examples
    --------
    >>> parts = result.decompose(groups=3)
    >>> bool(np.allclose(parts.scale * parts.input_mix * parts.unexplained, parts.total))
    True
    """
    state = self._state
    points = points_at(self._state, None)
    sample = state.sample
    fitted = state.fitted / state.scales.output
    pair = pair_of(state, inputs, alone=True)
    count = None if groups is None else whole("groups", groups, 1, _limits.GRID)
    check_loggable(sample.x, sample.y, sample.controls.shape[1])
    if state.settings.correction is None:
        benchmark = mean_cobb_douglas(sample, constant_returns=True)
    else:
        plainest = replace(state.settings, isoquants="power", homothetic=True, returns="constant")
        benchmark = estimate(sample, plainest).technology.mean(sample)
    ratios = [(sample.y, benchmark), (state.homothetic, benchmark), (fitted, state.homothetic), (sample.y, fitted)]
    values = np.column_stack([ratio(*parts) for parts in ratios])
    columns = ["total", "scale", "input_mix", "unexplained"]
    table = as_table(points, values, columns, "an input or a fitted output is zero")
    return table.assign(group=intensity_groups(sample, count, pair))
