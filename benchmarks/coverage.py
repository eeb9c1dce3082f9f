"""How often nominal 95% intervals hold the truth on synthetic samples, and how wide they are beside a cubic in logs."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import statsmodels.api as sm

import axprod
from axprod._surface.polynomial import monomials, powers

from . import common, industries, panels
from .technologies import elasticities


def cases(path):
    tidy = {f"{name}, sd {sd}": panels.tidy(name, sd) for name in ("homothetic", "nonhomothetic") for sd in (1, 2)}
    options = {
        "log loss": panels.census(panels.gentle, 400, loss="log"),
        "robust loss": panels.census(panels.gentle, 400, loss="robust"),
        "any returns": panels.census(panels.rising_returns, 400, returns="any"),
        "decreasing returns": panels.census(panels.two_lines, 400, returns="decreasing"),
        "constant returns imposed": panels.census(panels.constant_returns, 400, returns="constant"),
        "firm effects": replace(panels.census(panels.gentle, 400), controls=" | C(firm)"),
        "proxy": panels.endogenous(industries.complements, proxy="M"),
        "proxy, 300 firms": panels.endogenous(industries.complements, 300, proxy="M"),
        "dynamic": panels.endogenous(industries.complements, dynamic=True),
        "shares": panels.gross_output(),
    }
    paper = {
        "basic, three stages, 400 firms": replace(panels.census(panels.three_stages, 400), method="basic"),
        "iterative, gentle, 100 firms": replace(panels.census(panels.gentle, 100), method="iterative"),
        "basic, tidy, nonhomothetic": replace(panels.tidy("nonhomothetic", 1), method="basic"),
    }
    return panels.firm_like(path) | tidy | options | panels.fresh() | paper


def fit(case, data):
    formula = f"y ~ {' + '.join(data.filter(regex='^x'))}{case.controls}"
    return axprod.prodfun(formula, data, **case.model).fit(case.method)


def places(data, rng):
    """Rows to ask about, which are the largest firms' among them, and three rays.

    Tidy designs are asked at 15 interior points. Panels are asked at 40 rows at random and 10 from their top 2%.
    """
    x = data.filter(regex="^x").to_numpy()
    if "firm" not in data:
        angles = np.array([0.4, np.pi / 4, np.pi / 2 - 0.4])
        rays = np.column_stack([np.cos(angles), np.sin(angles)])
        return np.kron(rays, np.linspace(0.9, 2.1, 5)[:, None]), np.zeros(15, bool), rays
    top = np.argsort(np.log(x).sum(axis=1))[-len(x) // 50 :]
    rays = np.tile(np.median(x, axis=0), (3, 1))
    rays[:, 1] = rays[:, 0] * np.quantile(x[:, 1] / x[:, 0], [0.25, 0.5, 0.75])
    return x[np.append(rng.choice(len(x), 40), rng.choice(top, 10))], np.arange(50) >= 40, rays


def true_peaks(truth, rays):
    """The first input at the most productive scale. Under constant returns any size will do, and this is NaN."""
    sizes = np.geomspace(1e-3, 1e3, 3001)
    products = np.array([truth(np.outer(sizes, ray)) / sizes for ray in rays])
    found = np.r_[0, sizes[1:-1], np.inf][products.argmax(axis=1)] * rays[:, 0]
    return np.where(np.ptp(np.log(products), axis=1) < 1e-6, np.nan, found)


def cubic_widths(data, x):
    """Of clustered intervals from a cubic in logs, for log output and for the elasticities."""
    exponents = np.vstack([np.zeros(x.shape[1], int), powers(x.shape[1], 3)])
    columns = monomials(np.log(data.filter(regex="^x").to_numpy()), exponents)
    covariance = sm.OLS(np.log(data.y.to_numpy()), columns).fit(cov_type="cluster", cov_kwds={"groups": data.firm})
    rows, steps = monomials(np.log(x), exponents), 1e-5 * np.vstack([np.eye(x.shape[1]), np.ones(x.shape[1])])
    slopes = np.stack([(monomials(np.log(x) + step, exponents) - rows) / 1e-5 for step in steps], axis=1)
    return [3.92 * np.sqrt(np.sum(part @ covariance.cov_params() * part, axis=-1)) for part in (rows, slopes)]


def measures(case, data, result, source, rng):
    """Rows of results for intervals from `source`, which is the result or its draws."""
    x, top, rays = places(data, rng)
    names, slopes = result.exog_names, elasticities(case.truth, x)
    at, plain = pd.DataFrame(x, columns=names), "firm" in data and not case.controls and "free" not in case.model
    cubic = cubic_widths(data, x) if plain else [np.full((len(x), 1), np.nan)] * 2
    truths = {
        "output": (case.truth(x), cubic[0]),
        "elasticities": (np.column_stack([slopes, slopes.sum(axis=1)]), cubic[1]),
        "mrts": (slopes[:, 0] / x[:, 0] * x[:, 1] / slopes[:, 1], None),
    }
    if case.controls:
        del truths["output"]
    for quantity, (truth, peer) in truths.items():
        table = source.conf_int(quantity, at)
        lower, upper, truth = (
            np.reshape(part, (len(x), -1)) for part in (table.lower.values, table.upper.values, truth)
        )
        held, width = (lower - 1e-6 <= truth) & (truth <= upper + 1e-6), upper - lower
        width = np.log(upper / lower) if quantity == "output" and plain else width
        for label, rows in {quantity: ~top, f"{quantity}, top 2%": top}.items():
            if rows.any():
                ratio = np.nan if peer is None else np.median(width[rows] / np.reshape(peer, (len(x), -1))[rows])
                yield {
                    "quantity": label,
                    "coverage": held[rows].mean(),
                    "width": np.median(width[rows]),
                    "cubic": ratio,
                }
    band, truth = source.conf_int("scale_elasticity", at[~top], simultaneous=True), slopes[~top].sum(axis=1)
    yield {
        "quantity": "band for scale",
        "coverage": (band.lower - 1e-6 <= truth).all() & (truth <= band.upper + 1e-6).all(),
    }
    table = source.conf_int("mpss", pd.DataFrame(rays, columns=names)).xs("x1", level=-1)
    truth, closed = true_peaks(case.truth, rays), (table.lower > 0) & (table.upper < np.inf)
    held = np.isnan(truth) | ((table.lower <= truth) & (truth <= table.upper))
    yield {"quantity": "mpss", "coverage": held.mean(), "width": np.median(table.upper - table.lower)}
    yield {"quantity": "peak claimed", "coverage": closed.mean()}
    if source is result:
        mean = elasticities(case.truth, result.model.exog[:: 1 + len(data) // 10_000]).mean(axis=0)
        table, truth = result.average_elasticities(), np.append(mean, mean.sum())
        held = (table.lower - 1e-6 <= truth) & (truth <= table.upper + 1e-6)
        yield {"quantity": "averages", "coverage": held.mean(), "width": np.median(table.upper - table.lower)}


def one_sample(name, number, path):
    case, rng = cases(path)[name], common.generator("coverage", name, number)
    with warnings.catch_warnings(), np.errstate(divide="ignore"):
        warnings.simplefilter("ignore", axprod.AxprodWarning)
        result = fit(case, data := case.sample(rng))
        sources = {"instant": result} | ({"bootstrap": result.bootstrap(99, rng)} if case.method == "auto" else {})
        return [
            {"case": name, "intervals": label} | row
            for label, source in sources.items()
            for row in measures(case, data, result, source, common.generator("places", name, number))
        ]


def main():
    chosen = common.options(__doc__, 200, 4, inputs=True, cases=list(cases("")))
    names = [name for name in chosen.cases if name in cases(chosen.inputs)]
    counts = {name: max(chosen.samples // 4, 1) if "15,000" in name else chosen.samples for name in names}
    work = [(name, k, chosen.inputs) for name, count in counts.items() for k in range(count)]
    rows = pd.DataFrame(common.run(one_sample, work, chosen.jobs)).astype({"coverage": float})
    table = rows.groupby(["case", "quantity", "intervals"], sort=False).agg(
        coverage=("coverage", "mean"), error=("coverage", "sem"), width=("width", "median"), cubic=("cubic", "median")
    )
    common.report("coverage", table)


if __name__ == "__main__":
    main()
