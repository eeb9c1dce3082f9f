"""Fit several models at once. One that fails does not stop the others."""

from __future__ import annotations

from typing import Any

from ._errors import EstimationError, Held, InputError, holding_warnings
from ._inference.draws import in_parallel


def _fit_one(model: Any, options: dict[str, Any]) -> tuple[Any, Held]:
    """The result or the error, and the warnings."""
    with holding_warnings() as held:
        try:
            result = model.fit(**options, progress=False)
            # The standard errors are part of the work that runs in parallel.
            _ = result._state.covariance
        except (InputError, EstimationError) as error:
            return error, held
        except (ArithmeticError, ValueError) as error:
            return EstimationError(f"The fit failed ({type(error).__name__}: {error})."), held
    return result, held


def fit_all(models: dict[Any, Any], options: dict[str, Any], n_jobs: int) -> dict[Any, tuple[Any, Held]]:
    """Each model's result or error, and its warnings."""
    done = in_parallel(_fit_one, [(model, options) for model in models.values()], [1] * len(models), n_jobs, "Fits")
    for model, (outcome, _) in zip(models.values(), done, strict=True):
        if not isinstance(outcome, Exception):
            # Neither travels between processes.
            outcome.model = model
            outcome._state.source = model._problem.source
    return dict(zip(models, done, strict=True))
