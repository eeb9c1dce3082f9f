"""The effects γ of the controls on log output, when productivity follows a law of motion, and their errors.

The law's intercepts take up the controls, so the moments say nothing of γ. It comes from two regressions of
r = y - ε - f(x). With z̃_t what a control's past and the steady controls leave of it,

    γ = (Σ w z̃ z̃')⁻¹ Σ w z̃ (r_t - h(ω_t-1))      for controls that change unforeseeably,
    γ = (Σ w z z')⁻¹ Σ w z r                       for the steady ones, such as years, sectors or age.

The first takes a control as predetermined. The second is a normalisation: the moments cannot tell such a control
from productivity, so its effect is the one that leaves productivity unrelated to it. This division is our own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from ..._arrays import TINY, Array
from ..linear import Projection, cross, inverse_of, least_squares_influence, lengths_of, squares, sums_by
from ..sample import Sample
from ..sampling import SamplingError, absorbed_errors
from .law_of_motion import Law
from .panel import Panel

# A control is estimated from its changes if this share of its variance could not be foreseen a period before.
# Below it, the few changes are more often errors of recording than choices.
SURPRISE = 0.05

# Draws absorb a set of dummies if it has at least this many. Fewer are quicker as ordinary columns.
_WIDE = 25


@dataclass(frozen=True)
class FittedControls:
    """The effects of the `coded` and `absorbed` controls, and the `productivity` that they leave, with mean zero."""

    coded: Array
    absorbed: Array
    productivity: Array


def _variances(columns: Array, weights: Array) -> Array:
    means = weights @ columns / weights.sum()
    return lengths_of(columns - means, weights) ** 2 / weights.sum()


class ControlEffects:
    """The `changing` controls have `surprises` z̃. The `steady` ones are net of the absorbed terms.

    A draw is told which are changing, so that it keeps to the fit's route.
    """

    def __init__(self, panel: Panel, changing: Array | None = None) -> None:
        self.panel = panel
        sample = panel.sample
        categories = sample.categories
        self.changing = self.unforeseen > SURPRISE if changing is None else changing
        self.surprises = sample.controls[:, self.changing][panel.now]
        if self.changing.any():
            self.surprises = self.foreseeing.residuals(self.surprises)
        self.within = Projection(panel.x[:, :0], sample.weights, categories)
        self.steady = self.within.residuals(sample.controls[:, ~self.changing])
        self._inverses = (
            inverse_of(squares(self.surprises, panel.weights)),
            inverse_of(squares(self.steady, sample.weights)),
        )
        self._shared = cross(self.steady, sample.weights, sample.controls[:, self.changing])

    @cached_property
    def unforeseen(self) -> Array:
        """The share of each control's variance that is a surprise."""
        panel = self.panel
        sample = panel.sample
        past = Projection(sample.controls[panel.before], panel.weights, sample.categories[panel.now])
        # These are the sample's own weights, without any draw's counts.
        weights = panel.whole.weights[panel.rows]
        surprises = _variances(past.residuals(sample.controls[panel.now]), weights[panel.now])
        return surprises / (_variances(sample.controls, weights) + TINY)

    @cached_property
    def foreseeing(self) -> Projection:
        """On what is known of each pair's controls a period ahead."""
        panel = self.panel
        controls = panel.sample.controls
        known = np.hstack([controls[panel.before], controls[:, ~self.changing][panel.now]])
        return Projection(known, panel.weights, panel.sample.categories[panel.now])

    def _solve(self, with_surprises: Array, with_steady: Array) -> Array:
        """γ, from the cross products of r with the two kinds of control."""
        coded = np.zeros((len(self.changing), *with_steady.shape[1:]))
        coded[self.changing] = self._inverses[0] @ with_surprises
        coded[~self.changing] = self._inverses[1] @ (with_steady - self._shared @ coded[self.changing])
        return coded

    def fit(self, rest: Array, expected: Array) -> FittedControls:
        """`rest` is r, and `expected` each pair's productivity as its law of motion foresees it."""
        panel = self.panel
        sample = panel.sample
        unexpected = panel.weights * (rest[panel.now] - expected)
        coded = self._solve(unexpected @ self.surprises, (sample.weights * rest) @ self.steady)
        left = rest - sample.controls @ coded
        left -= np.average(left, weights=sample.weights)
        absorbed = self.within.absorbed(left[:, None])[:, 0] if sample.sizes else np.zeros(0)
        return FittedControls(coded, absorbed, self.within.residuals(left))

    def extend(self, error: SamplingError, mean: Array, columns: Array, cells: Array, law: Law) -> SamplingError:
        """From the `error` in the coefficients of some columns of log output, to that in γ and the level too.

        Both have errors of their own, and also follow what the columns leave of output. The columns have a value
        for each cell, `cells` is the cell of each row, and `mean` is proportional to its fitted output.
        """
        panel = self.panel
        sample = panel.sample
        weights = sample.weights
        ratios = sample.y / mean
        residuals = np.log(ratios) - np.average(np.log(ratios), weights=weights)
        control_means = weights @ sample.controls / weights.sum()

        of_effects = self._influence(residuals, np.average(law.slopes, weights=panel.weights))
        smearing = weights * ratios / (weights @ ratios)
        of_level = np.bincount(panel.groups, smearing - weights / weights.sum()) - of_effects @ control_means
        own = np.column_stack([np.zeros_like(error.influence), of_effects, of_level])

        count = columns.shape[1]
        slope = np.average(law.slopes)

        def with_columns(values: Array, weights: Array, places: Array) -> Array:
            return sums_by(places, weights, values, len(columns)).T @ columns

        now, before = (with_columns(self.surprises, panel.weights, cells[rows]) for rows in (panel.now, panel.before))
        taken_by_controls = self._solve(now - slope * before, with_columns(self.steady, weights, cells))
        column_means = np.bincount(cells, weights, len(columns)) @ columns / weights.sum()
        following = np.vstack([np.eye(count), -taken_by_controls, control_means @ taken_by_controls - column_means])

        every = chain((column[cells] for column in columns.T), sample.controls.T)
        return SamplingError(
            shift=following @ error.shift,
            influence=error.influence @ following.T + own,
            pooled=following @ error.pooled @ following.T,
            units=error.units,
            absorbed=absorbed_errors(sample, weights, every, residuals),
            allowance=following @ error.pooled @ following.T,
        )

    def _influence(self, residuals: Array, persistence: float) -> Array:
        """What each firm (a row) adds to the error in γ, with the surface held."""
        panel = self.panel
        innovation = residuals[panel.now] - persistence * residuals[panel.before]
        steady = least_squares_influence(self.steady, panel.sample.weights, residuals, panel.groups)
        changing = least_squares_influence(self.surprises, panel.weights, innovation, panel.groups[panel.now])
        influence = np.zeros((panel.sample.units, len(self.changing)))
        influence[:, ~self.changing] = steady
        influence[: len(changing), self.changing] = changing
        return influence


@dataclass(frozen=True)
class WideDummies:
    """Each of the `sets` has the positions of controls of which no row has more than one.

    A row's `codes` say which it has in each set, from one, or are zero for none. `steps` is what having it adds to each
    control.
    """

    sets: list[Array]
    codes: list[Array]
    steps: Array

    @classmethod
    def of(cls, controls: Array, allowed: Array) -> WideDummies:
        """Runs of neighbouring columns, among those that are `allowed`."""
        steps = np.ptp(controls, axis=0)
        above = controls - controls.min(axis=0)
        has = above > steps / 2
        two_valued = (np.abs(above - has * steps) <= 1e-9 * steps).all(axis=0) & (steps > 0)
        runs: list[tuple[list[int], Array]] = []
        for k in np.flatnonzero(two_valued & allowed):
            if not runs or runs[-1][1][has[:, k]].any():
                runs.append(([], np.zeros(len(controls), int)))
            members, codes = runs[-1]
            members.append(int(k))
            codes[has[:, k]] = len(members)
        wide = [(np.array(members), codes) for members, codes in runs if len(members) >= _WIDE and not codes.all()]
        return cls([members for members, _ in wide], [codes for _, codes in wide], steps)

    @property
    def others(self) -> Array:
        """The positions of the other controls."""
        return np.delete(np.arange(len(self.steps)), np.concatenate([np.zeros(0, int), *self.sets]))

    def absorbed_in(self, sample: Sample) -> Sample:
        categories = np.column_stack([sample.categories, *self.codes])
        return replace(sample, controls=sample.controls[:, self.others], absorbed=categories, whole_sizes=())

    def effects(self, found: FittedControls) -> Array:
        """Those of all the controls, from a fit with these absorbed."""
        effects = np.empty(len(self.steps))
        effects[self.others] = found.coded
        end = len(found.absorbed)
        for members in reversed(self.sets):
            of_categories = found.absorbed[end - len(members) - 1 : end]
            effects[members] = (of_categories[1:] - of_categories[0]) / self.steps[members]
            end -= len(members) + 1
        return effects
