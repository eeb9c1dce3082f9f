"""The choices that a correction made on its own, in words."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .._estimation.gmm.controls import SURPRISE
from .state import State

# A control is borderline if its unforeseen share is within this factor of the threshold.
_NEAR = 3.0
# A smaller correlation with productivity than this biases an effect little.
_SELECTED = 0.05


def _terms(state: State, columns: Array) -> str:
    """The controls that have any of these columns."""
    controls = state.formula.controls
    return ", ".join(dict.fromkeys(controls.term_name(controls.blocks[k]) for k in controls.owners[columns]))


def routes(state: State) -> list[str]:
    found = state.diagnosis
    assert found is not None
    lines = []
    if state.settings.solution is not None:
        lines.append(f"Solution {found.chosen + 1} of {len(found.solutions)} is followed, as solution= asked.")
    if found.linear_only:
        lines.append(
            "The moments were rejected, so the fit was made again with linear instruments only. The shares alone set "
            "its curvature. The test shown is that of all the instruments."
        )
    changing = found.unforeseen > SURPRISE
    if changing.any():
        lines.append(
            f"Effects from unforeseen changes within firms, taken as set a period ahead: {_terms(state, changing)}."
        )
    if not changing.all():
        lines.append(f"Effects from levels, taken as unrelated to productivity: {_terms(state, ~changing)}.")
    return lines


def doubtful_controls(state: State) -> list[str]:
    return _borderline(state) + _selected(state)


def _selected(state: State) -> list[str]:
    assert state.diagnosis is not None
    selected = np.abs(state.diagnosis.selection) > _SELECTED
    if not selected.any():
        return []
    return [
        f"Last period's productivity foretells changes in {_terms(state, selected)} (correlation "
        f"{state.diagnosis.selection[selected][0]:.2f}). If firms also choose it knowing this period's, its effect is "
        "selection. To let it move productivity instead, take it out of the formula and pass it in drivers=."
    ]


def _borderline(state: State) -> list[str]:
    assert state.diagnosis is not None
    shares = state.diagnosis.unforeseen
    near = (shares > SURPRISE / _NEAR) & (shares < SURPRISE * _NEAR)
    if not near.any():
        return []
    return [
        f"The effect of {_terms(state, near)} is fragile: {shares[near][0]:.1%} of its variance is unforeseen. Above "
        f"{SURPRISE:.0%} an effect comes from changes within firms, and below from levels, which also credit it with "
        "lasting productivity. The elasticities hardly depend on this."
    ]
