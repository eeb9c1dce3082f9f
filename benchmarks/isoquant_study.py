"""The paper's comparison of CNLS, directional CNLS and their average, on a synthetic isoquant."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import axprod
from axprod.datasets import simulate_isoquant

from . import common
from .paper_study import box_plots

ESTIMATORS = ("cnls", "dcnls", "adcnls")
_RATIOS = np.exp(np.linspace(-4, 4, 8001))
_DIRECTIONS = np.column_stack([np.ones(len(_RATIOS)), _RATIOS]) / np.hypot(1, _RATIOS)[:, None]


def one_sample(n, sd, number):
    rng = common.generator("isoquant study", n, sd, number)
    train, test = simulate_isoquant(n, sd, rng), simulate_isoquant(1000, 0, rng)
    row = {"n": n, "sd": sd}
    for estimator in ESTIMATORS:
        radii = axprod.fit_isoquant(train[["x1", "x2"]], estimator).radius(_DIRECTIONS)
        distances = KDTree(_DIRECTIONS * radii[:, None]).query(test[["x1", "x2"]])[0]
        row[estimator] = np.sqrt(np.mean(distances**2))
    return [row]


def run(samples, jobs=-1):
    """The root mean squared distance from 1,000 true points to each fitted isoquant."""
    return pd.DataFrame(common.run(one_sample, list(product((50, 100, 200), (0.5, 1.0, 1.5), range(samples))), jobs))


def main():
    chosen = common.options(__doc__, 100, 5)
    errors = run(chosen.samples, chosen.jobs)
    common.report("isoquant_study", errors.groupby(["n", "sd"]).agg(["mean", "sem"]))
    figure = box_plots(errors, ESTIMATORS)
    figure.suptitle(f"Synthetic isoquants, {chosen.samples} samples")
    figure.savefig(common.OUTPUT / "isoquant_study.png", dpi=110)


if __name__ == "__main__":
    main()
