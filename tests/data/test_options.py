"""Any combination of options either fits, or is refused with a reason."""

import numpy as np
from hypothesis import given, settings, strategies as st

import axprod
from tests.support import fit, panel, quietly

MODEL = {"isoquants": ["convex", "linear", "power", "ces"], "homothetic": [True, False], "variance": ["auto", 1]}
FIT = {
    "ray_estimator": ["spline", "sckls", "cnls"],
    "levels": [1, 3, [5, 1e6]],
    "rays": [2, 3],
    "grid": ["even", "kmeans"],
    "isoquant_estimator": ["cnls", "dcnls"],
    "projection": ["distance"],
    "interpolation": ["nearest", "idw"],
    "bandwidth": [1e-4, 1e4],
    "angle_bandwidth": [1e-4, 1e4],
    "solver": ["clarabel"],
}


def some_of(choices, most):
    pairs = st.sampled_from([(name, value) for name, values in choices.items() for value in values])
    return st.lists(pairs, max_size=most).map(dict)


@settings(max_examples=30)
@given(
    st.sampled_from(["basic", "iterative", "auto"]), st.sampled_from([2, 2, 3, 1]), some_of(MODEL, 2), some_of(FIT, 3)
)
def test_a_fit_or_a_reason(method, inputs, model, options):
    data = panel(50, inputs)
    if (
        method == "iterative"
        and inputs > 1
        and not model.get("homothetic", model.get("isoquants", "convex") != "convex")
    ):
        options |= {"max_iter": 2}
    try:
        with quietly():
            result = fit(data, options={"method": method} | options, **model)
    except axprod.InputError as error:
        assert any(reason in str(error) for reason in ("is not used", "no isoquants", "needs method='auto'"))
    else:
        assert np.isfinite(result.fittedvalues).all()
        assert "interpolation" in options or (result.check_axioms() < [1e-7, 1e-7, 1e-3]).all()
