"""The summary in its four formats."""

import csv
import io
import re

import pytest
from statsmodels.iolib.summary import Summary

from tests.support import fit, panel

NAME = "<b>R&D_5%$"
DATA = panel().rename(columns={"x2": NAME}).assign(kind=lambda d: d.firm.mod(2).map({0: "a", 1: "<i>#{x}"}))
RESULT = fit(DATA.assign(**{"=1+1": DATA.x1}), f'y ~ Q("=1+1") + Q("{NAME}") + kind', groups="firm")


def test_it_tells_the_method_and_the_economics(result):
    summary = result.summary()
    assert isinstance(summary, Summary) and max(map(len, str(summary).splitlines())) <= 78
    assert "Axiomatic, penalised sieve" in str(summary) and "REML" not in str(summary)
    summary = result.summary(detail=True)
    assert "REML" in str(summary)
    rows = {row[0]: row[1:] for table in summary.tables[3:5] for row in table.data}
    median = {name: float(rows[name][1]) for name in "LK"}
    assert float(rows["Elasticity of scale"][1]) == pytest.approx(result.elasticities(median).scale[0], abs=2e-3)


def test_names_stay_text():
    summary = RESULT.summary()
    assert NAME in summary.as_text()
    assert "&lt;b&gt;R&amp;D_5%$" in summary.as_html() and not re.search("<[bi]>", summary.as_html())
    assert r"\textless{}b\textgreater{}R\&D\_5\%\$" in summary.as_latex()
    assert not re.search(r"(?<!\\)[_%$#]", summary.as_latex().replace("pt}%\n", ""))
    assert not any(cell.startswith("=") for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row)


def test_a_bootstrap_adds_intervals():
    draws = RESULT.bootstrap(39, seed=1)
    text, row = str(RESULT.summary(draws, alpha=0.1)), draws.conf_int("params", alpha=0.1).iloc[0]
    assert "90% intervals" in text and "39 draws, 0 failed" in " ".join(text.split())
    assert re.search(rf"{row.se:.3f} .* {row.lower:.3f} +{row.upper:.3f}", text)


@pytest.mark.parametrize("name", ["result", "corrected", "frontier", "costs", "several"])
def test_it_reads_in_a_minute(name, request):
    lines = str(request.getfixturevalue(name).summary()).splitlines()
    assert len(lines) <= 42 and max(map(len, lines)) <= 80


def test_a_peak_is_an_estimate_even_if_its_interval_is_open(result):
    rows = result.summary().tables[2].data
    ratio = float(rows[2][0].split()[2])
    assert float(rows[2][1]) == pytest.approx(result.mpss({"L": 1, "K": ratio}).L[0], rel=0.02)
    assert rows[2][2].endswith("inf)")
