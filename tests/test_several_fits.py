"""Fits by group, and fits side by side."""

import csv
import io
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import axprod
from axprod._cli import main
from tests.support import fit, panel, quietly

DATA = panel(600).assign(sector=lambda d: np.where(d.index < 5, "tiny", np.where(d.firm % 2, "a", "b")))


def test_each_group_gets_its_own_fit_and_a_small_one_loses_nothing():
    def half(values):
        return values / 2

    with pytest.warns(axprod.DataWarning, match="Group tiny: no fit. Too few rows"):
        fits = axprod.fit_by("y ~ half(x1) + x2", DATA, "sector", groups=DATA.firm, subset=DATA.year > 2000, n_jobs=2)
    assert list(fits) == ["a", "b"] and list(fits.failures) == ["tiny"] and "No fit for tiny" in str(fits)
    alone = axprod.prodfun("y ~ half(x1) + x2", DATA.query("sector == 'b' and year > 2000"), groups="firm").fit()
    pd.testing.assert_series_equal(fits["b"].fittedvalues, alone.fittedvalues)
    assert_allclose(
        fits.average_elasticities(weights="firm").loc["b"], alone.average_elasticities(weights="firm"), 1e-5
    )
    with pytest.raises(KeyError, match="Too few rows"):
        fits["tiny"]


@pytest.mark.parametrize("jobs", [1, 2])
def test_warnings_name_their_group(jobs):
    data = DATA[5:].assign(y=DATA.y.mask(DATA.index == 6, -1), late=DATA.year > 2002)
    data.loc[20, "sector"] = None
    with pytest.warns(axprod.DataWarning) as said:
        fits = axprod.fit_by("y ~ x1 + x2", data, ["sector", "late"], "ols", jobs, form="translog")
    assert [str(item.message)[:22] for item in said] == ["1 rows have no value f", "Group a, False: 1 of 1"]
    assert len(fits) == 4 and "a, False" in axprod.compare(fits).to_frame()


def test_a_mistake_that_fails_every_group_is_an_error():
    with pytest.raises(axprod.InputError, match="Did you mean 'groups'"):
        axprod.fit_by("y ~ x1 + x2", DATA, "sector", group="firm")


def test_by_on_the_command_line(capsys):
    DATA[5:].to_csv("firms.csv", index=False)
    assert main(["y ~ x1 + x2", "firms.csv", "--by", "sector", "--groups", "firm"]) == 0
    scale = fit(DATA.query("sector == 'a'"), groups="firm").average_elasticities().estimate["scale"]
    assert re.search(rf"\na +300 +60 .* {scale:.3f}\n", capsys.readouterr().out)
    assert main(["y ~ x1 + x2", "firms.csv", "--by", "sector", "--save", "fit.axprod"]) == 2


def test_every_format_holds_the_fits_own_numbers(corrected, plants):
    translog = axprod.parametric("va ~ L + K | C(year)", plants, form="translog").fit()
    labour = axprod.parametric("va ~ L", plants).fit()
    table = axprod.compare({"=1+1": corrected, "<b>R&D_": translog, "L only": labour}, params=True)
    frame, own = table.to_frame(), corrected.average_elasticities()
    assert list(frame["=1+1"][["Elasticity of K", "Elasticity of K (se)"]]) == list(own.loc["K"][:2])
    assert list(frame.loc["Correction"]) == ["proxy", "none", "none"] and np.isnan(frame["L only"]["Elasticity of K"])
    assert frame.iloc[-1, 1] == translog.check_axioms()["any"]
    assert frame.loc["C(year)[T.2002]", "<b>R&D_"] == translog.params["C(year)[T.2002]"]
    for text in (table.as_text(), table.as_html(), table.as_latex(), table.as_csv()):
        assert f"{own.estimate['L']:.3f}" in text and f"({own.se['L']:.3f})" in text and "4,000" in text
    assert "&lt;b&gt;R&amp;D_" in table.as_html() and r"R\&D\_" in table.as_latex()
    assert not any(cell.startswith(("=", "(0")) for row in csv.reader(io.StringIO(table.as_csv())) for cell in row)
    with pytest.raises(axprod.InputError, match=r"\.fit\(\) missing"):
        axprod.compare([corrected.model])


def test_axioms_that_were_not_imposed_are_measured():
    data = DATA.assign(y=np.sqrt(DATA.x1) + DATA.x1**2 / 10)
    with quietly():
        fits = [fit(data, "y ~ x1", returns="any"), fit(data, "y ~ x1")]
    assert list(axprod.compare(fits).to_frame().iloc[-1]) == [1.0, 0.0]


def test_long_lists_of_effects_are_folded_and_one_table_goes_on_its_own():
    summary = fit(DATA, "y ~ x1 + x2 | C(firm % 30) + C(year)").summary(detail=True)
    assert "29 effects; see" in str(summary) and "[T.2001]" in str(summary) and "[T.7]" not in str(summary)
    text = summary.as_latex("50% more", "tab:a_b", table="average")
    assert text.count(r"\toprule") == 1 and r"\caption{50\% more}\label{tab:a_b}" in text and "clustered" not in text
    for options in ({"table": "nothing"}, {"label": r"}\input{x"}):
        with pytest.raises(axprod.InputError, match=next(iter(options))):
            summary.as_latex(**options)


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")
def test_latex_compiles_and_stays_on_the_page():
    names = [f"number_of_{kind}_WORKERS_in_the_plant_&_5%" for kind in "abcdef"] + ["W" * 50, "[K]"]
    data = panel(400, 8).set_axis(["y", *names, "firm", "year"], axis=1).assign(y=lambda d: 1e7 * d.y)
    text = f"y ~ {' + '.join(f'Q({name!r})' for name in names)} | C(year)"
    with quietly():
        summary, plain = fit(data, text).summary(), axprod.parametric(text, data).fit()
    table = axprod.compare({f"A rather long heading, no. {k}": plain for k in range(9)})
    body = [summary.as_latex(), summary.as_latex("Most $", table="most"), table.as_latex("All", "tab:all")]
    start = r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{booktabs}\begin{document}"
    Path("paper.tex").write_text("\n".join([start, *body, r"\end{document}"]))
    done = subprocess.run(["pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"], capture_output=True)
    assert done.returncode == 0 and not re.search(b"Overfull|too large", done.stdout)
