"""Errors and coverage of the correction by expenditures, on synthetic firms whose accounts are known."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

import axprod

from . import common
from .technologies import ces, elasticities

INPUTS = ["L", "K", "M"]
SPENT = {"L": "wages", "K": "rent", "M": "purchases"}


def s_shaped(x):
    z = ces(ces(x[:, 0], x[:, 1], 0.65, 0.25), x[:, 2], 0.5, -0.8)
    return z**1.15 / (1 + z / 2) ** 0.3


def cobb_douglas(x):
    return x[:, 0] ** 0.25 * x[:, 1] ** 0.1 * x[:, 2] ** 0.6


@dataclass(frozen=True)
class Market:
    """Firms that use too much of some inputs for years, and whose size is `selection` times their log productivity
    plus a shock to demand of this standard deviation. The log `wedges` have mean zero and these standard deviations."""

    truth: Callable = s_shaped
    markup: float = 1.1
    firms: int = 500
    years: int = 5
    selection: float = 1.0
    demand: float = 1.3
    wedges: tuple[float, ...] = (0.2, 0.4, 0.1)

    def sample(self, rng):
        firm = np.repeat(np.arange(self.firms), self.years)

        def lasting(*columns):
            return 0.9 * rng.normal(size=(self.firms, *columns))[firm] + 0.44 * rng.normal(size=(len(firm), *columns))

        omega, wedges = 0.2 * lasting(), lasting(3) * self.wedges
        size = self.selection * omega + self.demand * rng.normal(size=self.firms)[firm]
        x = np.exp(size[:, None] + 0.3 * lasting(3) + 0.7 * wedges)
        y = self.truth(x) * np.exp(omega + 0.05 * rng.normal(size=len(firm)))
        slopes = elasticities(self.truth, x)
        spent = slopes * np.exp(wedges)
        spent *= (y * slopes.sum(axis=1) / spent.sum(axis=1) / self.markup / np.exp(0.1 * lasting()))[:, None]
        columns = dict(zip([*INPUTS, *SPENT.values()], np.hstack([x, spent]).T, strict=True))
        return pd.DataFrame(columns | {"y": y, "firm": firm, "year": np.tile(np.arange(self.years), self.firms)})


MARKETS = {
    "S-shaped": Market(),
    "competitive, no selection": Market(cobb_douglas, markup=1.0, selection=0.0),
    "competitive, wide wedges": Market(markup=1.0, wedges=(0.5, 0.9, 0.3)),
    "markup of 1.4": Market(cobb_douglas, markup=1.4),
    "size from productivity": Market(markup=1.15, selection=5.0, demand=0.5),
    "cross-section of 60": Market(firms=60, years=1),
}


def one_sample(name, number):
    market = MARKETS[name]
    data = market.sample(common.generator("expenditures", name, number))
    truth = elasticities(market.truth, data[INPUTS].to_numpy())
    truth = np.column_stack([truth, truth.sum(axis=1)])
    mean = np.append(truth.mean(axis=0), market.markup)
    for label, priced in {"all": INPUTS, "no cost of capital": ["L", "M"]}.items():
        spent = {key: SPENT[key] for key in priced}
        fit = axprod.prodfun("y ~ L + K + M", data, groups="firm", expenditures=spent, revenue="y").fit()
        table, rows = fit.bounds(), fit.conf_int("elasticities", data[::10])
        held = (table.lower - 1e-6 <= mean) & (mean <= table.upper + 1e-6)
        yield {
            "case": name,
            "expenditures": label,
            "error": np.sqrt(np.mean((table.estimate - mean)[:3] ** 2)),
            "bias in scale": table.estimate["scale"] - mean[3],
            "width for scale": table.upper["scale"] - table.lower["scale"],
            **{f"covered, {key}": value for key, value in held.items()},
            "covered, rows": np.mean((rows.lower <= truth[::10].ravel()) & (truth[::10].ravel() <= rows.upper)),
            "contradicted": table.lower_bound.isna().all(),
            "error, rows": np.sqrt(np.mean((fit.elasticities() - truth).to_numpy()[:, :3] ** 2)),
            "Cobb-Douglas, rows": np.sqrt(np.mean((table.estimate.to_numpy()[:3] - truth[:, :3]) ** 2)),
        }


def main():
    chosen = common.options(__doc__, 200, 4, cases=list(MARKETS))
    work = [(one_sample, name, k) for name in chosen.cases for k in range(chosen.samples)]
    rows = pd.DataFrame(common.run(common.quietly, work, chosen.jobs))
    common.report("expenditures", rows.groupby(["case", "expenditures"], sort=False).mean())


if __name__ == "__main__":
    main()
