"""The examples in the README and the docs run, and what the pages point to exists."""

import doctest
import inspect
import re
import shlex

import pytest

import axprod
from axprod._cli import main
from tests.support import ROOT, quietly

PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_run_and_links_lead_somewhere(page, capsys):
    """A text block straight after Python is what it prints. Shell lines that start with axprod are run too."""
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code, printed in re.findall(r"```(python|sh)\n(.*?)```\n(?:\n```text\n(.*?)```)?", text, re.DOTALL):
        capsys.readouterr()
        with quietly():
            if language == "python":
                exec(code, names)
            else:
                assert all(main(shlex.split(line)[1:]) == 0 for line in code.splitlines() if line.startswith("axprod "))
        assert not printed or doctest.OutputChecker().check_output(printed, capsys.readouterr().out, 0)
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()


def test_the_api_reference_has_every_public_name():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert {*re.findall(r":: axprod\.(\w+)", text)} == {*axprod.__all__}
    described = {value for _, value in inspect.getmembers(axprod.ProductionResults, is_member)}
    for name, listed in re.findall(r"axprod\.(\w+)\(\)\n   :members: ([^:]+)", text):
        members = {key: value for key, value in inspect.getmembers(getattr(axprod, name), is_member) if key[0] != "_"}
        own = {key for key, value in members.items() if value not in described and inspect.getdoc(value)}
        assert own == {*re.findall(r"\w+", listed)}
        described |= {*members.values()}


def is_member(value):
    return inspect.isfunction(value) or isinstance(value, property)
