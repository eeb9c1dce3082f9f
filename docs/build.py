"""Write the API reference from the docstrings, and draw the README's picture."""

import inspect
import re
from pathlib import Path

import axprod

HERE = Path(__file__).parent
CLASSES = ["ProductionResults", "BootstrapResults", "PredictionResults", "ShapeTestResults", "SShapeFit", "IsoquantFit"]
PARTS = {
    "The model": (axprod, ["prodfun", "ProductionModel"]),
    "Parametric benchmarks": (axprod, ["parametric", "ParametricModel", "ParametricResults"]),
    "Costs and several outputs": (
        axprod,
        ["costfun", "CostModel", "CostResults", "MultiOutputResults", "DistanceResults"],
    ),
    "Results": (axprod, [*CLASSES[:4], "Diagnostics"]),
    "Several fits": (axprod, ["compare", "Comparison", "fit_by", "GroupResults", "sensitivity", "Sensitivity"]),
    "Files": (axprod, ["read_table", "load"]),
    "Building blocks": (axprod, ["fit_sshape", "fit_isoquant", *CLASSES[4:]]),
    "Panels": (axprod.panel, axprod.panel.__all__),
    "Synthetic data": (axprod.datasets, axprod.datasets.__all__),
    "Errors and warnings": (axprod, [name for name in axprod.__all__ if name.endswith(("Error", "Warning"))]),
}
# The members that a class shares with these are described there.
SAME_AS = dict.fromkeys(
    [axprod.ParametricResults, axprod.CostResults, axprod.MultiOutputResults], [axprod.ProductionResults]
)
SAME_AS[axprod.DistanceResults] = [axprod.ParametricResults, axprod.MultiOutputResults]


def markdown(docstring):
    """A numpydoc docstring as Markdown."""
    text, *sections = re.split(r"\n\n(\w+)\n-+\n", docstring)
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            text += f"\n\n```pycon\n{body}\n```"
            continue
        entries = [" ".join(entry.replace("\n", ". ", 1).split()) for entry in re.split(r"\n(?=\S)", body)]
        entries = [re.sub(r"^(\*\*\w+|[\w, ]+(?= :))( :)?", r"`\1`:", entry).replace(":.", ":") for entry in entries]
        text += f"\n\n{title}:\n\n" + "\n".join(f"- {entry}" for entry in entries)
    return text


def signature(item):
    if isinstance(item, property) or (inspect.isclass(item) and item is not axprod.ProductionModel):
        return ""
    given = [p.replace(annotation=p.empty) for p in inspect.signature(item).parameters.values() if p.name != "self"]
    return str(inspect.Signature(given))


def entries(name, item, depth=3):
    yield f"{'#' * depth} `{name}{signature(item)}`\n\n{markdown(inspect.getdoc(item))}"
    if inspect.isclass(item) and not issubclass(item, Exception):
        for member, value in inspect.getmembers(item, lambda v: inspect.isfunction(v) or isinstance(v, property)):
            shared = any(value is getattr(other, member, None) for other in SAME_AS.get(item, ()))
            if not member.startswith("_") and not shared and inspect.getdoc(value) and not hasattr(dict, member):
                yield from entries(f"{item.__name__}.{member}", value, 4)


def reference():
    blocks = [
        "# API reference",
        "Written from the docstrings by `make docs`. Only these names are public. In the examples `firms` is the\n"
        "synthetic `axprod.datasets.load_cardboard()`, and `result` is its fit with `groups` and `time`. Likewise\n"
        "`plants` is the synthetic `axprod.datasets.simulate_industry()`, and `corrected` its fit with a proxy;\n"
        "`farms` is the synthetic `axprod.datasets.simulate_farms()`, and `frontier` its fit with a determinant.\n"
        "`costs` is the fit of the synthetic `utilities`, and `several` that of the synthetic `dairies`.",
    ]
    for title, (module, names) in PARTS.items():
        blocks.append(f"## {title}")
        blocks += [entry for name in names for entry in entries(f"{module.__name__}.{name}", getattr(module, name))]
    return "\n\n".join(blocks) + "\n"


def picture():
    from matplotlib.figure import Figure

    result = axprod.prodfun("va ~ L + K", axprod.datasets.load_cardboard(), groups="firm").fit()
    figure = Figure((10, 4.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    result.plot_isoquants(ax=left)
    result.plot_rays({"L": 1, "K": 0.5}, ax=right)
    figure.suptitle("Synthetic firms: output rises, isoquants are convex, and average product has one peak")
    return figure


if __name__ == "__main__":
    (HERE / "api.md").write_text(reference(), encoding="utf-8")
    picture().savefig(HERE / "images" / "readme.png", dpi=110)
