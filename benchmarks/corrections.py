"""The corrections for simultaneity on synthetic panels: their errors, their cost when none is needed, and the Monte
Carlo of Ackerberg, Caves and Frazer (2015).
"""

import warnings

import numpy as np
import pandas as pd

import axprod

from . import common
from .industries import ACF_DESIGNS, PANEL, TECHNOLOGIES, acf_sample, industry
from .technologies import elasticities

PROXY = PANEL | {"free": "L", "proxy": "M"}
ESTIMATORS = {
    "uncorrected": (axprod.prodfun, PANEL),
    "proxy": (axprod.prodfun, PROXY),
    "dynamic": (axprod.prodfun, PANEL | {"free": "L", "dynamic": True}),
    "ACF Cobb-Douglas": (axprod.parametric, PROXY | {"method": "acf", "degree": 3}),
    "ACF translog": (axprod.parametric, PROXY | {"method": "acf", "degree": 3, "form": "translog"}),
}


def fit(model, data, options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", axprod.AxprodWarning)
        return model("y ~ L + K", data, **options).fit()


def errors(name, inputs, number):
    data = industry(TECHNOLOGIES[name], 1000, common.generator(name, inputs, number), response=inputs == "endogenous")
    truth = elasticities(TECHNOLOGIES[name], data[["L", "K"]].to_numpy())
    for label, (model, options) in ESTIMATORS.items():
        misses = fit(model, data, options).elasticities()[["L", "K"]].to_numpy() - truth
        yield {"inputs": inputs, "technology": name, "estimator": label, "error": np.sqrt(np.mean(misses**2))}


def monte_carlo(design, number):
    data, linear = acf_sample(design, common.generator("acf", design, number)), PROXY | {"degree": 1, "markov": 1}
    fits = {method.upper(): fit(axprod.parametric, data, linear | {"method": method}) for method in ("acf", "lp")}
    for label, result in (fits | {"axiomatic": fit(axprod.prodfun, data, PROXY)}).items():
        labour, capital = result.elasticities()[["L", "K"]].mean()
        found = max(abs(labour - 0.6), abs(capital - 0.4)) < 0.1
        row = result.average_elasticities().loc["L"]
        test = result.diagnostics.overidentification
        shares = {"found": found, "covers L": row.lower < 0.6 < row.upper, "weak": result.diagnostics.weak}
        shares["rejected"] = test is not None and test.pvalue < 0.001
        yield {"design": design, "estimator": label, "L": labour, "K": capital} | shares


def listed(study, *case):
    return list(study(*case))


def main():
    chosen = common.options(__doc__, 200, 3, studies=["errors", "monte_carlo"])
    numbers = range(chosen.samples)
    if "monte_carlo" in chosen.studies:
        rows = common.run(listed, [(monte_carlo, design, k) for design in ACF_DESIGNS for k in numbers], chosen.jobs)
        table = pd.DataFrame(rows).groupby(["estimator", "design"])
        shares = dict.fromkeys(["found", "covers L", "weak", "rejected"], "mean")
        common.report("acf_monte_carlo", table.agg({"L": ["mean", "std"], "K": ["mean", "std"]} | shares))
    if "errors" in chosen.studies:
        kinds = ("endogenous", "exogenous")
        cases = [(errors, name, kind, k) for kind in kinds for name in TECHNOLOGIES for k in numbers]
        table = pd.DataFrame(common.run(listed, cases, chosen.jobs))
        common.report("corrections", table.pivot_table("error", ["inputs", "technology"], "estimator", sort=False))


if __name__ == "__main__":
    main()
