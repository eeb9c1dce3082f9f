"""From the tests of a correction to the option that may help."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._estimation.gmm.diagnostics import LASTING, REJECTED, Diagnosis
from .._estimation.settings import Correction

# Each test by its name in `Diagnostics.tests`, with its label in the summary.
LABELS = {
    "innovation": "Serial correlation, innovation",
    "noise": "Serial correlation, noise",
    "proxy": "Proxy reveals productivity",
    "trend": "Trend in shares",
    "levels": "Difference in Hansen, levels",
    "instruments": "Difference in Hansen, instruments",
}
# In a large panel any correlation is significant. A smaller one than this moves no estimate much.
_NOTABLE = 0.05


@dataclass(frozen=True)
class Failure:
    """What a test found, in a few words and as a warning."""

    finding: str
    warning: str


def _options(correction: Correction, parametric: bool) -> str:
    """What is left to try."""
    left = [] if correction.permanent else ["permanent=True"]
    if not correction.mismeasured and correction.kind != "shares":
        left.append("mismeasured= for inputs that are recorded with errors")
    if not left:
        return "Try another free=, or a narrower industry."
    return (
        f"Try {', or '.join(left)}{', in prodfun or with bb' if parametric and correction.kind != 'dynamic' else ''}."
    )


def for_weakness(found: Diagnosis, correction: Correction) -> str:
    if found.solutions[found.chosen].persistence >= LASTING and not correction.permanent:
        return "Permanent differences between firms can cause this: try permanent=True, or axprod.sensitivity()."
    return "axprod.sensitivity() tries other assumptions."


def failures(found: Diagnosis, correction: Correction, proxy: str, parametric: bool) -> list[Failure]:
    def rejects(name: str) -> bool:
        test = found.tests.get(name)
        return test is not None and test.pvalue < REJECTED and np.abs(test.correlation or 1.0) > _NOTABLE

    options = _options(correction, parametric)
    listed = []
    if found.rejected:
        warning = (
            "The overidentification test rejects the moments (p < 0.001), so the timing of inputs, the law of "
            "motion or a common technology is in doubt."
        )
        # The next failure would give the same advice.
        listed.append(Failure("the moments are rejected", warning if rejects("innovation") else f"{warning} {options}"))
    if rejects("innovation"):
        warning = (
            f"The innovation is correlated with its past ({found.tests['innovation'].correlation:.2f}, p < 0.001), so "
            f"lagged inputs may not be valid instruments. {options}"
        )
        listed.append(Failure("the innovation is serially correlated", warning))
    if correction.kind == "shares" and (rejects("noise") or rejects("trend")):
        how = [words for name, words in {"noise": "differ lastingly", "trend": "have a trend"}.items() if rejects(name)]
        warning = (
            f"Given the inputs, firms' shares {' and '.join(how)} (p < 0.001), which noise would not. If markups are "
            "the cause, the elasticities are too low. Try dynamic=True, with a price among the instruments=."
        )
        listed.append(Failure("the shares are not elasticities", warning))
    if correction.kind == "proxy" and (rejects("proxy") or rejects("noise")):
        noise = found.tests.get("noise")
        lasting = f"has an autocorrelation of {noise.correlation:.2f}" if noise and rejects("noise") else ""
        remedy = "dynamic=True" if correction.proxy_is_input else f"mismeasured={proxy!r}{' in prodfun' * parametric}"
        warning = (
            "The proxy does not reveal productivity: what the first stage takes for noise "
            f"{lasting or 'is foreseeable'} (p < 0.001). Try {remedy}, which needs no first stage."
        )
        listed.append(Failure("the proxy does not reveal productivity", warning))
    if rejects("levels"):
        warning = (
            "The moments in levels are rejected (p < 0.001), so the growth of inputs seems related to firms' permanent "
            "effects, as it is among young firms. Leave those out with subset=, or try without permanent=True."
        )
        listed.append(Failure("the moments in levels are rejected", warning))
    if rejects("instruments"):
        warning = (
            "The further instruments are rejected, given the others (p < 0.001). Try without instruments=, or lags."
        )
        listed.append(Failure("the further instruments are rejected", warning))
    return listed
