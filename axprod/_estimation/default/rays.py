"""The axiom along rays other than the typical one: an audit, and the constraints that it calls for.

The typical ray is the spline, whose bends are coefficients. Where isoquants change shape with size, every other ray has
bends and an inflection point of its own. They are audited on a fixed grid of mixes and levels that reaches far
beyond the data, and those found at fault become *cuts*: linear constraints of the next steps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, first_least, hat_functions, spread_rows
from ..._surface.passage import Passage
from ..._surface.power_mean import PowerMean
from ..._surface.shapes import log_mix
from .evaluation import Places, log_radii, size_derivatives
from .family import Family

# The fewest levels between two knots, the most among all knots, and the most that are added where the blend needs them.
_PER_KNOT = 3
_MOST_LEVELS = 600
_MOST_REFINED = 1200
# The most levels between two further nodes, and how far beyond the end knots those lie, in log size.
_MOST_BEYOND = 10
_BEYOND = np.array([0.15, 0.35, 0.6, 0.9, 1.25, 1.65, 2.1, 2.6, 3.2, 3.9, 4.7, 5.6])
# The log ratio at which an input is zero for all purposes.
_EDGE = 27.0
# Rays that one audit may add, cuts in all, and the bend of the right sign at which a cut is let go.
_NEW_RAYS = 4
_MOST_CUTS = 160
_AMPLE = 0.1
# Lopsided rays have the same bends, and stretches of a ray have none. So that rounding does not choose among them,
# bends below the first count as zero, and those within the second share of one another as equal.
_STRAIGHT = 1e-6
_ALIKE = 0.01


def audited_mixes(x: Array, count: int) -> Array:
    """About `count` mixes: like those of the rows `x`, then ever more lopsided, out to where inputs are zero."""
    logs = np.maximum(log_mix(x), -8)
    logs -= logs.mean(axis=1, keepdims=True)
    if x.shape[1] == 2:
        middle = np.median(logs[:, 1])
        width = np.std(logs[:, 1]) + 0.05
        ratios = middle + width * np.sinh(np.linspace(-1, 1, count) * np.arcsinh(_EDGE / 2 / width))
        return np.exp(np.outer(ratios, [-1, 1]))
    rng = np.random.default_rng(0)
    spread = logs.std(axis=0) + 0.05
    observed = logs[spread_rows(logs, count // 4)]
    reach = np.exp(rng.uniform(0, np.log(12), (count - len(observed), 1)))
    # Faces of the cone, on which several inputs are alike and the rest far below, hold the extremes.
    drawn = rng.normal(size=(len(reach), x.shape[1])) * spread * reach ** (rng.random((len(reach), x.shape[1])) < 0.6)
    return np.exp(np.vstack([observed, np.clip(drawn, -_EDGE, _EDGE), -_EDGE * np.eye(x.shape[1])]))


@dataclass(frozen=True)
class Audit:
    """The `bends` of each ray (a row), and its worst `wrong` bend about the inflection point that suits it best."""

    components: Array
    log_radii: Array
    levels: Array
    log_sizes: Array
    bends: Array
    wrong: Array

    @property
    def worst(self) -> float:
        return float(self.wrong.max())


def _wrong_by_turn(bends: Array) -> Array:
    """Each ray's worst bend of the wrong sign, with a column for each place of its inflection point."""
    before, after = np.zeros((2, len(bends), bends.shape[1] + 1))
    np.maximum.accumulate(-bends, axis=1, out=before[:, 1:])
    np.maximum.accumulate(bends[:, ::-1], axis=1, out=after[:, -2::-1])
    return np.maximum(np.maximum(before, after, out=before), 0, out=before)


def _refined(index: Array, blend: PowerMean, spacing: float) -> Array:
    """Split the steps that span many of the blend's levels: the typical ray barely moves there, but others do."""
    levels = blend.typical_level(index)
    parts = np.maximum(np.diff(levels) // max(spacing, np.ptp(levels) / _MOST_REFINED), 1)
    places = np.append(0, np.cumsum(parts))
    return blend.reach(0.0, blend.curves.at(np.interp(np.arange(places[-1] + 1), places, levels))).size


class Rays:
    """The grid for one family. It resolves the quickest turn of `blend`, if that is affordable."""

    def __init__(self, family: Family, mixes: Array, blend: Passage | PowerMean | None = None) -> None:
        self.family = family
        self.places = Places.of(mixes, family.nests)
        knots = family.spline.knots
        spacing = np.inf if blend is None else blend.width / 2
        nodes = np.concatenate([knots[0] - _BEYOND[::-1], knots, knots[-1] + _BEYOND])
        beyond = len(_BEYOND)
        fewest = np.pad(np.full(len(knots) - 1, _PER_KNOT), beyond, constant_values=1)
        most = np.pad(np.full(len(knots) - 1, _MOST_LEVELS // len(knots)), beyond, constant_values=_MOST_BEYOND)
        counts = np.clip(np.diff(nodes) // spacing, fewest, most).astype(int)
        levels = [np.linspace(nodes[k], nodes[k + 1], count, endpoint=False) for k, count in enumerate(counts)]
        self.index = np.concatenate([*levels, nodes[-1:]])
        if isinstance(blend, PowerMean):
            self.index = _refined(self.index, blend, spacing)
        self.hats = hat_functions(knots, self.index[1:-1])
        # Past its last node the curve never bends upwards.
        self.straight = self.index[1:-1] > family.spline.nodes[-1]
        self.widths = (self.index[2:] - self.index[:-2]) / 2
        self.chords = np.log(np.expm1(np.diff(self.index))) + self.index[:-1]

    def audit(self, coefficients: Array, near: Audit | None = None) -> Audit:
        family = self.family
        blend = self.family.blend(coefficients)
        components = self.places.under(family, coefficients)
        radii = log_radii(family, coefficients, components)
        levels = blend.typical_level(self.index, near.levels if near else None)
        sizes = blend.log_sizes(radii, levels)
        typical = self.hats @ coefficients[family.layout.bends]
        chords = np.diff(sizes, axis=1)
        np.log(np.expm1(np.maximum(chords, 1e-12, out=chords), out=chords), out=chords)
        chords += sizes[:, :-1]
        bends = np.diff(np.subtract(self.chords, chords, out=chords), axis=1)
        bends /= self.widths
        bends += np.where(self.straight & (typical > 0), 0, typical)
        return Audit(components, radii, levels, sizes, bends, self._least_wrong(bends))

    def _least_wrong(self, bends: Array) -> Array:
        if self.family.settings.returns == "decreasing":
            return np.maximum(bends.max(axis=1), 0)
        # Most rays never bend up after they have bent down, which is quick to see.
        down = bends < 0
        up = bends[:, ::-1] > 0
        suspect = down.any(axis=1) & up.any(axis=1) & (down.argmax(axis=1) + up.argmax(axis=1) < bends.shape[1] - 1)
        least = np.zeros(len(bends))
        least[suspect] = _wrong_by_turn(bends[suspect]).min(axis=1)
        return least

    def signs(self, bends: Array) -> Array:
        """Signs for each ray's inflection point of least violation."""
        if self.family.settings.returns == "decreasing":
            return np.full(bends.shape, -1, np.int8)
        bends = bends * (np.abs(bends) > _STRAIGHT)
        wrong = _wrong_by_turn(bends)
        # Of equally good points, the one at which marginal product is highest.
        height = np.zeros_like(wrong)
        np.cumsum(bends * self.widths, axis=1, out=height[:, 1:])
        good = wrong <= (1 + _ALIKE) * wrong.min(axis=1, keepdims=True)
        turn = first_least(np.where(good, -height, np.inf), _STRAIGHT)
        return np.where(np.arange(bends.shape[1]) < turn[:, None], np.int8(1), np.int8(-1))

    def worst_is_cut(self, cuts: Array, audit: Audit) -> bool:
        margin = _ALIKE * audit.worst
        ray = first_least(-audit.wrong, margin)
        room = self.signs(audit.bends[[ray]])[0] * audit.bends[ray]
        return bool(cuts[ray, first_least(room, margin)])

    def cut(self, cuts: Array | None, audit: Audit, tolerance: float) -> Array:
        """Add the audit's worst faults to the cuts, a sign or zero for each bend, and drop those that it outdates."""
        cuts = np.zeros(audit.bends.shape, np.int8) if cuts is None else cuts.copy()
        tolerance = max(tolerance, 0.2 * audit.worst)
        if (concerned := cuts.any(axis=1) | (audit.wrong > tolerance)).any():
            cuts[concerned] = self._recut(cuts[concerned], audit.bends[concerned], tolerance)
        return cuts

    def _recut(self, cuts: Array, bends: Array, tolerance: float) -> Array:
        signs = self.signs(bends)
        room = signs * bends
        cuts = cuts * ((cuts == signs) & (room < _AMPLE))
        faults = np.where(room < -tolerance, room, 0.0)
        for _ in range(_NEW_RAYS):
            ray = first_least(faults.min(axis=1), -_ALIKE * faults.min())
            found = faults[ray] < 0
            if not found.any():
                break
            near = np.convolve(room[ray] < -_STRAIGHT, np.ones(3), "same") > 0
            cuts[ray, near] = signs[ray, near]
            # Similar rays fail in the same way, and one cut mends them all.
            faults *= ~(found & (signs == signs[ray]))
        if np.count_nonzero(cuts) > _MOST_CUTS:
            last = np.partition(room[cuts != 0], _MOST_CUTS)[_MOST_CUTS]
            cuts *= room <= last + _ALIKE * abs(last) + _STRAIGHT
        return cuts

    def constraints(self, coefficients: Array, audit: Audit, cuts: Array) -> tuple[Array, Array]:
        """The cuts at the audited coefficients: rows and least values for a move from them."""
        family = self.family
        ray, bend = np.nonzero(cuts)
        rays = np.tile(ray, 3)
        levels = np.concatenate([bend, bend + 1, bend + 2])
        at = audit.components[:, rays], audit.log_radii[:, rays], audit.levels[levels]
        low, middle, high = np.split(size_derivatives(family, coefficients, *at)[0], 3, axis=1)
        below, above = 1 / np.expm1(np.maximum(np.diff(audit.log_sizes[rays, levels].reshape(3, -1), axis=0), 1e-12))
        rows = ((middle + below * (middle - low)) - (high + above * (high - middle))) / self.widths[bend]
        level = self.straight[bend] & (coefficients[family.layout.bends[-1]] > 0)
        rows[family.layout.bends] = self.hats[bend].T * ~level
        signs = cuts[ray, bend]
        return (rows * signs).T, -signs * audit.bends[ray, bend]
