"""From checked rows and settings to a finished fit: run the estimator, and warn of what is doubtful."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array, spread_rows
from .._data.columns import check_rows, unidentified, unloggable
from .._data.formula import Formula
from .._data.further_terms import why_not_permanent
from .._data.observations import Scales
from .._data.problem import Problem
from .._economics.productivity import misfit_ratio
from .._errors import Caveat, ConvergenceWarning, DataWarning, IdentificationWarning, InputError, UnavailableError
from .._estimation.augmenting import estimate_rates
from .._estimation.bounds import Bounds, net_logs
from .._estimation.criteria.targets import usable
from .._estimation.drivers import estimate
from .._estimation.gmm.system import IDLE
from .._estimation.noise import estimate_noise
from .._estimation.sample import Sample, loggable, singletons
from .._estimation.settings import Settings, as_frontier, traits_of
from .._fit.state import DrawnState, State, evidence
from .._inference.efficiency import Evidence
from .._inference.linearised import average
from .._progress import stage
from .._surface.audit import violations
from .._surface.kinds import PRODUCTION
from .diagnostics import Diagnostics

_LARGE_GAP = 0.5
_CLEARLY_WORSE = 1.25
_FEWEST_BEYOND = 10
# The ratio of the scale of inefficiency to that of noise.
_NO_NOISE = 50


def of_the_data(sample: Sample, settings: Settings, formula: Formula) -> Iterator[Caveat]:
    names = formula.names
    for block in formula.kind.blocks:
        role = formula.roles[block][0]
        observed = role == "price" and sample.cost_shares is not None
        if not observed and (reason := unidentified(sample.x[:, block], names[block], role)):
            yield Caveat(reason, IdentificationWarning)
    if traits_of(settings).target:
        yield from _of_a_target(sample, settings, len(names))
    elif not traits_of(settings).needs_logs:
        if settings.loss == "log" and (reason := unloggable(sample.x, sample.y, sample.controls.shape[1])):
            yield Caveat(reason, DataWarning)
        if settings.loss == "robust" and 2 * (zeros := int((sample.y == 0).sum())) > len(sample.y):
            raise InputError(
                f"Output is zero in {zeros:,} of {len(sample.y):,} rows. A robust fit follows the majority, so it "
                "would take the rows that produce for errors. Leave out loss=, or keep only those rows."
            )
    elif lost := int((~loggable(sample)).sum()):
        left = int(np.sum(~singletons(sample.categories[loggable(sample)]))) if lost < len(sample.y) else 0
        why = "without a logarithm" + ", or then alone in a category" * bool(sample.sizes)
        check_rows(left, len(names), sample.controls.shape[1], len(sample.y) - left, why)
        what = "output, input or proxy" if sample.proxy is not None else "output or input"
        what = "output, input or share" if sample.shares is not None else what
        what = "output, input, revenue or total expenditure" if sample.expenditures is not None else what
        yield Caveat(
            f"{lost:,} of {len(sample.y):,} rows have a zero or negative {what}. A logarithm cannot take them, so "
            "they do not shape the fit.",
            DataWarning,
        )


def _of_a_target(sample: Sample, settings: Settings, inputs: int) -> Iterator[Caveat]:
    """Of a frontier or a quantile."""
    used = usable(sample, settings)
    rows = len(used)
    positive = int(np.sum(used & (sample.y > 0)))
    determinants = 0 if sample.determinants is None else sample.determinants.shape[1]
    check_rows(positive, inputs, sample.controls.shape[1] + determinants, rows - positive, "without a logarithm")
    quantile = settings.quantile
    if (lost := rows - int(used.sum())) and settings.kind != PRODUCTION:
        yield Caveat(
            f"{lost:,} of {rows:,} rows have a zero, which has no logarithm, so they do not shape the fit.", DataWarning
        )
    elif lost:
        what = "a zero input" if quantile else "zero or negative output, or a zero input"
        what = what.replace("a zero input", "no input at all") if traits_of(settings).axioms else what
        yield Caveat(
            f"{lost:,} of {rows:,} rows have {what}. A logarithm cannot take them, so they do not shape the fit.",
            DataWarning,
        )
    if quantile is None:
        return
    below = int(used.sum()) - positive
    if np.average(sample.y[used] <= 0, weights=sample.weights[used]) > 0.8 * quantile:
        raise InputError(
            f"{below:,} of {rows:,} rows have zero or negative output, so the {quantile:g} quantile is not clearly "
            "positive, as a production function must be. Choose a higher quantile, or keep the rows that produce."
        )
    if (beyond := used.sum() * min(quantile, 1 - quantile)) < _FEWEST_BEYOND:
        yield Caveat(
            f"Only about {beyond:.0f} rows lie beyond the {quantile:g} quantile, too few to place it or to show its "
            "error. Choose one nearer 0.5.",
            IdentificationWarning,
        )


def of_the_fit(state: State) -> Iterator[Caveat]:
    if not state.converged:
        yield Caveat(state.estimate.advice, ConvergenceWarning)
    if not state.traits.smooth:
        yield from _of_the_papers_fit(state)
    if state.settings.frontier is not None:
        yield from _of_the_frontier(state)
    for k, identified in zip(state.settings.augmenting, state.tuning.get("identified rates", ()), strict=True):
        if not identified:
            name = state.formula.names[k]
            yield Caveat(
                f"The data do not identify the rate at which {name} is augmented, so it is held at zero. That needs an "
                f"elasticity of {name} that clearly varies with the inputs. Near a Cobb-Douglas, augmenting and "
                "neutral change are the same thing.",
                IdentificationWarning,
            )
    if state.bounds is not None and state.bounds.contradicted:
        yield Caveat(_contradiction(state.bounds), IdentificationWarning)
    if state.diagnosis is not None:
        if advice := Diagnostics(state)._advice:
            yield Caveat(" ".join(advice), IdentificationWarning)
    elif state.traits.axioms:
        yield from _at_the_bound(state)


def _contradiction(bounds: Bounds) -> str:
    imposed = f" or the {bounds.returns} returns" * (bounds.returns in ("constant", "decreasing"))
    return (
        f"The accounts contradict the assumptions{imposed}, so there are no bounds: no elasticities meet them all to "
        f"within {bounds.shortfall:.1f} standard errors. Expenditures are {np.exp(bounds.log_cost):.3f} of revenue, "
        f"and a regression gives returns to scale of {replace(bounds, returns='any').regression.sum():.3f}. The cost "
        "of capital may be too high, or the inputs may have large errors. Leave the most doubtful expenditure out."
    )


def _of_the_frontier(state: State) -> Iterator[Caveat]:
    cautions = list(_unshown(state, evidence(state)))
    if not state.traits.axioms:
        residuals = state.residuals
        if residuals.point.parameters[residuals.likelihood.places[2].start] > np.log(_NO_NOISE):
            cautions.append(
                "The likelihood peaks where there is next to no noise, as it often does in a small sample, so the "
                "frontier passes through the best firms."
            )
    if cautions:
        yield Caveat(f"{' '.join(cautions)} Report the intervals of efficiency(alpha=0.05).", IdentificationWarning)


def _unshown(state: State, found: Evidence) -> Iterator[str]:
    """What the residuals fail to show of the inefficiency that a frontier assumes."""
    assert state.settings.frontier is not None
    permanent = state.settings.frontier.permanent
    skewness = state.kind.sign * found.skewness
    if permanent and found.pvalue > 0.05:
        yield f"Firms do not clearly differ persistently (p = {found.pvalue:.2f}), so all may be efficient."
    elif permanent and found.skewness >= 0:
        yield (
            f"Firms' mean residuals are skewed the wrong way ({skewness:+.2f}). Their persistent differences are "
            "all counted as inefficiency, but do not look like it, and the level of the frontier rests on that."
        )
    elif found.skewness >= 0:
        yield (
            f"The log residuals are skewed the wrong way ({skewness:+.2f}), so they show no inefficiency, and the "
            "scores rest on the assumed distribution. That does not show that firms are efficient."
        )
    elif found.pvalue > 0.05:
        yield (
            f"The log residuals are not clearly skewed as inefficiency would make them ({skewness:.2f}, "
            f"p = {found.pvalue:.2f}), so the split into inefficiency and noise is uncertain."
        )


def _at_the_bound(state: State) -> Iterator[Caveat]:
    sample = state.sample
    stride = 1 + len(sample.y) // 20_000
    rows = stride * spread_rows(sample.x[::stride], 500)
    averages = average(state.technology, None, sample.x[rows], sample.weights[rows], None).estimate[:-1]
    if idle := [name for name, value in zip(state.formula.names, averages, strict=True) if value < IDLE]:
        yield Caveat(
            f"The average elasticity of {' and '.join(idle)} is below {IDLE}, at the bound that the axioms set. The "
            f"data may prefer a negative one, as when {state.formula.roles[0]}s move together or are poorly measured. "
            "Report its interval, not the estimate.",
            IdentificationWarning,
        )


def _of_the_papers_fit(state: State) -> Iterator[Caveat]:
    if state.tuning.get("telling_gap", 0) > _LARGE_GAP:
        yield Caveat(
            f"Rays and isoquants disagree about output by a gap of up to {state.tuning['gap']:.0%}, so neither is "
            "reliable. Use method='auto', or 'iterative', which closes the gap, or homothetic=True, which has none.",
            ConvergenceWarning,
        )
    sample, fitted = state.sample, state.fitted / state.scales.output
    noise = estimate_noise(sample, fitted, sample.y - fitted, None, 0.0)
    if (ratio := misfit_ratio(sample, fitted, noise)) > _CLEARLY_WORSE:
        also = "; or, if noise grows with size, leave out variance=" * (state.settings.variance == 0)
        yield Caveat(
            f"This fit is clearly worse than a Cobb-Douglas: it has {ratio:.1f} times its deviance. Use the default "
            f"estimator, fit(){also}.",
            ConvergenceWarning,
        )


def fitted_state(problem: Problem, settings: Settings, may_be_permanent: bool, n_jobs: int = 1) -> State:
    """A frontier `may_be_permanent` if the user left that choice to the data."""
    formula = problem.formula
    data = problem.data
    sample = problem.scales.sample(data, formula.kind)
    before = list(of_the_data(sample, settings, formula))
    for caveat in before:
        caveat.warn()
    fit = partial(_estimated, problem, sample)
    state = fit(settings)
    is_panel = data.time is not None and not why_not_permanent(data.groups, data.weights)
    if settings.frontier is not None and state.traits.axioms and may_be_permanent and is_panel:
        state = _likelier(state, fit(replace(settings, frontier=replace(settings.frontier, permanent=True))))
    found: dict[str, Any] = {}
    if not state.traits.axioms:
        found["violations"] = violations(state.technology.surface, state.sample.x)
    if settings.quantile is not None:
        found["below"] = float(np.average(data.y <= state.fitted, weights=sample.weights))
    state = state.annotated(tuning=state.tuning | found).knowing(n_jobs=n_jobs)
    stage("checking the fit")
    if (diagnose := state.estimate.diagnose) is not None:
        state = _with_law_errors(state.annotated(diagnosis=diagnose()))
    if settings.expenditures:
        state = state.annotated(bounds=_bounds(state))
    after = list(of_the_fit(state))
    for caveat in after:
        caveat.warn()
    notes = [caveat.note for caveat in (*problem.caveats, *before, *after)]
    return state.annotated(notes=notes, source=problem.source)


def _bounds(state: State) -> Bounds:
    used = loggable(state.sample)
    sample = state.sample.only(used)
    logs = net_logs(sample)
    averages = average(state.technology, None, sample.x, sample.weights, None).estimate[:-1]
    return Bounds.of(sample, state.settings, logs).about(sample, logs, averages, state.log_tfp[used])


def _with_law_errors(state: State) -> State:
    """The diagnosis has those of the linear approximation, which the jackknife's replace if the user asks for it."""
    assert state.diagnosis is not None
    se = state.jackknife_se(lambda refit: refit.law[:, 0]) if state.settings.cov_type == "jackknife" else None
    if se is None:
        return state
    return state.annotated(diagnosis=replace(state.diagnosis, law=np.column_stack([state.law[:, 0], se])))


def _estimated(problem: Problem, sample: Sample, settings: Settings) -> State:
    formula = problem.formula
    data = problem.data
    scales = problem.scales
    scales_at = partial(Scales.of, data, formula.controls.reference)

    def sample_at(rates: Array) -> Sample:
        return scales_at(rates).sample(data, formula.kind, rates)

    if settings.augmenting:
        found = estimate_rates(sample_at, partial(estimate, settings=settings), len(formula.exog_names))
        assert found.technology.rates is not None
        scales = scales_at(found.technology.rates)
        sample = sample_at(found.technology.rates)
    else:
        found = estimate(sample, settings)
    outcome = found.technology, found.history, found.tuning, found.converged
    state = State(formula, problem.scope, scales, problem.counts, settings, *outcome, [], data)
    return state.knowing(sample=sample, estimate=found)


def _likelier(pooled: State, permanent: State) -> State:
    """The frontier with the lower Akaike criterion. Its tuning records by how much."""
    first, second = (2 * state.tuning["df"] - 2 * state.residuals.log_likelihood for state in (pooled, permanent))
    chosen = permanent if second < first else pooled
    return chosen.annotated(tuning=chosen.tuning | {"akaike margin": abs(first - second)})


def with_frontier(state: State) -> State:
    """The state itself if it is a frontier's, or else that of the same model with ``frontier=True``."""
    settings = state.settings
    if settings.frontier is not None:
        return state
    if isinstance(state, DrawnState):
        raise UnavailableError(
            "Draws of efficiency must be those of a frontier. Fit with frontier=True, and draw again."
        )
    if "frontier" not in state.related:
        if state.traits.corrected:
            raise UnavailableError(
                "Efficiency is measured against a frontier, which takes inputs as exogenous, and this fit does not. "
                "Use tfp(), or fit with frontier=True and no correction."
            )
        if absorbed := state.formula.controls.absorbed:
            raise UnavailableError(
                f"Efficiency is measured against a frontier, which cannot absorb {absorbed[0].name}: effects of firms "
                "take up all persistent inefficiency. Drop the term, and fit with frontier=True, groups= and time=."
            )
        problem = Problem(state.formula, state.scope, state.scales, replace(state.data, cost_shares=None), state.counts)
        state.related["frontier"] = fitted_state(problem, as_frontier(settings), True, state.n_jobs)
    return state.related["frontier"]
