"""Every format gives the values that were stored in it, and codes for missing values work alike in all."""

import bz2
import csv
import gzip
import lzma
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given, strategies as st
from pyarrow import parquet

import axprod
from tests.support import FIXTURES, fit, panel

CODED = pd.DataFrame({"a": [1.5, -9.0, 3.25], "b": [-9, 2, 3], "c": ["x", "n.a.", "-9"], "d": np.float32([-9.9, 1, 2])})
WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False, sep=";", decimal=","),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "dta": lambda table, path: table.to_stata(path, write_index=False),
    "parquet": pd.DataFrame.to_parquet,
    "sav": pyreadstat.write_sav,
    "zsav": lambda table, path: pyreadstat.write_sav(table, path, compress=True),
    "xpt": pyreadstat.write_xport,
}


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("a.xlsx")
    return "a.xlsx"


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("nine", [-9, "-9", -9.0, "-9.0"])
def test_codes_match_as_text_and_as_numbers(suffix, nine):
    WRITERS[suffix](CODED, f"a.{suffix}")
    table = axprod.read_table(f"a.{suffix}", missing=[nine, "n.a.", -9.9])
    assert table.isna().sum().tolist() == [1, 1, 2, 1] and table.a.dropna().tolist() == [1.5, 3.25]


@pytest.mark.parametrize("suffix", ["sav", "xpt"])
def test_cut_off_files_are_refused(suffix):
    WRITERS[suffix](panel(), f"a.{suffix}")
    Path(f"a.{suffix}").write_bytes(Path(f"a.{suffix}").read_bytes()[:5001])
    with pytest.raises(axprod.InputError, match="damaged"):
        axprod.read_table(f"a.{suffix}")


def test_a_code_that_was_not_declared_is_pointed_out_and_the_advice_works():
    panel().assign(x2=lambda d: d.x2.mask(d.firm == 3, 99999)).to_csv("a.csv", index=False)
    with pytest.warns(axprod.DataWarning, match=r"'x2' is 99999 in 5 rows.*missing=\[99999\]"):
        axprod.read_table("a.csv")
    assert fit(axprod.read_table("a.csv", missing=[99999])).nobs == 295


def test_stored_numbers_are_never_read_again_as_text():
    rows = [[1.125, 1.125, 1.125, 1500], ["2,5", "n.a.", "2.250", "2.250"], [3, 3, 3, 3000]]
    table = axprod.read_table(workbook(list("abcd"), *rows))
    assert table.to_numpy().tolist() == [[1.125, 1.125, 1.125, 1500], [2.5, "n.a.", 2.25, 2250], [3, 3, 3, 3000]]


def test_identifiers_keep_every_digit_beside_missing_values():
    long = 2**53 + 1
    parquet.write_table(pa.table({"id": [long, None, -9], "b": [long, 5, -9]}), "a.parquet")
    assert axprod.read_table("a.parquet", missing=-9).iloc[0].tolist() == [long, long]
    table = axprod.read_table(workbook(["id", "code"], [str(long), "007"], [None, 12], [5, 13]))
    assert int(table.id[0]) == long and table.code.tolist() == ["007", 12, 13]


def test_a_formula_without_a_value_is_reported():
    with pytest.warns(axprod.DataWarning, match="2 formula cells, from A2 on"):
        table = axprod.read_table(workbook(["a", "b"], ["=B2*2", 1], [3.5, 2], ["=B4*2", 3]))
    assert table.a.isna().tolist() == [True, False, True]


def test_merged_cells_run_down_but_a_merged_title_does_not_run_across():
    data = panel(20).set_index(["firm", "year"])
    with pd.ExcelWriter("a.xlsx", engine="openpyxl") as book:
        data.to_excel(book, sheet_name="firms", startrow=1)
        book.sheets["firms"]["A1"] = "Synthetic firms"
        book.sheets["firms"].merge_cells("A1:E1")
    pd.testing.assert_frame_equal(axprod.read_table("a.xlsx"), data.reset_index())
    assert axprod.read_table(FIXTURES / "formats" / "merged.xls").firm.tolist() == ["a", "a", "b"]


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_a_flaw_in_labels_stays_in_its_column(suffix):
    table = pd.DataFrame({"sector": [2, 1, -9], "other": [1, 2, 1], "L": [5, 8, -9]})
    labels = {"sector": {1: "café", 2: "wood"}, "other": {1: "same", 2: "same"}, "L": {-9: "refused"}}
    write = pyreadstat.write_dta if suffix == "dta" else pyreadstat.write_sav
    write(table, f"a.{suffix}", variable_value_labels=labels)
    with pytest.warns(axprod.DataWarning, match=r"C\(other\)"):
        found = axprod.read_table(f"a.{suffix}", missing=[-9])
    assert found.sector[:2].tolist() == ["wood", "café"] and found.other.tolist() == [1, 2, 1] and found.L.count() == 2


@pytest.mark.parametrize(("name", "options"), [("firms.rds", {}), ("two.RData", {"sheet": "firms"})])
def test_data_frames_saved_by_r(name, options):
    table = axprod.read_table(FIXTURES / "formats" / name, missing=[-9], **options)
    assert table.va[0] == 1.5 and table.va.isna().tolist() == [False, True, True] and table.L.tolist()[:2] == [3, 4]
    assert table.sector.tolist() == ["wood", "café", "wood"] and table.region.tolist() == ["north", "south", "north"]
    assert table.day[0] == pd.Timestamp("2001-03-31")


def test_what_an_r_file_needs_is_named(monkeypatch):
    with pytest.raises(axprod.InputError, match="sheet="):
        axprod.read_table(FIXTURES / "formats" / "two.RData")
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(axprod.InputError, match="pip install rdata"):
        axprod.read_table(FIXTURES / "formats" / "firms.rds")


@pytest.mark.parametrize("sep", [" ", "\t", ","])
def test_row_names_without_a_heading_do_not_shift_columns(sep):
    data = panel(20)[5:]
    data.rename(index=str).to_csv("a.txt", sep=sep, index_label=False, quoting=csv.QUOTE_NONNUMERIC)
    pd.testing.assert_frame_equal(
        axprod.read_table("a.txt").set_index("Unnamed: 0"), data, check_names=False, check_index_type=False
    )


def test_a_decimal_comma_in_every_row_is_not_taken_for_row_names():
    Path("a.csv").write_text("firm,va\n17,2,5\n19,3,5\n")
    with pytest.raises(axprod.InputError, match="3 fields but the header has 2"):
        axprod.read_table("a.csv")


@pytest.mark.parametrize("name", ["a.csv.gz", "a.csv.bz2", "a.csv.xz", "a.zip", "a.tar.gz", "a.dta.gz", "a.dta.zip"])
def test_compressed_files(name):
    data = panel(20)
    data.to_stata(name, write_index=False) if "dta" in name else data.to_csv(name, index=False)
    pd.testing.assert_frame_equal(axprod.read_table(name), data, check_dtype=False)
    Path(name).write_bytes(Path(name).read_bytes()[:-40])
    with pytest.raises(axprod.InputError, match="damaged"):
        axprod.read_table(name)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, lambda b: pa.compress(b, "zstd", True)])
def test_the_limit_applies_after_unpacking(pack, monkeypatch):
    Path("a").write_bytes(pack(b"a,b\n" + b"1,2\n" * 1000))
    assert len(axprod.read_table("a")) == 1000
    monkeypatch.setattr("axprod._io.read.TABLE_BYTES", 1000)
    with pytest.raises(axprod.InputError, match="unpacks to"):
        axprod.read_table("a")


def test_an_archive_of_several_tables_needs_a_choice():
    with zipfile.ZipFile("a.zip", "w") as archive:
        for name in ("a.csv", "README.txt", "__MACOSX/a.csv"):
            archive.writestr(name, "a,b\n1,2\n")
    assert len(axprod.read_table("a.zip")) == 1
    with zipfile.ZipFile("a.zip", "a") as archive:
        archive.writestr("b.txt", "a,b\n1,2\n")
    with pytest.raises(axprod.InputError, match="not just one table"):
        axprod.read_table("a.zip")


def test_a_fault_of_a_library_is_not_blamed_on_the_file(monkeypatch):
    CODED.to_parquet("a.parquet")
    monkeypatch.setattr(parquet, "ParquetFile", lambda source: None)
    with pytest.raises(TypeError, match="page_checksum") as caught:
        axprod.read_table("a.parquet")
    assert "not in a.parquet" in caught.value.__notes__[0]


ODD_LINES = [
    "",
    ",,",
    '7,"two\nlines",1',
    '7,"a ""b"", c",1',
    "7, d , 1 ",
    "7,e,NA",
    "7,f",
    "7,g,1,2",
    '7,"h"i,1',
    '7, "j,k",1',
]


@given(st.lists(st.sampled_from(ODD_LINES), max_size=3), st.sampled_from(["\n", "\r\n"]))
def test_a_large_file_reads_as_it_would_row_by_row(odd, end):
    lines = [f"{k},name {k},{k / 7}" for k in range(3000)]
    Path("a.csv").write_bytes(end.join(["Title", "id,name,x", *lines[:1500], *odd, *lines[1500:], "Total,,1"]).encode())

    def read(window):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("axprod._io.text._WINDOW", window)
            try:
                return axprod.read_table("a.csv", footer=1).to_csv()
            except axprod.InputError as error:
                return str(error)

    assert read(2000) == read(10**9)
