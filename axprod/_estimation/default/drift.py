"""Keep every ray S-shaped when isoquants change shape with size.

With two shapes the profile of a ray depends only on the log ratio of their radii along it, so checking
an interval of ratios checks every ray in any number of inputs.
"""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ..._surface.audit import TOLERANCES, s_shape_violation
from ..._surface.blends import Logistic
from ..._surface.curves import PowerCurve

# The margin covers what lies between the sizes and ratios that are checked.
_ALLOWED = 0.5 * TOLERANCES["s_shape"]
# A ray can fail at a small ratio and pass at a larger one, so the checks crowd near zero.
_RATIOS = np.array([0.02, 0.04, 0.07, 0.1, 0.15, 0.25, 0.35, 0.5, 0.65, 1])
_SIZES = np.sinh(np.linspace(-2, 2, 44)) / np.sinh(2)


def admissible(curve: PowerCurve, blend: Logistic, wanted: Array) -> tuple[float, float]:
    """The part of the interval `wanted` of log ratios, which holds zero, on which rays are S-shaped."""
    z = np.append(0, np.exp(blend.centre + (1 + 6 / blend.steepness) * _SIZES))
    output = curve.value(z)

    def holds(ratio: float) -> bool:
        size = blend.radius(np.array([[1, np.exp(ratio)]]), z[None])[0][0]
        return s_shape_violation(size, output) <= _ALLOWED

    def furthest(ratio: float) -> float:
        good = 0.0
        for bad in ratio * _RATIOS:
            if not holds(bad):
                for _ in range(3):
                    middle = (good + bad) / 2
                    good, bad = (middle, bad) if holds(middle) else (good, middle)
                # A curve that is nearly a step turns between the sizes checked, so it gets a further margin.
                good *= 0.8 if np.abs(curve.rates).max() > 20 else 1.0
                break
            good = bad
        return float(good)

    return furthest(wanted[0]), furthest(wanted[1])
