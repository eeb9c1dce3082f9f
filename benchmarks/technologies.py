"""Synthetic technologies beyond the paper's: a skewed panel, boundary cases, and truths that break an axiom."""

from functools import partial

import numpy as np
import pandas as pd

from axprod import prodfun
from axprod.datasets import load_cardboard, simulate, true_output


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


def most_productive_scale(truth, x1, x2):
    """The multiple of each point at which average product peaks, by brute force."""
    multiples = np.geomspace(0.1, 10, 4001)
    return np.array(
        [multiples[np.argmax(truth(a * multiples, b * multiples) / multiples)] for a, b in zip(x1, x2, strict=True)]
    )


def _mean(parts, weights, exponent):
    return (np.column_stack(parts) ** exponent @ weights) ** (1 / exponent)


def _levelling(z):
    return z**1.3 / (1 + z / 4) ** 0.6


def solved(excess, rows):
    """The output at which `excess`, a rising function of it, is zero."""
    logs = np.zeros(rows)
    for step in 0.5 ** np.arange(-4, 44):
        logs -= step * np.sign(excess(np.exp(logs)))
    return np.exp(logs)


def three_stages(x):
    """Small, middling and large firms are each held back by another input mix."""
    needs = np.exp(np.log(x) @ [[0.85, 0.3, 0.6], [0.15, 0.7, 0.4]] + [0, 0.1, 1.2])
    return solved(lambda y: np.sum((y[:, None] ** [0.65, 0.95, 1.4] / needs) ** 3, axis=1) - 1, len(x))


def two_lines(x):
    """The sum of a labour-heavy and a capital-heavy line of business, with different returns to scale."""
    return _mean(x.T, [0.85, 0.15], -0.5) ** 0.9 + 0.8 * _mean(x.T, [0.2, 0.8], 0.2) ** 0.55


def moving_shares(x):
    """A CES whose share of the first input falls from 0.7 to 0.35 as output grows."""

    def excess(y):
        share = 0.7 - 0.35 * y / (1 + y)
        return y - _levelling((share * x[:, 0] ** -0.8 + (1 - share) * x[:, 1] ** -0.8) ** -1.25)

    return solved(excess, len(x))


def nested_twice(x):
    """Two substitutes, which complement a third input, and together substitute for a fourth."""
    inner = _mean([_mean(x.T[:2], [0.4, 0.6], 0.6), x[:, 2]], [0.55, 0.45], -2.5)
    return _levelling(_mean([inner, x[:, 3]], [0.7, 0.3], 0.3))


# Technologies that two shapes and fixed nests cannot hold, with their numbers of inputs.
BEYOND = {
    "three stages": (three_stages, 2),
    "two lines": (two_lines, 2),
    "moving shares": (moving_shares, 2),
    "nested twice": (nested_twice, 4),
}


def skewed_inputs(rows, inputs, rng):
    return np.exp(rng.standard_normal((rows, 1)) + 0.5 * rng.standard_normal((rows, inputs)))


def elasticities(truth, x, step=1e-4):
    moves = np.exp(step * np.eye(x.shape[1]))
    return np.column_stack([np.log(truth(x * move) / truth(x / move)) for move in moves]) / (2 * step)


def late_peak(x):
    """A hard case for the cardboard inputs: only ten of the firms lie beyond their most productive scale."""
    logs = np.log(x / [0.3475, 0.0518])
    cores = logs @ [[0.82, 0.4], [0.18, 0.6]] + [0.0, 0.54]
    powers = np.array([0.67, 1.167])
    y = (cores / powers).min(axis=1)
    for _ in range(12):
        terms = np.exp(4 * (powers * y[:, None] - cores))
        y = y - (terms.sum(axis=1) - 1) / (4 * terms @ powers)
    return 0.1376 * np.exp(y)


def cardboard_peaks(sd, rng):
    """Fitted over true labour at the most productive scale of `late_peak`, at the quartiles of K/L."""
    firms = load_cardboard()
    firms["va"] = late_peak(firms[["L", "K"]].to_numpy()) * np.exp(sd * rng.standard_normal(len(firms)))
    mixes = pd.DataFrame({"L": 1.0, "K": (firms.K / firms.L).quantile([0.25, 0.5, 0.75]).to_numpy()})

    def truth(labour, capital):
        return late_peak(np.column_stack([labour, capital]))

    return prodfun("va ~ L + K", firms, groups="firm").fit().mpss(mixes).L / most_productive_scale(
        truth, *mixes.T.values
    )
