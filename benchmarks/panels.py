"""Synthetic samples with a known technology, from the paper's tidy designs to panels that look like a census."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
import pandas as pd

from axprod.datasets import cardboard_truth, load_cardboard, simulate_industry
from axprod.datasets._firms import _technology

from . import industries
from .technologies import TRUTHS, draw, late_peak, nested_twice, skewed_inputs, solved, three_stages, two_lines


@dataclass(frozen=True)
class Case:
    """`sample(rng)` has y, the inputs x1, x2, ..., and perhaps firm. `model` holds options of the model."""

    truth: Callable
    sample: Callable
    model: dict = field(default_factory=dict)
    controls: str = ""
    method: str = "auto"


def table(x, y, **columns):
    return pd.DataFrame({"y": y, **{f"x{k + 1}": values for k, values in enumerate(x.T)}, **columns})


def noisy(truth, x, firm, rng, lasting=0.25, own=0.18):
    noise = rng.normal(0, lasting, firm.max() + 1)[firm] + rng.normal(0, own, len(firm))
    return table(x, truth(x) * np.exp(noise - (lasting**2 + own**2) / 2), firm=firm)


def census(truth, firms, inputs=2, years=6, **model):
    """Log-normal firms whose inputs change little, and noise of which two thirds lasts."""

    def sample(rng):
        firm = np.arange(firms * years) // years
        x = skewed_inputs(firms, inputs, rng)[firm] * rng.lognormal(0, 0.15, (len(firm), inputs))
        return noisy(truth, x, firm, rng)

    return Case(truth, sample, {"groups": "firm"} | model)


def observed(truth, load, lasting, own, **model):
    """Fresh noise on the inputs that `load` returns with their firms."""
    return Case(truth, lambda rng: noisy(truth, *load(), rng, lasting, own), {"groups": "firm"} | model)


@cache
def cardboard_inputs():
    firms = load_cardboard()
    return firms[["L", "K"]].to_numpy(), pd.factorize(firms.firm)[0]


def cardboard(x):
    return cardboard_truth({"L": x[:, 0], "K": x[:, 1]}).output.to_numpy()


@cache
def file_inputs(path):
    """The columns L and K of a CSV file, each over its geometric mean, and its column firm."""
    firms = pd.read_csv(path)
    logs = np.log(firms[["L", "K"]].to_numpy())
    return np.exp(logs - logs.mean(axis=0)), pd.factorize(firms.firm)[0]


def tidy(name, sd):
    return Case(lambda x: TRUTHS[name](*x.T), lambda rng: draw(name, 500, sd, rng).drop(columns="truth"))


def endogenous(truth, firms=1000, **correction):
    def sample(rng):
        data = industries.industry(truth, firms, rng).rename(columns={"L": "x1", "K": "x2"})
        return data.assign(y=data.y / np.exp((0.2**2 / (1 - 0.65**2) + 0.15**2) / 2))

    return Case(truth, sample, industries.PANEL | {"free": "x1"} | correction)


def gross_output():
    """The package's own synthetic industry, whose first input is free and whose third has a share."""

    def truth(x):
        return np.exp(_technology(*np.log(x).T)[0])

    def sample(rng):
        data = simulate_industry(500, 6, gross=True, seed=rng)
        # Without the trend, and with productivity and noise of mean one.
        level = np.exp(0.02 * (data.year - 2001) + (0.15**2 / (1 - 0.6**2) + 0.15**2) / 2)
        return table(data[["L", "K", "M"]].to_numpy(), data.output / level, **data[["firm", "year", "share"]])

    return Case(truth, sample, industries.PANEL | {"free": "x1", "shares": {"x3": "share"}})


def constant_returns(x):
    return x[:, 0] ** 0.65 * x[:, 1] ** 0.35


def gentle(x):
    """Returns fall from about 1.1 in small firms to 0.9 in large ones."""
    index = constant_returns(x)
    return index**1.2 * (1 + index) ** -0.4


def rising_returns(x):
    """Not S-shaped: the elasticity of scale rises by 0.1 with each unit of log size."""
    logs = np.log(constant_returns(x))
    return np.exp(1.02 * logs + 0.05 * logs**2)


def firm_like(path=None):
    """Cases by name. `path` adds those on the inputs of a real panel."""
    cases = {
        "cardboard": observed(cardboard, cardboard_inputs, 0.2, 0.15),
        "cardboard inputs, late peak": observed(late_peak, cardboard_inputs, 0.2, 0.15),
        "gentle, 100 firms": census(gentle, 100),
        "gentle, 400 firms": census(gentle, 400),
        "constant returns, 400 firms": census(constant_returns, 400),
        "three stages, 400 firms": census(three_stages, 400),
        "two lines, 2,000 firms": census(two_lines, 2000),
        "four inputs, 400 firms": census(nested_twice, 400, 4),
        "three stages, 15,000 firms": census(three_stages, 15_000),
    }
    if path is not None:
        cases["real inputs"] = observed(gentle, partial(file_inputs, path), 0.55, 0.4)
    return cases


def variable_substitution(x):
    """Revankar's isoquants, with Zellner and Revankar's returns, which fall from 1.25."""
    core = x[:, 1] ** 0.25 * (x[:, 0] + 0.3 * x[:, 1]) ** 0.75
    return solved(lambda y: np.log(y) + 0.08 * y - 1.25 * np.log(core), len(x))


def generalised_leontief(x):
    roots = np.sqrt(x)
    return np.einsum("ij,jk,ik->i", roots, [[0.1, 0.2, 0.1], [0.2, 0, 0.05], [0.1, 0.05, 0.2]], roots) ** 0.92


def fresh():
    """Cases that set none of the package's constants. Their technologies, inputs and noise are all of new kinds."""

    def heavy_tails(rng):
        firm = np.repeat(np.arange(150), rng.integers(1, 9, 150))
        x = (rng.gamma(1.5, size=(150, 1)) * rng.lognormal(0, 0.4, (150, 2)))[firm] * rng.lognormal(
            0, 0.1, (len(firm), 2)
        )
        noise = 1 + 0.1 * rng.standard_t(6, 150)[firm] + 0.12 * rng.standard_t(6, len(firm))
        return table(x, variable_substitution(x) * noise, firm=firm)

    def random_walks(rng):
        x = skewed_inputs(60, 3, rng)[:, None] * np.exp(np.cumsum(rng.normal(0.02, 0.1, (60, 10, 3)), axis=1))
        lags = np.abs(np.subtract.outer(range(10), range(10)))
        noise = 0.25 * rng.normal(size=(60, 10)) @ np.linalg.cholesky(0.8**lags).T
        x = x.reshape(-1, 3)
        return table(x, generalised_leontief(x) * np.exp(noise.ravel() - 0.25**2 / 2), firm=np.arange(600) // 10)

    def pareto(rng):
        x = 0.3 * (1 + rng.pareto(1.3, (800, 1))) * rng.lognormal(0, 0.5, (800, 2))
        truth = variable_substitution(x)
        shape = 4 + 30 * truth / (1 + truth)
        return table(x, truth * rng.gamma(shape, 1 / shape), firm=np.arange(800))

    by_firm = {"groups": "firm"}
    return {
        "fresh: heavy tails, 150 firms": Case(variable_substitution, heavy_tails, by_firm),
        "fresh: three inputs, 60 firms": Case(generalised_leontief, random_walks, by_firm),
        "fresh: Pareto sizes, 800 rows": Case(variable_substitution, pareto, by_firm),
    }
