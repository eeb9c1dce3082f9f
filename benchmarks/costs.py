"""Cost functions and several outputs on synthetic firms: errors beside a translog's, the coverage of intervals, and the
time beside a default fit.
"""

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import axprod

from . import common
from .common import quietly, seconds
from .frontiers import covers
from .technologies import elasticities, most_productive_scale, skewed_inputs, two_lines

# Of the points that are asked about.
ASKED = 30


def aggregate(y):
    """Convex, and no CES: two joint lines of business."""
    first, last = y[:, 0], y[:, -1]
    return 0.5 * np.mean(y**3, axis=1) ** (1 / 3) + 0.5 * (0.8 * first**1.4 + 0.2 * last**1.4) ** (1 / 1.4)


def two_stages(y, w):
    """Overheads lean on the first input, and the costs of congestion on all alike."""
    size = aggregate(y)
    overheads = (0.7 * w[:, 0] ** 0.5 + 0.3 * w[:, -1] ** 0.5) ** 2
    return size**0.6 * overheads + 0.25 * size**1.7 * np.mean(w**-0.5, axis=1) ** -2


def gentle(y, w):
    """The elasticity of cost rises from 0.8 to 1.15."""
    size = aggregate(y)
    return size**0.8 * (1 + size) ** 0.35 * np.exp(np.log(w).mean(axis=1))


def cobb_douglas(y, w):
    return y[:, 0] ** 0.85 * np.exp(np.log(w).mean(axis=1))


# The truth, the numbers of outputs and prices, the years, and options.
COSTS = {
    "Cobb-Douglas": (cobb_douglas, 1, 3, 1, {}),
    "one output": (two_stages, 1, 2, 1, {}),
    "three outputs, no prices": (two_stages, 3, 0, 1, {}),
    "two outputs, three prices": (two_stages, 2, 3, 1, {}),
    "the same, shares": (two_stages, 2, 3, 1, {"shares": ["s0", "s1", "s2"]}),
    "gentle panel": (gentle, 2, 2, 5, {"groups": "firm"}),
    "frontier": (two_stages, 1, 2, 1, {"frontier": True}),
}


def shocks(firms, years, columns, rng):
    """Standard normal, and in a panel two thirds lasting."""
    fresh = rng.normal(size=(firms * years, columns))
    return (
        fresh if years == 1 else (2 * np.repeat(rng.normal(size=(firms, columns)) / 2**0.5, years, 0) + fresh) / 3**0.5
    )


def cost_sample(name, firms, rng):
    """The data, and the truth as a function of outputs and prices together."""
    truth, outputs, prices, years, options = COSTS[name]

    def cost(x):
        return truth(x[:, :outputs], x[:, outputs:] if prices else np.ones((len(x), 1)))

    y = np.repeat(skewed_inputs(firms, outputs, rng), years, 0) * rng.lognormal(0, 0.15, (firms * years, outputs))
    x = np.hstack([y, np.exp(0.3 * shocks(firms, years, prices, rng))])
    names = [f"y{k}" for k in range(outputs)] + [f"w{k}" for k in range(prices)]
    noise = shocks(firms, years, 1 + prices, rng)
    waste = 0.3 * np.abs(rng.normal(size=len(x))) if "frontier" in options else -(0.15**2) / 2
    errors = noise[:, 1:] - noise[:, 1:].sum(axis=1, keepdims=True) / max(prices, 1)
    shares = np.clip(elasticities(cost, x)[:, outputs:] + 0.03 * errors, 0, 1)
    data = pd.DataFrame(x, columns=names).join(pd.DataFrame(shares).add_prefix("s"))
    return data.assign(cost=cost(x) * np.exp(0.15 * noise[:, 0] + waste), firm=np.arange(len(x)) // years), cost


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def of_costs(name, firms, number):
    data, cost = cost_sample(name, firms, common.generator("costs", name, firms, number))
    _, outputs, prices, years, options = COSTS[name]
    names = list(data)[: outputs + prices]
    formula = "cost ~ " + " + ".join(names[:outputs])
    result, translog = (
        axprod.costfun(formula, data, names[outputs:], form=form, **options).fit() for form in (None, "translog")
    )
    everywhere = cost(data[names].to_numpy())
    row = {"design": name, "firms": firms, "error": rms(np.log(result.predict() / everywhere))}
    row["translog"] = rms(np.log(translog.predict() / everywhere))
    points = data.iloc[: ASKED * years : years]
    x = points[names].to_numpy()
    slopes = elasticities(cost, x)
    row["cost"] = covers(result.conf_int("cost", points), cost(x))
    table = result.conf_int("elasticities", points)
    row["elasticities"] = covers(table.drop("scale", level=-1), slopes.ravel())
    row["returns"] = covers(table.xs("scale", level=-1), 1 / slopes[:, :outputs].sum(axis=1))
    marginal = (slopes * cost(x)[:, None] / x)[:, :outputs]
    row["marginal cost"] = covers(result.conf_int("marginal_cost", points), marginal.ravel())
    row["averages"] = covers(
        result.average_elasticities()[:-1], elasticities(cost, data[names].to_numpy()).mean(axis=0)
    )
    if outputs > 1:
        apart = sum(cost(x * np.append(alone, np.ones(prices))) for alone in np.eye(outputs))
        row["scope"] = covers(result.conf_int("scope", points), apart / cost(x) - 1)
    if name != "Cobb-Douglas":
        multiples = np.geomspace(1e-3, 1e3, 6001)
        rays = [np.where(np.arange(len(names)) < outputs, np.outer(multiples, point), point) for point in x[:3]]
        best = np.array([ray[np.argmin(cost(ray) / multiples), 0] for ray in rays])
        table = result.conf_int("mpss", points[:3]).xs("y0", level=-1)
        row |= {
            "efficient scale": covers(table, best),
            "determined": np.mean((table.lower > 0) & (table.upper < np.inf)),
        }
    return [row]


def s_shaped(x):
    index = (0.6 * x[:, 0] ** -0.5 + 0.4 * x[:, 1] ** -0.5) ** -2
    return index**1.3 / (1 + index) ** 0.6


# The truth, the number of outputs and the years.
OUTPUTS = {"two outputs": (s_shaped, 2, 1), "four outputs": (two_lines, 4, 1), "two outputs, panel": (s_shaped, 2, 5)}


def output_sample(name, firms, rng):
    truth, outputs, years = OUTPUTS[name]
    x = np.repeat(skewed_inputs(firms, 2, rng), years, 0) * rng.lognormal(0, 0.15, (firms * years, 2))
    mix = np.exp(0.6 * shocks(firms, years, outputs, rng))
    tfp = np.exp(0.15 * shocks(firms, years, 1, rng)[:, 0] - 0.15**2 / 2)
    y = pd.DataFrame(mix * (truth(x) / aggregate(mix) * tfp)[:, None]).add_prefix("y")
    return y.assign(L=x[:, 0], K=x[:, 1], tfp=tfp, firm=np.arange(len(x)) // years), " + ".join(y) + " ~ L + K"


def of_outputs(name, firms, number):
    data, formula = output_sample(name, firms, common.generator("outputs", name, firms, number))
    truth, outputs, years = OUTPUTS[name]
    options = {"groups": "firm"} if years > 1 else {}
    result = axprod.prodfun(formula, data, **options).fit()
    translog = axprod.parametric(formula, data, "translog", **options).fit()
    row = {"design": name, "firms": firms, "error": rms(np.log(result.tfp() / data.tfp))}
    row["translog"] = rms(np.log(translog.tfp() / data.tfp))
    points = data.iloc[: ASKED * years : years]
    x = points[["L", "K"]].to_numpy()
    y = points.iloc[:, :outputs].to_numpy()
    shares = elasticities(aggregate, y)
    row["outputs"] = covers(result.conf_int("output", points), (y / points[["tfp"]].to_numpy()).ravel())
    slopes = np.column_stack([elasticities(truth, x), shares, elasticities(truth, x).sum(axis=1)])
    row["elasticities"] = covers(result.conf_int("elasticities", points), slopes.ravel())
    row["MRT"] = covers(result.conf_int("mrt", points), shares[:, 0] / y[:, 0] * y[:, 1] / shares[:, 1])
    if truth is s_shaped:
        unit = x[:3] / x[:3, :1]
        best = most_productive_scale(lambda a, b: truth(np.column_stack([a, b])), *unit.T)
        row["productive scale"] = covers(result.conf_int("mpss", points[:3]).xs("L", level=-1), best)
    return [row]


def timed(rows, number):
    """Beside a default fit of as many rows and columns."""
    rng = common.generator("cost speed", rows, number)
    costs = cost_sample("two outputs, three prices", rows, rng)[0]
    outputs, formula = output_sample("two outputs", rows, rng)

    def default(columns):
        x = skewed_inputs(rows, columns, rng)
        halves = [np.exp(np.log(part).mean(axis=1)) for part in np.array_split(x, 2, axis=1)]
        y = two_lines(np.column_stack(halves)) * rng.lognormal(0, 0.15, rows)
        return seconds(axprod.ProductionModel(y, x).fit, 1)

    def cost(**options):
        return seconds(axprod.costfun("cost ~ y0 + y1", costs, ["w0", "w1", "w2"], **options).fit, 1)

    five = default(5)
    row = {"rows": rows, "default (s)": five, "cost": cost() / five, "shares": cost(shares=["s0", "s1", "s2"]) / five}
    return [row | {"two outputs": seconds(axprod.prodfun(formula, outputs).fit, 1) / default(4)}]


def main():
    chosen = common.options(__doc__, 200, 5, studies=["costs", "outputs", "speed"])
    for study, function, designs in [("costs", of_costs, COSTS), ("outputs", of_outputs, OUTPUTS)]:
        if study in chosen.studies:
            work = [(function, name, n, k) for name in designs for n in (100, 1000) for k in range(chosen.samples)]
            rows = pd.DataFrame(common.run(quietly, work, chosen.jobs))
            common.report(study, rows.groupby(["design", "firms"], sort=False).mean())
    if "speed" in chosen.studies:
        with threadpool_limits(1):
            quietly(timed, 100, 9)
            found = [row for rows in (100, 1000, 100_000) for k in range(7) for row in quietly(timed, rows, k)]
        common.report("cost_speed", pd.DataFrame(found).groupby("rows").median(), 2)


if __name__ == "__main__":
    main()
