"""The command line."""

from pathlib import Path

import pytest

import axprod
from axprod._cli import main
from tests.support import fit, panel, python, quietly


@pytest.fixture(autouse=True)
def _file(_surroundings):
    panel(150).to_csv("firms.csv", index=False)


def test_it_prints_the_librarys_summary_and_writes_files(capsys):
    options = "--groups firm --bootstrap 19 --test crs --report out.html --save fit.axprod --remove-data"
    options += " --detail --cv 3"
    with quietly():
        assert main(["y ~ x1 + x2", "firms.csv", *options.split()]) == 0
    result = fit(panel(150), groups="firm")
    printed = capsys.readouterr().out
    assert printed.startswith(str(result.summary(result.bootstrap(19, seed=0), detail=True)))
    assert f"over 3 folds: {result.cross_validate(3, seed=0):.4f}" in printed
    assert "Null hypothesis" in Path("out.html").read_text(encoding="utf-8") and axprod.load("fit.axprod").nobs == 150


def test_the_demo_says_that_it_is_synthetic():
    run = python("-m", "axprod", "demo")
    assert (run.returncode, run.stderr) == (0, "") and "Synthetic" in run.stdout and "4316" in run.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "required"),
        (["y ~ x1"], "a formula and a file"),
        (["y ~ x1", "absent.csv"], "does not exist"),
        (["y ~ x1 + data", "firms.csv"], "no column 'data'"),
        (["y ~ x1", "firms.csv", "--bootstrap", "many"], "invalid int"),
        (["y ~ x1", "firms.csv", "--seed", "1"], "Add --bootstrap"),
        (["y ~ x1", "firms.csv", "--decimal", "x"], "--decimal="),
        (["y ~ x1", "firms.csv", "--report", "./firms.csv"], "left as it is"),
        (["y ~ x1", "firms.csv", "--report", "absent/out.html"], "folder does not exist"),
    ],
)
def test_bad_input_is_one_line_and_status_two(arguments, message, capsys):
    before = Path("firms.csv").read_bytes()
    assert main(arguments) == 2
    out, err = capsys.readouterr()
    assert out == "" and err.count("\n") == 1 and message in err and Path("firms.csv").read_bytes() == before


def test_corrections_and_benchmarks(plants, capsys):
    plants.to_csv("plants.csv")
    call = ["va ~ L + K | C(year)", "plants.csv", "--groups", "firm", "--time", "year", "--free", "L"]
    for flags, expected in [
        (
            ["--proxy", "materials", "--instruments", "wage", "--markov", "2"],
            "instruments: wage; law of motion of degree 2",
        ),
        (["--dynamic", "--report", "out.html"], "by dynamic moments"),
        (["--proxy", "materials", "--method", "acf", "--form", "translog"], "Translog, ACF"),
    ]:
        assert main(call + flags) == 0 and expected in " ".join(capsys.readouterr().out.split())
    assert main([*call, "--shares", "L"]) == 2 and "M=share" in capsys.readouterr().err
