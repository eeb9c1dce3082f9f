"""The time of the corrections on synthetic panels, as ratios to peers in the same run, with one thread."""

import argparse
import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import axprod
from axprod.datasets import simulate_industry

from . import common
from .common import seconds
from .industries import PANEL

CORRECTIONS = {"proxy": {"proxy": "materials"}, "dynamic": {"dynamic": True}, "shares": {"shares": {"M": "share"}}}


def fit(name, data, corrected=True):
    formula = "output ~ L + K + M | C(year)" if name == "shares" else "va ~ L + K | C(year)"
    return axprod.prodfun(formula, data, **PANEL, **(CORRECTIONS[name] | {"free": "L"} if corrected else {})).fit()


def comparisons(path):
    for name in CORRECTIONS:
        data = simulate_industry(1000, gross=name == "shares")
        once = seconds(lambda name=name, data=data: fit(name, data))
        yield f"{name} / uncorrected, 8,000 rows", once, seconds(lambda name=name, data=data: fit(name, data, False))
    if not find_spec("statspai"):
        print("StatsPAI is left out. Install it with: pip install '.[benchmarks]'")
        return
    import statspai

    panels = {"synthetic": (simulate_industry(400, 6), ["L"], "materials")}
    if path is not None:
        panels["real"] = pd.read_csv(path), ["skilled", "unskilled"], "electricity"
    for label, (data, free, proxy) in panels.items():
        model = axprod.parametric(
            f"va ~ {' + '.join(free)} + K", data, method="acf", degree=3, free=free, proxy=proxy, **PANEL
        )
        logs = np.log(data[["va", "K", proxy, *free]]).join(data[["firm", "year"]])
        arguments = logs, "va", free, "K", proxy, "firm", "year"
        ours = seconds(lambda model=model: model.fit().bootstrap(200, 0).conf_int("params"), 1)
        other = seconds(lambda given=arguments: statspai.ackerberg_caves_frazer(*given, boot_reps=200, seed=0), 1)
        yield f"ACF with 200 draws / StatsPAI, {label}", ours, other


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--inputs", metavar="CSV", help="prodest's Chilean plants in levels, for the ACF comparison")
    chosen = parser.parse_args()
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = pd.DataFrame(comparisons(chosen.inputs), columns=["what", "seconds", "other"])
    common.report("correction_speed", table.set_index("what").eval("ratio = seconds / other"))


if __name__ == "__main__":
    main()
