"""Instruments Z: what was fixed before each pair's innovation.

The timing is that of Ackerberg, Caves and Frazer (2015): an input set a period ahead is its own instrument, and a free
one is instrumented by its lag. A surface has more coefficients than a Cobb-Douglas, so `curved` adds polynomials.
"""

from __future__ import annotations

from math import comb

import numpy as np

from ..._arrays import Array
from ..._surface.polynomial import monomials, powers
from ..projection import Projection, standardised
from ..sample import Correction
from .panel import Panel

# Cubics follow isoquants that change with size. Quartics add more bias than they remove.
_DEGREE = 3
# The degree falls until a polynomial has at most this many terms, and this many pairs for each.
_MOST_TERMS = 36
_PAIRS_PER_TERM = 20


def timed(panel: Panel, correction: Correction) -> Array:
    """The log inputs that are not flexible: the free ones a period back, and the rest as they are."""
    free = list(correction.free)
    x = panel.x[panel.now]
    x[:, free] = panel.x[panel.before][:, free]
    return np.delete(x, list(correction.flexible), axis=1)


def given(panel: Panel) -> Array:
    """The user's own, in logs if they are positive."""
    values = panel.sample.instruments
    if values is None:
        return panel.x[panel.now, :0]
    positive = (values > 0).all(axis=0)
    logs = np.log(np.where(positive, values, 1.0))
    return standardised(np.where(positive, logs, values)[panel.now])


def _past(panel: Panel, correction: Correction, clean: Array) -> Array:
    """What else is known of the past. Noisy output is only used from two periods back, where the firm has that row."""
    if correction.kind != "dynamic":
        return np.column_stack([panel.x[panel.before], clean[panel.before]])
    known = (panel.earlier >= 0)[:, None]
    earlier = np.column_stack([panel.x[panel.earlier], clean[panel.earlier], np.ones(len(known))])
    return np.hstack([panel.x[panel.before], earlier * known])


def linear(panel: Panel, correction: Correction, clean: Array) -> Array:
    """Enough for a Cobb-Douglas."""
    past = [] if correction.kind == "shares" else [_past(panel, correction, clean)]
    return np.hstack([timed(panel, correction), given(panel), *past])


def _products(x: Array, degree: int) -> Array:
    """Products of size and the ratios of inputs, with their tails drawn in so that no few firms decide them."""
    if not x.size:
        return x
    size = x.mean(axis=1, keepdims=True)
    drawn = np.arcsinh(standardised(np.hstack([size, (x - size)[:, 1:]])) / 2)
    return monomials(drawn, powers(x.shape[1], degree)[x.shape[1] :])


def curved(panel: Panel, correction: Correction, clean: Array) -> Array:
    """Enough for any smooth surface.

    The best instrument for a term of log output is its foreseeable part now, less the persistence times its value a
    period back. So these are polynomials in the foreseen inputs and in the lagged ones, not in everything at once.
    With shares they are those of Gandhi, Navarro and Rivers, who use no lag of an input that is set ahead.
    """
    columns = linear(panel, correction, clean)
    inputs = panel.x.shape[1] - len(correction.flexible)
    most = min(_MOST_TERMS, len(panel.now) / _PAIRS_PER_TERM)
    degree = max(k for k in range(1, _DEGREE + 1) if k == 1 or comb(inputs + k, k) <= most)
    if correction.kind == "shares":
        return np.hstack([columns, _products(timed(panel, correction), degree)])
    now = panel.x[panel.now]
    foreseen = now - Projection(columns, panel.weights).residuals(now)
    return np.hstack([columns, _products(foreseen, degree), _products(panel.x[panel.before], degree)])
