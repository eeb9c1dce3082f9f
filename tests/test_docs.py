"""The examples in the README and the docs run, and what the pages point to exists."""

import doctest
import re
import runpy
import shlex

import pytest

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


def test_the_api_reference_is_up_to_date():
    reference = runpy.run_path(str(ROOT / "docs/build.py"))["reference"]()
    assert (ROOT / "docs/api.md").read_text(encoding="utf-8") == reference, "Run: make docs"
