"""Panel tools against small examples and plain pandas, on a shuffled panel with holes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import axprod
from axprod import panel
from tests import support

DATA = support.panel(200).query("year != 2002").sample(frac=0.9, random_state=0).assign(c1=lambda d: 3 * d.x1, c2=1.0)


def test_deflation_follows_the_rows_and_needs_every_year():
    prices = {2000: 50, 2001: 100, 2003: 200, 2004: 400}
    real = panel.deflate(DATA, ["y"], prices, base=2001)
    assert_allclose(real.y, 100 * DATA.y / DATA.year.map(prices))
    assert real.drop(columns="y").equals(DATA.drop(columns="y"))
    with pytest.raises(axprod.InputError, match=r"no positive deflator for \[2004\]"):
        panel.deflate(DATA, "y", pd.Series(prices)[:3], base=2001)


def test_a_missing_plant_value_makes_the_firms_sum_missing():
    plants = {"firm": list("baab"), "year": [1, 1, 1, 1], "L": [1, 2, 3, 4], "K": [1, np.nan, 1, 1]}
    with pytest.warns(axprod.DataWarning, match="1 firm-periods"):
        assert_allclose(panel.plants_to_firms(plants, ["L", "K"])[["L", "K", "plants"]], [[5, np.nan, 2], [5, 2, 2]])


def test_quartile_trends():
    size = np.arange(1.0, 9)
    data = pd.DataFrame({"year": [1] * 8 + [3] * 8, "size": [*size, *size[::-1]], "v": [*size, *size]}).sample(
        frac=1, random_state=0
    )
    trends = panel.quartile_trends(data, "v", by="size")["v"]
    assert_allclose(trends, [[0] * 4, 100 * (np.array([7.5 / 1.5, 5.5 / 3.5, 3.5 / 5.5, 1.5 / 7.5]) - 1)])
    assert_allclose(panel.quartile_trends(data, "v", by="size", base=3).loc[3], 0)


def test_productivity_measures():
    def relative(values):
        return values / values.median()

    share = DATA.c1.sum() / (DATA.c1 + DATA.c2).sum()
    industry = panel.cost_share_tfp(DATA, "y", ["x1", "x2"], ["c1", "c2"])
    pd.testing.assert_series_equal(
        industry, relative(DATA.y / DATA.x1**share / DATA.x2 ** (1 - share)), check_names=False
    )
    logs, own = np.log(DATA[["x1", "x2"]]) - np.log(DATA[["x1", "x2"]]).mean(), DATA.c1 / (DATA.c1 + 1)
    by_firm = panel.cost_share_tfp(DATA.eval("x2 = 1000 * x2"), "y", ["x1", "x2"], ["c1", "c2"], "firm")
    assert_allclose(by_firm, relative(DATA.y / np.exp(own * logs.x1 + (1 - own) * logs.x2)))
    residuals = smf.ols("np.log(y) ~ np.log(x1) + np.log(x2)", DATA).fit().resid
    assert_allclose(panel.cobb_douglas_tfp(DATA, "y", ["x1", "x2"]), relative(np.exp(residuals)))
    assert panel.dispersion({"a": np.arange(1, 12)}).loc["a", "ratio"] == pytest.approx(5)


def test_rows_without_a_logarithm_are_counted():
    data = DATA.assign(y=[0, -1, *DATA.y[2:]])
    with pytest.warns(axprod.DataWarning, match="2 of 144"):
        tfp = panel.cobb_douglas_tfp(data, "y", ["x1", "x2"])
    with pytest.warns(axprod.DataWarning, match="2 of 144"):
        panel.cost_share_tfp(data, "y", ["x1", "x2"], ["c1", "c2"])
    with pytest.warns(axprod.DataWarning, match="2 values"):
        assert panel.dispersion(tfp).nobs.item() == 142
