"""How often a fit finds that capital-intensive firms peak at larger sizes, in fresh synthetic cardboard panels."""

import numpy as np
import pandas as pd

import axprod
from axprod.datasets import cardboard_truth, load_cardboard

from . import common

FITS = {
    "default": {},
    "iterative": {"method": "iterative"},
    "the paper's settings": {"method": "iterative", "grid": "kmeans", "angle_bandwidth": 0.2, "gap_tolerance": 0.05},
}


def one_sample(seed):
    firms = load_cardboard(seed)
    quartiles = pd.DataFrame({"L": 1.0, "K": (firms.K / firms.L).quantile([0.25, 0.75]).to_numpy()})
    model = axprod.prodfun("va ~ L + K", firms, groups="firm", time="year")
    for name, options in FITS.items():
        # Only the estimates are judged, so the jackknife's refits are spared.
        result = model.fit(**options, cov_type="linear")
        lower, upper = result.mpss(quartiles).output
        misses = np.log(result.fittedvalues / cardboard_truth(firms, seed).output)
        ratios = np.array([lower, upper]) / cardboard_truth(quartiles, seed).mpss.to_numpy()
        yield {
            "fit": name,
            "peak rises": upper > 1.01 * lower,
            "lower peak / truth": ratios[0],
            "upper peak / truth": ratios[1],
            "error in log output": np.sqrt(np.mean(misses**2)),
        }


def run(samples, jobs=-1):
    """The share of samples in which the peak rises, and the medians of the rest."""
    rows = pd.DataFrame(common.run(common.quietly, [(one_sample, seed + 1) for seed in range(samples)], jobs))
    by_fit = rows.groupby("fit", sort=False)
    return by_fit.median().assign(**{"peak rises": by_fit["peak rises"].mean()})


def main():
    chosen = common.options(__doc__, 100, 4)
    common.report("peaks", run(chosen.samples, chosen.jobs))


if __name__ == "__main__":
    main()
