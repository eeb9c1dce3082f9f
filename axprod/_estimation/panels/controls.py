"""The effects of the controls on log output, when productivity follows a law of motion."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ..._surface.polynomial import LogPolynomial
from ..._surface.surface import Surface
from ..criteria.losses import smearing
from ..projection import Projection, least_squares
from ..sample import Sample, Technology
from .lags import Panel

# A control is estimated from its changes if this share of its variance could not be foreseen a period before.
_SURPRISE = 0.05


class ControlEffects:
    """A control that changes unforeseeably is taken as set a period ahead, and its changes give its effect.

    The moments cannot tell the others, such as years, sectors or age, from productivity. Their effects are those that
    leave productivity unrelated to them.
    """

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        sample = panel.sample
        now = sample.controls[panel.now]
        before = sample.controls[panel.before]
        categories = sample.categories
        surprises = Projection(before, panel.weights, categories[panel.now]).residuals(now)
        self.changing = surprises.var(axis=0) > _SURPRISE * sample.controls.var(axis=0)
        known = Projection(np.hstack([before, now[:, ~self.changing]]), panel.weights, categories[panel.now])
        self.surprises = known.residuals(now[:, self.changing])
        self.within = Projection(panel.x[:, :0], sample.weights, categories)
        self.steady = self.within.residuals(sample.controls[:, ~self.changing])

    def fit(self, rest: Array, expected: Array | float) -> tuple[Array, Array, Array]:
        """The coded effects, the absorbed ones, and the productivity that they leave of `rest`, with mean zero.

        `expected` is each pair's productivity as its law of motion foresees it.
        """
        sample = self.panel.sample
        coded = np.zeros(len(self.changing))
        coded[self.changing] = least_squares(self.surprises, self.panel.weights, rest[self.panel.now] - expected)
        coded[~self.changing] = least_squares(self.steady, sample.weights, rest - sample.controls @ coded)
        left = rest - sample.controls @ coded
        left -= np.average(left, weights=sample.weights)
        absorbed = self.within.absorbed(left[:, None])[:, 0] if sample.sizes else np.zeros(0)
        return coded, absorbed, self.within.residuals(left)


def levelled(
    sample: Sample, surface: Surface | LogPolynomial, logs: Array, coded: Array, absorbed: Array, residuals: Array
) -> Technology:
    """A fit in logs, with its surface at the level of mean output. `logs` are the surface's at the rows."""
    fitted = np.log(sample.y) - residuals
    absorbed_terms = np.split(absorbed, np.cumsum(sample.sizes)[:-1])
    level = np.average(fitted - logs - sample.controls @ coded, weights=sample.weights)
    pairs = zip(absorbed_terms, sample.categories.T, strict=False)
    centred = tuple(effects - np.average(effects[codes], weights=sample.weights) for effects, codes in pairs)
    factor = np.exp(level) * smearing(sample, np.exp(fitted), np.exp(fitted))
    return Technology(surface.times(factor), coded, absorbed=centred)
