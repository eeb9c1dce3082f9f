"""Each mistake gets an InputError that names its cause."""

import numpy as np
import pytest

import axprod
from tests.support import fit, panel

DATA = panel(60)
RESULT = fit(DATA, "y ~ x1 + x2 + C(year)")
POINT = {"x1": 1.0, "x2": 10.0}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("np.log(y) ~ np.log(x1) + np.log(x2)", "levels"),
        ("y ~ x1 * x2", "interaction"),
        ("y ~ x1:x2", "interaction"),
        ("y ~ x1 + yeer", "Did you mean 'year'"),
        ("y ~ X1 + x2", "Did you mean 'x1'"),
        ("~ x1 + x2", "one output"),
        ("y ~ x1 +", "cannot be read"),
        ("y ~ C(year)", "numeric inputs"),
        ("y ~ x1 + y", "two roles"),
        ("y ~ x1 | C(year) + year", "combination of other controls"),
        ("y ~ " + " + ".join(f"I(x1 + {k})" for k in range(9)), "1 to 8"),
    ],
)
def test_formulas(text, message):
    with pytest.raises(axprod.InputError, match=message):
        fit(DATA, text)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA.assign(x1=DATA.x1 - 1), "'x1' is negative"),
        (DATA.assign(x2=DATA.x2.where(DATA.index != 4, np.inf)), r"infinite in 1 row \(labelled 4"),
        (DATA.assign(x2=DATA.x2.map("{:,.2f}".format)), "'x2' holds numbers stored as text"),
        (DATA.assign(y=3), "'y' is constant"),
        (DATA.assign(x1=3), "'x1' is constant"),
        (DATA.assign(y=-DATA.y), "not positive on average"),
        (DATA[:5], "Too few rows"),
        ("firms.csv", "read_table"),
    ],
)
def test_data(data, message):
    with pytest.raises(axprod.InputError, match=message):
        fit(data, "y ~ x1 + x2")


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ({"isoquants": "cess"}, {}, "Did you mean 'ces'"),
        ({"homothetic": "yes"}, {}, "True or False"),
        ({"variance": -1}, {}, "variance"),
        ({"weights": -DATA.x1}, {}, "negative"),
        ({"groups": [1, 2]}, {}, "one value for each"),
        ({"weights": DATA.x1.shift(), "missing": "raise"}, {}, "is missing in 1 row"),
        ({"method": "basic"}, {}, r"Pass it to fit\(\)"),
        ({}, {"method": "best"}, "not one of"),
        ({}, {"levels": 4}, "'levels' is not used"),
        ({}, {"solver": "magic"}, "solver"),
        ({}, {"method": "basic", "max_iter": 3}, "'max_iter' is not used"),
        ({}, {"method": "basic", "levels": 10**9}, "from 1 to 50"),
        ({}, {"method": "basic", "bandwidth": 0}, "bandwidth"),
    ],
)
def test_options(model, options, message):
    with pytest.raises(axprod.InputError, match=message):
        fit(DATA, options=options, **model)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (lambda r: r.predict(POINT | {"year": 1990}), "1990, which was not seen"),
        (lambda r: r.predict(POINT), "no column 'year'"),
        (lambda r: r.mpss({"x1": -1, "x2": 1}), "negative"),
        (lambda r: r.mrts(inputs=("x1", "x1")), "two different inputs"),
        (lambda r: r.isoquant(0), "level"),
        (lambda r: r.ray({"x1": 0, "x2": 0}), "above zero"),
        (lambda r: r.maximize_output({"x1": 1}, 10), "exactly the inputs"),
        (lambda r: r.minimize_cost([1, 0], 10), "positive price"),
        (lambda r: r.bootstrap(10**9), "reps"),
        (lambda r: r.bootstrap(seed=-1), "seed"),
        (lambda r: r.bootstrap(n_jobs=0), "n_jobs"),
        (lambda r: r.test_shape("concave"), "not one of"),
        (lambda r: r.summary(alpha=1.1), "alpha"),
        (lambda r: r.summary(fit(DATA).bootstrap(5)), "another fit"),
        (lambda r: r.plot_trends(), "time="),
        (lambda r: r.plot_rays(ax=3), "Axes"),
    ],
)
def test_questions(question, message):
    with pytest.raises(axprod.InputError, match=message):
        question(RESULT)


def test_too_many_control_columns():
    with pytest.raises(axprod.InputError, match="200 columns"):
        fit(panel(1500), "y ~ x1 + x2 | C(firm):year")
