"""Instruments when firms differ permanently or inputs are mismeasured: what is valid at which lag.

With a linear law, a permanent effect a and errors e in the inputs, the moments are of the residual

    r_t = (y_t - f(x_t)) - ρ (y_t-1 - f(x_t-1)) = ξ_t + (1 - ρ) a + u_t - ρ u_t-1,        u = ε - f'e.

Each variable v has a first lag ℓ at which it is unrelated to all of that but a:

    0   an input set a period ahead, or an instrument of the user's
    1   a free input, the proxy, a driver, or output that a first stage has cleaned
    2   a mismeasured input (Griliches and Hausman 1986), or output itself

Without a permanent effect the moments are E[v_t-ℓ r_t] = 0. With one they are those of Blundell and Bond (2000):

    in differences   E[v_t-ℓ-1 (r_t - r_t-1)] = 0,
    in levels        E[(v_t-ℓ - v_t-ℓ-1) r_t] = 0,        if the growth of v is unrelated to a.

A lag that a firm lacks counts as zero. With errors in inputs these are exact only where f is quadratic in logs.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..settings import Correction
from .conditions import in_differences
from .panel import Panel

# Each variable is used at this many lags, collapsed over periods, so that instruments do not grow with the panel.
# Levels foretell a difference poorly, so those moments take more.
DEPTH = 2
DEPTH_IN_DIFFERENCES = 4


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
