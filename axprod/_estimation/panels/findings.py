"""What a correction reports beside its technology."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from .diagnosis import Overidentification
from .search import Solution

# Staiger and Stock's rule of thumb.
WEAK_F = 10.0
# With a larger standard error, the 95% interval of an average elasticity spans 0.4.
WIDE_ERROR = 0.1
# Another solution is a rival if its score is within this of the chosen one's.
RIVAL = 10.0
# An average elasticity below this is no finding about an input.
IDLE = 0.01
# Productivity this persistent leaves only changes from one period to the next, which say little of slow inputs.
LASTING = 0.98
# The moments are said to disagree below this p-value. Large panels reject any model at the usual levels.
REJECTED = 0.001


@dataclass(frozen=True)
class Diagnosis:
    """`strengths` are those of `diagnosis.strengths`, and `errors` the standard errors of a common shift in each
    elasticity. The first of the `solutions` is the fit's.
    """

    pairs: int
    firms: int
    unloggable: int
    strengths: Array
    errors: Array
    overidentification: Overidentification | None
    solutions: tuple[Solution, ...]

    def doubts(self, inputs: list[str], instrumented: list[str]) -> list[str]:
        """Each reason to call the fit weakly identified."""
        chosen, *others = self.solutions
        pairs = zip(instrumented, self.strengths, strict=False)
        found = [f"the instruments for {name} are weak (F = {value:.1f})" for name, value in pairs if value < WEAK_F]
        for name, value, error in zip(inputs, chosen.elasticities, self.errors, strict=True):
            if error > WIDE_ERROR:
                found.append(f"the average elasticity of {name} has a standard error of {error:.2f}")
            elif value < IDLE:
                found.append(f"the moments leave {name} an average elasticity of {np.round(value, 2) + 0:.2f}")
        if not chosen.admissible:
            found.append("the free inputs fall with the innovation at this solution, as they do at a spurious one")
        if chosen.absurd and chosen.elasticities.min() >= IDLE:
            found.append(f"an elasticity varies across rows with a standard deviation of {chosen.spread:.1f}")
        if chosen.persistence >= LASTING:
            found.append(f"productivity hardly reverts to its mean (persistence {chosen.persistence:.2f})")
        if any(other.admissible > other.absurd and other.score < chosen.score + RIVAL for other in others):
            found.append("another solution fits about as well")
        return found

    @property
    def rejected(self) -> bool:
        return self.overidentification is not None and self.overidentification.pvalue < REJECTED
