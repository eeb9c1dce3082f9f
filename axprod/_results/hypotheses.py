"""Tests of shape, and of a common technology, as a result offers them."""

from __future__ import annotations

from typing import Any

from .. import _limits
from .._errors import InputError, UnavailableError
from .._inference.draws import run_draws
from .._inference.shape_test import prepare_comparison, prepare_test
from .._options import choice, entropy, jobs, whole
from .averages import sub_samples
from .intervals import check_units
from .points import pair_of
from .result import Result
from .shape_test import HYPOTHESES, SAME, ShapeTestResults
from .state import State


def _check_axiomatic(state: State) -> None:
    if not state.traits.axioms:
        raise UnavailableError("The tests rest on an axiomatic fit. Leave out form=.")


def test_shape(self: Result, null: str, reps: int = 199, seed: Any = None, n_jobs: int = 1) -> ShapeTestResults:
    """Test a restriction on shape against a smooth fit that is free of all of them.

    The test is about the data, with their controls, groups, weights, loss and correction. It does not depend on the
    method, the isoquants or the returns of this fit.

    Parameters
    ----------
    null : {"monotone", "s_shape", "convex_isoquants", "axioms", "ultra_passum", "homothetic", "crs"}
        "axioms" is the first three jointly. "ultra_passum" is the regular ultra passum law, that the elasticity of
        scale never rises along a ray. "crs" is constant returns to scale. Costs and several outputs have the last two.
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
    if state.sides is not None and null not in ("homothetic", "crs"):
        raise InputError(f"The test of {null!r} is for one output and its inputs. This fit has 'homothetic' and 'crs'.")
    if null in ("convex_isoquants", "homothetic") and (state.sides is None or state.sides.held < 2):
        pair_of(state, None)
    _check_axiomatic(state)
    check_units(state)
    statistic, draw = prepare_test(state.sample, state.settings, null, state.other_estimate)
    draws = run_draws(draw, reps, seed, n_jobs, "Shape test")
    self._tests[null] = ShapeTestResults(null, statistic, list(draws.values()), reps, seed)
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
    _check_axiomatic(state)
    check_units(state)
    parts = sub_samples(state, by)
    statistic, draw = prepare_comparison(state.sample, state.estimate.smooth_model(), parts)
    draws = run_draws(draw, reps, seed, n_jobs, "Test")
    self._tests[SAME] = ShapeTestResults(SAME, statistic, list(draws.values()), reps, seed)
    return self._tests[SAME]
