"""The coefficients of a parametric benchmark, in the user's names and units."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._arrays import Array
from .state import State


def polynomial_params(state: State) -> pd.Series:
    surface, scales = state.technology.surface, state.scales
    constant, *slopes = surface.rescaling(scales.inputs) @ np.append(surface.constant, surface.coefficients)
    effects = state.technology.effects / scales.controls
    # By degree, and then in the formula's order.
    order = np.lexsort((*-surface.exponents.T[::-1], surface.exponents.sum(axis=1)))
    names = [*(_term(state.formula.names, surface.exponents[k]) for k in order), *state.formula.controls.names]
    values = [*(slopes[k] for k in order), *effects]
    # A correction cannot tell the constant from mean productivity.
    if state.settings.correction is None:
        names, values = [*names, "Intercept"], [*values, constant + np.log(scales.output) - effects @ scales.reference]
    return pd.Series(values, names, float)


def _term(names: list[str], exponents: Array) -> str:
    return ":".join(name + f"^{power}" * int(power > 1) for name, power in zip(names, exponents, strict=True) if power)
