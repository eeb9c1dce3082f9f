"""The outcome of a shape test."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._io.tables import Table, render

if TYPE_CHECKING:
    from .._io.rendering import EscapedSummary


# Each null in words, and its alternative.
HYPOTHESES = {
    "monotone": ("Output rises with every input", "Output falls with an input somewhere"),
    "s_shape": ("Output is convex, then concave, along rays", "A concave stretch comes before a convex one"),
    "convex_isoquants": ("Isoquants are convex", "Isoquants bulge away from the origin somewhere"),
    "axioms": ("Output is monotone and S-shaped, with convex isoquants", "At least one of the three fails"),
    "ultra_passum": ("The elasticity of scale never rises along rays", "It rises with size somewhere"),
    "homothetic": ("All isoquants have one shape", "Their shape changes with output"),
    "crs": ("Returns to scale are constant", "Output is not proportional to scale"),
}
SAME = "same_technology"
_WORDS = HYPOTHESES | {SAME: ("The sub-samples share a technology, up to its level", "Their elasticities differ")}
_GENTLE = 'Returns that rise gently with size are hard to tell from an S-shape. The null "ultra_passum" looks for them.'


class ShapeTestResults:
    """A test of a restriction on the shape of the production function, or of one technology in sub-samples.

    Attributes
    ----------
    null : str
        The name of the null.
    null_hypothesis, alternative_hypothesis : str
        Both in words.
    statistic : float
        How much worse a smooth fit does under the null, on a chi-squared scale.
    pvalue : float
        The share of draws, the sample itself included, with a statistic at least as large.
    reps, failed : int
        The draws asked for, and how many could not be computed.
    seed : int
        A seed that gives these draws again.

    Examples
    --------
    >>> result.test_shape("crs", reps=99, seed=1).null_hypothesis
    'Returns to scale are constant'
    """

    def __init__(self, null: str, statistic: float, draws: list[float], reps: int, seed: int) -> None:
        self.null = null
        self.reps = reps
        self.failed = reps - len(draws)
        self.seed = seed
        self.null_hypothesis, self.alternative_hypothesis = _WORDS[null]
        # Below the solver's accuracy, the null holds in the free fit.
        self.statistic = statistic if statistic > 1e-9 else 0.0
        self.pvalue = float((1 + np.sum(np.array(draws) >= self.statistic * (1 - 1e-9))) / (1 + len(draws)))

    def summary(self) -> EscapedSummary:
        """The null, the alternative, the statistic and the p-value, as a statsmodels Summary."""
        rows = [
            ["Null:", self.null_hypothesis],
            ["Alternative:", self.alternative_hypothesis],
            ["Statistic:", f"{self.statistic:.3f}"],
            ["P-value:", f"{self.pvalue:.4f}"],
            ["Draws:", f"{self.reps}, {self.failed} failed, seed {self.seed}"],
        ]
        return render(
            [Table(f"Shape test: {self.null}", None, rows, "ll")], [_GENTLE] * (self.null in ("s_shape", "axioms"))
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()
