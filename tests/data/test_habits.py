"""What users of reghdfe, fixest and prodest type."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import axprod
from tests.support import quietly


def plants(firms=60):
    data = axprod.datasets.simulate_industry(firms=firms, years=5)
    return data.assign(ind=data.firm % 3, cell=data.firm % 3 * 10_000 + data.year)


DATA = plants()
PROXY = {"groups": "firm", "time": "year", "free": "L", "method": "acf"}


def dummy_regression(data):
    dummies = pd.get_dummies(data[["firm", "cell"]].astype(str)).to_numpy(float)
    return np.linalg.lstsq(np.hstack([np.log(data[["L", "K"]]), dummies]), np.log(data.va), rcond=None)[0][:2]


@pytest.mark.parametrize("firms", [60, 260])
@pytest.mark.parametrize(
    "term", ["C(ind):C(year)", "C(ind)*C(year)", "C(cell)", "ind^year", "i.ind#i.year", "ind##year", "i.ind # year"]
)
def test_firm_and_industry_by_year_effects_coded_or_absorbed(firms, term):
    data = plants(firms)
    result = axprod.parametric(f"va ~ L + K | C(firm) + {term}", data, groups="firm").fit()
    assert_allclose(result.params[["L", "K"]], dummy_regression(data), atol=1e-6)
    result.save("fit.axprod")
    assert_allclose(axprod.load("fit.axprod").predict(data), result.fittedvalues)
    with quietly():
        assert "Redundant columns" in str(result.summary(detail=True))


def test_the_axiomatic_fit_is_the_same_in_every_spelling():
    terms = ["C(firm) + C(ind):C(year)", "C(cell) + C(firm)"]
    first, second = (axprod.prodfun(f"va ~ L + K | {term}", DATA, groups="firm", loss="log").fit() for term in terms)
    assert_allclose(first.average_elasticities().estimate, second.average_elasticities().estimate, atol=2e-3)


def test_an_empty_cell_has_no_effect_made_up_for_it():
    data = DATA[DATA.cell != 12003]
    result = axprod.parametric("va ~ L + K | C(firm) + C(ind)*C(year)", data, groups="firm").fit()
    assert_allclose(result.params[["L", "K"]], dummy_regression(data), atol=1e-6)
    with pytest.raises(axprod.InputError, match="not seen at fitting"):
        result.predict(DATA)


def test_a_term_that_others_account_for_is_named():
    with pytest.warns(axprod.DataWarning, match=r"C\(ind\) is constant or a combination"):
        axprod.prodfun("va ~ L + K | C(branch) + C(ind)", DATA.assign(branch=2 * DATA.ind + DATA.firm % 2))
    with pytest.raises(axprod.InputError, match="'age' is constant or a combination"):
        axprod.prodfun("va ~ L + K | age + C(firm)", DATA.assign(age=DATA.firm * 1.5))


def test_a_dummy_selects_rows_and_either_or_is_still_pythons():
    data = DATA.assign(a=DATA.firm % 2 == 0, b=DATA.year > 2003)
    assert axprod.parametric("va ~ L + K", data, subset=1.0 * data.b).fit().nobs == 120
    assert len(axprod.parametric("va ~ L + K | a^b", data).fit().params) == 4


def test_a_proxy_without_free_inputs_and_a_formula_in_three_parts():
    with pytest.raises(axprod.InputError, match="needs free="):
        axprod.parametric("va ~ L + K", DATA, proxy="materials", **PROXY | {"free": None})
    assert not axprod.parametric("va ~ L + K", DATA, proxy="materials", **PROXY | {"free": []})._problem.caveats
    with pytest.raises(axprod.InputError, match="proxy='M'"):
        axprod.prodfun("va ~ L | K | materials", DATA)


@pytest.mark.parametrize(("name", "shift"), [("ln_m", 0), ("m", 0), ("m", 12)])
def test_a_proxy_in_logs(name, shift):
    with pytest.raises(axprod.InputError, match="seems to be in logs"):
        axprod.parametric("va ~ L + K", DATA, proxy=(np.log(DATA.materials) + shift).rename(name), **PROXY)


def test_logs_in_the_panel_functions():
    with quietly(), pytest.raises(axprod.InputError, match="'tfp' seems to be in logs"):
        axprod.panel.dispersion(np.log(axprod.panel.cobb_douglas_tfp(DATA, "va", ["L", "K"])))
    with pytest.raises(axprod.InputError, match="'ln_L' seems to be in logs"):
        axprod.panel.cobb_douglas_tfp(DATA.assign(ln_L=np.log(DATA.L) + 9), "va", ["ln_L", "K"])


def test_deflators_by_industry_in_every_form():
    data = DATA.assign(ppi=(80 + DATA.ind) * (1.02 + 0.03 * DATA.ind) ** (DATA.year - 2002))
    prices = data.groupby(["ind", "year"]).ppi.first()
    for deflator in ("ppi", prices, prices.to_dict(), prices.unstack(0)):
        real = axprod.panel.deflate(data, "va", deflator, base=2002, by="ind")
        assert_allclose(real.va, data.va * (80 + data.ind) / data.ppi)
    for deflator in ("ppi", prices):
        with pytest.raises(axprod.InputError, match="by="):
            axprod.panel.deflate(data, "va", deflator, base=2002)


@pytest.mark.parametrize("name", ["size", "scale", "cost", "level", "output", "interior", "sigma", "criterion"])
def test_an_input_goes_by_its_own_name_whatever_that_is(name):
    def answers(name):
        data = DATA.assign(**{name: DATA.K, "E": DATA.L[::-1].to_numpy()})
        result = axprod.prodfun(f"va ~ L + {name} + E", data, isoquants="ces", homothetic=True).fit()
        point = {"L": 30.0, name: 50.0, "E": 30.0}
        assert result.params.index.is_unique and result.mpss(point).columns.is_unique
        result.plot_isoquants(inputs=("L", "E"), fixed={name: 50.0})
        rays = pd.DataFrame({"L": [1, 2], name: [2, 1]})
        paper = axprod.prodfun(f"va ~ L + {name}", data[:60]).fit("basic", rays=rays, levels=2, angle_bandwidth=1)
        return [
            paper.fittedvalues,
            result.minimize_cost(point, output=20),
            result.maximize_output(point, budget=2000),
            result.mrts(point, inputs=(name, "L")),
            result.conf_int("substitution", point, inputs=("L", name)),
            result.isoquant(20, inputs=("L", "E"), fixed={name: 50.0}),
            result.markups(name, 0.3),
            result.average_elasticities(weights=name),
        ]

    with quietly():
        for found, expected in zip(answers(name), answers("land"), strict=True):
            assert_allclose(found, expected)
