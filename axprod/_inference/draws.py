"""Run seeded draws, and other tasks, through joblib, with a progress bar."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .._arrays import Array
from .._errors import ConvergenceWarning, EstimationError, warn
from .._progress import progress_bar

T = TypeVar("T")
_BATCH = 25


def _on_one_thread(function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    from threadpoolctl import threadpool_limits

    # One thread adds sums in one order, so an answer is the same in any process.
    with threadpool_limits(1):
        return function(*arguments)


def _workers(n_jobs: int) -> int:
    """Inside joblib.parallel_config, the default follows the configuration; a cluster is used whole."""
    from joblib import effective_n_jobs
    from joblib.parallel import get_active_backend

    backend, configured = get_active_backend()
    whole = -1 if "dask" in type(backend).__name__.lower() else 1
    return effective_n_jobs(configured or whole if n_jobs == 1 else n_jobs)


def in_parallel(
    function: Callable[..., T], tasks: list[tuple[Any, ...]], sizes: list[int], n_jobs: int, label: str
) -> list[T]:
    """The function's value for the arguments of each task, in order. The bar counts the tasks' `sizes`."""
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    streaming = "generator" if get_active_backend()[0].supports_return_generator else "list"
    run = Parallel(_workers(n_jobs), return_as=streaming, batch_size=1)
    found = []
    with progress_bar(None, sum(sizes), label) as bar:
        for value, size in zip(run(delayed(_on_one_thread)(function, task) for task in tasks), sizes, strict=True):
            found.append(value)
            bar.update(size)
    return found


def _batch(draw: Callable[[np.random.Generator], T], entropy: int, numbers: Array) -> list[T | None]:
    found: list[T | None] = []
    for number in numbers:
        try:
            found.append(draw(np.random.default_rng([entropy, int(number)])))
        except EstimationError:
            found.append(None)
    return found


def run_draws(
    draw: Callable[[np.random.Generator], T], reps: int, entropy: int, n_jobs: int, label: str
) -> dict[int, T]:
    """The draws that succeed, by number. Each has a stream of its own, so where it runs does not matter."""
    workers = _workers(n_jobs)
    parts = np.array_split(np.arange(reps), min(max(reps // _BATCH, 1) if workers == 1 else 8 * workers, reps))
    batches = in_parallel(_batch, [(draw, entropy, part) for part in parts], list(map(len, parts)), n_jobs, label)
    found = [item for batch in batches for item in batch]
    kept = {number: item for number, item in enumerate(found) if item is not None}
    if 2 * len(kept) < reps:
        raise EstimationError(f"{reps - len(kept)} of {reps} draws failed. Look at the data for extreme outliers.")
    if len(kept) < reps:
        warn(
            f"{reps - len(kept)} of {reps} draws failed; the answers rest on the other {len(kept)}.", ConvergenceWarning
        )
    return kept
