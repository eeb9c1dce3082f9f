"""Synthetic technologies beyond the paper's: a skewed panel, boundary cases, and truths that break an axiom."""

from functools import partial

import numpy as np
import pandas as pd

from axprod.datasets import simulate, true_output


def s_curve(z):
    return 15 * z**5 / (1 + z**5)


def ces(x1, x2, share=0.45, exponent=1 - 1 / 1.51):
    return (share * x1**exponent + (1 - share) * x2**exponent) ** (1 / exponent)


def paper(design, x1, x2):
    return true_output(design, {"x1": x1, "x2": x2}).to_numpy()


def firms(x1, x2):
    """Homothetic and S-shaped. The elasticity of scale falls from 1.4 towards 0.6, and is one at z = 1.5."""
    z = ces(x1, x2, 0.65, 0.3)
    return z**1.4 / (1 + z / 1.5) ** 0.8


def falling(x1, x2):
    """Rises to a peak at z = 1.3, and has lost a fifth by z = 1.8, the edge of the data."""
    z = ces(x1, x2)
    return s_curve(np.minimum(z, 1.3)) * (1 - 0.2 * np.maximum(z - 1.3, 0) / 0.5)


def two_steps(x1, x2):
    z = ces(x1, x2)
    return (s_curve((z / 0.5) ** 2) + s_curve((z / 1.3) ** 2.8)) / 2


TRUTHS = {
    "homothetic": partial(paper, "homothetic"),
    "nonhomothetic": partial(paper, "nonhomothetic"),
    "kinked": lambda x1, x2: s_curve(np.minimum(1.2 * x1 + 0.1 * x2, 0.25 * x1 + 0.9 * x2)),
    "linear isoquants": lambda x1, x2: s_curve(0.45 * x1 + 0.55 * x2),
    "constant returns": lambda x1, x2: 8 * ces(x1, x2),
    "linear": lambda x1, x2: 3.6 * x1 + 4.4 * x2,
    "idle input, plateau": lambda x1, x2: 12 * np.minimum(x1, 1),
    "falling": falling,
    "two steps": two_steps,
    "concave isoquants": lambda x1, x2: s_curve(np.sqrt((x1**2 + x2**2) / 2)),
    "panel": firms,
    "panel, linear": lambda x1, x2: 0.65 * x1 + 0.35 * x2,
}


def draw(name, n, sd, rng):
    """A sample with columns y, x1, x2 and truth, and `firm` if it is a panel."""
    if not name.startswith("panel"):
        data = simulate(n=n, sd=0.0, seed=rng)
        truth = TRUTHS[name](data.x1.to_numpy(), data.x2.to_numpy())
        return data.assign(truth=truth, y=truth + sd * rng.standard_normal(n))
    # Five years a firm. Sizes are log-normal, and two thirds of the variance of log noise is a firm effect.
    firm = np.arange(n) // 5
    size, intensity, effect = rng.standard_normal((3, firm[-1] + 1))[:, firm]
    x1 = np.exp(size + 0.12 * rng.standard_normal(n))
    x2 = np.exp(1.2 * size + 0.7 * intensity + 0.2 * rng.standard_normal(n))
    noise = np.exp(0.28 * effect + 0.2 * rng.standard_normal(n) - (0.28**2 + 0.2**2) / 2)
    truth = TRUTHS[name](x1, x2)
    return pd.DataFrame({"y": truth * noise, "x1": x1, "x2": x2, "truth": truth, "firm": firm})


def scale_elasticity(truth, x1, x2, step=1e-5):
    return np.log(truth(x1 * (1 + step), x2 * (1 + step)) / truth(x1, x2)) / np.log1p(step)


def most_productive_scale(truth, x1, x2):
    """The multiple of each point at which average product peaks, by brute force."""
    multiples = np.geomspace(0.1, 10, 4001)
    return np.array(
        [multiples[np.argmax(truth(a * multiples, b * multiples) / multiples)] for a, b in zip(x1, x2, strict=True)]
    )
