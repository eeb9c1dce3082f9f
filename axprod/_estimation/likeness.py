"""The design effect of firms whose records nearly repeat one another, as imputed or copied records do.

Such firms share their noise, which a fit would take for a feature of the technology. Log inputs are cut into small
blocks, each a chequerboard of signs. With u the signed sum of a firm's residuals in a block,

    ĉ = Σ_blocks (Σ_firms u)² / Σ_blocks Σ_firms u²

is about one for independent firms, and grows with the copies of each. The signs cancel any smooth misfit. As with the
overdispersion of a quasi-likelihood, the criterion is divided by it. The statistic is our own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .cells import hashed

# The width of a square, in standard deviations of a log input. A block is two squares wide.
_WIDTH = 0.1
# Above this many rows the squares shrink, so that a block holds no more of them. In a crowded block, the little misfit
# that the signs let through would pass for shared noise.
_CROWDED = 60_000
# Blocks are numbered by a hash of this many bits. Two that share a number only add terms of mean zero.
_BITS = 16
# What lies within this many standard deviations of one, and this margin more, is put down to chance.
_CHANCE = 4.0
_MARGIN = 0.1
# Up to this many rows, few firms share a block. The effect then counts for more and more, up to twice as many.
FEW_ROWS = 6000


@dataclass(frozen=True)
class Chequerboard:
    """Each row's sign, and its number among the `pairs` of a firm and a block; and each pair's block."""

    signs: Array
    pairs: Array
    blocks: Array

    @classmethod
    def of(cls, x: Array, firms: Array | None) -> Chequerboard:
        """Without `firms`, each row is one."""
        logs = np.log(x.T + 1e-3)
        width = _WIDTH * min(_CROWDED / len(x), 1) ** (1 / len(logs))
        squares = [np.rint((row - row.mean()) / (width * row.std() + 1e-6)).astype(np.int64) for row in logs]
        # Signs that alternate in two inputs cancel a misfit's level, its slopes and its curvature in each input.
        signs = 1.0 - 2 * (np.sum(squares[:2], axis=0) % 2)
        key = hashed(square // 2 for square in squares)
        blocks = (key >> np.uint64(64 - _BITS)).astype(np.int64)
        if firms is None:
            return cls(signs, np.arange(len(x)), blocks)
        distinct, pairs = np.unique(firms.astype(np.int64) * 2**_BITS + blocks, return_inverse=True)
        return cls(signs, pairs, distinct % 2**_BITS)

    def design_effect(self, scores: Array) -> float:
        """ĉ over what chance allows, and at least one."""
        sums = np.bincount(self.pairs, self.signs * scores)
        sums = sums / (np.linalg.norm(sums) + 1e-200)
        squares = sums**2
        ratio = np.sum(np.bincount(self.blocks, sums) ** 2)
        variance = 2 * (np.sum(np.bincount(self.blocks, squares) ** 2) - squares @ squares)
        chance = 1 + _MARGIN + _CHANCE * np.sqrt(np.maximum(variance, 0.0))
        share = np.clip(len(scores) / FEW_ROWS - 1, 0, 1)
        return float(max(ratio / chance, 1.0) ** share)
