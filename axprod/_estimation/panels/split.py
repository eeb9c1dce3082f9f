"""Split each row's log productivity into what the firm knew, the news in it, and noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from .first_stage import FirstStage
from .motion import Motion


@dataclass(frozen=True)
class Split:
    motion: Motion
    first: FirstStage

    def __call__(self, logs: Array) -> Array:
        """Three columns. Rows outside the panel are NaN, and so is the innovation of a row without a lag."""
        panel = self.motion.panel
        parts = np.full((len(logs), 3), np.nan)
        known = logs[panel.rows] - self.first.noise
        parts[panel.rows, 0] = known
        parts[panel.rows, 2] = self.first.noise
        parts[panel.rows[panel.now], 1] = self.motion.law(known).innovation
        return parts
