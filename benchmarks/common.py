"""What the benchmarks share: options, parallel runs and reporting."""

import argparse
import os
import platform
import timeit
import warnings
import zlib
from pathlib import Path

import numpy as np
from joblib import Parallel, cpu_count, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import axprod

OUTPUT = Path(__file__).parent / "output"
ONE_THREAD = os.environ | dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def options(description, samples, quick, inputs=False, **extra):
    """Command-line options. `extra` maps the name of a further option to its choices, all of which are the default."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--samples", type=int, help=f"samples per case (default {samples})")
    parser.add_argument("--quick", action="store_true", help=f"{quick} samples per case")
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: every core)")
    if inputs:
        parser.add_argument("--inputs", metavar="CSV", help="a real panel with firm, L and K, to plant truths on")
    for name, choices in extra.items():
        parser.add_argument(f"--{name}", nargs="+", choices=choices, metavar="NAME", default=list(choices))
    parsed = parser.parse_args()
    parsed.samples = parsed.samples or (quick if parsed.quick else samples)
    return parsed


def generator(*case):
    """A random stream that depends on the case alone, not on what else runs."""
    return np.random.default_rng(zlib.crc32(" ".join(map(str, case)).encode()))


def quietly(study, *case):
    """The rows of a study, without the package's warnings."""
    with warnings.catch_warnings(action="ignore", category=axprod.AxprodWarning):
        return list(study(*case))


def seconds(work, repeats=3):
    """The least of several timings, which is the one least disturbed by other processes."""
    return min(timeit.repeat(work, "import gc; gc.enable()", repeat=repeats, number=1))


def _one_thread(function, case):
    with threadpool_limits(1):
        return function(*case)


def stream(function, cases, jobs, ordered=True):
    """The rows that `function(*case)` returns, for all cases, as they are ready."""
    parallel = Parallel(jobs, return_as="generator" if ordered else "generator_unordered")
    results = parallel(delayed(_one_thread)(function, case) for case in cases)
    return (row for rows in tqdm(results, total=len(cases), disable=None, leave=False) for row in rows)


def run(function, cases, jobs):
    return list(stream(function, cases, jobs))


def report(name, table, digits=3):
    """Print a table, and keep it as benchmarks/output/NAME.csv."""
    OUTPUT.mkdir(exist_ok=True)
    table.to_csv(OUTPUT / f"{name}.csv")
    print(f"\n{name} ({platform.machine()}, {cpu_count()} cores)\n{table.round(digits).to_string()}")
