"""Edited saved fits and random formulas. Each must work or raise InputError, in 20 s and 3 GB of address space."""

import io
import json
import signal
import sys
import tempfile
import traceback
import warnings
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import axprod

from . import common

DATA = axprod.datasets.simulate_industry(40, 4).assign(kind=lambda d: d.firm.mod(3).map("k{}".format))
DATA = DATA.assign(**{"K-net": DATA.K / 2, "value added": DATA.va, "K.1": DATA.K + 1})
VALUES = [None, True, -1, 0, 1, 7, 10**6, 10**9, 10**12, 10**30, 0.5, 1e-300, 1e300, "inf", "nan", "", "x", [], {}]
CODES = [
    "bs(Q('L'), df=1000000000)",
    "bs(Q('L'), degree=999999)",
    "9**9**9",
    "I('a' * 10**10)",
    "np.exp(Q('L'), dtype='U999999999')",
]
CODES += ["np.add([[1]] * 9, Q('L'))", "(" * 300, "-" * 5000 + "1", "cr(bs(Q('L'), df=9), df=9)", "Q('L') < [[1], [2]]"]
PIECES = ["L", "K", "va", "year", "kind", "K-net", "K.1", "value added", "`value added`", "C(year)", "1", "0", ".", "2"]
PIECES += [
    "factor(kind)",
    "s(L)",
    "bs(wage, df=4)",
    "cr(wage)",
    "te(L, K)",
    "I(L^2)",
    "i.year",
    "np",
    "Q",
    "Q()",
    "Q(1)",
]
PIECES += [
    "C()",
    "C(kind, 3)",
    "center()",
    "lambda",
    "資本",
    "\0",
    "'",
    "(",
    ")",
    "[",
    "\\",
    "#",
    "\n",
    "99999999",
    "(L+K)",
]
SIGNS = [" + "] * 8 + ["-", "*", ":", "/", "**", "^", " | ", "~", ",", " ", ""]


@cache
def saved():
    """The members of a few kinds of saved fit."""
    panel, data = {"groups": "firm", "time": "year"}, DATA.set_index(["firm", "year"], drop=False)
    wide = axprod.datasets.simulate_industry(210, 2)
    fits = [
        axprod.prodfun("va ~ L + K | C(year) + bs(wage, df=3)", data, homothetic=False, **panel).fit(),
        axprod.prodfun("va ~ L + K", DATA, free="L", proxy="materials", isoquants="ces", **panel).fit(),
        axprod.prodfun("va ~ L + K | C(firm)", wide.assign(va=wide.va * np.where(wide.index, 1, 1e3))).fit(),
        axprod.prodfun("va ~ L + K", DATA).fit("basic", interpolation="idw", levels=3, rays=3),
        axprod.parametric("va ~ L + K | kind", DATA, "translog").fit(),
    ]
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for result, remove in [(fit, remove) for fit in fits for remove in {False, fit._state.traits.smooth}]:
            result.save(path := Path(folder, "fit.axprod"), remove)
            with zipfile.ZipFile(path) as archive:
                found.append({name: archive.read(name) for name in archive.namelist()})
    return found


def edited(rng):
    """A file with one thing changed, and what that is."""
    members = dict(saved()[rng.integers(len(saved()))])
    node, path = (document := json.loads(members["result.json"])), []
    while True:
        keys = list(node) if isinstance(node, dict) else range(len(node))
        # Keys that hold more are chosen more often.
        weights = np.array([np.log(2 + len(str(node[key]))) ** 2 for key in keys])
        path.append(key := keys[rng.choice(len(keys), p=weights / weights.sum())])
        if not (isinstance(node[key], dict | list) and node[key]) or rng.random() < 0.05:
            break
        node = node[key]
    choices = (
        CODES if key == "code" else [node[key] * 300, node[key][1:], *VALUES] if type(node[key]) is list else VALUES
    )
    if len(members) > 1 and rng.random() < 0.1:
        name = list(members)[rng.integers(1, len(members))]
        values, stream = np.load(io.BytesIO(members[name])), io.BytesIO()
        np.save(stream, [values[1:], values * 10**9, -values, values.astype(bool), values[None]][rng.integers(5)])
        members[name], path = stream.getvalue(), [name]
    else:
        node[key] = choices[rng.integers(len(choices))]
    return members | {"result.json": json.dumps(document)}, f"{path} = {node[key]!r:.40}"


def open_and_ask(members):
    with tempfile.TemporaryDirectory() as folder:
        with zipfile.ZipFile(path := Path(folder, "fit.axprod"), "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)
        result = axprod.load(path)
    result.predict(DATA[:9]), result.elasticities(DATA[:9]), result.summary()


def formula(rng):
    text = "va ~ " * (rng.random() < 0.9) + "L + " * (rng.random() < 0.7)
    # A formula is its author's own Python, which may fill memory with text if it likes.
    pieces = [*PIECES, *(form.format(code) for code in CODES if "'a'" not in code for form in ("{}", "I({})"))]
    for _ in range(rng.integers(1, 4)):
        text += pieces[rng.integers(len(pieces))] + SIGNS[rng.integers(len(SIGNS))]
    return text + "K" + f"{rng.choice(list('*+:'))}(L + wage + kind)" * rng.choice([0, 0, 0, 0, 40, 2000])


def one_case(kind, number):
    rng = common.generator("fuzz", kind, number)
    with warnings.catch_warnings(action="ignore"):
        given, what = edited(rng) if kind == "files" else [formula(rng)] * 2
        try:
            open_and_ask(given) if kind == "files" else axprod.prodfun(given, DATA)
            return "worked", None
        except axprod.InputError as error:
            return "refused", f"{what!r:.150}: {error}" if "MemoryError" in str(error) or "TimeoutError" in str(
                error
            ) else None
        except Exception as error:
            return "crashed", f"{what!r:.150}: {error!r:.90} in {traceback.extract_tb(error.__traceback__)[-1].name}"


def too_slow(*_):
    raise TimeoutError


def main():
    chosen, rows = common.options(__doc__, 10_000, 200, kinds=["files", "formulas"]), []
    import resource

    signal.signal(signal.SIGALRM, too_slow)
    resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))
    for kind, number in [(kind, number) for kind in chosen.kinds for number in range(chosen.samples)]:
        signal.alarm(20)
        outcome, fault = one_case(kind, number)
        rows.append(
            {"kind": kind, "worked": outcome == "worked", "refused": outcome == "refused", "faults": bool(fault)}
        )
        if fault:
            print(kind, number, fault, flush=True)
    signal.alarm(0)
    common.report("fuzz", table := pd.DataFrame(rows).groupby("kind").sum())
    sys.exit(bool(table.faults.any()))


if __name__ == "__main__":
    main()
