"""How well the moments determine a fit: Hansen's J test, the strength of the instruments, and the rule for "weak".

**Hansen's (1982) J.** The null is that all the moments hold. In units in which their clustered covariance is I, let m
be the moments and G their Jacobian. The fit did not use the efficient weight, so one Gauss-Newton step is taken that
does, under the precision P and gradient p of the penalties and of any share equations:

    m̃ = m - G (G'G + P)⁻¹ (G'm - p),        J = m̃'m̃.

Without a penalty J is Hansen's statistic, with as many degrees of freedom as there are spare moments. With one, the
rest is our own. The sampling error of m̃ is (I - H) m, where H = G (G'G + P)⁻¹ G' is no longer a projection. Since
Var(m) = I,

    E[J] = tr (I - H)² = df,

which is fractional, and is the usual count if P = 0. A sum of squares with weights up to one has a thinner tail than a
chi-squared of the same mean, so this errs on the side of not rejecting. The covariance of the q moments is estimated
from N firms, so J (N - q) / (N df) is referred to F(df, N - q), as Hotelling's T² is.

**Difference in Hansen.** J less that of a maintained subset of the moments, under the same weight, tests the rest.

**Strength.** For each endogenous regressor, v is what two-stage least squares on the other regressors leaves of it, as
in Sanderson and Windmeijer (2016). With π = Σ w Z v its first-stage coefficients on orthonormal instruments,

    F = π'π / tr Var(π),

which is the effective F of Montiel Olea and Pflueger (2013), clustered by firm. The trace is over the directions that
the other regressors leave. Joining the two is our own, and has no tabulated critical values. Under constant
returns the regressors are log ratios of the inputs, since only those have coefficients to estimate.

**Further tests** each point to a remedy. They and the error in the law of motion are clustered by firm.

A statistic s of the innovations depends on the surface's coefficients θ, so firm i adds to its error

    ψ_i + (∂s/∂θ) t_i,

where ψ_i is its part of s, earlier stages included, and t_i its influence on θ (Newey 1985).

**Serial correlation** is E[ξ_t ξ_t-k] = 0, at the first lag k that the model leaves at zero: 1, or 2 if ξ holds noise.
With a permanent effect it is E[ξ_t (ξ_t-k - ξ_t-k-1)] = 0, much as Arellano and Bond (1991) test differences.

**The proxy reveals productivity** only if last period's inputs and proxy add nothing to the first stage, as Doraszelski
and Li (2025) point out. That is a Wald test. **Noise** should also have no correlation with its own lag.

**Shares of revenue** should have no trend once the inputs are known, unless markups or the technology change.

**Selection.** A control looks selected if last period's productivity foretells its changes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import null_space
from scipy.special import fdtrc

from ..._arrays import TINY, Array, covariance_of
from ..._surface.polynomial import monomials, powers
from ..linear import Projection, cross, lengths_of, squares, standardised, whitening
from ..sampling import SamplingError
from ..settings import Correction, Settings
from .controls import ControlEffects
from .first_stage import FirstStage
from .moments import earlier_pairs
from .panel import Panel
from .profile import Profile, ProfilePoints
from .system import IDLE, RIVAL, Moments, Solution, Split, Weight, solution_of

# A moment is left out of Hansen's test if it keeps less than this share of its variance once the law of motion is
# fitted.
_RETAINED = 0.05
# Hansen's test needs this many firms for each moment, or their covariance is too noisy to invert. It also needs this
# many degrees of freedom.
_FIRMS_PER_MOMENT = 3
_LEAST_DF = 0.5
# The moments count as rejected below this p-value. Large panels reject any model at the usual levels.
REJECTED = 0.001

# Instruments are weak below this F statistic, by Staiger and Stock's (1997) rule of thumb.
WEAK_F = 10.0
# A fit is weak if values that fit about as well reach this many times as far as Wald's interval. Well identified panels
# stay below this in benchmarks/identification.py.
WIDENED = 1.5
# Above this persistence, the moments rest only on changes from one period to the next. Those say little about inputs
# that adjust slowly.
NEAR_UNIT_ROOT = 0.98

# Errors in measuring a free input can make its response to the innovation this negative at the true solution.
_SLIGHT_RESPONSE = 0.1

# A clustered test is shown only if it rests on at least this many firms.
_FEWEST_FIRMS = 20
# Noise whose standard deviation is below this is taken for rounding error.
_EXACT = 1e-4


@dataclass(frozen=True)
class Overidentification:
    statistic: float
    df: float
    pvalue: float
    # This is the estimate, if the test is of a single correlation.
    correlation: float | None = None


def hansen(
    moments: Moments, first: FirstStage, jacobian: Array, precision: Array, gradient: Array
) -> Overidentification | None:
    """G is the `jacobian`, P the `precision` and p the `gradient`. None if no moment is spare, or firms are too few."""
    found = _hansen(moments, first, jacobian, precision, gradient)
    return None if found is None else referred(*found)


def _hansen(
    moments: Moments, first: FirstStage, jacobian: Array, precision: Array, gradient: Array
) -> tuple[float, float, int, int] | None:
    """J, its degrees of freedom, and the numbers of firms and of moments."""
    firms = moments.system.panel.firms
    retained, directions = np.linalg.eigh(moments.retained)
    directions = directions[:, retained > _RETAINED]
    if not directions.size or firms < _FIRMS_PER_MOMENT * directions.shape[1]:
        return None
    weight = Weight.efficient(moments.contributions(first) @ directions, firms)
    values = weight.whitened(directions.T @ moments.values)
    jacobian = weight.whitened(directions.T @ jacobian)
    inverse = covariance_of(jacobian.T @ jacobian + precision + 1e-12 * np.eye(len(gradient)))
    residuals = values - jacobian @ inverse @ (values @ jacobian - gradient)
    hat = jacobian @ inverse @ jacobian.T
    return float(residuals @ residuals), float(np.sum((np.eye(len(hat)) - hat) ** 2)), firms, len(values)


def referred(statistic: float, df: float, firms: int, count: int) -> Overidentification | None:
    """A statistic of `count` moments, with its p-value."""
    if df < _LEAST_DF or firms <= count:
        return None
    pvalue = fdtrc(df, firms - count, statistic * (firms - count) / (firms * df))
    return Overidentification(statistic, df, float(pvalue))


def difference_in_hansen(
    moments: Moments, first: FirstStage, jacobian: Array, precision: Array, gradient: Array, maintained: Array
) -> Overidentification | None:
    """Whether the moments hold, given that those of the `maintained` instruments do.

    Each of the others gets a free mean, which takes it out of J under the same weight matrix.
    """
    system = moments.system
    kept = cross(system.law_of_motion.intercepts.orthonormal(maintained), system.panel.weights, system.instruments)
    suspect = moments.concentration[: len(moments.values)].T @ null_space(kept, 1e-4)
    count = suspect.shape[1]
    whole = _hansen(moments, first, jacobian, precision, gradient)
    freed = np.hstack([jacobian, suspect]), np.pad(precision, (0, count)), np.pad(gradient, (0, count))
    rest = _hansen(moments, first, *freed)
    if whole is None or rest is None:
        return None
    return referred(max(whole[0] - rest[0], 0.0), whole[1] - rest[1], *whole[2:])


def strengths(moments: Moments, correction: Correction, constant_returns: bool = False) -> Array:
    """F for each instrumented input, and then for lagged productivity if that is noisy."""
    system = moments.system
    panel = system.panel
    terms = moments.law.regressors.net_terms
    inputs = [k for k in range(panel.x.shape[1]) if k not in correction.flexible]
    quasi_differences = panel.x[panel.now] - moments.law.slopes[:, None] * panel.x[panel.before]
    columns = system.law_of_motion.intercepts.residuals(quasi_differences[:, inputs])
    endogenous = [inputs.index(k) for k in correction.instrumented]
    if system.noisy:
        endogenous.append(len(inputs))
        instruments = system.instruments
    else:
        # The instruments are orthonormal already, so only what they leave of the law's terms is added.
        added = terms - system.instruments @ cross(system.instruments, panel.weights, terms)
        added = added @ whitening(squares(added, panel.weights), lengths_of(terms, panel.weights))
        instruments = np.hstack([system.instruments, added])

    def strength(which: int) -> float:
        if not constant_returns or not inputs:
            return effective_f(panel, np.hstack([columns, terms]), instruments, which)
        if (base := next((k for k in range(len(inputs)) if k != which), None)) is None:
            # The restriction alone fixes the elasticity of this input.
            return np.inf
        ratios = np.delete(columns - columns[:, [base]], base, axis=1)
        return effective_f(panel, np.hstack([ratios, terms]), instruments, which - (which > base))

    return np.array([strength(which) for which in endogenous])


def effective_f(panel: Panel, regressors: Array, instruments: Array, which: int) -> float:
    """Of one of the regressors, on orthonormal instruments."""
    reduced_form = cross(instruments, panel.weights, regressors)
    others = np.delete(reduced_form, which, axis=1)
    spare = np.linalg.svd(others)[0][:, min(others.shape) :] if others.size else np.eye(len(others))
    if not spare.size:
        return 0.0
    combination = np.insert(-np.linalg.lstsq(others, reduced_form[:, which], rcond=1e-8)[0], which, 1.0)
    coefficients = reduced_form @ combination
    residuals = regressors @ combination - instruments @ coefficients
    scores = panel.by_firm(panel.weights * residuals, instruments, panel.now) @ spare
    explained = coefficients @ coefficients
    return float(explained / (np.sum(scores**2) + 1e-12 * explained + 1e-200))


@dataclass(frozen=True)
class Diagnosis:
    """What a correction reports beside its technology.

    The fit is that of the solution at the position `chosen`. `profile` gives the confidence sets that are valid
    at any strength, and `widening` is how many times as far as Wald's interval the values that fit about as well reach.
    `unforeseen` is the share of each control's variance that its past does not foretell. The instruments are
    `linear_only` if the others were dropped after a rejection. `law` has the persistence and the effect of each driver,
    with their standard errors.
    """

    pairs: int
    firms: int
    unloggable: int
    strengths: Array
    overidentification: Overidentification | None
    solutions: tuple[Solution, ...]
    chosen: int = 0
    unforeseen: Array = field(default_factory=lambda: np.zeros(0))
    linear_only: bool = False
    profile: ProfilePoints | None = None
    widening: float = 1.0
    tests: dict[str, Overidentification] = field(default_factory=dict)
    law: Array = field(default_factory=lambda: np.zeros((0, 2)))
    selection: Array = field(default_factory=lambda: np.zeros(0))

    def weaknesses(self, inputs: list[str], instrumented: list[str]) -> list[str]:
        """Each reason to call the fit weakly identified."""
        others = list(self.solutions)
        chosen = others.pop(self.chosen)
        pairs = zip(instrumented, self.strengths, strict=False)
        found = [f"the instruments for {name} are weak (F = {value:.1f})" for name, value in pairs if value < WEAK_F]
        for name, value in zip(inputs, chosen.elasticities, strict=True):
            if value < IDLE:
                found.append(f"the moments leave {name} an average elasticity of {np.round(value, 2) + 0:.2f}")
        if not chosen.admissible:
            found.append("the free inputs fall with the innovation at this solution, as they do at a spurious one")
        if chosen.absurd and chosen.elasticities.min() >= IDLE:
            found.append(f"an elasticity varies across rows with a standard deviation of {chosen.spread:.1f}")
        if chosen.persistence >= NEAR_UNIT_ROOT:
            found.append(f"productivity hardly reverts to its mean (persistence {chosen.persistence:.2f})")
        if any(self._is_rival(other) for other in others):
            found.append("another solution fits about as well, or better")
        elif self.widening > WIDENED:
            found.append(
                f"elasticities {self.widening:.1f} times as far away as the standard errors suggest fit as well"
            )
        return found

    def _is_rival(self, other: Solution) -> bool:
        """Only a clearly wrong sign rules a solution out, and not even that if the moments reject the chosen one."""
        chosen = self.solutions[self.chosen]
        if other.response is None or other.response > -_SLIGHT_RESPONSE:
            return not other.absurd and other.criterion < chosen.score + RIVAL
        better = self.rejected and other.criterion < chosen.criterion - RIVAL
        return not other.absurd and (better or other.score < chosen.score + RIVAL)

    @property
    def weak(self) -> bool:
        return bool(self.weaknesses([""] * len(self.solutions[0].elasticities), [""] * len(self.strengths)))

    @property
    def rejected(self) -> bool:
        return self.overidentification is not None and self.overidentification.pvalue < REJECTED


def reported_terms(moments: Moments) -> Array:
    """From β to the persistence, and to the effect of one of the user's units of each driver: a column each."""
    law_of_motion = moments.system.law_of_motion
    panel = law_of_motion.panel
    derivatives = moments.law.regressors.derivatives
    first = np.count_nonzero(derivatives.any(axis=0))
    sds = np.zeros(0) if panel.sample.drivers is None else panel.sample.drivers.std(axis=0)
    of_drivers = np.eye(derivatives.shape[1])[:, first : first + len(sds)] / sds
    return np.column_stack([np.average(derivatives, 0, panel.weights), of_drivers])


def law_estimates(moments: Moments) -> Array:
    return moments.law.coefficients @ reported_terms(moments)


def of_a_draw(
    found: Diagnosis, settings: Settings, resplit: Callable[[Array], Split], counts: Array, logs: Array
) -> Diagnosis:
    """With the law of motion and the strength measured again. The test and the other solutions stay the fit's."""
    moments = resplit(counts).moments(logs)
    solutions = list(found.solutions)
    chosen = solutions[found.chosen]
    drawn = solution_of(moments, chosen.elasticities, chosen.criterion)
    solutions[found.chosen] = replace(drawn, solved=chosen.solved, spread=chosen.spread)
    assert settings.correction is not None
    constant = settings.returns == "constant"
    strength = strengths(moments, settings.correction, constant) if len(found.strengths) else found.strengths
    return replace(found, solutions=tuple(solutions), strengths=strength, law=law_estimates(moments)[:, None])


@dataclass(frozen=True)
class MomentsAtFit:
    """The `moments` at a fit, and its `error`, whose first coefficients are those of the `columns` of log output.

    The columns have a value for each cell, and `cells` is the cell of each row.
    """

    moments: Moments
    first: FirstStage
    columns: Array
    cells: Array
    error: SamplingError

    def errors(self, moments: Moments, of: Array) -> tuple[Array, Array]:
        """How far some combinations `of` the moments move at the best θ, and their covariance."""
        count = self.columns.shape[1]
        jacobian = -moments.jacobian(self.columns[: self.cells.max() + 1], self.cells, of)
        influence = moments.contributions(self.first, of) + self.error.influence[:, :count] @ jacobian.T
        covariance = _centred_squares(influence) + jacobian @ self.error.pooled[:count, :count] @ jacobian.T
        return jacobian @ self.error.shift[:count], covariance

    def law(self) -> Array:
        """The persistence and the effect of each driver, a row each, with their standard errors."""
        moments = self.moments
        covariance = self.errors(moments, moments.to_coefficients @ reported_terms(moments))[1]
        return np.column_stack([law_estimates(moments), np.sqrt(np.maximum(np.diag(covariance), 0))])


def _centred_squares(influence: Array) -> Array:
    rows = influence[influence.any(axis=1)]
    return rows.T @ rows - np.outer(rows.sum(axis=0), rows.sum(axis=0)) / max(len(rows), 1)


def _wald(values: Array, covariance: Array, firms: int) -> Overidentification | None:
    if firms < _FEWEST_FIRMS or not len(values):
        return None
    statistic = values @ np.linalg.pinv(covariance, hermitian=True) @ values
    return referred(float(statistic), len(values), firms, len(values))


def _correlation(weights: Array, first: Array, second: Array) -> float:
    return float(weights @ (first * second) / np.sqrt((weights @ first**2) * (weights @ second**2) + TINY))


def serial_correlation(fitted: MomentsAtFit, correction: Correction) -> Overidentification | None:
    system = fitted.moments.system
    panel = system.panel
    law = fitted.moments.law
    order = 1 if correction.has_first_stage else 2
    recent = earlier_pairs(panel, order)
    known = recent >= 0
    lagged = law.innovation[recent]
    if correction.permanent:
        earlier = earlier_pairs(panel, order + 1)
        known &= earlier >= 0
        lagged = lagged - law.innovation[earlier]
    moments = fitted.moments.with_idle((lagged * known)[:, None])
    shift, covariance = fitted.errors(moments, moments.concentration[:, -1:])
    firms = int(np.count_nonzero(np.bincount(panel.groups[panel.now[known]])))
    test = _wald(moments.values[-1:] + shift, covariance, firms)
    return test and replace(test, correlation=_correlation(panel.weights * known, law.innovation, lagged))


def _of_one_product(panel: Panel, first: Array, second: Array) -> Overidentification | None:
    """Whether two series over the pairs are uncorrelated."""
    products = panel.by_firm(panel.weights * first, second[:, None], panel.now)
    test = _wald(products.sum(axis=0), _centred_squares(products), panel.firms)
    return test and replace(test, correlation=_correlation(panel.weights, first, second))


def invertibility(panel: Panel, first: FirstStage) -> Overidentification | None:
    assert first.projection is not None and panel.sample.proxy is not None
    past = np.column_stack([panel.x, np.log(panel.sample.proxy)])[panel.before]
    lagged = np.zeros((len(panel.y), past.shape[1]))
    # Each lag is taken net of its projection on current values, so that a row without the lag can be given zero.
    weights = np.bincount(panel.now, panel.weights, len(panel.y))
    lagged[panel.now] = past
    lagged = Projection(first.basis, weights, panel.sample.categories).residuals(lagged) * (weights > 0)[:, None]
    products = panel.by_firm(panel.sample.weights * first.noise, first.projection.orthonormal(lagged))
    return _wald(products.sum(axis=0), _centred_squares(products), panel.firms)


def trend_in_shares(panel: Panel) -> Overidentification | None:
    sample = panel.sample
    if sample.shares is None or sample.calendar is None or sample.trend is not None:
        return None
    inputs = Projection(monomials(standardised(panel.x), powers(panel.x.shape[1], 2)), sample.weights)
    shares, time = inputs.residuals(np.column_stack([np.log(sample.shares).mean(axis=1), -sample.calendar])).T
    products = panel.by_firm(sample.weights * shares, time[:, None])
    test = _wald(products.sum(axis=0), _centred_squares(products), panel.firms)
    return test and replace(test, correlation=_correlation(sample.weights, shares, time))


def selection(moments: Moments, controls: ControlEffects) -> Array:
    """Each control's correlation with last period's productivity, given its own past; zero unless it is clear."""
    panel = controls.panel
    found = np.zeros(len(controls.changing))
    lagged = moments.law.regressors.terms[:, 0]
    for k, surprises in zip(np.flatnonzero(controls.changing), controls.surprises.T, strict=True):
        test = _of_one_product(panel, surprises, controls.foreseeing.residuals(lagged))
        if test is not None and test.pvalue < REJECTED:
            found[k] = test.correlation
    return found


def examined(
    found: Diagnosis,
    fitted: MomentsAtFit,
    correction: Correction,
    controls: ControlEffects,
    profile: Profile | None,
    slopes: Array,
) -> Diagnosis:
    """The diagnosis with these tests, the controls that look selected, and the confidence sets.

    `slopes` take the coefficients of the fitted columns to the average elasticities.
    """
    moments = fitted.moments
    first = fitted.first
    panel = moments.system.panel
    tests = {"innovation": serial_correlation(fitted, correction)}
    if correction.has_first_stage and first.noise.std() > _EXACT:
        tests["noise"] = _of_one_product(panel, first.noise[panel.now], first.noise[panel.before])
        tests["proxy"] = None if panel.sample.proxy is None else invertibility(panel, first)
        tests["trend"] = trend_in_shares(panel)
    known = {name: test for name, test in tests.items() if test is not None} | found.tests
    found = replace(found, tests=known, selection=selection(moments, controls))
    if profile is None or not profile.slopes.any():
        return found
    rows = np.pad(slopes, [(0, 0), (0, len(fitted.error.shift) - slopes.shape[1])])
    widening = profile.widening(rows @ fitted.error.shift, rows @ fitted.error.covariance @ rows.T)
    return replace(found, profile=profile.points(), widening=widening)
