"""One list of invariants, on synthetic panels: for every pair of options, and on both sides of every internal switch.

A new option gets a line in OPTIONS, and a new switch one in SWITCHES.
"""

import sys
import tempfile
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import axprod

from . import common

PROXY = {"proxy": "materials", "free": "L", "gross": False}
SHARES = {"shares": {"M": "share"}, "free": "L", "gross": True}
EXPENDITURES = {"expenditures": {"L": "spent_L", "K": "spent_K"}, "revenue": "sales"}
# The keys of PANEL describe the data. The rest go to the formula, the model or `fit`.
PANEL = {"firms": 300, "years": 6, "gross": False, "turnover": 0.0, "distorted": False, "shortfall": None}
PANEL |= {"model": "production"}
COST = {"model": "cost", "gross": False, "prices": ["wage", "rent"]}
OPTIONS = {
    "no groups": {"groups": False},
    "weights": {"weights": "weight"},
    "three inputs": {"gross": True},
    "a control": {"controls": ["rain"]},
    "sector effects": {"controls": ["C(sector)"]},
    "firm effects": {"controls": ["C(firm)"]},
    "CES": {"isoquants": "ces"},
    "homothetic": {"homothetic": True},
    "not homothetic": {"homothetic": False},
    "decreasing returns": {"returns": "decreasing"},
    "constant returns": {"returns": "constant"},
    "any returns": {"returns": "any"},
    "log loss": {"loss": "log"},
    "robust loss": {"loss": "robust"},
    "proxy": PROXY,
    "dynamic": {"dynamic": True, "free": "L", "gross": False},
    "shares": SHARES,
    "expenditures": EXPENDITURES,
    "a wage bill alone": {"expenditures": {"L": "spent_L"}, "revenue": "sales"},
    "an instrument": PROXY | {"instruments": "lag(wage)"},
    "permanent": {"permanent": True, "free": "L"},
    "mismeasured": {"mismeasured": "K", "free": "L"},
    "exit": {"exit": True, "free": "L", "turnover": 0.1},
    "drivers": {"drivers": "rain", "free": "L"},
    "frontier": {"frontier": True, "shortfall": "row"},
    "exponential frontier": {"frontier": "exponential", "shortfall": "row"},
    "truncated frontier": {"frontier": "truncated_normal", "shortfall": "row"},
    "determinants": {"frontier": True, "determinants": "rain", "shortfall": "row"},
    "permanent frontier": {"frontier": True, "permanent": True, "shortfall": "firm"},
    "quantile": {"quantile": 0.8},
    "augmenting": {"augmenting": "L"},
    "two outputs": {"model": "outputs"},
    "cost": COST,
    "cost shares": COST | {"shares": ["wage_share", "rent_share"]},
    "jackknife": {"cov_type": "jackknife"},
    # The jackknife is the default of the paper's estimators, but its refits would take most of the audit's time.
    "SCKLS": {"method": "auto", "ray_estimator": "sckls", "cov_type": "linear"},
    "basic": {"method": "basic", "cov_type": "linear"},
    "iterative": {"method": "iterative", "max_iter": 5, "homothetic": False, "gross": False, "cov_type": "linear"},
    "OLS": {"method": "ols"},
    "translog": {"method": "ols", "form": "translog"},
    "LP": PROXY | {"method": "lp"},
    "ACF": PROXY | {"method": "acf"},
    "GNR": SHARES | {"method": "gnr"},
    "Wooldridge": PROXY | {"method": "wooldridge"},
    "BB": {"method": "bb", "free": "L", "gross": False},
}
# The options, and the number of firms with which the code last takes the first route.
SWITCHES = {
    "district effects coded or absorbed": ({"controls": ["C(district)"]}, 784),
    "district effects coded or absorbed, proxy": ({"controls": ["C(district)"]} | PROXY, 784),
    "averages over all rows or some": ({}, 666),
    "rows or cells": ({}, 1000),
    "rows or cells, no groups": (OPTIONS["no groups"], 1000),
    "rows or cells, shares": (SHARES, 1000),
    "rows or cells, expenditures": (EXPENDITURES, 1000),
    "rows or cells, frontier": (OPTIONS["frontier"], 1000),
    "rows or cells, permanent frontier": (OPTIONS["permanent frontier"], 1000),
    "rows or cells, quantile": (OPTIONS["quantile"], 1000),
    "rows or cells, two outputs": (OPTIONS["two outputs"], 1000),
    "rows or cells, augmenting": (OPTIONS["augmenting"], 1000),
    "rows or cells, cost": (COST, 1000),
    "rows or cells, cost shares": (OPTIONS["cost shares"], 1000),
    "rows or cells, firm effects": (OPTIONS["firm effects"], 2000),
    "rows or cells, firm effects in logs": (OPTIONS["firm effects"] | {"loss": "log"}, 2000),
    "rows or cells, firm effects, robust": (OPTIONS["firm effects"] | {"loss": "robust"}, 2000),
    "rows or cells, firm effects, expenditures": (OPTIONS["firm effects"] | EXPENDITURES, 2000),
    "rows or fine cells, firm effects": (OPTIONS["firm effects"] | {"gross": True}, 5000),
    "rows or fine cells, proxy": (PROXY, 5000),
    "rows or fine cells, firm effects, cost shares": (OPTIONS["firm effects"] | OPTIONS["cost shares"], 5000),
    "all rows or a sample first, firm effects": (OPTIONS["firm effects"], 48_000),
    "exact moments or their tangent, shares": (SHARES, 5000),
    "exact moments or their tangent, dynamic": ({"dynamic": True, "free": "L"}, 5000),
}
# Routes that the data choose.
ROUTES = {"shares, linear instruments": SHARES | {"distorted": True, "firms": 500}}
PARAMETRIC = {"ols", "op", "lp", "acf", "gnr", "wooldridge", "bb"}
# With as many instruments as coefficients an estimator has no variance, so its spread is that of its middle 68%.
EXACT = {"acf", "gnr"}
# The most that each invariant may be broken by. Repeated rows and one firm more are measured in standard errors.
LIMITS = {
    "restated, estimate": 0.002,
    "restated, se": 0.03,
    "threads, estimate": 0.002,
    "threads, se": 0.03,
    "derivative": 1e-3,
    "saved": 1e-9,
    "repeated rows": 1.0,
    "bootstrap se": 0.4,
    "across, estimate": 0.5,
    "across, se": 0.15,
}


def merged(first, second):
    """Two options as one, or None if they contradict each other."""
    if any(first[name] != second[name] for name in first.keys() & second.keys() - {"controls"}):
        return None
    return first | second | {"controls": first.get("controls", []) + second.get("controls", [])}


def completed(case):
    """A remedy needs a correction. It gets the proxy, unless the other option brings its own."""
    lacking = "free" in case and not case.keys() & {"proxy", "shares", "dynamic"} and case.get("method") != "bb"
    if lacking:
        return (SHARES if case.get("gross") else PROXY) | case
    return case


def sample(case, rng):
    design = {name: case.get(name, value) for name, value in PANEL.items()}
    firms = design["firms"]
    data = axprod.datasets.simulate_industry(
        firms, design["years"], design["gross"], turnover=design["turnover"], seed=rng
    )
    data = data.rename(columns={"va": "y", "output": "y"})
    firm = data.firm - 1
    rain = rng.normal(size=len(data))
    weight = rng.integers(1, 4, firm.max() + 1)[firm]
    data = data.assign(sector=firm % 7, district=firm // 4, weight=weight, rain=rain, y=data.y * np.exp(0.05 * rain))
    if design["distorted"]:
        # Last period's capital per worker foretells a shock, though not linearly, so the curved moments are rejected.
        ratios = np.log(data.K / data.groupby("firm").L.shift())
        data["y"] *= np.exp(0.15 * np.cos(2 * (ratios - ratios.mean()) / ratios.std()).fillna(0))
    if "augmenting" in case:
        data["L"] /= np.exp(0.04 * (data.year - data.year.mean()))
    if design["shortfall"]:
        units = firm if design["shortfall"] == "firm" else np.arange(len(data))
        data["y"] *= np.exp(-0.5 * np.abs(rng.normal(size=units.max() + 1))[units])
    if design["gross"] and "free" not in case:
        # Materials that follow from productivity would take all the credit, and leave the others at their bound.
        data["M"] *= (shock := rng.lognormal(0, 0.4, len(data)))
        data["y"] *= shock**data.elasticity_M
    if "expenditures" in case:
        wedges = np.exp(0.2 * rng.normal(size=(firm.max() + 1, 2))[firm])
        data[["spent_L", "spent_K"]] = data[["elasticity_L", "elasticity_K"]].mul(data.y / 1.1, axis=0) * wedges
        data["sales"] = data.y
    if design["model"] == "outputs":
        share = rng.beta(2, 2, len(data))
        squares = share**2 + (1 - share) ** 2
        data = data.assign(y=data.y * share / squares**0.5, other=data.y * (1 - share) / squares**0.5)
        data = data.assign(elasticity_y=share**2 / squares, elasticity_other=(1 - share) ** 2 / squares)
    return as_costs(data, design["shortfall"], rng) if design["model"] == "cost" else data


def as_costs(data, shortfall, rng):
    """The same firms with L and K as their outputs. Prices, shocks and the errors in the shares partly last."""
    firm = data.firm.to_numpy() - 1
    wage, rent, shock, error = (
        rng.normal(size=(4, firm.max() + 1))[:, firm] + rng.normal(size=(4, len(firm)))
    ) / 2**0.5
    squares = (data[["L", "K"]] / data[["L", "K"]].median()) ** 2
    size = np.sqrt(squares.mean(axis=1))
    parts = (
        size**0.7 * np.exp(0.3 * (0.7 * wage + 0.3 * rent)),
        0.3 * size**1.5 * np.exp(0.3 * (0.4 * wage + 0.6 * rent)),
    )
    large = parts[1] / sum(parts)
    waste = 0.3 * np.abs(rng.normal(size=len(firm)))[firm if shortfall == "firm" else slice(None)] * bool(shortfall)
    share = 0.7 - 0.3 * large
    observed = np.clip(share + 0.04 * error, 0.01, 0.99)
    slopes = squares.mul((0.7 + 0.8 * large) / squares.sum(axis=1), axis=0)
    data = data.assign(y=sum(parts) * np.exp(0.15 * shock + 0.05 * data.rain + waste), wage=np.exp(0.3 * wage))
    data = data.assign(rent=np.exp(0.3 * rent), wage_share=observed, rent_share=1 - observed)
    return data.assign(elasticity_L=slopes.L, elasticity_K=slopes.K, elasticity_wage=share, elasticity_rent=1 - share)


def fit(case, data, reverse=False):
    options = {"groups": "firm", "time": "year"} | {name: value for name, value in case.items() if name not in PANEL}
    inputs = [name for name in "LKM" if name in data][:: -1 if reverse else 1]
    outputs = [name for name in ("y", "other") if name in data][:: -1 if reverse else 1]
    formula = f"{' + '.join(outputs)} ~ {' + '.join(inputs)} | {' + '.join(['C(year)', *options.pop('controls', [])])}"
    cov_type = options.pop("cov_type", None)
    if "prices" in options:
        options |= {name: options[name][::-1] for name in ("prices", "shares") if reverse and name in options}
        if options.get("method") == "ols":
            options = {"form": "cobb_douglas"} | {name: value for name, value in options.items() if name != "method"}
        return axprod.costfun(formula, data, **options).fit(cov_type=cov_type)
    if options.get("method") in PARAMETRIC:
        return axprod.parametric(formula, data, **options).fit(cov_type=cov_type)
    of_fit = {name: options.pop(name) for name in ("method", "ray_estimator", "max_iter") if name in options}
    return axprod.prodfun(formula, data, **options).fit(**of_fit, cov_type=cov_type)


def restated(data, rng):
    """The same panel in another order, with other labels and units, and with every value rounded anew at 1e-7."""
    data = data.sample(frac=1, random_state=rng)
    for name in data.columns.intersection(["y", "other", "L", "K", "M", "materials", "wage", "rent", "rain", "weight"]):
        data[name] = data[name] * 10 ** rng.uniform(-3, 3) * (1 + 1e-7 * rng.uniform(-1, 1, len(data)))
    names = rng.permutation(data.firm.max() + 1)
    return data.assign(
        firm=[f"firm {name}" for name in names[data.firm]], sector=6 - data.sector, year=data.year - 1900
    )


def repeated(case, data):
    """Each row as often as its weight. A correction takes one row a period, and `permanent` a firm's rows together,
    so there the copies are further firms.
    """
    copies = data.loc[data.index.repeat(data.weight)]
    if "free" in case or "permanent" in case:
        copies = copies.assign(firm=copies.firm * 3 + copies.groupby(level=0).cumcount())
    return copies.reset_index(drop=True)


def gaps(label, first, second):
    second = second.loc[first.index]
    free = first.se > 1e-6
    return {
        f"{label}, estimate": (first.estimate - second.estimate).abs().max(),
        f"{label}, se": (second.se / first.se - 1)[free].abs().max(),
    }


def derivative_gap(result, data):
    """Between the elasticities and the slopes of `predict` on either side, which differ at a corner."""
    rows = data.iloc[1::40]
    worst = 0.0
    for name in result.exog_names:
        moved = [np.log(result.predict(rows.assign(**{name: rows[name] * np.exp(step)}))) for step in (-1e-5, 0, 1e-5)]
        slopes = np.diff(moved, axis=0).reshape(2, len(rows), -1)[:, :, 0] / 1e-5
        found = result.elasticities(rows)[name].to_numpy()
        worst = max(worst, np.max(slopes.min(axis=0) - found), np.max(found - slopes.max(axis=0)))
    return worst


def saved_gap(result, data, table):
    with tempfile.TemporaryDirectory() as folder:
        result.save(path := Path(folder, "fit.axprod"))
        loaded = axprod.load(path)
    same_words = str(loaded.summary()) == str(result.summary())
    rows = data.loc[result.fittedvalues.index]
    predictions = np.max(np.abs(loaded.predict(rows) / result.predict(rows) - 1).to_numpy())
    return max((loaded.average_elasticities() - table).abs().max(axis=None), predictions, 0.0 if same_words else 1.0)


def is_weak(result):
    """Such a fit's errors are meant to be cautious, not exact."""
    return hasattr(result, "diagnostics") and result.diagnostics.weak


def invariants(case, data, rng, thorough=True):
    """By how much each invariant is broken."""
    result = fit(case, data)
    table = result.average_elasticities()
    found = gaps("restated", table, fit(case, restated(data, rng), reverse=True).average_elasticities())
    found["derivative"] = derivative_gap(result, data.loc[result.fittedvalues.index])
    found["saved"] = saved_gap(result, data, table)
    if not thorough:
        return found
    with threadpool_limits(2):
        found |= gaps("threads", table, fit(case, data).average_elasticities())
    free = table.se > 1e-6
    # Without groups, repeated rows would count as independent.
    if "weights" in case and "groups" not in case:
        plain = {name: value for name, value in case.items() if name != "weights"}
        # Copies of a row look like permanent inefficiency, so the repeated rows keep the weighted fit's choice of
        # model.
        if (frontier := result._state.settings.frontier) is not None:
            plain["permanent"] = frontier.permanent
        moved = fit(plain, repeated(plain, data)).average_elasticities().estimate - table.estimate
        found["repeated rows"] = (moved / table.se)[free].abs().max()
    if not is_weak(result) and len(data) < 10_000:
        draws = result.bootstrap(80, seed=1)
        drawn = draws.conf_int(lambda draw: draw.average_elasticities().estimate, alpha=0.32)
        se = (drawn.upper - drawn.lower) / 2 if case.get("method") in EXACT else drawn.se
        found["bootstrap se"] = np.log(se[free] / table.se[free]).abs().max()
    return found


def one_case(name, case):
    rng = common.generator("audit", name)
    with warnings.catch_warnings(action="ignore", category=axprod.AxprodWarning):
        data = sample(case, rng)
        try:
            fit(case, data[data.firm <= 60])
        except axprod.InputError as error:
            return [{"case": name, "refused": str(error)}]
        return [{"case": name} | invariants(case, data, rng)]


def one_switch(name):
    case, last = SWITCHES[name]
    rng = common.generator("audit", name)
    data = sample(case | {"firms": last + 1}, rng)
    sides = [data[data.firm <= last], data]
    with warnings.catch_warnings(action="ignore", category=axprod.AxprodWarning):
        rows = [{"case": f"{name}, side {k + 1}"} | invariants(case, side, rng) for k, side in enumerate(sides)]
        before, after = (fit(case, side).average_elasticities() for side in sides)
    across = gaps("across", before, after)
    across["across, estimate"] = ((after.estimate - before.estimate) / before.se).abs().max()
    return [*rows, {"case": name} | across]


def pairs():
    singles = {"default": {}} | OPTIONS | ROUTES
    both = {f"{a} + {b}": merged(OPTIONS[a], OPTIONS[b]) for a, b in combinations(OPTIONS, 2)}
    return {name: completed(case) for name, case in (singles | both).items() if case is not None}


def spread_cases():
    """Firms' shocks last, so errors without groups are not meant to be true."""
    sides = {f"{name}, side 2": case | {"firms": last + 1} for name, (case, last) in SWITCHES.items() if last <= 1000}
    sides["firm effects, coded"] = OPTIONS["firm effects"] | {"firms": 196}
    sides["district effects, coded"] = {"controls": ["C(district)"], "firms": 784}
    joined = {name: case for name, case in pairs().items() if name in ("weights + proxy", "weights + shares")}
    found = {"default": {}} | OPTIONS | ROUTES | sides | joined
    return {name: completed(case) for name, case in found.items() if "groups" not in case}


def one_sample(name, number):
    case = spread_cases()[name]
    data = sample(case, common.generator("spread", name, number))
    with warnings.catch_warnings(action="ignore", category=axprod.AxprodWarning):
        result = fit(case, data)
        table = result.average_elasticities()[:-1]
    # Least squares widens no error. Its weak fits are those with a low estimate, which belong to the spread.
    weak = is_weak(result) and case.get("method") != "lp"
    weights = data.weight if "weights" in case else None
    truth = np.average(data[[f"elasticity_{name}" for name in table.index]], 0, weights)
    return (
        table.assign(error=table.estimate - truth, case=name, weak=weak).reset_index(names="input").to_dict("records")
    )


def broken(table):
    over = table > pd.Series(LIMITS).reindex(table.columns)
    return table.where(over).dropna(how="all").dropna(axis=1, how="all")


def main():
    names = [*pairs(), *SWITCHES, *spread_cases()]
    chosen = common.options(__doc__, 100, 10, parts=["pairs", "switches", "spread"], cases=list(dict.fromkeys(names)))
    rows = []
    if "pairs" in chosen.parts:
        rows += common.run(one_case, [pair for pair in pairs().items() if pair[0] in chosen.cases], chosen.jobs)
    if "switches" in chosen.parts:
        rows += common.run(one_switch, [(name,) for name in SWITCHES if name in chosen.cases], chosen.jobs)
    failed = False
    if rows:
        table = pd.DataFrame(rows).set_index("case")
        refused = table.pop("refused").notna() if "refused" in table else np.zeros(len(table), bool)
        print(f"{np.sum(~refused)} cases ran, and {refused.sum()} were refused.")
        common.report("audit", pd.DataFrame({"worst": table.max(), "limit": LIMITS, "case": table.idxmax()}), 6)
        common.report("audit_broken", broken(table), 4)
        failed = len(broken(table)) > 0
    if "spread" in chosen.parts:
        work = [(name, k) for name in spread_cases() if name in chosen.cases for k in range(chosen.samples)]
        fits = pd.DataFrame(common.run(one_sample, work, chosen.jobs))
        found = fits[~fits.weak].groupby(["case", "input"], sort=False)
        exact = [name for name, case in spread_cases().items() if case.get("method") in EXACT]
        middle = (found.error.quantile(0.84) - found.error.quantile(0.16)) / 2
        spread = found.error.std().mask(middle.index.isin(exact, level=0), middle)
        ratios = (found.se.median() / spread).unstack()
        common.report("audit_spread", ratios.assign(weak=fits.groupby("case").weak.mean()), 2)
        failed |= bool(((ratios < 0.8) | (ratios > 1.4)).any(axis=None))
    sys.exit(failed)


if __name__ == "__main__":
    main()
