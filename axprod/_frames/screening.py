"""Which rows of the user's table are gross errors, and what the user is told of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._errors import Caveat, DataWarning
from .._estimation.gross_errors import INEFFICIENT, TOO_HIGH, TOO_LOW, Rows, gross_errors
from .coding import cells_of
from .formula import Formula
from .observations import GrossErrors, Observations, Scales

# More rows than this share are a second population, and not errors.
_MOST = 0.15
_NAMED = 10


def find_gross_errors(
    formula: Formula, data: Observations, scales: Scales, frontier: bool
) -> tuple[Array, GrossErrors]:
    """Their positions in the data, and their labels and ratios."""
    sample = scales.sample(data, formula.sides)
    controls = formula.controls
    categories = list(sample.categories.T)
    numeric = []
    for number, block in enumerate(controls.blocks):
        if data.levels is not None and all(coding is not None for coding in block.contrasts):
            categories.append(cells_of(data.levels[:, block.factors])[1])
            continue
        for values in sample.controls.T[controls.owners == number]:
            # The pilot sees only some of the rows, and could miss all those of a rare dummy.
            if ((is_top := values == values.max()) | (values == values.min())).all():
                categories.append(is_top.astype(int))
            else:
                numeric.append(values)
    rows = Rows(sample.y, sample.x, np.column_stack([sample.x[:, :0], *numeric]), categories, data.firms)
    is_cost = formula.sides is not None and formula.sides.cost
    limits = (TOO_HIGH, TOO_LOW) if not frontier else (INEFFICIENT, TOO_HIGH) if is_cost else (TOO_HIGH, INEFFICIENT)
    found = [gross_errors(rows, *limits)]
    for shares in () if data.shares is None else data.shares.T:
        # Shares of revenue tell a correction what the noise is, so one in other units does as much harm.
        positions, ratios = gross_errors(replace(rows, y=np.maximum(shares, 0)), TOO_HIGH, TOO_HIGH)
        found.append((positions, 1 / ratios))
    positions, first = np.unique(np.concatenate([part[0] for part in found]), return_index=True)
    ratios = np.concatenate([part[1] for part in found])[first]
    return positions, GrossErrors(data.index[positions], ratios)


def _described(found: GrossErrors, name: str) -> str:
    count = len(found.ratios)
    return f"In {count:,} row{'s' * (count > 1)}, {name} is far from that of firms with the nearest inputs"


def too_many(found: GrossErrors, rows: int, name: str) -> Iterator[str]:
    if len(found.ratios) > _MOST * rows:
        factor = np.exp(np.median(np.abs(np.log(np.abs(found.ratios)))))
        yield (
            f"{_described(found, name)}, by a factor of about {factor:,.0f}. Those are too many for errors: the data "
            "may mix two units or two kinds of firm. Convert the units, or add a control that tells the rows apart."
        )


def caveat_of(found: GrossErrors, name: str, keeping_loss: str, set_aside: bool) -> Caveat:
    """`keeping_loss` is the loss under which this model keeps every row."""
    worst = np.argsort(-np.abs(np.log(np.abs(found.ratios))), kind="stable")[:_NAMED]
    labels = found.index[worst].tolist()
    listed = ", ".join(
        f"{label!r} ({ratio:.3g} times)" for label, ratio in zip(labels, found.ratios[worst], strict=True)
    )
    listed += f", and {len(found.ratios) - _NAMED:,} more" * (len(found.ratios) > _NAMED)
    advice = (
        f"The fit sets such rows aside as gross errors; see gross_errors. To keep them, pass loss={keeping_loss!r}."
        if set_aside
        else "This fit keeps every row. Check for a value in other units, and mend it or leave it out with subset=."
    )
    cause = _described(found, name)
    return Caveat(f"{cause}. {advice}", DataWarning, f"{cause}: {listed}. {advice}")
