"""How near the economic answers come to the closed forms of the paper's synthetic homothetic design (n 1000, sd 1)."""

import numpy as np
import pandas as pd

import axprod

from . import common
from .technologies import ces

FITS = {"default": ({}, {}), "basic, homothetic": ({"homothetic": True}, {"method": "basic", "cov_type": "linear"})}


def one_sample(name, number):
    data = axprod.datasets.simulate("homothetic", 1000, 1.0, common.generator("economics", number))
    result = axprod.prodfun("y ~ x1 + x2", data, **FITS[name][0]).fit(**FITS[name][1])
    radius, angle = (grid.ravel() for grid in np.meshgrid(np.linspace(0.9, 2.1, 5), [0.4, np.pi / 4, np.pi / 2 - 0.4]))
    at = pd.DataFrame({"x1": radius * np.cos(angle), "x2": radius * np.sin(angle)})
    z = ces(at.x1, at.x2)
    errors = {
        "most productive scale (relative)": result.mpss(at).x1 / (at.x1 / z * 4**0.2) - 1,
        "inflection (relative)": result.inflection(at).x1 / (at.x1 / z * (2 / 3) ** 0.2) - 1,
        "elasticity of scale": result.elasticities(at).scale - 5 / (1 + z**5),
        "MRTS (relative)": result.mrts(at) / (0.45 / 0.55 * (at.x2 / at.x1) ** (1 / 1.51)) - 1,
    }
    return [{"fit": name, "answer": key, "mean": e.abs().mean(), "worst": e.abs().max()} for key, e in errors.items()]


def main():
    chosen = common.options(__doc__, 100, 5)
    rows = common.run(one_sample, [(name, k) for name in FITS for k in range(chosen.samples)], chosen.jobs)
    print("Absolute errors over 15 interior points, as the median over samples")
    common.report("economics", pd.DataFrame(rows).groupby(["fit", "answer"], sort=False).median())


if __name__ == "__main__":
    main()
