"""The first stage of each parametric correction, and what it leaves to the second. Φ and P are polynomials.

Olley and Pakes (1996) and Levinsohn and Petrin (2003), with free inputs l, the others k and a proxy m:

    y = l'β + Φ(k, m) + z'δ + ε,        which gives β.

Ackerberg, Caves and Frazer (2015):

    y = Φ(l, k, m) + z'δ + ε,           which gives only ε.

Gandhi, Navarro and Rivers (2020), with the revenue share s of the flexible input x_m, by nonlinear least squares:

    log s = log P(x) - ε,        ∂f/∂x_m = P(x) / E[exp ε],

whose integral over x_m is f, up to a polynomial in the other inputs.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares as minimise

from ..._arrays import Array
from ..._errors import EstimationError
from ..._spec import Benchmark
from ..._surface.polynomial import monomials, powers
from ..gmm.first_stage import FirstStage, by_proxy, without_first_stage
from ..gmm.panel import TRACE, Panel
from ..projection import Projection, least_squares, least_squares_influence, standardised
from ..settings import Correction


@dataclass(frozen=True)
class Stage:
    """The terms of log output that are `known` by now, with their `coefficients`, and those still `sought`.

    `influence` is what each firm (a row) adds to the error in the coefficients.
    """

    first: FirstStage
    known: Array
    coefficients: Array
    influence: Array
    sought: Array


def acf(panel: Panel, correction: Correction, benchmark: Benchmark) -> Stage:
    """Ackerberg, Caves and Frazer's first stage only removes the noise."""
    sought = powers(panel.x.shape[1], benchmark.order)
    return Stage(
        by_proxy(panel, benchmark.degree, correction.proxy_is_input),
        sought[:0],
        np.zeros(0),
        np.zeros((panel.sample.units, 0)),
        sought,
    )


def blundell_bond(panel: Panel, correction: Correction, benchmark: Benchmark) -> Stage:
    """System GMM has none."""
    sought = powers(panel.x.shape[1], benchmark.order)
    return Stage(without_first_stage(panel), sought[:0], np.zeros(0), np.zeros((panel.sample.units, 0)), sought)


def olley_pakes(panel: Panel, correction: Correction, benchmark: Benchmark) -> Stage:
    """Output is linear in the free inputs, given a polynomial in the others and the proxy."""
    sample = panel.sample
    unit = np.eye(panel.x.shape[1], dtype=int)
    free = list(correction.free)
    assert sample.proxy is not None
    rest = standardised(np.column_stack([np.delete(panel.x, free, axis=1), np.log(sample.proxy)]))
    terms = np.hstack([monomials(rest, powers(rest.shape[1], benchmark.degree)), panel.shifters])
    x = Projection(terms, sample.weights, sample.absorbed).residuals(panel.x[:, free])
    whole = Projection(np.hstack([panel.x[:, free], terms]), sample.weights, sample.absorbed)
    first = FirstStage(whole.residuals(panel.y), whole, benchmark.degree)
    slopes = least_squares(x, sample.weights, panel.y)
    influence = least_squares_influence(x, sample.weights, first.noise, panel.groups)
    return Stage(first, unit[free], slopes, influence, np.delete(unit, free, axis=0))


def gnr(panel: Panel, correction: Correction, benchmark: Benchmark) -> Stage:
    """Gandhi, Navarro and Rivers fit the flexible input's elasticity, a polynomial, to its share, and integrate it."""
    assert panel.sample.shares is not None
    (flexible,) = correction.flexible
    weights = panel.sample.weights
    logs = np.log(panel.sample.shares[:, 0])
    exponents = powers(panel.x.shape[1], benchmark.degree)
    known = np.vstack([0 * exponents[:1], exponents])
    terms = monomials(panel.x, known)
    root = np.sqrt(weights)

    def residuals(coefficients: Array) -> Array:
        # A share that is not positive is so far off that the step is taken back.
        return root * (np.log(np.maximum(terms @ coefficients, 1e-100)) - logs)

    start = np.exp(np.average(logs, weights=weights)) * np.eye(len(known))[0]
    found = minimise(residuals, start, lambda c: terms * (root / (terms @ c))[:, None], ftol=1e-12, x_scale="jac")
    fitted = terms @ found.x
    if fitted[weights > 100 * TRACE].min() <= 0:
        raise EstimationError("The polynomial fitted to the shares is not positive in every row. Lower degree=.")
    # A row that a draw leaves out does not keep the polynomial positive.
    fitted = np.where(fitted > 0, fitted, np.exp(logs))
    noise = np.log(fitted) - logs
    slopes = terms / fitted[:, None]
    level = np.average(np.exp(noise), weights=weights)
    influence = least_squares_influence(slopes, weights, -noise, panel.groups)
    of_level = np.bincount(panel.groups, weights * (np.exp(noise) - level))
    of_level += influence @ (weights * np.exp(noise) @ slopes)
    influence -= np.outer(of_level / (level * weights.sum()), found.x)
    known[:, flexible] += 1
    first = FirstStage(noise, Projection(slopes, weights), benchmark.degree)
    divisors = level * known[:, flexible]
    return Stage(first, known, found.x / divisors, influence / divisors, exponents[exponents[:, flexible] == 0])


STAGES = {"op": olley_pakes, "lp": olley_pakes, "acf": acf, "gnr": gnr, "bb": blundell_bond, "wooldridge": acf}
