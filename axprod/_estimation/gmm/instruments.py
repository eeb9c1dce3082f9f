"""Instruments Z: what was fixed before each pair's innovation.

The timing is that of Ackerberg, Caves and Frazer (2015): an input set a period ahead is its own instrument, and a free
one is instrumented by its lag. A surface has more coefficients than a Cobb-Douglas, so `curved` adds polynomials.
With permanent effects or mismeasured inputs the lags are those of `timing`.
"""

from __future__ import annotations

from dataclasses import replace
from math import comb

import numpy as np

from ..._arrays import Array
from ..._surface.polynomial import monomials, powers
from ..projection import Projection, standardised
from ..settings import Correction
from .conditions import in_differences
from .panel import Panel
from .timing import Variables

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
    """The user's own."""
    return standardised(panel.instruments[panel.now])


def _past(panel: Panel, correction: Correction, clean: Array) -> Array:
    """What else is known of the past. Noisy output is only used from two periods back, where the firm has that row."""
    if correction.has_first_stage:
        return np.column_stack([panel.x[panel.before], clean[panel.before]])
    known = (panel.earlier >= 0)[:, None]
    earlier = np.column_stack([panel.x[panel.earlier], clean[panel.earlier], np.ones(len(known))])
    proxy = [] if panel.sample.proxy is None else [np.log(panel.sample.proxy[panel.before, None])]
    return np.hstack([panel.x[panel.before], earlier * known, panel.drivers[panel.before], *proxy])


def linear(panel: Panel, correction: Correction, clean: Array) -> Array:
    """Enough for a Cobb-Douglas."""
    if correction.permanent:
        return np.hstack(system_gmm(panel, correction, clean, 1))
    if correction.mismeasured:
        return Variables.of(panel, correction, clean).lagged()
    past = [] if correction.kind == "shares" else [_past(panel, correction, clean)]
    return np.hstack([timed(panel, correction), given(panel), *past])


def system_gmm(panel: Panel, correction: Correction, clean: Array, degree: int) -> tuple[Array, Array]:
    """Those of the moments in differences and in levels, with polynomials of this degree in the inputs."""
    variables = Variables.of(panel, correction, clean)
    differences = [variables.for_differences()]
    levels = [variables.for_levels()]
    if degree > 1 and variables.inputs:
        recent = variables.at(0)[0][:, : variables.inputs]
        earlier, known = (part[:, : variables.inputs] for part in variables.at(1))
        known = np.asarray(known.all(axis=1))
        # One function must be taken at both dates, so they are standardised together.
        products = np.zeros((2, len(known), comb(variables.inputs + degree, degree) - variables.inputs - 1))
        both = _products(np.vstack([recent[known], earlier[known]]), degree)
        products[:, known] = np.split(both - both.mean(axis=0), 2)
        differences.append(in_differences(panel, products[1]))
        levels.append(products[0] - products[1])
    return np.hstack(differences), np.hstack(levels)


def _products(x: Array, degree: int) -> Array:
    """Products of size and the ratios of inputs, with their tails drawn in so that no few firms decide them."""
    if not x.size:
        return x
    size = x.mean(axis=1, keepdims=True)
    drawn = np.arcsinh(standardised(np.hstack([size, (x - size)[:, 1:]])) / 2)
    return monomials(drawn, powers(x.shape[1], degree)[x.shape[1] :])


def degree_of(panel: Panel, correction: Correction) -> int:
    inputs = panel.x.shape[1] - len(correction.flexible)
    most = min(_MOST_TERMS, len(panel.now) / _PAIRS_PER_TERM)
    # Weaker instruments cannot afford cubics, which errors in inputs would also make invalid.
    highest = 2 if correction.permanent or correction.mismeasured else _DEGREE
    return max(k for k in range(1, highest + 1) if k == 1 or comb(inputs + k, k) <= most)


def curved(panel: Panel, correction: Correction, clean: Array) -> Array:
    """Enough for any smooth surface.

    The best instrument for a term of log output is its foreseeable part now, less the persistence times its value a
    period back. So these are polynomials in the foreseen inputs and in the lagged ones, not in everything at once.
    With shares they are those of Gandhi, Navarro and Rivers, who use no lag of an input that is set ahead.
    """
    degree = degree_of(panel, correction)
    if correction.permanent:
        return np.hstack(system_gmm(panel, correction, clean, degree))
    columns = linear(panel, correction, clean)
    if correction.kind == "shares":
        return np.hstack([columns, _products(timed(panel, correction), degree)])
    foretelling = Projection(columns, panel.weights)
    now = panel.x[panel.now]
    before = panel.x[panel.before]
    foreseen = now - foretelling.residuals(now)
    lagged = before - foretelling.residuals(before) if correction.mismeasured else before
    return np.hstack([columns, _products(foreseen, degree), _products(lagged, degree)])


def trending(panel: Panel, correction: Correction, clean: Array) -> Array:
    """For the rates of augmented inputs: time times the inputs, at their first two valid lags."""
    assert panel.sample.trend is not None
    variables = Variables.of(panel, correction, clean)
    time = standardised(panel.sample.trend[panel.now])[:, None]
    recent, earlier = (variables.at(further)[0][:, : variables.inputs] * time for further in (0, 1))
    if correction.permanent:
        return np.hstack([in_differences(panel, earlier), variables.for_levels()[:, : variables.inputs] * time])
    return np.hstack([recent, earlier])


def maintained(panel: Panel, correction: Correction, clean: Array, is_curved: bool) -> dict[str, Array]:
    """By the name of a doubtful set of instruments, all the others.

    The polynomials rest a little on the user's instruments too, but only their own columns are in doubt.
    """
    found = {}
    if correction.permanent:
        found["levels"] = system_gmm(panel, correction, clean, degree_of(panel, correction) if is_curved else 1)[0]
    if panel.sample.instruments is not None:
        without = replace(panel, sample=replace(panel.sample, instruments=None))
        kept = (curved if is_curved and correction.permanent else linear)(without, correction, clean)
        if is_curved and not correction.permanent:
            own = linear(panel, correction, clean).shape[1]
            kept = np.hstack([kept, curved(panel, correction, clean)[:, own:]])
        found["instruments"] = kept
    return found
