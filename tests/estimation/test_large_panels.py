"""The routes that many rows take, against the same problem solved on the rows themselves."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import axprod
from axprod import _progress
from axprod._estimation import thresholds
from axprod._estimation.criteria import regression
from axprod._estimation.criteria.regression import LOSSES, Regression
from axprod._estimation.gmm.controls import WideDummies
from axprod._estimation.sample import Sample
from axprod._estimation.sieve import constants
from benchmarks.technologies import skewed_inputs, two_lines
from tests.support import quietly

PROXY = {"groups": "firm", "time": "year", "proxy": "materials", "free": "L"}


@pytest.mark.parametrize("industries", [0, 30])
def test_the_reduced_criterion_is_least_squares_with_dummies(monkeypatch, industries):
    monkeypatch.setattr(thresholds, "SUBSAMPLE_ROWS", 12_000)
    rng = np.random.default_rng(0)
    firm = np.arange(32_000) // 4
    x = skewed_inputs(8000, 2, rng)[firm] * rng.lognormal(0, 0.3, (32_000, 2))
    y = two_lines(x) * rng.lognormal(0, 0.3, 8000)[firm] * rng.lognormal(0, 0.1, 32_000)
    absorbed = np.column_stack([firm, rng.integers(industries, size=32_000)] if industries else [firm])
    sample = Sample(x, y, rng.uniform(0.5, 1.5, 32_000), rng.normal(size=(32_000, 1)), firm, absorbed)
    rows = Regression.of(sample, LOSSES["log"], None).weighted(y * rng.lognormal(0, 0.1, 32_000), 5)
    logs = np.log(rows.cells.x)
    start = rows.assess(logs.sum(axis=1), None)
    reduced = rows.reduced(start)
    # In logs it is exact, however far the move.
    moved = np.log(two_lines(rows.cells.x))
    quick, exact = reduced.assess(moved, start), rows.assess(moved, None)
    # They differ by the slight prior that keeps the effects apart from the level.
    assert_allclose(quick.value, exact.value, atol=0.1)
    assert_allclose(rows.effects.logs(quick.effects), rows.effects.logs(exact.effects), atol=1e-4)
    first = reduced.assess(start.logs, start)
    move = rows.effects.residuals(rows.precision, rows.cells.to_rows(moved - start.logs)[:, None])[:, 0]
    assert_allclose(reduced.within.distance(first, quick), rows.precision @ move**2, rtol=1e-3)

    columns = np.column_stack([logs, logs**2, np.sin(2 * logs)])
    information, score = reduced.linearise(quick, columns)
    net = rows.effects.residuals(rows.precision, rows.cells.to_rows(columns))
    residuals = np.log(y) - rows.cells.to_rows(moved)
    assert_allclose(score, (rows.precision * residuals) @ net, rtol=1e-3, atol=0.5)
    assert len(rows.reduction.rows) <= 24_000
    assert_allclose(np.linalg.eigvals(np.linalg.solve(net.T * rows.precision @ net, information)), 1, atol=0.1)


def test_the_sample_of_firms_keeps_its_chances_in_any_order():
    rng = np.random.default_rng(0)
    chances, sizes, order = rng.uniform(0, 1.2, 500).clip(max=1), rng.normal(size=500), rng.permutation(500)
    taken = regression._systematic(chances, sizes)
    assert abs(taken.sum() - chances.sum()) < 1 and taken[chances == 1].all()
    assert np.array_equal(regression._systematic(chances[order], sizes[order]), taken[order])


def test_the_tangent_and_linear_draws_agree_with_the_rows(monkeypatch):
    model = axprod.prodfun("va ~ L + K | C(year)", axprod.datasets.simulate_industry(4000), **PROXY)
    quick = model.fit()
    linear = quick.bootstrap(199, seed=1).conf_int("params")
    assert_allclose(linear.se, quick.bse, rtol=0.2)
    with quietly():
        rival = model.fit(solution=2)
    monkeypatch.setattr(thresholds, "ROWS_FOR_TANGENT", np.inf)
    exact = model.fit()
    columns = ["L", "K", "persistence", "response"]
    for result in (quick, rival):
        assert_allclose(result.diagnostics.solutions[columns], exact.diagnostics.solutions[columns], atol=0.06)
    assert pytest.approx(exact.diagnostics.solutions.L.iloc[1], abs=0.03) == rival.average_elasticities().estimate.L
    assert_allclose(quick.average_elasticities(), exact.average_elasticities(), atol=3e-4)
    assert_allclose(quick.diagnostics.overidentification.pvalue, exact.diagnostics.overidentification.pvalue, atol=0.02)


def test_draws_are_the_same_with_dummies_coded_or_absorbed(monkeypatch):
    data = axprod.datasets.simulate_industry(300, 5)
    data = data.assign(industry=data.firm % 30, rain=np.sin(data.index))
    with quietly():
        result = axprod.prodfun("va ~ L + K | C(year) + C(industry) + rain", data, **PROXY).fit()
        assert [len(found) for found in WideDummies.of(result._state.sample.controls, np.ones(34, bool)).sets] == [29]
        absorbed = result.bootstrap(19, seed=1).conf_int("params")
        monkeypatch.setattr("axprod._estimation.gmm.controls._WIDE", 100)
        coded = result.model.fit().bootstrap(19, seed=1).conf_int("params")
    assert_allclose(absorbed, coded, atol=1e-5)


def test_a_search_that_runs_out_of_work_keeps_the_axioms_and_says_so(monkeypatch):
    x = skewed_inputs(500, 2, np.random.default_rng(0))
    monkeypatch.setattr(constants, "STEPS", 30)
    with quietly():
        result = axprod.ProductionModel(two_lines(x), x).fit()
    assert "stopped at its limit of steps" in " ".join(str(result.summary(detail=True)).split())
    assert result.check_axioms().max() < 1e-3


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    "stream, patience, options, variable, shown",
    [
        (Terminal, 0, {}, "", True),
        (Terminal, 60, {}, "", False),
        (io.StringIO, 0, {}, "", False),
        (Terminal, 0, {"progress": False}, "", False),
        (Terminal, 0, {}, "0", False),
    ],
)
def test_a_long_fit_shows_its_stage_in_a_terminal(monkeypatch, stream, patience, options, variable, shown):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(_progress, "PATIENCE", patience)
    monkeypatch.setenv("AXPROD_PROGRESS", variable)
    data = pd.DataFrame(skewed_inputs(100, 2, np.random.default_rng(0)), columns=["L", "K"])
    axprod.prodfun("y ~ L + K", data.eval("y = (L * K)**0.4 + 0.1 * sin(99 * L)"), homothetic=True).fit(**options)
    text = sys.stderr.getvalue()
    assert "Fitting: settling, " in text if shown else not text


def test_cost_shares_with_firm_effects_on_cells_agree_with_the_rows(monkeypatch):
    data = axprod.datasets.simulate_utilities(13_000).assign(firm=np.arange(13_000) // 5)
    prices, shares = ["wage", "fuel_price"], ["labour_share", "fuel_share"]
    monkeypatch.setattr(regression, "_BLUR", 1.0)
    with quietly():
        model = axprod.costfun("cost ~ energy + customers | C(firm)", data, prices, shares, groups="firm")
        reduced = model.fit().average_elasticities()
        monkeypatch.setattr(thresholds, "ROWS_TO_REDUCE", np.inf)
        exact = model.fit().average_elasticities()
    assert not reduced.equals(exact)
    assert_allclose(reduced.estimate, exact.estimate, atol=0.005)
