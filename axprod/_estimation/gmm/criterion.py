"""The GMM criterion of an axiomatic fit, with its estimating equations and its draws.

For a surface f, productivity is ω = y - ε - f(x) - z'γ, and the criterion is

    Q(f) = m(ω)' W m(ω) + the share equations, if there are any.

W is the weight matrix of two-stage least squares over one variance, σ² = tr Var(m) / (the number of moments), with
Var(m) clustered by firm. So Q is on a chi-squared scale, which the penalties need. Efficient GMM (Hansen 1982) would
invert Var(m) itself, which with dozens of moments is too noisy to weight by; only the test of the moments does that.

Along columns X of log output, with G = ∂m/∂θ = -(∂m/∂ω)'X, the information is G'WG and the score is -G'Wm. Firm i adds
-G'Wψ_i to the error in the score, which gives the usual sandwich.

**Many instruments** bias the estimate towards least squares, because a firm's part G_i of the Jacobian is correlated
with its own ψ_i. With H = (G'WG + P)⁻¹ and the prior precision P, the bias is about

    -H Σ_i G_i' (W - W G H G' W) ψ_i        (Newey and Smith 2004).

It vanishes if no moment is spare. Intervals are centred on the estimate less this bias.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import null_space

from ..._arrays import TINY, Array, Latest, covariance_of, solve_definite
from ..._surface.surface import Surface
from .. import thresholds
from ..criteria.base import Assessment, ExpandedModel
from ..noise import levelled
from ..sample import Cells, Technology, copies_of, gather, with_copies
from ..sampling import (
    SMOOTHING_ALLOWANCE,
    Bootstrap,
    Draw,
    Equations,
    SamplingError,
    firm_counts,
    further_counts,
    linear_response,
    root_of,
)
from ..settings import Correction
from . import moments as gmm_moments
from .controls import ControlEffects, FittedControls, WideDummies
from .first_stage import FirstStage, ShareEquations, first_stage
from .moments import linear, trending
from .panel import TRACE, Panel
from .profile import Profile
from .system import Moments, Split, System, Weight

# The innovation's sd is never taken to be smaller than this, so a fit to exact data stops growing.
_EXACT = 1e-4
# The weights are no longer revised once that changes the criterion by less than this, which is Akaike's penalty for one
# parameter.
_SETTLED = 2.0
# The share equations identify a direction of the terms if their information in it, over its prior precision, is at
# least the first of these numbers, and the fit's own coefficients can follow the second as a share of a move along it.
# A ratio as large as the third is enough by itself. benchmarks/audit.py checks the standard errors that result.
_SEEN = 3.0
_FOLLOWED = 0.15
_PLAIN = 100.0
# Steps follow a tangent only while they move log output by less than this share of productivity's sd.
_TRUST_RADIUS = 0.25


def cells_of(panel: Panel, correction: Correction) -> Cells:
    # The moments rest on small changes within firms, so they need fine cells. Share equations are far more informative,
    # and do not.
    most = thresholds.CELLS if correction.flexible else thresholds.FINE_CELLS
    cells = gather(replace(panel.sample, controls=panel.sample.controls[:, :0]), most)
    return with_copies(cells, correction.flexible)


@dataclass(frozen=True)
class Tangent:
    """The moments to first order about some `logs` of output at the cells, so that a step need not visit the rows.

    Each revision lays it afresh, which is Gauss-Newton: where the fit stops moving, it solves the exact equations.
    `slopes` is ∂m/∂ω, and `trust_radius` the standard deviation of the largest move that it is trusted for.
    `mean_square` is that of the innovation.
    """

    logs: Array
    values: Array
    slopes: Array
    weights: Array
    trust_radius: float
    mean_square: float

    def holds(self, logs: Array) -> bool:
        return float(np.cov(logs - self.logs, aweights=self.weights)) < self.trust_radius**2

    def moments(self, logs: Array) -> Array:
        return self.values - (logs - self.logs) @ self.slopes


@dataclass(frozen=True)
class GMM:
    """A row's productivity is its `target` less its cell's log output.

    The target is y - ε, less the effects of the controls and what the cell missed of the row when the criterion was
    last revised. The instruments are `curved` polynomials, or else linear. `scale` is σ². With many rows, small moves
    follow the `tangent`.
    """

    correction: Correction
    cells: Cells
    first: FirstStage
    system: System
    shares: ShareEquations
    controls: ControlEffects
    target: Array
    curved: bool
    scale: float = np.inf
    tangent: Tangent | None = None
    latest: Latest = field(default_factory=Latest)
    latest_logs: Latest = field(default_factory=Latest)
    is_sum_of_squares = True

    @classmethod
    def of(
        cls,
        panel: Panel,
        correction: Correction,
        cells: Cells,
        degree: int | None = None,
        curved: bool = True,
        changing: Array | None = None,
    ) -> GMM:
        """The criterion before any variance is measured.

        The `degree` of the first stage, and which controls are `changing`, are found unless they are given.
        """
        first = first_stage(panel, correction, degree)
        clean = panel.y - first.noise
        columns = (gmm_moments.curved if curved else linear)(panel, correction, clean)
        if panel.sample.trend is not None:
            columns = np.hstack([columns, trending(panel, correction, clean)])
        system = System.of(panel, correction, columns)
        labels = None if cells.labels is None else cells.labels[: len(panel.y)]
        shares = ShareEquations.of(panel, first.noise, labels)
        return cls(correction, cells, first, system, shares, ControlEffects(panel, changing), clean, curved)

    @property
    def panel(self) -> Panel:
        return self.system.panel

    @property
    def weight(self) -> Weight:
        return replace(self.system.weight, variance=self.scale)

    def by_copy(self, values: Array) -> Array:
        """Values of the cells, with a first axis for the copies that the share equations add."""
        count = 1 + len(self.correction.flexible)
        return values.reshape(count, len(values) // count, *values.shape[1:])

    def at_rows(self, values: Array) -> Array:
        """Values of the cells as those of the rows."""
        return self.cells.to_rows(values)[: len(self.target)]

    @property
    def _labels(self) -> Array:
        """The cell of each row."""
        return self.panel.positions if self.shares.cells is None else self.shares.cells

    def moments(self, logs: Array) -> Moments:
        """The exact ones, from every row."""
        return self.latest(lambda: self.system.at(self.target - self.at_rows(logs)), self.system, self.target, logs)

    def _near(self, logs: Array) -> Tangent | None:
        return self.tangent if self.tangent is not None and self.tangent.holds(self.by_copy(logs)[0]) else None

    def jacobian(self, moments: Moments, columns: Array) -> Array:
        """G. More output at the same inputs leaves less productivity."""
        return -moments.jacobian(self.by_copy(columns)[0], self._labels)

    def assess(self, logs: Array, near: Assessment | None) -> Assessment:
        tangent = self._near(logs)
        values = self.moments(logs).values if tangent is None else tangent.moments(self.by_copy(logs)[0])
        return Assessment(self.weight.objective(values) + self.shares.value(self.by_copy(logs)), logs, np.zeros(0))

    def linearise(self, at: Assessment, columns: Array) -> tuple[Array, Array]:
        if (tangent := self._near(at.logs)) is None:
            moments = self.moments(at.logs)
            values = moments.values
            jacobian = self.jacobian(moments, columns)
        else:
            values = tangent.moments(self.by_copy(at.logs)[0])
            jacobian = -tangent.slopes.T @ self.by_copy(columns)[0]
        jacobian = self.weight.whitened(jacobian)
        information, score = self.shares.linearise(self.by_copy(at.logs), self.by_copy(columns))
        return information + jacobian.T @ jacobian, score - self.weight.whitened(values) @ jacobian

    def scores(self, at: Assessment, columns: Array) -> Array:
        """What each firm (a row) adds to the error in the score of `linearise`."""
        moments = self.moments(at.logs)
        jacobian = self.weight.whitened(self.jacobian(moments, columns))
        contributions = self.weight.whitened(moments.contributions(self.first).T).T
        return self.shares.scores(self.by_copy(at.logs), self.by_copy(columns)) - contributions @ jacobian

    def overfitting(self, at: Assessment, columns: Array) -> Array:
        """The bias from many instruments in the coefficients of the columns, under a prior precision of one."""
        moments = self.moments(at.logs)
        root = self.weight.whitened(np.eye(len(moments.values)))
        jacobian = root @ self.jacobian(moments, columns)
        inverse = covariance_of(self.linearise(at, columns)[0] + np.eye(columns.shape[1]))
        spare = root.T @ (root - jacobian @ inverse @ jacobian.T @ root)
        weighted = moments.contributions(self.first) @ spare
        return inverse @ moments.own_products(weighted, self.by_copy(columns)[0], self._labels)

    def importance(self, at: Assessment) -> Array:
        return self.cells.weights

    def row_logs(self, surface: Surface, at: Assessment) -> Array:
        """Log output at the rows themselves."""
        if self.cells.labels is None:
            return self.by_copy(at.logs)[0]
        return self.latest_logs(lambda: np.log(surface.output(self.panel.sample.x) + TINY), at.logs)

    def _exact(self, surface: Surface, at: Assessment) -> Array:
        """That, and then at each copy of the rows."""
        if self.cells.labels is None:
            return self.by_copy(at.logs)
        copies = copies_of(self.panel.sample.x, self.correction.flexible)[1:]
        return np.array([self.row_logs(surface, at), *(np.log(surface.output(x) + TINY) for x in copies)])

    def _effects(self, logs: Array, at: Assessment) -> FittedControls:
        rest = self.panel.y - self.first.noise - logs
        return self.controls.fit(rest, self.moments(at.logs).law.expected)

    def _recentred(self, surface: Surface, at: Assessment) -> GMM:
        """The criterion with the effects of the controls fitted again, and exact for the rows at this surface."""
        exact = self._exact(surface, at)
        target = self._effects(exact[0], at).productivity + self.at_rows(at.logs)
        return replace(self, target=target, shares=self.shares.recentred(self.by_copy(at.logs), exact))

    def _redone(self, panel: Panel, changing: Array | None) -> GMM:
        return GMM.of(panel, self.correction, self.cells, self.first.degree, self.curved, changing)

    def resplit(self, counts: Array) -> Split:
        drawn = self._redone(self.panel.resampled(counts), self.controls.changing)
        return Split(drawn.system, drawn.first)

    def resampled(self, panel: Panel, surface: Surface, at: Assessment, changing: Array | None = None) -> GMM:
        """On a panel of the same rows with other weights, with every stage redone and the variances held."""
        drawn = replace(self._redone(panel, changing), latest_logs=self.latest_logs)
        target = self.target + self.first.noise - drawn.first.noise
        shares = replace(drawn.shares, precision=self.shares.precision)
        return replace(drawn, target=target, shares=shares, scale=self.scale)._recentred(surface, at)

    def revised(self, surface: Surface, at: Assessment, df: float) -> GMM:
        recentred = self._recentred(surface, at)
        moments = recentred.moments(at.logs)
        shares = recentred.shares.reweighted(self.by_copy(at.logs), df)
        scale = float(max(self._variance(moments, at.logs), _EXACT**2))
        return replace(recentred, shares=shares, scale=scale, tangent=self._tangent(moments, at.logs))

    def _variance(self, moments: Moments, logs: Array) -> float:
        """σ². Within the reach of a tangent it only follows the innovation's, which saves a sum for every firm."""
        if (tangent := self._near(logs)) is not None and self.scale > _EXACT**2:
            return self.scale * moments.mean_square / (tangent.mean_square + TINY)
        contributions = moments.contributions(self.first)
        contributing = np.any(contributions, axis=1, keepdims=True)
        centred = contributions - contributing * contributions.sum(axis=0) / self.panel.firms
        root = self.system.weight.root
        count = np.trace(root.T @ moments.retained @ root)
        return float(np.sum((centred @ root) ** 2) / max(count, 1.0))

    @property
    def has_many_rows(self) -> bool:
        return self.shares.cells is not None and len(self.target) > thresholds.ROWS_FOR_TANGENT

    def _tangent(self, moments: Moments, logs: Array) -> Tangent | None:
        if not self.has_many_rows:
            return None
        trust_radius = _TRUST_RADIUS * float(moments.law.regressors.net_current.std())
        weights = self.by_copy(self.cells.weights)[0]
        slopes = moments.by_cell(self._labels)
        return Tangent(self.by_copy(logs)[0], moments.values, slopes, weights, trust_radius, moments.mean_square)

    def is_settled(self, before: Assessment, after: Assessment) -> bool:
        return abs(before.value - after.value) < _SETTLED

    def technology(self, surface: Surface, at: Assessment) -> Technology:
        logs = self.row_logs(surface, at)
        effects = self._effects(logs, at)
        residuals = effects.productivity + self.first.noise
        return levelled(self.panel.sample, surface, logs, effects.coded, effects.absorbed, residuals)

    def describe(self, at: Assessment) -> dict[str, Any]:
        return {"error": (self.tangent or self.moments(at.logs)).mean_square, "criterion": at.value}

    def expansion(self, surface: Surface, at: Assessment) -> GMMExpansion:
        return GMMExpansion(replace(self, tangent=None), surface, at)


@dataclass(frozen=True)
class GMMExpansion:
    """The criterion about a fit. See `criteria.base.Expansion`."""

    criterion: GMM
    surface: Surface
    at: Assessment
    stride: int = 1

    @property
    def x(self) -> Array:
        return self.criterion.panel.sample.x

    @property
    def importance(self) -> Array:
        return self.criterion.panel.sample.weights

    @property
    def effective_rows(self) -> float:
        return self.criterion.panel.firms

    @property
    def flexible(self) -> tuple[int, ...]:
        return self.criterion.correction.flexible

    def equations(self, columns: Array, prior: Array) -> Equations:
        """The firms' scores are centred, and scaled by √(N / (N - df)) for the degrees of freedom that the fit took."""
        criterion = self.criterion
        panel = criterion.panel
        information, score = criterion.linearise(self.at, columns)
        inverse = covariance_of(information + np.diag(prior))
        scores = criterion.scores(self.at, columns)
        paired = np.bincount(panel.groups[panel.now], panel.weights, len(scores)) > 1000 * TRACE
        firms = max(int(paired.sum()), 1)
        scores[paired] -= scores.sum(axis=0) / firms
        df = np.sum(inverse * information)
        return Equations(inverse, score, scores * np.sqrt(firms / max(firms - df, 2)), np.zeros_like(inverse))

    def equations_by_part(self, columns: Array, parts: Array) -> Equations:
        """Each part has its own first stage, instruments and law of motion."""
        count = parts.max() + 1
        size = columns.shape[1]
        *deviations, common = np.eye((count + 1) * size).reshape(count + 1, size, -1)
        information = np.eye((count + 1) * size)
        score = np.zeros(len(information))
        scores = np.zeros((self.criterion.panel.sample.units, len(score)))
        for part, deviation in enumerate(deviations):
            criterion = self.criterion.resampled(self.criterion.panel.resampled(parts == part), self.surface, self.at)
            equations = replace(self, criterion=criterion).equations(columns, np.ones(size))
            own = common + deviation
            information += own.T @ criterion.linearise(self.at, columns)[0] @ own
            score += equations.score @ own
            scores += equations.scores @ own
        return Equations(covariance_of(information), score, scores, np.zeros_like(information))

    def profile(self, columns: Array, elasticities: Array, slopes: Array) -> Profile:
        """Under a prior precision of one. The average `elasticities` have these `slopes` along the columns."""
        criterion = self.criterion
        logs = self.at.logs
        cells = criterion.at_rows(np.arange(len(columns)))
        found = Profile.of(criterion.moments(logs), columns, cells, criterion.scale, elasticities, slopes)
        information, score = criterion.shares.linearise(criterion.by_copy(logs), criterion.by_copy(columns))
        return replace(found, precision=information + np.eye(len(score)), gradient=score)

    def estimated(self, columns: Array, model: ExpandedModel) -> Array:
        """Linear instruments set the average elasticities, and the shares the curvature.

        Any other curvature stays at its prior, and so widens the intervals at points. Left in, it would also stand in
        for the averages, which in the fit it does not. The same goes for curvature that the shares see only faintly and
        the fit's penalties hold down.
        """
        criterion = self.criterion
        if criterion.curved:
            return columns
        own, prior = model.own_columns()
        both = criterion.by_copy(np.hstack([columns, own]))
        information = criterion.shares.linearise(criterion.by_copy(self.at.logs), both)[0]
        count = columns.shape[1]
        seen, directions = np.linalg.eigh(information[:count, :count])
        shared = information[count:, :count] @ directions
        followed = np.sum(shared * solve_definite(information[count:, count:] + prior, shared), axis=0)
        unset = directions[:, (seen < _SEEN) | ((seen < _PLAIN) & (followed < _FOLLOWED * seen))]
        held = unset @ null_space(np.delete(model.mean_slopes(), self.flexible, axis=0) @ unset)
        return columns - columns @ held @ held.T

    def error_of_terms(self, columns: Array, allowance: float) -> SamplingError:
        equations = self.equations(columns, np.ones(columns.shape[1]))
        inverse = equations.inverse
        return SamplingError(
            shift=inverse @ equations.score,
            influence=equations.scores @ inverse,
            pooled=allowance * inverse @ inverse,
            units=self.criterion.panel.firms,
        )

    def sampling_error(self, technology: Technology, columns: Array, allowance: float) -> SamplingError:
        criterion = self.criterion
        of_terms = self.error_of_terms(columns, allowance)
        of_terms = replace(of_terms, shift=of_terms.shift - criterion.overfitting(self.at, columns))
        cells = criterion.at_rows(np.arange(len(columns)))
        sample = criterion.panel.sample
        mean = np.exp(criterion.row_logs(self.surface, self.at)) * technology.factor(sample.controls, sample.absorbed)
        return criterion.controls.extend(of_terms, mean, columns, cells, criterion.moments(self.at.logs).law)

    def draw(self, technology: Technology, columns: Array, error: SamplingError) -> Draw:
        panel = self.criterion.panel
        if len(panel.y) > thresholds.ROWS_FOR_TANGENT and panel.firms >= thresholds.FIRMS_FOR_LINEAR_DRAWS:
            response = partial(linear_response, error.influence)
            return Bootstrap(further_counts, np.arange(panel.whole.units), response, root_of(error.pooled))
        logs = np.log(technology.surface.output(self.x) + TINY)
        dummies = WideDummies.of(panel.sample.controls, ~self.criterion.controls.changing)
        restated = replace(panel, sample=dummies.absorbed_in(panel.sample)) if dummies.sets else panel
        draw = _ResampledFirms(self, restated, dummies, columns, logs)
        return replace(draw, centre=draw.solve(np.ones(len(panel.whole.y)), np.zeros(columns.shape[1])))


@dataclass(frozen=True)
class _ResampledFirms:
    """The pairs bootstrap by firm. A draw redoes every stage, and takes one Gauss-Newton step along the `columns`.

    `logs` is the fit's log output at the rows, and `centre` the coefficients that the sample itself gives. The `panel`
    has any wide sets of `dummies` absorbed.
    """

    expansion: GMMExpansion
    panel: Panel
    dummies: WideDummies
    columns: Array
    logs: Array
    centre: Array | float = 0.0

    def solve(self, counts: Array, prior_mean: Array) -> Array:
        """The coefficients of the columns, the effects of the controls, and the level."""
        at = self.expansion.at
        criterion = self.expansion.criterion
        changing = criterion.controls.changing[self.dummies.others]
        drawn = criterion.resampled(self.panel.resampled(counts), self.expansion.surface, at, changing)
        information, score = drawn.linearise(at, self.columns)
        coefficients = covariance_of(information + np.eye(len(score))) @ (score + prior_mean)
        change = self.columns @ coefficients
        sample = drawn.panel.sample
        noise = drawn.first.noise
        rest = drawn.panel.y - noise - self.logs - drawn.at_rows(change)
        effects = drawn.controls.fit(rest, drawn.moments(at.logs + change).law.expected)
        coded = self.dummies.effects(effects)
        mean_log = np.average(rest - criterion.panel.sample.controls @ coded, weights=sample.weights)
        smearing = np.average(np.exp(np.minimum(effects.productivity + noise, 50)), weights=sample.weights)
        return np.concatenate([coefficients, coded, [mean_log + np.log(smearing)]])

    def __call__(self, rng: np.random.Generator) -> Array:
        counts = firm_counts(rng, self.expansion.criterion.panel.whole.clusters)
        # A random centre for the prior adds the allowance for smoothing.
        prior_mean = rng.standard_normal(self.columns.shape[1]) * SMOOTHING_ALLOWANCE**0.5
        return self.solve(counts, prior_mean) - self.centre
