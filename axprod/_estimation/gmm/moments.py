"""Blocks of moment conditions, E[Z u] = 0, where the residual u is linear in the innovation ξ.

Its sample moments are the weighted sums over pairs

    m = Σ w Z u = Σ w A ξ.

In levels u is ξ, and A is Z. A block that transforms the innovation, u = Dξ, has wA = D'wZ. Every block is
evaluated with the coefficients of the law held; `system` stacks them, and allows for those being estimated.

**The instruments** Z are what was fixed before each pair's innovation.

The timing is that of Ackerberg, Caves and Frazer (2015): a predetermined input is its own instrument, and a free
one is instrumented by its lag. A surface has more coefficients than a Cobb-Douglas, so `curved` adds polynomials.
With permanent effects or mismeasured inputs the lags are those of `timing`.

**Permanent effects and mismeasured inputs** leave only some lags valid.

With a linear law, a permanent effect a and errors e in the inputs, the moments are of the residual

    r_t = (y_t - f(x_t)) - ρ (y_t-1 - f(x_t-1)) = ξ_t + (1 - ρ) a + u_t - ρ u_t-1,        u = ε - f'e.

Each variable v has a first lag ℓ at which it is unrelated to all of that but a:

    0   a predetermined input, or an instrument of the user's
    1   a free input, the proxy, a driver, or output that a first stage has cleaned
    2   a mismeasured input (Griliches and Hausman 1986), or output itself

Without a permanent effect the moments are E[v_t-ℓ r_t] = 0. With one they are those of Blundell and Bond (2000):

    in differences   E[v_t-ℓ-1 (r_t - r_t-1)] = 0,
    in levels        E[(v_t-ℓ - v_t-ℓ-1) r_t] = 0,        if the growth of v is unrelated to a.

A lag that a firm lacks counts as zero. With errors in inputs these are exact only where f is quadratic in logs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import comb
from typing import Protocol

import numpy as np
from scipy import sparse

from ..._arrays import Array
from ..._surface.polynomial import monomials, powers
from ..linear import Projection, blocks, cross, standardised
from ..settings import Correction
from .law_of_motion import Law, LawOfMotion
from .panel import Panel

# Each variable is used at this many lags, collapsed over periods, so that instruments do not grow with the panel.
# Lagged levels are weak instruments for a difference, so those moments take more lags.
DEPTH = 2
DEPTH_IN_DIFFERENCES = 4

# Instruments are polynomials of this degree. Cubics can identify isoquants that change with size, and quartics add more
# bias than they remove.
_DEGREE = 3
# The degree falls until a polynomial has at most this many terms, and this many pairs for each.
_MOST_TERMS = 36
_PAIRS_PER_TERM = 20


class MomentBlock(Protocol):
    @property
    def instruments(self) -> Array:
        """A, with a row for each pair and a column for each moment. It is net of the law's intercepts."""

    def residuals(self, law: Law) -> Array:
        """u."""

    def moments(self, law: Law) -> Array:
        """m."""

    def jacobian(self, law: Law, cells: Array) -> Array:
        """∂m/∂ω, with a row for each cell and a column for each moment. `cells` is the cell of each row."""

    def along(self, law: Law, columns: Array) -> Array:
        """How each moment (a row) changes as ω moves along each column, which has a value for each row."""

    def contributions(self, law: Law) -> Array:
        """Each firm's part of m, as a row."""


@dataclass(frozen=True)
class Levels:
    """E[Z_it ξ_it] = 0, the moments of Olley and Pakes (1996) and of Ackerberg, Caves and Frazer (2015)."""

    panel: Panel
    instruments: Array

    @classmethod
    def of(cls, law: LawOfMotion, instruments: Array) -> Levels:
        """With the instruments made orthonormal, Σ w Z Z' = I, which drops any that are redundant."""
        return cls(law.panel, law.intercepts.orthonormal(instruments))

    def residuals(self, law: Law) -> Array:
        return law.innovation

    def moments(self, law: Law) -> Array:
        return (self.panel.weights * self.residuals(law)) @ self.instruments

    def jacobian(self, law: Law, cells: Array) -> Array:
        """ξ_t rises one for one with ω_t, and falls with ω_t-1 by the slope of the law."""
        panel = self.panel
        slopes = np.column_stack([panel.weights, -panel.weights * law.slopes])
        return _by_cell(slopes, np.column_stack([cells[panel.now], cells[panel.before]]), cells) @ self.instruments

    def along(self, law: Law, columns: Array) -> Array:
        total = np.zeros((self.instruments.shape[1], columns.shape[1]))
        for pairs in blocks(len(self.instruments)):
            now, before = (np.take(columns, rows[pairs], axis=0) for rows in (self.panel.now, self.panel.before))
            total += self._along(law, pairs, now, before)
        return total

    def _along(self, law: Law, pairs: slice, now: Array, before: Array) -> Array:
        return cross(self.instruments[pairs], self.panel.weights[pairs], now - law.slopes[pairs, None] * before)

    def contributions(self, law: Law) -> Array:
        panel = self.panel
        return panel.by_firm(panel.weights * self.residuals(law), self.instruments, panel.now)


class NormalEquations(Levels):
    """E[H(ω_i,t-1) ξ_it] = 0: the law's own terms are the instruments, so that it is fitted by least squares."""

    def jacobian(self, law: Law, cells: Array) -> Array:
        """These instruments move with ω_t-1 too."""
        panel = self.panel
        innovations = _by_cell((panel.weights * law.innovation)[:, None], cells[panel.before, None], cells)
        return super().jacobian(law, cells) + innovations @ law.regressors.derivatives

    def _along(self, law: Law, pairs: slice, now: Array, before: Array) -> Array:
        innovations = self.panel.weights[pairs] * law.innovation[pairs]
        return super()._along(law, pairs, now, before) + cross(law.regressors.derivatives[pairs], innovations, before)


def _by_cell(values: Array, places: Array, cells: Array) -> sparse.csc_array:
    """A matrix with a row for each cell and a column for each pair, which has these values in these places."""
    starts = np.arange(0, values.size + 1, values.shape[1])
    return sparse.csc_array((values.ravel(), places.ravel(), starts), (cells.max() + 1, len(values)))


def in_differences(panel: Panel, instruments: Array) -> Array:
    """A for the moments E[Z_it (ξ_it - ξ_i,t-1)] = 0 of Arellano and Bond (1991), in which a permanent effect cancels.

    `instruments` has a row for each pair. Those of a firm's first pair, which has no difference, are not used.
    """
    earlier_pair = earlier_pairs(panel)
    later = np.flatnonzero(earlier_pair >= 0)
    earlier = earlier_pair[later]
    # W⁻¹D'W has two entries in the column of each later pair.
    entries = np.column_stack([np.ones(len(later)), -panel.weights[later] / panel.weights[earlier]])
    starts = np.append(0, 2 * np.cumsum(earlier_pair >= 0))
    places = np.column_stack([later, earlier])
    return sparse.csc_array((entries.ravel(), places.ravel(), starts), (len(instruments),) * 2) @ instruments


def earlier_pairs(panel: Panel, count: int = 1) -> Array:
    """The position of the firm's pair so many periods before each pair, or -1."""
    positions = np.full(len(panel.y) + 1, -1)
    positions[panel.now] = np.arange(len(panel.now))
    return positions[panel.back(count)]


@dataclass(frozen=True)
class Variables:
    """Centred `values`, with a row for each row of the panel, and each column's first valid lag. Inputs come first."""

    panel: Panel
    values: Array
    lags: Array
    inputs: int

    @classmethod
    def of(cls, panel: Panel, correction: Correction, clean: Array) -> Variables:
        sample = panel.sample
        inputs = [k for k in range(panel.x.shape[1]) if k not in correction.flexible]
        lags = [2 if k in correction.mismeasured else 1 if k in correction.free else 0 for k in inputs]
        parts = [(clean[:, None], 1 if correction.has_first_stage else 2), (panel.drivers, 1)]
        if sample.proxy is not None and not correction.proxy_is_input:
            parts.append((np.log(sample.proxy)[:, None], 1))
        parts.append((panel.instruments, 0))
        values = np.hstack([panel.x[:, inputs], *(columns for columns, _ in parts)])
        lags += [lag for columns, lag in parts for _ in columns.T]
        return cls(panel, values - values.mean(axis=0), np.array(lags), len(inputs))

    def at(self, further: int) -> tuple[Array, Array]:
        """For each pair, the variables this much `further` back than their first valid lag; and which are known."""
        by_lag = {lag: self.panel.back(lag + further) for lag in set(self.lags.tolist())}
        rows = np.array([by_lag[lag] for lag in self.lags])
        known = rows >= 0
        values = np.array([column[back] for column, back in zip(self.values.T, rows, strict=True)])
        return (values * known).T, known.T

    def lagged(self) -> Array:
        """Those without a permanent effect. A dummy for each lag being known gives those pairs their own intercept."""
        return np.hstack([part for further in range(DEPTH) for part in self.at(further)], dtype=float)

    def for_differences(self) -> Array:
        return in_differences(self.panel, np.hstack([self.at(1 + k)[0] for k in range(DEPTH_IN_DIFFERENCES)]))

    def for_levels(self) -> Array:
        recent = self.at(0)[0]
        earlier, known = self.at(1)
        return (recent - earlier) * known


def choices(panel: Panel, correction: Correction) -> Array | None:
    """For each pair, the sum of the free log inputs, in a form that rises with ξ and with nothing else in r.

    A permanent effect is differenced away. Errors are in r at t and t - 1, so mismeasured inputs are taken at
    t + 1 and t - 2.
    """
    if not correction.free:
        return None
    total = panel.x[:, list(correction.free)].sum(axis=1)
    if {*correction.free} & {*correction.mismeasured}:
        later = panel.back(-1)
        earlier = panel.back(2)
        return (total[later] - total[earlier]) * (later >= 0) * (earlier >= 0)
    return total[panel.now] - total[panel.before] if correction.permanent else total[panel.now]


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
    # Weaker instruments get no cubic terms, which errors in inputs would also make invalid.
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
