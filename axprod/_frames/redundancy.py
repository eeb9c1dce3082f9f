"""Columns of the controls that the others, or the absorbed effects, already account for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._errors import InputError
from .checks import check_rows, within
from .coding import Coded


def without_redundancy(coded: Coded) -> tuple[Coded, list[str]]:
    """Drop the redundant columns of terms with categories, as reghdfe does, and say which whole terms went.

    A numeric control is there for its coefficient, so one that has none is an error.
    """
    controls = coded.controls
    if not controls.names:
        return coded, []
    owners = controls.owners
    numeric = np.array([any(coding is None for coding in block.contrasts) for block in controls.blocks])
    plain = np.array([all(coding is None for coding in block.contrasts) for block in controls.blocks])
    redundant = _redundant(coded.matrix, coded.absorbed, np.argsort(numeric[owners], kind="stable"))
    if not redundant.any():
        return coded, []
    if len(owners) >= len(coded.matrix):
        check_rows(len(coded.matrix), 0, len(owners), 0)
    gone = np.bincount(owners, ~redundant, len(plain)) == 0
    for position in np.flatnonzero(redundant & (plain | (numeric & gone))[owners]):
        raise InputError(
            f"The control {controls.names[position]!r} is constant or a combination of other controls, so its effect "
            "cannot be told apart. Drop one of the terms."
        )
    kept = [block.factors for block, lost in zip(controls.blocks, gone, strict=True) if not lost]
    used = {k for factors in [*kept, *(term.factors for term in controls.absorbed)] for k in factors}
    idle = {controls.factors[k].expression.name for block in controls.blocks for k in block.factors if k not in used}
    caveats = [
        f"{name} is constant or a combination of other controls, so it has no effects of its own, and is left out."
        for name in sorted(idle)
    ]
    names = tuple(np.array(controls.names, object)[~redundant])
    controls = replace(controls, names=names, dropped=tuple(np.flatnonzero(redundant).tolist()))
    return replace(coded, controls=controls, matrix=coded.matrix[:, ~redundant]), caveats


def _redundant(columns: Array, absorbed: Array | None, order: Array) -> Array:
    """Which add nothing to the intercept, the absorbed terms and the columns before them in this order."""
    centred = columns - columns.mean(axis=0)
    spread = np.sqrt(np.einsum("ij,ij->j", centred, centred))
    centred /= np.where(spread > 1e-12 * np.abs(columns).max(axis=0) * len(columns) ** 0.5, spread, np.inf)
    if absorbed is not None:
        centred = within(centred, absorbed)
    gram = centred.T @ centred
    redundant = np.zeros(len(gram), bool)
    for k in order:
        redundant[k] = gram[k, k] < 1e-10
        if not redundant[k]:
            gram -= np.outer(gram[k], gram[k]) / gram[k, k]
    return redundant
