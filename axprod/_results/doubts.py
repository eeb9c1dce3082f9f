"""What a fit must own up to, in a warning and in its summary."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from .._economics.productivity import misfit_ratio
from .._errors import AxprodWarning, ConvergenceWarning, DataWarning, IdentificationWarning, warn
from .._estimation.panels.lags import loggable
from .._estimation.sample import Sample, Settings
from .._frames.checks import check_rows, unidentified, unloggable
from .diagnostics import Diagnostics
from .state import State

_LARGE_GAP = 0.5
_CLEARLY_WORSE = 1.25


@dataclass(frozen=True)
class Doubt:
    """The `note` is saved without the data too, so labels of rows go only in the `message`."""

    note: str
    category: type[AxprodWarning]
    message: str = ""

    def warn(self) -> None:
        warn(self.message or self.note, self.category)


def of_the_data(sample: Sample, settings: Settings, names: list[str]) -> Iterator[Doubt]:
    if reason := unidentified(sample.x, names):
        yield Doubt(reason, IdentificationWarning)
    if settings.correction is None and settings.benchmark is None:
        if settings.loss == "log" and (reason := unloggable(sample.x, sample.y, sample.controls.shape[1])):
            yield Doubt(reason, DataWarning)
        if settings.loss == "robust" and 2 * (zeros := int((sample.y == 0).sum())) > len(sample.y):
            yield Doubt(
                f"Output is zero in {zeros:,} of {len(sample.y):,} rows. A robust fit follows the majority, so it "
                "takes the rows that produce for errors. Use loss='squares', or keep only those rows.",
                DataWarning,
            )
    elif lost := int((~loggable(sample)).sum()):
        check_rows(len(sample.y) - lost, len(names), sample.controls.shape[1], lost, "without a logarithm")
        what = "output, input or proxy" if sample.proxy is not None else "output or input"
        what = "output, input or share" if sample.shares is not None else what
        yield Doubt(
            f"{lost:,} of {len(sample.y):,} rows have a zero or negative {what}. A logarithm cannot take them, so "
            "they do not shape the fit.",
            DataWarning,
        )


def of_the_fit(state: State) -> Iterator[Doubt]:
    if rows := state.estimate.decisive():
        verb = "1 row decides" if len(rows) == 1 else f"{len(rows)} rows decide"
        advice = 'Check for a mistyped output or an input near zero, or fit with loss="robust".'
        labels = ", ".join(map(repr, state.data.index[rows].tolist()))
        yield Doubt(f"{verb} this fit. {advice}", DataWarning, f"{verb} this fit (labelled {labels}). {advice}")
    if not state.converged:
        yield Doubt(_unconverged(state), ConvergenceWarning)
    if (state.settings.method, state.settings.ray_estimator) != ("auto", "spline"):
        yield from _of_the_papers_fit(state)
    if state.diagnosis is not None:
        yield from (Doubt(line, IdentificationWarning) for line in Diagnostics(state)._warnings())


def _of_the_papers_fit(state: State) -> Iterator[Doubt]:
    if state.tuning.get("telling_gap", 0) > _LARGE_GAP:
        yield Doubt(
            f"Rays and isoquants disagree about output by a gap of up to {state.tuning['gap']:.0%}, so neither is "
            "reliable. Use method='auto', or 'iterative', which closes the gap, or homothetic=True, which has none.",
            ConvergenceWarning,
        )
    smooth = state.estimate.smooth()
    mean = smooth.criterion.fitted(smooth.surface, smooth.assessment)
    noise = smooth.criterion.noise
    if (ratio := misfit_ratio(state.sample, state.fitted / state.scales.output, mean, noise)) > _CLEARLY_WORSE:
        also = "; or, if noise grows with size, variance='auto'" * (state.settings.variance == 0)
        yield Doubt(
            f"This fit is clearly worse than a Cobb-Douglas: it has {ratio:.1f} times its deviance. Use the default "
            f"estimator, fit(){also}.",
            ConvergenceWarning,
        )


def _unconverged(state: State) -> str:
    settings = state.settings
    if settings.benchmark is not None:
        return "The moments have no root; the estimate is only where they are least. Try another degree= or markov=."
    if settings.method == "iterative" and not settings.homothetic:
        return (
            f"No iterate came within the gap tolerance of {settings.gap_tolerance:.3g}; the one returned "
            f"has the least gap, {state.tuning['gap']:.3g}. Raise max_iter or gap_tolerance."
        )
    return "The fit stopped before it converged. Look at its history, and at the data for outliers."
