"""The loss that a frontier or a quantile minimises, and the rows that it can take."""

from __future__ import annotations

from typing import Any

from ..._arrays import Array
from ..._errors import InputError
from ..sample import Sample
from ..settings import Settings
from .frontier import Likelihood
from .frontier_error import frontier_expansion
from .rowwise import CheckLoss, Expander, RowLoss


def usable(sample: Sample, settings: Settings) -> Array:
    """A polynomial needs the log of every input. A quantile needs only to know that an output is below it."""
    inputs: Any = (sample.x > 0).any(axis=1) if settings.benchmark is None else (sample.x > 0).all(axis=1)
    return inputs if settings.quantile is not None else inputs & (sample.y > 0)


def usable_sample(sample: Sample, settings: Settings) -> Sample:
    if sample.sizes:
        raise InputError(
            "The controls give most firms an effect of their own, which a frontier or a quantile cannot estimate from "
            "so few rows each. Drop them; for a frontier, pass groups= and permanent=True."
        )
    return sample.only(usable(sample, settings))


def loss_of(sample: Sample, settings: Settings, shifts: Array) -> tuple[RowLoss, Expander]:
    """`shifts` are the columns that move log output, beside the level."""
    if settings.frontier is not None:
        return Likelihood.of(sample, settings.frontier, shifts, settings.kind.sign), frontier_expansion
    assert settings.quantile is not None
    return CheckLoss.of(sample, settings.quantile, shifts), CheckLoss.expansion
