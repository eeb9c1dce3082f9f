"""returns= and loss=, and the warning about rows that decide a fit."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

import axprod
from axprod._cli import main
from axprod.datasets import simulate
from tests.support import assert_axioms, fit, panel, quietly, spanish

DATA = panel(600)
SPAIN = spanish()


def slopes_along_rays(result, data):
    sizes = np.geomspace(0.01, 30, 80)
    rays = np.array([result.predict(np.outer(sizes, x)) for x in data.filter(like="x").to_numpy()[:20]])
    return np.diff(rays, axis=1) / np.diff(sizes)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.integers(1, 3), st.sampled_from([None, False]))
def test_decreasing_returns_are_concave_on_every_ray(seed, inputs, homothetic):
    data = panel(150, inputs, seed)
    with quietly():
        result = fit(data, returns="decreasing", homothetic=homothetic if inputs > 1 else None)
    assert np.diff(np.log(slopes_along_rays(result, data)), axis=1).max() < 5e-4
    assert_axioms(result, data.filter(like="x"))


def test_constant_returns_are_exact_and_have_no_peak():
    result = fit(DATA, returns="constant")
    assert_allclose(result.elasticities().scale, 1, atol=1e-9)
    assert not result.mpss().interior.any() and "constant returns" in str(result.summary())


def test_any_returns_follow_a_curve_that_is_not_s_shaped():
    logs = np.log(DATA.x1 * DATA.x2 / 10) / 2
    data = DATA.assign(y=np.exp(logs + 0.1 * logs**2 + 0.02 * np.random.default_rng(0).normal(size=len(DATA))))
    result = fit(data, returns="any")
    assert np.mean(np.abs(result.elasticities().scale - 1 - 0.2 * logs)) < 0.02
    assert result.check_axioms().tolist()[:2] == [0, 0] and result.check_axioms().s_shape > 1e-3


def test_logs_match_ordinary_least_squares_and_duans_smearing():
    result = fit(DATA, "y ~ x1 + x2 + C(year)", loss="log", isoquants="power", returns="constant")
    ols = smf.ols("np.log(y / x2) ~ np.log(x1 / x2) + C(year)", DATA).fit()
    assert_allclose(result.elasticities().x1, ols.params.iloc[-1], atol=2e-4)
    assert_allclose(result.fittedvalues, DATA.x2 * np.exp(ols.fittedvalues) * np.exp(ols.resid).mean(), rtol=1e-3)


@pytest.mark.parametrize("loss", ["squares", "log", "robust"])
def test_predictions_are_means_and_their_errors_those_of_a_mean(loss):
    data = panel(4000, sd=0.0)
    truth = data.y * np.exp(0.6**2 / 2)
    data["y"] *= np.exp(0.6 * np.random.default_rng(1).normal(size=len(data)))
    result = fit(data, "y ~ x1 + x2 + C(year)", loss=loss)
    assert (result.fittedvalues / truth).mean() == pytest.approx(1, abs=0.03)
    error = result.bootstrap(60, seed=0).conf_int(lambda r: (r.fittedvalues / truth).mean()).se.iloc[0]
    assert error == pytest.approx(np.sqrt(np.expm1(0.6**2) / len(data)), rel=0.35)


def test_the_robust_loss_loses_little_on_additive_noise():
    errors = {"squares": [], "robust": []}
    for data in (simulate("homothetic", 500, 1.0, seed) for seed in range(5)):
        for loss, found in errors.items():
            found.append(np.std(fit(data, loss=loss).fittedvalues - data.truth))
    assert np.mean(errors["robust"]) < 1.15 * np.mean(errors["squares"])


def test_the_robust_loss_is_refused_if_most_rows_produce_nothing():
    data = DATA.assign(y=DATA.y.where(np.arange(len(DATA)) % 5 < 2, 0.0))
    with pytest.raises(axprod.InputError, match="Output is zero in 360 of 600 rows"):
        fit(data, loss="robust", isoquants="power")


def test_logs_count_the_rows_that_they_cannot_take():
    data = DATA.assign(y=DATA.y.where(DATA.index > 2, -0.5))
    with pytest.warns(axprod.DataWarning, match="3 of 600 rows"):
        result = fit(data, loss="log")
    assert "3 of 600 rows" in str(result.summary()) and len(result.resid) == 600
    assert_allclose(result.elasticities()[3:], fit(data[3:], loss="log").elasticities(), atol=0.01)


@pytest.mark.parametrize("row", [100, 3000, SPAIN.L.idxmax()])
def test_one_mistyped_output_is_named_and_resisted(row):
    wrong = SPAIN.assign(va=SPAIN.va * np.where(SPAIN.index == row, 1000, 1)).rename("row {}".format)
    with pytest.warns(axprod.DataWarning, match=rf"In 1 row, .*: 'row {row}' .*sets such rows aside"):
        assert f"row {row}" not in str(fit(wrong, "va ~ L + K", groups="firm").summary())
    for loss, bound in {"robust": 0.005, "log": 0.01}.items():
        with quietly():
            before, after = (fit(data, "va ~ L + K", groups="firm", loss=loss) for data in (SPAIN, wrong))
        assert np.abs(after.elasticities().to_numpy() - before.elasticities().to_numpy()).mean(axis=0).max() < bound
        assert_allclose(np.median(after.fittedvalues.to_numpy() / before.fittedvalues), 1, atol=0.01)


@pytest.mark.parametrize("factor", [0, 1e-5])
def test_an_input_near_zero_is_named_and_resisted(factor):
    wrong = DATA.assign(x1=DATA.x1 * np.where(DATA.index == 7, factor, 1))
    with pytest.warns(axprod.DataWarning, match=r": 7 \("):
        fit(wrong)
    assert (
        np.abs(fit(wrong, loss="robust").elasticities(DATA) - fit(DATA, loss="robust").elasticities()).mean().max()
        < 0.005
    )


@given(st.integers(0, 10_000), st.sampled_from([100, 1000]), st.sampled_from([0.2, 0.6]))
def test_ordinary_skewed_data_draw_no_warning(seed, rows, sd):
    assert "decide" not in str(fit(panel(rows, 2, seed, sd), groups="firm").summary())


@pytest.mark.parametrize(
    "options",
    [{"loss": "log"}, {"loss": "robust"}, {"returns": "decreasing"}, {"returns": "constant"}, {"returns": "any"}],
)
def test_everything_works_with_every_option(options):
    result = fit(DATA, "y ~ x1 + x2 + C(year)", groups="firm", time="year", **options)
    for method in ("auto", "paper"):
        assert (
            result.bootstrap(39, 0, method=method)
            .conf_int("elasticities", DATA[:3])
            .xs("x1", level=1)
            .se.between(0.003, 0.2)
            .all()
        )
    assert result.test_shape("crs", 39, 0).pvalue < 0.05 < result.test_shape("axioms", 39, 0).pvalue
    result.save("fit.axprod")
    assert str(axprod.load("fit.axprod").summary()) == str(result.summary())
    assert "loss" in options or "could not" not in result.to_html()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ({"loss": "log", "variance": 0}, {}, "proportional"),
        ({"returns": "constant", "homothetic": False}, {}, "one shape"),
        ({"loss": "robust"}, {"method": "basic"}, "needs method='auto'"),
        ({"returns": "any"}, {"ray_estimator": "cnls"}, "ray_estimator='spline'"),
        ({"loss": "logs"}, {}, "Did you mean 'log'"),
    ],
)
def test_combinations_that_would_be_ignored_are_refused(model, options, message):
    with pytest.raises(axprod.InputError, match=message):
        fit(DATA, options=options, **model)


def test_the_command_line_passes_them_on(capsys):
    DATA.to_csv("firms.csv", index=False)
    assert main(["y ~ x1 + x2", "firms.csv", "--loss", "robust", "--returns", "decreasing"]) == 0
    printed = capsys.readouterr().out
    assert "decreasing returns" in printed and "Robust least squares" in printed
