"""Saved and pickled fits."""

import datetime
import json
import pickle
import zipfile
from copy import deepcopy
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from numpy.testing import assert_allclose

import axprod
from tests.support import FIXTURES, assert_same_summary, fit, panel, python, quietly

DATEUTIL_ZONES = int(pd.__version__[0]) > 2 or int(version("python-dateutil")[0]) < 3
DATA = panel(100)
RESULT = fit(DATA, "y ~ I(2 * x1) + x2 + C(year)", groups="firm", time="year")


def reopened(result, **options):
    result.save("fit.axprod", **options)
    return axprod.load("fit.axprod")


def edit(change):
    RESULT.save("fit.axprod")
    with zipfile.ZipFile("fit.axprod") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(document := json.loads(members["result.json"]))
    with zipfile.ZipFile("fit.axprod", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (members | {"result.json": json.dumps(document)}).items():
            archive.writestr(name, content)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ({"homothetic": False}, {}),
        ({"isoquants": "ces"}, {"ray_estimator": "cnls", "cov_type": "linear"}),
        ({"homothetic": True}, {"method": "basic"}),
        ({}, {"method": "basic", "cov_type": "linear"}),
        ({}, {"method": "iterative", "max_iter": 2, "interpolation": "idw", "cov_type": "linear"}),
    ],
)
def test_everything_comes_back_identical(model, options):
    with quietly():
        result = fit(DATA, "y ~ x1 + x2 | cr(firm, df=3, constraints='center')", options, **model)
    for copy in (reopened(result), pickle.loads(pickle.dumps(result))):
        assert copy.predict(DATA).equals(result.predict(DATA)) and copy.resid.equals(result.resid)
        assert copy.history.equals(result.history) and str(copy.summary()) == str(result.summary())


def test_a_loaded_fit_draws_the_same_bootstrap():
    assert reopened(RESULT).bootstrap(19, 1).conf_int("params").equals(RESULT.bootstrap(19, 1).conf_int("params"))


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"firm {k // 2}" for k in range(100)], name="id"),
        pd.MultiIndex.from_frame(DATA[["firm", "year"]]),
        pd.date_range("2000", periods=100, tz="Asia/Tokyo"),
        *([pd.date_range("2000", periods=100, tz="dateutil/Europe/Madrid", freq="W")] if DATEUTIL_ZONES else []),
        pd.date_range("2000", periods=100, tz=datetime.timezone(datetime.timedelta(hours=5.5), "India")),
        pd.period_range("2000", periods=100, freq="Q"),
        pd.CategoricalIndex(list("ba") * 50, list("bac"), ordered=True),
        pd.interval_range(0, 100),
        pd.Index([1, "a", (2, 3), datetime.date(2000, 1, 1), 0.5] * 20),
        pd.Index([1, None] * 50, dtype="Int64"),
    ],
)
def test_row_labels_keep_their_type(index):
    pd.testing.assert_index_equal(reopened(fit(DATA.set_axis(index))).resid.index, index)


def test_remove_data_leaves_no_observation():
    with pytest.warns(axprod.DataWarning, match="changes the predictions of 5 rows"):
        copy = reopened(RESULT, remove_data=True)
    assert np.sum(~np.isclose(copy.predict(DATA), RESULT.predict(DATA), rtol=1e-3)) == 5
    assert_same_summary(copy, RESULT)
    with zipfile.ZipFile("fit.axprod") as archive:
        assert archive.namelist() == ["result.json"]
        stored = []
        json.loads(archive.read("result.json"), parse_float=lambda text: stored.append(float(text)))
    observed = np.concatenate([DATA.y, DATA.x1, 2 * DATA.x1, DATA.x2, RESULT._state.sample.x.ravel()])
    assert not np.isclose(observed[:, None], stored, rtol=1e-9, atol=0).any()
    with pytest.raises(axprod.InputError, match="remove_data"):
        copy.tfp()


@pytest.mark.parametrize("code", ["open('ran', 'w')", "__import__('os').mkdir('ran')", "Q('x1').to_csv('ran')"])
def test_a_stored_formula_is_never_run(code):
    edit(lambda document: document["formula"]["inputs"][0].update(code=code))
    with pytest.raises(axprod.InputError, match="no code is run"):
        axprod.load("fit.axprod").predict(DATA)
    assert not Path("ran").exists()


def test_the_users_function_is_handed_back_at_loading_and_carried_by_a_pickle():
    def hours(values):
        return 8 * values

    result = axprod.prodfun("y ~ hours(x1) + x2 + C(year)", DATA).fit()
    with pytest.warns(axprod.DataWarning, match="functions="):
        result.save("fit.axprod")
    assert axprod.load("fit.axprod", {"hours": hours}).predict(DATA).equals(result.predict(DATA))
    Path("fit.pickle").write_bytes(pickle.dumps((result, DATA)))
    code = "import pickle; result, data = pickle.load(open('fit.pickle', 'rb')); print(result.predict(data).sum())"
    assert float(python("-c", code).stdout) == pytest.approx(result.fittedvalues.sum())


def test_newer_damaged_and_foreign_files():
    edit(lambda document: document.update(version=5))
    with pytest.raises(axprod.InputError, match="newer axprod"):
        axprod.load("fit.axprod")
    edit(lambda document: document["scales"].pop("inputs"))
    incomplete = Path("fit.axprod").read_bytes()
    RESULT.save("fit.axprod")
    whole = Path("fit.axprod").read_bytes()
    for content in (incomplete, whole[:1], whole[:-30], whole[:200] + b"?" * 4 + whole[204:], pickle.dumps(RESULT)):
        Path("fit.axprod").write_bytes(content)
        with pytest.raises(axprod.InputError, match="truncated or damaged|not a saved axprod fit"):
            axprod.load("fit.axprod")


def test_a_failed_write_leaves_the_old_file_whole(monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    fit(panel(50)).save("fit.axprod")
    old = Path("fit.axprod").read_bytes()
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(axprod.InputError, match="No space"):
        RESULT.save("fit.axprod")
    assert [path.read_bytes() for path in Path().iterdir()] == [old]


def test_only_a_file_of_the_same_kind_is_replaced():
    writers = {"fit": RESULT.save, "report": RESULT.to_html}
    Path("data").write_text("va,L,K\n1,2,3\n")
    Path("page").write_text("<!DOCTYPE html><html></html>")
    for name, write in writers.items():
        Path(name).touch()
        write(name)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for name, write in writers.items():
        write(name)
        for other in {"data", "page", *writers} - {name}:
            with pytest.raises(axprod.InputError, match="left as it is"):
                write(other)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("name", ["default.axprod", "basic.axprod", "idw_no_data.axprod", "default.pickle"])
def test_version_1_files_still_open(name):
    path, expected = FIXTURES / "version_1" / name, pd.read_csv(FIXTURES / "version_1" / "predictions.csv")
    result = axprod.load(path) if path.suffix == ".axprod" else pickle.loads(path.read_bytes())
    assert_allclose(result.predict(expected), expected[path.stem], rtol=1e-10)
    assert "Elasticity of scale" in str(result.summary())
    if "no_data" not in name:
        assert_allclose(result.fittedvalues, expected[path.stem], rtol=1e-10)


@pytest.mark.parametrize("name", ["default.axprod", "default.pickle"])
def test_a_bootstrap_of_a_version_1_fit_lies_about_its_own_estimates(name):
    path = FIXTURES / "version_1" / name
    result = axprod.load(path) if path.suffix == ".axprod" else pickle.loads(path.read_bytes())
    with quietly():
        table = result.bootstrap(39, seed=0).conf_int("output")
    assert_allclose(table.estimate, result.fittedvalues)
    assert (table.lower < table.estimate).all() and (table.estimate < table.upper).all()
    result.save("fit.axprod")
    assert_allclose(axprod.load("fit.axprod").predict(pd.read_csv(path.with_name("predictions.csv"))), table.estimate)


@pytest.mark.parametrize(
    "change",
    [
        lambda document: document["settings"].update(loss="other"),
        lambda document: document["counts"].update(rows="100"),
        lambda document: document["scales"]["inputs"].update(shape=[1, 2]),
        lambda document: document["technology"]["surface"]["curve"].update(type="os.system"),
        lambda document: document["observations"].update(index={"names": [None], "range": [0, 10**9, 1]}),
        lambda document: document["observations"].update(x=document["observations"]["y"]),
        lambda document: document["settings"].update(evaluation_points=10**9),
        lambda document: document["settings"].update(levels=10**9),
        lambda document: document["counts"].update(groups=10**9),
        lambda document: document["covariance"]["linearised"]["terms"]["exponents"]["values"].__setitem__(0, 10**9),
        lambda document: document.update(padding="0" * 10**8),
    ],
)
def test_the_schema_is_checked_on_reading(change):
    edit(change)
    with pytest.raises(axprod.InputError, match="damaged"):
        axprod.load("fit.axprod")


@pytest.mark.parametrize("name", ["grown", "absorbed_no_data"])
def test_version_2_files_still_open(name):
    result = axprod.load(FIXTURES / "version_2" / f"{name}.axprod")
    expected = pd.read_csv(FIXTURES / "version_2" / "predictions.csv")
    assert_allclose(result.predict(expected), expected[name], rtol=1e-10)
    assert "Elasticity of scale" in str(result.summary())


def assert_as_saved(table, saved):
    """Earlier releases gave an interval equal tails and stretched it, so its ends may differ by part of an error."""
    table, saved = np.asarray(table), np.asarray(saved)
    assert_allclose(table[:, :2], saved[:, :2], rtol=1e-8)
    assert (np.abs(table[:, 2:] - saved[:, 2:]) <= 0.6 * saved[:, 1:2] + 1e-9).all()


@pytest.mark.parametrize("name", ["corrected.axprod", "corrected.pickle", "translog_no_data.axprod"])
def test_version_2_files_keep_their_intervals_and_diagnostics(name):
    path, expected = FIXTURES / "version_2" / name, pd.read_csv(FIXTURES / "version_2" / "intervals.csv")
    result = pickle.loads(path.read_bytes()) if path.suffix == ".pickle" else axprod.load(path)
    assert_as_saved(result.conf_int("output", expected), expected.filter(like=name[:8]))
    assert result.diagnostics.pairs == 120


@pytest.mark.parametrize("name", ["exit", "bb_no_data"])
def test_version_3_files_keep_their_answers(name):
    result = axprod.load(FIXTURES / "version_3" / f"{name}.axprod")
    expected = pd.read_csv(FIXTURES / "version_3" / "answers.csv")
    with quietly():
        assert_allclose(result.conf_int("output", expected)[["estimate", "se"]], expected[[name, f"{name}_se"]])
        assert "allowing for" in " ".join(str(result.summary()).split())
    assert_allclose(result.law_of_motion().se.iloc[0], expected[f"{name}_persistence_se"])


@pytest.mark.parametrize("name", ["frontier", "quantile", "cost", "outputs", "augmenting"])
def test_version_3_files_of_the_other_models_keep_their_answers(name):
    result = axprod.load(FIXTURES / "version_3" / f"{name}.axprod")
    expected = pd.read_csv(FIXTURES / "version_3" / "elasticities.csv").set_index("fit").loc[name]
    with quietly():
        assert_allclose(result.conf_int("elasticities")[:6][["estimate", "se"]], expected, rtol=1e-6)
        assert "Average elasticities" in str(result.summary())


def test_a_version_2_fit_has_a_law_of_motion_if_it_has_its_data():
    result = axprod.load(FIXTURES / "version_2" / "corrected.axprod")
    row = result.law_of_motion().loc["persistence"]
    assert row.estimate == result.diagnostics.persistence and 0 < row.se < np.inf
    without = axprod.load(FIXTURES / "version_2" / "translog_no_data.axprod")
    with pytest.raises(axprod.InputError, match="needs the observations"):
        without.law_of_motion()
    assert "Persistence" in str(axprod.compare([result, without]))


@pytest.mark.skipif(not DATEUTIL_ZONES, reason="pandas 2 cannot use the zones of dateutil 4")
def test_a_time_zone_without_a_name_keeps_its_instants():
    nameless = deepcopy(tz.gettz("Europe/Madrid"))
    nameless._filename = "a file that is gone"
    times = pd.date_range("2000", periods=100, freq="W", tz=nameless)
    with pytest.warns(axprod.DataWarning, match="saved in UTC"):
        assert (reopened(fit(DATA.set_axis(times))).resid.index == times).all()


@pytest.mark.parametrize("term", ["I(x1 / x1.mean())", "np.where(kind + kind == 'aa', x1, 2 * x1)"])
def test_save_warns_of_a_term_that_the_file_cannot_evaluate(term):
    with pytest.warns(axprod.DataWarning, match="cannot evaluate"):
        reopened(fit(DATA.assign(kind="a"), f"y ~ {term} + x2"))


def test_every_kind_of_result_that_version_3_pickled_still_opens():
    kinds = pickle.loads((FIXTURES / "version_3" / "kinds.pickle").read_bytes())
    (curve, heights), (isoquant, radii) = kinds.pop("curve"), kinds.pop("isoquant")
    assert_allclose(curve.predict([1.0, 2.0, 3.0]), heights)
    assert_allclose(isoquant.radius([[10.0, 2.0], [5.0, 9.0]]), radii)
    names = [type(result).__name__ for result, _ in kinds.values()]
    assert names == ["MultiOutputResults", "DistanceResults", "CostResults"]
    for result, averages in kinds.values():
        assert_as_saved(result.average_elasticities(), averages)


@pytest.mark.parametrize("path", sorted((FIXTURES / "version_4").glob("*.[ap]*")), ids=lambda path: path.name)
def test_version_4_files_and_pickles_keep_their_answers(path):
    result = axprod.load(path) if path.suffix == ".axprod" else pickle.loads(path.read_bytes())
    expected = pd.read_csv(FIXTURES / "version_4" / "averages.csv", index_col=["fit", "row"]).loc[path.stem]
    with quietly():
        assert_allclose(result.average_elasticities(), expected, rtol=1e-6, atol=1e-9)
        assert "Average elasticities" in str(result.summary())
