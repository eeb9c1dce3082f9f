"""How often nominal 95% intervals hold the truth, and how wide they are. Samples have 500 synthetic rows."""

import warnings

import numpy as np
import pandas as pd

import axprod

from . import common
from .technologies import TRUTHS, draw, most_productive_scale, scale_elasticity

CASES = {
    "homothetic, sd 1": ("homothetic", 1.0),
    "homothetic, sd 2": ("homothetic", 2.0),
    "nonhomothetic, sd 1": ("nonhomothetic", 1.0),
    "nonhomothetic, sd 2": ("nonhomothetic", 2.0),
    "panel": ("panel", None),
}
# Each procedure: the options of fit(), those of bootstrap(), and the cases it runs on.
PROCEDURES = {
    "default": ({}, {"reps": 99}, list(CASES)),
    "paper": ({}, {"reps": 99, "method": "paper"}, ["homothetic, sd 2", "panel"]),
    "basic": ({"method": "basic"}, {"reps": 19}, ["homothetic, sd 2"]),
}


def targets(name):
    """Interior points, five on each of three rays; a curve along the middle ray; and the truths at them."""
    if name == "panel":
        sizes, rays = np.geomspace(0.3, 3.3, 25), np.array([[1.0, 0.65], [1.0, 1.0], [1.0, 1.55]])
    else:
        sizes, angles = np.linspace(0.9, 2.1, 25), np.array([0.4, np.pi / 4, np.pi / 2 - 0.4])
        rays = np.column_stack([np.cos(angles), np.sin(angles)])
    points, curve, truth = np.kron(rays, sizes[::6, None]), np.outer(sizes, rays[1]), TRUTHS[name]
    step = 1e-6
    slopes = [truth(*(points + step * unit).T) - truth(*points.T) for unit in np.eye(2)]
    questions = [
        ("output", "output", points, truth(*points.T), False),
        ("elasticity of scale", "scale_elasticity", points, scale_elasticity(truth, *points.T), False),
        ("MRTS", "mrts", points, slopes[0] / slopes[1], False),
        ("most productive scale", "mpss", rays, rays[:, 0] * most_productive_scale(truth, *rays.T), False),
        ("band for output", "output", curve, truth(*curve.T), True),
        ("band for elasticity", "scale_elasticity", curve, scale_elasticity(truth, *curve.T), True),
    ]
    return [
        (label, quantity, pd.DataFrame(at, columns=["x1", "x2"]), *rest) for label, quantity, at, *rest in questions
    ]


def one_sample(procedure, case, number):
    (name, sd), (fit_options, draw_options, _) = CASES[case], PROCEDURES[procedure]
    rng = common.generator("coverage", case, number)
    data, rows = draw(name, 500, sd, rng), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", axprod.AxprodWarning)
        result = axprod.prodfun("y ~ x1 + x2", data, groups=data.get("firm")).fit(**fit_options)
        draws = result.bootstrap(seed=rng, **draw_options)
        for label, quantity, at, truth, band in targets(name):
            table = draws.conf_int(quantity, at, simultaneous=band)
            table = table.xs("x1", level=-1) if quantity == "mpss" else table
            held = (table.lower <= truth) & (truth <= table.upper)
            row = {"coverage": held.all() if band else held.mean(), "width": (table.upper - table.lower).mean()}
            rows.append({"procedure": procedure, "case": case, "quantity": label, "failed": draws.failed} | row)
    return rows


def main():
    chosen = common.options(__doc__, 200, 4, procedures=list(PROCEDURES))
    cases = [(p, case, k) for p in chosen.procedures for case in PROCEDURES[p][2] for k in range(chosen.samples)]
    rows = pd.DataFrame(common.run(one_sample, cases, chosen.jobs)).astype({"coverage": float})
    table = rows.groupby(["procedure", "case", "quantity"], sort=False).agg(
        coverage=("coverage", "mean"), error=("coverage", "sem"), width=("width", "median"), failed=("failed", "sum")
    )
    common.report("coverage", table)


if __name__ == "__main__":
    main()
