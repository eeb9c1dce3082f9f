"""The table of every set of assumptions, and corrected fits by group."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr

import axprod
from axprod._cli import main
from axprod.datasets import simulate_industry
from tests.support import quietly

PLANTS = simulate_industry(1000, 3, seed=1)
PROXY = {"groups": "firm", "time": "year", "free": "L", "proxy": "materials"}


def test_each_column_is_the_fit_with_those_options_and_what_cannot_be_fitted_is_said():
    table = axprod.sensitivity("va ~ L + K | C(year)", PLANTS, **PROXY)
    frame = table.to_frame()
    with quietly():
        alone = axprod.prodfun("va ~ L + K | C(year)", PLANTS, mismeasured="materials", **PROXY).fit()
    assert frame.loc["Elasticity of L", "inexact proxy"] == pytest.approx(alone.average_elasticities().estimate.L)
    assert frame.loc["Persistence (se)", "inexact proxy"] == pytest.approx(alone.law_of_motion().se.iloc[0])
    assert "proxy" in table.survivors and frame.loc["Verdict", "uncorrected"] == "not tested"
    assert "needs 4 consecutive" in table.failures["permanent, errors"] and "10 exits" in table.failures["proxy, exit"]
    assert "Surviving: proxy" in str(table)
    assert [label.get_text() for label in table.plot().axes[0].get_yticklabels()][1] == "proxy (survives)"


def test_it_says_when_nothing_survives_and_a_failure_loses_nothing_else(monkeypatch, capsys):
    PLANTS.query("firm <= 40 and year < 2003").to_csv("few.csv")
    fit = axprod.ProductionModel.fit

    def fails_with_a_proxy(model, **options):
        if model._problem.correction is not None and model._problem.correction.kind == "proxy":
            raise axprod.EstimationError("It broke.")
        return fit(model, **options)

    monkeypatch.setattr(axprod.ProductionModel, "fit", fails_with_a_proxy)
    with quietly():
        assert main(["va ~ L + K", "few.csv", "--sensitivity", *(f"--{k}={v}" for k, v in PROXY.items())]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "No set of assumptions survives" in text and "No fit for proxy: It broke." in text and "dynamic:" in text


def test_a_mistake_in_the_call_is_an_error():
    with pytest.raises(axprod.InputError, match="Did you mean 'K'"):
        axprod.sensitivity("va ~ L + K", PLANTS, mismeasured="k", **PROXY)
    with pytest.raises(axprod.InputError, match="Pass groups= and time="):
        axprod.sensitivity("va ~ L + K", PLANTS)


def test_fits_by_group_stack_their_answers_and_mark_the_weak():
    data = PLANTS.assign(
        sector=(PLANTS.firm > 25).map({True: "large", False: "small"}), share=PLANTS.wage_bill / PLANTS.va
    )
    with quietly():
        fits = axprod.fit_by("va ~ L + K", data, "sector", "acf", **PROXY)
    assert fits.diagnostics.weak.to_dict() == {"large": False, "small": True}
    assert fits.average_elasticities().columns.name == "weakly identified: small" and "small (weak)" in str(fits)
    pd.testing.assert_frame_equal(fits.productivity().loc["large"], fits["large"].productivity())
    with pytest.warns(axprod.IdentificationWarning, match="Group small: The fit is weakly identified"):
        markups, averages = fits.markups("L", "share"), fits.average_markups("L", "share")
    assert averages.estimate["large"] == pytest.approx(markups["large"].mean())


def test_a_comparison_shows_weights():
    fits = [axprod.parametric("va ~ L + K", PLANTS, weights=weights).fit() for weights in (None, "L")]
    assert axprod.compare(fits).to_frame().loc["Weights"].fillna("none").tolist() == ["none", "L"]


def test_answers_are_carried_across_the_sets():
    data = PLANTS.query("firm <= 300").sample(frac=1, random_state=0)
    with quietly():
        table = axprod.sensitivity("va ~ L + K | C(year)", data.set_axis(data.year.values), **PROXY)
    restricted = table.fits["dynamic, constant returns"]
    assert restricted.average_elasticities().estimate.scale == pytest.approx(1)
    rows = data.assign(
        whole=np.log(restricted.tfp(period_effects=True).values),
        net=np.log(restricted.tfp(period_effects=False).values),
    )
    expected = [
        rows.sort_values("year").groupby("firm").whole.diff().mean(),
        rows.net.std(ddof=0),
        spearmanr(rows.net, table.fits["uncorrected"].tfp(period_effects=False)).statistic,
    ]
    assert table.answers["dynamic, constant returns"].tolist() == pytest.approx(expected)
    growth = table.to_frame().loc["Productivity growth"]
    assert f"{growth.min():.3f} to {growth.max():.3f}" in str(table)


def test_each_group_gets_a_table_and_a_set_that_cannot_run_stops_nothing():
    data = PLANTS.query("firm <= 202 and year < 2003").eval("sector = (firm > 200) * 1")
    answers = {"persistence": lambda fit: fit.law_of_motion().estimate.iloc[0]}
    with pytest.warns(axprod.AxprodWarning) as said:
        tables = axprod.sensitivity("va ~ L + K", data, by="sector", answers=answers, **PROXY)
    assert list(tables) == [0] and list(tables.failures) == [1] and "No table for 1" in str(tables)
    assert any("Group 1: no table" in str(warning.message) for warning in said)
    with quietly():
        alone = axprod.prodfun("va ~ L + K", data.query("sector == 0"), **PROXY).fit()
    found = tables[0].answers.loc["persistence"]
    assert found.proxy == pytest.approx(answers["persistence"](alone)) and np.isnan(found.uncorrected)
    assert "permanent" in tables[0].failures and "No persistence for uncorrected" in str(tables[0])


def test_a_set_that_repeats_another_fit_has_no_column_of_its_own(result):
    table = axprod.Sensitivity({"uncorrected": result, "again": result}, {}, [], {"rows": lambda fit: fit.nobs})
    assert list(table.to_frame()) == ["uncorrected"] and "again: the same fit as uncorrected" in str(table)
