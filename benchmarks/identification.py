"""Whether corrected fits of synthetic panels say so when the data cannot tell, and only then.

A fit *misleads* if the interval of an average elasticity misses the truth and the fit is not called weak.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import axprod

from . import common
from .industries import PANEL, acf_sample, cobb_douglas, complements, industry, without_prices
from .technologies import elasticities

PROXY = PANEL | {"free": "L", "proxy": "M"}
ESTIMATORS = {
    "proxy": partial(axprod.prodfun, **PROXY),
    "dynamic": partial(axprod.prodfun, **PANEL, free="L", dynamic=True),
    "ACF": partial(axprod.parametric, **PROXY, method="acf"),
}
# Each panel's technology, firms and further options. Labour is identified by a wage that outlasts productivity.
PANELS = {
    "sound": (complements, 1000, {}),
    "sound, Cobb-Douglas": (cobb_douglas, 1000, {}),
    "sound, 500 firms": (cobb_douglas, 500, {}),
    "wage as persistent as productivity": (cobb_douglas, 500, {"wages": (0.65, 0.2)}),
    "wage nearly as persistent": (cobb_douglas, 500, {"wages": (0.75, 0.2)}),
    "wages hardly differ": (cobb_douglas, 500, {"wages": (0.94, 0.02)}),
    "productivity near a random walk": (cobb_douglas, 500, {"persistence": 0.97}),
    "100 firms, four years": (cobb_douglas, 100, {"years": 4}),
}


def samples(name, rng):
    """The data, the formula, the true average elasticities and the estimators that suit them."""
    if name == "materials without prices":
        data = without_prices(1000, rng)
        truth = np.append(elasticities(complements, data[["L", "K"]].to_numpy()).mean(axis=0) / 2, 0.5)
        return data, "y ~ L + K + M", truth, {"dynamic": partial(ESTIMATORS["dynamic"], free=["L", "M"])}
    if name == "sound, ACF's first design":
        return acf_sample(1, rng), "y ~ L + K", np.array([0.6, 0.4]), ESTIMATORS
    technology, firms, options = PANELS[name]
    data = industry(technology, firms, rng, **options)
    suited = {label: model for label, model in ESTIMATORS.items() if label != "ACF" or technology is cobb_douglas}
    return data, "y ~ L + K", elasticities(technology, data[["L", "K"]].to_numpy()).mean(axis=0), suited


def one_sample(name, number):
    data, formula, truth, estimators = samples(name, common.generator("identification", name, number))
    rows = []
    for label, model in estimators.items():
        with warnings.catch_warnings(action="ignore", category=axprod.AxprodWarning):
            result = model(formula, data).fit()
            table = result.average_elasticities()[:-1]
        missed = ((truth < table.lower) | (truth > table.upper)).to_numpy()
        weak = result.diagnostics.weak
        found = {"weak": weak, "covers": 1 - missed.mean(), "misleads": missed.any() and not weak}
        if name in PANELS:
            law, persistence = result.law_of_motion().iloc[0], PANELS[name][2].get("persistence", 0.65)
            found["persistence"] = float(law.lower <= persistence <= law.upper)
        rows.append(
            {
                "panel": name,
                "estimator": label,
                "width": (table.upper - table.lower).mean(),
            }
            | found
        )
    return rows


def main():
    chosen = common.options(__doc__, 200, 3, panels=[*PANELS, "sound, ACF's first design", "materials without prices"])
    rows = common.run(one_sample, [(name, k) for name in chosen.panels for k in range(chosen.samples)], chosen.jobs)
    table = pd.DataFrame(rows).groupby(["panel", "estimator"], sort=False)
    common.report(
        "identification",
        table.agg({"weak": "mean", "covers": "mean", "misleads": "mean", "persistence": "mean", "width": "median"}),
    )


if __name__ == "__main__":
    main()
