"""The time and memory of large panels with firm effects or a correction, as ratios in the same run, with one thread."""

import argparse
import pickle
import re
import sys
import tempfile
import warnings
from functools import partial
from importlib.util import find_spec
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import axprod

from . import common
from .industries import PANEL
from .speed import python
from .technologies import BEYOND, elasticities, skewed_inputs

YEARS = 10
VALUE_ADDED = "va ~ L + K | C(year)"
GROSS = "output ~ L + K + M | C(year)"
CORRECTIONS = {
    "proxy": (VALUE_ADDED, {"proxy": "materials", "free": "L"}),
    "dynamic": (VALUE_ADDED, {"dynamic": True, "free": "L"}),
    "shares": (GROSS, {"shares": {"M": "share"}, "free": "L"}),
    "permanent": (VALUE_ADDED, {"proxy": "materials", "free": "L", "permanent": True}),
}


def fit(formula, data, options):
    with warnings.catch_warnings(action="ignore", category=axprod.AxprodWarning):
        return axprod.prodfun(formula, data, **PANEL, **options).fit()


def timed(formula, data, options):
    return common.seconds(lambda: fit(formula, data, options))


def peak(formula, data, options):
    """The megabytes of a process of its own that holds the data too."""
    with tempfile.NamedTemporaryFile() as file:
        pickle.dump((formula, data, options), file)
        file.flush()
        return float(python("-c", f"from benchmarks.census import child; child({file.name!r})"))


def child(path):
    with open(path, "rb") as file:
        fit(*pickle.load(file))
    status = Path("/proc/self/status")
    print(int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 1024 if status.exists() else np.nan)


def feols(data, inputs):
    """The seconds of a translog with the same effects, from the same levels."""
    import pyfixest

    products = [f"{a}:{b}" if a != b else f"I({a}**2)" for a, b in combinations_with_replacement(inputs, 2)]

    def translog():
        logs = np.log(data[["y", *inputs]]).join(data[["firm", "year"]])
        pyfixest.feols(f"y ~ {' + '.join([*inputs, *products])} | firm + year", logs, vcov={"CRV1": "firm"})

    return common.seconds(translog)


def effects(rows):
    """The plain fit is of the same rows without their firm effects, so that it has as much to learn."""
    for name, (truth, count) in BEYOND.items():
        rng = common.generator("census", name, rows)
        firm, year = np.divmod(np.arange(rows), YEARS)
        x = skewed_inputs(rows // YEARS, count, rng)[firm] * rng.lognormal(0, 0.2, (rows, count))
        inputs = [f"x{k}" for k in range(count)]
        plain = pd.DataFrame(x, columns=inputs).assign(firm=firm, year=year)
        plain["y"] = truth(x) * np.exp(0.02 * year + 0.1 * rng.normal(size=rows))
        data = plain.assign(y=plain.y * rng.lognormal(0, 0.3, rows // YEARS)[firm])
        formula = f"y ~ {' + '.join(inputs)} | C(year)"
        seconds = timed(formula + " + C(firm)", data, {})
        result = fit(formula + " + C(firm)", data, {})
        row = {"truth": name, "seconds": seconds, "plain": seconds / timed(formula, plain, {})}
        row["a tenth"] = seconds / timed(formula + " + C(firm)", data[: rows // 10], {})
        row["feols"] = seconds / feols(data, inputs) if find_spec("pyfixest") else np.nan
        errors = result.elasticities(data[:20_000])[inputs] - elasticities(truth, x[:20_000])
        yield row | {"error": np.sqrt(np.mean(np.square(errors.to_numpy())))}


def corrections(rows):
    for formula in (VALUE_ADDED, GROSS):
        data = axprod.datasets.simulate_industry(rows // YEARS, YEARS, gross=formula == GROSS)
        plain = timed(formula, data, {})
        for name, (own, options) in CORRECTIONS.items():
            if own == formula:
                seconds = timed(formula, data, options)
                tenth = timed(formula, data[: rows // 10], options)
                yield {
                    "correction": name,
                    "seconds": seconds,
                    "plain": seconds / plain,
                    "a tenth": seconds / tenth,
                    "peak MB": peak(formula, data, options),
                }


def draws():
    """A draw's seconds, and 499 draws over one fit. Up to 200 industries are coded, and more are absorbed."""
    cases = [(name, 1000, 0) for name in CORRECTIONS] + [
        ("proxy", 2500, 150),
        ("proxy", 2500, 210),
        ("proxy", 10_000, 0),
    ]
    for name, firms, industries in cases:
        formula, options = CORRECTIONS[name]
        data = axprod.datasets.simulate_industry(firms, gross=formula == GROSS)
        if industries:
            formula, data = formula + " + C(industry)", data.assign(industry=data.firm % industries)
        seconds = timed(formula, data, options)
        drawing = common.seconds(partial(fit(formula, data, options).bootstrap, seed=0), 1)
        case = f"{name}, {len(data):,} rows" + f", {industries} industries" * bool(industries)
        yield {"case": case, "a draw": drawing / 499, "fits": drawing / seconds}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="100,000 rows in place of a million")
    parser.add_argument("--studies", nargs="+", default=(names := ["effects", "corrections", "draws"]), choices=names)
    chosen = parser.parse_args()
    rows = 100_000 if chosen.quick else 1_000_000
    studies = {
        "effects": effects(rows),
        "corrections": corrections(rows),
        "draws": draws(),
    }
    with threadpool_limits(1):
        for name in chosen.studies:
            if len(table := pd.DataFrame(studies[name])):
                common.report(f"census_{name}", table.set_index(table.columns[0]), 4)
                sys.stdout.flush()


if __name__ == "__main__":
    main()
