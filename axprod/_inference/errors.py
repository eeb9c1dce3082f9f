"""Standard errors and half-widths of quantities a'θ that are linear in a local model's coefficients.

The standard error is √(a'Va), and the critical value Student's on one less than the number of firms. A simultaneous
band is the sup-t band: its critical value is a quantile of max |a'(θ* - θ̂)| / se over simulated or bootstrap θ*.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from .._arrays import Array, in_chunks
from .intervals import order_statistic
from .local import Local

_SIMULATED = 1999


@dataclass(frozen=True)
class Errors:
    """From the covariance, or from draws of the coefficients' `deviations` (a row each) if there are any."""

    local: Local
    alpha: float
    deviations: Array | None = None

    @property
    def critical(self) -> float:
        return float(stdtrit(self.local.df, 1 - self.alpha / 2))

    def se(self, rows: Array) -> Array:
        """Rows may leave out the last coefficients."""
        if self.deviations is None:
            parts = rows @ self.local.root[: rows.shape[1]]
            return np.sqrt(np.einsum("ij,ij->i", parts, parts))
        covariance = np.atleast_2d(np.cov(self.deviations[:, : rows.shape[1]].T))
        return np.sqrt(np.maximum(np.einsum("ij,ij->i", rows @ covariance, rows), 0))

    def reach(self, rows: Array) -> Array:
        if self.deviations is None:
            return self.critical * self.se(rows)
        draws = self.deviations[:, : rows.shape[1]]
        return in_chunks(lambda block: order_statistic(np.abs(draws @ block.T), 1 - self.alpha), rows, 2048)

    def stretch(self, rows: Array, reach: Array) -> float:
        """The factor by which half-widths must grow to hold all the rows at once."""
        draws = self.deviations
        if draws is None:
            rng = np.random.default_rng(0)
            root = self.local.root
            df = self.local.df
            draws = (
                rng.standard_normal((_SIMULATED, len(root))) @ root.T / np.sqrt(rng.chisquare(df, (_SIMULATED, 1)) / df)
            )
        scaled = np.nan_to_num(rows / np.where(reach > 1e-9, reach, np.inf)[:, None])
        worst = np.zeros(len(draws))
        for start in range(0, len(rows), 2048):
            worst = np.maximum(worst, np.abs(draws[:, : rows.shape[1]] @ scaled[start : start + 2048].T).max(axis=1))
        return max(float(order_statistic(worst[:, None], 1 - self.alpha)[0]), 1.0)
