"""Several outputs against their axioms and a known technology."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import axprod
from axprod._cli import main
from tests.support import assert_axioms, assert_same_summary, quietly, saved_without_data

FORMULA = "milk + meat ~ land + L"
# On the true curve, at its most productive scale.
POINT = {"land": 30.0, "L": 2.0, "milk": 100 * 2**0.2, "meat": 10 * 2**0.2}


@given(st.integers(0, 10_000), st.integers(2, 4))
def test_output_sets_are_convex_whatever_the_truth(seed, outputs):
    rng = np.random.default_rng(seed)
    x = rng.lognormal(size=(120, 2))
    y = rng.lognormal(size=(120, outputs)) * x[:, :1] ** rng.uniform(0, 1.5, outputs)
    y[:, 1:] *= rng.random((120, outputs - 1)) > 0.2
    with quietly():
        result = axprod.ProductionModel(y, x).fit()

    def distance(outputs):
        return result.tfp(np.hstack([x, outputs])).to_numpy()

    other = rng.lognormal(size=y.shape)
    assert (distance(y + other) <= (distance(y) + distance(other)) * (1 + 1e-9)).all()
    assert (distance(y + other * (rng.random(y.shape) < 0.5)) >= distance(y) * (1 - 1e-9)).all()
    assert_allclose(distance(3 * y), 3 * distance(y))
    assert result.check_axioms().max() < 1e-3


def test_the_answers_are_those_of_the_truth(dairies, several):
    assert np.std(np.log(several.tfp() / dairies.tfp)) < 0.02
    truths = {
        "output": [POINT["milk"], POINT["meat"]],
        "elasticities": [0.6, 0.4, 0.5, 0.5, 1],
        "mrt": [0.1],
        "mrts": [0.1],
        "substitution": [1],
        "mpss": list(POINT.values()),
    }
    for quantity, truth in truths.items():
        table = several.conf_int(quantity, POINT, alpha=0.01)
        assert ((table.lower < truth) & (truth < table.upper)).all(), quantity
        assert_allclose(table.estimate, truth, rtol=0.2, err_msg=quantity)


def test_predictions_keep_each_rows_mix(dairies, several):
    outputs = dairies[["milk", "meat"]]
    assert_allclose(several.predict().mul(several.tfp(), axis=0), outputs)
    assert_allclose(several.predict(dairies), several.fittedvalues)
    assert_allclose(several.resid + several.fittedvalues, outputs, atol=1e-9)
    assert_allclose(several.tfp(dairies), several.tfp())
    assert several.predict({"land": 30, "L": 2}).attrs["controls"].keys() == {"milk", "meat"}
    assert several.exog_names == ["land", "L"] and several.model.endog.shape == (400, 2)


def test_the_transformation_curve_has_the_mrt_as_its_slope(several):
    curve = several.transformation_curve(POINT, points=401)
    assert_allclose(several.tfp(curve), 1, rtol=1e-9)
    slopes = -np.gradient(curve.meat, curve.milk)
    assert_allclose(several.mrt(curve)[20:-20], slopes[20:-20], rtol=5e-3)
    assert_allclose(several.mrt(POINT, ("meat", "milk")) * several.mrt(POINT), 1)
    assert len(several.plot_transformation().axes[0].lines) == 3


def test_at_one_mix_it_is_a_production_function(dairies, several):
    single = several.at_mix({"milk": 10, "meat": 1})
    assert_axioms(single, dairies[["land", "L"]])
    assert_allclose(single.conf_int("output", POINT), several.conf_int("output", POINT).iloc[:1])
    assert_allclose(single.conf_int("mpss", POINT), several.conf_int("mpss", POINT).iloc[:3], rtol=1e-6)
    single.save("single.axprod")
    assert str(axprod.load("single.axprod").summary()) == str(single.summary())


def test_the_translog_is_the_usual_distance_function(dairies):
    from statsmodels.formula.api import ols

    data = dairies.query("milk * meat > 0")
    logs = np.log(pd.DataFrame({"y": data.milk, "r": data.meat / data.milk, "a": data.land, "b": data.L}))
    peer = ols("y ~ (r + a + b)**2 + I(r**2) + I(a**2) + I(b**2)", logs).fit(cov_type="HC1")
    with pytest.warns(axprod.DataWarning, match="logarithm"):
        result = axprod.parametric(FORMULA, dairies, "translog").fit()
    names = {"Intercept": "Intercept", "land": "a", "L": "b", "land:L": "a:b", "land:meat": "r:a", "meat": "r"}
    assert_allclose(result.params[list(names)] * [1, 1, 1, 1, 1, -1], peer.params[list(names.values())])
    assert_allclose(result.bse[list(names)], peer.bse[list(names.values())])
    assert np.std(np.log(result.tfp(data)) - peer.resid) < 1e-9
    step = np.log(result.tfp(data.assign(meat=data.meat * np.exp(1e-6))) / result.tfp(data)) / 1e-6
    assert_allclose(result.elasticities(data).meat, step, atol=1e-5)
    assert axprod.parametric(FORMULA, data).fit().check_axioms().convex_outputs == 1


@pytest.mark.parametrize("build", [axprod.prodfun, lambda *a, **k: axprod.parametric(*a, "translog", **k)])
def test_a_frontier_of_several_outputs(build):
    covered = []
    # A sample's scores share one estimate of the frontier, so their coverage is judged over several samples.
    for seed in (2, 1, 0):
        data = axprod.datasets.simulate_dairies(inefficiency=0.3, seed=seed).query("milk * meat > 0")
        result = build(FORMULA, data, frontier=True).fit()
        table = result.efficiency(alpha=0.05)
        assert table.estimate.corr(data.efficiency) > 0.8
        covered.append(data.efficiency.between(table.lower, table.upper).mean())
    assert np.mean(covered) > 0.9
    assert_allclose(result.targets().target.xs("meat", level=-1), data.meat / table.estimate)
    assert_allclose(result.bootstrap(49, seed=1).conf_int("mrt", POINT).se, result.conf_int("mrt", POINT).se, rtol=0.4)


def test_saving_the_report_and_the_command_line(dairies, several, capsys):
    for copy in (saved_without_data(several), pickle.loads(pickle.dumps(several))):
        assert isinstance(copy, axprod.MultiOutputResults)
        assert_same_summary(copy, several)
        assert np.isclose(copy.predict(dairies), several.predict(), rtol=1e-3).mean() > 0.98
    with quietly():
        page = several.to_html()
    assert "Not drawn" not in page and "Transformation curves" in page
    assert "Elasticity of meat" in str(axprod.compare([several]))
    dairies.assign(half=dairies.index % 2).to_csv("d.csv", index=False)
    assert main([FORMULA, "d.csv", "--by", "half"]) == 0 and "meat" in capsys.readouterr().out


@pytest.mark.parametrize(
    "formula, options, words",
    [
        ("I(milk - 50) + meat ~ land", {}, "output 'I.milk - 50.' is negative"),
        ("I(milk * (L > 1)) + I(meat * (L > 1)) ~ land", {}, "are all zero in .* no output at all"),
        ("milk + meat ~ I(land * (L > 1))", {}, "no input at all"),
        ("milk + meat ~ land + meat", {}, "two roles"),
        (" + ".join(f"I(milk + {k})" for k in range(7)) + " ~ land", {}, "1 to 6 numeric outputs, but has 7"),
        ("cbind(milk, meat) ~ land", {}, "Join several outputs with"),
        (FORMULA, {"dynamic": True, "groups": "land", "time": "L"}, "joins dynamic= with several outputs"),
        (FORMULA, {"isoquants": "ces"}, "isoquants= is for one output"),
    ],
)
def test_bad_input_is_named(dairies, formula, options, words):
    with pytest.raises(axprod.InputError, match=words):
        axprod.prodfun(formula, dairies, **options)


def test_what_has_no_meaning_is_refused_by_name(dairies, several):
    asks = {
        "minimize_cost .*at_mix": lambda: several.minimize_cost,
        "markups is not offered": lambda: several.markups,
        "The paper's fit one output": lambda: several.model.fit("basic"),
        "'s_shape' is for one output": lambda: several.test_shape("s_shape"),
        "needs the outputs too": lambda: several.tfp(dairies[["land", "L"]]),
        "no mix": lambda: several.predict(POINT | {"milk": 0, "meat": 0}),
        "one amount of each output": lambda: several.at_mix({"milk": 1}),
    }
    for words, ask in asks.items():
        with pytest.raises(axprod.InputError, match=words):
            ask()
