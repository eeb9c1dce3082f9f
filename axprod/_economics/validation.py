"""Cross-validation by firm: how well a model predicts firms that it has not seen.

Each fold of whole firms is predicted by the same estimator, tuned afresh on the other folds. The error is in log output
or log cost, less its mean in the training rows. So a mean, a quantile and a frontier are judged alike, on their shape.
If any output is zero or less, the log gives way to asinh(y / c), where c is a tenth of the typical output.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, typical
from .._errors import DataWarning, InputError, warn
from .._fit.refits import refitted
from .._fit.state import State
from .._inference.draws import in_parallel
from .._options import entropy, jobs, whole


def held_out_errors(states: list[State], folds: Any, seed: Any, n_jobs: Any) -> list[float]:
    """The root mean squared error of each fit, on the rows that all of them use and with the same folds."""
    rows = _common_rows(states)
    lead = next((k for k, state in enumerate(states) if state.data.groups is not None), 0)
    units = np.unique(states[lead].sample.drawn_units[rows[lead]], return_inverse=True)[1]
    count = whole("folds", folds, 2, int(units.max()) + 1)
    fold_of = np.random.default_rng(entropy(seed)).permutation(units.max() + 1)[units] % count
    y = states[0].data.y[rows[0]]
    floor = None if y.min() > 0 else typical(np.abs(y)) / 10
    # Only what a refit needs travels to other processes.
    bare = [replace(state, source=None) for state in states]
    tasks = [
        (state, own[fold_of != fold], own[fold_of == fold], floor)
        for state, own in zip(bare, rows, strict=True)
        for fold in range(count)
    ]
    found = in_parallel(_errors_in_fold, tasks, [1] * len(tasks), jobs(n_jobs), "Folds")
    errors = np.empty((len(states), len(y)))
    for number, values in enumerate(found):
        errors[number // count, fold_of == number % count] = values
    if not (known := np.isfinite(errors).all(axis=0)).all():
        warn(f"{np.sum(~known):,} of {len(y):,} rows have no positive prediction, and are left out.", DataWarning)
    weights = states[0].data.weights[rows[0]][known]
    return np.sqrt(np.average(errors[:, known] ** 2, axis=1, weights=weights)).tolist()


def _common_rows(states: list[State]) -> list[Array]:
    """Their positions in each fit."""
    indexes = [state.data.index for state in states]
    if all(index.equals(indexes[0]) for index in indexes):
        rows = [np.arange(len(indexes[0]))] * len(states)
    elif all(index.is_unique for index in indexes):
        common = indexes[0][np.all([indexes[0].isin(index) for index in indexes], axis=0)]
        rows = [index.get_indexer(common) for index in indexes]
    else:
        raise InputError("These fits use different rows, whose labels repeat. Fit them on data.reset_index().")
    # The size of several outputs has a unit of its own in each fit.
    outputs = [pd.Series(state.data.y[own]) for state, own in zip(states, rows, strict=True)]
    if len(rows[0]) < 2 or not all(outputs[0].corr(other) > 0.999 for other in outputs):
        raise InputError(
            "Held-out errors compare fits of one output on the same rows, and these differ. Leave out cv=."
        )
    return rows


def _errors_in_fold(state: State, training: Array, held_out: Array, floor: float | None) -> Array:
    kept = np.isin(np.arange(state.counts.rows), training)
    technology = refitted(state.sample_at, state.following(state.settings), kept)
    sample = state.sample_at(technology.rates)
    y, predicted = state.data.y, state.scales.output * technology.mean(sample)
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = np.log(y / predicted) if floor is None else np.arcsinh(y / floor) - np.arcsinh(predicted / floor)
    known = training[np.isfinite(errors[training])]
    return errors[held_out] - np.average(errors[known], weights=sample.weights[known])
