"""The same model fitted again to some of its rows, for cross-validation and the jackknife."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._arrays import Array
from .._data.controls import redundant_columns
from .._errors import EstimationError, InputError, holding_warnings
from .._estimation.augmenting import estimate_rates
from .._estimation.drivers import estimate
from .._estimation.sample import Sample, Technology
from .._estimation.settings import Settings
from .._inference.draws import in_parallel
from .._inference.jackknife import kept_rows

# This gives the whole sample, with the inputs in efficiency units if they are augmented at some rates.
SampleAt = Callable[[Array | None], Sample]


def refitted(whole_at: SampleAt, settings: Settings, kept: Array) -> Technology:
    """The fit to the rows that are marked. A control or a category of which they say nothing has no effect."""
    whole = whole_at(None)
    part = whole.only(kept).renumbered()
    controls, absorbed = part.controls, part.absorbed
    columns = (
        ~redundant_columns(controls, absorbed, np.arange(controls.shape[1])) if controls.size else np.zeros(0, bool)
    )

    def sample_at(rates: Array | None) -> Sample:
        return replace(part, x=part.x if rates is None else whole_at(rates).x[kept], controls=controls[:, columns])

    fit = partial(estimate, settings=settings)
    with holding_warnings():
        found = estimate_rates(sample_at, fit, whole.x.shape[1]) if settings.augmenting else fit(sample_at(None))
    effects = np.zeros(len(columns))
    effects[columns] = found.technology.effects
    everywhere = tuple(np.zeros(size) for size in whole.sizes)
    for values, codes, own in zip(everywhere, whole.categories[kept].T, found.technology.absorbed, strict=True):
        values[np.unique(codes)] = own
    return replace(found.technology, effects=effects, absorbed=everywhere)


def _refitted_or_error(whole_at: SampleAt, settings: Settings, kept: Array) -> Technology | Exception:
    try:
        return refitted(whole_at, settings, kept)
    except (EstimationError, InputError) as error:
        return error


def jackknife_refits(whole_at: SampleAt, settings: Settings, n_jobs: int) -> list[tuple[Array, Technology]]:
    """Those that succeed, each with the rows that it kept."""
    rows = kept_rows(whole_at(None))
    tasks = [(whole_at, settings, kept) for kept in rows]
    outcomes = in_parallel(_refitted_or_error, tasks, [1] * len(tasks), n_jobs, "Jackknife")
    errors = [outcome for outcome in outcomes if isinstance(outcome, Exception)]
    if 4 * len(errors) > len(rows):
        raise EstimationError(
            f"The standard errors of this fit come from refits without some firms, but {len(errors)} of {len(rows)} "
            f"failed: {errors[0]} Simplify the model, or take the linear approximation with fit(cov_type='linear')."
        )
    return [(kept, outcome) for kept, outcome in zip(rows, outcomes, strict=True) if isinstance(outcome, Technology)]
