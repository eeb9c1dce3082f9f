"""What leaves a fit by default rests on at least five firms: files without data, summaries and reports."""

import json
import zipfile
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from matplotlib.axes import Axes
from numpy.testing import assert_allclose

import axprod
from axprod._plots.outline import in_full_bins, neighbourhoods
from tests.support import FIXTURES, fit, panel, quietly, saved_without_data

DATA = panel(400).assign(
    name=lambda d: "ACME" + d.firm.astype(str),
    # The lone firm's category is the first, and so the base of patsy's coding.
    sector=lambda d: np.where(d.firm == 3, "alone", np.where(d.firm % 2, "paper", "steel")),
    t=lambda d: d.year - 2000,
    age=lambda d: 1 + np.sqrt(d.index * 7 % 401),
    listed=lambda d: 1.0 * (d.firm == 3),
)
DATA["y"] *= np.where(DATA.sector == "steel", 1.5, 1.0) * np.where(DATA.firm == 3, 2.5, 1.0)
PANEL = {"groups": "name", "time": "year"}


def document():
    with zipfile.ZipFile("bare.axprod") as archive:
        return archive.read("result.json").decode()


def numbers():
    stored = []
    json.loads(document(), parse_float=lambda text: stored.append(float(text)))
    return np.array(stored)


@pytest.mark.parametrize("build", [axprod.prodfun, axprod.parametric])
@pytest.mark.parametrize(
    "controls",
    ["C(name)", "C(sector) + C(year)", "C(sector, Treatment('alone')) * C(year)", "t + C(sector):t", "listed + age"],
)
def test_a_lone_firm_is_neither_named_nor_predicted(build, controls):
    with quietly():
        result = build(f"y ~ x1 + x2 | {controls}", DATA, **PANEL).fit()
        assert "ACME" not in str(result.summary()) and "[T.alone]" not in str(result.summary())
    with pytest.warns(axprod.DataWarning, match="withholds"):
        result.save("bare.axprod", remove_data=True)
    assert "ACME" not in document() and "alone" not in document()
    with quietly():
        loaded = axprod.load("bare.axprod")
        lone = DATA.query("firm == 3 and t > 2")
        assert (loaded.predict(lone) < 0.7 * result.predict(lone)).all()
        assert "withholds" in str(loaded.summary())
    assert_allclose(loaded.average_elasticities(), result.average_elasticities())


@pytest.mark.parametrize("build", [axprod.prodfun, axprod.parametric])
def test_the_other_categories_keep_their_predictions_and_other_controls_their_errors(build):
    result = build("y ~ x1 + x2 | C(sector) + C(year) + age", DATA, **PANEL).fit()
    loaded = saved_without_data(result)
    others = DATA[(DATA.firm != 3) & (DATA.x1 < DATA.x1.quantile(0.8)) & (DATA.x1 > DATA.x1.quantile(0.2))]
    assert_allclose(loaded.predict(others), result.predict(others), rtol=1e-4)
    with quietly():
        kept = loaded.params.index.drop("Intercept", errors="ignore")
        assert_allclose(loaded.conf_int("params").loc[kept], result.conf_int("params").loc[kept])
    # The average of all rows would give the lone firm's effect away.
    effects = loaded.absorbed_effects["C(sector)"]
    assert effects[DATA.sector[DATA.firm != 3]].mean() == pytest.approx(0, abs=1e-9)
    with pytest.warns(axprod.ExtrapolationWarning, match="average effect"):
        loaded.predict(DATA)


def test_a_frontier_withholds_a_category_too():
    with quietly():
        result = fit(DATA, "y ~ x1 + x2 | C(sector)", frontier=True, groups="name")
    pd.testing.assert_frame_equal(saved_without_data(result).inefficiency(), result.inefficiency())
    assert "alone" not in document()


def test_a_control_that_is_named_as_the_firm_counts_as_it_without_groups():
    saved_without_data(fit(DATA.assign(firm=DATA.name), "y ~ x1 + x2 | C(firm)"))
    assert "ACME" not in document()


@pytest.mark.parametrize("controls", ["", "| bs(age, df=4)"])
def test_no_number_is_a_rows_own(controls):
    result = fit(DATA, f"y ~ x1 {controls}", **PANEL)
    saved_without_data(result)
    scaled = result._state.sample.x.ravel()
    observed = np.concatenate([scaled, np.log(scaled), DATA.x1, DATA.y])
    assert not np.isclose(observed[:, None], numbers(), rtol=1e-9, atol=0).any()
    assert not any(f"{value:.8f}"[:-1] in document() for value in (DATA.age.max(), DATA.age.median()))


def test_the_largest_firm_moves_the_last_node_by_a_fifth_of_its_own_move():
    def last_node(factor):
        data = DATA.copy()
        data.loc[data.firm == data.firm[data.x1.idxmax()], "x1"] *= factor
        loaded = saved_without_data(fit(data, "y ~ x1", **PANEL))
        return loaded._state.technology.surface.curve.nodes[-1]

    assert last_node(np.e) - last_node(1.0) == pytest.approx(0.2, abs=0.01)


def test_a_spline_with_the_users_own_knots_is_kept():
    result = fit(DATA, "y ~ x1 + x2 | bs(age, knots=[10], lower_bound=0, upper_bound=30)", **PANEL)
    pd.testing.assert_series_equal(saved_without_data(result).params, result.params)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: fit(DATA[:45], **PANEL), "only 9"),
        (lambda: fit(DATA, options={"method": "basic"}, homothetic=True), "paper's curves"),
        (lambda: fit(DATA, frontier=True, determinants="C(sector)", groups="name"), "determinant C.sector."),
        (lambda: axprod.load(FIXTURES / "version_3" / "frontier.axprod"), "older version"),
    ],
)
def test_what_cannot_be_made_safe_is_refused(make, words):
    with quietly(), pytest.raises(axprod.InputError, match=words):
        make().save("bare.axprod", remove_data=True)


@pytest.mark.parametrize("kind", ["production", "costs", "several"])
def test_a_report_draws_rows_only_when_asked(kind, request):
    result = fit(DATA, **PANEL) if kind == "production" else request.getfixturevalue(kind)
    for observations in (False, True):
        with mock.patch.object(Axes, "scatter", autospec=True, side_effect=Axes.scatter) as scatter, quietly():
            result.to_html(observations=observations)
        assert (max(np.size(call.args[1]) for call in scatter.call_args_list) > 32) == observations


def test_every_mark_and_bar_of_a_report_has_five_firms():
    firms = DATA.firm.to_numpy()
    groups = neighbourhoods(DATA[["x1", "x2"]].to_numpy(), firms)
    assert sorted(np.concatenate(groups)) == list(range(400)) and min(len(set(firms[rows])) for rows in groups) >= 5
    edges = np.linspace(0, DATA.x1.max(), 12)
    shown = DATA[in_full_bins(DATA.x1.to_numpy(), edges, firms)]
    assert 300 < len(shown) < 400 and shown.groupby(pd.cut(shown.x1, edges), observed=True).firm.nunique().min() >= 5
