"""What must be true of the numbers before they are fitted."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array, typical
from .._errors import DataWarning, InputError, warn
from .._estimation.effects import Effects
from .columns import first_rows


def check_finite(values: Array, what: str, index: pd.Index) -> None:
    if np.isinf(values).any():
        raise InputError(
            f"{what} is infinite in {first_rows(index, np.isinf(values))}. Remove them or set them to NaN."
        )


def check_inputs(x: Array, names: Sequence[str], index: pd.Index) -> None:
    check_columns(x, names, ["input"] * len(names), index)


def check_columns(x: Array, names: Sequence[str], roles: Sequence[str], index: pd.Index) -> None:
    """Inputs and outputs may be zero. Prices and costs may not."""
    for name, role, values in zip(names, roles, x.T, strict=True):
        check_finite(values, f"The {role} {name!r}", index)
        if role in ("price", "cost") and (values <= 0).any():
            raise InputError(
                f"The {role} {name!r} is zero or negative in {first_rows(index, values <= 0)}, but must be positive "
                "and in levels. Undo any logarithm, or set those values to NaN if they are unknown."
            )
        if (values < 0).any():
            raise InputError(
                f"The {role} {name!r} is negative in {first_rows(index, values < 0)}. {role.capitalize()}s are "
                "quantities in levels: undo any logarithm or centring, put a control after '|', or declare a code "
                f"such as {np.nanmin(values):g} with missing= when you read the file."
            )


def check_some(x: Array, names: Sequence[str], role: str, index: pd.Index) -> None:
    """A model with several outputs, or of cost, can say nothing of a row that has none."""
    if (idle := x.max(axis=1) == 0).any():
        listed = " and ".join(map(repr, names))
        raise InputError(
            f"{listed} {'is' if len(names) == 1 else 'are all'} zero in {first_rows(index, idle)}. With no {role} at "
            f"all, a row says nothing of the technology. Leave it out, as in subset=data[{list(names)}].any(axis=1)."
        )


def check_rows(
    rows: int, inputs: int, controls: int, dropped: int, why: str = "with missing values or zero weight"
) -> None:
    needed = max(10, 2 * inputs + 4) + controls
    if rows < needed:
        cause = f" after dropping {dropped:,} {why}" if dropped else ""
        raise InputError(f"Too few rows: {rows}{cause}. This model needs at least {needed}; add rows or drop terms.")


def check_variation(values: Array, what: str, remedy: str) -> None:
    sizes = np.abs(values)
    largest = sizes.max()
    if np.ptp(values / (largest or 1.0)) <= 1e-9:
        raise InputError(f"{what} is constant (always {values[0]:g}), so nothing can be learnt from it. {remedy}")
    if np.any((sizes > 0) & (sizes < largest / _limits.SPAN)) and largest / _limits.SPAN > typical(sizes):
        raise InputError(
            f"{what} reaches {largest:g}, over {_limits.SPAN:g} times its typical value. Check its units, and set "
            "codes for missing values to NaN."
        )


def check_output(y: Array, weights: Array, name: str) -> None:
    check_variation(y, f"The output {name!r}", "Check that it is the right column.")
    if weights @ (y / np.abs(y).max()) <= 0:
        raise InputError(f"The output {name!r} is not positive on average. Give it in levels, not logs or changes.")


def within(columns: Array, categories: Array) -> Array:
    """What is left of the columns once every category has a mean of its own."""
    effects = Effects(columns[:, :0], categories, tuple(categories.max(axis=0) + 1))
    # Large weights leave nothing to the prior on the effects.
    return effects.residuals(np.full(len(columns), 1e8), columns)


def check_within(x: Array, names: Sequence[str], terms: dict[str, Array], role: str) -> None:
    """Each input must vary within the categorical `terms`, which map names to codes."""
    logs = np.log(np.where(x > 0, x, 1e-6 * x.max(axis=0)))
    logs -= logs.mean(axis=0)
    left = np.mean(within(logs, np.column_stack(list(terms.values()))) ** 2, axis=0)
    for name in np.array(names)[left < 1e-10 * np.mean(logs**2, axis=0)]:
        raise InputError(
            f"The {role} {str(name)!r} does not vary within {' + '.join(terms)}, so its elasticity cannot be told "
            f"apart from their effects. Drop the {role}, or use coarser categories; a firm can go in groups= instead."
        )


def are_firm_effects(codes: Array, groups: Array) -> bool:
    """Whether categories, numbered from zero, give most firms an effect of their own."""
    firms = groups.max() + 1
    categories = codes.max() + 1
    return bool(2 * categories > firms and len(np.unique(codes.astype(np.int64) * firms + groups)) < 2 * categories)


def firm_effects(terms: dict[str, Array], groups: Array) -> str | None:
    """The name of the first of some categorical terms that is firm effects."""
    return next((name for name, codes in terms.items() if are_firm_effects(codes, groups)), None)


def check_no_firm_effects(terms: dict[str, Array], groups: Array) -> None:
    """In a short panel, an effect for each firm is correlated with every innovation (Nickell 1981)."""
    if name := firm_effects(terms, groups):
        raise InputError(
            f"{name} gives firms effects of their own, which would bias a correction: lasting differences are "
            "part of the productivity that it follows. Drop the term and keep groups=, or drop the correction."
        )


def unloggable(x: Array, y: Array, controls: int) -> str | None:
    """What must be said of the rows that a loss in logs leaves out, if there are any."""
    usable = int(np.sum((y > 0) & x.any(axis=1)))
    if usable < max(10, 2 * x.shape[1] + 4) + controls:
        raise InputError(f"Only {usable} rows have positive output, too few for loss='log'. Use loss='squares'.")
    if usable == len(y):
        return None
    return (
        f"{len(y) - usable:,} of {len(y):,} rows have zero or negative output, or no input at all. A logarithm cannot "
        "take them, so they do not shape the fit. loss='squares' and loss='robust' use them."
    )


def check_loggable(x: Array, y: Array, controls: int) -> None:
    """Count the rows that must stay out of a regression in logs."""
    usable = int(np.sum((y > 0) & (x > 0).all(axis=1)))
    if usable <= x.shape[1] + controls + 1:
        raise InputError(f"Only {usable} rows have positive output and inputs, too few for a Cobb-Douglas in logs.")
    if usable < len(y):
        warn(
            f"{len(y) - usable:,} of {len(y):,} rows have a missing, zero or negative output or input. A logarithm "
            "cannot take them, so they stay out of the Cobb-Douglas regression.",
            DataWarning,
        )


_MIXES = {
    "input": ("the isoquants", "marginal products and substitution"),
    "output": ("the transformation curves", "the answers for single outputs"),
    "price": ("the effects of the prices", "cost shares and input demands"),
}


def unidentified(x: Array, names: Sequence[str], role: str = "input") -> str | None:
    """Why these scaled columns cannot trace out curves, if they cannot."""
    mixes = x / np.maximum(x @ np.ones(x.shape[1]), 1e-300)[:, None]
    gram = mixes.T @ mixes
    gram /= np.sqrt(np.outer(np.diag(gram), np.diag(gram))) + 1e-300
    pairs = [(a, b) for a, b in combinations(range(len(names)), 2) if gram[a, b] > 1 - 1e-7]
    if not pairs and np.linalg.eigvalsh(gram)[0] > 1e-9:
        return None
    cause = (
        f"{names[pairs[0][0]]!r} and {names[pairs[0][1]]!r} are proportional"
        if pairs
        else f"One {role} is a sum of others"
    )
    curves, answers = _MIXES[role]
    return (
        f"{cause}, so {curves} are not identified. Predictions and returns to scale hold for the observed mixes; "
        f"{answers} do not. Drop or combine {role}s{', or pass shares=' * (role == 'price')}."
    )
