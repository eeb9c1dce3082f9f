"""Quadratic programs against enumeration, and what happens when solvers fail."""

import warnings

import numpy as np
import pytest
import qpsolvers
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import axprod
from axprod._estimation.qp import Solver
from tests.support import fit, panel


@given(st.integers(0, 10_000))
def test_the_crossing_search_finds_the_best_of_all_crossings(seed):
    rng = np.random.default_rng(seed)
    design, y, signed = rng.normal(size=(12, 7)), rng.normal(size=12), np.diff(np.eye(7), axis=0)
    hessian, linear = design.T @ design, y @ design

    def error(v):
        return np.sum((design @ v - y) ** 2)

    def crossing_at(k):
        rows = sparse.csc_matrix(signed * np.where(np.arange(6) < k, -1, 1)[:, None])
        return qpsolvers.solve_qp(sparse.csc_matrix(hessian), -linear, rows, np.zeros(6), solver="clarabel")

    found = Solver().solve_one_crossing(hessian, linear, np.empty((0, 7)), np.empty(0), signed)
    assert error(found) == pytest.approx(min(error(crossing_at(k)) for k in range(7)), rel=1e-6)


def refuse(*_):
    raise ValueError("constraints are inconsistent, no solution")


@pytest.mark.parametrize("broken", [refuse, lambda hessian, linear, *rest: (linear * np.nan, 0, 0, 0, rest[1] * 0)])
def test_clarabel_stands_in_for_quadprog(monkeypatch, broken):
    expected = fit(panel(100)).fittedvalues
    monkeypatch.setattr("quadprog.solve_qp", broken)
    assert_allclose(fit(panel(100)).fittedvalues, expected, rtol=2e-3)


def test_two_failures_are_an_estimation_error(monkeypatch):
    monkeypatch.setattr("quadprog.solve_qp", refuse)
    monkeypatch.setattr("axprod._estimation.qp._through_clarabel", lambda *_: None)
    with pytest.raises(axprod.EstimationError, match="could not be solved"):
        fit(panel(100))


def test_another_back_end_agrees_and_keeps_its_warnings_to_itself(monkeypatch):
    data, solve, used = panel(100), qpsolvers.solve_problem, set()

    def complaining(problem, solver):
        used.add(solver)
        warnings.warn("This call is deprecated.", DeprecationWarning, stacklevel=1)
        return solve(problem, solver=solver)

    monkeypatch.setattr(qpsolvers, "solve_problem", complaining)
    assert_allclose(fit(data, options={"solver": "scs"}).fittedvalues, fit(data).fittedvalues, rtol=0.02)
    assert used == {"scs"}
