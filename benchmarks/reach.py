"""How near the default fit comes to synthetic technologies as rows grow, and as noise vanishes."""

import time
import warnings

import numpy as np
import pandas as pd

import axprod

from . import common
from .technologies import BEYOND, cardboard_peaks, elasticities, skewed_inputs

ROWS = (100, 1000, 10_000, 100_000, 1_000_000)
NOISE = 0.1


def one_sample(name, rows, sd, number):
    """The root mean squared error of the elasticities, at new points."""
    (truth, inputs), rng = BEYOND[name], common.generator("reach", name, rows, sd, number)
    x, points = skewed_inputs(rows, inputs, rng), skewed_inputs(1000, inputs, rng)
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", axprod.AxprodWarning)
        result = axprod.ProductionModel(truth(x) * np.exp(sd * rng.standard_normal(rows) - sd**2 / 2), x).fit()
    error = np.sqrt(np.mean((result.elasticities(points).to_numpy()[:, :-1] - elasticities(truth, points)) ** 2))
    return [{"truth": name, "rows": rows, "sd": sd, "error": error, "seconds": time.perf_counter() - start}]


def one_census(number):
    """The fitted over the true most productive scale, on the cardboard inputs with noise of 0.5%."""
    return [dict(zip(("p25", "median", "p75"), cardboard_peaks(0.005, common.generator("peak", number)), strict=True))]


def main():
    chosen = common.options(__doc__, 12, 2, studies=["rows", "exact", "peak"])
    if "rows" in chosen.studies:
        # The two largest sizes get a quarter of the samples.
        sizes = [(rows, k) for rows in ROWS for k in range(chosen.samples if rows < 1e5 else -(-chosen.samples // 4))]
        cases = [(name, rows, NOISE, k) for name in BEYOND for rows, k in sizes]
        found = pd.DataFrame(common.run(one_sample, cases, chosen.jobs))
        for column in ("error", "seconds"):
            common.report(f"reach_{column}", found.pivot_table(column, "truth", "rows", sort=False), 4)
    if "exact" in chosen.studies:
        cases = [(name, 20_000, 0.01, k) for name in BEYOND for k in range(-(-chosen.samples // 4))]
        found = pd.DataFrame(common.run(one_sample, cases, chosen.jobs))
        common.report("reach_exact", found.groupby("truth", sort=False).error.agg(["mean", "max"]), 4)
    if "peak" in chosen.studies:
        ratios = pd.DataFrame(common.run(one_census, [(k,) for k in range(chosen.samples)], chosen.jobs))
        common.report("reach_peak", ratios.agg(["min", "median", "max"]))


if __name__ == "__main__":
    main()
