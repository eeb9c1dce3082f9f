"""Wide sets of dummies among the controls, restated as absorbed terms. The model is the same, and a draw is quick."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array
from ..sample import Sample
from .controls import Fitted

# Fewer dummies than this are quicker as columns.
_WIDE = 25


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
        return replace(sample, controls=sample.controls[:, self.others], absorbed=categories)

    def effects(self, found: Fitted) -> Array:
        """Those of all the controls, from a fit with these absorbed."""
        effects = np.empty(len(self.steps))
        effects[self.others] = found.coded
        end = len(found.absorbed)
        for members in reversed(self.sets):
            of_categories = found.absorbed[end - len(members) - 1 : end]
            effects[members] = (of_categories[1:] - of_categories[0]) / self.steps[members]
            end -= len(members) + 1
        return effects
