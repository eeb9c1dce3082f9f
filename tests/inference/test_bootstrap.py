"""Intervals against closed forms, and draws wherever they run."""

import os
import threading
import time

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import axprod
from axprod._estimation.sampling import Bootstrap
from axprod._inference.confidence import spread_of_draws
from axprod.datasets import simulate
from tests.support import fit, panel, quietly

RESULT = fit(simulate(n=300, seed=0))
DRAWS = RESULT.bootstrap(99, seed=1)
AT = pd.DataFrame({"x1": [0.8, 1.0, 1.3], "x2": [0.9, 1.0, 1.1]}, list("abc"))


@pytest.mark.parametrize("percentile", [False, True])
def test_normal_draws_give_the_normal_and_sidak_limits(percentile):
    draws = np.random.default_rng(0).normal(size=(40_000, 5))
    assert_allclose(spread_of_draws(np.zeros(5), draws, 0.05, False, percentile)[1:], 1.96, atol=0.05)
    assert_allclose(spread_of_draws(np.zeros(5), draws, 0.05, True, percentile)[1:], 2.569, atol=0.07)


@pytest.mark.parametrize("groups", [None, "firm"])
def test_standard_errors_match_the_sandwich_of_a_log_regression(groups):
    data, rng = panel(1000), np.random.default_rng(0)
    data["exporter"] = data.firm % 2
    data["y"] = np.sqrt(data.x1 * data.x2) * np.exp(0.1 * data.exporter + rng.normal(0, 0.1, 200)[data.firm])
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": data.firm}} if groups else {"cov_type": "HC1"}
    expected = smf.ols("np.log(y) ~ np.log(x1) + np.log(x2) + exporter", data).fit(**robust).bse["exporter"]
    draws = fit(data, "y ~ x1 + x2 | exporter", groups=groups).bootstrap(199, seed=0)
    assert draws.conf_int("params").se["exporter"] == pytest.approx(expected, rel=0.2)


@pytest.mark.parametrize(
    ("quantity", "answer"),
    [
        ("output", lambda r: r.predict(AT)),
        ("scale_elasticity", lambda r: r.elasticities(AT).scale),
        ("elasticities", lambda r: r.elasticities(AT)),
        ("mrts", lambda r: r.mrts(AT)),
        ("substitution", lambda r: r.substitution(AT)),
        ("mpss", lambda r: r.mpss(AT).iloc[:, :3]),
    ],
)
def test_named_quantities_agree_with_the_same_function_of_each_draw(quantity, answer):
    table = DRAWS.conf_int(quantity, AT)
    assert_allclose(table.estimate, np.ravel(answer(RESULT)))
    # A peak's interval inverts a test, and that of its output allows for both ends.
    kept, other = slice(None, None, 3 if quantity == "mpss" else 1), DRAWS.conf_int(answer)
    assert_allclose(table.eval("upper - lower")[kept], other.eval("upper - lower")[kept], rtol=0.4)
    assert_allclose(table.se, RESULT.conf_int(quantity, AT).se, rtol=0.3)
    band, narrow = DRAWS.conf_int(quantity, AT, simultaneous=True), DRAWS.conf_int(quantity, AT, alpha=0.5)
    assert (
        np.diff([band.lower, table.lower, narrow.lower, table.estimate, table.upper, band.upper], axis=0) >= 0
    ).all()


def test_an_optimum_has_an_interval_near_it():
    table = RESULT.bootstrap(19, seed=0).conf_int(lambda r: r.minimize_cost([1, 1], 8.0))
    assert ((0.8 * table.estimate < table.lower) & (table.upper < 1.2 * table.estimate)).all() and table.se.cost > 0.005


def test_many_rays_at_once_give_the_intervals_of_a_few(result, firms):
    draws = result.bootstrap(19, seed=0)
    with quietly():
        assert_allclose(draws.conf_int("mpss")[:60], draws.conf_int("mpss", firms[:20]), rtol=0.05)


def test_get_prediction_and_missing_points():
    frame = RESULT.get_prediction(AT.assign(x1=[1, np.nan, 1]), DRAWS).summary_frame(alpha=0.1)
    assert frame.isna().all(axis=1).tolist() == [False, True, False]
    assert_allclose(frame[:1], DRAWS.conf_int("output", {"x1": 1, "x2": 0.9}, 0.1))


@pytest.mark.parametrize("procedure", ["auto", "paper"])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        ({}, {}),
        ({"homothetic": True}, {"method": "basic"}),
        ({}, {"method": "iterative", "max_iter": 1, "interpolation": "idw", "rays": 4, "cov_type": "linear"}),
    ],
)
def test_every_method_gives_standard_errors_of_the_right_size(model, options, procedure):
    with quietly():
        draws = fit(simulate(n=200, seed=0), options=options, **model).bootstrap(8, seed=0, method=procedure)
        assert 0.1 < draws.conf_int("output", AT).se.mean() < 1


def test_a_seed_fixes_the_draws_on_any_number_of_processes():
    pd.testing.assert_frame_equal(
        RESULT.bootstrap(99, seed=1, n_jobs=2).conf_int(at=AT), DRAWS.conf_int(at=AT), check_exact=True
    )
    other = RESULT.bootstrap(19, seed=np.random.default_rng(2)).conf_int(at=AT)
    assert other.estimate.equals(DRAWS.conf_int(at=AT).estimate) and not other.se.equals(DRAWS.conf_int(at=AT).se)


def several_fits():
    plants = axprod.datasets.simulate_industry(120, 5)
    panel = {"groups": "firm", "time": "year"}
    with quietly():
        groups = axprod.fit_by("va ~ L + K", plants, by=plants.firm % 2, **panel)
        sets = axprod.sensitivity("va ~ L + K", plants, free="L", homothetic=True, **panel)
    return groups.average_elasticities(), sets.to_frame()


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_draws_and_fits():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 50}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        killed = []

        def kill_a_busy_worker():
            deadline = time.monotonic() + 60
            while not killed and time.monotonic() < deadline:
                states = client.run(lambda dask_worker: (dask_worker.state.executed_count, os.getpid()))
                killed.extend([pid for done, pid in states.values() if done][:1])
            os.kill(killed[0], 9)

        thread = threading.Thread(target=kill_a_busy_worker)
        thread.start()
        with joblib.parallel_config(backend="dask"):
            draws = RESULT.bootstrap(99, seed=1, method="paper")
            quick = RESULT.bootstrap(99, seed=1)
            assert killed
            thread.join()
            several = several_fits()
    for table, alone in zip(several, several_fits(), strict=True):
        pd.testing.assert_frame_equal(table, alone, check_exact=True)
    assert draws.failed == 0 and quick.conf_int(at=AT).equals(DRAWS.conf_int(at=AT))
    assert draws.conf_int(at=AT).equals(RESULT.bootstrap(99, seed=1, method="paper").conf_int(at=AT))


def test_failed_draws_are_counted(monkeypatch):
    refit, calls = Bootstrap.__call__, []

    def every_fifth_fails(self, rng):
        calls.append(rng)
        if len(calls) % 5 == 0:
            raise axprod.EstimationError
        return refit(self, rng)

    monkeypatch.setattr(Bootstrap, "__call__", every_fifth_fails)
    with pytest.warns(axprod.ConvergenceWarning, match="6 of 30 draws failed"):
        draws = RESULT.bootstrap(30, seed=0)
    assert draws.failed == 6 and "6 failed" in " ".join(str(RESULT.summary(draws)).split())


def test_too_few_draws_or_groups_are_not_passed_off_as_enough(capsys):
    with pytest.warns(axprod.DataWarning, match="at least 999"):
        DRAWS.conf_int(at=AT, alpha=0.001)
    with pytest.raises(axprod.InputError, match="4 groups"):
        fit(panel(), groups=np.arange(300) % 4).bootstrap()
    assert capsys.readouterr().err == ""


def test_draws_hold_the_parametric_isoquants_that_have_no_linear_error():
    data = axprod.datasets.simulate_industry(60, 4, seed=1)
    with quietly():
        result = axprod.prodfun("va ~ L + K", data, groups="firm", isoquants="ces").fit("basic", cov_type="linear")
        drawn = result.bootstrap(39).conf_int(lambda draw: draw.average_elasticities().estimate)
    assert (drawn.se > 0).all()
