"""How often the tests reject at the 5% level on synthetic samples, with 99 draws."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import axprod

from . import common, industries, panels
from .coverage import fit
from .panels import census, constant_returns, gentle, rising_returns, tidy
from .technologies import three_stages

RAYS = ["s_shape", "ultra_passum"]
EQUALITIES = ["homothetic", "crs"]


def linear(x):
    return x @ [0.65, 0.35]


def idle(x):
    return x[:, 0] ** 0.9


def flat_then_rising(x):
    """Convex, and so within the null of an S-shape, but with a kink in the elasticity of scale."""
    logs = np.log(constant_returns(x))
    return np.exp(logs + 0.05 * np.maximum(logs, 0) ** 2)


def flat_then_falling(x):
    """The elasticity of scale drops at once from 1 to 0.7, which a smooth fit overshoots."""
    logs = np.log(constant_returns(x))
    return np.exp(logs - 0.3 * np.maximum(logs, 0))


def two_sectors(case):
    """Every other firm has elasticities of 0.55 and 0.45 in place of 0.65 and 0.35."""

    def sample(rng):
        data = case.sample(rng)
        return data.assign(y=data.y * (data.x2 / data.x1) ** (0.1 * (data.firm % 2)))

    return replace(case, sample=sample)


def cases(path):
    """For each sample, the nulls on whose boundary it lies, and the nulls that it breaks."""
    on_the_edge = [*RAYS, "axioms", *EQUALITIES, "sectors"]
    found = {
        "tidy: homothetic": (tidy("homothetic", 1), ["ultra_passum", "homothetic", "sectors"], ["crs"]),
        "tidy: nonhomothetic": (tidy("nonhomothetic", 1), [], ["homothetic"]),
        "tidy: linear isoquants": (tidy("linear isoquants", 1), ["convex_isoquants", "axioms"], []),
        "tidy: constant returns": (tidy("constant returns", 1), [*RAYS, "axioms", *EQUALITIES], []),
        "tidy: idle input, plateau": (tidy("idle input, plateau", 1), ["monotone", "axioms"], []),
        "tidy: falling": (tidy("falling", 1), [], ["monotone", "axioms"]),
        "tidy: two steps": (tidy("two steps", 1), [], [*RAYS, "axioms"]),
        "tidy: concave isoquants": (tidy("concave isoquants", 1), [], ["convex_isoquants", "axioms"]),
        "linear, 100 firms": (census(linear, 100), [*on_the_edge, "convex_isoquants"], []),
        "constant returns, 400 firms": (census(constant_returns, 400), [*on_the_edge, "periods"], []),
        "flat, then rising, 400 firms": (census(flat_then_rising, 400), ["s_shape", "axioms"], ["ultra_passum"]),
        "flat, then falling, 400 firms": (census(flat_then_falling, 400), RAYS, []),
        "flat, then falling, 2,000 firms": (census(flat_then_falling, 2000), RAYS, []),
        "idle input, 400 firms": (census(idle, 400), ["monotone"], []),
        "gentle, 400 firms": (census(gentle, 400), ["ultra_passum", "homothetic"], ["crs"]),
        "rising returns, 400 firms": (census(rising_returns, 400), [], [*RAYS, "axioms"]),
        "three stages, 400 firms": (census(three_stages, 400), ["sectors"], ["homothetic"]),
        "two sectors, 400 firms": (two_sectors(census(constant_returns, 400)), [], ["sectors"]),
        "log loss": (census(constant_returns, 400, loss="log"), [*RAYS, "crs"], []),
        "robust loss": (census(constant_returns, 400, loss="robust"), [*RAYS, "crs"], []),
        "firm effects": (replace(census(constant_returns, 400), controls=" | C(firm)"), [*RAYS, "crs"], []),
        "proxy": (panels.endogenous(industries.cobb_douglas, proxy="M"), [*RAYS, *EQUALITIES, "sectors"], []),
        "cardboard inputs": (panels.observed(constant_returns, panels.cardboard_inputs, 0.2, 0.15), on_the_edge, []),
    }
    if path is not None:
        for name, truth, *nulls in [
            ("constant", constant_returns, on_the_edge, []),
            ("rising", rising_returns, [], [*RAYS, "axioms"]),
        ]:
            found[f"real inputs: {name}"] = panels.observed(truth, lambda: panels.file_inputs(path), 0.55, 0.4), *nulls
    return found


def pvalue(result, data, null, rng):
    if null == "sectors":
        return result.test_same_technology(data.get("firm", data.index) % 2, 99, rng).pvalue
    if null == "periods":
        return result.test_same_technology(data.groupby("firm").cumcount() < 3, 99, rng).pvalue
    return result.test_shape(null, 99, rng).pvalue


def one_sample(name, number, path):
    (case, *nulls), rng = cases(path)[name], common.generator("shape tests", name, number)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", axprod.AxprodWarning)
        result = fit(case, data := case.sample(rng))
        return [
            {"measure": measure, "case": name, "null": null, "rejects": float(pvalue(result, data, null, rng) <= 0.05)}
            for measure, listed in zip(("size", "power"), nulls, strict=True)
            for null in listed
        ]


def main():
    chosen = common.options(__doc__, 200, 4, inputs=True, cases=list(cases("")))
    work = [
        (name, k, chosen.inputs) for name in chosen.cases if name in cases(chosen.inputs) for k in range(chosen.samples)
    ]
    rejects = pd.DataFrame(common.run(one_sample, work, chosen.jobs)).groupby(["measure", "case", "null"], sort=False)
    for measure, table in rejects.rejects.mean().groupby(level=0):
        common.report(f"test_{measure}", table.droplevel(0).unstack())


if __name__ == "__main__":
    main()
