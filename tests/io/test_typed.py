"""What R, SAS, SPSS and Stata store in ways of their own."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import axprod
from axprod._cli import main
from tests.support import FIXTURES, fit, panel


def test_r_columns_of_every_class_keep_their_rows():
    pytest.importorskip("rdata")
    with pytest.warns(axprod.DataWarning, match="'parts' is a list"):
        table = axprod.read_table(FIXTURES / "formats" / "classes.RData")
    assert table.pop("tokyo")[0].isoformat() == "2001-01-01T00:00:00+09:00"
    assert table.astype(object).where(table.notna(), None).to_dict("list") == {
        "falling": [4, 3, 2, 1],
        "series": [10, 15, None, 20],
        "scaled": [-0.5, -0.5, -0.5, 1.5],
        "both.1": [1, 2, 3, 4],
        "both.2": [5, 6, 7, 8],
        "declared": [1, None, 3, None],
        "letters": ["Steel", "Paper", None, "Steel"],
        "kinds": ["b", None, "a", "b"],
    }


def test_a_transport_file_with_two_tables_is_refused():
    pyreadstat.write_xport(pd.DataFrame({"va": [1.5, 2]}), "a.xpt", file_format_version=5)
    Path("a.xpt").write_bytes((one := Path("a.xpt").read_bytes()) + one[240:])
    with pytest.raises(axprod.InputError, match="several tables"):
        axprod.read_table("a.xpt")


@pytest.mark.parametrize(
    ("form", "stored", "expected"),
    [
        ("YEAR4.", 14976, 2001),
        ("YEAR4.", 2001, 2001),
        ("YYQ6.", 15066, pd.Timestamp("2001-04-01")),
        ("MONYY7.", 15066, pd.Timestamp("2001-04-01")),
        ("DTMONYY7.", 15066 * 86400, pd.Timestamp("2001-04-01")),
        ("BEST12.", 15066, 15066),
        ("QYR8", 13197686400, pd.Timestamp("2001-01-01")),
        ("MOYR8", 13197686400, pd.Timestamp("2001-01-01")),
    ],
)
def test_periods_of_sas_and_spss(form, stored, expected):
    write = pyreadstat.write_xport if form.endswith(".") else pyreadstat.write_sav
    write(pd.DataFrame({"t": [float(stored), np.nan], "x": 1.0}), "a", variable_format={"t": form})
    found = axprod.read_table("a").t
    assert found[0] == expected and found.isna()[1]


@pytest.mark.parametrize("version", [114, 117])
@pytest.mark.parametrize(
    ("text", "written", "option"),
    [
        ("段ボール", "cp932", "cp932"),
        ("Müller’s", "cp1252", "cp1252"),
        ("Müller", "utf-8", None),
        ("Завод", "cp1251", "cp1251"),
    ],
)
def test_old_stata_files_in_other_code_pages(version, text, written, option):
    blank = "X" * len(text.encode(written))
    data = pd.DataFrame({"name": [blank, "b"], "kind": pd.Categorical([blank, "b"])})
    data.to_stata("a.dta", write_index=False, version=version)
    Path("a.dta").write_bytes(Path("a.dta").read_bytes().replace(blank.encode(), text.encode(written)))
    assert axprod.read_table("a.dta", encoding=option).iloc[0].tolist() == [text, text]
    if option:
        with pytest.raises(axprod.InputError, match="encoding="):
            axprod.read_table("a.dta")


@pytest.mark.parametrize("dtype", ["int8", "int16", "uint8", "Int8"])
def test_narrow_integers_do_not_overflow_in_the_search_for_codes(dtype):
    values = np.tile(np.arange(93, 99), 50) * (320 if dtype == "int16" else 1)
    pd.DataFrame({"x": values}).astype(dtype).to_parquet("a.parquet")
    with warnings.catch_warnings(action="error"):
        assert (axprod.read_table("a.parquet").x == values).all()


def test_rs_row_names_before_an_empty_last_column():
    Path("a.tsv").write_text('"firm"\t"va"\t"note"\n"7"\t11\t1.5\t\n"2"\t12\t2.5\t\n')
    assert axprod.read_table("a.tsv").firm.tolist() == [11, 12]
    for first in ("year", "firm"):
        Path("a.tsv").write_text(f"{first}\tva\tnote\n7\t11\t1.5\t\n2\t12\t2.5\t\n")
        with pytest.raises(axprod.InputError, match=f"may be '{first}' or the row's name"):
            axprod.read_table("a.tsv")
    Path("a.tsv").write_text("firm\tva\tL\n7\t11\t1.5\t\n7\t12\t2.5\t\n")
    assert axprod.read_table("a.tsv").va.tolist() == [11, 12]


@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_no_break_space_makes_no_second_firm(dtype):
    data = panel(100)
    data["firm"] = (np.where(data.year == 2002, "Firm\u00a0", "Firm ") + data.firm.astype(str).astype(object)).astype(
        dtype
    )
    data.to_csv("a.csv", index=False)
    assert axprod.read_table("a.csv").firm.nunique() == 20
    assert fit(data, "y ~ x1 + lag(x2)", groups="firm", time="year").nobs == 80


def test_the_summary_is_printed_even_if_the_fit_cannot_be_saved(capsys, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    panel(100).to_csv("a.csv", index=False)
    monkeypatch.setattr("os.fsync", full)
    assert main(["y ~ x1 + x2", "a.csv", "--save", "fit.axprod"]) == 2
    said = capsys.readouterr()
    assert "Average elasticities" in said.out and "No space" in said.err


def test_names_in_other_scripts_fall_back_on_installed_fonts(monkeypatch):
    monkeypatch.setattr("matplotlib.font_manager.get_font_names", lambda: ["Comic Neue", "Noto Sans CJK JP"])
    ax = fit(panel(100).rename(columns={"x1": "労働"}), "y ~ 労働 + x2").plot_isoquants().axes[0]
    assert ax.xaxis.label.get_fontfamily() == [*ax.yaxis.label.get_fontfamily(), "Noto Sans CJK JP"]


def test_letters_that_no_font_has_are_mentioned_once():
    # No font has a letter for a code point that Unicode has not assigned.
    result = fit(panel(100).rename(columns={"x1": "a\u0378"}), "y ~ Q('a\u0378') + x2", groups="firm", time="year")
    with warnings.catch_warnings(record=True, action="always") as caught:
        result.to_html()
    assert sum("font" in str(warning.message) for warning in caught) == 1
