"""A formula that does not mean what was typed draws a warning or an error, and following its advice works."""

import re
from decimal import Decimal

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import axprod
from tests.support import fit, panel, spanish

DATA = panel().assign(age=lambda d: np.sqrt(d.index % 41 + 1.0), net=lambda d: d.x2 / 4)
PANEL = {"groups": "firm", "time": "year"}
PLAIN = fit(DATA)


def advice(formula, data, pattern, **options):
    with pytest.raises(axprod.InputError, match="validate=False") as said:
        axprod.prodfun(formula, data, **options)
    return re.search(pattern, str(said.value).partition(" If the input is right")[0])[1]


@pytest.mark.parametrize("names", [["ln_va", "lnL", "K_log"], ["y", "n", "k"]])
@pytest.mark.parametrize("logged", [[0, 1, 2], [0], [2]])
def test_columns_in_logs(names, logged):
    levels = spanish().query("va > 1 and K > 1")[["va", "L", "K"]]
    columns = {
        names[k] if k in logged else n: np.log(v) if k in logged else v for k, (n, v) in enumerate(levels.items())
    }
    data = pd.DataFrame(columns)
    mended = axprod.prodfun(advice("{} ~ {} + {}".format(*data), data, r"write (.*)\.$"), data)
    assert_allclose(np.column_stack([mended.endog, mended.exog]), levels)


@pytest.mark.parametrize(
    ("terms", "wrong", "options"),
    [("+ year", "year", PANEL), ("+ year", "year", {}), ("| firm + year", "firm", PANEL), ("+ firm", "firm", {})],
)
def test_labels_taken_for_quantities(terms, wrong, options):
    right = advice(f"y ~ x1 + x2 {terms}", DATA, r"Write (\S+) for", **options)
    assert right == f"C({wrong})"
    assert axprod.prodfun(f"y ~ x1 + x2 {terms.replace(wrong, right)}", DATA, **options).exog_names == ["x1", "x2"]


@pytest.mark.parametrize(
    ("typed", "column"), [("x2-net", True), ("x2/x2", True), ("x2 - net", False), ("x2**2", False)]
)
def test_arithmetic_that_a_formula_does_not_do(typed, column):
    data = DATA.assign(**{typed: DATA.age}) if column else DATA
    right = advice(f"y ~ x1 + {typed}", data, r"write (.*)\.$")
    assert_allclose(axprod.prodfun(f"y ~ x1 + {right}", data).exog[:, 1], DATA.age if column else DATA.eval(typed))


def test_a_tensor_smooth_of_inputs():
    assert advice("y ~ te(x1, x2)", DATA, r"write (.*)\.$") == "x1 + x2"


def test_validate_is_the_way_past_a_guess_and_shows_in_the_summary():
    data = DATA.assign(y=DATA.y.mask(DATA.index % 10 == 0, -9))
    with pytest.raises(axprod.InputError, match=r"'y' is -9 in 30 rows.*missing=\[-9\]"):
        axprod.prodfun("y ~ x1 + x2", data)
    assert "validate=False" in str(fit(data, validate=False, loss="squares").summary())


@given(st.integers(0, 10_000), st.sampled_from([0.2, 0.3, 0.5, 1.0]), st.sampled_from([1, 3, 10]))
def test_ordinary_data_draw_no_alarm(seed, spread, size):
    rng = np.random.default_rng(seed)
    x = size * np.exp(spread * (rng.normal(size=(300, 1)) + 0.5 * rng.normal(size=(300, 2))))
    data = DATA.assign(x1=x[:, 0], x2=x[:, 1], y=x[:, 0] ** 0.6 * x[:, 1] ** 0.35 * rng.lognormal(0, 0.15, 300))
    losses, whole = data.assign(y=np.round(data.y * 9 + rng.normal(0, 5, 300))), np.ceil(data[["y", "x1", "x2"]] * 2)
    for table in (data, losses, data.assign(**whole)):
        assert not axprod.prodfun("y ~ x1 + x2 + C(year) - C(year) - 1 | year + age", table, **PANEL)._problem.caveats


@pytest.mark.parametrize(
    "name", ["資本１", "ﬁxed", "µ", "K.1", "x1.T", "K net", "K-net", "K (€)", "class", "2K", "it's", 2010]
)
def test_any_column_name_works_bare_quoted_or_in_backticks(name):
    data = DATA.rename(columns={"x2": name}).assign(資本1=1.0, fixed=1.0)
    for typed in (name, f"Q({name!r})", f"`{name}`"):
        assert_allclose(axprod.prodfun(f"y ~ x1 + {typed}", data).exog, DATA[["x1", "x2"]])
    fit(data, f"y ~ x1 + {name}").save("fit.axprod")
    assert_allclose(axprod.load("fit.axprod").predict(data), PLAIN.fittedvalues)


@pytest.mark.parametrize(
    ("habit", "meaning"),
    [
        *((habit, "C(year)") for habit in ("factor(year)", "as.factor(year)", "i.year", "patsy.builtins.C(year)")),
        ("log(age) + I(age^2 + 1)", "np.log(age) + I(age**2 + 1)"),
        *((habit, "bs(age, df=4)") for habit in ("patsy.bs(age, df=4)", "spline(age, 4)", "bs(x=age, df=4)")),
        ("patsy.cr(age, df=4, constraints='center')", "cr(age, df=4, constraints='center')"),
        ("cc(age, df=3, constraints='center')", "cc(age, df=3, constraints='center')"),
        ("patsy.standardize(age)", "standardize(age)"),
    ],
)
def test_other_spellings_mean_the_same_and_predict_from_a_file(habit, meaning):
    spline = patsy.bs  # noqa: F841
    result = axprod.parametric(f"y ~ x1 + x2 | {habit}", DATA).fit()
    design = patsy.dmatrix(f"np.log(x1) + np.log(x2) + {meaning}", DATA)
    expected = np.exp(design @ np.linalg.lstsq(design, np.log(DATA.y), rcond=None)[0])
    result.save("fit.axprod")
    assert_allclose(axprod.load("fit.axprod").predict(DATA[:7]), expected[:7] * np.mean(DATA.y / expected))


@pytest.mark.parametrize("terms", ["s(x1) + x2", "x1 + poly(age, 2)", "x1 * x2", "log(x1) + x2"])
def test_the_examples_in_an_error_work(terms):
    with pytest.raises(axprod.InputError) as caught:
        axprod.prodfun(f"y ~ {terms}", DATA)
    formula = " ".join(re.findall(r"'(va ~ [^']*|\| [^']+)'", str(caught.value)))
    assert axprod.prodfun(formula, DATA.rename(columns={"y": "va", "x1": "L", "x2": "K"})).exog_names == ["L", "K"]


def test_a_dot_and_a_misspelt_name_lead_to_real_columns():
    data = DATA.rename(columns={"x2": "K.1"})
    with pytest.raises(axprod.InputError, match=r"from x1, Q\('K\.1'\), firm"):
        fit(data, "y ~ .")
    with pytest.raises(axprod.InputError, match=r"Did you mean 'K\.1'"):
        fit(data, "y ~ x1 + K.2")


def test_formulas_past_a_limit_are_refused_at_once():
    for terms in (
        "*".join(f"I(age + {k})" for k in range(40)),
        "bs(age, df=10**9)",
        "I(age + 9**9**9)",
        "age + " * 9000,
    ):
        with pytest.raises(axprod.InputError):
            fit(DATA, f"y ~ x1 | {terms}")


GAPPED = DATA.round(3).assign(kind=lambda d: d.firm.mod(2).map({0: "a", 1: "b"}), x1=lambda d: d.x1.mask(d.index == 4))
DECIMALS = GAPPED.x2.map(lambda value: Decimal(str(value)))
FRAMES = {
    "polars": lambda: pl.from_pandas(GAPPED).with_columns(pl.col("kind").cast(pl.Categorical)),
    "lazy": lambda: pl.from_pandas(GAPPED).lazy(),
    "arrow": lambda: pa.table(GAPPED.assign(x2=DECIMALS, kind=GAPPED.kind.astype("category"))),
    "nullable": lambda: GAPPED.convert_dtypes(),
    "decimal": lambda: GAPPED.assign(x2=DECIMALS),
    "arrow dtypes": lambda: FRAMES["arrow"]().to_pandas(types_mapper=pd.ArrowDtype),
    "NaN beside null": lambda: GAPPED.assign(x1=pd.arrays.ArrowExtensionArray(pa.array(GAPPED.x1.to_numpy()))),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_other_frames_give_the_same_answers(kind):
    table, text = FRAMES[kind](), "y ~ x1 + I(2 * x2) + kind + C(year)"
    expected, result = (axprod.parametric(text, data, **PANEL).fit() for data in (GAPPED, table))
    assert_allclose(result.tfp(table), expected.tfp(GAPPED))
    assert_allclose(result.average_elasticities("kind", "x2"), expected.average_elasticities("kind", "x2"))
    assert_allclose(axprod.panel.olley_pakes(table, "y", "x2"), axprod.panel.olley_pakes(GAPPED, "y", "x2"))


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.table])
def test_other_libraries_columns_are_taken_by_position(convert):
    table, shuffled = convert(DATA), DATA.set_axis(DATA.index[::-1])
    model = axprod.ProductionModel(table["y"], table.select(["x1", "x2"]), groups=table["firm"])
    expected = fit(shuffled, groups=table["firm"], subset=convert(DATA > -1)["y"])
    assert model.exog_names == ["x1", "x2"]
    assert_allclose(model.fit().predict({"x1": table["x1"], "x2": table["x2"]}), expected.fittedvalues)
