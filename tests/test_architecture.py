"""Imports point one way, as docs/architecture.md says."""

import ast
import re

from tests.support import ROOT


def test_imports_point_down_the_table_and_numerics_are_free_of_pandas():
    table = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/architecture.md").read_text(encoding="utf-8"), re.MULTILINE)
    depth = {name: row for row, cell in enumerate(table) for name in re.findall(r"`(\w+)", cell)}
    for path in (ROOT / "axprod").rglob("*.py"):
        parts, source = path.relative_to(ROOT / "axprod").with_suffix("").parts, path.read_text(encoding="utf-8")
        if parts[0].startswith("__"):
            continue
        assert depth[parts[0]] <= depth["_frames"] or not re.search("import (pandas|patsy)", source), path
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                targets = (
                    [node.module.split(".")[0]] if node.module else [a.name for a in node.names if a.name in depth]
                )
                assert all(depth[target] > depth[parts[0]] for target in targets), (path, targets)


def test_plots_and_the_report_use_no_private_member():
    for path in [*(ROOT / "axprod/_graphics").glob("*.py"), *(ROOT / "axprod/_files").glob("report*.py")]:
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        assert not [node.attr for node in nodes if isinstance(node, ast.Attribute) and node.attr[0] == "_"], path
