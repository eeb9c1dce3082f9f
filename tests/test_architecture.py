"""The public interface is one that an editor and a type checker can see. import-linter checks the layers."""

import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import axprod
from tests.support import ROOT

PACKAGE = ROOT / "axprod"


def test_answers_never_ask_which_estimator_made_a_fit():
    # These describe the model, or rest on what the user assumed of the timing of inputs.
    describing = {"describe", "fit_statistics", "diagnostics", "markups", "soundness"}
    asking = r"settings\.(benchmark|correction|method|ray_estimator)\b(?!, solver)|isinstance\([\w.]*criterion"
    for path in PACKAGE.glob("*/*.py"):
        if (
            path.parent.name in ("_inference", "_fit", "_economics", "_results", "_plots")
            and path.stem not in describing
        ):
            assert not re.search(asking, path.read_text(encoding="utf-8")), path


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
    # Several fits have one bar for them all, and `n_jobs` among their positional parameters.
    assert (model | defaults(axprod.ProductionModel.fit)).items() - defaults(axprod.fit_by).items() == {
        ("progress", True),
        ("n_jobs", 1),
    }


@pytest.mark.parametrize("function", [axprod.prodfun, axprod.costfun, axprod.parametric, axprod.ProductionModel.fit])
def test_help_explains_every_option(function):
    described = {
        name for line in re.findall(r"^(\w[\w, ]*) : ", inspect.getdoc(function), re.M) for name in line.split(", ")
    }
    assert set(inspect.signature(function).parameters) - {"self"} <= described


def test_a_finished_fit_cannot_be_changed(result):
    with pytest.raises(dataclasses.FrozenInstanceError):
        result._state.notes = []
    with pytest.raises(AttributeError):
        result.params = None


def test_a_result_offers_only_what_it_can_answer(result, several, costs):
    assert "isoquant" in dir(result) and "isoquant" not in dir(several) + dir(costs)
    with pytest.raises(axprod.InputError, match="at_mix"):
        several.isoquant(1.0)
    with pytest.raises(AttributeError, match="no attribute 'isoqant'"):
        several.isoqant(1.0)


def test_mypy_accepts_the_manual_and_rejects_a_misspelt_value():
    # A page may use one name for several things, or a name from the page before.
    start = '# mypy: disable-error-code="assignment, name-defined, no-redef"\nimport axprod'
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        code = re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
        Path(f"{page.stem.replace('-', '_')}_page.py").write_text("\n".join([start, *code]), "utf-8")
    Path("wrong.py").write_text('import axprod\naxprod.prodfun("y ~ x", {}, returns="decresing").fit().elasticity()')
    call = [sys.executable, "-m", "mypy", *Path().resolve().glob("*.py")]
    done = subprocess.run(call, cwd=ROOT, capture_output=True, text=True)
    errors = re.findall(r"(\w+\.py):\d+: error: .*\[([\w-]+)\]", done.stdout)
    assert sorted(errors) == [("wrong.py", "arg-type"), ("wrong.py", "attr-defined")], done.stdout
