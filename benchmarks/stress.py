"""Random, awkward, synthetic problems. Each must end in a fit that keeps the axioms, or in a true InputError.

The run takes hours. If it is stopped it goes on where it was, unless the code or a numerical library has changed.
"""

import hashlib
import json
import re
import sys
import time
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

import axprod

from . import common

# For the axioms along rays, and for the rest.
RAYS = {"s_shape": 1e-3, "u_shape": 1e-3}
EXACT = 1e-7
# The paper's algorithms are slower, so they get only the first of the problems.
SHARES = {"auto": 1, "basic": 0.1, "iterative": 0.02}


def _inputs(rng, rows, count):
    spread, common_part = rng.choice([0.1, 0.5, 1, 2, 3]), rng.choice([0, 0.5, 0.9, 0.999])
    logs = np.sqrt(common_part) * rng.normal(size=(rows, 1)) + np.sqrt(1 - common_part) * rng.normal(size=(rows, count))
    x = np.exp(spread * logs) if rng.random() < 0.7 else rng.uniform(0, 2, (rows, count))
    if rng.random() < 0.2:
        x = np.round(x * rng.choice([1, 3])) + rng.integers(2)
    if rng.random() < 0.2:
        x[rng.random(x.shape) < rng.choice([0.02, 0.3])] = 0
    if rng.random() < 0.1:
        x[:, -1] = 2 * x[:, 0]
    if rng.random() < 0.15:
        x[rng.integers(rows)] *= 10 ** rng.uniform(1, 5, count if rng.random() < 0.5 else 1)
    return x[rng.integers(rows // 4, size=rows)] if rng.random() < 0.1 else x


def _truth(rng, x):
    shares, exponent = rng.dirichlet(np.ones(x.shape[1])), rng.choice([-8, -1, 0.01, 0.5, 1, 3])
    z = ((x + 1e-9) ** exponent @ shares) ** (1 / exponent)
    z /= np.median(z) + 1e-3 * z.mean()
    curves = [z, z**0.3, z**2, z**5 / (1 + z**5), 1 + 0 * z, 1 / (1 + z), np.floor(2 * z), 2 + np.sin(5 * z), z > 1]
    return curves[rng.integers(len(curves))] / (1 + x[:, 0] * (rng.random() < 0.1))


def problem(number, method="auto"):
    """The formula, the data and the options of the model."""
    rng = common.generator("stress", number)
    rows, count = int(np.exp(rng.uniform(np.log(20), np.log(5001)))), rng.integers(1, 7)
    x = _inputs(rng, rows, count)
    y, sd = _truth(rng, x), rng.choice([0, 0.01, 0.3, 1, 3])
    noise = sd * (rng.normal(size=rows) if rng.random() < 0.7 else rng.standard_t(2, rows))
    y = y * np.exp(np.clip(noise / 2, -8, 8)) if rng.random() < 0.5 else y + noise * np.median(y)
    if rng.random() < 0.1:
        y[rng.integers(rows)] *= rng.choice([-10, 1e3, 1e6])
    if rng.random() < 0.1:
        y[rng.random(rows) < 0.4] = 0
    data = pd.DataFrame(x * 10 ** rng.uniform(-6, 9, count)).add_prefix("x")
    formula, options = "y ~ " + " + ".join(data), {}
    data = data.assign(
        y=y * 10 ** rng.uniform(-6, 9), c=rng.integers(rng.integers(2, 9), size=rows), v=rng.normal(size=rows)
    )
    if rng.random() < 0.25:
        formula += rng.choice([" + C(c)", " | v", " | v + C(c)"])
        data["y"] *= np.exp(rng.normal() * data.c / 4)
    if rng.random() < 0.25:
        options["weights"] = np.exp(rng.choice([0.5, 3]) * rng.normal(size=rows)) * (rng.random(rows) > 0.05)
    if rng.random() < 0.3:
        options["groups"] = np.arange(rows) // rng.choice([2, 5, 10])
    if rng.random() < 0.15:
        options["variance"] = rng.choice([0.0, 1.0, 2.0])
    if count > 1 and rng.random() < 0.3:
        options |= {"homothetic": [None, True, False][rng.integers(3)]}
        options |= {"isoquants": str(rng.choice(["convex", "convex", "linear", "power", "ces"]))}
    # The paper's algorithms refuse these options, so they come from a stream of their own.
    rng = common.generator("stress options", number)
    if method == "auto" and rng.random() < 0.4:
        options["loss"] = str(rng.choice(["robust", "log"] if "variance" not in options else ["robust"]))
    if method == "auto" and rng.random() < 0.3 and options.get("homothetic") is not False:
        options["returns"] = str(rng.choice(["decreasing", "constant", "any"]))
    if method == "auto" and rows > 900 and rng.random() < 0.4:
        data = data.assign(f=np.arange(rows) // 4, g=rng.integers(220, size=rows))
        data["y"] *= np.exp(0.3 * rng.normal(size=rows)[data.f])
        formula += rng.choice([" + C(f)", " + C(f) + C(g)"])
    rng = common.generator("stress corrections", number)
    if method == "auto" and rng.random() < 0.15 and not {"variance", "loss"} & set(options) and "C(f)" not in formula:
        years, noise = rng.integers(2, 9), np.exp(rng.choice([0.05, 0.5]) * rng.normal(size=rows))
        options |= {
            "groups": np.arange(rows) // years,
            "time": np.arange(rows) % years,
            "free": ["x0"][: rng.integers(2)],
        }
        kinds = [{"proxy": data.y.abs() * noise}, {"dynamic": True}, {"shares": {data.columns[count - 1]: 0.4 * noise}}]
        options |= kinds[rng.integers(3)]
        options |= _remedy(common.generator("stress remedies", number), options, data)
        options |= _exits(common.generator("stress exits", number), options, rows)
    elif method == "auto" and rng.random() < 0.1 and not {"variance", "loss", "isoquants"} & set(options):
        options |= _expenditures(common.generator("stress expenditures", number), data)
    elif method == "auto":
        formula, data = _other_model(common.generator("stress models", number), formula, data, options)
    return formula, data, options


def _expenditures(rng, data):
    """For some of the inputs, at levels that may well contradict the assumptions, and with some rows of zero."""
    names = rng.permutation(data.filter(regex="^x").columns)
    names = names[: rng.integers(1, len(names) + 1)]
    revenue = data.y.abs() + 1e-3 * data.y.abs().mean()
    shares = rng.dirichlet(np.ones(len(names))) * rng.choice([0.1, 0.7, 1.5])
    noise = rng.lognormal(0, rng.choice([0, 0.2, 1.5]), (len(names), len(data)))
    noise *= rng.random(noise.shape) > rng.choice([0, 0.2])
    spent = {str(name): share * part * revenue for name, share, part in zip(names, shares, noise, strict=True)}
    return {"expenditures": spent, "revenue": revenue}


def _remedy(rng, options, data):
    remedies = [{}, {}, {"drivers": data.v.to_numpy()}, {"permanent": True}]
    return (remedies + [{"mismeasured": "x0"}] * ("shares" not in options))[
        rng.integers(5) % (5 - ("shares" in options))
    ]


def _exits(rng, options, rows):
    """Where the other options allow it, half the panels get firms that leave, and a quarter an instrument."""
    found = {"instruments": rng.lognormal(size=rows)} if rng.random() < 0.25 else {}
    if options.keys() & {"dynamic", "permanent", "mismeasured"} or rng.random() < 0.5:
        return found
    lengths = rng.integers(2, 9, rows)
    firm = np.repeat(np.arange(rows), lengths)[:rows]
    return found | {"groups": firm, "time": np.arange(rows) - (np.cumsum(lengths) - lengths)[firm], "exit": True}


def _other_model(rng, formula, data, options):
    """Half become several outputs or a cost, and a quarter a frontier or a quantile. The options change in place."""
    rows = len(data)
    kind = rng.choice(["one", "one", "outputs", "cost"])
    if kind != "one":
        options.pop("isoquants", None)
        data = data.assign(y=data.y.abs() + 1e-3 * data.y.abs().mean())
        # Now and then a row with no input, or no output, is left in to be refused.
        data.loc[~data.filter(regex="^x").any(axis=1) & (rng.random() < 0.9), "x0"] = data.x0.max()
    if kind == "outputs":
        mix = _inputs(rng, rows, rng.integers(1, 6))
        others = pd.DataFrame(mix * data[["y"]].to_numpy()).add_prefix("y")
        formula, data = f"{' + '.join(others)} + {formula}", data.join(others)
    if kind == "cost":
        prices = pd.DataFrame(rng.lognormal(0, rng.choice([0.02, 0.3, 1.5]), (rows, rng.integers(5)))).add_prefix("w")
        exponent = rng.choice([-3, 0.01, 1, 3])
        data = data.join(prices).assign(y=data.y * (prices**exponent).mean(axis=1).fillna(1) ** (1 / exponent))
        options["prices"] = list(prices)
        if prices.shape[1] < 2 and options.get("homothetic") is False:
            del options["homothetic"]
        if prices.shape[1] > 1 and rng.random() < 0.4:
            spent = prices**exponent * rng.lognormal(0, rng.choice([0, 0.1, 1]), prices.shape)
            options["shares"] = spent.div(spent.sum(axis=1), axis=0)
    if rng.random() < 0.25 and not {"variance", "loss", "shares"} & set(options) and "C(f)" not in formula:
        laws = [{"frontier": law} for law in ("half_normal", "exponential", "truncated_normal")]
        options |= [*laws, {"quantile": 0.5}, {"quantile": 0.9}][rng.integers(5)]
        if "frontier" in options and rng.random() < 0.4:
            options["determinants"] = "v"
        if "frontier" in options and "groups" in options and "weights" not in options:
            options["permanent"] = bool(rng.integers(2))
    if kind == "one" and rng.random() < 0.1:
        data = data.assign(time=np.arange(rows) % rng.choice([2, 5, 10]))
        options |= {"time": "time", "augmenting": "x0"}
    return formula, data


def _runs(data, options, firms=False):
    """How many runs of rows with logarithms are as long as a remedy's lags need, or how many firms have one."""
    if "free" not in options:
        return np.inf
    length = 2 + bool(options.get("permanent")) + ("mismeasured" in options)
    usable = data.index[(data.filter(regex="^[xy]") > 0).all(axis=1)]
    present = set(zip(options["groups"][usable], options["time"][usable], strict=True))
    ends = [firm for firm, time in present if all((firm, time - lag) in present for lag in range(length))]
    return len(set(ends) if firms else ends)


def _is_true(message, formula, data, options):
    """Check a refusal against the data, without the package's help."""
    weights = options.get("weights", np.ones(len(data)))
    data, weights = data[weights > 0], weights[weights > 0]
    values = data.filter(regex="^[xy]").abs()
    # Each row without a logarithm breaks up to two pairs.
    firms, lost = len(set(options.get("groups", []))), (data.filter(regex="^[xy]") <= 0).any(axis=1).sum()
    pairs = len(data) - firms - 2 * lost - np.sum(np.equal(options.get("weights", 1), 0))
    proxy = options["proxy"][data.index] if "proxy" in options else None
    logged = (data.y > 0) & values.filter(like="x").any(axis=1)
    if "expenditures" in options:
        logged &= values.all(axis=1) & (sum(options["expenditures"].values())[data.index] > 0)
    claims = {
        "proxy is the output itself": proxy is not None
        and np.allclose(proxy * data.y.sum(), data.y * proxy.sum(), rtol=1e-9, atol=0),
        "Too few pairs": pairs < 22 + 5 * values.shape[1] + 2 * data.c.nunique() or pairs < 40,
        "effects of their own": 2 * data.c.nunique() > firms,
        "is constant": ((values.max() - values.min()) <= 1e-8 * values.max()).any() or data.c.nunique() == 1,
        "not positive on average": np.average(data.y, weights=weights) <= 0,
        "Too few rows": len(data) < 2 * (values.shape[1] + len(options.get("prices", []))) + 4 + data.c.nunique(),
        "times its typical value": (values.max() > 1e12 * values[values > 0].quantile(0.25)).any(),
        "too few for loss='log'": logged.sum() < 2 * values.shape[1] + 8 + data.c.nunique(),
        "With no ": not data.filter(regex="^x").any(axis=1).all(),
        "without a logarithm": logged.sum() < 2 * values.shape[1] + 9 + data.c.nunique(),
        "quantile is not clearly positive": np.average(data.y <= 0, weights=weights) > 0.7 * options.get("quantile", 2),
        "consecutive periods of a firm": _runs(data, options) < 22 + 5 * values.shape[1] + 2 * data.c.nunique()
        or _runs(data, options, firms=True) < 5,
        "follows from the controls": "drivers" in options and "| v" in formula,
        "A robust fit follows the majority": (data.y == 0).mean() > 0.5,
        "then alone in a category": logged.groupby(data.get("f", data.c)).sum().pipe(lambda n: n[n > 1].sum())
        < 0.3 * len(data),
        "Without those rows": (values.nunique() < 0.05 * len(data)).any() or len(data) < 40,
        "groups has a single value": firms == 1,
    }
    return any(holds for claim, holds in claims.items() if claim in message)


def _fault(result, data, options):
    points = data.filter(regex="^x")
    found = result.check_axioms().drop(list(RAYS) * (options.get("returns") == "any"), errors="ignore")
    if any(not value <= RAYS.get(name, EXACT) for name, value in found.items()):
        return f"axioms: {found.to_dict()}"
    known = data.loc[result.fittedvalues.index]
    far = pd.concat([known.assign(**points * factor) for factor in (0, 1e-6, 1, 1e6)])
    slopes = next(
        getattr(result, name) for name in ("marginal_products", "marginal_cost", "predict") if hasattr(result, name)
    )
    peaks = result.mpss(known[points.any(axis=1).loc[known.index]]).select_dtypes(float)
    answers = [result.predict(far), slopes(), peaks]
    if not all(np.isfinite(answer).all(axis=None) and (answer >= 0).all(axis=None) for answer in answers):
        return "an answer is not finite and non-negative"
    if len(set(options.get("groups", range(5)))) >= 10:
        for quantity in ("output", "elasticities", "mpss"):
            table = result.conf_int(quantity, known[points.any(axis=1).loc[known.index]][:5]).dropna(how="all")
            if not ((table.lower <= table.estimate) & (table.estimate <= table.upper) & (table.se >= 0)).all():
                return f"an interval of {quantity} is not one"
        table = result.scale_efficiency(known[points.any(axis=1).loc[known.index]][:5], alpha=0.05).dropna()
        if not ((table.lower >= 0) & (table.lower <= table.estimate) & (table.estimate <= table.upper)).all():
            return "an interval of scale efficiency is not one"
    if (
        "frontier" in options
        and not result.efficiency(alpha=0.05).drop(columns="se").stack().dropna().between(0, 1).all()
    ):
        return "an efficiency is not between 0 and 1"
    if "expenditures" in options and len(set(options.get("groups", range(5)))) >= 5:
        table = result.bounds()[["lower", "lower_bound", "estimate", "upper_bound", "upper"]].dropna(axis=1)
        if (table.diff(axis=1) < -1e-6).any(axis=None):
            return f"the bounds are out of order: {table.round(4).to_dict('index')}"
    return "NaN in the summary" if re.search(r"\bnan\b", str(result.summary())) else None


def one_problem(number, method="auto"):
    formula, data, options = problem(number, method)
    row = {
        "number": number,
        "outcome": "fit",
        "fault": None,
        "programs": 0,
        "fallbacks": 0,
        "converged": True,
        "seconds": 0,
    }
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", axprod.AxprodWarning)
        # The problems are odd on purpose, and many would be taken for mistakes.
        given = {"validate": False, "groups": False} | options
        # The paper's algorithms are slow to refit, so only one problem in ten gets their jackknife.
        cov_type = "linear" if method != "auto" and number % 10 else "auto"
        try:
            result = (
                axprod.costfun(formula, data, **given).fit()
                if "prices" in options
                else axprod.prodfun(formula, data, **given).fit(method, cov_type=cov_type)
            )
            row |= {key: result._state.tuning[key] for key in ("programs", "fallbacks")}
            row |= {
                "seconds": time.perf_counter() - start,
                "converged": result.converged,
                "fault": _fault(result, data, options),
            }
        except axprod.InputError as error:
            row |= {
                "outcome": "refused",
                "fault": None if _is_true(str(error), formula, data, options) else f"untrue: {error}",
            }
        except Exception as error:
            row |= {"outcome": "crashed", "fault": repr(error)}
    return [row]


def _journal(method):
    """The file that keeps the outcomes of this very code."""
    sources = [*sorted(Path(axprod.__file__).parent.rglob("*.py")), Path(common.__file__), Path(__file__)]
    libraries = [sys.version, *map(version, ["numpy", "scipy", "pandas", "quadprog", "clarabel"])]
    digest = hashlib.sha256(b"".join(map(Path.read_bytes, sources)) + " ".join(libraries).encode()).hexdigest()
    common.OUTPUT.mkdir(exist_ok=True)
    return common.OUTPUT / f"stress_{method}_{digest[:12]}.jsonl"


def outcomes(method, count, jobs):
    """A row for each of the first `count` problems, from the journal if it is there."""
    with _journal(method).open("a+") as journal:
        journal.seek(0)
        done = {row["number"]: row for row in map(json.loads, journal) if row["number"] < count}
        yield from done.values()
        for row in common.stream(one_problem, [(k, method) for k in range(count) if k not in done], jobs, False):
            print(json.dumps(row, default=np.generic.item), file=journal, flush=True)
            yield row


def main():
    chosen, totals = common.options(__doc__, 5000, 100, methods=SHARES), {}
    for method in chosen.methods:
        found = []
        for row in outcomes(method, max(round(chosen.samples * SHARES[method]), 1), chosen.jobs):
            found.append(row)
            if row["fault"]:
                print(f"{method}, problem {row['number']}: {row['fault']}", flush=True)
        rows = pd.DataFrame(found)
        totals[method] = {
            "problems": len(rows),
            "refused": (rows.outcome == "refused").sum(),
            "faults": rows.fault.notna().sum(),
            "not converged": (~rows.converged).sum(),
            "programs": rows.programs.sum(),
            "fallbacks": rows.fallbacks.sum(),
            "fits with a fallback": (rows.fallbacks > 0).sum(),
            "longest (s)": rows.seconds.max(),
        }
    common.report("stress", pd.DataFrame.from_dict(totals, orient="index"), 1)
    sys.exit(any(total["faults"] for total in totals.values()))


if __name__ == "__main__":
    main()
