"""The remedies on synthetic panels that need them and on one that does not: errors, coverage, roots, tests and time."""

import time
import warnings

import numpy as np
import pandas as pd

import axprod

from . import common
from .industries import PANEL, complements, market_power, untidy
from .technologies import elasticities

PROXY = PANEL | {"free": "L", "proxy": "M"}
DYNAMIC = PANEL | {"free": "L", "dynamic": True}
BOTH = {"mismeasured": ["L", "K"]}
LEARNING = 0.1
# Each panel's troubles, the textbook's options, and the remedy.
TROUBLES = {
    "permanent effects": ({"lasting": 0.35}, DYNAMIC, {"permanent": True}),
    "errors in capital": ({"errors": (0, 0.3, 0)}, PROXY, {"mismeasured": "K", "instruments": "investment"}),
    "errors in both inputs": ({"errors": (0.15, 0.2, 0)}, DYNAMIC, BOTH),
    "errors in the proxy": ({"errors": (0, 0, 0.3)}, PROXY, {"mismeasured": "M"}),
    "exit": ({"exits": 0.12}, PROXY, {"exit": True}),
    "exporting": ({"learning": LEARNING}, PROXY, {"drivers": "exporter"}),
    "permanent effects and errors": ({"lasting": 0.35, "errors": (0.1, 0.15, 0)}, DYNAMIC, {"permanent": True} | BOTH),
}
NEEDLESS = {
    "proxy": PROXY,
    "exit": PROXY | {"exit": True},
    "drivers": PROXY | {"drivers": "exporter"},
    "mismeasured proxy": PROXY | {"mismeasured": "M"},
    "mismeasured inputs": PROXY | BOTH,
    "permanent": PROXY | {"permanent": True},
}
# A fit that misses an average elasticity by more than this is at another root.
ROOT = 0.25


def fit(formula, data, options):
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=axprod.AxprodWarning):
        result = axprod.prodfun(formula, data, **options).fit()
    return result, time.process_time() - start


def measured(data, options, learning=0.0):
    result, seconds = fit("y ~ L + K", data, options)
    truth = elasticities(complements, data[["true_L", "true_K"]].to_numpy()).mean(axis=0)
    table = result.average_elasticities()[:-1]
    found = result.diagnostics
    row = {
        "error": np.sqrt(np.mean((table.estimate - truth) ** 2)),
        "covers": np.mean((table.lower <= truth) & (truth <= table.upper)),
        "width": np.mean(table.upper - table.lower),
        "true root": np.abs(table.estimate - truth).max() < ROOT,
        "weak": found.weak,
        "warned": found.weak or bool(found.rejections),
        "seconds": seconds,
    }
    if "drivers" in options:
        driver = result.law_of_motion().loc["exporter"]
        row |= {"driver": driver.estimate, "covers driver": driver.lower <= learning <= driver.upper}
    pvalues = found.tests.pvalue.to_dict() | {"Hansen": found.overidentification.pvalue}
    return row | {f"test: {name}": pvalue < 0.05 for name, pvalue in pvalues.items()}


def troubled(name, number):
    design, textbook, remedy = TROUBLES[name]
    data = untidy(2000 * (1 + (len(design) > 1)), common.generator("remedies", name, number), **design)
    fits = {"textbook": textbook, "remedy": textbook | remedy}
    return [{"panel": name, "fit": label} | measured(data, options, LEARNING) for label, options in fits.items()]


def needless(number):
    """A tenth of firms leave each year, at random."""
    data = untidy(2000, rng := common.generator("remedies", "tidy", number))
    data = data[data.year < rng.geometric(0.1, 2000)[data.firm]]
    return [{"panel": "tidy", "fit": label} | measured(data, options) for label, options in NEEDLESS.items()]


def markup(number):
    data = market_power(2000, common.generator("remedies", "markups", number))
    result = fit("y ~ L + K + M", data, PROXY | {"instruments": "price"})[0]
    with warnings.catch_warnings(action="ignore", category=axprod.AxprodWarning):
        row = result.average_markups("M", "share").loc["markup"]
    truth = data.markup.mean()
    return [{"truth": truth, "estimate": row.estimate, "se": row.se, "covers": row.lower <= truth <= row.upper}]


def main():
    chosen = common.options(__doc__, 200, 2, panels=[*TROUBLES, "tidy", "markups"])
    numbers = range(chosen.samples)
    rows = common.run(troubled, [(name, k) for name in TROUBLES if name in chosen.panels for k in numbers], chosen.jobs)
    rows += common.run(needless, [(k,) for k in numbers], chosen.jobs) if "tidy" in chosen.panels else []
    if rows:
        table = (
            pd.DataFrame(rows).set_index(["panel", "fit"]).astype(float).groupby(["panel", "fit"], sort=False).mean()
        )
        table["time"] = table.seconds / table.pop("seconds").groupby("panel").transform("first")
        tests = table.filter(like="test: ")
        common.report("remedies", table.drop(columns=tests.columns))
        common.report("remedies_tests", tests)
    if "markups" in chosen.panels:
        table = pd.DataFrame(common.run(markup, [(k,) for k in numbers], chosen.jobs)).astype(float)
        common.report("remedies_markups", table.agg(["mean", "std", "min", "max"]))


if __name__ == "__main__":
    main()
