"""Synthetic samples with a known technology, from the paper's tidy designs to panels that look like a census."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
import pandas as pd

from axprod.datasets import cardboard_truth, load_cardboard, simulate_industry
from axprod.datasets._firms import _technology

from . import industries
from .technologies import TRUTHS, draw, late_peak, nested_twice, skewed_inputs, three_stages, two_lines


@dataclass(frozen=True)
class Case:
    """`sample(rng)` has y, the inputs x1, x2, ..., and perhaps firm. `model` holds options of the model."""

    truth: Callable
    sample: Callable
    model: dict = field(default_factory=dict)
    controls: str = ""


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
