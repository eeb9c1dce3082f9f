"""Fixtures shared by the tests and by the examples in docstrings."""

import sys

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import axprod

_EXAMPLES = "firms", "result", "plants", "corrected", "farms", "frontier", "utilities", "costs", "dairies", "several"
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=15, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def firms():
    return axprod.datasets.load_cardboard()


@pytest.fixture(scope="session")
def result(firms):
    return axprod.prodfun("va ~ L + K", firms, groups="firm", time="year").fit()


@pytest.fixture(scope="session")
def plants():
    return axprod.datasets.simulate_industry()


@pytest.fixture(scope="session")
def corrected(plants):
    return axprod.prodfun("va ~ L + K | C(year)", plants, groups="firm", time="year", free="L", proxy="materials").fit()


@pytest.fixture(scope="session")
def farms():
    return axprod.datasets.simulate_farms()


@pytest.fixture(scope="session")
def frontier(farms):
    return axprod.prodfun("rice ~ land + L", farms, frontier=True, determinants="schooling").fit()


@pytest.fixture(scope="session")
def utilities():
    return axprod.datasets.simulate_utilities()


@pytest.fixture(scope="session")
def costs(utilities):
    return axprod.costfun("cost ~ energy + customers", utilities, prices=["wage", "fuel_price"]).fit()


@pytest.fixture(scope="session")
def dairies():
    return axprod.datasets.simulate_dairies()


@pytest.fixture(scope="session")
def several(dairies):
    return axprod.prodfun("milk + meat ~ land + L", dairies).fit()


@pytest.fixture(autouse=True)
def _surroundings(request, tmp_path, monkeypatch):
    """Work in an empty folder without a display, and give docstring examples their names."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    if isinstance(request.node, pytest.DoctestItem):
        names = {name: request.getfixturevalue(name) for name in _EXAMPLES}
        request.getfixturevalue("doctest_namespace").update(axprod=axprod, np=np, **names)
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
