"""Files as people save them give the clean table; doubtful ones are refused."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import axprod
from tests.support import fit, panel

CLEAN = pd.DataFrame({"name": ["Peña", "O’Brien, Ltd", "Müller"], "L": [1200, 35, 8], "K": [1234567.5, np.nan, -0.25]})
CSV = CLEAN.to_csv(index=False)
EUROPEAN = "name;L;K\nPeña;1.200;1.234.567,5\nO’Brien, Ltd;35;.\nMüller;8;-0,25\n"


def read(content, name="firms.csv", **options):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return axprod.read_table(name, **options)


@pytest.mark.parametrize(
    "content",
    [
        *(CSV.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        CSV.replace("\n", "\r\n"),
        CSV.replace("\n", "\r"),
        CSV.replace("\n", "\n,,\n\n"),
        CSV.replace("\n", ",\n"),
        CSV.replace("name,L,K", " name , L,K ").replace("35,", "35,NA"),
        CSV.replace("1200", '"1,200"').replace("1234567.5", '"1,234,567.5"'),
        "Table 3: firms, 1997\n\n" + CSV,
        "Firms,,\n2020,,\n" + CSV,
        CLEAN.to_csv(index=False, sep="\t"),
        CLEAN.to_csv(index=False, sep=" ", na_rep="NA"),
        CSV.replace("1200", "１２００"),
        "Firms, 1997\n" + CSV,
        EUROPEAN,
        "sep=;\n" + EUROPEAN.replace("1.2", "1\u00a02").replace("4.5", "4\u00a05").replace("-", "−"),
    ],
)
def test_dialects(content):
    pd.testing.assert_frame_equal(read(content), CLEAN)


@pytest.mark.parametrize(
    ("name", "encoding"), [("付加価値", "cp932"), ("ВДС", "cp1251"), ("wartość", "cp1250"), ("coût", "cp1252")]
)
def test_a_code_page_is_named_and_never_guessed(name, encoding):
    text = f"firm,{name}\n1,1.5\n"
    with pytest.raises(axprod.InputError, match=f"encoding=.*{encoding}"):
        read(text.encode(encoding))
    assert list(read(text.encode(encoding), encoding=encoding)) == list(read(text)) == ["firm", name]


def test_codes_for_missing_values_add_to_the_usual_ones():
    assert read("va,L\n1.5,1\nNA,1\n-9,3\n.,2\n", missing=[-9]).va.isna().tolist() == [False, True, True, True]


def test_an_accent_is_one_letter_however_it_is_stored():
    table = read("firm,cou\u0302t\nd\u00e9mo,1\nde\u0301mo,2\n")
    assert table.to_dict("list") == {"firm": ["d\u00e9mo"] * 2, "co\u00fbt": [1, 2]}


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=5), st.sampled_from([",.", ";,", "\t."]))
def test_numbers_come_back_to_the_last_bit(values, marks):
    table = pd.DataFrame({"a": [0.5, *values], "b": 1})
    pd.testing.assert_frame_equal(
        read(table.to_csv(index=False, sep=marks[0], decimal=marks[1])), table, check_exact=True
    )


@pytest.mark.parametrize("suffix", ["xlsx", "dta", "parquet"])
def test_binary_formats_whole_and_cut_off(suffix):
    path = Path(f"firms.{suffix}")
    writers = {
        "xlsx": lambda: CLEAN.to_excel(path, index=False, startrow=2, startcol=1),
        "parquet": lambda: CLEAN.to_parquet(path),
    }
    writers.get(suffix, lambda: CLEAN.to_stata(path, write_index=False, version=118))()
    pd.testing.assert_frame_equal(axprod.read_table(path), CLEAN, check_dtype=False)
    with pytest.raises(axprod.InputError, match="damaged"):
        read(path.read_bytes()[: path.stat().st_size // 2], path)


def test_stata_labels_do_not_turn_an_input_into_a_category():
    table = pd.DataFrame({"L": [5, 99], "region": [1, 2], "year": pd.to_datetime(["2000", "2001"])})
    labels = {"L": {99: "top-coded"}, "region": {1: "north", 2: "south"}}
    table.to_stata("firms.dta", write_index=False, value_labels=labels, convert_dates={"year": "ty"})
    assert axprod.read_table("firms.dta").to_dict("list") == {
        "L": [5, 99],
        "region": ["north", "south"],
        "year": [2000, 2001],
    }


def test_several_sheets_need_a_choice():
    with pd.ExcelWriter("book.xlsx") as book:
        CLEAN.to_excel(book, sheet_name="old", index=False)
        CLEAN[:2].to_excel(book, sheet_name="new", index=False)
    with pytest.raises(axprod.InputError, match="sheet="):
        axprod.read_table("book.xlsx")
    assert len(axprod.read_table("book.xlsx", sheet="new")) == 2


def test_identifiers_and_codes_are_not_retyped():
    with pytest.warns(axprod.DataWarning, match="'NA' in 'country'"):
        table = read("id,long,country,L\n007,12345678901234567890,NA,1\n7,12345678901234567891,ZA,n.a.\n")
    assert table.iloc[0].tolist() == ["007", "12345678901234567890", "NA", "1"]


@pytest.mark.parametrize(
    ("content", "message", "option", "rows"),
    [
        ("a;b\n1.234;5\n", "decimal=", {"decimal": ","}, [[1234, 5]]),
        ("a,b,c\n1,2,3\nTotal,2,3\n", "footer=1", {"footer": 1}, [[1, 2, 3]]),
        ("1,2\n3,4\n", "skip=", {"skip": 0}, [[3, 4]]),
        ("фирма,b\n1,2\n".encode("cp1251"), "encoding=", {"encoding": "cp1251"}, [[1, 2]]),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(content, message, option, rows):
    with pytest.raises(axprod.InputError, match=message):
        read(content)
    assert read(content, **option).to_numpy().tolist() == rows


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "at least one row"),
        ("a,b,c\n1,2,3\n4,5", "Row 3 has 2 fields"),
        ("a,b\n1,2\n3,4\n5,6,7\n", "Row 4 has 3 fields"),
        ('a,b\n1,"2\n3,4\n', "quotation mark"),
        ("a,a\n1,2\n", "Several columns"),
        ("a;b\n1,5;1\n2.5;1\n", "mixes decimal marks"),
        (bytes(range(256)) * 4, "binary"),
    ],
)
def test_mangled_files(content, message):
    with pytest.raises(axprod.InputError, match=message):
        read(content)


def test_a_line_of_units_is_passed_over_with_a_warning():
    with pytest.warns(axprod.DataWarning, match="units"):
        pd.testing.assert_frame_equal(read(CSV.replace("K\n", "K\n,persons,EUR\n")), CLEAN)


def test_paths_sizes_and_options_that_do_not_apply():
    with open("huge.csv", "wb") as stream:
        stream.truncate(2**30 + 1)
    for path, message in {"huge.csv": "limit is 1 GiB", "absent.csv": "does not exist", ".": "not a regular"}.items():
        with pytest.raises(axprod.InputError, match=message):
            axprod.read_table(path)
    with pytest.raises(axprod.InputError, match="does not apply"):
        read(CSV, sheet="a")


def test_another_letter_case_and_a_note_give_the_same_fit():
    data, text = panel(100), "y ~ x1 + x2 + C(year)"
    with pytest.warns(axprod.DataWarning, match="notes"):
        table = read(data.rename(columns=str.upper).to_csv(index=False) + "Source: synthetic\n")
    assert fit(table, text, groups="firm").mpss(table).equals(fit(data, text, groups="firm").mpss(data))
