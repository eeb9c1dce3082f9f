"""Time and memory on synthetic data, as ratios to peers in the same run, with one thread each."""

import argparse
import subprocess
import sys
import warnings
from importlib.util import find_spec
from unittest import mock

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import axprod
from axprod._estimation.thresholds import CELLS
from axprod.datasets import simulate

from . import common
from .common import seconds
from .peers import has_mgcv, mgcv
from .technologies import s_curve, skewed_inputs, three_stages


def fit(data, **options):
    return axprod.prodfun("y ~ " + " + ".join(data.filter(regex="^x")), data).fit(**options)


def python(*arguments):
    return subprocess.run(
        [sys.executable, *arguments], env=common.ONE_THREAD, check=True, capture_output=True, text=True
    ).stdout


def peers(small, large):
    """Rows of the comparison, axprod's seconds, and the other's."""
    from statsmodels.nonparametric.kernel_regression import KernelReg

    ours, x = seconds(lambda: fit(small), 9), small[["x1", "x2"]].to_numpy()
    yield "1,000 rows / KernelReg", ours, seconds(lambda: KernelReg(small.y, x, "cc", bw="cv_ls").fit(), 1)
    if find_spec("pygam"):
        from pygam import LinearGAM, te

        def monotone():
            LinearGAM(te(0, 1, constraints=["monotonic_inc"] * 2)).gridsearch(x, small.y, progress=False)

        yield "1,000 rows / pyGAM", ours, seconds(monotone)
    else:
        print("pyGAM is left out. Install it with: pip install '.[benchmarks]'")
    if has_mgcv():
        yield "1,000 rows / gam", ours, mgcv("gam", small, small[:2], 5)[0]
        yield "1,000 rows / bam", ours, mgcv("bam", small, small[:2], 5)[0]
        yield f"{len(large):,} rows / bam", seconds(lambda: fit(large)), mgcv("bam", large, small[:2], 3)[0]
        rng = common.generator("speed", "grown")
        x = skewed_inputs(len(large), 2, rng)
        grown = pd.DataFrame(
            {"y": three_stages(x) * np.exp(0.2 * rng.normal(size=len(x))), "x1": x[:, 0], "x2": x[:, 1]}
        )
        other = mgcv("bam", np.log(grown), small[:2], 3)[0]
        yield f"{len(large):,} skewed rows that make it grow / bam", seconds(lambda: fit(grown)), other


def scaling(small, large):
    """Rows as in `peers`, against the package itself."""
    counts = [count for count in 10 ** np.arange(2, 7) if count <= len(large)]
    times = [seconds(lambda count=count: fit(large[:count])) for count in counts]
    for k in range(1, len(counts)):
        yield f"{counts[k]:,} rows / {counts[k - 1]:,} rows", times[k], times[k - 1]
    for data, once in ((small, times[1]), (large, times[-1])):
        results = [fit(data) for _ in range(3)]
        yield (
            f"first interval / one fit, {len(data):,} rows",
            seconds(lambda r=results: r.pop().conf_int(at=small[:1])),
            once,
        )
    result = fit(large)
    yield f"predicting / fitting {len(large):,} rows", seconds(lambda: result.predict(large)), times[-1]
    for rows in (1000, len(large)):
        rng = common.generator("speed", rows)
        four = pd.DataFrame(rng.dirichlet([3] * 4, rows) * rng.uniform(0, 8, (rows, 1))).add_prefix("x")
        four["y"] = s_curve(np.sqrt((four.x0 + four.x1) / 2 * np.sqrt(four.x2 * four.x3))) + rng.normal(size=rows)
        yield f"four / two inputs, {rows:,} rows", seconds(lambda four=four: fit(four)), times[counts.index(rows)]
    for name, data in {"500 rows": small[:500], "1,000 rows": small}.items():
        results = [fit(data) for _ in range(2)]
        yield (
            f"499 draws / one fit, {name}",
            seconds(lambda r=results: r.pop().bootstrap(seed=0), 2),
            seconds(lambda d=data: fit(d)),
        )
    stack = seconds(lambda: python("-c", "import pandas, patsy, scipy.optimize, scipy.special"), 5)
    yield "importing / pandas, scipy and patsy", seconds(lambda: python("-c", "from axprod import prodfun"), 5), stack
    yield "axprod --help / those imports", seconds(lambda: python("-m", "axprod", "--help"), 5), stack


def footprint(rows, method):
    """Seconds to fit, and the peak memory of a whole process that also makes the data."""
    code = f"""
import re, time, axprod
data = axprod.datasets.simulate("nonhomothetic", {rows}, seed=0)
start = time.perf_counter()
axprod.prodfun("y ~ x1 + x2", data).fit({method!r})
print(time.perf_counter() - start, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
    elapsed, peak = map(float, python("-c", code).split())
    return {"method": method, "rows": rows, "seconds": elapsed, "peak MB": peak / 1024}


def cost_of_cells(design, rows, samples):
    """The error against the truth with rows gathered into cells, and with every row on its own."""
    for number in range(samples):
        train, test = simulate(design, rows, seed=number), simulate(design, 5000, 0, seed=1000)
        errors = {}
        for name, cells in {"cells": CELLS, "every row": rows}.items():
            with mock.patch("axprod._estimation.thresholds.CELLS", cells):
                errors[name] = np.sqrt(np.mean((fit(train).predict(test) - test.y) ** 2))
        yield {"design": design, "rows": rows} | errors


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="100,000 rows in place of a million")
    rows = 100_000 if parser.parse_args().quick else 1_000_000
    small, large = (simulate("nonhomothetic", count, seed=0).drop(columns="truth") for count in (1000, rows))
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = pd.DataFrame([*peers(small, large), *scaling(small, large)], columns=["what", "seconds", "other"])
        common.report("speed", table.set_index("what").eval("ratio = seconds / other"))
        cases = [
            (design, *size) for design in ("homothetic", "nonhomothetic") for size in ((20_000, 10), (rows // 4, 4))
        ]
        errors = pd.DataFrame(row for case in cases for row in cost_of_cells(*case)).groupby(["design", "rows"]).mean()
        common.report("cells", errors.assign(ratio=errors["cells"] / errors["every row"]), 4)
    if sys.platform == "linux":
        cases = [(rows, "auto"), (50_000, "basic"), (50_000, "iterative")]
        common.report("memory", pd.DataFrame([footprint(*case) for case in cases]).set_index("method"), 1)


if __name__ == "__main__":
    main()
