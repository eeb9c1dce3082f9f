"""The Monte Carlo study of Yagi, Chen, Johnson and Morita on synthetic data, with the default fit added."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

import axprod
from axprod.datasets import simulate

from . import common
from .peers import local_linear

ROWS, SDS = (100, 500, 1000), (1, 2, 3)
# The paper's estimator for each design: the options of the model, and those of fit().
ESTIMATORS = {
    "power": ({"isoquants": "power"}, {"method": "basic"}),
    "homothetic": ({"homothetic": True}, {"method": "basic"}),
    "nonhomothetic": ({}, {"method": "iterative", "interpolation": "idw"}),
}


def one_sample(design, n, sd, number):
    rng = common.generator("paper study", design, n, sd, number)
    train, test = simulate(design, n, sd, rng), simulate(design, 1000, 0, rng)
    model, options = ESTIMATORS[design]
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", axprod.IdentificationWarning)
        warnings.simplefilter("ignore", axprod.ConvergenceWarning)
        paper = axprod.prodfun("y ~ x1 + x2", train, **model).fit(**options)
    inputs = ["x1", "x2"]
    predictions = {
        "local linear": local_linear(train[inputs].to_numpy(), train.y.to_numpy(), test[inputs].to_numpy()),
        "paper": paper.predict(test),
        "default": axprod.prodfun("y ~ x1 + x2", train).fit().predict(test),
    }
    errors = {name: np.sqrt(np.mean((values - test.y) ** 2)) for name, values in predictions.items()}
    outcome = {"converged": paper.converged, "warned": bool(said), "beta": paper.params.get("weight[x1]")}
    return [{"design": design, "n": n, "sd": sd} | outcome | errors]


def run(samples, jobs=-1, designs=tuple(ESTIMATORS)):
    """The root mean squared error against the truth, on 1,000 new points, for each sample and estimator."""
    return pd.DataFrame(common.run(one_sample, list(product(designs, ROWS, SDS, range(samples))), jobs))


def summarize(errors):
    """Mean errors, their ratios to local linear's, and the Monte Carlo error of the paper's ratio."""
    scenario = ["design", "n", "sd"]
    grouped = errors.groupby(scenario, sort=False)
    table = grouped[["local linear", "paper", "default", "converged"]].mean()
    ratios = table[["paper", "default"]].div(table["local linear"], axis=0).add_suffix(" ratio")
    spread = (errors.paper - errors["local linear"]).groupby([errors[key] for key in scenario]).sem()
    return table.join(ratios).assign(error=spread / table["local linear"])


def box_plots(errors, estimators=("local linear", "paper", "default")):
    """One design's errors, a panel for each n and sd."""
    figure = Figure((8.5, 7), layout="constrained")
    axes = figure.subplots(errors.sd.nunique(), errors.n.nunique(), sharey="row", sharex=True)
    for ax, ((sd, n), rows) in zip(axes.flat, errors.groupby(["sd", "n"]), strict=True):
        ax.boxplot(rows[list(estimators)], medianprops={"color": "#0072B2"}, flierprops={"markersize": 3}, widths=0.5)
        ax.set_title(f"n = {n}, sd = {sd}", fontsize="medium")
        ax.spines[["top", "right"]].set_visible(False)
    for ax in axes.flat:
        ax.set_xticks(range(1, len(estimators) + 1), estimators)
        # One failure of a smoother would flatten every box on a linear scale.
        ax.set_yscale("log")
        ax.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_locator=NullLocator())
    figure.supylabel("Root mean squared error against the truth", fontsize="medium")
    return figure


def main():
    chosen = common.options(__doc__, 100, 4, designs=list(ESTIMATORS))
    errors = run(chosen.samples, chosen.jobs, chosen.designs)
    common.report("paper_study", summarize(errors))
    errors.to_csv(common.OUTPUT / "paper_study_samples.csv", index=False)
    if "power" in chosen.designs:
        beta = errors.query("design == 'power'").groupby(["n", "sd"]).beta
        common.report("paper_study_beta", beta.agg(["mean", "std", "min", "max"]))
    for design, rows in errors.groupby("design"):
        figure = box_plots(rows)
        figure.suptitle(f"The synthetic {design} design, {chosen.samples} samples")
        figure.savefig(common.OUTPUT / f"paper_study_{design}.png", dpi=110)


if __name__ == "__main__":
    main()
