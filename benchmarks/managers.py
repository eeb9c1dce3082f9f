"""A manager's questions on synthetic firms: errors and coverage of scale efficiency, mergers, plans and growth, and
technical change that augments labour.
"""

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

import axprod

from . import common, panels
from .common import quietly
from .costs import rms
from .frontiers import covers
from .technologies import ces, elasticities, late_peak, paper, solved

PRICES = np.array([1.0, 0.8])


def scale_efficiency(truth, x):
    multiples = np.geomspace(1e-3, 1e3, 2001)
    return truth(x) / np.array([np.max(truth(np.outer(multiples, point)) / multiples) for point in x])


def merger(truth, x):
    merged, mean = truth(np.array([x.sum(axis=0), x.mean(axis=0)]))
    return np.array([merged / truth(x).sum(), mean / truth(x).mean(), merged / len(x) / mean])


def cheapest(truth, output):
    """The inputs and their cost, by a search over their ratio."""

    def inputs(log_ratio):
        mix = np.array([1, np.exp(log_ratio)])
        return mix * solved(lambda size: truth(np.outer(size, mix)) - output, 1)

    x = inputs(minimize_scalar(lambda value: inputs(value) @ PRICES, bounds=(-5, 5), options={"xatol": 1e-3}).x)
    return np.append(x, x @ PRICES)


def homothetic(x):
    return paper("homothetic", x[:, 0], x[:, 1])


def questions(name, number):
    rng = common.generator("managers", name, number)
    if name == "cardboard inputs":
        truth = late_peak
        data = panels.noisy(truth, *panels.cardboard_inputs(), rng)
        points = data.sample(20, random_state=rng)[["x1", "x2"]]
        pairs = points.to_numpy()[:10].reshape(5, 2, 2)
    else:
        truth = homothetic
        data = axprod.datasets.simulate("homothetic", 1000, 1.0, rng)
        index = ces(data.x1, data.x2)
        # Smaller firms produce less than the noise, and larger ones would merge beyond the data.
        points = data[index.between(0.7, 1.5)][["x1", "x2"]][:20]
        pairs = data[index.between(0.68, 0.8)][["x1", "x2"]].to_numpy()[:10].reshape(5, 2, 2)
    result = axprod.prodfun("y ~ x1 + x2", data, groups="firm" if "firm" in data else None).fit()
    table = result.scale_efficiency(points, alpha=0.05)
    true = scale_efficiency(truth, points.to_numpy())
    row = {
        "design": name,
        "scale efficiency, error": np.abs(table.estimate - true).mean(),
        "covers": covers(table, true),
    }
    row |= {"upper holds": np.mean(true <= table.upper), "open": np.mean(table.lower == 0)}
    table = pd.concat([result.merger(pair) for pair in pairs])
    true = np.concatenate([merger(truth, pair) for pair in pairs])
    row["gain, error"] = np.abs(table.estimate / true - 1)["gain"].mean()
    row |= {f"{part} covers": covers(table[k::3], true[k::3]) for k, part in enumerate(["gain", "mix", "scale"])}
    level = float(np.median(truth(points.to_numpy())))
    best = cheapest(truth, level)
    marginal = best[-1] / level / elasticities(truth, best[None, :-1]).sum()
    table = result.expansion_path(PRICES, [level], alpha=0.05)
    row |= {
        "inputs cover": covers(table[:2], best[:2]),
        "costs cover": covers(table.iloc[[2, 4]], [best[-1], marginal]),
    }
    if "firm" in data:
        pair = result.allocative_efficiency(PRICES, alpha=0.05).loc[points.index[:2]]
        least = [cheapest(truth, output)[-1] for output in truth(points.to_numpy()[:2])]
        row["allocative covers"] = covers(pair, least / (points[:2] @ PRICES))
    return [row]


def augmented_panel(rng, rate=0.04, exponent=-1.0, firms=600, years=10, chosen=False):
    """A CES with returns of 0.9. With `chosen` labour, firms know their productivity, and the markup is one."""
    time = np.arange(years) - (years - 1) / 2

    def process(persistence, sd):
        paths = [rng.normal(0, sd, firms)]
        for _ in range(years - 1):
            paths.append(persistence * paths[-1] + rng.normal(0, sd * np.sqrt(1 - persistence**2), firms))
        return np.array(paths).T.ravel()

    effectiveness = np.tile(np.exp(rate * time), firms)
    omega = process(0.7, 0.2 * chosen)
    capital = np.exp(process(0.95, 0.8) + 0.7 * np.roll(omega, 1) * np.tile(time > time[0], firms))
    wage = 0.5 * np.exp(process(0.85, 0.5)) * np.tile(np.exp(0.01 * time), firms)

    def technology(labour):
        """Expected output, and labour's elasticity."""
        parts = 0.6 * (effectiveness * labour) ** exponent, 0.4 * capital**exponent
        return sum(parts) ** (0.9 / exponent) * np.exp(omega), 0.9 * parts[0] / sum(parts)

    labour = capital * np.exp(process(0.85, 0.6))
    if chosen:
        wage *= 0.6
        labour = solved(lambda amount: wage * amount - np.prod(technology(amount), axis=0), firms * years)
    expected, elasticity = technology(labour)
    y = expected * rng.lognormal(-0.005, 0.1, firms * years)
    columns = {"firm": np.repeat(np.arange(firms), years), "year": 2001 + np.tile(np.arange(years), firms)}
    columns |= {"y": y, "L": labour, "K": capital, "elasticity": elasticity, "share": elasticity * expected / y}
    return pd.DataFrame(columns | {"materials": 0.5 * expected, "wage": wage})


CORRECTED = {"free": "L", "instruments": "wage"}
# How the panel differs from the usual, and the options of the model.
AUGMENTING = {
    "CES": ({}, {}),
    "CES, no augmenting": ({"rate": 0}, {}),
    "CES, 100 firms": ({"firms": 100}, {}),
    "nearly Cobb-Douglas": ({"exponent": -0.1}, {}),
    "Cobb-Douglas": ({"exponent": 1e-3}, {}),
    "proxy": ({"chosen": True}, CORRECTED | {"proxy": "materials"}),
    "dynamic": ({"chosen": True}, CORRECTED | {"dynamic": True}),
    "shares": ({"chosen": True}, {"shares": {"L": "share"}}),
}


def augmenting(name, number):
    design, options = AUGMENTING[name]
    data = augmented_panel(common.generator("augmenting", name, number), **design)
    without, result = (
        axprod.prodfun("y ~ L + K | C(year)", data, groups="firm", time="year", augmenting=inputs, **options).fit()
        for inputs in (None, "L")
    )
    rate = result.augmenting().loc["L"]
    true = design.get("rate", 0.04)
    row = {"design": name, "identified": float(rate.identified), "rate covers": covers(rate, true)}
    row |= {"rate": rate.estimate, "se": rate.se} if rate.identified else {}
    row |= {
        "error": rms(result.elasticities().L - data.elasticity),
        "without": rms(without.elasticities().L - data.elasticity),
    }
    by_year = result.average_elasticities(by="year").xs("L", level=-1)
    row["years covered"] = covers(by_year, data.groupby("year").elasticity.mean())
    for label, fit in {"markup": result, "markup without": without}.items():
        row[label] = np.ptp(fit.markups("L", "share").groupby(data.year).mean())
    # Technical change is the rate times labour's elasticity.
    table = result.growth(alpha=0.05).xs("technical_change", level=-1)
    both = (data.elasticity + data.groupby("firm").elasticity.shift()).dropna() / 2
    row["change covered"] = np.nan if design.get("chosen") else covers(table, true * both)
    return [row]


def main():
    chosen = common.options(__doc__, 200, 5, studies=["questions", "augmenting"])
    studies = {
        "questions": (questions, ["the paper's design", "cardboard inputs"]),
        "augmenting": (augmenting, AUGMENTING),
    }
    for study in chosen.studies:
        function, names = studies[study]
        work = [(function, name, k) for name in names for k in range(chosen.samples)]
        found = pd.DataFrame(common.run(quietly, work, chosen.jobs)).groupby("design", sort=False)
        common.report(study, found.mean().assign(sd=found.rate.std()) if study == "augmenting" else found.mean().T, 4)


if __name__ == "__main__":
    main()
