"""Run the manual's examples, and store what each prints and draws beside it.

A block of Python, or a shell line that starts with axprod, is followed by a block of text with its output. If a picture
comes next, it is the last figure that the block drew. The tests check the text against a fresh run.
"""

import contextlib
import io
import re
import shlex
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

import axprod
from axprod._cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted((ROOT / "docs").glob("*.md"))]
_EXAMPLE = re.compile(
    r"(?P<block>```(?P<language>python|sh)\n(?P<code>.*?)```\n)(?:\n```text\n.*?```\n)?"
    r"(?P<picture>\n!\[[^]]*\]\((?P<image>[^)]+)\)\n)?",
    re.DOTALL,
)


def _printed(language, code, names):
    with contextlib.redirect_stdout(io.StringIO()) as output, warnings.catch_warnings():
        warnings.simplefilter("ignore", axprod.AxprodWarning)
        if language == "python":
            exec(code, names)
        for line in code.splitlines():
            if language == "sh" and line.startswith("axprod ") and main(shlex.split(line)[1:]):
                raise RuntimeError(f"This command failed: {line}")
    return "".join(f"{line.rstrip()}\n" for line in output.getvalue().rstrip().splitlines())


def with_outputs(page, draw=False):
    """The text of a page with fresh outputs. Its pictures are written only if it is to `draw` them."""
    names = {}

    def run(example):
        printed = _printed(example["language"], example["code"], names)
        if bool(example["image"]) != bool(plt.get_fignums()):
            raise RuntimeError(f"An example must have a picture if and only if it draws one:\n{example['code']}")
        if draw and example["image"]:
            plt.gcf().savefig(page.parent / example["image"], dpi=90, metadata={"Software": None})
        plt.close("all")
        return example["block"] + f"\n```text\n{printed}```\n" * bool(printed) + (example["picture"] or "")

    return _EXAMPLE.sub(run, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(with_outputs(page, draw=True), encoding="utf-8")
