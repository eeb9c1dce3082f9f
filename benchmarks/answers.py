"""The time and memory of every public member of every kind of result, and of the command line, in plain fits.

The members are found by inspection, so a new method is timed without a change here. If it has an argument without a
default that `arguments` lacks, the run fails and names it.
"""

import argparse
import contextlib
import inspect
import io
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import axprod
from axprod._cli import main as command_line

from . import common

YEARS = 8
PANEL = {"groups": "firm", "time": "year"}
FORMULA = "va ~ L + K | C(year)"
PRICES = {"L": "wage", "K": "rent"}
KINDS = {
    "plain": lambda data: axprod.prodfun(FORMULA, data, **PANEL).fit(),
    "three inputs": lambda data: axprod.prodfun("sales ~ L + K + M | C(year)", data, **PANEL).fit(),
    "firm effects": lambda data: axprod.prodfun(f"{FORMULA} + C(firm)", data, **PANEL).fit(),
    "proxy": lambda data: axprod.prodfun(FORMULA, data, proxy="materials", free="L", **PANEL).fit(),
    "expenditures": lambda data: axprod.prodfun(
        FORMULA, data, expenditures={"L": "wage_bill"}, revenue="va", **PANEL
    ).fit(),
    "frontier": lambda data: axprod.prodfun("short ~ L + K | C(year)", data, frontier=True, **PANEL).fit(),
    "augmenting": lambda data: axprod.prodfun(FORMULA, data, augmenting="L", **PANEL).fit(),
    "two outputs": lambda data: axprod.prodfun("first + second ~ L + K | C(year)", data, **PANEL).fit(),
    "cost": lambda data: axprod.costfun("cost ~ first + second", data, ["wage", "rent"], **PANEL).fit(),
    "translog": lambda data: axprod.parametric(FORMULA, data, "translog", **PANEL).fit(),
    "distance": lambda data: axprod.parametric("first + second ~ L + K", data, "translog", **PANEL).fit(),
    "iterative": lambda data: axprod.prodfun(FORMULA, data, **PANEL).fit("iterative", cov_type="linear"),
}


def panel(rows):
    """Synthetic firms, with the columns of every kind of model."""
    rng = common.generator("answers", rows)
    data = axprod.datasets.simulate_industry(rows // YEARS, YEARS, seed=rng)
    share, noise, rent = rng.beta(3, 3, rows), rng.lognormal(0, 0.2, (2, rows)), rng.lognormal(0, 0.3, rows)
    length = data.va / np.hypot(share, 1 - share)
    materials = data.materials * noise[0] ** 2
    return data.assign(
        first=length * share,
        second=length * (1 - share),
        short=data.va * np.exp(-0.4 * np.abs(rng.normal(size=rows))),
        rent=rent,
        cost=(data.va**0.7 + 0.3 * data.va**1.3) * (data.wage**0.5 + rent**0.5) ** 2 * noise[1],
        M=materials,
        sales=(0.5 * data.va**-0.5 + 0.5 * materials**-0.5) ** -2,
    )


def arguments(result, data, folder):
    """For each argument without a default, its value."""
    inputs = result.exog_names
    return {
        "prices": dict.fromkeys(inputs, 1.0),
        "input": "L",
        "share": data.wage_bill / data.va,
        "r_matrix": f"{inputs[0]} = 1",
        "level": data.va.median(),
        "output": data.va.median(),
        "budget": data[inputs].median().sum(),
        "firms": data.iloc[[0, YEARS]],
        "through": data.iloc[[0]],
        "path": folder / "fit.axprod",
        "by": data.firm % 2,
        "null": "axioms",
    }


def calls(result, data, folder):
    """Each member, and again with intervals, by firm, at each row's prices, or for each named quantity."""
    given = arguments(result, data, folder)
    for name, member in inspect.getmembers(type(result), lambda item: callable(item) or isinstance(item, property)):
        if name.startswith("_"):
            continue
        if isinstance(member, property):
            yield name, partial(getattr, result, name)
            continue
        parameters = dict(list(inspect.signature(member).parameters.items())[1:])
        needed = {key: given[key] for key, item in parameters.items() if item.default is item.empty}
        call = partial(getattr(result, name), **needed, **{"seed": 1} if "seed" in parameters else {})
        yield name, call
        if "alpha" in parameters and parameters["alpha"].default is None:
            yield f"{name}(alpha)", partial(call, alpha=0.05)
        if name.startswith("average_") and "by" in parameters:
            yield f"{name}(by firm)", partial(call, by="firm")
        if name == "allocative_efficiency":
            yield f"{name}(own prices)", partial(call, prices=needed["prices"] | PRICES)
    for quantity in ("output", "elasticities", "mrts", "substitution", "mpss", "marginal_cost", "scope", "mrt"):
        yield f"conf_int({quantity})", partial(result.conf_int, quantity)
    yield "summary(detail)", partial(result.summary, detail=True)
    yield (
        "499 draws of an average",
        lambda: result.bootstrap(seed=1).conf_int(lambda draw: draw.average_elasticities().estimate),
    )


def several_fits(data, folder):
    data.to_csv(path := folder / "firms.csv", index=False)
    yield "command line", partial(command_line, [FORMULA, str(path), "--groups", "firm", "--time", "year"])
    yield "fit_by, ten groups", partial(axprod.fit_by, FORMULA, data, data.firm % 10, **PANEL)
    yield "sensitivity", partial(axprod.sensitivity, FORMULA, data, proxy="materials", free="L", **PANEL)
    fits = [KINDS[name](data) for name in ("plain", "translog")]
    yield "compare", lambda: str(axprod.compare(fits))


def measured(call, memory=False):
    """The value, its seconds, and the megabytes that it needed. A figure is drawn too. None if it is refused."""
    if memory:
        tracemalloc.start()
    start = time.process_time()
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            value = call()
        if isinstance(value, Figure):
            value.savefig(io.BytesIO(), format="raw")
        return value, time.process_time() - start, tracemalloc.get_traced_memory()[1] / 2**20
    except axprod.InputError:
        return None
    finally:
        tracemalloc.stop()


def study(rows, kinds, only, memory):
    """A result keeps what it has computed, so its standard errors count once, in the first summary."""
    import matplotlib.pyplot as plt

    data = panel(rows)
    two_inputs = min(measured(partial(KINDS["plain"], data))[1] for _ in range(3))
    with tempfile.TemporaryDirectory() as folder:
        for kind in kinds:
            if kind in KINDS:
                result, *cost = measured(partial(KINDS[kind], data), memory)
                plain = cost[0] if kind == "three inputs" else two_inputs
                yield kind, "fit", rows, cost[0] / plain, *cost
                work = [("first summary", result.summary), *calls(result, data, Path(folder))]
            else:
                plain, work = two_inputs, several_fits(data, Path(folder))
            for name, call in work:
                if (not only or name.startswith((*only, "first summary"))) and (found := measured(call, memory)):
                    yield kind, name, rows, found[1] / plain, *found[1:]
                plt.close("all")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", type=int, default=[2000, 20_000, 200_000])
    parser.add_argument("--kinds", nargs="+", default=(kinds := [*KINDS, "several fits"]), choices=kinds)
    parser.add_argument("--only", nargs="+", default=[], metavar="NAME", help="members whose names begin so")
    parser.add_argument("--memory", action="store_true", help="trace the memory too, which slows the calls")
    parser.add_argument("--over", type=float, default=3.0, help="print calls that take more plain fits (default 3)")
    chosen = parser.parse_args()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        # Libraries that are imported at first use must not count for the first caller.
        list(study(400, ["plain"], ["to_html", "plot_rays"], False))
        found = [row for rows in chosen.rows for row in study(rows, chosen.kinds, chosen.only, chosen.memory)]
    table = pd.DataFrame(found, columns=["kind", "call", "rows", "fits", "seconds", "MB"])
    table = table.pivot_table(["fits", "seconds", *["MB"] * chosen.memory], ["kind", "call"], "rows", sort=False)
    print(f"{len(table)} calls were timed.")
    common.report("answers", table[table["fits", max(chosen.rows)] > chosen.over], 2)


if __name__ == "__main__":
    main()
