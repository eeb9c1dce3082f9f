"""Frontiers and quantiles on synthetic firms: the coverage and width of intervals, the test of no inefficiency, the
share of rows below a quantile, and the time beside the default fit and pyStoNED.
"""

import contextlib
import io
import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

import axprod

from . import common
from .common import quietly, seconds
from .technologies import elasticities, skewed_inputs, two_lines

FORMULA = "y ~ L + K"
PANEL = {"groups": "firm", "permanent": True}
# The firms, how the data differ from the usual, and the options of the model.
DESIGNS = {
    "25 firms": (25, {}, {}),
    "60 firms": (60, {}, {}),
    "140 firms": (140, {}, {}),
    "600 firms": (600, {}, {}),
    "60 firms, mostly noise": (60, {"scale": 0.15, "noise": 0.25}, {}),
    "60 firms, little noise": (60, {"noise": 0.05}, {}),
    "60 firms, exponential": (60, {"law": "exponential"}, {"frontier": "exponential"}),
    "140 firms, truncated normal": (140, {"law": "truncated"}, {"frontier": "truncated_normal"}),
    "140 firms, a determinant": (140, {"slope": -0.5}, {"determinants": "z"}),
    "25 firms, 5 years, permanent": (25, {"years": 5}, PANEL),
    "140 firms, 5 years, permanent": (140, {"years": 5}, PANEL),
    "60 firms, 5 years, pooled": (60, {"years": 5}, {"groups": "firm"}),
}
NULLS = {
    "normal noise": ({"scale": 0}, {}),
    "heavy tails": ({"scale": 0, "tails": 5}, {}),
    "persistent noise, pooled": ({"scale": 0, "years": 5, "lasting": 0.2}, {"groups": "firm"}),
    "no firm effects, permanent": ({"scale": 0, "years": 5}, PANEL),
    "power": ({}, {}),
    "power, permanent": ({"years": 5}, PANEL),
}


def sample(firms, rng, years=1, scale=0.35, noise=0.15, slope=0.0, law="half", tails=None, lasting=0.0):
    """Skewed firms that keep their inefficiency. Its determinant z rises with size."""
    firm = np.arange(firms * years) // years
    x = skewed_inputs(firms, 2, rng)
    z = 0.7 * np.log(x).mean(axis=1) + 0.7 * rng.normal(size=firms)
    standard = {
        "half": np.abs(rng.normal(size=firms)),
        "exponential": 0.8 * rng.exponential(size=firms),
        "truncated": 0.8 * (0.5 + ndtri(rng.uniform(0.30854, 1, firms))),
    }
    efficiency = np.exp(-scale * np.exp(slope * z) * standard[law])[firm]
    x = x[firm] * rng.lognormal(0, 0.15 * (years > 1), (len(firm), 2))
    shocks = rng.normal(size=len(firm)) if tails is None else rng.standard_t(tails, len(firm))
    y = two_lines(x) * efficiency * np.exp(noise * shocks + lasting * rng.normal(size=firms)[firm])
    columns = {"y": y, "L": x[:, 0], "K": x[:, 1], "firm": firm, "z": z[firm]}
    return pd.DataFrame(columns | {"frontier": two_lines(x), "efficiency": efficiency})


def covers(table, truth):
    return float(np.mean((table.lower <= truth) & (truth <= table.upper)))


def coverage(name, number):
    firms, design, options = DESIGNS[name]
    data = sample(firms, common.generator("frontiers", name, number), **design)
    frontier = {"frontier": True} | options
    models = {
        "axiomatic": axprod.prodfun(FORMULA, data, **frontier),
        "translog": axprod.parametric(FORMULA, data, "translog", **frontier),
    }
    for label, model in models.items():
        result = model.fit()
        table = result.efficiency(alpha=0.05)
        row = {"design": name, "model": label, "efficiency": covers(table, data.efficiency)}
        row |= {"width": (table.upper - table.lower).mean(), "error": (table.estimate - data.efficiency).abs().mean()}
        slopes = elasticities(two_lines, data[["L", "K"]].to_numpy()).mean(axis=0)
        row["frontier"] = covers(result.conf_int("output"), data.frontier)
        row["elasticities"] = covers(result.average_elasticities()[:2], slopes)
        scales = result.inefficiency()
        row["mean efficiency"] = covers(scales.loc["mean efficiency"], data.efficiency.mean())
        row["noise"] = covers(scales.loc["noise"], design.get("noise", 0.15))
        row["determinant"] = covers(result.determinants(), design["slope"]) if "slope" in design else np.nan
        yield row


def tests(name, firms, number):
    design, options = NULLS[name]
    data = sample(firms, common.generator("inefficiency", name, firms, number), **design)
    pvalue = axprod.prodfun(FORMULA, data, frontier=True, **options).fit().test_inefficiency().pvalue
    yield {"truth": name, "firms": firms, "rejects": float(pvalue <= 0.05)}


def uneven(firms, years, rng):
    """Log noise of which half lasts, with a standard deviation that falls from 0.5 to 0.1 with size."""
    data = sample(firms, rng, years, scale=0, noise=0)
    sd = 0.1 + 0.4 / (1 + data.frontier**2 / 3)
    shocks = (rng.normal(size=firms)[data.firm] + rng.normal(size=len(data))) / np.sqrt(2)
    return data.assign(y=data.frontier * np.exp(sd * shocks), sd=sd)


def quantiles(firms, years, quantile, number):
    rng = common.generator("quantiles", firms, years, quantile, number)
    data = uneven(firms, years, rng)
    result = axprod.prodfun(FORMULA, data, quantile=quantile, groups="firm" if years > 1 else None).fit()
    row = {"firms": firms, "years": years, "quantile": quantile}
    for label, rows in {"": data, "fresh ": uneven(5000, years, rng)}.items():
        below = (rows.y <= result.predict(rows)).groupby(pd.qcut(rows.frontier, 3, False)).mean()
        row |= {label + third: share for third, share in zip(["small", "middle", "large"], below, strict=True)}
    row["all within 2.5"] = all(abs(row[third] - quantile) <= 0.025 for third in ["small", "middle", "large"])
    yield row | {"covers": covers(result.conf_int("output"), data.frontier * np.exp(ndtri(quantile) * data.sd))}


def stoned(data):
    """StoNED with additive noise, a quadratic program that the free solver Clarabel takes. pyStoNED builds it."""
    from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler
    from pystoned import CNLS, StoNED
    from qpsolvers import Problem, solve_problem
    from scipy import sparse

    model = CNLS.CNLS(data.y.to_numpy(), data[["L", "K"]].to_numpy())
    program = model.__model__
    program.objective.deactivate()
    linear = LinearStandardFormCompiler().write(program, mixed_form=True)
    sides = np.array([row.bound_type for row in linear.rows])
    matrix, right = sparse.csr_matrix(linear.A), np.array(linear.rhs, float)
    squares = sparse.diags([2.0 * (column.parent_component() is program.epsilon) for column in linear.columns]).tocsc()
    least = np.array([-np.inf if column.lb is None else column.lb for column in linear.columns])
    signed = (sparse.diags(1.0 * sides) @ matrix)[sides != 0].tocsc(), (sides * right)[sides != 0]
    equal = matrix[sides == 0].tocsc(), right[sides == 0]
    # With hundreds of rows the solver can stop just short of its tolerance, which only flatters its time.
    values = solve_problem(Problem(squares, np.zeros(len(least)), *signed, *equal, lb=least), solver="clarabel").x
    for column, value in zip(linear.columns, values, strict=True):
        column.set_value(value, skip_validation=True)
    model.optimization_status = 1
    with contextlib.redirect_stdout(io.StringIO()):
        return StoNED.StoNED(model).get_technical_inefficiency()


def timed(rows, number):
    data = sample(rows, common.generator("frontier speed", rows, number))
    panel = sample(rows // 5, common.generator("frontier speed", rows, number), years=5)

    def fit(data, **options):
        return seconds(lambda: axprod.prodfun(FORMULA, data, **options).fit(), 1)

    default = fit(data)
    frontier = fit(data, frontier=True)
    row = {"rows": rows, "default (s)": default, "frontier / default": frontier / default}
    row["permanent / default"] = fit(panel, frontier=True, **PANEL) / fit(panel, groups="firm")
    row["quantile / default"] = fit(data, quantile=0.9) / default
    if rows <= 500 and number < 500 / rows:
        with warnings.catch_warnings(action="ignore"):
            row["pyStoNED / frontier"] = seconds(lambda: stoned(data), 1) / frontier
    yield row


def main():
    chosen = common.options(__doc__, 200, 5, studies=["coverage", "tests", "quantiles", "speed"])
    numbers = range(chosen.samples)

    def means(study, cases, by):
        work = [(study, *case, k) for case in cases for k in numbers]
        return pd.DataFrame(common.run(quietly, work, chosen.jobs)).groupby(by, sort=False).mean()

    if "coverage" in chosen.studies:
        common.report("frontier_coverage", means(coverage, [(name,) for name in DESIGNS], ["design", "model"]))
    if "tests" in chosen.studies:
        cases = [(name, firms) for name in NULLS for firms in (25, 60, 140, 600)]
        common.report("frontier_tests", means(tests, cases, ["truth", "firms"]).rejects.unstack())
    if "quantiles" in chosen.studies:
        cases = [(100, 1, 0.9), (300, 1, 0.9), (3000, 1, 0.9), (400, 5, 0.9), (300, 1, 0.5), (300, 1, 0.1)]
        common.report("quantiles", means(quantiles, cases, ["firms", "years", "quantile"]))
    if "speed" in chosen.studies:
        with threadpool_limits(1):
            quietly(timed, 100, 9)
            found = [row for rows in (100, 500, 1000, 100_000) for k in range(7) for row in quietly(timed, rows, k)]
        common.report("frontier_speed", pd.DataFrame(found).groupby("rows").median(), 2)


if __name__ == "__main__":
    main()
