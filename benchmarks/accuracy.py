"""The default fit beside the paper's algorithms and two smoothers, none told the truth. 500 synthetic rows, sd 2."""

import warnings

import numpy as np
import pandas as pd

import axprod

from . import common
from .peers import has_mgcv, local_linear, mgcv
from .technologies import draw

TRUTHS = ("homothetic", "nonhomothetic", "kinked", "panel")
INPUTS = ["x1", "x2"]


def one_sample(name, number, with_mgcv):
    rng, skewed = common.generator("accuracy", name, number), name == "panel"
    train, test = draw(name, 500, 2.0, rng), draw(name, 1000, 0.0, rng)
    model = axprod.prodfun("y ~ x1 + x2", train, groups=train.get("firm"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", axprod.ConvergenceWarning)
        predictions = {method: model.fit(method).predict(test) for method in ("auto", "basic", "iterative")}
    # On skewed firms a careful user would smooth in logs, and scale back to the mean.
    there, back = (np.log, np.exp) if skewed else (np.positive, np.positive)
    known, points = there(train[["y", *INPUTS]]), there(pd.concat([train, test])[["y", *INPUTS]])
    smooths = {"local linear": local_linear(known[INPUTS].to_numpy(), known.y.to_numpy(), points[INPUTS].to_numpy())}
    if with_mgcv:
        smooths["mgcv"] = mgcv("gam", known, points)[1]
    for peer, values in smooths.items():
        smearing = np.mean(train.y / back(values[: len(train)])) if skewed else 1
        predictions[peer] = smearing * back(values[len(train) :])
    unit = test.truth if skewed else 1
    return [{"truth": name} | {key: np.sqrt(np.mean(((p - test.truth) / unit) ** 2)) for key, p in predictions.items()}]


def main():
    chosen, with_mgcv = common.options(__doc__, 20, 2), has_mgcv()
    rows = common.run(one_sample, [(name, k, with_mgcv) for name in TRUTHS for k in range(chosen.samples)], chosen.jobs)
    common.report("accuracy", pd.DataFrame(rows).groupby("truth", sort=False).agg(["mean", "sem"]))


if __name__ == "__main__":
    main()
