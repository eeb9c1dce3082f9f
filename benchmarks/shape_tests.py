"""How often the shape tests reject at the 5% level, on 500 synthetic rows with sd 1 and 99 draws."""

import pandas as pd

import axprod

from . import common
from .technologies import draw

AXIOMS = ["monotone", "s_shape", "convex_isoquants", "axioms"]
# For each technology, the nulls that hold and the nulls that fail.
CASES = {
    "homothetic": (["monotone", "axioms", "homothetic"], ["crs"]),
    "nonhomothetic": (["axioms"], ["homothetic"]),
    "linear isoquants": (["convex_isoquants", "axioms", "homothetic"], []),
    "constant returns": (["s_shape", "axioms", "homothetic", "crs"], []),
    "linear": (["s_shape", "convex_isoquants", "axioms", "crs"], []),
    "idle input, plateau": (["monotone", "axioms"], []),
    "panel": (["axioms", "homothetic"], []),
    "panel, linear": ([*AXIOMS, "homothetic", "crs"], []),
    "falling": ([], ["monotone", "axioms"]),
    "two steps": ([], ["s_shape", "axioms"]),
    "concave isoquants": ([], ["convex_isoquants", "axioms"]),
}


def one_sample(name, number):
    rng = common.generator("shape tests", name, number)
    data = draw(name, 500, 1.0, rng)
    result = axprod.prodfun("y ~ x1 + x2", data, groups=data.get("firm")).fit()
    return [
        {"measure": measure, "truth": name, "null": null, "rejects": result.test_shape(null, 99, rng).pvalue <= 0.05}
        for measure, nulls in zip(("size", "power"), CASES[name], strict=True)
        for null in nulls
    ]


def main():
    chosen = common.options(__doc__, 200, 4)
    rows = pd.DataFrame(
        common.run(one_sample, [(name, k) for name in CASES for k in range(chosen.samples)], chosen.jobs)
    )
    rejects = rows.astype({"rejects": float}).groupby(["measure", "truth", "null"], sort=False).rejects
    common.report("shape_tests", rejects.agg(rate="mean", error="sem").sort_index(level=0, sort_remaining=False))


if __name__ == "__main__":
    main()
