"""Imports point one way, as docs/architecture.md says, and the public interface is one that an editor can see."""

import ast
import inspect
import re
from graphlib import CycleError, TopologicalSorter

import pytest

import axprod
from tests.support import ROOT

PACKAGE = ROOT / "axprod"
SOURCES = {
    path.relative_to(ROOT).with_suffix("").parts: path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")
}
TABLE = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/architecture.md").read_text(encoding="utf-8"), re.MULTILINE)
DEPTH = {name: row for row, cell in enumerate(TABLE) for name in re.findall(r"`(\w+)", cell)}


def imports(module, source):
    """Everything that a module imports anywhere, as tuples of names."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = (*(module[: -node.level] if node.level else ()), *filter(None, (node.module or "").split(".")))
            yield from ((*base, alias.name) for alias in node.names)


def own_imports(module, sources):
    for target in imports(module, sources[module]):
        found = [name for name in (target, target[:-1]) if name in sources]
        yield from found[:1]


def circle(sources, group=lambda module: module):
    """Modules, or groups of them, that import one another. None if there are none."""
    graph = {}
    for module in sources:
        targets = {group(target) for target in own_imports(module, sources)}
        graph.setdefault(group(module), set()).update(targets - {group(module)})
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]


def uses_frames(module, source):
    return any(target[0] in ("pandas", "patsy") for target in imports(module, source))


def test_imports_point_down_the_table():
    for module in SOURCES:
        for target in own_imports(module, SOURCES):
            if module[1] != target[1] and not module[1].startswith("__"):
                assert DEPTH[target[1]] > DEPTH[module[1]], (module, target)


def test_every_import_of_the_package_itself_exists():
    for module, source in SOURCES.items():
        for target in imports(module, source):
            homes = {target, target[:-1], (*target[:-1], "__init__")}
            assert target[0] != "axprod" or homes & SOURCES.keys(), (module, target)


def test_numerics_are_free_of_pandas():
    numerical = [module for module in SOURCES if DEPTH.get(module[1], 0) > DEPTH["_frames"]]
    assert len(numerical) > 50
    assert not [module for module in numerical if uses_frames(module, SOURCES[module])]


def test_no_modules_or_packages_import_one_another():
    assert circle(SOURCES) is None
    assert circle(SOURCES, lambda module: module[:3]) is None


@pytest.mark.parametrize(
    "line", ["import pandas as pd", "from pandas import Series", "from pandas.api import types", "import os, patsy"]
)
def test_the_check_sees_every_way_to_import_pandas(line):
    assert uses_frames(("axprod", "_qp"), f"def f():\n    {line}")


def test_the_check_sees_a_circle_through_a_late_import():
    assert circle({("p", "a"): "from .b import x", ("p", "b"): "def f():\n    from . import a"})


def test_answers_never_ask_which_estimator_made_a_fit():
    # These describe the model, or rest on what the user assumed of the timing of inputs.
    describing = {"describe", "diagnostics", "markups"}
    asking = r"settings\.(benchmark|correction|method|ray_estimator)\b(?!, solver)|isinstance\([\w.]*criterion"
    for module, source in SOURCES.items():
        if module[1] in ("_inference", "_results", "_views", "_graphics") and module[-1] not in describing:
            assert not re.search(asking, source), module


def test_plots_and_the_report_use_no_private_member():
    for path in [*(PACKAGE / "_graphics").glob("*.py"), *(PACKAGE / "_files").glob("report*.py")]:
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        assert not [node.attr for node in nodes if isinstance(node, ast.Attribute) and node.attr[0] == "_"], path


def public_functions():
    for module in (axprod, axprod.panel, axprod.datasets):
        for item in (getattr(module, name) for name in module.__all__):
            members = inspect.getmembers(item) if inspect.isclass(item) else [("", item)]
            for name, member in members:
                function = member.fget if isinstance(member, property) else member
                if not name.startswith("_") and inspect.isroutine(function):
                    yield from [function] if (getattr(function, "__module__", "") or "").startswith("axprod") else []


def test_public_functions_name_every_option_and_their_return_type():
    functions = list(public_functions())
    assert len(functions) > 80
    for function in functions:
        signature = inspect.signature(function)
        assert signature.return_annotation not in ("Any", signature.empty), function
        assert all(item.kind != item.VAR_KEYWORD for item in signature.parameters.values()), function


def test_an_option_has_one_default_wherever_it_is_offered():
    def defaults(function):
        parameters = inspect.signature(function).parameters.values()
        return {item.name: item.default for item in parameters if item.kind == item.KEYWORD_ONLY}

    model = defaults(axprod.prodfun)
    assert defaults(axprod.ProductionModel) | {"eval_env": 0} == model
    assert defaults(axprod.parametric).items() <= model.items()
    # Several fits have one bar for them all.
    assert (model | defaults(axprod.ProductionModel.fit)).items() - defaults(axprod.fit_by).items() == {
        ("progress", True)
    }
